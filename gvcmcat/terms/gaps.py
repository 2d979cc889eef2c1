"""Values for the levels that have no rows.

Such a level stays out of the fit. Afterwards it takes the value that costs the
least penalty given its neighbours: their weighted median, which makes it a member
of a neighbour's cluster, or under a quadratic penalty their weighted mean.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from gvcmcat._typing import Floats, Ints, Mask, Sparse

_SWEEPS = 10


class Pairs(NamedTuple):
    """Pairs of levels, each with a multiplier of its weight."""

    first: Ints
    second: Ints
    weight: Floats

    @classmethod
    def unweighted(cls, first: Ints, second: Ints) -> "Pairs":
        return cls(first, second, np.ones(len(first)))

    def take(self, which: Mask | Ints) -> "Pairs":
        return Pairs(*(part[which] for part in self))

    def matrix(self, levels: int) -> Sparse:
        """The symmetric matrix of multipliers."""
        parts = (
            self.weight,
            (self.first.astype(np.int32), self.second.astype(np.int32)),
        )
        half = sparse.csr_array(parts, shape=(levels, levels))
        return half + half.T


@dataclass(frozen=True, eq=False)
class Gaps:
    """The empty levels of one factor.

    Attributes
    ----------
    present
        Which levels have rows.
    strength
        Per level, the weight of an edge from an empty level to it.
    links
        The neighbours among all levels. A level that they do not lead to from any
        level with rows, or every level if None, neighbours all levels with rows.
    """

    present: Mask
    strength: Floats
    links: Pairs | None

    def sources(self, effects: Floats) -> Ints:
        """For each level, the level with rows whose value it takes."""
        source = np.flatnonzero(self.present)
        overall = _median(source, effects, self.strength[source])
        source = np.where(self.present, np.arange(len(effects)), overall)
        known = self.present.copy()
        for _ in range(_SWEEPS):
            before = source.copy()
            for level, neighbours, weight in self._linked:
                use = known[neighbours]
                source[level] = _median(source[neighbours[use]], effects, weight[use])
                known[level] = True
            if (source == before).all():
                break
        return source

    @cached_property
    def averages(self) -> Sparse:
        """The matrix that makes each empty level its neighbours' weighted mean."""
        count, present = len(self.present), np.flatnonzero(self.present)
        rows = np.zeros((count - len(present), len(present)))
        rows[:] = self.strength[present] / self.strength[present].sum()
        empty = np.flatnonzero(~self.present)
        linked = np.array([level for level, _, _ in self._linked], dtype=int)
        if len(linked):
            weight = self._weights[linked]
            system = sparse.diags_array(weight.sum(axis=1)) - weight[:, linked]
            solved = splu(system.tocsc()).solve(weight[:, present].toarray())
            rows[np.searchsorted(empty, linked)] = solved
        identity = sparse.eye_array(count, format="csr")
        spread = identity[:, empty] @ sparse.csr_array(rows) + identity[:, present]
        return spread @ identity[present]

    @cached_property
    def _weights(self) -> Sparse:
        assert self.links is not None
        matrix = self.links.matrix(len(self.present))
        return (matrix @ sparse.diags_array(self.strength)).tocsr()

    @cached_property
    def _linked(self) -> list[tuple[int, Ints, Floats]]:
        """The empty levels within reach of data, nearest first, with neighbours."""
        if self.links is None:
            return []
        weights = self._weights
        steps = _steps_from_data(weights, self.present)
        reached = np.flatnonzero(np.isfinite(steps) & ~self.present)
        order = reached[np.argsort(steps[reached], kind="stable")]
        rows = [slice(*weights.indptr[level : level + 2]) for level in order]
        return [(i, weights.indices[r], weights.data[r]) for i, r in zip(order, rows)]


def bridge(links: Pairs, shares: Floats) -> Pairs:
    """The links among levels with rows, plus those that keep the graph connected.

    Where empty levels are the only way between two parts, each hands its links to
    the level with rows that it is most closely bound to.
    """
    present, count = shares > 0, len(shares)
    direct = links.take(present[links.first] & present[links.second])
    if len(direct.first) == len(links.first):
        return direct
    matrix = links.matrix(count)
    steps, owner = _steps_from_data(matrix, present), np.arange(count)
    reached = np.flatnonzero(np.isfinite(steps) & ~present)
    for level in reached[np.argsort(steps[reached], kind="stable")]:
        row = slice(*matrix.indptr[level : level + 2])
        nearer = steps[matrix.indices[row]] < steps[level]
        owners, weight = owner[matrix.indices[row][nearer]], matrix.data[row][nearer]
        owner[level] = owners[np.lexsort((shares[owners], weight))[-1]]
    part = connected_components(direct.matrix(count), directed=False)[1]
    a, b = owner[links.first], owner[links.second]
    needed = present[a] & present[b] & (part[a] != part[b])
    added = Pairs(np.minimum(a, b), np.maximum(a, b), links.weight).take(needed)
    added = added.take(np.argsort(-added.weight, kind="stable"))
    added = added.take(np.unique(added.first * count + added.second, True)[1])
    return Pairs(*(np.concatenate(both) for both in zip(direct, added)))


def _steps_from_data(matrix: Sparse, present: Mask) -> Floats:
    starts = np.flatnonzero(present)
    return dijkstra(matrix, indices=starts, unweighted=True, min_only=True)


def _median(levels: Ints, effects: Floats, weights: Floats) -> int:
    """The level at the weighted median of the levels' effects."""
    order = np.argsort(effects[levels], kind="stable")
    below = weights[order].cumsum()
    return int(levels[order[np.searchsorted(below, below[-1] * (0.5 - 1e-12))]])
