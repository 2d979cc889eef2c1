"""R's expressions as Python's.

The two grammars nearly agree, so R's tokens are respelt and Python parses them.
"""

import ast
import keyword
import re
from collections.abc import Callable, Container
from typing import Any, NamedTuple

from gvcmcat.compat.functions import PREFIX
from gvcmcat.exceptions import FormulaError

_TOKEN = re.compile(
    r"""(?P<space>\s+|\#.*)
      | (?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
      | (?P<name>`[^`]+`|(?:[^\W\d]|\.)[\w.]*(?:::[\w.]+)?)
      | (?P<mark>%[^%]*%|[<>=!]=|\*\*|&&|\|\||\S)""",
    re.VERBOSE,
)
#: The words "and", "or" and "not" bind as loosely as R's &, | and ! do.
_MARKS = {
    **{mark: mark for mark in (*"(),+-*/<>", "**", "==", "!=", "<=", ">=")},
    "^": "**",
    "&": "and",
    "|": "or",
    "!": "not",
    "%in%": "in",
    "%%": "%",
    "%/%": "//",
    # Unlike a keyword, this may come before an argument without a name.
    "=": ":=",
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}
#: The functions that NumPy has under R's name.
_IN_NUMPY = {"abs", "cos", "exp", "floor", "log10", "log1p", "log2", "sign", "sin"}
_IN_NUMPY |= {"expm1", "sqrt", "tan", "tanh", "trunc"}
_VALUES = {"Inf": "np.inf", "pi": "np.pi"}
#: As in splines::ns(x), where the package adds nothing.
_PACKAGE = re.compile(r"^(?:base|stats|splines|gvcm\.cat)::")
#: A whole argument such as 1:5, among tokens that spaces separate.
_RUN = re.compile(r"(?<=[(,=n] )(\d+) : (\d+) (?=[,)])")
_STAND_IN = "_r"


class Token(NamedTuple):
    """A piece of R code, and where in the code it lies."""

    kind: str
    text: str
    start: int
    end: int


def tokenize(code: str) -> list[Token]:
    return [
        Token(str(match.lastgroup), match[0], *match.span())
        for match in _TOKEN.finditer(code)
        if match.lastgroup != "space"
    ]


def parse(code: str, masked: Container[str] = ()) -> ast.expr:
    """The tree of an R expression, with R's own names for values and functions.

    The `masked` names are the caller's, though R has them too.
    """
    tokens = tokenize(code)
    names = {
        f"{_STAND_IN}{i}": _PACKAGE.sub("", token.text).strip("`")
        for i, token in enumerate(tokens)
    }
    words = [_respelt(code, token, i) for i, token in enumerate(tokens)]
    text = _RUN.sub(_run, " ".join(words))
    try:
        tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        raise FormulaError(f"{code} is not an R expression that can be read.") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[node.id]
            vars(node)["masked"] = node.id in masked
        elif isinstance(node, ast.Call):
            named = [a for a in node.args if isinstance(a, ast.NamedExpr)]
            node.args = [a for a in node.args if a not in named]
            node.keywords = [ast.keyword(names[a.target.id], a.value) for a in named]
        elif _is_misread(node):
            raise FormulaError(
                f"Put brackets around %% or %/% and its sides in {code}."
            )
    return tree


def python(tree: ast.expr) -> str:
    """The code for a native formula. It uses up `tree`."""
    return ast.unparse(_Respelling().visit(tree))


def quote(name: Any) -> str:
    """The code that reads a column."""
    plain = isinstance(name, str) and name.isidentifier() and name.isascii()
    return name if plain and not keyword.iskeyword(name) else f"Q({name!r})"


def function_of(node: ast.AST) -> str | None:
    """The name of the function, if `node` calls one."""
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None


def is_known(function: str) -> bool:
    """Whether `python` has a form for this function of R's."""
    return function in _SPECIAL or function in _IN_NUMPY


def names_in(tree: ast.AST) -> set[str]:
    """The names of all values in `tree`."""
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return {n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in called}


def _respelt(code: str, token: Token, position: int) -> str:
    if token.kind == "name":
        return _CONSTANTS.get(token.text, f"{_STAND_IN}{position}")
    if token.kind == "number":
        return token.text.removesuffix("L")
    if token.kind == "mark" and token.text not in (*_MARKS, ":"):
        raise FormulaError(
            f"R's {token.text} in {code} is not supported. Name columns of the data "
            "directly, and compute anything else as a column first."
        )
    return _MARKS.get(token.text, token.text)


def _run(match: re.Match[str]) -> str:
    """The list for R's ``1:5``."""
    first, last = int(match[1]), int(match[2])
    step = 1 if last >= first else -1
    return str(list(range(first, last + step, step)))


def _is_misread(node: ast.AST) -> bool:
    """Whether Python took ``a * b %% c`` from the left, which R does not."""
    return (
        isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mod | ast.FloorDiv)
        and isinstance(node.left, ast.BinOp)
        and isinstance(node.left.op, ast.Mult | ast.Div)
        and node.left.col_offset == node.col_offset
    )


