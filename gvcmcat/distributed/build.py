"""From a formula and a Dask frame to a learnt formula and rows on the workers.

The steps are those of `gvcmcat.formula.build`. What they learn from whole columns,
they learn here from tables and sums that are added up across the partitions.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gvcmcat import _limits
from gvcmcat._messages import check_choice, held_warnings
from gvcmcat._typing import Floats
from gvcmcat.design.rows import (
    DaskBlocks,
    RemoteArray,
    RowBlocks,
    add,
    dask_frame,
    is_dask,
    needs_all_rows,
    partitions,
    warn_once_each,
)
from gvcmcat.distributed.dataset import RemoteDataset
from gvcmcat.distributed.partitions import Header, Partition, Reader, RemoteRows
from gvcmcat.distributed.quantiles import Distribution
from gvcmcat.distributed.stateful import Weighted, across_rows, learn_states
from gvcmcat.distributed.tables import Table, side_by_side
from gvcmcat.exceptions import DataError, FormulaError
from gvcmcat.families import Family
from gvcmcat.formula import probes
from gvcmcat.formula.build import Extras, learn_formula, needed_inputs
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.parse import Call, Parsed, parse
from gvcmcat.formula.response import Response, check_varies, read_response
from gvcmcat.formula.rows import Rows
from gvcmcat.terms.lasso import Lasso
from gvcmcat.terms.special import read_special, special_codes
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.variable import Variable, missing_rows
from gvcmcat.terms.varying import Varying

#: For each input, `Table.landmarks`.
_Wanted = Mapping[str, Floats | None]
#: The partitions whose first rows one worker puts side by side.
_COMPARED = 12


class _Survey(NamedTuple):
    """What a pass over the partitions finds.

    Attributes
    ----------
    rows, kept, dropped
        The count of all rows, of those kept, and of the others by reason.
    tables, across_rows, prototypes
        For each input, its table and these attributes of its checked `Expression`.
    """

    rows: int
    kept: int
    dropped: dict[str, int]
    tables: dict[str, Table]
    across_rows: dict[str, bool]
    prototypes: dict[str, dict[Any, Any]]

    def merged(self, other: "_Survey") -> "_Survey":
        prototypes = {
            code: other.prototypes.get(code, {}) | self.prototypes.get(code, {})
            for code in self.prototypes | other.prototypes
        }
        return _Survey._make([*add(self[:-1], other[:-1]), prototypes])


def build_remote(
    text: str,
    data: Any,
    family: Family,
    extras: Extras,
    missing: str,
    namespace: Mapping[str, Any],
) -> tuple[Formula, Dataset, Rows]:
    """As `gvcmcat.formula.build.build`, for a Dask DataFrame."""
    check_choice("missing=", missing, ("drop", "raise"))
    header = Header(dask_frame(data))
    parsed = parse(text, header, namespace)
    needed = needed_inputs(parsed)
    expressions = {code: _bind(code, header, namespace) for code in needed}
    data, columns = _as_columns(data, extras)
    reader = Reader(needed, expressions, parsed.response, columns, family, missing)
    with held_warnings() as held:
        try:
            blocks = partitions(reader.narrowed(data))
            reader, survey = _learn(reader, blocks, parsed)
        except FormulaError:
            _refuse_arrays(reader, len(data))
            # With all columns in sight, the error can name the one that was meant.
            blocks = partitions(data)
            reader, survey = _learn(reader, blocks, parsed)
        _refuse_arrays(reader, survey.rows)
        tables = {code: survey.tables[code] for code in parsed.predictors()}
        response = _response(survey.tables[parsed.response], family)
        learnt = {
            code: replace(own, prototypes=survey.prototypes[code])
            for code, own in reader.expressions.items()
        }
        variables = side_by_side(tables)
        formula = learn_formula(text, parsed, learnt, variables, response, extras)
        coded = blocks.map(partial(_encode, reader, formula))
        dataset = RemoteDataset.of(coded, family, formula.terms)
        y, offset = dataset.sample.ranges()
        check_varies(response.name, y, [offset], family)
    warn_once_each(held)
    absent: Any = RemoteArray(survey.rows)
    rows = RemoteRows(
        absent, absent, survey.dropped, source=data, reader=reader, formula=formula
    )
    return formula, dataset, rows


def _bind(code: str, header: Header, namespace: Mapping[str, Any]) -> Expression:
    expression = Expression.bind(code, header, namespace)
    for name, value in expression.captured.items():
        if is_dask(value):
            raise DataError(
                f"In {code}, {name} is a lazy Dask object. Make it a column of the "
                "data or, if it is small, compute it first."
            )
    return expression


def _refuse_arrays(reader: Reader, rows: int) -> None:
    """Refuse the caller's arrays that would serve as columns of a frame in memory."""
    for expression in reader.expressions.values():
        for name, value in expression.captured.items():
            shape = (
                (len(value),) if isinstance(value, list) else getattr(value, "shape", 0)
            )
            if isinstance(shape, tuple) and shape[:1] == (rows,):
                raise needs_all_rows(
                    f"The array {name}", "Make it a column of the data."
                )


