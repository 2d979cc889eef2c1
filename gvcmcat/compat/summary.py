"""The summary with R's four columns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gvcmcat._messages import listing
from gvcmcat.results.record import Estimate, Record
from gvcmcat.results.summary.rendering import Content, GVCMSummary, Row, side_by_side

_LEGEND = (
    "reduced: one per distinct value of a term, other than zero. refitted: maximum "
    "likelihood on those. oml: maximum likelihood on all."
)


def summarise(
    record: Record,
    estimate: Estimate,
    refitted: Estimate,
    table: pd.DataFrame,
    sp: pd.Series | None,
) -> GVCMSummary:
    """The summary of `table`, which has a row per coefficient. `sp` is flex's."""
    columns = [_cells(table[name]) for name in table.columns]
    rows = [Row((name,), cells) for name, cells in zip(table.index, zip(*columns))]
    notes = [_LEGEND, *_notes(record, estimate, refitted)]
    if sp is not None:
        lams = (f"{name} {lam:.4g}" for name, lam in sp.items())
        notes.insert(1, f"Lambda per term: {'; '.join(lams)}.")
    head = _head(record, estimate, sp is not None)
    return GVCMSummary(Content("gvcm.cat Results", head, ("", *table), rows, notes))


def _cells(values: pd.Series) -> list[str]:
    """The values with the fewest decimals, up to eight, that show them all."""
    known = values.dropna().to_numpy()
    places = next((n for n in range(8) if (known.round(n) == known).all()), 8)
    return ["" if np.isnan(value) else f"{value:.{places}f}" for value in values]


def _head(
    record: Record, estimate: Estimate, flex: bool
) -> list[tuple[str, str, str, str]]:
    scores, searched = estimate.scores, np.isnan(estimate.lam)
    left = {
        "Dep. Variable": record.formula.response,
        "Family": record.family.title,
        "Link": record.family.link_name,
        "Lambda": "none" if searched else "per term" if flex else f"{estimate.lam:.5g}",
        "Phi": "none" if searched or flex else f"{record.options.psi:g}",
        "Chosen by": record.reason,
    }
    right = {
        "No. Observations": f"{record.rows}",
        "Rank": f"{scores.df:g}",
        "Null deviance": f"{record.null_deviance:.6g}",
        "Deviance": f"{scores.deviance:.6g}",
        "GCV": f"{scores.gcv:.5g}",
        "AIC": f"{scores.aic:.2f}",
    }
    return side_by_side(left, right)


def _notes(record: Record, estimate: Estimate, refitted: Estimate) -> Iterator[str]:
    formula = record.formula
    if formula.success is not None:
        yield f"Success is {formula.response} = {formula.success}."
    for reason, count in record.dropped.items():
        yield f"{count:,} {'row' if count == 1 else 'rows'} dropped: {reason}."
    yield from (note for term in formula.terms for note in term.notes())
    yield from record.notes
    if refitted.infinite.any():
        names = listing(formula.dummy_names(refitted.infinite))
        yield f"The refit's estimate does not exist for {names}: it is infinite."
    if not estimate.converged:
        yield "The fit did not converge."
