"""The caller's table, whatever its library, as pandas columns aligned by position."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import show, suggest, warn
from gvcmcat.design.rows import is_dask, needs_all_rows
from gvcmcat.exceptions import DataError, DataWarning, FormulaError
from gvcmcat.formula.tables import as_table, axes, is_foreign, plain, read


class Frame:
    """A read-only view of a table. A column is converted when it is first read.

    Attributes
    ----------
    columns, index
        The names of the table's columns, and the labels of its rows.
    borrowed
        The caller's own arrays that the formula uses as if they were columns.
    """

    def __init__(self, data: Any) -> None:
        self._table: Any = data._table if isinstance(data, Frame) else as_table(data)
        self._converted: dict[Any, Any] = {}
        self.columns, self.index = axes(self._table)
        self.borrowed: dict[str, Any] = {}
        self._warned: set[str] = set()

    @classmethod
    def of(cls, columns: Mapping[Any, Any]) -> "Frame":
        """A frame of `columns` just as they are; there must be at least one."""
        frame = cls(pd.DataFrame(index=range(len(next(iter(columns.values()))))))
        frame.borrowed.update(columns)
        return frame

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: Any) -> bool:
        return name in self.borrowed or name in self.columns

    def __getitem__(self, name: Any) -> Any:
        """A column, with its rows numbered from zero."""
        if name in self._converted:
            return self._converted[name]
        if name not in self.columns:
            if name in self.borrowed:
                return self.borrowed[name]
            raise self.unknown(name)
        if not isinstance(self.columns.get_loc(name), int | np.integer):
            raise DataError(f"The data have several columns named {name!r}. Keep one.")
        column = pd.Series(read(self._table, name), name=name, copy=False)
        if not isinstance(self._table, pd.DataFrame):
            self._converted[name] = column
        return column

    @property
    def table(self) -> pd.DataFrame:
        """The whole table in pandas. This converts every column."""
        if isinstance(self._table, pd.DataFrame):
            return self._table
        columns = {name: self[name].array for name in self.columns}
        return pd.DataFrame(columns, index=self.index)

    def replaced(self, columns: Mapping[Any, Any]) -> "Frame":
        """The frame, with other values for some of its columns."""
        frame = copy.copy(self)
        frame._converted = {**self._converted, **columns}
        return frame

    def warn_once(self, message: str) -> None:
        """Warn of the data, unless the same has been said of this frame."""
        if message not in self._warned:
            self._warned.add(message)
            warn(message, DataWarning)

    def borrow(self, name: str, value: Any) -> None:
        """Use the caller's `value` as a column, if it is one and the name is free."""
        if name not in self and self._has_rows_of(value):
            self.borrowed[name] = self.align(name, value)

    def unknown(self, name: Any, where: str = "") -> FormulaError:
        """The error for a column that does not exist."""
        return FormulaError(
            f"The data have no column {name!r}{where}. {self._hint(name)}"
        )

    def _hint(self, name: Any) -> str:
        """Why the column may be absent: a slip, or a file that was read wrongly."""
        columns = [str(column) for column in self.columns]
        hint = suggest(name, columns)
        if name in self.index.names:
            return "It is in the index; make it a column with reset_index()."
        if name in map(str.strip, columns):
            return f"{hint} Trim the names with data.rename(columns=str.strip)."
        if len(columns) == 1 and any(mark in columns[0] for mark in ";\t|, "):
            return (
                f"{hint} That is the only column; was the file read with the wrong "
                "sep=, header= or skiprows=?"
            )
        if any(column.startswith("Unnamed: ") for column in columns[1:]):
            return f"{hint} Was the file read with the wrong header= or skiprows=?"
        if any(hint.endswith(f"{c!r}?") and not c.isidentifier() for c in columns):
            return f"{hint} Write such a name in backticks."
        return hint

    def align(self, name: str, values: Any) -> Any:
        """Values by position: a Series or frame by its labels, others as they come."""
        if is_dask(values):
            raise needs_all_rows(f"{name}, given by itself,", "Make it a column.")
        if is_foreign(values):  # from Polars or Arrow, so without labels
            whole = hasattr(values, "columns")
            values = Frame(values).table if whole else pd.Series(plain(values))
            return self._by_position(name, values)
        if isinstance(values, pd.Series):
            values = pd.Series(plain(values.array), values.index, name=values.name)
        if isinstance(values, pd.Series | pd.DataFrame):
            return self._by_label(name, values).reset_index(drop=True)
        return self._by_position(name, values)

    def _by_position(self, name: str, values: Any) -> Any:
        if np.ndim(values) == 0 or len(values) != len(self):
            found = f"{len(values)} values" if np.ndim(values) else repr(values)
            raise DataError(
                f"{name} must be a column name or have a value for each of the "
                f"{len(self)} rows, not {found}."
            )
        if isinstance(values, np.ma.MaskedArray) and values.ndim == 1:
            return pd.Series(plain(values))
        return plain(values)

    def _has_rows_of(self, value: Any) -> bool:
        labelled = isinstance(value, pd.Series | pd.DataFrame)
        if labelled and self.index.isin(value.index).all():
            return True
        shape = getattr(value, "shape", ())
        array = isinstance(value, list) or (isinstance(shape, tuple) and bool(shape))
        return (array or hasattr(value, "null_count")) and len(value) == len(self)

    def _by_label(self, name: str, values: Any) -> Any:
        if values.index.equals(self.index):
            return values
        advice = "Pass .to_numpy() to match by position, or make it a column."
        if not (values.index.is_unique and self.index.is_unique):
            raise DataError(
                f"{name} cannot be matched to the data by label, because the indexes "
                f"differ and repeat labels. {advice}"
            )
        positions = values.index.get_indexer(self.index)
        if (positions < 0).any():
            raise DataError(
                f"{name} has no value for the rows labelled "
                f"{show(self.index[positions < 0])}. {advice}"
            )
        return values.iloc[positions]
