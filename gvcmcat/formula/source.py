"""Compile an expression so that functions and columns cannot shadow each other.

A called name gets an alias, so that a column may be named ``C`` or ``log``. Calls
and operators go through hooks, which `Expression` supplies when it runs the code.
"""

import ast
import re
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from gvcmcat.exceptions import FormulaError
from gvcmcat.terms.variable import as_numbers

#: Marks the names that stand for a function, or for a column named through Q().
CALLED, QUOTED = "__call_", "__column_"
#: The hooks: one wraps each called function, the other does arithmetic.
WRAP, ARITHMETIC = "__wrap", "__arithmetic"

#: Names that every formula knows, unless the caller defines them otherwise.
KNOWN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "cbind": lambda *columns: np.column_stack([as_numbers(c) for c in columns]),
}
FOR_CELLS = "For the cells of two factors use grid(a, b) or grouped(a, b)."
FOR_RANDOM_EFFECTS = (
    "A formula has no random effects or conditioning by |. For an effect per level use "
    'nom(g), which penalty="credibility" shrinks as a random effect; for a slope per '
    "level, vc(x, by=g)."
)

#: These turn a missing value into one that passes for known, as comparisons do.
_HIDES_MISSING = {
    *("eq", "ne", "lt", "le", "gt", "ge", "isin", "between", "digitize", "astype"),
    *("contains", "startswith", "endswith", "match", "fullmatch"),
}
#: With one of these in it, an expression's values are taken as they come.
_MINDS_MISSING = {"fillna", "isna", "isnull", "isnan", "notna", "notnull", "nan_to_num"}
#: Names that say that missing values are dealt with on purpose.
_ON_PURPOSE = re.compile(
    r"(^|_)((is|not|fill)?(na|nan|null)|[fb]?fill|isfinite|missing|impute[a-z]*)(_|$)"
    r"|^(combine_first|interpolate|fmax|fmin)$",
    re.IGNORECASE,
)
_HOOKED = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
    ast.BitOr: "or_",
    ast.BitAnd: "and_",
    ast.BitXor: "xor",
}
_STRINGS = re.compile("'[^']*'|\"[^\"]*\"")
_CROSSING = {ast.Add: "+", ast.Mult: "*", ast.Div: "/"}
_LOOPS = (ast.Lambda, ast.ListComp, ast.GeneratorExp, ast.DictComp, ast.IfExp)


