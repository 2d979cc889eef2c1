"""From the solver's coefficients back to an effect and a cluster for every dummy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.formula.dataset import term_dummies
from gvcmcat.penalties.structure import Layout, Structure
from gvcmcat.terms.base import EMPTY, Term
from gvcmcat.terms.imputer import Imputer


@dataclass(frozen=True, eq=False)
class BackTransform:
    """The map from coefficients to the dummies of all terms.

    Attributes
    ----------
    basis, to_original
        Before empty levels are filled, the effects are ``basis @ to_original @ β``.
    node, zero_node
        Per dummy, the node that it is tied to, or EMPTY; and its term's zero node.
    groups
        The dummies and the coefficients of each group whose dummies have no nodes.
    medians, means
        The factors with empty levels, by how these are filled.
    anchors
        For each reference level without rows, its dummy and the move that zeroes it.
    """

    basis: Sparse
    to_original: Sparse | None
    node: Ints
    zero_node: Ints
    groups: tuple[tuple[slice, slice], ...]
    medians: tuple[tuple[slice, Imputer], ...]
    means: tuple[tuple[slice, Imputer], ...]
    anchors: tuple[tuple[int, Floats], ...]

    @classmethod
    def of(
        cls,
        terms: tuple[Term, ...],
        structure: Structure,
        basis: Sparse,
        to_original: Sparse | None,
    ) -> "BackTransform":
        layouts, constant = structure.parts, structure.constant
        node, zero_node = np.full((2, basis.shape[0]), EMPTY)
        groups = []
        imputers: dict[bool, list[tuple[slice, Imputer]]] = {True: [], False: []}
        each = zip(terms, layouts, term_dummies(terms))
        for position, (term, layout, dummies) in enumerate(each):
            zero_node[dummies] = structure.size + position
            if layout.nodes is not None:
                own = np.arange(structure.size)[layout.columns]
                place = np.append(own, [structure.size + position, EMPTY])
                node[dummies] = place[layout.nodes]
            elif term.has_levels:
                groups.append(
                    (dummies, layout.group.columns if layout.group else layout.columns)
                )
            for within, found in layout.imputers:
                span = slice(dummies.start + within.start, dummies.start + within.stop)
                imputers[layout.shape.l1_ratio == 0].append((span, found))
        filled = tuple(imputers[False]), tuple(imputers[True])
        ones = None if constant is None else basis @ constant
        for span, _ in (*imputers[False], *imputers[True]):
            if ones is not None and ones[span].any():
                ones[span] = 1.0
        anchors = _anchors(terms, layouts, ones)
        return cls(
            basis, to_original, node, zero_node, tuple(groups), *filled, tuple(anchors)
        )

    def linear(self, beta: Any) -> Any:
        """The effects with empty levels left at zero; `beta` may be a matrix."""
        return self.basis @ (
            beta if self.to_original is None else self.to_original @ beta
        )

    def effects(self, beta: Floats, guide: Floats | None = None) -> Floats:
        """The effect of each dummy. `guide` decides whom empty levels join."""
        effects = self.linear(beta)
        if self.medians:
            sources = self._sources(beta if guide is None else guide)
            effects = np.append(effects, 0.0)[sources]
        for dummies, imputer in self.means:
            effects[dummies] = imputer.averages(effects[dummies])
        for dummy, move in self.anchors:
            effects += effects[dummy] * move
        return effects

    def jacobian(self, index: Ints, count: int, guide: Floats) -> Sparse:
        """Dummies by clusters: the effects' derivative in each free cluster's value."""
        jacobian = self.linear(indicator(index, count))
        if self.medians:
            jacobian = indicator(self._sources(guide), len(self.node)) @ jacobian
        for dummies, imputer in self.means:
            filled = imputer.averages(jacobian[dummies])
            parts = [jacobian[: dummies.start], filled, jacobian[dummies.stop :]]
            jacobian = sparse.vstack(parts, "csr")
        for dummy, move in self.anchors:
            jacobian = jacobian + sparse.csr_array(move[:, None]) @ jacobian[[dummy]]
        return jacobian.tocsr()

    def clusters(self, labels: Ints, guide: Floats) -> Ints:
        """A name for each dummy's cluster, shared only by dummies of the same term."""
        dummies, size = np.arange(len(self.node)), self.basis.shape[1]
        names = np.where(self.node == EMPTY, len(labels) + dummies, labels[self.node])
        for own, columns in self.groups:
            if (labels[columns] >= size).all():
                names[own] = names[own.start]
        sources = self._sources(guide)
        at_zero = sources == len(dummies)
        return np.where(at_zero, labels[self.zero_node], names[sources * ~at_zero])

    def _sources(self, beta: Floats) -> Ints:
        """For each dummy, the dummy whose effect it takes; their count for zero."""
        sources = np.arange(len(self.node))
        effects = self.linear(beta)
        for dummies, imputer in self.medians:
            takes = np.append(sources[dummies], len(sources))
            sources[dummies] = takes[imputer.sources(effects[dummies])]
        return sources


def _anchors(
    terms: tuple[Term, ...], layouts: Sequence[Layout], ones: Floats | None
) -> Iterator[tuple[int, Floats]]:
    """The terms' anchors over all dummies; the effects `ones` add 1 to every row."""
    every = term_dummies(terms)
    for term, layout, dummies in zip(terms, layouts, every):
        for anchor in term.anchors() if layout.imputers else ():
            if ones is None and anchor.constant:
                continue  # nothing could make up for the move
            move = np.zeros(every[-1].stop) if ones is None else anchor.constant * ones
            move[dummies] += anchor.effects
            yield dummies.start + anchor.dummy, move
