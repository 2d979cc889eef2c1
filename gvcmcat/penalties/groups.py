"""Group lasso penalties (Yuan and Lin 2006), which drop a term all at once."""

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
        projection = self.metric() - unit[:, None] * unit
        return self.weight * unit, self.weight / norm * projection

    def check_kkt(self, gradient: Floats, lam: float) -> tuple[float, Floats]:
        """The KKT violation ‖g‖ − lam·weight at zero, and the direction −g / ‖g‖.

        g is the group's part of `gradient`. Zero is optimal unless the violation is
        positive.
        """
        g = gradient[self.columns]
        dual_norm = float(g @ g) ** 0.5
        return dual_norm - lam * self.weight, -g / (dual_norm or 1.0)


@dataclass(frozen=True, eq=False)
class SparseGroup(Group):
    """The sparse group lasso (Simon, Friedman, Hastie and Tibshirani 2013).

    The norm is weight·√Σ s(θ − θ̄)² over all levels, θ̄ being the mean under the
    `shares` s. Each level also has an edge to the zero node, of L1 weight lam·`lone`.
    The edges belong to the graph; the KKT check at zero needs their weights too.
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
        # Soft thresholding by the L1 weights. What is left must sum to zero, and is
        # least in the dual norm when clipped to one multiple of s.
        s, g = self.shares, gradient[self.columns]
        g = g - s * g.sum() / s.sum()
        low, high = (g - lam * self.lone) / s, (g + lam * self.lone) / s
        if low.max() <= 0 <= high.min():
            return -lam * self.weight, np.zeros(len(s))
        level = _balancing_level(low, high, s)
        left = np.clip(level, low, high)
        dual_norm = float(s @ left**2) ** 0.5
        return dual_norm - lam * self.weight, (level - left) / (dual_norm or 1.0)


def _balancing_level(low: Floats, high: Floats, shares: Floats) -> float:
    """The zero m of the piecewise linear function Σ shares·clip(m, low, high)."""
    knots = np.concatenate([low, high])
    order = np.argsort(knots, kind="stable")
    slopes = np.concatenate([shares, -shares])[order].cumsum()[:-1].clip(0)
    rises = np.append(0.0, slopes * np.diff(knots[order]))
    return float(np.interp(-shares @ low, rises.cumsum(), knots[order]))
