"""The best way to split clusters, found by one minimum cut for all of them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from gvcmcat._typing import Floats, Ints, Mask

#: SciPy's capacities are int32, and a residual capacity is a sum of two.
_SCALE = 2.0**29
#: A gain below this share of a cluster's total pull is rounding error.
_NEGLIGIBLE = 1e-10


class Ties(NamedTuple):
    """The edges within clusters, with their prices in either direction."""

    head: Ints
    tail: Ints
    rise: Floats
    fall: Floats

    def take(self, edges: Mask | Ints) -> "Ties":
        return Ties(*(part[edges] for part in self))


class Split(NamedTuple):
    """The nodes to raise, and the pull on them and price of doing so per cluster.

    `pull` and `price` are indexed by the cluster's root. Raising a cluster's nodes
    by ε lowers the objective by ε·(pull − price).
    """

    raised: Mask
    pull: Floats
    price: Floats


def find_split(gradient: Floats, root: Ints, ties: Ties) -> Split | None:
    """The sets whose raising lowers the objective fastest; None at an optimum.

    `gradient` is per node and leaves out the tied edges. A cluster's root takes
    whatever balances the rest: the ground has no gradient of its own, and in a free
    cluster the difference is rounding error. Raising a set that holds the ground
    means lowering the others.
    """
    nodes = len(root)
    gradient = gradient - np.bincount(root, gradient, nodes)
    supply = 0.5 * np.bincount(root, np.abs(gradient), nodes)
    if not supply.any():
        return None
    raised = _source_side(gradient, supply[root], ties)
    if raised is None:
        return None
    up, down = raised[ties.head], raised[ties.tail]
    cut = np.flatnonzero(up != down)
    prices = np.where(up[cut], ties.rise[cut], ties.fall[cut])
    price = np.bincount(root[ties.head[cut]], prices, nodes)
    pull = -np.bincount(root, gradient * raised, nodes)
    gains = pull - price > _NEGLIGIBLE * supply
    if not gains.any():
        return None
    return Split(raised & gains[root], pull * gains, np.where(gains, price, 0.0))


def _source_side(gradient: Floats, supply: Floats, ties: Ties) -> Mask | None:
    """The source's side of the minimum cut; None if all supply reaches the sink.

    Each cluster is scaled by its own supply, so that weights many decades apart all
    keep nine digits. No arc needs more capacity than its cluster's supply.
    """
    nodes = len(gradient)
    source, sink = nodes, nodes + 1
    scale = _SCALE / np.where(supply > 0, supply, 1.0)
    excess = np.rint(-gradient * scale)
    ends = np.flatnonzero(excess)
    excess = excess[ends]
    terminal = np.where(excess > 0, source, sink)
    per_edge = scale[ties.head]
    start = np.concatenate([ties.head, ties.tail, ends, terminal])
    end = np.concatenate([ties.tail, ties.head, terminal, ends])
    capacity = np.concatenate(
        [ties.rise * per_edge, ties.fall * per_edge, -excess, excess]
    )
    capacity = np.rint(capacity.clip(0, 1.5 * _SCALE)).astype(np.int32)
    network = csr_array(
        (capacity, (start.astype(np.int32), end.astype(np.int32))),
        shape=(nodes + 2, nodes + 2),
    )
    result = maximum_flow(network, source, sink)
    if result.flow_value >= excess[excess > 0].sum():
        return None
    residual = network - result.flow
    reached = breadth_first_order(residual, source, return_predecessors=False)
    raised = np.zeros(nodes + 2, dtype=bool)
    raised[reached] = True
    return raised[:nodes]
