"""With the defaults, units, reference, labels and row order change nothing."""

import numpy as np
import pytest

import gvcmcat
from tests import simulate

FORMULA = "y ~ nom(g) + ord(o) + vc(x, by=h) + lasso(z)"
cases = pytest.mark.parametrize(
    ("family", "penalty"),
    [*((family, "adaptive_l1") for family in simulate.FAMILIES), ("gaussian", "l0")],
)


def fit(data, family, penalty, formula=FORMULA):
    return gvcmcat.fit(formula, data, family, penalty=penalty, n_lambdas=30)


def partitions(res, rename=lambda label: label):
    return [
        {frozenset(map(rename, cluster)) for cluster in clusters}
        for clusters in res.groups.values()
    ]


def assert_same(res, other, unit=1.0, rename=lambda label: label):
    assert 4 < res.df < res.path.table["df"].max()
    assert partitions(res, rename) == partitions(other)
    predictions = other.fittedvalues.sort_index() / unit
    np.testing.assert_allclose(predictions, res.fittedvalues, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
@pytest.mark.parametrize("penalty", ["adaptive_l1", "l0", "adaptive_l0", "l1", "scad"])
def test_units_of_y(family, penalty, unit):
    data = simulate.frame(7, family)
    scaled = data.assign(y=data["y"] * unit)
    assert_same(fit(data, family, penalty), fit(scaled, family, penalty), unit)


def test_origin_of_y():
    data = simulate.frame(7)
    res, moved = (
        gvcmcat.fit(FORMULA, d) for d in (data, data.assign(y=data["y"] + 1e6))
    )
    assert partitions(res) == partitions(moved)
    np.testing.assert_allclose(moved.fittedvalues - 1e6, res.fittedvalues, atol=1e-7)


@cases
def test_units_of_x(family, penalty):
    data = simulate.frame(7, family, rows=900)
    scaled = data.assign(x=data["x"] * -1e7, z=data["z"] * 1e-5 + 0.01)
    assert_same(fit(data, family, penalty), fit(scaled, family, penalty))


@cases
def test_reference_level(family, penalty):
    data = simulate.frame(7, family, rows=900)
    formula = FORMULA.replace("nom(g)", "nom(g, ref='e')")
    assert_same(fit(data, family, penalty), fit(data, family, penalty, formula))


@cases
def test_labels_and_row_order(family, penalty):
    data = simulate.frame(7, family, rows=900)
    names = dict(zip("abcdefuvw", "qkzmbatsr")) | {level: -level for level in range(5)}
    other = data.assign(**{column: data[column].map(names) for column in "gho"})
    other = other.sample(frac=1, random_state=0)
    assert_same(
        fit(data, family, penalty), fit(other, family, penalty), rename=names.get
    )


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l0", "adaptive_l0"])
def test_units_of_y_beside_groups_and_splines(penalty):
    data, formula = simulate.frame(7), "y ~ nom(g) + grouped(o) + spline(e, knots=8)"
    scaled = data.assign(y=data["y"] * 1e3)
    fits = (fit(frame, "gaussian", penalty, formula) for frame in (data, scaled))
    assert_same(*fits, unit=1e3)
