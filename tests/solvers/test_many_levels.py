"""A factor with many thin levels, whose pairs are held as a matrix."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat.penalties import edges, l1
from gvcmcat.solvers import bradley_terry, kkt


def thin(levels, seed=0):
    """Counts of 1 to some 60 rows per level; whole responses make pilots tie."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(levels), rng.geometric(0.1, levels))
    data = pd.DataFrame({"g": g, "o": rng.integers(5, size=len(g))})
    data["x"] = rng.normal(size=len(g))
    eta = 1.5 + rng.normal(0, 0.3, levels)[g] + 0.1 * data["o"]
    return data.assign(y=rng.poisson(np.exp(eta)))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ nom(g)", {}),
        ("y ~ 0 + nom(g) + x", {"penalty": "l1", "balance": False}),
        ("y ~ nom(g) + ord(o, monotone='increasing')", {"family": "poisson"}),
        ("y ~ nom(g) + vc(x, by=g)", {"penalty": "elastic"}),
        ("y ~ nom(g) + grouped(o)", {}),
        ("y ~ nom(g) + ord(o)", {"penalty": "l0", "n_lambdas": 4}),
    ],
)
@pytest.mark.filterwarnings("ignore::gvcmcat.GVCMWarning")
def test_the_matrix_gives_the_path_of_the_list(formula, options, monkeypatch):
    def path():
        return gvcmcat.fit(formula, thin(60), **{"n_lambdas": 12} | options).path

    monkeypatch.setattr(l1, "_LARGE_CLUSTER", 8)
    monkeypatch.setattr(bradley_terry, "_DIRECT", 30)
    matrix = path()
    monkeypatch.setattr(edges, "_LARGE_CLIQUE", 1000)
    listed = path()
    assert matrix.table["converged"].all()
    np.testing.assert_allclose(matrix.table["lam"], listed.table["lam"], rtol=1e-8)
    np.testing.assert_allclose(matrix.table["df"], listed.table["df"], atol=1e-6)
    np.testing.assert_allclose(matrix.params, listed.params, atol=1e-6)


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1"])
def test_no_large_cluster_needs_a_maximum_flow(penalty, monkeypatch):
    sizes, minimum_cut = [0], kkt._minimum_cut

    def counted(supply, edges):
        sizes.append(np.bincount(np.append(edges.head, edges.tail)).max() + 1)
        return minimum_cut(supply, edges)

    monkeypatch.setattr(kkt, "_minimum_cut", counted)
    res = gvcmcat.fit("y ~ nom(g) + ord(o)", thin(300), penalty=penalty, n_lambdas=20)
    assert res.path.table["converged"].all()
    assert max(sizes) < 30
