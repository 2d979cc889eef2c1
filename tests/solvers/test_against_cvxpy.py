"""The L1 optimum against cvxpy with Clarabel."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from tests import simulate
from tests.witness import Witness

FORMULA = "y ~ nom(g) + ord(o) + vc(x, by=h) + z"
every_family = pytest.mark.parametrize("family", simulate.FAMILIES)


def check_along_path(witness, res, positions=(5, 30, 60)):
    for position in positions:
        witness.check(res.at(res.path.table["lam"][position]))


@every_family
@pytest.mark.parametrize("penalty", ["l1", "adaptive_l1"])
@pytest.mark.parametrize("balance", [True, False])
def test_mixed_terms(family, penalty, balance):
    data = simulate.frame(1, family, rows=300)
    res = gvcmcat.fit(FORMULA, data, family, penalty=penalty, balance=balance)
    witness = Witness(data, family, penalty, balance)
    check_along_path(witness.nom("g").ord("o").vc("x", "h").plain("z"), res)


@every_family
def test_unbalanced_with_weights_and_offset(family):
    data = simulate.frame(2, family, rows=600, skew=2.5)
    offset = np.log(data["e"])
    res = gvcmcat.fit(FORMULA, data, family, weights="w", offset=offset, psi=0.3)
    witness = Witness(data, family, weights=data["w"], offset=offset)
    check_along_path(witness.nom("g").ord("o").vc("x", "h", psi=0.3).plain("z"), res)


@every_family
def test_rank_deficient(family):
    data = simulate.frame(3, family, rows=300)
    data["copy"] = data["g"].str.upper()
    data["coarse"] = data["o"] // 2
    formula = "y ~ nom(g) + nom(copy) + ord(o) + nom(coarse) + x + vc(x, by=h)"
    res = gvcmcat.fit(formula, data, family, penalty="l1")
    witness = Witness(data, family, "l1").nom("g").nom("copy").ord("o").nom("coarse")
    check_along_path(witness.plain("x").vc("x", "h"), res)


@pytest.mark.parametrize("seed", range(3))
def test_more_coefficients_than_rows(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: simulate.factor(rng, 24, 10) for name in "abcd"})
    data["y"] = data["a"] % 2 + rng.normal(size=24)
    res = gvcmcat.fit("y ~ nom(a) + nom(b) + ord(c) + ord(d)", data, penalty="l1")
    witness = Witness(data, penalty="l1").nom("a").nom("b").ord("c").ord("d")
    check_along_path(witness, res)


@every_family
@pytest.mark.parametrize("lam", [1e-3, 1.0, 30.0])
def test_weights_that_span_ten_decades(family, lam):
    data = simulate.frame(4, family, rows=300)
    rng = np.random.default_rng(4)
    upper = np.zeros((6, 6))
    upper[np.triu_indices(6, 1)] = rng.permutation(np.logspace(-6, 4, 15))
    table = pd.DataFrame(upper + upper.T, list("abcdef"), list("abcdef"))
    res = gvcmcat.fit("y ~ nom(g, pair_weights=table) + ord(o)", data, family, lam=lam)
    witness = Witness(data, family).nom("g", lambda a, b: table.loc[a, b]).ord("o")
    witness.check(res)


def test_pilot_differences_that_span_ten_decades():
    means = np.concatenate([[0.0], np.logspace(-9, 1, 9)])
    g = np.repeat(np.arange(10), 4)
    data = pd.DataFrame({"g": g, "y": means[g] + np.tile([-1, 1], 20)})
    for lam in (1e-3, 0.1, 10.0):
        res = gvcmcat.fit("y ~ ord(g)", data, lam=lam)
        Witness(data).ord("g").check(res)


@every_family
@pytest.mark.filterwarnings("ignore::gvcmcat.SeparationWarning")
def test_a_factor_large_enough_to_be_eliminated(family):
    rng = np.random.default_rng(5)
    data = simulate.frame(5, family, rows=900)
    data["big"] = simulate.factor(rng, 900, 160)
    formula = "y ~ nom(g) + ord(big) + z"
    res = gvcmcat.fit(formula, data, family, penalty="l1", n_lambdas=10)
    witness = Witness(data, family, "l1").nom("g").ord("big").plain("z")
    check_along_path(witness, res, positions=(2, 4))
