"""How many digits the summary's figures get."""

import math
from collections.abc import Sequence

#: The digits that a column holds, and the decimals that figures of ordinary size get.
_DIGITS, _USUAL = 7, 4


def choose_decimals(sizes: Sequence[float]) -> list[int | None]:
    """The decimals for each block of figures, given the largest figure in each.

    All blocks get the same if that shows two digits of each and overflows none.
    None stands for scientific notation, where no number of decimals does.
    """
    largest = max(sizes, default=0.0)
    wanted = max(_USUAL, 3 - _exponent(largest)) if largest else _USUAL
    if wanted >= _DIGITS:
        return [None] * len(sizes)
    spans = [_span(size) for size in sizes]
    least = max((span[0] for span in spans if span), default=0)
    most = min((span[-1] for span in spans if span), default=_DIGITS)
    if least <= most:
        wanted = min(max(wanted, least), most)
    return [min(max(wanted, span[0]), span[-1]) if span else None for span in spans]


def coefficient(value: float, decimals: int | None) -> str:
    """Blank for NaN. A bare 0 is exactly zero, and 0.0000 is merely small."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else f"{value}"
    if value == 0:
        return "0"
    if decimals is None or _exponent(value) + decimals > _DIGITS:
        return f"{value:.2e}"
    text = f"{value:.{decimals}f}"
    return text.lstrip("-") if float(text) == 0 else text


def figure(value: float) -> str:
    """A score, with at least five digits."""
    return f"{value:.2f}" if 100 <= abs(value) < 1e9 else f"{value:.5g}"


def count(value: float) -> str:
    """Rows or degrees of freedom, which need not be whole."""
    if abs(value - round(value)) <= 1e-9 * abs(value):
        return f"{value:.0f}"
    return f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"


def _span(size: float) -> range:
    """The decimals that suit figures of this size."""
    if not size:
        return range(_DIGITS)
    exponent = _exponent(size)
    return range(max(1 - exponent, 0), _DIGITS - max(exponent, 0))


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