def _node(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def _is_masked(node: ast.expr) -> bool:
    return bool(getattr(node, "masked", False))


def _flag(node: ast.expr) -> ast.expr:
    """As the value of an option, T and F are R's short TRUE and FALSE."""
    is_flag = isinstance(node, ast.Name) and node.id in ("T", "F")
    return ast.Constant(ast.unparse(node) == "T") if is_flag else node


def _logical(node: ast.expr) -> str:
    """The code for a condition, in which R takes any number but 0 as true."""
    negated = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    known = negated or isinstance(node, ast.Compare | ast.BoolOp)
    return python(node) if known else f"({python(node)}) != 0"


class _Respelling(ast.NodeTransformer):
    """Gives names, functions and logical operators their Python form."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        of_r = node.id in _VALUES and not _is_masked(node)
        return _node(_VALUES[node.id] if of_r else quote(node.id))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        mark = " & " if isinstance(node.op, ast.And) else " | "
        return _node(mark.join(f"({_logical(value)})" for value in node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not):
            return _node(f"({python(node.operand)}) == 0")
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> Any:
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.In):
            among = python(node.comparators[0])
            among = among if among.startswith("[") else f"np.ravel({among})"
            return _node(f"({python(node.left)}).isin({among})")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = function_of(node)
        if name is None:
            raise FormulaError(f"{ast.unparse(node)} does not call a function by name.")
        values = [
            _logical(argument) if (name, i) == ("ifelse", 0) else python(argument)
            for i, argument in enumerate(node.args)
        ]
        options = {str(k.arg): python(_flag(k.value)) for k in node.keywords}
        listed = ", ".join([*values, *(f"{k}={v}" for k, v in options.items())])
        try:
            if name in _SPECIAL and not _is_masked(node.func):
                respelt = {k.replace(".", "_").lower(): v for k, v in options.items()}
                return _node(_SPECIAL[name](*values, **respelt))
            return _node(f"{'np.' * (name in _IN_NUMPY)}{name}({listed})")
        except (TypeError, SyntaxError):
            raise FormulaError(
                f"{name}({listed}) is not supported. Compute it as a column first."
            ) from None


def _log(x: str, base: str | None = None) -> str:
    return f"np.log({x})" if base is None else f"np.divide(np.log({x}), np.log({base}))"


def _round(x: str, digits: str = "0") -> str:
    return f"np.round({x}, {digits})"


def _cbind(*columns: str, **named: str) -> str:
    return f"cbind({', '.join([*columns, *named.values()])})"


def _quantile(x: str, probs: str = "[0, 0.25, 0.5, 0.75, 1]") -> str:
    return f"np.quantile({x}, {probs})"


def _cut(x: str, *values: str, **options: str) -> str:
    """The formula remembers the range of x, as it does any summary."""
    breaks = values[0] if values else options.get("breaks", "")
    if breaks.startswith("[") and "," in breaks:
        return _calling("cut")(x, *values, **options)
    span = f"[({x}).min(), ({x}).max()]"
    return _calling("cut")(x, *values, **options, span=span)


def _seq(*values: str, **options: str) -> str:
    start = [options.pop("from")] if "from" in options else []
    return _calling("seq")(*start, *values, **options)


def _calling(name: str) -> Callable[..., str]:
    """The call of one of `gvcmcat.compat.functions`."""

    def call(*values: str, **options: str) -> str:
        first = [options.pop("x")] if "x" in options else []
        listed = [*first, *values, *(f"{k}={v}" for k, v in options.items())]
        return f"{PREFIX}{name}({', '.join(listed)})"

    return call


def _filling(template: str) -> Callable[..., str]:
    def fill(*values: str) -> str:
        if len(values) != template.count("{}"):
            raise TypeError(template)
        return template.format(*values)

    return fill


#: Each of these gives the Python code from the code of R's arguments.
_SPECIAL: dict[str, Callable[..., str]] = {
    "as.integer": lambda *values: f"np.trunc({_calling('as_numeric')(*values)})",
    "as.numeric": _calling("as_numeric"),
    "c": lambda *values: f"[{', '.join(values)}]",
    "cbind": _cbind,
    "ceiling": _filling("np.ceil({})"),
    "cut": _cut,
    "ifelse": _filling("np.where({}, {}, {})"),
    "log": _log,
    "max": _filling("({}).max()"),
    "mean": _filling("({}).mean()"),
    "median": _filling("({}).median()"),
    "min": _filling("({}).min()"),
    "ns": _calling("ns"),
    "pmax": _filling("np.maximum({}, {})"),
    "pmin": _filling("np.minimum({}, {})"),
    "poly": _calling("poly"),
    "quantile": _quantile,
    "round": _round,
    "scale": _filling("standardize({}, ddof=1)"),
    "sd": _filling("({}).std()"),
    "seq": _seq,
    "var": _filling("({}).var()"),
}
