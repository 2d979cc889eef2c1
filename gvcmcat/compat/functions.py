"""R's functions for formulas that NumPy and patsy lack.

Stored models call these by their names in this module, so the names must stay.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.polynomial.chebyshev import chebvander
from scipy import linalg
from scipy.interpolate import BSpline

from gvcmcat._messages import check_flag, show
from gvcmcat._typing import Floats
from gvcmcat.compat.control import read_count
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.terms.levels import Levels
from gvcmcat.terms.variable import Variable, as_numbers

__all__: list[str] = []

#: How the code of a formula reaches this module.
PREFIX = f"{__name__}."


def orthogonal_polynomials(x: Floats, degree: int) -> tuple[Floats, Floats]:
    """Orthonormal polynomials of degree 0, 1, … on `x`, which lies within ±1.

    They are Q in T = QR, where T holds the Chebyshev polynomials at `x`. The diagonal
    of R is positive, and so is each leading coefficient.
    """
    q, r = np.linalg.qr(chebvander(x, degree))
    signs = np.where(r.diagonal() < 0, -1.0, 1.0)
    return q * signs, r * signs[:, None]


class _Poly:
    """``poly(x, degree)``: orthogonal polynomials, each with a sum of squares of 1."""

    def memorize_chunk(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        x, self.degree = _finite(x), read_count("The degree of poly()", degree)
        check_flag("raw in poly()", raw)
        if raw:
            return
        if len(np.unique(x)) <= self.degree:
            raise DataError(
                f"poly() of degree {degree} needs more than {degree} distinct values."
            )
        self.centre, self.radius = (x.max() + x.min()) / 2, np.ptp(x) / 2
        r = orthogonal_polynomials((x - self.centre) / self.radius, self.degree)[1]
        self.coefficients = linalg.solve_triangular(r, np.eye(len(r)))[:, 1:]

    def memorize_finish(self) -> None:
        """All rows come in one chunk."""

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> Floats:
        if raw:
            return _finite(x)[:, None] ** np.arange(1, self.degree + 1)
        position = (_finite(x) - self.centre) / self.radius
        return chebvander(position, self.degree) @ self.coefficients


class _NaturalSpline:
    """``ns(x, df)``: cubic splines that are straight beyond the boundary knots.

    The B-splines but the first are projected on the null space of their second
    derivatives at both ends, which a Householder QR gives (Hastie 1992).
    """

    def memorize_chunk(
        self, x: Any, df: Any = None, knots: Any = None, *, boundary_knots: Any = None
    ) -> None:
        x = _finite(x)
        ends = (x.min(), x.max()) if boundary_knots is None else boundary_knots
        low, high = np.sort(np.asarray(ends, dtype=float))
        if knots is None:
            count = read_count("df in ns()", 1 if df is None else df)
            inside = x[(low <= x) & (x <= high)]
            knots = np.quantile(inside, np.arange(1, count) / count)
        inner = np.sort(np.ravel(knots))
        if low == high or not ((low < inner) & (inner < high)).all():
            raise DataError(
                f"The knots of ns(), {show(inner)}, must lie between {low:g} and "
                f"{high:g}. Lower df, or give knots."
            )
        self.knots = np.concatenate([[low] * 4, inner, [high] * 4])
        basis = np.eye(len(inner) + 4)[:, 1:]
        curvature = BSpline(self.knots, basis, 3)([low, high], 2)
        self.coefficients = basis @ np.linalg.qr(curvature.T, "complete")[0][:, 2:]

    def memorize_finish(self) -> None:
        """All rows come in one chunk."""

    def transform(self, x: Any, *_: Any, **__: Any) -> Floats:
        x, curves = _finite(x), BSpline(self.knots, self.coefficients, 3)
        inside = x.clip(self.knots[0], self.knots[-1])
        return curves(inside) + curves(inside, 1) * (x - inside)[:, None]


poly = patsy.stateful_transform(_Poly)
ns = patsy.stateful_transform(_NaturalSpline)


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    *,
    span: Sequence[float] = (),
) -> Any:
    """R's ``cut``. A count of `breaks` divides `span`, the range of x in the fit."""
    if np.size(breaks) == 1:
        count = read_count("The number of intervals in cut()", np.ravel(breaks)[0], 2)
        edges = np.linspace(span[0], span[1], count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (span[1] - span[0]) / 1000
    else:
        edges = np.sort(np.hstack(breaks).astype(float))
    if len(np.unique(edges)) < len(edges):
        raise DataError(f"The breaks of cut() are not unique: {show(edges)}.")
    numbers = as_numbers(x)
    codes = np.searchsorted(edges, numbers, "left" if right else "right") - 1
    if include_lowest:
        codes[numbers == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    if labels is None:
        labels = _interval_labels(edges, include_lowest, right, dig_lab)
    if not len(labels) == len(set(labels)) == len(edges) - 1:
        raise OptionError(f"cut() needs {len(edges) - 1} different labels.")
    return pd.Series(pd.Categorical.from_codes(codes, labels, ordered_result))


def as_numeric(x: Any, levels: Sequence[Any] | None = None) -> Floats:
    """The position of each value among `levels`, from 1; without them, its number."""
    if levels is None:
        values = pd.Series(x).astype(object)
        return as_numbers(pd.to_numeric(values.where(values.notna()), errors="coerce"))
    variable = Variable(str(getattr(x, "name", "as.numeric()")), pd.Series(x))
    known = Levels(tuple(levels))
    if unseen := known.unseen(variable):
        raise DataError(
            f"{variable.name} has levels that the model has not seen: {show(unseen)}. "
            "as.numeric() has no position for them."
        )
    codes = known.encode(variable)
    return np.where(codes < 0, np.nan, codes + 1.0)


def seq(start: float, to: float, by: Any = None, length_out: Any = None) -> Floats:
    """R's ``seq``: from `start` up to and including `to`."""
    if length_out is not None:
        return np.linspace(start, to, read_count("length.out in seq()", length_out))
    by = (1 if to >= start else -1) if by is None else by
    values = start + by * np.arange(int((to - start) / by + 1e-10) + 1.0)
    return values.clip(min(start, to), max(start, to))


def _interval_labels(
    edges: Floats, include_lowest: bool, right: bool, least_digits: int
) -> list[str]:
    """Such as ``(0.665,1.33]``, with as many more digits as tell the edges apart."""
    for digits in range(least_digits, 18):
        ends = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if include_lowest:
        end = 0 if right else -1
        labels[end] = f"[{labels[end][1:-1]}]"
    return labels


def _finite(x: Any) -> Floats:
    return Variable(str(getattr(x, "name", "x")), pd.Series(x)).finite_numbers()
