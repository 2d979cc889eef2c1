"""A model's whole penalty, with all weights worked out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.gram import Gram
from gvcmcat.penalties.edges import Graph, join
from gvcmcat.penalties.groups import Group
from gvcmcat.penalties.l1 import Clique, L1Penalty
from gvcmcat.penalties.shapes import Concave

#: Stands for an infinite weight in a matrix, where it is multiplied by zeros.
_INFINITE = 1e300


@dataclass(frozen=True, eq=False)
class ConcavePenalty:
    """Σ weight·ρ(|d|) over some edges, for one concave ρ."""

    edges: Ints
    weight: Floats
    rho: Concave


@dataclass(frozen=True, eq=False)
class Ridge:
    """Σ weight·d² over the edges of a graph of its own, which never tie."""

    graph: Graph
    weight: Floats

    def value(self, beta: Floats) -> float:
        return float(self.weight @ self.graph.differences(beta) ** 2)

    def gradient(self, beta: Floats) -> Floats:
        graph = self.graph
        return graph.divergence(2 * self.weight * graph.differences(beta))[: graph.size]

    def hessian(self, like: Gram) -> Gram:
        """The second derivative, in the shape of `like`."""
        return like.laplacian(self.graph.head, self.graph.tail, 2 * self.weight)


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ linear·|d| + the concave penalties + the ridge + the group norms.

    Attributes
    ----------
    graph
        The edges that can tie.
    linear
        Per edge. An infinite weight ties the edge.
    direction
        Per edge, 1 or −1 where the difference may only have that sign; or None.
    zeros
        Coefficients that are held at zero, or None.
    """

    graph: Graph
    linear: Floats
    concave_terms: tuple[ConcavePenalty, ...] = ()
    ridge: Ridge | None = None
    groups: tuple[Group, ...] = ()
    direction: Ints | None = None
    zeros: Mask | None = None

    @cached_property
    def fusing(self) -> Mask:
        """The edges that a large enough lam ties."""
        fusing = self.linear > 0
        for term in self.concave_terms:
            fusing[term.edges] = True
        return fusing

    @property
    def smooth(self) -> bool:
        """Whether some part shrinks without tying, so that df is not a count."""
        return self.ridge is not None or bool(self.groups)

    def value(self, beta: Floats, lam: float) -> float:
        """The penalty's part of the objective, lam included."""
        t = np.abs(self.graph.differences(beta))
        concave = sum(
            c.weight @ c.rho.value(t[c.edges], lam) for c in self.concave_terms
        )
        return lam * (self._convex(beta, t) + float(concave))

    def size(self, beta: Floats) -> float:
        """The papers' s: the penalty without lam."""
        t = np.abs(self.graph.differences(beta))
        concave = sum(c.weight @ c.rho.size(t[c.edges]) for c in self.concave_terms)
        return self._convex(beta, t) + float(concave)

    def l1_weights(self, beta: Floats, lam: float) -> Floats:
        """λwρ′(|d|) per edge: its L1 weight, with ρ linearised at `beta`."""
        weights = lam * self.linear
        if self.concave_terms:
            t = np.abs(self.graph.differences(beta))
            for c in self.concave_terms:
                weights[c.edges] = lam * c.weight * c.rho.derivative(t[c.edges], lam)
        return weights

    def linearised(self, beta: Floats, lam: float) -> L1Penalty:
        """The edges that can tie, at their `l1_weights`."""
        if self.concave_terms:
            return self._l1(self.l1_weights(beta, lam))
        return self._unit_l1.scaled(lam)

    def penalised_hessian(self, gram: Gram, beta: Floats, lam: float) -> Gram:
        """`gram` plus the second derivative of the ridge and the group norms."""
        if self.ridge is not None:
            gram = gram.plus(self.ridge.hessian(gram), lam)
        active = [group for group in self.groups if group.norm(beta) > 0]
        blocks = [(g.columns, lam * g.derivatives(beta)[1]) for g in active]
        return gram.plus_blocks(blocks) if blocks else gram

    def dropped(self, beta: Floats) -> Mask | None:
        """The coefficients held at zero, with those of the groups that are zero."""
        if not self.groups:
            return self.zeros
        zeros = np.zeros(len(beta), bool) if self.zeros is None else self.zeros.copy()
        for group in self.groups:
            if not beta[group.columns].any():
                zeros[group.columns] = True
        return zeros

    def ties(self, beta: Floats) -> Ints:
        """Each node's cluster at `beta`; see `Graph.partition`."""
        return self.graph.ties(self.graph.extend(beta), self.dropped(beta))

    def feasible(self, beta: Floats) -> Floats:
        """A nearby point that keeps every forced tie, order and zero."""
        graph = self.graph
        forced = np.isinf(self.linear)
        if self.direction is None and self.zeros is None and not forced.any():
            return beta
        labels, values = graph.partition(forced, self.zeros), graph.extend(beta)
        while self.direction is not None:
            wrong = self.direction * graph.differences(values[labels]) < 0
            if not wrong.any():
                break
            labels = join(labels, graph.head[wrong], graph.tail[wrong])
        return values[labels][: graph.size]

    def flattened(self, factor: float) -> "Penalty":
        """The same penalty with every concave ρ `factor` times less steep."""
        concave_terms = tuple(
            replace(c, rho=c.rho.flattened(factor)) for c in self.concave_terms
        )
        return replace(self, concave_terms=concave_terms)

    def _l1(self, weights: Floats) -> L1Penalty:
        graph, listed, cliques = self.graph, self.graph.listed, []
        for nodes, edges in graph.cliques:
            matrix = weights.take(edges)
            np.fill_diagonal(matrix, 0.0)
            cliques.append(Clique(nodes, np.minimum(matrix, _INFINITE, out=matrix)))
        up = down = weights[listed]
        if self.direction is not None:
            sign = self.direction[listed]
            up, down = np.where(sign < 0, np.inf, up), np.where(sign > 0, np.inf, up)
        head, tail = graph.head[listed], graph.tail[listed]
        return L1Penalty(head, tail, up, down, tuple(cliques))

    @cached_property
    def _unit_l1(self) -> L1Penalty:
        return self._l1(self.linear)

    @cached_property
    def _finite_linear(self) -> Floats:
        return np.where(np.isinf(self.linear), 0.0, self.linear)

    def _convex(self, beta: Floats, t: Floats) -> float:
        total = float(self._finite_linear @ t)
        if self.ridge is not None:
            total += self.ridge.value(beta)
        return total + sum(group.weight * group.norm(beta) for group in self.groups)
