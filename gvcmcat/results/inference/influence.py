"""Influence measures and marginal effects, by statsmodels' classes at our estimate."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.stats.outliers_influence import GLMInfluence

from gvcmcat import _limits
from gvcmcat._messages import check_choice, warn
from gvcmcat._typing import Floats
from gvcmcat.exceptions import GVCMWarning, OptionError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.results.exog import dummy_matrix, exog
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.inference import bridge, sandwich
from gvcmcat.results.inference.covariance import Covariance
from gvcmcat.results.record import Estimate


class _Influence(GLMInfluence):
    """statsmodels' measures, with the changes that keep the grouping.

    A row of leverage 1 has a parameter to itself, and its other measures are NaN.
    """

    _d_params: Floats

    @property
    def cooks_distance(self) -> tuple[Floats, Floats]:
        """Cook's distance of each row, and its tail probability."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return super().cooks_distance

    def summary_frame(self) -> pd.DataFrame:
        """The measures, a line per row. statsmodels' joins them on repeated labels."""
        data = self.results.model.data
        table = pd.DataFrame(self.dfbetas, data.row_labels, data.xnames)
        return table.add_prefix("dfb_").assign(
            cooks_d=self.cooks_distance[0],
            standard_resid=self.resid_studentized,
            hat_diag=self.hat_matrix_diag,
            dffits_internal=self.d_fittedvalues_scaled,
        )

    @property
    def d_params(self) -> Floats:
        """The change in the parameters when each row is left out, by one step."""
        return self._d_params

    @property
    def dfbetas(self) -> Floats:
        """`d_params` in standard errors; NaN for a coefficient that is held at 0."""
        errors = self.results.bse
        return self._d_params / np.where(errors > 0, errors, np.nan)


def hat_diagonal(dataset: Dataset, estimate: Estimate, observed: bool) -> Floats:
    unit = _unit_covariance(dataset, estimate, observed)
    return sandwich.leverage(unit, estimate.effects, observed, dataset)


def influence(fitted: FittedModel, estimate: Estimate, observed: bool) -> GLMInfluence:
    """Row i changes β by (X′WX)⁻¹ x √w r / (1 − h) (Pregibon 1981).

    r is Pearson's residual, w the row's information, and h its leverage.
    """
    dataset, scale = fitted.dataset("get_influence()"), estimate.scores.scale
    results, unit = (
        _as_glm(fitted, estimate),
        _unit_covariance(dataset, estimate, observed),
    )
    hat = sandwich.leverage(unit, estimate.effects, observed, dataset)
    weights = sandwich.row_information(estimate.effects, observed, dataset)
    root, resid = np.sqrt(weights.clip(0) / scale), results.resid_pearson / scale**0.5
    alone = np.abs(1 - hat) < 1e-10
    hat, resid = np.where(alone, 1.0, hat), np.where(alone, np.nan, resid)
    weighted = root[:, None] * results.model.exog
    found = _Influence(results, resid, root * dataset.sample.y, weighted, hat)
    solved = unit.solve((fitted.formula.report @ unit.jacobian).T)
    moves = dummy_matrix(dataset.flat) @ unit.jacobian @ solved
    with np.errstate(all="ignore"):
        found._d_params = moves * (scale * root * resid / (1 - hat))[:, None]
    found.k_vars = estimate.scores.df
    return found


