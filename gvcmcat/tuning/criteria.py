"""The scale, the log-likelihood and the information criteria of a fit."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from gvcmcat._typing import Floats, Mask
from gvcmcat.design.rows import RowBlocks
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family, densities
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit, Problem

#: If the full model has more df than this share of the observations...
_NEARLY_SATURATED = 0.75
#: ...then a criterion that rewards a vanishing deviance may not exceed this share.
_MAX_DF_SHARE = 0.5
#: A scale misfits if one a quarter off has a log-likelihood higher by this.
_MISFIT = 10.0


@dataclass(frozen=True)
class Scores:
    """A fit's figures, as statsmodels defines them."""

    df: float
    deviance: float
    scale: float
    llf: float
    aic: float
    bic: float
    gcv: float
    egcv: float


class Criteria:
    """Scores the fits of one problem.

    With D the deviance and n the observations: AIC = −2 llf + 2 df (Akaike 1974),
    BIC = −2 llf + log(n) df (Schwarz 1978), GCV = D / n / (1 − df / n)² (Craven and
    Wahba 1979), and the extended GCV has log n for that exponent 2.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._family, self._sample = problem.dataset.family, problem.dataset.sample
        scale = problem.options.scale
        #: Whether each fit estimates the scale anew, and so gains by a small deviance.
        self._own_scale = not self._family.fixed_scale and not isinstance(
            scale, float | int
        )

    @cached_property
    def common_scale(self) -> bool:
        """Whether AIC and BIC must compare all fits at one scale, the pilot's.

        That is so where the scale is given, or estimated for a family that has none.
        It is also so where Pearson's estimate is far from the likelihood's best, as
        with heavy tails: its changes between fits would then swamp the deviance's.
        """
        problem, size = self._problem, self._sample.size
        if not self._own_scale:
            return problem.options.scale is not None
        if self._family.quadratic:
            return False
        deviance = 2 * problem.pilot.point.value
        scale = problem.dispersion * max(1 - problem.pilot.rank / size, 1 / size)
        with np.errstate(all="ignore"):
            here, *around = (self._llf(deviance, scale * f) for f in (1, 0.8, 1.25))
        return bool(max(around) > here + _MISFIT)

    @cached_property
    def has_likelihood(self) -> bool:
        """Whether the family has a density. If not, llf, AIC and BIC are NaN.

        Fits are then compared by the extended quasi-likelihood (Nelder and Pregibon
        1987), −n log(2πφ) / 2 − D / 2φ, which lacks only a constant.
        """
        if self._family.name in ("Gaussian", "Gamma") or self._family.has_own_density:
            return True
        return bool(np.isfinite(self._at_unit_scale))

    def scores(self, fit: Fit, comparable: bool = False) -> Scores:
        """The figures of `fit`: statsmodels', or those `comparable` between fits."""
        problem, size = self._problem, self._sample.size
        df, deviance = grouping.degrees_of_freedom(problem, fit), fit.deviance
        if comparable:  # rounding error must not decide between exact fits
            floor = 1e-13 * problem.null_model.deviance * problem.tolerance_factor
            deviance = max(deviance, floor, 1e-300)
        with np.errstate(all="ignore"):
            if comparable and self.common_scale:
                scale = problem.dispersion
                llf = self._saturated(scale) - deviance / (2 * scale)
            else:
                scale = self._scale(fit, df)
                llf = self._llf(deviance, scale)
            left = np.float64(max(1 - df / size, 0.0))
            gcv, egcv = (deviance / size / left**power for power in (2, np.log(size)))
        if not (comparable or self.has_likelihood):
            llf = np.nan
        parameters = df + self._family.extra_df
        aic, bic = (-2 * llf + per_df * parameters for per_df in (2, np.log(size)))
        return Scores(df, fit.deviance, *map(float, (scale, llf, aic, bic, gcv, egcv)))

    def eligible(self, criterion: str, df: Floats) -> Mask:
        """Which fits `criterion` may choose."""
        size = self._sample.size
        by_ratio = criterion in ("gcv", "egcv")
        by_log = criterion in ("aic", "bic") and self._own_scale
        if (by_ratio or by_log) and self._problem.pilot.rank > _NEARLY_SATURATED * size:
            return df <= max(_MAX_DF_SHARE * size, df.min())
        return np.ones(len(df), dtype=bool)

    def _scale(self, fit: Fit, df: float) -> float:
        problem, df_resid = self._problem, self._sample.size - df
        if problem.known_scale is not None:
            return problem.known_scale
        if df_resid <= 0:
            return np.nan
        return problem.scatter(fit.beta, fit.deviance) / df_resid

    def _llf(self, deviance: float, scale: float) -> float:
        family, size = self._family, self._sample.size
        if family.quadratic and family.name == "Gaussian":
            scale = deviance / size  # statsmodels profiles it out
        elif family.binomial:
            scale = 1.0
        if scale == 0:
            return np.inf
        return self._saturated(scale) - deviance / (2 * scale)

    def _saturated(self, scale: float) -> float:
        """The log-likelihood plus deviance / 2φ, which depends on the scale φ alone."""
        family, size = self._family, self._sample.size
        if not self.has_likelihood:
            return 0.0 if family.fixed_scale else -size / 2 * np.log(2 * np.pi * scale)
        if family.fixed_scale:
            return self._at_unit_scale / scale
        if family.has_own_density:
            if not 0 < scale < np.inf:
                return np.nan
            return saturated_llf(family, self._sample, scale)
        if family.name == "Gamma":
            return self._over_weights(partial(_gamma_terms, scale)) - self._log_y
        if family.name not in ("Gaussian", "InverseGaussian"):
            return self._from_statsmodels(scale)
        return self._at_unit_scale - size / 2 * np.log(scale)

    @cached_property
    def _at_unit_scale(self) -> float:
        if self._family.has_own_density:
            return saturated_llf(self._family, self._sample, 1.0)
        if self._family.name != "Gaussian":
            return self._from_statsmodels(1.0)
        return self._over_weights(lambda weights: np.log(weights / (2 * np.pi)) / 2)

    def _over_weights(self, function: Callable[[Floats], Floats]) -> float:
        """The sum over the observations of a function of their variance weights."""
        if self._sample.var_weights is None:
            return self._sample.size * float(function(np.ones(1))[0])
        return self._distinct_weights.reduce(lambda t: float(t[1] @ function(t[0])))

    @cached_property
    def _distinct_weights(self) -> RowBlocks[tuple[Floats, Floats]]:
        return self._sample.blocks.map(_tabulate_weights).persist()

    @cached_property
    def _log_y(self) -> float:
        return self._sample.blocks.reduce(lambda b: _total(b, np.log(b.y)))

    def _from_statsmodels(self, scale: float) -> float:
        """`_saturated`, by way of the log-likelihood at the mean response."""
        at_mean = partial(_via_mean, self._family.source, self._mean, scale)
        return self._sample.blocks.reduce(at_mean)

    @cached_property
    def _mean(self) -> float:
        return mean_response(self._sample)


