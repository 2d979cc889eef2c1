"""A shortcut past the maximum flow: let the supply flow as an electric current.

That takes one banded solve. If no edge is overloaded, the current is the proof of
optimality. If a cluster should split, it nearly always does so at some level of the
potential. Both outcomes are checked exactly, and the rest is left to the flow.
"""

import numpy as np
from scipy.linalg import lapack

from gvcmcat._typing import Floats, Mask
from gvcmcat.solvers.network import Network

#: An overload or a gain below this share of a cluster's supply is rounding error.
NEGLIGIBLE = 1e-10
#: The operations of a solve that take as long as a maximum flow: fixed, and per edge.
_FIXED_COST, _COST_PER_EDGE = 5e6, 2e3
_MOST_ENTRIES = 1e7
#: Rerouting turns down each edge that carries more than this share of its capacity.
_BUSY = 0.95


class Current:
    """The current through a network whose conductances start as its capacities."""

    def __init__(self, network: Network) -> None:
        self._network, ties = network, network.ties
        nodes = len(network.labels)
        # With each cluster's nodes together, and its root last, the band is narrow.
        order = network.labels.argsort(kind="stable")
        self._rank = rank = np.empty(nodes, np.intp)
        rank[order] = np.arange(nodes)
        head, tail = rank[ties.head], rank[ties.tail]
        self._low, self._high = np.minimum(head, tail), np.maximum(head, tail)
        earthed = network.labels[order] == order
        self._inner = ~earthed[self._high]
        gap = (self._high - self._low) * self._inner
        self._band = int(gap.max(initial=0)) + 1
        self._cells = self._low * self._band + gap
        self._supply = network.supply[order] * ~earthed
        self._conductance = 0.5 * (ties.rise + ties.fall) + NEGLIGIBLE
        entries = nodes * self._band
        budget = _FIXED_COST + _COST_PER_EDGE * len(gap)
        #: Whether a solve costs less than the maximum flow that it may spare.
        self.cheap = entries * self._band <= budget and entries <= _MOST_ENTRIES

    def overloaded(self) -> Mask:
        """Solve for the current, and mark the edges that it overloads."""
        ties, conductance = self._network.ties, self._conductance
        nodes = len(self._rank)
        matrix = np.bincount(self._cells, conductance * self._inner, nodes * self._band)
        matrix = -matrix.reshape(nodes, self._band)
        degree = np.bincount(self._low, conductance, nodes)
        degree += np.bincount(self._high, conductance, nodes)
        matrix[:, 0] = degree + (degree == 0)
        _, potential, failed = lapack.dpbsv(
            matrix.T, self._supply, lower=1, overwrite_ab=1
        )
        self._potential = potential = potential[self._rank]
        flow = conductance * (potential[ties.head] - potential[ties.tail])
        capacity = ties.rise
        if ties.fall is not ties.rise:
            capacity = np.where(flow > 0, ties.rise, ties.fall)
        self._load = np.abs(flow) / (capacity + NEGLIGIBLE)
        return ~(self._load <= (-1 if failed else 1))

    def reroute(self) -> None:
        """Make the busiest edges conduct less."""
        relief = np.fmin(np.fmax(self._load / _BUSY, 1.0), 10.0)
        self._conductance = self._conductance / relief**2

    def level_set(self) -> Mask | None:
        """In each cluster, the nodes above the potential that splits it best."""
        supply, labels, ties = self._network
        nodes = len(labels)
        order = np.lexsort((-self._potential, labels))
        rank = np.empty(nodes, np.intp)
        rank[order] = np.arange(nodes)
        head, tail = rank[ties.head], rank[ties.tail]
        price: Floats = np.where(head < tail, ties.rise, -ties.fall)
        change = np.bincount(tail, price, nodes) - np.bincount(head, price, nodes)
        gain, cluster = (supply[order] + change).cumsum(), labels[order]
        best = np.full(nodes, 10 * NEGLIGIBLE)
        np.maximum.at(best, cluster, gain)
        found = (gain == best[cluster]).nonzero()[0]
        if not len(found):
            return None
        last = np.full(nodes, -1)
        last[cluster[found]] = found
        return rank <= last[labels]
