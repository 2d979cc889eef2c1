"""Arithmetic in a formula is that of numbers, whatever the columns' dtypes.

NumPy's integers wrap round without a word, in any function. So a call that takes
integers is repeated with floats on a few rows, and if the two differ, Python's exact
integers decide which is right.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat.formula.probes import agree, spread_rows
from gvcmcat.terms.variable import Variable

#: Up to this many rows, a call is checked on all of them.
_FEW_ROWS = 2_000


def widened(column: Any) -> Any:
    """A numeric column in a wide dtype that all of NumPy takes."""
    if not isinstance(column, pd.Series) or isinstance(column.dtype, pd.StringDtype):
        return column
    kind, variable = column.dtype.kind, Variable(str(column.name), column)
    if kind == "b":
        return column.astype("boolean" if column.hasnans else bool)
    if kind in "iu" and not column.hasnans and not (column >= 2**63 - 1).any():
        return column.astype(np.int64)
    if variable.is_numeric() and variable.kind == "number":
        return pd.Series(variable.as_written(variable.numbers()), name=column.name)
    return column


def without_arrow(value: Any) -> Any:
    """What Arrow's text gives, such as a test's result, in a dtype for arithmetic."""
    arrow = isinstance(getattr(value, "dtype", None), pd.ArrowDtype)
    return widened(value) if arrow and _kind(value) in ("b", "i", "u", "f") else value


def operate(count: int, name: str, *operands: Any) -> Any:
    """Apply the `operator` of that name, in a frame of `count` rows.

    The name "compared" stands for passing on the result of a comparison.
    """
    if name == "compared":
        return without_arrow(*operands)
    function = getattr(operator, name)
    if name not in ("add", "sub", "mul", "pow"):
        return function(*operands)
    if name in ("add", "sub") and {_kind(x) for x in operands} == {"b"}:
        return function(*(x * 1 for x in operands))  # NumPy's True + True is True
    return without_overflow(count, function, *operands)


def acts_on_bits(name: str, *operands: Any) -> bool:
    """Whether a logical operator is given integers that are no truth values."""
    if name not in ("or_", "xor", "and_", "invert"):
        return False
    columns = [x for x in operands if _kind(x) in ("i", "u") and np.ndim(x)]
    if any(type(x) is int for x in operands):
        # x & 4 is the usual test of a bit.
        return name != "and_"
    return any(name == "invert" or x.min() < 0 or x.max() > 1 for x in columns)


def without_overflow(count: int, function: Any, /, *args: Any, **options: Any) -> Any:
    """Call `function`, with floats in place of integers if those would go wrong."""
    owner = getattr(function, "__self__", None)
    inputs = (owner if _kind(owner) else None, args, options)

    def call(dtype: Any, rows: Any = None) -> Any:
        def convert(x: Any) -> Any:
            if rows is not None and x.shape[:1] == (count,):
                x = x.take(rows, axis=0)
            narrow = _kind(x) == "i" or (_kind(x) == "u" and x.dtype.itemsize < 8)
            return x.astype(dtype) if narrow and x.dtype != dtype else x

        owner, given, named = _map_arrays(convert, inputs)
        own = function if owner is inputs[0] else getattr(owner, function.__name__)
        return own(*given, **named)

    arrays: list[Any] = []
    _map_arrays(arrays.append, inputs)
    integers = [x for x in arrays if _kind(x) in ("i", "u") and x.shape[:1] == (count,)]
    if not integers or not count or any(pd.isna(x).any() for x in integers):
        return without_arrow(function(*args, **options))
    try:
        result = call(np.int64)
    except Exception as error:
        if isinstance(error, ValueError | OverflowError):  # such as a negative power
            with suppress(Exception):
                return call(float)
        return function(*args, **options)
    if _kind(result) not in ("b", "i", "u", "f"):
        return result
    rows = np.arange(count)
    if count > _FEW_ROWS and len(integers) == 1:
        x = np.asarray(integers[0]).reshape(count, -1)
        rows = np.union1d(spread_rows(count, 200), [x.argmin(0), x.argmax(0)])
    with suppress(Exception):  # then it needs integers, or all rows
        whole = result if len(rows) == count else call(np.int64, rows)
        same = agree(whole, call(float, rows))
        if not same.all():
            rows = rows[~same][:_FEW_ROWS] if len(rows) > _FEW_ROWS else rows
            with suppress(Exception):
                if agree(call(np.int64, rows), call(object, rows)).all():
                    return result
            return call(float)
    return result


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _map_arrays(change: Callable[[Any], Any], value: Any) -> Any:
    """`value`, with `change` applied to each array that is or is listed in it."""
    if isinstance(value, np.ndarray | pd.Series):
        return change(value)
    if type(value) is dict and len(value) <= 20:
        return {key: _map_arrays(change, item) for key, item in value.items()}
    if type(value) in (list, tuple) and len(value) <= 20:
        return type(value)(_map_arrays(change, item) for item in value)
    return value
