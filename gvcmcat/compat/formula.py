"""An R formula as a native one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import patsy

from gvcmcat._messages import warn
from gvcmcat.compat import syntax
from gvcmcat.compat.terms import Operand, Reader
from gvcmcat.exceptions import FormulaError, GVCMWarning
from gvcmcat.formula.frame import Frame

#: R's formula operators, as patsy spells them. ``a %in% b`` has the columns of b:a.
_OPERATORS = {**{mark: mark for mark in "+-*/:()"}, "^": "**", "**": "**", "%in%": ":"}


@dataclass(frozen=True)
class RFormula:
    """The response and the terms in R's order, each term a product of operands."""

    text: str
    response: Operand
    terms: tuple[tuple[Operand, ...], ...]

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

    def for_forward_selection(self) -> "RFormula":
        """As `gvcmcat.stepwise` takes it: grouped as p, and sp as a plain spline."""

        def searchable(operand: Operand) -> Operand:
            if operand.call == "spline":
                x, *knots = operand.arguments
                df = int(knots[0].removeprefix("knots=")) - 5 if knots else 15
                return Operand(operand.written, None, (f"bs({x}, df={df})",))
            if operand.call == "grouped":
                return replace(operand, call="ord" if operand.ordered else "nom")
            return operand

        terms = tuple(tuple(map(searchable, term)) for term in self.terms)
        return replace(self, terms=terms)

    def main_effects(self) -> list[Operand]:
        """Each penalised term and each plain variable once, then the offsets."""
        each = {(o.code(), o.penalty): o for term in self.terms for o in term}
        return sorted(each.values(), key=lambda operand: operand.is_offset)


def read_formula(text: Any, frame: Frame, reader: Reader) -> RFormula:
    """Read each operand, and leave the algebra of terms to patsy."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, as in 'y ~ p(u)', not {text!r}.")
    left, right = _sides(text)
    response = reader.read(left)
    if response.call:
        raise FormulaError(f"The response of {text!r} cannot be a penalised term.")
    operands = {"x0": response}
    words = [
        _enter(operands, reader.read(word)) if is_operand else word
        for word, is_operand in list(_split(text, right))
    ]
    response = reader.as_response(response)
    if "." in words:
        others = _others(frame, response, list(operands.values()))
        dot = " + ".join(_enter(operands, operand) for operand in others) or "1"
        words = [f"({dot})" if word == "." else word for word in words]
    try:
        listed = patsy.ModelDesc.from_formula(" ".join(["~", *words])).rhs_termlist
    except patsy.PatsyError as error:
        raise FormulaError(f"{text!r} cannot be parsed: {error.message}.") from None
    terms = [tuple(operands[f.code] for f in t.factors) for t in listed if t.factors]
    _check_terms(terms, patsy.INTERCEPT in listed)
    mentioned = dict.fromkeys(re.findall(r"x\d+", " ".join(["x0", *words])))
    return RFormula(text, response, _in_order(terms, [operands[w] for w in mentioned]))


def _sides(text: str) -> tuple[str, list[syntax.Token]]:
    """The response, in which operators are arithmetic, and the tokens of the terms."""
    tokens = syntax.tokenize(text)
    tildes = [i for i, token in enumerate(tokens) if token.text == "~"]
    if len(tildes) != 1 or not tildes[0]:
        raise FormulaError(
            f"The formula {text!r} needs one response before the ~. Write binomial "
            "counts as cbind(successes, failures)."
        )
    left, right = tokens[: tildes[0]], tokens[tildes[0] + 1 :]
    code = _one_line(text[left[0].start : left[-1].end])
    whole = left[0].kind == "name" and _end_of_operand(text, left, 0) == len(left) - 1
    return code if whole else f"I({code})", right


def _one_line(code: str) -> str:
    return re.sub(r"\s*\n\s*", " ", code)


def _split(text: str, tokens: list[syntax.Token]) -> Iterator[tuple[str, bool]]:
    """The operators and operands among `tokens`, and which of the two each one is."""
    position = 0
    while position < len(tokens):
        first = tokens[position]
        if first.kind == "name" and first.text != ".":
            position = _end_of_operand(text, tokens, position)
            yield _one_line(text[first.start : tokens[position].end]), True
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
        if replace(known, written=operand.written, covers=operand.covers) == operand:
            return word
    operands[f"x{len(operands)}"] = operand
    return f"x{len(operands) - 1}"


def _others(frame: Frame, response: Operand, operands: list[Operand]) -> list[Operand]:
    """The columns that a dot stands for."""
    used = syntax.names_in(syntax.parse(response.written))
    used = used.union(*(operand.covers for operand in operands))
    return [
        Operand(
            f"`{name}`", None, (syntax.quote(name),), ordered=_is_ordered(frame[name])
        )
        for name in frame.columns
        if name not in used
    ]


def _is_ordered(column: Any) -> bool:
    return bool(getattr(column.dtype, "ordered", False))


def _check_terms(terms: list[tuple[Operand, ...]], intercept: bool) -> None:
    for term in terms:
        if len(term) > 1 and any(operand.is_offset for operand in term):
            raise FormulaError("offset() must be a term of its own.")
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
    terms: list[tuple[Operand, ...]], mentioned: list[Operand]
) -> tuple[tuple[Operand, ...], ...]:
    """A varying intercept, then the terms by degree, their operands as `mentioned`."""
    terms = sorted(terms, key=lambda term: (not term[0].varies_intercept, len(term)))
    return tuple(tuple(sorted(term, key=mentioned.index)) for term in terms)
