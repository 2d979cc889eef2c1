"""The response, weights and offsets of the rows that carry information."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from gvcmcat.design.sample import Sample
from gvcmcat.exceptions import DataError
from gvcmcat.families import Family
from gvcmcat.formula.response import Response, check_exposure_link, read_response
from gvcmcat.formula.rows import Rows
from gvcmcat.terms.variable import Variable


def drop_idle(
    rows: Rows, variable: Variable, given: Mapping[str, Variable], family: Family
) -> None:
    """Drop the rows without weight, trials or exposure."""
    for name in ("weights", "freq_weights", "exposure"):
        if name in given:
            title, values = given[name].name, given[name].values
            bad = (values < 0) | np.isinf(values)
            rows.check(title, values, bad, "must be finite and not negative")
            if name != "exposure":
                rows.drop(values == 0, "zero weight")
    if variable.values.ndim == 1 and "exposure" not in given:
        return
    response = read_response(variable, family, rows.kept)
    if response.trials is not None:
        rows.drop(response.trials == 0, "no trials")
    if "exposure" in given:
        check_exposure_link(family)
        idle, y = given["exposure"].values == 0, response.y
        rule = "must be 0 where the exposure is zero"
        rows.check(variable.name, y, idle & (y != 0), rule)
        rows.drop(idle, "zero exposure")


def draw_sample(
    rows: Rows,
    response: Response,
    given: Mapping[str, Variable],
    offsets: Sequence[Variable],
    family: Family,
) -> Sample:
    """The kept rows, checked against the family. Their offsets are noted in `rows`."""
    _note_offsets(rows, given, offsets)
    _check_response(rows, response, family)
    values = {name: variable.values for name, variable in given.items()}
    return Sample(
        rows.take(response.y),
        rows.take(values.get("weights")),
        rows.take(values.get("freq_weights")),
        rows.take(response.trials),
        reduce(np.add, rows.offsets.values()) if rows.offsets else None,
    )


def _note_offsets(
    rows: Rows, given: Mapping[str, Variable], offsets: Sequence[Variable]
) -> None:
    parts = [
        ("formula", x.name, Variable(x.name, x.series()).numbers()) for x in offsets
    ]
    if "offset" in given:
        parts.append(("offset", given["offset"].name, given["offset"].values))
    for key, name, values in parts:
        rule = "must be finite (exposure= can drop rows of zero exposure)"
        rows.check(name, values, np.isinf(values), rule)
        rows.offsets[key] = rows.offsets.get(key, 0.0) + rows.take(values)
    if "exposure" in given:
        rows.offsets["exposure"] = np.log(rows.take(given["exposure"].values))


def _check_response(rows: Rows, response: Response, family: Family) -> None:
    y, subject = response.y, f"The response {response.name}"
    rows.check(subject, y, np.isinf(y), "must be finite")
    inside, words = family.support(y)
    rows.check(subject, y, ~inside, f"must be {words} in the {family.name} family")
    y = rows.take(y)
    if family.quadratic or y.min() < y.max():
        return
    # One claim in each row still says something if the exposures differ.
    shifted = any(np.ptp(values) > 0 for values in rows.offsets.values())
    if not shifted or family.on_boundary(y[:1])[0]:
        raise DataError(
            f"{subject} is constant at {y[0]:g}, so a {family.name} model has nothing "
            "to explain. Check the column, and which rows were selected."
        )
