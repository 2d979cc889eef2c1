"""``grid(a, b)``: neighbouring cells of two ordered variables may fuse."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, product

import numpy as np

from gvcmcat import _limits
from gvcmcat._typing import Floats, Ints
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import DataError, FormulaError
from gvcmcat.terms.base import Term, cross_codes
from gvcmcat.terms.fused import Fused
from gvcmcat.terms.levels import Levels
from gvcmcat.terms.ordinal import Ordinal, place_new_values
from gvcmcat.terms.pairs import Pairs, bridge
from gvcmcat.terms.variable import Variable

#: Beyond this many cells, and this many for each row, the axes were left unbinned.
_ANY_CELLS, _CELLS_PER_ROW = 10_000, 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid(Fused):
    """The cells of `rows` by `columns`, row by row. Each axis may be an ord()."""

    row_arguments = ("a", "b")

    rows: Ordinal
    columns: Ordinal

    @classmethod
    def learn(cls, name: str, a: Variable | Term, b: Variable | Term) -> "Grid":
        rows, columns = _axis(name, a), _axis(name, b)
        _check_cells(name, len(rows.levels) * len(columns.levels), (a, b))
        cells = Levels(tuple(product(rows.labels, columns.labels)))
        return cls(name=name, levels=cells, reference=0, rows=rows, columns=columns)

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        return self.encode_new(inputs, unseen, None)

    def encode_new(
        self, inputs: Sequence[Variable], unseen: str, clusters: Ints | None
    ) -> tuple[Column, ...]:
        a, b = place_new_values((self.rows, self.columns), inputs, unseen, clusters)
        return (Column(len(self.levels), cross_codes(a, b, len(self.columns.levels))),)

    def factor_inputs(self) -> list[int | None]:
        return [None]

    def pairs(self, shares: Floats, balance: bool) -> Pairs:
        # A row or column without data is passed over, like an empty level of ord().
        used = shares.reshape(len(self.rows.levels), -1) > 0
        rows, columns = (np.flatnonzero(used.any(axis=axis)) for axis in (1, 0))
        return bridge(self._neighbours(rows, columns), shares)

    def links(self) -> Pairs:
        rows, columns = (np.arange(len(a.levels)) for a in (self.rows, self.columns))
        return self._neighbours(rows, columns)

    def describe(self, dummies: Sequence[int]) -> list[str]:
        """Rectangles of cells, as "rows x columns"."""
        width = len(self.columns.levels)
        lines = [
            (row, self.columns.describe([dummy % width for dummy in cells]))
            for row, cells in groupby(dummies, key=lambda dummy: dummy // width)
        ]
        items = []
        for across, alike in groupby(lines, key=lambda line: line[1]):
            down = self.rows.describe([row for row, _ in alike])
            items.append(f"{{{', '.join(down)}}} x {{{', '.join(across)}}}")
        return items

    def _neighbours(self, rows: Ints, columns: Ints) -> Pairs:
        """The chains along each of the given rows and columns."""
        width = len(self.columns.levels)
        across, down = self.columns.chain(columns), self.rows.chain(rows)
        ends = (
            np.append(np.add.outer(rows * width, a), np.add.outer(columns, d * width))
            for a, d in zip(across[:2], down[:2])
        )
        return Pairs.unweighted(*ends)


def _check_cells(name: str, cells: int, axes: Sequence[Variable | Term]) -> None:
    advice = "Bin the axes, as in grid(ord(a, bins=20), ord(b, bins=20))."
    _limits.check_size(name, cells, _limits.LEVELS, "cells", advice)
    for x in (axis for axis in axes if isinstance(axis, Variable)):
        rows = x.size
        if cells > max(_ANY_CELLS, _CELLS_PER_ROW * rows):
            raise DataError(
                f"{name} has {cells:,} cells for {rows:,.0f} rows, so an axis looks "
                f"continuous. {advice}"
            )


def _axis(name: str, axis: Variable | Term) -> Ordinal:
    if isinstance(axis, Variable):
        return Ordinal.learn(axis.name, axis)
    if not isinstance(axis, Ordinal) or axis.direction:
        raise FormulaError(
            f"Each axis of {name} must be an ordered column, or an ord() that is not "
            "monotone."
        )
    return axis
