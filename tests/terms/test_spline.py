import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import gvcmcat
from tests.terms.frames import rich_frame


def test_a_large_lam_leaves_the_least_squares_line():
    data = rich_frame()
    res = gvcmcat.fit("y ~ spline(z)", data, lam=1e12)
    line = smf.ols("y ~ z", data).fit()
    np.testing.assert_allclose(res.predict(), line.predict(), atol=1e-6)
    assert res.params["spline(z)[slope]"] == pytest.approx(line.params["z"])
    assert res.df == pytest.approx(2)


def test_tuning_finds_a_wave():
    z = np.linspace(-3, 3, 400)
    y = np.sin(2 * z) + np.random.default_rng(0).normal(0, 0.3, 400)
    res = gvcmcat.fit("y ~ spline(z)", pd.DataFrame({"z": z, "y": y}), n_lambdas=30)
    assert np.abs(res.predict() - np.sin(2 * z)).mean() < 0.06
    assert 6 < res.df < 14


def test_beyond_the_range_the_curve_goes_on_straight():
    data = rich_frame()
    res = gvcmcat.fit("y ~ spline(z)", data, lam=1.0)
    z = data["z"].max() + np.array([-1e-6, 0, 1, 50])
    slopes = np.diff(res.predict(pd.DataFrame({"z": z}))) / np.diff(z)
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-4)
    assert res.predict(pd.DataFrame({"z": [0, np.nan]})).isna().tolist() == [0, 1]


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1", "l0", "l2"])
def test_units_do_not_matter(penalty):
    data, formula = rich_frame(), "y ~ spline(z, knots=12) + nom(g) + lasso(x)"
    other = data.assign(y=1e5 * data["y"], z=2000 + 7 * data["z"], x=data["x"] / 1e3)
    fits = [
        gvcmcat.fit(formula, d, penalty=penalty, n_lambdas=8) for d in (data, other)
    ]
    np.testing.assert_allclose(fits[0].predict(), fits[1].predict() / 1e5, atol=1e-6)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("z, knots=7", "knots="),
        ("z, knots=1000", "limit"),
        ("z, penalty='l1'", "l2"),
        ("I(0 * z)", "no curve"),
        ("g", "must be numeric"),
    ],
)
def test_bad_terms(term, message):
    with pytest.raises(ValueError, match=message):
        gvcmcat.fit(f"y ~ spline({term})", rich_frame())


def test_a_tail_that_only_the_bends_separate_needs_no_warning():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(0, 1, 200), [4.0, 9.0])
    data = {"x": x, "y": np.append(rng.binomial(1, 0.5, 200), [0, 1])}
    res = gvcmcat.fit("y ~ spline(x, knots=10)", data, "binomial", n_lambdas=10)
    assert res.converged
    assert "ridge-penalised" in " ".join(res.summary().as_text().split())


@pytest.mark.parametrize("far", [[999], [-9], [1e6] * 30, list(range(100, 120))])
def test_far_values_that_take_the_knots_are_reported(far):
    x = np.append(np.linspace(1, 3, 300), far)
    with pytest.warns(
        gvcmcat.DataWarning, match=r"values of x .* knots of spline\(x\)"
    ):
        gvcmcat.GVCM("y ~ spline(x)", {"x": x, "y": x})
    assert gvcmcat.GVCM("y ~ spline(x.clip(1, 3))", {"x": x, "y": x}).exog_names
