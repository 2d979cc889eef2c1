"""A frame with its levels replaced by their clusters."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import check_choice
from gvcmcat.formula.frame import Frame
from gvcmcat.results.record import Estimate, Record
from gvcmcat.results.tables.clusters import running_numbers


def transform(
    record: Record, estimate: Estimate, frame: Frame, unseen: str
) -> pd.DataFrame:
    """A copy of the frame in which each factor holds the numbers of its clusters."""
    check_choice("unseen=", unseen, ("raise", "nan", "reference", "nearest"))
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
        columns = formula.encode(position, frame, unseen, estimate.clusters)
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
