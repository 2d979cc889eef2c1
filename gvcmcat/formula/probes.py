"""Find out what an expression does by running it again on a few rows.

No list of functions could tell which of them look at other rows, or hide a missing
value, since a formula may call any of the caller's own.
"""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import held_warnings
from gvcmcat._typing import Ints, Mask
from gvcmcat.terms.variable import Variable, missing_rows

Columns = Mapping[Any, Any]
#: Gives an expression's values from its columns.
Evaluate = Callable[[Columns], Any]


def depends_on_other_rows(evaluate: Evaluate, columns: Columns, whole: Any) -> bool:
    """Whether some rows, taken alone, do not get their values in `whole`."""
    count = len(whole)
    if count < 2:  # a single row can only be repeated
        parts = [np.zeros(2, int)] if count else []
    else:
        parts = [spread_rows(count, 40)[::-1], *_telling_rows(columns, whole)[:, None]]
    for rows in parts:
        part = {name: _alone(take(values, rows)) for name, values in columns.items()}
        with trial():
            if not agree(evaluate(part), take(whole, rows)).all():
                return True
    return False


def fills_in(
    evaluate: Evaluate, columns: Columns, whole: Any, name: Any, rows: Mask
) -> bool:
    """Whether in `rows`, where the column `name` is missing, its value would matter.

    It does not where another column takes its place, as in ``np.where(flag, a, b)``.
    """
    known = ~missing_rows(columns[name])
    if len(columns) == 1 or not known.any():
        return True
    found, donors = np.flatnonzero(rows), np.flatnonzero(known)
    found = found[np.linspace(0, len(found) - 1, min(len(found), 200)).astype(int)]
    own = {name: take(columns[name], donors)}
    telling = _telling_rows(own, take(whole, donors))
    donors = donors[np.append(telling, spread_rows(len(donors), 20))]
    pairs = np.repeat(found, len(donors))
    part = {key: take(values, pairs) for key, values in columns.items()}
    part[name] = take(columns[name], np.tile(donors, len(found)))
    with trial():
        return not agree(evaluate(part), take(whole, pairs)).all()
    return True


@contextmanager
def trial() -> Iterator[None]:
    """Run the caller's code in silence. Where it fails, nothing is wrong silently."""
    with suppress(Exception), held_warnings(), ExitStack() as stack:
        # All threads share the filters, so two that changed them could mix them up.
        if threading.current_thread() is threading.main_thread():
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore")
        yield


def agree(first: Any, second: Any) -> Mask:
    """The rows in which two results are equal but for rounding, or both missing."""
    a, b = np.atleast_1d(_array(first)), np.atleast_1d(_array(second))
    gaps = missing_rows(a), missing_rows(b)
    same, known = gaps[0] & gaps[1], ~(gaps[0] | gaps[1])
    if a.shape != b.shape or not known.any():
        return same
    a, b = a[known], b[known]
    try:
        if isinstance(a.flat[0], str) or isinstance(b.flat[0], str):
            raise TypeError
        a, b = a.astype(float), b.astype(float)
        size = np.abs(b[np.isfinite(b)]).max(initial=0)
        equal = np.isclose(a, b, rtol=1e-9, atol=1e-12 * size)
    except (TypeError, ValueError):
        equal = a == b
    same[known] = equal.reshape(len(a), -1).all(axis=1)
    return same


def spread_rows(count: int, most: int) -> Ints:
    """Up to `most` rows at even steps: at most every second, and never the first."""
    return np.arange(1, count, max(2, count // most))


def take(values: Any, rows: Ints) -> Any:
    """Some rows of a column or a table, numbered from zero."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.take(rows).reset_index(drop=True)
    return [values[row] for row in rows] if isinstance(values, list) else values[rows]


def _array(values: Any) -> Any:
    plain = isinstance(getattr(values, "dtype", None), np.dtype)
    if isinstance(values, pd.Series) and not (plain and values.dtype.kind in "biuf"):
        return values.to_numpy(dtype=object)
    return np.asarray(values)


def _alone(values: Any) -> Any:
    """The rows as they would be read from a file that held no others."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    return values


def _telling_rows(columns: Columns, whole: Any) -> Ints:
    """Rows that a summary would affect: the extreme, the rare and the missing."""
    rows = {0}
    for values in (whole, *columns.values()):
        if not isinstance(values, pd.Series):
            continue
        gaps = missing_rows(values)
        rows.add(int(gaps.argmax()))
        if gaps.all():
            continue
        if values.dtype.kind in "biufmM":
            if gaps.any() or not isinstance(values.dtype, np.dtype):
                x = Variable("", values).numbers()
                rows |= {int(np.nanargmin(x)), int(np.nanargmax(x))}
            else:  # without a copy
                rows |= {
                    int(values.to_numpy().argmin()),
                    int(values.to_numpy().argmax()),
                }
        elif values is whole:
            some = np.arange(0, len(values), max(1, len(values) // 5_000))
            with suppress(TypeError):
                codes = pd.factorize(values.take(some))[0]
                _, first, counts = np.unique(codes, True, return_counts=True)
                by_count = some[first[np.argsort(counts, kind="stable")]]
                rows |= {*by_count[:3].tolist(), *by_count[-3:].tolist()}
    return np.array(sorted(rows))
