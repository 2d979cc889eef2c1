"""Every convex term, and mixes of them, against cvxpy."""

from itertools import cycle, product

import numpy as np
import pytest

import gvcmcat
from tests import simulate
from tests.terms.frames import rich_frame
from tests.witness import Witness

ROADS = [("a", "b", 2), ("b", "c", 0.5), ("c", "a", 1), ("c", "d", 1), ("d", "e", 3)]
ROADS += [("e", "f", 1)]
ISLANDS = [("a", "b", 1), ("c", "d", 1), ("d", "e", 1), ("f", "f", 1)]


def nearness(a, b):
    return max(3 - abs(ord(a) - ord(b)), 0)


TERMS = {
    "nom(g, pair_weights=nearness)": lambda w: w.nom("g", nearness),
    "ord(o, cyclic=True)": lambda w: w.ord("o", cyclic=True),
    "ord(p, monotone='increasing')": lambda w: w.ord("p", monotone=1),
    "ord(p, monotone='decreasing')": lambda w: w.ord("p", monotone=-1),
    "ord(z, bins=6)": lambda w: w.ord("sixth"),
    "graph(g, ROADS)": lambda w: w.graph("g", ROADS),
    "graph(g, ISLANDS)": lambda w: w.graph("g", ISLANDS[:-1]),
    "grid(o, p)": lambda w: w.grid("o", "p"),
    "vc(x, by=h, select=False)": lambda w: w.vc("x", "h", select=False),
    "vc(x, by=ord(o), psi=0)": lambda w: w.vc("x", "o", ordered=True, psi=0),
    "vc(x, by=g, psi=1)": lambda w: w.vc("x", "g", psi=1),
    "vc(side, by=h)": lambda w: w.vc("sign", "h"),
    "vc(x, by=[h, ord(p)], psi=0.3)": lambda w: w.vc("x", ["h", "p"], [0, 1], 0.3),
    "vc(x, by=[g, h, p], select=False)": lambda w: w.vc("x", [*"ghp"], select=False),
    "vc(x, by=[h, ord(p, monotone='decreasing')], select=False)": lambda w: w.vc(
        "x", ["h", "p"], [0, 1], select=False
    ).monotone(-1, 2),
    "vc(1, by=[g, ord(o)])": lambda w: w.vc(1, ["g", "o"], [0, 1]),
    "grouped(g) + grouped(p, weight=2)": lambda w: w.grouped("g").grouped("p", 0, 2),
    "grouped(h) + grouped(p) + grouped(h, p)": lambda w: (
        w.grouped("h").grouped("p").interaction("h", "p")
    ),
    "grouped(g, l1_ratio=0.6) + grouped(o, l1_ratio=0.2)": lambda w: w.grouped(
        "g", 0.6
    ).grouped("o", 0.2),
    "0 + grouped(g, l1_ratio=0.5)": lambda w: w.grouped("g", 0.5),
    "grouped(g, l1_ratio=1)": lambda w: w.grouped("g", 1.0),
    "lasso(x) + lasso(w)": lambda w: w.lasso("x").lasso("w"),
    "spline(z, knots=10)": lambda w: w.spline("z", 10),
}
# Each term meets two families here, and all four in the mixes below.
FAMILIES = cycle(simulate.FAMILIES)
SETTINGS = cycle(
    [
        *product(["adaptive_l1", "l1", "elastic"], [True, False]),
        ("l2", True),
    ]
)
CASES = [(t, next(FAMILIES), *next(SETTINGS)) for t in TERMS for _ in range(2)]


def check_path(witness, res, positions=(3,)):
    for position in positions:
        witness.check(res.at(res.path.table["lam"][position]))


@pytest.mark.parametrize(("term", "family", "penalty", "balance"), CASES)
def test_each_term(term, family, penalty, balance):
    data = rich_frame(1, family, rows=250)
    options = {"penalty": penalty, "balance": balance, "n_lambdas": 10}
    res = gvcmcat.fit(f"y ~ {term} + e", data, family, **options)
    check_path(TERMS[term](Witness(data, family, penalty, balance)).plain("e"), res)


@pytest.mark.parametrize("family", simulate.FAMILIES)
@pytest.mark.parametrize("penalty", ["adaptive_l1", "elastic"])
def test_all_kinds_in_one_formula(family, penalty):
    data = rich_frame(2, family, rows=500)
    data["k"] = simulate.factor(np.random.default_rng(2), 500, 4)
    formula = (
        "y ~ graph(g, ROADS) + grid(o, p) + vc(x, by=[h, ord(p)]) + lasso(e)"
        " + grouped(h, l1_ratio=0.3) + grouped(h, k) + spline(z, knots=9)"
        " + ord(k, monotone='increasing') + offset(w / 4)"
    )
    witness = Witness(data, family, penalty, weights=data["w"], offset=data["w"] / 4)
    witness.graph("g", ROADS).grid("o", "p").vc("x", ["h", "p"], [0, 1]).lasso("e")
    witness.grouped("h", 0.3).interaction("h", "k").spline("z", 9).ord("k", monotone=1)
    for lam in (0.3, 5.0):
        witness.check(
            gvcmcat.fit(formula, data, family, weights="w", penalty=penalty, lam=lam)
        )


@pytest.mark.parametrize("family", simulate.FAMILIES)
def test_each_term_has_its_own_penalty_and_weight(family):
    data = rich_frame(3, family)
    formula = (
        "y ~ nom(g, penalty='l2', weight=3) + ord(o, penalty='adaptive_l1')"
        " + vc(x, by=h, penalty='elastic', weight=0.5) + lasso(z) + nom(p, weight=0)"
    )
    witness = Witness(data, family, "l1", l1_ratio=0.8).lasso("z")
    witness.term("nom", "g", penalty="l2", weight=3).term("nom", "p", weight=0)
    witness.term("ord", "o", penalty="adaptive_l1")
    witness.term("vc", "x", "h", penalty="elastic", weight=0.5)
    witness.check(gvcmcat.fit(formula, data, family, penalty="l1", l1_ratio=0.8, lam=8))


@pytest.mark.parametrize("balance", [True, False])
def test_empty_cells(balance):
    data = rich_frame(4, "poisson").query("(o != 2 or p != 1) and (h != 'v' or p != 0)")
    formula = "y ~ grid(o, p) + grouped(h) + grouped(h, p) + vc(x, by=[h, p])"
    witness = Witness(data, "poisson", "l1", balance).grid("o", "p").grouped("h")
    witness.interaction("h", "p").vc("x", ["h", "p"])
    options = {"penalty": "l1", "balance": balance, "n_lambdas": 10}
    check_path(witness, gvcmcat.fit(formula, data, "poisson", **options))
