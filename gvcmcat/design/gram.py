"""Symmetric matrices of the shape that X'WX has, and their factorisation.

The dummies of one factor are orthogonal. With the largest factor first, X'WX is an
arrow: a diagonal lead, a dense border and a small dense corner. Eliminating the
lead leaves a system the size of the corner, so a factor of many thousand levels
never costs a matrix of levels by levels. A small problem has no lead.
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
    """The matrix ``[[diag(lead) + coupling, border], [border.T, corner]]``.

    `coupling` is sparse, and present only when a quadratic penalty joins the lead's
    levels.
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
        corner = self.dense_block + times * other.dense_block
        if not len(self.diagonal_block):
            return Gram.dense(corner)
        coupling = self.coupling
        if other.coupling is not None:
            added = times * other.coupling
            coupling = added if coupling is None else coupling + added
        lead = self.diagonal_block + times * other.diagonal_block
        return Gram(
            corner, lead, self.off_diagonal + times * other.off_diagonal, coupling
        )

    def plus_blocks(self, blocks: list[tuple[slice, Floats]]) -> "Gram":
        """Add square blocks, all within the corner, along the diagonal."""
        m, corner = len(self.diagonal_block), self.dense_block.copy()
        for columns, block in blocks:
            within = slice(columns.start - m, columns.stop - m)
            corner[within, within] += block
        return Gram(corner, self.diagonal_block, self.off_diagonal, self.coupling)

    def laplacian(self, head: Ints, tail: Ints, weight: Floats) -> "Gram":
        """The matrix of Σ weight·(β[head] − β[tail])², in this matrix's shape.

        An index past the last coefficient stands for zero. No edge may join the
        lead to the corner.
        """
        m, q = len(self.diagonal_block), len(self.dense_block)
        head, tail = np.minimum(head, m + q), np.minimum(tail, m + q)
        low, high = np.minimum(head, tail), np.maximum(head, tail)
        degree = sum(np.bincount(end, weight, m + q + 1) for end in (low, high))
        degree = np.asarray(degree, dtype=float)
        inner = (low >= m) & (high < m + q)
        cell = (low[inner] - m) * q + high[inner] - m
        upper = np.bincount(cell, weight[inner], q * q).reshape(q, q)
        corner = np.diag(degree[m:-1]) - upper - upper.T
        inner = (high < m) & (weight != 0)
        coupling = None
        if inner.any():
            half = sparse.csr_array((-weight[inner], (low[inner], high[inner])), (m, m))
            coupling = half + half.T
        return Gram(corner, degree[:m], np.zeros((m, q)), coupling)

    def merge(self, index: Ints, size: int) -> "Gram":
        """Z'GZ, where Z maps coefficient i to cluster ``index[i]``.

        An index of `size` drops the coefficient. The lead's clusters come first.
        """
        m = len(self.diagonal_block)
        if not m:
            return Gram.dense(_merge_dense(self.dense_block, index, size))
        lead = int(index[:m].max(where=index[:m] < size, initial=-1)) + 1
        rows = indicator(index[:m], lead)
        rest = index[m:] - lead
        border = (indicator(rest, size - lead).T @ (rows.T @ self.off_diagonal).T).T
        return Gram(
            _merge_dense(self.dense_block, rest, size - lead),
            rows.T @ self.diagonal_block,
            border,
            None if self.coupling is None else rows.T @ self.coupling @ rows,
        )

    def factor(self) -> "BlockCholesky":
        """BlockCholeskyise, damping the diagonal as little as makes that possible."""
        for damping in (0.0, 1e-10, 1e-7, 1e-4, 1.0):
            factor = self.damped_factor(damping)
            if factor is not None:
                return factor
        raise FloatingPointError("X'WX is not finite")

    def damped_factor(self, damping: float = 0.0) -> "BlockCholesky | None":
        """BlockCholeskyise G + damping·diag(G); None unless that is safely definite."""
        diagonal = (
            self.diagonal() if len(self.diagonal_block) else self.dense_block.diagonal()
        )
        m, schur = len(self.diagonal_block), self.dense_block
        added = damping * np.where(diagonal > 0, diagonal, 1.0) if damping else None
        lead, through = None, self.off_diagonal
        if m:
            lead = _lead_solver(
                self.diagonal_block
                if added is None
                else self.diagonal_block + added[:m],
                self.coupling,
            )
            if lead is None:
                return None
            through = lead(self.off_diagonal)
            schur = schur - self.off_diagonal.T @ through
        if added is not None:
            schur = schur + np.diag(added[m:])
        root = _cholesky(schur, diagonal[m:])
        return None if root is None else BlockCholesky(root, lead, through, damping)

    def rank(self) -> int:
        """The numerical rank. The lead must be diagonal."""
        used = self.diagonal_block > 0
        border = self.off_diagonal[used]
        schur = self.dense_block - (border.T / self.diagonal_block[used]) @ border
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
    """A factorised `Gram`: the lead's solver, and the Schur complement's root."""

    root: Floats
    diagonal_block: Callable[[Floats], Floats] | None
    through: Floats
    damping: float

    def solve(self, b: Floats) -> Floats:
        if self.diagonal_block is None:
            return _solve(self.root, b)
        m = len(self.through)
        rest = _solve(self.root, b[m:] - self.through.T @ b[:m])
        return np.concatenate([self.diagonal_block(b[:m]) - self.through @ rest, rest])

    @cached_property
    def inverse(self) -> Floats:
        """The whole inverse, dense."""
        if self.diagonal_block is not None or not len(self.root):
            return self.solve(np.eye(len(self.through) + len(self.root)))
        half = lapack.dpotri(self.root)[0]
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
    root, failed = lapack.dpotrf(matrix, clean=False)
    pivots = root.diagonal()
    return None if failed or not (pivots**2 > _SINGULAR * diagonal).all() else root


def _solve(root: Floats, b: Floats) -> Floats:
    return lapack.dpotrs(root, b)[0] if b.size else b.astype(float)


def _lead_solver(lead: Floats, coupling: Sparse) -> Callable[[Floats], Floats] | None:
    if coupling is None:
        return (lambda b: (b.T / lead).T) if (lead > 0).all() else None
    matrix = coupling + sparse.diags_array(lead)
    if matrix.nnz > 0.05 * len(lead) ** 2:
        root = _cholesky(matrix.toarray(), matrix.diagonal())
        return None if root is None else lambda b: _solve(root, b)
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
