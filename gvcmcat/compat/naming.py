"""The coefficients that R reports, and its names for them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats
from gvcmcat.compat.formula import RFormula
from gvcmcat.compat.terms import Operand
from gvcmcat.formula.formula import Formula
from gvcmcat.terms.base import Term
from gvcmcat.terms.lasso import Lasso
from gvcmcat.terms.levels import label_text


def r_positions(source: RFormula, formula: Formula, counts: Floats) -> pd.Series:
    """For each of R's coefficients by name, its position among the parameters.

    R has no coefficient for a level without rows.
    """
    operands = iter(source.penalised)
    names: list[str] = []
    for term in formula.terms:
        names += (
            _penalised(term, next(operands)) if term.penalised else _plain(term, source)
        )
    has_rows = abs(formula.report) @ counts > 0
    return pd.Series(np.arange(len(names)), names)[has_rows]


def _penalised(term: Term, operand: Operand) -> list[str]:
    if isinstance(term, Lasso):
        return [operand.name]
    return [f"{operand.name}.{label_text(term.labels[i])}" for i in term.param_dummies]


def _plain(term: Term, source: RFormula) -> Iterator[str]:
    """patsy's names, as in ``C(u)[T.b]:np.log(x)``, respelt: ``factor(u).b:log(x)``."""
    plain = [
        operand for term in source.terms for operand in term if operand.call is None
    ]
    spelt = {_squeezed(operand.code()): operand.name for operand in plain}
    codes = _factors(term.name)
    pattern = ":".join(rf"(?:{re.escape(code)}(?:\[(?:T\.)?(.*)\])?)" for code in codes)
    for name in term.param_names:
        match = re.fullmatch(pattern, name, re.DOTALL)
        if match is None:
            yield name
            continue
        yield ":".join(
            spelt.get(_squeezed(code), code)
            + ("" if level is None else f".{_level(level)}")
            for code, level in zip(codes, match.groups())
        )


def _level(text: str) -> str:
    """R writes a whole number without a decimal point."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", text)


def _factors(name: str) -> list[str]:
    """The factors of a patsy term's name: split at colons outside all brackets."""
    factors, depth = [""], 0
    for operand in re.findall(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|.""", name):
        depth += (operand in ("(", "[")) - (operand in (")", "]"))
        if operand == ":" and not depth:
            factors.append("")
        else:
            factors[-1] += operand
    return factors


def _squeezed(code: str) -> str:
    """patsy respaces code."""
    return "".join(code.split())
