"""A panel of levels side by side, with their sizes in a band below."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array

from gvcmcat._typing import Floats, Ints
from gvcmcat.results.plots import canvas, scales, text
from gvcmcat.results.plots.panels import Panel
from gvcmcat.terms.ordinal import Ordinal

_RING = {"color": canvas.GREY, "marker": "o", "fillstyle": "none", "lw": 0}
_DIAMOND = {"color": "0.15", "marker": "D", "markersize": 3, "lw": 0}
_DOT = {"color": "0.25", "marker": "o", "markersize": 4, "lw": 1.5}


@dataclass(frozen=True, eq=False)
class _Positions:
    """Where the items stand.

    Attributes
    ----------
    order, x
        The items from left to right, and their positions in that order.
    limits
        The heights beyond which a value is marked at the edge.
    """

    order: Ints
    x: Floats
    limits: tuple[float, float]

    @property
    def edges(self) -> Floats:
        """Between each item and the next, and at both ends."""
        return np.r_[-0.5, (self.x[1:] + self.x[:-1]) / 2, len(self.x) - 0.5]

    def runs(self, keys: Ints) -> tuple[Ints, Floats, Floats]:
        """The first item, and both edges, of each run of items with equal `keys`."""
        starts = np.flatnonzero(np.diff(keys[self.order], prepend=np.nan))
        edges = self.edges[np.append(starts, len(self.x))]
        return self.order[starts], edges[:-1], edges[1:]


def legend(panel: Panel) -> dict[str, dict[str, Any]]:
    """How the legend draws each kind of estimate."""
    if panel.shrunk is None:
        return {"unpenalised": _RING, "fitted": _DOT}
    return {"raw": _RING, "grouped": _DOT, "shrunk": _DIAMOND}


def draw(ax: Axes, panel: Panel, pilot: Floats | None, alpha: float | None) -> None:
    """Draw a term's levels, or the parameters of a term that has none."""
    unpenalised = panel.fitted if pilot is None else panel.values(pilot)
    has_levels = panel.term.has_levels
    intervals = None if alpha is None else panel.intervals(alpha)
    order = _order(panel, unpenalised if panel.shrunk is None else panel.shrunk)
    limits = _set_range(ax, panel, unpenalised, intervals)
    ax.set_xlim(-0.5 - 0.01 * len(order), 1.01 * len(order) - 0.5)
    at = _Positions(order, _name_levels(ax, panel, order), limits)
    if limits[0] <= 0 <= limits[1]:
        ax.axhline(0, color=canvas.GREY, lw=0.6, alpha=0.4, zorder=0)
    if intervals is not None:
        _draw_intervals(ax, panel, at, intervals)
    _draw_points(ax, panel, at, np.nan if pilot is None else unpenalised)
    canvas.despine(ax)
    ax.set_ylabel(panel.quantity, **text.LITERAL)
    scales.set_ticks(ax.yaxis, panel.exponentiated, has_levels)
    if has_levels:
        _draw_clusters(ax, panel, at)
        colours = panel.colours[order]
        scales.draw_sizes(ax, at.x, panel.sizes[order], colours, panel.size_name)


def _order(panel: Panel, ungrouped: Floats) -> Ints:
    """Left to right: ordered levels as they are, others cluster by cluster."""
    order = np.arange(len(panel.labels))
    for factor, items in panel.factors:
        if factor.has_levels and not factor.ordered:
            keys = ungrouped[items], panel.clusters[items]
            order[items] = items.start + np.lexsort(keys)
    return order


def _set_range(
    ax: Axes, panel: Panel, unpenalised: Floats, intervals: Floats | None
) -> tuple[float, float]:
    """Show all that rests on enough rows. Return the limits, with a margin."""
    has_levels, finite = panel.term.has_levels, ~panel.infinite
    solid = finite & ~panel.in_thin_cluster
    shown = np.r_[panel.fitted[solid], unpenalised[finite & ~panel.thin]]
    if panel.shrunk is not None:
        solid = finite & ~panel.thin
        shown = np.append(shown, panel.shrunk[solid])
    if not has_levels or not len(shown):
        shown = np.append(shown, 0.0)
    if intervals is not None:
        # A nearly collinear level's interval would flatten everything else.
        spare = np.ptp(shown) if has_levels and np.ptp(shown) else np.inf
        ends = intervals[:, solid].clip(shown.min() - spare, shown.max() + spare)
        shown = np.append(shown, ends)
    # A thin cluster is still a class of the model, so show it if that costs little.
    low, high = np.nanmin(shown), np.nanmax(shown)
    near = np.abs(panel.fitted - (low + high) / 2) <= high - low
    shown = np.append(shown, panel.fitted[finite & (near | (panel.fitted == 0))])
    return canvas.set_limits(ax, shown, scales.BAND * has_levels)


