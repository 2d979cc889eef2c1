"""Optimal segmentation of a sequence by dynamic programming (Bellman 1961).

For values t with weights w, it minimises ½ Σ w_i (t_i − c_i)² + lam · (number of
runs), where c is constant within each run. If F(j) is the least cost of the first j
values and S, W are the cumulative sums of w·t and w, then up to a constant

    F(j) = min_{i<j} F(i) + lam − (S_j − S_i)² / 2(W_j − W_i).

Starts i that can no longer win are pruned (Killick, Fearnhead and Eckley 2012). For
sorted values the best start never moves back, which makes the work nearly linear.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from gvcmcat._typing import Floats, Ints

#: The ends j that are handled at once.
_BLOCK = 96
#: A cycle of up to this many levels is cut in every place, and so solved exactly.
_EVERY_CUT = 100
#: Up to this many levels, a table of all runs is small enough.
_SHORT_CHAIN = 400


@dataclass(frozen=True)
class Rules:
    """What a cluster costs, and the constraints on the clusters of one factor.

    Attributes
    ----------
    zero
        Whether a cluster may be 0, which costs nothing.
    """

    lam: float
    min_size: float = 0.0
    max_clusters: int | None = None
    zero: bool = False

    def costs(self, sums: Floats, weights: Floats) -> Floats:
        """lam − (Σwt)² / 2Σw for each cluster; at most 0 if it may be zero."""
        costs = self.lam - sums * sums / (2 * weights)
        return np.minimum(costs, 0.0) if self.zero else costs

    def total(self, labels: Ints, values: Floats, weights: Floats) -> float:
        """The cost of a partition, which is numbered from 0 without gaps."""
        sums = np.bincount(labels, weights * values)
        return float(self.costs(sums, np.bincount(labels, weights)).sum())


def group_nominal(values: Floats, weights: Floats, sizes: Floats, rules: Rules) -> Ints:
    """Clusters of any levels: the runs of the sorted values (Fisher 1958)."""
    order = np.argsort(values, kind="stable")
    labels = np.empty(len(order), np.intp)
    labels[order] = segment(values[order], weights[order], sizes[order], rules)
    return labels


def group_monotone(
    values: Floats, weights: Floats, sizes: Floats, rules: Rules
) -> Ints:
    """Runs whose means rise: those of the isotonic regression's level sets.

    No optimal run splits a level set (Hardwick and Stout 2014), unless `min_size`
    gains by it. Then a short chain is solved over its single levels.
    """
    if rules.min_size > sizes.min() and len(values) <= _SHORT_CHAIN:
        centre = 0.0 if rules.zero else np.average(values, weights=weights)
        return _rising_runs(_Runs(values - centre, weights, sizes, rules), rules)
    pooled = isotonic_regression(values, weights=weights)
    starts = pooled.blocks[:-1]
    runs = segment(
        pooled.x[starts], pooled.weights, np.add.reduceat(sizes, starts), rules
    )
    return np.repeat(runs, np.diff(pooled.blocks))


def group_cyclic(values: Floats, weights: Floats, sizes: Floats, rules: Rules) -> Ints:
    """Runs round a cycle: the best chain among those that start at some cut.

    A long cycle starts at its largest step, and then at each cut of the best so far.
    """
    count, tried = len(values), {}
    steepest = int(np.abs(values - np.roll(values, 1)).argmax())
    pending = set(range(count)) if count <= _EVERY_CUT else {steepest}
    while pending:
        for cut in sorted(pending):
            order = np.roll(np.arange(count), -cut)
            runs = segment(values[order], weights[order], sizes[order], rules)
            labels = np.roll(runs, cut)
            tried[cut] = rules.total(labels, values, weights), labels
        best = min(tried.values(), key=lambda pair: pair[0])[1]
        pending = set(np.flatnonzero(best != np.roll(best, 1)).tolist()) - set(tried)
    return best


def segment(values: Floats, weights: Floats, sizes: Floats, rules: Rules) -> Ints:
    """Each value's run, numbered from 0. `sizes` must add up to `min_size` at least."""
    if not rules.zero:
        values = values - np.average(values, weights=weights)
    runs = _Runs(values, weights, sizes, rules)
    labels = _trace_back([runs.extend()[1]] * len(values))
    if rules.max_clusters is None or labels[-1] < rules.max_clusters:
        return labels
    # Layer c holds the least costs with exactly c runs (Auger and Lawrence 1989).
    least, starts, totals = np.append(0.0, np.full(len(values), np.inf)), [], []
    for _ in range(rules.max_clusters):
        least, start = runs.extend(least)
        starts.append(start)
        totals.append(least[-1])
    return _trace_back(starts[int(np.argmin(totals)) :: -1])


