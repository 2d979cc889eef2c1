"""The objects that a formula took from its caller.

Constants and lookup tables are stored, and a library's functions are named. The
caller's own code, and anything that may hold rows, is left out and marked `Absent`.
"""

import importlib
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from gvcmcat.exceptions import OptionError, StorageError
from gvcmcat.formula.captured import Absent, Captured, Module
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.source import CALLED
from gvcmcat.results.storage.arrays import ARRAYS
from gvcmcat.results.storage.codec import Codec, Kind, by_fields
from gvcmcat.results.storage.values import VALUES

#: The packages that every reader of a file has, besides Python's own.
_PACKAGES = {"gvcmcat", "numpy", "pandas", "patsy", "scipy", "statsmodels"}
#: The public modules whose functions are stored by name.
_HOMES = (
    "numpy",
    "math",
    "builtins",
    "datetime",
    "pandas",
    "patsy.builtins",
    "scipy.special",
    "scipy.stats",
)


@dataclass(frozen=True)
class _Function:
    """A library's function, on its way into a file."""

    module: str
    name: str


@dataclass(frozen=True)
class _Scalar:
    """A NumPy scalar that must stay one, as the formula may call its methods."""

    array: Any


def _with_scalars(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _Scalar(np.asarray(value)) if isinstance(value, np.generic) else value
        for name, value in values.items()
    }


def _make_function(module: str, name: str) -> Any:
    if module not in _HOMES:
        raise ValueError(f"{module!r} is not a module that functions come from")
    return getattr(importlib.import_module(module), name, Absent(name))


def _take_expression(expression: Expression) -> dict[str, Any]:
    names = _with_scalars(expression.captured).items()
    return {
        "code": expression.code,
        "columns": expression.columns,
        "values": {k: v for k, v in names if not k.startswith(CALLED)},
        "functions": {
            k.removeprefix(CALLED): v for k, v in names if k.startswith(CALLED)
        },
        "states": tuple(map(_with_scalars, expression.states)),
        "across_rows": expression.across_rows,
        "prototypes": expression.prototypes,
    }


def _make_expression(
    code: str, columns: Any, values: Any, functions: Any, states: Any, **learnt: Any
) -> Expression:
    called = {CALLED + name: function for name, function in functions.items()}
    return Expression(code, columns, Captured(values | called), states, **learnt)


_CONTRASTS = (
    by_fields("treatment contrast", patsy.Treatment, "reference"),
    by_fields("sum contrast", patsy.Sum, "omit"),
    by_fields("polynomial contrast", patsy.Poly, "scores"),
    by_fields("helmert contrast", patsy.Helmert, ""),
    by_fields("difference contrast", patsy.Diff, ""),
    by_fields("contrast matrix", patsy.ContrastMatrix, "matrix column_suffixes"),
)
EXPRESSIONS = (
    *_CONTRASTS,
    by_fields("module", Module, "name"),
    by_fields("absent", Absent, "name"),
    Kind("scalar", _Scalar, vars, lambda array: array[()]),
    Kind("function", _Function, vars, _make_function),
    Kind("expression", Expression, _take_expression, _make_expression),
)
_DATA = Codec((*VALUES, *ARRAYS, *_CONTRASTS))


def without_callers_objects(formula: Formula, rows: int) -> Formula:
    """The formula as a file can hold it, given that it was fitted to `rows` rows."""
    formula = _map_captured(formula, lambda name, value: _portable(name, value, rows))
    for expression in _expressions(formula):
        # Only a transform of the caller's own can have learnt more than a few numbers.
        own = any(isinstance(value, Absent) for value in expression.captured.values())
        if own and not all(_is_data(state, rows) for state in expression.states):
            raise StorageError(
                f"A transform in {expression.code} has learnt rows of data, or objects "
                "that a model file cannot hold. Make its result a column of the frame, "
                "or keep the model with pickle."
            )
    return formula


def absent_names(formula: Formula) -> list[str]:
    values = (v for own in _expressions(formula) for v in own.captured.values())
    return list(dict.fromkeys(v.name for v in values if isinstance(v, Absent)))


def supplied(formula: Formula, namespace: Mapping[str, Any]) -> Formula:
    """The formula, with what it lacks taken from `namespace`."""

    def fill(name: str, value: Any) -> Any:
        if not isinstance(value, Absent):
            return value
        given = namespace.get(name, Absent(name))
        return Module(given.__name__) if isinstance(given, ModuleType) else given

    return _map_captured(formula, fill)


def check_namespace(namespace: Any) -> None:
    if namespace is not None and not isinstance(namespace, Mapping):
        raise OptionError(
            "namespace must be a dict from the names in the formula to their objects, "
            f"not {type(namespace).__name__}."
        )


def _expressions(formula: Formula) -> Iterator[Expression]:
    for own in (*formula.inputs, formula.offsets):
        yield from own
    if outcome := formula.outcome:
        yield outcome


def _map_captured(formula: Formula, change: Callable[[str, Any], Any]) -> Formula:
    def changed(expression: Expression) -> Expression:
        pairs = expression.captured.items()
        captured = {key: change(key.removeprefix(CALLED), v) for key, v in pairs}
        return replace(expression, captured=Captured(captured))

    if outcome := formula.outcome:
        formula = replace(formula, outcome=changed(outcome))
    return replace(
        formula,
        inputs=tuple(tuple(map(changed, own)) for own in formula.inputs),
        offsets=tuple(map(changed, formula.offsets)),
    )


def _portable(name: str, value: Any, rows: int) -> Any:
    if isinstance(value, Module):
        package = value.name.partition(".")[0]
        known = package in _PACKAGES or package in sys.stdlib_module_names
        return value if known else Absent(name)
    if callable(value):
        return _library_function(value) or Absent(name)
    return value if _is_data(value, rows) else Absent(name)


def _library_function(value: Any) -> _Function | None:
    for home in filter(sys.modules.__contains__, _HOMES):
        for name, member in vars(sys.modules[home]).items():
            if member is value and not name.startswith("_"):
                return _Function(home, name)
    return None


def _is_data(value: Any, rows: int) -> bool:
    """Whether a file can hold `value`, and nothing in it is as long as a column."""
    try:
        if _may_hold_rows(value, rows):
            return False
        _DATA.encode(value)
    except (StorageError, RecursionError):
        return False
    return True


def _may_hold_rows(value: Any, rows: int) -> bool:
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        if max(value.shape, default=0) >= rows:
            return True
        inner = value.tolist() if value.dtype == object and value.ndim else ()
    elif isinstance(value, list | tuple):
        if len(value) >= rows:
            return True
        inner = value
    else:
        inner = value.values() if isinstance(value, dict) else ()
    return any(_may_hold_rows(item, rows) for item in inner)
