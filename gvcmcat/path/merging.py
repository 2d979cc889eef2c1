"""Find two clusters that a concave penalty would rather see as one.

Where ρ is flat, nothing draws two clusters together, although merging them would
save the whole price of the edges between them. No descent can see that.
"""

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.loss import QuadraticModel
from gvcmcat.penalties.penalty import Penalty

#: Beyond this many clusters, an inverse costs too much for one merge.
_MOST_CLUSTERS = 300


def best_merge(penalty: Penalty, point: QuadraticModel, lam: float) -> Floats | None:
    """The local optimum `point` with two clusters merged; None if no pair promises.

    Closing a gap d costs d² / 2v of the loss, v being its variance at unit dispersion,
    and saves the part of each edge's penalty that its tangent does not account for.
    """
    graph = penalty.graph
    index, count = graph.number(penalty.ties(point.beta))
    saving = _beyond_tangents(penalty, point.beta, lam)
    apart = np.flatnonzero(saving > 0)
    if not len(apart) or count > _MOST_CLUSTERS:
        return None
    # The zero nodes are one more cluster, the last, with no variance.
    cluster = graph.with_zero_nodes(index, count)
    ends = np.sort([cluster[graph.head[apart]], cluster[graph.tail[apart]]], axis=0)
    pairs, pair = np.unique(ends[0] * (count + 1) + ends[1], return_inverse=True)
    a, b = np.divmod(pairs, count + 1)
    values, inverse = np.zeros(count + 1), np.zeros((count + 1, count + 1))
    values[index] = point.beta
    inverse[:count, :count] = point.gram.merge(index, count).factor().inverse
    gap = values[a] - values[b]
    variance = inverse[a, a] + inverse[b, b] - 2 * inverse[a, b]
    force = gap / np.where(variance > 0, variance, np.inf)
    gain = np.bincount(pair, saving[apart]) - gap * force / 2
    best = np.argmax(gain)
    if not gain[best] > 0:
        return None
    values -= force[best] * (inverse[a[best]] - inverse[b[best]])
    values[a[best]] = values[b[best]]
    return values[index]


def _beyond_tangents(penalty: Penalty, beta: Floats, lam: float) -> Floats:
    """Per edge, the height at zero of its penalty's tangent."""
    sizes = np.abs(penalty.graph.differences(beta))
    height = np.zeros(len(sizes))
    for term in penalty.concave_terms:
        t, rho = sizes[term.edges], term.rho
        height[term.edges] = term.weight * (rho.value(t, lam) - t * rho.slope(t, lam))
    return lam * height
