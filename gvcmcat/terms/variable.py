"""One evaluated input of a term, read as numbers or as distinct values."""

import datetime
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gvcmcat._messages import show, warn
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.exceptions import DataError, DataWarning

_NUMBER_LIKE = re.compile(
    r"\s*[-+−(]?\s*[$€£]?\s*[\d.,'\s]*\d([eE][-+]?\d+)?\s*[%$€£)]?\s*"
)
_DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp(0, unit="s")


@dataclass(frozen=True, eq=False)
class Variable:
    """Values row by row, under the name that the formula gives them.

    Attributes
    ----------
    values
        A Series, or a two-dimensional array of floats.
    counts
        The rows' frequency weights, if any.
    coding
        The contrast and the levels given in patsy's ``C(...)``, if that was used.
    """

    name: str
    values: Any
    counts: Floats | None = None
    coding: tuple[Any, Any] | None = None
    _warned: set[str] = field(default_factory=set, repr=False)

    def series(self) -> pd.Series:
        """The values, which must be a single column."""
        if isinstance(self.values, pd.Series):
            return self.values
        raise DataError(
            f"{self.name} has {self.values.shape[1]} columns where one is needed."
        )

    @property
    def size(self) -> float:
        """The number of observations, and at least that of the rows."""
        rows = len(self.values)
        return rows if self.counts is None else max(self.counts.sum(), rows)

    @cached_property
    def kind(self) -> str:
        """One of "bool", "number", "time", "span" and "label"."""
        return _kind(self.series())

    @cached_property
    def distinct(self) -> tuple[Ints, pd.Index]:
        """Each row's code, −1 if missing, and the distinct values or the categories."""
        values = self.series()
        if self.is_categorical():
            return values.cat.codes.to_numpy(), values.cat.categories
        if values.dtype.kind == "f":
            # Arrow and nullable floats can hold a NaN that is not marked as missing.
            size = max(values.dtype.itemsize, 4)
            values = values.to_numpy(dtype=f"f{size}", na_value=np.nan)
        try:
            codes, found = pd.factorize(values)
        except (TypeError, NotImplementedError) as error:
            raise DataError(
                f"{self.name} holds values that cannot be labels ({error}). Convert "
                "them to text or numbers."
            ) from None
        found = found if isinstance(found, pd.Index) else pd.Index(found)
        return codes.astype(np.min_scalar_type(-len(found) - 1)), found

    def occurring(self) -> pd.Index:
        """The distinct values that some row holds."""
        codes, found = self.distinct
        if not self.is_categorical():
            return found
        return found[np.bincount(codes[codes >= 0], minlength=len(found)) > 0]

    def tally(self) -> tuple[Floats, Floats]:
        """The sorted, distinct `numbers`, and the observations that have each."""
        x = self.numbers()
        known = ~np.isnan(x)
        if self.counts is None:
            return np.unique(x[known], return_counts=True)
        values, codes = np.unique(x[known], return_inverse=True)
        return values, np.bincount(codes, self.counts[known])

    def take(self, rows: Mask) -> "Variable":
        """The given rows, without the categories that only the others hold."""
        values = self.series()[rows]
        if self.is_categorical():
            gone = set(self.series()[~rows].dropna().unique()) - set(values.unique())
            values = values.cat.remove_categories(list(gone))
        counts = None if self.counts is None else self.counts[rows]
        return replace(self, values=values, counts=counts)

    def warn_once(self, cause: str, message: str) -> None:
        """Warn of the values, unless another term has done so for this `cause`."""
        if cause not in self._warned:
            self._warned.add(cause)
            warn(message, DataWarning)

    def is_numeric(self) -> bool:
        """Whether the values are numbers or times, as opposed to labels."""
        if not isinstance(self.values, pd.Series):
            return True
        if self.coding is not None or self.is_categorical():
            return False
        return self.kind in ("number", "time", "span")

    def is_categorical(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    def is_time(self) -> bool:
        return self.kind == "time"

    def is_text(self) -> bool:
        """Whether `numbers` would refuse the values."""
        return self.kind == "label"

    def numbers(self) -> Floats:
        """A fresh array of floats: NaN where missing, times in days since 1970."""
        if not isinstance(self.values, pd.Series):
            return np.array(self.values, dtype=float)
        values, kind = self.values, self.kind
        if kind == "label":
            raise self._not_numbers()
        if self.is_categorical():
            known = Variable(self.name, pd.Series(values.cat.categories)).numbers()
            return np.append(known, np.nan)[values.cat.codes]
        if kind == "time":
            values = (
                pd.to_datetime(values, utc=True).dt.tz_localize(None) - _EPOCH
            ) / _DAY
        elif kind == "span":
            values = pd.to_timedelta(values) / _DAY
        elif values.dtype == object:
            values = values.where(values.notna(), np.nan).astype(float)
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)

    def rounded(self, numbers: Any) -> Floats:
        """Numbers to compare the values with, rounded to the values' precision."""
        with np.errstate(over="ignore"):
            return np.asarray(numbers, float).astype(self._precision).astype(float)

    def as_written(self, numbers: Floats) -> Floats:
        """Some of `numbers()` as the short decimals that they stand for, if any.

        The float32 0.1 widens to 0.10000000149, which is not the 0.1 of a formula.
        """
        if self._precision == np.float64:
            return numbers
        written, fewest = numbers, np.finfo(self._precision).precision
        with np.errstate(all="ignore"):
            before_point = np.floor(np.log10(np.abs(numbers))) + 1
            for digits in (fewest + 1, fewest):
                power = 10.0 ** np.maximum(digits - before_point, 0)
                short = np.rint(numbers * power) / power
                written = np.where(self.rounded(short) == numbers, short, written)
        return written

    @property
    def zone(self) -> datetime.tzinfo | None:
        """The time zone of times, if they have one."""
        values = self.series()
        return pd.Timestamp(values.iloc[values.notna().to_numpy().argmax()]).tzinfo

    @property
    def _precision(self) -> np.dtype:
        dtype = self.values.dtype
        dtype = dtype.categories.dtype if self.is_categorical() else dtype
        return np.dtype(f"f{min(dtype.itemsize, 8)}" if dtype.kind == "f" else float)

    def finite_numbers(self) -> Floats:
        """`numbers`, refusing infinite ones."""
        numbers = self.numbers()
        infinite = np.isinf(numbers)
        if infinite.any():
            raise DataError(
                f"{self.name} is infinite ({show(np.unique(numbers[infinite]))}) in "
                f"{int(infinite.sum())} of {len(numbers)} rows. Correct these values, "
                "or set them to NaN to have the rows dropped."
            )
        return numbers

    def _not_numbers(self) -> DataError:
        distinct = self.occurring().tolist()
        unreadable = [value for value in distinct if read_number(value) is None]
        # A stray word among numbers is the cause, so must not be crowded out.
        unreadable.sort(key=looks_like_number)
        return DataError(
            f"{self.name} must be numeric, but holds {show(unreadable or distinct)}. "
            "Convert it with pandas.to_numeric, or read the file with the right "
            "decimal=, thousands= and na_values=."
        )


