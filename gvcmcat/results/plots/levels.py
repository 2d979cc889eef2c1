"""A panel of levels side by side, with their sizes in a band below."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, EngFormatter

from gvcmcat._typing import Floats, Ints
from gvcmcat.results.plots import canvas, text
from gvcmcat.results.plots.panels import Panel
from gvcmcat.terms.ordinal import Ordinal

#: How the legend draws the two kinds of estimate.
LEGEND = {
    "unpenalised": {"color": canvas.GREY, "marker": "o", "fillstyle": "none", "lw": 0},
    "fitted": {"color": "0.25", "marker": "o", "markersize": 4, "lw": 1.5},
}
#: The share of the panel's height that the sizes take.
_BAND = 0.16
#: Beyond this many levels a size is a line, as bars would be slow and too thin.
_MANY = 150


class _AboveBand(AutoLocator):
    """The usual ticks, less those beside the band of sizes."""

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        floor = vmin + (_BAND + 0.02) * (vmax - vmin)
        return [tick for tick in super().tick_values(vmin, vmax) if tick >= floor]


def draw(ax: Axes, panel: Panel, pilot: Floats) -> None:
    """Draw a term's levels, or the parameters of a term that has none."""
    unpenalised, has_levels = panel.values(pilot), panel.term.has_levels
    order = _order(panel, unpenalised)
    filled, infinite = panel.sizes > 0, panel.infinite
    shown = [panel.fitted[~infinite], unpenalised[filled & ~infinite]]
    if not has_levels:
        shown.append(np.zeros(1))
    low, high = canvas.set_range(
        ax, np.concatenate(shown), below=0.07 + _BAND * has_levels
    )
    fitted = np.where(infinite, panel.fitted.clip(low, high), panel.fitted)
    ax.set_xlim(-0.5 - 0.01 * len(order), 1.01 * len(order) - 0.5)
    if low <= 0 <= high:
        ax.axhline(0, color=canvas.GREY, lw=0.6, alpha=0.4, zorder=0)
    _draw_points(ax, panel, order, fitted, unpenalised)
    canvas.despine(ax)
    ax.set_ylabel(panel.quantity)
    if has_levels:
        _draw_clusters(ax, panel, order, fitted)
        _draw_sizes(ax, panel.sizes[order], panel.colours[order])
    _name_levels(ax, panel, order)


def _order(panel: Panel, unpenalised: Floats) -> Ints:
    """Left to right: ordered levels as they are, others cluster by cluster."""
    order = np.arange(len(panel.labels))
    for factor, items in panel.factors:
        if factor.has_levels and not factor.ordered:
            keys = unpenalised[items], panel.clusters[items]
            order[items] = items.start + np.lexsort(keys)
    return order


def _draw_points(
    ax: Axes, panel: Panel, order: Ints, fitted: Floats, unpenalised: Floats
) -> None:
    """Grey rings behind coloured dots; crosses if empty, triangles if infinite."""
    x, filled, infinite = order.argsort(), panel.sizes > 0, panel.infinite
    size = np.clip(0.6 * canvas.size_in_points(ax)[0] / len(x), 1.5, 5.5) ** 2
    known = filled & ~infinite
    ax.scatter(
        x[known],
        unpenalised[known],
        1.7 * size,
        facecolors="none",
        edgecolors=canvas.GREY,
        linewidths=max(np.sqrt(size) / 6, 0.5),
        alpha=1.0 if len(x) <= _MANY else 0.5,
        label="unpenalised",
    )
    below = panel.fitted < np.median(fitted)
    kinds = {"o": known, "x": ~filled, "v": filled & infinite & below}
    kinds["^"] = filled & infinite & ~below
    for marker, chosen in kinds.items():
        if chosen.any():
            ax.scatter(
                x[chosen],
                fitted[chosen],
                size * (3 if marker in "v^" else 1),
                c=panel.colours[chosen],
                marker=marker,
                linewidths=float(marker == "x"),
                zorder=3,
                label="fitted" if marker == "o" else None,
            )


def _draw_clusters(ax: Axes, panel: Panel, order: Ints, fitted: Floats) -> None:
    """A line through each run of one cluster; for ord, joined into steps."""
    values, clusters = fitted[order], panel.clusters[order]
    starts = np.flatnonzero(np.diff(clusters, prepend=-1))
    ends = np.append(starts[1:], len(order))
    heights = np.add.reduceat(values, starts) / (ends - starts)
    colours = list(panel.colours[order[starts]])
    ax.hlines(heights, starts - 0.5, ends - 0.5, colors=colours, lw=2, zorder=2.5)
    for factor, items in panel.factors:
        if isinstance(factor, Ordinal):
            edges = np.arange(items.start, items.stop + 1) - 0.5
            steps = np.append(values[items], values[items][-1])
            ax.step(edges, steps, where="post", color=canvas.GREY, lw=0.8)
    for _, items in panel.factors[1:]:
        ax.axvline(items.start - 0.5, ymax=0.9, color=canvas.GREY, lw=0.6, ls=":")


def _draw_sizes(ax: Axes, sizes: Floats, colours: Floats) -> None:
    """The band lies inside the panel, so that one Axes of the caller's holds all."""
    ax.yaxis.set_major_locator(_AboveBand())
    band = ax.inset_axes((0, 0, 1, _BAND), sharex=ax, label="sizes")
    x, faint = np.arange(len(sizes)), list(colours * [1, 1, 1, 0.45])
    if len(sizes) > _MANY:
        band.vlines(
            x, 0, sizes, colors=faint, lw=canvas.size_in_points(ax)[0] / len(sizes)
        )
    else:
        band.bar(x, sizes, 0.7, color=faint, linewidth=0)
    largest = sizes.max()
    number = f"{largest:,.0f}" if 1 <= largest < 1e4 else f"{largest:.3g}"
    if largest >= 1e4:
        number = EngFormatter(sep="")(float(number))
    band.set_ylim(0, largest)
    band.set_yticks([largest], [f"n = {number}"], fontsize=text.SIZE - 1)
    band.yaxis.tick_right()
    band.xaxis.set_visible(False)
    band.patch.set_visible(False)
    band.grid(False)
    band.spines[["top", "left", "bottom"]].set_visible(False)
    band.spines["right"].set_color(canvas.GREY)


def _name_levels(ax: Axes, panel: Panel, order: Ints) -> None:
    ordered = all(factor.ordered for factor, _ in panel.factors)
    step = text.label_columns(ax, [panel.labels[item] for item in order], ordered)
    if step > 1 and not ordered:
        ax.set_xlabel(f"{len(order):,} levels, one in {step} named", fontsize="small")
