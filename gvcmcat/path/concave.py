"""Multi-start search for the L0 and SCAD penalties, which have many local minima.

Warm starts alone go badly wrong: from the fused fit, clusters split too late, and
from the pilot they merge too late. Continuation in the steepness of ρ (graduated
non-convexity; Blake and Zisserman 1987) does neither, but costs several fits. So a
path uses it now and then, and restarts each fit from any neighbour that beats it.

Each local search ends by trying to merge clusters. Where ρ is flat nothing draws two
clusters together, although merging them would save the penalty of the edges between
them.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.loss import QuadraticModel
from gvcmcat.parallel import with_bar
from gvcmcat.path.solver import PathSolver
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.lla import LlaSolver

#: A path gets a new start by continuation once lam has fallen by this factor.
_SPACING = 1.6
#: The factor between the steepness of one continuation step and the next.
_STEEPENING = 2.0
_MOST_STEPS = 8
#: Beyond this s/s_max so little is fused that warm starts and merges are enough.
_NEARLY_FULL = 0.97
#: Beyond this many clusters, an inverse costs too much for one merge.
_MOST_CLUSTERS = 300


def best_of_starts(solver: PathSolver, lam: float, starts: Sequence[Floats]) -> Fit:
    """The best fit from `starts`, the fused fit, the pilot and continuation."""
    problem = solver.problem
    starts = [
        *starts,
        problem.fused_fit.beta,
        _pilot(problem),
        _continuation(problem, lam),
    ]
    return _best(problem, lam, [_local_search(solver, lam, start) for start in starts])


def concave_path(
    solver: PathSolver, lams: Sequence[float], progress: bool | None
) -> list[Fit]:
    """The fits at `lams`, which fall."""
    problem, fresh = solver.problem, _fresh_starts(solver, lams, progress)
    fits, above = [], problem.fused_fit
    for lam in with_bar(lams, len(lams), progress, "Path"):
        below = next(fit for fit in fresh if fit.lam <= lam)
        start = _best(problem, lam, [above, below])
        above = start if start.lam == lam else _follow(solver, lam, start)
        fits.append(above)
    _restart_from_neighbours(solver, fits)
    return fits


def _fresh_starts(
    solver: PathSolver, lams: Sequence[float], progress: bool | None
) -> list[Fit]:
    """Fits from fresh starts at a few of `lams`, the last among them.

    The first split decides much of what follows, so the first two get every start.
    """
    problem = solver.problem
    fresh: list[Fit] = []
    for lam in with_bar(lams, len(lams), progress, "Starts"):
        if len(fresh) < 2:
            fresh.append(best_of_starts(solver, lam, []))
            continue
        due = lam * _SPACING <= fresh[-1].lam
        if lam == lams[-1] or (due and problem.fraction(fresh[-1]) < _NEARLY_FULL):
            fresh.append(_local_search(solver, lam, _continuation(problem, lam)))
    return fresh


def _restart_from_neighbours(solver: PathSolver, fits: list[Fit]) -> None:
    """Restart each fit from a neighbour that beats it, until no neighbour does.

    A first fit with everything fused stays, so that a criterion can always choose it.
    """
    problem = solver.problem
    first = int(bool(fits) and not problem.penalty.size(fits[0].beta))
    pending = [(i, i + 1) for i in range(first, len(fits) - 1)]
    while pending:
        position, neighbour = pending.pop()
        known, other = fits[position], fits[neighbour]
        if _best(problem, known.lam, [known, other]) is known:
            continue
        fit = _local_search(solver, known.lam, other.beta)
        if _best(problem, known.lam, [known, fit]) is fit:
            fits[position], around = fit, (position - 1, position + 1)
            pending += [(i, position) for i in around if first <= i < len(fits)]


def _follow(solver: PathSolver, lam: float, known: Fit) -> Fit:
    """A warm-started local search; merges can wait while the same edges are tied."""
    fit, graph = solver.run(lam, known.beta), solver.problem.penalty.graph
    before, after = (graph.differences(each.beta) == 0 for each in (known, fit))
    return fit if (before == after).all() else _merge(solver, fit)


def _local_search(solver: PathSolver, lam: float, start: Floats) -> Fit:
    return _merge(solver, solver.run(lam, start))


def _merge(solver: PathSolver, fit: Fit) -> Fit:
    """`fit` with clusters merged for as long as that lowers the objective."""
    problem, lam = solver.problem, fit.lam
    while fit.converged:
        merged = _best_merge(problem.penalty, solver.point(fit.beta), lam)
        if merged is None:
            break
        other = solver.run(lam, _feasible(problem, merged))
        if _best(problem, lam, [fit, other]) is fit:
            break
        fit = other
    return fit


def _continuation(problem: Problem, lam: float) -> Floats:
    """A start found by making ρ steeper in steps, from nearly linear.

    A start need not be exact, so each step is one LLA step on the pilot's quadratic
    model of the loss, with no pass over the rows.
    """
    penalty, model = problem.penalty, problem.pilot.point.moved(_pilot(problem))
    t = np.abs(penalty.graph.differences(model.beta))
    reach = (term.rho.reach(t[term.edges], lam) for term in penalty.concave_terms)
    flattest = max(_STEEPENING, *reach)
    steps = min(int(np.ceil(np.log(flattest) / np.log(_STEEPENING))), _MOST_STEPS)
    for factor in np.geomspace(flattest, 1, steps + 1)[:-1]:
        solver = LlaSolver(penalty.flattened(factor), problem.stopping.tolerance)
        with np.errstate(all="ignore"), suppress(FloatingPointError):
            model = model.moved(solver.lla_step(model, lam))
    return _feasible(problem, model.beta)


def _best(problem: Problem, lam: float, fits: Sequence[Fit]) -> Fit:
    """The first fit whose objective at `lam` is as low as any."""
    values = [fit.deviance / 2 + problem.penalty.value(fit.beta, lam) for fit in fits]
    least = min(values)
    slack = problem.stopping.tolerance + 1e-13 * abs(least)
    return fits[int(np.argmax(np.array(values) <= least + slack))]


def _pilot(problem: Problem) -> Floats:
    return _feasible(problem, problem.pilot.point.beta)


def _feasible(problem: Problem, beta: Floats) -> Floats:
    """`beta` with every forced tie and order restored, if that gives valid means."""
    start = problem.penalty.feasible(beta)
    valid = start is problem.pilot.point.beta or np.isfinite(problem.point(start).value)
    return start if valid else problem.fused_fit.beta


def _best_merge(penalty: Penalty, point: QuadraticModel, lam: float) -> Floats | None:
    """The local optimum `point` with two clusters merged; None if no pair promises.

    Closing a gap d costs d² / 2v of the loss, v being its variance at unit dispersion,
    and saves the part of each edge's penalty that its tangent does not account for.
    """
    graph = penalty.graph
    index, count = graph.number(penalty.ties(point.beta))
    saving = _tangent_intercepts(penalty, point.beta, lam)
    apart = np.flatnonzero(saving > 0)
    if not len(apart) or count > _MOST_CLUSTERS:
        return None
    # The zero nodes are one more cluster, the last, with no variance.
    cluster = graph.with_zero_nodes(index, count)
    ends = np.sort([cluster[graph.head[apart]], cluster[graph.tail[apart]]], axis=0)
    pairs, pair = np.unique(ends[0] * (count + 1) + ends[1], return_inverse=True)
    a, b = np.divmod(pairs, count + 1)
    values, inverse = np.zeros(count + 1), np.zeros((count + 1, count + 1))
    values[index] = point.beta
    inverse[:count, :count] = point.gram.merge(index, count).factor().inverse
    gap = values[a] - values[b]
    variance = inverse[a, a] + inverse[b, b] - 2 * inverse[a, b]
    multiplier = gap / np.where(variance > 0, variance, np.inf)
    gain = np.bincount(pair, saving[apart]) - gap * multiplier / 2
    best = np.argmax(gain)
    if not gain[best] > 0:
        return None
    values -= multiplier[best] * (inverse[a[best]] - inverse[b[best]])
    values[a[best]] = values[b[best]]
    return values[index]


def _tangent_intercepts(penalty: Penalty, beta: Floats, lam: float) -> Floats:
    """Per edge, λw(ρ(t) − tρ′(t)): the value at zero of its penalty's tangent."""
    sizes = np.abs(penalty.graph.differences(beta))
    height = np.zeros(len(sizes))
    for term in penalty.concave_terms:
        t, rho = sizes[term.edges], term.rho
        intercept = rho.value(t, lam) - t * rho.derivative(t, lam)
        height[term.edges] = term.weight * intercept
    return lam * height
