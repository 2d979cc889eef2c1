"""The null model, a constant, which sets the scale of weights and tolerances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints
from gvcmcat.design.loss import Loss
from gvcmcat.design.matrix import Block, Column, make_design
from gvcmcat.design.rows import RemoteArray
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
    size
        The number of observations.
    information
        The sum of the working weights.
    weights
        Gives the working weights of any rows. Unlike the model, it is cheap to send.
    working
        Each row's working weight.
    """

    intercept: float
    deviance: float
    size: float
    information: float
    weights: Callable[[Sample], Floats]
    working: Floats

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
        return _eta(self.intercept, sample)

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
    blocks = sample.blocks
    total, *sums = blocks.reduce(_weighted_sums)
    mean, size, mean_offset = np.array(sums) / total
    (low, high), offsets = sample.ranges()
    # The link of the mean response is the answer if there is no offset.
    guesses = family.link(np.array([mean, size]))
    intercept = float(guesses[0 if np.isfinite(guesses[0]) else 1])
    if sample.offset is not None:
        intercept = _iterate(family, sample, intercept, [mean_offset, *offsets[::-1]])

    def figures(block: Sample) -> tuple[float, float, float]:
        working = _working(family, intercept, 0.0, block)
        deviance = block.weigh(family.unit_deviance(block.y, _eta(intercept, block)))
        return deviance.sum(), working.sum(), working.max()

    with np.errstate(all="ignore"):
        deviance, information, most = blocks.reduce(figures)
    if not (np.isfinite(deviance) and 0 < information < np.inf):
        raise DataError(
            f"Even a constant has no valid fit in the {family.name} family with the "
            f"{family.link_name} link: the response lies between {low:g} "
            f"and {high:g}. Check the link, the units and any offset."
        )
    if sample.offset is None and low == high:
        deviance = 0.0
    # A level counts as empty only if it has no rows, however little they weigh.
    weights = partial(_working, family, intercept, 1e-100 * most)
    working: Any = RemoteArray(len(sample)) if sample.remote else weights(sample)
    return NullModel(
        intercept, float(deviance), sample.size, float(information), weights, working
    )


def _eta(intercept: float, sample: Sample) -> Floats:
    eta = np.full(len(sample), intercept)
    return eta if sample.offset is None else eta + sample.offset


def _working(family: Family, intercept: float, least: float, sample: Sample) -> Floats:
    with np.errstate(all="ignore"):
        return np.maximum(sample.weigh(family.fisher(_eta(intercept, sample))), least)


def _weighted_sums(sample: Sample) -> Floats:
    """The weighted sums of 1, y, |y| and the offset."""
    offset = np.zeros(len(sample)) if sample.offset is None else sample.offset
    columns = (np.ones(len(sample)), sample.y, np.abs(sample.y), offset)
    return np.array([sample.weigh(column).sum() for column in columns])


def _constant(sample: Sample) -> list[Block]:
    ones = Column(1, np.zeros(len(sample), np.int8))
    return [Block(ones, sparse.eye_array(1).tocsr())]


def _iterate(
    family: Family, sample: Sample, guess: float, shifts: list[float]
) -> float:
    """The intercept by Newton's method, from `guess` less the best of `shifts`."""
    loss = Loss(family, sample, make_design(sample, _constant, (len(sample), 1, 0)))
    # With a bounded link only some intercepts keep every mean within its range.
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
