"""What the bootstrap draws: rows, whole groups of rows, or the trials within rows."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from gvcmcat._messages import warn
from gvcmcat._typing import Floats, Ints
from gvcmcat.exceptions import DataError, DataWarning
from gvcmcat.formula.dataset import Dataset
from gvcmcat.problem.problem import Problem
from gvcmcat.validation.folds import Resample

#: What is drawn: "rows", "trials", or the group of each row.
Unit: TypeAlias = Literal["rows", "trials"] | Ints
#: With fewer rows per coefficient, drawing rows misses over a tenth of its error.
_FEW_ROWS = 5
#: A row is a sum of observations if it holds this many trials, events or weights.
_MANY = 10
#: At a larger scale, drawing trials misses over a tenth of the error.
_DISPERSED = 1.25


def choose_unit(problem: Problem, scale: float) -> Unit:
    """Rows, unless they are too few sums: then their trials or, lacking those, warn.

    The mean of m rows has a bootstrap variance that is too small by (m − 1) / m.
    Drawing trials ignores the fit's `scale`, which "credibility" estimates unasked.
    """
    dataset, sample = problem.dataset, problem.dataset.sample
    family, held = dataset.family, sample.precision * np.ones(len(sample))
    if family.fixed_scale and not family.binomial:
        held = held * sample.y
    if not _is_table(problem, held):
        return "rows"
    counts = np.concatenate([sample.weigh(sample.y), sample.weigh(1 - sample.y)])
    whole = np.allclose(counts, counts.round(), rtol=1e-9, atol=1e-6)
    # A 0/1 response with large weights is a weighted sample, and no table of trials.
    mixed = sample.trials is not None or (sample.y % 1).any()
    independent = problem.known_scale == 1 and scale <= _DISPERSED
    if family.binomial and whole and mixed and independent:
        return "trials"
    warn(
        f"The bootstrap draws whole rows, but each of these {len(sample):,} stands for "
        "many trials or observations, and a level has few. The intervals are then too "
        "narrow. Bootstrap the rows that were summed, or use conf_int().",
        DataWarning,
    )
    return "rows"


def resample(
    dataset: Dataset, seed: int, number: int, unit: Unit = "rows"
) -> tuple[Dataset, Ints]:
    """The resample of that `number`, and the rows that it holds.

    Each has its own stream of random numbers, whoever draws it and whenever.
    """
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    sample = dataset.sample
    repeats = (
        np.ones(len(sample)) if sample.freq_weights is None else sample.freq_weights
    )
    if not isinstance(unit, str):  # the cluster bootstrap (Field and Welsh 2007)
        counts = _multiplicities(rng, int(unit.max()) + 1)[unit] * repeats
        dataset = Resample.of(dataset)
    elif unit == "trials":
        trials = np.round(sample.precision * repeats).astype(np.int64)
        drawn = replace(sample, y=rng.binomial(trials, sample.y) / trials)
        return replace(dataset, sample=drawn), np.arange(len(sample))
    elif sample.freq_weights is None:
        counts, dataset = _multiplicities(rng, len(sample)), Resample.of(dataset)
    else:
        draws = round(sample.size)
        if draws < 2:
            raise DataError(
                f"The freq_weights add up to {sample.size:g} observations, too few to "
                "resample. Pass relative weights as weights=."
            )
        counts = 1.0 * rng.multinomial(draws, repeats / sample.size)
    rows = np.flatnonzero(counts)
    return dataset.take(rows, counts[rows]), rows


def _multiplicities(rng: np.random.Generator, size: int) -> Floats:
    return 1.0 * np.bincount(rng.integers(size, size=size), minlength=size)


def _is_table(problem: Problem, held: Floats) -> bool:
    """Whether a tenth of what the rows hold is in levels of few rows that hold much."""
    dataset, sample = problem.dataset, problem.dataset.sample
    many = (held >= _MANY) * held
    few = np.full(len(sample), sample.size < _FEW_ROWS * problem.structure.size)
    for column in dataset.flat:
        if column.codes is not None:
            rows = np.bincount(column.codes, sample.freq_weights, column.width)
            few |= rows[column.codes] < _FEW_ROWS
    return bool(many[few].sum() > 0.1 * held.sum())
