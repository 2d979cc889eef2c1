"""Wording and checks that the error messages share."""

import difflib
import inspect
import math
import os
import warnings
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from gvcmcat.exceptions import OptionError


def show(values: Iterable[Any], most: int = 5) -> str:
    """List the first few values, and count the rest."""
    items = values.tolist() if hasattr(values, "tolist") else list(values)
    return listing([repr(item) for item in items[:most]] + items[most:], most)


def listing(items: Sequence[str], most: int = 5) -> str:
    """List the first few names as they are, and count the rest."""
    text = ", ".join(items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most} more"


def suggest(name: Any, valid: Iterable[Any]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists them."""
    names = [str(candidate) for candidate in valid]
    folded = {candidate.casefold(): candidate for candidate in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    return f"Choose from {show(names, 12)}." if names else ""


def check_choice(option: str, value: Any, valid: Collection[str]) -> None:
    """Refuse a value that is not one of the `valid` names."""
    if not isinstance(value, str) or value not in valid:
        raise OptionError(f"Unknown {option} {value!r}. {suggest(value, valid)}")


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


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
