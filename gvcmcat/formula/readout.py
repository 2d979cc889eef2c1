"""From the solver's coefficients back to an effect and a cluster for every slot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.formula.dataset import term_slots
from gvcmcat.penalties.structure import Structure
from gvcmcat.terms.base import EMPTY, Layout, Term
from gvcmcat.terms.gaps import Gaps


@dataclass(frozen=True, eq=False)
class Readout:
    """The map from coefficients to the slots of all terms.

    Attributes
    ----------
    basis, to_original
        Before empty levels are filled, the effects are ``basis @ to_original @ β``.
    node, ground
        Per slot, the node that it is tied to, or EMPTY; and its term's ground.
    groups
        The slots and the coefficients of each group whose slots have no nodes.
    medians, means
        The factors with empty levels, by how these are filled.
    anchors
        For each reference level without rows, its slot and the move that zeroes it.
    """

    basis: Sparse
    to_original: Sparse | None
    node: Ints
    ground: Ints
    groups: tuple[tuple[slice, slice], ...]
    medians: tuple[tuple[slice, Gaps], ...]
    means: tuple[tuple[slice, Gaps], ...]
    anchors: tuple[tuple[int, Floats], ...]

    @classmethod
    def of(
        cls,
        terms: tuple[Term, ...],
        layouts: Sequence[Layout],
        structure: Structure,
        basis: Sparse,
        to_original: Sparse | None,
        constant: Floats | None,
    ) -> "Readout":
        node, ground = np.full((2, basis.shape[0]), EMPTY)
        groups = []
        gaps: dict[bool, list[tuple[slice, Gaps]]] = {True: [], False: []}
        each = zip(terms, layouts, structure.parts, term_slots(terms))
        for position, (term, layout, part, slots) in enumerate(each):
            ground[slots] = structure.size + position
            if layout.nodes is not None:
                own = np.arange(structure.size)[part.columns]
                place = np.append(own, [structure.size + position, EMPTY])
                node[slots] = place[layout.nodes]
            elif term.has_levels:
                groups.append(
                    (slots, part.group.columns if part.group else part.columns)
                )
            for within, found in layout.gaps:
                span = slice(slots.start + within.start, slots.start + within.stop)
                gaps[part.shape.l1_ratio == 0].append((span, found))
        filled = tuple(gaps[False]), tuple(gaps[True])
        ones = None if constant is None else basis @ constant
        for span, _ in (*gaps[False], *gaps[True]):
            if ones is not None and ones[span].any():
                ones[span] = 1.0
        anchors = _anchors(terms, layouts, ones)
        return cls(
            basis, to_original, node, ground, tuple(groups), *filled, tuple(anchors)
        )

    def linear(self, beta: Any) -> Any:
        """The effects with empty levels left at zero; `beta` may be a matrix."""
        return self.basis @ (
            beta if self.to_original is None else self.to_original @ beta
        )

    def effects(self, beta: Floats, guide: Floats | None = None) -> Floats:
        """The effect of each slot. `guide` decides whom empty levels join."""
        effects = self.linear(beta)
        if self.medians:
            sources = self._sources(beta if guide is None else guide)
            effects = np.append(effects, 0.0)[sources]
        for slots, gaps in self.means:
            effects[slots] = gaps.averages(effects[slots])
        for slot, move in self.anchors:
            effects += effects[slot] * move
        return effects

    def jacobian(self, index: Ints, count: int, guide: Floats) -> Sparse:
        """Slots by clusters: the effects' derivative in each free cluster's value."""
        jacobian = self.linear(indicator(index, count))
        if self.medians:
            jacobian = indicator(self._sources(guide), len(self.node)) @ jacobian
        for slots, gaps in self.means:
            filled = gaps.averages(jacobian[slots])
            parts = [jacobian[: slots.start], filled, jacobian[slots.stop :]]
            jacobian = sparse.vstack(parts, "csr")
        for slot, move in self.anchors:
            jacobian = jacobian + sparse.csr_array(move[:, None]) @ jacobian[[slot]]
        return jacobian.tocsr()

    def clusters(self, root: Ints, guide: Floats) -> Ints:
        """A name for each slot's cluster, shared only by slots of the same term."""
        slots, size = np.arange(len(self.node)), self.basis.shape[1]
        names = np.where(self.node == EMPTY, len(root) + slots, root[self.node])
        for own, columns in self.groups:
            if (root[columns] >= size).all():
                names[own] = names[own.start]
        sources = self._sources(guide)
        grounded = sources == len(slots)
        return np.where(grounded, root[self.ground], names[sources * ~grounded])

    def _sources(self, beta: Floats) -> Ints:
        """For each slot, the slot whose effect it takes; their count for zero."""
        sources = np.arange(len(self.node))
        effects = self.linear(beta)
        for slots, gaps in self.medians:
            takes = np.append(sources[slots], len(sources))
            sources[slots] = takes[gaps.sources(effects[slots])]
        return sources


def _anchors(
    terms: tuple[Term, ...], layouts: Sequence[Layout], ones: Floats | None
) -> Iterator[tuple[int, Floats]]:
    """The terms' anchors over all slots; the effects `ones` add 1 to every row."""
    every = term_slots(terms)
    for term, layout, slots in zip(terms, layouts, every):
        for anchor in term.anchors() if layout.gaps else ():
            if ones is None and anchor.constant:
                continue  # nothing could make up for the move
            move = np.zeros(every[-1].stop) if ones is None else anchor.constant * ones
            move[slots] += anchor.effects
            yield slots.start + anchor.slot, move
