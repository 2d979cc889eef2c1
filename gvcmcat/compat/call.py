"""The arguments of a gvcm.cat call, read into the package's own objects."""

import importlib
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.genmod import families

from gvcmcat._messages import held_warnings, listing, show, warn
from gvcmcat._typing import Floats
from gvcmcat.compat.contrasts import Learnt, code_plain_term
from gvcmcat.compat.control import Control, Parameters
from gvcmcat.compat.formula import RFormula, read_formula
from gvcmcat.compat.naming import coefficient_names, deparse, level_text
from gvcmcat.compat.terms import Operand, Reader
from gvcmcat.compat.weights import for_forward_selection, r_term, with_specific
from gvcmcat.exceptions import GVCMWarning, OptionError
from gvcmcat.families import Family, resolve_family
from gvcmcat.formula.build import Extras, build
from gvcmcat.formula.dataset import Dataset, term_dummies
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.terms.base import Term
from gvcmcat.terms.plain import Intercept, PlainFactor
from gvcmcat.terms.varying import Varying
from gvcmcat.validation.folds import Folds

#: The methods that select without a penalty.
FORWARD = ("AIC", "BIC")
#: The settings that forward selection uses or, as it has no such iteration, meets.
_OF_ANY_METHOD = {"accuracy", "digits", "bootstrap", "assured_intercept"}
_OF_ANY_METHOD |= {"epsilon", "maxi", "g", "c", "start_ml", "center", "standardize"}


@dataclass(frozen=True, eq=False)
class Call:
    """A call, checked.

    Attributes
    ----------
    source, formula
        The formula in R's operands, and as learnt from the rows.
    terms
        The formula's terms, each penalised one as an `RTerm`.
    names, xlevels
        R's names of the coefficients, and the levels of each plain factor.
    """

    source: RFormula
    formula: Formula
    dataset: Dataset
    rows: Rows
    method: str
    parameters: Parameters
    control: Control
    terms: tuple[Term, ...]
    names: list[str]
    xlevels: dict[str, list[str]]

    @property
    def folds(self) -> int | Folds:
        """``K``: a count, or each fold's test rows among the rows that were kept."""
        tests, kept = self.control.K, np.flatnonzero(self.rows.kept)
        if not isinstance(tests, tuple):
            return tests
        listed, size = np.concatenate(tests), len(self.rows.kept)
        first = int(0 not in listed)
        wrong = listed[(listed < first) | (listed >= size + first)]
        if len(wrong):
            raise OptionError(
                f"K lists the rows {show(wrong)}, but they run from {first} to "
                f"{size - 1 + first}."
            )
        folds = Folds(tuple(np.unique(test) - first for test in tests))
        # R numbers the rows that are left once the incomplete ones are dropped.
        of_kept = np.array_equal(np.unique(listed), np.arange(1, len(kept) + 1))
        return folds if of_kept else folds.take(kept)

    def coefficients(self, argument: str, values: Any) -> Floats:
        """An argument that lists a number for each coefficient, in R's order."""
        try:
            numbers = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if numbers.shape != (len(self.names),) or not np.isfinite(numbers).all():
            raise OptionError(
                f"{argument} must hold {len(self.names)} finite numbers, one for each "
                f"of {listing(self.names, 20)}."
            )
        return numbers


def read_call(
    formula: str,
    frame: Frame,
    family: Any,
    method: str,
    parameters: Parameters,
    control: Control,
    extras: Extras,
    namespace: Mapping[str, Any],
) -> Call:
    """Learn the formula from the rows, with R's columns in R's order."""
    _warn_of_idle(method, parameters, control)
    package = {"gvcmcat": importlib.import_module("gvcmcat")}
    namespace = ChainMap(package, namespace)  # type: ignore[arg-type]
    family = r_family(family)

    def built(source: RFormula) -> tuple[Formula, Dataset, Rows]:
        codes = (own.code(penalty=own.penalty) for own in source.main_effects())
        text = f"{source.response.code()} ~ {' + '.join(codes) or 1}"
        return build(text, frame, family, extras, "drop", namespace)

    source = read_formula(formula, frame, Reader(frame, namespace))
    learnt, dataset, rows = built(source)
    if rows.dropped:  # R drops rows first, so factor() lacks the levels of only those
        with held_warnings():
            again = read_formula(formula, frame, Reader(frame, namespace, rows.kept))
            if again != source:
                source, (learnt, dataset, rows) = again, built(again)
    operands = source.main_effects()
    parts = list(map(Learnt, learnt.terms, learnt.inputs, dataset.columns))
    intercept = parts[:1] if isinstance(parts[0].term, Intercept) else []
    mains = dict(zip((o.code() for o in operands), parts[len(intercept) :]))
    parts = [part._replace(names=["Intercept"]) for part in intercept]
    parts += _as_in_r(source, mains, control)
    terms, inputs, columns, names = zip(*parts)
    response = source.response.written.strip("`")
    dataset = replace(dataset, terms=terms, columns=columns)
    return Call(
        source,
        replace(learnt, text=formula, response=response, terms=terms, inputs=inputs),
        dataset,
        rows,
        method,
        parameters,
        control,
        _with_entries(dataset, source, method, parameters),
        [name for own in names for name in own],
        dict(_xlevels(operands, mains)),
    )


