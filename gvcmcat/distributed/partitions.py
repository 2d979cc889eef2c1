"""A Dask frame's partitions, each read as an in-memory frame would be."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, NoReturn

import pandas as pd

from gvcmcat._messages import held_warnings, show
from gvcmcat.design.rows import (
    DaskBlocks,
    add,
    map_partitions,
    needs_all_rows,
    partitions,
    rows_are_gone,
)
from gvcmcat.exceptions import DataError
from gvcmcat.families import Family
from gvcmcat.formula.build import Extras, Inputs, encode_rows
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.response import draw_sample, read_response
from gvcmcat.formula.rows import Rows
from gvcmcat.terms.variable import Variable


class Header(Frame):
    """The names of a Dask frame's columns, without any values."""

    def __init__(self, data: Any) -> None:
        super().__init__(data._meta)

    def __getitem__(self, name: Any) -> NoReturn:
        if name not in self:
            raise self.unknown(name)
        advice = "Compute the option's value first."
        raise needs_all_rows(f"An option that reads the column {name!r}", advice)

    def borrow(self, name: str, value: Any) -> None:
        """No array of the caller's can be matched to the partitions' rows."""


class Partition(NamedTuple):
    """A table's inputs, its options with a value per row, and its row mask.

    `dropped` also counts any rows of the partition that `table` has lost already.
    """

    table: pd.DataFrame
    dropped: dict[str, int]
    inputs: Inputs
    given: dict[str, Variable]
    rows: Rows

    @property
    def counts(self) -> Any:
        """The frequency weights of all rows, if any."""
        given = self.given.get("freq_weights")
        return None if given is None else given.values

    def kept(self, codes: Iterable[str]) -> dict[str, Variable]:
        return self.inputs.kept(codes, self.rows, self.rows.take(self.counts))


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to read a partition.

    Attributes
    ----------
    needed
        The code of each input, and whether a missing value in it drops the row.
    extras
        The column for each option with a value per row.
    masking
        The expressions as learnt from all rows, if they have since been learnt again
        from the kept ones. These still decide which rows are kept.
    """

    needed: Mapping[str, bool]
    expressions: Mapping[str, Expression]
    response: str
    extras: Extras
    family: Family
    missing: str
    masking: Mapping[str, Expression] | None = None

    def narrowed(self, data: Any, *others: Any) -> Any:
        """The frame with only the columns in use and `others`, so no more are read."""
        used = [*vars(self.extras).values(), *others]
        used += [name for own in self.expressions.values() for name in own.columns]
        return data[[name for name in dict.fromkeys(data.columns) if name in used]]

    def read(self, table: pd.DataFrame) -> Partition | None:
        """None if the partition is empty."""
        if not len(table):
            return None
        part = self._read(table, self.masking or self.expressions)
        if self.masking is None or not part.rows.kept.any():
            return part
        kept = self._read(table[part.rows.kept], self.expressions)
        for code, lost in kept.inputs.missing().items():
            if lost.any():
                raise DataError(
                    f"{code} is undefined in the rows labelled "
                    f"{show(kept.table.index[lost])} once others are dropped. Make it "
                    "a column of the data."
                )
        return kept._replace(dropped=add(part.dropped, kept.dropped))

    def _read(
        self, table: pd.DataFrame, expressions: Mapping[str, Expression]
    ) -> Partition:
        frame = Frame(table)
        inputs = Inputs(self.needed, frame, expressions, partial=True)
        given = self.extras.read(frame)
        rows = inputs.select(self.response, given, self.family, self.missing)
        return Partition(table, rows.dropped, inputs, given, rows)

    def encode(self, formula: Formula, part: Partition | None) -> Dataset | None:
        """The coded rows, or None if none is kept."""
        if part is None or not part.rows.kept.any():
            return None
        variables, rows = part.inputs.variables, part.rows
        response = read_response(
            variables[self.response], self.family, rows.kept, formula.classes
        )
        offsets = [variables[expression.code] for expression in formula.offsets]
        sample = draw_sample(rows, response, part.given, offsets, self.family)
        codes = {expression.code for own in formula.inputs for expression in own}
        return encode_rows(formula, self.family, sample, part.kept(codes))

    def kept_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        with held_warnings():  # the fit has given them
            part = self.read(table)
        return table if part is None else part.table[part.rows.kept]


@dataclass(eq=False, kw_only=True)
class RemoteRows(Rows):
    """The rows of a Dask frame that a fit uses. Only their counts are on the client."""

    source: Any
    reader: Reader
    formula: Formula

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": None}

    @property
    def data(self) -> Any:
        """The Dask frame, which a pickled copy does not hold."""
        if self.source is None:
            raise rows_are_gone()
        return self.source

    @property
    def table(self) -> Any:
        """The kept rows, as a lazy Dask frame."""
        return map_partitions(self.data, self.reader.kept_rows)

    @property
    def labels(self) -> NoReturn:
        raise needs_all_rows("This")

    def with_column(self, given: Any) -> DaskBlocks[tuple[Dataset, pd.Series] | None]:
        """The coded rows anew, each block beside a column: by name, or a Dask Series.

        Dask may partition the frame differently once another column is read.
        """
        data, name = self.data, given
        if not isinstance(given, str):
            name = "a further Series"
            data = data.assign(**{name: given})
        blocks = partitions(self.reader.narrowed(data, name))
        return blocks.map(partial(_with_column, self.reader, self.formula, name))


def _with_column(
    reader: Reader, formula: Formula, name: str, table: pd.DataFrame
) -> tuple[Dataset, pd.Series] | None:
    with held_warnings():
        part = reader.read(table)
        dataset = reader.encode(formula, part)
    if part is None or dataset is None:
        return None
    return dataset, part.rows.take(Frame(part.table)[name]).set_axis(part.rows.labels)
