"""The variances d'G⁻¹d of sparse contrasts d, without forming G⁻¹."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import BATCH, BlockCholesky, Gram

#: The most entries in the band of a sparse matrix whose inverse is needed.
BAND_ENTRIES = 40_000_000
#: Smaller blocks than this cost more in calls than they save in arithmetic.
_LEAST_BLOCK = 48


def variances(gram: Gram, factor: BlockCholesky, contrasts: Sparse) -> Floats:
    """d'G⁻¹d for each row d of `contrasts`, where `factor` factorises G = `gram`.

    With G = [[A, B], [B', C]] and the Schur complement U'U = C − B'A⁻¹B,

        d'G⁻¹d = d₁'A⁻¹d₁ + ‖U⁻ᵀ(d₂ − B'A⁻¹d₁)‖².
    """
    m, count = len(gram.diagonal_block), contrasts.shape[0]
    total = np.zeros(count)
    if len(factor.cholesky):
        inverse = np.triu(linalg.lapack.dtrtri(factor.cholesky)[0])
        whitened = np.vstack([-factor.multipliers @ inverse, inverse])
        step = max(1, BATCH // len(inverse))
        for start in range(0, count, step):
            rows = contrasts if count <= step else contrasts[start : start + step]
            part = rows @ whitened
            total[start : start + step] = np.einsum("ij,ij->i", part, part)
    if not m:
        return total
    first = sparse.csr_array(contrasts[:, :m])
    diagonal = gram.diagonal()[:m]
    diagonal = diagonal + factor.damping * np.where(diagonal > 0, diagonal, 1.0)
    if gram.coupling is None:
        return total + first.power(2) @ (1 / diagonal)
    matrix = gram.coupling + sparse.diags_array(diagonal - gram.coupling.diagonal())
    assert factor.solve_diagonal is not None
    return total + _sparse_variances(matrix.tocsr(), factor.solve_diagonal, first)


def band(matrix: Sparse) -> tuple[Ints, int]:
    """Each row's place in the reverse Cuthill-McKee order, and the bandwidth there."""
    order = reverse_cuthill_mckee(sparse.csr_matrix(matrix), symmetric_mode=True)
    place = np.argsort(order)
    rows, columns = matrix.nonzero()
    return place, int(np.abs(place[rows] - place[columns]).max(initial=0))


def selected_inverse(matrix: Sparse, i: Ints, j: Ints) -> Floats:
    """The entries (i, j) of a sparse definite matrix's inverse; NaN beyond its band.

    Reordered to a band, the matrix is block tridiagonal, with blocks A_k on the
    diagonal and B_k above it. With S₁ = A₁, T_k = S_k⁻¹B_k and
    S_{k+1} = A_{k+1} − B_k'T_k, the inverse's blocks follow from the last one back:
    V_{k,k+1} = −T_k V_{k+1,k+1} and V_{k,k} = S_k⁻¹ − V_{k,k+1}T_k'.

    References
    ----------
    Takahashi, Fagan and Chin (1973).
    """
    size = matrix.shape[0]
    place, width = band(matrix)
    if size * width > BAND_ENTRIES:
        return np.full(len(i), np.nan)
    width = min(max(width, _LEAST_BLOCK), size)
    blocks = np.zeros((-(-size // width), 2, width, width))

    def cells(i: Ints, j: Ints) -> tuple[Ints, ...]:
        a, row = np.divmod(np.minimum(place[i], place[j]), width)
        b, column = np.divmod(np.maximum(place[i], place[j]), width)
        return a, b - a, row, column

    entries = sparse.coo_array(matrix)
    blocks[cells(entries.row, entries.col)] = entries.data
    padding = np.arange(size - (len(blocks) - 1) * width, width)
    blocks[-1, 0, padding, padding] = 1.0
    update: Floats | float = 0.0
    for own, above in blocks:
        own[:] = np.linalg.inv(own + np.triu(own, 1).T - update)
        multipliers = own @ above
        update, above[:] = above.T @ multipliers, multipliers
    for k in range(len(blocks) - 2, -1, -1):
        own, above = blocks[k]
        cross = -above @ blocks[k + 1, 0]
        own -= cross @ above.T
        above[:] = cross
    block, offset, row, column = cells(i, j)
    return np.where(offset < 2, blocks[block, offset.clip(0, 1), row, column], np.nan)


def _sparse_variances(
    matrix: Sparse, solve: Callable[[Floats], Floats], contrasts: Sparse
) -> Floats:
    """d'A⁻¹d, from the band of A⁻¹ if d has two entries within it, else by a solve."""
    counts, starts = np.diff(contrasts.indptr), contrasts.indptr[:-1]
    found = np.where(counts > 0, np.nan, 0.0)
    short = np.flatnonzero((counts == 1) | (counts == 2))
    a, b = starts[short], starts[short] + counts[short] - 1
    i, j = contrasts.indices[a], contrasts.indices[b]
    x, y = contrasts.data[a], contrasts.data[b] * (a != b)
    ii, jj, ij = selected_inverse(matrix, np.r_[i, j, i], np.r_[i, j, j]).reshape(3, -1)
    found[short] = x * x * ii + y * y * jj + 2 * x * y * ij
    rest, step = np.flatnonzero(np.isnan(found)), max(1, BATCH // matrix.shape[0])
    for start in range(0, len(rest), step):
        rows = rest[start : start + step]
        part = contrasts[rows].toarray().T
        found[rows] = (part * solve(part)).sum(axis=0)
    return found
