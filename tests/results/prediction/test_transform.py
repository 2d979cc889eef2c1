"""Levels replaced by their clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

import gvcmcat
from tests import simulate

DATA = simulate.frame(rows=1000)


@pytest.fixture(scope="module")
def results():
    return gvcmcat.fit("y ~ nom(g, ref='c') + ord(o) + vc(x, by=h)", DATA, lam=20)


def numbers(results, term):
    return {x: i for i, own in enumerate(results.groups[term]) for x in own}


def test_least_squares_on_the_clusters_is_the_refit():
    plain = gvcmcat.fit("y ~ nom(g) + ord(o)", DATA, lam=3)
    witness = smf.ols("y ~ g + o", plain.transform(DATA)).fit()
    np.testing.assert_allclose(witness.fittedvalues, plain.refit().fittedvalues)


def test_only_the_factors_change_and_only_in_a_copy(results):
    given = DATA.set_axis([7] * len(DATA))
    before = given.copy()
    found = results.transform(given)
    assert_frame_equal(given, before)
    assert_frame_equal(found.drop(columns=list("gho")), given.drop(columns=list("gho")))
    for column, term in zip("goh", results.groups):
        assert (
            found[column].tolist() == given[column].map(numbers(results, term)).tolist()
        )


def test_one_row_keeps_all_categories(results):
    assert_frame_equal(
        results.transform(DATA.iloc[[3]]), results.transform(DATA).iloc[[3]]
    )


def test_missing_and_new_levels(results):
    new = pd.DataFrame({"g": ["e", None, "new"], "o": 0, "h": "u", "x": np.nan})
    with pytest.raises(gvcmcat.DataError, match="'new'"):
        results.transform(new)
    assert results.transform(new, unseen="nan")["g"].cat.codes.tolist() == [2, -1, -1]
    found = results.transform(new, unseen="reference")
    assert found["g"].cat.codes.tolist() == [2, -1, 1]
    with pytest.raises(gvcmcat.OptionError, match="unseen"):
        results.transform(new, unseen="average")


@pytest.mark.parametrize(
    ("terms", "replaced", "added"),
    [
        ("nom(h) + vc(x, by=h)", ["h"], ["vc(x, by=h)"]),
        ("vc(x, by=h) + vc(z, by=h)", [], ["vc(x, by=h)", "vc(z, by=h)"]),
        ("vc(x, by=[g, h])", ["g", "h"], []),
        ("ord(x, bins=4) + lasso(z)", ["x"], []),
        ("ord(np.sign(x))", [], ["ord(np.sign(x))"]),
        ("grouped(g, h) + h", [], ["grouped(g, h)"]),
    ],
)
def test_which_columns_are_replaced_or_added(terms, replaced, added):
    found = gvcmcat.fit(f"y ~ {terms}", DATA, lam=0.1).transform(DATA)
    assert list(found) == [*DATA, *added]
    assert list(found.select_dtypes("category")) == replaced + added


def test_cells_and_later_modifiers_are_numbered_as_in_groups():
    results = gvcmcat.fit("y ~ grid(o, ord(w > 1)) + vc(x, by=[g, h])", DATA, lam=0.3)
    grid, varying = results.groups
    found, cells = results.transform(DATA), zip(DATA["o"], DATA["w"] > 1)
    assert found[grid].tolist() == list(map(numbers(results, grid).get, cells))
    assert found["h"].tolist() == [numbers(results, varying)["h", h] for h in DATA["h"]]


def test_a_column_outranks_the_array_that_the_fit_borrowed():
    loose = DATA["x"].to_numpy()
    results = gvcmcat.fit("y ~ nom(g) + loose", DATA, lam=1)
    gap = results.predict(DATA) - results.predict(DATA.assign(loose=0.0))
    np.testing.assert_allclose(gap, results.params["loose"] * loose, atol=1e-12)
