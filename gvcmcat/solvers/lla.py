"""Minimise a quadratic model of the loss plus any penalty.

A concave ρ lies below its tangent, so a sequence of L1 problems, each priced by the
tangents at the last answer, never raises the objective and keeps ties exact. That
sequence converges slowly, so Newton steps on the current partition hurry it along.
"""

from dataclasses import replace

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.gram import Gram
from gvcmcat.design.loss import QuadraticModel
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.solvers.active_set import ActiveSet
from gvcmcat.solvers.groups import GroupNewton

_REWEIGHTINGS = 1000
_NEWTON_STEPS = 8


class LlaSolver:
    """The solver for one penalty.

    Parameters
    ----------
    tolerance
        A step δ with δ'Gδ below this counts as none.
    """

    def __init__(self, penalty: Penalty, tolerance: float) -> None:
        self.penalty, self._tolerance = penalty, tolerance
        self._active = ActiveSet(penalty.graph, 1e-3 * tolerance)
        self._laplacian: Gram | None = None
        #: Whether the last call ended at an optimum.
        self.converged = True

    def renew(self) -> None:
        """Begin a new fit, with a fresh allowance of work."""
        self._active.renew()

    def minimise(self, point: QuadraticModel, lam: float, split: bool = True) -> Floats:
        """A minimum of the model at `point` plus the penalty; local if concave.

        With ``split=False`` clusters need not be tested for splits.
        """
        model = self._with_ridge(point, lam)
        if not self.penalty.concave_terms:
            return self._convex(model, lam, split)
        cutting = False
        for _ in range(_REWEIGHTINGS):
            beta = self._convex(model, lam, cutting)
            step = beta - model.beta
            still = step @ model.gram.dot(step) <= self._tolerance
            if (still and (cutting or not split)) or not self.converged:
                return beta
            cutting, model = bool(still), model.moved(beta)
            if not still and not self.penalty.groups:
                model = self._hurry(model, lam)
        self.converged = False
        return model.beta

    def lla_step(self, point: QuadraticModel, lam: float) -> Floats:
        """One L1 problem alone: the way to its answer is sure to lead downhill."""
        return self._convex(self._with_ridge(point, lam), lam, True)

    def _with_ridge(self, point: QuadraticModel, lam: float) -> QuadraticModel:
        """The model with the penalty's quadratic part added."""
        ridge = self.penalty.ridge
        if ridge is None:
            return point
        if self._laplacian is None:
            self._laplacian = ridge.hessian(point.gram)
        gradient = point.gradient + lam * ridge.gradient(point.beta)
        gram = point.gram.plus(self._laplacian, lam)
        return replace(point, gradient=gradient, gram=gram)

    def _convex(self, model: QuadraticModel, lam: float, split: bool) -> Floats:
        penalty, active = self.penalty, self._active
        costs = penalty.costs(model.beta, lam)
        if penalty.groups:
            newton = GroupNewton(active, model, penalty, lam, costs)
            beta, self.converged = newton.minimise(model.beta, self._tolerance)
            return beta
        beta = active.minimise(
            model.gram, model.gradient, model.beta, costs, penalty.zeros, split
        )
        self.converged = active.converged
        return beta

    def _hurry(self, model: QuadraticModel, lam: float) -> QuadraticModel:
        """Newton steps on the current partition, while they keep signs and gain."""
        penalty, graph = self.penalty, self.penalty.graph
        index, count = graph.number(self._active.labels)
        merged = model.gram.merge(index, count)
        d = graph.differences(model.beta)
        apart = np.flatnonzero(d)
        sign = np.sign(d[apart])
        cluster = graph.with_zero_nodes(index, count)
        head, tail = cluster[graph.head[apart]], cluster[graph.tail[apart]]
        value = self._value(model, lam)
        for _ in range(_NEWTON_STEPS):
            slope, bend = penalty.linear * lam, np.zeros(len(d))
            for term in penalty.concave_terms:
                t = np.abs(d[term.edges])
                slope[term.edges] = lam * term.weight * term.rho.slope(t, lam)
                bend[term.edges] = lam * term.weight * term.rho.bend(t, lam)
            hessian = merged.plus(merged.laplacian(head, tail, bend[apart]))
            factor = hessian.damped_factor()
            if factor is None:
                break
            pull = graph.divergence(sign * slope[apart], apart)[: graph.size]
            gradient = np.bincount(index, model.gradient + pull, count + 1)[:count]
            step = factor.solve(gradient)
            trial = model.moved(model.beta - np.append(step, 0.0)[index])
            d = graph.differences(trial.beta)
            if (sign * d[apart] <= 0).any():
                break
            before, value = value, self._value(trial, lam)
            if value > before + 1e-3 * self._tolerance + 1e-14 * abs(before):
                break
            model = trial
            # Convergence is quadratic, so the next step would be below tolerance.
            if gradient @ step <= 1e5 * self._tolerance:
                break
        return model

    def _value(self, model: QuadraticModel, lam: float) -> float:
        """The objective; `model` already holds the quadratic part."""
        penalty = self.penalty
        if penalty.ridge is not None:
            penalty = replace(penalty, ridge=None)
        return model.value + penalty.value(model.beta, lam)
