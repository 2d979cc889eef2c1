"""A refit as a real statsmodels GLM, with one column per cluster."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.genmod.generalized_linear_model import (
    GLM,
    GLMResults,
    GLMResultsWrapper,
)

from gvcmcat import _limits
from gvcmcat._messages import check_choice
from gvcmcat._typing import Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.results.exog import dummy_matrix
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.tables.clusters import members_of
from gvcmcat.terms.base import EMPTY, Term


def to_statsmodels(fitted: FittedModel) -> Any:
    """Fit statsmodels' GLM to the clusters, starting from our own refit."""
    problem, estimate = fitted.selection.problem, fitted.refitted
    exog = _design(fitted).set_axis(fitted.rows.labels)
    model, scale = glm(fitted, exog), problem.options.scale
    if problem.dataset.sample.trials is not None and scale == "X2":
        scale = estimate.scores.scale  # statsmodels' X2 leaves out the trials
    elif estimate.llf_scale is not None:
        scale = estimate.scores.scale  # credibility allows for over-dispersion unasked
    scale = float(scale) if isinstance(scale, int) else scale
    eta = problem.dataset.eta(estimate.effects, offset=False)
    start = np.linalg.lstsq(exog.to_numpy(), eta, rcond=None)[0]
    with np.errstate(all="ignore"), suppress(ValueError):
        results = model.fit(start, scale=scale)
        if results.deviance <= fitted.refit.deviance * (1 + 1e-4) + 1e-6:
            return (
                _with_sandwich(results, fitted) if fitted.cov_type.robust else results
            )
    raise DataError(
        "statsmodels cannot reach this refit, whose estimate is infinite or hardly "
        "determined. Use refit(), or a larger lam."
    )


def glm(fitted: FittedModel, exog: pd.DataFrame) -> GLM:
    """statsmodels' model of the training rows, with the given design."""
    dataset, rows = fitted.selection.problem.dataset, fitted.rows
    sample = dataset.sample
    endog: Any = pd.Series(sample.y, rows.labels, name=fitted.formula.response)
    if sample.trials is not None:
        successes = sample.y * sample.trials
        counts = {"successes": successes, "failures": sample.trials - successes}
        endog = pd.DataFrame(counts, rows.labels)
    offsets = [values for name, values in rows.offsets.items() if name != "exposure"]
    log_exposure = rows.offsets.get("exposure")
    return GLM(
        endog,
        exog,
        dataset.family.public(),
        offset=sum(offsets) if offsets else None,
        exposure=None if log_exposure is None else np.exp(log_exposure),
        var_weights=sample.var_weights,
        freq_weights=sample.freq_weights,
    )


def score_test(results: Any, rows: Rows, extra: Any, options: dict[str, Any]) -> Any:
    """statsmodels' score test of `extra` columns, which may include dropped rows."""
    used = np.ndim(extra) > 0 and len(extra) == len(rows.labels)
    frame = Frame(pd.DataFrame(index=rows.labels if used else rows.index))
    values = np.asarray(frame.align("exog_extra", extra), float)
    values = (values if used else rows.take(values)).reshape(len(rows.labels), -1)
    if not np.isfinite(values).all():
        raise DataError("exog_extra must be finite in all rows that the model uses.")
    # statsmodels has the robust test under the name of HC0 alone, and no other.
    kind = "HC0" if results.cov_type.startswith("HC") else results.cov_type
    options = {"cov_type": kind} | options
    if options["cov_type"] not in ("nonrobust", "HC0"):
        raise OptionError(
            f"statsmodels has no score test for cov_type={options['cov_type']!r}. Add "
            'the columns and use wald_test(), or pass cov_type="HC0" or "nonrobust".'
        )
    return results.score_test(values, **options)


def plot(results: Any, kind: str, focus: Any, options: dict[str, Any]) -> Any:
    """One of statsmodels' plots of a column, in whose labels a dollar sign is text."""
    names = results.model.exog_names
    if isinstance(focus, Integral) and -len(names) <= int(focus) < len(names):
        focus = names[focus]
    check_choice("column of to_statsmodels()", focus, names)
    if not isinstance(results.model.endog_names, str):
        results.model.data.ynames = "share of successes"
    figure = getattr(results, kind)(focus, **options)
    axes = options.get("ax") or figure.axes[0]
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_parse_math(False)
    return figure


def _with_sandwich(fit: Any, fitted: FittedModel) -> Any:
    """statsmodels' `fit`, with our robust covariance carried to its columns."""
    model, covariance, kind = fit.model, fitted.refitted.covariance, fitted.cov_type
    params, unscaled = np.asarray(fit.params), np.asarray(fit.normalized_cov_params)
    results = GLMResults(model, params, unscaled, fit.scale)
    for name in ("method", "mle_settings", "fit_history", "converged"):
        setattr(results, name, getattr(fit, name))
    design = dummy_matrix(fitted.selection.problem.dataset.flat) @ covariance.jacobian
    change = np.linalg.lstsq(model.exog, design.toarray(), rcond=None)[0]
    carried = replace(covariance, jacobian=sparse.csr_array(change))
    results.cov_params_default = carried.matrix(sparse.eye_array(len(params)))
    results.cov_type, results.cov_kwds = kind.name, kind.keywords(fitted.groups)
    if kind.n_groups is not None:
        results.df_resid_inference = kind.n_groups - 1
    return GLMResultsWrapper(results)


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
        blocks.append((dummy_matrix(columns) @ coding).toarray())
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
