"""``nom``, ``ord`` and ``vc`` as stateful transforms, for plain ``patsy.dmatrix``."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gvcmcat._messages import suggest
from gvcmcat._patsy import mark_stateful
from gvcmcat._typing import Floats
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import FormulaError, OptionError
from gvcmcat.terms.nominal import Nominal
from gvcmcat.terms.ordinal import Ordinal
from gvcmcat.terms.variable import Variable
from gvcmcat.terms.varying import Varying

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Transform:
    """patsy's protocol: see all chunks, learn the term, then transform any rows."""

    kind: Any
    term: Any

    def __init__(self) -> None:
        self._chunks: list[list[pd.Series]] = []

    def memorize_chunk(self, *args: Any, **options: Any) -> None:
        inputs, self._options = self._split(*args, **options)
        self._chunks.append(inputs)
        for unused in ("penalty", "weight", "min_size", "max_clusters"):
            self._options.pop(unused, None)
        parameters = inspect.signature(self.kind.learn).parameters.values()
        valid = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        for name in self._options.keys() - set(valid):
            raise OptionError(f"Unknown option {name!r}. {suggest(name, valid)}")

    def memorize_finish(self) -> None:
        whole = [pd.concat(parts, ignore_index=True) for parts in zip(*self._chunks)]
        self._chunks = []
        self.term = self._learn(_variables(whole))

    def transform(self, *args: Any, **options: Any) -> Any:
        values = self._apply(*args, **options)
        if isinstance(values, pd.Series) and values.cat.categories.dtype.kind in "OMm":
            # patsy would name the columns of intervals and dates by their repr.
            names = [str(label) for label in values.cat.categories]
            if len(set(names)) == len(names):
                return values.cat.rename_categories(names)
        return values

    def _apply(self, *args: Any, **options: Any) -> Any:
        inputs = self._split(*args, **options)[0]
        columns = self.term.encode(_variables(inputs), "raise")
        return self._output(columns, inputs[0].index)

    def once(self, *args: Any, **options: Any) -> Any:
        self.memorize_chunk(*args, **options)
        self.memorize_finish()
        return self._apply(*args, **options)

    def _split(self, x: Any, *args: Any, **options: Any) -> tuple[list[Any], Any]:
        if args:
            raise FormulaError("Pass the options of nom() and ord() by name.")
        return [pd.Series(x)], options

    def _learn(self, variables: list[Variable]) -> Any:
        raise NotImplementedError

    def _output(self, columns: tuple[Column, ...], index: pd.Index) -> Any:
        """A categorical Series whose first category is the reference."""
        labels, reference = self.term.labels, self.term.reference or 0
        categories = pd.Index(labels, tupleize_cols=False)
        ordered = isinstance(self.term, Ordinal)
        values = pd.Categorical.from_codes(columns[0].codes, categories, ordered)
        order = np.append(reference, np.delete(np.arange(len(labels)), reference))
        return pd.Series(values.reorder_categories(categories[order]), index=index)


class _Nom(_Transform):
    kind = Nominal

    def _learn(self, variables: list[Variable]) -> Nominal:
        return Nominal.learn(f"nom({variables[0].name})", *variables, **self._options)


class _Ord(_Transform):
    kind = Ordinal

    def _learn(self, variables: list[Variable]) -> Ordinal:
        return Ordinal.learn(f"ord({variables[0].name})", *variables, **self._options)


class _Vc(_Transform):
    kind = Varying

    def _split(self, x: Any, *args: Any, **options: Any) -> tuple[list[Any], Any]:
        if len(args) > 1:
            raise FormulaError("Pass the options of vc() by name.")
        by = args[0] if args else options.pop("by", None)
        if by is None:
            raise FormulaError("vc() needs by=, the factor that x varies with.")
        several = isinstance(by, list | tuple) and all(map(np.ndim, by))
        self._constant = np.ndim(x) == 0
        if self._constant and x != 1:
            raise FormulaError(f"The x of vc() must be 1 or a column, not {x!r}.")
        inputs = ([] if self._constant else [x]) + (list(by) if several else [by])
        return [pd.Series(values) for values in inputs], options

    def _learn(self, variables: list[Variable]) -> Varying:
        x, by = (None, variables) if self._constant else (variables[0], variables[1:])
        return Varying.learn("vc()", x, by, **self._options)

    def _output(self, columns: tuple[Column, ...], index: pd.Index) -> Any:
        if self._constant and len(columns) == 1:
            return super()._output(columns, index)
        # The constant is left to the formula's intercept.
        dummies = self.term.without_constant().param_dummies
        matrix = np.hstack([_dummies(column) for column in columns])
        return pd.DataFrame(matrix[:, dummies], index=index)


def _dummies(column: Column) -> Floats:
    matrix = column.toarray()
    missing = np.isnan(matrix).any(axis=1) | (np.asarray(column.codes) < 0)
    return np.where(missing[:, None], np.nan, matrix)


def _variables(inputs: list[pd.Series]) -> list[Variable]:
    names = [
        f"input {i + 1}" if x.name is None else x.name for i, x in enumerate(inputs)
    ]
    return [Variable(str(name), values) for name, values in zip(names, inputs)]


def _stateful(transform: type[_Transform]) -> Callable[[_Function], _Function]:
    return lambda function: mark_stateful(function, transform)


@_stateful(_Nom)
def nom(x: Any, **options: Any) -> pd.Series:
    """A nominal factor: any two of its levels may fuse.

    Parameters
    ----------
    x : array_like
        The labels, of any dtype.
    **options
        ``ref``, ``levels``, ``pair_weights``, ``missing``, ``penalty`` and
        ``weight``, as in a formula for `gvcmcat.fit`.

    Returns
    -------
    pandas.Series
        A categorical whose first category is the reference.
    """
    return _Nom().once(x, **options)


@_stateful(_Ord)
def ord(x: Any, **options: Any) -> pd.Series:
    """An ordinal factor: neighbouring levels may fuse.

    Parameters
    ----------
    x : array_like
        Numbers, dates, an ordered Categorical, or labels whose order ``levels``
        gives.
    **options
        ``levels``, ``bins``, ``cyclic``, ``monotone``, ``ref``, ``special``,
        ``missing``, ``penalty`` and ``weight``, as in a formula for `gvcmcat.fit`.

    Returns
    -------
    pandas.Series
        An ordered categorical.
    """
    return _Ord().once(x, **options)


@_stateful(_Vc)
def vc(x: Any, by: Any, **options: Any) -> pd.DataFrame | pd.Series:
    """A coefficient of `x` for each level of `by`.

    Parameters
    ----------
    x : array_like or 1
        Numbers, a factor with two levels, or 1 for a varying intercept.
    by : array_like or list of array_like
        The modifying factor or factors.
    **options
        ``psi``, ``select``, ``penalty`` and ``weight``, as in a formula for
        `gvcmcat.fit`.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        `x` times each level's dummy. For ``vc(1, by=g)`` it is the factor itself,
        which patsy codes to suit the formula's intercept.
    """
    return _Vc().once(x, by, **options)
