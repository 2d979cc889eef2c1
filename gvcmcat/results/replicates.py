"""Repeat a selection, pilot and tuning included, on rows drawn with replacement."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.exceptions import DataError, GVCMError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Workers
from gvcmcat.parallel import run_all
from gvcmcat.tuning.select import Selection
from gvcmcat.validation.folds import Resample


@dataclass(frozen=True, eq=False)
class Replicate:
    """One resample's fit, dummy by dummy.

    Attributes
    ----------
    present
        The dummies that have rows in the resample.
    infinite
        Whether some effects only stand in for infinite ones.
    """

    effects: Floats
    clusters: Ints
    present: Mask
    infinite: bool


def replicate_all(
    selection: Selection, refit: bool, count: int, workers: Workers
) -> list[Replicate | str]:
    """So many replicates, each one that failed replaced by the reason."""
    shared = (selection.problem.dataset, selection.repeat, refit, workers.random_state)
    tasks = [(number, *shared) for number in range(count)]
    return run_all(_replicate, tasks, workers, "Bootstrap")


def resample(dataset: Dataset, seed: int, number: int) -> tuple[Dataset, Ints]:
    """The resample of that `number`, and the rows that it holds.

    Each has its own stream of random numbers, whoever draws it and whenever.
    """
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    sample = dataset.sample
    if sample.freq_weights is None:
        counts = np.bincount(rng.integers(len(sample), size=len(sample))).astype(float)
        dataset = Resample.of(dataset)
    else:
        draws = round(sample.size)
        if draws < 2:
            raise DataError(
                f"The freq_weights add up to {sample.size:g} observations, too few to "
                "resample. Pass relative weights as weights=."
            )
        counts = 1.0 * rng.multinomial(draws, sample.freq_weights / sample.size)
    rows = np.flatnonzero(counts)
    return dataset.take(rows, counts[rows]), rows


def _replicate(
    number: int,
    dataset: Dataset,
    repeat: Callable[[Dataset, Ints], Selection],
    refit: bool,
    seed: int,
) -> Replicate | str:
    drawn, rows = resample(dataset, seed, number)
    try:
        selection = repeat(drawn, rows)
    except GVCMError as error:
        return str(error)
    problem = selection.problem
    fit = problem.refit(selection.fit) if refit else selection.fit.origin
    infinite = problem.diverges(fit)
    if not (infinite or (fit.converged and fit.origin.converged)):
        return "The fit did not converge."
    present = drawn.counts() > 0
    return Replicate(problem.effects(fit), problem.clusters(fit), present, infinite)
