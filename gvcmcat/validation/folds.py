"""Which rows each fold of a cross-validation trains and tests on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import singledispatch
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import check_count, show
from gvcmcat._typing import Floats, Ints
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows

#: Up to this many observations, rows that repeat are written out to be dealt.
WRITTEN_OUT = 5_000_000


class Resample(Dataset):
    """Rows whose frequency weights count copies of one observation.

    Folds keep such copies together, or a fold would be tested on what it trained on.
    """

    @classmethod
    def of(cls, dataset: Dataset) -> "Resample":
        return cls(*(getattr(dataset, field.name) for field in fields(dataset)))


@dataclass(frozen=True, eq=False)
class Folds:
    """Each fold's test rows.

    Attributes
    ----------
    trains
        Each fold's training rows, if these are not all the others.
    counts
        If the observations of one row may fall into several folds: for each fold,
        how many of each test row it holds.
    """

    tests: tuple[Ints, ...]
    trains: tuple[Ints, ...] | None = None
    counts: tuple[Floats, ...] | None = None

    def __len__(self) -> int:
        return len(self.tests)

    @classmethod
    def labelled(cls, codes: Ints) -> "Folds":
        """One fold for each distinct code."""
        order = np.argsort(codes, kind="stable")
        return cls(tuple(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)))

    @classmethod
    def counted(cls, table: Floats) -> "Folds":
        """One fold for each column of a table of observations per row."""
        filled = [column for column in table.T if column.any()]
        counts = tuple(column[column > 0].astype(float) for column in filled)
        return cls(tuple(map(np.flatnonzero, filled)), None, counts)

    def split(self, fold: int, rows: int) -> tuple[Ints, Ints]:
        """The training and the test rows of one fold that holds whole rows."""
        assert self.counts is None
        test = self.tests[fold]
        if self.trains is not None:
            return self.trains[fold], test
        return np.delete(np.arange(rows), test), test

    def divide(self, fold: int, dataset: Dataset) -> tuple[Dataset, Dataset]:
        """The training and the test data of one fold."""
        if self.counts is None:
            train, test = self.split(fold, len(dataset.sample))
            return dataset.take(train), dataset.take(test)
        test, held = self.tests[fold], self.counts[fold]
        left = np.array(dataset.sample.freq_weights, float)
        left[test] -= held
        train = np.flatnonzero(left)
        return dataset.take(train, left[train]), dataset.take(test, held)

    def take(self, rows: Ints) -> "Folds":
        """The folds of a sample of distinct, sorted `rows`, less any left one-sided."""

        def among(parts: Iterable[Ints]) -> list[Ints]:
            return [np.searchsorted(rows, part[np.isin(part, rows)]) for part in parts]

        tests, trains = among(self.tests), among(self.trains or ())
        kept = [
            fold
            for fold, test in enumerate(tests)
            if len(test) and (len(trains[fold]) if trains else len(test) < len(rows))
        ]
        if not kept:
            raise DataError("No fold is left with both training and test rows.")
        trained = tuple(trains[fold] for fold in kept) if trains else None
        return Folds(tuple(tests[fold] for fold in kept), trained)


@singledispatch
def draw_folds(dataset: Dataset, count: int, seed: int) -> Folds:
    """`count` folds at random, each with its share of a binary response's ones.

    A row with a frequency weight is dealt out like that many rows.
    """
    sample, rng = dataset.sample, np.random.default_rng(seed)
    repeats, rows = sample.freq_weights, np.arange(len(sample))
    whole = repeats is None or isinstance(dataset, Resample) or (repeats % 1).any()
    if repeats is not None and not whole:
        if sample.size > WRITTEN_OUT:
            shares = np.full(count, 1 / count)
            return Folds.counted(rng.multinomial(repeats.astype(np.int64), shares))
        rows = np.repeat(rows, repeats.astype(np.intp))
    if count > len(rows):
        raise OptionError(f"folds={count} is more than the {len(rows)} rows.")
    folds = Folds.labelled(deal(sample.y[rows], dataset.family.binomial, count, rng))
    if whole:
        return folds
    tests, counts = zip(*(np.unique(rows[t], return_counts=True) for t in folds.tests))
    return Folds(tests, None, tuple(own.astype(float) for own in counts))


def deal(y: Floats, stratified: bool, count: int, rng: np.random.Generator) -> Ints:
    """Each row's fold: rows are shuffled, perhaps sorted by y, and dealt in turn."""
    order = rng.permutation(len(y))
    if stratified:
        order = order[np.argsort(y[order], kind="stable")]
    codes = np.empty(len(y), np.intp)
    codes[order] = np.arange(len(y)) % count
    return codes


