import json
import pickle
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gvcmcat
from gvcmcat.search import trials
from gvcmcat.search.search import best_subset, stepwise
from gvcmcat.search.splits import count_splits, find_splits
from tests import simulate
from tests.search import brute_force as brute
from tests.search.brute_force import Witness, assert_same_model

REFERENCE = Path(__file__).parents[1] / "compat" / "reference"
GRAPHS = {
    "pair": nx.path_graph(2),
    "chain": nx.path_graph(6),
    "cycle": nx.cycle_graph(6),
    "all pairs": nx.complete_graph(5),
    "all pairs of four": nx.complete_graph(4),
    "star": nx.star_graph(4),
    "wheel": nx.wheel_graph(7),
    "hub of two runs": nx.Graph([(0, 1), (1, 2), (3, 4), *((i, 6) for i in range(6))]),
    "grid": nx.grid_2d_graph(2, 4),
    "tree": nx.balanced_tree(2, 2),
}
both_searches = pytest.mark.parametrize("search", [stepwise, best_subset])


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("forward_aic", "y ~ vc(1, by=u) + vc(x1, by=u) + vc(x2, by=ord(t))"),
        ("forward_bic", "count ~ nom(a) + ord(b) + x1"),
    ],
)
def test_reproduces_gvcm_cat(name, formula):
    cases = json.loads((REFERENCE / "gvcm_cat_1.9.json").read_text())
    (case,) = (case for case in cases if case["name"] == name)
    data, expected = pd.read_csv(REFERENCE / "simulated.csv"), case["expected"]
    res = stepwise(formula, data, case["family"], criterion=case["method"])
    assert res.params.round(2).tolist() == expected["coefficients"]
    assert res.deviance == pytest.approx(expected["deviance"], rel=1e-10)
    assert res.df == expected["rank"]


@pytest.mark.parametrize("name", GRAPHS)
def test_splits_are_those_with_two_connected_sides(name):
    order = np.random.default_rng(0).permutation(len(GRAPHS[name]))
    adjacent = nx.to_numpy_array(GRAPHS[name], dtype=bool)[np.ix_(order, order)]
    term, last = brute.Searched({}, nx.Graph(adjacent)), len(order) - 1
    halves = term.splits([list(range(len(order)))])
    expected = [sorted(a if last in b else b) for a, b in halves]
    sides = find_splits(adjacent).sides(slice(None))
    assert sorted(np.flatnonzero(side).tolist() for side in sides) == sorted(expected)
    if name not in ("grid", "tree"):
        assert count_splits(adjacent) == len(expected)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("family", simulate.FAMILIES)
def test_equals_forward_selection_by_statsmodels(family, criterion):
    d = simulate.frame(1, family, rows=200)
    terms = [brute.factor(d.g), brute.varying(d.x, d.h), brute.lasso(d.z)]
    res = stepwise(
        "y ~ nom(g) + vc(x, by=h) + lasso(z)", d, family, criterion=criterion
    )
    assert_same_model(res, Witness(d.y, terms, family, criterion).stepwise())


def test_goes_on_past_a_step_whose_estimate_is_infinite():
    d = simulate.frame(6, "binomial", 30, skew=1)
    with pytest.warns(gvcmcat.SeparationWarning):
        res = stepwise("y ~ nom(g) + ord(o)", d, "binomial", criterion="aic")
    witness = Witness(d.y, [brute.factor(d.g), brute.ordinal(d.o)], "binomial", "aic")
    assert res.aic == pytest.approx(witness.stepwise().aic)


def test_ordinal_modifier_with_weights_and_exposure():
    d = simulate.frame(2, "poisson", rows=200).assign(f=np.arange(200) % 3 + 1)
    res = stepwise(
        "y ~ ord(o) + vc(x, by=ord(o)) + z",
        d,
        "poisson",
        criterion="aic",
        weights="w",
        freq_weights="f",
        exposure="e",
    )
    terms = [brute.ordinal(d.o), brute.varying(d.x, d.o, pairwise)]
    given = {"var_weights": d.w, "freq_weights": d.f, "exposure": d.e}
    witness = Witness(d.y, terms, "poisson", "aic", [d.z], **given)
    assert_same_model(res, witness.stepwise())


@both_searches
@pytest.mark.parametrize("family", ["binomial", "gamma"])
def test_many_rows_are_fitted_one_by_one_to_the_same_end(search, family, monkeypatch):
    d, formula = simulate.frame(3, family), "y ~ nom(h) + ord(o, monotone='increasing')"
    batched = search(formula, d, family, criterion="aic")
    monkeypatch.setattr(trials, "_ROWS", 10)
    single = search(formula, d, family, criterion="aic")
    assert single.groups == batched.groups


