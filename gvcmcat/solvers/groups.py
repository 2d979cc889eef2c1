"""Minimise a quadratic plus edges plus group norms.

A group norm is smooth except at zero. Groups at zero are held there, the others
join the quadratic through their Taylor expansion, and the active set solves what
results. A group enters when a norm test says that zero is not optimal, and leaves
when a Newton step carries it through zero.
"""

from collections.abc import Iterator

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.loss import QuadraticModel
from gvcmcat.penalties.edges import Costs
from gvcmcat.penalties.groups import Group
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.solvers.active_set import ActiveSet

_STEPS = 200
_HALVINGS = 40


class GroupNewton:
    """The solver for one quadratic `model`, at one lam and one set of edge costs."""

    def __init__(
        self,
        active: ActiveSet,
        model: QuadraticModel,
        penalty: Penalty,
        lam: float,
        costs: Costs,
    ) -> None:
        self._active, self._model, self._penalty = active, model, penalty
        self._lam, self._costs = lam, costs

    def minimise(self, beta: Floats, tolerance: float) -> tuple[Floats, bool]:
        """The optimum from `beta`, and whether it was reached."""
        beta = self._enter(beta, tolerance)
        for _ in range(_STEPS):
            target, decrement = self._newton(beta)
            turned = self._turned(beta, target)
            if decrement <= tolerance:
                settled = self._without(target, turned)
                beta = self._enter(settled, tolerance)
                if beta is settled:
                    return beta, self._active.converged
                continue
            value = self._value(beta)
            ceiling = value + 1e-3 * tolerance + 1e-14 * abs(value)
            trials = self._trials(beta, target, turned)
            better = next((t for t in trials if self._value(t) < ceiling), None)
            if better is None:
                break
            beta = better
            if not self._active.converged:
                break
        return beta, False

    def _newton(self, beta: Floats) -> tuple[Floats, float]:
        """The optimum with each norm expanded at `beta`, and the step's size."""
        gradient, blocks = self._model.moved(beta).gradient, []
        for group in self._with_rows(beta):
            slope, bend = group.derivatives(beta)
            gradient[group.columns] += self._lam * slope
            blocks.append((group.columns, self._lam * bend))
        gram = self._model.gram.plus_blocks(blocks)
        zeros = self._penalty.dropped(beta)
        target = self._active.minimise(gram, gradient, beta, self._costs, zeros)
        step = target - beta
        return target, float(step @ gram.dot(step))

    def _trials(
        self, beta: Floats, target: Floats, turned: list[tuple[float, Group]]
    ) -> Iterator[Floats]:
        """Points to try in place of `beta`, the boldest first."""
        if turned:
            yield self._without(target, turned)
            dropped = self._without(beta, turned)
            onward = self._newton(dropped)[0]
            yield self._without(onward, self._turned(dropped, onward))
            first = min(turned, key=lambda pair: pair[0])
            yield self._without(beta + first[0] * (target - beta), [first])
        yield target
        for halving in range(1, _HALVINGS):
            yield beta + 0.5**halving * (target - beta)

    def _turned(self, beta: Floats, target: Floats) -> list[tuple[float, Group]]:
        """The groups that the step carries past zero, and at what part of it."""
        turned = []
        for group in self._with_rows(beta):
            radial = group.radial(beta)
            now, then = radial @ beta[group.columns], radial @ target[group.columns]
            if then <= 0:
                turned.append((float(now / (now - then)), group))
        return turned

    def _enter(self, beta: Floats, tolerance: float) -> Floats:
        """Move out of zero each group that gains by it; `beta` itself if none."""
        point, held = self._model.moved(beta), self._penalty.zeros
        for group in self._penalty.groups:
            columns = group.columns
            if beta[columns].any() or (held is not None and held[columns].all()):
                continue
            gain, direction = group.check_kkt(point.gradient, self._lam)
            if gain <= 1e-9 * self._lam * group.weight:
                continue
            step = np.zeros(len(beta))
            step[columns] = direction
            curvature = float(step @ point.gram.dot(step))
            if curvature > 0 and gain * gain > 1e-3 * tolerance * curvature:
                point = point.moved(point.beta + gain / curvature * step)
        return point.beta

    def _value(self, beta: Floats) -> float:
        penalty, costs = self._penalty, self._costs
        d = penalty.graph.differences(beta)
        edges = costs.rise[d > 0] @ d[d > 0] - costs.fall[d < 0] @ d[d < 0]
        norms = sum(group.weight * group.norm(beta) for group in penalty.groups)
        return self._model.moved(beta).value + float(edges) + self._lam * norms

    def _with_rows(self, beta: Floats) -> list[Group]:
        return [group for group in self._penalty.groups if group.norm(beta) > 0]

    @staticmethod
    def _without(beta: Floats, turned: list[tuple[float, Group]]) -> Floats:
        beta = beta.copy() if turned else beta
        for _, group in turned:
            beta[group.columns] = 0.0
        return beta
