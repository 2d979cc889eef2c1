"""Levels that are intervals of a numeric predictor."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat import _limits
from gvcmcat._messages import check_count
from gvcmcat._typing import Floats, Ints
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.terms.levels import MISSING, Levels, native
from gvcmcat.terms.special import (
    describe_codes,
    other_numbers,
    special_codes,
    suspected_codes,
)
from gvcmcat.terms.variable import Variable, from_days


@dataclass(frozen=True, eq=False)
class Bins(Levels):
    """Intervals, closed on the right, between the `cuts`. The end bins are open.

    Any labels after those of the intervals are special values.
    """

    cuts: tuple[float, ...] = ()

    @classmethod
    def cut(cls, variable: Variable, bins: Any) -> "Bins":
        """Bins at `bins` quantiles, or between the given edges."""
        values, counts = variable.tally()
        if np.isinf(values).any():
            variable.finite_numbers()  # refuses them
        if np.ndim(bins) > 0:
            edges, cuts = _given_edges(variable, bins, values)
        else:
            edges, cuts = _quantile_edges(variable, bins, values, counts)
        if variable.kind == "number":
            codes = suspected_codes(values, counts, binned=True)
            where = np.searchsorted(variable.rounded(cuts), values)
            if np.isin(where[codes], where[~codes]).any():
                effect = "shares their end bin"
                message = describe_codes(variable, values, counts, codes, effect)
                variable.warn_once("codes", message)
        labels = tuple(pd.Interval(low, high) for low, high in pairwise(edges))
        return cls(labels, cuts=tuple(cuts.tolist()))

    def _codes(self, variable: Variable) -> Ints:
        first = len(self.cuts) + 1
        special = self.labels[first : len(self) - self.has_missing]
        if not special:
            return self._bins(variable)
        codes = special_codes(variable, special).astype(np.intp) + first
        ordinary = codes < first
        codes[ordinary] = self._bins(other_numbers(variable, ordinary))
        return codes

    def _bins(self, variable: Variable) -> Ints:
        x = variable.finite_numbers()
        bins = np.searchsorted(variable.rounded(self.cuts), x)
        return np.where(
            np.isnan(x), len(self) - 1 if self.has_missing else MISSING, bins
        )


def _given_edges(
    variable: Variable, bins: Any, values: Floats
) -> tuple[list[Any], Floats]:
    """The edges for the labels, and the inner ones as numbers."""
    edges = [_in_zone(native(edge), variable) for edge in bins]
    given = Variable("bins", pd.Series(edges))
    try:
        numbers = given.numbers()
    except DataError:
        numbers = np.empty(0)
    if len(numbers) < 2 or not (np.diff(numbers) > 0).all():
        raise OptionError(
            f"bins= for {variable.name} must be a count, or two or more edges in "
            f"rising order, not {edges}."
        )
    if given.is_time() != variable.is_time():
        variable.warn_once(
            "edges",
            f"Of {variable.name} and the edges in its bins=, only one holds times. "
            "The other's numbers count as days since 1970. Convert them with "
            "pandas.to_datetime.",
        )
    low, high = variable.rounded(numbers[[0, -1]])
    if values[0] < low and values[-1] > high:
        variable.warn_once(
            "bins",
            f"{variable.name} has values beyond both outer edges of bins=, "
            "which fall into the end bins. To cut at those edges too, add "
            "-np.inf and np.inf to the list.",
        )
    # An end bin that holds rows from beyond its edge says so in its label.
    if values[0] < low:
        edges[0] = _widened(edges[0], values[0] - low)
    if values[-1] > high:
        edges[-1] = _widened(edges[-1], values[-1] - high)
    return edges, numbers[1:-1]


def _quantile_edges(
    variable: Variable, bins: Any, values: Floats, counts: Floats
) -> tuple[list[Any], Floats]:
    """The edges for the labels, and the inner ones as numbers."""
    check_count(f"bins= for {variable.name}", bins)
    exact = values[_quantiles(counts, bins)]
    subject, advice = f"ord({variable.name}, bins={bins})", "Ask for fewer bins."
    _limits.check_size(subject, len(exact) + 1, _limits.LEVELS, "levels", advice)
    _warn_of_lost_bins(variable, values, counts, bins, len(exact) + 1)
    cuts = variable.as_written(exact)
    edges = [-np.inf, *cuts.tolist(), np.inf]
    if variable.is_time():
        days = (from_days(day) for day in [values[0] - 1, *cuts, values[-1]])
        zone = variable.zone
        edges = [t.tz_localize("UTC").tz_convert(zone) if zone else t for t in days]
    # A float32 on an edge must stay in its bin, however it is widened later.
    return edges, np.maximum(cuts, exact)


def _quantiles(counts: Floats, bins: int) -> Ints:
    """Of sorted values with these `counts`, those that end a bin, but for the last.

    They are the inner quantiles, each a value itself, so that no bin is empty. A value
    on which quantiles tie, the maximum being one of them, gets a bin of its own.
    """
    below = counts.cumsum()
    bins = min(bins, int(np.ceil(below[-1])) + len(counts))
    ranks = np.floor((below[-1] - 1) * np.arange(1, bins) / bins)
    last = len(counts) - 1
    found = np.append(np.searchsorted(below, ranks, side="right"), last)
    chosen, times = np.unique(found, return_counts=True)
    chosen = np.union1d(chosen, chosen[times > 1] - 1)
    return chosen[(chosen >= 0) & (chosen < last)]


def _warn_of_lost_bins(
    variable: Variable, values: Floats, counts: Floats, asked: int, left: int
) -> None:
    possible = min(asked, len(values))
    if 2 * left > possible and not left <= 2 < possible:
        return
    common = counts.argmax()
    share = counts[common] / counts.sum()
    value = f"{values[common]:.15g}"
    if variable.kind != "number":
        value = repr(str(variable.series().mode()[0]))
    variable.warn_once(
        "lost bins",
        f"Only {left} of the {asked} bins of {variable.name} are left, because its "
        f"quantiles tie: it is {value} in {share:.1%} of the rows. To bin the other "
        f"values, add special=[{value}], or list the edges in bins=.",
    )


def _in_zone(edge: Any, variable: Variable) -> Any:
    """An edge that is a time, with its clock time kept if just one has a zone."""
    if not variable.is_time() or not hasattr(edge, "year"):
        return edge
    edge, zone = pd.Timestamp(edge), variable.zone
    if edge.tz is None or zone is None:
        return edge.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return edge


def _widened(edge: Any, beyond: float) -> Any:
    """An outer edge moved to infinity or, if it is a time, past `beyond` days."""
    if isinstance(edge, pd.Timestamp | pd.Timedelta):
        return edge + pd.Timedelta(days=beyond // 1 + np.sign(beyond))
    return float(np.copysign(np.inf, beyond))
