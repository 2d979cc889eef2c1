"""The Python expressions inside a formula, evaluated on any frame.

patsy's own evaluation holds on to the caller's whole namespace, learns its state
from rows that are dropped later, and cannot be pickled. An `Expression` keeps only
the names that it uses, and the learnt state of patsy's transforms as plain data.
"""

import builtins
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from inspect import ismodule
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import show
from gvcmcat._patsy import unbox
from gvcmcat._typing import Ints, Mask
from gvcmcat.exceptions import DataError, FormulaError, GVCMError, SizeError
from gvcmcat.formula import arithmetic, failures, probes
from gvcmcat.formula.captured import Captured, restore, snapshot
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.prototypes import conform, prototype
from gvcmcat.formula.source import (
    ARITHMETIC,
    CALLED,
    FOR_RANDOM_EFFECTS,
    KNOWN,
    QUOTED,
    WRAP,
    Source,
    fills_on_purpose,
)
from gvcmcat.formula.stateful import State, StatefulCalls
from gvcmcat.formula.tables import plain
from gvcmcat.terms.variable import Variable, as_numbers, missing_rows


@dataclass(frozen=True, eq=False)
class Expression:
    """One expression of a formula.

    Attributes
    ----------
    columns
        The names that are read from the frame.
    captured
        The other names that the caller supplied.
    states
        What each stateful call has learnt, in the order of the calls.
    across_rows
        Whether a row's value was seen to depend on the other rows.
    prototypes
        For each column of numbers or times, a value of its kind and time zone.
    """

    code: str
    columns: tuple[Any, ...] = ()
    captured: Captured = field(default_factory=Captured)
    states: tuple[State, ...] = ()
    across_rows: bool = False
    prototypes: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def bind(
        cls, code: str, frame: Frame, namespace: Mapping[str, Any], rows: bool = True
    ) -> "Expression":
        """Resolve each name: a value in the frame first, a function never there.

        The caller's arrays with a value per row are lent to `frame`. An option of a
        term (``rows=False``) looks in the caller's `namespace` first.
        """
        columns, captured = [], Captured()
        for alias, name in Source(code).names.items():
            called = alias.startswith(CALLED)
            given = isinstance(name, str) and name in namespace
            value = namespace[name] if given else None
            if given and rows and not called:
                frame.borrow(name, value)
            if not called and name in frame and (rows or not given):
                columns.append(name)
            elif given and (callable(value) or ismodule(value) or not called):
                if value is not KNOWN.get(name, KNOWN):
                    captured[alias] = snapshot(value)
            elif alias.startswith(QUOTED):
                raise frame.unknown(name)
        return cls(code, tuple(dict.fromkeys(columns)), captured)

    @property
    def column(self) -> Any:
        """The name of the column, if the expression is no more than that."""
        return self.columns[0] if self.source.bare and self.columns else None

    def value(self, frame: Frame) -> Any:
        """The plain value of the expression, as for the option of a term."""
        return self._run(frame, StatefulCalls(len(frame)))

    def learn(
        self,
        frame: Frame,
        repeats: Ints | None = None,
        learner: Callable[..., StatefulCalls] = StatefulCalls,
    ) -> tuple["Expression", Variable]:
        """Evaluate, learning from each row as often as `repeats` says.

        `learner` is called as `StatefulCalls` is, for what runs the stateful calls.
        """
        learners: list[StatefulCalls] = []

        def calls(count: int, rows: Ints | None) -> StatefulCalls:
            own = repeats if repeats is None or rows is None else repeats[rows]
            learners.append(learner(count, repeats=own))
            return learners[-1]

        variable = self._variable(frame, calls, warns=True)
        return replace(self, states=tuple(learners[-1].states)), variable

    def check_size(self, frame: Frame) -> None:
        """Refuse too large a basis from a sample, before its parts are built."""
        if len(frame) < 20_000 or not (self.columns and self.source.nests_calls):
            return
        rows, refusals = probes.spread_rows(len(frame), 1_000), []
        sample = {name: probes.take(frame[name], rows) for name in self.columns}
        with probes.trial():
            try:
                self._run(Frame.of(sample), StatefulCalls(len(rows), total=len(frame)))
            except SizeError as error:
                refusals.append(error)
        for refusal in refusals:
            raise refusal

    def checked(
        self, frame: Frame, variable: Variable, rows: Mask | None = None
    ) -> "Expression":
        """The learnt expression, with what it must know to be applied to new rows.

        `variable` holds its values in the `frame` of the fit, which uses these `rows`.
        """
        found = {name: prototype(frame[name]) for name in self.columns}
        self._warn_of_filling(frame, variable, rows)
        self._warn_of_quotes(frame, found)
        return replace(
            self,
            across_rows=self._depends_on_other_rows(frame, variable, rows),
            prototypes={name: p for name, p in found.items() if p is not None},
        )

    def evaluate(self, frame: Frame) -> Variable:
        """The values in new data, with what was learnt from the rows of the fit."""
        # Levels are matched by their text too, and a conversion takes both.
        as_text = self.source.labels_only or self.source.converts
        read = {
            name: conform(frame[name], fitted, as_text)
            for name, fitted in self.prototypes.items()
        }
        frame = frame.replaced({name: column for name, (column, _) in read.items()})
        variable = self._variable(frame, self._recalling)
        for name, (_, doubt) in read.items():
            if doubt:
                frame.warn_once(f"{name} {doubt}")
        self._warn_of_filling(frame, variable)
        if self.across_rows or self._depends_on_other_rows(frame, variable):
            frame.warn_once(
                f"{self.code} depends on all rows of the frame, so on other rows than "
                "the fit's it means something else. Make it a column of the data."
            )
        return variable

    def values(self, columns: probes.Columns) -> Any:
        """The values for just these `columns`, without any checks."""
        return self._variable(Frame.of(columns), self._recalling).values

    def missing_inputs(self, frame: Frame) -> Mask:
        """The rows in which some column that the expression reads is missing."""
        return _missing(frame, self.columns)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "source"}

    @cached_property
    def source(self) -> Source:
        return Source(self.code)

    def _recalling(self, count: int, rows: Ints | None = None) -> StatefulCalls:
        return StatefulCalls(count, self.states)

    def _depends_on_other_rows(
        self, frame: Frame, variable: Variable, rows: Mask | None = None
    ) -> bool:
        if self.source.labels_only or not self.columns:
            return False
        columns, values = {name: frame[name] for name in self.columns}, variable.values
        if rows is not None and not rows.all():
            kept = np.flatnonzero(rows)
            columns = {name: probes.take(own, kept) for name, own in columns.items()}
            values = probes.take(values, kept)
        return probes.depends_on_other_rows(self.values, columns, values)

    def _unfilled(self, frame: Frame) -> list[Any]:
        """The single columns whose missing values the code does not speak of."""
        if self.source.labels_only or any(
            map(fills_on_purpose, self.captured.values())
        ):
            return []
        names = (name for name in self.columns if name not in self.source.filled)
        return [name for name in names if not isinstance(frame[name], pd.DataFrame)]

    def _warn_of_quotes(self, frame: Frame, prototypes: Mapping[Any, Any]) -> None:
        """Warn of a column of numbers that is tested to equal text, or the reverse."""
        for name, constant in self.source.equated:
            kinds = type(prototypes.get(name)), type(constant)
            mismatch = kinds in ((float, str), (str, int), (str, float))
            if mismatch and not frame[name].isin([constant]).any():
                holds, remedy = "numbers", "Drop the"
                if kinds[0] is str:
                    holds, remedy = "text", "Add"
                frame.warn_once(
                    f"In {self.code}, {name} never equals {constant!r}, as it holds "
                    f"{holds}. {remedy} quotes, or convert the column."
                )

    def _warn_of_filling(
        self, frame: Frame, variable: Variable, rows: Mask | None = None
    ) -> None:
        for name in self._unfilled(frame):
            filled = missing_rows(frame[name])
            if filled.any():
                filled = filled & ~missing_rows(variable.values)
                filled &= True if rows is None else rows
            columns = {own: frame[own] for own in self.columns}
            if filled.any() and probes.fills_in(
                self.values, columns, variable.values, name, filled
            ):
                frame.warn_once(
                    f"{self.code} gives a value in the rows labelled "
                    f"{show(frame.index[filled])}, where {name} is missing, so they "
                    "count as known. Drop these rows, or say what the gaps stand for "
                    f"with {name}.fillna(...)."
                )

    def _variable(
        self,
        frame: Frame,
        calls: Callable[[int, Ints | None], StatefulCalls],
        warns: bool = False,
    ) -> Variable:
        """The values; `calls` gives the stateful calls for all rows or some."""
        try:
            return self._read(frame, calls(len(frame), None), warns)
        except (FormulaError, DataError):
            # A function that cannot take a missing value is given the other rows.
            with suppress(FormulaError, DataError):
                gaps = _missing(frame, self._unfilled(frame))
                if gaps.all() and len(frame) and not warns:
                    return Variable(self.code, pd.Series(np.full(len(frame), np.nan)))
                if gaps.any() and not gaps.all():
                    rows = np.flatnonzero(~gaps)
                    rest = {
                        name: probes.take(frame[name], rows) for name in self.columns
                    }
                    found = self._read(Frame.of(rest), calls(len(rows), rows), warns)
                    spread = probes.take(found.values, ((~gaps).cumsum() - 1).clip(0))
                    return replace(found, values=_blanked(spread, gaps))
            raise

    def _read(self, frame: Frame, calls: StatefulCalls, warns: bool) -> Variable:
        value, coding = unbox(self._run(frame, calls, warns))
        if self.code == "1":
            value = np.broadcast_to(1.0, len(frame))
        if (
            np.ndim(value) not in (1, 2)
            or len(value) != len(frame)
            or np.shape(value)[1:] == (0,)
        ):
            raise failures.not_rows(self.source, self.columns, frame, value)
        values = _as_rows(self.code, value)
        hidden = [name for name in self.columns if name in self.source.hidden]
        if hidden and (missing := _missing(frame, hidden)).any():
            values = _blanked(values, missing)
        name = self.column if isinstance(self.column, str) else self.code
        return Variable(name, values, coding=coding)

    def _run(self, frame: Frame, calls: StatefulCalls, warns: bool = False) -> Any:
        source, count = self.source, len(frame)

        def wrap(function: Any, word: str) -> Any:
            stateful = calls.wrap(function, word)
            if stateful is not function or not word:
                return stateful
            return partial(arithmetic.without_overflow, count, function)

        def operate(name: str, *operands: Any) -> Any:
            result = arithmetic.operate(count, name, *operands)
            if warns and arithmetic.acts_on_bits(name, *operands):
                frame.warn_once(_of_bits(source))
            return result

        scope: dict[str, Any] = {WRAP: wrap, ARITHMETIC: operate}
        for alias, name in source.names.items():
            if alias in self.captured:
                scope[alias] = restore(self.captured[alias], self.code)
            elif name in self.columns and not alias.startswith(CALLED):
                column = frame[name]
                scope[alias] = (
                    column if source.labels_only else arithmetic.widened(column)
                )
            elif alias == CALLED + "Q":
                scope[alias] = frame.__getitem__
            elif name in KNOWN or hasattr(builtins, name):
                scope[alias] = KNOWN.get(name) or getattr(builtins, name)
        try:
            with np.errstate(all="ignore"):
                return eval(source.compiled, scope)
        except GVCMError:
            raise
        except Exception as error:
            raise failures.explain(
                error, source, self.columns, self.captured, frame
            ) from error


