"""Wald tests of linear hypotheses R β = q, with the grouping held fixed.

Fused and dropped coefficients make V = cov(R β) singular. The statistic is then
(R β − q)′ V⁻ (R β − q), on as many degrees of freedom as V has rank (Moore 1977).
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import sparse
from statsmodels.stats import contrast

from gvcmcat import _limits
from gvcmcat._messages import listing, suggest, warn
from gvcmcat._typing import Floats, Sparse
from gvcmcat.exceptions import GVCMWarning, OptionError
from gvcmcat.results.exog import coding
from gvcmcat.results.inference.sandwich import Sandwich, model_based
from gvcmcat.results.record import Estimate, Record
from gvcmcat.results.tables.clusters import lines_of

#: An eigenvalue of a correlation matrix below this is rounding error.
_SINGULAR = 1e-12


def t_test(
    record: Record, estimate: Estimate, hypothesis: Any, cov_p: Any, use_t: bool
) -> contrast.ContrastResults:
    """Each row of R by itself; NaN where the grouping fixes it."""
    matrix, values = _constraints(record, hypothesis)
    rows = sparse.csr_array(matrix) @ record.formula.report
    effect = rows @ estimate.effects
    if cov_p is None:
        sd = estimate.covariance.errors(rows)
    else:
        sd = np.sqrt(_given(record, matrix, cov_p).diagonal().clip(0))
    statistic = (effect - values) / np.where(sd > 0, sd, np.nan)
    if len(sd) == 1:  # statsmodels' shapes
        sd, statistic = sd[None], statistic[None]
    common = {"effect": effect, "sd": sd, "df_denom": _df_denom(record, estimate)}
    if use_t:
        return contrast.ContrastResults(t=statistic, **common)
    return contrast.ContrastResults(statistic=statistic, distribution="norm", **common)


def wald_test(
    record: Record,
    estimate: Estimate,
    hypothesis: Any,
    cov_p: Any,
    use_f: bool,
    scalar: bool,
) -> contrast.ContrastResults:
    """All rows of R together."""
    matrix, values = _constraints(record, hypothesis)
    rows = sparse.csr_array(matrix) @ record.formula.report
    if cov_p is None:
        covariance = estimate.covariance.matrix(rows)
    else:
        covariance = _given(record, matrix, cov_p)
    chi2, rank, contradicted = _wald(rows @ estimate.effects - values, covariance)
    if contradicted and cov_p is None and _lacks_rank(estimate, rows, rank):
        _warn_of_rank(record, ["the hypothesis"])
    elif contradicted or np.isnan(chi2):
        warn(
            "The hypothesis cannot be tested"
            f"{' in full' * bool(rank and contradicted)}: it concerns coefficients "
            "that are fused, dropped or not determined by the data. at(lam=0) fuses "
            "nothing.",
            GVCMWarning,
        )
    statistic = chi2 if scalar else np.array([[chi2]])
    if use_f:
        return contrast.ContrastResults(
            F=statistic / max(rank, 1),
            df_num=rank,
            df_denom=_df_denom(record, estimate),
        )
    return contrast.ContrastResults(
        statistic=statistic, df_denom=rank, distribution="chi2"
    )


def wald_test_terms(
    record: Record,
    estimate: Estimate,
    skip_single: bool,
    extra: Sequence[tuple[str, Any]],
    combine: Sequence[str],
) -> contrast.WaldTestResults:
    """For each term, that its coefficients are zero, as far as the data can tell."""
    names, rows, partial = [], [], []
    for name, own, values in _of_terms(record, estimate, skip_single, extra, combine):
        subject, advice = f"The test of {name}", "Compare deviances instead."
        limit = _limits.DENSE_COEFFICIENTS
        _limits.check_size(subject, own.shape[0], limit, "constraints", advice)
        basis = estimate.covariance.estimable(own)
        own, difference = basis @ own, basis @ (own @ estimate.effects - values)
        chi2, rank, contradicted = _wald(difference, estimate.covariance.matrix(own))
        if contradicted and _lacks_rank(estimate, own, rank):
            partial.append(name)
        test = contrast.ContrastResults(
            statistic=chi2, df_denom=rank, distribution="chi2"
        )
        names.append(name)
        rows.append((chi2, float(test.pvalue), rank))
    if partial:
        _warn_of_rank(record, partial)
    table = pd.DataFrame(rows, names, ["statistic", "pvalue", "df_constraint"])
    return contrast.WaldTestResults(None, "chi2", None, table=table)


def pairwise(
    record: Record, estimate: Estimate, name: Any, labels: Sequence[str] | None
) -> dict[str, Any]:
    """The differences between a term's clusters, as fields of a MultiCompResult."""
    formula = record.formula
    position = formula.find(name)
    lines = list(lines_of(record, estimate, shown=False))[position]
    term, count = lines.term, len(lines.members)
    if len(term.parts) > 1 or not term.frees_levels or count < 2:
        raise OptionError(
            "t_test_pairwise() compares the clusters of one factor, and needs two or "
            f"more. For {term.name} use t_test() or wald_test_terms()."
        )
    if labels is None:
        labels = [
            ("{}" if len(own) == 1 else "[{}]").format(", ".join(term.describe(own)))
            for own in map(np.ndarray.tolist, lines.members)
        ]
    elif len(labels) != count:
        raise OptionError(
            f"factor_labels needs a label for each of the {count} clusters of "
            f"{term.name}, not {len(labels)}."
        )
    entries = count * (count - 1) // 2 * len(formula.param_names)
    subject, advice = f"A table of all pairs in {term.name}", "Use t_test()."
    _limits.check_size(subject, entries, _limits.DENSE_ENTRIES, "entries", advice)
    own = (lines.contrasts[:, lines.dummies] @ coding(term)).toarray()
    first, second = np.triu_indices(count, 1)
    before = sum(len(earlier.param_names) for earlier in formula.terms[:position])
    contrasts = np.zeros((len(first), len(formula.param_names)))
    contrasts[:, before : before + own.shape[1]] = own[second] - own[first]
    return {
        "contrasts": contrasts,
        "term": term.name,
        "contrast_labels": [f"{b}-{a}" for a, b in combinations(labels, 2)],
        "term_encoding_matrix": own,
    }


