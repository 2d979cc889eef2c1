"""What the summary says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gvcmcat._messages import check_number, listing
from gvcmcat._typing import Floats
from gvcmcat.results.digits import choose_decimals, coefficient, count, figure
from gvcmcat.results.record import Estimate, Record, Shrinkage
from gvcmcat.results.rendering import Content, GVCMSummary, Row, side_by_side
from gvcmcat.results.tables import Lines, lines_of
from gvcmcat.results.wrapping import words
from gvcmcat.terms.levels import label_text
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.variable import from_days


@dataclass(frozen=True, eq=False)
class _Block:
    """Lines that are printed with the same decimals.

    Attributes
    ----------
    labels
        Each line's label and size.
    figures
        Per line: the coefficient, its refit (infinite if there is none), and the
        ends of the interval.
    """

    heading: str | None
    labels: list[Row]
    figures: Floats

    @property
    def size(self) -> float:
        """The largest estimate. For a lone coefficient its interval counts too."""
        figures = self.figures[:, :2] if self.heading else self.figures
        return float(np.abs(figures).max(where=np.isfinite(figures), initial=0.0))

    def rows(self, decimals: int | None, shrunk: bool) -> Iterator[Row]:
        if self.heading:
            yield Row(tuple(words(self.heading)))
        for row, figures in zip(self.labels, self.figures.tolist()):
            cells = [coefficient(value, decimals) for value in figures]
            if np.isinf(figures[1]):
                cells[1] = "none"
            yield row._replace(cells=(*row.cells, *(cells if shrunk else cells[1:])))


def summarise(
    record: Record,
    chosen: Estimate,
    penalised: Estimate,
    refitted: Estimate,
    alpha: float,
    shrinkage: Shrinkage | None = None,
) -> GVCMSummary:
    """The summary of `chosen`, which is one of the other two estimates."""
    check_number("alpha", alpha, 0, 1, strict=True)
    blocks, kept, dropped = [], [], []
    for lines in lines_of(record, penalised):
        if _is_dropped(lines, penalised):
            dropped.append(lines.term.name)
        else:
            kept.append(lines.term)
            blocks += _blocks(lines, record, penalised, refitted, alpha)
    decimals = choose_decimals([block.size for block in blocks])
    # A search, like a formula of plain terms, has no penalty and so only one estimate.
    shrunk = _is_penalised(record) and not np.isnan(chosen.lam)
    both = shrunk and not (shrinkage and refitted is penalised)
    rows = [row for b, own in zip(blocks, decimals) for row in b.rows(own, both)]
    estimates = ("coef", "refit") if both else ("coef",)
    header = ("", "n", *estimates, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]")
    notes = [f"Dropped terms: {', '.join(dropped)}."] if dropped else []
    notes += _notes_on_rows(record)
    notes += [note for term in kept for note in term.notes()]
    notes += _notes_on_fit(record, chosen, refitted)
    if shrinkage is not None and shrinkage.names:
        notes.append(_note_on_spread(shrinkage, record.options.prior_df))
    if _is_penalised(record) and shrunk and not both:
        notes.append("Intervals come from the posterior of the shrunk effects.")
        if chosen.lam:
            notes[-1] += (
                " They hold the grouping fixed; those of level_effects() do not."
            )
    elif _is_penalised(record):
        whose = "are the refit's and " * shrunk
        notes.append(
            f"Intervals {whose}hold the selected grouping fixed, so they are too "
            "narrow; bootstrap() allows for the selection."
        )
    head = _head(record, chosen, shrunk, is_refit=chosen is not penalised)
    return GVCMSummary(Content("GVCM Results", head, header, rows, notes))


def _head(
    record: Record, estimate: Estimate, shrunk: bool, is_refit: bool
) -> list[tuple[str, str, str, str]]:
    options, scores = record.options, estimate.scores
    penalty = options.penalty + (" (LQA)" if options.method == "lqa" else "")
    shown = "the refit" if is_refit else "the penalised fit"
    left = {
        "Dep. Variable": record.formula.response,
        "Family": record.family.title,
        "Link": record.family.link_name,
        "Penalty": penalty if shrunk else "none",
        "Lambda": f"{estimate.lam:.5g}" if shrunk else "none",
        "Chosen by": record.reason if _is_penalised(record) else "no choice needed",
        "Figures of": shown if shrunk else "the unpenalised fit",
    }
    right = {
        "No. Observations": count(record.size),
        "Df": count(scores.df),
        "Scale": figure(scores.scale),
        "Deviance": figure(scores.deviance),
        "GCV": figure(scores.gcv),
        "AIC": figure(scores.aic),
        "BIC": figure(scores.bic),
    }
    return side_by_side(left, right)


def _is_penalised(record: Record) -> bool:
    return any(term.penalised for term in record.formula.terms)


def _is_dropped(lines: Lines, penalised: Estimate) -> bool:
    """Whether the term is zero, or has only the reference's cluster, as after LQA."""
    term = lines.term
    fused = len(lines.members) == 1 and term.reference is not None
    return term.penalised and (fused or not penalised.effects[lines.dummies].any())


