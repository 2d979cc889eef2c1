"""R's columns for the plain terms (Chambers and Hastie 1992, section 2.4).

R and patsy code interactions differently. So the native formula has each variable as
a main effect only, and the terms are put together from those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gvcmcat import _limits
from gvcmcat.compat.functions import PREFIX, orthogonal_polynomials
from gvcmcat.compat.naming import coefficient_names, deparse, level_text
from gvcmcat.compat.terms import Operand
from gvcmcat.design.matrix import Column
from gvcmcat.formula.expression import Expression
from gvcmcat.terms.base import Term
from gvcmcat.terms.plain import Contrast, PlainFactor, PlainProduct
from gvcmcat.terms.variable import Variable


class Learnt(NamedTuple):
    """A native term with its inputs and columns, and R's names for its coefficients."""

    term: Term
    inputs: tuple[Expression, ...]
    columns: tuple[Column, ...]
    names: Sequence[str] = ()


class _Coding(NamedTuple):
    """A variable's columns in one term, with R's and the native name of each."""

    contrast: Contrast | None
    r_names: list[str]
    names: list[str]


def code_plain_term(
    operands: Sequence[Operand],
    earlier: Sequence[Sequence[Operand]],
    mains: Mapping[str, Learnt],
) -> Learnt:
    """The product of `operands`, given each one's main effect by its code.

    A factor has its contrasts if an `earlier` term holds all the other operands, and
    otherwise a dummy for every level.
    """
    parts, codings = [mains[operand.code()] for operand in operands], []
    for operand, part in zip(operands, parts):
        rest = set(operands) - {operand}
        reduced = not rest or any(rest <= set(term) for term in earlier)
        codings.append(_coding(operand, part.term, reduced))
    name = ":".join(_native_name(o, part.term) for o, part in zip(operands, parts))
    width = math.prod(len(coding.names) for coding in codings)
    inputs, first = tuple(part.inputs[0] for part in parts), codings[0].contrast
    term: Term
    if len(operands) == 1 and first is not None:
        names, columns = tuple(codings[0].names), parts[0].columns
        term = PlainFactor(
            name=name, names=names, contrast=first, reference=first.baseline
        )
    else:
        values = [_values(part) for part in parts]
        entries, advice = width * len(values[0].values), "Use v(x, u), or fewer levels."
        _limits.check_size(name, width, _limits.DENSE_COEFFICIENTS, "columns", advice)
        _limits.check_size(name, entries, _limits.DENSE_ENTRIES, "entries", advice)
        names = tuple(_crossed([coding.names for coding in codings]))
        factors = tuple(coding.contrast for coding in codings)
        term = PlainProduct(name=name, names=names, factors=factors)
        columns = term.encode(values, "raise")
    r_names = coefficient_names(_crossed([coding.r_names for coding in codings]))
    return Learnt(term, inputs, columns, r_names)


def _coding(operand: Operand, main: Term, reduced: bool) -> _Coding:
    written, native = deparse(operand.written), _native_name(operand, main)
    if not isinstance(main, PlainFactor):
        if len(main.labels) == 1:
            return _Coding(None, [written], [native])
        numbers = range(len(main.labels))
        r_names = [f"{written}{number + 1}" for number in numbers]
        return _Coding(None, r_names, [f"{native}[{number}]" for number in numbers])
    labels, count = main.labels, len(main.labels)
    if reduced and operand.ordered:
        matrix = orthogonal_polynomials(np.linspace(-1, 1, count), count - 1)[0][:, 1:]
        r_marks = [".L", ".Q", ".C", *(f"^{i}" for i in range(4, count))][: count - 1]
        marks = r_marks
    else:
        matrix = sparse.eye_array(count, format="csr")[:, int(reduced) :]
        r_marks = list(map(level_text, labels[reduced:]))
        marks = [f"{'T.' * reduced}{label}" for label in labels[reduced:]]
    return _Coding(
        replace(main.contrast, matrix=sparse.csr_array(matrix)),
        [written + mark for mark in r_marks],
        [f"{native}[{mark}]" for mark in marks],
    )


def _native_name(operand: Operand, main: Term) -> str:
    return operand.written if PREFIX in operand.code() else main.name


def _crossed(names: list[list[str]]) -> list[str]:
    """The names of a product's columns, of which the first factor varies fastest."""
    return [":".join(reversed(own)) for own in product(*reversed(names))]


def _values(main: Learnt) -> Variable:
    """The variable in the rows of the fit, from its main effect."""
    (column,), term = main.columns, main.term
    if column.codes is None:
        return Variable(term.name, column.x)
    labels = pd.Index(term.labels, dtype=object, tupleize_cols=False)
    return Variable(
        term.name, pd.Series(pd.Categorical.from_codes(column.codes, labels))
    )
