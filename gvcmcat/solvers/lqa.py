"""PIRLS with the local quadratic approximation of Oelker, Pößnecker and Tutz (2015).

Each |d| is smoothed to √(d² + c), and each step is the ridge fit

    β = (X'WX + λA)⁻¹ X'Wz,  A = Σ w_e ρ′(|d_e|) / √(d_e² + c) · a_e a_e',

where d_e = a_e'β at the last iterate (Fan and Li 2001). Differences shrink to about √c
rather than to zero, so the ties are not exact.
"""

from dataclasses import dataclass, replace

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.gram import Gram
from gvcmcat.design.loss import Loss
from gvcmcat.penalties.penalty import Penalty

#: Stands in for an infinite weight, as a multiple of the largest entry of X'WX.
_TIE = 1e6


@dataclass(frozen=True)
class Lqa:
    """The iteration's settings.

    It moves the share `step` of the way to each ridge fit, and stops when
    Σ|change| / Σ|β| ≤ `tolerance`.
    """

    c: float
    step: float
    tolerance: float
    maxiter: int


@dataclass(frozen=True, eq=False)
class LqaFit:
    """The last iterate, with the trace of the last step's hat matrix.

    `previous` is the iterate from which the last of the `steps` was taken.
    """

    beta: Floats
    df: float
    converged: bool
    steps: int
    previous: Floats


def fit_lqa(
    loss: Loss, penalty: Penalty, lam: float, lqa: Lqa, start: Floats | None = None
) -> LqaFit:
    """Iterate from `start`, by default all ones, and the mean at R's glm start."""
    graph = penalty.graph
    index, count = graph.number(graph.partition(slice(0), penalty.zeros))
    beta = (1.0 if start is None else start) * (index < count)
    converged, steps = False, 0
    with np.errstate(all="ignore"):
        gram, right = loss.working_system(None)
        for _ in range(lqa.maxiter):
            steps, previous = steps + 1, beta
            hessian = _penalised_hessian(gram, penalty, beta, lam, lqa)
            system = gram, hessian.merge(index, count)
            target = system[1].factor().solve(right[index < count])
            change = lqa.step * (np.append(target, 0.0)[index] - beta)
            if not np.isfinite(change).all():
                break
            converged = bool(np.abs(change).sum() <= lqa.tolerance * np.abs(beta).sum())
            beta = beta + change
            if converged:
                break
            if not loss.family.quadratic:
                gram, right = loss.working_system(beta)
                if not (
                    np.isfinite(right).all() and np.isfinite(gram.dense_block).all()
                ):
                    break
    df = system[0].merge(index, count).trace_over(system[1])
    return LqaFit(beta, df, converged, steps, previous)


def _penalised_hessian(
    gram: Gram, penalty: Penalty, beta: Floats, lam: float, lqa: Lqa
) -> Gram:
    """X'WX plus the penalty's quadratic approximation at `beta`."""
    if lam == 0:
        return gram
    graph = penalty.graph
    d = graph.differences(beta)
    weight = penalty.l1_weights(beta, lam) / np.sqrt(d * d + lqa.c / graph.unit**2)
    weight[np.isinf(weight)] = _TIE * gram.diagonal().max(initial=0.0)
    weight[d == 0] = 0.0
    if penalty.ridge is not None:
        apart = penalty.ridge.graph.differences(beta) != 0
        ridge = replace(penalty.ridge, weight=penalty.ridge.weight * apart)
        gram = gram.plus(ridge.hessian(gram), lam)
    blocks = [
        (g.columns, lam * g.weight / np.sqrt(g.norm(beta) ** 2 + lqa.c) * g.metric())
        for g in penalty.groups
    ]
    return gram.plus(gram.laplacian(graph.head, graph.tail, weight)).plus_blocks(blocks)
