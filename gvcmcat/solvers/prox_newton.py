"""The proximal Newton method (Lee, Sun and Saunders 2014), or penalised IRLS.

With the gradient g and G = X'WX at β, each step solves

    min_δ g'δ + ½ δ'Gδ + penalty(β + δ),

and is halved until the objective falls. The squared Newton decrement δ'Gδ decides
when to stop. G costs more than g, so it is reused, with BFGS updates, while it changes
little. Along a path the solver learns how little that is, and then asks for the next G
in the same pass over the rows as g, before the old one has cost any extra steps.
"""

from dataclasses import dataclass

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.loss import Loss, QuadraticModel
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.solvers.lla import LlaSolver

_HALVINGS = 60
#: Steps to put up with that are inexact, or hemmed in by the link's range.
_TROUBLES = 10
#: X'WX is reused until some linear predictor may have moved this far...
_STALE_REACH = 0.5
#: ...or a step's squared size is more than this share of the one before.
_SLOW = 1e-3
#: How many times more slowly than just now the steps may shrink next.
_CAUTION = 30.0


@dataclass(frozen=True)
class Stopping:
    """When to stop: after `maxiter` steps, or once δ'X'WXδ ≤ `tolerance` is left."""

    tolerance: float
    maxiter: int

    def at_least(self, tolerance: float) -> "Stopping":
        return Stopping(max(self.tolerance, tolerance), self.maxiter)


class ProximalNewton:
    """Minimises the loss plus one penalty, at any lam."""

    def __init__(self, loss: Loss, penalty: Penalty, stopping: Stopping) -> None:
        self._loss, self._penalty, self._stopping = loss, penalty, stopping
        self._inner = LlaSolver(penalty, stopping.tolerance)
        rows, size = loss.design.rows, loss.design.size
        self._fresh_always = rows * size < 20_000 or not loss.family.regular
        # A corrected X'WX must be factorised anew, which may cost more than it saves.
        self._correcting = not self._fresh_always and size**3 < 300 * rows
        #: The reach from which X'WX is computed anew after a fit's first step. It is
        #: learnt only under a convex penalty, whose optimum does not depend on it.
        self._useful_reach = np.inf

    def minimise(
        self, start: QuadraticModel, lam: float = 1.0
    ) -> tuple[QuadraticModel, bool]:
        """The optimum from the feasible `start`, and whether it was reached."""
        self._inner.renew()
        try:
            with np.errstate(all="ignore"):
                if not self._loss.family.quadratic:
                    return self._iterate(start, lam)
                end = start.moved(self._inner.minimise(start, lam))
                return end, self._inner.converged
        except FloatingPointError:
            return start, False

    def _iterate(
        self, point: QuadraticModel, lam: float
    ) -> tuple[QuadraticModel, bool]:
        loss, inner = self._loss, self._inner
        tolerance = self._stopping.tolerance
        objective = self._objective(point, lam)
        last, stale, troubles = np.inf, False, 0
        for iteration in range(self._stopping.maxiter):
            if stale or self._is_stale(point):
                point = loss.refreshed(point)
            # Clusters seldom split after the first step, so the test waits for the end.
            beta = inner.minimise(point, lam, split=iteration == 0)
            size = self._decrement(point, beta)
            if iteration > 0 and _next_decrement(size, last) <= tolerance:
                settled, beta = beta, inner.minimise(point.moved(beta), lam)
                size = self._decrement(point, beta)
                if self._decrement(point.moved(settled), beta) > tolerance:
                    last = np.inf  # a split has opened a new direction
            if _next_decrement(size, last) <= tolerance:
                return self._conclude(point, beta)
            fresh = iteration == 0 and self._reach(point, beta) > self._useful_reach
            trial, value, whole = self._line_search(point, beta, lam, objective, fresh)
            troubles += not inner.converged or (not whole and loss.at_edge(point.beta))
            if (trial is None and point.anchor is point.beta) or troubles > _TROUBLES:
                break
            slow = size > _SLOW * last
            if slow:
                self._shorten_reach(point)
            stale, last = slow or not whole, size if whole else np.inf
            if trial is not None:
                correct = self._correcting and trial.anchor is not trial.beta
                point, objective = trial.corrected(point) if correct else trial, value
        return point, False

    def _conclude(
        self, point: QuadraticModel, beta: Floats
    ) -> tuple[QuadraticModel, bool]:
        """Take the last step, unless it is small only for lack of room."""
        if self._loss.at_edge(beta):
            return point, False
        return point.moved(beta), self._inner.converged

    def _line_search(
        self,
        point: QuadraticModel,
        beta: Floats,
        lam: float,
        objective: float,
        fresh: bool,
    ) -> tuple[QuadraticModel | None, float, bool]:
        """A point no worse than `objective`, its value, and whether it is `beta`.

        With `fresh`, the pass over the rows at `beta` also computes X'WX there.
        """
        bound = objective + self._loss.noise + 1e-14 * abs(objective)
        trial = self._loss.at(beta, None if fresh else point)
        value = self._objective(trial, lam)
        if value <= bound:
            return trial, value, True
        if self._penalty.concave_terms:
            beta = self._inner.lla_step(point, lam)
        step = beta - point.beta
        for halving in range(0 if self._penalty.concave_terms else 1, _HALVINGS):
            trial = self._loss.at(point.beta + 0.5**halving * step, point)
            value = self._objective(trial, lam)
            if value < objective:
                return trial, value, False
        return None, objective, False

    def _objective(self, point: QuadraticModel, lam: float) -> float:
        return point.value + self._penalty.value(point.beta, lam)

    def _is_stale(self, point: QuadraticModel) -> bool:
        return self._fresh_always or self._reach(point, point.beta) > _STALE_REACH

    def _reach(self, point: QuadraticModel, beta: Floats) -> float:
        """How far a linear predictor at `beta` may be from that of the point's X'WX."""
        return self._loss.design.reach(beta - point.anchor)

    def _shorten_reach(self, point: QuadraticModel) -> None:
        """Note that the X'WX of `point` was too old to give quick convergence."""
        if point.anchor is not point.beta and not self._penalty.concave_terms:
            reach = 0.5 * self._reach(point, point.beta)
            self._useful_reach = min(self._useful_reach, reach)

    @staticmethod
    def _decrement(point: QuadraticModel, beta: Floats) -> float:
        step = beta - point.beta
        return float(step @ point.gram.dot(step))


def _next_decrement(size: float, last: float) -> float:
    """A cautious guess at the step after one of `size`, which followed `last`."""
    return size * min(1.0, _CAUTION * size / last) if last < np.inf else size
