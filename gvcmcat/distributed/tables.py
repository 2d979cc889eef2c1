"""Tables of a variable's distinct values, from which the client learns the terms.

A table is a `Variable` whose `counts` say how often each value occurs. The terms learn
from it just as they would from rows with frequency weights.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from gvcmcat import _limits, _patsy
from gvcmcat._messages import show
from gvcmcat._typing import Floats
from gvcmcat.exceptions import DataError, SizeError
from gvcmcat.terms.variable import Variable

#: A table of numbers is coarsened if it is longer than this...
_LONGEST = 4_096
#: ...to so many quantiles, and so many of the least and the greatest values.
_QUANTILES, _ENDS = 1_000, 8


@dataclass(frozen=True, eq=False)
class Table:
    """Distinct values with their counts.

    Attributes
    ----------
    landmarks
        None if the values are levels, and must all be kept. Otherwise they are
        numbers, and a long table keeps these exactly, and a sketch of the others.
    exact
        Whether every distinct value is still there.
    """

    variable: Variable
    landmarks: Floats | None
    exact: bool = True

    @classmethod
    def of(cls, variable: Variable, landmarks: Floats | None) -> "Table":
        """From one or more rows."""
        values, counts = variable.values, variable.counts
        counts = np.ones(len(values)) if counts is None else counts
        if not isinstance(values, pd.Series):  # only a matrix's width matters
            first = Variable(variable.name, values[:1], counts.sum(keepdims=True))
            return cls(first, landmarks)
        codes = variable.distinct[0].astype(np.intp) + 1
        totals = np.bincount(codes, counts)
        example, used = np.zeros(len(totals), np.intp), totals > 0
        example[codes] = np.arange(len(codes))
        values = values.take(example[used]).reset_index(drop=True)
        table = Variable(variable.name, values, totals[used], variable.coding)
        if len(values) > _LONGEST and landmarks is not None and table.is_numeric():
            return cls(_coarsened(table, landmarks), landmarks, False)
        if len(values) > _limits.LEVELS + 1:
            raise SizeError(
                f"{variable.name} has more levels than the limit of "
                f"{_limits.LEVELS:,}. Bin it, as in ord({variable.name}, bins=100)."
            )
        return cls(table, landmarks)

    def __add__(self, other: "Table") -> "Table":
        a, b = self.variable, other.variable
        counts = np.concatenate([a.counts, b.counts])
        if isinstance(a.values, pd.Series):
            values = _stacked(a.name, a.values, b.values)
        else:
            values = np.vstack([a.values, b.values])
        merged = Table.of(Variable(a.name, values, counts, a.coding), self.landmarks)
        return replace(merged, exact=merged.exact and self.exact and other.exact)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out what the variable has cached. patsy's contrasts refuse pickling."""
        own = self.variable
        contrast = own.coding[0] if own.coding else None
        refuses = type(contrast).__module__.startswith("patsy.")
        state = (type(contrast), _patsy.state_of(contrast)) if refuses else None
        coding = (None, own.coding[1]) if own.coding and refuses else own.coding
        bare = Variable(own.name, own.values, own.counts, coding)
        return _unpickled, (bare, state, self.landmarks, self.exact)


def _unpickled(variable: Variable, state: Any, *fields: Any) -> Table:
    if state is not None and variable.coding is not None:
        contrast = object.__new__(state[0])
        vars(contrast).update(state[1])
        variable = replace(variable, coding=(contrast, variable.coding[1]))
    return Table(variable, *fields)


def side_by_side(tables: Mapping[str, Table]) -> dict[str, Variable]:
    """The tables as variables of one length, filled up with values that count 0."""
    variables = {code: table.variable for code, table in tables.items()}
    rows = np.arange(max(len(own.values) for own in variables.values()))

    def filled(own: Variable) -> Variable:
        assert own.counts is not None
        values = own.values.take(rows % len(own.counts), axis=0)
        if isinstance(values, pd.Series):
            values = values.reset_index(drop=True)
        counts = np.pad(own.counts, (0, len(rows) - len(own.counts)))
        return Variable(own.name, values, counts, own.coding)

    return {code: filled(own) for code, own in variables.items()}


def _coarsened(table: Variable, landmarks: Floats) -> Variable:
    """Each value rounded up to the next of those that are kept.

    With each landmark the value before it is kept. So the landmark's own count, and
    the count of all values below it, stay exact.
    """
    assert table.counts is not None
    x = table.numbers()
    order = np.argsort(x)
    x, counts = x[order], table.counts[order]
    below = counts.cumsum()
    marks = np.searchsorted(below, np.linspace(0, below[-1], _QUANTILES))
    marks = np.concatenate([marks, np.searchsorted(x, landmarks)])
    ends = np.arange(_ENDS)
    kept = np.concatenate([marks - 1, marks, ends, len(x) - 1 - ends])
    kept = np.unique(kept.clip(0, len(x) - 1))
    totals = np.add.reduceat(counts, np.append(0, kept[:-1] + 1))
    return Variable(table.name, table.values.take(order[kept]), totals)


def _stacked(name: str, a: pd.Series, b: pd.Series) -> pd.Series:
    """One below the other, as in the whole frame."""
    if a.isna().all() != b.isna().all():  # a partition of gaps cannot know its dtype
        known, gaps = (b, a) if a.isna().all() else (a, b)
        return known.reset_index(drop=True).reindex(range(len(known) + len(gaps)))
    if all(isinstance(own.dtype, pd.CategoricalDtype) for own in (a, b)):
        categories = _united(name, a.dtype, b.dtype)
        a, b = (own.cat.set_categories(categories) for own in (a, b))
    return pd.concat([a, b], ignore_index=True)


def _united(name: str, a: pd.CategoricalDtype, b: pd.CategoricalDtype) -> pd.Index:
    """The categories of two partitions, where Dask has let each find its own."""
    short, long = sorted((a.categories, b.categories), key=len)
    if long[long.isin(short)].equals(short):
        return long
    if len({is_numeric_dtype(own) for own in (short, long)}) > 1:
        raise DataError(
            f"The categories of {name} are numbers in some partitions and text in "
            f"others: {show(a.categories)} and {show(b.categories)}. Read the column "
            "as text."
        )
    if a.ordered or b.ordered:
        raise DataError(
            f"The partitions order the categories of {name} differently: "
            f"{show(a.categories)} and {show(b.categories)}. Give all one "
            "pandas.CategoricalDtype with astype()."
        )
    return long.union(short)
