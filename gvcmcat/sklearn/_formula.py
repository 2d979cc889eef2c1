"""An estimator's formula: its text, and the caller's names that it uses."""

import inspect
import re
from keyword import iskeyword
from typing import Any

import pandas as pd

from gvcmcat.exceptions import FormulaError
from gvcmcat.formula.captured import Captured

#: Their frames lie between an estimator and the code that wrote its formula.
_GO_BETWEENS = ("gvcmcat", "sklearn", "joblib")


def callers_names(formula: Any) -> Captured:
    """What the formula's words mean in the nearest calling code that is the user's."""
    frame = inspect.currentframe()
    while frame and str(frame.f_globals.get("__name__")).split(".")[0] in _GO_BETWEENS:
        frame = frame.f_back
    if frame is None or not isinstance(formula, str):
        return Captured()
    scope = {**frame.f_globals, **frame.f_locals}
    # A word after a dot or before a lone = is an attribute or a keyword.
    words = re.findall(r"(?<![.\w])\w+\b(?!\s*=[^=])", formula)
    return Captured({word: scope[word] for word in words if word in scope})


def right_side(formula: Any) -> str:
    """The formula without a leading ~. One with a response is refused."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, not {formula!r}.")
    text = formula.strip().removeprefix("~").strip()
    if "~" in _without_brackets(text):
        raise FormulaError(
            "An estimator takes the right-hand side only, as in 'nom(g) + x', not "
            f"{formula!r}. The response is the y that is passed to fit."
        )
    return text


def _without_brackets(formula: str) -> str:
    """The formula's top level: a ~ in a call or a quoted name is not its own."""
    pattern = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\([^()`"']*\)""")
    while pattern.search(formula):
        formula = pattern.sub("_", formula)
    return formula


def default_formula(table: pd.DataFrame) -> str:
    """Every column: factors fused, numbers and times unpenalised."""
    terms = []
    for name, dtype in table.dtypes.items():
        code = _spelt(name)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            terms.append(f"ord({code})")
        else:
            terms.append(code if dtype.kind in "iufmM" else f"nom({code})")
    return " + ".join(terms) or "1"


def _spelt(name: str) -> str:
    return name if name.isidentifier() and not iskeyword(name) else f"Q({name!r})"


def free_name(wanted: Any, table: pd.DataFrame, formula: str) -> str:
    """A name for the response that the right-hand side cannot mean."""
    name = wanted if isinstance(wanted, str) and _spelt(wanted) == wanted else "y"
    while name in table.columns or name in re.findall(r"\w+", formula):
        name += "_"
    return name
