from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import datasets
from tests.terms.frames import coefs, means, rich_frame

CHAIN = list(pairwise("abcdef"))
SPATIAL = {
    2.93: "BB BE MV SA ST",
    2.78: "TH",
    2.80: "HB",
    2.43: "HH NI SH",
    2.45: "NRW",
    2.36: "SL",
    2.24: "HE",
    2.13: "RP",
    1.90: "BW",
    1.91: "BY",
}


def fit_graph(edges, data=None, **options):
    data = rich_frame() if data is None else data
    return gvcmcat.fit("y ~ graph(g, edges)", data, **{"lam": 2.0, **options})


def test_the_spatial_fit_of_oelker_2015():
    borders = datasets.load_unemployment_borders()  # noqa: F841
    res = gvcmcat.fit(
        "rate ~ graph(state, borders) + time",
        datasets.load_unemployment(),
        "gamma",
        penalty="l0",
        gamma=26,
        balance=False,
        lam=0.025,
        method="lqa",
    )
    found = {state: res.params["Intercept"] + b for state, b in coefs(res).items()}
    paper = {s: value for value, states in SPATIAL.items() for s in states.split()}
    assert found == pytest.approx(paper, abs=0.01)


@pytest.mark.parametrize(
    "edges",
    [
        CHAIN,
        CHAIN + [(b, a) for a, b in CHAIN] + [("c", "c")],
        np.array(CHAIN),
        pd.DataFrame(CHAIN),
        pd.DataFrame(CHAIN).assign(weight=1),
        [*CHAIN, ("a", "f", 0.0)],
        {"b": ["a", "c"], "c": "b", "d": {"c", "e"}, "f": {"e": 1.0}},
    ],
)
def test_a_chain_in_any_form_is_ord(edges):
    chain = gvcmcat.fit("y ~ ord(g, levels=list('abcdef'))", rich_frame(), lam=2.0)
    assert coefs(fit_graph(edges)) == pytest.approx(coefs(chain), abs=1e-10)


def test_a_networkx_graph_keeps_its_weights_and_its_lone_nodes():
    networkx = pytest.importorskip("networkx")
    edges = [("a", "b", 3.0), ("b", "c", 0.2), ("d", "e", 1.0)]
    graph = networkx.Graph()
    graph.add_weighted_edges_from(edges)
    graph.add_node("f")
    assert coefs(fit_graph(graph)) == coefs(fit_graph([*edges, ("f", "f")]))


def test_each_part_of_a_disconnected_graph_fuses_to_its_own_mean():
    data = means({"a": 1, "b": 3, "c": 10, "d": 14, "e": -5})
    res = fit_graph([("a", "b"), ("c", "d"), ("e", "e")], data, lam=None)
    top = res.at(res.path.table["lam"][0])
    assert list(top.groups.values()) == [[["a", "b"], ["c", "d"], ["e"]]]
    np.testing.assert_allclose(top.predict(), np.repeat([2, 2, 12, 12, -5], 4))


def test_a_level_missing_from_the_graph_is_named():
    with pytest.raises(gvcmcat.DataError, match=r"not in the graph.*'f'"):
        fit_graph(CHAIN[:-1])


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("ab", "two labels"),
        ([("a", "b", 1, 2)], "two labels"),
        ([*CHAIN, ("a", None)], "two labels"),
        ([*CHAIN, ("a", "f", -1)], "not negative"),
        ([*CHAIN, ("a", "f", np.nan)], "finite"),
        ([*CHAIN, ("b", "a", 2)], "two different weights"),
    ],
)
def test_bad_edges(edges, message):
    with pytest.raises(gvcmcat.OptionError, match=message):
        fit_graph(edges)


def test_a_graph_without_edges_warns():
    with pytest.warns(gvcmcat.DataWarning, match="no edges"):
        fit_graph({region: [] for region in "abcdef"})
