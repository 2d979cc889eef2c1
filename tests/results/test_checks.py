"""Each kind of doubtful input is named, in several forms; its clean twin is quiet."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import cpunish
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat.design import rows


def shops(size=400, seed=0):
    """Shops c and d differ from a and b in every response."""
    rng = np.random.default_rng(seed)
    shop, years = rng.choice(list("abcd"), size), rng.uniform(0.05, 1, size)
    mean, w = np.exp(0.7 * (shop > "b")), rng.uniform(0.5, 1.5, size)
    wins = rng.binomial(30, 0.3 * mean)
    columns = {
        "shop": shop,
        "side": rng.choice(["u", "v"], size),
        "years": years,
        "w": w,
        "cost": rng.gamma(3, 10 * mean).round(2),
        "claims": rng.poisson(5 * years * mean),
        "calm": rng.poisson(20 * mean),
        "visits": rng.poisson(20 * mean * rng.gamma(2, 0.5, size)),
        "agrees": rng.binomial(1, 0.3 * mean),
        "wins": wins,
        "losses": 30 - wins,
        "streaks": rng.binomial(30, rng.beta(mean, 2)),
    }
    return pd.DataFrame(columns)


DATA = shops()
TABLE = DATA.groupby(["shop", "side"], as_index=False).sum()


def fit(response, family="gaussian", data=DATA, terms="", **options):
    formula = f"{response} ~ nom(shop){terms}"
    return gvcmcat.fit(formula, data, family, n_lambdas=6, **options)


def said(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(*arguments, **options)
    found = [str(w.message) for w in caught if w.category is gvcmcat.DataWarning]
    assert len(found) <= 1, found
    return "".join(found)


def notes(res):
    return " ".join(res.summary().as_text().split())


@pytest.mark.parametrize(
    ("response", "family", "options", "words"),
    [
        ("visits", "poisson", {}, "over-dispersed"),
        ("visits", "poisson", {"lam": 0}, "negative_binomial"),
        ("visits", "poisson", {"criterion": "cv"}, "over-dispersed"),
        ("visits", "poisson", {"weights": "w"}, "over-dispersed"),
        ("visits", sm.NegativeBinomial(alpha=0.02), {}, "over-dispersed"),
        ("cbind(streaks, 30 - streaks)", "binomial", {}, "over-dispersed"),
        ("I(100 * claims / years)", "poisson", {}, "exposure as weights="),
        ("I(calm / 1000)", "poisson", {}, "under-dispersed"),
        ("I(wins / 30)", "binomial", {}, "trials as weights="),
    ],
)
def test_dispersion(response, family, options, words):
    assert words in said(response, family, **options)
    assert not said(response, family, scale="X2", **options)


@pytest.mark.parametrize("factor", [2_000, 1 / 400])
@pytest.mark.parametrize(
    ("response", "family", "penalty"),
    [
        ("agrees", "binomial", "adaptive_l1"),
        ("agrees", "binomial", "credibility"),
        ("cbind(wins, losses)", "binomial", "l1"),
        ("calm", "poisson", "adaptive_l1"),
        ("visits", "negative_binomial", "adaptive_l1"),
    ],
)
def test_weights_on_another_scale(response, family, penalty, factor):
    options = {"penalty": penalty, "lam": 1}
    weights = factor * DATA["w"]
    assert "weights average" in said(response, family, weights=weights, **options)
    assert not said(response, family, weights="w", **options)


def test_what_allows_for_dispersion_is_quiet():
    assert not said("visits", "poisson", penalty="credibility")
    assert not said("visits", "quasipoisson") + said("visits", "negative_binomial")
    assert not said("I(wins / 30)", "binomial", weights=np.full(len(DATA), 30))
    assert not said("I(claims / years / 365)", "poisson", weights=365 * DATA["years"])
    assert not said("cost", "gamma", weights=2_000 * DATA["w"])
    assert not said("calm", "poisson", lam=1e6)  # the penalty's bias is no dispersion


def test_regular_counts_get_a_note():
    assert "under-dispersed" in notes(fit("I(wins + 200)", "poisson", lam=0))


def test_a_search_is_checked_too():
    with pytest.warns(gvcmcat.DataWarning, match="over-dispersed"):
        gvcmcat.stepwise("visits ~ nom(shop)", DATA, "poisson")


def test_mild_dispersion_warns_only_if_it_changes_the_choice():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"shop": rng.integers(25, size=500)})
    data["y"] = rng.negative_binomial(4, 1 / 4, 500)
    with pytest.warns(gvcmcat.DataWarning, match="over-dispersed"):
        assert fit("y", "poisson", data).df > fit("y", "quasipoisson", data).df
    scale = fit("y", "quasipoisson", data, lam=0).scale
    note = notes(fit("y", "poisson", data, lam=0))
    assert float(note.split("about ")[1].split()[0]) == pytest.approx(scale, 0.05)


@pytest.mark.parametrize("total", [1, 100, 1e6])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_frequencies_that_are_no_counts(family, total):
    shares = total * DATA["w"] / DATA["w"].sum()
    assert "freq_weights are not" in said("calm", family, freq_weights=shares)
    assert not said("calm", family, freq_weights="w")


@pytest.mark.parametrize("unit", [1, 12, 365, 1e5])
@pytest.mark.parametrize("family", ["poisson", sm.Tweedie(var_power=1.3)])
def test_an_offset_that_is_not_logged(family, unit):
    data = DATA.assign(time=unit * DATA["years"])
    assert "Pass its logarithm" in said("claims", family, data, offset="time", lam=1)
    assert not said("claims", family, data, " + offset(np.log(time))", lam=1)
    assert not said("claims", family, data, exposure="time", lam=1)


def test_whole_survey_weights_are_told_from_a_table_of_frequencies():
    weights = (1_000 * DATA["w"]).round()
    for response, family in (("cost", "gaussian"), ("agrees", "binomial")):
        assert "survey weights rather" in said(response, family, freq_weights=weights)
    table = DATA.assign(agrees=DATA.index % 2, grade=DATA.index % 4)
    for response in ("agrees", "I(grade == 0)"):
        assert not said(response, "binomial", table, freq_weights=weights, lam=1)
    assert not said("cost", freq_weights=weights - weights.min() + 1)


@pytest.mark.parametrize("full", [0, 0.7])
def test_an_exposure_on_the_wrong_scale_though_the_counts_hardly_depend_on_it(full):
    rng = np.random.default_rng(0)
    days = np.where(rng.random(len(DATA)) < full, 365, rng.integers(2, 365, len(DATA)))
    years = (days / 365).round(2 if full else 5)
    data = DATA.assign(years=years, y=rng.poisson(0.2 * years**0.2))
    assert "time in years" in said("y", "poisson", data, offset="years", lam=1)
    assert "whole number" in said("y", "poisson", data, exposure=np.log(days), lam=1)
    assert not said("y", "poisson", data, exposure="years", lam=1)
    assert not said("y", "poisson", data, offset=np.log(days).round(2), lam=1)


def test_an_exposure_that_counts_twice():
    assert "twice" in said(
        "claims", "poisson", exposure="years", weights="years", lam=1
    )
    assert not said("I(cost * calm)", "gamma", exposure="calm", weights="calm", lam=1)


def test_other_misplaced_offsets():
    logged = np.log(365 * DATA["years"])
    assert "logarithm already" in said("claims", "poisson", exposure=logged)
    assert "logarithm" in said("claims", "poisson", terms=" + offset(years)")
    assert "Logit link" in said("agrees", "binomial", offset=100 * DATA["years"], lam=1)
    assert "logarithm" in said("claims", "poisson", exposure="years", offset=9 * DATA.w)
    assert not said("cost", offset=1_000 * DATA["years"])
    assert not said("cost", "gamma", offset="w")


@pytest.mark.parametrize("elasticity", [0.3, 0.6])
def test_counts_that_grow_more_slowly_than_their_exposure_are_quiet(elasticity):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"shop": rng.integers(3, size=20_000)})
    days = rng.integers(1, 366, len(data))
    data["y"] = rng.poisson(0.2 * (days / 365) ** elasticity)
    assert not said("y", "poisson", data, offset=np.log(days), lam=1)


def with_total(data):
    total = data.sum(numeric_only=True).to_frame().T.assign(shop="All", side="All")
    return pd.concat([data[:3], total, data[3:]], ignore_index=True)


@pytest.mark.filterwarnings("ignore::gvcmcat.SeparationWarning")
@pytest.mark.parametrize("data", [DATA, TABLE], ids=["rows", "table"])
@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("cost", "gaussian", {}),
        ("I(-cost)", "gaussian", {}),
        ("np.log(cost)", "gaussian", {}),
        ("np.log10(cost)", "gaussian", {}),
        ("I(cost / calm)", "gamma", {}),
        ("I(cost / calm)", "gamma", {"weights": "calm"}),
        ("claims", "poisson", {"exposure": "years"}),
        ("cbind(wins, losses)", "binomial", {}),
    ],
)
def test_a_row_of_totals(data, response, family, options):
    assert "Remove totals" in said(response, family, with_total(data), lam=1, **options)
    assert not said(response, family, data, lam=1, **options)


def test_subtotals_and_totals_that_are_off():
    subtotals = DATA.groupby("side", as_index=False).sum().assign(shop="All")
    both = pd.concat([DATA, subtotals], ignore_index=True)
    assert "In nom(shop)[All]" in said("cost", data=both)
    assert "subtotals" in said("cost", data=pd.concat([with_total(DATA), subtotals]))
    gaps = with_total(DATA).assign(shop=lambda d: d["shop"].mask(d.index > 380))
    assert "about the total" in said("cost", data=gaps)
    by_side = pd.concat([TABLE, subtotals], ignore_index=True)
    assert "In nom(shop)[All]" in said("calm", data=by_side, terms=" + side", lam=1)


def test_whole_numbers_that_add_up_by_chance():
    assert not said("y", data={"shop": list("aabbcc"), "y": [1, 1, 1, 1, 2, 6]})
    y = [58, 62, 60, 21, 19, 20, 18, 22, 20, 20, 23, 17]
    data = {"shop": np.repeat(list("abcd"), 3), "side": list("uvw") * 4, "y": y}
    assert not said("y", "poisson", data, " + side", lam=1)
    executions = cpunish.load_pandas().data  # Texas has 37, as have all the others
    assert gvcmcat.fit("EXECUTIONS ~ INCOME", executions).converged


@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("cbind(y, size - y)", "binomial", {}),
        ("I(y / size)", "binomial", {"weights": "size"}),
        ("y", "poisson", {"exposure": "size"}),
    ],
)
def test_bic_counts_the_rows_of_a_table(response, family, options):
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"shop": np.arange(24) // 2, "size": 5_000})
    table["y"] = rng.binomial(5_000, 0.1 + 0.05 * (table["shop"] > 5))
    formula = f"{response} ~ nom(shop)"
    with pytest.warns(gvcmcat.DataWarning, match="BIC counts the 24 rows") as caught:
        res = gvcmcat.fit(formula, table, family, **options)
    lam = float(str(caught[0].message).split("at(")[1].split(")")[0])
    assert res.df > res.at(lam).df == 2
    assert "BIC counts" not in notes(res.at(lam))
    assert "BIC counts" in notes(fit("cbind(wins, losses)", "binomial"))


def test_exposure_in_a_tweedie_model_gets_a_note():
    family, total = sm.Tweedie(var_power=1.5), "I(claims * cost)"
    assert "as weights=" in notes(fit(total, family, exposure="years"))
    assert "as weights=" not in notes(fit(total, family, weights="years"))
    assert "as weights=" not in notes(fit("claims", "poisson", exposure="years"))


@pytest.mark.parametrize(
    ("family", "name", "value"),
    [
        (sm.Poisson(), "variance", sm.varfuncs.mu_squared),
        (sm.Gamma(sm.links.Log()), "variance", lambda mu: mu),
        (sm.NegativeBinomial(alpha=1.0), "alpha", 0.5),
        (sm.Tweedie(var_power=1.5), "var_power", 1.7),
    ],
)
def test_a_family_that_was_changed(family, name, value):
    assert not said("calm", family, lam=0, scale="X2")
    setattr(family, name, value)
    assert "variance function" in said("calm", family, lam=0, scale="X2")


def test_an_estimated_family_that_does_not_suit():
    assert "not in whole numbers" in said("cost", "negative_binomial", lam=0)
    assert '"gamma"' in said("I(cost**3)", "tweedie", DATA[:60], lam=0)
    assert '"poisson"' in said("claims", "tweedie", DATA[:60], lam=0, exposure="years")


def test_the_checks_add_up_over_blocks(monkeypatch):
    cases = [
        (("cost", "gaussian", with_total(DATA)), {}),
        (("visits", "poisson"), {"lam": 0}),
        (("claims", "poisson"), {"offset": "years", "lam": 0}),
    ]
    whole = [said(*arguments, **options) for arguments, options in cases]
    monkeypatch.setattr(rows, "_BLOCK_ROWS", 70)
    assert [said(*arguments, **options) for arguments, options in cases] == whole
    assert all(whole)


@pytest.mark.filterwarnings("ignore::gvcmcat.SeparationWarning")
@pytest.mark.parametrize("seed", range(4))
def test_sparse_counts_with_uneven_exposure_are_quiet(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"shop": rng.integers(30, size=300)})
    data["days"] = 1 + rng.lognormal(3, 1.5, 300)
    data["y"] = rng.poisson(data["days"] / 200)
    res = fit("y", "poisson", data, " + offset(np.log(days))", lam=1)
    assert "dispersed" not in notes(res)
