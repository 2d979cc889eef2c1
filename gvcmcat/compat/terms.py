"""Each of gvcm.cat's terms as a native one."""

import ast
import builtins
import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gvcmcat._messages import check_choice, check_flag, show, suggest
from gvcmcat._typing import Mask
from gvcmcat.compat import syntax
from gvcmcat.compat.naming import level_text
from gvcmcat.exceptions import FormulaError, OptionError
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.source import KNOWN
from gvcmcat.terms.levels import Levels, label_text
from gvcmcat.terms.registry import TERMS
from gvcmcat.terms.variable import Variable, read_number

_NORMS = {"L1": "l1", "L2": "l2", "L0": "l0"}
_UNSUPPORTED = {
    "grouped.fused": "Use p(u) to fuse levels, or grouped(u) to drop the factor.",
    "vspline": "Use sp(x) together with v(x, u).",
    "s": "Use sp(x).",
} | dict.fromkeys(
    TERMS.keys() - {"grouped"},
    "It is a term of gvcmcat.fit; here use p(), v() or sp().",
)


@dataclass(frozen=True)
class Operand:
    """One operand of an R formula.

    Attributes
    ----------
    written
        The operand as typed.
    call, arguments
        The native term's function and arguments; without `call`, only plain code.
    penalty, norm
        The native ``penalty=`` if it takes one, and R's ``n=``.
    ordered
        Whether its factor is an ordered one.
    covers
        The columns that would be redundant next to it as plain terms.
    """

    written: str
    call: str | None
    arguments: tuple[str, ...]
    penalty: str | None = None
    norm: str = "L1"
    ordered: bool = False
    covers: frozenset[str] = field(default_factory=frozenset)

    @property
    def is_offset(self) -> bool:
        return self.arguments[0].startswith("offset(")

    @property
    def varies_intercept(self) -> bool:
        return self.call == "vc" and self.arguments[0] == "1"

    def code(self, **options: Any) -> str:
        """The native term, with those of the `options` that are not None."""
        more = [f"{k}={v!r}" for k, v in options.items() if v is not None]
        arguments = self.arguments
        if self.call == "grouped" and len(arguments) > 1:  # it takes no levels= itself
            arguments = (f"nom({', '.join(arguments)})",)
        listed = ", ".join([*arguments, *more])
        return listed if self.call is None else f"{self.call}({listed})"


@dataclass(frozen=True)
class _Value:
    """What R makes of an expression: numbers, a factor or an ordered factor.

    `declared` says that only the formula, and not the dtype, makes it what it is.
    """

    code: str
    name: str
    variable: Variable
    factor: bool
    ordered: bool
    declared: bool = False
    levels: list[Any] | None = None

    @property
    def arguments(self) -> tuple[str, ...]:
        return (self.code, *[f"levels={self.levels!r}"] * (self.levels is not None))

    @property
    def logical(self) -> bool:
        labels = () if self.variable.is_categorical() else self.labels()
        return bool(labels) and all(isinstance(label, bool) for label in labels)

    def labels(self) -> tuple[Any, ...]:
        """The levels of a factor, in their order."""
        return Levels.learn(self.variable, self.levels).labels

    @property
    def call(self) -> str:
        return "ord" if self.ordered else "nom"

    def wrapped(self, function: str) -> str:
        return f"{function}({', '.join(self.arguments)})"


