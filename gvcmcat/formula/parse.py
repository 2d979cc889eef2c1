"""Split a formula into its response, its offsets, and its plain and penalised terms."""

import ast
import inspect
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import patsy

from gvcmcat._messages import check_choice, check_number, suggest, warn
from gvcmcat._patsy import Node, parse_sides
from gvcmcat.exceptions import DataWarning, FormulaError, OptionError
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.source import FOR_CELLS, FOR_RANDOM_EFFECTS, Source, parse_code
from gvcmcat.options import check_constraints
from gvcmcat.penalties.shapes import SHAPES
from gvcmcat.terms import transforms
from gvcmcat.terms.base import Term
from gvcmcat.terms.fused import Fused
from gvcmcat.terms.registry import TERMS
from gvcmcat.terms.variable import Variable
from gvcmcat.terms.varying import Varying

_STRING_OR_BACKTICKS = re.compile(
    r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`"""
)
#: The options that no term's `learn` sees. The last two need levels that fuse.
_SHARED = ("penalty", "weight", "min_size", "max_clusters")
_INSTEAD = (
    "For a coefficient per level use vc(x, by=g); for two factors, grid(a, b) or "
    "grouped(a, b)."
)


@dataclass(frozen=True)
class Call:
    """A penalised term as written: row arguments still code, options evaluated.

    A row argument is code, a nested call, a list of these, or None for a 1.
    """

    name: str
    kind: Any
    rows: dict[str, Any]
    options: dict[str, Any]

    def inputs(self) -> Iterator[tuple[str, bool]]:
        """The code of each input, and whether a missing value in it drops the row."""
        for argument in self.rows.values():
            for item in argument if isinstance(argument, list) else [argument]:
                if isinstance(item, Call):
                    yield from item.inputs()
                elif item is not None:
                    yield item, self.options.get("missing") != "level"

    def roles(self) -> Iterator[tuple[str, str]]:
        """The code of each input, and what the term takes it for."""
        for key, argument in self.rows.items():
            for item in argument if isinstance(argument, list) else [argument]:
                if isinstance(item, Call):
                    yield from item.roles()
                elif item is not None:
                    yield item, self._role(key)

    def _role(self, key: str) -> str:
        if self.kind is TERMS["lasso"] or (self.kind is TERMS["vc"] and key == "x"):
            return "number"
        if self.kind is TERMS["spline"] or self.options.get("bins") is not None:
            return "axis"
        return "ordinal" if self.kind in (TERMS["ord"], TERMS["grid"]) else "nominal"

    def learn(self, variables: Mapping[str, Variable]) -> Term:
        """Build the term from its evaluated inputs."""

        def fill(item: Any) -> Any:
            if isinstance(item, list):
                return [fill(part) for part in item]
            if isinstance(item, Call):
                inner = variables[next(item.inputs())[0]]
                return replace(item.learn(variables), name=inner.name)
            return None if item is None else variables[item]

        options = dict(self.options)
        penalty, weight = options.pop("penalty", None), options.pop("weight", 1.0)
        least, most = options.pop("min_size", None), options.pop("max_clusters", None)
        check_constraints(least, most, f"= in {self.name}")
        if str(penalty) == "credibility":
            raise OptionError(
                f'penalty="credibility" applies to all terms: move it from {self.name} '
                "to fit()."
            )
        if penalty is not None:
            check_choice(
                f"penalty= in {self.name}:", penalty, self.kind.penalties or SHAPES
            )
        check_number(f"weight= in {self.name}", weight)
        rows = {key: fill(item) for key, item in self.rows.items()}
        term = self.kind.learn(self.name, **rows, **options)
        return replace(
            term,
            penalty=penalty,
            weight=float(weight),
            min_size=least,
            max_clusters=most,
        )


@dataclass(frozen=True)
class Parsed:
    """A formula's parts. A plain term is the tuple of its factors' code.

    `nestings` are the parts that are written ``a / b``.
    """

    response: str
    intercept: bool
    terms: list[Call | tuple[str, ...]]
    offsets: list[str]
    nestings: list[Node]

    def predictors(self) -> dict[str, bool]:
        """The code of each term's inputs, and whether a missing value drops the row."""
        found = {"1": False}
        for term in self.terms:
            pairs = (
                term.inputs() if isinstance(term, Call) else ((c, True) for c in term)
            )
            for code, drops in pairs:
                found[code] = drops or found.get(code, False)
        return found

    def roles(self) -> dict[str, str]:
        """What each input is taken for.

        That is "nominal", "ordinal", an "axis" that is cut or smoothed, or a "number".
        All inputs of plain terms count as the last.
        """
        found: dict[str, str] = {}
        for term in self.terms:
            if isinstance(term, Call):
                found.update(term.roles())
            else:
                found = dict.fromkeys(term, "number") | found
        return found


def parse(formula: str, frame: Frame, namespace: Mapping[str, Any]) -> Parsed:
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be text, as in 'y ~ nom(g)', not {formula!r}."
        )
    text = quote_backticks(" ".join(formula.splitlines()))
    try:
        description = patsy.ModelDesc.from_formula(text)
        sides = parse_sides(text)
    except patsy.PatsyError as error:
        numbers = re.search(
            "numbers besides|positive integer|intercept|minus", str(error)
        )
        advice = "\nWrite arithmetic inside I(), as in I(x / 2)." if numbers else ""
        raise FormulaError(f"The formula cannot be parsed: {error}{advice}") from None
    left = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if len(left) != 1:
        raise FormulaError(
            f"The formula {formula!r} needs one response before the ~. Write a sum as "
            "I(a + b), and binomial counts as cbind(successes, failures)."
        )
    written = Counter(code for side in sides for code in _codes(side))
    reader = _Reader(frame, namespace)
    terms: list[Call | tuple[str, ...]] = []
    offsets = []
    for term in description.rhs_termlist:
        codes = tuple(factor.code for factor in term.factors)
        special = [(code, kind) for code in codes if (kind := reader.kind(code))]
        if special and (len(codes) > 1 or written[special[0][0]] > 1):
            fault = (
                "is part of an interaction" if len(codes) > 1 else "is written twice"
            )
            code, kind = special[0]
            advice = (
                "Add it once, as a term of its own." if kind == "offset" else _INSTEAD
            )
            raise FormulaError(f"{code} {fault}. {advice}")
        if special and special[0][1] == "offset":
            offsets.append(_offset(codes[0]))
        elif codes:
            terms.append(reader.call(codes[0]) if special else codes)
    _warn_of_idle_operators(sides, reader)
    _check_repeats([term for term in terms if isinstance(term, Call)])
    intercept = patsy.INTERCEPT in description.rhs_termlist
    nestings = [
        n for n in sides[1].walk() if n.operator == "/" and not _changes_nothing(n)
    ]
    return Parsed(left[0], intercept, terms, offsets, nestings)


def quote_backticks(text: str) -> str:
    """Rewrite each name in backticks as ``Q("name")``."""
    return _STRING_OR_BACKTICKS.sub(lambda m: m[1] or f"Q({m[2]!r})", text)


class _Reader:
    """Reads the calls of penalised terms."""

    def __init__(self, frame: Frame, namespace: Mapping[str, Any]) -> None:
        self._frame, self._namespace = frame, namespace

    def kind(self, code: str) -> str | None:
        """The name of the term that `code` calls, under whatever name; or "offset"."""
        node = parse_code(code).body
        if not isinstance(node, ast.Call):
            return None
        path = ast.unparse(node.func).split(".")
        if len(path) == 1 and path[0] in (*TERMS, "offset"):
            return path[0]
        function = self._namespace.get(path[0])
        for name in path[1:]:
            function = getattr(function, name, None)
        ours = getattr(function, "__module__", None) == transforms.__name__
        return getattr(function, "__name__", None) if ours else None

    def call(self, code: str) -> Call:
        node = parse_code(code).body
        assert isinstance(node, ast.Call)
        name = self.kind(code)
        kind = TERMS[str(name)]
        signature = inspect.signature(kind.learn)
        if any(keyword.arg is None for keyword in node.keywords):
            raise FormulaError(f"Write out each option of {code}, without **.")
        keywords = {str(keyword.arg): keyword.value for keyword in node.keywords}
        common = _SHARED if issubclass(kind, Fused | Varying) else _SHARED[:2]
        valid = [*list(signature.parameters)[1:], *common]
        for key in keywords.keys() - set(valid):
            raise OptionError(f"{code} has no option {key!r}. {suggest(key, valid)}")
        shared = {key: keywords.pop(key) for key in common if key in keywords}
        try:
            bound = signature.bind(code, *node.args, **keywords).arguments
        except TypeError as error:
            usage = f"{name}({', '.join(valid[: len(kind.row_arguments)])}, ...)"
            more = f" {FOR_CELLS}" * (len(node.args) > len(kind.row_arguments))
            more += f" {FOR_RANDOM_EFFECTS}" * ("|" in code)
            raise FormulaError(f"{code} does not fit {usage}: {error}.{more}") from None
        rows, options = {}, {}
        for key, value in [*list(bound.items())[1:], *shared.items()]:
            if key in kind.row_arguments:
                rows[key] = self._rows(code, value, name, key)
            else:
                options[key] = self._option(_segment(code, value))
        return Call(code, kind, rows, options)

    def _rows(self, code: str, node: Any, term: str | None, key: str) -> Any:
        text = _segment(code, node)
        if (term, key) == ("vc", "by") and isinstance(node, ast.List | ast.Tuple):
            return [self._rows(code, item, term, "item") for item in node.elts]
        if (term, key, text) == ("vc", "x", "1"):
            return None
        if isinstance(node, ast.Constant | ast.List | ast.Tuple):
            raise FormulaError(
                f"{code} needs a column in place of {text}. Write its name without "
                "quotes, in backticks if it is unusual."
            )
        if self.kind(text) not in TERMS:
            return text
        inner = self.call(text)
        if term not in ("vc", "grid", "grouped") or {*_SHARED} & {*inner.options}:
            raise FormulaError(
                f"{text} cannot stand inside {code}. Terms nest only in vc(), grid() "
                f"and grouped(), and {'=, '.join(_SHARED)}= go on the outer one."
            )
        return inner

    def _option(self, code: str) -> Any:
        bound = Expression.bind(code, self._frame, self._namespace, rows=False)
        return bound.value(self._frame)


def _segment(code: str, node: ast.AST) -> str:
    return str(ast.get_source_segment(code.strip(), node))


def _codes(side: Node) -> Iterator[str]:
    """The code of each factor as often as it is written, unless it is subtracted."""
    stack = [side]
    while stack:
        node = stack.pop()
        if not node.operands:
            yield from (code for term in node.terms for code in term)
        stack += node.operands[:-1] if node.operator == "-" else node.operands


def _warn_of_idle_operators(sides: tuple[Node, ...], reader: _Reader) -> None:
    """An operator that changes no term was probably meant as arithmetic."""
    response, right = sides
    if response.operator:
        ((code,),) = response.terms
        warn(
            f"The response is just {code}, because in {response.text} the operators "
            f"act on terms. For arithmetic write I({response.text}).",
            DataWarning,
        )
    for node in right.walk():
        if len(node.operands) != 2 or node.operator == "+":
            continue
        first, second = node.operands
        if node.operator == "-":
            for term in sorted(map(sorted, second.terms - first.terms)):
                text, inner = ":".join(term), parse_code(term[0]).body
                advice = "Write a difference as I(a - b)."
                if reader.kind(term[0]) == "offset" and getattr(inner, "args", None):
                    advice = f"To subtract it write + offset(-({_offset(term[0])}))."
                warn(
                    f"- {text} has no effect: in a formula, a minus removes a term, "
                    f"and there is no such term before it. {advice}",
                    DataWarning,
                )
        elif second.text != "1" and _changes_nothing(node):
            warn(
                f"{node.text} has no power or product in it: in a formula, "
                f"{node.operator} crosses terms, and a term crossed with itself stays "
                f"as it is. For arithmetic write I({node.text.replace(':', '*')}).",
                DataWarning,
            )


def _changes_nothing(node: Node) -> bool:
    """Whether a product gives just the terms of one of its operands."""
    return any(node.terms == operand.terms for operand in node.operands)


def _offset(code: str) -> str:
    node: Any = parse_code(code).body
    if len(node.args) != 1 or node.keywords:
        raise FormulaError(f"{code} must have one argument, as in offset(np.log(e)).")
    return _segment(code, node.args[0])


def _check_repeats(calls: list[Call]) -> None:
    seen: dict[Any, str] = {}
    for call in calls:
        factor = call.kind in (TERMS["nom"], TERMS["ord"])
        inputs = tuple(Source(code).spelling for code, _ in call.inputs())
        key = (
            "factor" if factor else call.kind,
            inputs,
            repr(call.options.get("bins")),
        )
        if seen.setdefault(key, call.name) != call.name:
            raise FormulaError(
                f"{seen[key]} and {call.name} are one term written twice. {_INSTEAD}"
            )
