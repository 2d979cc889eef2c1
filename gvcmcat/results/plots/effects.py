"""The fitted effects over the unpenalised ones, a panel per term."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gvcmcat._typing import Floats
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.plots import canvas, cells, levels, text
from gvcmcat.results.plots.panels import Panel, choose_panels, curve
from gvcmcat.results.record import Estimate
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.variable import from_days

_CURVE_LEGEND: dict[str, Any] = {
    "unpenalised": {"color": canvas.GREY, "lw": 1},
    "fitted": {"color": canvas.PALETTE[0], "lw": 2.2},
}


def plot_effects(source: FittedModel, estimate: Estimate, term: Any, ax: Any) -> Figure:
    """See `GVCMResults.plot_effects`."""
    panels, pilot = choose_panels(source.record, estimate, term), source.pilot
    axes = canvas.make_axes(ax, len(panels), _size(panels))
    for panel, own in zip(panels, axes):
        if isinstance(panel.term, Spline):
            _draw_curve(own, panel, panel.term, pilot)
        elif cells.cell_labels(panel.term):
            cells.draw(own, panel, pilot)
        else:
            levels.draw(own, panel, pilot)
        text.set_title(own, panel.term.name)
    # One legend serves all panels of a kind.
    for legend in (_CURVE_LEGEND, levels.LEGEND):
        alike = [own for panel, own in zip(panels, axes) if _legend(panel) is legend]
        if alike:
            _add_legend(alike[0], legend)
    return canvas.figure_of(axes[0])


def _size(panels: list[Panel]) -> canvas.Size:
    sides = [cells.cell_labels(panel.term) or ([], panel.labels) for panel in panels]
    narrow = 4.6 if len(panels) <= 4 else 3.7
    wide, low = (9.0, 3.2) if len(panels) == 1 else (6.5, 2.5)
    width = np.clip(0.23 * max(len(across) for _, across in sides), narrow, wide)
    height = np.clip(0.2 * max(len(down) for down, _ in sides), low, 5.5)
    beside = max(
        1.7 + text.width_of(text.shorten(down)) / 72 if down else 1.45
        for down, _ in sides
    )
    below = max(text.label_height(across, width) for _, across in sides)
    return canvas.Size(width, height, beside, 0.7 + below)


def _legend(panel: Panel) -> Any:
    if isinstance(panel.term, Spline):
        return _CURVE_LEGEND
    return None if cells.cell_labels(panel.term) else levels.LEGEND


def _add_legend(ax: Axes, styles: dict[str, Any]) -> None:
    ax.legend(
        [Line2D([], [], **style) for style in styles.values()],
        list(styles),
        loc="upper left",
        ncols=2,
        frameon=False,
        fontsize=text.SIZE,
        borderaxespad=0,
        handletextpad=0.4,
        columnspacing=1,
    ).set_in_layout(False)


def _draw_curve(ax: Axes, panel: Panel, term: Spline, pilot: Floats) -> None:
    x = np.linspace(term.low, term.high, 200)
    rough, smooth = (
        curve(term, effects[panel.dummies], x)
        for effects in (pilot, panel.estimate.effects)
    )
    across: Any = list(map(from_days, x)) if term.time else x
    for values, (label, style) in zip((rough, smooth), _CURVE_LEGEND.items()):
        ax.plot(across, values, label=label, **style)
    if term.time:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    # Where rows are few the unpenalised curve swings widely; let it leave the panel.
    canvas.set_range(ax, np.append(smooth, np.quantile(rough, [0.05, 0.95])))
    canvas.despine(ax)
    ax.set_xlabel(text.shorten(panel.inputs, 40)[0], **text.LITERAL)
    ax.set_ylabel(panel.quantity)
