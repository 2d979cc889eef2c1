"""What each term means to this penalty: its prior, and how it may be grouped."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gvcmcat import _limits
from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.design.variances import BAND_ENTRIES, band
from gvcmcat.exceptions import OptionError
from gvcmcat.formula.dataset import term_dummies
from gvcmcat.penalties.edges import join
from gvcmcat.penalties.structure import Layout
from gvcmcat.problem.problem import Problem
from gvcmcat.shrinkage.reml import Prior
from gvcmcat.shrinkage.segments import Rules
from gvcmcat.terms.base import Term
from gvcmcat.terms.fused import Fused
from gvcmcat.terms.ordinal import Ordinal
from gvcmcat.terms.pairs import Pairs
from gvcmcat.terms.varying import Varying

#: Stands for the zero node until the number of common means is known.
_ZERO = np.iinfo(np.intp).max


@dataclass(frozen=True, eq=False)
class Factor:
    """The levels with rows of a fused term, or of one modifier of a ``vc``.

    Attributes
    ----------
    dummies, present
        Where all its levels lie among the model's dummies, and which have rows.
    nodes, sign
        A level's effect is ``sign * β[node]``; the reference has the zero node.
    columns
        Coefficients by levels: the move that raises one level's effect alone. The
        reference's goes through the constant, and is zero if the model has none.
    pairs
        The levels that neighbour each other; None if all do.
    rules
        The constraints, with the cost of a cluster at lam = 1.
    """

    kind: Fused
    dummies: slice
    present: Ints
    nodes: Ints
    sign: float
    columns: Sparse
    sizes: Floats
    pairs: Pairs | None
    rules: Rules

    @property
    def direction(self) -> int:
        return self.kind.direction if isinstance(self.kind, Ordinal) else 0

    def is_grouped(self, lam: float) -> bool:
        """Whether stage 2 has anything to do for it."""
        rules = self.rules
        return bool(
            lam * rules.lam
            or self.direction
            or rules.min_size > self.sizes.min()
            or len(self.sizes) > (rules.max_clusters or np.inf)
        )


@dataclass(frozen=True, eq=False)
class Effect:
    """A random effect: a factor, or a block of coefficients that is not grouped.

    Attributes
    ----------
    position
        Its term's.
    prior
        None for a factor of weight zero, which is not shrunk.
    coefficients
        Its own, and its common mean if it has one.
    cost
        For a block, what a degree of freedom costs at lam = 1. It is dropped whole,
        or never if this is zero.
    """

    name: str
    position: int
    prior: Prior | None
    coefficients: Ints
    factor: Factor | None = None
    cost: float = 0.0


def random_effects(problem: Problem, counts: Floats) -> tuple[list[Effect], int]:
    """The model's random effects, and the number of common means that they add.

    These are numbered after the problem's coefficients, and the zero node after them.
    """
    terms, structure = problem.dataset.terms, problem.structure
    effects, size = [], structure.size
    each = zip(terms, structure.parts, term_dummies(terms))
    for position, (term, layout, dummies) in enumerate(each):
        _check_term(term)
        if not isinstance(term, Fused | Varying):
            effects += _block(problem, position)
            continue
        for name, factor in _factors(problem, term, layout, dummies, counts):
            own, prior = factor.nodes[factor.nodes != _ZERO], None
            if term.weight and factor.pairs is None:
                mean = np.full(len(factor.nodes), size)
                prior = _prior(factor.nodes, mean, np.ones(len(mean)))
                own, size = np.append(own, size), size + 1
            elif term.weight and factor.pairs is not None and len(factor.pairs.first):
                first, second, weight = factor.pairs
                prior = _prior(factor.nodes[second], factor.nodes[first], weight)
            if prior is not None:
                df, unit = problem.options.prior_df, layout.spread**2
                prior = replace(prior, df=df, unit=unit)
            effects.append(Effect(name, position, prior, own, factor))
    for effect in effects:
        prior, found = effect.prior, effect.factor
        for nodes in (prior.head, prior.tail) if prior else ():
            nodes.clip(max=size, out=nodes)
        if found is not None:
            found.nodes.clip(max=size, out=found.nodes)
    return effects, size - structure.size


def _check_term(term: Term) -> None:
    if term.penalty is not None and not term.smooth:
        raise OptionError(
            f'{term.name} has a penalty= of its own, but penalty="credibility" applies '
            "to all terms. Remove it; weight= makes a term's clusters dearer."
        )


def _prior(head: Ints, tail: Ints, weight: Floats) -> Prior:
    """The rank of a graph's differences is its nodes less its components."""
    nodes, ends = np.unique([head, tail], return_inverse=True)
    components = len(np.unique(join(np.arange(len(nodes)), *ends.reshape(2, -1))))
    return Prior(head.copy(), tail.copy(), weight, len(nodes) - components)


