"""From a formula and a frame to a learnt formula and its rows, under one row mask."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat import _limits
from gvcmcat._messages import check_choice, show, warn
from gvcmcat._typing import Floats, Mask
from gvcmcat.design.sample import Sample
from gvcmcat.exceptions import DataError, DataWarning, FormulaError
from gvcmcat.families import Family
from gvcmcat.formula.contrasts import Codes, code_plain_terms, is_factor
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.expression import Expression, missing_rows
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.parse import Call, Parsed, parse
from gvcmcat.formula.response import (
    Response,
    check_exposure_link,
    check_rows,
    read_column,
    read_response,
)
from gvcmcat.terms.base import Term
from gvcmcat.terms.plain import Intercept
from gvcmcat.terms.variable import Variable


@dataclass(frozen=True, eq=False)
class Extras:
    """The options that give a value per row: each a column name, values or None."""

    weights: Any = None
    freq_weights: Any = None
    offset: Any = None
    exposure: Any = None


@dataclass(eq=False)
class Rows:
    """Which rows of the caller's frame are kept, and why the others are not.

    Attributes
    ----------
    borrowed
        The caller's arrays that the formula uses as columns.
    offsets
        Of the kept rows, where given: "formula", "offset" and "exposure" (its log).
    """

    index: pd.Index
    kept: Mask
    dropped: dict[str, int] = field(default_factory=dict)
    borrowed: dict[str, Any] = field(default_factory=dict)
    offsets: dict[str, Floats] = field(default_factory=dict)

    def drop(self, rows: Mask, reason: str) -> None:
        count = int((rows & self.kept).sum())
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.kept = self.kept & ~rows

    def take(self, values: Any) -> Any:
        """The kept rows of an array or a Series."""
        return values[self.kept] if self.dropped and values is not None else values

    def check(self, name: str, values: Floats, bad: Mask, rule: str) -> None:
        check_rows(name, values, bad & self.kept, self.index, rule)


def build(
    text: str,
    data: Any,
    family: Family,
    extras: Extras,
    missing: str,
    namespace: Mapping[str, Any],
) -> tuple[Formula, Dataset, Rows]:
    """Evaluate the formula, settle the rows, and learn each term from those rows."""
    check_choice("missing=", missing, ("drop", "raise"))
    frame = Frame(data)
    if not len(frame):
        raise DataError("The data are empty: there are no rows to fit.")
    parsed = parse(text, frame, namespace)
    droppers = _inputs(parsed)
    expressions = {code: Expression.bind(code, frame, namespace) for code in droppers}
    variables = _evaluate(expressions, frame, None)
    columns = {name: read_column(name, v, frame) for name, v in vars(extras).items()}
    given = {name: values for name, values in columns.items() if values is not None}

    rows = Rows(frame.index, np.ones(len(frame), dtype=bool), borrowed=frame.borrowed)
    gaps = {
        c: missing_rows(variables[c].values) for c, drops in droppers.items() if drops
    }
    _warn_of_new_gaps(gaps, expressions, frame)
    _drop_missing(rows, gaps | {k: np.isnan(v) for k, v in given.items()}, missing)
    response = _settle_rows(rows, variables[parsed.response], given, family)
    if rows.dropped:
        stateful = {code: e for code, e in expressions.items() if e.states}
        variables |= _evaluate(stateful, frame, rows.kept)
        expressions |= stateful
        if parsed.response in stateful:
            response = read_response(variables[parsed.response], family, rows.kept)

    name = variables[parsed.response].name
    sample = _sample(
        rows, name, response, given, [variables[c] for c in parsed.offsets], family
    )
    variables = {
        code: replace(v, values=rows.take(v.values), counts=sample.freq_weights)
        for code, v in variables.items()
        if code != parsed.response or _is_predictor(code, parsed)
    }
    terms, inputs = zip(*_learn_terms(parsed, variables))
    coded = [
        t.encode([variables[c] for c in own], "raise") for t, own in zip(terms, inputs)
    ]
    formula = Formula(
        text,
        name,
        response.success,
        terms,
        tuple(tuple(expressions[code] for code in own) for own in inputs),
        tuple(expressions[code] for code in parsed.offsets),
        _source(extras.offset),
        _source(extras.exposure),
    )
    return formula, Dataset(family, sample, terms, tuple(coded)), rows


def _inputs(parsed: Parsed) -> dict[str, bool]:
    """Each expression's code, and whether a missing value in it drops the row."""
    inputs = dict.fromkeys([parsed.response, *parsed.offsets], True) | {"1": False}
    for term in parsed.terms:
        pairs = term.inputs() if isinstance(term, Call) else ((c, True) for c in term)
        for code, drops in pairs:
            inputs[code] = drops or inputs.get(code, False)
    return inputs


def _is_predictor(code: str, parsed: Parsed) -> bool:
    return code in _inputs(replace(parsed, response="1"))


def _evaluate(
    expressions: dict[str, Expression], frame: Frame, rows: Mask | None
) -> dict[str, Variable]:
    """Evaluate each expression, and put its learnt form in its place."""
    variables = {}
    for code, expression in expressions.items():
        expressions[code], variables[code] = expression.learn(frame, rows)
    return variables


def _warn_of_new_gaps(
    gaps: dict[str, Mask], expressions: dict[str, Expression], frame: Frame
) -> None:
    for code, missing in gaps.items():
        if missing.any() and expressions[code].column is None:
            new = missing & ~expressions[code].missing_inputs(frame)
            if new.any():
                warn(
                    f"{code} is undefined in the rows labelled "
                    f"{show(frame.index[new])}, though its columns are not missing "
                    "there. These rows count as missing.",
                    DataWarning,
                )


