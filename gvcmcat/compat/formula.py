"""An R formula as a native one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import patsy

from gvcmcat._messages import warn
from gvcmcat.compat import syntax
from gvcmcat.compat.terms import Operand, Reader
from gvcmcat.exceptions import FormulaError, GVCMWarning, OptionError
from gvcmcat.formula.frame import Frame

#: R's formula operators, as patsy spells them. ``a %in% b`` has the columns of b:a.
_OPERATORS = {**{mark: mark for mark in "~+-*/:()"}, "^": "**", "**": "**", "%in%": ":"}


@dataclass(frozen=True)
class RFormula:
    """The response and the terms in R's order, each term a product of operands.

    Attributes
    ----------
    specific
        The multiplier of each of the `penalised` terms.
    """

    text: str
    response: Operand
    terms: tuple[tuple[Operand, ...], ...]
    specific: tuple[float, ...]

    @property
    def penalised(self) -> list[Operand]:
        return [term[0] for term in self.terms if term[0].call is not None]

    def native(self, options: Sequence[Mapping[str, Any]]) -> str:
        """The native formula, given the options of each penalised term."""
        remaining = iter(options)
        terms = [
            term[0].code(**next(remaining))
            if term[0].call
            else ":".join(operand.code() for operand in term)
            for term in self.terms
        ]
        return f"{self.response.code()} ~ {' + '.join(terms) or 1}"


def read_formula(
    text: Any,
    frame: Frame,
    namespace: Mapping[str, Any],
    specific: tuple[float, ...] | None = None,
) -> RFormula:
    """Read each operand, and leave the algebra of terms to patsy."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, as in 'y ~ p(u)', not {text!r}.")
    reader = Reader(frame, namespace)
    operands: dict[str, Operand] = {}
    words = []
    for word, is_operand in list(_split(text)):
        if is_operand:
            operand = reader.read(word)
            word = _enter(operands, operand)
        words.append(word)
    if words[1:2] != ["~"] or words[0] not in operands or operands[words[0]].call:
        raise FormulaError(
            f"The formula {text!r} needs one response before the ~. Write a sum as "
            "I(a + b), and binomial counts as cbind(successes, failures)."
        )
    response = reader.as_response(operands[words[0]])
    if "." in words:
        others = _others(frame, response, list(operands.values()))
        dot = " + ".join(_enter(operands, operand) for operand in others) or "1"
        words = [f"({dot})" if word == "." else word for word in words]
    try:
        listed = patsy.ModelDesc.from_formula(" ".join(words[1:])).rhs_termlist
    except patsy.PatsyError as error:
        raise FormulaError(f"{text!r} cannot be parsed: {error.message}.") from None
    terms = [tuple(operands[f.code] for f in t.factors) for t in listed if t.factors]
    _check_terms(terms, patsy.INTERCEPT in listed)
    return _in_order(text, response, terms, specific)


def _split(text: str) -> Iterator[tuple[str, bool]]:
    """The formula's operators and operands, and which of the two each one is."""
    tokens, position = syntax.tokenize(text), 0
    while position < len(tokens):
        first = tokens[position]
        if first.kind == "name" and first.text != ".":
            position = _end_of_operand(text, tokens, position)
            operand = text[first.start : tokens[position].end]
            yield re.sub(r"\s*\n\s*", " ", operand), True
        elif first.kind == "number" or first.text in (*_OPERATORS, "."):
            yield _OPERATORS.get(first.text, first.text), False
        else:
            raise FormulaError(
                f"{first.text} cannot stand between the terms of {text!r}. Name "
                "columns without quotes or a $, and put arithmetic inside I()."
            )
        position += 1


def _end_of_operand(text: str, tokens: list[syntax.Token], start: int) -> int:
    """The last token of the name or the call that begins at `start`."""
    depth = 0
    for position in range(start + 1, len(tokens)):
        depth += {"(": 1, ")": -1}.get(tokens[position].text, 0)
        if depth <= 0:
            return position if position > start + 1 else start
    if depth:
        raise FormulaError(f"A bracket in {text!r} is never closed.")
    return start


def _enter(operands: dict[str, Operand], operand: Operand) -> str:
    """The stand-in that patsy sees for `operand`: the same however it is spelt."""
    for word, known in operands.items():
        if (known.code(), known.penalty) == (operand.code(), operand.penalty):
            return word
    operands[f"x{len(operands)}"] = operand
    return f"x{len(operands) - 1}"


def _others(frame: Frame, response: Operand, operands: list[Operand]) -> list[Operand]:
    """The columns that a dot stands for."""
    used = syntax.names_in(syntax.parse(response.written))
    used = used.union(*(operand.covers for operand in operands))
    return [
        Operand(str(name), str(name), None, (syntax.quote(name),))
        for name in frame.table.columns
        if name not in used
    ]


def _check_terms(terms: list[tuple[Operand, ...]], intercept: bool) -> None:
    for term in terms:
        if len(term) > 1 and any(operand.call for operand in term):
            raise FormulaError(
                f"{':'.join(operand.written for operand in term)} has a penalised term "
                "in an interaction. For a coefficient per level use v(x, u)."
            )
    if not intercept and not any(term[0].varies_intercept for term in terms):
        warn(
            "A gvcm.cat model always has an intercept, so it is kept. For a "
            "coefficient per level use v(1, u); for no intercept, gvcmcat.fit.",
            GVCMWarning,
        )


def _in_order(
    text: str,
    response: Operand,
    terms: list[tuple[Operand, ...]],
    specific: tuple[float, ...] | None,
) -> RFormula:
    """Move a varying intercept to the front, and its multiplier with it."""
    penalised = [term[0] for term in terms if term[0].call]
    if specific is not None and len(specific) != len(penalised):
        names = ", ".join(operand.written for operand in penalised)
        raise OptionError(
            f"specific needs one multiplier for each of the {len(penalised)} penalised "
            f"terms ({names}), not {len(specific)}."
        )
    multipliers = dict(zip(penalised, specific or [1.0] * len(penalised)))
    terms = sorted(terms, key=lambda term: not term[0].varies_intercept)
    ordered = tuple(multipliers[term[0]] for term in terms if term[0].call)
    return RFormula(text, response, tuple(terms), ordered)
