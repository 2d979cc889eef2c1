"""Effective degrees of freedom against their definition."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from tests.terms.frames import rich_frame


@pytest.mark.parametrize(
    ("terms", "penalty", "lam"),
    [
        ("nom(g) + ord(p) + lasso(x)", "l1", 1.0),
        ("nom(g) + vc(x, by=h)", "l2", 1.0),
        ("nom(g) + ord(o, monotone='increasing')", "elastic", 0.7),
        ("spline(z, knots=10) + ord(p)", "l1", 1.0),
        ("grouped(g) + grouped(h, p)", "l1", 0.7),
        ("grouped(g, l1_ratio=0.7)", "l1", 1.5),
    ],
)
def test_df_is_the_sum_of_each_fitted_values_derivative_in_its_y(terms, penalty, lam):
    data, h = rich_frame(rows=30), 1e-4

    def fit(y):
        options = {"penalty": penalty, "balance": False, "lam": lam}
        return gvcmcat.fit(f"y ~ {terms}", data.assign(y=y), **options)

    res = fit(data["y"])
    moved = [fit(data["y"] + h * row).predict() @ row for row in np.eye(30)]
    assert res.df == pytest.approx((sum(moved) - res.predict().sum()) / h, abs=1e-3)
    assert 2 < res.df < res.at(0).df


def test_a_poisson_ridge_has_the_trace_of_its_hat_matrix():
    data = rich_frame(family="poisson")
    res = gvcmcat.fit(
        "y ~ ord(o)", data, "poisson", penalty="l2", balance=False, lam=30
    )
    x, d = pd.get_dummies(data["o"]).to_numpy(float), np.diff(np.eye(5), axis=0)
    information = x.T * res.predict().to_numpy() @ x
    hat = np.linalg.solve(information + 2 * 30 * d.T @ d, information)
    assert res.df == pytest.approx(np.trace(hat))
