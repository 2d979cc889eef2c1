"""The Python expressions inside a formula, evaluated on any frame.

patsy's own evaluation holds on to the caller's whole namespace, learns its state
from rows that are dropped later, and cannot be pickled. An `Expression` keeps only
the names that it uses, and the learnt state of patsy's transforms as plain data.
"""

import builtins
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from inspect import ismodule
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from gvcmcat._messages import suggest, warn
from gvcmcat._patsy import unbox
from gvcmcat._typing import Ints, Mask
from gvcmcat.exceptions import DataError, DataWarning, FormulaError, GVCMError
from gvcmcat.formula.captured import Captured, restore, snapshot
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.source import ARITHMETIC, CALLED, QUOTED, WRAP, Source
from gvcmcat.formula.stateful import State, StatefulCalls
from gvcmcat.terms.registry import TERMS
from gvcmcat.terms.variable import Variable, as_numbers, missing_rows

#: Names that every formula knows, unless the caller defines them otherwise.
_KNOWN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "cbind": lambda *columns: np.column_stack([as_numbers(c) for c in columns]),
}
#: What to write for R's names.
_FROM_R = {
    "TRUE": "True",
    "FALSE": "False",
    "c": "a list in square brackets",
    "factor": "nom() or C()",
    "ordered": "ord()",
    "p": "nom() or ord()",
    "v": "vc(x, by=g)",
    "s": "spline()",
    "sp": "spline()",
    "ns": "cr(x, df=4, constraints='center')",
    "poly": "x + I(x**2)",
    "scale": "standardize()",
    "ifelse": "np.where()",
}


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
                if value is not _KNOWN.get(name, _KNOWN):
                    captured[alias] = snapshot(value)
            elif alias.startswith(QUOTED):
                raise frame.unknown(name)
        return cls(code, tuple(dict.fromkeys(columns)), captured)

    @property
    def column(self) -> Any:
        """The name of the column, if the expression is no more than that."""
        return self.columns[0] if self._source.bare and self.columns else None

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
        calls = learner(len(frame), repeats=repeats)
        variable = self._variable(frame, calls)
        return replace(self, states=tuple(calls.states)), variable

    def evaluate(self, frame: Frame) -> Variable:
        """The values in new data, with what was learnt from the rows of the fit."""
        if self._source.across_rows:
            warn(
                f"{self.code} depends on all rows of the frame, so on other rows than "
                "the fit's it means something else. Make it a column of the data.",
                DataWarning,
            )
        return self._variable(frame, StatefulCalls(len(frame), self.states))

    def missing_inputs(self, frame: Frame) -> Mask:
        """The rows in which some column that the expression reads is missing."""
        return _missing(frame, self.columns)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_source"}

    @cached_property
    def _source(self) -> Source:
        return Source(self.code)

    def _variable(self, frame: Frame, calls: StatefulCalls) -> Variable:
        value, coding = unbox(self._run(frame, calls))
        if self.code == "1":
            value = np.broadcast_to(1.0, len(frame))
        if np.ndim(value) not in (1, 2) or len(value) != len(frame):
            raise self._not_rows(frame, value)
        values = _as_rows(self.code, value)
        hidden = [name for name in self.columns if name in self._source.hidden]
        if hidden and (missing := _missing(frame, hidden)).any():
            values = _blanked(values, missing)
        name = self.column if isinstance(self.column, str) else self.code
        return Variable(name, values, coding=coding)

    def _run(self, frame: Frame, calls: StatefulCalls) -> Any:
        source = self._source
        scope: dict[str, Any] = {WRAP: calls.wrap, ARITHMETIC: _without_overflow}
        for alias, name in source.names.items():
            if alias in self.captured:
                scope[alias] = restore(self.captured[alias], self.code)
            elif name in self.columns and not alias.startswith(CALLED):
                column = frame[name]
                scope[alias] = column if source.labels_only else _for_sums(column)
            elif alias == CALLED + "Q":
                scope[alias] = frame.__getitem__
            elif name in _KNOWN or hasattr(builtins, name):
                scope[alias] = _KNOWN.get(name) or getattr(builtins, name)
        try:
            with np.errstate(all="ignore"):
                return eval(source.compiled, scope)
        except GVCMError:
            raise
        except Exception as error:
            raise self._failure(error, frame) from error

    def _not_rows(self, frame: Frame, value: Any) -> FormulaError:
        if self._source.labels_only and not self.columns and np.ndim(value) == 0:
            names = self._source.names.items()
            return frame.unknown(next(n for a, n in names if not a.startswith(CALLED)))
        found = f"the shape {np.shape(value)}" if np.ndim(value) else "a single value"
        return FormulaError(
            f"{self.code} must give a value for each of the {len(frame)} rows, but "
            f"has {found}."
        )

    def _failure(self, error: Exception, frame: Frame) -> GVCMError:
        """The likeliest cause, in the formula's own words."""
        code, names = self.code, self._source.names
        for name in (*TERMS, "offset"):
            if CALLED + name in names and CALLED + name not in self.captured:
                return FormulaError(f"{name}() must be a whole term, not in {code}.")
        for column in frame.columns:
            dotted = isinstance(column, str) and "." in column and column in code
            if dotted and column not in self.columns:
                return FormulaError(f"In {code}, write {column} in backticks.")
        if isinstance(error, NameError) and error.name in names:
            name = names[error.name]
            called = error.name.startswith(CALLED)
            if name in _FROM_R and (called or name.isupper()):
                return FormulaError(f"For R's {name} in {code}, write {_FROM_R[name]}.")
            if not called:
                return frame.unknown(name, "" if name == code else f" for {code}")
            hint = suggest(name, [*TERMS, "offset", *_KNOWN])
            return FormulaError(f"Unknown term or function {name!r} in {code}. {hint}")
        message = f"{code} could not be evaluated: {str(error).rstrip('.')}."
        if "outermost knots" in message:
            return DataError(
                f"{code} is not defined beyond its outer knots, where some rows lie. "
                "Fit with a wider lower_bound= and upper_bound=, or use cr()."
            )
        if isinstance(error, TypeError | AttributeError):
            return self._wrong_type(message, frame)
        return FormulaError(message)

    def _wrong_type(self, message: str, frame: Frame) -> GVCMError:
        """Blame a column of text, or a misspelt one that Python knows, such as id."""
        for name in self.columns:
            try:
                as_numbers(frame[name])
            except DataError as cause:
                return DataError(f"{message} {cause}")
        for alias, name in self._source.names.items():
            if hasattr(builtins, alias) and name not in (*self.columns, *self.captured):
                return FormulaError(f"{message} {frame.unknown(name)}")
        return FormulaError(message)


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
    values = value.array if isinstance(value, pd.Series) else value
    return pd.Series(values, name=code, copy=False)


