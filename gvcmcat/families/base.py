"""Any statsmodels family and link, through their public methods."""

import copy
from typing import Any

import numpy as np
from statsmodels.genmod import families as sm

from gvcmcat._typing import Floats, Mask

#: Means at which a family's own methods are tried against each other.
PROBES = np.array([0.05, 0.3, 0.8, 4.0, 50.0])


class Family:
    """A statsmodels family and link, as functions of the linear predictor η.

    All values are per row and unweighted. Half the unit deviance is
    ``loss(y, η)[0] - saturated(y)``. This class serves any pair of family and link
    through statsmodels, with an infinite loss wherever the mean leaves its range.

    Attributes
    ----------
    source
        The statsmodels family.
    quasi
        Whether the dispersion is Pearson's estimate unless ``scale=`` says otherwise,
        though the family itself has none.
    estimated
        The attribute of `source`, if any, that a fit estimates by profile likelihood.
    """

    #: Whether the deviance is quadratic in η.
    quadratic = False
    #: Whether every η is valid and `curvature` is exact, changing slowly with η.
    regular = False

    def __init__(
        self, source: Any, quasi: bool = False, estimated: str | None = None
    ) -> None:
        self.source, self.quasi, self.estimated = source, quasi, estimated
        self.name = type(source).__name__
        self.link_name = current_class(source.link).__name__
        self.binomial = isinstance(source, sm.Binomial)
        #: Whether the dispersion is 1 unless the user asks to estimate it.
        self.fixed_scale = isinstance(
            source, sm.Binomial | sm.Poisson | sm.NegativeBinomial
        )
        self.power = variance_power(source)

    @property
    def title(self) -> str:
        """The name for a summary, with the family's parameter if it has one."""
        for name in ("var_power", "alpha"):
            if isinstance(getattr(self.source, name, None), float | int):
                return f"{self.name} ({name} {getattr(self.source, name):.4g})"
        return "Quasi" * self.quasi + self.name

    @property
    def has_own_density(self) -> bool:
        """Whether `densities` serves: the negative binomial, or 1 < p < 2."""
        if type(self.source) is sm.NegativeBinomial:
            return True
        exact = type(self.source) is sm.Tweedie and not self.source.eql
        return exact and 1 < self.source.var_power < 2

    @property
    def extra_df(self) -> int:
        """The parameters that AIC and BIC count beyond the coefficients."""
        return int(self.estimated is not None)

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
        """The loss, and the score (y − μ) μ′(η) / V(μ), its negative derivative."""
        mu = self.mean(eta)
        half = 0.5 * self.source.resid_dev(y, mu) ** 2
        score = (y - mu) * self.source.link.inverse_deriv(eta) / self.variance(mu)
        valid = self._valid_mean(mu) & np.isfinite(score) & np.isfinite(half)
        return np.where(valid, half, np.inf), score

    def saturated(self, y: Floats) -> Floats:
        """The loss at a mean of `y`."""
        return np.zeros_like(y)

    def fisher(self, eta: Floats) -> Floats:
        """The working weights μ′(η)² / V(μ) (McCullagh and Nelder 1989)."""
        derivative = self.source.link.inverse_deriv(eta)
        return derivative * derivative / self.variance(self.mean(eta))

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        """The observed information, raised where needed to stay positive.

        With w the working weight, it is w − (y − μ) (μ″(η) − w V′(μ)) / V(μ).
        Where the response is on the boundary, the working weight is the floor: it
        grows near the edge of the link's range, and so keeps steps inside.
        """
        mu, fisher = self.mean(eta), self.fisher(eta)
        try:
            second = self._inverse_deriv2(eta) - fisher * self.source.variance.deriv(mu)
        except (AttributeError, NotImplementedError):  # a user's own variance
            return fisher
        observed = fisher - (y - mu) * second / self.variance(mu)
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

    def variance_fits_deviance(self) -> bool:
        """Whether the unit deviance d has ∂d/∂μ = −2 (y − μ) / V(μ), as it must."""
        y, mu, step = 0.7 * PROBES, PROBES, 1e-4 * PROBES
        with np.errstate(all="ignore"):
            above, below = (
                self.source.resid_dev(y, mu + h) ** 2 for h in (step, -step)
            )
            ratio = (above - below) / (4 * step) * self.variance(mu) / (mu - y)
        # With an extreme parameter, statsmodels' deviance is mostly rounding error.
        sound = self._valid_mean(mu) & np.isfinite(ratio)
        sound &= np.abs(above - below) > 1e4 * self._deviance_error()
        return bool((np.abs(ratio[sound] - 1) < 1e-2).all())

    def _deviance_error(self) -> float:
        """The rounding error of statsmodels' unit deviance at the probes."""
        power = self.power or 0.0
        small = (getattr(self.source, "alpha", 1), power - 1, power - 2, 1)
        return 1e-15 / min(abs(x) for x in small if isinstance(x, float | int) and x)

    def _inverse_deriv2(self, eta: Floats) -> Floats:
        """μ″(η). statsmodels would pass complex numbers through a user's own link."""
        link = self.source.link
        if is_builtin(link):
            return link.inverse_deriv2(eta)
        step = 1e-5 * (np.abs(eta) + 1e-3)
        above, below = link.inverse_deriv(eta + step), link.inverse_deriv(eta - step)
        return (above - below) / (2 * step)

    def _valid_mean(self, mu: Floats) -> Mask:
        if self.binomial:
            return (mu > 0) & (mu < 1)
        return mu > 0 if self.fixed_scale or self.power else np.isfinite(mu)


def variance_power(source: Any) -> float | None:
    """The p of a variance function μ^p, or None for any other form."""
    if isinstance(source, sm.Tweedie):
        return float(source.var_power)
    kinds = (sm.Gaussian, sm.Poisson, sm.Gamma, sm.InverseGaussian)
    return next((float(p) for p, k in enumerate(kinds) if isinstance(source, k)), None)


def is_builtin(value: Any) -> bool:
    """Whether a family or link is of one of statsmodels' own classes."""
    return type(value).__module__.startswith("statsmodels.")


def current_class(value: Any) -> type:
    """The value's class, or the one for which statsmodels keeps that as an alias."""
    return next(
        kind
        for kind in type(value).__mro__
        if not (kind.__module__.startswith("statsmodels.") and kind.__name__.islower())
    )
