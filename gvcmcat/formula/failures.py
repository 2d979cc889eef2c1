"""Why an expression could not be evaluated, in the formula's own words."""

import builtins
from collections.abc import Collection
from typing import Any

import numpy as np

from gvcmcat._messages import suggest
from gvcmcat.exceptions import DataError, FormulaError, GVCMError
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.source import CALLED, FOR_CELLS, FOR_RANDOM_EFFECTS, KNOWN, Source
from gvcmcat.terms.registry import TERMS
from gvcmcat.terms.variable import as_numbers

Names = Collection[Any]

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


def not_rows(source: Source, columns: Names, frame: Frame, value: Any) -> FormulaError:
    if source.labels_only and not columns and np.ndim(value) == 0:
        names = source.names.items()
        return frame.unknown(next(n for a, n in names if not a.startswith(CALLED)))
    found = f"the shape {np.shape(value)}" if np.ndim(value) else "a single value"
    return FormulaError(
        f"{source.code} must give a value for each of the {len(frame)} rows, but "
        f"has {found}."
    )


def explain(
    error: Exception, source: Source, columns: Names, captured: Names, frame: Frame
) -> GVCMError:
    """The likeliest cause, in the formula's own words."""
    code, names = source.code, source.names
    for name in (*TERMS, "offset"):
        if CALLED + name in names and CALLED + name not in captured:
            return FormulaError(f"{name}() must be a whole term, not in {code}.")
    for column in frame.columns:
        dotted = isinstance(column, str) and "." in column and column in code
        if dotted and column not in columns:
            return FormulaError(f"In {code}, write {column} in backticks.")
    if isinstance(error, NameError) and error.name in names:
        name = names[error.name]
        called = error.name.startswith(CALLED)
        if name in _FROM_R and (called or name.isupper()):
            return FormulaError(f"For R's {name} in {code}, write {_FROM_R[name]}.")
        if not called:
            return frame.unknown(name, "" if name == code else f" for {code}")
        hint = suggest(name, [*TERMS, "offset", *KNOWN])
        return FormulaError(f"Unknown term or function {name!r} in {code}. {hint}")
    message = f"{code} could not be evaluated: {str(error).rstrip('.')}."
    if "outermost knots" in message:
        return DataError(
            f"{code} is not defined beyond its outer knots, where some rows lie. "
            "Fit with a wider lower_bound= and upper_bound=, or use cr()."
        )
    if source.has_bar:
        return FormulaError(f"{message} {FOR_RANDOM_EFFECTS}")
    if source.crossed:
        message += f" Inside a term, operators are Python's. {FOR_CELLS}"
    if isinstance(error, TypeError | AttributeError):
        return _wrong_type(message, source, columns, captured, frame)
    return FormulaError(message)


def _wrong_type(
    message: str, source: Source, columns: Names, captured: Names, frame: Frame
) -> GVCMError:
    """Blame a column of text, or a misspelt one that Python knows, such as id."""
    for name in columns:
        try:
            as_numbers(frame[name])
        except DataError as cause:
            return DataError(f"{message} {cause}")
    for alias, name in source.names.items():
        if hasattr(builtins, alias) and name not in (*columns, *captured):
            return FormulaError(f"{message} {frame.unknown(name)}")
    return FormulaError(message)
