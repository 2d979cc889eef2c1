"""The grid of lambdas, the criteria, and the ways to name a fit on the path."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat.design.loss import Loss
from tests import simulate

FORMULA = "y ~ nom(g) + ord(o) + vc(x, by=h) + z"


@pytest.fixture(scope="module")
def data():
    return simulate.frame(21)


@pytest.fixture(scope="module")
def res(data):
    return gvcmcat.fit(FORMULA, data)


@pytest.mark.parametrize("family", simulate.FAMILIES)
@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1", "elastic"])
def test_the_path_starts_at_the_least_lam_that_fuses_everything(family, penalty):
    res = gvcmcat.fit(FORMULA, simulate.frame(22, family), family, penalty=penalty)
    table = res.path.table
    assert len(table) == 100
    assert table["lam"].is_monotonic_decreasing
    assert (table["df"][0], table["fraction"][0]) == (2, 0)
    assert res.at(0.9999 * table["lam"][0]).df > 2


@pytest.mark.parametrize("penalty", ["l0", "adaptive_l0", "scad"])
def test_a_concave_path_starts_fused(data, penalty):
    table = gvcmcat.fit(FORMULA, data, penalty=penalty, n_lambdas=40).path.table
    assert table["df"][0] == 2 < table["df"][1]


def test_warm_starts_change_nothing(data, res):
    for position in (10, 50, 99):
        alone = gvcmcat.fit(FORMULA, data, lam=res.path.table["lam"][position])
        np.testing.assert_allclose(
            alone.params, res.path.params.iloc[position], atol=1e-10
        )


def test_ties_are_exact(res):
    assert res.df == res.params[res.params != 0].nunique() < len(res.params)
    assert (res.clusters.groupby(["term", "cluster"])["coef"].nunique() == 1).all()


@pytest.mark.parametrize("criterion", ["bic", "aic", "gcv", "egcv"])
def test_a_criterion_picks_its_least_value(data, res, criterion):
    table, n = res.path.table, len(data)
    df, deviance = table["df"], table["deviance"]
    fit = n * np.log(2 * np.pi * deviance / n) + n
    expected = {
        "aic": fit + 2 * df,
        "bic": fit + np.log(n) * df,
        "gcv": n * deviance / (n - df) ** 2,
        "egcv": deviance / n / (1 - df / n) ** np.log(n),
    }[criterion]
    np.testing.assert_allclose(table[criterion], expected, rtol=1e-12)
    chosen = gvcmcat.fit(FORMULA, data, criterion=criterion)
    assert (
        chosen.lam == res.at(criterion=criterion).lam == table["lam"][expected.idxmin()]
    )
    assert chosen.deviance == pytest.approx((chosen.resid_response**2).sum(), rel=1e-12)


def test_with_refit_ties_go_to_the_larger_lam(data):
    res = gvcmcat.fit(FORMULA, data, refit=True, n_lambdas=400)
    table = res.path.table
    tied = table[table["bic"] == table["bic"].min()]
    assert len(tied) > 1
    assert res.lam == tied["lam"].max()
    plain = gvcmcat.fit(FORMULA, data, lam=res.lam)
    pd.testing.assert_series_equal(res.params, plain.refit().params)
    assert res.deviance < plain.deviance


@pytest.mark.parametrize("fraction", [0, 0.01, 0.4, 0.97, 1])
def test_fraction_is_the_share_of_the_unpenalised_penalty(data, fraction):
    def size(res):
        return np.abs(np.diff(res.clusters["coef"])).sum()

    res = gvcmcat.fit(
        "y ~ ord(o)", data, penalty="l1", balance=False, fraction=fraction
    )
    assert size(res) / size(res.at(lam=0)) == pytest.approx(fraction, abs=1e-10)
    assert res.fraction == pytest.approx(fraction, abs=1e-10)
    assert res.at(fraction=0.2).fraction == pytest.approx(0.2)


def test_a_given_grid_is_sorted_and_may_hold_zero(data):
    res = gvcmcat.fit(FORMULA, data, lam=[0, 30, 3, 3])
    assert res.path.table["lam"].tolist() == [30, 3, 0]
    assert res.path.table["df"].iloc[-1] == len(res.params)


def test_a_criterion_after_a_single_lam_searches_the_whole_path(data, res):
    assert gvcmcat.fit(FORMULA, data, lam=1e3).at(criterion="bic").lam == res.lam


def test_a_pilot_difference_of_zero_ties_at_any_lam():
    data = pd.DataFrame({"g": list("aabbcc"), "y": [1.0, 3.0, 0.0, 4.0, 8.0, 9.0]})
    assert gvcmcat.fit("y ~ nom(g)", data, lam=1e-12).groups["nom(g)"] == [
        ["a", "b"],
        ["c"],
    ]


@pytest.mark.parametrize("criterion", ["bic", "aic", "gcv", "egcv"])
@pytest.mark.parametrize("refit", [False, True])
def test_no_criterion_picks_a_nearly_saturated_fit(criterion, refit):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: simulate.factor(rng, 30, 12) for name in "abcd"})
    data["y"] = 3 * (data["a"] > 5) + rng.normal(size=30)
    formula = "y ~ ord(a) + nom(b) + nom(c) + nom(d)"
    res = gvcmcat.fit(formula, data, criterion=criterion, refit=refit, n_lambdas=30)
    assert res.df <= 15 < 28 <= res.path.table["df"].max()


def test_an_exact_fit_takes_the_fewest_clusters():
    data = pd.DataFrame({"g": np.arange(40) % 8})
    data["y"] = 0.1 * (data["g"] // 4)
    res = gvcmcat.fit("y ~ nom(g)", data, penalty="l1", refit=True)
    assert res.groups["nom(g)"] == [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.mark.filterwarnings("ignore:.*over-dispersed")
def test_overdispersion_makes_the_choice_more_cautious():
    data = simulate.frame(23, "poisson")
    inflated = data.assign(y=50 * data["y"])
    plain, scaled = (
        gvcmcat.fit(FORMULA, d, "poisson", scale="X2") for d in (data, inflated)
    )
    assert scaled.groups == plain.groups
    assert scaled.df < gvcmcat.fit(FORMULA, inflated, "poisson").df


def test_lqa_approaches_the_exact_fit(data):
    exact = gvcmcat.fit(FORMULA, data, lam=5)
    options = {"c": 1e-12, "tol": 1e-9, "maxiter": 5000}
    near = gvcmcat.fit(FORMULA, data, lam=5, method="lqa", **options)
    np.testing.assert_allclose(near.params, exact.params, atol=1e-4)
    assert near.groups["nom(g)"] == exact.groups["nom(g)"]


def test_a_fraction_is_found_from_a_grid_of_zero_alone(data):
    res = gvcmcat.fit(FORMULA, data, lam=[0]).at(fraction=0.3)
    assert res.fraction == pytest.approx(0.3)


def test_heavy_tails_do_not_make_bic_split_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(0, 12, 3000), "q": rng.integers(0, 8, 3000)})
    data["y"] = np.exp(0.4 * (data["g"] % 3)) * rng.lognormal(7, 1.5, 3000)
    res = gvcmcat.fit("y ~ nom(g) + nom(q)", data, "gamma")
    table, scale = res.path.table, res.at(lam=0).scale
    rest = table["bic"] - table["deviance"] / scale - np.log(3000) * table["df"]
    assert np.ptp(rest) < 1e-4
    assert res.df <= 5
    assert "compared all fits at one scale" in res.summary().as_text()


def test_the_sparse_group_lasso_can_take_the_fits_l1_ratio(data):
    ratios = [0.0, 0.4, 0.95]
    fits = [gvcmcat.fit(f"y ~ grouped(g, l1_ratio={r}) + z", data) for r in ratios]
    best = int(np.argmin([fit.bic for fit in fits]))
    tuned = gvcmcat.fit("y ~ grouped(g, l1_ratio=None) + z", data, l1_ratio=ratios)
    assert tuned.l1_ratio == ratios[best]
    np.testing.assert_allclose(tuned.fittedvalues, fits[best].fittedvalues, atol=1e-9)
    plain = gvcmcat.fit("y ~ grouped(g, l1_ratio=None) + z", data, l1_ratio=0)
    np.testing.assert_allclose(plain.fittedvalues, fits[0].fittedvalues, atol=1e-9)


@pytest.mark.parametrize("option", ["psi", "l1_ratio"])
def test_tuning_what_no_term_uses_is_reported(data, option):
    with pytest.warns(gvcmcat.GVCMWarning, match=f"{option} is not tuned"):
        res = gvcmcat.fit("y ~ nom(g) + grouped(h)", data, **{option: [0.2, 0.8]})
    assert "tuned" not in res.summary().as_text()


@pytest.mark.parametrize("size", [1e5, 1e8])
@pytest.mark.parametrize("where", ["another factor", "a plain term", "the same factor"])
@pytest.mark.parametrize("how", ["adaptive_l1", "l0", "stepwise"])
def test_a_huge_effect_does_not_hide_smaller_ones(how, where, size):
    rng, n = np.random.default_rng(0), 400
    data = pd.DataFrame({"g": rng.integers(5, size=n), "h": rng.integers(2, size=n)})
    data["x"] = rng.normal(size=n)
    huge = {"another factor": data["h"], "a plain term": data["x"]}
    data["y"] = data["g"] // 2 + size * huge.get(where, data["g"] == 4)
    data["y"] += rng.normal(0, 0.3, n)
    formula = "y ~ nom(g) + nom(h) + x"
    if how == "stepwise":
        res = gvcmcat.stepwise(formula, data)
    else:
        res = gvcmcat.fit(formula, data, penalty=how, n_lambdas=40)
    assert res.groups["g"] == [[0, 1], [2, 3], [4]]
    assert res.deviance == pytest.approx((res.resid_response**2).sum(), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"penalty": "l0"}, {"method": "lqa"}])
def test_a_path_shows_its_progress_if_asked(data, options, capsys):
    gvcmcat.fit("y ~ nom(g)", data, n_lambdas=5, **options)
    gvcmcat.fit("y ~ nom(g)", data, lam=3.0, progress=True)
    assert not capsys.readouterr().err
    gvcmcat.fit("y ~ nom(g)", data, n_lambdas=5, progress=True, **options)
    assert "Path" in capsys.readouterr().err


@pytest.mark.parametrize("progress", [True, None])
def test_credibility_shows_the_progress_of_both_stages(data, progress, capsys):
    gvcmcat.fit(
        "y ~ nom(g)", data, penalty="credibility", criterion="gcv", progress=progress
    )
    shown = capsys.readouterr().err
    assert ("REML" in shown) == ("Path" in shown) == bool(progress)


def test_a_path_reads_the_rows_about_twice_per_lam(monkeypatch):
    rng, n = np.random.default_rng(0), 4000
    shares = 0.6 ** np.arange(12)  # the weights of thin levels change quickly
    g = rng.choice(12, n, p=shares / shares.sum())
    data = pd.DataFrame({"g": g, "h": rng.integers(8, size=n)})
    data["y"] = rng.poisson(np.exp(0.3 * g + 0.1 * data["h"]))
    passes, over_rows = [], Loss._sum
    monkeypatch.setattr(Loss, "_sum", lambda *a: passes.append(a[1]) or over_rows(*a))
    res = gvcmcat.fit("y ~ ord(g) + nom(h)", data, "poisson")
    assert len(passes) < 220
    tight = gvcmcat.fit("y ~ ord(g) + nom(h)", data, "poisson", tol=1e-22)
    np.testing.assert_allclose(res.path.params, tight.path.params, atol=1e-6)
