"""The penalty functions ρ(t), where t is the absolute value of a difference."""

from dataclasses import dataclass, replace

import numpy as np

from gvcmcat._typing import Floats

#: The other names under which a subclass of `Concave` may define its derivatives.
_SYNONYMS = (("derivative", "slope"), ("second_derivative", "bend"))


@dataclass(frozen=True, eq=False)
class Concave:
    """A concave ρ, for several edges at once.

    A subclass defines `value`, `derivative` and `second_derivative`; the last two may
    also be called ``slope`` and ``bend``. `steepness` is per edge. Lowering it
    straightens ρ towards a line.
    """

    steepness: Floats

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        for names in _SYNONYMS:
            bases = map(vars, cls.__mro__)
            method = next(own[name] for own in bases for name in names if name in own)
            for name in names:
                setattr(cls, name, method)

    def value(self, t: Floats, lam: float) -> Floats:
        """ρ(t)."""
        raise NotImplementedError

    def derivative(self, t: Floats, lam: float) -> Floats:
        """ρ′(t)."""
        raise NotImplementedError

    def second_derivative(self, t: Floats, lam: float) -> Floats:
        """ρ″(t)."""
        raise NotImplementedError

    def size(self, t: Floats) -> Floats:
        """A measure of t that does not depend on lam, for the fraction s/s_max."""
        return self.value(t, 1.0)

    def reach(self, t: Floats, lam: float) -> float:
        """How many times less steep ρ must be to stay nearly straight up to `t`."""
        return float((self.steepness * t).max(initial=0.0))

    def flattened(self, factor: float) -> "Concave":
        """The same ρ, `factor` times less steep."""
        return replace(self, steepness=self.steepness / factor)


class Logistic(Concave):
    """The approximation to L0 of Oelker, Pößnecker and Tutz (2015).

    ρ(t) = 2 / (1 + exp(−γt)) − 1 = tanh(γt / 2), with γ as the steepness.
    """

    def value(self, t: Floats, lam: float) -> Floats:
        return np.tanh(0.5 * self.steepness * t)

    def derivative(self, t: Floats, lam: float) -> Floats:
        tail = np.exp(-self.steepness * t)
        return 2 * self.steepness * tail / (1 + tail) ** 2

    def second_derivative(self, t: Floats, lam: float) -> Floats:
        return -self.steepness * self.derivative(t, lam) * self.value(t, lam)


class Scad(Concave):
    """SCAD (Fan and Li 2001), with its knot at k = lam / steepness.

    ρ′(t) is 1 up to k, and falls linearly to 0 at A·k.
    """

    A = 3.7

    def value(self, t: Floats, lam: float) -> Floats:
        knot = lam / self.steepness
        t = np.minimum(t, self.A * knot)
        return t - np.maximum(t - knot, 0) ** 2 / (2 * (self.A - 1) * knot)

    def derivative(self, t: Floats, lam: float) -> Floats:
        return np.clip((self.A - t * self.steepness / lam) / (self.A - 1), 0, 1)

    def second_derivative(self, t: Floats, lam: float) -> Floats:
        first = self.derivative(t, lam)
        return ((first > 0) & (first < 1)) * self.steepness / (lam * (1 - self.A))

    def size(self, t: Floats) -> Floats:
        return t

    def reach(self, t: Floats, lam: float) -> float:
        return super().reach(t, lam) / lam


@dataclass(frozen=True)
class Shape:
    """What a value of ``penalty=`` stands for.

    Attributes
    ----------
    adaptive
        Whether each weight is divided by the pilot's difference.
    l1_ratio
        The share of t in a mix of t and t²; None leaves it to the option.
    concave
        A concave ρ to use in place of that mix.
    degree
        The power of the response's unit in which the penalty is measured.
    """

    adaptive: bool = False
    l1_ratio: float | None = 1.0
    concave: type[Concave] | None = None
    degree: int = 1


SHAPES = {
    "adaptive_l1": Shape(adaptive=True, degree=0),
    "l1": Shape(),
    "l0": Shape(concave=Logistic, degree=0),
    "adaptive_l0": Shape(adaptive=True, concave=Logistic, degree=-1),
    "scad": Shape(concave=Scad),
    "l2": Shape(l1_ratio=0.0, degree=2),
    "elastic": Shape(l1_ratio=None),
}
