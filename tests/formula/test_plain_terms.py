"""Ordinary patsy terms, against statsmodels' formula GLM."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gvcmcat
from gvcmcat import FormulaError, OptionError
from tests.formula.frames import assert_close, clean, fit, reference

KNOTS = [-0.5, 0.5]
CONTRAST = np.array([[1, 0.5], [-1, 0.5], [0, -1]])
PLAIN = [
    *("1", "x", "0 + x", "g + x + z", "x + g - 1", "C(o)", "flag", "0 + flag + h"),
    *("C(g, Treatment('c'))", "C(g, Treatment(reference=2))", "C(g, Sum)"),
    *("C(g, Sum('a')) - 1", "C(g, Helmert)", "C(g, Diff)", "C(o, Poly)"),
    *("0 + C(o, Poly([1, 2, 4, 8, 9]))", "C(h, CONTRAST)", "C(h, [[1], [2], [4]])"),
    *("C(h, levels=['w', 'u', 'v'])", "C(o > 1)", "C(o // 2)", "rank"),
    *(
        "g * h",
        "g:h",
        "0 + g:h",
        "h / x",
        "h:x",
        "x:z",
        "(x + z + h)**2",
        "h * flag * x",
    ),
    *("C(h, Sum) * C(flag, Sum)", "g + g:h", "x * z - x", "C(h, Helmert):bs(x, 3)"),
    *("bs(x, 5)", "bs(x, knots=KNOTS, degree=2)", "bs(x, df=3):bs(z, df=3)"),
    *("0 + cr(x, df=4)", "cr(x, 4, constraints='center')", "0 + cc(x, df=4)"),
    *("0 + te(cr(x, df=3), cr(z, df=3))", "center(x)", "standardize(x, ddof=1)"),
    *("scale(x):center(z)", "I(center(x)**2)", "center(np.log(w))", "I(x + z)"),
    *("np.log(w) + np.power(x, 2)", "Q('x')", "I(x > 0):z", "softplus(x)", "abs(x)"),
    *("np.column_stack([x, z])", "x.clip(-1, 1)", "I(o % 2)"),
    "I((flag & (o > 1)) ^ (h == 'u'))",
]


def softplus(x):
    return np.log1p(np.exp(x))


@pytest.mark.parametrize("terms", PLAIN)
def test_plain_terms_are_those_of_statsmodels(terms):
    data = clean("poisson").assign(flag=lambda d: d["w"] > 1.2)
    data["rank"] = pd.Categorical(data["h"], ["w", "u", "v"], ordered=True)
    res = fit(data, f"y ~ {terms}", "poisson", lam=None)
    glm = smf.glm(f"y ~ {terms}", data, family=sm.families.Poisson()).fit(tol=1e-12)
    assert sorted(res.params.index) == sorted(glm.params.index)
    assert_close(res.params[glm.params.index], glm.params, 1e-6)
    assert_close(res.bse[glm.params.index], glm.bse, 1e-6)
    assert_close([res.aic, res.df_resid], [glm.aic, glm.df_resid])
    new = data[:40].assign(x=data["x"] / 2)
    assert_close(res.predict(new), glm.predict(new), 1e-6)


def test_parameters_are_in_the_formulas_order():
    names = fit(clean(), "y ~ x:z + ord(o > 1) + x + h").params.index.tolist()
    assert names == ["Intercept", "x:z", "ord(o > 1)[T.True]", "x", "h[T.v]", "h[T.w]"]


def test_the_callers_variables_and_functions():
    data, expected = clean(), reference("y ~ nom(g) + np.exp(2 * x) + z")
    names = {"factor": 2, "grow": np.exp, "z": data.pop("z")[::-1], "x": "not used"}
    formula = "y ~ nom(g) + grow(factor * x) + z"

    def local(factor, grow, z, x):
        return [
            gvcmcat.fit(formula, data, lam=1.5),
            gvcmcat.GVCM.from_formula(formula, data).fit(lam=1.5),
            gvcmcat.GVCM(formula, data).fit(lam=1.5),
            fit(data, formula, eval_env=1),
        ]

    given = [names, patsy.EvalEnvironment([names])]
    for res in local(**names) + [fit(data, formula, eval_env=env) for env in given]:
        assert_close(res.params, expected.params)
        assert_close(res.predict(data), expected.fittedvalues)
    assert_close(res.predict(data.assign(z=0)), expected.predict(data.assign(z=0)))
    with pytest.raises(FormulaError, match="no column 'z'"):
        res.predict(data[::-1])
    with pytest.raises(OptionError, match="eval_env"):
        fit(data, formula, eval_env="here")


def test_later_changes_to_the_callers_variables_do_not_reach_the_fit():
    data, lookup = clean(), dict(zip("abcdef", "ppqqrr"))
    res = fit(data, "y ~ nom(g.map(lookup))")
    lookup["a"] = "r"
    assert_close(res.predict(data), res.fittedvalues)


def test_a_lookup_is_taken_row_by_row():
    data, table = clean(), pd.Series([3.0, 1, 4, 1, 5, 9], list("abcdef"))
    expected = fit(data.assign(k=data["g"].map(table)), "y ~ k")
    assert_close(fit(data, "y ~ table[g]").params, expected.params)


def test_a_stateful_transform_of_the_callers_own():
    class Shift:
        def memorize_chunk(self, x):
            self.least = x.min()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - self.least

    data, names = clean(), {"shift_down": patsy.stateful_transform(Shift)}
    data.loc[data["x"].idxmin(), "y"] = np.nan
    res = fit(data, "y ~ shift_down(x)", eval_env=names)
    least = data.dropna()["x"].min()
    assert_close(res.predict({"x": [least]}), res.params["Intercept"])