def r_family(given: Any) -> Family:
    """R gives Gamma the log link, in place of the inverse that it has by default."""
    family = resolve_family(given)
    if family.estimated:
        raise OptionError(
            f"gvcm.cat does not estimate the {family.estimated} of family={given!r}. "
            "Pass a statsmodels family that fixes it, or use gvcmcat.fit."
        )
    if isinstance(given, str) and isinstance(family.source, families.InverseGaussian):
        return resolve_family(families.InverseGaussian())  # with R's link, 1/μ²
    if not isinstance(family.source, families.Gamma):
        return family
    if family.link_name.lower() not in ("log", "inversepower"):
        raise OptionError(
            f"gvcm.cat fits Gamma with the log link only, not {family.link_name}. Use "
            "gvcmcat.fit for other links."
        )
    return resolve_family("gamma")


def _as_in_r(
    source: RFormula, mains: Mapping[str, Learnt], control: Control
) -> Iterator[Learnt]:
    for position, operands in enumerate(source.terms):
        if operands[0].call is not None:
            yield _penalised(operands[0], mains[operands[0].code()], control)
        elif not operands[0].is_offset:
            yield code_plain_term(operands, source.terms[:position], mains)


def _penalised(operand: Operand, native: Learnt, control: Control) -> Learnt:
    """The term under R's name, its first level the reference even without rows."""
    term = replace(native.term, name=operand.written)
    if term.reference is not None:
        term = replace(term, reference=0)
    if isinstance(term, Varying) and term.x is None and not control.assured_intercept:
        term = replace(term, select="select=False" not in operand.arguments)
    labels = [term.labels[dummy] for dummy in term.param_dummies]
    marks = [""] if len(labels) == 1 else [f".{level_text(x)}" for x in labels]
    written = deparse(operand.written)
    names = coefficient_names((written + mark for mark in marks), penalised=True)
    return native._replace(term=term, names=names)


def _with_entries(
    dataset: Dataset, source: RFormula, method: str, parameters: Parameters
) -> tuple[Term, ...]:
    """The terms, each penalised one as an `RTerm` for `method`."""
    terms, counts, found = dataset.terms, dataset.counts(), []
    penalised = (pair for pair in zip(terms, term_dummies(terms)) if pair[0].penalised)
    for (term, dummies), operand in zip(penalised, source.penalised):
        own = r_term(term, operand, parameters)
        if method in FORWARD:
            own = for_forward_selection(own, counts[dummies])
        found.append(own)
    remaining = iter(
        with_specific(found, method not in FORWARD and parameters.specific)
    )
    return tuple(next(remaining) if term.penalised else term for term in terms)


def _xlevels(
    operands: Sequence[Operand], mains: Mapping[str, Learnt]
) -> Iterator[tuple[str, list[str]]]:
    for operand in operands:
        term = None if operand.is_offset else mains[operand.code()].term
        if isinstance(term, PlainFactor):
            logical = all(isinstance(label, bool) for label in term.labels)
            if not logical or operand.code().startswith("C("):
                yield operand.written.strip("`"), list(map(level_text, term.labels))


def _warn_of_idle(method: str, parameters: Parameters, control: Control) -> None:
    if method in FORWARD:
        idle = [name for name in control.changed if name not in _OF_ANY_METHOD]
        idle += ["tuning"] * (parameters != Parameters())
        cause, remedy = f'method="{method}" has no penalty', 'use method="lqa"'
    else:
        idle = [name for name in control.changed if name.startswith("adapted_weights_")]
        idle *= not control.adapted_weights
        cause, remedy = "The fit is not adaptive", "set adapted_weights=True"
    if idle:
        warn(
            f"{cause}, so it makes no use of {listing(idle)}. Leave these out, or "
            f"{remedy}.",
            GVCMWarning,
        )