def _block(problem: Problem, position: int) -> list[Effect]:
    """A normal prior on a group's coefficients, or on what any other term penalises."""
    term, layout = problem.dataset.terms[position], problem.structure.parts[position]
    size, edges = problem.structure.size, layout.edges
    if layout.group is not None:
        head = np.arange(size)[layout.group.columns]
        tail = np.full(len(head), _ZERO)
    elif len(edges):
        head, tail = (np.where(e < size, e, _ZERO) for e in (edges.head, edges.tail))
    else:
        return []
    shrunk = np.setdiff1d([head, tail], _ZERO)
    unit = problem.gram.diagonal()[shrunk].mean() / problem.null_model.information
    prior = replace(_prior(head, tail, np.ones(len(head))), unit=float(unit) or 1.0)
    if term.smooth:
        return [Effect(term.name, position, prior, np.arange(size)[layout.columns])]
    return [Effect(term.name, position, prior, shrunk, cost=term.weight)]


def _factors(
    problem: Problem,
    term: Fused | Varying,
    layout: Layout,
    dummies: slice,
    counts: Floats,
) -> Iterator[tuple[str, Factor]]:
    options, size = problem.options, problem.structure.size
    kinds = term.modifiers if isinstance(term, Varying) else (term,)
    place = np.append(np.arange(size)[layout.columns], _ZERO)
    assert layout.nodes is not None
    #: The coefficients that give, in every row, what multiplies the term's effects.
    ones = problem.structure.constant
    for kind, part in zip(kinds, term.parts):
        name = term.name if len(kinds) == 1 else f"{term.name}: {kind.name}"
        own = slice(dummies.start + part.start, dummies.start + part.stop)
        present = np.flatnonzero(counts[own])
        nodes, sign = place[layout.nodes[part][present]], -1.0 if part.start else 1.0
        columns = sign * indicator(nodes, size).T
        if not (nodes == _ZERO).any():
            ones = columns.sum(axis=1)
        elif ones is not None:
            reference = indicator(np.array([nodes.argmax()]), len(nodes))
            move = (ones - columns.sum(axis=1))[:, None]
            columns = columns + type(reference)(move) @ reference
        rules = Rules(
            term.weight,
            term.min_size or options.min_size or 0.0,
            term.max_clusters or options.max_clusters,
            isinstance(term, Varying) and term.select and not part.start,
        )
        pairs, sizes = _pairs(name, kind, counts[own]), counts[own][present]
        _check_rules(name, rules, sizes, pairs)
        factor = Factor(kind, own, present, nodes, sign, columns, sizes, pairs, rules)
        if len(present) > 1 or rules.zero:
            yield name, factor


def _pairs(name: str, kind: Fused, counts: Floats) -> Pairs | None:
    """The neighbours, numbered among the levels with rows, with their precisions."""
    if getattr(kind, "pair_weights", None) is not None:
        raise OptionError(
            f'penalty="credibility" has no pairs of levels for the pair_weights= of '
            f"{name}. Use graph(), whose edges take weights."
        )
    links = kind.links()
    if links is None:
        return None
    first, second, weight = kind.pairs(counts / counts.sum(), False)
    if isinstance(kind, Ordinal):  # a step over empty levels is the sum of several
        weight = weight / ((second - first) % (links.second.max(initial=0) + 1))
    place = np.cumsum(counts > 0) - 1
    pairs = Pairs(place[first], place[second], weight).take(weight > 0)
    levels = int(place[-1]) + 1
    if levels**2 > BAND_ENTRIES:
        entries = levels * band(pairs.matrix(levels))[1]
        unit = "entries in the band of its levels by levels"
        _limits.check_size(name, entries, BAND_ENTRIES, unit, "Merge regions first.")
    return pairs


def _check_rules(name: str, rules: Rules, sizes: Floats, pairs: Pairs | None) -> None:
    """Each set of levels that neighbours join needs a cluster, and rows for one."""
    labels = np.zeros(len(sizes), np.intp)
    if pairs is not None:
        labels = join(np.arange(len(sizes)), pairs.first, pairs.second)
    totals = np.bincount(np.unique(labels, return_inverse=True)[1], sizes)
    if totals.min() < rules.min_size * (1 - 1e-12):
        where = "it has" if len(totals) == 1 else "levels that join no others have"
        raise OptionError(
            f"min_size={rules.min_size:g} cannot be met in {name}: {where} only "
            f"{totals.min():g} rows in all. Lower min_size."
        )
    if len(totals) > (rules.max_clusters or np.inf):
        raise OptionError(
            f"max_clusters={rules.max_clusters} cannot be met in {name}: its levels "
            f"fall into {len(totals)} sets that no edge joins. Raise max_clusters."
        )
