"""Formulas as R users type them."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from gvcmcat import FormulaError, GVCMWarning, OptionError
from gvcmcat.compat import gvcm_cat
from tests.compat.recorded import PRECISE


def coefficients(formula, data, lam=4, **more):
    control = {"accuracy": 6}
    return gvcm_cat(
        formula, data, tuning={"lambda": lam}, control=control, **more
    ).coefficients


def assert_same(left, right):
    np.testing.assert_allclose(left, right, atol=2e-6)


@pytest.mark.parametrize(
    ("r", "python"),
    [
        ("I(x1^2)", "I(x1**2)"),
        ("I(-x1^2 + 2L)", "I(2 - x1**2)"),
        ("log(cost)", "np.log(cost)"),
        ("log(cost, base = 2)", "np.log2(cost)"),
        ("sqrt(abs(x1))", "np.sqrt(np.abs(x1))"),
        ("I(x1 > 0 & x2 < 1 | w == 3)", "I(((x1 > 0) & (x2 < 1)) | (w == 3))"),
        ("I(!x1 > 0)", "I(x1 <= 0)"),
        ('I(a %in% c("A", "C"))', 'I((a == "A") | (a == "C"))'),
        ("I(count %in% 1:3)", "I((count >= 1) & (count <= 3))"),
        ("I(count %/% 2 * 2)", "I(count - count % 2)"),
        ("ifelse(x1 > 0, x2, 0)", "I(x2 * (x1 > 0))"),
        ("I((x1 > 0) + (x2 > 0))", "I(1 * (x1 > 0) + 1 * (x2 > 0))"),
        ("I(count & w)", "I((count != 0) & (w != 0))"),
        ('I(w == "2")', "I(w == 2)"),
        ('I(w %in% c("2", "3"))', "I((w == 2) | (w == 3))"),
        ("pmin(x1, .5)", "np.clip(x1, None, 0.5)"),
        ("scale(x1)", "I((x1 - x1.mean()) / x1.std())"),
        ("I((x1 - mean(x1)) / sd(x1))", "I((x1 - x1.mean()) / x1.std())"),
        ("I(x1 > median(x1))", "I(x1 > np.median(x1))"),
        ("I(w^-1)", "I(1 / w)"),
        ("factor(w)", "C(w)"),
        ('relevel(u, ref = "q")', 'C(u, Treatment("q"))'),
        ("relevel(factor(w + 1), ref = 2)", "C(w + 1, Treatment(3))"),
        ('relevel(factor(w + 1), ref = "4")', "C(w + 1, Treatment(4))"),
        ("base::sin(pi * x1 / var(x2))", "np.sin(np.pi * x1 / x2.var())"),
        ("x1 * x2", "x1 + x2 + x1:x2"),
        ("(x1 + x2 + w)^2 - x2:w", "x1 + x2 + w + x1:x2 + x1:w"),
        ("u + x1 %in% u", "u + u:x1"),
        ("x1 + offset(log(exposure))", "x1"),
    ],
)
def test_plain_terms_are_those_of_least_squares(data, r, python):
    response = "I(y - np.log(exposure))" if "offset" in r else "y"
    expected = smf.ols(f"{response} ~ {python}", data).fit().params
    assert_same(coefficients(f"y ~ {r}", data, 0), expected)


def test_names_of_plain_terms(data):
    data["w"] = data["w"].astype(float)
    found = coefficients("y ~ s + factor(w) + log(cost) + I(x1^2) + s:x2", data)
    assert list(found.index) == [
        *["Intercept", "syes", "factorw2", "factorw3"],
        *["logcost", "Ix1^2", "sno:x2", "syes:x2"],
    ]


@pytest.mark.parametrize(
    "name", ["my.col", ".x", "lambda", "pi", "p", "T", "größe", "`a b`", "`it's (x):y`"]
)
@pytest.mark.parametrize(
    ("column", "formula"),
    [
        ("a", "y ~ p({}) + x1"),
        ("x1", "y ~ v({}, u) + I({}^2)"),
        ("x1", "y ~ {} + p(a)"),
    ],
)
def test_any_column_name(data, name, column, formula):
    renamed = data.rename(columns={column: name.strip("`")})
    found = coefficients(formula.replace("{}", name), renamed)
    expected = coefficients(formula.replace("{}", column), data)
    assert_same(found, expected)
    short = re.sub("[`' ()]", "", name)
    assert found.index[1] == expected.index[1].replace(column, short, 1)


def test_the_dtype_or_the_formula_makes_a_factor(data):
    expected = coefficients("y ~ p(a) + p(b) + v(x1, t) + v(s, u)", data)
    raw = data.astype({"a": str, "b": int, "t": int, "u": object})
    raw["s"] = (data["s"] == "yes").astype(int)
    formula = "y ~ p(a) + p(ordered(b)) + v(x1, factor(t, ordered=T)) + v(factor(s), u)"
    found = coefficients(formula, raw)
    assert_same(found, expected)
    assert "orderedb.2" in found


def test_factor_keeps_an_order_unless_told_not_to(data):
    unordered = data.assign(b=data["b"].cat.as_unordered())
    assert_same(coefficients("y ~ p(factor(b))", data), coefficients("y ~ p(b)", data))
    assert_same(
        coefficients("y ~ p(factor(b, ordered=FALSE))", data),
        coefficients("y ~ p(b)", unordered),
    )


@pytest.mark.parametrize(
    ("term", "order"),
    [("ordered(u)", "pqr"), ('ordered(u, levels=c("r", "p", "q"))', "rpq")],
)
def test_ordered_text(data, term, order):
    declared = data.assign(u=pd.Categorical(data["u"], list(order), ordered=True))
    for formula in ("y ~ p({})", "y ~ v(x1, {})", "y ~ grouped({})"):
        found = coefficients(formula.format(term), data.astype({"u": str}))
        expected = coefficients(formula.format("u"), declared)
        assert_same(found, expected)
        assert [name[-1] for name in found.index] == [x[-1] for x in expected.index]


def test_a_logical_x_is_zero_or_one(data):
    data = data.assign(flag=data["s"] == "yes", number=1.0 * (data["s"] == "yes"))
    expected = coefficients("y ~ v(number, u)", data)
    assert_same(coefficients("y ~ v(flag, u)", data), expected)
    assert_same(coefficients('y ~ v(s == "yes", u)', data), expected)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("y ~ .", "y ~ a + x1 + x2"),
        ("y ~ . - x2", "y ~ a + x1"),
        ("y ~ . + p(a)", "y ~ x1 + x2 + p(a)"),
        ("y ~ . + I(x1^2)", "y ~ a + x1 + x2 + I(x1^2)"),
        ("exp(y/2) ~ .", "exp(y/2) ~ a + x1 + x2"),
        ("(y + 1) / x2^2 ~ p(a)", "I((y + 1) / x2^2) ~ p(a)"),
        ("log(x1 + 1) - y ~ .", "I(log(x1 + 1) - y) ~ a + x2"),
        ("y ~ x1 + v(1, a)", "y ~ v(1, a) + x1"),
        ("y ~ -1 + v(1, a)", "y ~ 1 + v(1, a)"),
        ("y ~ p(a) + # a remark\n x1", "y ~ p(a) + x1"),
        ("y ~ v(x1,a,'L2',FALSE)", 'y ~ v(x1, a, n="L2", bj=FALSE)'),
        ("y ~ I(x1**.5e1)", "y ~ I(x1^5)"),
    ],
)
def test_two_spellings(data, short, long):
    data = data[["y", "a", "x1", "x2"]]
    pd.testing.assert_series_equal(coefficients(short, data), coefficients(long, data))


def test_arguments_bind_by_name_first(data):
    assert_same(
        coefficients("y ~ v(u = a, x1, 'L2', F)", data),
        coefficients('y ~ v(x1, a, n="L2", bj=FALSE)', data),
    )


def test_the_callers_variables(data):
    k, z = 9, data["x1"].to_numpy()  # noqa: F841
    m = gvcm_cat(
        "y ~ sp(z, knots=k)", data, tuning={"lambda": 4}, control={"accuracy": 6}
    )
    assert_same(m.coefficients, coefficients("y ~ sp(x1, 9)", data))


def test_a_factor_response_is_one_for_its_second_level(data):
    data["answer"] = pd.Categorical(np.where(data["hit"], "a", "z"), ["z", "a"])
    found = coefficients("answer ~ p(a)", data, family="binomial")
    assert_same(found, coefficients("hit ~ p(a)", data, family="binomial"))


def test_the_intercept_stays(data):
    with pytest.warns(GVCMWarning, match="always has an intercept"):
        found = coefficients("y ~ 0 + p(a)", data)
    assert_same(found, coefficients("y ~ p(a)", data))


def test_factor_drops_the_unused_levels_that_a_column_keeps(data):
    padded = data.assign(a=data["a"].cat.set_categories(list("0ABCxDEF")))
    control = PRECISE | {"level.control": True, "case.control": True}
    for formula in ("y ~ p({})", "y ~ v(x1, {})", "y ~ grouped({})"):
        left, right, kept = (
            gvcm_cat(formula.format(u), frame, tuning={"lambda": 4}, control=control)
            for u, frame in (("factor(a)", data), ("factor(a)", padded), ("a", padded))
        )
        pd.testing.assert_series_equal(left.coefficients, right.coefficients)
        assert left.coefficients_reduced.equals(right.coefficients_reduced)
        assert len(kept.coefficients) == len(left.coefficients) + 2


@pytest.mark.parametrize("dtype", ["category", str])
def test_factor_lacks_the_levels_of_incomplete_rows(data, dtype):
    holed = data.assign(y=data["y"].mask(data["a"] == "A")).astype({"a": dtype})
    for right in ("p(factor(a))", "v(x1, ordered(a))", "p(u) + ordered(a)"):
        found, expected = (
            coefficients(f"y ~ {right}", d) for d in (holed, holed.dropna())
        )
        pd.testing.assert_series_equal(found, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ p(aa)", "no column 'aa'.*'a'"),
        ("y ~ p(a", "never closed"),
        ("~ p(a)", "one response"),
        ("y ~ x1 ~ p(a)", "one response"),
        ("p(a) ~ x1", "cannot be a penalised term"),
        ("y ~ interaction(u, s)", r"interaction\(\) is unknown"),
        ("y ~ relevel(u, 4)", "'p', 'q', 'r' or its position"),
        ("y ~ p(a) +", "cannot be parsed"),
        ("y ~ p(a):x1", r"use v\(x, u\)"),
        ("y ~ log(p(a))", "whole term"),
        ("y ~ v(x1, w)", r"w is numeric. Write factor\(w\)"),
        ("y ~ v(x1)", r"does not fit v\(x, u, n, bj\)"),
        ("y ~ grouped(x1, x2)", "does not fit"),
        ('y ~ p("a")', "without quotes"),
        ("y ~ grouped.fused(a)", r"Use p\(u\)"),
        ("y ~ vspline(x1, u)", r"Use sp\(x\)"),
        ("y ~ nom(a)", "gvcmcat.fit"),
        ("y ~ data$x1", r"\$"),
        ("y ~ x1:offset(x2)", "term of its own"),
        ("y ~ I(2 * count %% 3)", "brackets"),
        ("y ~ pmin(x1, x2, w)", "as a column"),
    ],
)
def test_a_formula_that_cannot_be_used(data, formula, message):
    with pytest.raises(FormulaError, match=message):
        gvcm_cat(formula, data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ('y ~ p(a, n="L3")', "L3"),
        ("y ~ v(x1, u, bjj=FALSE)", "Did you mean 'bj'"),
        ('y ~ v(x1, u, bj="no")', "True or False"),
        ('y ~ sp(x1, n="L0")', "only"),
        ('y ~ p(factor(w, labels=c("a", "b", "c")))', "no option 'labels'"),
    ],
)
def test_a_terms_option_that_cannot_be_used(data, formula, message):
    with pytest.raises(OptionError, match=message):
        gvcm_cat(formula, data)


def test_a_factor_response_succeeds_at_its_second_level(data):
    ones = data.assign(b=(data["x1"] + data["count"] > 1).astype(int))
    plain = coefficients("b ~ p(a)", ones, family="binomial")
    assert plain.abs().max() > 0.1
    turned = ones.assign(b=pd.Categorical(ones["b"], [1, 0]))
    for formula, frame in (("b", turned), ("factor(b, levels=c(1, 0))", ones)):
        found = coefficients(f"{formula} ~ p(a)", frame, family="binomial")
        np.testing.assert_allclose(found, -plain, atol=1e-4)


def test_a_missing_condition_drops_its_row(data):
    holed = data.assign(b=(data["w"] - 1.0).mask(data.index < 7))
    m = gvcm_cat("cost ~ p(a) + ifelse(b, x1, 0)", holed, tuning={"lambda": 1})
    assert m.nobs == len(data) - 7


def test_the_callers_own_function_masks_that_of_r(data):
    def ns(x):
        return x**2

    own = gvcm_cat("y ~ ns(x1) + p(a)", data, tuning={"lambda": 4}).coefficients
    same = gvcm_cat("y ~ I(x1^2) + p(a)", data, tuning={"lambda": 4}).coefficients
    np.testing.assert_array_equal(own, same)
