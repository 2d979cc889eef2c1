"""The null model, a constant, which sets the scale of weights and tolerances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints
from gvcmcat.design.loss import Loss
from gvcmcat.design.matrix import Block, Column, Design
from gvcmcat.design.sample import Sample
from gvcmcat.exceptions import DataError
from gvcmcat.families import Family
from gvcmcat.penalties.edges import NO_EDGES, Graph
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.solvers.prox_newton import ProximalNewton, Stopping


@dataclass(frozen=True, eq=False)
class NullModel:
    """The fit of a constant, offset included.

    Attributes
    ----------
    working
        Each row's working weight.
    size
        The number of observations.
    """

    intercept: float
    deviance: float
    working: Floats
    size: float

    @cached_property
    def information(self) -> float:
        """The sum of the working weights."""
        return float(self.working.sum())

    @property
    def negligible(self) -> float:
        """A deviance that is as good as none, even in a small level of many rows."""
        return 1e-11 * self.variance * self.information * min(1.0, 100 / self.size)

    @property
    def variance(self) -> float:
        """Of the response on the link's scale; never zero."""
        floor = (1e-8 * self.intercept) ** 2 if not self.deviance else 0.0
        return max(self.deviance / self.information, floor) or 1.0

    @property
    def resolution(self) -> float:
        """The rounding error of a linear predictor."""
        return 1e-12 * self.variance**0.5 + 1e-15 * abs(self.intercept)

    def eta(self, sample: Sample) -> Floats:
        """The linear predictor of each row."""
        eta = np.full(len(sample), self.intercept)
        return eta if sample.offset is None else eta + sample.offset

    def shares(self, codes: Ints | None, levels: int) -> Floats:
        """Each level's share of the working weights."""
        assert codes is not None
        sums = np.bincount(codes, self.working, levels)
        return sums / sums.sum()

    def spread(self, x: Floats | None) -> float:
        """The standard deviation of x; its size, or 1, if it does not vary."""
        if x is None:
            return 1.0
        mean = np.average(x, weights=self.working)
        deviation = np.sqrt(np.average((x - mean) ** 2, weights=self.working))
        return float(deviation if deviation > 1e-13 * abs(mean) else abs(mean) or 1.0)

    def variances(self, column: Column) -> Floats:
        """The variance of each level's effect, were it fitted alone."""
        information = column.sums(self.working * (1 if column.x is None else column.x))
        return 1 / np.maximum(information, 1e-12 * information.max() or 1.0)


def fit_null_model(family: Family, sample: Sample) -> NullModel:
    """The maximum-likelihood fit of a constant, offset included."""
    intercept = _first_guess(family, sample)
    if sample.offset is not None:
        intercept = _iterate(family, sample, intercept)
    eta = NullModel(intercept, 0.0, np.empty(0), 1.0).eta(sample)
    with np.errstate(all="ignore"):
        working = sample.weigh(family.fisher(eta))
        deviance = float(sample.weigh(family.unit_deviance(sample.y, eta)).sum())
    if not (np.isfinite(deviance) and 0 < working.sum() < np.inf):
        raise DataError(
            f"Even a constant has no valid fit in the {family.name} family with the "
            f"{family.link_name} link: the response lies between {sample.y.min():g} "
            f"and {sample.y.max():g}. Check the link, the units and any offset."
        )
    if sample.offset is None and sample.y.min() == sample.y.max():
        deviance = 0.0
    # A level counts as empty only if it has no rows, however little they weigh.
    working = np.maximum(working, 1e-100 * working.max())
    return NullModel(intercept, deviance, working, sample.size)


def _first_guess(family: Family, sample: Sample) -> float:
    """The link of the mean response, which is the answer if there is no offset."""
    for y in (sample.y, np.abs(sample.y)):
        guess = float(family.link(np.array([np.average(y, weights=sample.weights)]))[0])
        if np.isfinite(guess):
            break
    return guess


def _iterate(family: Family, sample: Sample, guess: float) -> float:
    assert sample.offset is not None
    ones = Block(Column(1, np.zeros(len(sample), np.int8)), sparse.eye_array(1).tocsr())
    loss = Loss(family, sample, Design([ones], len(sample), 1))
    offset = sample.offset
    # With a bounded link only some intercepts keep every mean within its range.
    shifts = [np.average(offset, weights=sample.weights), offset.max(), offset.min()]
    start = loss.at(np.array([guess - shifts[0]]))
    for shift in shifts[1:]:
        trial = loss.at(np.array([guess - shift]), start)
        start = trial if trial.value < start.value else start
    if not np.isfinite(start.value):
        return guess
    graph = Graph(NO_EDGES.head, NO_EDGES.tail, np.ones(1, np.intp), 2)
    solver = ProximalNewton(
        loss, Penalty(graph, np.empty(0)), Stopping(1e-16 * start.value, 200)
    )
    return float(solver.minimise(loss.refreshed(start))[0].beta[0])
