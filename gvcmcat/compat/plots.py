"""R's ``plot`` for a gvcm.cat object."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from gvcmcat._messages import check_choice, check_count, check_flag, check_number
from gvcmcat._typing import Floats, Ints
from gvcmcat.compat.fields import Fields
from gvcmcat.exceptions import OptionError
from gvcmcat.formula.formula import Formula
from gvcmcat.results.plots import canvas, text
from gvcmcat.results.record import Path

#: The weights of red, green and blue in a colour's lightness.
_LUMA = np.array([0.299, 0.587, 0.114])


@dataclass(frozen=True)
class Style:
    """The arguments of R's ``plot``; see `GVCMCatResults.plot`."""

    accuracy: int
    individual: Any
    xlim: Any
    ylim: Any
    main: Any
    indent: float
    color: bool
    xscale: str
    label: bool
    intercept: bool

    def __post_init__(self) -> None:
        check_count("accuracy", self.accuracy, 0)
        check_number("indent", self.indent)
        check_choice("xscale=", self.xscale, ("lambda", "beta"))
        for name in ("color", "label", "intercept"):
            check_flag(name, getattr(self, name))
        for name, limits in (("xlim", self.xlim), ("ylim", self.ylim)):
            if limits is not None and np.shape(limits) != (2,):
                raise OptionError(f"{name} must be two numbers, not {limits!r}.")

    @property
    def terms(self) -> list[str] | None:
        """The terms that `individual` names, if it is no flag."""
        if isinstance(self.individual, bool | np.bool_):
            return None
        names = list(np.ravel(self.individual).tolist())
        if not names:
            raise OptionError("individual= is empty. Name a term, or give True.")
        return names

    def finish(self, figure: Figure, ax: Any) -> Figure:
        """Apply what all plots share: limits, title and grey."""
        axes = figure.axes if ax is None else np.ravel(ax).tolist()
        for own in axes:
            if self.xlim is not None:
                own.set_xlim(self.xlim)
            if self.ylim is not None:
                own.set_ylim(self.ylim)
        if self.main is not None and len(axes) == 1:
            axes[0].set_title(str(self.main), **text.LITERAL)
        elif self.main is not None:
            figure.suptitle(str(self.main), **text.LITERAL)
        if not self.color:
            for artist in [*axes, *(figure.legends if ax is None else ())]:
                _turn_grey(artist)
        return figure


def plot_path(
    formula: Formula, fields: Fields, path: tuple[Floats, Floats], style: Style, ax: Any
) -> Figure:
    """The coefficients against 1 − λ/λmax, or against Σ|β| over the full model's."""
    lams, values = path[0], path[1].round(style.accuracy)
    sizes = [len(term.param_names) for term in formula.terms]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    if style.xscale == "lambda":
        x = 1 - lams / lams[-1]
        name = r"$1 - \lambda\,/\,\lambda_{\max}$"
    else:
        penalised = np.repeat([term.penalised for term in formula.terms], sizes)
        most = np.nansum(np.abs(fields.oml[penalised])) or 1.0
        x = np.abs(values[:, penalised]).sum(axis=1) / most
        name = r"$\Sigma|\beta|\,/\,\Sigma|\beta_\mathrm{ML}|$"
    panels = list(_panels(formula, owner, style))
    tall = max(3.4, min(max(len(own) for _, own in panels), 60) * 1.1 * text.LINE / 72)
    beside = 1.1 + text.width_of(text.shorten(fields.names)) / 72
    size = canvas.Size(5.0 if len(panels) == 1 else 3.3, tall, beside, 1.0)
    axes = canvas.make_axes(ax, [size] * len(panels))
    for own, (title, shown) in zip(axes, panels):
        by_term = len(set(owner[shown])) > 1
        keys = owner[shown] if by_term else shown
        colours = canvas.colours(len(set(keys)))[np.unique(keys, False, True)[1]]
        for column, colour in zip(shown, colours):
            label = fields.names[column]
            own.plot(x, values[:, column], color=colour, lw=1.3, label=label)
        own.set(xlabel=name, ylabel="coefficient", ylim=style.ylim)
        own.set_xlim((0, max(1.0, x.max())) if style.xlim is None else style.xlim)
        text.set_title(own, title)
        canvas.despine(own)
        if style.label:
            lam = fields.tuning["lambda"]
            _mark(own, float(np.interp(lam, lams, x)), lam)
        names = text.shorten([fields.names[column] for column in shown])
        _name_lines(own, names, values[0, shown], colours, style.indent)
    return canvas.figure_of(axes[0])


