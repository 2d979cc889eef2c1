"""Rows of totals, as spreadsheets and pivot tables leave them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.sample import Sample
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.terms.variable import Variable

_REMEDY = "Remove totals and subtotals from the data, as they count everything twice."
#: Subtotals are sought in up to this many rows, as it takes a pass for each factor.
_SPREADSHEET_ROWS = 100_000


class _Extent(NamedTuple):
    total: float
    least: float
    most: float


def row_of_totals(formula: Formula, dataset: Dataset) -> str | None:
    """Whether one row, or one level, holds the sum of the others."""
    sample, response = dataset.sample, f"the response {formula.response}"
    columns: dict[str, Callable[[Sample], Floats]] = {}
    if not dataset.family.binomial:
        columns[response] = lambda block: block.y
    if sample.trials is not None:
        columns["the number of trials"] = lambda block: np.asarray(block.trials)
    if sample.var_weights is not None:
        columns["the weight"] = lambda block: np.asarray(block.var_weights)
    if sample.freq_weights is not None:
        columns["the frequency weight"] = lambda block: np.asarray(block.freq_weights)
    extents = sample.blocks.reduce(
        lambda block: [_extent(read(block)) for read in columns.values()], _joined
    )
    for (name, read), extent in zip(columns.items(), extents):
        if found := _grand_total(sample, read, extent):
            return f"In one row {name} is {found}. {_REMEDY}"
        if level := _level_of_totals(formula, dataset, read, extent):
            return f"In {level}, {name} sums to that of all other levels. {_REMEDY}"
    return None


def hidden_total(
    formula: Formula, dataset: Dataset, columns: Iterable[Variable]
) -> str | None:
    """Whether the response's `columns` hold a total that a log or a ratio hides."""
    for column in columns:
        if column.kind == "number":
            sample = Sample(np.nan_to_num(column.numbers()))
            with np.errstate(all="ignore"):
                found = _grand_total(sample, lambda block: block.y, _extent(sample.y))
                if found and not row_of_totals(formula, dataset):
                    return f"In one row {column.name} is {found}. {_REMEDY}"
    return None


def _extent(values: Floats) -> _Extent:
    return _Extent(values.sum(), values.min(), values.max())


def _joined(first: list[_Extent], second: list[_Extent]) -> list[_Extent]:
    return [
        _Extent(a.total + b.total, min(a.least, b.least), max(a.most, b.most))
        for a, b in zip(first, second)
    ]


def _grand_total(
    sample: Sample, read: Callable[[Sample], Floats], extent: _Extent
) -> str | None:
    """The most extreme value in words, if it is the sum of the others."""
    top = max(extent.least, extent.most, key=abs)
    ratio = (extent.total - top) / top
    if not (0.75 < ratio < 1.05 or abs(ratio - 2) < 1e-6):
        return None

    def tally(block: Sample) -> tuple[int, int, int, int]:
        values = read(block)
        large = np.abs(values) > abs(top) / 20
        last = int(values[-1] == top)
        return (values != 0).sum(), large.sum(), (values % 1 != 0).sum(), last

    nonzero, large, fractional, last = sample.blocks.reduce(tally)
    # A few small whole numbers often add up to one of them by chance.
    if nonzero < 5 or (not fractional and abs(top) < (30 if last else 100)):
        return None
    if abs(ratio - 1) < 5e-4 and (
        extent.least * extent.most >= 0 or large < nonzero / 2
    ):
        return f"{top:.6g}, the total of all the other rows"
    if ratio > 1.5:
        rare = nonzero >= 15 and (fractional or abs(top) >= 200)
        return f"{top:.6g}, the total of the others but for subtotals" if rare else None
    # A total also covers the rows that were dropped, as for a missing value.
    return f"{top:.6g}, about the total of all the other rows" if large == 1 else None


def _level_of_totals(
    formula: Formula,
    dataset: Dataset,
    read: Callable[[Sample], Floats],
    extent: _Extent,
) -> str | None:
    """A level that has a third of the rows at most, and exactly half of the sum.

    Whole numbers do that by chance. So then the level must have very few rows, or half
    of the sum in each level of another factor too.
    """
    rows = len(dataset.sample)
    if rows > _SPREADSHEET_ROWS or extent.least < 0 or extent.total < 200:
        return None

    def sums(block: Dataset, level: Floats | None = None) -> Floats:
        x = read(block.sample) * (
            1 if level is None else block.eta(level, offset=False)
        )
        values = x, 1.0 * (x != 0)
        return np.hstack(
            [
                [column.sums(own) for own in values]
                if column.x is None
                else np.zeros((2, column.width))
                for column in block.flat
            ]
        )

    totals, counts = dataset.reduce(sums)
    found = np.abs(2 * totals / extent.total - 1) < 1e-9
    for dummy in np.flatnonzero(found & (counts > 1)):
        nonzero = dataset.sample.blocks.reduce(lambda b: np.count_nonzero(read(b)))
        if counts[dummy] > nonzero / 3:
            continue
        level = np.arange(len(totals)) == dummy
        inside = dataset.reduce(partial(sums, level=1.0 * level))[0]
        halves = np.isclose(2 * inside, totals, rtol=1e-9)
        in_each = any(
            halves[own].all() and np.count_nonzero(totals[own]) > 1
            for own in formula.dummies
        )
        if in_each or extent.total % 1 or counts[dummy] <= nonzero / 20:
            return formula.dummy_names(level)[0]
    return None
