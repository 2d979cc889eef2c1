"""Values that are codes and not amounts, such as −999 for an unknown age."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import listing
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.exceptions import OptionError
from gvcmcat.terms.levels import UNSEEN, Levels, label_text, native, place
from gvcmcat.terms.variable import Variable, read_number

#: The most codes at one end of a column, and the fewest values beside them.
_MOST_CODES, _FEWEST_OTHERS = 5, 5


def read_special(name: str, special: Any) -> tuple[Any, ...]:
    """The labels that ``special=`` lists."""
    if special is None:
        return ()
    if isinstance(special, set | frozenset):
        special = sorted(special, key=str)
    several = np.iterable(special) and not isinstance(special, str | bytes)
    labels = tuple(map(native, special if several else [special]))
    if any(pd.isna(label) is True for label in labels):
        raise OptionError(
            f'special= in {name} lists a missing value. Write missing="level" for it.'
        )
    hashable = all(map(pd.api.types.is_hashable, labels))
    if not hashable or len(set(labels)) < len(labels):
        raise OptionError(
            f"special= in {name} must list different values, not {special!r}."
        )
    return labels


def special_codes(variable: Variable, special: tuple[Any, ...]) -> Ints:
    """Each row's position in `special`; negative for all other rows."""
    if variable.kind not in ("number", "time", "span") or len(special) == 0:
        return Levels(special).encode(variable, strict=False)
    # A continuous column has too many distinct values to look each one up.
    x, codes = variable.numbers(), np.full(len(variable.values), UNSEEN)
    like = next(iter(variable.series().dropna()[:1]), None)
    for code, label in enumerate(special):
        codes[x == variable.rounded(place(label, native(like)))] = code
    return codes


def other_numbers(variable: Variable, rows: Mask) -> Variable:
    """The given rows; as numbers, if only the special words made the column text."""
    rest = variable.take(rows)
    if rest.is_text() and None not in (found := [*map(read_number, rest.occurring())]):
        known = pd.Series(found, rest.occurring(), float)
        return replace(
            rest, values=rest.series().astype(object).map(known).astype(float)
        )
    return rest


def suspected_codes(values: Floats, counts: Floats, apart: float) -> Mask:
    """Which of the sorted, distinct `values` look like codes, given their `counts`.

    Those are a few numbers at either end that recur, beyond a gap that is over twice
    as wide as the next 5% of the rows and `apart` times the others' range. Unless the
    gap is wider than that range, they must be whole.
    """
    found = np.zeros(len(values), bool)
    for side in (1, -1):
        v, n = side * values[::side], counts[::side]
        for k in range(1, min(_MOST_CODES, len(v) - _FEWEST_OTHERS) + 1):
            if n[k - 1] < 2:
                break
            rest, below, gap = v[k:], n[k:].cumsum(), v[k] - v[k - 1]
            near = rest[max(np.searchsorted(below, 0.05 * below[-1]), 4)] - rest[0]
            # The others' range leaves out any codes at the far end.
            width = rest[-1 - min(_MOST_CODES, len(rest) // 4)] - rest[0]
            whole, rows = not (v[:k] % 1).any(), n[:k].sum()
            enough = (whole and rows >= 5) or (
                gap > width and rows >= (3 if whole else 5)
            )
            if enough and gap > max(2 * near, apart * width):
                found[::side][:k] = True
    return found


def lone_negative(values: Floats, counts: Floats) -> Mask:
    """Marks a whole number well below values that are otherwise never negative."""
    found = np.zeros(len(values), bool)
    if len(values) > _FEWEST_OTHERS and values[0] < 0 <= values[1]:
        gaps = np.diff(values)
        least = 3 * np.median(gaps) if counts[0] >= 5 else gaps[1:].sum()
        found[0] = values[0] % 1 == 0 and gaps[0] > least
    return found


def warn_of_codes(
    variable: Variable, values: Floats, counts: Floats, codes: Mask, effect: str
) -> None:
    """Say that the marked `values` look like codes, and what `effect` that has."""
    if codes.any():
        rows, others = round(counts[codes].sum()), values[~codes]
        text = listing([label_text(code) for code in values[codes].tolist()])
        variable.warn_once(
            "codes",
            f"{variable.name} is {text} in {rows:,} row{'s' * (rows != 1)}, far from "
            f"its other values ({others[0]:g} to {others[-1]:g}), and {effect}. If "
            f"that is a code, write special=[{text}] in ord({variable.name}, ...), "
            "or set it to NaN.",
        )


def check_amount(variable: Variable) -> None:
    """Warn of codes in a column that gets a slope."""
    if variable.values.ndim > 1 or not variable.is_numeric() or variable.is_time():
        return
    x = variable.numbers()
    if variable.counts is None and all((x == e).sum() < 2 for e in (x.min(), x.max())):
        return
    values, counts = variable.tally()
    # A few values far apart may be the doses of an experiment.
    if len(values) > 10 and np.isfinite(values).all():
        codes = suspected_codes(values, counts, apart=4)
        warn_of_codes(variable, values, counts, codes, "these rows decide its slope")
