"""The coefficients along the path, each line named at its unpenalised end."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gvcmcat._typing import Floats, Ints
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.plots import canvas, lambdas, text
from gvcmcat.results.plots.panels import Panel, choose_panels
from gvcmcat.results.record import Estimate

#: A new panel grows until it can name this many levels, or this many clusters.
_LEVELS, _CLUSTERS = 32, 150
#: More lines than this are drawn thin, and as one artist.
_MANY = 100
#: The points from one name to the next.
_PITCH = 1.1 * text.LINE


def plot_path(
    source: FittedModel,
    estimate: Estimate,
    term: Any,
    x: str,
    ax: Any,
    base: str | None = None,
) -> Figure:
    """See `GVCMResults.plot_path`."""
    panels = choose_panels(source, estimate, term, base)
    path = lambdas.path_of(source, x)
    axes = canvas.make_axes(ax, [_size(panel, len(panels)) for panel in panels])
    for panel, own in zip(panels, axes):
        values = panel.values(path._effects.T)
        positions = lambdas.set_axis(own, path, estimate, x)
        _draw_lines(own, panel, positions, values)
        finite = ~panel.infinite
        chosen = panel.fitted[finite & ~panel.in_thin_cluster]
        canvas.set_range(
            own, np.append(values[finite & ~panel.thin], chosen), above=0.09
        )
        _mark_exits(own, panel, positions, values)
        canvas.despine(own)
        own.set_ylabel(panel.quantity, **text.LITERAL)
        text.set_title(own, panel.term.name)
        _name_lines(own, panel, positions[-1], values[:, -1].clip(*own.get_ylim()))
    return canvas.figure_of(axes[0])


def _size(panel: Panel, count: int) -> canvas.Size:
    few = len(panel.labels) <= _LEVELS
    names = _names(panel, _LEVELS if few else min(_CLUSTERS, len(panel.labels) - 1))[1]
    width, least = (4.6, 3.2) if count == 1 else (3.3, 2.4)
    height = max(least, (len(names) + 1) * _PITCH / 72)
    return canvas.Size(width, height, 1.35 + text.width_of(names) / 72, 0.95)


def _mark_exits(ax: Axes, panel: Panel, positions: Floats, values: Floats) -> None:
    """A triangle at the edge where a line first leaves the panel."""
    low, high = ax.get_ylim()
    outside = (values < low) | (values > high)
    first = outside.argmax(axis=1)
    beyond = values[np.arange(len(values)), first]
    x = positions[first]
    canvas.mark_outside(ax, x, beyond, (low, high), panel.colours)


def _draw_lines(ax: Axes, panel: Panel, positions: Floats, values: Floats) -> None:
    """A line per item; dotted for a level without rows."""
    styles = np.where(panel.counts > 0, "-", ":").tolist()
    if len(values) > _MANY:
        segments = np.stack(np.broadcast_arrays(positions, values), axis=-1)
        lines = LineCollection(
            list(segments), colors=panel.colours, linestyles=styles, linewidths=0.4
        )
        ax.add_collection(lines, autolim=False)
        return
    width = 1.6 if len(values) <= 12 else 1.1
    marker = "o" if np.ptp(positions) == 0 else None
    for line, colour, style in zip(values, panel.colours, styles):
        ax.plot(positions, line, color=colour, linestyle=style, lw=width, marker=marker)


def _names(panel: Panel, most: int) -> tuple[list[Ints], list[str]]:
    """At most `most` sets of items with their names: levels, else large clusters."""
    if len(panel.labels) <= most:
        return list(np.arange(len(panel.labels))[:, None]), text.shorten(panel.labels)
    largest = np.argsort(-np.bincount(panel.clusters, panel.sizes), kind="stable")
    members = [np.flatnonzero(panel.clusters == own) for own in largest[:most]]
    labels = text.shorten(panel.labels)
    return members, [_cluster_name(panel, own, labels) for own in members]


def _cluster_name(panel: Panel, members: Ints, labels: list[str]) -> str:
    """All of its levels if that is short, else the largest of them."""
    largest = labels[members[panel.sizes[members].argmax()]]
    if len(members) == 1:
        return largest
    whole = ", ".join(panel.term.describe(members.tolist()))
    if len(whole) <= text.LONGEST and whole.isprintable():
        return whole
    return f"{largest} and {len(members) - 1} more"


def _name_lines(ax: Axes, panel: Panel, end: float, values: Floats) -> None:
    """Write the names in the right margin, moved apart and tied to their lines."""
    width, height = canvas.size_in_points(ax)
    members, names = _names(panel, max(int(height / text.LINE), 1))
    gap = min(_PITCH / height, 1 / len(names))
    heights = np.array([np.median(values[own]) for own in members])
    order = np.argsort(heights, kind="stable")
    low, high = ax.get_ylim()
    places = text.spread((heights[order] - low) / (high - low), gap)
    margin = 1 + 14 / width
    for position, place in zip(order, places):
        colour = panel.colours[members[position][0]]
        ax.annotate(
            "",
            (end, heights[position]),
            (margin, place),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.5, "shrinkA": 0},
            annotation_clip=False,
        )
        ax.annotate(
            names[position],
            (margin, place),
            (2, 0),
            xycoords="axes fraction",
            textcoords="offset points",
            va="center",
            color=colour * [0.8, 0.8, 0.8, 1],
            fontsize=text.SIZE,
            **text.LITERAL,
        )