def marginal_effects(
    fitted: FittedModel,
    estimate: Estimate,
    at: str,
    method: str,
    atexog: Any,
    dummy: bool,
    count: bool,
) -> DiscreteMargins:
    """statsmodels' marginal effects of the columns of ``model.exog``."""
    sample = fitted.dataset("get_margeff()").sample
    at, method = str(at).lower(), str(method).lower()
    check_choice("at", at, ("overall", "mean", "median", "zero", "all"))
    check_choice("method", method, ("dydx", "eyex", "dyex", "eydx"))
    if fitted.rows.offsets.keys() - {"exposure"}:
        raise OptionError(
            "As in statsmodels, get_margeff() does not take a model with an offset. "
            "With exposure= it gives the effects per unit of exposure."
        )
    if sample.var_weights is not None or sample.freq_weights is not None:
        warn(
            "As in statsmodels, get_margeff() averages the rows without their weights. "
            "For a weighted mean use get_prediction(average=True, agg_weights=).",
            GVCMWarning,
        )
    results = _as_glm(fitted, estimate, drop_empty=atexog is None)
    rows, columns = results.model.exog.shape
    if isinstance(atexog, Mapping):
        names = results.model.exog_names
        for key in atexog:
            if key not in range(-columns, columns):
                check_choice("key of atexog", key, names)
        atexog = {names.index(k) if k in names else k: x for k, x in atexog.items()}
    if not results.model.exog.var(axis=0).any():
        raise OptionError("get_margeff() needs a predictor that varies.")
    by_formula = at == "overall" and atexog is None and not (dummy or count)
    if at == "overall" and not by_formula:
        subject, advice = "The Jacobian of get_margeff()", 'Use at="mean".'
        entries = rows * columns**2
        _limits.check_size(subject, entries, _limits.DENSE_ENTRIES, "entries", advice)
    where = "mean" if by_formula else at
    with np.errstate(invalid="ignore", divide="ignore"):
        margins = DiscreteMargins(results, (where, method, atexog, dummy, count))
        if by_formula:
            _average(margins, results, method)
        if at != "all":
            margins.tvalues  # noqa: B018 (cached while 0 / 0 is quiet)
    return margins


def _average(margins: DiscreteMargins, results: GLMResults, method: str) -> None:
    """Make `margins` the average effects, with the delta method's covariance.

    Effect j is β_j mean(f(η) z_j), where f is μ′ or μ′/μ, and z is 1 or x. Its
    Jacobian is written out, as statsmodels' takes rows × columns² numbers.
    """
    x, beta, link = results.model.exog, results.params, results.model.family.link
    eta = x @ beta
    f, slope = link.inverse_deriv(eta), link.inverse_deriv2(eta)
    if method.startswith("ey"):
        f = f / link.inverse(eta)
        slope = slope / link.inverse(eta) - f**2
    z = x if method.endswith("ex") else np.broadcast_to(1.0, x.shape)
    means, varies = f @ z / len(x), x.var(axis=0) != 0
    jacobian = np.diag(means) + beta[:, None] * ((z.T * slope) @ x) / len(x)
    margins.margeff_options["at"] = "overall"
    margins.margeff = (beta * means)[varies]
    margins.margeff_cov = jacobian[varies] @ results.cov_params() @ jacobian[varies].T
    margins.margeff_se = np.sqrt(margins.margeff_cov.diagonal().clip(0))


def _unit_covariance(
    dataset: Dataset, estimate: Estimate, observed: bool
) -> Covariance:
    unit = sandwich.model_based(estimate.covariance)
    return sandwich.with_observed(unit, dataset, estimate.effects) if observed else unit


def _as_glm(
    fitted: FittedModel, estimate: Estimate, drop_empty: bool = False
) -> GLMResults:
    """statsmodels' results with our parameters and their covariance; nothing is fit."""
    problem, formula = fitted.selection.problem, fitted.formula
    x = exog(formula, problem.dataset, estimate.covariance.jacobian)
    kept = np.flatnonzero(x.any(axis=0) | (not drop_empty))
    names, report = np.array(formula.param_names, object)[kept], formula.report[kept]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the link, which the fit has accepted
        model = bridge.glm(fitted, pd.DataFrame(x[:, kept], fitted.rows.labels, names))
    model.data.ynames, scores = formula.response, estimate.scores
    model.df_model, model.df_resid = scores.df - 1, fitted.record.size - scores.df
    model.scaletype = scores.scale
    results = GLMResults(model, report @ estimate.effects, None, scores.scale)
    results.cov_params_default = estimate.covariance.matrix(report)
    return results
