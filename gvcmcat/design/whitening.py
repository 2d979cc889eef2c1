"""Better-conditioned stand-ins for dense columns, such as a year and its square."""

import numpy as np

from gvcmcat._typing import Floats, Mask

#: A column is collinear if projection leaves less than this share of its norm.
_COLLINEAR = 1e-11


def centre(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The centred columns, and their means."""
    shares = weights / weights.sum()
    means = shares @ x
    centred = x - means
    again = shares @ centred
    centred -= again
    # A constant column must become exactly zero, not rounding error.
    centred[:, np.abs(centred).max(axis=0) <= 1e-14 * np.abs(means)] = 0.0
    return centred, means + again


def whiten(
    x: Floats, weights: Floats, means: Floats, skip: Mask
) -> tuple[Floats, Floats]:
    """Columns Z, orthonormal under the weights' shares, and the T with Z = x·T.

    T is upper triangular. Where a column depends on those before it, Z is zero and
    T holds the dependence. Both are zero for the columns in `skip`. `means` is what
    has been subtracted from x, and so sets the size of its rounding error.
    """
    shares, count = weights / weights.sum(), x.shape[1]
    z, to_original = np.array(x, order="F"), np.diag(1.0 * ~skip)
    z[:, skip] = 0.0
    for j in range(count):
        peak = np.abs(z[:, j]).max() or 1.0
        z[:, j] /= peak
        to_original[j, j] /= peak
        size = np.hypot(np.sqrt(shares @ z[:, j] ** 2), 1e-3 * means[j] / peak)
        for _ in range(2):  # the second round removes the first one's rounding error
            overlap = (shares * z[:, j]) @ z[:, :j]
            z[:, j] -= z[:, :j] @ overlap
            to_original[:, j] -= to_original[:, :j] @ overlap
        left = np.sqrt(shares @ z[:, j] ** 2)
        if left > _COLLINEAR * size:
            z[:, j] /= left
            to_original[:, j] /= left
        else:
            z[:, j] = 0.0
    return z, to_original
