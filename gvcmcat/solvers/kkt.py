"""A way to split clusters that lowers the objective, or the proof that none does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.solvers.current import NEGLIGIBLE, Current
from gvcmcat.solvers.network import AMPLE, Network, Ties, minimum_cut

_REROUTINGS = 4
#: So few reroutings hardly ever relieve more overloaded edges than this.
_HOPELESS = 500


class Split(NamedTuple):
    """The nodes to raise, and the pull on them and price of doing so per cluster.

    `pull` and `price` are indexed by the cluster's root. Raising a cluster's nodes
    by ε lowers the objective by ε·(pull − price).
    """

    raised: Mask
    pull: Floats
    price: Floats


def check_kkt(gradient: Floats, labels: Ints, ties: Ties) -> Split | None:
    """Sets whose raising lowers the objective; None at an optimum.

    `gradient` is per node and leaves out the tied edges. A cluster's root takes
    whatever balances the rest: the zero node has no gradient of its own, and in a free
    cluster the difference is rounding error. Raising a set that holds the zero node
    means lowering the others.
    """
    nodes = len(labels)
    gradient = gradient - np.bincount(labels, gradient, nodes)
    supply = 0.5 * np.bincount(labels, np.abs(gradient), nodes)
    if not (len(ties.head) and supply.any()):
        return None
    for raised in _candidates(_scaled(gradient, supply, labels, ties)):
        up, down = raised[ties.head], raised[ties.tail]
        cut = (up != down).nonzero()[0]
        prices = np.where(up[cut], ties.rise[cut], ties.fall[cut])
        price = np.bincount(labels[ties.head[cut]], prices, nodes)
        pull = -np.bincount(labels, gradient * raised, nodes)
        gains = pull - price > NEGLIGIBLE * supply
        if gains.any():
            return Split(
                raised & gains[labels], pull * gains, np.where(gains, price, 0.0)
            )
    return None


def _scaled(gradient: Floats, supply: Floats, labels: Ints, ties: Ties) -> Network:
    """Each cluster in units of its own supply, so that all keep their digits."""
    scale = (1 / (supply + (supply == 0)))[labels]
    per_edge = scale[ties.head]
    rise = fall = np.minimum(ties.rise * per_edge, AMPLE)
    if ties.fall is not ties.rise:
        fall = np.minimum(ties.fall * per_edge, AMPLE)
    return Network(-gradient * scale, labels, Ties(ties.head, ties.tail, rise, fall))


def _candidates(network: Network) -> Iterator[Mask]:
    """Sets of nodes to try, the cheapest to find first and the best of all last."""
    ties = network.ties
    if min(ties.rise.min(), ties.fall.min()) >= 1:
        return
    current = Current(network)
    if current.cheap:
        for attempt in range(_REROUTINGS + 1):
            overloaded = current.overloaded()
            if not overloaded.any():
                return
            if not attempt and (raised := current.level_set()) is not None:
                yield raised
            if np.count_nonzero(overloaded) > _HOPELESS:
                break
            current.reroute()
        doubtful = np.zeros(len(network.labels), bool)
        doubtful[network.labels[ties.head[overloaded]]] = True
        network = network.within(doubtful)
    if (raised := minimum_cut(network)) is not None:
        yield raised
