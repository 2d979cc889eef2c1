"""Values for the levels that have no rows.

Such a level stays out of the fit. Afterwards it takes the value that costs the
least penalty given its neighbours: their weighted median, which makes it a member
of a neighbour's cluster, or under a quadratic penalty their weighted mean.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.terms.pairs import Pairs, steps_from_data

_SWEEPS = 20
#: Stands in for an empty level's share, so that two of them still have an edge.
_LEAST_SHARE = 1e-24
#: Two sides of a median whose parts of the weight differ by less are a tie.
_EVEN = 1e-9


@dataclass(frozen=True, eq=False)
class Imputer:
    """The empty levels of one factor.

    The index after the last level stands for the zero node, whose value is zero.

    Attributes
    ----------
    shares
        Each level's share of the working weights.
    links
        The neighbours among all levels. A level that they do not lead to from any
        level with rows, or every level if None, neighbours all levels with rows.
    lone
        The weight of an edge from each empty level to the zero node.
    nearest
        Whether to join the neighbour nearest to the mean, in place of the median.
    """

    shares: Floats
    balance: bool
    links: Pairs | None
    lone: float = 0.0
    nearest: bool = False

    def sources(self, effects: Floats) -> Ints:
        """For each level, the level with rows or zero node whose value it takes.

        Block coordinate descent on Σ w_ij |β_i − β_j| over the empty levels: each in
        turn moves to the weighted median of its neighbours.
        """
        values, levels = np.append(effects, 0.0), np.arange(len(self._known))
        if self.nearest:
            return self._nearest(values)
        overall = self._medians(self._all_pairs, levels, values)
        source = np.where(self._known, levels, overall)
        for sweep in range(_SWEEPS):
            before = source.copy()
            for batch, nearer, around in self._batches:
                weights = around if sweep else nearer
                source[batch] = self._medians(weights, source, values)
            if sweep and (source == before).all():
                break
        return source[:-1]

    def averages(self, effects: Floats | Sparse) -> Floats | Sparse:
        """`effects`, or rows of them, with each empty level's the weighted mean.

        The harmonic extension, which minimises Σ w_ij (β_i − β_j)². It solves
        L β_empty = W β_known, where L is the empty levels' block of the Laplacian.
        """
        present = self.shares > 0
        keep = sparse.diags_array(present.astype(float))
        place = sparse.eye_array(len(present), format="csc")
        isolated = ~present
        isolated[self._linked] = False
        overall = self._all_pairs[:, :-1] / self._all_pairs.sum()
        filled = keep @ effects + sparse.csr_array(isolated[:, None] * 1.0) @ (
            overall @ effects
        )
        if not len(self._linked):
            return filled
        sums = self._weights[self._linked][:, :-1] @ keep @ effects
        if sparse.issparse(sums):
            solved = sparse.csr_array(self._laplacian.solve(sums.toarray()))
        else:
            solved = self._laplacian.solve(sums)
        return filled + place[:, self._linked] @ solved

    def _nearest(self, values: Floats) -> Ints:
        """`sources`, by the value nearest to each mean; in a tie, the larger."""
        means, source = self.averages(values[:-1]), np.arange(len(values))
        unit = np.ptp(values[:-1][self.shares > 0]) or 1.0

        def choose(weights: Sparse, targets: Floats) -> Ints:
            row = np.repeat(np.arange(len(targets)), np.diff(weights.indptr))
            offered = source[weights.indices]
            distances = np.round(np.abs(values[offered] - targets[row]) / unit, 9)
            order = np.lexsort((-self._sizes[offered], distances, row))
            return offered[order[weights.indptr[:-1]]]

        overall = self._all_pairs @ values / self._all_pairs.sum()
        source = np.where(self._known, source, choose(self._all_pairs, overall))
        for batch, nearer, _ in self._batches:
            source[batch] = choose(nearer, means[batch])
        return source[:-1]

    def _medians(self, weights: Sparse, source: Ints, values: Floats) -> Ints:
        """For each row of `weights`, the source at the median; in a tie, the larger."""
        rows, source = np.arange(weights.shape[0]), source[weights.indices]
        row = np.repeat(rows, np.diff(weights.indptr))
        order = np.lexsort((values[source], row))
        below = (weights.data / np.bincount(row, weights.data)[row])[order].cumsum()
        low, high = (
            source[order[np.searchsorted(below, rows + half)]]
            for half in (0.5 - _EVEN, 0.5 + _EVEN)
        )
        return np.where(self._sizes[high] > self._sizes[low], high, low)

    @cached_property
    def _sizes(self) -> Floats:
        return np.append(self.shares, np.inf)

    @cached_property
    def _known(self) -> Mask:
        return self._sizes > 0

    @cached_property
    def _edge_weights(self) -> Floats:
        """The weight of an edge from an empty level to each level and the zero node."""
        own = (
            np.sqrt(self.shares + _LEAST_SHARE)
            if self.balance
            else np.ones_like(self.shares)
        )
        return np.append(own, self.lone)

    @cached_property
    def _all_pairs(self) -> Sparse:
        """The weights of an empty level that neighbours all levels with rows."""
        return sparse.csr_array((self._edge_weights * self._known)[None])

    @cached_property
    def _weights(self) -> Sparse:
        """The weights of the edges that leave each level, were it empty."""
        size = len(self.shares)
        links = [] if self.links is None else [self.links]
        at_zero = np.arange(size if links and self.lone else 0)
        links.append(Pairs.unweighted(at_zero, np.full(len(at_zero), size)))
        matrix = Pairs.concatenate(links).matrix(size + 1)
        return (matrix @ sparse.diags_array(self._edge_weights)).tocsr()

    @cached_property
    def _steps(self) -> Floats:
        return steps_from_data(self._weights, self._known)

    @cached_property
    def _linked(self) -> Ints:
        """The empty levels from which links lead to a known value."""
        return np.flatnonzero(np.isfinite(self._steps) & ~self._known)

    @cached_property
    def _laplacian(self) -> sparse.linalg.SuperLU:
        weights = self._weights[self._linked]
        degrees = sparse.diags_array(weights.sum(axis=1))
        return splu((degrees - weights[:, self._linked]).tocsc())

    @cached_property
    def _batches(self) -> list[tuple[Ints, Sparse, Sparse]]:
        """A greedy colouring: sets of empty levels that can move at once.

        Those nearest to data come first. Each comes with its edges to the levels of
        earlier sets, and with all of them.
        """
        weights, turn = self._weights, np.where(self._known, -1, len(self._known))
        for level in self._linked[np.argsort(self._steps[self._linked], kind="stable")]:
            around = weights.indices[weights.indptr[level] : weights.indptr[level + 1]]
            taken = set(turn[around].tolist())
            turn[level] = next(t for t in count(min(taken) + 1) if t not in taken)
        batches = []
        for number in np.unique(turn[self._linked]):
            batch = self._linked[turn[self._linked] == number]
            nearer = weights[batch] @ sparse.diags_array(1.0 * (turn < number))
            batches.append((batch, nearer.tocsr(), weights[batch]))
        return batches