def read_folds(given: Any, frame: Frame, rows: Rows, dataset: Dataset) -> int | Folds:
    """The option ``folds=`` as a count, or as folds of the rows that were kept."""
    if given is None or isinstance(given, Number):
        check_count("folds", given, least=2)
        return int(given)  # type: ignore[call-overload]
    if isinstance(given, str):
        if given not in frame:
            raise frame.unknown(given, " for folds=")
        return _from_labels(frame[given], rows)
    if callable(getattr(given, "split", None)):
        return _from_splitter(given, frame, rows, dataset)
    if isinstance(given, Iterator | range):
        given = list(given)
    if isinstance(given, list) and not given:
        raise OptionError(
            "folds is empty. A generator, such as splitter.split(), is used up by one "
            "fit: pass the splitter itself, or a list of its splits."
        )
    if _holds_pairs(given):
        return _from_pairs(given, len(frame)).take(np.flatnonzero(rows.kept))
    if np.asarray(given, dtype=object).ndim != 1:
        raise OptionError(
            "folds must be a number, a column name, a label for each row or a "
            f"scikit-learn splitter, not a {type(given).__name__} of that shape."
        )
    return _from_labels(pd.Series(frame.align("folds", given)), rows)


def _from_labels(labels: pd.Series, rows: Rows) -> Folds:
    try:
        codes, found = pd.factorize(rows.take(labels))
    except TypeError as error:
        raise OptionError(f"folds must hold one label for each row: {error}.") from None
    if (codes < 0).any():
        raise DataError(
            "folds is missing in the rows labelled "
            f"{show(rows.labels[codes < 0])}. Give each row a fold."
        )
    if len(found) < 2:
        raise OptionError(f"folds needs two or more labels, not only {show(found)}.")
    return Folds.labelled(codes)


def _from_splitter(splitter: Any, frame: Frame, rows: Rows, dataset: Dataset) -> Folds:
    """Split the rows kept; or all rows, if the splitter was made for exactly those."""
    kept = np.flatnonzero(rows.kept)
    made_for = len(getattr(splitter, "test_fold", kept))
    if made_for not in (len(kept), len(frame)):
        raise OptionError(
            f"The splitter in folds= was made for {made_for} rows, but the data have "
            f"{len(frame)}."
        )
    try:
        pairs = list(splitter.split(frame.table.iloc[kept], dataset.sample.y))
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"The splitter in folds= failed: {error} To keep groups together, pass a "
            "label for each row, or the name of a column of them."
        ) from error
    folds = _from_pairs(pairs, made_for)
    return folds if made_for == len(kept) else folds.take(kept)


def _holds_pairs(given: Any) -> bool:
    """Whether this is a list such as a splitter's ``split`` yields."""
    if not isinstance(given, list | tuple) or not given:
        return False
    return all(
        isinstance(pair, list | tuple) and len(pair) == 2 and np.ndim(pair[0]) == 1
        for pair in given
    )


def _from_pairs(pairs: Any, count: int) -> Folds:
    """Folds from pairs of training and test rows, as positions or masks."""
    try:
        positions = np.arange(count)
        trains, tests = (
            tuple(np.sort(positions[np.asarray(pair[side])]) for pair in pairs)
            for side in (0, 1)
        )
    except IndexError:
        trains = tests = ()
    if not tests or not all(map(len, trains + tests)):
        raise OptionError(
            "Each split in folds= must have training and test rows, as positions "
            f"among the {count} rows."
        )
    return Folds(tests, trains)
