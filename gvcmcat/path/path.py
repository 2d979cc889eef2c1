"""Fits at given values of lam, by whichever means the penalty and method call for."""

from collections.abc import Iterable, Sequence

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.parallel import with_bar
from gvcmcat.path.concave import best_of_starts, concave_path
from gvcmcat.path.solver import PathSolver
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.lqa import Lqa, fit_lqa

_LQA_TOL, _LQA_MAXITER = 1e-5, 1000


def fit_at(solver: PathSolver, lam: float, near: Iterable[Fit] = ()) -> Fit:
    """The fit at `lam`, started from the fits `near` it."""
    if lam == 0:
        return solver.problem.full
    if solver.problem.options.method == "lqa":
        return _lqa_fit(solver.problem, lam)
    return exact_fit(solver, lam, near)


def exact_fit(solver: PathSolver, lam: float, near: Iterable[Fit] = ()) -> Fit:
    """`fit_at` for a positive lam, by the exact solver whatever the method."""
    starts = [fit.beta for fit in near if fit.lam > 0]
    if solver.problem.penalty.concave_terms:
        return best_of_starts(solver, lam, starts)
    return solver.run(lam, starts[0] if starts else solver.problem.fused_fit.beta)


def fit_path(
    problem: Problem, lams: Sequence[float], progress: bool | None = False
) -> list[Fit]:
    """The fits at `lams`, which fall. `progress` is the option of that name."""
    solver = PathSolver(problem)

    if len(lams) == 1:
        return [fit_at(solver, lams[0])]
    if problem.options.method == "lqa":
        return [
            fit_at(solver, lam) for lam in with_bar(lams, len(lams), progress, "Path")
        ]
    positive = [lam for lam in lams if lam > 0]
    if problem.penalty.concave_terms:
        fits = concave_path(solver, positive, progress)
    else:
        counted = with_bar(positive, len(positive), progress, "Path")
        fits = solver.sweep(counted, problem.fused_fit.beta)
    return fits + [problem.full for lam in lams if lam == 0]


def _lqa_fit(problem: Problem, lam: float) -> Fit:
    """The 2015 paper's iteration; from the pilot if its own start fails."""
    options = problem.options
    maxiter = options.maxiter or _LQA_MAXITER
    lqa = Lqa(options.c, options.step, options.tol or _LQA_TOL, maxiter)
    for start in (None, problem.pilot.point.beta):
        found = fit_lqa(problem.loss, problem.penalty, lam, lqa, start)
        deviance = 2 * problem.point(found.beta).value
        if found.converged and np.isfinite(deviance):
            break
    labels = _near_ties(problem, found.beta)
    return Fit(lam, found.beta, deviance, found.converged, labels, found.df)


def _near_ties(problem: Problem, beta: Floats) -> Ints:
    """The clusters, where a difference of about √c stands for zero."""
    penalty, within = problem.penalty, problem.options.near
    graph, zeros = penalty.graph, np.zeros(len(beta), bool)
    if penalty.zeros is not None:
        zeros |= penalty.zeros
    for group in penalty.groups:
        zeros[group.columns] |= group.norm(beta) <= within
    near = np.abs(graph.differences(beta)) * graph.unit <= within
    return graph.partition(near, zeros)