class Reader:
    """Reads operands. It needs the data, since R's terms depend on a column's type.

    ``factor`` keeps the levels of the rows that are `kept`, by default all.
    """

    def __init__(
        self, frame: Frame, namespace: Mapping[str, Any], kept: Mask | None = None
    ) -> None:
        self._frame, self._namespace, self._kept = frame, namespace, kept
        functions = ("ns", "quantile", "seq", "var")
        self._masked = {name for name in functions if callable(namespace.get(name))}
        if "pi" in frame or "pi" in namespace:
            self._masked.add("pi")

    def read(self, written: str) -> Operand:
        tree = syntax.parse(written, self._masked)
        for name in filter(None, map(syntax.function_of, ast.walk(tree))):
            if not (name in _READ or syntax.is_known(name) or name in self._namespace):
                raise FormulaError(
                    f"{written} is not supported, as {name}() is unknown. Compute it "
                    "as a column first, or define it as a Python function."
                )
        for node in reversed(list(ast.walk(tree))):
            if isinstance(node, ast.Compare):
                self._match_labels(node)
            elif syntax.function_of(node) in ("as.numeric", "as.integer"):
                self._add_levels(node)
        function = syntax.function_of(tree)
        if function in _UNSUPPORTED:
            raise FormulaError(f"{written} is not supported. {_UNSUPPORTED[function]}")
        if function in _PENALISED:
            return replace(self._apply(_PENALISED[function], tree), written=written)
        for inner in map(syntax.function_of, ast.walk(tree)):
            if inner in _PENALISED:
                raise FormulaError(
                    f"{inner}() must be a whole term, unlike in {written}."
                )
        if function == "offset":
            return Operand(written, None, (syntax.python(tree),))
        value = self._value(tree)
        code = value.wrapped("C") if value.declared else value.code
        return Operand(written, None, (code,), ordered=value.ordered)

    def as_response(self, operand: Operand) -> Operand:
        """A factor's second level is the success, even if that is 0 or False."""
        value = self._value(syntax.parse(operand.written, self._masked))
        if not value.factor or value.variable.is_text():
            return operand
        labels = value.labels()
        if labels == (1, 0):
            success = False if isinstance(labels[0], bool) else 0
            return replace(operand, arguments=(f"I({value.code} == {success})",))
        return operand

    def _match_labels(self, node: ast.Compare) -> None:
        """R finds "2" equal to 2, so give a constant the type of its column."""
        sides = [node.left, *node.comparators]
        names = [s.id for s in sides if isinstance(s, ast.Name) and s.id in self._frame]
        if len(names) != 1:
            return
        text = Variable(names[0], self._frame[names[0]]).is_text()
        for side in sides:
            for item in getattr(side, "args", []) if _is_list(side) else [side]:
                if not isinstance(item, ast.Constant) or isinstance(item.value, bool):
                    continue
                if text and isinstance(item.value, int | float):
                    item.value = f"{item.value:.15g}"
                elif not text and (number := read_number(item.value)) is not None:
                    item.value = number if isinstance(item.value, str) else item.value

    def _add_levels(self, call: Any) -> None:
        """Give ``as.numeric(u)`` the levels of a factor, whose positions it returns."""
        if len(call.args) != 1 or call.keywords:
            raise FormulaError(f"{ast.unparse(call)} must have one argument.")
        (node,) = call.args
        by_label = syntax.function_of(node) == "as.character" and node.args
        node = node.args[0] if by_label else node
        # Rows that the fit drops are evaluated too, so their levels need positions.
        value = Reader(self._frame, self._namespace)._value(copy.deepcopy(node))
        call.args = [_without_factor_calls(node)]
        if value.factor and not by_label and (value.declared or not value.logical):
            listed = map(ast.Constant, _plain_labels(value.labels()))
            call.args.append(ast.List(list(listed), ast.Load()))

    def _apply(self, method: Any, call: Any) -> Any:
        """Run `method` on the arguments of `call`, bound as R would bind them."""
        signature, text = inspect.signature(method), ast.unparse(call)
        valid = list(signature.parameters)[1:]
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        for key in keywords.keys() - set(valid):
            raise OptionError(f"{text} has no option {key!r}. {suggest(key, valid)}")
        free = [name for name in valid if name not in keywords]
        try:
            bound = signature.bind(self, **keywords, **dict(zip(free, call.args)))
        except TypeError:
            bound = None
        if bound is None or len(call.args) > len(free):
            usage = f"{call.func.id}({', '.join(valid)})"
            raise FormulaError(f"{text} does not fit {usage}.")
        return method(*bound.args, **bound.kwargs)

    def _p(self, u: Any, n: Any = None) -> Operand:
        return self._fused(u, _NORMS[self._norm(n)])

    def _scad(self, u: Any) -> Operand:
        return self._fused(u, "scad")

    def _elastic(self, u: Any) -> Operand:
        return self._fused(u, "elastic")

    def _fused(self, u: Any, penalty: str) -> Operand:
        covers, value = _column_of(u), self._value(u)
        call = value.call if value.factor else "lasso"
        return Operand(
            "", call, value.arguments, penalty, ordered=value.ordered, covers=covers
        )

    def _v(self, x: Any, u: Any, n: Any = None, bj: Any = None) -> Operand:
        norm, select = self._norm(n), True if bj is None else self._option(bj)
        check_flag("bj", select)
        constant = isinstance(x, ast.Constant) and x.value == 1
        covers, by = _column_of(u if constant else x), self._factor_for("v", u)
        code = "1"
        if not constant:
            value = self._value(x)
            code = value.code
            if value.declared or value.variable.is_categorical():
                code = value.wrapped("C")
            elif value.factor and not value.variable.is_text():
                code = f"1 * ({code})"  # R multiplies by a logical, as 0 or 1
        modifier = by.wrapped(by.call) if by.declared else by.code
        arguments = (code, f"by={modifier}", *["select=False"] * (not select))
        return Operand("", "vc", arguments, _NORMS[norm], norm, by.ordered, covers)

    def _grouped(self, u: Any) -> Operand:
        covers, value = _column_of(u), self._factor_for("grouped", u)
        return Operand(
            "", "grouped", value.arguments, "l1", "L1", value.ordered, covers
        )

    def _sp(self, x: Any, knots: Any = None, n: Any = None) -> Operand:
        norm = "L2" if n is None else self._norm(n)
        if norm == "L0":
            raise OptionError('sp() supports only n="L2" and n="L1".')
        covers, value = _column_of(x), self._value(x)
        count = [] if knots is None else [f"knots={self._option(knots)}"]
        return Operand("", "spline", (value.code, *count), norm=norm, covers=covers)

    def _norm(self, node: Any) -> str:
        norm = "L1" if node is None else self._option(node)
        check_choice("norm n =", norm, _NORMS)
        return norm

    def _option(self, node: Any) -> Any:
        if isinstance(node, ast.Name) and node.id in ("T", "F"):
            return node.id == "T"
        code = syntax.python(node)
        bound = Expression.bind(code, self._frame, self._namespace, rows=False)
        return bound.value(self._frame)

    def _factor_for(self, function: str, node: Any) -> _Value:
        value = self._value(node)
        if not value.factor:
            raise FormulaError(
                f"{function}() needs a factor, but {value.name} is numeric. Write "
                f"factor({value.name}) or ordered({value.name}), or make the column a "
                "Categorical."
            )
        return value

    def _value(self, node: Any) -> _Value:
        function = syntax.function_of(node)
        if function in _FACTORS:
            return self._apply(_FACTORS[function], node)
        if isinstance(node, ast.Constant):
            raise FormulaError(
                f"A column is needed in place of {node.value!r}. Write its name "
                "without quotes, in backticks if it is unusual."
            )
        name = ast.unparse(node).replace(" ** ", "^")
        code = syntax.python(node)
        bound = Expression.bind(code, self._frame, self._namespace)
        variable = bound.learn(self._frame, None)[1]
        factor = not variable.is_numeric()
        ordered = factor and variable.is_categorical() and variable.values.cat.ordered
        return _Value(code, name, variable, factor, ordered)

    def _factor(self, x: Any, levels: Any = None, ordered: Any = None) -> _Value:
        """Unlike ``as.factor``, R's ``factor`` drops the levels without rows."""
        value = replace(self._value(x), factor=True, declared=True)
        if ordered is not None:
            flag = self._option(ordered)
            check_flag("ordered", flag)
            value = replace(value, ordered=flag)
        if levels is not None:
            return _with_levels(value, self._option(levels))
        listed = value.levels is not None or value.variable.is_categorical()
        known = Levels(value.labels() if listed else ())
        if self._kept is not None:
            value = replace(value, variable=value.variable.take(self._kept))
        if listed and len(used := known.with_rows(value.variable)) < len(known):
            return _with_levels(value, used.labels)
        return _in_order(value) if value.ordered and value.levels is None else value

    def _as_factor(self, x: Any) -> _Value:
        return replace(self._value(x), factor=True, declared=True)

    def _ordered(self, x: Any, levels: Any = None) -> _Value:
        return self._factor(x, levels, ast.Constant(True))

    def _as_ordered(self, x: Any) -> _Value:
        value = self._value(copy.deepcopy(x))
        return value if value.ordered else self._ordered(x)

    def _relevel(self, x: Any, ref: Any) -> _Value:
        """As in R, a number is a position from 1, and text is a label."""
        value, first = self._factor_for("relevel", x), self._option(ref)
        labels = list(value.labels())
        names = list(map(level_text, labels))
        choices = names if isinstance(first, str) else range(1, len(names) + 1)
        if value.ordered or first not in choices:
            raise FormulaError(
                f"relevel() needs an unordered factor, and as ref one of {show(names)} "
                "or its position."
            )
        code = choices.index(first)
        return _with_levels(replace(value, declared=True), [labels.pop(code), *labels])


