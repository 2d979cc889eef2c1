"""Sums over blocks of rows: the same as over all rows, and on any number of threads."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gvcmcat
from gvcmcat.design import rows
from gvcmcat.design.rows import RowBlocks, block_slices
from gvcmcat.design.whitening import Whitening
from gvcmcat.parallel import threads
from gvcmcat.problem.problem import Problem
from tests import simulate


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_ROWS", 150)
    monkeypatch.setattr("gvcmcat.design.matrix._SMALL", 0)


def numbers(family, **options):
    d = simulate.frame(0, family, 550)
    formula = "y ~ nom(g) + vc(x, by=h) + z + I(z**2)"
    res = gvcmcat.fit(formula, d, family, n_lambdas=4, **options)
    return np.concatenate([res.params, res.bse, res.path.table["bic"]])


@pytest.mark.parametrize("count", [1, 262_144, 262_145, 1_000_003])
def test_the_blocks_hold_each_row_once(count):
    slices = block_slices(count)
    assert [s.start for s in slices] + [count] == [0] + [s.stop for s in slices]
    assert all(0 < s.stop - s.start <= 262_144 for s in slices)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_blocks_give_the_fit_of_all_rows_and_threads_its_bits(family, request):
    whole = numbers(family)
    request.getfixturevalue("short_blocks")
    serial = numbers(family)
    np.testing.assert_allclose(serial, whole, rtol=1e-6, atol=1e-8)
    for n_jobs in (2, -1):
        np.testing.assert_array_equal(numbers(family, n_jobs=n_jobs), serial)


def test_threads_work_side_by_side_and_add_in_order():
    second_done = threading.Event()

    def label(block):
        if block == "a":
            assert second_done.wait(10)
        second_done.set()
        return block

    with threads(2):
        assert RowBlocks("abc").reduce(label) == "abc"


def test_a_copy_of_the_results_does_not_hold_the_rows_again(short_blocks, monkeypatch):
    def size():
        d = simulate.frame(0, "poisson", 5000)
        return len(pickle.dumps(gvcmcat.fit("y ~ nom(g) + x", d, "poisson", lam=1)))

    in_blocks = size()
    monkeypatch.setattr(rows, "_BLOCK_ROWS", 5000)
    assert in_blocks < 1.05 * size()


@pytest.mark.parametrize("shift", [0.0, 300.0])
def test_a_poisson_model_of_factors_against_statsmodels(short_blocks, shift):
    """Its means are products of relativities, unless these could overflow."""
    rng = np.random.default_rng(0)
    d = simulate.frame(0, "poisson", 550)
    offset, weights = rng.normal(0, 0.3, len(d)), rng.uniform(0.5, 2, len(d))
    expected = smf.glm(
        "y ~ C(g) + C(h)", d, family=sm.families.Poisson(), offset=offset,
        var_weights=weights,
    ).fit(tol=1e-12)  # fmt: skip
    found = gvcmcat.GVCM(
        "y ~ C(g) + C(h)", d, "poisson", offset=offset + shift, weights=weights
    )
    problem = Problem(found._dataset, gvcmcat.options.Options())
    beta = problem.full.beta
    np.testing.assert_allclose(beta[1:], expected.params[1:], rtol=1e-7)
    assert 2 * problem.loss.at(beta).value == pytest.approx(
        expected.deviance, rel=1e-11
    )
    covariance = problem.loss.information(beta).factor().inverse
    np.testing.assert_allclose(covariance, expected.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("factors", ["a", "ab", "abc"])
def test_poisson_marginal_totals_against_statsmodels(short_blocks, factors, weighted):
    """Two factors go through their table of exposures, whose cells repeat."""
    rng = np.random.default_rng(1)
    d = pd.DataFrame(rng.integers(12, size=(550, 3)), columns=list("abc"))
    d["y"] = rng.poisson(3 + d["a"] % 3)
    offset, weights = rng.normal(0, 0.3, 550), rng.uniform(0.5, 2, 550)
    offset, weights = (offset, weights) if weighted else (None, None)
    formula = "y ~ " + " + ".join(f"C({name})" for name in factors)
    expected = smf.glm(
        formula, d, family=sm.families.Poisson(), offset=offset, var_weights=weights
    ).fit(tol=1e-12)
    found = gvcmcat.GVCM(formula, d, "poisson", offset=offset, weights=weights)
    loss = Problem(found._dataset, gvcmcat.options.Options()).loss
    assert loss.design.lookups == len(factors)
    point = loss.at(expected.params.to_numpy())
    assert 2 * point.value == pytest.approx(expected.deviance, rel=1e-11)
    np.testing.assert_allclose(point.gradient, 0, atol=1e-7)
    beta = rng.normal(0, 0.3, len(expected.params))
    point, model = loss.at(beta), expected.model
    np.testing.assert_allclose(point.gradient, -model.score(beta), rtol=1e-10)
    hessian = point.gram.dot(np.eye(len(beta)))
    np.testing.assert_allclose(hessian, -model.hessian(beta), rtol=1e-10, atol=1e-10)


def test_whitening_in_blocks_makes_powers_of_a_year_orthonormal():
    rng = np.random.default_rng(0)
    year, weights = rng.uniform(1990, 2020, 300), rng.uniform(size=300)
    x = pd.DataFrame({"a": year, "b": year**2, "same": 0.1, "sum": 3 * year + 1}).values
    blocks = RowBlocks(zip(np.split(x, [1, 100]), np.split(weights, [1, 100])))
    every = np.ones(4, bool)
    z = Whitening.learn(blocks, True, every, ~every).apply(x)
    shares = weights / weights.sum()
    np.testing.assert_allclose((z.T * shares) @ z, np.diag([1, 1, 0, 0]), atol=1e-9)
    np.testing.assert_allclose(shares @ z, 0, atol=1e-9)
