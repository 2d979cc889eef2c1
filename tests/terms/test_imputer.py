"""Levels without rows: they leave the fit alone, and take the cheapest value."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat.terms.imputer import Imputer
from gvcmcat.terms.pairs import Pairs, bridge
from tests.terms.frames import coefs, means, rich_frame

RING = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "f"), ("f", "a")]


def random_graph(seed, levels=30):
    """A connected graph, shares of which half are zero, and effects."""
    rng = np.random.default_rng(seed)
    matrix = np.triu(rng.random((levels, levels)) < 0.08, 2) | np.eye(
        levels, k=1, dtype=bool
    )
    first, second = np.nonzero(matrix)
    shares = rng.random(levels) * (rng.permutation(levels) % 2)
    links = Pairs(first, second, rng.uniform(0.5, 2, len(first)))
    return links, shares / shares.sum(), rng.normal(size=levels) * (shares > 0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("balance", "lone"), [(True, 0), (False, 0), (False, 0.7)])
def test_no_other_value_costs_less_given_the_neighbours(seed, balance, lone):
    links, shares, effects = random_graph(seed)
    gaps, empty = Imputer(shares, balance, links, lone), np.flatnonzero(shares == 0)
    sizes = np.sqrt(shares[links.first] + shares[links.second]) if balance else 1.0

    def cost(values, power):
        differences = np.abs(values[links.first] - values[links.second])
        alone = lone * (np.abs(values[empty]) ** power).sum()
        return (links.weight * sizes) @ differences**power + alone

    medians = np.append(effects, 0)[gaps.sources(effects)]
    for power, filled in ((1, medians), (2, gaps.averages(effects))):
        assert (filled == effects)[shares > 0].all()
        for level in empty:
            for value in (0, *filled, filled[level] - 1e-4, filled[level] + 1e-4):
                moved = np.where(np.arange(30) == level, value, filled)
                assert cost(moved, power) >= cost(filled, power) - 1e-11


@pytest.mark.parametrize("seed", range(5))
def test_empty_regions_never_cut_a_graph_apart(seed):
    links, shares, _ = random_graph(seed)
    adjacent = bridge(links, shares).matrix(30).toarray()
    assert not adjacent[shares == 0].any()
    laplacian = np.diag(adjacent.sum(axis=0)) - adjacent
    assert np.linalg.matrix_rank(laplacian) == 15 - 1


@pytest.mark.parametrize(
    "term",
    [
        "nom(g)",
        "ord(g)",
        "ord(g, cyclic=True)",
        "ord(g, monotone='decreasing')",
        "graph(g, RING)",
        "vc(1, by=[h, g])",
        "vc(x, by=g)",
        "vc(x, by=[g, h])",
        "grouped(g)",
        "grouped(g, h)",
        "grouped(g, l1_ratio=0.5)",
    ],
)
@pytest.mark.parametrize("balance", [True, False])
def test_an_unused_category_does_not_disturb_the_fit(term, balance):
    data = rich_frame()
    fits = [
        gvcmcat.fit(
            f"y ~ {term}",
            data.assign(g=pd.Categorical(data["g"], list(levels), ordered=True)),
            balance=balance,
            lam=0.1,
        )
        for levels in ("abcdef", "PabcQRdefS")
    ]
    np.testing.assert_allclose(fits[1].predict(), fits[0].predict(), atol=1e-9)
    assert fits[1].objective == pytest.approx(fits[0].objective)
    assert fits[1].df == pytest.approx(fits[0].df)
    assert (fits[1].clusters["n"] == 0).sum() >= 4


@pytest.mark.parametrize("balance", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_between_two_levels_an_empty_one_joins_the_larger(balance, sign):
    data = means({1: 0, 3: sign * 5, 5: sign * 9}, rows=[4, 8, 6])
    res = gvcmcat.fit("y ~ ord(g, levels=range(7))", data, balance=balance, lam=0.01)
    assert res.groups["ord(g)"] == [[0, 1], [2, 3, 4], [5, 6]]
    assert res.bse.iloc[2] == res.bse.iloc[3] > 0


def test_under_a_ridge_empty_levels_are_interpolated():
    data = means({0: 0, 3: 6})
    formula = "y ~ ord(g, levels=range(5))"
    res = gvcmcat.fit(formula, data, penalty="l2", balance=False, lam=1)
    np.testing.assert_allclose(res.clusters["coef"], [0, 1, 2, 3, 3])
    np.testing.assert_allclose(res.bse.iloc[1:] / res.bse.iloc[1], [1, 2, 3, 3])


def test_a_region_without_data_takes_its_neighbours_median():
    data = means({"a": 0, "b": 1, "c": 2, "d": 7, "e": 8, "f": 9})
    edges = [*RING, ("new", "a"), ("new", "d"), ("new", "f"), ("far", "new")]  # noqa: F841
    res = gvcmcat.fit("y ~ graph(g, edges)", data, lam=0.01)
    assert coefs(res)["new"] == coefs(res)["far"] == coefs(res)["d"]
    plain = gvcmcat.fit("y ~ graph(g, RING)", data, lam=0.01)
    np.testing.assert_allclose(res.predict(), plain.predict())


@pytest.mark.parametrize(
    ("psi", "balance", "joins"),
    [(0, True, None), (0.1, True, "b"), (0.1, False, None), (0.9, False, "b")],
)
def test_the_penalty_on_a_varying_coefficient_itself_counts(psi, balance, joins):
    data = means({"a": 3, "b": 5, "c": 7}).assign(x=1.0)
    formula = "y ~ 0 + vc(x, by=nom(g, levels=list('abcd')))"
    res = gvcmcat.fit(formula, data, psi=psi, balance=balance, lam=0.01)
    assert coefs(res)["d"] == coefs(res).get(joins, 0.0)
    assert (["d"] in next(iter(res.groups.values()))) == (joins is None)
    assert (res.bse.iloc[3] == 0) == (joins is None)


@pytest.mark.parametrize(
    "others", ["nom(g)", "vc(1, by=g)", "0 + grouped(g)", "0 + C(h):C(side) + nom(g)"]
)
def test_an_empty_reference_cell_changes_no_prediction(others):
    whole = rich_frame().eval("cell = 10 * o + p")
    whole["g"] = pd.Categorical(whole["g"])
    data = whole.query("cell > 0 and g != 'c'")
    # Mirrored, the grid has the same edges and a reference cell with rows.
    res, mirrored = (
        gvcmcat.fit(f"y ~ {others} + grid({o}, p)", data, lam=0.1) for o in ("o", "-o")
    )
    np.testing.assert_allclose(res.predict(whole), mirrored.predict(whole), atol=1e-9)


def test_an_empty_level_of_a_group_gets_the_mean():
    data = means({"a": 0, "b": 3, "c": 9}, rows=[8, 2, 2])
    res = gvcmcat.fit("y ~ grouped(nom(g, levels=list('abcd')))", data, lam=1)
    assert res.predict(pd.DataFrame({"g": ["d"]}))[0] == pytest.approx(2)