class Source(ast.NodeTransformer):
    """An expression's compiled code, and what can be told from its text.

    Attributes
    ----------
    names
        What each name in the compiled code stands for.
    bare
        Whether the expression is a single name.
    spelling
        The code, the same for all ways to write a single name.
    labels_only
        Whether a column is passed on untouched, so must keep its dtype.
    hidden
        The names that are compared, so that the result is missing wherever they are.
    equated
        Pairs of a name and a constant that it is tested to equal.
    filled
        The names whose missing values the code deals with on purpose.
    blanks
        Whether the code sets values to missing on purpose.
    converts
        Whether the code sets a dtype itself.
    crossed
        If the code is names joined by operators that a formula has too, those.
    has_bar
        Whether the outermost operator is ``|``.
    nests_calls
        Whether there is a call within a call.
    """

    def __init__(self, code: str) -> None:
        self.code = code.strip()
        self.names: dict[str, Any] = {}
        tree = parse_code(code)
        top = tree.body
        self.bare = self._name(top) is not None
        self.spelling = self._name(top) if self.bare else ast.unparse(top)
        if isinstance(top, ast.Call) and _word(top.func) == "C" and top.args:
            top = top.args[0]
        self.labels_only = self._name(top) is not None
        words = {_word(getattr(node, "func", node)) for node in _uses(tree)}
        self.hidden = set() if words & _MINDS_MISSING else set(self._hidden(tree))
        self.equated = list(self._equated(tree))
        self.filled = {
            self._name(inner)
            for node in ast.walk(tree)
            if _is_on_purpose(node)
            for inner in ast.walk(node)
        }
        self.blanks = any(map(_blanks, _uses(tree)))
        self.converts = bool(words & {"astype", "to_numeric"})
        self.crossed = self._crossed(top)
        self.has_bar = isinstance(getattr(top, "op", None), ast.BitOr)
        self.nests_calls = sum(isinstance(n, ast.Call) for n in ast.walk(tree)) > 1
        # How often these calls run depends on the frame, so they can keep no summary.
        loops = (node for node in ast.walk(tree) if isinstance(node, _LOOPS))
        self._repeated = {inner for loop in loops for inner in ast.walk(loop)}
        tree = ast.fix_missing_locations(self.visit(tree))
        self.compiled = compile(tree, "<formula>", "eval")

    def visit_Name(self, node: ast.Name) -> ast.AST:
        self.names[node.id] = self._name(node)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        quoted = self._name(node)
        if quoted is not None:
            return self._alias(f"{QUOTED}{len(self.names)}", quoted)
        word = ast.Constant("" if node in self._repeated else _word(node.func))
        function: Any
        if isinstance(node.func, ast.Name):
            function = self._alias(CALLED + node.func.id, node.func.id)
        elif module := _module(node.func):
            owner = self._alias(CALLED + module, module)
            function = ast.Attribute(owner, _word(node.func), ast.Load())
        else:
            function = self.visit(node.func)
        arguments = [self.visit(argument) for argument in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        return ast.Call(_hook(WRAP, function, word), arguments, keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and _starts_with_number(node.right):
            raise FormulaError(
                f"In {self.code}, ^ is Python's exclusive or. Write a power with ** "
                "inside I(), as in I(x**2)."
            )
        self.generic_visit(node)
        name = _HOOKED.get(type(node.op))
        if name is None:
            return node
        return _hook(ARITHMETIC, ast.Constant(name), node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Invert):
            return node
        return _hook(ARITHMETIC, ast.Constant("invert"), node.operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        return _hook(ARITHMETIC, ast.Constant("compared"), self.generic_visit(node))

    def _crossed(self, node: ast.AST) -> set[str]:
        operators, stack = set(), [node]
        while stack:
            node = stack.pop()
            if isinstance(node, ast.BinOp) and type(node.op) in _CROSSING:
                operators.add(_CROSSING[type(node.op)])
                stack += [node.left, node.right]
            elif isinstance(node, ast.Call) and _word(node.func) == "C" and node.args:
                stack.append(node.args[0])
            elif self._name(node) is None:
                return set()
        return operators

    def _alias(self, alias: str, name: Any) -> ast.Name:
        self.names[alias] = name
        return ast.Name(alias, ast.Load())

    def _name(self, node: ast.AST) -> Any:
        """What a name or ``Q("name")`` spells; None for other nodes."""
        if isinstance(node, ast.Name):
            # Python normalises the letters of a name, and so would rename µg.
            return ast.get_source_segment(self.code, node)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
            return (
                node.args[0].value if isinstance(node.args[0], ast.Constant) else None
            )
        return None

    def _equated(self, tree: ast.AST) -> Iterator[tuple[Any, Any]]:
        for node in ast.walk(tree):
            sides: list[Any] = []
            if isinstance(node, ast.Compare):
                if isinstance(node.ops[0], ast.Eq | ast.NotEq):
                    sides = [node.left, node.comparators[0]]
            elif isinstance(node, ast.Call) and _word(node.func) in (
                "isin",
                "eq",
                "ne",
            ):
                sides = [getattr(node.func, "value", None), *node.args]
            for side, other in permutations(sides, 2):
                first = next(iter(getattr(other, "elts", [other])), None)
                if isinstance(first, ast.Constant):
                    yield self._name(side), first.value

    def _hidden(self, tree: ast.AST) -> Iterator[Any]:
        for node in ast.walk(tree):
            hides = isinstance(node, ast.Call) and _word(node.func) in _HIDES_MISSING
            if hides or isinstance(node, ast.Compare):
                yield from map(self._name, ast.walk(node))


def parse_code(code: str) -> ast.Expression:
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError as error:
        if code.strip() == ".":
            raise FormulaError(
                "A formula cannot hold a dot for all other columns. List them, each "
                "plain or in a term such as nom()."
            ) from None
        bare = "".join(_STRINGS.sub("", code).split())
        if "||" in bare:
            raise FormulaError(f"{code} is not valid. {FOR_RANDOM_EFFECTS}") from None
        if re.search(r"[\w)](:|%in%)[^\W\d]", bare):
            raise FormulaError(
                f"{code} is not valid: an interaction cannot stand inside a term. "
                f"{FOR_CELLS} For a slope under both, use vc(x, by=[a, b])."
            ) from None
        raise FormulaError(
            f"{code} is not valid in a formula ({error.msg}). Write a column with an "
            'unusual name in backticks, or as Q("name").'
        ) from None


def fills_on_purpose(function: Any) -> bool:
    """Whether the code of a caller's function says that it handles missing values."""
    stack = [getattr(function, "__code__", None)]
    for code in stack:
        if any(map(_ON_PURPOSE.search, getattr(code, "co_names", ()))):
            return True
        stack += [c for c in getattr(code, "co_consts", ()) if hasattr(c, "co_names")]
    return False


def _is_on_purpose(node: ast.AST) -> bool:
    """Whether a call or a loop itself, not just a call in it, names missing values."""
    if isinstance(node, _LOOPS):
        words = [_word(inner) for inner in _uses(node)]
    elif isinstance(node, ast.Call):
        words = [_word(node.func), *(str(keyword.arg) for keyword in node.keywords)]
        for argument in node.args:
            if isinstance(argument, ast.Attribute | ast.Dict | ast.Lambda | ast.List):
                words += map(_word, _uses(argument))
    else:
        return False
    return any(map(_ON_PURPOSE.search, words))


def _blanks(node: ast.AST) -> bool:
    """Whether a node is ``np.nan`` or ``pd.NA``, or a mask with no other value."""
    if isinstance(node, ast.Call):
        alone = len(node.args) + len(node.keywords) == 1
        return alone and _word(node.func) in ("mask", "where")
    return _word(node) in ("nan", "NA", "NaT")


def _uses(tree: ast.AST) -> Iterator[ast.AST]:
    """The calls and attributes, as opposed to the names of columns."""
    return (n for n in ast.walk(tree) if isinstance(n, ast.Call | ast.Attribute))


def _word(node: ast.AST) -> str:
    """The last word of a name or an attribute, such as "log" in ``np.log``."""
    return getattr(node, "attr", None) or getattr(node, "id", None) or ""


def _module(function: ast.AST) -> str | None:
    """The np of ``np.log``, unless that could be a method of a column named np."""
    name = getattr(getattr(function, "value", None), "id", None)
    return (
        name
        if name in ("np", "pd") and not hasattr(pd.Series, _word(function))
        else None
    )


def _starts_with_number(node: ast.AST) -> bool:
    """In ``x^2 / 10`` Python takes all of ``2 / 10`` for the right operand."""
    while isinstance(node, ast.BinOp | ast.UnaryOp):
        node = node.left if isinstance(node, ast.BinOp) else node.operand
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


def _hook(name: str, *arguments: Any) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
