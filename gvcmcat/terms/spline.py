"""``spline(x)``: a cubic P-spline (Eilers and Marx 1996).

The B-spline coefficients are split into a straight line, which is free, and their
second differences, which are coefficients of their own under a ridge penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from gvcmcat import _limits
from gvcmcat._messages import check_count
from gvcmcat._typing import Floats
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import DataError
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Edges
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.base import Term
from gvcmcat.terms.variable import Variable, from_days

_MOST_KNOTS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Spline(Term):
    """`knots` even knots, three of them beyond each end of `low` to `high`.

    With `time`, x is a date or time, and counts in days since 1970.
    """

    row_arguments = ("x",)
    penalties = ("l2",)
    has_levels = False
    smooth = True

    low: float
    high: float
    knots: int
    time: bool = False

    @classmethod
    def learn(cls, name: str, x: Variable, knots: int = 20) -> "Spline":
        check_count(f"knots= in {name}", knots, least=8)
        advice = f"For that much detail use ord({x.name}, bins=)."
        _limits.check_size(name, knots, _MOST_KNOTS, "knots", advice)
        entries = len(x.series()) * (knots - 5)
        advice = f"Use fewer knots, or ord({x.name}, bins=)."
        _limits.check_size(name, entries, _limits.DENSE_ENTRIES, "entries", advice)
        numbers = x.finite_numbers()
        low, high = float(numbers.min()), float(numbers.max())
        if low == high:
            raise DataError(
                f"{x.name} is {low:g} in every row, so {name} has no curve."
            )
        _warn_of_far_values(name, x, numbers, knots - 7)
        return cls(name=name, low=low, high=high, knots=int(knots), time=x.is_time())

    @property
    def labels(self) -> tuple[Any, ...]:
        return ("slope", *range(1, self.knots - 5))

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        return (Column(len(self.labels), x=self.matrix(inputs[0].finite_numbers())),)

    def matrix(self, x: Floats) -> Floats:
        """The columns x and B(x) D⁺, for cubic B-splines B and second differences D.

        Beyond the fitted range the curve is straight.
        """
        count, step = self.knots - 4, (self.high - self.low) / (self.knots - 7)
        second = np.diff(np.eye(count), 2, axis=0)
        line = self.low + step * (np.arange(count) - 3)
        coefficients = np.column_stack([line, np.linalg.pinv(second)])
        curves = BSpline(np.arange(self.knots) - 3.0, coefficients, 3)
        position = (x - self.low) / step
        inside = position.clip(0, self.knots - 7)
        matrix, beyond = curves(inside), position != inside
        matrix[beyond] += curves(inside[beyond], 1) * (position - inside)[beyond, None]
        return matrix

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        size = len(self.labels)
        differences = np.arange(1, size)
        variance = np.full(size - 1, size / null_model.information)
        edges = Edges.lone(differences, size, np.ones(size - 1), variance)
        return Layout(sparse.eye_array(size, format="csr"), np.arange(size), edges)


def _warn_of_far_values(name: str, x: Variable, numbers: Floats, spans: int) -> None:
    """Even knots leave a curve few of its `spans` if some values lie far out."""
    low, high = numbers.min(), numbers.max()
    values = np.unique(numbers[:: max(1, len(numbers) // 20_000)])
    count = len(values)
    # The part of the range that all but the outer 2%, or 10%, at each end must span.
    # With few knots there is little to lose, unless the values are very far.
    few = max(count // 50, min(3, count // 10))
    rules = [
        (few, min(4 / spans, 0.25 if spans > 7 else 0.1)),
        (count // 10, min(1 / spans, 0.075)),
    ]
    for trimmed, least in rules if count >= 10 else ():
        bulk = values[trimmed], values[-1 - trimmed]
        if bulk[1] - bulk[0] < least * (high - low):
            first, last, low, high = (
                str(from_days(v).date()) if x.is_time() else f"{v:.4g}"
                for v in (*bulk, low, high)
            )
            x.warn_once(
                "far",
                f"Most values of {x.name} lie between {first} and {last}, but the "
                f"knots of {name} are spread from {low} to {high}, so it can hardly "
                f"bend there. Correct the far values, or transform {x.name}, as with "
                "np.log or .clip().",
            )
            return
