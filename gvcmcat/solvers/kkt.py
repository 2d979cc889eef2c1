"""The KKT check of the fused lasso, by maximum flow (Hoefling 2010).

Let g be the gradient of the loss and of the unfused edges. β is optimal iff

    g + D′u = 0  for some u on the fused edges with |u_e| ≤ λw_e.

This u is a flow that delivers the supply −g within the capacities λw. If there is none,
a minimum cut gives a set S with −Σ_{j∈S} g_j > Σ_{e∈cut(S)} λw_e, and raising S above
the rest of its cluster lowers the objective.

A maximum flow is slow, so it decides only what a cheaper trial leaves open: an
electrical flow here, or for a large cluster of a nominal factor `bradley_terry`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.penalties.l1 import Clique, L1Penalty
from gvcmcat.solvers.bradley_terry import NEGLIGIBLE, split_clique

#: More than any edge need carry, as each cluster's supply is scaled to 1.
_AMPLE = 1.5
#: SciPy's capacities are int32, and a residual capacity is a sum of two.
_SCALE = 2.0**29
#: The operations of a solve that take as long as a maximum flow: fixed, and per edge.
_FIXED_COST, _COST_PER_EDGE = 5e6, 2e3
_MOST_ENTRIES = 1e7
_REWEIGHTINGS = 4
#: So few reweightings hardly ever relieve more overloaded edges than this.
_HOPELESS = 500
#: Reweighting turns down each edge that carries more than this share of its capacity.
_BUSY = 0.95


class Split(NamedTuple):
    """A direction of descent: each node rises by its tier, which is 0 for most.

    Attributes
    ----------
    gradient
        Per node, that of the edges which the split cuts.
    descent, capacity
        Per cluster label, −g′tiers and Σ λw_e |D tiers|_e. A step of ε lowers the
        objective by ε·(descent − capacity).
    """

    tiers: Ints
    gradient: Floats
    descent: Floats
    capacity: Floats


def check_kkt(
    gradient: Floats,
    labels: Ints,
    tied: L1Penalty,
    curvature: Floats | None = None,
    potential: Floats | None = None,
) -> Split | None:
    """A split that lowers the objective; None at an optimum.

    Parameters
    ----------
    gradient
        Per node, without the `tied` edges. The node that names a cluster takes whatever
        balances the rest: the zero node has no gradient of its own, and in a free
        cluster the difference is rounding error. Raising a set that holds the zero node
        means lowering the others.
    tied
        The edges within the clusters of `labels`.
    curvature
        The Hessian's positive diagonal, per node. With it a large clique may split in
        many parts at once; without it the tiers are 0 and 1.
    potential
        Per node, the warm start for large cliques. It is updated in place.
    """
    nodes = len(labels)
    gradient = gradient - np.bincount(labels, gradient, nodes)
    total = 0.5 * np.bincount(labels, np.abs(gradient), nodes)
    if not total.any():
        return None
    # Each cluster is in units of its own supply, so that all keep their digits.
    unit = (1 / (total + (total == 0)))[labels]
    supply, in_cliques = -gradient * unit, np.zeros(nodes, np.intp)
    potential = np.zeros(nodes) if potential is None else potential
    for clique in tied.cliques:
        own = clique.nodes
        clique = clique._replace(scale=clique.scale * unit[own[0]])
        in_cliques[own] = _clique_tiers(supply[own], clique, curvature, potential)
        supply[own] = 0.0
    for raised in _cuts(supply, labels, _capacities(tied, unit[tied.head])):
        tiers = in_cliques + raised
        if not tiers.any():
            continue
        cut = tied.gradient(tiers)
        descent = -np.bincount(labels, gradient * tiers, nodes)
        capacity = np.bincount(labels, cut * tiers, nodes)
        gains = descent - capacity > NEGLIGIBLE * total
        if gains.any():
            kept = gains[labels]
            cut, capacity = np.where(kept, cut, 0.0), np.where(gains, capacity, 0.0)
            return Split(tiers * kept, cut, descent * gains, capacity)
    return None


def _capacities(tied: L1Penalty, unit: Floats) -> L1Penalty:
    up = down = np.minimum(tied.up * unit, _AMPLE)
    if tied.down is not tied.up:
        down = np.minimum(tied.down * unit, _AMPLE)
    return L1Penalty(tied.head, tied.tail, up, down)


def _clique_tiers(
    supply: Floats, clique: Clique, curvature: Floats | None, potential: Floats
) -> Ints | Mask:
    """The tiers in one cluster that is a clique."""
    nodes, weights, scale = clique
    capacity, p = scale * weights, potential[nodes]
    np.minimum(capacity, _AMPLE, out=capacity)
    own = None if curvature is None else curvature[nodes]
    tiers = split_clique(supply, capacity, own, p)
    potential[nodes] = p
    if tiers is not None:
        return tiers
    a, b = np.triu_indices(len(nodes), 1)
    return _minimum_cut(supply, L1Penalty(a, b, capacity[a, b], capacity[a, b]))


def _cuts(supply: Floats, labels: Ints, edges: L1Penalty) -> Iterator[Mask]:
    """Sets that may gain by rising: at least one, and the cheapest to find first."""
    empty = np.zeros(len(labels), bool)
    if min(edges.up.min(initial=1.0), edges.down.min(initial=1.0)) >= 1:
        yield empty
        return
    flow = _ElectricalFlow(supply, labels, edges)
    if flow.cheap:
        overloaded = flow.overloaded()
        yield flow.sweep_cut() if overloaded.any() else empty
        for _ in range(_REWEIGHTINGS):
            if 0 < np.count_nonzero(overloaded) <= _HOPELESS:
                flow.reweight()
                overloaded = flow.overloaded()
        if not overloaded.any():
            return
        doubtful = np.isin(labels, labels[edges.head[overloaded]])
        supply, edges = supply * doubtful, edges.take(doubtful[edges.head])
    yield _minimum_cut(supply, edges)


def _minimum_cut(supply: Floats, edges: L1Penalty) -> Mask:
    """The source's side of a minimum cut (Dinic 1970); empty if all supply arrives."""
    nodes = len(supply)
    source, sink = nodes, nodes + 1
    excess = np.rint(supply * _SCALE)
    ends = np.flatnonzero(excess)
    excess = excess[ends]
    terminal = np.where(excess > 0, source, sink)
    start = np.concatenate([edges.head, edges.tail, ends, terminal], dtype=np.int32)
    end = np.concatenate([edges.tail, edges.head, terminal, ends], dtype=np.int32)
    ends_carry = np.maximum(-excess, 0), np.maximum(excess, 0)
    capacity = np.concatenate([edges.up * _SCALE, edges.down * _SCALE, *ends_carry])
    arcs = csr_array(
        (np.rint(capacity).astype(np.int32), (start, end)), shape=(nodes + 2, nodes + 2)
    )
    result = maximum_flow(arcs, source, sink)
    raised = np.zeros(nodes + 2, dtype=bool)
    if result.flow_value < ends_carry[1].sum():
        residual = arcs - result.flow
        raised[breadth_first_order(residual, source, return_predecessors=False)] = True
    return raised[:nodes]


