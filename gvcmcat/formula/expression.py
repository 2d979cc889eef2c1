"""The Python expressions inside a formula, evaluated on any frame.

patsy's own evaluation holds on to the caller's whole namespace, learns its state
from rows that are dropped later, and cannot be pickled. An `Expression` keeps only
the names that it uses, and the learnt state of patsy's transforms as plain data.
"""

import ast
import builtins
import copy
import importlib
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from gvcmcat._messages import suggest
from gvcmcat._typing import Mask
from gvcmcat.exceptions import DataError, FormulaError, GVCMError, StorageError
from gvcmcat.formula.frame import Frame
from gvcmcat.terms.registry import TERMS
from gvcmcat.terms.variable import Variable

#: Names that every formula knows, unless the caller defines them otherwise.
_KNOWN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "cbind": lambda *columns: np.column_stack([_numbers(c) for c in columns]),
}
#: An expression that uses one of these deals with missing values itself.
_MINDS_MISSING = {"fillna", "isna", "isnull", "isnan", "notna", "notnull", "nan_to_num"}
#: Marks the names that stand for a function, or for a column named through Q().
_CALLED, _QUOTED = "__call_", "__column_"


@dataclass(frozen=True)
class Module:
    """Stands for an imported module, which cannot be pickled."""

    name: str


@dataclass(frozen=True)
class Absent:
    """Stands for an object of the caller's that could not be stored."""

    name: str


class Captured(dict[str, Any]):
    """The caller's objects by name. Pickling leaves out those that it cannot hold."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Captured, ({k: _picklable(k, value) for k, value in self.items()},)

    def __deepcopy__(self, memo: Any) -> "Captured":
        return Captured(self)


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
        The attributes of each stateful transform, in the order of the calls.
    """

    code: str
    columns: tuple[Any, ...] = ()
    captured: Captured = field(default_factory=Captured)
    states: tuple[dict[str, Any], ...] = ()

    @classmethod
    def bind(
        cls, code: str, frame: Frame, namespace: Mapping[str, Any], rows: bool = True
    ) -> "Expression":
        """Resolve each name: a value in the frame first, a function never there.

        The caller's arrays with a value per row are lent to `frame`. An option of a
        term (``rows=False``) looks in the caller's `namespace` first.
        """
        source, columns, captured = _Source(code), [], Captured()
        for alias, name in source.names.items():
            called = alias.startswith(_CALLED)
            given = isinstance(name, str) and name in namespace
            value = namespace[name] if given else None
            if (
                given
                and rows
                and not called
                and name not in frame
                and _per_row(value, frame)
            ):
                frame.borrowed[name] = frame.align(name, value)
            if not called and name in frame and (rows or not given):
                columns.append(name)
            elif given and (callable(value) or not called):
                if value is not _KNOWN.get(name):
                    captured[alias] = _snapshot(value)
            elif alias.startswith(_QUOTED):
                raise frame.unknown(name)
        return cls(code, tuple(dict.fromkeys(columns)), captured)

    @property
    def column(self) -> Any:
        """The name of the column, if the expression is no more than that."""
        bare = isinstance(self._source.tree.body, ast.Name)
        return self.columns[0] if bare and self.columns else None

    def value(self, frame: Frame) -> Any:
        """The plain value of the expression, as for the option of a term."""
        return self._run(frame, _Transforms(None, None))

    def learn(self, frame: Frame, rows: Mask | None) -> tuple["Expression", Variable]:
        """Evaluate, letting stateful transforms learn from the given rows."""
        transforms = _Transforms(None, rows)
        variable = self._variable(frame, transforms)
        return replace(self, states=tuple(transforms.states)), variable

    def evaluate(self, frame: Frame) -> Variable:
        return self._variable(frame, _Transforms(self.states, None))

    def missing_inputs(self, frame: Frame) -> Mask:
        """The rows in which some column that the expression reads is missing."""
        missing = np.zeros(len(frame), dtype=bool)
        for name in self.columns:
            missing |= missing_rows(frame[name])
        return missing

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_source"}

    @cached_property
    def _source(self) -> "_Source":
        return _Source(self.code)

    def _variable(self, frame: Frame, transforms: "_Transforms") -> Variable:
        value, coding = self._run(frame, transforms), None
        if type(value).__name__ == "_CategoricalBox":
            value, coding = value.data, (value.contrast, value.levels)
        if np.ndim(value) == 0 and self.code == "1":
            value = np.broadcast_to(1.0, len(frame))
        if np.ndim(value) not in (1, 2) or len(value) != len(frame):
            if self.code.isidentifier() and not self.columns:
                raise frame.unknown(self.code)
            raise FormulaError(
                f"{self.code} does not give a value for each of the {len(frame)} rows."
            )
        values = _as_rows(self.code, value)
        if self._source.compares and isinstance(values, pd.Series):
            # A comparison with NaN is False, which would pass for a known value.
            missing = self.missing_inputs(frame)
            values = values.astype(object).mask(missing) if missing.any() else values
        name = self.column if isinstance(self.column, str) else self.code
        return Variable(name, values, coding=coding)

    def _run(self, frame: Frame, transforms: "_Transforms") -> Any:
        source = self._source
        scope: dict[str, Any] = {"__stateful": transforms.wrap}
        for alias, name in source.names.items():
            if alias in self.captured:
                scope[alias] = _restore(self.captured[alias], self.code)
            elif name in self.columns and not alias.startswith(_CALLED):
                scope[alias] = (
                    frame[name] if source.labels_only else _for_sums(frame[name])
                )
            elif name in _KNOWN or hasattr(builtins, name):
                scope[alias] = _KNOWN.get(name) or getattr(builtins, name)
        try:
            with np.errstate(all="ignore"):
                return eval(source.compiled, scope)
        except GVCMError:
            raise
        except NameError as error:
            raise self._undefined(error, frame) from None
        except Exception as error:
            raise self._failure(error, frame) from error

    def _undefined(self, error: NameError, frame: Frame) -> FormulaError:
        alias = error.name or ""
        if not alias.startswith(_CALLED):
            return frame.unknown(
                alias, "" if alias == self.code else f" for {self.code}"
            )
        name = alias.removeprefix(_CALLED)
        if name in TERMS:
            return FormulaError(
                f"{name}() must be a whole term, not part of {self.code}."
            )
        hint = suggest(name, [*TERMS, "offset", *_KNOWN])
        return FormulaError(f"Unknown term or function {name!r} in {self.code}. {hint}")

    def _failure(self, error: Exception, frame: Frame) -> GVCMError:
        """Blame a column of text if there is one, as that is the usual cause."""
        message = f"{self.code} could not be evaluated: {error}"
        for name in (
            self.columns if isinstance(error, TypeError | AttributeError) else ()
        ):
            try:
                _numbers(frame[name])
            except DataError as cause:
                return DataError(f"{message}. {cause}")
        dotted = [c for c in frame.table.columns if "." in str(c) and c in self.code]
        hint = f". Write the column {dotted[0]} in backticks." if dotted else ""
        return FormulaError(message + hint)


