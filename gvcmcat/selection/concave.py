"""Starts for the L0 and SCAD penalties, whose objectives have many local minima."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.selection.descent import Descent
from gvcmcat.selection.problem import Fit, Problem
from gvcmcat.solvers.irls import Irls

#: A path gets a fresh, graduated start at one lam in this many.
_SEED_EVERY = 10
#: The factor between the steepness of one graduation and the next.
_GRADUATION = 2.0


def best_of_starts(descent: Descent, lam: float, starts: Sequence[Floats]) -> Fit:
    """The best fit from `starts`, the fused fit, the pilot and a graduated start."""
    problem = descent.problem
    own = [problem.null.beta, _pilot(problem), _graduated(descent, lam)]
    return _best(problem, [descent.run(lam, start) for start in (*starts, *own)])


def concave_path(descent: Descent, lams: Sequence[float]) -> list[Fit]:
    """Sweep down from the fused fit and up from the pilot, and keep the better."""
    problem, count = descent.problem, len(lams)
    fits, start = [], problem.null.beta
    for position, lam in enumerate(lams):
        rivals = [descent.run(lam, start)]
        if position % _SEED_EVERY == _SEED_EVERY // 2 or count <= _SEED_EVERY:
            rivals.append(descent.run(lam, _graduated(descent, lam)))
        fits.append(_best(problem, rivals))
        start = fits[-1].beta
    start = _pilot(problem)
    for position in reversed(range(count)):
        known = fits[position]
        fits[position] = _best(problem, [known, descent.run(known.lam, start)])
        start = fits[position].beta
    for position in range(1, count):
        known, above = fits[position], fits[position - 1]
        if problem.objective(replace(above, lam=known.lam)) < problem.objective(known):
            fits[position] = _best(problem, [known, descent.run(known.lam, above.beta)])
    return fits


def _graduated(descent: Descent, lam: float) -> Floats:
    """A start found by bending the penalty, in steps, from nearly straight."""
    problem = descent.problem
    penalty, start = problem.penalty, _pilot(problem)
    t = np.abs(penalty.graph.differences(start))
    bend = max(curve.rho.reach(t[curve.edges], lam) for curve in penalty.curves)
    steps = int(np.clip(np.ceil(np.log(max(bend, 1)) / np.log(_GRADUATION)), 1, 8))
    point = descent.point(start)
    loose = replace(problem.stopping, tolerance=1e6 * problem.stopping.tolerance)
    for factor in np.geomspace(max(bend, _GRADUATION), 1, steps + 1)[:-1]:
        point = Irls(problem.loss, penalty.flattened(factor), loose).minimise(
            point, lam
        )[0]
    return point.beta


def _best(problem: Problem, fits: list[Fit]) -> Fit:
    """The first fit whose objective is as low as any."""
    values = np.array([problem.objective(fit) for fit in fits])
    slack = problem.stopping.tolerance + 1e-13 * abs(values.min())
    return fits[int(np.argmax(values <= values.min() + slack))]


def _pilot(problem: Problem) -> Floats:
    """The pilot with every forced tie and order restored."""
    start = problem.penalty.feasible(problem.pilot.point.beta)
    moved = start is not problem.pilot.point.beta
    invalid = moved and not np.isfinite(problem.point(start).value)
    return problem.null.beta if invalid else start
