"""A heat map of the cells of two factors: ``grid(a, b)`` and ``grouped(a, b)``."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.image import AxesImage

from gvcmcat._typing import Floats, Ints
from gvcmcat.results.plots import canvas, scales, text
from gvcmcat.results.plots.panels import Panel
from gvcmcat.terms.grid import Grid

_COLOURS = "RdBu_r"


def draw(ax: Axes, panel: Panel, pilot: Floats | None) -> None:
    """Fitted cells; in each a dot for the unpenalised effect and the size."""
    down, across = panel.cell_labels or ([], [])
    shape = len(down), len(across)
    unpenalised = panel.fitted if pilot is None else panel.values(pilot)
    filled = panel.sizes > 0
    reach = max(
        np.abs(panel.fitted[~(panel.infinite | panel.in_thin_cluster)]).max(
            initial=0.0
        ),
        np.quantile(np.abs(np.append(unpenalised[~panel.thin], 0)), 0.9),
    )
    norm = CenteredNorm(halfrange=1.25 * reach or 1.0)
    image = heat_map(ax, panel.fitted.reshape(shape), _COLOURS, norm)
    width, height = name_sides(ax, down, across, isinstance(panel.term, Grid))
    rows, columns = np.divmod(np.flatnonzero(filled), len(across))
    widest = min(0.5 * width, 0.5 * height, 16)
    ax.scatter(
        columns,
        rows,
        widest**2 * panel.sizes[filled] / panel.sizes.max(),
        c=image.to_rgba(unpenalised[filled]),
        edgecolors="0.35",
        linewidths=min(0.4, widest / 25),
    )
    if isinstance(panel.term, Grid):
        borders = _borders(panel.clusters.reshape(shape))
        thickness = min(1.0, widest / 8)
        ax.add_collection(LineCollection(borders, colors="0.15", linewidths=thickness))
    first, second = text.shorten(panel.inputs, 32)
    ax.set_ylabel(first, **text.LITERAL)
    ax.set_xlabel(second, **text.LITERAL)
    key = "" if pilot is None else "\ncells fitted, dots unpenalised"
    bar = add_scale(ax, image, panel.quantity + key)
    scales.set_ticks(bar.yaxis, panel.exponentiated)


def heat_map(ax: Axes, values: Floats, colours: str, norm: Normalize) -> AxesImage:
    """A bare map whose first row is at the bottom."""
    image = ax.imshow(
        values, colours, norm, aspect="auto", interpolation="nearest", origin="lower"
    )
    ax.autoscale(False)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return image


def name_sides(
    ax: Axes, down: Sequence[str], across: Sequence[str], ordered: bool
) -> tuple[float, float]:
    """Label a heat map. Return a cell's width and height in points."""
    width, height = canvas.size_in_points(ax)
    figure = canvas.figure_of(ax)
    if figure.get_layout_engine() and not isinstance(figure, canvas.ShownOnce):
        # The caller's layout will take the labels' room out of the map's.
        width = max(width - text.width_of(text.shorten(down)) - 15, width / 3)
        height = max(
            height - 72 * text.label_height(across, width / 72) + 10, height / 3
        )
    text.label_columns(ax, across, ordered, width)
    text.label_rows(ax, down, height)
    return width / len(across), height / len(down)


def add_scale(ax: Axes, image: AxesImage, label: str) -> Axes:
    """A colour bar that belongs to `ax`, and leaves the figure's grid alone."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)))
    bar.set_label(label, fontsize=text.SIZE)
    bar.ax.tick_params(labelsize=text.SIZE)
    bar.ax.spines[:].set_visible(False)
    return bar.ax


def _borders(clusters: Ints) -> list[Floats]:
    """The sides that cells of different clusters share."""
    lines = []
    for axis, side in enumerate(([[-0.5, 0.5], [0.5, 0.5]], [[0.5, -0.5], [0.5, 0.5]])):
        cells = np.argwhere(np.diff(clusters, axis=axis))[:, ::-1]
        lines += list(cells[:, None] + np.array(side))
    return lines
