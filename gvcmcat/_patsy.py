"""All that the package uses of patsy beyond its documented interface.

tests/test_patsy.py checks each of these, so that a release of patsy that changes one
fails there by name.
"""

import inspect
import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np
import patsy
from patsy.categorical import _CategoricalBox
from patsy.desc import Evaluator
from patsy.eval import VarLookupDict
from patsy.parse_formula import parse_formula

_T = TypeVar("_T")
_STATEFUL = "__patsy_stateful_transform__"


class Node(NamedTuple):
    """A part of a formula.

    Attributes
    ----------
    operator
        Such as "+" or "**"; empty for a factor or a number.
    text
        The part as it is written, with any brackets round it.
    terms
        What it stands for, less any intercept: each term as its factors' code.
    """

    operator: str
    operands: tuple["Node", ...]
    text: str
    terms: frozenset[frozenset[str]]

    def walk(self) -> Iterator["Node"]:
        """This part and all within it."""
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.operands)


def parse_sides(formula: str) -> tuple[Node, ...]:
    """The parse trees of the response, if there is one, and of the right side."""
    evaluator = Evaluator()

    def convert(node: Any) -> Node:
        # Sums are long and left-deep, so they are walked without recursion.
        spine = [node]
        while spine[-1].args:
            spine.append(spine[-1].args[0])
        operands: tuple[Node, ...] = ()
        for part in reversed(spine):
            operands += tuple(map(convert, part.args[1:]))
            text = formula[part.origin.start : part.origin.end]
            if part.type == "+":
                terms = frozenset().union(*(operand.terms for operand in operands))
            else:
                found = () if part.type == "NUMBER" else evaluator.eval(part).terms
                terms = frozenset(frozenset(f.code for f in t.factors) for t in found)
            operator = part.type if operands else ""
            operands = (Node(operator, operands, text, terms),)
        return operands[0]

    return tuple(map(convert, parse_formula(formula).args))


def is_namespace(value: Any) -> bool:
    """Whether `value` is the ``namespace`` of an EvalEnvironment."""
    return isinstance(value, VarLookupDict)


def unbox(value: Any) -> tuple[Any, tuple[Any, Any] | None]:
    """The data in ``C(data, contrast, levels)``, and those two; or `value` and None."""
    if isinstance(value, _CategoricalBox):
        return value.data, (value.contrast, value.levels)
    return value, None


def transform_class(function: Any) -> Any:
    """The class behind a stateful transform, or None for any other function."""
    return getattr(function, _STATEFUL, None)


def mark_stateful(function: _T, transform: type) -> _T:
    """Have patsy run `function` as the stateful `transform`."""
    vars(function)[_STATEFUL] = transform
    return function


def state_of(transform: Any) -> dict[str, Any]:
    """What a stateful transform has learnt: its attributes, which files store."""
    # patsy sums in extended precision, which no file format keeps.
    return {
        name: v.astype(float) if getattr(v, "dtype", None) == np.longdouble else v
        for name, v in vars(transform).items()
    }


def with_state(transform: type, state: dict[str, Any]) -> Any:
    """A `transform` that has learnt what `state_of` gave."""
    learnt = transform()
    vars(learnt).update(state)
    return learnt


def basis_width(transform: Any, args: Any, options: Any) -> int:
    """About how many columns a stateful transform will give, from its arguments."""
    if isinstance(transform, transform_class(patsy.te)):
        return math.prod(math.prod(np.shape(margin)[1:]) for margin in args)
    given = inspect.signature(transform.memorize_chunk).bind(*args, **options).arguments
    counts = (given.get(name) for name in ("df", "degree"))
    knots = np.size(given.get("knots", 1))
    return max([knots, *(int(n) for n in counts if isinstance(n, Integral))])
