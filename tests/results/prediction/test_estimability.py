"""Predictions that the rows do not support are not silent."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat import DataWarning, RankWarning, fit
from tests import simulate

DATA = simulate.frame(family="poisson")


@pytest.mark.parametrize(
    ("cell", "terms"),
    [
        ("au", "C(g) * C(h)"),
        ("fw", "C(g) * C(h)"),
        ("aw", "0 + g:h"),
        ("au", "nom(o) + g + g:h:x + x"),
    ],
)
def test_an_empty_cell(cell, terms, tmp_path):
    empty = DATA["g"] + DATA["h"] == cell
    with pytest.warns(RankWarning, match="collinear|without rows|no rows"):
        res = fit(f"y ~ {terms}", DATA[~empty], lam=1)
    res.save(tmp_path / "model.json")
    for each in (res, gvcmcat.load(tmp_path / "model.json")):
        np.testing.assert_allclose(each.predict(DATA[~empty]), res.fittedvalues)
        with pytest.warns(
            RankWarning, match=f"labelled {empty.idxmax()}, .* empty cell"
        ):
            errors = each.get_prediction(DATA).se
        assert (np.isnan(errors) == empty).all()


def test_rows_that_break_a_collinearity():
    data = DATA.assign(twin=2000 + 3 * DATA["x"], copy=DATA["g"].str.upper())
    with pytest.warns(RankWarning):
        numbers = fit("y ~ x + twin", data)
    factors = fit("y ~ nom(g) + nom(copy)", data, lam=0)
    for res in (numbers, factors):
        res.predict(data.assign(x=lambda d: d.x.mask(d.index == 0)))
        with pytest.warns(RankWarning, match="arbitrary"):
            res.predict(data.assign(twin=2000, copy="A"))
    factors.at(1).predict(data.assign(copy="A"))  # the penalty decides


@pytest.mark.parametrize(
    ("family", "kind", "far"),
    [
        (sm.Poisson(sm.links.Identity()), "poisson", -50),
        (sm.Gamma(), "gamma", 50),
        (sm.InverseGaussian(), "gamma", 50),
        (sm.Binomial(sm.links.Log()), "binomial", 50),
        (sm.Poisson(), "poisson", 1e5),
    ],
)
def test_an_impossible_mean(family, kind, far):
    data = simulate.frame(family=kind)
    res = fit("y ~ o", data, family)
    res.predict(data)
    for call in (res.predict, res.get_prediction):
        with pytest.warns(DataWarning, match="mean must be .* labelled 1\\."):
            call(pd.DataFrame({"o": [1, far, np.nan]}))


@pytest.mark.parametrize("options", [{"refit": True}, {"lam": 0}, {}])
def test_an_unpenalised_spline_that_swings(options):
    rng = np.random.default_rng(2)
    size = rng.lognormal(0, 0.8, 400)
    data = pd.DataFrame({"size": size, "y": rng.gamma(8, (1 + size) ** 0.3 / 8)})
    with pytest.warns(DataWarning, match=r"spline\(size\) swings"):
        res = fit("y ~ spline(size)", data, "gamma", n_lambdas=10, **options).refit()
    grid = pd.DataFrame({"size": np.linspace(size.min(), size.max(), 200)})
    with pytest.warns(RankWarning, match=r"like them in spline\(size\)"):
        assert np.ptp(res.predict(grid, which="linear")) > 5
    fit(
        "y ~ spline(size)", data.assign(size=data["size"].rank()), "gamma", lam=1
    ).refit()
