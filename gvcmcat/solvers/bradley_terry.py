"""The KKT check of a cluster in which all pairs are edges, as a Bradley–Terry fit.

The cluster is optimal iff some flow with |u_ij| ≤ C_ij delivers each node's supply s.
Try u_ij = C_ij tanh(p_i − p_j). Then

    Σ_j C_ij tanh(p_i − p_j) = s_i

are the likelihood equations of Bradley and Terry (1952), with C_ij games between i and
j and net wins s_i. Their solution is finite unless some set of nodes wins all its games
against the rest (Ford 1957), which is a saturated cut. So Newton's method either finds
a flow, or sorts the nodes so that those at the top should split off. Each outcome is
verified. A step is a few passes over C, and from the last lambda's p one often does.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import LinearOperator, cg

from gvcmcat._typing import Floats, Ints
from gvcmcat.penalties.l1 import signed_sums

#: An overload or a gain below this share of a cluster's supply is rounding error.
NEGLIGIBLE = 1e-10
#: An edge that is just saturated takes about 25 steps.
_STEPS = 40
#: Up to this many nodes a Cholesky factorisation beats conjugate gradients.
_DIRECT = 250
_CG_STEPS = 300
#: The widest range of one step, and of p, whose exponentials must not overflow.
_LONGEST, _WIDEST = 8.0, 150.0


def split_clique(
    supply: Floats, capacity: Floats, curvature: Floats | None, potential: Floats
) -> Ints | None:
    """Each node's tier, which is 0 for all if no split gains; None if undecided.

    `supply` sums to 0, and its positive part to 1. `potential` is the p to start from,
    and is overwritten. See `check_kkt` for `curvature`.
    """
    # A few huge capacities would slow conjugate gradients, and are hardly ever needed.
    direct = len(supply) <= _DIRECT
    usable = capacity if direct else np.minimum(capacity, np.abs(supply).max())
    for games in (usable, capacity):
        for feasible in _newton(supply, games, potential):
            if feasible:
                return np.zeros(len(supply), np.intp)
            if (tiers := _best_tiers(supply, capacity, potential, curvature)).any():
                return tiers
        potential[:] = 0.0
    return None


def _newton(supply: Floats, games: Floats, p: Floats) -> Iterator[bool]:
    """Update `p` by Newton steps; after each, say whether a flow has been found."""
    kernel = np.empty_like(games)
    for _ in range(_STEPS):
        if not np.ptp(p) < _WIDEST:
            return
        # With x = exp(2p), tanh(p_i − p_j) = (x_i² − x_j²) / (x_i + x_j)², and its
        # derivative is 4 x_i x_j / (x_i + x_j)². One matrix serves for both.
        x = np.exp(2 * p - p.max() - p.min())
        powers = np.column_stack([np.ones(len(x)), x, x * x])
        np.matmul(powers, (powers[:, ::-1] * [1, 2, 1]).T, out=kernel)
        sums = np.divide(games, kernel, out=kernel) @ powers
        residual = supply - (x * x * sums[:, 0] - sums[:, 2])
        if np.abs(residual).sum() <= NEGLIGIBLE:
            yield True
            return
        step, solved = _solve_laplacian(kernel, 2 * x, 4 * x * sums[:, 1], residual)
        length = np.ptp(step)
        if not np.isfinite(length):
            return
        p += step * (_LONGEST / max(length, _LONGEST))
        # The linearised flow C(t + (1 − t²)(step_i − step_j)), t = tanh(p_i − p_j),
        # delivers the supply. It is within C if no two steps differ by more than ½.
        yield solved and length <= 0.5


def _solve_laplacian(
    kernel: Floats, x: Floats, degree: Floats, residual: Floats
) -> tuple[Floats, bool]:
    """Solve (diag(degree) − x kernel x) step = residual, and say if to all digits.

    Adding a matrix of rank one makes this Laplacian definite. The solution still solves
    the system itself, as the residual sums to zero.
    """
    size = len(x)
    degree = degree + 1e-3 * NEGLIGIBLE / size  # for nodes without any capacity
    share = degree / degree.sum()

    def product(v: Floats) -> Floats:
        return degree * (v + share @ v) - x * blas.dsymv(1.0, kernel.T, x * v)

    if size <= _DIRECT:
        matrix = np.outer(degree, share) - np.outer(x, x) * kernel
        matrix.flat[:: size + 1] += degree
        step = lapack.dposv(matrix.T, residual, overwrite_a=True)[1]
    else:
        operator = LinearOperator((size, size), product, dtype=float)
        jacobi = LinearOperator((size, size), lambda v: v / degree, dtype=float)
        solve = partial(cg, operator, residual, M=jacobi, maxiter=_CG_STEPS)
        step = solve(rtol=0.05)[0]
        if np.ptp(step) <= 0.5:  # it may be the proof, which needs all digits
            step = solve(step, rtol=0.0, atol=NEGLIGIBLE / np.sqrt(size))[0]
    return step, bool(np.abs(product(step) - residual).sum() <= NEGLIGIBLE)


def _best_tiers(
    supply: Floats, capacity: Floats, p: Floats, curvature: Floats | None
) -> Ints:
    """The best split among those that keep the order of `p`.

    With all signs fixed by that order, and a diagonal Hessian, the fused lasso is an
    isotonic regression. Without a Hessian the split is the steepest one in two.
    """
    order = np.argsort(-p, kind="stable")
    rank = np.empty(len(p), np.intp)
    rank[order] = np.arange(len(p))
    excess = (supply + signed_sums(capacity, rank))[order]
    gain = excess.cumsum()[:-1]
    ends = np.array([gain.argmax()])
    if curvature is not None and gain[ends] > NEGLIGIBLE:
        weights = curvature[order]
        fit = isotonic_regression(excess / weights, weights=weights, increasing=False)
        ends = np.union1d(ends, fit.blocks[1:-1] - 1)
    ends = ends[gain[ends] > NEGLIGIBLE]
    return len(ends) - np.searchsorted(ends, rank)
