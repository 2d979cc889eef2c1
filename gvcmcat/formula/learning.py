"""Learn a formula's terms from the kept rows, and give one of them the constant."""

import math
from collections.abc import Mapping

import numpy as np

from gvcmcat._limits import DENSE_COEFFICIENTS, DENSE_ENTRIES, LEVELS, check_size
from gvcmcat.exceptions import FormulaError
from gvcmcat.formula.contrasts import Codes, code_plain_terms
from gvcmcat.formula.parse import Call, Parsed
from gvcmcat.terms.base import Term
from gvcmcat.terms.plain import Intercept
from gvcmcat.terms.variable import Variable


def learn_terms(
    parsed: Parsed, variables: Mapping[str, Variable]
) -> list[tuple[Term, Codes]]:
    """The terms in the formula's order, each with the code of its inputs."""
    learnt = {
        position: call.learn(variables)
        for position, call in enumerate(parsed.terms)
        if isinstance(call, Call)
    }
    check_sizes(parsed, learnt, variables)
    holder = _constant_holder(parsed, learnt, variables)
    plain = [term for term in parsed.terms if not isinstance(term, Call)]
    coded = code_plain_terms(plain, variables, parsed.intercept or holder is not None)
    terms: list[tuple[Term, Codes]] = []
    if parsed.intercept and holder is None:
        terms.append((Intercept(), ("1",)))
    for position, written in enumerate(parsed.terms):
        if not isinstance(written, Call):
            terms += coded[written]
            continue
        term = learnt[position]
        recoded = (
            term.with_constant() if position == holder else term.without_constant()
        )
        terms.append((recoded or term, tuple(code for code, _ in written.inputs())))
    if not terms:
        raise FormulaError("The formula has no terms, not even an intercept.")
    return terms


def _constant_holder(
    parsed: Parsed, learnt: dict[int, Term], variables: Mapping[str, Variable]
) -> int | None:
    """The position of the penalised term that stands in for the intercept."""
    for position, term in learnt.items():
        if term.replaces_intercept:
            return position
    if parsed.intercept:
        return None
    for position, written in enumerate(parsed.terms):
        if isinstance(written, Call):
            if learnt[position].with_constant() is not None:
                return position
        elif not any(variables[code].is_numeric() for code in written):
            return None
    return None


def check_sizes(
    parsed: Parsed, learnt: Mapping[int, Term], variables: Mapping[str, Variable]
) -> None:
    """Refuse a formula that is too large, from counts, before anything is built.

    `learnt` holds the penalised terms by position. The count of coefficients is a
    lower bound; the assembly checks the exact one.
    """
    sizes = [0]
    for position, written in enumerate(parsed.terms):
        if isinstance(written, Call):
            inputs = [variables[code] for code, _ in written.inputs()]
            sizes += _penalised_sizes(learnt[position], inputs)
        else:
            sizes.append(
                _plain_size(":".join(written), [variables[c] for c in written])
            )
    check_size(
        "Besides its largest factor, the model",
        sum(sizes) - max(sizes),
        DENSE_COEFFICIENTS,
        "coefficients or more",
        "Bin or merge the levels of the other factors first.",
    )


def _penalised_sizes(term: Term, inputs: list[Variable]) -> list[int]:
    """For each large factor of the term, its levels with rows, less one."""
    advice = "Bin it, as in ord(x, bins=100)."
    check_size(term.name, len(term.labels), LEVELS, "levels", advice)
    if len(term.labels) < 100 or not term.frees_levels:
        return []
    codes = (column.codes for column in term.encode(inputs, "raise"))
    counts = (np.bincount(own) for own in codes if own is not None)
    return [int(np.count_nonzero(rows)) - 1 for rows in counts]


def _plain_size(name: str, inputs: list[Variable]) -> int:
    """patsy's contrasts are dense, and so are the columns of an interaction."""
    numeric = [x for x in inputs if x.is_numeric()]
    columns = math.prod(n for x in numeric for n in x.values.shape[1:])
    levels = [len(x.occurring()) for x in inputs if not x.is_numeric()]
    width = columns * math.prod(levels)
    advice = (
        "If a number was read as text, convert it; for a large factor use a penalised "
        "term, such as ord() or graph()."
    )
    check_size(name, width, DENSE_COEFFICIENTS, "columns", advice)
    if len(inputs) > 1:
        entries = len(inputs[0].values) * width
        check_size(name, entries, DENSE_ENTRIES, "entries", "Use vc() or grid().")
    return columns * math.prod(count - 1 for count in levels)
