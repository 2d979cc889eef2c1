"""The arguments of a gvcm.cat call, read into the package's own objects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.genmod import families

from gvcmcat._messages import check_choice, listing, show, suggest, warn
from gvcmcat.compat.control import Control, Parameters, read_control, read_tuning
from gvcmcat.compat.formula import RFormula, read_formula
from gvcmcat.exceptions import GVCMWarning, OptionError
from gvcmcat.families import Family, resolve_family
from gvcmcat.formula.build import Extras, build
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.terms.base import Term
from gvcmcat.terms.varying import Varying
from gvcmcat.validation.folds import Folds

_ARGUMENTS = ("family", "method", "tuning", "weights", "offset", "start", "control")
#: R's arguments that are accepted while False, and what to do in their place.
_FIXED = {
    "plot": "Call the result's plot(), which needs no preparation.",
    "model": "Keep the frame; fitted_values has the index of the rows used.",
    "x": "Use to_statsmodels().model.exog for the reduced design.",
    "y": "Use to_statsmodels().model.endog.",
}
#: The settings that forward selection uses or, as it has no such iteration, meets.
_OF_ANY_METHOD = {"accuracy", "digits", "bootstrap", "assured_intercept"}
_OF_ANY_METHOD |= {"epsilon", "maxi", "g", "c"}


@dataclass(frozen=True, eq=False)
class Call:
    """A call, checked.

    Attributes
    ----------
    source, formula
        The formula in R's operands, and as learnt from the rows.
    """

    source: RFormula
    formula: Formula
    dataset: Dataset
    rows: Rows
    method: str
    parameters: Parameters
    control: Control

    @property
    def folds(self) -> int | Folds:
        """``K``: a count, or each fold's test rows among the rows that were kept."""
        tests, size = self.control.K, len(self.rows.kept)
        if not isinstance(tests, tuple):
            return tests
        listed = np.concatenate(tests)
        # Only R's numbering can list exactly the rows 1 to n.
        first = int(np.array_equal(np.unique(listed), np.arange(1, size + 1)))
        wrong = listed[(listed < first) | (listed >= size + first)]
        if len(wrong):
            raise OptionError(
                f"K lists the rows {show(wrong)}, but positions run from 0 to "
                f"{size - 1}. Subtract 1 from R's row numbers."
            )
        folds = Folds(tuple(np.unique(test) - first for test in tests))
        return folds.take(np.flatnonzero(self.rows.kept))


def read_call(
    formula: str,
    frame: Frame,
    family: Any,
    method: str,
    tuning: Any,
    control: Any,
    extras: Extras,
    namespace: Mapping[str, Any],
) -> Call:
    check_choice("method", method, ("lqa", "AIC", "BIC"))
    parameters, control = read_tuning(tuning), read_control(control)
    if method != "lqa":
        _warn_of_idle(method, parameters, control)
    source = read_formula(formula, frame, namespace, parameters.specific)
    options = [
        {"penalty": operand.penalty, "weight": None if method != "lqa" else weight}
        for operand, weight in zip(source.penalised, source.specific)
    ]
    learnt, dataset, rows = build(
        source.native(options), frame.table, r_family(family), extras, "drop", namespace
    )
    names = (operand.written for operand in source.penalised)
    terms = tuple(
        _as_in_r(term, next(names), control) if term.penalised else term
        for term in learnt.terms
    )
    learnt = replace(learnt, text=formula, response=source.response.name, terms=terms)
    dataset = replace(dataset, terms=terms)
    return Call(source, learnt, dataset, rows, method, parameters, control)


def check_others(others: Mapping[str, Any]) -> None:
    """Refuse the arguments that a signature does not list."""
    for name, value in others.items():
        if name in _FIXED and value is not False:
            raise OptionError(f"{name}={value!r} is not supported. {_FIXED[name]}")
        if name in _FIXED:
            continue
        hint = suggest(name, _ARGUMENTS)
        if name.replace(".", "_") in vars(Control()):
            hint = f"Pass it as control=cat_control({name.replace('.', '_')}=...)."
        elif name in ("lambda", "lambda_", "lam"):
            hint = 'Pass it as tuning={"lambda": ...}.'
        elif name in ("phi", "elastic", "specific"):
            hint = f'Pass it as tuning={{"{name}": ...}}.'
        raise OptionError(f"Unknown argument {name!r}. {hint}")


def r_family(given: Any) -> Family:
    """R gives Gamma the log link, in place of the inverse that it has by default."""
    family = resolve_family(given)
    if not isinstance(family.source, families.Gamma):
        return family
    if family.link_name.lower() not in ("log", "inversepower"):
        raise OptionError(
            f"gvcm.cat fits Gamma with the log link only, not {family.link_name}. Use "
            "gvcmcat.fit for other links."
        )
    return resolve_family("gamma")


def _as_in_r(term: Term, name: str, control: Control) -> Term:
    """The term under R's name. Unless assured, an intercept may be dropped too."""
    if isinstance(term, Varying) and term.x is None and not control.assured_intercept:
        term = replace(term, select="select=False" not in term.name)
    return replace(term, name=name)


def _warn_of_idle(method: str, parameters: Parameters, control: Control) -> None:
    idle = [name for name in control.changed if name not in _OF_ANY_METHOD]
    idle += ["tuning"] * (parameters != Parameters())
    if idle:
        warn(
            f'method="{method}" has no penalty, so it makes no use of {listing(idle)}. '
            'Leave these out, or use method="lqa".',
            GVCMWarning,
        )