def plot_score(path: Path, criterion: str, lam: float, style: Style, ax: Any) -> Figure:
    """The score of each lambda that was tried."""
    table, folded = path.table[::-1], criterion.startswith("cv")
    (own,) = canvas.make_axes(ax, [canvas.Size(5.4, 3.2, 1.0, 1.0)])
    scores = table["cv" if folded else criterion]
    own.plot(table["lam"], scores, ".-", color=canvas.PALETTE[0], lw=1.4)
    own.set(xlabel=r"$\lambda$", ylabel="CV deviance" if folded else criterion.upper())
    canvas.despine(own)
    if style.label:
        _mark(own, lam, lam)
    return canvas.figure_of(own)


def _panels(formula: Formula, owner: Ints, style: Style) -> Iterator[tuple[str, Ints]]:
    """Each panel's title and coefficients; `owner` is each coefficient's term."""
    terms = formula.terms
    if style.terms is not None:
        positions = list(map(formula.find, style.terms))
    else:
        positions = list(range(0 if style.intercept else 1, len(terms))) or [0]
        if not style.individual:
            yield formula.text, np.flatnonzero(np.isin(owner, positions))
            return
        positions = [i for i in positions if terms[i].penalised] or positions
    for position in positions:
        yield terms[position].name, np.flatnonzero(owner == position)


def _mark(ax: Axes, position: float, lam: float) -> None:
    ax.axvline(position, color=canvas.GREY, linestyle="--", linewidth=1)
    on_left = position < np.mean(ax.get_xlim())
    ax.annotate(
        rf"$\lambda$ = {lam:.4g}",
        (position, 1),
        (4 if on_left else -4, -3),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        ha="left" if on_left else "right",
        va="top",
        fontsize=text.SIZE,
    )


def _name_lines(
    ax: Axes, names: list[str], ends: Floats, colours: Floats, indent: float
) -> None:
    """Name the lines in the right margin, those that crowd moved apart and indented."""
    low, high = ax.get_ylim()
    heights = (ends - low) / (high - low)
    order = [i for i in np.argsort(heights, kind="stable") if 0 <= heights[i] <= 1]
    gap = text.LINE / canvas.size_in_points(ax)[1]
    order = order[:: int(len(order) * gap) + 1]
    if not order:
        return
    crowded = np.append(False, np.diff(heights[order]) < gap)
    for i, place, moved in zip(order, text.spread(heights[order], gap), crowded):
        line = {"arrowstyle": "-", "color": colours[i], "lw": 0.5, "relpos": (0, 0.5)}
        ax.annotate(
            names[i],
            (1, heights[i]),
            (1.04 + indent * moved, place),
            xycoords="axes fraction",
            va="center",
            color=colours[i] * [0.8, 0.8, 0.8, 1],
            fontsize=text.SIZE,
            arrowprops=line,
            **text.LITERAL,
        )


def _turn_grey(parent: Any) -> None:
    """Give all that `parent` draws the grey of its own lightness."""
    kinds = {
        Line2D: ("color", "markerfacecolor", "markeredgecolor"),
        Text: ("color",),
        Patch: ("facecolor", "edgecolor"),
        Collection: ("facecolor", "edgecolor"),
    }
    arrows = [getattr(own, "arrow_patch", None) for own in parent.findobj(Text)]
    for artist in [*parent.findobj(), *arrows]:
        for name in next((v for k, v in kinds.items() if isinstance(artist, k)), ()):
            colours = to_rgba_array(getattr(artist, f"get_{name}")()).copy()
            if len(colours) and np.ptp(colours[:, :3], axis=1).any():
                colours[:, :3] = (colours[:, :3] @ _LUMA)[:, None]
                grey = colours if isinstance(artist, Collection) else tuple(colours[0])
                getattr(artist, f"set_{name}")(grey)
