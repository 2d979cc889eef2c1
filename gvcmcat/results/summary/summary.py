"""What the summary says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.iolib.summary2 import summary_params

from gvcmcat._messages import check_choice, check_number, listing
from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError
from gvcmcat.results.estimates import Estimates
from gvcmcat.results.record import Estimate, Record, Shrinkage
from gvcmcat.results.summary.digits import choose_decimals, coefficient, count, figure
from gvcmcat.results.summary.rendering import (
    WIDTH,
    Content,
    GVCMSummary,
    GVCMSummary2,
    Row,
    side_by_side,
)
from gvcmcat.results.summary.wrapping import printable, width, words
from gvcmcat.results.tables.clusters import Lines, lines_of
from gvcmcat.terms.base import Term
from gvcmcat.terms.levels import label_text
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.variable import from_days

_TITLE = "GVCM Results"
#: A cluster's own residuals give its robust variance, poor with fewer rows or groups.
_FEW_FOR_SANDWICH = 30
#: The main table's header and lines, the note on its intervals, and its width.
_Body = tuple[tuple[str, ...], list[Row], list[str], int]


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


def summary(
    results: Estimates, alpha: float, style: str, title: Any, yname: Any, xname: Any
) -> GVCMSummary:
    """See `GVCMResults.summary`."""
    check_number("alpha", alpha, 0, 1, strict=True)
    check_choice("style=", style, ("clusters", "statsmodels"))
    if style == "statsmodels":
        header, rows, closing, columns = _by_parameter(results, alpha, xname)
    elif xname is None:
        header, rows, closing, columns = _by_cluster(results, alpha)
    else:
        raise OptionError('xname= names parameters, so it needs style="statsmodels".')
    head, notes = _head(results, yname), [*_notes(results), *closing]
    title = _TITLE if title is None else str(title)
    return GVCMSummary(Content(title, head, header, rows, notes, columns))


def summary2(
    results: Estimates, yname: Any, xname: Any, title: Any, alpha: float, form: str
) -> GVCMSummary2:
    """See `GVCMResults.summary2`."""
    found, table = GVCMSummary2(), _parameters(results, alpha, xname)
    found.add_title(_TITLE if title is None else str(title))
    found.add_array(np.array(_head(results, yname), object), align="l")
    found.add_df(table, float_format=form)
    for note in (*_notes(results), *_caveat(results, "Intervals", tests=True)):
        found.add_text(note)
    return found


def _by_cluster(results: Estimates, alpha: float) -> _Body:
    """A line per cluster, with the refit beside the penalised fit."""
    record, penalised = results._record, results._source.penalised
    refitted = _with_intervals(results)
    blocks = [
        block
        for lines in lines_of(record, penalised)
        if not _is_dropped(lines, penalised)
        for block in _blocks(lines, record, penalised, refitted, alpha)
    ]
    decimals = choose_decimals([block.size for block in blocks])
    both = _has_lam(results) and not _is_posterior(results)
    rows = [row for b, own in zip(blocks, decimals) for row in b.rows(own, both)]
    header = ("", "n", "coef", *["refit"] * both, *_ends(alpha))
    subject = "Intervals" + " are the refit's and" * both
    return header, rows, _caveat(results, subject, tests=False), WIDTH


def _parameters(results: Estimates, alpha: float, xname: Any) -> pd.DataFrame:
    table = summary_params(results, alpha=alpha, use_t=False)
    if xname is not None:
        if len(xname) != len(table):
            raise OptionError(f"xname needs {len(table)} names, not {len(xname)}.")
        table.index = list(map(str, xname))
    return table


def _by_parameter(results: Estimates, alpha: float, xname: Any) -> _Body:
    """statsmodels' line per coefficient, as wide as the names need."""
    table, rows = _parameters(results, alpha, xname), []
    sizes = np.nan_to_num(np.fmax(abs(results.params), results.bse))
    each = zip(table.index, table.to_numpy(), choose_decimals(sizes.tolist()))
    for name, (coef, error, z, p, *ends), decimals in each:
        tests = ["" if np.isnan(value) else f"{value:.3f}" for value in (z, p)]
        figures = [coef, error, *(ends if error > 0 else [np.nan] * 2)]
        cells = [coefficient(value, decimals) for value in figures]
        rows.append(Row((name,), (*cells[:2], *tests, *cells[2:])))
    header = ("", "coef", "std err", "z", "P>|z|", *_ends(alpha))
    cell = max(len(text) for own in (header, *(r.cells for r in rows)) for text in own)
    longest = max(width(printable(row.label)) for row in rows)
    columns = max(WIDTH, longest + 6 * (cell + 2))
    return header, rows, _caveat(results, "Intervals", tests=True), columns


