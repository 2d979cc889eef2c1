from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

import gvcmcat
from gvcmcat.search import best_subset as module
from gvcmcat.search.search import best_subset, stepwise
from tests import simulate
from tests.search import brute_force as brute
from tests.search.brute_force import Witness, assert_same_model


@pytest.fixture
def no_head_start(monkeypatch):
    """Forward selection often finds the answer, which would hide a lost branch."""
    monkeypatch.setattr(module, "go_forward", lambda *_: None)


@pytest.mark.parametrize(
    ("graph", "count"),
    [
        (nx.complete_graph(4), 15),  # the 2015 paper lists them
        (nx.complete_graph(12), 4_213_597),
        (nx.path_graph(9), 256),
    ],
)
def test_counts_the_groupings(graph, count):
    assert module.count_groupings(nx.to_numpy_array(graph, dtype=bool)) == count


@pytest.mark.parametrize("seed", range(6))
def test_branches_reach_each_connected_partition_once(seed):
    graph = nx.connected_watts_strogatz_graph(
        6, 2 + seed % 2 * 2, 0.5 * (seed > 1), seed=seed
    )
    adjacent, labelings = nx.to_numpy_array(graph, dtype=bool), np.arange(6)[None]
    for stage in module._stages(np.arange(6), adjacent):
        labelings = module._branch(labelings, stage)
    expected = [
        [max(next(block for block in blocks if node in block)) for node in range(6)]
        for blocks in brute.Searched({}, graph).groupings()
    ]
    assert sorted(labelings.tolist()) == sorted(expected)
    assert module.count_groupings(adjacent) >= len(expected)


@pytest.mark.parametrize(
    ("name", "family", "criterion"),
    [
        ("gaussian", "gaussian", "aic"),
        ("gaussian", "gaussian", "bic"),
        ("poisson", "poisson", "bic"),
        ("binomial", "binomial", "aic"),
        ("gamma", "gamma", "aic"),
        ("binomial", families.Binomial(families.links.Probit()), "aic"),
        ("poisson", families.NegativeBinomial(alpha=0.2), "aic"),
        ("poisson", families.Tweedie(var_power=1.4), "aic"),
        ("gamma", families.Gamma(), "bic"),
        ("gamma", families.InverseGaussian(families.links.Log()), "aic"),
    ],
)
@pytest.mark.usefixtures("no_head_start")
def test_equals_brute_force_by_statsmodels(name, family, criterion):
    d = simulate.frame(11, name, rows=200).query("g < 'e'")
    terms = [brute.factor(d.g), brute.ordinal(d.o.clip(1, 3))]
    formula = "y ~ nom(g) + ord(o.clip(1, 3))"
    res = best_subset(formula, d, family, criterion=criterion, weights="w")
    witness = Witness(d.y, terms, family, criterion, var_weights=d.w)
    assert_same_model(res, witness.best_subset())


@pytest.mark.usefixtures("no_head_start")
def test_cycles_graphs_and_modifiers_equal_brute_force():
    d = simulate.frame(12, rows=200)
    edges = [tuple(pair) for pair in ["ab", "ac", "cd", "bd", "de", "ef", "fb"]]
    cycle = brute.factor(d.o, lambda levels: pairwise([*levels, levels[0]]))
    for formula, term in [
        ("y ~ ord(o, cyclic=True)", cycle),
        ("y ~ graph(g, edges)", brute.factor(d.g, lambda _: edges)),
        ("y ~ vc(x, by=h)", brute.varying(d.x, d.h)),
        ("y ~ vc(x, by=ord(o))", brute.varying(d.x, d.o, pairwise)),
    ]:
        expected = Witness(d.y, [term], "gaussian", "aic").best_subset()
        assert_same_model(best_subset(formula, d, criterion="aic"), expected)


def test_a_monotone_term_keeps_its_order():
    d = simulate.frame(13).assign(y=lambda d: d.y + np.array([0, 2, 1, 3, 2])[d.o])

    def rises(fit):
        means = pd.Series(fit.fittedvalues).groupby(d.o).first()
        return means.round(9).is_monotonic_increasing

    witness = Witness(d.y, [brute.ordinal(d.o)], "gaussian", "bic", admits=rises)
    formula = "y ~ ord(o, monotone='increasing')"
    assert_same_model(best_subset(formula, d), witness.best_subset())
    assert_same_model(stepwise(formula, d), witness.stepwise())
    assert best_subset("y ~ ord(o)", d).df > best_subset(formula, d).df


def test_a_fused_fit_at_the_edge_of_the_link_does_not_hold_the_search_there():
    d = simulate.frame(14, "poisson", 80, skew=1).query("g < 'f'")
    family = families.Poisson(families.links.Identity())
    with pytest.warns(gvcmcat.ConvergenceWarning, match="link"):  # so is the best fit
        res = best_subset("y ~ nom(g) + x", d, family, criterion="aic")
    assert res.aic < gvcmcat.fit("y ~ nom(g) + x", d, family, lam=0).aic


def test_warns_if_rivals_of_the_winner_did_not_converge():
    d = simulate.frame(0, "binomial")
    probit = families.Binomial(families.links.Probit())
    with pytest.warns(gvcmcat.ConvergenceWarning, match="may have been missed"):
        assert best_subset("y ~ nom(h)", d, probit, maxiter=1).df == 1


def test_finds_what_forward_selection_misses():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"o": np.arange(300) // 100})
    d["y"] = 0.42 * (d.o == 1) + np.tile(rng.normal(size=100), 3)
    d["y"] += 0.03 * d.o
    assert stepwise("y ~ ord(o)", d).df == 1
    res = best_subset("y ~ ord(o)", d)
    assert res.df == 3
    assert_same_model(
        res, Witness(d.y, [brute.ordinal(d.o)], "gaussian", "bic").best_subset()
    )


def test_refuses_too_many_groupings():
    rates = gvcmcat.datasets.load_unemployment()
    with pytest.raises(gvcmcat.SizeError, match=r"10,480,142,147 cand.*nom\(state\)"):
        best_subset("rate ~ nom(state) + time", rates, "gamma")
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.integers(4, size=(100, 9)), columns=list("yabcdefgh"))
    with pytest.raises(gvcmcat.SizeError, match=f"{15**8:,} candidate"):
        best_subset("y ~ " + " + ".join(f"nom({x})" for x in "abcdefgh"), d)
