"""The negative binomial's alpha and the Tweedie power, by profile likelihood.

Both are orthogonal to the means (Cox and Reid 1987), so that alternating converges
in a few rounds: fit the model at the parameter, then maximise the likelihood over
the parameter at the fitted means. Venables and Ripley (2002) do so for alpha. The
Tweedie's dispersion is maximised together with its power (Dunn and Smyth 2005).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from gvcmcat._typing import Floats, Ints
from gvcmcat.design.sample import Sample
from gvcmcat.families import with_estimate
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options, Tuning
from gvcmcat.tuning.criteria import mean_response, saturated_llf
from gvcmcat.tuning.select import Selection, select

#: The range of the power. At 1 and at 2 the distribution changes its kind.
POWERS = (1.01, 1.99)
#: The range of alpha times the mean count: the variance's excess over Poisson's.
_EXCESS = (1e-6, 1e12)
#: Rounds end when the log-likelihood could gain less than this. For a shrunk fit,
#: that leaves the parameter within a twentieth of its standard error.
_GAIN_SHRUNK, _GAIN_MLE = 1e-3, 1e-9
_ROUNDS = 30


def profiled(
    choose: Callable[[Dataset], Selection], dataset: Dataset, options: Options
) -> Selection:
    """What `choose` selects, with the family's parameter estimated if it asks so.

    All the fits that `choose` compares share one value of the parameter, so that
    their deviances are comparable. It is the best value for the fit that is chosen.
    """
    if dataset.family.estimated is None:
        return choose(dataset)
    value, tried = _start(dataset, options), []
    for _ in range(max(_ROUNDS, options.maxiter or 0)):
        tried.append(value)
        family = with_estimate(dataset.family, value)
        selection = choose(replace(dataset, family=family))
        profile = _Profile.of(selection, options)
        value, most = profile.maximise()
        # The choice may alternate between fits, each best at the other's value.
        nearest = min(tried, key=lambda earlier: abs(earlier - value))
        tolerance = _GAIN_MLE if selection.fit.is_mle else _GAIN_SHRUNK
        if most - profile.maximise(nearest)[1] < tolerance + 1e-14 * abs(most):
            break
    else:
        selection = replace(selection, fit=replace(selection.fit, converged=False))
    return replace(selection, repeat=partial(_resampled, selection.repeat, options))


def is_at_poisson(dataset: Dataset) -> bool:
    """Whether the estimate of alpha is as good as 0."""
    return dataset.family.source.alpha * mean_response(dataset.sample) < 2 * _EXCESS[0]


def _start(dataset: Dataset, options: Options) -> float:
    """The estimate at lam = 0; or at a constant, if that fit is nearly saturated.

    From a constant, alpha would absorb the effects, and might keep them hidden.
    """
    full = select(dataset, options, Tuning(lam=0.0))
    if full.problem.structure.size <= dataset.sample.size / 2:
        return _Profile.of(full, options).maximise()[0]
    intercept = full.problem.null_model.intercept

    def constant(block: Dataset) -> Floats:
        offset = block.sample.offset
        return np.full(len(block.sample), intercept) + (0 if offset is None else offset)

    return _Profile(dataset, constant, options).maximise()[0]


def _resampled(
    repeat: Callable[[Dataset, Ints], Selection],
    options: Options,
    dataset: Dataset,
    rows: Ints,
) -> Selection:
    return profiled(lambda own: repeat(own, rows), dataset, options)


class _Profile:
    """The log-likelihood at fixed means, as a function of the family's parameter.

    It is maximised over numbers of order 1, in any unit of y: log(1 + α ȳ), or the
    power p and log(φ / ȳ^(2−p)).
    """

    def __init__(
        self, dataset: Dataset, eta: Callable[[Dataset], Floats], options: Options
    ) -> None:
        self._family, self._sample = dataset.family, dataset.sample
        self._blocks = dataset.blocks.map(lambda b: (b.sample, eta(b))).persist()
        self._mean = mean_response(self._sample)
        self._is_alpha = dataset.family.estimated == "alpha"
        given = None if isinstance(options.scale, str) else options.scale
        self._scale = 1.0 if self._is_alpha else given
        self._deviances: dict[float, float] = {}
        value = getattr(dataset.family.source, str(dataset.family.estimated))
        self._x = [self._transformed(value)]
        if self._scale is None:
            scale = max(self._deviance(value), 1e-300) / self._sample.size
            self._x.append(np.log(scale / self._mean ** (2 - value)))

    @classmethod
    def of(cls, selection: Selection, options: Options) -> "_Profile":
        """At the means of a chosen fit."""
        problem = selection.problem
        effects = problem.effects(selection.fit)
        return cls(problem.dataset, lambda block: block.eta(effects), options)

    def maximise(self, value: float | None = None) -> tuple[float, float]:
        """The best parameter, unless its `value` is given, and the log-likelihood."""
        held = [] if value is None else [self._transformed(value)]
        ends = tuple(np.log1p(_EXCESS)) if self._is_alpha else POWERS
        free = [np.clip(self._x[0], *ends), *self._x[1:]][len(held) :]
        if free:
            size = self._sample.size
            free = optimize.minimize(
                lambda x: -self._llf(*held, *x) / size,
                free,
                jac="3-point",
                method="L-BFGS-B",
                bounds=[ends, (-60, 60)][len(held) : len(self._x)],
                options={"ftol": 1e-14, "gtol": 1e-9, "maxls": 8},
            ).x.tolist()
        self._x = [*held, *free]
        return self._value(self._x[0]), self._llf(*self._x)

    def _llf(self, x: float, log_scale: float = 0.0) -> float:
        value = self._value(x)
        scale = self._scale or np.exp(log_scale) * self._mean ** (2 - value)
        saturated = saturated_llf(
            with_estimate(self._family, value), self._sample, scale
        )
        return saturated - self._deviance(value) / (2 * scale)

    def _deviance(self, value: float) -> float:
        family = with_estimate(self._family, value)

        def deviance(block: tuple[Sample, Floats]) -> float:
            sample, eta = block
            return float(sample.weigh(family.unit_deviance(sample.y, eta)).sum())

        if value not in self._deviances:
            self._deviances[value] = self._blocks.reduce(deviance)
        return self._deviances[value]

    def _transformed(self, value: float) -> float:
        return float(np.log1p(value * self._mean)) if self._is_alpha else value

    def _value(self, x: float) -> float:
        return float(np.expm1(x) / self._mean if self._is_alpha else x)