def _as_columns(data: Any, extras: Extras) -> tuple[Any, Extras]:
    """The frame with each Dask Series in `extras` as a column, and those columns."""
    names = {}
    for option, given in vars(extras).items():
        if is_dask(given) and isinstance(getattr(given, "_meta", None), pd.Series):
            names[option] = f"the Series in {option}="
            data = data.assign(**{names[option]: given})
        elif isinstance(given, str) and given not in data.columns:
            raise Header(data).unknown(given, f" for {option}=")
        elif given is not None and not isinstance(given, str):
            advice = "Pass the name of a column, or a Dask Series."
            raise needs_all_rows(f"{option}= as {type(given).__name__}", advice)
    return data, replace(extras, **names)


def _learn(
    reader: Reader, blocks: DaskBlocks[pd.DataFrame], parsed: Parsed
) -> tuple[Reader, _Survey]:
    """The reader with its expressions learnt, and the survey of the kept rows."""
    wanted = _wanted(parsed)
    reader = _with_states(reader, blocks.map(_unweighted))
    survey = _survey(reader, blocks, parsed, wanted)
    _compare_partitions(reader, blocks)
    stateful = [code for code, own in reader.expressions.items() if any(own.states)]
    if stateful and (survey.dropped or reader.extras.freq_weights is not None):
        again = _with_states(reader, blocks.map(partial(_weighted, reader)))
        reader = replace(again, masking=reader.expressions)
        survey = _survey(reader, blocks, parsed, wanted)
    landmarks: dict[str, Floats] = {}
    for call in _calls(parsed):
        code = call.rows.get("x", "")
        if call.options.get("bins") is not None and not survey.tables[code].exact:
            column = blocks.map(partial(_kept_input, reader, code))
            found = _bin_edges(call, survey.tables[code], column)
            landmarks[code] = np.append(landmarks.get(code, []), found)
    if landmarks:
        survey.tables.update(_survey(reader, blocks, parsed, landmarks).tables)
    return reader, survey


def _with_states(reader: Reader, blocks: RowBlocks[Weighted]) -> Reader:
    calling = {code: own for code, own in reader.expressions.items() if "(" in code}
    if not calling:
        return reader
    filled = blocks.take([0]).gather(bool)
    if not any(filled) and not any(filled := blocks.gather(bool)):
        return reader
    first = filled.index(True)
    learnt = {code: learn_states(own, blocks, first) for code, own in calling.items()}
    return replace(reader, expressions={**reader.expressions, **learnt})


def _unweighted(table: pd.DataFrame) -> Weighted:
    return (Frame(table), None) if len(table) else None


def _weighted(reader: Reader, table: pd.DataFrame) -> Weighted:
    part = _read_quietly(reader, table)
    if part is None:
        return None
    counts = 1.0 if part.counts is None else np.ceil(part.counts)
    return Frame(table), np.where(part.rows.kept, counts, 0).astype(np.intp)