def _blanked(values: Any, rows: Mask) -> Any:
    """The values with the given rows missing, and the others of the same type."""
    if not isinstance(values, pd.Series):
        return np.where(rows[:, None], np.nan, values)
    nullable = {"b": "boolean", "i": "Int64"}.get(values.dtype.kind, values.dtype)
    return values.astype(nullable).mask(rows)


def _for_sums(column: Any) -> Any:
    """A numeric column in a wide dtype that all of NumPy takes."""
    if not isinstance(column, pd.Series):
        return column
    kind, variable = column.dtype.kind, Variable(str(column.name), column)
    if kind == "b":
        return column.astype("boolean" if column.hasnans else bool)
    if kind in "iu" and not column.hasnans and not (column >= 2**63 - 1).any():
        return column.astype(np.int64)
    if variable.is_numeric() and variable.kind == "number":
        return pd.Series(variable.numbers(), name=column.name)
    return column


def _without_overflow(name: str, left: Any, right: Any) -> Any:
    """Arithmetic in a wider type where booleans or integers would overflow."""
    apply = getattr(operator, name)
    kinds = {getattr(getattr(x, "dtype", None), "kind", "") for x in (left, right)}
    if name in ("add", "sub"):
        # NumPy's True + True is True.
        return apply(left * 1, right * 1) if kinds == {"b"} else apply(left, right)
    if "i" in kinds and kinds <= {"i", ""} and not isinstance(left, str | list):
        wide = apply(left * 1.0, right)
        if (np.abs(wide) > 2**53).any() or (name == "pow" and np.any(right < 0)):
            return wide
    return apply(left, right)
