"""Tables and columns of any library, in the forms that all of pandas can work with.

narwhals takes Polars frames and Arrow tables, so that only the columns that are used
need converting.
"""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from gvcmcat.design.rows import is_dask, needs_all_rows
from gvcmcat.exceptions import DataError


def as_table(data: Any) -> Any:
    """`data` as a frame of pandas or of narwhals."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_dask(data):
        raise needs_all_rows("This")
    try:
        if isinstance(data, pd.Series):  # one row of a frame
            return data.to_frame().T.infer_objects()
        if isinstance(data, Mapping):
            return _from_mapping(data)
        if is_foreign(data) and hasattr(data, "columns"):
            return _from_foreign(data)
        if getattr(getattr(data, "dtype", None), "names", None):
            return pd.DataFrame(plain(data))
        if isinstance(data, list) and all(isinstance(row, Mapping) for row in data):
            return pd.DataFrame(data)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"The data do not form a table: {error}.") from None
    raise DataError(
        "data must be a pandas or Polars DataFrame, an Arrow table or a dict of "
        f"arrays, not {type(data).__name__}."
    )


def is_foreign(data: Any) -> bool:
    """Whether a table or a column is of another library than NumPy and pandas."""
    return hasattr(data, "to_pandas")


def axes(table: Any) -> tuple[pd.Index, pd.Index]:
    """The names of the columns, and the labels of the rows."""
    if isinstance(table, pd.DataFrame):
        return table.columns, table.index
    native, names = table.to_native(), pd.Index(table.columns)
    # An Arrow table that was made from pandas remembers the index.
    stored = getattr(native.schema, "pandas_metadata", None) or {}
    if not stored.get("index_columns"):
        return names, pd.RangeIndex(len(table))
    own = names.isin([n for n in stored["index_columns"] if isinstance(n, str)])
    index = native.select(names[own].tolist()).to_pandas().index
    return names[~own], index if len(index) == len(table) else pd.RangeIndex(len(table))


def read(table: Any, name: Any) -> Any:
    """The values of one column."""
    if isinstance(table, pd.DataFrame):
        return plain(table[name].array)
    column = table.get_column(name)
    stored = getattr(table.to_native().schema, "pandas_metadata", None)
    if stored and "extension" in str(column.to_native().type):
        return table.to_native().select([name]).to_pandas()[name].array
    return plain(column.to_native())


def plain(values: Any) -> Any:
    """Values in the machine's byte order, and in a dtype that pandas fully supports."""
    if is_dask(values):
        raise needs_all_rows("A column that is given by itself")
    if is_foreign(values):
        return _from_foreign_column(values)
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.SparseDtype):
        return np.asarray(values)
    if isinstance(dtype, pd.ArrowDtype):
        if str(dtype.pyarrow_dtype).startswith(("dictionary", "run_end", "null")) or (
            str(dtype.pyarrow_dtype).endswith(("_view", "halffloat"))
        ):
            return _from_arrow(values.__arrow_array__())
        return values
    numpy = getattr(dtype, "numpy_dtype", dtype)
    if isinstance(numpy, np.dtype) and not numpy.isnative:
        values = values if isinstance(values, np.ndarray) else np.asarray(values)
        return values.astype(numpy.newbyteorder("="))
    return values


def _from_foreign(data: Any) -> Any:
    if hasattr(data, "num_rows") and not hasattr(data, "to_batches"):
        import pyarrow as pa

        data = pa.table(data) if isinstance(data, pa.RecordBatch) else data
    names = getattr(data, "column_names", [])
    if len(set(names)) == len(names):
        table = nw.from_native(data, eager_only=True, pass_through=True)
        library = getattr(table, "implementation", None)
        if library in (nw.Implementation.POLARS, nw.Implementation.PYARROW):
            return table
    return data.to_pandas()


def _from_foreign_column(values: Any) -> Any:
    if type(values).__module__.startswith("pyarrow"):
        return _from_arrow(values)
    column = nw.from_native(values, series_only=True, pass_through=True)
    if getattr(column, "implementation", None) is not nw.Implementation.POLARS:
        return values.to_pandas().array
    if isinstance(column.dtype, nw.Enum | nw.Categorical):
        # Polars numbers a Categorical's labels as it meets them, which means nothing.
        order = getattr(column.dtype, "categories", None)
        labels = _from_foreign_column(column.cast(nw.String).to_native())
        return pd.Categorical(labels, order, ordered=order is not None)
    if column.dtype not in (nw.Object, nw.Int128, nw.UInt128):
        try:
            return _from_arrow(column.to_arrow())
        except (ImportError, ValueError, NotImplementedError):
            pass
    # Without pyarrow, or for a type that Arrow lacks.
    exact = column.dtype.is_integer() and column.null_count() > 0
    return pd.Series(column.to_list(), dtype=object if exact else None).array


def _from_arrow(array: Any) -> Any:
    import pyarrow as pa

    kind = array.type
    if pa.types.is_dictionary(kind) and str(kind.value_type).endswith("_view"):
        labels = pa.large_string() if "string" in str(kind) else pa.large_binary()
        array = array.cast(pa.dictionary(kind.index_type, labels, kind.ordered))
    try:
        return array.to_pandas(types_mapper=_lossless_dtype).array
    except (ValueError, NotImplementedError):
        return pd.Series(array.to_pylist()).array


def _lossless_dtype(arrow_type: Any) -> Any:
    """Keeps integers with gaps from turning into floats, and dates into times."""
    name = str(arrow_type).replace("uint", "UInt").replace("int", "Int")
    if name.rstrip("0123456789") in ("Int", "UInt"):
        return pd.api.types.pandas_dtype(name)
    return pd.ArrowDtype(arrow_type) if name.startswith("date") else None


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: values if isinstance(values, pd.Series) else plain(values)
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
