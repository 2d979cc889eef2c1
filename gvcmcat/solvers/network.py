"""The flow problem whose solution proves that no cluster should split.

Each node's gradient is a supply or a demand, and each tied edge can carry a flow up
to its price. A cluster is optimal if all of its supply can be delivered. If not, the
nodes on the supplying side of a bottleneck gain by rising.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from gvcmcat._typing import Floats, Ints, Mask

#: More than any edge need carry, as each cluster's supply is scaled to 1.
AMPLE = 1.5
#: SciPy's capacities are int32, and a residual capacity is a sum of two.
_SCALE = 2.0**29


class Ties(NamedTuple):
    """The edges within clusters, with their prices in either direction."""

    head: Ints
    tail: Ints
    rise: Floats
    fall: Floats

    def take(self, edges: Mask | Ints) -> "Ties":
        rise = self.rise[edges]
        fall = rise if self.fall is self.rise else self.fall[edges]
        return Ties(self.head[edges], self.tail[edges], rise, fall)


class Network(NamedTuple):
    """Each node's supply and cluster, and the edges with their capacities."""

    supply: Floats
    labels: Ints
    ties: Ties

    def within(self, clusters: Mask) -> "Network":
        """The network of the marked clusters alone."""
        kept = clusters[self.labels]
        return Network(
            self.supply * kept, self.labels, self.ties.take(kept[self.ties.head])
        )


def minimum_cut(network: Network) -> Mask | None:
    """The source's side of the minimum cut; None if all supply reaches the sink."""
    ties, nodes = network.ties, len(network.supply)
    source, sink = nodes, nodes + 1
    excess = np.rint(network.supply * _SCALE)
    ends = np.flatnonzero(excess)
    excess = excess[ends]
    terminal = np.where(excess > 0, source, sink)
    start = np.concatenate([ties.head, ties.tail, ends, terminal], dtype=np.int32)
    end = np.concatenate([ties.tail, ties.head, terminal, ends], dtype=np.int32)
    ends_carry = np.maximum(-excess, 0), np.maximum(excess, 0)
    capacity = np.concatenate([ties.rise * _SCALE, ties.fall * _SCALE, *ends_carry])
    arcs = csr_array(
        (np.rint(capacity).astype(np.int32), (start, end)), shape=(nodes + 2, nodes + 2)
    )
    result = maximum_flow(arcs, source, sink)
    if result.flow_value >= ends_carry[1].sum():
        return None
    reached = breadth_first_order(arcs - result.flow, source, return_predecessors=False)
    raised = np.zeros(nodes + 2, dtype=bool)
    raised[reached] = True
    return raised[:nodes]
