"""What an expression learns from the rows of a fit, and applies to any others.

That is the state of patsy's transforms, such as the knots of ``bs(x, 4)``, the
value of summaries, such as the mean in ``I(x - x.mean())``, and the edges that
``pd.qcut`` and ``pd.cut`` choose.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat import _patsy
from gvcmcat._limits import DENSE_COEFFICIENTS, DENSE_ENTRIES, check_size
from gvcmcat._typing import Ints, Mask
from gvcmcat.exceptions import FormulaError
from gvcmcat.terms.variable import as_numbers, missing_rows

State = dict[str, Any]

_SUMMARIES = {
    prefix + word
    for word in ("mean", "median", "std", "var", "min", "max", "quantile", "percentile")
    for prefix in ("", "nan")
} | {"sum", "nansum", "ptp", "norm"}


class StatefulCalls:
    """Runs the calls of one evaluation, learning their states or recalling them.

    Parameters
    ----------
    count
        The number of rows in the frame.
    states
        The states to recall, in the order of the calls; None to learn them.
    repeats
        How often each row counts in learning; None for once each.
    total
        The rows that a basis must have room for, if the frame is a sample of them.
    """

    def __init__(
        self,
        count: int,
        states: Sequence[State] | None = None,
        repeats: Ints | None = None,
        total: int = 0,
    ) -> None:
        self._total = max(total, count)
        self._count, self._repeats = count, repeats
        self._known = None if states is None else iter(states)
        self.states: list[State] = []

    def wrap(self, function: Any, word: str) -> Any:
        """`function`, called by the name `word`, with its state if it needs one."""
        kind = _patsy.transform_class(function)
        if kind is not None and kind.__module__.startswith("gvcmcat.terms."):
            raise FormulaError(f"{function.__name__}() must be a whole term.")
        if kind is not None:
            return partial(self._transform, kind)
        if word in _SUMMARIES:
            return partial(self._summarise, function, word)
        if word and (function is pd.cut or function is pd.qcut):
            return partial(self._cut, function)
        return function

    def _state(self, learn: Callable[[], State]) -> State:
        if self._known is not None:
            return next(self._known)
        self.states.append(learn())
        return self.states[-1]

    def _summarise(self, function: Any, word: str, *args: Any, **options: Any) -> Any:
        def learn() -> State:
            owner = getattr(function, "__self__", None)
            method = self._is_column(owner)
            column = owner if method or not args else args[0]
            if not self._is_column(column):
                return {}
            column = self._learnt_from(column, ~missing_rows(column))
            if method:
                value = getattr(column, word)(*args, **options)
            else:
                value = function(column, *args[1:], **options)
            return {"value": np.asarray(value) if np.ndim(value) else value}

        state = self._state(learn)
        return state["value"] if state else function(*args, **options)

    def _cut(self, function: Any, *args: Any, **options: Any) -> Any:
        given = dict(inspect.signature(function).bind(*args, **options).arguments)
        x, bins = given.pop("x"), given.pop("q" if function is pd.qcut else "bins")
        if not self._is_column(x) or (function is pd.cut and np.ndim(bins)):
            return function(*args, **options)

        def learn() -> State:
            column = self._learnt_from(x, ~missing_rows(x))
            return {"edges": list(function(column, bins, **given, retbins=True)[1])}

        edges = self._state(learn)["edges"]
        return pd.cut(x, edges, **{"include_lowest": function is pd.qcut} | given)

    def _transform(self, kind: type, *args: Any, **options: Any) -> Any:
        by_row = [i for i, a in enumerate(args) if self._by_row(a) or i == 0]
        inputs, infinite = list(args), np.zeros(self._count, dtype=bool)
        rows = ~infinite if self._repeats is None else self._repeats > 0
        for i in by_row:
            if kind.__module__.startswith("patsy."):
                inputs[i] = as_numbers(args[i])
                found = np.isinf(inputs[i])
                infinite |= found if found.ndim == 1 else found.any(axis=1)
            rows &= ~(missing_rows(inputs[i]) | infinite)

        def cut(take: Callable[[Any], Any]) -> list[Any]:
            return [take(a) if i in by_row else a for i, a in enumerate(inputs)]

        def learn() -> State:
            learner = kind()
            self._check_width(_patsy.basis_width(learner, args, options))
            learner.memorize_chunk(
                *cut(lambda a: self._learnt_from(a, rows)), **options
            )
            learner.memorize_finish()
            return _patsy.state_of(learner)

        transform = _patsy.with_state(kind, self._state(learn))
        if not rows.any():
            return np.where(infinite, np.inf, np.nan)
        result = transform.transform(*cut(lambda a: a[rows]), **options)
        if rows.all():
            return result
        whole = np.full((self._count, *np.shape(result)[1:]), np.nan)
        # An infinite input must stay visible, to be refused.
        whole[rows], whole[infinite] = result, np.inf
        return whole

    def _check_width(self, width: int) -> None:
        """A spline's basis is dense."""
        subject, advice = "A spline basis", "Use spline() or ord(x, bins=)."
        check_size(subject, width, DENSE_COEFFICIENTS, "columns", advice)
        check_size(subject, width * self._total, DENSE_ENTRIES, "entries", advice)

    def _learnt_from(self, values: Any, rows: Mask) -> Any:
        """The given rows of `values`, each as often as it counts."""
        repeats = rows if self._repeats is None else self._repeats * rows
        return values.take(np.repeat(np.arange(self._count), repeats), axis=0)

    def _by_row(self, value: Any) -> bool:
        array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        return array and value.shape[:1] == (self._count,)

    def _is_column(self, value: Any) -> bool:
        return self._by_row(value) and value.ndim == 1
