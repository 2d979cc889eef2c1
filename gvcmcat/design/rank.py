"""The directions in which a design has no information."""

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
    """Find the columns that depend on the lead and on those before them in `order`."""
    size, m = gram.size, len(gram.diagonal_block)
    if gram.damped_factor() is not None and (
        gram.coupling is not None or gram.rank() == size
    ):
        return NullSpace(np.empty(0, np.intp), sparse.csc_array((size, 0)))
    through, empty = _eliminate_lead(gram)
    scale = np.sqrt(gram.dense_block.diagonal())
    scale[scale == 0] = 1.0
    schur = (gram.dense_block - gram.off_diagonal.T @ through) / np.outer(scale, scale)
    order = np.arange(size - m) if order is None else order[order >= m] - m
    root = np.zeros_like(schur)
    kept: list[int] = []
    aliased: list[int] = []
    for j in order.tolist():
        column = schur[j] - root[: len(kept), j] @ root[: len(kept)]
        if column[j] > _SINGULAR:
            root[len(kept)] = column / np.sqrt(column[j])
            kept.append(j)
        else:
            aliased.append(j)
    corner = np.zeros((size - m, len(aliased)))
    corner[aliased, np.arange(len(aliased))] = 1.0
    if kept and aliased:
        root = root[: len(kept)]
        corner[kept] = -linalg.solve_triangular(root[:, kept], root[:, aliased])
    corner[np.abs(corner) < 1e-7] = 0.0
    corner /= scale[:, None]
    lead = -through @ corner
    lead[np.abs(lead) * np.sqrt(gram.diagonal_block)[:, None] < 1e-7] = 0.0
    lone = sparse.eye_array(size, format="csc")[:, empty]
    vectors = sparse.hstack([lone, sparse.csc_array(np.vstack([lead, corner]))], "csc")
    return NullSpace(np.concatenate([empty, m + np.array(aliased, np.intp)]), vectors)


def _eliminate_lead(gram: Gram) -> tuple[np.ndarray, Ints]:
    """The lead's inverse times the border, and the lead's columns of zeros."""
    m = len(gram.diagonal_block)
    empty = np.flatnonzero(gram.diagonal()[:m] <= 0)
    if not m:
        return gram.off_diagonal, empty
    lead = gram.diagonal_block.copy()
    lead[empty] = 1.0
    alone = Gram(np.empty((0, 0)), lead, np.empty((m, 0)), gram.coupling)
    return alone.factor().solve(gram.off_diagonal), empty
