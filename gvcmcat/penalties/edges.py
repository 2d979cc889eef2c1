"""The graph whose edges are the penalised differences.

Its nodes are the coefficients, followed by one zero node per term that is fixed at
zero. A reference level is its term's zero node, and a lone |β| is an edge to it.
Separate zero nodes keep every cluster within one term, and so within one unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask

#: From this many nodes on, a complete graph is quicker as a matrix than as a list.
_LARGE_CLIQUE = 50


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges of one term, between its own coefficients.

    Attributes
    ----------
    head, tail
        The difference is β[head] − β[tail]. The index past the term's last
        coefficient is the zero node.
    weight
        The w_e of the objective, before any adaptive factor.
    variance
        A rough variance of each difference at unit dispersion, from the sizes of its
        two levels alone.
    unit
        What multiplies a difference before ρ sees it.
    direction
        Per edge, 1 or −1 if the difference must have that sign or be zero, else 0.
        None if no edge is bound.
    """

    head: Ints
    tail: Ints
    weight: Floats
    variance: Floats
    unit: float = 1.0
    direction: Ints | None = None

    def __len__(self) -> int:
        return len(self.head)

    @classmethod
    def lone(
        cls,
        nodes: Ints,
        zero_node: int,
        weight: Floats,
        variance: Floats,
        unit: float = 1.0,
    ) -> "Edges":
        """Edges from `nodes` to the zero node."""
        return cls(nodes, np.full(len(nodes), zero_node), weight, variance, unit)

    @classmethod
    def concatenate(cls, parts: Sequence["Edges"]) -> "Edges":
        """All edges of `parts`, in the unit of the first."""
        if len(parts) == 1:
            return parts[0]
        direction = None
        if any(part.direction is not None for part in parts):
            direction = np.concatenate([part.directions() for part in parts])
        return cls(
            np.concatenate([part.head for part in parts]),
            np.concatenate([part.tail for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.variance for part in parts]),
            parts[0].unit,
            direction,
        )

    def directions(self) -> Ints:
        return (
            np.zeros(len(self), np.int8) if self.direction is None else self.direction
        )

    def scaled(self, factor: float) -> "Edges":
        """The edges at `factor` times their weight, less any that no longer matter."""
        weight = self.weight * factor
        kept = (weight > 0) | (self.directions() != 0)
        if kept.all():
            return replace(self, weight=weight)
        direction = None if self.direction is None else self.direction[kept]
        ends = self.head[kept], self.tail[kept]
        return Edges(*ends, weight[kept], self.variance[kept], self.unit, direction)


NO_EDGES = Edges(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Graph:
    """All edges of a model.

    Attributes
    ----------
    zero_node
        For each coefficient, its term's zero node.
    resolution
        For each node, the difference below which another value equals its own but for
        rounding error; or None.
    unit
        For each edge, what multiplies its difference before ρ sees it.
    terms
        The edges of each term that is not monotone, among which `cliques` are sought.
    """

    head: Ints
    tail: Ints
    zero_node: Ints
    nodes: int
    resolution: Floats | None = None
    unit: Floats | float = 1.0
    terms: tuple[slice, ...] = ()

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.zero_node)

    @cached_property
    def cliques(self) -> list[tuple[Ints, Ints]]:
        """Each large term that joins all its nodes: those, and their edges by pair."""
        cliques = []
        for term in self.terms:
            head, tail = self.head[term], self.tail[term]
            if 2 * len(head) < _LARGE_CLIQUE * (_LARGE_CLIQUE - 1):
                continue
            used = np.zeros(self.nodes, bool)
            used[head] = used[tail] = True
            count, place = int(used.sum()), used.cumsum() - 1
            if 2 * len(head) == count * (count - 1):
                edges, a, b = np.full((count, count), -1), place[head], place[tail]
                edges[a, b] = edges[b, a] = np.arange(term.start, term.stop)
                if np.count_nonzero(edges < 0) == count:
                    cliques.append((np.flatnonzero(used), edges))
        return cliques

    @cached_property
    def listed(self) -> Ints | slice:
        """The edges outside the `cliques`."""
        listed = np.ones(len(self.head), bool)
        for _, edges in self.cliques:
            listed[edges[edges >= 0]] = False
        return np.flatnonzero(listed) if self.cliques else slice(None)

    def extend(self, beta: Floats) -> Floats:
        """A value per node: `beta`, then the zero nodes' zeros."""
        values = np.zeros(self.nodes)
        values[: len(beta)] = beta
        return values

    def differences(self, beta: Floats) -> Floats:
        values = self.extend(beta)
        return values[self.head] - values[self.tail]

    def divergence(self, flow: Floats, edges: Ints | slice = slice(None)) -> Floats:
        """The gradient, per node, of Σ flow·difference over the given edges."""
        out = np.bincount(self.head[edges], flow, self.nodes)
        return out - np.bincount(self.tail[edges], flow, self.nodes).astype(float)

    def partition(self, tied: Mask | Ints | slice, zeros: Mask | None = None) -> Ints:
        """Each node's cluster, named by its highest node, under the `tied` edges.

        Coefficients marked in `zeros` join their zero node.
        """
        return join(self._apart(zeros), self.head[tied], self.tail[tied])

    def ties(self, values: Floats | Ints, zeros: Mask | None = None) -> Ints:
        """The `partition` under the edges whose ends have equal `values`."""
        head, tail = self.head[self.listed], self.tail[self.listed]
        equal = values[head] == values[tail]
        head, tail = head[equal], tail[equal]
        for nodes, _ in self.cliques:
            _, first, group = np.unique(values[nodes], True, True)
            head, tail = np.append(head, nodes), np.append(tail, nodes[first[group]])
        return join(self._apart(zeros), head, tail)

    def number(self, labels: Ints) -> tuple[Ints, int]:
        """Number the free clusters in order; those at zero get their count."""
        size = self.size
        place = (labels == np.arange(self.nodes)).cumsum() - 1
        count = int(place[size - 1]) + 1 if size else 0
        return np.minimum(place[labels[:size]], count), count

    def with_zero_nodes(self, index: Ints, count: int) -> Ints:
        """`number`'s result for every node: the zero nodes are the last cluster."""
        return np.append(index, np.full(self.nodes - self.size, count))

    def _apart(self, zeros: Mask | None) -> Ints:
        labels = np.arange(self.nodes)
        if zeros is not None:
            labels[: self.size][zeros] = self.zero_node[zeros]
        return labels


def join(labels: Ints, a: Ints, b: Ints) -> Ints:
    """Merge the clusters of each pair (a, b); `labels` names each node's cluster.

    Each round hooks every cluster to its highest neighbour and flattens the trees.
    On the few edges of a typical call this is far quicker than SciPy's components.
    """
    labels = labels.copy()
    while True:
        a, b = labels[a], labels[b]
        apart = a != b
        if not apart.any():
            return labels
        a, b = a[apart], b[apart]
        np.maximum.at(labels, np.minimum(a, b), np.maximum(a, b))
        while True:
            above = labels[labels]
            if (above == labels).all():
                break
            labels = above