class _Source(ast.NodeTransformer):
    """Compiled code in which functions and columns cannot shadow each other."""

    def __init__(self, code: str) -> None:
        #: What each name in the compiled code stands for.
        self.names: dict[str, Any] = {}
        tree = parse_code(code)
        nodes = list(ast.walk(tree))
        words = {getattr(n, "attr", None) or getattr(n, "id", None) for n in nodes}
        compares = "isin" in words or any(isinstance(n, ast.Compare) for n in nodes)
        self.compares = compares and not words & _MINDS_MISSING
        top = tree.body
        if isinstance(top, ast.Call) and ast.unparse(top.func) == "C" and top.args:
            top = top.args[0]
        #: Whether the column is passed on untouched, so must keep its dtype.
        self.labels_only = isinstance(top, ast.Name) or _quoted(top) is not None
        self.tree = ast.fix_missing_locations(self.visit(tree))
        self.compiled = compile(self.tree, "<formula>", "eval")

    def visit_Name(self, node: ast.Name) -> ast.AST:
        self.names[node.id] = node.id
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        quoted = _quoted(node)
        if quoted is not None:
            return self._alias(f"{_QUOTED}{len(self.names)}", quoted)
        if isinstance(node.func, ast.Name):
            function = self._alias(_CALLED + node.func.id, node.func.id)
        else:
            function = self.visit(node.func)
        wrapped = ast.Call(ast.Name("__stateful", ast.Load()), [function], [])
        arguments = [self.visit(argument) for argument in node.args]
        return ast.Call(wrapped, arguments, [self.visit(k) for k in node.keywords])

    def _alias(self, alias: str, name: Any) -> ast.Name:
        self.names[alias] = name
        return ast.Name(alias, ast.Load())


