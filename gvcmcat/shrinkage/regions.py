"""Connected clusters of a graph's levels, by merging and moving along its edges.

The objective is that of `segments`. On a general graph it is NP-hard, so this finds a
local optimum: Ward's (1963) agglomeration among neighbours, cut where the objective
is least, and then Hartigan's (1975) moves of single levels.
"""

import heapq

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.penalties.edges import join
from gvcmcat.shrinkage.segments import Rules
from gvcmcat.terms.pairs import Pairs

_SWEEPS = 10
#: How many levels are visited to show that a cluster stays connected after a move.
_DETOUR = 200


def group_connected(
    values: Floats, weights: Floats, sizes: Floats, rules: Rules, pairs: Pairs
) -> Ints:
    """Each level's cluster. Every component must be able to meet the `rules`."""
    around: list[list[int]] = [[] for _ in values]
    for a, b in zip(pairs.first.tolist(), pairs.second.tolist()):
        around[a].append(b)
        around[b].append(a)
    labels = _agglomerate(values, weights, sizes, rules, around)
    return _move(labels, values, weights, sizes, rules, around)


def _agglomerate(
    values: Floats,
    weights: Floats,
    sizes: Floats,
    rules: Rules,
    around: list[list[int]],
) -> Ints:
    """Merge the neighbours of least cost w_a w_b (t_a − t_b)² / 2(w_a + w_b), in turn.

    Clusters below `min_size` go first once no merge pays for itself.
    """
    mean, weight, size = values.tolist(), weights.tolist(), sizes.tolist()
    neighbours, version = [set(own) for own in around], [0] * len(around)
    least = rules.min_size * (1 - 1e-12)

    def offer(a: int) -> tuple[bool, float, int, int, int, int]:
        t, w, small = mean[a], weight[a], size[a] < least
        cost, b = min(
            (w * weight[b] / (w + weight[b]) * (t - mean[b]) ** 2 / 2, b)
            for b in neighbours[a]
        )
        return not small and cost >= rules.lam, cost, a, b, version[a], version[b]

    heap = [offer(a) for a, own in enumerate(neighbours) if own]
    heapq.heapify(heap)
    undersized = sum(own < least for own in size)
    most = rules.max_clusters or len(size)
    merges: list[tuple[int, int]] = []
    total, best = 0.0, (0.0 if not undersized and len(size) <= most else np.inf, 0)
    while heap:
        _, cost, a, b, own, other = heapq.heappop(heap)
        if own != version[a]:
            continue
        if other == version[b]:
            if len(neighbours[a]) < len(neighbours[b]):
                a, b = b, a
            undersized -= (size[a] < least) + (size[b] < least)
            weight[a], size[a] = weight[a] + weight[b], size[a] + size[b]
            mean[a] += (mean[b] - mean[a]) * weight[b] / weight[a]
            undersized += size[a] < least
            for c in neighbours[b] - {a}:
                neighbours[c].remove(b)
                neighbours[c].add(a)
                neighbours[a].add(c)
            neighbours[a].remove(b)
            version[a], version[b] = version[a] + 1, -1
            merges.append((a, b))
            total += cost - rules.lam
            if not undersized and len(size) - len(merges) <= most:
                best = min(best, (total, len(merges)))
        if neighbours[a]:
            heapq.heappush(heap, offer(a))
    first, second = np.array(merges[: best[1]], np.intp).reshape(-1, 2).T
    return np.unique(join(np.arange(len(size)), first, second), return_inverse=True)[1]


def _move(
    labels: Ints,
    values: Floats,
    weights: Floats,
    sizes: Floats,
    rules: Rules,
    around: list[list[int]],
) -> Ints:
    """Move levels to neighbouring clusters for as long as that lowers the objective."""
    sums, mass, rows, members = (
        np.bincount(labels, part).tolist()
        for part in (weights * values, weights, sizes, np.ones(len(labels)))
    )
    label, levels = labels.tolist(), list(zip(*map(list, (values, weights, sizes))))
    for _ in range(_SWEEPS):
        moved = False
        for level, (t, w, n) in enumerate(levels):
            old = label[level]
            others = {label[other] for other in around[level]} - {old}
            if not others or members[old] < 2 or rows[old] - n < rules.min_size:
                continue
            cost, new = min(
                (mass[c] / (mass[c] + w) * (t - sums[c] / mass[c]) ** 2, c)
                for c in others
            )
            share = max(1 - w / mass[old], 1e-12)
            saving = (t - sums[old] / mass[old]) ** 2 / share
            if cost < saving * (1 - 1e-9) and _stays_connected(level, label, around):
                label[level], moved = new, True
                for totals, own in zip((sums, mass, rows, members), (w * t, w, n, 1)):
                    totals[old] -= own
                    totals[new] += own
        if not moved:
            break
    return np.array(label)


def _stays_connected(level: int, label: list[int], around: list[list[int]]) -> bool:
    """Whether the level's neighbours in its cluster reach each other without it."""
    own = label[level]
    wanted = {other for other in around[level] if label[other] == own}
    queue = [wanted.pop()]
    seen = {level, queue[0]}
    for node in queue:
        if not wanted or len(seen) > _DETOUR:
            break
        fresh = [n for n in around[node] if label[n] == own and n not in seen]
        seen.update(fresh)
        wanted.difference_update(fresh)
        queue += fresh
    return not wanted
