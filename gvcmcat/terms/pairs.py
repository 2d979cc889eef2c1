"""The pairs of levels that a term penalises, when some levels have no rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from gvcmcat._typing import Floats, Ints, Mask, Sparse


class Pairs(NamedTuple):
    """Pairs of levels, each with a multiplier of its weight."""

    first: Ints
    second: Ints
    weight: Floats

    @classmethod
    def unweighted(cls, first: Ints, second: Ints) -> "Pairs":
        return cls(first, second, np.ones(len(first)))

    @classmethod
    def concatenate(cls, parts: list["Pairs"]) -> "Pairs":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts)))

    def take(self, which: Mask | Ints) -> "Pairs":
        return Pairs(*(part[which] for part in self))

    def matrix(self, levels: int) -> Sparse:
        """The symmetric matrix of multipliers."""
        ends = self.first.astype(np.int32), self.second.astype(np.int32)
        half = sparse.csr_array((self.weight, ends), shape=(levels, levels))
        return half + half.T


def bridge(links: Pairs, shares: Floats) -> Pairs:
    """The links among levels with rows, plus those that keep the graph connected.

    Where empty levels are the only way between two components, each is contracted
    into the level with rows that it is most closely bound to.
    """
    present, count = shares > 0, len(shares)
    direct = links.take(present[links.first] & present[links.second])
    if len(direct.first) == len(links.first):
        return direct
    nearest = _nearest_with_rows(links.matrix(count), shares)
    part = connected_components(direct.matrix(count), directed=False)[1]
    a, b = nearest[links.first], nearest[links.second]
    needed = present[a] & present[b] & (part[a] != part[b])
    added = Pairs(np.minimum(a, b), np.maximum(a, b), links.weight).take(needed)
    added = added.take(np.argsort(-added.weight, kind="stable"))
    added = added.take(np.unique(added.first * count + added.second, True)[1])
    return Pairs.concatenate([direct, added])


def steps_from_data(matrix: Sparse, present: Mask) -> Floats:
    """The number of links from each level to the nearest one with rows."""
    starts = np.flatnonzero(present)
    return dijkstra(matrix, indices=starts, unweighted=True, min_only=True)


def _nearest_with_rows(matrix: Sparse, shares: Floats) -> Ints:
    """Each level's nearest level with rows: by link, then by weight, then by size."""
    steps, nearest = steps_from_data(matrix, shares > 0), np.arange(len(shares))
    reached = np.flatnonzero(np.isfinite(steps) & (steps > 0))
    for level in reached[np.argsort(steps[reached], kind="stable")]:
        row = slice(*matrix.indptr[level : level + 2])
        nearer = steps[matrix.indices[row]] < steps[level]
        candidates, weight = (
            nearest[matrix.indices[row][nearer]],
            matrix.data[row][nearer],
        )
        nearest[level] = candidates[np.lexsort((shares[candidates], weight))[-1]]
    return nearest
