"""The criterion along the path."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gvcmcat._messages import check_choice
from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError, StorageError
from gvcmcat.options import CRITERIA
from gvcmcat.parallel import one_blas_thread
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.plots import canvas, lambdas, text
from gvcmcat.results.plots.panels import Panel, choose_panels
from gvcmcat.results.record import Estimate, Path


def plot_score(
    source: FittedModel,
    estimate: Estimate,
    term: Any,
    criterion: str | None,
    x: str,
    ax: Any,
) -> Figure:
    """See `GVCMResults.plot_score`."""
    path = lambdas.path_of(source, x)
    chooser = source.record.criterion
    criterion = chooser if criterion is None else str(criterion).casefold()
    if criterion != chooser:
        check_choice("criterion", criterion, CRITERIA)
    if term is None:
        counted, counts = "df", path.table["df"].to_numpy()
    else:
        panels = choose_panels(source, estimate, term)
        counted = f"clusters in {', '.join(panel.term.name for panel in panels)}"
        counts = sum(_count_clusters(source, path, panel) for panel in panels)
    scores, errors = _scores(source, path, criterion)

    (own,) = canvas.make_axes(ax, [canvas.Size(5.4, 3.0, 0.9, 1.1)])
    positions = lambdas.set_axis(own, path, estimate, x)
    own.plot(positions, scores, ".-", color=canvas.PALETTE[0], lw=1.4, markersize=4)
    if errors is None:
        own.set_ylabel(criterion.upper())
        canvas.set_range(own, scores, above=0.09)
    else:
        _draw_errors(own, positions, scores, errors, criterion == "cv_1se")
    canvas.despine(own)
    _mark_counts(own, positions, counts, counted)
    return canvas.figure_of(own)


def _scores(
    source: FittedModel, path: Path, criterion: str
) -> tuple[Floats, Floats | None]:
    """The criterion at each lam, NaN if infinite, and any standard errors."""
    table = path.table
    if not criterion.startswith("cv"):
        return _finite(table[criterion]), None
    if "cv" in table:
        return _finite(table["cv"]), _finite(table["cv_se"])
    if not source.has_rows or source.whole_fits is None:
        raise StorageError(
            "This model was stored without cross-validation, which needs the training "
            f"rows. Fit it again with criterion={criterion!r}."
        )
    with one_blas_thread():
        validation = source.whole_fits.validation
    return _finite(validation.mean), _finite(validation.error)


def _finite(values: Any) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _draw_errors(
    ax: Axes, positions: Floats, scores: Floats, errors: Floats, with_rule: bool
) -> None:
    """Bars of one standard error; `with_rule`, the height that "cv_1se" accepts."""
    colour = canvas.PALETTE[0]
    ax.errorbar(positions, scores, errors, fmt="none", ecolor=colour, alpha=0.3, lw=1)
    ax.set_ylabel("CV deviance per observation, ± 1 SE")
    ends = np.concatenate([scores, scores - errors, scores + errors])
    canvas.set_range(ax, ends, above=0.09)
    if with_rule and np.isfinite(scores).any():
        least = np.nanargmin(scores)
        ax.axhline(scores[least] + errors[least], color=canvas.GREY, ls=":", lw=1)


def _count_clusters(source: FittedModel, path: Path, panel: Panel) -> Any:
    """The term's number of clusters at each lam."""
    term = panel.term
    if not term.has_levels:
        raise OptionError(
            f"{term.name} has no levels, so no clusters to count. Leave term= out to "
            "see the degrees of freedom."
        )
    names: Any = path._effects
    if source.has_rows and source.whole_fits is not None:
        computed = source.whole_fits
        names = [computed.problem.clusters(fit) for fit in computed.fits]
    elif source.record.options.method != "exact":
        raise StorageError(
            'Under method="lqa" fused effects are not equal, so a stored path does not '
            "tell its clusters. Leave term= out, or fit the model again."
        )
    return np.array(
        [
            sum(len(set(own[panel.dummies][part])) for part in term.parts)
            for own in names
        ]
    )


def _mark_counts(ax: Axes, positions: Floats, counts: Floats, title: str) -> None:
    """Along the top, each count where it first holds, as far as there is room."""
    labels = [f"{round(count, 1):g}" for count in counts]
    gap = (text.width_of(labels) + text.SIZE) / canvas.size_in_points(ax)[0]
    shares, marked = lambdas.axis_fractions(ax, positions), [0]
    for position in range(1, len(labels)):
        is_new = labels[position] != labels[marked[-1]]
        if is_new and shares[position] >= shares[marked[-1]] + gap:
            marked.append(position)
    top = ax.secondary_xaxis("top")
    top.set_xticks(positions[marked], [labels[i] for i in marked], fontsize=text.SIZE)
    top.minorticks_off()
    top.set_xlabel(text.shorten([title], 60)[0], **text.LITERAL)
