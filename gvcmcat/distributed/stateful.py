"""Learn the states of an expression, such as a mean or knots, across partitions.

The expression runs on every partition up to its first call whose state is unknown.
Sums and order statistics of that call's input give the state, and the expression runs
again, until it gets through.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy

from gvcmcat import _patsy
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.rows import RowBlocks, needs_all_rows
from gvcmcat.distributed.quantiles import Distribution
from gvcmcat.distributed.tables import Table
from gvcmcat.exceptions import FormulaError, GVCMError, SizeError
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.stateful import State, StatefulCalls
from gvcmcat.terms.variable import Variable

#: A partition, and how often each row counts; None for a partition without rows.
Weighted = tuple[Frame, Ints | None] | None


def learn_states(
    expression: Expression, blocks: RowBlocks[Weighted], first: int
) -> Expression:
    """The expression with its states. Partition number `first` has rows."""
    states: tuple[State, ...] = ()
    while True:
        run = partial(_run, replace(expression, states=states))
        states, call = blocks.take([first]).map(run).reduce(lambda found: found[:2])
        if call is None:
            return replace(expression, states=states)
        inputs = blocks.map(partial(_next_input, replace(expression, states=states)))
        try:
            state = _Learner(expression.code, call, inputs).state()
        except GVCMError:
            raise
        except (TypeError, ValueError) as error:
            raise FormulaError(
                f"{expression.code} could not be evaluated: {str(error).rstrip('.')}."
            ) from error
        states = (*states, state)


@dataclass(frozen=True, eq=False)
class _Call:
    """A stateful call without its input; `function` is None for a method of that."""

    function: Any
    word: str
    args: tuple[Any, ...]
    options: dict[str, Any]


class _Unknown(GVCMError):
    """Stops an expression at a call whose state is not known yet."""


class _Stopping(StatefulCalls):
    """Recalls the `known` states, and stops with the input of the next call."""

    def __init__(self, known: tuple[State, ...], count: int, repeats: Ints | None):
        super().__init__(count, repeats=repeats)
        self._recalled = list(known)

    def wrap(self, function: Any, word: str) -> Any:
        wrapped = super().wrap(function, word)
        if wrapped is function:
            return function

        def noted(*args: Any, **options: Any) -> Any:
            if self._is_column(getattr(function, "__self__", None)):
                self._call = _Call(None, word, args, options)
            else:
                rest = {name: v for name, v in options.items() if name != "x"}
                self._call = _Call(function, word, args[1:], rest)
            return wrapped(*args, **options)

        return noted

    def _state(self, learn: Callable[[], State]) -> State:
        known = self._recalled[len(self.states) :]
        return super()._state((lambda: known[0]) if known else learn)

    def _learnt_from(self, values: Any, rows: Mask) -> NoReturn:
        call = self._call
        if np.ndim(values) != 1 or any(map(self._by_row, call.args)):
            raise needs_all_rows(f"{call.word}() of several columns")
        repeats = rows if self._repeats is None else self._repeats * rows
        used = repeats > 0
        column = Variable(call.word, pd.Series(values)[used], 1.0 * repeats[used])
        raise _Unknown(tuple(self.states), call, column if used.any() else None)


def _run(
    expression: Expression, block: Weighted
) -> tuple[tuple[State, ...], _Call | None, Variable | None]:
    """The states so far, and the next call with its input, if there is one."""
    if block is None:
        return (), None, None
    try:
        learner = partial(_Stopping, expression.states)
        return expression.learn(*block, learner)[0].states, None, None
    except _Unknown as stop:
        return stop.args


def _next_input(expression: Expression, block: Weighted) -> Variable | None:
    """The input of the call that follows the known states."""
    states, call, column = _run(expression, block)
    if block is not None and (call is None or len(states) > len(expression.states)):
        # Here the call has no value for each row, as in x.dropna().mean().
        raise across_rows(expression.code)
    return column


def across_rows(code: str) -> GVCMError:
    subject = f"{code}, in which a row's value depends on the other rows,"
    return needs_all_rows(subject, "Make it a column of the data.")


class _Learner:
    """Finds the state of one call, from blocks of its input."""

    def __init__(self, code: str, call: _Call, inputs: RowBlocks[Any]) -> None:
        self._code, self._call, self._inputs = code, call, inputs.persist()

    def state(self) -> State:
        function = self._call.function
        if function is pd.cut:
            return self._from(self._ends)
        if function is pd.qcut:
            return self._qcut()
        kind = _patsy.transform_class(function)
        if kind is None:
            return {"value": self._summary()}
        for known, learn in (
            (patsy.center, lambda _: self._from([self._numbers.mean])),
            (patsy.standardize, self._moments),
            (patsy.bs, self._b_spline),
            (patsy.cr, self._cubic_spline),
            (patsy.cc, self._cubic_spline),
        ):
            if kind is _patsy.transform_class(known):
                return learn(kind)
        raise self._refusal()

    def _summary(self) -> Any:
        call = self._call
        word, options = call.word.removeprefix("nan"), dict(call.options)
        for harmless in ("axis", "skipna"):
            options.pop(harmless, None)
        if word in ("quantile", "percentile") and len(call.args) == 1:
            options["q"] = call.args[0]
        elif call.args:
            raise self._refusal()
        if set(options) - {"q", "ddof"}:
            raise self._refusal()
        if word in ("min", "max", "ptp"):
            low, high = self._ends
            return {"min": low, "max": high}[word] if word != "ptp" else high - low
        x = self._numbers
        if word in ("std", "var"):
            ddof = options.get("ddof", int(call.function is None))
            variance = x.squares(x.mean) / (x.size - ddof)
            return variance if word == "var" else variance**0.5
        if word in ("median", "quantile", "percentile"):
            shares = np.divide(options.get("q", 0.5), 100 if "cent" in word else 1)
            return x.quantiles(shares)[()]
        if word == "norm":
            return x.squares(0.0) ** 0.5
        if word in ("mean", "sum"):
            return getattr(x, word)
        raise self._refusal()

    def _qcut(self) -> State:
        given = self._arguments(pd.qcut)
        q = given.pop("q")
        edges = self._numbers.quantiles(q if np.ndim(q) else np.linspace(0, 1, q + 1))
        found = pd.cut(edges, edges, **given, include_lowest=True, retbins=True)
        return {"edges": list(found[1])}

    def _moments(self, kind: type) -> State:
        x = self._numbers
        return {
            "current_n": x.size,
            "current_mean": np.array([x.mean]),
            "current_M2": np.array([x.squares(x.mean)]),
        }

    def _b_spline(self, kind: type) -> State:
        """The knots are even quantiles, and these are their own even quantiles."""
        given = self._arguments(kind().memorize_chunk)
        inner = (given.get("df") or 0) - given.get("degree", 3)
        inner -= bool(given.get("include_intercept"))
        return self._from(self._numbers.quantiles(np.linspace(0, 1, max(inner, 0) + 2)))

    def _cubic_spline(self, kind: type) -> State:
        """The knots are quantiles of the distinct values, so these must be few."""
        given = self._arguments(kind().memorize_chunk)
        if given.get("knots") is not None:
            state = self._from(self._ends)
        else:
            try:
                state = self._from(self._table(None).variable.values)
            except SizeError:
                raise self._refusal(
                    "List its knots=, or use bs() or spline()."
                ) from None
        if isinstance(given.get("constraints"), str):
            free = state | {"_constraints": None}

            def sums(block: tuple[Floats, Floats]) -> Any:
                basis = _patsy.with_state(kind, free).transform
                return block[1] @ basis(block[0]) if len(block[0]) else 0.0

            x = self._numbers
            state["_constraints"] = x.blocks.reduce(sums)[None] / x.size
        return state

    def _from(self, values: Any) -> State:
        """The state that the call learns from a few `values`."""
        call, calls = self._call, StatefulCalls(len(values))
        calls.wrap(call.function, call.word)(
            pd.Series(values), *call.args, **call.options
        )
        return calls.states[0]

    def _arguments(self, function: Any) -> dict[str, Any]:
        call = self._call
        bound = inspect.signature(function).bind(None, *call.args, **call.options)
        return dict(list(bound.arguments.items())[1:])

    def _table(self, landmarks: Floats | None) -> Table:
        found = self._inputs.reduce(lambda x: x and Table.of(x, landmarks))
        if found is None:
            raise ValueError("its input is missing in every row")
        return found

    @cached_property
    def _ends(self) -> pd.Series:
        values = self._table(np.empty(0)).variable.values
        return pd.Series([values.min(), values.max()])

    @cached_property
    def _numbers(self) -> Distribution:
        if Variable("", self._ends).kind not in ("number", "bool"):
            raise self._refusal()
        return Distribution.of(self._inputs)

    def _refusal(self, advice: str = "Make it a column of the data.") -> GVCMError:
        return needs_all_rows(f"In {self._code}, this {self._call.word}()", advice)
