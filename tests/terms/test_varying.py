import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import gvcmcat
from tests.terms.frames import rich_frame


def test_two_modifiers_without_penalty_are_the_additive_glm():
    data = rich_frame(family="poisson")
    res = gvcmcat.fit("y ~ vc(1, by=[h, p]) + vc(x, by=[h, p])", data, "poisson", lam=0)
    formula = "y ~ 0 + C(h) + C(p) + C(h):x + C(p):x"
    glm = smf.glm(formula, data, family=res.model.family).fit(tol=1e-13)
    np.testing.assert_allclose(res.params, glm.params, atol=1e-8)
    np.testing.assert_allclose(res.bse, glm.bse, rtol=1e-6)
    assert res.params.index[3] == "vc(1, by=[h, p])[p=1]"


def test_the_slope_of_a_cell_of_two_modifiers_can_be_exactly_zero():
    data = rich_frame().query("p < 2")
    slope = 2.0 * (data["p"] == 0) - 3.0 * (data["h"] == "w")
    data = data.assign(y=slope * data["x"] + data["z"] / 10)
    res = gvcmcat.fit("y ~ vc(x, by=[h, p])", data, lam=1)
    u, v, w, second = res.params.iloc[1:]
    assert u == v == -second > 1
    assert w < 0
    assert res.df == 3
    assert res.to_statsmodels().deviance == pytest.approx(res.refit().deviance)


@pytest.mark.parametrize("by", ["h", "[h, p]"])
def test_without_selection_the_common_slope_is_free(by):
    data = rich_frame()
    res = gvcmcat.fit(f"y ~ vc(x, by={by}, select=False)", data, lam=1e6)
    np.testing.assert_allclose(res.predict(), smf.ols("y ~ x", data).fit().predict())
    assert gvcmcat.fit(f"y ~ vc(x, by={by})", data, lam=1e6).df == 1


@pytest.mark.parametrize(
    "recode",
    [
        lambda side: side,
        lambda side: side == "right",
        lambda side: (side == "right").astype("boolean"),
        lambda side: pd.Categorical(side, ["left", "middle", "right"]),
        lambda side: pd.Categorical((side == "right") + 1),
    ],
)
def test_a_two_level_x_is_coded_minus_one_and_one(recode):
    data = rich_frame()
    data["side"] = recode(data["side"])
    res = gvcmcat.fit("y ~ vc(side, by=h)", data, lam=0.2)
    coded = gvcmcat.fit("y ~ vc(sign, by=h)", data, lam=0.2)
    np.testing.assert_allclose(res.params, coded.params)
    np.testing.assert_allclose(res.predict(data[:1]), coded.predict(data[:1]))
    assert "coded -1" in str(res.summary())


def test_an_ordered_categorical_modifier_is_a_chain():
    data = rich_frame()
    ordered = data.assign(o=pd.Categorical(data["o"], ordered=True))
    res = gvcmcat.fit("y ~ vc(x, by=o)", ordered, lam=0.1)
    chain = gvcmcat.fit("y ~ vc(x, by=ord(o))", data, lam=0.1)
    np.testing.assert_allclose(res.params, chain.params)


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1", "l0"])
def test_a_level_in_which_x_is_always_zero(penalty):
    data = rich_frame().eval("x = x * (h != 'v')")
    res = gvcmcat.fit("y ~ vc(x, by=h)", data, penalty=penalty, n_lambdas=10)
    assert res.converged
    assert abs(res.params.iloc[2]) <= abs(res.params.iloc[[1, 3]]).max()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("g, by=h", "two levels"),
        ("x, by=[h, h]", "different factors"),
        ("x, by=[g, h, p]", "select=False"),
        ("x, by=grid(o, p)", "must be a factor"),
        ("x, by=h, psi=2", "psi="),
        ("x, by=[ord(o, levels=range(3000)), ord(p, levels=range(3000))]", "limit"),
    ],
)
def test_bad_terms(term, message):
    with pytest.raises(ValueError, match=message):
        gvcmcat.fit(f"y ~ vc({term})", rich_frame())
