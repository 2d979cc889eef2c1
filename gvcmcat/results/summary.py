"""What the summary says."""

from collections.abc import Iterator

import numpy as np

from gvcmcat._messages import listing
from gvcmcat._typing import Floats
from gvcmcat.results.record import Estimate, Record
from gvcmcat.results.rendering import Content, GVCMSummary, Row
from gvcmcat.results.tables import Lines, lines_of

_FIXED = (
    "Intervals are the refit's and hold the selected grouping fixed, so they are too "
    "narrow; bootstrap() allows for the selection."
)


def summarise(
    record: Record,
    chosen: Estimate,
    penalised: Estimate,
    refitted: Estimate,
    alpha: float,
) -> GVCMSummary:
    """The summary of `chosen`, which is one of the other two estimates."""
    rows: list[Row] = []
    dropped = []
    for lines in lines_of(record, penalised):
        if (
            lines.term.penalised and not penalised.effects[lines.slots].any()
        ) or _is_fused_away(lines):
            dropped.append(lines.term.name)
        else:
            rows += _rows(lines, record, penalised, refitted, alpha)
    header = ("", "n", "coef", "refit", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]")
    notes = [f"Dropped terms: {', '.join(dropped)}."] if dropped else []
    notes += _notes(record, chosen, refitted)
    is_refit = chosen is not penalised
    return GVCMSummary(
        Content("GVCM Results", _head(record, chosen, is_refit), header, rows, notes)
    )


def number(value: float) -> str:
    """Four decimals where these say enough, else four digits."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else f"{value}"
    if value == 0:
        return "0"
    if 1e-3 <= abs(value) < 1e3:
        return f"{value:.4f}"
    return f"{value:.1f}" if 1e3 <= abs(value) < 1e6 else f"{value:.2e}"


def _is_fused_away(lines: Lines) -> bool:
    """Whether all levels share the reference's cluster, even if only roughly."""
    return len(lines.members) == 1 and lines.term.reference is not None


def _head(
    record: Record, estimate: Estimate, is_refit: bool
) -> list[tuple[str, str, str, str]]:
    options, scores = record.options, estimate.scores
    penalty = options.penalty + (" (LQA)" if options.method == "lqa" else "")
    searched = np.isnan(estimate.lam)
    left = {
        "Dep. Variable": record.formula.response,
        "Family": record.family.name,
        "Link": record.family.link_name,
        "Penalty": "none" if searched else penalty,
        "Lambda": "none" if searched else f"{estimate.lam:.5g}",
        "Chosen by": record.reason,
        "Figures of": "the refit" if is_refit or searched else "the penalised fit",
    }
    right = {
        "No. Observations": _count(record.size),
        "Df": _count(scores.df),
        "Scale": f"{scores.scale:.5g}",
        "Deviance": f"{scores.deviance:.6g}",
        "GCV": f"{scores.gcv:.5g}",
        "AIC": f"{scores.aic:.2f}",
        "BIC": f"{scores.bic:.2f}",
    }
    return [
        (f"{a}:", b, f"{c}:", d) for (a, b), (c, d) in zip(left.items(), right.items())
    ]


def _rows(
    lines: Lines, record: Record, penalised: Estimate, refitted: Estimate, alpha: float
) -> Iterator[Row]:
    term = lines.term
    if term.penalised and not term.has_levels and len(term.labels) > 1:
        yield Row(f"{term.name}: a smooth curve; see plot_effects()")
        return
    coef, refit = lines.values(penalised), lines.values(refitted)
    lower, upper = lines.intervals(refitted, alpha)
    infinite = abs(lines.contrasts) @ refitted.infinite > 0
    sizes = lines.sizes(record)

    def cells(line: int) -> tuple[str, ...]:
        ends = (
            (lower[line], upper[line]) if lower[line] < upper[line] else (np.nan,) * 2
        )
        shown = "none" if infinite[line] and refit[line] else number(refit[line])
        return number(coef[line]), shown, *map(number, ends)

    if not term.has_levels:
        for line, name in enumerate(term.param_names):
            yield Row(name, ("", *cells(line)))
        return
    levels, count = len(term.labels), len(lines.members)
    yield Row(f"{term.name}: {_plural(levels, 'level')} in {_plural(count, 'cluster')}")
    for line in _order(lines, coef):
        members = lines.members[line].tolist()
        text = ", ".join(term.describe(members)) + " (ref.)" * (
            term.reference in members
        )
        yield Row(text, (_count(sizes[line]), *cells(line)), indent=True)


def _order(lines: Lines, coef: Floats) -> list[int]:
    """Ordered levels in their order, others by coefficient; factor by factor."""
    if lines.term.ordered:
        return list(range(len(coef)))
    starts = [part.start for part in lines.term.parts]
    factor = np.searchsorted(starts, [members[0] for members in lines.members], "right")
    return np.lexsort((coef, factor)).tolist()


def _notes(record: Record, chosen: Estimate, refitted: Estimate) -> Iterator[str]:
    formula = record.formula
    if formula.success is not None:
        yield f"Success is {formula.response} = {formula.success}."
    if record.size != record.rows:
        yield f"The {record.rows:,} rows have frequency weights."
    for reason, count in record.dropped.items():
        yield f"{_plural(count, 'row')} dropped: {reason}."
    if (record.counts == 0).any():
        empty = listing(formula.slot_names(record.counts == 0))
        yield f"Levels without rows (n = 0) take the least penalised value: {empty}."
    yield from (note for term in formula.terms for note in term.notes())
    yield from record.notes
    if refitted.infinite.any():
        names = listing(formula.slot_names(refitted.infinite))
        yield f"The refit's estimate does not exist for {names}: it is infinite."
    elif not refitted.converged and chosen.converged:
        yield "The refit did not converge."
    if not chosen.converged:
        yield "The fit did not converge."
    if any(term.penalised for term in formula.terms):
        yield _FIXED


def _count(value: float) -> str:
    return f"{value:.0f}" if abs(value - round(value)) < 1e-9 else f"{value:.2f}"


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
