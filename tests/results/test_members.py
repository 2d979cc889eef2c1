"""At lam=0 each member of statsmodels' GLMResults has statsmodels' value."""

import copy
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families as sm

import gvcmcat
from tests import simulate

OURS, THEIRS = "y ~ nom(g) + ord(o) + z", "y ~ C(g) + C(o) + z"
#: Each case's family, kind of response and options.
CASES = {
    "gaussian": (sm.Gaussian(), "gaussian", {}),
    "weights": (sm.Gaussian(), "gaussian", {"weights": "w", "freq_weights": "f"}),
    "exposure": (sm.Poisson(), "poisson", {"exposure": "e"}),
    "quasi": (sm.Poisson(), "poisson", {"scale": "X2", "freq_weights": "f"}),
    "gamma": (sm.Gamma(sm.links.Log()), "gamma", {"weights": "w"}),
    "probit": (sm.Binomial(sm.links.Probit()), "binomial", {}),
    "cbind": (sm.Binomial(), "poisson", {}),
    "inverse gaussian": (sm.InverseGaussian(sm.links.Log()), "gamma", {"offset": "e"}),
    "negative binomial": (sm.NegativeBinomial(alpha=0.4), "poisson", {}),
}
LACKING = {"fit_history", "initialize", "mle_settings"}
VALUES = """
    bic_deviance bic_llf k_constant llnull mu normalized_cov_params null pearson_chi2
    resid_anscombe_scaled resid_anscombe_unscaled resid_working
"""
each_case = pytest.mark.parametrize("case", CASES)