@both_searches
def test_returns_ordinary_results(search, tmp_path):
    d = simulate.frame(0, "poisson")
    res = search("y ~ nom(g) + ord(o) + x", d, "poisson")
    assert isinstance(res, gvcmcat.GVCMResults) and res.converged and np.isnan(res.lam)
    assert res.groups["nom(g)"] == [["a", "b"], ["c", "d"], ["e", "f"]]
    assert search.__name__.replace("_", " ") in str(res.summary())
    assert res.bic == pytest.approx(res.to_statsmodels().bic_llf)
    pd.testing.assert_series_equal(res.refit().params, res.params)
    res.save(tmp_path / "model.json")
    for copy in (
        gvcmcat.load(tmp_path / "model.json"),
        pickle.loads(pickle.dumps(res)),
    ):
        np.testing.assert_allclose(copy.predict(d), res.fittedvalues)
    with pytest.raises(gvcmcat.OptionError, match="path"):
        res.at(lam=1.0)


@both_searches
def test_formula_sees_the_callers_names(search):
    d = simulate.frame()

    def halved(x):
        return x / 2

    slope = search("y ~ nom(g) + x", d).params["x"]
    assert search("y ~ nom(g) + halved(x)", d).params.iloc[-1] == pytest.approx(
        2 * slope
    )


@both_searches
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_units_reference_and_row_order_do_not_matter(search, family):
    d = simulate.frame(4, family)
    res = search("y ~ nom(g) + vc(x, by=h)", d, family)
    other = d.assign(y=d.y * 1e6, x=d.x * 1e-5).iloc[::-1]
    again = search("y ~ nom(g, ref='d') + vc(x, by=h)", other, family)
    assert list(again.groups.values()) == list(res.groups.values())


@both_searches
def test_an_exact_fit_is_not_split_further(search):
    d = simulate.frame().assign(y=lambda d: 0.1 + 0.7 * d.g.isin(["b", "e"]))
    res = search("y ~ nom(g) + ord(o)", d)
    assert res.df == 2 and ["b", "e"] in res.groups["nom(g)"]
    assert search("y ~ nom(g) + ord(o)", d.assign(y=0.3)).df == 1


@both_searches
def test_does_not_run_into_a_saturated_fit(search):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"g": list("abcdefgh"), "y": rng.normal(size=8)})
    assert search("y ~ nom(g)", d, criterion="aic").df <= 4


@both_searches
def test_identical_factors_share_no_df(search):
    d = simulate.frame(5).assign(copy=lambda d: d.g)
    alone, twice = search("y ~ nom(g)", d), search("y ~ nom(g) + nom(copy)", d)
    assert twice.bic <= alone.bic + 1e-8
    assert sum(len(groups) - 1 for groups in twice.groups.values()) == twice.df - 1


@both_searches
def test_a_level_of_zeros_is_named(search):
    d = simulate.frame(6, "poisson").query("g > 'b'").copy()
    d.loc[d.g == "f", "y"] = 0
    with pytest.warns(gvcmcat.SeparationWarning, match=r"nom\(g\)\[f\]"):
        res = search("y ~ nom(g)", d, "poisson")
    expected = Witness(d.y, [brute.factor(d.g)], "poisson", "bic").best_subset()
    assert res.bic == pytest.approx(expected.bic_llf) and not res.converged


@both_searches
@pytest.mark.filterwarnings("ignore:.*over-dispersed")
def test_overdispersion_is_judged_at_the_full_models_scale(search):
    d = simulate.frame(7, "poisson")
    counts = search("y ~ nom(g) + ord(o)", d, "poisson", scale="X2")
    d["y"] *= 50
    assert search("y ~ nom(g) + ord(o)", d, "poisson").df > counts.df
    assert (
        search("y ~ nom(g) + ord(o)", d, "poisson", scale="X2").groups == counts.groups
    )


@both_searches
def test_without_a_term_to_search_it_is_the_glm(search):
    d = simulate.frame()
    expected = sm.GLM.from_formula("y ~ C(g) + x", d).fit()
    assert_same_model(search("y ~ C(g) + x", d), expected)


def test_refuses_too_many_splits_but_takes_a_long_chain():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"g": np.arange(1200) % 60, "h": np.arange(1200) % 7})
    d["y"] = 3 * (d.g >= 25) + rng.normal(size=1200)
    with pytest.raises(gvcmcat.SizeError, match=r"10\^18 candidate.*nom\(g\).*l0"):
        stepwise("y ~ nom(h) + nom(g)", d)
    assert 25 in [run[0] for run in stepwise("y ~ ord(g)", d).groups["ord(g)"]]


@both_searches
@pytest.mark.parametrize(
    "term",
    [
        "grouped(g)",
        "spline(x)",
        "nom(g, penalty='l2')",
        "ord(o, monotone='increasing', weight=0)",
    ],
)
def test_names_a_term_that_it_cannot_search(search, term):
    with pytest.raises(gvcmcat.FormulaError, match="cannot") as caught:
        search(f"y ~ nom(h) + {term}", simulate.frame())
    assert term in str(caught.value)


@both_searches
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "cv"}, "'aic', 'bic'"),
        ({"lam": 1}, "no option 'lam'"),
        ({"weight": "w"}, "'weights'"),
    ],
)
def test_refuses_bad_options(search, options, message):
    with pytest.raises(gvcmcat.OptionError, match=message):
        search("y ~ nom(g)", simulate.frame(), **options)
