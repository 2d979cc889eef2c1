"""Forward selection with fusion (Gertheiss and Tutz 2012, section 4.2).

It starts with everything fused. Each step tries every way of splitting one cluster
in two, which includes lifting a block of coefficients off zero, and takes the best.
"""

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.design.gram import Gram, indicator
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options
from gvcmcat.problem.problem import Problem
from gvcmcat.search.incumbent import Incumbent
from gvcmcat.search.space import Space, read_criterion
from gvcmcat.search.splits import Runs, Subsets, count_splits, find_splits
from gvcmcat.tuning.select import Selection

#: Entries in one batch of splits.
_BATCH = 100_000
#: A split whose column the model explains but for this share adds nothing to it.
_REDUNDANT = 1e-10

_Cluster = tuple[Ints, Runs | Subsets]


def stepwise(dataset: Dataset, options: Options, criterion: str) -> Selection:
    """Split clusters for as long as that lowers AIC or BIC."""
    criterion = read_criterion(criterion)
    return forward(Problem(dataset, options), criterion)


def forward(
    problem: Problem, criterion: str, judge: type[Incumbent] = Incumbent
) -> Selection:
    """`stepwise` on a given problem, by "aic" or "bic" as `judge` defines it."""
    space = Space(problem, "stepwise()")
    # Splitting never adds candidates, so the first step has the most.
    space.check(count_splits, sum, problem.structure.size**2)
    incumbent = judge(problem, space, criterion)
    go_forward(problem, space, incumbent)
    return incumbent.result("stepwise", stepwise)


def go_forward(problem: Problem, space: Space, incumbent: Incumbent) -> None:
    """Take steps until none improves on `incumbent`."""
    known: dict[bytes, Runs | Subsets] = {}
    while True:
        before, clusters = incumbent.fit, []
        for nodes in space.clusters(problem.labels(before)):
            adjacent = space.adjacency(nodes)
            key = adjacent.tobytes()
            if key not in known:
                known[key] = find_splits(adjacent)
            clusters.append((nodes, known[key]))
        if clusters:
            _step(problem, incumbent, clusters)
        if incumbent.fit is before:
            return
        incumbent.trials.restart(incumbent.fit)


def _step(problem: Problem, incumbent: Incumbent, clusters: list[_Cluster]) -> None:
    """Try all splits of the incumbent, by falling score statistic."""
    start, splits = incumbent.fit, incumbent.fit_splits + 1
    labels, statistics = (
        problem.labels(start),
        _score_statistics(problem, incumbent, clusters),
    )
    order = np.argsort(-statistics, kind="stable")[: (statistics >= 0).sum()]
    done, exact = 0, problem.dataset.family.quadratic
    while done < len(order):
        floor = start.deviance - statistics[order[done]] if exact else 0.0
        if floor > incumbent.bound(splits):
            return
        # Small batches at first, since a good incumbent lets later trials end early.
        chosen = order[done : done + min(1 + 8 * done, incumbent.trials.batch)]
        incumbent.try_all(_split(labels, clusters, chosen))
        done += len(chosen)


def _score_statistics(
    problem: Problem, incumbent: Incumbent, clusters: list[_Cluster]
) -> Floats:
    """Each split's score statistic (Rao 1948), or −1 if the split is redundant.

    It is (s'g)² / s'(G − GZ(Z'GZ)⁻¹Z'G)s, where s marks one side, Z the clusters, and g
    is the efficient score. For least squares this is exactly the fall in deviance.
    """
    trials, (index, count) = incumbent.trials, problem.number(incumbent.fit)
    members = indicator(index, count).toarray()
    cross = trials.gram @ members
    projection = Gram.dense(members.T @ cross).factor().solve(cross.T)
    gradient, statistics = trials.gradient - trials.gradient @ members @ projection, []
    for nodes, splits in clusters:
        own = nodes[:-1]
        whole = trials.gram[own[:, None], own]
        left, length = whole - cross[own] @ projection[:, own], _BATCH // len(nodes)
        for first in range(0, len(splits), length):
            sides = splits.sides(slice(first, first + length))[:, :-1].astype(float)
            score = sides @ gradient[own]
            variance = np.einsum("ij,ij->i", sides @ left, sides)
            new = variance > _REDUNDANT * (sides @ whole.diagonal())
            statistics.append(
                np.divide(score**2, variance, -np.ones(len(new)), where=new)
            )
    return np.concatenate(statistics)


def _split(labels: Ints, clusters: list[_Cluster], chosen: Ints) -> Ints:
    """The groupings that the `chosen` splits make of `labels`."""
    labelings, first = np.tile(labels, (len(chosen), 1)), 0
    for nodes, splits in clusters:
        own = np.flatnonzero((first <= chosen) & (chosen < first + len(splits)))
        if len(own):
            sides = splits.sides(chosen[own] - first)
            highest = (sides * nodes).max(axis=1, keepdims=True)
            labelings[own[:, None], nodes] = np.where(sides, highest, nodes[-1])
        first += len(splits)
    return labelings
