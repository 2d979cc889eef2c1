"""Norms of whole blocks of coefficients, which drop a term all at once."""

from dataclasses import dataclass

import numpy as np

from gvcmcat._typing import Floats


@dataclass(frozen=True, eq=False)
class Group:
    """weight·‖θ‖₂ of the coefficients in `columns`."""

    columns: slice
    weight: float

    def metric(self) -> Floats:
        """The Q for which the squared norm is θ'Qθ."""
        return np.eye(self.columns.stop - self.columns.start)

    def norm(self, beta: Floats) -> float:
        theta = beta[self.columns]
        return float(theta @ theta) ** 0.5

    def radial(self, beta: Floats) -> Floats:
        """Qθ, the direction in which the norm grows fastest."""
        return beta[self.columns]

    def derivatives(self, beta: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian of the weighted norm, where it is not zero."""
        norm = self.norm(beta)
        unit = self.radial(beta) / norm
        bend = self.metric() - unit[:, None] * unit
        return self.weight * unit, self.weight / norm * bend

    def check_kkt(self, gradient: Floats, lam: float) -> tuple[float, Floats]:
        """The steepest way out of zero: its rate of gain, and its unit direction.

        The gain is net of the penalty, so zero is optimal unless it is positive.
        """
        pull = gradient[self.columns]
        strength = float(pull @ pull) ** 0.5
        return strength - lam * self.weight, -pull / (strength or 1.0)


@dataclass(frozen=True, eq=False)
class SparseGroup(Group):
    """weight·√Σ s(θ − θ̄)² over all levels, θ̄ being the mean under the `shares` s.

    Each level also has an edge to the zero node, at the price lam·`lone`. The edges
    belong to the graph; the group needs their prices to tell when to leave zero.
    """

    shares: Floats
    lone: Floats

    def metric(self) -> Floats:
        s = self.shares
        return np.diag(s) - np.outer(s, s) / s.sum()

    def norm(self, beta: Floats) -> float:
        theta = beta[self.columns] - beta[self.columns.start]
        centred = theta - self.shares @ theta / self.shares.sum()
        return float(self.shares @ centred**2) ** 0.5

    def radial(self, beta: Floats) -> Floats:
        return self.metric() @ beta[self.columns]

    def check_kkt(self, gradient: Floats, lam: float) -> tuple[float, Floats]:
        # Each edge absorbs up to its price of the gradient. What is left must sum
        # to zero, and is least in the dual norm when clipped to one multiple of s.
        s, pull = self.shares, gradient[self.columns]
        pull = pull - s * pull.sum() / s.sum()
        low, high = (pull - lam * self.lone) / s, (pull + lam * self.lone) / s
        if low.max() <= 0 <= high.min():
            return -lam * self.weight, np.zeros(len(s))
        level = _balancing_level(low, high, s)
        left = np.clip(level, low, high)
        strength = float(s @ left**2) ** 0.5
        return strength - lam * self.weight, (level - left) / (strength or 1.0)


def _balancing_level(low: Floats, high: Floats, shares: Floats) -> float:
    """The m at which Σ shares·clip(m, low, high), a rising broken line, is zero."""
    corners = np.concatenate([low, high])
    order = np.argsort(corners, kind="stable")
    slopes = np.concatenate([shares, -shares])[order].cumsum()[:-1].clip(0)
    rises = np.append(0.0, slopes * np.diff(corners[order]))
    return float(np.interp(-shares @ low, rises.cumsum(), corners[order]))