def _draw_points(
    ax: Axes, panel: Panel, at: _Positions, unpenalised: Floats | float
) -> None:
    """Grey rings behind coloured dots; crosses if empty, triangles if out of range."""
    x, filled = at.x[at.order.argsort()], panel.counts > 0
    size = np.clip(0.6 * canvas.size_in_points(ax)[0] / len(x), 1.5, 5.5) ** 2
    raw = np.where(filled & ~panel.infinite, unpenalised, np.nan)
    inside = raw == raw.clip(*at.limits)
    ax.scatter(
        x[inside],
        raw[inside],
        1.7 * size,
        facecolors="none",
        edgecolors=canvas.GREY,
        linewidths=max(np.sqrt(size) / 6, 0.5),
        alpha=1.0 if len(x) <= scales.MANY else 0.5,
        label="unpenalised",
    )
    grey = to_rgba_array(canvas.GREY).repeat(len(x), axis=0)
    canvas.mark_outside(ax, x, raw, at.limits, grey, 2 * size, hollow=True)

    if panel.shrunk is not None:
        inside = panel.shrunk == panel.shrunk.clip(*at.limits)
        style: dict[str, Any] = {"marker": "D", "lw": 0, "zorder": 4, "label": "shrunk"}
        ax.scatter(x[inside], panel.shrunk[inside], 0.4 * size, "0.15", **style)

    fitted = _heights(panel)
    inside = fitted == fitted.clip(*at.limits)
    for marker, chosen in {"o": inside & filled, "x": inside & ~filled}.items():
        if chosen.any():
            ax.scatter(
                x[chosen],
                fitted[chosen],
                size,
                c=panel.colours[chosen],
                marker=marker,
                linewidths=float(marker == "x"),
                zorder=3,
                label="fitted" if marker == "o" else None,
            )
    canvas.mark_outside(ax, x, fitted, at.limits, panel.colours, max(2 * size, 25))


def _heights(panel: Panel) -> Floats:
    """The fitted values, with the infinite ones that some only stand in for."""
    side = np.where(panel.fitted < np.median(panel.fitted), -np.inf, np.inf)
    return np.where(panel.infinite, side, panel.fitted)


def _draw_intervals(ax: Axes, panel: Panel, at: _Positions, intervals: Floats) -> None:
    """A shaded box for each run of one cluster, or each shrunk level."""
    keys = panel.clusters if panel.shrunk is None else np.arange(len(at.x))
    first, left, right = at.runs(keys)
    lower, upper = intervals[:, first].clip(*at.limits)
    if not panel.term.has_levels:
        left, right = left + 0.4, right - 0.4
    corners = [(left, lower), (right, lower), (right, upper), (left, upper)]
    known = upper > lower
    boxes = PolyCollection(
        list(np.transpose(corners, (2, 0, 1))[known]),
        facecolors=panel.colours[first[known]] * [1, 1, 1, 0.2],
        linewidths=0,
        zorder=0.5,
        label="interval",
    )
    ax.add_collection(boxes, autolim=False)


def _draw_clusters(ax: Axes, panel: Panel, at: _Positions) -> None:
    """A line through each run of one cluster; for ord, joined into steps."""
    values = _heights(panel)
    cut = values.clip(*at.limits)
    first, left, right = at.runs(panel.clusters)
    inside = (values == cut)[first]
    first, left, right = first[inside], left[inside], right[inside]
    colours = list(panel.colours[first])
    ax.hlines(values[first], left, right, colors=colours, lw=2, zorder=2.5)
    for factor, items in panel.factors:
        if isinstance(factor, Ordinal):
            chain = cut[items][factor.in_order]
            edges = at.edges[items.start : items.start + len(chain) + 1]
            steps = np.append(chain, chain[-1])
            ax.step(edges, steps, where="post", color=canvas.GREY, lw=0.8)
    for _, items in panel.factors[1:]:
        ax.axvline(at.edges[items.start], ymax=0.9, color=canvas.GREY, lw=0.6, ls=":")


def _name_levels(ax: Axes, panel: Panel, order: Ints) -> Floats:
    """Name each cluster by its first or its largest level. Return the positions."""
    ordered = all(factor.ordered for factor, _ in panel.factors)
    clusters = panel.clusters[order]
    if ordered:
        chosen = np.unique(clusters, return_index=True)[1]
    else:
        chosen = order.argsort()[panel.largest_members]
    by_size = np.argsort(-np.bincount(panel.clusters, panel.sizes), kind="stable")
    labels = [panel.labels[item] for item in order]
    x, named = text.label_clusters(ax, labels, ordered, clusters, chosen[by_size])
    missed = len(chosen) - len(set(clusters[named]))
    if missed or (len(named) < len(order) and not ordered):
        note = f"{len(order):,} levels in {len(chosen):,} cluster"
        note += "s" * (len(chosen) > 1) + f", {len(named)} named"
        ax.set_xlabel(note, fontsize="small")
    if len(named) < len(order) and not ordered:
        for label, colour in zip(ax.get_xticklabels(), panel.colours[order[named]]):
            label.set_color(colour * [0.8, 0.8, 0.8, 1])
    return x
