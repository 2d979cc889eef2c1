"""The vertical axis: ticks of relativities, and a band of sizes at its foot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, FuncFormatter, Locator, MaxNLocator

from gvcmcat._typing import Floats
from gvcmcat.results.plots import canvas, text

#: The share of a panel's height that the sizes take.
BAND = 0.16
#: Beyond this many levels a size is a line, as bars would be slow and too thin.
MANY = 150
_ROUND = MaxNLocator(7, steps=[1, 2, 2.5, 5, 10])


class _Ticks(Locator):
    """Round values, or the logarithms of round values, above a share of the axis."""

    def __init__(self, exponentiate: bool, floor: float) -> None:
        self.exponentiate, self.floor = exponentiate, floor

    def __call__(self) -> list[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low = vmin + self.floor * (vmax - vmin)
        choose = _round_logarithms if self.exponentiate else _ROUND.tick_values
        return [tick for tick in choose(low, vmax) if low <= tick <= vmax]


def set_ticks(axis: Axis, exponentiate: bool, banded: bool = False) -> None:
    """With `exponentiate`, name each height h by exp(h), which makes a log axis."""
    axis.set_major_locator(_Ticks(exponentiate, (BAND + 0.02) * banded))
    if exponentiate:
        axis.set_major_formatter(FuncFormatter(_format_exponential))


def draw_sizes(ax: Axes, x: Floats, sizes: Floats, colours: Floats, word: str) -> None:
    """The band lies inside the panel, so that one Axes of the caller's holds all."""
    band = ax.inset_axes((0, 0, 1, BAND), sharex=ax, label="sizes")
    faint = list(colours * [1, 1, 1, 0.45])
    if len(sizes) > MANY:
        width = max(canvas.size_in_points(ax)[0] / len(sizes), 0.8)
        band.vlines(x, 0, sizes, colors=faint, lw=width)
    else:
        gaps = np.diff(x, prepend=x[0] - 1, append=x[-1] + 1)
        widths = 0.7 * np.minimum(gaps[1:], gaps[:-1])
        band.bar(x, sizes, widths, color=faint, linewidth=0)
    largest = sizes.max()
    number = f"{largest:,.0f}" if 10 <= largest < 1e4 else f"{largest:.3g}"
    if largest >= 1e4:
        number = EngFormatter(sep="")(float(number))
    label = f"n = {number}" if word == "n" else f"{word}\n{number}"
    band.set_ylim(0, largest)
    band.set_yticks([largest], [label], fontsize=text.SIZE - 1)
    band.yaxis.tick_right()
    band.xaxis.set_visible(False)
    band.patch.set_visible(False)
    band.grid(False)
    band.spines[["top", "left", "bottom"]].set_visible(False)
    band.spines["right"].set_color(canvas.GREY)


def _round_logarithms(low: float, high: float) -> Floats:
    low, high = np.clip([low, high], -700, 700)
    if high - low < 1.2:
        values = np.array(_ROUND.tick_values(np.exp(low), np.exp(high)))
        return np.log(values[values > 0])
    decade = np.log(10)
    if high - low > 6:
        whole = MaxNLocator(6, integer=True).tick_values(low / decade, high / decade)
        return decade * np.array(whole)
    steps = (1, 1.5, 2, 3, 5, 7) if high - low < 3 else (1, 2, 5)
    starts = decade * np.arange(low // decade, high // decade + 1)
    return np.add.outer(starts, np.log(steps)).ravel()


def _format_exponential(height: float, position: int | None) -> str:
    return f"{np.exp(min(height, 700)):.8g}"
