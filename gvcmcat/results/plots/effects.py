"""The fitted effects over the unpenalised ones, a panel per term."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from gvcmcat._messages import check_number
from gvcmcat._typing import Floats
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.plots import canvas, cells, levels, scales, text
from gvcmcat.results.plots.panels import (
    Panel,
    choose_panels,
    grid,
    normal_intervals,
)
from gvcmcat.results.record import Estimate
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.variable import from_days

_CURVE_LEGEND: dict[str, Any] = {
    "unpenalised": {"color": canvas.GREY, "lw": 1},
    "fitted": {"color": canvas.PALETTE[0], "lw": 2.2},
}
#: A panel grows to this many inches for its levels, and further for its clusters.
_WIDE, _WIDEST = 9.0, 20.0


def plot_effects(
    source: FittedModel,
    estimate: Estimate,
    term: Any,
    ax: Any,
    alpha: float | None = 0.05,
    scale: str | None = None,
    base: str | None = None,
) -> Figure:
    """See `GVCMResults.plot_effects`."""
    if alpha is not None:
        check_number("alpha", alpha, 0, 1, strict=True)
    panels = choose_panels(source, estimate, term, base, scale)
    axes = canvas.make_axes(ax, [_size(panel, len(panels)) for panel in panels])
    shade = {} if alpha is None else {f"{100 * (1 - alpha):g}% interval": canvas.SHADE}
    # A refit to new rows has no estimate for each level by itself.
    pilot, explained = None if source.record.new_rows else source.pilot, []
    for panel, own in zip(panels, axes):
        legend = None
        if isinstance(panel.term, Spline):
            _draw_curve(own, panel, panel.term, source.pilot, alpha)
            legend = _CURVE_LEGEND
        elif panel.cell_labels:
            cells.draw(own, panel, pilot)
        else:
            levels.draw(own, panel, pilot, alpha)
            legend = levels.legend(panel)
            if pilot is None:
                del legend["unpenalised"]
        text.set_title(own, panel.term.name)
        # One legend serves all panels of a kind.
        if legend and legend not in explained:
            canvas.add_legend(own, legend | shade)
            explained.append(legend)
    return canvas.figure_of(axes[0])


def _size(panel: Panel, count: int) -> canvas.Size:
    down, across = panel.cell_labels or ([], panel.labels)
    width = np.clip(0.23 * len(across), 4.6 if count <= 4 else 3.7, _WIDE)
    if not down:
        needed = (panel.clusters.max() + 1) * text.LINE / 72
        width = np.clip(1.2 * needed, width, _WIDEST)
    height = np.clip(0.2 * len(down), 3.2 if count == 1 else 2.5, 5.5)
    beside = 1.7 + text.width_of(text.shorten(down)) / 72
    return canvas.Size(width, height, beside, 0.7 + text.label_height(across, width))


def _draw_curve(
    ax: Axes, panel: Panel, term: Spline, pilot: Floats, alpha: float | None
) -> None:
    x = grid(term)
    basis = panel.centred_basis(term, x)
    rough, smooth = (
        basis @ effects[panel.dummies] for effects in (pilot, panel.estimate.effects)
    )
    across: Any = list(map(from_days, x)) if term.time else x
    for values, (label, style) in zip((rough, smooth), _CURVE_LEGEND.items()):
        ax.plot(across, values, label=label, **style)
    loose = [rough]
    if alpha is not None:
        variances = panel.variances(basis, panel.estimate)
        lower, upper = normal_intervals(smooth, variances, alpha)
        colour = canvas.PALETTE[0]
        ax.fill_between(
            across, lower, upper, color=colour, alpha=0.2, lw=0, label="interval"
        )
        loose += [lower, upper]
    if term.time:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    # Where rows are few these curves swing widely; let them leave the panel.
    dense = np.array(loose)[:, panel.density >= panel.density.max() / 10]
    canvas.set_range(ax, np.append(smooth, np.quantile(dense, [0.05, 0.95], axis=1)))
    canvas.despine(ax)
    scales.set_ticks(ax.yaxis, panel.exponentiated)
    ax.set_xlabel(text.shorten(panel.inputs, 40)[0], **text.LITERAL)
    ax.set_ylabel(panel.quantity)
