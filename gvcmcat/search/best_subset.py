"""The best of all groupings by AIC or BIC (Oelker, Pößnecker and Tutz 2015).

The answer is that of fitting every grouping, but it is found by branch and bound.
Levels are placed one at a time, and those not yet placed keep coefficients of their
own. Placing them can only raise the deviance, so a branch is dropped once it cannot
beat the incumbent even with the fewest df left to it (Furnival and Wilson 1974).
Forward selection gives the first incumbent.
"""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from gvcmcat._typing import Ints, Mask
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options
from gvcmcat.problem.problem import Problem
from gvcmcat.search.incumbent import Incumbent
from gvcmcat.search.space import Space, read_criterion
from gvcmcat.search.stepwise import go_forward
from gvcmcat.tuning.select import Selection

#: Past this many nodes, a count far beyond any limit need not be a close one.
_COUNTED = 200


@dataclass(frozen=True, eq=False)
class _Stage:
    """The placing of one node.

    Attributes
    ----------
    edges
        Two rows of nodes: the edges among those placed before, then the node's own.
    own
        How many of these are its own.
    merges
        The most clusters that it can join.
    """

    edges: Ints
    own: int
    merges: int


def best_subset(dataset: Dataset, options: Options, criterion: str) -> Selection:
    """The grouping with the least AIC or BIC."""
    criterion, problem = read_criterion(criterion), Problem(dataset, options)
    space = Space(problem, "best_subset()")
    space.check(count_groupings, math.prod, problem.structure.size**3)
    incumbent = Incumbent(problem, space, criterion)
    go_forward(problem, space, incumbent)
    incumbent.trials.restart(problem.fused_fit)
    stages = [
        stage
        for nodes in space.components
        for stage in _stages(nodes, space.adjacency(nodes))
    ]
    if stages:
        _descend(incumbent, problem.structure.free[None], stages)
    return incumbent.result("best subset", best_subset)


def count_groupings(adjacent: Mask) -> int:
    """A bound on a graph's connected partitions; exact for all pairs or a chain."""
    count = len(adjacent)
    if count > _COUNTED:
        return min(2 ** (int(adjacent.sum()) // 2), math.factorial(count))
    choices = (
        stage.own + 1 if stage.merges == 1 else 2**stage.own
        for stage in _stages(np.arange(count), adjacent)
    )
    row = [1]  # of Bell's triangle
    for _ in range(count - 1):
        row = list(accumulate(row, initial=row[-1]))
    return min(math.prod(choices), row[-1])


def _stages(nodes: Ints, adjacent: Mask) -> list[_Stage]:
    """Place next, each time, the node with the most neighbours placed already."""
    placed = np.arange(len(nodes)) == len(nodes) - 1
    edges, stages = np.empty((2, 0), np.intp), []
    while not placed.all():
        node = np.where(placed, -1, adjacent[placed].sum(axis=0)).argmax()
        near = np.flatnonzero(adjacent[node] & placed)
        own, placed[node] = len(near), True
        edges = np.hstack([edges, [np.full(own, nodes[node]), nodes[near]]])
        # Clusters that neighbour each other have been kept apart for good.
        clique = adjacent[near][:, near].sum() == own * (own - 1)
        stages.append(_Stage(edges, own, 1 if clique else own))
    return stages


def _descend(incumbent: Incumbent, labelings: Ints, stages: list[_Stage]) -> None:
    """Depth-first search below `labelings`, pruning what cannot beat the incumbent."""
    labelings, later = _branch(labelings, stages[0]), stages[1:]
    merges, batch = sum(stage.merges for stage in later), incumbent.trials.batch
    for first in range(0, len(labelings), batch):
        some = labelings[first : first + batch]
        if not later:
            incumbent.try_all(some)
            continue
        some = some[
            incumbent.may_improve(some, np.maximum(incumbent.splits(some) - merges, 0))
        ]
        if len(some):
            _descend(incumbent, some, later)


def _branch(labelings: Ints, stage: _Stage) -> Ints:
    """Each grouping with each of the node's edges tied or cut, without repeats."""
    count = stage.edges.shape[1]
    for edge in range(count - stage.own, count):
        ends = labelings[:, stage.edges[:, : edge + 1]]
        low, high = ends.min(axis=1), ends.max(axis=1)
        a, b = low[:, -1:], high[:, -1:]
        cut_before = ((low[:, :-1] == a) & (high[:, :-1] == b)).any(axis=1)
        may_tie = (a != b)[:, 0] & ~cut_before
        tied = np.where(labelings == a, b, labelings)[may_tie]
        labelings = np.concatenate([tied, labelings])
    return labelings
