"""Wording and checks that the error messages share."""

import inspect
import math
import os
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

from gvcmcat.exceptions import OptionError

#: The words that some of our names abbreviate.
_IN_FULL = {
    "lam": "lambda",
    "nom": "nominal",
    "ord": "ordinal",
    "ref": "reference",
    "tol": "tolerance",
}
_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar(
    "held_warnings", default=None
)


def show(values: Iterable[Any], most: int = 5) -> str:
    """List the first few values, and count the rest."""
    items = values.tolist() if hasattr(values, "tolist") else list(values)
    return listing([repr(item) for item in items[:most]] + items[most:], most)


def listing(items: Sequence[str], most: int = 5) -> str:
    """List the first few names as they are, and count the rest."""
    text = ", ".join(items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most} more"


def suggest(name: Any, valid: Iterable[Any], acronyms: bool = False) -> str:
    """A sentence that offers the valid names that `name` is a slip for, or lists all.

    A name that is merely alike is never offered, as it may be another model or option:
    "negative_binomial" is no slip for "binomial". Among `acronyms`, not even a doubled
    letter is a slip, as in "aicc" for "aic".
    """
    names, typed = [str(candidate) for candidate in valid], _letters(str(name))
    slips = {
        own: min(
            _slips(typed, _letters(word), acronyms)
            for word in (own, _IN_FULL.get(own, own))
        )
        for own in names
    }
    fewest = min(slips.values(), default=math.inf)
    near = [own for own, count in slips.items() if count == fewest < math.inf]
    if str(name) in near:
        near = [str(name)]
    if 0 < len(near) <= 3:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    return f"Choose from {show(names, 12 if len(names) > 40 else 40)}." if names else ""


def _letters(name: str) -> str:
    """The name without its case, and without the marks that only separate words."""
    return re.sub(r"[\s_]|(?<=[^\W\d])[.-](?=\w)", "", name.casefold()) or name


def _slips(typed: str, meant: str, acronyms: bool) -> float:
    """The slips of the finger that make `typed` of `meant`; infinite if implausible.

    A slip spares the first letter, and the digits of all but a long name. Longer
    names may have more of them, or be cut short.
    """
    if typed == meant:
        return 0
    digits = [[c for c in word if c.isdigit()] for word in (typed, meant)]
    swapped = sorted(typed) == sorted(meant)
    if not (typed[:1] == meant[:1] or swapped) or not typed:
        return math.inf
    if digits[0] != digits[1] and (len(digits[0]) != len(digits[1]) or len(typed) < 8):
        return math.inf
    shorter = min(len(typed), len(meant))
    doubled = len(typed) > len(meant) and set(typed) == set(meant) and not acronyms
    allowed = 2 if shorter >= 8 else int(len(meant) >= 4 or swapped or doubled)
    if abs(len(typed) - len(meant)) <= allowed:
        distance = _edit_distance(typed, meant)
        if distance <= allowed:
            return distance
    stem = typed[:-1] if len(typed) > 6 else typed
    return 3 if len(stem) >= 4 and meant.startswith(stem) else math.inf


def _edit_distance(a: str, b: str) -> int:
    """The fewest insertions, deletions, substitutions and swaps of neighbours."""
    rows = [list(range(len(b) + 1))]
    for i in range(1, len(a) + 1):
        above, row = rows[-1], [i]
        for j in range(1, len(b) + 1):
            cost = min(above[j] + 1, row[-1] + 1, above[j - 1] + (a[i - 1] != b[j - 1]))
            if min(i, j) > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows.append(row)
    return rows[-1][-1]


def check_choice(option: str, value: Any, valid: Collection[str]) -> None:
    """Refuse a value that is not one of the `valid` names."""
    if not isinstance(value, str) or value not in valid:
        hint = suggest(value, valid, acronyms=True)
        raise OptionError(f"Unknown {option} {value!r}. {hint}")


def check_number(
    option: str,
    value: Any,
    low: float = 0.0,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> None:
    """Refuse all but a finite number in range; `strict` excludes `low`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        above = number > low if strict else number >= low
        if math.isfinite(number) and above and number <= high:
            return
    bounds = f"above {low:g}" if strict else f"of at least {low:g}"
    if math.isfinite(high):
        bounds += f" and at most {high:g}"
    raise OptionError(f"{option} must be a finite number {bounds}, not {value!r}.")


def check_count(option: str, value: Any, least: int = 1) -> None:
    """Refuse all but a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise OptionError(
            f"{option} must be a whole number of at least {least}, not {value!r}."
        )


def check_flag(option: str, value: Any) -> None:
    """Refuse what merely happens to be truthy, such as the text "False"."""
    if not any(value is flag for flag in (True, False)) and not (
        getattr(value, "shape", None) == () and value in (True, False)
    ):
        raise OptionError(f"{option} must be True or False, not {value!r}.")


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this thread's calls of `warn`, as messages with their categories."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
