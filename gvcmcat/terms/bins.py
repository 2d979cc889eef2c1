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
from gvcmcat.terms.variable import Variable, from_days


@dataclass(frozen=True, eq=False)
class Bins(Levels):
    """Intervals, closed on the right, between the `cuts`. The end bins are open."""

    cuts: tuple[float, ...] = ()

    @classmethod
    def cut(cls, variable: Variable, bins: Any) -> "Bins":
        """Bins at `bins` quantiles, or between the given edges."""
        x = variable.finite_numbers()
        if np.ndim(bins) > 0:
            edges = [native(edge) for edge in bins]
            numbers = _checked_edges(variable.name, edges)
            cuts = numbers[1:-1]
            if np.nanmin(x) < numbers[0] and np.nanmax(x) > numbers[-1]:
                variable.warn_once(
                    "bins",
                    f"{variable.name} has values beyond both outer edges of bins=, "
                    "which fall into the end bins. To cut at those edges too, add "
                    "-np.inf and np.inf to the list.",
                )
            # An end bin that holds rows from beyond its edge says so in its label.
            if np.nanmin(x) < numbers[0]:
                edges[0] = _widened(edges[0], np.nanmin(x) - numbers[0])
            if np.nanmax(x) > numbers[-1]:
                edges[-1] = _widened(edges[-1], np.nanmax(x) - numbers[-1])
        else:
            check_count(f"bins= for {variable.name}", bins)
            known = ~np.isnan(x)
            counts = None if variable.counts is None else variable.counts[known]
            cuts = _quantiles(x[known], counts, bins)
            subject = f"ord({variable.name}, bins={bins})"
            advice = "Ask for fewer bins."
            _limits.check_size(subject, len(cuts) + 1, _limits.LEVELS, "levels", advice)
            edges = [-np.inf, *cuts.tolist(), np.inf]
            if variable.is_time():
                days = [np.nanmin(x) - 1, *cuts, np.nanmax(x)]
                edges = _times(days, variable)
        labels = tuple(pd.Interval(low, high) for low, high in pairwise(edges))
        return cls(labels, cuts=tuple(cuts.tolist()))

    def _codes(self, variable: Variable) -> Ints:
        x = variable.finite_numbers()
        return np.where(np.isnan(x), MISSING, np.searchsorted(self.cuts, x))


def _times(days: list[float], like: Variable) -> list[pd.Timestamp]:
    """Days since 1970 as times, in the zone of `like` if it has one."""
    zone = pd.Timestamp(like.series().dropna().iloc[0]).tz
    times = [from_days(day) for day in days]
    return [t if zone is None else t.tz_localize("UTC").tz_convert(zone) for t in times]


def _widened(edge: Any, beyond: float) -> Any:
    """An outer edge moved to infinity or, if it is a time, past `beyond` days."""
    if isinstance(edge, pd.Timestamp | pd.Timedelta):
        return edge + pd.Timedelta(days=beyond // 1 + np.sign(beyond))
    return float(np.copysign(np.inf, beyond))


def _checked_edges(name: str, edges: list[Any]) -> Floats:
    try:
        numbers = Variable("bins", pd.Series(edges)).numbers()
    except DataError:
        numbers = np.empty(0)
    if len(numbers) < 2 or not (np.diff(numbers) > 0).all():
        raise OptionError(
            f"bins= for {name} must be a count, or two or more edges in rising order, "
            f"not {edges}."
        )
    return numbers


def _quantiles(x: Floats, counts: Floats | None, bins: int) -> Floats:
    """Distinct inner quantiles. Each is a value of x, so no bin is empty."""
    values, codes = np.unique(x, return_inverse=True)
    below = np.bincount(codes, counts).cumsum()
    bins = min(bins, int(np.ceil(below[-1])) + len(values))
    ranks = np.floor((below[-1] - 1) * np.arange(1, bins) / bins)
    chosen = np.unique(np.searchsorted(below, ranks, side="right"))
    return values[chosen[chosen < len(values) - 1]]