@cache
def pair(case, cov_type="nonrobust"):
    """Our results, statsmodels', and the data."""
    family, kind, options = CASES[case]
    data = simulate.frame(21, kind, rows=200)
    data = data.assign(
        f=1 + data.index % 3, no=1 + data.index % 4, firm=data.index // 8
    )
    ours, theirs = OURS, THEIRS
    if case == "cbind":
        ours, theirs = OURS.replace("y", "cbind(y, no)"), THEIRS.replace("y", "y + no")
    groups = {"groups": data["firm"]} if cov_type == "cluster" else None
    robust = {"cov_type": cov_type, "cov_kwds": groups}
    res = gvcmcat.fit(ours, data, family, lam=0, **options, **robust)
    columns = {
        "var_weights" if name == "weights" else name: data[column].to_numpy()
        for name, column in options.items()
        if name != "scale"
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        witness = smf.glm(theirs, data, family=copy.deepcopy(family), **columns).fit(
            atol=1e-12, tol_criterion="params", scale=options.get("scale"), **robust
        )
    return res, witness, data


def same(ours, theirs, message=""):
    assert np.shape(ours) == np.shape(theirs), message
    np.testing.assert_allclose(ours, theirs, rtol=2e-6, atol=1e-7, err_msg=message)


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(*arguments, **options)


def test_only_the_members_of_statsmodels_optimiser_are_lacking():
    res, witness, _ = pair("gaussian")
    theirs = {name for name in dir(witness) if not name.startswith("_")}
    assert {name for name in theirs if not hasattr(res, name)} == LACKING


@each_case
def test_values(case):
    res, witness, _ = pair(case)
    for name in VALUES.split():
        same(getattr(res, name), getattr(witness, name), name)
    same(res.resid_anscombe, witness.resid_anscombe_scaled)
    same(res.model.endog, witness.model.endog)
    same(res.model.exog, witness.model.exog)
    calls = [("pseudo_rsquared", "cs"), ("pseudo_rsquared", "McFadden")]
    calls += [("llf_scaled", None), ("llf_scaled", 1.7)]
    calls += [("info_criteria", "aic", None, 1), ("info_criteria", "BIC", None, 2)]
    if isinstance(res.family, sm.Poisson | sm.Binomial | sm.NegativeBinomial):
        calls.append(("info_criteria", "qaic", 1.5, 1))
    for name, *given in calls:
        same(getattr(res, name)(*given), getattr(witness, name)(*given), name)
    assert type(res.family) is type(witness.family)


@pytest.mark.parametrize(
    ("case", "cov_type"),
    [*((case, "nonrobust") for case in CASES), ("gamma", "HC3"), ("cbind", "cluster")],
)
def test_hypotheses(case, cov_type):
    res, witness, _ = pair(case, cov_type)
    two = "nom(g)[T.b] = nom(g)[T.c], 2 * z + ord(o)[T.1] = 0.3"
    named = two.replace("nom", "C").replace("ord", "C")
    matrix = np.eye(11)[[2, 7]], [0.5, 0.1]
    for ours, theirs in [(two, named), ("z = 0", "z = 0"), (matrix, matrix)]:
        for name, options in [
            ("t_test", {}),
            ("t_test", {"use_t": True}),
            ("t_test", {"cov_p": np.eye(11)}),
            ("f_test", {}),
            ("wald_test", {"scalar": True}),
            ("wald_test", {"scalar": False, "use_f": True}),
        ]:
            a = getattr(res, name)(ours, **options)
            b = getattr(witness, name)(theirs, **options)
            assert type(a) is type(b)
            same(a.statistic, b.statistic, name)
            same(a.pvalue, b.pvalue, name)
        same(res.t_test(ours).conf_int(), witness.t_test(theirs).conf_int())
    given = {"skip_single": True, "combine_terms": ["("], "scalar": True}
    for options in (
        {"scalar": True},
        given | {"extra_constraints": [("z", np.eye(11)[[10]])]},
    ):
        ours, theirs = (r.wald_test_terms(**options).table for r in (res, witness))
        same(ours, theirs.astype(float))
        assert list(ours) == list(theirs)
    ours, theirs = res.t_test_pairwise("g"), witness.t_test_pairwise("C(g)")
    pd.testing.assert_frame_equal(ours.result_frame, theirs.result_frame, atol=1e-6)
    same(ours.contrasts, theirs.contrasts)


@each_case
def test_predictions(case):
    res, witness, data = pair(case, "HC3")
    new, options = data[5:25], CASES[case][2]
    given = {k: new["e"].to_numpy() for k in ("exposure", "offset") if k in options}
    for more in ({}, {"which": "mean"}, {"which": "linear"}):
        ours = res.get_prediction(new, **more)
        theirs = witness.get_prediction(new, **given, **more)
        assert type(ours) is type(theirs)
        same(ours.summary_frame(0.1), theirs.summary_frame(0.1))
        assert ours.summary_frame().index.equals(new.index)
    weights = (new["w"] / new["w"].mean()).to_numpy()
    average = {"which": "mean", "average": True, "agg_weights": weights}
    theirs = witness.get_prediction(new, **given, **average).summary_frame()
    same(res.get_prediction(new, **average).summary_frame(), theirs)
    same(res.get_prediction().predicted, witness.fittedvalues)
    ours, theirs = (quietly(r.get_distribution) for r in (res, witness))
    same(ours.var(), theirs.var())


@each_case
@pytest.mark.parametrize("observed", [True, False])
def test_influence(case, observed):
    res, witness, _ = pair(case)
    if observed and case == "inverse gaussian":  # statsmodels takes a negative's root
        assert res.get_hat_matrix_diag().sum() == pytest.approx(11)
        return
    same(res.get_hat_matrix_diag(observed), witness.get_hat_matrix_diag(observed))
    ours, theirs = res.get_influence(observed), witness.get_influence(observed)
    assert isinstance(ours, type(theirs))
    same(ours.summary_frame(), theirs.summary_frame())


@pytest.mark.parametrize(
    ("case", "options"),
    [
        *((case, {}) for case in ("exposure", "probit", "cbind", "gamma")),
        ("probit", {"method": "eyex"}),
        ("cbind", {"method": "eydx"}),
        ("gamma", {"at": "mean", "method": "dyex"}),
        ("exposure", {"dummy": True}),
        ("probit", {"atexog": {10: 1.0}}),
    ],
)
def test_marginal_effects(case, options):
    ours, theirs = (quietly(r.get_margeff, **options) for r in pair(case)[:2])
    same(ours.summary_frame(), theirs.summary_frame())
    assert ours.margeff_options == theirs.margeff_options
    assert "nom(g)[T.b]" in str(ours.summary())


def test_score_test_and_plots():
    res, witness, data = pair("cbind")
    extra = data[["x", "w"]]
    witness.model.data.ynames = "y"  # statsmodels' plots fail on two names
    ours, theirs = (quietly(r.score_test, extra) for r in (res, witness))
    same(ours[0], theirs[0])
    for name in ("added_variable", "partial_residuals", "ceres_residuals"):
        figures = [getattr(r, f"plot_{name}")("z") for r in (res, witness)]
        points = [figure.axes[0].lines[0].get_xydata() for figure in figures]
        plt.close("all")
        np.testing.assert_allclose(*points, rtol=1e-4, atol=1e-5)


@each_case
@pytest.mark.parametrize("cov_type", ["HC3", "cluster"])
def test_robust_covariances(case, cov_type):
    res, witness, data = pair(case, cov_type)
    expected = witness.cov_params()
    if cov_type == "cluster" and "freq_weights" in CASES[case][2]:
        n = data["f"].sum()  # statsmodels' small-sample factor counts rows
        expected *= (n - 1) / (n - 11) / (199 / 189)
    assert res.cov_type == cov_type
    same(res.cov_params(), expected)
    same(res.bse, np.sqrt(np.diag(expected)))
    same(res.to_statsmodels().cov_params(), expected)
    same(res.normalized_cov_params, witness.normalized_cov_params)
    assert res.f_test("z = 0").df_denom == witness.f_test("z = 0").df_denom


def test_the_summaries_have_statsmodels_figures():
    res, witness, _ = pair("exposure", "cluster")
    expected = witness.summary2(alpha=0.1).tables[1]
    same(res.summary2(alpha=0.1).tables[1], expected)
    header, *rows = res.summary(0.1, style="statsmodels").tables[1].data
    assert header == ["", "coef", "std err", "z", "P>|z|", "[0.05", "0.95]"]
    assert [row[0] for row in rows] == list(res.params.index)
    printed = np.array([row[1:] for row in rows], float)
    np.testing.assert_allclose(printed, expected, atol=5.1e-4)
