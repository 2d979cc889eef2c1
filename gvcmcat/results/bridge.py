"""A refit as a real statsmodels GLM, with one column per cluster."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gvcmcat import _limits
from gvcmcat._typing import Floats, Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.tables import members_of
from gvcmcat.terms.base import EMPTY, Term


def to_statsmodels(fitted: FittedModel) -> Any:
    """Fit statsmodels' GLM to the clusters, starting from our own refit."""
    from statsmodels.genmod.generalized_linear_model import GLM

    problem, rows = fitted.selection.problem, fitted.rows
    sample, index = problem.dataset.sample, rows.labels
    exog = _design(fitted).set_axis(index)
    endog: Any = pd.Series(sample.y, index, name=fitted.formula.response)
    if sample.trials is not None:
        successes = sample.y * sample.trials
        counts = {"successes": successes, "failures": sample.trials - successes}
        endog = pd.DataFrame(counts, index)
    offsets = [values for name, values in rows.offsets.items() if name != "exposure"]
    model = GLM(
        endog,
        exog,
        problem.dataset.family.public(),
        offset=sum(offsets) if offsets else None,
        exposure=np.exp(rows.offsets["exposure"])
        if "exposure" in rows.offsets
        else None,
        var_weights=sample.var_weights,
        freq_weights=sample.freq_weights,
    )
    eta = problem.dataset.eta(fitted.refitted.effects, offset=False)
    start = np.linalg.lstsq(exog.to_numpy(), eta, rcond=None)[0]
    scale = problem.options.scale
    scale = float(scale) if isinstance(scale, int) else scale
    with np.errstate(all="ignore"), suppress(ValueError):
        results = model.fit(start, scale=scale)
        if results.deviance <= fitted.refit.deviance * (1 + 1e-4) + 1e-6:
            return results
    raise DataError(
        "statsmodels cannot reach this refit, whose estimate is infinite or hardly "
        "determined. Use refit(), or a larger lam."
    )


def _design(fitted: FittedModel) -> pd.DataFrame:
    problem, formula = fitted.selection.problem, fitted.formula
    index, count = problem.number(fitted.refit)
    if not count:
        raise OptionError(
            "Every coefficient is zero, so statsmodels has nothing to fit."
        )
    entries, advice = len(problem.dataset.sample) * count, "Use refit()."
    _limits.check_size("The design", entries, _limits.DENSE_ENTRIES, "entries", advice)
    free = (problem.back_transform.basis @ indicator(index, count)).tocsc()
    names, blocks = [], []
    each = zip(
        formula.terms, formula.dummies, problem.dataset.columns, problem.structure.parts
    )
    for term, dummies, columns, part in each:
        own = np.unique(index[part.columns])
        coding = free[dummies][:, own[own < count]]
        if not term.has_levels:
            used = np.array(term.param_names)[index[part.columns] < count].tolist()
        elif (problem.back_transform.node[dummies] != EMPTY).any():
            # A later modifier's coefficients are its negated effects.
            signs = np.where((coding > 0).sum(axis=0) > 0, 1.0, -1.0)
            coding = coding @ sparse.diags_array(signs)
            used = list(_cluster_names(term, coding))
        elif term.frees_levels and coding.shape[1] > (term.reference is None):
            present = [
                s for s in term.param_dummies if fitted.record.counts[dummies][s]
            ]
            coding = indicator(np.array(present), len(term.labels)).T.tocsc()
            used = list(_cluster_names(term, coding))
        else:
            used = [f"{term.name}[{i}]" for i in range(coding.shape[1])]
        names += used
        blocks.append(
            sum(_coded(c, coding[own]) for c, own in zip(columns, term.parts))
        )
    return pd.DataFrame(np.hstack(blocks), columns=names)


def _cluster_names(term: Term, coding: Sparse) -> Iterator[str]:
    """A single level's parameter name; for several, that of the list of them."""
    single = dict(zip(term.param_dummies.tolist(), term.param_names))
    coding = sparse.csc_array(coding)
    for start, stop in zip(coding.indptr, coding.indptr[1:]):
        dummies = np.sort(coding.indices[start:stop])
        if len(dummies) == 1 and dummies[0] in single:
            yield single[dummies[0]]
            continue
        inside = np.isin(np.arange(len(term.labels)), dummies).astype(int)
        runs = [own.tolist() for own in members_of(term, inside) if inside[own[0]]]
        items = [item for own in runs for item in term.describe(own)]
        yield f"{term.name}[{', '.join(items)}]"


def _coded(column: Column, coding: Sparse) -> Floats:
    if column.codes is None:
        return column.toarray() @ coding.toarray()
    rows = coding.tocsr()[column.codes].toarray()
    return rows if column.x is None else rows * column.x[:, None]
