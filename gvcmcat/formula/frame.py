"""The caller's table, whatever its library, as pandas columns aligned by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import show, suggest
from gvcmcat.exceptions import DataError, FormulaError


class Frame:
    """A read-only view of a table.

    Attributes
    ----------
    table
        The data as a pandas frame.
    borrowed
        The caller's own arrays that the formula uses as if they were columns.
    """

    def __init__(self, data: Any) -> None:
        self.table = _as_pandas(data)
        self.index = self.table.index
        self.borrowed: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: Any) -> bool:
        return name in self.borrowed or name in self.table.columns

    def __getitem__(self, name: Any) -> Any:
        """A column, with its rows numbered from zero."""
        if name not in self.table.columns:
            if name in self.borrowed:
                return self.borrowed[name]
            raise self.unknown(name)
        column = self.table[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The data have several columns named {name!r}. Keep one.")
        return pd.Series(_plain(column.array), name=name, copy=False)

    def borrow(self, name: str, value: Any) -> None:
        """Use the caller's `value` as a column, if it is one and the name is free."""
        if name not in self and self._has_rows_of(value):
            self.borrowed[name] = self.align(name, value)

    def unknown(self, name: Any, where: str = "") -> FormulaError:
        """The error for a column that does not exist."""
        columns = self.table.columns
        hint = suggest(name, columns)
        if len(columns) == 1 and any(mark in str(columns[0]) for mark in ";\t|, "):
            hint = (
                f"The only column is {columns[0]!r}; was the file read with the wrong "
                "sep=, header= or skiprows=?"
            )
        elif any(str(column).startswith("Unnamed: ") for column in columns[1:]):
            hint += (
                " Some columns have no name; was the file read with the wrong header=?"
            )
        return FormulaError(f"The data have no column {name!r}{where}. {hint}")

    def align(self, name: str, values: Any) -> Any:
        """Values by position: a Series or frame by its labels, others as they come."""
        if hasattr(values, "to_pandas"):
            values = values.to_pandas().set_axis(self.index[: len(values)])
        if isinstance(values, pd.Series | pd.DataFrame):
            return self._by_label(name, values).reset_index(drop=True)
        if np.ndim(values) == 0 or len(values) != len(self):
            found = f"{len(values)} values" if np.ndim(values) else repr(values)
            raise DataError(
                f"{name} must be a column name or have a value for each of the "
                f"{len(self)} rows, not {found}."
            )
        return values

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


def _as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if isinstance(data, Mapping):
            scalars = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame(dict(data), index=[0] if scalars and data else None)
        if hasattr(data, "to_pandas") and hasattr(data, "columns"):
            return _from_arrow_like(data)
        if getattr(getattr(data, "dtype", None), "names", None):
            return pd.DataFrame(data)
    except ValueError as error:
        raise DataError(f"The data do not form a table: {error}.") from None
    raise DataError(
        "data must be a pandas or Polars DataFrame, an Arrow table or a dict of "
        f"arrays, not {type(data).__name__}."
    )


def _from_arrow_like(data: Any) -> pd.DataFrame:
    try:
        return data.to_pandas()
    except ImportError:  # Polars without pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data})


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ != "Enum":
        return column.to_list()
    return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), True)


def _plain(array: Any) -> Any:
    """Sparse and Arrow dictionary columns, in their ordinary pandas form."""
    if isinstance(array.dtype, pd.SparseDtype):
        return np.asarray(array)
    arrow = getattr(array.dtype, "pyarrow_dtype", None)
    if arrow is not None and hasattr(arrow, "index_type"):
        return array.__arrow_array__().to_pandas().array
    return array
