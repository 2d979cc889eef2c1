"""The pilot fit: maximum likelihood, or a slight ridge where that does not exist."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.gram import Gram
from gvcmcat.design.loss import BlockLoss, Loss, QuadraticModel
from gvcmcat.null_model import NullModel
from gvcmcat.penalties.groups import SparseGroup
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.penalties.structure import Structure
from gvcmcat.penalties.weights import slight_ridge
from gvcmcat.solvers.prox_newton import ProximalNewton, Stopping

#: The most ridge per level where the dispersion is 1: a prior of variance 10.
_MOST_RIDGE = 0.1
#: A row whose deviance is at most this many negligible ones is fitted exactly.
_EXACT = 1e4


@dataclass(frozen=True, eq=False)
class Pilot:
    """The unpenalised fit.

    Attributes
    ----------
    labels
        Its partition, in which only redundant coefficients are tied, to zero.
    rank
        The rank of the design.
    ridge
        The penalty that stood in for none, if maximum likelihood failed.
    deficient, separated
        Whether it failed because the design lacks rank, or because it is infinite.
    unbounded
        Whether an unpenalised coefficient is infinite, so that no penalty helps.
    """

    point: QuadraticModel
    labels: Ints
    rank: int
    ridge: Penalty | None = None
    deficient: bool = False
    separated: bool = False
    unbounded: bool = False


def fit_pilot(
    loss: Loss,
    structure: Structure,
    gram: Gram,
    null_model: NullModel,
    start: QuadraticModel,
    stopping: Stopping,
    separated: bool,
) -> Pilot:
    """Fit from `start`; `gram` is the null model's X'WX.

    `separated` says that separation is known already.
    """
    rough = stopping.at_least(null_model.negligible)
    labels = _without_redundancy(structure)
    index, count = structure.bare.number(labels)
    rank = gram.merge(index, count).rank()
    if not separated and (rank == count or loss.on_boundary):
        penalty = structure.holding(labels, ordered=False)
        point, converged = ProximalNewton(loss, penalty, rough).minimise(start)
        separated = diverges(loss, point.beta, index, count, null_model.negligible)
        if converged and rank == count and not separated:
            point = _polished(loss, penalty, point, stopping)
            return _recentred(Pilot(point, labels, rank), structure)
    most = _MOST_RIDGE if loss.family.fixed_scale else np.inf
    ridge = slight_ridge(structure, gram.diagonal(), null_model.information, most)
    point = ProximalNewton(loss, ridge, rough).minimise(start)[0]
    unbounded = separated and _diverges_unpenalised(loss, structure, null_model, point)
    if not unbounded:
        point = _polished(loss, ridge, point, stopping)
    return Pilot(point, structure.free, rank, ridge, rank < count, separated, unbounded)


def diverges(
    loss: Loss, beta: Floats, index: Ints, count: int, negligible: float
) -> bool:
    """Whether some cluster's value is on its way to infinity.

    That is complete or quasi-complete separation (Albert and Anderson 1984). It shows
    in a design that loses rank without the rows that are fitted exactly.
    """
    grams = informed(loss, beta, index, count, negligible)
    return grams is not None and grams[1].rank() < grams[0].rank()


def informed(
    loss: Loss, beta: Floats, index: Ints, count: int, negligible: float
) -> tuple[Gram, Gram] | None:
    """The clusters' X'X over all rows, and over those with a finite best fit."""
    if not loss.on_boundary:
        return None
    exact = partial(_fitted_exactly, beta=beta, bound=_EXACT * negligible)
    if not loss.blocks.reduce(lambda block: exact(block).any()):
        return None

    def grams(block: BlockLoss) -> tuple[Gram, Gram]:
        rest = 1.0 * ~exact(block)
        return block.design.gram(np.ones_like(rest)), block.design.gram(rest)

    whole, rest = loss.blocks.reduce(grams)
    return whole.merge(index, count), rest.merge(index, count)


def _fitted_exactly(block: BlockLoss, beta: Floats, bound: float) -> Mask:
    """The rows on the boundary of the family's range with a deviance within `bound`."""
    family, sample = block.family, block.sample
    deviance = sample.weigh(family.unit_deviance(sample.y, block.eta(beta)))
    return family.on_boundary(sample.y) & (deviance <= bound)


def _diverges_unpenalised(
    loss: Loss, structure: Structure, null_model: NullModel, point: QuadraticModel
) -> bool:
    index, count = structure.bare.number(structure.fused)
    return diverges(loss, point.beta, index, count, null_model.negligible)


def _polished(
    loss: Loss, penalty: Penalty, point: QuadraticModel, stopping: Stopping
) -> QuadraticModel:
    """The optimum to all digits, as weights and later fits' residuals rest on it."""
    start = loss.at(point.beta)
    point = ProximalNewton(loss, penalty, stopping).minimise(start)[0]
    return loss.at(point.beta) if loss.family.quadratic else point


def _without_redundancy(structure: Structure) -> Ints:
    """A sparse group has a coefficient for every level: hold its first at zero."""
    labels = structure.free.copy()
    for part in structure.parts:
        if isinstance(part.group, SparseGroup):
            labels[part.columns.start] = structure.zero_node[part.columns.start]
    return labels


def _recentred(pilot: Pilot, structure: Structure) -> Pilot:
    """The same fit with each sparse group's median at zero, where it costs least."""
    beta, labels = (
        pilot.point.beta.copy(),
        pilot.labels.copy(),
    )
    for group in (part.group for part in structure.parts):
        if isinstance(group, SparseGroup) and structure.constant is not None:
            first, order = group.columns.start, np.argsort(beta[group.columns])
            below = group.lone[order].cumsum()
            median = first + order[np.searchsorted(below, below[-1] / 2)]
            shift = beta[median]
            beta[group.columns] -= shift
            beta += shift * structure.constant
            labels[first], labels[median] = first, structure.zero_node[first]
    if (labels == pilot.labels).all():
        return pilot
    return replace(
        pilot, point=replace(pilot.point, beta=beta, anchor=beta), labels=labels
    )
