"""How often each pair of levels fused, as a heat map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from gvcmcat._typing import Floats, Ints
from gvcmcat.results.plots import canvas, cells, text
from gvcmcat.terms.levels import label_text, native

#: Up to this many levels, finding the best order of the tree's leaves is quick.
_FEW = 300


def plot_fusion(table: pd.DataFrame, title: str, ordered: bool, ax: Any) -> Figure:
    """Draw a square frame of shares. Unless `ordered`, alike levels go side by side."""
    shares = table.to_numpy(dtype=float)
    order = np.arange(len(shares)) if ordered else _dendrogram_order(shares)
    shares = shares[np.ix_(order, order)]
    labels = [label_text(native(label)) for label in table.index[order]]
    side = np.clip(0.22 * len(labels), 4.5, 6.5)
    left, below = (
        text.width_of(text.shorten(labels)) / 72,
        text.label_height(labels, side),
    )
    (own,) = canvas.make_axes(ax, [canvas.Size(side, side, 1.3 + left, 0.6 + below)])
    image = cells.heat_map(own, shares, "Blues", Normalize(0, 1))
    own.invert_yaxis()
    own.set_facecolor("0.8")  # shows where a share is unknown
    width, height = cells.name_sides(own, labels, labels, ordered)
    if width >= 2.6 * text.SIZE and height >= text.LINE:
        _write_shares(own, shares)
    cells.add_scale(own, image, "share of replicates in which the pair fused")
    text.set_title(own, title)
    return canvas.figure_of(own)


def _dendrogram_order(shares: Floats) -> Ints:
    """The leaves of an average-linkage tree, so that clusters show as blocks."""
    if len(shares) < 3:
        return np.arange(len(shares))
    distances = squareform(1 - np.nan_to_num(shares), checks=False)
    tree = hierarchy.linkage(distances, "average", optimal_ordering=len(shares) <= _FEW)
    return hierarchy.leaves_list(tree)


def _write_shares(ax: Axes, shares: Floats) -> None:
    for row, column in np.argwhere(np.isfinite(shares)):
        share = shares[row, column]
        ax.text(
            column,
            row,
            f"{share:.2f}",
            color="white" if share > 0.6 else "0.15",
            ha="center",
            va="center",
            fontsize=text.SIZE,
        )
