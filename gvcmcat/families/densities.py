"""The negative binomial's and the Tweedie's log densities, at a mean equal to y.

statsmodels' lose their digits as alpha nears 0, and overflow at a small dispersion
or a power near 1. A profile likelihood has to pass through all of these.
"""

import numpy as np
from scipy import special

from gvcmcat._typing import Floats

#: Rows whose series are summed at once.
_BATCH = 4_096
#: Beyond this index of the largest term, rounding error swamps the series, and the
#: saddlepoint approximation is the more exact.
_SADDLEPOINT = 1e6


def negative_binomial(y: Floats, alpha: float) -> Floats:
    """log f(y; μ = y), which is log Γ(y + r) / (Γ(r) y!) p^r (1 − p)^y.

    Here r = 1 / α and p = r / (r + y). For a large r, Stirling's series replaces the
    terms that would cancel.
    """
    density, positive = np.zeros(len(y)), y > 0
    y, r = y[positive], 1 / alpha
    log_ratio = np.log1p(y / r)
    if r < 100:
        excess = special.gammaln(y + r) - special.gammaln(r) - y * np.log(r)
        excess -= (y + r) * log_ratio
    else:
        series = [1 / (12 * z) - 1 / (360 * z**3) for z in (y + r, r)]
        excess = series[0] - series[1] - log_ratio / 2 - y
    density[positive] = excess + y * np.log(y) - special.gammaln(y + 1)
    return density


def tweedie(y: Floats, scale: Floats, power: float) -> Floats:
    """log f(y; μ = y, φ), for a variance power p between 1 and 2.

    It is 0 at y = 0. Else, by the series of Dunn and Smyth (2005), it is
    log Σ_j x^j / (j! Γ(aj)) − log y − (1 + a) m, where a = (2 − p) / (p − 1),
    m = y^(2−p) / (φ (2 − p)) is about the j of the largest term, and x = m^(1+a) a^a.
    """
    density, positive = np.zeros(len(y)), np.flatnonzero(y > 0)
    a = (2 - power) / (power - 1)
    for start in range(0, len(positive), _BATCH):
        rows = positive[start : start + _BATCH]
        mode = y[rows] ** (2 - power) / (scale[rows] * (2 - power))
        exact = _log_series(np.minimum(mode, _SADDLEPOINT), a) - (1 + a) * mode
        saddlepoint = np.log(mode * (2 - power) / (2 * np.pi)) / 2
        density[rows] = np.where(mode < _SADDLEPOINT, exact, saddlepoint)
        density[rows] -= np.log(y[rows])
    return density


def _log_series(mode: Floats, a: float) -> Floats:
    """The log of the sum, over nine standard deviations of j around its mode.

    The terms follow a bell curve, so where that is wide every h-th term, counted h
    times, gives the same sum: the trapezoidal rule's error is exp(−2π²σ²/h²).
    """
    deviation = np.sqrt(mode / (1 + a))
    stride = np.maximum(np.floor(deviation / 1.8), 1.0)
    reach = int(np.ceil(9 * (deviation / stride).max())) + 5
    first = np.maximum(np.round(mode) - reach * stride, 1.0)
    count = reach + 1 + int(((np.round(mode) - first) / stride).max().clip(0))
    log_x = (1 + a) * np.log(mode) + a * np.log(a)
    # Most rows share their j, and so the costly part of their terms.
    if (first == 1).all() and (stride == 1).all():
        j = np.arange(1.0, count + 1)[:, None]
    else:
        j = first + stride * np.arange(count)[:, None]
    terms = j * log_x - (special.gammaln(j + 1) + special.gammaln(a * j))
    largest = terms.max(axis=0)
    return largest + np.log(stride * np.exp(terms - largest).sum(axis=0))
