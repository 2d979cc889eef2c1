"""Each option acts as in R, or is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gvcmcat
from gvcmcat import ConvergenceWarning, DataWarning, GVCMWarning, OptionError
from gvcmcat.compat import cat_control, gvcm_cat
from tests.compat.recorded import PRECISE

GRID = [20, 5, 1, 0.2]


def precise(formula, data, lam, family="gaussian", tuning=(), control=(), **more):
    tuning, control = {"lambda": lam, **dict(tuning)}, PRECISE | dict(control)
    return gvcm_cat(formula, data, family, tuning=tuning, control=control, **more)


def test_dots_and_underscores_name_the_same_option():
    for control in (
        cat_control({"lambda.upper": 19, "maxi": 1e3}),
        cat_control(**{"lambda.upper": 19}, maxi=1000),
        cat_control(lambda_upper=19, maxi=1000, center=False, nu=1, high=None),
    ):
        assert repr(control) == "cat_control(maxi=1000, lambda_upper=19)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"control": {"lambda.uper": 3}}, "'lambda.uper'.*'lambda_upper'"),
        ({"control": {"gamma": 3}}, "'gama'"),
        ({"control": {"L0.log": False}}, "L0.log=False is not supported"),
        ({"control": {"nu": -1}}, "nu must"),
        ({"control": {"pairwise": False}}, "pairwise.*ordered"),
        ({"control": {"high": 2}}, "high.*sp"),
        ({"control": {"cv.refit": True, "cv_refit": True}}, "twice"),
        ({"control": {"cv.refit": "TRUE"}}, "True or False"),
        ({"control": {"tuning.criterion": "gcv"}}, "'GCV'"),
        ({"control": {"lambda.lower": 60}}, "lambda_upper.*above 60"),
        ({"control": {"K": 1}}, "at least 2"),
        ({"control": {"K": [1, 2]}}, "test rows"),
        ({"control": {"K": [[0, 400]]}}, "from 0 to 399"),
        ({"control": 5}, "named options"),
        ({"tuning": 5}, "named options"),
        ({"tuning": {"lamda": 1}}, "'lambda'"),
        ({"tuning": {"lambda": -1}}, "at least 0"),
        ({"tuning": {"lambda": False}}, "False"),
        ({"tuning": {"phi": True}}, "psi="),
        ({"tuning": {"grouped.fused": 0.2}}, "grouped.fused"),
        ({"tuning": {"specific": [1, 2]}}, r"1 penalised terms \(p\(a\)\)"),
        ({"method": "bic"}, "'BIC'"),
        ({"plot": "yes"}, "True or False"),
        ({"pairwise": False}, "pairwise=False is not supported"),
        ({"phi": 0.3}, "tuning="),
        ({"family": "tweedie"}, "does not estimate"),
        ({"weight": "w"}, "'weights'"),
        ({"start": [0, 0]}, "6 finite numbers.*Intercept, a.B"),
        ({"family": sm.families.Gamma(sm.families.links.Identity())}, "log link"),
    ],
)
def test_refused(data, arguments, message):
    with pytest.raises(OptionError, match=message):
        gvcm_cat("y ~ p(a)", data, **arguments)


def test_forward_selection_names_the_options_that_it_has_no_use_for(data):
    with pytest.warns(GVCMWarning, match="adapted_weights, tuning"):
        gvcm_cat(
            "y ~ p(a)",
            data,
            "gaussian",
            "AIC",
            {"lambda": 2},
            control={"adapted.weights": True},
        )


def test_keywords_beside_control_are_ignored_as_in_r(data):
    with pytest.warns(GVCMWarning, match="R ignores adapted_weights"):
        m = precise("y ~ p(a)", data, 4, adapted_weights=True)
    assert m.coefficients.equals(precise("y ~ p(a)", data, 4).coefficients)


def test_gamma_has_the_log_link(data):
    found = precise("cost ~ p(a)", data, 3, sm.families.Gamma())
    assert found.coefficients.equals(
        precise("cost ~ p(a)", data, 3, "Gamma").coefficients
    )


def test_specific_follows_the_columns(data):
    left = precise("y ~ p(a) + v(1, u)", data, 4, tuning={"specific": [3, 0.5]})
    right = precise("y ~ v(1, u) + p(a)", data, 2, tuning={"specific": [6, 1]})
    np.testing.assert_allclose(left.coefficients, right.coefficients, atol=2e-8)


def test_an_intercept_that_is_not_assured_is_a_coefficient_of_ones(data):
    control = {"assured.intercept": False, "c": 1e-10}
    m = precise("y ~ v(1, u)", data, 30, control=control)
    native = gvcmcat.fit(
        "y ~ 0 + vc(one, by=u)",
        data.assign(one=1.0),
        penalty="l1",
        balance=False,
        lam=30,
    )
    np.testing.assert_allclose(m.coefficients, native.params, atol=1e-4)
    assert m.number_selectable_parameters == 3


@pytest.mark.parametrize("name", ["SCAD", "elastic"])
def test_scad_and_elastic_are_the_real_penalties(data, name):
    m = precise(
        f"y ~ {name}(a)", data, 4, tuning={"elastic": 0.3}, control={"c": 1e-10}
    )
    options = {"penalty": name.lower(), "l1_ratio": 0.3, "balance": False, "lam": 4}
    exact = gvcmcat.fit("y ~ nom(a)", data, **options)
    np.testing.assert_allclose(m.coefficients, exact.params, atol=1e-3)
    lasso = precise("y ~ p(a)", data, 4).coefficients.to_numpy()
    assert abs(m.coefficients - lasso).max() > 0.05


def test_a_zero_pilot_difference_ties_its_pair_and_leaves_the_others_adaptive():
    data = pd.DataFrame({"u": list("aabbcc"), "y": [0.0, 2, 0, 2, 4, 6]})
    m = precise("y ~ p(u)", data, 1, control={"adapted.weights": True})
    # Two edges of weight 1/4 pull two rows down and four rows up.
    np.testing.assert_allclose(m.coefficients, [1.125, 0, 3.625], atol=1e-4)


def test_start_sets_the_first_iterate(data):
    formula, start = "y ~ p(u, n='L2') + x1", np.array([0.3, -0.2, 0.5, 2.0])
    target = precise(formula, data, 1).coefficients
    with pytest.warns(ConvergenceWarning, match="maxi=1"):
        m = precise(formula, data, 1, start=start, control={"maxi": 1, "g": 0.75})
    np.testing.assert_allclose(m.coefficients, 0.75 * target + 0.25 * start, atol=1e-7)
    assert not m.converged
    with pytest.warns(ConvergenceWarning):
        m = precise(formula, data, 1, control={"maxi": 1, "start.ml": True})
    np.testing.assert_allclose(
        m.coefficients, (target + m.coefficients_oml) / 2, atol=1e-7
    )


def test_a_start_of_ones_that_overflows_is_replaced(data):
    far = precise(
        "count ~ p(a) + year",
        data.assign(year=data["x1"] + 2000),
        4,
        "poisson",
        control={"maxi": 500, "epsilon": 1e-9},
    )
    near = precise("count ~ p(a) + x1", data, 4, "poisson")
    np.testing.assert_allclose(far.coefficients[1:], near.coefficients[1:], atol=1e-3)


def test_rounding_that_spoils_the_fit_is_reported(data):
    with pytest.warns(DataWarning, match="accuracy=2"):
        gvcm_cat("y ~ p(a) + I(1000 * x1 + 9000)", data, tuning={"lambda": 4})


@pytest.mark.parametrize("bounds", [(2, 9), (0, 0.8), (0, 3), (0.3, 500)])
def test_the_search_keeps_its_bounds_and_nears_the_best_score(data, bounds):
    control = dict(zip(("lambda.lower", "lambda.upper"), bounds))
    m = gvcm_cat("y ~ p(a) + p(b) + x1", data, control=control)
    assert m.path.table["lam"].between(*bounds).all()
    assert abs(m.lam - np.clip(1.4, *bounds)) <= 0.2


def test_lambda_accuracy_stops_the_search(data):
    """Of the pairs that follow the first round, 0.61 and 1.63 are the last apart."""
    m = gvcm_cat("y ~ p(a)", data, control={"lambda.accuracy": 1})
    small = [step / 20 for step in range(1, 11)]
    first = [1, 2.66, 7.07, 18.8, 50]
    assert sorted(m.path.table["lam"]) == sorted([*small, *first, 0.61, 1.63])


def test_the_small_lambdas_stay_below_the_upper_bound(data):
    m = gvcm_cat("y ~ p(a)", data, lambda_upper=0.2, lambda_accuracy=0.1)
    assert m.path.table["lam"].tolist() == [0.2, 0.15, 0.1, 0.05, 0]


def test_ties_go_to_the_largest_lambda(data):
    assert gvcm_cat("y ~ p(s)", data, tuning={"lambda": [1e5, 1e7, 1e6]}).lam == 1e7


def test_ubre(data):
    control = {"tuning.criterion": "UBRE"}
    m = gvcm_cat(
        "count ~ p(a)", data, "poisson", tuning={"lambda": GRID}, control=control
    )
    table = m.path.table
    ubre = table["deviance"] / 400 + table["df"] / 400 - 1
    np.testing.assert_allclose(table["ubre"], ubre)
    assert m.lam == table["lam"][ubre.idxmin()]
    assert "least UBRE" in str(m.summary())


@pytest.mark.parametrize("refit", [False, True])
def test_k_fold_is_fitting_each_fold_alone_with_its_offset(data, refit):
    data.loc[7, "x1"] = np.nan
    tests = [np.arange(fold, 400, 3) for fold in range(3)]
    control = {"level.control": True, "digits": 8}
    folded = control | {"tuning.criterion": "deviance", "K": tests, "cv.refit": refit}

    def fit(rows, lam, control):
        offset, tuning = np.log(rows["exposure"]), {"lambda": lam}
        return gvcm_cat(
            "claims ~ p(a) + x1",
            rows,
            "poisson",
            "lqa",
            tuning,
            "w",
            offset,
            None,
            control,
        )

    def held_out(lam, test):
        held = data.iloc[test].dropna()
        m = fit(data.drop(index=test), lam, control)
        means = m.predict(held, type="response", offset=np.log(held["exposure"]))
        mean = means["fit_refitted" if refit else "fit"]
        return sm.families.Poisson().deviance(held["claims"], mean, held["w"])

    m = fit(data, GRID, folded)
    expected = [sum(held_out(lam, test) for test in tests) / 3 for lam in GRID]
    np.testing.assert_allclose(m.path.table["cv"], expected, rtol=1e-6)
    assert m.coefficients.equals(
        fit(data, GRID[np.argmin(expected)], control).coefficients
    )
    as_in_r = fit(data, GRID, folded | {"K": [test + 1 for test in tests]})
    assert as_in_r.path.table.equals(m.path.table)
    after_dropping = [(test + (test < 7))[test != 7] for test in tests]
    assert fit(data, GRID, folded | {"K": after_dropping}).path.table.equals(
        m.path.table
    )


def test_one_standard_error(data):
    control = {"tuning.criterion": "1SE", "K": 3, "lambda.accuracy": 0.1}
    m = gvcm_cat("y ~ p(a)", data, control=control, random_state=1)
    table = m.path.table
    least = table.loc[table["cv"].idxmin()]
    within = table["cv"] <= least["cv"] + least["cv_se"]
    assert m.lam == table["lam"][within].max() > least["lam"]


def test_the_pilot_and_the_refit_use_the_offset(data):
    offset = np.log(data["exposure"])
    m = precise("claims ~ p(a) + x1", data, 0, "poisson", offset=offset)
    glm = smf.glm(
        "claims ~ a + x1", data, family=sm.families.Poisson(), offset=offset
    ).fit()
    for found in (m.coefficients, m.coefficients_oml, m.coefficients_refitted):
        np.testing.assert_allclose(found, glm.params, atol=1e-6)


def test_only_the_columns_used_drop_rows(data):
    data.loc[:49, "x2"] = data.loc[:9, "x1"] = np.nan
    m = precise("y ~ p(a) + x1", data, 4)
    assert m.nobs == 390
    assert m.coefficients.equals(precise("y ~ p(a) + x1", data[10:], 4).coefficients)


def test_a_collinear_plain_column_is_held_at_zero(data):
    with pytest.warns(gvcmcat.RankWarning):
        m = precise("y ~ p(a) + x1 + I(2 * x1)", data, 4)
    expected = precise("y ~ p(a) + x1", data, 4)
    np.testing.assert_allclose(m.coefficients, [*expected.coefficients, 0], atol=1e-6)
    assert m.rank == expected.rank
