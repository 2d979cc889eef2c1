"""Better-conditioned stand-ins for dense columns, such as a year and its square."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gvcmcat._typing import Floats, Mask
from gvcmcat.design.rows import RowBlocks

#: A column is collinear if projection leaves less than this share of its norm.
_COLLINEAR = 1e-11


@dataclass(frozen=True, eq=False)
class Whitening:
    """Z = (X − means)·T, where Z's `plain` columns are orthonormal under the weights.

    Attributes
    ----------
    shifts
        The means in two parts, the second being the rounding error of the first.
    matrix
        T, which is upper triangular. Where a column depends on those before it, T
        holds the dependence.
    constant, dependent
        The columns that are exactly zero once centred, and those that are in Z.
    """

    shifts: Floats
    matrix: Floats
    plain: Mask
    constant: Mask
    dependent: Mask

    @classmethod
    def learn(
        cls,
        blocks: RowBlocks[tuple[Floats, Floats]],
        centre: bool,
        plain: Mask,
        skip: Mask,
    ) -> "Whitening":
        """From blocks of columns X with their weights. T is zero for those in `skip`.

        X = QR is factorised block by block (TSQR; Demmel et al. 2012). R has the
        inner products of X, so it stands in for the rows in Gram-Schmidt.
        """
        total, sums = blocks.reduce(lambda b: (b[1].sum(), b[1] @ b[0]))
        shifts, none = np.zeros((2, len(plain))), np.zeros(len(plain), bool)
        found = cls(shifts, np.eye(len(plain)), plain, none, none)
        if centre:
            first = sums / total
            second = blocks.reduce(lambda b: b[1] @ (b[0] - first)) / total
            peaks = blocks.reduce(
                lambda b: np.abs(b[0] - first - second).max(axis=0), np.maximum
            )
            constant = peaks <= 1e-14 * np.abs(first)
            found = replace(found, shifts=np.array([first, second]), constant=constant)
        if not plain.any():
            return found

        def triangle(block: tuple[Floats, Floats]) -> Any:
            x, weights = block
            root = np.sqrt(weights / total)[:, None]
            return np.linalg.qr(root * found._centred(x)[:, plain], "r")

        r = blocks.reduce(triangle, lambda a, b: np.linalg.qr(np.vstack([a, b]), "r"))
        matrix, dependent = found.matrix.copy(), none.copy()
        matrix[np.ix_(plain, plain)], dependent[plain] = _gram_schmidt(
            r, found.means[plain], skip[plain]
        )
        return replace(found, matrix=matrix, dependent=dependent)

    @property
    def means(self) -> Floats:
        return self.shifts.sum(axis=0)

    def apply(self, x: Floats) -> Floats:
        """Z for any rows of X."""
        z, plain = self._centred(x), self.plain
        z[:, plain] = z[:, plain] @ self.matrix[np.ix_(plain, plain)]
        z[:, self.dependent] = 0.0
        return z

    def _centred(self, x: Floats) -> Floats:
        centred = x - self.shifts[0]
        centred -= self.shifts[1]
        centred[:, self.constant] = 0.0
        return centred


def _gram_schmidt(x: Floats, means: Floats, skip: Mask) -> tuple[Floats, Mask]:
    """The T that makes x·T orthonormal, and the columns for which that fails.

    Each column is orthogonalised twice (Giraud et al. 2005). `means` is what has been
    subtracted from x, and so sets the size of its rounding error.
    """
    z, matrix, dependent = np.array(x, order="F"), np.diag(1.0 * ~skip), skip.copy()
    z[:, skip] = 0.0
    for j in range(x.shape[1]):
        peak = np.abs(z[:, j]).max() or 1.0
        z[:, j] /= peak
        matrix[j, j] /= peak
        size = np.hypot(np.linalg.norm(z[:, j]), 1e-3 * means[j] / peak)
        for _ in range(2):
            overlap = z[:, j] @ z[:, :j]
            z[:, j] -= z[:, :j] @ overlap
            matrix[:, j] -= matrix[:, :j] @ overlap
        left = np.linalg.norm(z[:, j])
        if left > _COLLINEAR * size:
            z[:, j] /= left
            matrix[:, j] /= left
        else:
            z[:, j], dependent[j] = 0.0, True
    return matrix, dependent