_PENALISED = {
    "p": Reader._p,
    "v": Reader._v,
    "grouped": Reader._grouped,
    "sp": Reader._sp,
    "SCAD": Reader._scad,
    "elastic": Reader._elastic,
}
_FACTORS = {
    "factor": Reader._factor,
    "droplevels": Reader._factor,
    "as.factor": Reader._as_factor,
    "ordered": Reader._ordered,
    "as.ordered": Reader._as_ordered,
    "relevel": Reader._relevel,
}
#: The functions that need neither a Python form nor a definition by the caller.
_READ = {*_PENALISED, *_FACTORS, *_UNSUPPORTED, *KNOWN, *vars(builtins)}
_READ |= {"as.character", "offset"}


def _is_list(node: ast.AST) -> bool:
    return syntax.function_of(node) == "c"


def _without_factor_calls(node: Any) -> Any:
    while syntax.function_of(node) in _FACTORS and node.args:
        node = node.args[0]
    return node


def _column_of(node: Any) -> frozenset[str]:
    """The column that `node` is, as it stands or as a factor."""
    node = _without_factor_calls(node)
    return frozenset([node.id] if isinstance(node, ast.Name) else [])


def _in_order(value: _Value) -> _Value:
    """Spell out the order that R would take where ``ord`` would refuse to guess it."""
    variable = value.variable
    labels = Levels.learn(variable).labels
    if variable.is_categorical():
        known = variable.values.cat.ordered
    else:
        known = not variable.is_text() or None not in map(read_number, labels)
    return value if known else _with_levels(value, labels)


def _with_levels(value: _Value, labels: Any) -> _Value:
    labels = Levels.learn(value.variable, labels).labels
    return replace(value, levels=_plain_labels(labels))


def _plain_labels(labels: Any) -> list[Any]:
    """The labels in types that code can spell."""
    return [x if isinstance(x, str | int | float) else label_text(x) for x in labels]