def _of_terms(
    record: Record,
    estimate: Estimate,
    skip_single: bool,
    extra: Sequence[tuple[str, Any]],
    combine: Sequence[str],
) -> Iterator[tuple[str, Sparse, Floats | float]]:
    """Each hypothesis's name, its rows over the dummies, and their values."""
    terms = list(lines_of(record, estimate))
    for lines in terms:
        if not (skip_single and len(lines.term.param_names) == 1):
            yield lines.term.name, lines.contrasts, 0.0
    for text in [combine] if isinstance(combine, str) else combine:
        found = [lines.contrasts for lines in terms if text in lines.term.name]
        if not found:
            hint = suggest(text, [lines.term.name for lines in terms])
            raise OptionError(f"No term's name contains {text!r}. {hint}")
        yield text, sparse.vstack(found, format="csr"), 0.0
    for name, hypothesis in extra:
        matrix, values = _constraints(record, hypothesis)
        yield name, sparse.csr_array(matrix) @ record.formula.report, values


def _wald(difference: Floats, covariance: Floats) -> tuple[float, int, bool]:
    """The statistic, its rank, and whether a part without variance is not zero."""
    sd = np.sqrt(covariance.diagonal().clip(0))
    if np.isnan(sd).any():
        return np.nan, 0, False
    free = sd > 0
    z = difference[free] / sd[free]
    correlation = covariance[np.ix_(free, free)] / np.outer(sd[free], sd[free])
    values, vectors = np.linalg.eigh(correlation)
    kept, turned = values > _SINGULAR * values.max(initial=0.0), z @ vectors
    contradicted = (
        difference[~free].any()
        or (np.abs(turned[~kept]) > 1e-5 * (1 + np.linalg.norm(z))).any()
    )
    chi2 = float((turned[kept] ** 2 / values[kept]).sum()) if kept.any() else np.nan
    return chi2, int(kept.sum()), bool(contradicted)


def _lacks_rank(estimate: Estimate, rows: Sparse, rank: int) -> bool:
    """Whether a robust covariance has less `rank` than the grouping leaves free."""
    if not isinstance(estimate.covariance, Sandwich):
        return False
    usual = model_based(estimate.covariance).matrix(rows)
    return _wald(np.zeros(len(usual)), usual)[1] > rank


def _warn_of_rank(record: Record, names: list[str]) -> None:
    groups = record.cov_type.n_groups
    cause = "a level has one row"
    if groups is not None:
        cause = f"the {groups:,} groups are too few, or a level lies within one"
    warn(
        f"Only a part of {listing(names)} is tested: the robust covariance is singular "
        f'there, as when {cause}. Use cov_type="nonrobust", or fewer clusters.',
        GVCMWarning,
    )


def _constraints(record: Record, hypothesis: Any) -> tuple[Floats, Floats]:
    """R and q, from any form that patsy takes."""
    names = record.formula.param_names
    if isinstance(hypothesis, pd.Series | pd.DataFrame):
        table = pd.DataFrame([hypothesis] if hypothesis.ndim == 1 else hypothesis)
        if table.columns.isin(names).all():
            table = table.reindex(columns=names, fill_value=0.0)
        hypothesis = table.to_numpy()
    try:
        found = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        origin = getattr(error, "origin", None)
        word = origin and origin.code[origin.start :].split("=")[0].strip()
        hint = suggest(word, names) if word else f"There are {len(names)} params."
        raise OptionError(
            f"The hypothesis cannot be read: {getattr(error, 'message', error)}. Name "
            f"coefficients as params does, or give a column for each. {hint}"
        ) from None
    return found.coefs, found.constants.ravel()


def _given(record: Record, matrix: Floats, cov_p: Any) -> Floats:
    """R V R′ for the caller's own covariance V of the parameters."""
    names = record.formula.param_names
    if isinstance(cov_p, pd.DataFrame) and set(cov_p.columns) == set(names):
        cov_p = cov_p.loc[names, names]
    if np.shape(cov_p) != (len(names),) * 2:
        raise OptionError(
            f"cov_p must be {len(names)} by {len(names)}, not {np.shape(cov_p)}."
        )
    used = matrix.any(axis=0)
    own = np.asarray(cov_p, float)[np.ix_(used, used)]
    return matrix[:, used] @ own @ matrix[:, used].T


def _df_denom(record: Record, estimate: Estimate) -> float:
    groups = record.cov_type.n_groups
    return record.size - estimate.scores.df if groups is None else groups - 1
