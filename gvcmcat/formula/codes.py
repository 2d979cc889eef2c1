"""Codes such as −999 that a formula takes for amounts, through any expression."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats, Mask
from gvcmcat.formula import probes
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.parse import Parsed
from gvcmcat.terms.special import (
    MOST_CODES,
    describe_codes,
    is_written_like_a_code,
    suspected_codes,
)
from gvcmcat.terms.variable import Variable, missing_rows

#: What an expression makes of a code: an amount, the same as the nearest true value,
#: or something of its own; or else the code has no say in it.
_AMOUNT, _POOLED, _APART, _IDLE = "amount", "pooled", "apart", "idle"


def warn_of_codes(
    parsed: Parsed,
    expressions: Mapping[str, Expression],
    columns: Mapping[Any, Variable],
) -> None:
    """Warn of codes in the kept rows' `columns`, unless some term sets them apart."""
    roles, readers = parsed.roles(), defaultdict(list)
    for expression in expressions.values():
        for name in expression.columns:
            readers[name].append(expression)
    for name, column in columns.items():
        # A factor's levels stand apart, and bins and splines check their own axis.
        if all(_gives_levels(own, roles) for own in readers[name]):
            continue
        values, counts, codes = _codes_in(column)
        if not codes.any():
            continue
        code = values[codes][counts[codes].argmax()]
        nearest = values[~codes][np.abs(values[~codes] - code).argmin()]
        fates = {
            own.code: _fate(own, roles.get(own.code), columns, name, code, nearest)
            for own in readers[name]
        }
        misread = [text for text, fate in fates.items() if fate in (_AMOUNT, _POOLED)]
        if code >= 0 and not is_written_like_a_code(code):
            # It may be a true value: a response at its cap, or one that is clipped.
            misread = [own for own in misread if own in roles and fates[own] == _AMOUNT]
        if misread and _APART not in fates.values():
            text = misread[0]
            effect = f"{text} treats it like {nearest:g}"
            if fates[text] == _AMOUNT:
                subject = "the model" if expressions[text].source.bare else text
                effect = f"{subject} takes it for an amount"
            message = describe_codes(
                column, values, counts, codes, effect, text in roles
            )
            column.warn_once("codes", message)


def _gives_levels(expression: Expression, roles: Mapping[str, str]) -> bool:
    """Whether a column goes untouched into C(), a factor, bins or a spline."""
    source = expression.source
    as_number = source.bare and roles.get(expression.code, "number") == "number"
    return source.labels_only and not as_number


def _codes_in(column: Variable) -> tuple[Floats, Floats, Mask]:
    """The distinct values, their counts, and which of them look like codes."""
    if column.values.ndim == 1 and column.is_numeric() and column.kind == "number":
        ends = column.values.min(), column.values.max()
        if not pd.isna(ends[0]) and _may_end_in_codes(column, *map(float, ends)):
            values, counts = column.tally()
            return values, counts, suspected_codes(values, counts)
    return np.empty(0), np.empty(0), np.empty(0, bool)


def _may_end_in_codes(column: Variable, least: float, most: float) -> bool:
    """Whether an end is far from the bulk of a sample, which saves a sort."""
    some = probes.take(column.values, probes.spread_rows(len(column.values), 2_000))
    bulk = Variable(column.name, some).tally()[0][MOST_CODES:-MOST_CODES]
    far = not len(bulk) or max(bulk[0] - least, most - bulk[-1]) > np.ptp(bulk)
    return bool(far and np.isfinite(most - least))


def _fate(
    expression: Expression,
    role: str | None,
    columns: Mapping[Any, Variable],
    name: Any,
    code: float,
    nearest: float,
) -> str:
    """What becomes of `code`, judged by the values at it, beside it and at `nearest`.

    An amount moves a little when the code does. ``x < 0`` does not move, and
    ``x.replace(-999, 40)`` jumps. In a factor, bins or a spline it is no amount.
    """
    if not set(expression.columns) <= set(columns):
        return _APART
    rows = np.flatnonzero(columns[name].numbers() == code)[:10]
    part = {own: probes.take(columns[own].values, rows) for own in expression.columns}
    with probes.trial():
        at, beside, usual = (
            expression.values(part | {name: pd.Series(np.full(len(rows), x))})
            for x in (code, code + 1e-6 * (nearest - code), nearest)
        )
        if probes.agree(at, usual).all():
            return _POOLED if len(part) == 1 else _IDLE
        if role in (None, "number") and not missing_rows(at).any():
            at, beside, usual = (np.asarray(x, float) for x in (at, beside, usual))
            if 0 < np.abs(beside - at).max() < 1e-2 * np.abs(usual - at).max():
                return _AMOUNT
    return _APART
