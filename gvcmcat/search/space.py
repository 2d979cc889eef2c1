"""The groupings that a search chooses among, and whether they are too many.

A grouping is a partition of the penalty's graph into connected clusters. So levels
may share a coefficient, or drop to zero, exactly where a penalty could make them.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gvcmcat import _limits
from gvcmcat._messages import check_choice
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.exceptions import FormulaError, SizeError
from gvcmcat.problem.problem import Problem

#: The most candidates in a search, or in one of its steps.
CANDIDATES = 5_000_000
#: The most candidates times the cost of one, in rows of a non-Gaussian fit.
_WORK = 2_000_000_000
#: Arithmetic on this many entries of X'WX costs about as much as one such row.
_ENTRIES_PER_ROW = 100
#: The most coefficients, since a search holds X'WX as a dense matrix.
_COEFFICIENTS = 2_000
_INSTEAD = "gvcmcat.fit(..., penalty='l0') has the same aim and works at any size."


class Space:
    """The graph of a problem's terms, whose connected partitions are the candidates."""

    def __init__(self, problem: Problem, search: str) -> None:
        self._problem, self._search = problem, search
        structure = problem.structure
        _check_terms(problem, search)
        _limits.check_size(
            f"The model for {search}",
            structure.size,
            _COEFFICIENTS,
            "coefficients",
            _INSTEAD,
        )
        self._graph = graph = structure.graph(structure.parts)
        self._directions = np.concatenate(
            [part.edges.directions() for part in structure.parts]
        )
        self._adjacent = np.zeros((graph.nodes, graph.nodes), bool)
        self._adjacent[graph.head, graph.tail] = True
        self._adjacent |= self._adjacent.T
        self._linked = np.flatnonzero(self._adjacent.any(axis=0))

    @cached_property
    def components(self) -> list[Ints]:
        """The sets of nodes that may fuse."""
        return self.clusters(self._problem.structure.fused)

    def clusters(self, labels: Ints) -> list[Ints]:
        """The nodes, in order, of each cluster of `labels` that can be split."""
        linked = self._linked
        names = np.flatnonzero(np.bincount(labels[linked]) > 1)
        return [linked[labels[linked] == name] for name in names]

    def adjacency(self, nodes: Ints) -> Mask:
        """Which of the given nodes are neighbours."""
        return self._adjacent[nodes[:, None], nodes]

    def in_order(self, beta: Floats) -> bool:
        """Whether `beta` keeps the order of every monotone term."""
        return bool((self._directions * self._graph.differences(beta) >= 0).all())

    def check(
        self, count: Callable[[Mask], int], total: Callable[..., int], entries: int
    ) -> None:
        """Refuse a search that cannot finish.

        `count` gives a component's candidates from its adjacency, and `total` joins
        those counts. One candidate costs arithmetic on so many `entries`.
        """
        problem = self._problem
        rows = 0 if problem.dataset.family.quadratic else problem.design.rows
        limit = min(CANDIDATES, _WORK // (1 + rows + entries // _ENTRIES_PER_ROW))
        counts = [count(self.adjacency(nodes)) for nodes in self.components]
        if total(counts) <= limit:
            return
        worst = self.components[counts.index(max(counts))]
        position = problem.structure.zero_node[worst[0]] - problem.structure.size
        size = "" if limit == CANDIDATES else " for a model of this size"
        raise SizeError(
            f"{self._search} would compare up to {_in_words(total(counts))} candidate "
            f"models at a time; the limit{size} is {limit:,}. The term with the most "
            f"is {problem.dataset.terms[position].name}. Use fewer levels or terms, "
            f"or a penalty: {_INSTEAD}"
        )


def read_criterion(criterion: str) -> str:
    """The name "aic" or "bic", given in any letter case."""
    if isinstance(criterion, str) and criterion.casefold() in ("aic", "bic"):
        return criterion.casefold()
    check_choice("criterion for a search:", criterion, ("aic", "bic"))
    return criterion


def _check_terms(problem: Problem, search: str) -> None:
    for term, part in zip(problem.dataset.terms, problem.structure.parts):
        smooth = part.shape.l1_ratio == 0 and len(part.edges)
        if smooth or part.group is not None:
            raise FormulaError(
                f"{search} cannot search {term.name}, which shrinks its coefficients "
                "rather than fusing them. It searches nom, ord, vc, graph, grid and "
                "lasso, and keeps plain terms such as C(g) or bs(x, 4) in every model."
            )
        if (part.edges.weight == 0).any():
            raise FormulaError(
                f"{search} cannot keep the order of {term.name} without searching its "
                "levels. Give the term a positive weight, or drop monotone=."
            )


def _in_words(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"about 10^{round(math.log10(count))}"
