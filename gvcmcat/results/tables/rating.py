"""The rating table: each cluster's relativity, beside its exposure and experience."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gvcmcat._messages import check_choice, listing, warn
from gvcmcat._typing import Floats, Mask
from gvcmcat.exceptions import SeparationWarning
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.formula import Formula
from gvcmcat.results.record import Estimate, Record
from gvcmcat.results.tables.clusters import Lines, count_type, lines_of
from gvcmcat.terms.base import Term
from gvcmcat.terms.grouped import Grouped
from gvcmcat.terms.plain import Intercept, PlainFactor, PlainProduct
from gvcmcat.terms.varying import Varying


def relativities(
    record: Record, estimate: Estimate, alpha: float, base: str
) -> pd.DataFrame:
    """See `GVCMResults.relativities`."""
    check_choice("base=", base, ("reference", "largest"))
    terms = list(lines_of(record, estimate, shown=False))
    if base == "largest":
        terms = _rebased(terms, record, estimate)
    ratios = record.family.link_name.lower() in ("log", "logit")
    frames = []
    for lines, inputs in zip(terms, record.formula.inputs):
        columns = _estimates(lines, record, estimate, alpha)
        if ratios:
            blank = np.nan if _is_basis(lines.term, inputs) else 0.0
            with np.errstate(over="ignore"):
                columns["relativity"] = np.exp(columns["coef"] + blank)
                for end in ("lower", "upper"):
                    columns[f"relativity_{end}"] = np.exp(columns[end] + blank)
        frames.append(pd.DataFrame(columns | _experience(lines, record)))
    table = pd.concat(frames, ignore_index=True)
    if table["coef"].isna().any():
        lost = table[table["coef"].isna()]
        names = [f"{t}[{x}]" if x else t for t, x in zip(lost["term"], lost["label"])]
        warn(
            f"The estimate for {listing(names)} is infinite, so the table has NaN "
            "there. Use the penalised fit, merge these levels with others or, if the "
            'base level is the cause, pass base="largest".',
            SeparationWarning,
        )
    return table


def has_constant(formula: Formula) -> bool:
    """Whether there is an intercept, or a factor that stands in for it."""
    return any(
        _is_main_effect(term) and _holds_constant(term) for term in formula.terms
    )


def _estimates(
    lines: Lines, record: Record, estimate: Estimate, alpha: float
) -> dict[str, Any]:
    term, labels = lines.term, lines.term.labels
    levels = [[labels[dummy] for dummy in own] for own in lines.members]
    lower, upper = lines.intervals(estimate, alpha)
    values = lines.values(estimate)
    return {
        "term": term.name if levels else term.param_names,
        "cluster": np.arange(len(lower)) * bool(levels),
        "levels": pd.Series(levels or [[] for _ in lower], dtype=object),
        "n": lines.sizes(record).astype(count_type(record)),
        "coef": np.where(lines.infinite(estimate) & (values != 0), np.nan, values),
        "lower": lower,
        "upper": upper,
    }


def _experience(lines: Lines, record: Record) -> dict[str, Any]:
    """The exposure and the observed mean, if they are known; and the levels as text."""
    term, totals, columns = lines.term, record.totals, {}
    if totals is not None:
        columns["exposure"] = lines.sums(totals.exposure)
        with np.errstate(invalid="ignore"):
            columns["observed"] = lines.sums(totals.response) / lines.sums(
                totals.weight
            )
    commas = any(isinstance(label, str) and "," in label for label in term.labels)
    comma = "; " if commas else ", "
    texts = [comma.join(term.describe(own.tolist())) for own in lines.members]
    return columns | {"label": texts or ""}


def _is_basis(term: Term, inputs: tuple[Expression, ...]) -> bool:
    """Whether several columns expand one number, so that none can change alone."""
    if not isinstance(term, PlainProduct):
        return term.smooth
    numbers = [own for factor, own in zip(term.factors, inputs) if factor is None]
    coded = np.prod([f.matrix.shape[1] for f in term.factors if f is not None])
    expands = any(own.column is None and len(own.columns) == 1 for own in numbers)
    return bool(expands and len(term.names) > coded)


def _rebased(terms: list[Lines], record: Record, estimate: Estimate) -> list[Lines]:
    """Each factor measured from its largest cluster, and the constant moved to suit."""
    sizes = record.counts if record.totals is None else record.totals.exposure
    factors = [
        (position, _within(lines, part))
        for position, lines in enumerate(terms)
        if _is_main_effect(lines.term)
        for part in lines.term.parts
    ]
    holders = [pair for pair in factors if _holds_constant(terms[pair[0]].term)]
    if not holders:
        return terms
    terms, holder = list(terms), holders[0]

    def add(position: int, chosen: Mask, row: Any) -> None:
        moved = (
            terms[position].contrasts + sparse.csr_array(1.0 * chosen[:, None]) @ row
        )
        terms[position] = replace(terms[position], contrasts=moved.tocsr())

    for position, chosen in (pair for pair in factors if pair is not holder):
        weights: Floats = np.where(chosen, terms[position].sums(sizes), -np.inf)
        largest = terms[position].contrasts[[int(weights.argmax())]]
        add(position, chosen, -largest)
        add(*holder, largest)
    return terms


def _within(lines: Lines, part: slice) -> Mask:
    """The lines of one of the term's factors."""
    first = np.array([own[0] for own in lines.members] or [0])
    return (first >= part.start) & (first < part.stop)


def _is_main_effect(term: Term) -> bool:
    """Whether adding a number to all of a factor's effects adds it to every row."""
    if isinstance(term, Varying):
        return term.x is None
    return isinstance(term, Intercept | PlainFactor) or (
        term.has_levels and term.frees_levels
    )


def _holds_constant(term: Term) -> bool:
    if isinstance(term, PlainFactor):
        return len(term.labels) == len(term.param_names)
    return term.constant if isinstance(term, Grouped) else term.reference is None