def mean_response(sample: Sample) -> float:
    """The weighted mean of the response."""
    total, weight = sample.blocks.reduce(
        lambda b: (b.weigh(b.y).sum(), b.weigh(np.ones(len(b))).sum())
    )
    return float(total / weight)


def saturated_llf(family: Family, sample: Sample, scale: float) -> float:
    """The log-likelihood at μ = y, of a family that `has_own_density`."""

    def llf(block: Sample) -> float:
        if family.fixed_scale:
            density = densities.negative_binomial(block.y, family.source.alpha)
            return float(block.weigh(density).sum()) / scale
        scales = np.broadcast_to(scale / block.precision, len(block))
        return _total(
            block, densities.tweedie(block.y, scales, family.source.var_power)
        )

    return sample.blocks.reduce(llf)


def _via_mean(source: Any, mean: float, scale: float, block: Sample) -> float:
    source, mu = copy.copy(source), np.full(len(block), mean)
    given = {"var_weights": block.var_weights, "freq_weights": block.freq_weights}
    weights = {name: values for name, values in given.items() if values is not None}
    with np.errstate(all="ignore"):
        deviance = block.weigh(source.resid_dev(block.y, mu) ** 2).sum()
        if block.trials is not None:
            source.n = block.trials
        try:
            llf = source.loglike(block.y, mu, scale=scale, **weights)
        except NotImplementedError:
            return np.nan
        return float(llf + deviance / (2 * scale))


def _gamma_terms(scale: float, weights: Floats) -> Floats:
    shape = weights / scale
    return special.xlogy(shape, shape) - shape - special.gammaln(shape)


def _tabulate_weights(block: Sample) -> tuple[Floats, Floats]:
    weights, codes = np.unique(np.asarray(block.var_weights), return_inverse=True)
    return weights, np.bincount(codes, block.freq_weights)


def _total(block: Sample, values: Floats) -> float:
    """The sum over the observations of a value per row."""
    counts = block.freq_weights
    return float(values.sum() if counts is None else values @ counts)


def choose(values: Floats, eligible: Mask | bool) -> int:
    """The first position whose value is the least, but for rounding error."""
    values = np.where(eligible & ~np.isnan(values), values, np.inf)
    least = values.min()
    slack = 1e-12 * abs(least) if np.isfinite(least) else 0.0
    return int(np.argmax(values <= least + slack))
