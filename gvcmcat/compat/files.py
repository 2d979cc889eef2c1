"""`read_r`: data frames from R's files, which the rdata package parses."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import show
from gvcmcat.exceptions import DataError

#: The label of a level that stands for missing values, as from R's ``addNA``.
_NA_LEVEL = "<NA>"


def read_r(path: str | PathLike[str]) -> pd.DataFrame | dict[str, pd.DataFrame]:
    """Read data frames that R has saved, with their factors' levels.

    This needs the rdata package, which is the extra ``rdata``.

    Parameters
    ----------
    path : str or path-like
        A file from ``saveRDS`` (.rds) or from ``save`` (.rda, .RData).

    Returns
    -------
    pandas.DataFrame or dict
        The frame of an .rds file, or an .rda file's frames by name. A factor is a
        Categorical with all its levels in their order, and dates and times are
        ``datetime64``. The text "NA" is no missing value.

    Raises
    ------
    DataError
        If the file is damaged, is not R's, or holds no data frame.
    """
    try:
        import rdata
    except ImportError:
        raise ImportError(
            "read_r() needs the rdata package: pip install rdata"
        ) from None
    content = Path(path).expanduser().read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of classes that rdata leaves to us
            parsed = rdata.parser.parse_data(content)
            reader = _Reader(rdata.conversion, parsed.extra.encoding or "utf-8")
            objects = dict(reader.objects(parsed.object))
            frames = {
                name: reader.frame(node)
                for name, node in objects.items()
                if "data.frame" in reader.attributes(node).get("class", ())
            }
    except Exception as error:  # a damaged file can fail in any part of the parser
        raise DataError(
            f"{path} cannot be read as an .rds or .rda file: it is damaged, or in "
            f"another format ({str(error) or type(error).__name__}). Save it again in "
            "R, with saveRDS(frame, path)."
        ) from error
    if not frames:
        found = "" if None in objects or not objects else f", only {show(objects)}"
        raise DataError(
            f"{path} holds no data frame{found}. In R, save one with "
            "saveRDS(as.data.frame(x), path)."
        )
    return frames.get(None, frames)


class _Reader:
    """Builds frames column by column, as rdata's own lose dates and repeated names."""

    def __init__(self, conversion: Any, encoding: str) -> None:
        self._converter = conversion.SimpleConverter({}, default_encoding=encoding)

    def objects(self, node: Any) -> Iterator[tuple[Any, Any]]:
        """An .rda file's objects by name, or an .rds file's under None."""
        if node.info.type.name != "LIST":
            yield None, node
        while node.info.type.name == "LIST":
            yield _text(self._converter.convert(node.tag)), node.value[0]
            node = node.value[1]

    def attributes(self, node: Any) -> dict[str, Any]:
        """The attributes that say what a vector is; others may not be convertible."""
        if node.attributes is None:
            return {}
        wanted = ("class", "names", "row.names", "levels", "dim", "tzone")
        return {
            name: self._values(value)
            for name, value in self.objects(node.attributes)
            if name in wanted
        }

    def frame(self, node: Any) -> pd.DataFrame:
        columns = list(self._columns(node))
        index = self.attributes(node).get("row.names", [])
        if np.ma.is_masked(index):  # R's short form of 1 to n
            index = pd.RangeIndex(abs(index[1]))
        elif np.array_equal(index, np.arange(1, len(index) + 1)):
            index = pd.RangeIndex(len(index))
        table = pd.DataFrame(dict(enumerate(own for _, own in columns)), index)
        return table.set_axis([name for name, _ in columns], axis=1)

    def _columns(self, node: Any) -> Iterator[tuple[str, Any]]:
        """A matrix or frame among the columns is spread out, as R prints it."""
        names = self.attributes(node).get("names", ())
        for name, column in zip(names, node.value, strict=True):
            attributes = self.attributes(column)
            if "data.frame" in attributes.get("class", ()):
                yield from ((f"{name}.{k}", v) for k, v in self._columns(column))
                continue
            values = _column(self._values(column), attributes)
            rows, *rest = attributes.get("dim", [len(values)])
            width = int(np.prod(rest))
            for i in range(width):
                label = f"{name}.{i + 1}" if width > 1 else name
                yield label, values[i * rows : (i + 1) * rows]

    def _values(self, node: Any) -> Any:
        values = self._converter.convert(replace(node, attributes=None))
        if node.info.type.name != "STR":
            return values
        return [_text(value) for value in values.tolist()]


def _text(value: Any) -> Any:
    """Bytes that are no UTF-8 come from an older R on Windows."""
    return value.decode("cp1252", "replace") if isinstance(value, bytes) else value


def _column(values: Any, attributes: dict[str, Any]) -> Any:
    """An R vector as the pandas array of its class."""
    classes = attributes.get("class", ())
    if isinstance(values, list):
        return pd.Series(values, dtype=object).infer_objects().array
    missing, values = np.ma.getmaskarray(values), np.ma.getdata(values)
    values = values.astype(values.dtype.newbyteorder("="))
    if "factor" in classes:
        levels = [_NA_LEVEL if x is None else x for x in attributes["levels"]]
        codes = np.where(missing, 0, values).astype(int) - 1
        return pd.Categorical.from_codes(codes, levels, "ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        numbers = np.where(missing | ~np.isfinite(values), np.nan, values)
        if "Date" in classes:
            return pd.array((np.floor(numbers) * 86400).astype("datetime64[s]"))
        times = pd.DatetimeIndex(
            np.round(numbers * 1e6).astype("datetime64[us]"), tz="UTC"
        )
        with suppress(KeyError, ValueError):  # a zone that is unknown here stays UTC
            times = times.tz_convert(attributes.get("tzone", [""])[0] or "UTC")
        return times.array
    if "integer64" in classes:
        values = values.view(np.int64)
        missing = values == np.iinfo(np.int64).min
    if values.dtype.kind == "i":
        values = values.astype(np.int64)
        return pd.arrays.IntegerArray(values, missing) if missing.any() else values
    if values.dtype.kind == "b" and missing.any():
        return pd.arrays.BooleanArray(values, missing)
    # R's NA is a NaN that NumPy warns of in arithmetic.
    return (
        np.where(np.isnan(values), np.nan, values)
        if values.dtype.kind == "f"
        else values
    )
