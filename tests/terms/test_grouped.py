"""The group lasso of Detmer and Slawski."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import gvcmcat
from tests import simulate
from tests.terms.frames import coefs, rich_frame


def dummies(*columns):
    return pd.get_dummies(pd.Series(list(zip(*columns)))).to_numpy(dtype=float)


def orthonormal(x, lower):
    return linalg.orth(x - lower @ np.linalg.lstsq(lower, x, rcond=None)[0], 1e-10)


def block_descent(y, blocks, lam):
    """The fitted values under Σ √df·‖α‖/√n, each block having orthonormal columns."""
    fits = np.zeros((len(blocks), len(y)))
    for _ in range(200):
        for fit, block in zip(fits, blocks):
            alpha = block.T @ (y - fits.sum(axis=0) + fit)
            shrink = 1 - lam * np.sqrt(len(alpha) / len(y)) / np.linalg.norm(alpha)
            fit[:] = max(shrink, 0) * block @ alpha
    return y.mean() + fits.sum(axis=0)


@pytest.mark.parametrize("lam", [5.0, 25.0, 45.0])
def test_equals_the_explicitly_orthonormalised_group_lasso(lam):
    data = rich_frame().query("g != 'b' or h != 'v'")
    ones, g, h = np.ones((len(data), 1)), dummies(data["g"]), dummies(data["h"])
    blocks = [orthonormal(x, ones) for x in (g, h, dummies(data["o"]))]
    blocks.append(orthonormal(dummies(data["g"], data["h"]), np.hstack([g, h])))
    formula = "y ~ grouped(g) + grouped(h) + grouped(o) + grouped(g, h)"
    res = gvcmcat.fit(formula, data, penalty="l1", lam=lam)
    expected = block_descent(data["y"].to_numpy(), blocks, lam)
    np.testing.assert_allclose(res.predict(), expected, atol=1e-7)


@pytest.mark.parametrize("family", simulate.FAMILIES)
@pytest.mark.parametrize("balance", [True, False])
def test_does_not_depend_on_the_reference_level(family, balance):
    data = rich_frame(1, family)
    turned = data.assign(
        g=pd.Categorical(data["g"], list("efdcba")), p=(data["p"] + 1) % 3
    )
    formula = "y ~ grouped(g) + grouped(p, l1_ratio=0.4) + grouped(h, p)"
    options = {"balance": balance, "lam": 0.5}
    expected = gvcmcat.fit(formula, data, family, **options).predict()
    for res in (
        gvcmcat.fit(formula, turned, family, **options),
        gvcmcat.fit(formula.replace("(g)", "(g, ref='d')"), data, family, **options),
        gvcmcat.fit(formula.replace("~", "~ 0 +"), data, family, **options),
    ):
        np.testing.assert_allclose(res.predict(), expected, atol=1e-6)


def test_an_interaction_is_given_in_anova_form():
    data = rich_frame()
    res = gvcmcat.fit("y ~ grouped(h) + grouped(p) + grouped(h, p)", data, lam=0)
    table = data.pivot_table("y", "h", "p").to_numpy()
    anova = table - table.mean(0) - table.mean(1)[:, None] + table.mean()
    np.testing.assert_allclose(res.params.iloc[-9:], anova.ravel(), atol=1e-10)
    assert list(coefs(res, "grouped(h, p)").values()) == res.params.iloc[-9:].tolist()
    assert res.df == 9


@pytest.mark.parametrize("l1_ratio", [0, 0.3, 0.9])
@pytest.mark.parametrize("balance", [True, False])
def test_the_path_starts_where_the_group_leaves_zero(l1_ratio, balance):
    formula = f"y ~ grouped(g, l1_ratio={l1_ratio})"
    res = gvcmcat.fit(formula, rich_frame(), balance=balance, n_lambdas=3)
    largest = res.path.table["lam"][0]
    assert not res.at(largest).params.iloc[1:].any()
    assert res.at(0.999 * largest).params.iloc[1:].any()
    assert "Dropped terms: grouped(g" in str(res.at(largest).summary())


def test_the_sparse_group_lasso_singles_out_the_levels_that_differ():
    data = rich_frame()
    data["y"] = np.random.default_rng(0).normal(size=400) + 2 * (data["g"] == "a")
    res = gvcmcat.fit("y ~ grouped(g, l1_ratio=0.9) + grouped(o, l1_ratio=0.9)", data)
    assert res.params.index[res.params != 0].tolist() == [
        "Intercept",
        "grouped(g, l1_ratio=0.9)[a]",
    ]


@pytest.mark.parametrize("term", ["g", "g, l1_ratio=0.5"])
def test_without_weight_it_is_the_plain_factor(term):
    data = rich_frame()
    res = gvcmcat.fit(f"y ~ grouped({term}, weight=0)", data)
    np.testing.assert_allclose(res.predict(), data.groupby("g")["y"].transform("mean"))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("g, h, l1_ratio=0.5", "single factor"),
        ("g, l1_ratio=2", "l1_ratio"),
        ("g, h, ref='a'", "no reference"),
        ("g, penalty='l0'", "penalty="),
    ],
)
def test_bad_options(term, message):
    with pytest.raises(gvcmcat.OptionError, match=message):
        gvcmcat.fit(f"y ~ grouped({term})", rich_frame())


def test_a_continuous_column_is_refused():
    with pytest.raises(gvcmcat.DataError, match="bins="):
        gvcmcat.fit("y ~ grouped(x)", rich_frame())