class _ElectricalFlow:
    """The flow u = C D p, where the potential p solves the Laplacian system D′CD p = s.

    The conductances C start as the capacities, and fall on overloaded edges (Christiano
    et al. 2011). A flow that overloads no edge proves optimality. If a cluster should
    split, it nearly always does so at some level of p.
    """

    def __init__(self, supply: Floats, labels: Ints, edges: L1Penalty) -> None:
        self._supply, self._labels, self._edges = supply, labels, edges
        nodes = len(labels)
        # With each cluster's nodes together the band is narrow. The last has p = 0.
        order = labels.argsort(kind="stable")
        self._rank = rank = np.empty(nodes, np.intp)
        rank[order] = np.arange(nodes)
        head, tail = rank[edges.head], rank[edges.tail]
        self._low, self._high = np.minimum(head, tail), np.maximum(head, tail)
        last = labels[order] == order
        self._inner = ~last[self._high]
        gap = (self._high - self._low) * self._inner
        self._band = int(gap.max(initial=0)) + 1
        self._cells = self._low * self._band + gap
        self._right = supply[order] * ~last
        self._conductance = 0.5 * (edges.up + edges.down) + NEGLIGIBLE
        entries = nodes * self._band
        budget = _FIXED_COST + _COST_PER_EDGE * len(gap)
        #: Whether a solve costs less than the maximum flow that it may spare.
        self.cheap = entries * self._band <= budget and entries <= _MOST_ENTRIES

    def overloaded(self) -> Mask:
        """Solve for the flow by banded Cholesky, and mark the edges it overloads."""
        edges, conductance, nodes = self._edges, self._conductance, len(self._rank)
        matrix = np.bincount(self._cells, conductance * self._inner, nodes * self._band)
        matrix = -matrix.reshape(nodes, self._band)
        degree = np.bincount(self._low, conductance, nodes)
        degree += np.bincount(self._high, conductance, nodes)
        matrix[:, 0] = degree + (degree == 0)
        _, potential, failed = lapack.dpbsv(
            matrix.T, self._right, lower=1, overwrite_ab=1
        )
        self._potential = potential = potential[self._rank]
        flow = conductance * (potential[edges.head] - potential[edges.tail])
        capacity = edges.up
        if edges.down is not edges.up:
            capacity = np.where(flow > 0, edges.up, edges.down)
        self._load = np.abs(flow) / (capacity + NEGLIGIBLE)
        return ~(self._load <= (-1 if failed else 1))

    def reweight(self) -> None:
        """Make the busiest edges conduct less."""
        relief = np.fmin(np.fmax(self._load / _BUSY, 1.0), 10.0)
        self._conductance = self._conductance / relief**2

    def sweep_cut(self) -> Mask:
        """In each cluster, the nodes above the potential that splits it best."""
        labels, edges, nodes = self._labels, self._edges, len(self._labels)
        order = np.lexsort((-self._potential, labels))
        rank = np.empty(nodes, np.intp)
        rank[order] = np.arange(nodes)
        head, tail = rank[edges.head], rank[edges.tail]
        flow: Floats = np.where(head < tail, edges.up, -edges.down)
        change = np.bincount(tail, flow, nodes) - np.bincount(head, flow, nodes)
        gain, cluster = (self._supply[order] + change).cumsum(), labels[order]
        best = np.full(nodes, 10 * NEGLIGIBLE)
        np.maximum.at(best, cluster, gain)
        found = (gain == best[cluster]).nonzero()[0]
        last = np.full(nodes, -1)
        last[cluster[found]] = found
        return rank <= last[labels]
