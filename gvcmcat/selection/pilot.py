"""The pilot fit: maximum likelihood, or a slight ridge where that does not exist."""

from dataclasses import dataclass, replace

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.gram import Gram
from gvcmcat.design.loss import Loss, Point
from gvcmcat.formula.assembly import Assembly
from gvcmcat.penalties.groups import SparseGroup
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.penalties.weights import slight_ridge
from gvcmcat.solvers.irls import Irls, Stopping

#: The most ridge per level where the dispersion is 1: a prior of variance 10.
_MOST_RIDGE = 0.1
#: A row whose deviance is within this many tolerances of zero is fitted exactly.
_EXACT = 1e4


@dataclass(frozen=True, eq=False)
class Pilot:
    """The unpenalised fit.

    Attributes
    ----------
    root
        Its partition, in which only redundant coefficients are tied, to zero.
    rank
        The rank of the design.
    ridge
        The penalty that stood in for none, if maximum likelihood failed.
    deficient, separated
        Whether it failed because the design lacks rank, or because it is infinite.
    """

    point: Point
    root: Ints
    rank: int
    ridge: Penalty | None = None
    deficient: bool = False
    separated: bool = False


def fit_pilot(
    loss: Loss,
    assembly: Assembly,
    start: Point,
    stopping: Stopping,
    information: float,
    separated: bool,
) -> Pilot:
    """Fit from `start`. `separated` says that separation is known already."""
    structure = assembly.structure
    root = _without_redundancy(assembly)
    index, count = structure.bare.number(root)
    rank = assembly.gram.merge(index, count).rank()
    if rank == count and not separated:
        penalty = structure.holding(root, ordered=False)
        point, converged = _minimise(loss, penalty, start, stopping)
        separated = diverges(loss, point.beta, index, count, stopping.tolerance)
        if converged and not separated:
            return _recentred(Pilot(point, root, rank), assembly)
    most = _MOST_RIDGE if loss.family.fixed_scale else np.inf
    ridge = slight_ridge(structure, assembly.gram.diagonal(), information, most)
    point, _ = _minimise(loss, ridge, start, stopping)
    return Pilot(point, structure.free, rank, ridge, rank < count, separated)


def diverges(
    loss: Loss, beta: Floats, index: Ints, count: int, tolerance: float
) -> bool:
    """Whether some cluster's value is on its way to infinity.

    It is, if the rows that are not yet fitted exactly cannot determine it.
    """
    grams = informed(loss, beta, index, count, tolerance)
    return grams is not None and grams[1].rank() < grams[0].rank()


def informed(
    loss: Loss, beta: Floats, index: Ints, count: int, tolerance: float
) -> tuple[Gram, Gram] | None:
    """The clusters' X'X over all rows, and over those with a finite best fit."""
    family, sample = loss.family, loss.sample
    exact: Mask = family.on_boundary(sample.y)
    if exact.any():
        deviance = sample.weigh(family.unit_deviance(sample.y, loss.eta(beta)))
        exact &= deviance <= _EXACT * tolerance
    if not exact.any():
        return None
    whole, rest = (loss.design.gram(1.0 * rows) for rows in (exact | True, ~exact))
    return whole.merge(index, count), rest.merge(index, count)


def _minimise(
    loss: Loss, penalty: Penalty, start: Point, stopping: Stopping
) -> tuple[Point, bool]:
    solver = Irls(loss, penalty, stopping)
    point, converged = solver.minimise(start)
    if loss.family.quadratic:
        # Later fits start from this point's residuals, so make them exact.
        point, converged = solver.minimise(loss.at(point.beta))
        point = loss.at(point.beta)
    return point, converged


def _without_redundancy(assembly: Assembly) -> Ints:
    """A sparse group has a coefficient for every level: hold its first at zero."""
    structure = assembly.structure
    root = structure.free.copy()
    for part in structure.parts:
        if isinstance(part.group, SparseGroup):
            root[part.columns.start] = structure.ground[part.columns.start]
    return root


def _recentred(pilot: Pilot, assembly: Assembly) -> Pilot:
    """The same fit with each sparse group's median at zero, where it costs least."""
    structure, beta, root = (
        assembly.structure,
        pilot.point.beta.copy(),
        pilot.root.copy(),
    )
    for group in (part.group for part in structure.parts):
        if isinstance(group, SparseGroup) and assembly.constant is not None:
            first, order = group.columns.start, np.argsort(beta[group.columns])
            below = group.lone[order].cumsum()
            median = first + order[np.searchsorted(below, below[-1] / 2)]
            shift = beta[median]
            beta[group.columns] -= shift
            beta += shift * assembly.constant
            root[first], root[median] = first, structure.ground[first]
    if (root == pilot.root).all():
        return pilot
    return replace(pilot, point=replace(pilot.point, beta=beta, anchor=beta), root=root)