def _blocks(
    lines: Lines, record: Record, penalised: Estimate, refitted: Estimate, alpha: float
) -> list[_Block]:
    term = lines.term
    if isinstance(term, Spline):
        lines, labels = _along_curve(lines, term)
        heading = f"{term.name}: a smooth curve, at {len(labels)} points"
        return [_Block(heading, labels, _figures(lines, penalised, refitted, alpha))]
    figures = _figures(lines, penalised, refitted, alpha)
    if not term.has_levels:
        return [
            _Block(None, [Row((name,), ("",))], figures[[line]])
            for line, name in enumerate(term.param_names)
        ]
    order, sizes = _order(lines, figures[:, 0]), lines.sizes(record)
    references = set(term.reference_dummies)
    commas = any(isinstance(label, str) and "," in label for label in term.labels)
    labels = []
    for line in order:
        members = lines.members[line].tolist()
        pieces = _listed(term.describe(members), ";" if commas else ",")
        pieces += ("(ref.)",) * (not references.isdisjoint(members))
        labels.append(Row(pieces, (count(sizes[line]),), indent=True))
    extent = f"{_plural(len(term.labels), 'level')} in {_plural(len(order), 'cluster')}"
    return [_Block(f"{term.name}: {extent}", labels, figures[order])]


def _figures(
    lines: Lines, penalised: Estimate, refitted: Estimate, alpha: float
) -> Floats:
    refit = lines.values(refitted)
    infinite = (abs(lines.contrasts) @ refitted.infinite > 0) & (refit != 0)
    lower, upper = lines.intervals(refitted, alpha)
    ends = np.where(lower < upper, [lower, upper], np.nan)
    refit = np.where(infinite, np.inf, refit)
    return np.column_stack([lines.values(penalised), refit, *ends])


def _along_curve(lines: Lines, term: Spline) -> tuple[Lines, list[Row]]:
    """The curve's height at round values of x, less that at the middle one."""
    rough = (term.high - term.low) / 7
    power = int(np.floor(np.log10(rough)))
    step = next(m * 10.0**power for m in (1, 2, 2.5, 5, 10) if m * 10.0**power >= rough)
    points = step * np.arange(np.ceil(term.low / step), term.high // step + 1) + 0.0
    middle, heights = len(points) // 2, term.matrix(points)
    pick = sparse.eye_array(
        len(term.labels), lines.contrasts.shape[1], k=lines.dummies.start
    )
    contrasts = sparse.csr_array(heights - heights[middle]) @ pick
    texts = [label_text(from_days(x)) if term.time else f"{x:.12g}" for x in points]
    labels = [
        Row((f"at {text}", *["(ref.)"] * (i == middle)), ("",), indent=True)
        for i, text in enumerate(texts)
    ]
    return replace(lines, contrasts=contrasts), labels


def _listed(items: Sequence[str], comma: str) -> tuple[str, ...]:
    """The pieces of a list, with quotes round what would not be seen otherwise."""
    shown = [item if item and item == item.strip() else f'"{item}"' for item in items]
    return (*(item + comma for item in shown[:-1]), shown[-1])


def _order(lines: Lines, coef: Floats) -> list[int]:
    """Ordered levels in their order, others by coefficient; factor by factor."""
    if lines.term.ordered:
        return list(range(len(coef)))
    starts = [part.start for part in lines.term.parts]
    factor = np.searchsorted(starts, [members[0] for members in lines.members], "right")
    return np.lexsort((coef, factor)).tolist()


def _notes_on_rows(record: Record) -> Iterator[str]:
    formula = record.formula
    if formula.success is not None:
        yield f"Success is {formula.response} = {formula.success}."
    offsets = [expression.code for expression in formula.offsets]
    if formula.offset is not None:
        offsets.append("an array" if formula.offset is True else str(formula.offset))
    if offsets:
        yield f"Offset: {' + '.join(offsets)}."
    if formula.exposure is not None:
        source = "an array" if formula.exposure is True else formula.exposure
        yield f"Exposure: {source}."
    if record.size != record.rows:
        yield f"The {record.rows:,} rows have frequency weights."
    for reason, rows in record.dropped.items():
        yield f"{_plural(rows, 'row')} dropped: {reason}."
    if (record.counts == 0).any():
        empty = listing(formula.dummy_names(record.counts == 0))
        value = "the least penalised value"
        if record.options.credibility:
            value = "the value nearest to the prior's mean"
        yield f"Levels without rows (n = 0) take {value}: {empty}."


def _notes_on_fit(
    record: Record, chosen: Estimate, refitted: Estimate
) -> Iterator[str]:
    yield from record.notes
    if refitted.infinite.any():
        names = listing(record.formula.dummy_names(refitted.infinite))
        yield f"The refit's estimate does not exist for {names}: it is infinite."
    elif not refitted.converged and chosen.converged:
        yield "The refit did not converge."
    if not chosen.converged:
        yield "The fit did not converge."


def _note_on_spread(shrinkage: Shrinkage, prior_df: float) -> str:
    prior = "normal" if np.isinf(prior_df) else f"t, {prior_df:g} df"
    # A precision at its cap stands for no spread at all.
    terms = [
        f"{name} {scale:.3g} ({df:.1f})" if df >= 0.05 else f"{name} none"
        for name, scale, df in zip(shrinkage.names, shrinkage.scales, shrinkage.dfs)
    ]
    listed = "; ".join(terms)
    return f"Spread, as the prior's scale ({prior}) and the effective df: {listed}."


def _plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
