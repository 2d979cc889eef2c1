"""The ways to split one cluster into two that are both connected."""

from dataclasses import dataclass

import numpy as np

from gvcmcat._typing import Ints, Mask


@dataclass(frozen=True, eq=False)
class Subsets:
    """Splits given by the bits of one side, which never holds the last node."""

    nodes: int
    bits: Ints

    def __len__(self) -> int:
        return len(self.bits)

    def sides(self, which: Ints | slice) -> Mask:
        """For the chosen splits, the nodes that part from the last one."""
        octets = self.bits[which].astype("<u4").view(np.uint8).reshape(-1, 4)
        return np.unpackbits(octets, 1, self.nodes, "little").view(bool)


@dataclass(frozen=True, eq=False)
class Runs:
    """Splits that take a run of neighbours out of a chain or a cycle.

    Attributes
    ----------
    position
        Each node's place along a walk. A cycle is walked twice, so that its nodes
        have a second place, in the second row.
    start, stop
        The places that each run spans.
    """

    position: Ints
    start: Ints
    stop: Ints

    def __len__(self) -> int:
        return len(self.start)

    def sides(self, which: Ints | slice) -> Mask:
        """For the chosen splits, the nodes that part from the last one."""
        start, stop = self.start[which, None, None], self.stop[which, None, None]
        within = (start <= self.position) & (self.position < stop)
        inside = within[:, 0] | within[:, 1]
        return inside != inside[:, -1:]


def find_splits(adjacent: Mask) -> Runs | Subsets:
    """All splits of a connected graph."""
    return _runs(adjacent) or _subsets(adjacent)


def count_splits(adjacent: Mask) -> int:
    """How many splits `find_splits` has to look at."""
    runs = _runs(adjacent)
    return 2 ** (len(adjacent) - 1) - 1 if runs is None else len(runs)


def _runs(adjacent: Mask) -> Runs | None:
    """The splits of a chain or cycle, or of those around a hub; else None.

    The hub, which neighbours all other nodes, is the zero of an ordinal ``vc``.
    """
    count, degree = len(adjacent), adjacent.sum(axis=1)
    position = np.full((2, count), -1)
    if degree.min() == 1 and degree.max() <= 2:
        position[:, _walk(adjacent, np.ones(count, bool))] = np.arange(count)
        return Runs(position, np.zeros(count - 1, np.intp), np.arange(1, count))
    hub = int(degree.argmax())
    left = np.arange(count) != hub
    if degree[hub] not in (2, count - 1) or (degree - adjacent[hub])[left].max() > 2:
        return None
    spans, first = [], 0
    while left.any():
        walk = _walk(adjacent, left)
        size, left[walk] = len(walk), False
        position[:, walk] = first + np.arange(size)
        start, stop = np.triu_indices(size + 1, 1)
        if size > 2 and adjacent[walk[0], walk[-1]]:
            position[1, walk] += size
            inner = (start > 0) & (stop < size)  # their complements wrap around
            spans.append(first + np.array([stop[inner], start[inner] + size]))
        spans.append(first + np.array([start, stop]))
        first += 2 * size
    return Runs(position, *np.hstack(spans))


def _walk(adjacent: Mask, among: Mask) -> list[int]:
    """One chain or cycle of the nodes `among`, from end to end."""
    left, nodes = among.copy(), np.flatnonzero(among)
    walk = [int(nodes[adjacent[nodes][:, nodes].sum(axis=1).argmin()])]
    while True:
        left[walk[-1]] = False
        onward = adjacent[walk[-1]] & left
        if not onward.any():
            return walk
        walk.append(int(onward.argmax()))


def _subsets(adjacent: Mask) -> Subsets:
    count = len(adjacent)
    bits = np.arange(1, 2 ** (count - 1))
    if adjacent.sum() == count * (count - 1):
        return Subsets(count, bits)
    # Entry s of this table holds the set s together with all its neighbours.
    around = np.zeros(1, np.int32)
    for row in adjacent | np.eye(count, dtype=bool):
        around = np.concatenate([around, around | int(row @ 2 ** np.arange(count))])
    bits = bits[_connected(bits, around)]
    return Subsets(count, bits[_connected(2**count - 1 - bits, around)])


def _connected(sets: Ints, around: Ints) -> Mask:
    reached = sets & -sets
    while True:
        grown = around[reached] & sets
        if (grown == reached).all():
            return reached == sets
        reached = grown
