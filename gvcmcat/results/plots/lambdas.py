"""The horizontal axis that the plots along a path share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from gvcmcat._messages import check_choice
from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError, StorageError
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.plots.canvas import GREY
from gvcmcat.results.plots.text import SIZE
from gvcmcat.results.record import Estimate, Path


def path_of(source: FittedModel, x: str) -> Path:
    """The path to draw against `x`: after a single lam, the default one if known."""
    check_choice("x=", x, ("lam", "fraction"))
    path = source.whole_path or source.path
    if path is None and source.shrinkage is not None and not source.has_rows:
        raise StorageError(
            "This model was stored without its path, as large ones are. "
            "Use plot_effects(), or fit the model again."
        )
    if path is None:
        raise OptionError(
            "This model was not chosen from a path of lambdas, so there is none to "
            "draw. Use plot_effects(), or gvcmcat.fit for a model with a path."
        )
    return path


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
    on_left = axis_fractions(ax, np.array([chosen]))[0] < 0.5
    ax.annotate(
        f"chosen: {float(f'{chosen:.3g}'):g}",
        (chosen, 1),
        (4 if on_left else -4, -3),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        ha="left" if on_left else "right",
        va="top",
        fontsize=SIZE,
        in_layout=False,
    )
    return positions


def axis_fractions(ax: Axes, positions: Floats) -> Floats:
    """How far along the axis each position lies, from 0 to 1."""
    scale = ax.xaxis.get_transform().transform
    left, right = scale(np.array(ax.get_xlim()))
    return (scale(positions) - left) / (right - left)


def _scale_lams(ax: Axes, lams: Floats) -> None:
    """A log scale, which turns linear below the least positive lam to reach 0."""
    if np.ptp(lams) == 0:
        lam, unit = lams[0], lams[0] or 1.0
        ax.set(xlim=(lam + unit, lam - unit / 20), xticks=[lam])
        return
    low, high = lams[lams > 0].min(), lams.max()
    margin = (high / low) ** 0.02 if high > low else 1.2
    if lams.min() > 0:
        ax.set_xscale("log")
        ax.set_xlim(high * margin, low / margin)
        if high > 30 * low:
            ax.xaxis.set_minor_locator(NullLocator())
    else:
        decade = 10 ** np.floor(np.log10(low))
        width = max(0.5, np.log10(high / decade) / 8)
        ax.set_xscale("symlog", linthresh=decade, linscale=width)
        ax.set_xlim(high * margin, -0.1 * decade)
