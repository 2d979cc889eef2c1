"""Learn a formula's terms from the kept rows, and give one of them the constant."""

from collections.abc import Mapping

from gvcmcat.exceptions import FormulaError
from gvcmcat.formula.contrasts import Codes, code_plain_terms
from gvcmcat.formula.parse import Call, Parsed
from gvcmcat.formula.sizes import check_sizes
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
