"""Responses, weights, offsets and exposures, in each form that means the same."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from gvcmcat import DataError, DataWarning, OptionError
from tests import simulate
from tests.formula.frames import (
    FORMULA,
    assert_close,
    assert_same_fit,
    clean,
    fit,
    printed,
    reference,
)

FACTORS = "nom(g) + ord(o)"


def labelled(failure, success, dtype=object):
    return lambda y: y.map({0: failure, 1: success}).astype(dtype)


@pytest.mark.parametrize(
    ("recode", "success"),
    [
        (labelled(0.0, 1.0, float), "1"),
        (labelled(False, True, bool), "True"),
        (labelled(False, True, "boolean"), "True"),
        (labelled(False, True, pd.CategoricalDtype([True, False])), "True"),
        (labelled("no", "yes"), "yes"),
        (labelled("0", "1"), "1"),
        (labelled("no", "yes", "string[pyarrow]"), "yes"),
        (labelled("well", "ill", pd.CategoricalDtype(["well", "ill"])), "ill"),
        (labelled("b", "a", pd.CategoricalDtype(["c", "b", "a"])), "a"),
        (labelled(1, 2, "category"), "2"),
    ],
)
def test_a_binary_response_in_any_form(recode, success):
    data = clean("binomial")
    res = fit(data.assign(y=recode(data["y"])), family="binomial")
    assert_same_fit(res, reference(family="binomial"))
    assert f"y = {success}" in str(res.summary())


def test_a_binary_response_as_an_expression_or_with_gaps():
    data = clean("binomial").assign(k=lambda d: d["y"].map({0: "well", 1: "ill"}))
    data.loc[0, "k"], data.loc[1, ["k", "g"]] = None, ("dropped anyway", None)
    expected = fit(data[2:], f"y ~ {FACTORS}", "binomial")
    for response in ("I(k == 'ill')", "C(k, levels=['well', 'ill'])"):
        assert_same_fit(fit(data, f"{response} ~ {FACTORS}", "binomial"), expected)
    flipped = fit(data, f"k ~ {FACTORS}", "binomial")
    assert_close(flipped.params, -expected.params)


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1", "adaptive_l0"])
def test_single_trials_counts_and_proportions_agree(penalty):
    options = {"family": "binomial", "lam": 0.5, "penalty": penalty}
    data = clean("binomial")
    expected = fit(data, f"y ~ {FACTORS}", **options)
    cells = data.groupby(["g", "o"])["y"].agg(s="sum", n="size").reset_index()
    cells.loc[len(cells)] = "no trials", 9, 0, 0
    counted = fit(cells, f"cbind(s, n - s) ~ {FACTORS}", **options)
    shares = fit(
        cells.assign(p=cells["s"] / cells["n"]),
        f"p ~ {FACTORS}",
        weights="n",
        **options,
    )
    for res in (counted, shares):
        assert res.groups == expected.groups
        assert_close(res.params, expected.params, 1e-6)
        assert res.nobs == len(cells) - 1
    assert "1 row dropped: no trials" in printed(counted)


@pytest.mark.parametrize(
    ("family", "value"),
    [
        *(("binomial", 2), ("binomial", -0.5), ("poisson", -1), ("gamma", 0)),
        *(("gamma", -2), ("gaussian", np.inf), ("poisson", np.inf)),
        (sm.families.Tweedie(var_power=1.5), -1),
        (sm.families.NegativeBinomial(alpha=1), -1),
        (sm.families.InverseGaussian(), 0),
    ],
)
def test_a_response_outside_the_familys_range(family, value):
    data = clean().assign(y=lambda d: d["w"] / 2)
    data.loc[17, "y"] = value
    with pytest.raises(DataError, match=f"response y must.* is {value}.* labelled 17"):
        fit(data, family=family)


@pytest.mark.parametrize(
    ("response", "family", "words"),
    [
        ("I(0 * y)", "binomial", "constant at 0"),
        ("I(y < 9)", "binomial", "constant at 1"),
        ("h.str[:0]", "binomial", "constant at ''"),
        ("cbind(o + 1, o + 1)", "binomial", "constant at 0.5"),
        ("I(0 * y)", "poisson", "constant at 0"),
        ("I(0 * y + 3)", "poisson", "constant at 3"),
        ("I(0 * y + 3)", "gamma", "constant at 3"),
        ("I(y + 1)", "binomial", "but is 2"),
        ("h", "binomial", "two labels, but h has 3: 'u', 'v', 'w'"),
        ("np.where(y, '0,5', '0,25')", "binomial", "must be numeric.*'0,5'"),
        ("h", "gaussian", "h must be numeric"),
        ("cbind(y, y - 1)", "binomial", "not negative"),
        ("cbind(y, y, y)", "binomial", "3 columns"),
        ("cbind(y, o)", "poisson", "2 columns"),
    ],
)
def test_a_response_that_the_family_cannot_model(response, family, words):
    with pytest.raises(DataError, match=words):
        fit(clean("binomial"), f"{response} ~ nom(g)", family)


def test_a_constant_gaussian_response_fits():
    res = fit(clean().assign(y=2.5), lam=None)
    assert_close(res.fittedvalues, 2.5)
    assert len(res.groups["nom(g)"]) == 1


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", "category"])
@pytest.mark.parametrize("bad", ["1,5", "n/a"])
@pytest.mark.parametrize(
    ("name", "family"), [("y", "gaussian"), ("y", "binomial"), ("x", "gaussian")]
)
def test_numbers_read_as_text_are_shown(name, family, bad, dtype):
    data = clean(family)
    data[name] = data[name].astype(str).where(data.index != 200, bad).astype(dtype)
    with pytest.raises(DataError, match=f"{name} must be numeric, but holds '{bad}'"):
        fit(data, family=family)


def test_numbers_read_as_text_in_a_plain_term():
    data = clean().assign(z=lambda d: d["o"].astype(str).replace("4", "n/a"))
    with pytest.warns(DataWarning, match=r"z is text \('n/a'\).*5 levels"):
        fit(data)
    with pytest.raises(DataError, match="z must be numeric, but holds 'n/a'"):
        fit(data, "y ~ np.log(z)")


def test_the_textbook_rate_model():
    data = pd.DataFrame({"x": [1, 1.5, 2, 3], "y": [0, 1, 2, 2], "e": [1, 1, 2, 2]})
    for formula, options in [
        ("y ~ x", {"exposure": "e"}),
        ("y ~ x", {"offset": np.log(data["e"])}),
        ("y ~ x + offset(np.log(e))", {}),
        ("I(y / e) ~ x", {"weights": "e"}),
    ]:
        res = fit(data, formula, "poisson", lam=None, **options)
        assert_close(res.params, [-1.0845508, 0.4114909])


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1", "l0"])
def test_exposure_offset_and_weighted_rate_agree(penalty):
    data, options = clean("poisson"), {"family": "poisson", "penalty": penalty}
    expected = fit(data, exposure="e", **options)
    null = smf.glm(
        "y ~ 1", data, family=sm.families.Poisson(), exposure=data["e"]
    ).fit()
    for res in (
        fit(data, offset=np.log(data["e"]), **options),
        fit(data, FORMULA + " + offset(log(e))", **options),
        fit(
            data,
            FORMULA + " + offset(log(e) / 2)",
            exposure=data["e"] ** 0.5,
            **options,
        ),
        fit(data.assign(y=data["y"] / data["e"]), weights="e", **options),
    ):
        assert res.groups == expected.groups
        assert_close(res.params, expected.params, 1e-6)
        assert_close(res.null_deviance, null.deviance)


def test_zero_exposure():
    data = clean("poisson")
    data.loc[[4, 8], ["e", "y"]] = 0
    res = fit(data, family="poisson", exposure="e")
    assert_same_fit(res, fit(data.drop([4, 8]), family="poisson", exposure="e"))
    assert "2 rows dropped: zero exposure" in printed(res)
    assert res.predict(data)[[4, 8]].tolist() == [0, 0]
    data.loc[8, "y"] = 3
    with pytest.raises(DataError, match=r"exposure is zero.*3.* labelled 8\."):
        fit(data, family="poisson", exposure="e")


def test_exposure_needs_the_log_link():
    with pytest.raises(OptionError, match="log link"):
        fit(clean(), exposure="e")


@pytest.mark.parametrize(
    ("option", "doubled"), [("exposure", "2 * e"), ("offset", "e + log(2)")]
)
def test_offsets_at_prediction(option, doubled):
    data = clean("poisson")
    named = fit(data, family="poisson", **{option: "e"})
    array = fit(data, family="poisson", **{option: data["e"].to_numpy()})
    new = data[:9].assign(e=data.eval(doubled))
    expected, without = 2 * named.fittedvalues[:9], new.drop(columns="e")
    assert_close(named.predict(new), expected)
    assert_close(named.predict(new, "linear"), np.log(expected))
    assert_close(array.predict(), named.fittedvalues)
    for res in (named, array):
        assert_close(res.predict(without, **{option: new["e"][::-1]}), expected)
        assert_close(res.predict(new, **{option: "e"}), expected)
        assert_close(res.predict(without[:1], **{option: new["e"][0]}), expected[:1])
    with pytest.raises(DataError, match=f"{option}='e'"):
        named.predict(without)
    with pytest.raises(OptionError, match=f"needs {option}="):
        array.predict(new)


@pytest.mark.parametrize("family", simulate.FAMILIES)
def test_frequencies_repeat_rows(family):
    data = clean(family).assign(f=np.arange(240) % 4)
    formula = "y ~ nom(g) + vc(x, by=h) + ord(z, bins=4) + bs(w, 5) + center(e)"
    options = {"formula": formula, "family": family, "lam": None, "n_lambdas": 6}
    res = fit(data, freq_weights="f", **options)
    expected = fit(data.loc[data.index.repeat(data["f"])], **options)
    assert res.groups == expected.groups
    assert_close(res.clusters["n"], expected.clusters["n"])
    for member in ("params", "bse", "lam", "bic", "gcv", "llf", "df_resid"):
        assert_close(getattr(res, member), getattr(expected, member), 1e-6)


@pytest.mark.parametrize("option", ["weights", "freq_weights"])
def test_zero_weights_drop_rows(option):
    data = clean("gamma").assign(w=np.arange(240) % 3)
    data.loc[0, ["g", "y", "x"]] = "only here", -1, np.inf
    res = fit(data, family="gamma", **{option: "w"})
    expected = fit(data[data["w"] > 0], family="gamma", **{option: "w"})
    assert_same_fit(res, expected)
    assert (res.groups, res.nobs, res.bic) == (
        expected.groups,
        expected.nobs,
        expected.bic,
    )


def test_a_number_and_a_word_are_not_two_outcomes():
    data = clean("binomial").assign(y=lambda d: np.where(d["y"], "1", "n/a"))
    with pytest.raises(DataError, match="holds 'n/a'"):
        fit(data, family="binomial")
