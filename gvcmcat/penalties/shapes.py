"""The shapes ρ that a penalty gives to the size t of a difference."""

from dataclasses import dataclass, replace

import numpy as np

from gvcmcat._typing import Floats


@dataclass(frozen=True, eq=False)
class Concave:
    """A concave ρ, for several edges at once.

    `steepness` is per edge. Lowering it straightens ρ towards a line.
    """

    steepness: Floats

    def value(self, t: Floats, lam: float) -> Floats:
        raise NotImplementedError

    def slope(self, t: Floats, lam: float) -> Floats:
        raise NotImplementedError

    def bend(self, t: Floats, lam: float) -> Floats:
        """The second derivative."""
        raise NotImplementedError

    def size(self, t: Floats) -> Floats:
        """A measure of t that does not depend on lam, for the fraction s/s_max."""
        return self.value(t, 1.0)

    def reach(self, t: Floats, lam: float) -> float:
        """How many times less steep ρ must be to stay nearly straight up to `t`."""
        return float((self.steepness * t).max(initial=0.0))

    def flattened(self, factor: float) -> "Concave":
        return replace(self, steepness=self.steepness / factor)


class Logistic(Concave):
    """2 / (1 + exp(−γt)) − 1, which is tanh(γt / 2), with γ as the steepness."""

    def value(self, t: Floats, lam: float) -> Floats:
        return np.tanh(0.5 * self.steepness * t)

    def slope(self, t: Floats, lam: float) -> Floats:
        tail = np.exp(-self.steepness * t)
        return 2 * self.steepness * tail / (1 + tail) ** 2

    def bend(self, t: Floats, lam: float) -> Floats:
        return -self.steepness * self.slope(t, lam) * self.value(t, lam)


class Scad(Concave):
    """Fan and Li (2001): linear up to lam / steepness, flat from A times that."""

    A = 3.7

    def value(self, t: Floats, lam: float) -> Floats:
        knot = lam / self.steepness
        t = np.minimum(t, self.A * knot)
        return t - np.maximum(t - knot, 0) ** 2 / (2 * (self.A - 1) * knot)

    def slope(self, t: Floats, lam: float) -> Floats:
        return np.clip((self.A - t * self.steepness / lam) / (self.A - 1), 0, 1)

    def bend(self, t: Floats, lam: float) -> Floats:
        slope = self.slope(t, lam)
        return ((slope > 0) & (slope < 1)) * self.steepness / (lam * (1 - self.A))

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
