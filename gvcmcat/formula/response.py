"""The response, its weights and its offset, checked against the family."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import show
from gvcmcat._typing import Floats, Mask
from gvcmcat.design.sample import Sample
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.families import Family
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.terms.levels import Levels, label_text
from gvcmcat.terms.variable import Variable, looks_like_number


@dataclass(frozen=True, eq=False)
class Response:
    """The response as numbers; if binomial, with its trials and what a success is.

    `classes` are the labels of a failure and of a success, if it has labels.
    """

    name: str
    y: Floats
    trials: Floats | None = None
    success: str | None = None
    classes: tuple[Any, ...] = ()


def read_response(
    variable: Variable,
    family: Family,
    rows: Mask,
    classes: tuple[Any, ...] | None = None,
) -> Response:
    """The response in all rows. Only the given `rows` count towards its levels.

    `classes` are those of a fit, to code new rows by; None learns them from the rows.
    """
    if not isinstance(variable.values, pd.Series):
        return _from_counts(variable, family, rows)
    if not family.binomial:
        return Response(variable.name, variable.numbers())
    kept = Variable(variable.name, variable.values[rows])
    if classes:
        return _from_classes(variable, kept, classes)
    if not kept.is_text() or classes is not None:
        y = Variable(variable.name, variable.values.where(rows)).numbers()
        labels = set(np.unique(y[rows]).tolist())
        if labels <= {0, 1}:
            truth = pd.api.types.infer_dtype(kept.values.iloc[:1].tolist()) == "boolean"
            return Response(variable.name, y, success="True" if truth else "1")
        labelled = classes is None and (kept.is_categorical() or variable.coding)
        if len(labels) != 2 or not labelled:
            return Response(variable.name, y)
    return _from_labels(variable, kept)


def read_column(name: str, source: Any, frame: Frame) -> Floats | None:
    """Weights, an offset or an exposure, from a column name or from values."""
    if source is None:
        return None
    if isinstance(source, str):
        if source not in frame:
            raise frame.unknown(source, f" for {name}=")
        name, values = column_title(name, source), frame[source]
    else:
        values = frame.align(name, source)
    if np.shape(values)[1:] == (1,):
        values = pd.DataFrame(values).iloc[:, 0]
    if np.ndim(values) != 1:
        raise DataError(f"{name} must be one column, not of shape {np.shape(values)}.")
    return Variable(name, pd.Series(values)).numbers()


def column_title(name: str, source: Any) -> str:
    """An option as messages name it: with its column, if it has one."""
    return f"{name} ({source})" if isinstance(source, str) else name


def check_exposure_link(family: Family) -> None:
    if family.link_name.lower() != "log":
        raise OptionError(
            f"exposure= needs the log link, not {family.link_name}. Use offset= or "
            "weights= instead."
        )


def _from_counts(variable: Variable, family: Family, rows: Mask) -> Response:
    counts = variable.numbers()
    if not family.binomial or counts.shape[1] != 2:
        raise DataError(
            f"The response {variable.name} has {counts.shape[1]} columns. Only the "
            "binomial family takes more than one, as cbind(successes, failures)."
        )
    bad = rows & ~(np.isfinite(counts) & (counts >= 0)).all(axis=1)
    if bad.any():
        raise DataError(
            f"The counts in {variable.name} must be finite and not negative, but "
            f"include {show(counts[bad])}. The second is failures, not trials."
        )
    with np.errstate(all="ignore"):
        trials = counts.sum(axis=1)
        return Response(
            variable.name, np.where(trials > 0, counts[:, 0] / trials, 0.0), trials
        )


def _from_labels(variable: Variable, kept: Variable) -> Response:
    levels = Levels.learn(kept, variable.coding[1] if variable.coding else None)
    labels = levels.with_rows(kept).labels
    spelt = [label.strip() for label in labels if looks_like_number(label)]
    whole = all(text.lstrip("-").isdigit() for text in spelt)
    if spelt and not (whole and len(spelt) == len(labels) <= 2):
        kept.numbers()  # refuses the text, and shows it
    if len(labels) != 2:
        fault = "is constant at" if len(labels) == 1 else f"has {len(labels)}:"
        raise DataError(
            f"A binomial response needs two labels, but {variable.name} {fault} "
            f"{show(labels)}. Recode it, as in I({variable.name} == {labels[-1]!r})."
        )
    return _from_classes(variable, kept, labels)


def _from_classes(
    variable: Variable, kept: Variable, classes: tuple[Any, ...]
) -> Response:
    levels = Levels(classes)
    if others := levels.unseen(kept):
        raise DataError(
            f"The response {variable.name} holds {show(others)}, but the model was "
            f"fitted to the labels {show(classes)}. Recode or remove these rows."
        )
    y = (levels.encode(variable, strict=False) == 1).astype(float)
    return Response(variable.name, y, None, label_text(classes[1]), classes)


def drop_zero_weights(
    rows: Rows,
    variable: Variable,
    given: Mapping[str, Variable],
    family: Family,
    classes: tuple[Any, ...] | None = None,
) -> None:
    """Drop the rows without weight, trials or exposure."""
    for name in ("weights", "freq_weights", "exposure"):
        if name in given:
            title, values = given[name].name, given[name].values
            bad = (values < 0) | np.isinf(values)
            rule = "must be finite and not negative"
            if name == "exposure":
                rule += " (a logarithm belongs in offset=)"
            rows.check(title, values, bad, rule)
            if name != "exposure":
                rows.drop(values == 0, "zero weight")
    if variable.values.ndim == 1 and "exposure" not in given:
        return
    response = read_response(variable, family, rows.kept, classes)
    if response.trials is not None:
        rows.drop(response.trials == 0, "no trials")
    if "exposure" in given:
        check_exposure_link(family)
        unexposed, y = given["exposure"].values == 0, response.y
        rule = "must be 0 where the exposure is zero"
        rows.check(variable.name, y, unexposed & (y != 0), rule)
        rows.drop(unexposed, "zero exposure")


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
        rows.offsets.get("exposure"),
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


def check_varies(
    name: str, y: Floats, offsets: Iterable[Floats], family: Family
) -> None:
    """Refuse a response that leaves nothing to explain."""
    if family.quadratic or y.min() < y.max():
        return
    # One claim in each row still says something if the exposures differ.
    shifted = any(np.ptp(values) > 0 for values in offsets)
    if not shifted or family.on_boundary(y[:1])[0]:
        raise DataError(
            f"The response {name} is constant at {y[0]:g}, so a {family.name} model "
            "has nothing to explain. Check the column, and which rows were selected."
        )