class _Runs:
    """The cost of every run of a sequence, from cumulative sums."""

    def __init__(
        self, values: Floats, weights: Floats, sizes: Floats, rules: Rules
    ) -> None:
        self._rules, self._count = rules, len(values)
        self._sums, self._weights, sizes = (
            np.append(0.0, part.cumsum()) for part in (weights * values, weights, sizes)
        )
        #: For each end, the last start that leaves the run large enough, or −1.
        room = sizes - rules.min_size + 1e-12 * sizes[-1]
        self._latest = np.searchsorted(sizes, room, "right") - 1
        self._latest = np.minimum(self._latest, np.arange(len(sizes)) - 1)
        self._sorted = bool((np.diff(values) >= 0).all())
        #: In sorted values only a run that reaches this place can keep its order at 0.
        self._sign_change = int(np.searchsorted(values, 0.0))

    def extend(self, previous: Floats | None = None) -> tuple[Floats, Ints]:
        """For each end, the least cost and the start of the last run.

        That run follows the costs `previous`, or else any number of other runs.
        """
        least = np.append(
            np.inf if previous is not None else 0.0, np.zeros(self._count)
        )
        before = least if previous is None else previous
        best, starts = np.zeros(self._count + 1, np.intp), np.zeros(1, np.intp)
        monge = self._sorted and not self._rules.zero
        for first in range(1, self._count + 1, _BLOCK):
            ends = np.arange(first, min(first + _BLOCK, self._count + 1))
            rivals = starts
            if monge:
                last = before[starts] + self._allowed(starts, ends[-1:])[0]
                rivals = starts[: last.argmin() + 1]
            totals = before[rivals] + self._allowed(rivals, ends)
            least[ends], best[ends] = totals.min(axis=1), rivals[totals.argmin(axis=1)]
            within = self._allowed(ends, ends)
            while True:
                totals = before[ends] + within
                lower = totals.min(axis=1) < least[ends]
                least[ends[lower]] = totals[lower].min(axis=1)
                best[ends[lower]] = ends[totals[lower].argmin(axis=1)]
                if previous is not None or not lower.any():
                    break
            starts = np.append(starts, ends)
            if monge:
                starts = starts[starts >= best[ends[-1]]]
            elif ends[-1] < self._count:
                starts = self._pruned(starts, before, self._latest[ends[-1] + 1])
        return least, best

    def table(self) -> tuple[Floats, Floats]:
        """Ends by starts: the cost and the value of every run."""
        places = np.arange(self._count + 1)
        sums = self._sums[:, None] - self._sums
        weights = np.maximum(self._weights[:, None] - self._weights, 1e-300)
        costs, means = self._allowed(places, places), np.tril(sums) / weights
        return costs, np.where(self._rules.zero & (costs == 0), 0.0, means)

    def _pruned(self, starts: Ints, before: Floats, anchor: int) -> Ints:
        """Drop the starts that lose to `anchor`, where any later run may start."""
        if anchor < 1:
            return starts
        through = before[starts] + self._costs(starts, np.array([anchor]))[0]
        return starts[
            (starts >= anchor) | (through - self._rules.lam <= before[anchor])
        ]

    def _allowed(self, starts: Ints, ends: Ints) -> Floats:
        large = starts <= self._latest[ends, None]
        return np.where(large, self._costs(starts, ends), np.inf)

    def _costs(self, starts: Ints, ends: Ints) -> Floats:
        """Ends by starts."""
        sums = self._sums[ends, None] - self._sums[starts]
        weights = self._weights[ends, None] - self._weights[starts]
        weights[weights <= 0] = np.inf
        costs = self._rules.costs(sums, weights)
        if self._rules.zero and self._sorted:
            away = (starts > self._sign_change) | (ends[:, None] < self._sign_change)
            costs[away] = (self._rules.lam - sums * sums / (2 * weights))[away]
        return costs


def _rising_runs(runs: _Runs, rules: Rules) -> Ints:
    """The programme with the last run as its state, which must exceed the one before.

    F(j, i) = cost(i, j) + the least F(i, h) among the runs (h, i) of lower mean.
    """
    costs, means = runs.table()
    size = len(costs)
    layers = min(rules.max_clusters or 1, size)
    least = np.full((layers, size, size), np.inf)
    came_from = np.zeros(least.shape, np.intp)
    least[0, :, 0] = costs[:, 0]
    # Without a most, one layer serves for any number of runs.
    step = 0 if rules.max_clusters is None else 1
    for start in range(1, size - 1):
        order = np.argsort(means[start, :start], kind="stable")
        lower = np.searchsorted(means[start, order], means[:, start], "right")
        for layer in range(step, layers):
            before = np.append(np.inf, least[layer - step, start, order])
            running = np.minimum.accumulate(before)
            where = np.maximum.accumulate(np.arange(start + 1) * (before == running))
            least[layer, :, start] = running[lower] + costs[:, start]
            came_from[layer, :, start] = order[where[lower] - 1]
    layer, start = divmod(int(least[:, -1].argmin()), size)
    cuts, end = np.zeros(size - 1, np.intp), size - 1
    while start:
        cuts[start] = 1
        layer, end, start = layer - step, start, came_from[layer, end, start]
    return cuts.cumsum()


def _trace_back(starts: list[Ints]) -> Ints:
    """The runs' labels, given each run's table of starts, from the last run back."""
    end = len(starts[0]) - 1
    cuts = np.zeros(end, np.intp)
    for start in starts:
        end = start[end]
        if not end:
            break
        cuts[end] = 1
    return cuts.cumsum()
