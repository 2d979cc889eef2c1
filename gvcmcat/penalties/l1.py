"""The weighted L1 penalty Σ w_e |d_e|, in the form that the fused lasso solver needs.

A nominal factor of k levels has k(k − 1)/2 edges. From some fifty levels on they are
held as a matrix of weights, and their signs follow from one ordering of the levels. A
step of the solver then costs time by the levels and the tied pairs, not by all pairs.
"""

from typing import NamedTuple

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask

#: From this many nodes on, a cluster within a clique is quicker as a matrix.
_LARGE_CLUSTER = 30


class Clique(NamedTuple):
    """All pairs of `nodes`, at `scale` times the finite, symmetric `weights`."""

    nodes: Ints
    weights: Floats
    scale: float = 1.0


class L1Penalty(NamedTuple):
    """The edges d = β[head] − β[tail], and those of the `cliques`.

    An edge adds `up`·d if d is positive and `down`·|d| if it is negative. The two are
    one array unless some edge is monotone, and so has an infinite weight one way.
    """

    head: Ints
    tail: Ints
    up: Floats
    down: Floats
    cliques: tuple[Clique, ...] = ()

    def take(self, edges: Mask | Ints) -> "L1Penalty":
        """The given edges, without the cliques."""
        up = self.up[edges]
        down = up if self.down is self.up else self.down[edges]
        return L1Penalty(self.head[edges], self.tail[edges], up, down)

    def scaled(self, factor: float) -> "L1Penalty":
        up = factor * self.up
        down = up if self.down is self.up else factor * self.down
        cliques = tuple(c._replace(scale=factor * c.scale) for c in self.cliques)
        return L1Penalty(self.head, self.tail, up, down, cliques)

    def value(self, values: Floats) -> float:
        """The penalty, given a value per node."""
        d = values[self.head] - values[self.tail]
        total = self.up[d > 0] @ d[d > 0] - self.down[d < 0] @ d[d < 0]
        for nodes, weights, scale in self.cliques:
            own = values[nodes]
            total += scale / 2 * np.vdot(weights, np.abs(own[:, None] - own))
        return float(total)

    def gradient(self, order: Floats | Ints) -> Floats:
        """D′(w·sign(D order)), per node. An edge whose ends tie in `order` adds 0."""
        d, nodes = order[self.head] - order[self.tail], len(order)
        flow = np.where(d > 0, self.up, np.where(d < 0, -self.down, 0.0))
        gradient = np.bincount(self.head, flow, nodes).astype(float, copy=False)
        gradient -= np.bincount(self.tail, flow, nodes)
        for own, weights, scale in self.cliques:
            gradient[own] += scale * signed_sums(weights, order[own])
        return gradient

    def constraints(self, order: Floats | Ints) -> tuple[Ints, Ints, list[slice]]:
        """Pairs (upper, lower) of nodes whose signs imply all those of `order`.

        A clique needs only the chain of its neighbours in `order`, from the lowest up.
        The slices say where these chains are.
        """
        d = order[self.head] - order[self.tail]
        apart = d.nonzero()[0]
        head, tail, rising = self.head[apart], self.tail[apart], d[apart] > 0
        upper, lower = np.where(rising, head, tail), np.where(rising, tail, head)
        chains = []
        for clique in self.cliques:
            chain = clique.nodes[np.unique(order[clique.nodes], return_index=True)[1]]
            chains.append(slice(len(upper), len(upper) + len(chain) - 1))
            upper, lower = np.append(upper, chain[1:]), np.append(lower, chain[:-1])
        return upper, lower, chains

    def within(self, labels: Ints) -> "L1Penalty":
        """The edges inside the clusters of `labels`; a large cluster stays a clique."""
        listed = self.take((labels[self.head] == labels[self.tail]).nonzero()[0])
        if not self.cliques:
            return listed
        parts, cliques = [listed[:4]], []
        for nodes, weights, scale in self.cliques:
            own = labels[nodes]
            sizes = np.bincount(own)
            for label in np.flatnonzero(sizes >= _LARGE_CLUSTER):
                members = np.flatnonzero(own == label)
                block = weights.take(members, axis=0).take(members, axis=1)
                cliques.append(Clique(nodes[members], block, scale))
            a, b = _pairs_within(own, np.flatnonzero(sizes[own] < _LARGE_CLUSTER))
            weight = scale * weights[a, b]
            parts.append((nodes[a], nodes[b], weight, weight))
        head, tail, up, down = map(np.concatenate, zip(*parts))
        down = up if self.down is self.up else down
        return L1Penalty(head, tail, up, down, tuple(cliques))


def signed_sums(weights: Floats, order: Floats | Ints) -> Floats:
    """Σ_j weights[i, j]·sign(order[i] − order[j]), for each i."""
    # Ranks fit in two bytes, which makes the matrix of signs several times cheaper.
    rank = np.searchsorted(np.sort(order), order)
    rank = rank.astype(np.int16 if len(rank) < 2**15 else np.int32)
    signs = (rank[:, None] > rank).view(np.int8) - (rank[:, None] < rank).view(np.int8)
    return np.einsum("ij,ij->i", weights, signs)


def _pairs_within(labels: Ints, members: Ints) -> tuple[Ints, Ints]:
    """All pairs of `members` that have the same label."""
    members = members[labels[members].argsort(kind="stable")]
    own, place = labels[members], np.arange(len(members))
    later = np.searchsorted(own, own, side="right") - place - 1
    first = np.repeat(place, later)
    gap = np.arange(len(first)) - np.repeat(later.cumsum() - later, later) + 1
    return members[first], members[first + gap]
