"""The Gram matrix X'WX in block form, and its block Cholesky factorisation.

The dummies of one factor are orthogonal. With the largest factor first,

    X'WX = [[A, B], [B', C]],

where A is the diagonal block, B the off-diagonal block and C the dense block.
Eliminating A leaves the Schur complement C − B'A⁻¹B, of the size of C, so a factor of
many thousand levels never costs a matrix of levels by levels. In a small problem A is
empty.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from gvcmcat._typing import Floats, Ints, Sparse

#: A pivot below this share of its diagonal entry is rounding error.
_SINGULAR = 1e-12
#: Entries in one batch of right-hand sides.
BATCH = 2_000_000
_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Gram:
    """The matrix [[A, B], [B', C]].

    A is ``diag(diagonal_block) + coupling``, B is `off_diagonal` and C is
    `dense_block`. `coupling` is sparse, and present only when a quadratic penalty
    joins the levels in A.
    """

    dense_block: Floats
    diagonal_block: Floats
    off_diagonal: Floats
    coupling: Sparse = None

    @classmethod
    def dense(cls, matrix: Floats) -> "Gram":
        return cls(matrix, _NONE, _NONE.reshape(0, len(matrix)))

    @property
    def size(self) -> int:
        return len(self.diagonal_block) + len(self.dense_block)

    def diagonal(self) -> Floats:
        coupled = 0.0 if self.coupling is None else self.coupling.diagonal()
        return np.concatenate(
            [self.diagonal_block + coupled, self.dense_block.diagonal()]
        )

    def dot(self, x: Floats) -> Floats:
        """The product with a vector, or with the columns of a matrix."""
        m = len(self.diagonal_block)
        if not m:
            return self.dense_block @ x
        top = (x[:m].T * self.diagonal_block).T + self.off_diagonal @ x[m:]
        if self.coupling is not None:
            top += self.coupling @ x[:m]
        return np.concatenate(
            [top, self.off_diagonal.T @ x[:m] + self.dense_block @ x[m:]]
        )

    def plus(self, other: "Gram", times: float = 1.0) -> "Gram":
        dense = self.dense_block + times * other.dense_block
        if not len(self.diagonal_block):
            return Gram.dense(dense)
        coupling = self.coupling
        if other.coupling is not None:
            added = times * other.coupling
            coupling = added if coupling is None else coupling + added
        diagonal = self.diagonal_block + times * other.diagonal_block
        return Gram(
            dense, diagonal, self.off_diagonal + times * other.off_diagonal, coupling
        )

    def plus_blocks(self, blocks: list[tuple[slice, Floats]]) -> "Gram":
        """Add square blocks, all within the dense block, along the diagonal."""
        m, dense = len(self.diagonal_block), self.dense_block.copy()
        for columns, block in blocks:
            within = slice(columns.start - m, columns.stop - m)
            dense[within, within] += block
        return Gram(dense, self.diagonal_block, self.off_diagonal, self.coupling)

    def laplacian(self, head: Ints, tail: Ints, weight: Floats) -> "Gram":
        """The matrix of Σ weight·(β[head] − β[tail])², in this matrix's shape.

        An index past the last coefficient stands for zero.
        """
        m, q = len(self.diagonal_block), len(self.dense_block)
        head, tail = np.minimum(head, m + q), np.minimum(tail, m + q)
        low, high = np.minimum(head, tail), np.maximum(head, tail)
        degree = sum(np.bincount(end, weight, m + q + 1) for end in (low, high))
        degree = np.asarray(degree, dtype=float)
        inner = (low >= m) & (high < m + q)
        cell = (low[inner] - m) * q + high[inner] - m
        upper = np.bincount(cell, weight[inner], q * q).reshape(q, q)
        dense = np.diag(degree[m:-1]) - upper - upper.T
        inner = (high < m) & (weight != 0)
        coupling = None
        if inner.any():
            half = sparse.csr_array((-weight[inner], (low[inner], high[inner])), (m, m))
            coupling = half + half.T
        across = (low < m) & (high >= m) & (high < m + q)
        off_diagonal = np.zeros((m, q))
        np.subtract.at(off_diagonal, (low[across], high[across] - m), weight[across])
        return Gram(dense, degree[:m], off_diagonal, coupling)

    def merge(self, index: Ints, size: int) -> "Gram":
        """Z'GZ, where Z maps coefficient i to cluster ``index[i]``.

        An index of `size` drops the coefficient. The clusters of A come first.
        """
        m = len(self.diagonal_block)
        if not m:
            return Gram.dense(_merge_dense(self.dense_block, index, size))
        first = int(index[:m].max(where=index[:m] < size, initial=-1)) + 1
        rows, rest, others = (
            np.minimum(index[:m], first),
            index[m:] - first,
            size - first,
        )
        cell = (rows * (others + 1))[:, None] + rest
        sums = np.bincount(
            cell.ravel(), self.off_diagonal.ravel(), (first + 1) * (others + 1)
        )
        coupling = self.coupling
        if coupling is not None:
            members = indicator(rows, first)
            coupling = members.T @ coupling @ members
        return Gram(
            _merge_dense(self.dense_block, rest, others),
            np.bincount(rows, self.diagonal_block, first + 1)[:first],
            sums.reshape(first + 1, -1)[:first, :others].astype(float, copy=False),
            coupling,
        )

    def factor(self) -> "BlockCholesky":
        """Factorise, damping the diagonal as little as makes that possible."""
        for damping in (0.0, 1e-10, 1e-7, 1e-4, 1.0):
            factor = self.damped_factor(damping)
            if factor is not None:
                return factor
        raise FloatingPointError("X'WX is not finite")

    def damped_factor(self, damping: float = 0.0) -> "BlockCholesky | None":
        """Factorise G + damping·diag(G); None unless that is safely definite."""
        m, schur = len(self.diagonal_block), self.dense_block
        diagonal = self.diagonal() if m else schur.diagonal()
        added = damping * np.where(diagonal > 0, diagonal, 1.0) if damping else None
        solve, multipliers = None, self.off_diagonal
        if m:
            damped = self.diagonal_block + (0.0 if added is None else added[:m])
            solve = _diagonal_solver(damped, self.coupling)
            if solve is None:
                return None
            multipliers = solve(self.off_diagonal)
            schur = schur - self.off_diagonal.T @ multipliers
        if added is not None:
            schur = schur + np.diag(added[m:])
        upper = _cholesky(schur, diagonal[m:])
        if upper is None:
            return None
        return BlockCholesky(upper, solve, multipliers, damping)

    def rank(self) -> int:
        """The numerical rank, by pivoted Cholesky. There must be no `coupling`."""
        used = self.diagonal_block > 0
        cross = self.off_diagonal[used]
        schur = self.dense_block - (cross.T / self.diagonal_block[used]) @ cross
        scale = np.sqrt(self.dense_block.diagonal())
        scale[scale == 0] = 1.0
        schur /= np.outer(scale, scale)
        tolerance = 10 * _SINGULAR
        if schur.diagonal().max(initial=0.0) <= tolerance:
            return int(used.sum())
        return int(used.sum() + lapack.dpstrf(schur, tol=tolerance)[2])

    def trace_over(self, other: "Gram") -> float:
        """trace(other⁻¹ · self)."""
        factor = other.factor()
        if not len(self.diagonal_block) and not factor.damping:
            return float(np.vdot(factor.inverse, self.dense_block))
        return sum(
            float(np.vdot(unit, factor.solve(self.dot(unit))))
            for unit in _identity_batches(self.size)
        )


@dataclass(frozen=True, eq=False)
class BlockCholesky:
    """The factorisation of a `Gram` [[A, B], [B', C]] by block elimination.

    Attributes
    ----------
    cholesky
        The upper Cholesky factor of the Schur complement C − B'A⁻¹B.
    solve_diagonal
        Multiplies by A⁻¹; None if A is empty.
    multipliers
        A⁻¹B.
    damping
        The multiple of its own diagonal that was added to the matrix.
    """

    cholesky: Floats
    solve_diagonal: Callable[[Floats], Floats] | None
    multipliers: Floats
    damping: float

    @property
    def size(self) -> int:
        return len(self.multipliers) + len(self.cholesky)

    def solve(self, b: Floats) -> Floats:
        """G⁻¹b, for a vector or the columns of a matrix."""
        if self.solve_diagonal is None:
            return _solve(self.cholesky, b)
        m = len(self.multipliers)
        rest = _solve(self.cholesky, b[m:] - self.multipliers.T @ b[:m])
        top = self.solve_diagonal(b[:m]) - self.multipliers @ rest
        return np.concatenate([top, rest])

    @cached_property
    def inverse(self) -> Floats:
        """The whole inverse, dense."""
        if self.solve_diagonal is not None or not len(self.cholesky):
            return self.solve(np.eye(self.size))
        half = lapack.dpotri(self.cholesky)[0]
        return np.where(np.tri(len(half), dtype=bool), half.T, half)


def indicator(index: Ints, size: int) -> Sparse:
    """The 0/1 matrix with a one at (i, index[i]) wherever 0 ≤ index[i] < size."""
    kept = (index >= 0) & (index < size)
    starts = np.concatenate([[0], np.cumsum(kept)])
    parts = (np.ones(starts[-1]), index[kept], starts)
    return sparse.csr_array(parts, shape=(len(index), size))


def _merge_dense(matrix: Floats, index: Ints, size: int) -> Floats:
    kept = (index < size).nonzero()[0]
    if len(kept) == size:  # no two coefficients share a cluster
        picked = np.empty(size, np.intp)
        picked[index[kept]] = kept
        if size == len(index) and (picked == kept).all():
            return matrix
        return matrix.take(picked, axis=0).take(picked, axis=1)
    width = size + 1
    cell = (index * width)[:, None] + index
    sums = np.bincount(cell.ravel(), matrix.ravel(), width * width)
    return sums.reshape(width, width)[:size, :size].astype(float, copy=False)


def _cholesky(matrix: Floats, diagonal: Floats) -> Floats | None:
    if not len(matrix):
        return matrix
    upper, failed = lapack.dpotrf(matrix, clean=False)
    pivots = upper.diagonal()
    return None if failed or not (pivots**2 > _SINGULAR * diagonal).all() else upper


def _solve(upper: Floats, b: Floats) -> Floats:
    return lapack.dpotrs(upper, b)[0] if b.size else b.astype(float)


def _diagonal_solver(
    diagonal: Floats, coupling: Sparse
) -> Callable[[Floats], Floats] | None:
    if coupling is None:
        return (lambda b: (b.T / diagonal).T) if (diagonal > 0).all() else None
    matrix = coupling + sparse.diags_array(diagonal)
    if matrix.nnz > 0.05 * len(diagonal) ** 2:
        upper = _cholesky(matrix.toarray(), matrix.diagonal())
        return None if upper is None else lambda b: _solve(upper, b)
    try:
        # Without pivoting, U's diagonal holds the squares of Cholesky's pivots.
        lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    definite = lu.U.diagonal()[lu.perm_c] > _SINGULAR * np.abs(matrix.diagonal())
    return lu.solve if definite.all() else None


def _identity_batches(size: int) -> Iterator[Floats]:
    width = max(1, BATCH // max(size, 1))
    for start in range(0, size, width):
        yield np.eye(size, min(width, size - start), -start)
