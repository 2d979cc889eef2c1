"""`gvcm_cat_flex` against R's recorded fits, and against dense algebra."""

import numpy as np
import pytest

import gvcmcat
from gvcmcat.compat import gvcm_cat, gvcm_cat_flex, predict
from tests.compat.recorded import CALLS, PRECISE, data_of


@pytest.mark.parametrize("name", [n for n, c in CALLS.items() if c["kind"] == "flex"])
def test_recorded(name):
    case = CALLS[name]
    m = gvcm_cat_flex(case["formula"], data_of(case), family=case["family"])
    for field, expected in case["expected"].items():
        np.testing.assert_allclose(
            getattr(m, field), expected, 2e-5, 2e-5, err_msg=field
        )


def test_given_lambdas_are_specific_multipliers(data):
    formula = 'claims ~ p(a) + x1 + grouped(t) + p(b, n="L2")'
    given = {"weights": "w", "offset": np.log(data["exposure"])}
    m = gvcm_cat_flex(formula, data, "poisson", [2, 5, 9], **given)
    tuning = {"lambda": 1, "specific": [2, 5, 9]}
    expected = gvcm_cat(formula, data, "poisson", tuning=tuning, **given, **PRECISE)
    np.testing.assert_allclose(m.coefficients, expected.coefficients, atol=1e-5)
    assert m.edf.sum() == pytest.approx(400 - expected.df_residual, abs=1e-3)
    assert m.sp.to_dict() == {"p(a)": 2, "grouped(t)": 5, 'p(b, n="L2")': 9}


def test_a_term_without_effect_gets_an_endless_lambda_and_the_model_is_stored(
    data, tmp_path
):
    m = gvcm_cat_flex("y ~ p(a) + p(s)", data)
    assert m.sp["p(s)"] > 1e4 > m.sp["p(a)"]
    assert abs(m.coefficients["s"]) < 1e-6
    m.save(tmp_path / "m.json")
    loaded = gvcmcat.load(tmp_path / "m.json")
    assert loaded.sp.equals(m.sp) and str(loaded.summary()) == str(m.summary())
    np.testing.assert_allclose(predict(loaded, data).fit, m.fitted_values)


@pytest.mark.parametrize(
    ("formula", "tuning", "message"),
    [
        ("y ~ SCAD(a)", None, r"does not support SCAD\(a\)"),
        ("y ~ p(a) + p(b)", [1, 2, 3], "each of the 2 penalised terms"),
        ("y ~ p(a)", -1, "at least 0"),
    ],
)
def test_refused(data, formula, tuning, message):
    with pytest.raises(gvcmcat.GVCMError, match=message):
        gvcm_cat_flex(formula, data, tuning=tuning)
