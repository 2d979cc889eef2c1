from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import datasets
from tests import simulate

UNEMPLOYMENT = {"penalty": "l0", "gamma": 36, "balance": False}
LEVELS, GAMMA = 6, 25.0
PAIRS = np.array(list(combinations(range(LEVELS), 2))).T


def partitions(size):
    """Every partition of `size` items, as each item's block."""
    if size == 1:
        return [[0]]
    return [[*p, block] for p in partitions(size - 1) for block in range(max(p) + 2)]


def one_factor(seed):
    rng = np.random.default_rng(seed)
    g = simulate.factor(rng, 60, LEVELS)
    return pd.DataFrame({"g": g, "y": rng.normal(rng.normal(0, 1.5, LEVELS)[g])})


def objectives(data, means, lams):
    """The L0 objective written out, for each row of level `means` and each lam."""
    loss = np.sum((data["y"].to_numpy() - means[:, data["g"]]) ** 2, axis=1) / 2
    t = np.abs(means[:, PAIRS[0]] - means[:, PAIRS[1]])
    return loss[:, None] + np.outer(np.sum(2 / (1 + np.exp(-GAMMA * t)) - 1, 1), lams)


def least_over_partitions(data, lams):
    """The least objective among the cluster means of all 203 partitions."""
    means = [
        data["y"].groupby(blocks[data["g"]]).mean().to_numpy()[blocks]
        for blocks in np.array(partitions(LEVELS))
    ]
    return objectives(data, np.array(means), lams).min(axis=0)


def l0_path(data, **options):
    """Each lam of the path, and the objective of each of its fits at each lam."""
    path = gvcmcat.fit(
        "y ~ nom(g)", data, penalty="l0", gamma=GAMMA, balance=False, **options
    ).path
    lams, params = path.table["lam"].to_numpy(), path.params.to_numpy()
    means = params[:, :1] + np.pad(params[:, 1:], ((0, 0), (1, 0)))
    return lams, objectives(data, means, lams)


@pytest.mark.parametrize(
    "lam", [0.025, [0.025, 0.001], [1, 0.025], 0.025 * 1.1 ** np.arange(-20, 21)]
)
def test_unemployment_reaches_the_papers_optimum_on_any_grid(lam):
    """A start at the maximum-likelihood fit stops at 2.732."""
    data = datasets.load_unemployment()
    res = gvcmcat.fit(
        "rate ~ nom(state) + time", data, "gamma", lam=lam, **UNEMPLOYMENT
    ).at(0.025)
    assert res.objective <= 2.524
    assert sorted(map(len, res.groups["nom(state)"])) == [1, 2, 6, 7]


@pytest.mark.parametrize("seed", [18, 20])
def test_merges_reach_the_best_partition_where_descent_alone_does_not(seed):
    lams, values = l0_path(data := one_factor(seed), n_lambdas=50)
    assert np.all(values.diagonal() <= least_over_partitions(data, lams) + 1e-8)


def test_path_is_seldom_above_the_best_partition():
    """The search is local, so it cannot promise never to be."""
    misses = []
    for seed in range(8):
        lams, values = l0_path(data := one_factor(seed), n_lambdas=50)
        misses.append(values.diagonal() > least_over_partitions(data, lams) + 1e-8)
    assert np.mean(misses) < 0.02


@pytest.mark.parametrize("n_lambdas", [2, 7, 60])
def test_no_fit_is_beaten_by_a_neighbour(n_lambdas):
    values = l0_path(one_factor(7), n_lambdas=n_lambdas)[1]
    own = values.diagonal()
    assert np.all(own[1:] <= values.diagonal(1) + 1e-8)
    assert np.all(own[1:-1] <= values.diagonal(-1)[1:] + 1e-8)


@pytest.mark.parametrize("family", simulate.FAMILIES)
@pytest.mark.parametrize("penalty", ["l0", "adaptive_l0", "scad"])
def test_path_begins_with_everything_fused(penalty, family):
    data = simulate.frame(1, family, rows=200)
    res = gvcmcat.fit("y ~ nom(g) + ord(o)", data, family, penalty=penalty, n_lambdas=5)
    assert res.converged
    assert res.path.table["df"].iloc[0] == 1


@pytest.mark.parametrize("penalty", ["l0", "adaptive_l0", "scad"])
def test_starts_do_not_depend_on_the_unit_of_the_response(penalty):
    data = simulate.frame(2)
    plain, scaled = (
        gvcmcat.fit(f"{y} ~ nom(g) + ord(o)", data, penalty=penalty, n_lambdas=10).path
        for y in ("y", "I(1e6 * y)")
    )
    np.testing.assert_allclose(scaled.params / 1e6, plain.params, atol=1e-5)


def test_a_grid_may_end_at_zero():
    lams, values = l0_path(data := one_factor(0), lam=[1.0, 0.0])
    assert values[1, 1] == pytest.approx(least_over_partitions(data, lams)[1])


@pytest.mark.parametrize("penalty", ["l0", "scad"])
def test_merges_keep_a_monotone_term_in_order(penalty):
    data = simulate.frame(3, "poisson", rows=200)
    formula = "y ~ ord(o, monotone='increasing') + grouped(h) + nom(g)"
    res = gvcmcat.fit(formula, data, "poisson", penalty=penalty, n_lambdas=5)
    steps = np.diff(res.path.params.filter(like="ord("), axis=1, prepend=0)
    assert res.converged
    assert steps.min() == 0 < steps.max()