def _of_bits(source: Source) -> str:
    if source.has_bar:
        return f"{source.code} is Python's bitwise or of integers. {FOR_RANDOM_EFFECTS}"
    return (
        f"In {source.code}, one of |, &, ^ and ~ acts on the bits of integers. Put "
        "each condition in brackets, as in (a == 1) | (a == 2), and write a power "
        "with **. If the bits are meant, use np.bitwise_or and its like."
    )


def _missing(frame: Frame, names: Iterable[Any]) -> Mask:
    missing = np.zeros(len(frame), dtype=bool)
    for name in names:
        missing |= missing_rows(frame[name])
    return missing


def _as_rows(code: str, value: Any) -> Any:
    """A Series numbered from zero, or a matrix of floats with several columns."""
    if np.ndim(value) == 2:
        matrix = as_numbers(value)
        return pd.Series(matrix[:, 0]) if matrix.shape[1] == 1 else matrix
    values = plain(value.array if isinstance(value, pd.Series) else value)
    return pd.Series(values, name=code, copy=False)


def _blanked(values: Any, rows: Mask) -> Any:
    """The values with the given rows missing, and the others of the same type."""
    if not isinstance(values, pd.Series):
        return np.where(rows[:, None], np.nan, values)
    nullable = {"b": "boolean", "i": "Int64"}.get(values.dtype.kind, values.dtype)
    return values.astype(nullable).mask(rows)
