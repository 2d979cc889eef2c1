"""The exact solver on one problem, keeping what it can from one call to the next."""

from collections.abc import Iterable

from gvcmcat._typing import Floats
from gvcmcat.design.loss import QuadraticModel
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.prox_newton import ProximalNewton


class PathSolver:
    """Goes downhill from a start to an optimum, which is local if ρ is concave."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._newton = ProximalNewton(
            problem.loss, problem.penalty, problem.penalised_stopping
        )
        self._last: QuadraticModel | None = None

    def run(self, lam: float, start: Floats) -> Fit:
        """The optimum that is reached from the feasible `start`."""
        point, converged = self._newton.minimise(self.point(start), lam)
        if self.problem.dataset.family.quadratic:
            point = self.point(point.beta)  # a distant start costs the value its digits
        self._last = point
        return Fit(lam, point.beta, max(2 * point.value, 0.0), converged)

    def sweep(self, lams: Iterable[float], start: Floats) -> list[Fit]:
        """The optima at `lams`, each started from the one before."""
        fits = []
        for lam in lams:
            fits.append(self.run(lam, start))
            start = fits[-1].beta
        return fits

    def point(self, beta: Floats) -> QuadraticModel:
        """The loss at `beta`, without a pass over the rows if that can be spared."""
        last = self._last
        if last is None or self.problem.dataset.family.quadratic:
            return self.problem.point(beta)
        return last if last.beta is beta else self.problem.point(beta, last)
