"""Read a new frame's columns as those of the fit were read.

A *prototype* is a value of a column's kind: a number, text, a duration, or a time
with its zone. It says nothing else about the data, so a model file can hold it.
"""

import datetime
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd


def prototype(column: Any) -> Any:
    """The column's prototype; None if it is of another kind, or all missing."""
    if not isinstance(column, pd.Series) or not len(column):
        return None
    value = column.iloc[0]
    if pd.isna(value) is True:
        value = column.iloc[column.notna().to_numpy().argmax()]
    if pd.isna(value) is not False or isinstance(value, bool | np.bool_):
        return None
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp("2000-01-01", tz=pd.Timestamp(value).tz)
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(0)
    return "" if isinstance(value, str) else 0.0 if isinstance(value, Number) else None


def conform(column: Any, fitted: Any, as_text: bool) -> tuple[Any, str | None]:
    """The column as the fit's `prototype` asks, and any doubt about the result.

    `as_text` says whether text and the number that it spells mean the same.
    """
    given = prototype(column)
    if given is None:
        return _typed_blank(column, fitted), None
    if type(given) is not type(fitted):
        kinds = {type(given), type(fitted)}
        if str in kinds and (as_text or float not in kinds):
            return column, None
        effect = (
            "Text never equals a number."
            if str in kinds
            else "Numbers count as days, from 1970 if they stand for times."
        )
        return column, (
            f"holds {_WORDS[type(given)]}, but the model was fitted to "
            f"{_WORDS[type(fitted)]}. {effect} Convert it first, as with "
            f"{_CONVERTERS[type(fitted)]}."
        )
    if not isinstance(given, pd.Timestamp) or given.tz == fitted.tz:
        return column, None
    values = column.astype(object) if column.dtype == "category" else column
    if given.tz is not None and fitted.tz is not None:
        return pd.to_datetime(values, utc=True).dt.tz_convert(fitted.tz), None
    if given.tz is None:
        naive = pd.to_datetime(values).astype("datetime64[us]")
        summer = np.ones(len(naive), bool)
        column = naive.dt.tz_localize(fitted.tz, summer, "shift_forward")
        fault = f"has no time zone, but the model was fitted in {fitted.tz}"
    else:
        column = pd.to_datetime(values, utc=True).dt.tz_convert(given.tz)
        column = column.dt.tz_localize(None)
        fault = f"has the time zone {given.tz}, but the model was fitted without one"
    return column, (
        f"{fault}. Its clock times are taken as they are. To say what is meant, use "
        ".dt.tz_localize() or .dt.tz_convert()."
    )


_WORDS = {
    float: "numbers",
    str: "text",
    pd.Timestamp: "times",
    pd.Timedelta: "durations",
}
_CONVERTERS = {
    float: "pandas.to_numeric",
    str: ".astype(str)",
    pd.Timestamp: "pandas.to_datetime",
    pd.Timedelta: "pandas.to_timedelta",
}


def _typed_blank(column: Any, fitted: Any) -> Any:
    """A column of nothing but missing values has lost its dtype; restore it."""
    if not isinstance(column, pd.Series) or column.notna().any():
        return column
    dtype = "string" if isinstance(fitted, str) else pd.Series([fitted]).dtype
    return pd.Series(None, column.index, dtype, column.name)
