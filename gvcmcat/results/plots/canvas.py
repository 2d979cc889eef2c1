"""Figures, their panels, and the look that all plots share."""

import math
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError

#: Grey is kept for what is not a cluster, so the palette has none.
GREY = "#8c8c8c"
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#8e63b5"),
    *("#56b4e9", "#cc79a7", "#8c613c", "#a3ad1f", "#2b3a7a"),
)
#: Panels stand side by side up to this many inches.
_WIDEST = 17.0


class ShownOnce(Figure):
    """A figure that a notebook does not repeat.

    The inline backend shows every open figure when a cell ends, even one that the
    cell has just shown as its value. So being shown there closes the figure.
    """

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)


class Size(NamedTuple):
    """A panel's inches: of its axes, and of the margins beside and above or below."""

    width: float
    height: float
    beside: float
    below: float


def make_axes(ax: Any, count: int, size: Size) -> list[Axes]:
    """The caller's axes, or `count` new ones in a new figure."""
    if ax is not None:
        return _given(ax, count)
    width, height = size.width + size.beside, size.height + size.below
    columns = max(1, min(math.ceil(math.sqrt(count)), int(_WIDEST / width)))
    rows = math.ceil(count / columns)
    inches = columns * width, rows * height
    figure = pyplot.figure(figsize=inches, FigureClass=ShownOnce)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[position]) for position in range(count)]
    for own in axes:
        # Labels are fitted before the layout runs, so start from the planned size.
        corner = own.get_position().min
        own.set_position((*corner, size.width / inches[0], size.height / inches[1]))
        own.set_in_layout(True)
    return axes


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also of an axes in a subfigure."""
    return ax.figure.figure  # type: ignore[return-value]


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The width and height of `ax`, in points."""
    scale = 72 / figure_of(ax).dpi
    return ax.bbox.width * scale, ax.bbox.height * scale


def despine(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")


def set_range(
    ax: Axes, values: Floats, below: float = 0.05, above: float = 0.13
) -> tuple[float, float]:
    """Show `values`, with these shares of the height left free. Return their range."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        spare = 0.1 * abs(low) or 1.0
        low, high = low - spare, high + spare
    whole = (high - low) / (1 - below - above)
    limits = [low - below * whole, high + above * whole]
    for other in ax.get_shared_y_axes().get_siblings(ax):
        if other is not ax and other.has_data() and not other.get_autoscaley_on():
            limits += other.get_ylim()
    ax.set_ylim(min(limits), max(limits))
    return low, high


def colours(count: int) -> Floats:
    """`count` different colours, each far from the next, as rows of RGBA."""
    if count <= len(PALETTE):
        return to_rgba_array(PALETTE)[:count]
    # Steps of the golden ratio never return, and spread evenly at any count.
    hues = np.arange(count) * 0.618034 % 1
    wheel = to_rgba_array([PALETTE[i] for i in (0, 5, 2, 8, 1, 3, 6, 4, 9)])
    stops = np.linspace(0, 1, len(wheel))
    return np.column_stack([np.interp(hues, stops, channel) for channel in wheel.T])


def _given(ax: Any, count: int) -> list[Axes]:
    axes = np.ravel(np.asarray(ax, dtype=object)).tolist()
    for item in axes:
        if not isinstance(item, Axes):
            raise OptionError(
                "ax must be a matplotlib Axes or a sequence of them, not "
                f"{type(item).__name__}."
            )
    if len(axes) < count:
        raise OptionError(
            f"The plot has {count} panels, but ax= holds {len(axes)}. Pass an Axes for "
            "each, or choose with term=."
        )
    return axes[:count]
