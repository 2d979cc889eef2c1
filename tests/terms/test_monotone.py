"""Monotone terms against isotonic regression."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

import gvcmcat
from tests import simulate


def bumpy(family, sign):
    rng = np.random.default_rng(3)
    o = simulate.factor(rng, 500, 12, skew=1.0)
    eta = sign * (0.15 * o + 0.5 * np.sin(1.5 * o) - 0.7)
    return pd.DataFrame({"o": o, "y": simulate.respond(rng, eta, family)})


def isotonic(y, groups, increasing):
    """In every family, the best ordered means are those of least squares."""
    table = y.groupby(groups).agg(["mean", "size"])
    fit = isotonic_regression(
        table["mean"], weights=table["size"], increasing=increasing
    )
    return groups.map(dict(zip(table.index, fit.x)))


@pytest.mark.parametrize("family", simulate.FAMILIES)
@pytest.mark.parametrize("order", ["increasing", "decreasing"])
def test_without_penalty_it_is_isotonic_regression(family, order):
    data = bumpy(family, 1 if order == "increasing" else -1)
    expected = isotonic(data["y"], data["o"], order == "increasing")
    for extra, lam in (("", 0), (", weight=0", None)):
        formula = f"y ~ ord(o, monotone='{order}'{extra})"
        res = gvcmcat.fit(formula, data, family, lam=lam)
        np.testing.assert_allclose(res.predict(), expected, atol=1e-7)
        assert res.df == expected.nunique() < 12


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l2", "l0", "scad"])
def test_the_refit_is_the_isotonic_regression_of_the_clusters(penalty):
    data = bumpy("poisson", 1)
    formula = "y ~ ord(o, monotone='increasing')"
    res = gvcmcat.fit(formula, data, "poisson", penalty=penalty, n_lambdas=6)
    assert len(res.path.table) == 6
    for lam in res.path.table["lam"]:
        fit = res.at(lam)
        expected = isotonic(data["y"], fit.transform(data)["o"].astype(int), True)
        np.testing.assert_allclose(fit.refit().predict(), expected, atol=1e-7)
        assert (np.diff(fit.clusters["coef"]) >= 0).all()
        assert (np.diff(fit.refit().clusters["coef"]) >= 0).all()


def test_the_order_binds_in_a_refit_that_would_break_it():
    data = bumpy("gaussian", 1)
    formula = "y ~ ord(o, monotone='increasing') + lasso(x, weight=40)"
    data["x"] = data["o"] + np.random.default_rng(0).normal(size=500)
    data["y"] = data["x"] - 0.5 * data["o"] + data["y"] / 10
    res = gvcmcat.fit(formula, data, penalty="l1", lam=3)
    assert res.df > 3
    assert not res.refit().clusters["coef"].any()
