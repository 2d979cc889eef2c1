"""Apply an estimate to a frame: predictions, and levels replaced by clusters."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import check_choice
from gvcmcat._typing import Floats
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.results.record import Estimate, Record
from gvcmcat.results.tables import running_numbers


def new_frame(data: Any, rows: Rows | None) -> Frame:
    """`data`, with the arrays that the fit borrowed if it is the training frame."""
    frame = Frame(data)
    if rows is not None and frame.index.is_(rows.index):
        # A frame made by assign() shares the index, and its new columns must win.
        lacking = {k: v for k, v in rows.borrowed.items() if k not in frame}
        frame.borrowed.update(lacking)
    return frame


def linear_predictor(
    record: Record, estimate: Estimate, frame: Frame, given: dict[str, Any], unseen: str
) -> Floats:
    """For a new frame. `given` holds the call's ``offset`` and ``exposure``."""
    formula = record.formula
    eta = formula.linear(frame, estimate.effects, record.counts, unseen)
    return eta + formula.total_offset(frame, record.family, **given)


def training_predictor(
    record: Record,
    estimate: Estimate,
    dataset: Dataset,
    rows: Rows,
    given: dict[str, Any],
) -> Floats:
    """For the rows of the fit, with those of its offsets that `given` leaves."""
    eta = dataset.eta(estimate.effects, offset=False)
    keeps = {name: value is None for name, value in given.items()}
    keeps["formula"] = record.formula.keeps_offsets(given["offset"])
    eta += sum(values for name, values in rows.offsets.items() if keeps[name])
    frame = Frame(pd.DataFrame(index=rows.labels))
    bare = Formula("", "", None, (), ())
    return eta + bare.total_offset(frame, record.family, **given)


def transform(
    record: Record, estimate: Estimate, frame: Frame, unseen: str
) -> pd.DataFrame:
    """A copy of the frame in which each factor holds the numbers of its clusters."""
    check_choice("unseen=", unseen, ("raise", "nan", "reference"))
    found = list(_factors(record, estimate, frame, unseen))
    uses = Counter(column for _, column, _, _ in found)
    mains = Counter(column for _, column, main, _ in found if main)
    table = frame.table.copy()
    for name, column, main, values in found:
        owns = uses[column] == 1 or (main and mains[column] == 1)
        table[column if owns and column in table.columns else name] = values
    return table


def _factors(
    record: Record, estimate: Estimate, frame: Frame, unseen: str
) -> Iterator[tuple[str, Any, bool, pd.Categorical]]:
    """Each factor's name and column, whether it is a main effect, and its clusters."""
    formula = record.formula
    for position, (term, dummies) in enumerate(zip(formula.terms, formula.dummies)):
        if not term.has_levels:
            continue
        columns = formula.encode(position, frame, unseen)
        running = running_numbers(term, estimate.clusters[dummies])
        each = zip(columns, term.parts, term.references(), term.factor_inputs())
        for column, part, reference, source in each:
            numbers, categories = (
                estimate.clusters[dummies][part],
                np.unique(running[part]),
            )
            new = numbers[reference or 0] if unseen == "reference" else -1
            codes = np.append(numbers, [new, -1])[column.codes]
            values = pd.Categorical.from_codes(codes, categories)
            own = None if source is None else formula.inputs[position][source]
            name = (
                term.name
                if len(columns) == 1 or own is None
                else f"{term.name}[{own.code}]"
            )
            yield name, own and own.column, column.x is None, values
