"""Actual against expected on a holdout: by prediction, or by level."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from gvcmcat._typing import Floats
from gvcmcat.results.plots import canvas, scales, text
from gvcmcat.results.plots.panels import ENOUGH_ROWS, least_size
from gvcmcat.terms.levels import MISSING_LABEL, label_text, native

_EXPECTED, _ACTUAL = canvas.PALETTE[0], canvas.PALETTE[3]
_LEGEND: dict[str, dict[str, Any]] = {
    "actual": {"color": _ACTUAL, "marker": "o", "markersize": 4, "lw": 0},
    "expected": {"color": _EXPECTED, "lw": 2},
    "± 2 SE": canvas.SHADE | {"color": _EXPECTED},
}


def plot_lift(table: pd.DataFrame, scale: float, response: str, ax: Any) -> Figure:
    """The means in each bin of predictions, side by side and against each other."""
    left, right = canvas.make_axes(ax, [canvas.Size(4.2, 3.2, 0.9, 0.9)] * 2)
    _draw_levels(left, table, scale, response, banded=False)
    left.set_xlabel("bins of equal exposure, by rising prediction")
    text.set_title(left, "Lift")
    canvas.add_legend(left, _LEGEND)

    actual, expected, margin = _means(table, scale)
    right.axline((expected[0],) * 2, slope=1, color=_EXPECTED, lw=1)
    right.errorbar(
        expected, actual, margin, fmt="o", color=_ACTUAL, markersize=4, elinewidth=0.8
    )
    right.set(xlabel="expected", ylabel="actual, ± 2 SE")
    text.set_title(right, "Actual against expected")
    canvas.despine(right)
    return canvas.figure_of(left)


def plot_by(
    tables: list[tuple[str, pd.DataFrame]], scale: float, response: str, ax: Any
) -> Figure:
    """A panel for each named table of sums by level."""
    sizes = []
    tables = [(name, _arranged(table)) for name, table in tables]
    for _, table in tables:
        width = np.clip(0.23 * len(table), 4.2, 9.0)
        below = 0.7 + text.label_height(_labels(table), width)
        sizes.append(canvas.Size(width, 3.2 if len(tables) == 1 else 2.5, 1.6, below))
    axes = canvas.make_axes(ax, sizes)
    for (name, table), own in zip(tables, axes):
        _draw_levels(own, table, scale, response, banded=True)
        text.set_title(own, name)
    canvas.add_legend(axes[0], _LEGEND)
    return canvas.figure_of(axes[0])


def _arranged(table: pd.DataFrame) -> pd.DataFrame:
    """Levels that are too many to find one by its name, by rising expectation."""
    if len(table) <= scales.MANY or _is_ordered(table.index):
        return table
    return table.iloc[np.argsort((table["expected"] / table["weight"]).to_numpy())]


def _is_ordered(index: pd.Index) -> bool:
    if isinstance(index, pd.CategoricalIndex):
        return bool(index.ordered)
    return index.inferred_type not in ("string", "mixed")


def _labels(table: pd.DataFrame) -> list[str]:
    return [
        MISSING_LABEL if pd.isna(label) is True else label_text(native(label))
        for label in table.index
    ]


def _means(table: pd.DataFrame, scale: float) -> Floats:
    """Actual and expected means, and two standard errors of the actual one."""
    margin = 2 * np.sqrt(scale * table["variance"].clip(lower=0))
    sums = np.array([table["actual"], table["expected"], margin])
    return sums / table["weight"].to_numpy()


def _draw_levels(
    ax: Axes, table: pd.DataFrame, scale: float, response: str, banded: bool
) -> None:
    actual, expected, margin = _means(table, scale)
    x, sizes = np.arange(len(table), dtype=float), table["exposure"].to_numpy()
    ends = np.array([expected - margin, expected + margin])
    solid = (sizes >= least_size(sizes)) | (table["n"].to_numpy() >= ENOUGH_ROWS)
    if (actual >= 0).all() and (expected >= 0).all():
        ends = ends.clip(0)
    shown = np.vstack([actual, expected, ends])[:, solid]
    limits = canvas.set_limits(ax, shown.ravel(), scales.BAND * banded)
    ax.set_xlim(-0.5 - 0.01 * len(x), 1.01 * len(x) - 0.5)

    edges = np.arange(len(x) + 1) - 0.5
    lower, upper = ends.clip(*limits)
    ax.stairs(upper, edges, baseline=lower, fill=True, color=_EXPECTED, alpha=0.2, lw=0)
    heights = np.where(expected == expected.clip(*limits), expected, np.nan)
    ax.stairs(heights, edges, baseline=None, color=_EXPECTED, lw=1.6, label="expected")
    size = np.clip(0.6 * canvas.size_in_points(ax)[0] / len(x), 1.5, 5) ** 2
    inside = actual == actual.clip(*limits)
    ax.scatter(x[inside], actual[inside], size, _ACTUAL, zorder=3, lw=0, label="actual")
    colours = to_rgba_array([_ACTUAL, canvas.GREY, _EXPECTED])
    colours = colours[:, None].repeat(len(x), axis=1)
    canvas.mark_outside(ax, x, expected, limits, colours[2], 5 * size)
    canvas.mark_outside(ax, x, actual, limits, colours[0], 2 * size)

    canvas.despine(ax)
    scales.set_ticks(ax.yaxis, False, banded)
    plain = np.allclose(table["weight"], table["n"], atol=0)
    quantity = "mean {}" if plain else "{} per exposure"
    ax.set_ylabel(quantity.format(*text.shorten([response])), **text.LITERAL)
    if banded:
        scales.draw_sizes(ax, x, sizes, colours[1], "n" if plain else "exposure")
    text.label_columns(ax, _labels(table), _is_ordered(table.index))
