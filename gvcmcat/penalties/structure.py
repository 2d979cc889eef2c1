"""What the terms say about the penalty, before a pilot fit has weighted it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.matrix import consecutive
from gvcmcat.penalties.edges import NO_EDGES, Edges, Graph
from gvcmcat.penalties.groups import Group
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.penalties.shapes import Shape


@dataclass(frozen=True, eq=False)
class Layout:
    """A term's coefficients and penalty, for one set of rows.

    A term numbers its `edges` and `group` by its own coefficients. Once the layout is
    part of a `Structure`, they are in the numbering of the whole model.

    Attributes
    ----------
    basis
        Dummies by coefficients: the effects are ``basis @ coefficients``.
    nodes
        If each dummy has its own coefficient or none: per dummy that coefficient, the
        count of coefficients for the zero node, or EMPTY.
    group
        A group norm over the term's coefficients.
    imputers
        For each factor with empty levels, its dummies and how to fill them.
    constant
        The coefficients that give 1 in every row, if the term carries the constant.
    spread
        The standard deviation of what multiplies the coefficients.
    columns, shape
        In a `Structure`, the term's coefficients and its penalty's shape.
    """

    basis: Sparse
    nodes: Ints | None = None
    edges: Edges = NO_EDGES
    group: Group | None = None
    imputers: tuple[tuple[slice, Any], ...] = ()
    constant: Floats | None = None
    spread: float = 1.0
    columns: slice = field(default_factory=lambda: slice(0))
    shape: Shape = field(default_factory=Shape)

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])


@dataclass(frozen=True, eq=False)
class Structure:
    """The parts of a model's penalty.

    Attributes
    ----------
    zero_node
        For each coefficient, the node of its term's zero node.
    resolution
        The rounding error of a linear predictor.
    zeros
        Unpenalised coefficients that are held at zero because they are collinear.
    """

    parts: tuple[Layout, ...]
    zero_node: Ints
    resolution: float
    zeros: Mask | None = None

    @property
    def size(self) -> int:
        return len(self.zero_node)

    @property
    def nodes(self) -> int:
        return self.size + len(self.parts)

    @cached_property
    def constant(self) -> Floats | None:
        """The coefficients that give 1 in every row, if there are any."""
        for part in self.parts:
            if part.constant is not None:
                constant = np.zeros(self.size)
                constant[part.columns] = part.constant
                return constant
        return None

    @cached_property
    def bare(self) -> Graph:
        """The nodes without any edge."""
        return self.graph([])

    @cached_property
    def free(self) -> Ints:
        """The partition in which nothing is tied."""
        return self.bare.partition(slice(None), self.zeros)

    @cached_property
    def fused(self) -> Ints:
        """The partition in which everything penalised is tied."""
        zeros = np.zeros(self.size, bool) if self.zeros is None else self.zeros.copy()
        for part in self.parts:
            if part.group is not None:
                zeros[part.group.columns] = True
        penalised = np.concatenate([part.edges.weight > 0 for part in self.parts])
        return self.graph(self.parts).partition(penalised, zeros)

    def graph(self, parts: Sequence[Layout]) -> Graph:
        """The graph of the given parts' edges."""
        edges = [part.edges for part in parts] + [NO_EDGES]
        counts = [len(part.edges) for part in parts]
        units = [part.edges.unit for part in parts]
        terms = zip(parts, consecutive(counts))
        resolution = self.resolution / np.array([part.spread for part in self.parts])
        return Graph(
            np.concatenate([own.head for own in edges]),
            np.concatenate([own.tail for own in edges]),
            self.zero_node,
            self.nodes,
            np.append(resolution[self.zero_node - self.size], resolution),
            units[0] if len(set(units)) == 1 else np.repeat(units, counts),
            tuple(own for part, own in terms if part.edges.direction is None),
        )

    def holding(self, labels: Ints, ordered: bool = True) -> Penalty:
        """Constraints alone: the ties of `labels` and, if `ordered`, every order."""
        tied = np.flatnonzero(labels != np.arange(self.nodes))
        monotone = [p for p in self.parts if ordered and p.edges.direction is not None]
        orders = self.graph(monotone)
        direction = np.concatenate(
            [part.edges.directions() for part in monotone] + [NO_EDGES.directions()]
        )
        bound = (direction != 0) & (labels[orders.head] != labels[orders.tail])
        head = np.concatenate([tied, orders.head[bound]])
        tail = np.concatenate([labels[tied], orders.tail[bound]])
        graph = Graph(head, tail, self.zero_node, self.nodes)
        linear = np.where(np.arange(len(head)) < len(tied), np.inf, 0.0)
        signs = np.pad(direction[bound], (len(tied), 0)) if bound.any() else None
        return Penalty(graph, linear, direction=signs)
