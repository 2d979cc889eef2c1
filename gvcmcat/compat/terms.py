"""Each of gvcm.cat's terms as a native one."""

import ast
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gvcmcat._messages import check_choice, check_flag, show, suggest
from gvcmcat.compat import syntax
from gvcmcat.exceptions import FormulaError, OptionError
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.frame import Frame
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
    written, name
        The operand as typed, and what R's names of its coefficients start with.
    call, arguments
        The native term's function and arguments; without `call`, only plain code.
    penalty
        The native ``penalty=``, if it takes one.
    covers
        The columns that would be redundant next to it as plain terms.
    """

    written: str
    name: str
    call: str | None
    arguments: tuple[str, ...]
    penalty: str | None = None
    covers: frozenset[str] = field(default_factory=frozenset)

    @property
    def varies_intercept(self) -> bool:
        return self.call == "vc" and self.arguments[0] == "1"

    def code(self, **options: Any) -> str:
        """The native term, with those of the `options` that are not None."""
        more = [f"{k}={v!r}" for k, v in options.items() if v is not None]
        listed = ", ".join([*self.arguments, *more])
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
    levels: str | None = None

    @property
    def arguments(self) -> tuple[str, ...]:
        return (self.code,) if self.levels is None else (self.code, self.levels)

    @property
    def call(self) -> str:
        return "ord" if self.ordered else "nom"

    def wrapped(self, function: str) -> str:
        return f"{function}({', '.join(self.arguments)})"


class Reader:
    """Reads operands. It needs the data, since R's terms depend on a column's type."""

    def __init__(self, frame: Frame, namespace: Mapping[str, Any]) -> None:
        self._frame, self._namespace = frame, namespace

    def read(self, written: str) -> Operand:
        tree = syntax.parse(written)
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare):
                self._match_labels(node)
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
            return Operand(written, written, None, (syntax.python(tree),))
        value = self._value(tree)
        code = value.wrapped("C") if value.declared else value.code
        name = written.strip("`") if isinstance(tree, ast.Name) else written
        return Operand(written, name, None, (code,))

    def as_response(self, operand: Operand) -> Operand:
        """A factor's second level is the success, even if that is 0 or False."""
        value = self._value(syntax.parse(operand.written))
        if not value.factor or value.variable.is_text():
            return operand
        labels = list(Levels.learn(value.variable).labels)
        if value.levels in ("levels=[1, 0]", "levels=[True, False]") or (
            value.levels is None and labels == [1, 0]
        ):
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
        norm = self._norm(n)
        return self._fused(u, _NORMS[norm], "" if norm == "L1" else f".{norm}")

    def _scad(self, u: Any) -> Operand:
        return self._fused(u, "scad", ".SCAD")

    def _elastic(self, u: Any) -> Operand:
        return self._fused(u, "elastic", ".elastic")

    def _fused(self, u: Any, penalty: str, mark: str) -> Operand:
        covers, value = _column_of(u), self._value(u)
        call = value.call if value.factor else "lasso"
        return Operand("", value.name + mark, call, value.arguments, penalty, covers)

    def _v(self, x: Any, u: Any, n: Any = None, bj: Any = None) -> Operand:
        norm, select = self._norm(n), True if bj is None else self._option(bj)
        check_flag("bj", select)
        constant = isinstance(x, ast.Constant) and x.value == 1
        covers, by = _column_of(u if constant else x), self._factor_for("v", u)
        name = code = "1"
        if not constant:
            value = self._value(x)
            name, code = value.name, value.code
            if value.declared or value.variable.is_categorical():
                code = value.wrapped("C")
            elif value.factor and not value.variable.is_text():
                code = f"1 * ({code})"  # R multiplies by a logical, as 0 or 1
        modifier = by.wrapped(by.call) if by.declared else by.code
        arguments = (code, f"by={modifier}", *["select=False"] * (not select))
        name = f"{name}.{by.name}{'' if norm == 'L1' else norm}"
        return Operand("", name, "vc", arguments, _NORMS[norm], covers)

    def _grouped(self, u: Any) -> Operand:
        covers, value = _column_of(u), self._factor_for("grouped", u)
        code = value.code if value.levels is None else value.wrapped("nom")
        return Operand("", value.name, "grouped", (code,), "l1", covers)

    def _sp(self, x: Any, knots: Any = None, n: Any = None) -> Operand:
        if n is not None and self._norm(n) != "L2":
            raise OptionError('sp() supports only n="L2"; for steps use p(ordered(x)).')
        covers, value = _column_of(x), self._value(x)
        count = 20 if knots is None else self._option(knots)
        arguments = (value.code, *[f"knots={count}"] * (knots is not None))
        return Operand("", f"{value.name}.{count}", "spline", arguments, None, covers)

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
        value = replace(self._value(x), factor=True, declared=True)
        if ordered is not None:
            flag = self._option(ordered)
            check_flag("ordered", flag)
            value = replace(value, ordered=flag)
        if levels is not None:
            return _with_levels(value, self._option(levels))
        if value.ordered and value.levels is None:
            return _in_order(value)
        return value

    def _ordered(self, x: Any, levels: Any = None) -> _Value:
        return self._factor(x, levels, ast.Constant(True))

    def _relevel(self, x: Any, ref: Any) -> _Value:
        value, first = self._factor_for("relevel", x), self._option(ref)
        levels = Levels.learn(value.variable)
        code = levels.find(first)
        if value.ordered or value.levels is not None or code < 0:
            raise FormulaError(
                f"relevel() needs an unordered factor without levels=, and as ref one "
                f"of {show(levels.labels)}."
            )
        labels = list(levels.labels)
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
    **dict.fromkeys(("factor", "as.factor"), Reader._factor),
    **dict.fromkeys(("ordered", "as.ordered"), Reader._ordered),
    "relevel": Reader._relevel,
}


def _is_list(node: ast.AST) -> bool:
    return syntax.function_of(node) == "c"


def _column_of(node: Any) -> frozenset[str]:
    """The column that `node` is, as it stands or as a factor."""
    while syntax.function_of(node) in _FACTORS and node.args:
        node = node.args[0]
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
    plain = [x if isinstance(x, str | int | float) else label_text(x) for x in labels]
    return replace(value, levels=f"levels={plain!r}")
