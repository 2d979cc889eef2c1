"""Designs in which maximum likelihood fails or is badly scaled."""

import numpy as np
import pandas as pd
import pytest

from gvcmcat import ConvergenceWarning, RankWarning, SeparationWarning
from tests import simulate
from tests.formula.frames import (
    FORMULA,
    assert_close,
    clean,
    fit,
    printed,
    reference,
    sizes,
)

PATH = {"lam": None, "n_lambdas": 8}


@pytest.mark.parametrize("term", ["nom(k)", "ord(k)", "k", "C(k)", "grouped(k)"])
@pytest.mark.parametrize("label", ["only", True])
def test_a_factor_with_one_level_adds_nothing(term, label):
    data = clean().assign(k=label)
    res = fit(data, f"{FORMULA} + {term}")
    assert_close(res.predict(data), reference().fittedvalues)
    assert_close(fit(data, f"y ~ {term}", **PATH).fittedvalues, data["y"].mean())
    assert "Intercept" in printed(res)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_a_level_with_one_row_and_one_in_which_x_is_zero(family):
    data = clean(family)
    data.loc[0, ["g", "h", "o"]] = "lone", "lone", 9
    data.loc[data["h"] == "v", "x"] = 0.0
    res = fit(data, family=family, **PATH)
    assert res.converged and np.isfinite(res.params).all()
    assert res.clusters.query("level == 'lone'")["n"].tolist() == [1, 1]


@pytest.mark.parametrize("family", simulate.FAMILIES)
@pytest.mark.parametrize("other", ["uvwxyz", "uuuvvv"], ids=["identical", "nested"])
def test_identical_and_nested_factors(other, family):
    data = clean(family).assign(k=lambda d: d["g"].map(dict(zip("abcdef", other))))
    res = fit(data, "y ~ nom(g) + nom(k)", family, **PATH)
    assert res.converged and np.isfinite(res.params).all()
    assert "ridge" in printed(res)
    full = fit(data, "y ~ g", family)
    assert_close(res.at(0).fittedvalues, full.fittedvalues, 1e-5)


def test_more_coefficients_than_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(6, size=(30, 10)), columns=list("abcdefghij"))
    data["y"] = 4 * (data["a"] > 2) + rng.normal(size=30)
    res = fit(
        data,
        "y ~ " + " + ".join(f"nom({c})" for c in "abcdefghij"),
        lam=None,
        n_lambdas=20,
    )
    assert len(res.params) > 30 and np.isfinite(res.params).all()
    assert res.converged and res.df <= 15
    assert "ridge" in printed(res)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x + k", r"x, k"),
        ("h + I(h == 'u')", r"h\[.*h == 'u'"),
        ("one", "Intercept, one"),
    ],
)
def test_collinear_unpenalised_columns_are_named(terms, names):
    data = clean().assign(k=lambda d: 2 * d["x"], one=1.0)
    with pytest.warns(RankWarning, match=names) as caught:
        res = fit(data, f"y ~ nom(g) + {terms}", **PATH)
    assert len(caught) == 1
    rest = terms.split(" + ")[0].replace("one", "1")
    assert_close(
        res.fittedvalues, fit(data, f"y ~ nom(g) + {rest}", **PATH).fittedvalues
    )


@pytest.mark.parametrize(
    ("family", "value"), [("poisson", 0), ("binomial", 0), ("binomial", 1)]
)
@pytest.mark.parametrize("level", "ac")
def test_a_level_whose_estimate_is_infinite(family, value, level):
    data = clean(family)
    data.loc[data["g"] == level, "y"] = value
    with pytest.warns(SeparationWarning, match=rf"nom\(g\)\[{level}\]") as caught:
        res = fit(data, "y ~ nom(g) + x", family, **PATH)
    assert len(caught) == 1
    assert res.converged and np.abs(res.params).max() < 20
    with pytest.warns(SeparationWarning, match=rf"does not exist.*\[{level}\]"):
        res.refit()


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1", "l0"])
def test_the_units_of_y_and_x_do_not_matter(penalty):
    data, options = clean(), {"penalty": penalty, **PATH}
    expected = fit(data, **options)
    for y, x in [(1e5, 1e-6), (1e-6, 1e9)]:
        other = data.assign(y=(data["y"] + 30) * y, x=data["x"] * x, z=data["z"] * x)
        res = fit(other, **options)
        assert sizes(res) == sizes(expected)
        assert_close(res.fittedvalues / y - 30, expected.fittedvalues, 1e-6)


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l0"])
def test_a_year_or_a_time_is_a_number_like_any_other(penalty):
    data = clean("poisson").assign(z=lambda d: (d["z"] * 5).round())
    formula = "y ~ nom(g) + z + lasso(k)"
    options = {"formula": formula, "family": "poisson", "penalty": penalty}
    data["k"] = (data["x"] * 9).round()
    expected = fit(data, **options)
    start = pd.Timestamp("2020-01-01")
    for recode in (
        lambda k: k + 2010,
        lambda k: k * 86_400 + 1.6e9,
        lambda k: start + pd.to_timedelta(k, unit="D"),
        lambda k: (start + pd.to_timedelta(k, unit="h")).dt.tz_localize("Asia/Tokyo"),
    ):
        other = data.assign(z=recode(data["z"]), k=recode(data["k"]))
        res = fit(other, **options)
        assert res.groups == expected.groups
        assert_close(res.predict(other), expected.fittedvalues, 1e-6)


def test_without_an_intercept_each_level_has_a_coefficient():
    res = fit(clean(), "y ~ 0 + nom(g)")
    assert res.params.index.tolist() == [f"nom(g)[{level}]" for level in "abcdef"]
    assert_close(res.fittedvalues, reference("y ~ nom(g)").fittedvalues)
    means = clean().groupby("g")["y"].mean()
    assert_close(fit(clean(), "y ~ nom(g) - 1", lam=0).params, means)


def test_a_fit_that_does_not_converge_says_so_once():
    with pytest.warns(ConvergenceWarning) as caught:
        res = fit(clean("poisson"), family="poisson", maxiter=1, lam=[0.1, 0.01])
    assert len(caught) == 1
    assert res.converged is False
