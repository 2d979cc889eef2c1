"""Where on the scale of lam things happen: the ends of a path, and a given fraction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from gvcmcat._typing import Floats
from gvcmcat.path.path import exact_fit, fit_at
from gvcmcat.path.solver import PathSolver
from gvcmcat.penalties.groups import Group
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.kkt import check_kkt

#: How far above the exact threshold a path starts, so that rounding cannot split.
_MARGIN = 1 + 1e-7
#: A ridge or spline counts as fully smoothed with this many df left.
_SMOOTHED = 0.1
_ROUNDS = 60


def largest_lam(problem: Problem) -> float:
    """The least lam that fuses everything; zero if no lam changes anything."""
    penalty, fused_fit = problem.penalty, problem.fused_fit
    gain = fused_fit.deviance / 2 - problem.pilot.point.value
    if (
        gain
        <= problem.stopping.tolerance + problem.loss.noise + 1e-14 * fused_fit.deviance
    ):
        return 0.0
    gradient = problem.point(fused_fit.beta).gradient
    thresholds = [_group_threshold(group, gradient) for group in penalty.groups]
    lam = _MARGIN * max(
        [_edge_threshold(penalty, fused_fit.beta, gradient), *thresholds]
    )
    if penalty.ridge is not None:
        lam = max(lam, _smoothing_lam(problem))
    if lam and (penalty.concave_terms or penalty.ridge is not None):
        lam = _raised_until_fused(problem, lam)
    return lam


def default_grid(problem: Problem, largest: float, count: int) -> list[float]:
    """`count` values, even in their logs, down to where little is penalised."""
    structure = problem.structure
    if not largest:
        return [0.0 if (structure.fused == structure.free).all() else 1.0]
    free, fused = (
        structure.bare.number(labels)[1] for labels in (structure.free, structure.fused)
    )
    size = problem.penalty.size(problem.pilot.point.beta)
    # At this lam the pilot pays a two-hundredth of the dispersion per coefficient.
    slight = 0.005 * problem.dispersion * (free - fused) / size if size else np.inf
    least = float(np.clip(slight, 1e-10 * largest, 1e-3 * largest))
    if slight < least and not problem.is_exact:
        least = _lowered_until_free(problem, least, slight)
    return np.geomspace(largest, least, count).tolist()


def fit_fraction(problem: Problem, fraction: float, known: Sequence[Fit]) -> Fit:
    """The fit whose s/s_max is `fraction`, bracketed from the `known` ones.

    A concave path jumps, so there it is the nearest fit that is not beyond.
    """
    if fraction == 1:
        return problem.full
    solver = PathSolver(problem)
    fits = {fit.lam: fit for fit in known if fit.lam > 0}
    if not fits:
        largest = largest_lam(problem)
        if not largest:
            return problem.full
        fits[largest] = fit_at(solver, largest)

    def excess(lam: float) -> float:
        if lam not in fits:
            near = sorted(fits.values(), key=lambda fit: abs(np.log(fit.lam / lam)))
            fits[lam] = fit_at(solver, lam, near[:2])
        return problem.fraction(fits[lam]) - fraction

    high = min((lam for lam in fits if excess(lam) <= 0), default=max(fits))
    low = max((lam for lam in fits if lam < high), default=high / 4)
    for _ in range(_ROUNDS // 3):
        if excess(high) > 0:
            low, high = high, 4 * high
        elif excess(low) <= 0:
            low, high = low / 4, low
    if not excess(high) < 0 < excess(low):
        return fits[high]
    exact = problem.options.method == "exact" and not problem.penalty.concave_terms
    lam = brentq(excess, low, high, xtol=1e-300, rtol=1e-12 if exact else 1e-4)
    if exact:
        excess(lam)
        return fits[lam]
    return max(
        (fits[lam] for lam in list(fits) if excess(lam) <= 0), key=problem.fraction
    )


def _edge_threshold(penalty: Penalty, fused_fit: Floats, gradient: Floats) -> float:
    """λ_max = max_S |Σ_{j∈S} g_j| / Σ_{e∈cut(S)} w_e, by Dinkelbach's (1967) method.

    g is the gradient at the fully fused fit, and S a subset of a cluster.
    """
    zeros, labels = penalty.dropped(fused_fit), penalty.ties(fused_fit)
    tied = penalty.linearised(fused_fit, 1.0).within(labels)
    gradient = penalty.graph.extend(gradient if zeros is None else gradient * ~zeros)
    weights = penalty.l1_weights(fused_fit, 1.0)
    total = weights[np.isfinite(weights)].sum()
    if not total:
        return 0.0
    lam = floor = max(1e-13 * np.abs(gradient).max() / total, 1e-300)
    potential = np.zeros(len(labels))
    for _ in range(_ROUNDS):
        with np.errstate(over="ignore"):
            split = check_kkt(gradient, labels, tied.scaled(lam), potential=potential)
        if split is None or not split.capacity.any():
            break
        cut = split.capacity > 0
        lam *= (split.descent[cut] / split.capacity[cut]).max()
    return 0.0 if lam == floor else float(lam)


def _group_threshold(group: Group, gradient: Floats) -> float:
    def gain(lam: float) -> float:
        return group.check_kkt(gradient, lam)[0]

    most = 2 * gain(0.0) / group.weight
    return brentq(gain, 0.0, most, xtol=1e-300, rtol=1e-12) if most > 0 else 0.0


def _smoothing_lam(problem: Problem) -> float:
    """The lam at which the differences that never tie have almost no df left."""
    penalty, bare = problem.penalty, problem.structure.bare
    assert penalty.ridge is not None
    tied = penalty.graph.partition(
        penalty.fusing, penalty.dropped(problem.fused_fit.beta)
    )
    index, count = bare.number(tied)
    least = bare.number(problem.structure.fused)[1] + _SMOOTHED
    if count < least:
        return 0.0
    gram = problem.gram.merge(index, count)
    hessian = penalty.ridge.hessian(problem.gram).merge(index, count)
    smoothed = hessian.diagonal() > 0
    if not smoothed.any():
        return 0.0
    ratios = gram.diagonal()[smoothed] / hessian.diagonal()[smoothed]
    lam = float(ratios.max()) or 1.0
    for _ in range(_ROUNDS):
        if gram.trace_over(gram.plus(hessian, lam)) < least:
            break
        lam *= 2
    return lam


def _raised_until_fused(problem: Problem, lam: float) -> float:
    """Raise `lam` until no start leads to a fit that beats the fused one."""
    solver, penalty, fused_fit = PathSolver(problem), problem.penalty, problem.fused_fit
    starts = [replace(fused_fit, lam=lam)]
    for _ in range(_ROUNDS):
        fit = exact_fit(solver, lam, starts)
        apart = penalty.graph.differences(fit.beta)[penalty.fusing].any()
        if not apart and not any(group.norm(fit.beta) for group in penalty.groups):
            break
        # The lam at which this fit would cost as much as the fused one.
        level = (fused_fit.deviance - fit.deviance) / 2 / penalty.value(fit.beta, lam)
        lam *= 2.0 if penalty.ridge is not None else max(level * _MARGIN, 1.001)
        starts = [fit]
    return lam


def _lowered_until_free(problem: Problem, lam: float, least: float) -> float:
    """Lower `lam`, towards `least`, until its fit is as good as the unpenalised one.

    A huge effect puts the largest lam so high that smaller effects enter only many
    decades below it.
    """
    solver = PathSolver(problem)
    starts: list[Fit] = []
    while lam > least:
        fit = exact_fit(solver, lam, starts)
        if fit.deviance <= problem.full.deviance + problem.dispersion:
            break
        lam, starts = max(lam / 10, least), [fit]
    return lam
