"""Arrays and pandas' containers, bit for bit."""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gvcmcat.results.storage.codec import Kind

#: An array with more entries is compressed. Fused coefficients repeat, so that pays.
_LISTED = 500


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
    if "items" in data:
        flat = np.fromiter(data["items"], object, len(data["items"]))
    else:
        flat = np.frombuffer(zlib.decompress(base64.b64decode(data["zlib"])), dtype)
    return flat.astype(np.dtype(dtype).newbyteorder("=")).reshape(shape)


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
    return pd.Index(list(items), name=name)


def _take_series(series: pd.Series) -> dict[str, Any]:
    return {"index": tuple(series.index), "items": tuple(series), "name": series.name}


def _make_series(index: Any, items: tuple[Any, ...], name: Any) -> pd.Series:
    return pd.Series(list(items), _make_index(index, None), name=name)


ARRAYS = (
    Kind("array", np.ndarray, _take_array, _make_array),
    Kind("series", pd.Series, _take_series, _make_series),
    Kind("index", pd.Index, _take_index, _make_index, subclasses=True),
    Kind("sparse", sparse.sparray, _take_sparse, _make_sparse, subclasses=True),
)
