"""Fits at given values of lam, by whichever means the penalty and method call for."""

from collections.abc import Iterable, Sequence

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.path.concave import best_of_starts, concave_path
from gvcmcat.path.descent import Descent
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.lqa import Lqa, fit_lqa

_LQA_TOL, _LQA_MAXITER = 1e-5, 1000


class Fitter:
    """Solves a problem at any lam. It is quickest when each call follows the last."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._descent = problem, Descent(problem)

    def at(self, lam: float, near: Iterable[Fit] = ()) -> Fit:
        """The fit at `lam`, started from the fits `near` it."""
        if lam == 0:
            return self.problem.full
        if self.problem.options.method == "lqa":
            return self._approximate(lam)
        return self.exact(lam, near)

    def exact(self, lam: float, near: Iterable[Fit] = ()) -> Fit:
        """`at` for a positive lam, by the exact solver whatever the method."""
        starts = [fit.beta for fit in near if fit.lam > 0]
        if self.problem.penalty.concave_terms:
            return best_of_starts(self._descent, lam, starts)
        return self._descent.run(
            lam, starts[0] if starts else self.problem.fused_fit.beta
        )

    def path(self, lams: Sequence[float]) -> list[Fit]:
        """The fits at `lams`, which fall."""
        problem = self.problem
        if problem.options.method == "lqa" or len(lams) == 1:
            return [self.at(lam) for lam in lams]
        positive = [lam for lam in lams if lam > 0]
        if problem.penalty.concave_terms:
            fits = concave_path(self._descent, positive)
        else:
            fits = self._descent.sweep(positive, problem.fused_fit.beta)
        return fits + [problem.full for lam in lams if lam == 0]

    def _approximate(self, lam: float) -> Fit:
        """The 2015 paper's iteration; from the pilot if its own start fails."""
        problem, options = self.problem, self.problem.options
        maxiter = options.maxiter or _LQA_MAXITER
        lqa = Lqa(options.c, options.step, options.tol or _LQA_TOL, maxiter)
        for start in (None, problem.pilot.point.beta):
            found = fit_lqa(problem.loss, problem.penalty, lam, lqa, start)
            deviance = 2 * problem.point(found.beta).value
            if found.converged and np.isfinite(deviance):
                break
        labels = self._near_ties(found.beta)
        return Fit(lam, found.beta, deviance, found.converged, labels, found.df)

    def _near_ties(self, beta: Floats) -> Ints:
        """The clusters, where a difference of about √c stands for zero."""
        penalty, within = self.problem.penalty, self.problem.options.near
        graph, zeros = penalty.graph, np.zeros(len(beta), bool)
        if penalty.zeros is not None:
            zeros |= penalty.zeros
        for group in penalty.groups:
            zeros[group.columns] |= group.norm(beta) <= within
        near = np.abs(graph.differences(beta)) * graph.unit <= within
        return graph.partition(near, zeros)
