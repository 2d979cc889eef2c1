"""Residuals and figures of fit, as statsmodels' GLM defines them."""

from typing import Any

import numpy as np

from gvcmcat._messages import check_choice, check_number
from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.results.record import Estimate, Record


def residuals(kind: str, dataset: Dataset, effects: Floats, scale: float) -> Floats:
    """The residuals of one `kind` (McCullagh and Nelder 1989, section 2.4)."""
    family, sample, eta = dataset.family, dataset.sample, dataset.eta(effects)
    mean, trials = family.mean(eta), 1.0 if sample.trials is None else sample.trials
    error = sample.y - mean
    if kind == "response":
        return error * trials
    if kind == "deviance":
        squares = sample.precision * family.unit_deviance(sample.y, eta)
        return np.sign(error) * np.sqrt(squares)
    with np.errstate(all="ignore"):
        if kind == "pearson":
            scaled = error * np.sqrt(sample.precision / family.variance(mean))
        elif kind == "working":
            scaled = error * trials**2 * family.source.link.deriv(mean)
        else:
            weights = 1.0 if sample.var_weights is None else sample.var_weights
            scaled = _with_trials(dataset).resid_anscombe(
                sample.y, mean, weights, scale
            )
    return np.where(error == 0, 0.0, scaled)


def llf_scaled(dataset: Dataset, estimate: Estimate, scale: float) -> float:
    """The log-likelihood at any scale."""
    check_number("scale", scale, strict=True)
    if np.isnan(estimate.scores.llf):  # the family has no density
        return np.nan
    effects = estimate.effects

    def of_block(block: Dataset) -> float:
        sample, mean = block.sample, block.family.mean(block.eta(effects))
        given = {"var_weights": sample.var_weights, "freq_weights": sample.freq_weights}
        weights = {name: values for name, values in given.items() if values is not None}
        return _with_trials(block).loglike(sample.y, mean, scale=scale, **weights)

    return float(dataset.reduce(of_block))


def llnull(record: Record, estimate: Estimate) -> float:
    """The null model's log-likelihood at the same scale φ as the estimate's.

    At one scale, two log-likelihoods differ by the difference in deviance over 2φ.
    """
    family, scores, size = record.family, estimate.scores, record.size
    llf, scale = scores.llf, np.float64(_llf_scale(record, estimate))
    with np.errstate(all="ignore"):
        if family.quadratic and family.name == "Gaussian":
            ratio = scores.deviance / size / scale  # llf is at the scale deviance / n
            llf += size / 2 * (1 + np.log(ratio) - ratio)
        return float(llf - (record.null_deviance - scores.deviance) / (2 * scale))


def pseudo_rsquared(record: Record, estimate: Estimate, kind: Any) -> float:
    """Cox and Snell's (1989) or McFadden's (1974)."""
    name = str(kind).lower()
    name = "mcf" if name.startswith("mcf") else "cs" if name.startswith("cox") else name
    check_choice("kind", name, ("cs", "lr", "mcf"))
    llf, null = estimate.scores.llf, llnull(record, estimate)
    if name == "mcf":
        return 1 - llf / null
    return float(-np.expm1(2 * (null - llf) / record.rows))


def info_criteria(
    record: Record, estimate: Estimate, name: Any, scale: float | None, more: float
) -> float:
    """AIC, BIC or QAIC (Burnham and Anderson 2002), with `more` parameters."""
    name, scores, family = str(name).lower(), estimate.scores, record.family
    check_choice("crit", name, ("aic", "bic", "qaic"))
    if name == "aic":
        return scores.aic + 2 * more
    if name == "bic":
        return scores.bic + float(np.log(record.size)) * more
    if not family.fixed_scale:
        raise OptionError(f"QAIC is for counts and proportions, not for {family.name}.")
    check_number('The scale for "qaic"', scale, strict=True)
    at_unit_scale = scores.llf * _llf_scale(record, estimate)
    return scores.aic + 2 * (scores.llf - at_unit_scale / float(scale or 1) + more)


def _llf_scale(record: Record, estimate: Estimate) -> float:
    """As in statsmodels, the binomial log-likelihood takes no scale."""
    if record.family.binomial:
        return 1.0
    return estimate.scores.scale if estimate.llf_scale is None else estimate.llf_scale


def _with_trials(dataset: Dataset) -> Any:
    """The statsmodels family, which keeps a binomial response's trials itself."""
    family = dataset.family.public()
    if dataset.sample.trials is not None:
        family.n = dataset.sample.trials
    return family
