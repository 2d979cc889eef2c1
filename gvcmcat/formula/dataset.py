"""A model's rows, as arrays: all that a fit, a fold or a resample needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.matrix import Column, consecutive
from gvcmcat.design.rows import RowBlocks, add, block_slices
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family
from gvcmcat.null_model import NullModel
from gvcmcat.terms.base import Term

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Dataset:
    """The family, the sample, the terms and each term's coded columns."""

    family: Family
    sample: Sample
    terms: tuple[Term, ...]
    columns: tuple[tuple[Column, ...], ...]

    def __sizeof__(self) -> int:
        """What Dask's scheduler goes by, when it decides whether to move the rows."""
        arrays = (a for c in self.flat for a in (c.codes, c.x) if a is not None)
        return self.sample.nbytes + sum(array.nbytes for array in arrays)

    @property
    def remote(self) -> bool:
        """Whether the rows are on Dask's workers, so that only `reduce` reads them."""
        return self.sample.remote

    @property
    def blocks(self) -> RowBlocks["Dataset"]:
        slices = block_slices(len(self.sample))
        return RowBlocks([self] if len(slices) == 1 else map(self.take, slices))

    def reduce(
        self,
        function: Callable[["Dataset"], _Result],
        combine: Callable[[_Result, _Result], _Result] = add,
    ) -> _Result:
        """The sum of ``function(block)`` over the blocks of rows, none of them empty.

        `function` may run on a worker, so it should refer to nothing large.
        """
        return self.blocks.reduce(function, combine)

    def take(self, rows: Ints | slice, counts: Floats | None = None) -> "Dataset":
        """The given rows; `counts` replaces their frequency weights."""
        columns = tuple(tuple(c.take(rows) for c in own) for own in self.columns)
        return replace(self, sample=self.sample.take(rows, counts), columns=columns)

    @property
    def flat(self) -> list[Column]:
        """The columns of all terms."""
        return [column for own in self.columns for column in own]

    def eta(self, effects: Floats, offset: bool = True) -> Floats:
        """Each row's linear predictor, given all dummies' effects or rows of them."""
        eta, start = np.zeros((*effects.shape[:-1], len(self.sample))), 0
        for column in self.flat:
            eta += column.dot(effects[..., start : start + column.width])
            start += column.width
        if offset and self.sample.offset is not None:
            eta += self.sample.offset
        return eta

    def weighted(
        self, null_model: NullModel
    ) -> list[tuple[tuple[Column, ...], Floats]]:
        """Each term's columns with their working weights, as its layout reads them."""
        return [(columns, null_model.working) for columns in self.columns]

    def separated_levels(self) -> Mask:
        """The levels whose responses are all at the same end of the family's range."""
        rows, low, high = self.reduce(Dataset._rows_at_boundary)
        return (rows > 0) & ((low == rows) | (high == rows))

    def norms(self, weights: Callable[[Sample], Floats] | None = None) -> Floats:
        """The norm of each dummy's column, under ``weights(sample)`` if given."""
        return np.sqrt(self.reduce(lambda block: block._squares(weights)))

    def counts(self) -> Floats:
        """The number of observations in each dummy."""
        return self.reduce(Dataset._counts)

    def _rows_at_boundary(self) -> Floats:
        """Per free level: all rows, and those at the lower and at the upper end."""
        y = self.sample.y
        boundary = self.family.on_boundary(y)
        ends = (boundary & (y <= 0), boundary & (y > 0))
        tables = []
        for term, own in zip(self.terms, self.columns):
            for column in own:
                table = np.zeros((3, column.width))
                if term.frees_levels and column.x is None:
                    codes = np.asarray(column.codes, np.intp)
                    table[0] = np.bincount(codes, minlength=column.width)
                    for line, end in zip(table[1:], ends):
                        if end.any():
                            line[:] = np.bincount(codes, end, column.width)
                tables.append(table)
        return np.hstack(tables)

    def _squares(self, weights: Callable[[Sample], Floats] | None) -> Floats:
        values = np.ones(len(self.sample)) if weights is None else weights(self.sample)
        squares = (c if c.x is None else replace(c, x=c.x**2) for c in self.flat)
        return np.concatenate([column.sums(values) for column in squares])

    def _counts(self) -> Floats:
        sample = self.sample
        return np.concatenate(
            [
                np.full(column.width, sample.size)
                if column.codes is None
                else np.bincount(column.codes, sample.freq_weights, column.width)
                for column in self.flat
            ]
        ).astype(float)


def term_dummies(terms: tuple[Term, ...]) -> list[slice]:
    """Where each term's dummies lie among those of all terms."""
    return consecutive(len(term.labels) for term in terms)
