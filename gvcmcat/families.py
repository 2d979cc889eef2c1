"""Deviance, link and variance, safe at extreme linear predictors.

statsmodels' families work with the mean, which saturates long before the linear
predictor does. The common pairs of family and link are therefore written here in
terms of the linear predictor. Any other pair goes through statsmodels, with an
infinite loss wherever the mean leaves its range.
"""

import copy
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families as sm

from gvcmcat._messages import suggest
from gvcmcat._typing import Floats, Mask
from gvcmcat.exceptions import OptionError

__all__: list[str] = []

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


class Family:
    """A statsmodels family and link, as functions of the linear predictor η.

    All values are per row and unweighted. Half the unit deviance is
    ``loss(y, η)[0] - saturated(y)``.
    """

    #: Whether the deviance is quadratic in η.
    quadratic = False
    #: Whether every η is valid and `curvature` is exact, changing slowly with η.
    regular = False

    def __init__(self, source: Any) -> None:
        self.source = source
        self.name = type(source).__name__
        self.link_name = current_class(source.link).__name__
        self.binomial = isinstance(source, sm.Binomial)
        #: Whether the dispersion is 1 unless the user asks to estimate it.
        self.fixed_scale = isinstance(
            source, sm.Binomial | sm.Poisson | sm.NegativeBinomial
        )
        self.power = _variance_power(source)

    def public(self) -> Any:
        """A copy of the statsmodels family, safe to hand out."""
        return copy.deepcopy(self.source)

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.source.link.inverse(eta)

    def link(self, mu: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.source.link(mu)

    def variance(self, mu: Floats) -> Floats:
        return self.source.variance(mu)

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The loss, and its derivative in η with the sign reversed."""
        mu = self.mean(eta)
        half = 0.5 * self.source._resid_dev(y, mu)
        residual = (y - mu) * self.source.link.inverse_deriv(eta) / self.variance(mu)
        valid = self._valid_mean(mu) & np.isfinite(residual) & np.isfinite(half)
        return np.where(valid, half, np.inf), residual

    def saturated(self, y: Floats) -> Floats:
        """The loss at a mean of `y`."""
        return np.zeros_like(y)

    def fisher(self, eta: Floats) -> Floats:
        """The working weights: the expected second derivative of the loss."""
        slope = self.source.link.inverse_deriv(eta)
        return slope * slope / self.variance(self.mean(eta))

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        """The second derivative of the loss, raised where needed to stay positive.

        Where the response is on the boundary, the working weight is the floor: it
        grows near the edge of the link's range, and so keeps steps inside.
        """
        link, mu, fisher = self.source.link, self.mean(eta), self.fisher(eta)
        try:
            bend = link.inverse_deriv2(eta) - fisher * self.source.variance.deriv(mu)
        except (AttributeError, NotImplementedError):  # a user's own link or variance
            return fisher
        observed = fisher - (y - mu) * bend / self.variance(mu)
        return np.fmax(observed, np.where(self.on_boundary(y), 1.0, 0.1) * fisher)

    def at_edge(self, eta: Floats) -> bool:
        """Whether some mean is about to leave the family's range."""
        margin = 1e-8 * np.abs(eta).mean()
        means = (self.mean(eta + shift) for shift in (-margin, margin))
        return not all(self._valid_mean(mu).all() for mu in means)

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.maximum(2 * (self.loss(y, eta)[0] - self.saturated(y)), 0.0)

    def support(self, y: Floats) -> tuple[Mask, str]:
        """Which responses are in the family's range, and that range in words."""
        if self.binomial:
            return (y >= 0) & (y <= 1), "between 0 and 1"
        if self.power is not None and self.power >= 2:
            return y > 0, "positive"
        if self.fixed_scale or (self.power is not None and self.power > 0):
            return y >= 0, "zero or positive"
        return np.ones(len(y), dtype=bool), "finite"

    def on_boundary(self, y: Floats) -> Mask:
        """Which responses no mean within the family's range can match."""
        return ~self._valid_mean(y)

    def _valid_mean(self, mu: Floats) -> Mask:
        if self.binomial:
            return (mu > 0) & (mu < 1)
        return mu > 0 if self.fixed_scale or self.power else np.isfinite(mu)


class _LeastSquares(Family):
    quadratic = regular = True

    def mean(self, eta: Floats) -> Floats:
        return eta

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        residual = y - eta
        return 0.5 * residual * residual, residual

    def fisher(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return self.fisher(eta)


class _LogLinked(Family):
    def link(self, mu: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.log(mu)


class _LogPoisson(_LogLinked):
    regular = True

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mu = np.exp(eta)
        return mu - y * eta, y - mu

    def saturated(self, y: Floats) -> Floats:
        return y - special.xlogy(y, y)

    def fisher(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return self.fisher(eta)


class _LogGamma(_LogLinked):
    regular = True

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        log_ratio = np.log(y) - eta
        excess = np.expm1(log_ratio)
        return excess - log_ratio, excess

    def fisher(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return np.exp(np.log(y) - eta)


class _LogTweedie(_LogLinked):
    """The compound Poisson-Gamma, with a variance power p between 1 and 2."""

    regular = True
    power: float

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        observed, expected = self._parts(y, eta)
        p = self.power
        return observed / (p - 1) + expected / (2 - p), observed - expected

    def saturated(self, y: Floats) -> Floats:
        p = self.power
        return y ** (2 - p) / ((p - 1) * (2 - p))

    def fisher(self, eta: Floats) -> Floats:
        return np.exp((2 - self.power) * eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        observed, expected = self._parts(y, eta)
        return (self.power - 1) * observed + (2 - self.power) * expected

    def _parts(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        # The cap keeps 0 * inf out of the rows whose response is zero.
        return y * np.exp(np.minimum((1 - self.power) * eta, 700)), self.fisher(eta)


class _LogNegativeBinomial(_LogLinked):
    regular = True

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        size = 1 / self.source.alpha
        z = eta - np.log(size)
        total = y + size
        return total * np.logaddexp(0, z) - y * z, y - total * special.expit(z)

    def saturated(self, y: Floats) -> Floats:
        size = 1 / self.source.alpha
        return (y + size) * np.log1p(y / size) - special.xlogy(y, y / size)

    def fisher(self, eta: Floats) -> Floats:
        return special.expit(eta + np.log(self.source.alpha)) / self.source.alpha

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        z = eta + np.log(self.source.alpha)
        return (y + 1 / self.source.alpha) * special.expit(z) * special.expit(-z)


class _Binomial(Family):
    """A binomial link whose tails are known on the log scale."""

    regular = True

    def _logs(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """log μ, log(1 − μ), and the absolute values of their derivatives."""
        raise NotImplementedError

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        success, failure, up, down = self._logs(eta)
        return -y * success - (1 - y) * failure, y * up - (1 - y) * down

    def saturated(self, y: Floats) -> Floats:
        return special.entr(y) + special.entr(1 - y)

    def fisher(self, eta: Floats) -> Floats:
        _, _, up, down = self._logs(eta)
        return up * down


class _Logit(_Binomial):
    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        tail = np.exp(-np.abs(eta))
        rarer = tail / (1 + tail)
        side = eta > 0
        loss = np.log1p(tail) + (side - y) * eta
        return loss, (y - side) + np.where(side, rarer, -rarer)

    def fisher(self, eta: Floats) -> Floats:
        tail = np.exp(-np.abs(eta))
        return tail / (1 + tail) ** 2

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return self.fisher(eta)


class _Probit(_Binomial):
    def _logs(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        success, failure = special.log_ndtr(eta), special.log_ndtr(-eta)
        density = -0.5 * eta * eta - _LOG_ROOT_2PI
        return success, failure, np.exp(density - success), np.exp(density - failure)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        _, _, up, down = self._logs(eta)
        return np.abs(y * up * (up + eta) + (1 - y) * down * (down - eta))


class _CLogLog(_Binomial):
    def _logs(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        rate = np.exp(np.minimum(eta, 700))
        success = np.where(eta < -36, eta, np.log(-np.expm1(-np.maximum(rate, 1e-99))))
        return success, -rate, np.exp(eta - rate - success), rate

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        _, _, up, rate = self._logs(eta)
        return np.abs(y * up * (up + rate - 1) + (1 - y) * rate)


_NAMED = {
    "gaussian": sm.Gaussian,
    "poisson": sm.Poisson,
    "binomial": sm.Binomial,
    "gamma": lambda: sm.Gamma(sm.links.Log()),
}
_BINOMIAL = {"logit": _Logit, "probit": _Probit, "cloglog": _CLogLog}


def resolve_family(family: Any) -> Family:
    """Wrap a family's name, or a private copy of a statsmodels family."""
    if isinstance(family, str) and family.casefold() in _NAMED:
        source = _NAMED[family.casefold()]()
    elif isinstance(family, type) and issubclass(family, sm.Family):
        source = family()
    elif isinstance(family, sm.Family):
        source = copy.deepcopy(family)
        if isinstance(source, sm.Binomial):
            source.n = 1  # an earlier statsmodels fit may have left its trials here
    else:
        raise OptionError(
            f"Unknown family {family!r}. {suggest(family, _NAMED)} For any other "
            "family or link, pass one from statsmodels.genmod.families."
        )
    return _implementation(source)(source)


def _implementation(source: Any) -> type[Family]:
    kinds = (type(source), type(source.link))
    if any(not kind.__module__.startswith("statsmodels.") for kind in kinds):
        return Family
    link, power = type(source.link).__name__.lower(), _variance_power(source)
    if isinstance(source, sm.Binomial):
        return _BINOMIAL.get(link, Family)
    if power == 0 and getattr(source.link, "power", None) == 1:
        return _LeastSquares
    if link != "log":
        return Family
    if isinstance(source, sm.NegativeBinomial):
        return _LogNegativeBinomial
    if power is not None and 1 <= power <= 2:
        return {1.0: _LogPoisson, 2.0: _LogGamma}.get(power, _LogTweedie)
    return _LogLinked


def _variance_power(source: Any) -> float | None:
    """The p of a variance function μ^p, or None for any other form."""
    if isinstance(source, sm.Tweedie):
        return float(source.var_power)
    kinds = (sm.Gaussian, sm.Poisson, sm.Gamma, sm.InverseGaussian)
    return next((float(p) for p, k in enumerate(kinds) if isinstance(source, k)), None)


def current_class(value: Any) -> type:
    """The value's class, or the one for which statsmodels keeps that as an alias."""
    return next(
        kind
        for kind in type(value).__mro__
        if not (kind.__module__.startswith("statsmodels.") and kind.__name__.islower())
    )
