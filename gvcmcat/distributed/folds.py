"""Folds of rows that are on the workers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import check_count, show
from gvcmcat._typing import Ints
from gvcmcat.design.rows import RowBlocks, is_dask, needs_all_rows
from gvcmcat.design.sample import Sample
from gvcmcat.distributed.dataset import RemoteDataset
from gvcmcat.distributed.partitions import Header, RemoteRows
from gvcmcat.distributed.tables import Table
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.families import Family
from gvcmcat.formula.dataset import Dataset
from gvcmcat.terms.variable import Variable, missing_rows
from gvcmcat.validation.folds import WRITTEN_OUT, Folds, deal, draw_folds


@dataclass(frozen=True, eq=False, kw_only=True)
class RemoteFolds(Folds):
    """`count` folds. Each block is a partition's dataset with its share of each."""

    blocks: RowBlocks[tuple[Dataset, Folds]]
    count: int

    def __len__(self) -> int:
        return self.count

    def divide(self, fold: int, dataset: Dataset) -> tuple[Dataset, Dataset]:
        sides = self.blocks.map(lambda block: block[1].divide(fold, block[0])).persist()
        train, test = (
            RemoteDataset.of(sides.map(side), dataset.family, dataset.terms)
            for side in (lambda pair: pair[0], lambda pair: pair[1])
        )
        return train, test


def read_remote_folds(given: Any, rows: RemoteRows) -> int | Folds:
    """The option ``folds=`` as a count, or as a fold for each label in a column."""
    if given is None or isinstance(given, Number):
        check_count("folds", given, least=2)
        return int(given)  # type: ignore[call-overload]
    if isinstance(given, str):
        if given not in rows.data.columns:
            raise Header(rows.data).unknown(given, " for folds=")
    elif not (is_dask(given) and isinstance(getattr(given, "_meta", None), pd.Series)):
        advice = "Pass a number, the name of a column of labels, or a Dask Series."
        raise needs_all_rows(f"folds= as {type(given).__name__}", advice)
    labelled = rows.with_column(given).persist()
    tables = labelled.gather(lambda block: block and _labels(block[1]))
    labelled = labelled.take(i for i, table in enumerate(tables) if table)
    first, *others = filter(None, tables)
    found = pd.Index(sum(others, first).variable.values.tolist())
    if len(found) < 2:
        raise OptionError(f"folds needs two or more labels, not only {show(found)}.")

    def by_label(block: Any) -> tuple[Dataset, Folds]:
        codes, own = pd.factorize(block[1])
        return block[0], _by_code(found.get_indexer(own.tolist())[codes], len(found))

    return RemoteFolds((), blocks=labelled.map(by_label).persist(), count=len(found))


def _labels(labels: pd.Series) -> Table:
    if (absent := missing_rows(labels)).any():
        raise DataError(
            f"folds is missing in the rows labelled {show(labels.index[absent])}. "
            "Give each row a fold."
        )
    return Table.of(Variable("folds", labels), None)


@draw_folds.register
def _(dataset: RemoteDataset, count: int, seed: int) -> Folds:
    """Up to `WRITTEN_OUT` observations, one worker draws the folds of the in-memory
    fit. Beyond that, each partition deals out its own rows."""
    sample, stored = dataset.sample, dataset.stored
    if max(len(sample), sample.size) <= WRITTEN_OUT:
        samples: Any = stored.map(
            lambda b: Sample(b.sample.y, None, b.sample.freq_weights)
        )
        folds = samples.pooled(partial(_drawn_at_once, dataset.family, count, seed))
    else:
        whole = sample.freq_weights is None or sample.blocks.reduce(
            lambda block: np.mod(np.asarray(block.freq_weights), 1).any()
        )
        numbers: RowBlocks[int] = RowBlocks(range(len(stored)))
        folds = stored.map(partial(_dealt, count, seed, bool(whole)), numbers)
    return RemoteFolds((), blocks=stored.zip(folds).persist(), count=count)


def _drawn_at_once(
    family: Family, count: int, seed: int, *samples: Sample
) -> Sequence[Folds]:
    """The folds of all rows, cut into each partition's share."""
    y = np.concatenate([sample.y for sample in samples])
    repeats = None
    if samples[0].freq_weights is not None:
        repeats = np.concatenate([sample.freq_weights for sample in samples])
    folds = draw_folds(Dataset(family, Sample(y, None, repeats), (), ()), count, seed)
    ends = np.cumsum([len(sample) for sample in samples])

    def cut(parts: Sequence[Any]) -> list[tuple[Any, ...]]:
        places = (np.searchsorted(test, ends[:-1]) for test in folds.tests)
        return list(zip(*map(np.split, parts, places)))

    counts = cut(folds.counts) if folds.counts else [None] * len(samples)
    return [
        Folds(tuple(test - start for test in tests), None, own)
        for tests, start, own in zip(cut(folds.tests), [0, *ends], counts)
    ]


def _dealt(count: int, seed: int, whole: bool, block: Dataset, number: int) -> Folds:
    """Folds of `whole` rows, or of the observations that their weights count."""
    rng, sample = np.random.default_rng([seed, number]), block.sample
    if whole:
        codes = deal(sample.y, block.family.binomial, count, rng)
        return _by_code((codes + number) % count, count)
    assert sample.freq_weights is not None
    shares = np.full(count, 1 / count)
    table = rng.multinomial(sample.freq_weights.astype(np.int64), shares).T
    counts = tuple(line[line > 0].astype(float) for line in table)
    return Folds(tuple(map(np.flatnonzero, table)), None, counts)


def _by_code(codes: Ints, count: int) -> Folds:
    """All `count` folds, though a partition may have no row in some."""
    return Folds(tuple(np.flatnonzero(codes == fold) for fold in range(count)))
