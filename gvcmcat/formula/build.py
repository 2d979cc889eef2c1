"""From a formula and a frame to a learnt formula and its rows, under one row mask."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import check_choice, show, warn
from gvcmcat._patsy import parse_sides
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.sample import Sample
from gvcmcat.exceptions import DataError, DataWarning, StorageError, StorageWarning
from gvcmcat.families import Family
from gvcmcat.formula.codes import warn_of_codes
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.formula import Formula, read_option
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.learning import learn_terms
from gvcmcat.formula.margins import hidden_total
from gvcmcat.formula.parse import Parsed, parse, quote_backticks
from gvcmcat.formula.response import (
    Response,
    check_varies,
    column_title,
    draw_sample,
    drop_zero_weights,
    read_column,
    read_response,
)
from gvcmcat.formula.rows import Rows
from gvcmcat.formula.source import FOR_CELLS
from gvcmcat.terms.variable import Variable, missing_rows

#: Transforms learn from at most this many repeated rows; beyond it, counts are scaled.
_MOST_REPEATS = 5_000_000


@dataclass(frozen=True, eq=False)
class Extras:
    """The options that give a value per row: each a column name, values or None.

    `groups` are codes of the rows' groups, which only take part in the row mask.
    """

    weights: Any = None
    freq_weights: Any = None
    offset: Any = None
    exposure: Any = None
    groups: Any = None

    def read(self, frame: Frame) -> dict[str, Variable]:
        """Those that are given, as numbers, each named with its column."""
        return {
            name: Variable(column_title(name, source), read_column(name, source, frame))
            for name, source in vars(self).items()
            if source is not None
        }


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
    needed = needed_inputs(parsed)
    bound = {code: Expression.bind(code, frame, namespace) for code in needed}
    inputs, given = Inputs(needed, frame, bound), extras.read(frame)
    outcome = parsed.response

    rows = inputs.select(outcome, given, family, missing)
    counts = given["freq_weights"].values if "freq_weights" in given else None
    inputs.relearn(rows, counts)
    inputs.check(parsed, rows)

    response = read_response(inputs.variables[outcome], family, rows.kept)
    offsets = [inputs.variables[code] for code in parsed.offsets]
    sample = draw_sample(rows, response, given, offsets, family)
    check_varies(response.name, sample.y, rows.offsets.values(), family)

    variables = inputs.kept(parsed.predictors(), rows, sample.freq_weights)
    columns = inputs.columns(variables, rows, sample.freq_weights)
    formula = learn_formula(
        text, parsed, inputs.expressions, variables, response, extras, columns
    )
    dataset = encode_rows(formula, family, sample, variables)
    if bound[outcome].column is None:
        own = (columns[name] for name in bound[outcome].columns if name in columns)
        if message := hidden_total(formula, dataset, own):
            warn(message, DataWarning)
    return formula, dataset, rows


def needed_inputs(parsed: Parsed) -> dict[str, bool]:
    """The code of every input, and whether a missing value in it drops the row."""
    whole = dict.fromkeys([parsed.response, *parsed.offsets], True)
    return whole | parsed.predictors() | whole


def learn_formula(
    text: str,
    parsed: Parsed,
    expressions: Mapping[str, Expression],
    variables: Mapping[str, Variable],
    response: Response,
    extras: Extras,
    columns: Mapping[Any, Variable] | None = None,
) -> Formula:
    """Learn the terms from `variables`: the kept rows, or tables of their values.

    `columns` are the kept rows of the frame's other columns that the formula reads.
    """
    bare = {expressions[code].column: x for code, x in variables.items()}
    bare.pop(None, None)
    warn_of_codes(parsed, expressions, {**(columns or {}), **bare})
    for node in parsed.nestings:
        used = [variables.get(code) for term in node.terms for code in term]
        if all(x is not None and x.is_numeric() for x in used):
            terms_of = " + ".join(
                sorted((":".join(sorted(t)) for t in node.terms), key=len)
            )
            warn(
                f"{node.text} is no ratio: in a formula it means {terms_of}. Write "
                f"I({node.text}) for the ratio, or else these terms.",
                DataWarning,
            )
    terms, codes = zip(*learn_terms(parsed, variables))
    return Formula(
        text,
        response.name,
        response.success,
        terms,
        tuple(tuple(expressions[code] for code in own) for own in codes),
        tuple(expressions[code] for code in parsed.offsets),
        _source(extras.offset),
        _source(extras.exposure),
        _source(extras.weights),
        _source(extras.freq_weights),
        expressions[parsed.response],
        response.classes,
    )


def encode_rows(
    formula: Formula, family: Family, sample: Sample, variables: Mapping[str, Variable]
) -> Dataset:
    """The dataset of the kept rows, given their `sample` and `variables`."""
    columns = tuple(
        term.encode([variables[expression.code] for expression in own], "raise")
        for term, own in zip(formula.terms, formula.inputs)
    )
    return Dataset(family, sample, formula.terms, columns)


def read_sample(
    formula: Formula,
    frame: Frame,
    family: Family,
    extras: Extras,
    usable: Mask | None = None,
) -> tuple[Sample, Rows]:
    """The response, weights and offsets of new rows, read as those of the fit were.

    An option that `extras` lacks is read from the column that the fit named. Rows are
    dropped as in a fit, and so are those that are not `usable`, even if none is left.
    """
    outcome, classes = _outcome(formula, frame, extras)
    given = Extras(groups=extras.groups).read(frame)
    for name in ("weights", "freq_weights", "offset", "exposure"):
        source, fitted = getattr(extras, name), getattr(formula, name)
        values = read_option(name, source, fitted, frame)
        if values is not None:
            title = column_title(name, fitted if source is None else source)
            given[name] = Variable(title, values)
    kept = formula.offsets if formula.keeps_offsets(extras.offset) else ()
    offsets = [expression.evaluate(frame) for expression in kept]

    rows = Rows(frame.index, np.ones(len(frame), dtype=bool), partial=True)
    for expression, variable in zip((formula.outcome, *kept), (outcome, *offsets)):
        if expression is not None and expression.column is None:
            _report_undefined(expression, frame, missing_rows(variable.values))
    for variable in (outcome, *offsets, *given.values()):
        rows.drop(missing_rows(variable.values), "missing values")
    if usable is not None:
        rows.drop(~usable, "missing values")
    drop_zero_weights(rows, outcome, given, family, classes)
    response = read_response(outcome, family, rows.kept, classes)
    return draw_sample(rows, response, given, offsets, family), rows


def _outcome(
    formula: Formula, frame: Frame, extras: Extras
) -> tuple[Variable, tuple[Any, ...]]:
    """The response in a new frame, and the fit's classes."""
    if formula.outcome is not None:
        return formula.outcome.evaluate(frame), formula.classes
    left = parse_sides(quote_backticks(" ".join(formula.text.splitlines())))[0]
    ((code,),) = left.terms
    learnt, variable = Expression.bind(code, frame, {}).learn(frame)
    labelled = formula.success not in (None, "1", "True")
    if labelled or any(learnt.states) or learnt.across_rows:
        raise StorageError(
            f"This model file does not say how its response {formula.response} was "
            "coded, so it cannot be compared with new rows. Fit and save it again."
        )
    if extras.weights is None and extras.freq_weights is None:
        warn(
            "This model file does not say whether the fit had weights, so none are "
            "used. Pass weights=, which may be 1, or fit and save the model again.",
            StorageWarning,
        )
    return variable, ()