def _ends(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def _has_lam(results: Estimates) -> bool:
    """A search, like a formula of plain terms, has no penalty and only one estimate."""
    return _is_penalised(results._record) and not np.isnan(results._estimate.lam)


def _is_posterior(results: Estimates) -> bool:
    """Credibility has intervals of its own, and shows a refit only if asked to."""
    return results._source.shrinkage is not None and not results._refitted


def _with_intervals(results: Estimates) -> Estimate:
    source = results._source
    return source.penalised if _is_posterior(results) else source.refitted


def _notes(results: Estimates) -> Iterator[str]:
    record, source = results._record, results._source
    terms = list(lines_of(record, source.penalised))
    dropped = [own.term for own in terms if _is_dropped(own, source.penalised)]
    if dropped:
        yield f"Dropped terms: {', '.join(term.name for term in dropped)}."
    yield from _notes_on_rows(record)
    for lines in terms:
        yield from () if lines.term in dropped else lines.term.notes()
    yield from _notes_on_fit(record, results._estimate, _with_intervals(results))
    if source.shrinkage is not None and source.shrinkage.names:
        yield _note_on_spread(source.shrinkage, record.options.prior_df)
    if record.cov_type.robust:
        yield record.cov_type.description
        yield from _note_on_few(record, terms)


def _note_on_few(record: Record, terms: list[Lines]) -> Iterator[str]:
    """Where robust errors rest on too few independent rows or groups."""
    counts, unit, start = record.counts, "rows", "They tend to be too small"
    if record.group_counts is not None:
        counts, unit = record.group_counts, "groups"
    if (record.cov_type.n_groups or np.inf) < _FEW_FOR_SANDWICH:
        yield f"{start} with under {_FEW_FOR_SANDWICH} groups."
    elif few := [
        f"{own.term.name}[{', '.join(own.term.describe(members.tolist()))}]"
        for own in terms
        for members, size in zip(own.members, own.sums(counts))
        if 0 < size < _FEW_FOR_SANDWICH
    ]:
        yield (
            f"{start} for clusters of under {_FEW_FOR_SANDWICH} {unit}, and for "
            f"differences from these: {listing(few)}."
        )


def _caveat(results: Estimates, subject: str, tests: bool) -> list[str]:
    """What the table's intervals, and its `tests`, can be trusted for."""
    record = results._record
    if not _is_penalised(record):
        return []
    if record.new_rows:
        return [
            "The grouping was learnt beforehand. If these rows had no part in that, "
            "tests and intervals for its clusters are valid."
        ]
    if _is_posterior(results):
        held = " They hold the grouping fixed; those of level_effects() do not."
        text = "Intervals come from the posterior of the shrunk effects."
        return [text + held * bool(results._estimate.lam)]
    if results._estimate.lam == 0 and not any(map(_has_order, record.formula.terms)):
        return []
    return [
        f"{subject} hold the selected grouping fixed, so they are too narrow"
        f"{' and p-values too small' * tests}; bootstrap() allows for the selection."
    ]


def _has_order(term: Term) -> bool:
    """Whether it is monotone, and so fuses levels even without a penalty."""
    factors = getattr(term, "modifiers", [term])
    return any(getattr(factor, "direction", 0) for factor in factors)


def _head(results: Estimates, yname: Any) -> list[tuple[str, str, str, str]]:
    record, estimate, shrunk = results._record, results._estimate, _has_lam(results)
    options, scores = record.options, estimate.scores
    penalty = options.penalty + (" (LQA)" if options.method == "lqa" else "")
    is_refit = results._refitted and estimate is not results._source.penalised
    shown = "the refit" if is_refit else "the penalised fit"
    left = {
        "Dep. Variable": record.formula.response if yname is None else str(yname),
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
        if record.new_rows:
            value = "their cluster's value"
        elif record.options.credibility:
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
