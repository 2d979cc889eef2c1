"""Arrays and pandas' containers, bit for bit."""

import base64
import math
import zlib
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gvcmcat.results.storage.codec import Kind

#: An array with more entries is compressed. Fused coefficients repeat, so that pays.
_LISTED = 500
#: An array of text keeps its stored width up to this many bytes.
_WIDEST_PADDING = 1_024


def _take_array(array: Any) -> dict[str, Any]:
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        array = array.astype(float)  # extended precision differs between machines
    dtype = array.dtype.newbyteorder("<")
    head = {"dtype": dtype.str, "shape": array.shape}
    if dtype.kind in "OUS" or (dtype.kind in "biuf" and array.size <= _LISTED):
        return head | {"items": tuple(array.ravel().tolist())}
    if dtype.kind not in "biufcmM":
        return {"items": array.dtype}  # which the codec refuses
    packed = zlib.compress(array.astype(dtype, copy=False).tobytes(), 3)
    return head | {"zlib": base64.b64encode(packed).decode("ascii")}


def _make_array(dtype: str, shape: tuple[int, ...], **data: Any) -> Any:
    """The array. It takes no more memory than its shape and its items call for."""
    kind = np.dtype(dtype)
    if kind.kind not in "biufcmMOUS" or min(_listed(shape), default=0) < 0:
        raise ValueError(f"no array has the type {dtype!r} and the shape {shape}")
    if "items" in data:
        items = _listed(data["items"])
        flat = np.fromiter(items, object, len(items))
        if kind.kind in "US" and kind.itemsize > _WIDEST_PADDING:
            kind = np.dtype(kind.kind)  # as wide as the longest item
    else:
        flat = np.frombuffer(
            _unpack(data["zlib"], math.prod(shape) * kind.itemsize), kind
        )
    return flat.astype(kind.newbyteorder("=")).reshape(shape)


def _unpack(text: str, size: int) -> bytes:
    stream = zlib.decompressobj()
    content = stream.decompress(base64.b64decode(text), size + 1)
    if len(content) != size or not stream.eof:
        raise ValueError(f"an array of {size} bytes unpacks to another size")
    return content


def _listed(items: Any) -> list[Any]:
    """The items of a JSON array. A stored range could stand for any number of them."""
    if not isinstance(items, tuple):
        raise TypeError(f"a list was expected, not {type(items).__name__}")
    return list(items)


def _take_sparse(matrix: Any) -> dict[str, Any]:
    rows = sparse.csr_array(matrix)
    parts = {"values": rows.data, "columns": rows.indices, "starts": rows.indptr}
    return {"shape": tuple(map(int, rows.shape)), **parts}


def _make_sparse(shape: Any, values: Any, columns: Any, starts: Any) -> Any:
    matrix = sparse.csr_array((values, columns, starts), shape=shape)
    matrix.check_format()
    return matrix


def _take_index(index: pd.Index) -> dict[str, Any]:
    return {"items": tuple(index), "name": index.name}


def _make_index(items: tuple[Any, ...], name: Any) -> pd.Index:
    return pd.Index(_listed(items), name=name)


def _take_series(series: pd.Series) -> dict[str, Any]:
    return {"index": tuple(series.index), "items": tuple(series), "name": series.name}


def _make_series(index: Any, items: tuple[Any, ...], name: Any) -> pd.Series:
    return pd.Series(_listed(items), _make_index(index, None), name=name)


ARRAYS = (
    Kind("array", np.ndarray, _take_array, _make_array),
    Kind("series", pd.Series, _take_series, _make_series),
    Kind("index", pd.Index, _take_index, _make_index, subclasses=True),
    Kind("sparse", sparse.sparray, _take_sparse, _make_sparse, subclasses=True),
)
