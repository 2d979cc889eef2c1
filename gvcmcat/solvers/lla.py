"""Local linear approximation (Zou and Li 2008) of a concave penalty.

Step k solves the weighted fused lasso

    min q(β) + λ Σ w_e ρ′(|d_e^k|) |d_e|,

where q is the quadratic model of the loss and d = Dβ are the edges' differences. As ρ
lies below its tangents, no step raises the objective, and ties are exact. The steps
converge only linearly, so Newton steps on the active set come between them. A convex
penalty needs one step.
"""

from dataclasses import replace

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.gram import Gram
from gvcmcat.design.loss import QuadraticModel
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.solvers.active_set import ActiveSet
from gvcmcat.solvers.groups import GroupNewton

_LLA_STEPS = 1000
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

        With ``split=False`` the KKT check is skipped, so no cluster splits.
        """
        model = self._with_ridge(point, lam)
        if not self.penalty.concave_terms:
            return self._convex(model, lam, split)
        checking = False
        for _ in range(_LLA_STEPS):
            beta = self._convex(model, lam, checking)
            step = beta - model.beta
            settled = step @ model.gram.dot(step) <= self._tolerance
            if (settled and (checking or not split)) or not self.converged:
                return beta
            checking, model = bool(settled), model.moved(beta)
            if not settled and not self.penalty.groups:
                model = self._newton_steps(model, lam)
        self.converged = False
        return model.beta

    def lla_step(self, point: QuadraticModel, lam: float) -> Floats:
        """One LLA step. Its direction is always one of descent."""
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
        l1 = penalty.linearised(model.beta, lam)
        if penalty.groups:
            newton = GroupNewton(active, model, penalty, lam, l1)
            beta, self.converged = newton.minimise(model.beta, self._tolerance)
            return beta
        beta = active.minimise(
            model.gram, model.gradient, model.beta, l1, penalty.zeros, split
        )
        self.converged = active.converged
        return beta

    def _newton_steps(self, model: QuadraticModel, lam: float) -> QuadraticModel:
        """Newton steps on the active set, while they keep its signs and descend."""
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
            first, second = penalty.linear * lam, np.zeros(len(d))
            for term in penalty.concave_terms:
                t = np.abs(d[term.edges])
                first[term.edges] = lam * term.weight * term.rho.derivative(t, lam)
                second[term.edges] = (
                    lam * term.weight * term.rho.second_derivative(t, lam)
                )
            hessian = merged.plus(merged.laplacian(head, tail, second[apart]))
            factor = hessian.damped_factor()
            if factor is None:
                break
            penalty_gradient = graph.divergence(sign * first[apart], apart)[
                : graph.size
            ]
            gradient = np.bincount(index, model.gradient + penalty_gradient, count + 1)[
                :count
            ]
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