def _drop_missing(rows: Rows, gaps: dict[str, Mask], missing: str) -> None:
    found = {name: gap for name, gap in gaps.items() if gap.any()}
    for name, gap in found.items():
        if missing == "raise":
            raise DataError(
                f"{name} is missing in the rows labelled {show(rows.index[gap])}. Fill "
                'them in, or pass missing="drop".'
            )
        rows.drop(gap, "missing values")
    if not rows.kept.any():
        counts = ", ".join(f"{name} in {int(gap.sum())}" for name, gap in found.items())
        raise DataError(
            f"No rows are left: all {len(rows.kept)} have a missing value ({counts})."
        )


def _settle_rows(
    rows: Rows, variable: Variable, given: dict[str, Floats], family: Family
) -> Response:
    """Drop the rows that carry no information, and read the response."""
    for name in ("weights", "freq_weights", "exposure"):
        if name in given:
            values = given[name]
            bad = (values < 0) | np.isinf(values)
            rows.check(name, values, bad, "must be finite and not negative")
            if name != "exposure":
                rows.drop(values == 0, "zero weight")
    _check_some_left(rows)
    response = read_response(variable, family, rows.kept)
    if response.trials is not None:
        rows.drop(response.trials == 0, "no trials")
    if "exposure" in given:
        check_exposure_link(family)
        idle, y = given["exposure"] == 0, response.y
        rows.check(
            variable.name, y, idle & (y != 0), "must be 0 where the exposure is zero"
        )
        rows.drop(idle, "zero exposure")
    _check_some_left(rows)
    return response


def _check_some_left(rows: Rows) -> None:
    if not rows.kept.any():
        reasons = ", ".join(
            f"{count} with {why}" for why, count in rows.dropped.items()
        )
        raise DataError(f"No rows are left after dropping {reasons}.")


def _sample(
    rows: Rows,
    name: str,
    response: Response,
    given: dict[str, Floats],
    offsets: list[Variable],
    family: Family,
) -> Sample:
    y = response.y
    rows.check(f"The response {name}", y, np.isinf(y), "must be finite")
    inside, words = family.support(y)
    rule = f"must be {words} in the {family.name} family"
    rows.check(f"The response {name}", y, ~inside, rule)
    y = rows.take(y)
    shifted = offsets or "offset" in given or "exposure" in given
    if y.min() == y.max() and not family.quadratic:
        varies = shifted or response.trials is not None
        if not varies or family.on_boundary(y[:1])[0]:
            raise DataError(
                f"The response {name} is constant at {y[0]:g}, so a {family.name} "
                "model has nothing to explain."
            )
    parts = [
        ("formula", x.name, Variable(x.name, x.series()).numbers()) for x in offsets
    ]
    parts += [("offset", "offset", given["offset"])] if "offset" in given else []
    for key, label, values in parts:
        rule = "must be finite (exposure= can drop rows of zero exposure)"
        rows.check(label, values, np.isinf(values), rule)
        rows.offsets[key] = rows.offsets.get(key, 0.0) + rows.take(values)
    if "exposure" in given:
        rows.offsets["exposure"] = np.log(rows.take(given["exposure"]))
    total = reduce(np.add, rows.offsets.values()) if rows.offsets else None
    return Sample(
        y,
        rows.take(given.get("weights")),
        rows.take(given.get("freq_weights")),
        rows.take(response.trials),
        total,
    )


def _learn_terms(
    parsed: Parsed, variables: dict[str, Variable]
) -> list[tuple[Term, Codes]]:
    """The terms in the formula's order, exactly one of them holding the constant."""
    learnt = {
        position: call.learn(variables)
        for position, call in enumerate(parsed.terms)
        if isinstance(call, Call)
    }
    for term in learnt.values():
        advice = "Bin it, as in ord(x, bins=100)."
        _limits.check_size(
            term.name, len(term.labels), _limits.LEVELS, "levels", advice
        )
    holder = _constant_holder(parsed, learnt, variables)
    plain = [term for term in parsed.terms if not isinstance(term, Call)]
    coded = code_plain_terms(plain, variables, parsed.intercept or holder is not None)
    terms: list[tuple[Term, Codes]] = []
    if parsed.intercept and holder is None:
        terms.append((Intercept(), ("1",)))
    for position, written in enumerate(parsed.terms):
        if not isinstance(written, Call):
            terms += coded[written]
            continue
        term = learnt[position]
        recoded = (
            term.with_constant() if position == holder else term.without_constant()
        )
        terms.append((recoded or term, tuple(code for code, _ in written.inputs())))
    if not terms:
        raise FormulaError("The formula has no terms, not even an intercept.")
    return terms


def _constant_holder(
    parsed: Parsed, learnt: dict[int, Term], variables: dict[str, Variable]
) -> int | None:
    """The position of the penalised term that stands in for the intercept."""
    for position, term in learnt.items():
        if term.replaces_intercept:
            return position
    if parsed.intercept:
        return None
    for position, written in enumerate(parsed.terms):
        if isinstance(written, Call):
            if learnt[position].with_constant() is not None:
                return position
        elif all(is_factor(variables[code]) for code in written):
            return None
    return None


def _source(given: Any) -> str | bool | None:
    return given if given is None or isinstance(given, str) else True
