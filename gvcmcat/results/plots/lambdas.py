"""The horizontal axis that the plots along a path share."""

import numpy as np
from matplotlib.axes import Axes

from gvcmcat._messages import check_choice
from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError
from gvcmcat.results.plots.canvas import GREY
from gvcmcat.results.plots.text import SIZE
from gvcmcat.results.record import Estimate, Path
from gvcmcat.results.sources import Live, Stored


def path_of(source: Live | Stored, x: str) -> Path:
    """The path to draw against `x`: the default one, if a single lam was fitted."""
    check_choice("x=", x, ("lam", "fraction"))
    if source.whole_path is None:
        raise OptionError(
            "This model was not chosen from a path of lambdas, so there is none to "
            "draw. Use plot_effects(), or gvcmcat.fit for a model with a path."
        )
    return source.whole_path


def set_axis(ax: Axes, path: Path, estimate: Estimate, x: str) -> Floats:
    """Lay out `x`, the strongest penalty on the left. Return the path's positions."""
    positions, chosen = path.table[x].to_numpy(dtype=float), getattr(estimate, x)
    shown = np.append(positions, chosen)
    if x == "lam":
        _scale_lams(ax, shown)
    else:
        ax.set_xlim(-0.02, 1.02 * max(np.nanmax(shown), 1.0))
    ax.set_xlabel(r"$\lambda$" if x == "lam" else r"$s\,/\,s_{\max}$")
    ax.axvline(chosen, color=GREY, linestyle="--", linewidth=1, label="chosen")
    on_left = shares(ax, np.array([chosen]))[0] < 0.5
    ax.annotate(
        f"chosen: {float(f'{chosen:.3g}'):g}",
        (chosen, 1),
        (4 if on_left else -4, -3),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        ha="left" if on_left else "right",
        va="top",
        fontsize=SIZE,
    )
    return positions


def shares(ax: Axes, positions: Floats) -> Floats:
    """How far along the axis each position lies, from 0 to 1."""
    scale = ax.xaxis.get_transform().transform
    left, right = scale(np.array(ax.get_xlim()))
    return (scale(positions) - left) / (right - left)


def _scale_lams(ax: Axes, lams: Floats) -> None:
    """A log scale, which turns linear below the least positive lam to reach 0."""
    positive = lams[lams > 0]
    if not len(positive):
        ax.set(xlim=(1, -1), xticks=[0])
        return
    low, high = positive.min(), positive.max()
    margin = (high / low) ** 0.02 if high > low else 2.0
    if len(positive) == len(lams):
        ax.set_xscale("log")
        ax.set_xlim(high * margin, low / margin)
        if high > 10 * low:
            ax.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        decade = 10 ** np.floor(np.log10(low))
        width = max(0.5, np.log10(high / decade) / 8)
        ax.set_xscale("symlog", linthresh=decade, linscale=width)
        ax.set_xlim(high * margin, -0.1 * decade)