def as_numbers(values: Any) -> Floats:
    """A column or a table of any numeric dtype, as floats."""
    if np.ndim(values) == 2:
        return np.column_stack([as_numbers(c) for _, c in pd.DataFrame(values).items()])
    series = pd.Series(values)
    return Variable(str(series.name or "The input"), series).numbers()


def missing_rows(values: Any) -> Mask:
    """The rows that hold a missing value."""
    missing = np.asarray(pd.isna(values))
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", None) == "f" and not isinstance(dtype, np.dtype):
        missing = missing | np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return missing if missing.ndim == 1 else np.asarray(missing.any(axis=1))


def to_days(time: pd.Timestamp) -> float:
    """What `Variable.numbers` reads a time as."""
    return float(((time.tz_convert(None) if time.tz else time) - _EPOCH) / _DAY)


def from_days(days: float) -> pd.Timestamp:
    """The time that `Variable.numbers` reads as `days`."""
    return (_EPOCH + pd.Timedelta(days=days)).round("ms")


def read_number(value: Any) -> float | None:
    """The finite number that a value is or spells, if any."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) and "_" not in str(value) else None


def looks_like_number(value: Any) -> bool:
    """Whether text spells a number in any common style, such as ``1.234,5 €``."""
    return isinstance(value, str) and _NUMBER_LIKE.fullmatch(value) is not None


def _kind(values: pd.Series) -> str:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _kind(pd.Series(dtype.categories))
    kinds = {"b": "bool", "i": "number", "u": "number", "f": "number"}
    kinds |= {"M": "time", "m": "span"}
    if dtype.kind in kinds:
        return kinds[dtype.kind]
    if types.is_string_dtype(dtype) and not types.is_object_dtype(dtype):
        return "label" if values.notna().any() else "number"
    if types.infer_dtype(values) == "string":
        return "label"
    present = {type(value) for value in values.dropna()}
    for kind, classes in (
        ("bool", (bool, np.bool_)),
        ("number", (Number, np.bool_)),
        ("time", (datetime.date, np.datetime64)),
        ("span", (datetime.timedelta, np.timedelta64)),
    ):
        if all(issubclass(c, classes) and c is not complex for c in present):
            return kind if present else "number"
    return "label"