class Inputs:
    """A formula's expressions and their values in all rows, by their code.

    If the frame is `partial`, a part of the data, the expressions are learnt already.
    """

    def __init__(
        self,
        needed: Mapping[str, bool],
        frame: Frame,
        expressions: Mapping[str, Expression],
        partial: bool = False,
    ) -> None:
        self._frame, self._drops, self._partial = frame, needed, partial
        self.expressions = dict(expressions)
        self.variables: dict[str, Variable] = {}
        for code, expression in expressions.items():
            if partial:
                self.variables[code] = expression.evaluate(frame)
            else:
                expression.check_size(frame)
                self._learn(expression, None)

    def select(
        self, response: str, given: Mapping[str, Variable], family: Family, missing: str
    ) -> Rows:
        """The rows that have all their inputs, and some weight."""
        frame = self._frame
        kept = np.ones(len(frame), dtype=bool)
        rows = Rows(frame.index, kept, borrowed=frame.borrowed, partial=self._partial)
        gaps = self.missing() | {v.name: np.isnan(v.values) for v in given.values()}
        rows.drop_missing(gaps, missing)
        drop_zero_weights(rows, self.variables[response], given, family)
        return rows

    def missing(self) -> dict[str, Mask]:
        """Where each input is missing that a row cannot do without."""
        needed = (code for code, drops in self._drops.items() if drops)
        gaps = {code: missing_rows(self.variables[code].values) for code in needed}
        for code, missing in gaps.items():
            if missing.any() and self.expressions[code].column is None:
                _report_undefined(self.expressions[code], self._frame, missing)
        return gaps

    def relearn(self, rows: Rows, counts: Floats | None) -> None:
        """Let the stateful expressions learn from the kept rows alone."""
        stateful = [own for own in self.expressions.values() if any(own.states)]
        if not stateful or (not rows.dropped and counts is None):
            return
        for expression in stateful:
            self._learn(expression, _repeats(rows.kept, counts))
            code = expression.code
            lost = rows.kept & missing_rows(self.variables[code].values)
            if self._drops[code] and lost.any():
                raise DataError(
                    f"{code} is undefined in the rows labelled "
                    f"{show(rows.index[lost])} once others are dropped. Make it a "
                    "column of the data."
                )

    def check(self, parsed: Parsed, rows: Rows) -> None:
        """Warn of expressions that do something else than they seem to."""
        roles = parsed.roles()
        for code, expression in self.expressions.items():
            variable = self.variables[code]
            self.expressions[code] = expression.checked(
                self._frame, variable, rows.kept
            )
            role, operators = roles.get(code), expression.source.crossed
            # A sum or a ratio has an order, so is a fair input of ord().
            if operators and (
                role == "nominal"
                or (role == "ordinal" and operators == {"*"})
                or (role == "number" and variable.coding is not None)
            ):
                self._report_merged_cells(expression, rows)
            elif operators == {"+"} and role == "number":
                warn(
                    f"In a term, {code} is one sum, with one coefficient. Give each "
                    f"column a term of its own or, if the sum is meant, use I().",
                    DataWarning,
                )

    def kept(
        self, codes: Iterable[str], rows: Rows, counts: Floats | None
    ) -> dict[str, Variable]:
        """The given inputs, in the kept rows."""
        used = {code: self.variables[code] for code in codes}
        return {
            code: replace(variable, values=rows.take(variable.values), counts=counts)
            for code, variable in used.items()
        }

    def columns(
        self, predictors: Iterable[str], rows: Rows, counts: Floats | None
    ) -> dict[Any, Variable]:
        """The kept rows of the columns that are read, other than the `predictors`."""
        bare = {self.expressions[code].column for code in predictors}
        names = (name for own in self.expressions.values() for name in own.columns)
        return {
            name: Variable(str(name), rows.take(column), counts)
            for name in dict.fromkeys(names)
            if name not in bare and isinstance(column := self._frame[name], pd.Series)
        }

    def _learn(self, expression: Expression, repeats: Ints | None) -> None:
        learnt = expression.learn(self._frame, repeats)
        self.expressions[expression.code], self.variables[expression.code] = learnt

    def _report_merged_cells(self, expression: Expression, rows: Rows) -> None:
        names, code = expression.columns, expression.code
        if len(names) < 2:
            return
        cells = pd.DataFrame({name: self._frame[name] for name in names})[rows.kept]
        cells = cells.drop_duplicates()
        levels = self.variables[code].series()[cells.index]
        if (again := levels.duplicated()).any():
            alike = cells[levels == levels[again].iloc[0]]
            first, second = alike[:2].itertuples(index=False, name=None)
            warn(
                f"In a term, {code} is arithmetic, so the cells {first} and {second} "
                f"of {show(names)} are one level. {FOR_CELLS} If the arithmetic is "
                "meant, put it in I().",
                DataWarning,
            )


def _report_undefined(expression: Expression, frame: Frame, missing: Mask) -> None:
    new = missing & ~expression.missing_inputs(frame)
    if expression.source.blanks or not new.any():
        return
    for name in expression.columns:
        column = frame[name]
        if getattr(getattr(column, "dtype", None), "kind", "") == "f":
            Variable(str(name), column[new]).finite_numbers()
    warn(
        f"{expression.code} is undefined in the rows labelled "
        f"{show(frame.index[new])}, though its columns are not missing "
        "there. These rows count as missing.",
        DataWarning,
    )


def _repeats(kept: Mask, counts: Floats | None) -> Ints:
    """How often each row counts when a transform learns."""
    if counts is None:
        return kept.astype(np.intp)
    counts = np.where(kept, counts, 0.0)
    return np.ceil(counts * min(1.0, _MOST_REPEATS / counts.sum())).astype(np.intp)


def _source(given: Any) -> str | bool | None:
    return given if given is None or isinstance(given, str) else True
