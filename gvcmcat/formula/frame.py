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
        return FormulaError(
            f"The data have no column {name!r}{where}. {self._hint(name)}"
        )

    def _hint(self, name: Any) -> str:
        """Why the column may be absent: a slip, or a file that was read wrongly."""
        columns = [str(column) for column in self.table.columns]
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
        if hasattr(values, "to_pandas"):  # from Polars or Arrow, so without labels
            return self._by_position(name, _converted(values))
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
            return pd.Series(values)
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
        if isinstance(data, pd.Series):  # one row of a frame
            return data.to_frame().T.infer_objects()
        if isinstance(data, Mapping):
            return _from_mapping(data)
        if hasattr(data, "to_pandas") and hasattr(data, "columns"):
            return _converted(data)
        records = isinstance(data, list) and all(isinstance(r, Mapping) for r in data)
        if records or getattr(getattr(data, "dtype", None), "names", None):
            return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise DataError(f"The data do not form a table: {error}.") from None
    raise DataError(
        "data must be a pandas or Polars DataFrame, an Arrow table or a dict of "
        f"arrays, not {type(data).__name__}."
    )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: _converted(values).array if hasattr(values, "to_pandas") else values
        for name, values in data.items()
    }
    shapes = {name: _shape(values) for name, values in columns.items()}
    found = {shape: name for name, shape in shapes.items() if shape}
    if len(found) > 1 or any(len(shape) > 1 for shape in found):
        sizes = ", ".join(f"{name!r} has {shape}" for shape, name in found.items())
        raise ValueError(f"each column needs one value per row, but {sizes}")
    return pd.DataFrame(columns, index=[0] if data and not found else None)


def _shape(values: Any) -> tuple[int, ...]:
    if isinstance(values, list | tuple | range | dict):
        return (len(values),)
    return tuple(getattr(values, "shape", ()))


def _converted(data: Any) -> Any:
    """A table or a column of Polars or Arrow, in pandas."""
    try:
        converted = data.to_pandas(types_mapper=_lossless_dtype)
    except ImportError:  # Polars without pyarrow
        if not hasattr(data, "columns"):
            return pd.Series(_from_polars(data))
        return pd.DataFrame({column.name: _from_polars(column) for column in data})
    except TypeError:  # another library
        return data.to_pandas()
    if not type(data).__module__.startswith("polars"):
        return converted
    if isinstance(converted, pd.Series):
        return _sorted_categories(converted)
    for name in converted.select_dtypes("category"):
        converted[name] = _sorted_categories(converted[name])
    return converted


def _lossless_dtype(arrow_type: Any) -> Any:
    """Keeps integers with gaps from turning into floats, and dates into times."""
    name = str(arrow_type).replace("uint", "UInt").replace("int", "Int")
    if name.rstrip("0123456789") in ("Int", "UInt"):
        return pd.api.types.pandas_dtype(name)
    return pd.ArrowDtype(arrow_type) if name.startswith("date") else None


def _sorted_categories(column: pd.Series) -> pd.Series:
    """Polars numbers a Categorical's labels as it meets them, which means nothing."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return column
    return column.cat.set_categories(sorted(column.dropna().unique()))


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