def _survey(
    reader: Reader, blocks: RowBlocks[Any], parsed: Parsed, wanted: _Wanted
) -> _Survey:
    def of_partition(table: pd.DataFrame) -> _Survey:
        part = reader.read(table)
        if part is None:
            return _Survey(0, 0, {}, {}, {}, {})
        part.inputs.check(parsed, part.rows)
        count, checked = int(part.rows.kept.sum()), part.inputs.expressions
        kept = part.kept(wanted) if count else {}
        return _Survey(
            len(table),
            count,
            part.dropped,
            {code: Table.of(own, wanted[code]) for code, own in kept.items()},
            {code: own.across_rows for code, own in checked.items()},
            {code: own.prototypes for code, own in checked.items()},
        )

    survey = blocks.reduce(of_partition, _Survey.merged)
    for code in filter(survey.across_rows.get, survey.across_rows):
        raise across_rows(code)
    if not survey.rows:
        raise DataError("The data are empty: there are no rows to fit.")
    if not survey.kept:
        reasons = ", ".join(f"{n} with {why}" for why, n in survey.dropped.items())
        raise DataError(f"No rows are left after dropping {reasons}.")
    return survey


def _compare_partitions(reader: Reader, blocks: DaskBlocks[pd.DataFrame]) -> None:
    """Refuse a dependence on other rows that no single partition shows.

    That is so if the frame is partitioned by a column that the expression reads.
    """
    calling = {code: own for code, own in reader.expressions.items() if "(" in code}

    def dependent(*samples: pd.DataFrame) -> list[list[str]]:
        found = []
        for code, expression in calling.items():
            with probes.trial():
                frame = Frame(pd.concat([rows for rows in samples if len(rows)]))
                if expression.checked(frame, expression.evaluate(frame)).across_rows:
                    found.append(code)
        return [found]

    if calling and len(blocks) > 1:
        chosen = np.unique(np.linspace(0, len(blocks) - 1, _COMPARED).astype(int))
        samples: Any = blocks.take(chosen).map(lambda rows: rows.iloc[:50].copy())
        for code in samples.pooled(dependent).take([0]).reduce(list):
            raise across_rows(code)


def _wanted(parsed: Parsed) -> _Wanted:
    """No landmarks yet for the inputs that serve as numbers; None for the others."""
    codes = [parsed.response, *parsed.predictors()]
    wanted: dict[str, Floats | None] = dict.fromkeys(codes, np.empty(0))
    for call in _calls(parsed):
        numeric = call.kind in (Lasso, Spline) or call.options.get("bins") is not None
        for name, given in call.rows.items():
            if not (numeric or (call.kind is Varying and name == "x")):
                items = given if isinstance(given, list) else [given]
                wanted |= {item: None for item in items if isinstance(item, str)}
    return wanted


def _calls(parsed: Parsed) -> Iterator[Call]:
    """The penalised terms, and the terms within them."""
    waiting = list[Any](parsed.terms)
    while waiting:
        item = waiting.pop()
        if isinstance(item, Call):
            waiting += item.rows.values()
            yield item
        elif isinstance(item, list):
            waiting += item


def _bin_edges(call: Call, table: Table, column: RowBlocks[Variable | None]) -> Floats:
    """The numbers at which a table must be exact, for `call` to find its bins."""
    bins, special = call.options["bins"], call.options.get("special")
    special = read_special(call.name, special)

    def ordinary(x: Variable | None) -> Variable | None:
        return x and x.take(~missing_rows(x.values) & (special_codes(x, special) < 0))

    if np.ndim(bins) or not isinstance(bins, int | np.integer) or bins < 1:
        with held_warnings():
            term: Any = call.learn({next(call.inputs())[0]: table.variable})
        edges = table.variable.rounded(term.levels.cuts)
    else:
        x = Distribution.of(column.map(ordinary))
        count = min(bins, 2 * _limits.LEVELS)
        edges = x.order_statistics(np.floor((x.size - 1) * np.arange(1, count) / count))
    codes = Variable(call.name, pd.Series(special)).numbers()
    return np.concatenate([edges, codes])


def _kept_input(reader: Reader, code: str, table: pd.DataFrame) -> Variable | None:
    part = _read_quietly(reader, table)
    return None if part is None else part.kept([code])[code]


def _response(table: Table, family: Family) -> Response:
    rows = np.ones(len(table.variable.values), bool)
    return read_response(table.variable, family, rows)


def _encode(reader: Reader, formula: Formula, table: pd.DataFrame) -> Dataset | None:
    return reader.encode(formula, _read_quietly(reader, table))


def _read_quietly(reader: Reader, table: pd.DataFrame) -> Partition | None:
    """Read without the warnings, which the survey gives."""
    with held_warnings():
        return reader.read(table)
