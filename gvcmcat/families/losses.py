"""The common pairs of family and link, safe at extreme linear predictors.

statsmodels' families work with the mean, which saturates long before the linear
predictor does. These losses are therefore written in terms of the linear predictor.
"""

from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families as sm

from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError
from gvcmcat.families.base import PROBES, Family, is_builtin, variance_power

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


class _LeastSquares(Family):
    """The Gaussian with the identity link: (y − η)² / 2."""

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
    """The log link, without statsmodels' floor on the mean."""

    def link(self, mu: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.log(mu)


class _LogPoisson(_LogLinked):
    """The Poisson loss, exp(η) − yη."""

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
    """The Gamma loss, r − 1 − log r with r = y / μ."""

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
    """The compound Poisson-Gamma (Jørgensen 1987), of variance μ^p with 1 < p < 2.

    The loss is y μ^(1−p) / (p − 1) + μ^(2−p) / (2 − p).
    """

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
    """The NB2 loss (Lawless 1987), log(1 + αμ) / α + y log(1 + 1 / αμ).

    Both parts are positive, so nothing cancels where the counts are large.
    """

    regular = True

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        size = 1 / self.source.alpha
        z = eta - np.log(size)
        tail = np.log1p(np.exp(-np.abs(z)))
        loss = size * (np.maximum(z, 0) + tail) + y * (np.maximum(-z, 0) + tail)
        return loss, y * special.expit(-z) - size * special.expit(z)

    def saturated(self, y: Floats) -> Floats:
        size = 1 / self.source.alpha
        return size * np.log1p(y / size) + y * np.log1p(size / np.where(y > 0, y, 1))

    def fisher(self, eta: Floats) -> Floats:
        return special.expit(eta + np.log(self.source.alpha)) / self.source.alpha

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        z = eta + np.log(self.source.alpha)
        return (y + 1 / self.source.alpha) * special.expit(z) * special.expit(-z)


class _Binomial(Family):
    """−y log μ − (1 − y) log(1 − μ), for a link with tails known on the log scale."""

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


_BINOMIAL = {"logit": _Logit, "probit": _Probit, "cloglog": _CLogLog}


def implementation(source: Any) -> type[Family]:
    """The class that serves a statsmodels family with its link.

    A class's name does not settle that: ``Probit(dbn=)`` takes any distribution. So a
    binomial loss must first agree with the source's own at some probes.
    """
    general = Family(source)
    try:
        with np.errstate(all="ignore"):
            eta = np.asarray(general.link(PROBES[:3]), float)
            deviance = general.unit_deviance(PROBES[:3] / 2, eta)
    except (AttributeError, NotImplementedError, TypeError) as error:
        raise OptionError(
            f"The family {general.name} with the link {general.link_name} cannot be "
            f"evaluated: {error}. A family needs variance and resid_dev, and a link "
            "needs __call__, inverse and deriv, all for arrays."
        ) from error
    if not (is_builtin(source) and is_builtin(source.link)):
        return Family
    special_case = _by_name(source)
    if issubclass(special_case, _Binomial):
        own = special_case(source).unit_deviance(PROBES[:3] / 2, eta)
        return special_case if np.allclose(own, deviance, rtol=1e-9) else Family
    return special_case


def _by_name(source: Any) -> type[Family]:
    link, power = type(source.link).__name__.lower(), variance_power(source)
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
