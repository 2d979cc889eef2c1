"""Figures, their panels, and the look that all plots share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gvcmcat._typing import Floats, Ints
from gvcmcat.exceptions import OptionError

#: Grey is kept for what is not a cluster, so the palette has none.
GREY = "#8c8c8c"
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#8e63b5"),
    *("#56b4e9", "#cc79a7", "#8c613c", "#a3ad1f", "#2b3a7a"),
)
#: How a legend draws an interval.
SHADE = {"color": "0.25", "alpha": 0.2, "lw": 7, "solid_capstyle": "butt"}
#: Panels stand side by side up to about this many inches.
_WIDEST = 16.0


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


def make_axes(ax: Any, sizes: Sequence[Size]) -> list[Axes]:
    """The caller's axes, or new ones in a new figure.

    Panels fill a grid row by row, and a wide one takes several columns.
    """
    if ax is not None:
        return _given(ax, len(sizes))
    beside = max(size.beside for size in sizes)
    needs = np.array([size.width + beside for size in sizes])
    cell = needs[needs < 1.3 * needs.min()].max()
    columns = min(math.ceil(math.sqrt(len(sizes))), round(_WIDEST / cell))
    columns = max(columns, min(math.ceil(needs.max() / cell), len(sizes)), 1)
    spans = np.minimum(np.ceil(needs / cell - 1e-9).astype(int), columns)
    cell = (needs / spans).max()
    rows, starts = _flow(spans, columns)
    heights, belows = np.zeros((2, rows[-1] + 1))
    np.maximum.at(heights, rows, [size.height for size in sizes])
    np.maximum.at(belows, rows, [size.below for size in sizes])
    inches = columns * cell, (heights + belows).sum()
    figure = pyplot.figure(figsize=inches, FigureClass=ShownOnce)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    axes = []
    for row, start, span in zip(rows, starts, spans):
        own = figure.add_subplot(grid[row, start : start + span])
        # Labels are fitted before the layout runs, so start from the planned size.
        planned = (span * cell - beside) / inches[0], heights[row] / inches[1]
        own.set_position((*own.get_position().min, *planned))
        own.set_in_layout(True)
        axes.append(own)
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


def set_limits(ax: Axes, values: Floats, band: float) -> tuple[float, float]:
    """Show `values` between a `band` and a legend. Return the edges for all others."""
    low, high = set_range(ax, values, 0.08 + band, 0.15)
    return low - 0.06 * (high - low), high + 0.06 * (high - low)


def colours(count: int) -> Floats:
    """`count` different colours, each far from the next, as rows of RGBA."""
    if count <= len(PALETTE):
        return to_rgba_array(PALETTE)[:count]
    # Steps of the golden ratio never return, and spread evenly at any count.
    hues = np.arange(count) * 0.618034 % 1
    wheel = to_rgba_array([PALETTE[i] for i in (0, 5, 2, 8, 1, 3, 6, 4, 9)])
    stops = np.linspace(0, 1, len(wheel))
    return np.column_stack([np.interp(hues, stops, channel) for channel in wheel.T])


def add_legend(ax: Axes, styles: dict[str, dict[str, Any]]) -> None:
    """One line of entries, in the room that `set_range` leaves at the top."""
    ax.legend(
        [Line2D([], [], **style) for style in styles.values()],
        list(styles),
        loc="upper left",
        ncols=len(styles),
        frameon=False,
        fontsize=8,
        borderaxespad=0,
        borderpad=0.1,
        handlelength=1.4,
        handletextpad=0.4,
        columnspacing=1,
    ).set_in_layout(False)


def mark_outside(
    ax: Axes,
    x: Floats,
    y: Floats,
    limits: tuple[float, float],
    colours: Floats,
    size: float = 30,
    hollow: bool = False,
) -> None:
    """A triangle at the edge for each point that lies beyond `limits`."""
    for marker, edge, beyond in zip("v^", limits, (y < limits[0], y > limits[1])):
        if beyond.any():
            ax.scatter(
                x[beyond],
                np.full(beyond.sum(), edge),
                size,
                marker=marker,
                facecolors="none" if hollow else colours[beyond],
                edgecolors=list(colours[beyond]),
                linewidths=0.7 * hollow,
                zorder=3 - hollow,
                clip_on=False,
                label="outside",
            )


def _flow(spans: Ints, columns: int) -> tuple[list[int], list[int]]:
    """Each panel's row and first column."""
    rows, starts, row, used = [], [], 0, 0
    for span in spans:
        if used + span > columns:
            row, used = row + 1, 0
        rows.append(row)
        starts.append(used)
        used += span
    return rows, starts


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
