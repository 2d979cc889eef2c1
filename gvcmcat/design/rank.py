"""The null space of X'WX: the directions in which a design has no information."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from gvcmcat._typing import Ints, Sparse
from gvcmcat.design.gram import Gram

#: A pivot below this share of its diagonal entry is rounding error.
_SINGULAR = 1e-11


class NullSpace(NamedTuple):
    """The coefficients that others make redundant, and a null vector for each."""

    aliased: Ints
    vectors: Sparse


def null_space(gram: Gram, order: Ints | None = None) -> NullSpace:
    """The aliased columns, by a Cholesky factorisation that skips zero pivots.

    A column is aliased if it depends on the diagonal block and on the columns before
    it in `order`.
    """
    size, m = gram.size, len(gram.diagonal_block)
    if gram.damped_factor() is not None and (
        gram.coupling is not None or gram.rank() == size
    ):
        return NullSpace(np.empty(0, np.intp), sparse.csc_array((size, 0)))
    multipliers, empty = _multipliers(gram)
    scale = np.sqrt(gram.dense_block.diagonal())
    scale[scale == 0] = 1.0
    schur = (gram.dense_block - gram.off_diagonal.T @ multipliers) / np.outer(
        scale, scale
    )
    order = np.arange(size - m) if order is None else order[order >= m] - m
    upper = np.zeros_like(schur)
    kept: list[int] = []
    aliased: list[int] = []
    for j in order.tolist():
        column = schur[j] - upper[: len(kept), j] @ upper[: len(kept)]
        if column[j] > _SINGULAR:
            upper[len(kept)] = column / np.sqrt(column[j])
            kept.append(j)
        else:
            aliased.append(j)
    bottom = np.zeros((size - m, len(aliased)))
    bottom[aliased, np.arange(len(aliased))] = 1.0
    if kept and aliased:
        upper = upper[: len(kept)]
        bottom[kept] = -linalg.solve_triangular(upper[:, kept], upper[:, aliased])
    bottom[np.abs(bottom) < 1e-7] = 0.0
    bottom /= scale[:, None]
    top = -multipliers @ bottom
    top[np.abs(top) * np.sqrt(gram.diagonal_block)[:, None] < 1e-7] = 0.0
    lone = sparse.eye_array(size, format="csc")[:, empty]
    vectors = sparse.hstack([lone, sparse.csc_array(np.vstack([top, bottom]))], "csc")
    return NullSpace(np.concatenate([empty, m + np.array(aliased, np.intp)]), vectors)


def _multipliers(gram: Gram) -> tuple[np.ndarray, Ints]:
    """A⁻¹B in the notation of `Gram`, and the columns of A that are zero."""
    m = len(gram.diagonal_block)
    empty = np.flatnonzero(gram.diagonal()[:m] <= 0)
    if not m:
        return gram.off_diagonal, empty
    diagonal = gram.diagonal_block.copy()
    diagonal[empty] = 1.0
    alone = Gram(np.empty((0, 0)), diagonal, np.empty((m, 0)), gram.coupling)
    return alone.factor().solve(gram.off_diagonal), empty
