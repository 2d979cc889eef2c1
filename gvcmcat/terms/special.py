"""Values that are codes and not amounts, such as −999 for an unknown age."""

import re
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
MOST_CODES, _FEWEST_OTHERS = 5, 5
#: The digits of the usual codes: 99, 998, 9999.9, 88, 777, and the largest integers.
_CODE_DIGITS = re.compile(r"9+[6-9]|999\d*|88+|77+|255|3276[78]|65535")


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


def suspected_codes(values: Floats, counts: Floats, binned: bool = False) -> Mask:
    """Which of the sorted, distinct `values` look like codes, given their `counts`.

    Those are a few numbers at either end that recur, beyond a gap that is over twice
    as wide as the next 5% of the rows, and as wide as the others' range. A fifth of
    that will do if they are `binned`, where nothing else would show them. Numbers that
    are not written like codes must lie much farther out.
    """
    found = _lone_negative(values, counts) & binned
    for side in (1, -1):
        v, n = side * values[::side], counts[::side]
        for k in range(1, min(MOST_CODES, len(v) - _FEWEST_OTHERS) + 1):
            if n[k - 1] < 2:
                break
            rest, below, gap = v[k:], n[k:].cumsum(), v[k] - v[k - 1]
            near = rest[max(np.searchsorted(below, 0.05 * below[-1]), 4)] - rest[0]
            # The others' range leaves out any codes at the far end.
            width = rest[-1 - min(MOST_CODES, len(rest) // 4)] - rest[0]
            whole = not (v[:k] % 1).any()
            # Below amounts any negative number may be a code, and in bins so may zero.
            low = (
                side == 1 and v[k] >= 0 and (v[k - 1] <= 0 if binned else v[k - 1] < 0)
            )
            if (whole and low) or all(map(is_written_like_a_code, v[:k])):
                least = 0.2 if binned else 1
            elif len(values) > 10:
                least = 1 if binned and whole and k == 1 and abs(v[0]) > 1 else 10
            else:  # these may be the doses of an experiment
                continue
            enough = n[:k].sum() >= (3 if whole and gap > width else 5)
            if enough and gap > max(2 * near, least * width):
                found[::side][:k] = True
    return found


def is_written_like_a_code(number: float) -> bool:
    """Whether the digits are those of a usual code, whatever the sign and the point."""
    return bool(_CODE_DIGITS.fullmatch(f"{abs(number):.10g}".replace(".", "")))


def _lone_negative(values: Floats, counts: Floats) -> Mask:
    """Marks a whole number well below values that are otherwise never negative."""
    found = np.zeros(len(values), bool)
    if len(values) > _FEWEST_OTHERS and values[0] < 0 <= values[1]:
        gaps = np.diff(values)
        least = 3 * np.median(gaps) if counts[0] >= 5 else gaps[1:].sum()
        found[0] = values[0] % 1 == 0 and gaps[0] > least
    return found


def describe_codes(
    variable: Variable,
    values: Floats,
    counts: Floats,
    codes: Mask,
    effect: str,
    predictor: bool = True,
) -> str:
    """Say that the marked `values` look like codes, and what `effect` that has."""
    rows, others = round(counts[codes].sum()), values[~codes]
    text = listing([label_text(code) for code in values[codes].tolist()])
    special = f"write special=[{text}] in ord({variable.name}, ...), or "
    return (
        f"{variable.name} is {text} in {rows:,} row{'s' * (rows != 1)}, far from its "
        f"other values ({others[0]:g} to {others[-1]:g}), and {effect}. If that is a "
        f"code, {special * predictor}set it to NaN."
    )
