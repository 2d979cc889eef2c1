"""Seeded mixes of all terms, on frames with holes, through every use of a fit."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat.penalties.shapes import SHAPES
from tests import simulate
from tests.terms.frames import rich_frame

MAP = [("a", "b"), ("b", "q"), ("q", "c"), ("c", "d"), ("e", "f"), ("r", "s")]
#: Terms less their closing bracket. A formula takes one from each list.
CHOICES = [
    ["nom(g", "graph(g, MAP", "grouped(g", "grouped(g, l1_ratio=0.4", "vc(1, by=g"],
    ["ord(o, cyclic=True", "ord(o, monotone='increasing'", "grid(o, p"],
    ["vc(x, by=[h, ord(p)]", "vc(x, by=graph(g, MAP), psi=1", "vc(x, by=g, psi=0"],
    ["spline(z, knots=9", "ord(z, bins=5", "lasso(z", "vc(side, by=h"],
    ["grouped(h, p", "grouped(g, h"],
]


def draw(seed):
    rng, family = np.random.default_rng(seed), simulate.FAMILIES[seed % 4]
    data = rich_frame(seed, family).query("g != 'a' and o != 2 and (o > 0 or p > 0)")
    data = data.assign(o=pd.Categorical(data["o"], range(6), ordered=True))
    data["g"] = pd.Categorical(data["g"], list("abcdef"))
    # Cross-validation loses this level, which has a single row, from one fold.
    data = data.drop(data.index[data["g"] == "f"][1:]) if seed % 4 == 0 else data
    terms = [rng.choice(own) + rng.choice([")", ", weight=2)"]) for own in CHOICES]
    formula = rng.choice(["y ~ ", "y ~ 0 + "]) + " + ".join(rng.permutation(terms))
    options = {
        "penalty": list(SHAPES)[seed % 7],
        "balance": seed % 3 > 0,
        "criterion": "cv" if seed % 4 == 0 else "aic",
    }
    return data, gvcmcat.fit(
        str(formula), data, family, n_lambdas=4, folds=3, **options
    )


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.filterwarnings("ignore::gvcmcat.SeparationWarning")
def test_all_views_of_a_fit_agree(seed):
    data, chosen = draw(seed)
    assert np.isfinite(chosen.path.table.to_numpy(dtype=float)).all()
    res = chosen.at(chosen.path.table["lam"][1])
    assert res.converged
    deviance = res.model.family.deviance(data["y"], res.predict(data))
    assert res.deviance == pytest.approx(deviance)

    clusters = res.clusters.groupby(["term", "cluster"])
    assert (clusters["coef"].nunique() == 1).all()
    assert clusters.ngroups == sum(map(len, res.groups.values()))
    assert clusters.ngroups == res.relativities()["levels"].map(bool).sum()
    assert len(res.transform(data).dropna()) == len(data)
    assert "n = 0" in str(res.summary())

    refit, glm = res.refit(), res.to_statsmodels()
    np.testing.assert_allclose(refit.predict(), glm.fittedvalues, atol=1e-6)
    assert refit.df == glm.df_model + 1
    assert refit.deviance <= res.deviance + 1e-9


@pytest.mark.parametrize("family", simulate.FAMILIES)
def test_the_quadratic_approximation_tends_to_the_exact_fit(family):
    data = rich_frame(0, family)
    formula = (
        "y ~ graph(g, MAP) + grid(o, p) + vc(x, by=[h, p]) + spline(z, knots=9)"
        " + grouped(h, l1_ratio=0.5) + grouped(h, p) + lasso(e, penalty='elastic')"
    )
    options = {"penalty": "l1", "lam": 5}
    exact = gvcmcat.fit(formula, data, family, **options)
    near = gvcmcat.fit(formula, data, family, method="lqa", c=1e-8, step=1, **options)
    np.testing.assert_allclose(near.predict(), exact.predict(), atol=0.01)
