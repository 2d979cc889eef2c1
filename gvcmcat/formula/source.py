"""Compile an expression so that functions and columns cannot shadow each other.

A called name gets an alias, so that a column may be named ``C`` or ``log``. Calls
and products go through hooks, which `Expression` supplies when it runs the code.
"""

import ast
from collections.abc import Iterator
from typing import Any

import pandas as pd

from gvcmcat.exceptions import FormulaError

#: Marks the names that stand for a function, or for a column named through Q().
CALLED, QUOTED = "__call_", "__column_"
#: The hooks: one wraps each called function, the other does arithmetic.
WRAP, ARITHMETIC = "__wrap", "__arithmetic"

#: These turn a missing value into one that passes for known, as comparisons do.
_HIDES_MISSING = {
    *("eq", "ne", "lt", "le", "gt", "ge", "isin", "between", "digitize", "astype"),
    *("contains", "startswith", "endswith", "match", "fullmatch"),
}
#: An expression that uses one of these deals with missing values itself.
_MINDS_MISSING = {"fillna", "isna", "isnull", "isnan", "notna", "notnull", "nan_to_num"}
#: These give a row a value that depends on the other rows, and cannot be remembered.
_ACROSS_ROWS = {
    *("rank", "rankdata", "shift", "diff", "cumsum", "cumprod", "cumcount", "rolling"),
    *("groupby", "factorize", "zscore", "ffill", "bfill", "get_dummies", "codes"),
    *("value_counts", "average", "agg", "iloc", "cummax", "cummin", "pct_change"),
    *("ewm", "expanding", "interpolate", "argsort"),
}
_HOOKED = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow"}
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
        The names whose missing values would not show in the result.
    across_rows
        Whether a row's value visibly depends on the other rows.
    """

    def __init__(self, code: str) -> None:
        self._code = code.strip()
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
        self.across_rows = bool(words & _ACROSS_ROWS)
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
                f"In {self._code}, ^ is Python's exclusive or. Write a power with ** "
                "inside I(), as in I(x**2)."
            )
        self.generic_visit(node)
        name = _HOOKED.get(type(node.op))
        if name is None:
            return node
        return _hook(ARITHMETIC, ast.Constant(name), node.left, node.right)

    def _alias(self, alias: str, name: Any) -> ast.Name:
        self.names[alias] = name
        return ast.Name(alias, ast.Load())

    def _name(self, node: ast.AST) -> Any:
        """What a name or ``Q("name")`` spells; None for other nodes."""
        if isinstance(node, ast.Name):
            # Python normalises the letters of a name, and so would rename µg.
            return ast.get_source_segment(self._code, node)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
            return (
                node.args[0].value if isinstance(node.args[0], ast.Constant) else None
            )
        return None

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
        raise FormulaError(
            f"{code} is not valid in a formula ({error.msg}). Write a column with an "
            'unusual name in backticks, or as Q("name").'
        ) from None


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