class _Transforms:
    """Runs patsy's stateful transforms on the complete rows alone."""

    def __init__(self, states: tuple[dict[str, Any], ...] | None, rows: Mask | None):
        self._known, self._rows = None if states is None else iter(states), rows
        self.states: list[dict[str, Any]] = []

    def wrap(self, function: Any) -> Any:
        kind = getattr(function, "__patsy_stateful_transform__", None)
        if kind is not None and kind.__module__.startswith("gvcmcat."):
            raise FormulaError(f"{function.__name__}() must be a whole term.")
        return function if kind is None else partial(self._apply, kind)

    def _apply(self, kind: type, *args: Any, **options: Any) -> Any:
        count = len(args[0]) if args else 0
        by_row = [i for i, a in enumerate(args) if np.ndim(a) and len(a) == count]
        rows = np.ones(count, dtype=bool) if self._rows is None else self._rows.copy()
        inputs = list(args)
        for i in by_row:
            if kind.__module__.startswith("patsy."):
                inputs[i] = _numbers(args[i])
                rows &= np.isfinite(inputs[i]).reshape(count, -1).all(axis=1)
            rows &= ~missing_rows(inputs[i])
        complete = [a[rows] if i in by_row else a for i, a in enumerate(inputs)]
        transform = kind()
        if self._known is None:
            transform.memorize_chunk(*complete, **options)
            transform.memorize_finish()
            self.states.append({k: _double(v) for k, v in vars(transform).items()})
        vars(transform).update(
            self.states[-1] if self._known is None else next(self._known)
        )
        if rows.all():
            return transform.transform(*complete, **options)
        whole = self._scatter(transform, complete, options, rows)
        for i in by_row:  # an infinite input must stay visible, to be refused
            if isinstance(inputs[i], np.ndarray) and inputs[i].dtype == float:
                whole[np.isinf(inputs[i]).reshape(count, -1).any(axis=1)] = np.inf
        return whole

    @staticmethod
    def _scatter(transform: Any, inputs: list[Any], options: Any, rows: Mask) -> Any:
        if not rows.any():
            return np.full(len(rows), np.nan)
        result = np.asarray(transform.transform(*inputs, **options), dtype=float)
        whole = np.full((len(rows), *result.shape[1:]), np.nan)
        whole[rows] = result
        return whole


def parse_code(code: str) -> ast.Expression:
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError as error:
        raise FormulaError(
            f"{code} is not valid in a formula ({error.msg}). Write a column with an "
            'unusual name in backticks, or as Q("name").'
        ) from None


def missing_rows(values: Any) -> Mask:
    """The rows that hold a missing value."""
    missing = np.asarray(pd.isna(values))
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", None) == "f" and not isinstance(dtype, np.dtype):
        missing = missing | np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return missing if missing.ndim == 1 else np.asarray(missing.any(axis=1))


def _quoted(node: ast.AST) -> Any:
    """The name in ``Q("name")``, or None."""
    is_q = isinstance(node, ast.Call) and ast.unparse(node.func) == "Q"
    arguments = getattr(node, "args", [])
    if is_q and len(arguments) == 1 and isinstance(arguments[0], ast.Constant):
        return arguments[0].value
    return None


def _as_rows(code: str, value: Any) -> Any:
    """A Series numbered from zero, or a matrix of floats with several columns."""
    if np.ndim(value) == 2:
        matrix = _numbers(value)
        return pd.Series(matrix[:, 0]) if matrix.shape[1] == 1 else matrix
    if isinstance(value, pd.Series):
        if not value.index.equals(pd.RangeIndex(len(value))):
            value = value.sort_index()
        return value.reset_index(drop=True)
    return pd.Series(value, name=code, copy=False)


def _numbers(values: Any) -> Any:
    if np.ndim(values) == 2:
        return np.column_stack([_numbers(c) for _, c in pd.DataFrame(values).items()])
    series = pd.Series(values)
    return Variable(str(series.name or "The input"), series).numbers()


def _for_sums(column: Any) -> Any:
    """A column in a dtype that NumPy takes, and that does not overflow in x**2."""
    if not isinstance(column, pd.Series) or column.dtype.kind not in "biuf":
        return column
    kind = column.dtype.kind
    if kind == "f" or column.hasnans:
        return column if kind == "b" else pd.Series(_numbers(column), name=column.name)
    if kind == "b":
        return column.astype(bool)
    return column.astype(np.int64 if column.abs().max() < 2**15 else float)


def _per_row(value: Any, frame: Frame) -> bool:
    if (
        isinstance(value, pd.Series | pd.DataFrame)
        and frame.index.isin(value.index).all()
    ):
        return True
    shape = getattr(value, "shape", ())
    is_array = isinstance(value, list) or (isinstance(shape, tuple) and bool(shape))
    return is_array and len(value) == len(frame)


def _snapshot(value: Any) -> Any:
    """The value as it is now, safe from the caller's later changes."""
    if isinstance(value, ModuleType):
        return Module(value.__name__)
    mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
    return copy.copy(value) if mutable else value


def _restore(value: Any, code: str) -> Any:
    if isinstance(value, Absent):
        raise StorageError(
            f"{code} needs the caller's {value.name!r}, which a stored model cannot "
            f"hold. Supply it, as in gvcmcat.load(path, namespace={{{value.name!r}: "
            f"{value.name}}})."
        )
    return importlib.import_module(value.name) if isinstance(value, Module) else value


def _picklable(alias: str, value: Any) -> Any:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return Absent(alias.removeprefix(_CALLED))
    return value


def _double(value: Any) -> Any:
    """patsy sums in extended precision, which no file format keeps."""
    extended = getattr(value, "dtype", None) == np.longdouble
    return value.astype(float) if extended else value
