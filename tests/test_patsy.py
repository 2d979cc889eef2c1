"""What gvcmcat/_patsy.py assumes of patsy. A failure here means that patsy changed."""

import ast
from pathlib import Path

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

from gvcmcat import _patsy

X = np.linspace(0, 1, 30) ** 2
#: The attributes that model files hold of each transform.
STATES = {
    "center": ((), "_count _sum"),
    "standardize": ((), "current_M2 current_mean current_n"),
    "bs": ((5,), "_all_knots _degree"),
    "cr": ((5,), "_all_knots _constraints _cyclic _name"),
    "cc": ((5,), "_all_knots _constraints _cyclic _name"),
    "te": ((), "_constraints"),
}


def test_the_parse_tree():
    left, right = _patsy.parse_sides("y ~ (a + f( b ))**2 - a - 1")
    assert (left.operator, left.text) == ("", "y")
    assert right.terms == {frozenset(["f(b)"]), frozenset(["a", "f(b)"])}
    assert [(node.operator, node.text) for node in right.walk()][1:4] == [
        ("-", "(a + f( b ))**2 - a"),
        ("**", "(a + f( b ))**2"),
        ("+", "(a + f( b ))"),
    ]


def test_the_namespace_of_an_environment():
    assert _patsy.is_namespace(patsy.EvalEnvironment([{}]).namespace)
    assert not _patsy.is_namespace({})


def test_the_box_that_c_returns():
    box = patsy.builtins.C("data", patsy.Sum, "levels")
    assert _patsy.unbox(box) == ("data", (patsy.Sum, "levels"))
    assert _patsy.unbox("data") == ("data", None)


@pytest.mark.parametrize("name", STATES)
def test_the_state_of_a_transform(name):
    function, (args, attributes) = getattr(patsy.builtins, name), STATES[name]
    kind = _patsy.transform_class(function)
    learner = kind()
    learner.memorize_chunk(X, *args)
    learner.memorize_finish()
    state = _patsy.state_of(learner)
    assert sorted(state) == attributes.split(), f"patsy's {name} keeps other attributes"
    expected = function(X, *args)
    assert_allclose(
        _patsy.with_state(kind, state).transform(X[:9], *args), expected[:9]
    )
    assert _patsy.basis_width(kind(), (X, *args), {}) == expected[0].size


def test_the_mark_of_a_stateful_transform():
    shifted = _patsy.mark_stateful(lambda x: None, _patsy.transform_class(patsy.center))
    assert_allclose(patsy.dmatrix("0 + shifted(X)")[:, 0], X - X.mean())
    assert _patsy.transform_class(shifted) is not None
    assert _patsy.transform_class(np.log) is None


def test_no_other_module_reaches_into_patsy():
    public = {*patsy.__all__, "builtins"}
    for path in Path(_patsy.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if path.name == "_patsy.py" or "patsy" not in text:
            continue
        assert "__patsy_" not in text and "_CategoricalBox" not in text, path
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "patsy":
                assert node.attr in public, (path, node.attr)
            if isinstance(node, ast.ImportFrom):
                assert not str(node.module).startswith("patsy."), (path, node.module)
