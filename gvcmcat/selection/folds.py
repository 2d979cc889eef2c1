"""Which rows each fold of a cross-validation trains and tests on."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import check_count, show
from gvcmcat._typing import Ints
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.formula.build import Rows
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.frame import Frame


@dataclass(frozen=True, eq=False)
class Folds:
    """Each fold's test rows, and its training rows if these are not all the others."""

    tests: tuple[Ints, ...]
    trains: tuple[Ints, ...] | None = None

    def __len__(self) -> int:
        return len(self.tests)

    @classmethod
    def labelled(cls, codes: Ints) -> "Folds":
        """One fold for each distinct code."""
        order = np.argsort(codes, kind="stable")
        return cls(tuple(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)))

    def split(self, fold: int, rows: int) -> tuple[Ints, Ints]:
        """The training and the test rows of one fold."""
        test = self.tests[fold]
        if self.trains is not None:
            return self.trains[fold], test
        return np.delete(np.arange(rows), test), test

    def take(self, rows: Ints) -> "Folds":
        """The folds of a sample of distinct, sorted `rows`, less any left empty."""

        def among(part: Ints) -> Ints:
            return np.searchsorted(rows, part[np.isin(part, rows)])

        tests = [among(test) for test in self.tests]
        kept = [fold for fold, test in enumerate(tests) if len(test)]
        trains = self.trains and tuple(among(self.trains[fold]) for fold in kept)
        return Folds(tuple(tests[fold] for fold in kept), trains)


def draw_folds(dataset: Dataset, count: int, seed: int) -> Folds:
    """`count` folds at random, each with its share of a binary response's ones."""
    y = dataset.sample.y
    if count > len(y):
        raise OptionError(f"folds={count} is more than the {len(y)} rows.")
    order = np.random.default_rng(seed).permutation(len(y))
    if dataset.family.binomial:
        order = order[np.argsort(y[order], kind="stable")]
    codes = np.empty(len(y), np.intp)
    codes[order] = np.arange(len(y)) % count
    return Folds.labelled(codes)


def read_folds(given: Any, frame: Frame, rows: Rows, dataset: Dataset) -> int | Folds:
    """The option ``folds=`` as a count, or as folds of the rows that were kept."""
    if isinstance(given, Integral | float) or given is None:
        check_count("folds", given, least=2)
        return int(given)  # type: ignore[arg-type]
    if hasattr(given, "split") and not isinstance(given, str):
        return _from_splitter(given, frame, rows, dataset)
    if isinstance(given, str):
        if given not in frame:
            raise frame.unknown(given, " for folds=")
        labels = frame[given]
    else:
        try:
            flat = np.ndim(given) == 1
        except ValueError:
            flat = False
        if not flat:
            raise OptionError(
                "folds must be a number, a column name, a label for each row or a "
                f"scikit-learn splitter, not a {type(given).__name__} of that shape."
            )
        labels = pd.Series(frame.align("folds", given))
    codes, found = pd.factorize(rows.take(labels))
    if (codes < 0).any():
        raise DataError(
            "folds is missing in the rows labelled "
            f"{show(rows.take(rows.index)[codes < 0])}. Give each row a fold."
        )
    if len(found) < 2:
        raise OptionError(f"folds needs two or more labels, not only {show(found)}.")
    return Folds.labelled(codes)


def _from_splitter(splitter: Any, frame: Frame, rows: Rows, dataset: Dataset) -> Folds:
    """Split the rows kept; or all rows, if the splitter was made for exactly those."""
    kept = np.flatnonzero(rows.kept)
    try:
        pairs = list(splitter.split(frame.table.iloc[kept], dataset.sample.y))
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"The splitter in folds= failed: {error} To keep groups together, pass a "
            "label for each row, or the name of a column of them."
        ) from error
    trains, tests = (tuple(np.sort(pair[side]) for pair in pairs) for side in (0, 1))
    folds = Folds(tests, trains)
    if len(getattr(splitter, "test_fold", ())) == len(rows.kept):
        folds = folds.take(kept)
    parts = folds.tests + (folds.trains or ())
    if not parts or any(not len(part) or part.max() >= len(kept) for part in parts):
        raise OptionError(
            f"The splitter in folds= must give training and test rows among the "
            f"{len(kept)} rows."
        )
    return folds
