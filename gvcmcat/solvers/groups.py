"""An active-set Newton method for the group lasso (Roth and Fischer 2008).

It minimises q(β) + Σ w_e |d_e| + λ Σ w_g ‖β_g‖. A group norm is smooth except at zero.
Groups at zero are held there, the others join q through their second-order expansion,
and `ActiveSet` solves the fused lasso that results. A group enters when it violates its
KKT condition ‖∇_g q‖ ≤ λw_g, and leaves when a Newton step carries it through zero.
"""

from collections.abc import Iterator

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.loss import QuadraticModel
from gvcmcat.penalties.groups import Group
from gvcmcat.penalties.l1 import L1Penalty
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.solvers.active_set import ActiveSet

_STEPS = 200
_HALVINGS = 40


class GroupNewton:
    """The solver for one quadratic `model`, at one lam and with the edges `l1`."""

    def __init__(
        self,
        active: ActiveSet,
        model: QuadraticModel,
        penalty: Penalty,
        lam: float,
        l1: L1Penalty,
    ) -> None:
        self._active, self._model, self._penalty = active, model, penalty
        self._lam, self._l1 = lam, l1

    def minimise(self, beta: Floats, tolerance: float) -> tuple[Floats, bool]:
        """The optimum from `beta`, and whether it was reached."""
        beta = self._enter(beta, tolerance)
        for _ in range(_STEPS):
            target, decrement = self._newton(beta)
            crossing = self._crossing_zero(beta, target)
            if decrement <= tolerance:
                settled = self._without(target, crossing)
                beta = self._enter(settled, tolerance)
                if beta is settled:
                    return beta, self._active.converged
                continue
            value = self._value(beta)
            bound = value + 1e-3 * tolerance + 1e-14 * abs(value)
            trials = self._trials(beta, target, crossing)
            better = next((t for t in trials if self._value(t) < bound), None)
            if better is None:
                break
            beta = better
            if not self._active.converged:
                break
        return beta, False

    def _newton(self, beta: Floats) -> tuple[Floats, float]:
        """The optimum with each norm expanded at `beta`, and the step's size."""
        gradient, blocks = self._model.moved(beta).gradient, []
        for group in self._nonzero(beta):
            first, second = group.derivatives(beta)
            gradient[group.columns] += self._lam * first
            blocks.append((group.columns, self._lam * second))
        gram = self._model.gram.plus_blocks(blocks)
        zeros = self._penalty.dropped(beta)
        target = self._active.minimise(gram, gradient, beta, self._l1, zeros)
        step = target - beta
        return target, float(step @ gram.dot(step))

    def _trials(
        self, beta: Floats, target: Floats, crossing: list[tuple[float, Group]]
    ) -> Iterator[Floats]:
        """The points of the line search, the longest step first."""
        if crossing:
            yield self._without(target, crossing)
            dropped = self._without(beta, crossing)
            onward = self._newton(dropped)[0]
            yield self._without(onward, self._crossing_zero(dropped, onward))
            first = min(crossing, key=lambda pair: pair[0])
            yield self._without(beta + first[0] * (target - beta), [first])
        yield target
        for halving in range(1, _HALVINGS):
            yield beta + 0.5**halving * (target - beta)

    def _crossing_zero(self, beta: Floats, target: Floats) -> list[tuple[float, Group]]:
        """The groups that the step carries past zero, and at what part of it."""
        crossing = []
        for group in self._nonzero(beta):
            radial = group.radial(beta)
            now, then = radial @ beta[group.columns], radial @ target[group.columns]
            if then <= 0:
                crossing.append((float(now / (now - then)), group))
        return crossing

    def _enter(self, beta: Floats, tolerance: float) -> Floats:
        """Move each group that violates its KKT condition; `beta` itself if none."""
        point, held = self._model.moved(beta), self._penalty.zeros
        for group in self._penalty.groups:
            columns = group.columns
            if beta[columns].any() or (held is not None and held[columns].all()):
                continue
            violation, direction = group.check_kkt(point.gradient, self._lam)
            if violation <= 1e-9 * self._lam * group.weight:
                continue
            step = np.zeros(len(beta))
            step[columns] = direction
            curvature = float(step @ point.gram.dot(step))
            if curvature > 0 and violation * violation > 1e-3 * tolerance * curvature:
                point = point.moved(point.beta + violation / curvature * step)
        return point.beta

    def _value(self, beta: Floats) -> float:
        penalty = self._penalty
        edges = self._l1.value(penalty.graph.extend(beta))
        norms = sum(group.weight * group.norm(beta) for group in penalty.groups)
        return self._model.moved(beta).value + edges + self._lam * norms

    def _nonzero(self, beta: Floats) -> list[Group]:
        return [group for group in self._penalty.groups if group.norm(beta) > 0]

    @staticmethod
    def _without(beta: Floats, crossing: list[tuple[float, Group]]) -> Floats:
        beta = beta.copy() if crossing else beta
        for _, group in crossing:
            beta[group.columns] = 0.0
        return beta
