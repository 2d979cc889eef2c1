"""`translate` gives text that runs, and comes near R's numbers."""

import numpy as np
import pytest
import statsmodels.api as sm

import gvcmcat
from gvcmcat.compat import gvcm_cat, translate
from tests.compat.recorded import CASES, arguments_of

#: The native weights or norm differ in these.
ROUGH = {"level_and_case_control", "varying_weighted", "grouped"}


def run(text, data, **names):
    return eval(text, {"gvcmcat": gvcmcat, "data": data, **names})


@pytest.mark.parametrize("name", CASES)
def test_each_recorded_call(name):
    arguments, expected = arguments_of(CASES[name]), CASES[name]["expected"]
    if "gcv" in expected:
        assert 'criterion="gcv"' in translate(**arguments)
        arguments["tuning"] = {"lambda": expected["lambda"]}
    text = translate(**arguments)
    precise = "accuracy" in arguments.get("control", {})
    tolerance = 0.25 if name in ROUGH else 1e-4 if precise else 0.0051
    params = run(text, arguments["data"]).params
    np.testing.assert_allclose(params, expected["coefficients"], atol=tolerance)
    assert name not in ROUGH or "close to case_control" in text or "their mean" in text


def test_level_control_and_mixed_norms_carry_over_exactly(data):
    call = 'y ~ p(a) + p(b, n="L0") + v(x1, u) + v(x2, t, bj=FALSE)', data
    options = {
        "tuning": {"lambda": 2, "specific": [1, 2, 3, 4]},
        "control": {"level.control": True, "adapted.weights": True, "digits": 9},
    }
    native = run(translate(*call, **options), data)
    expected = gvcm_cat(*call, **options).coefficients
    np.testing.assert_allclose(native.params, expected, atol=0.0051)


def test_the_text(data):
    text = translate(
        "claims ~ p(a, n='L0') + p(b) + p(x1) + log(`my cost`) + I(x.2^2)",
        data.rename(columns={"cost": "my cost", "x2": "x.2"}),
        "poisson",
        weights=data["w"].to_numpy(),
        offset=np.log(data["exposure"]),
        control={"tuning.criterion": "1SE", "K": 10, "cv.refit": True, "accuracy": 3},
    )
    assert [line.strip() for line in text.splitlines()] == [
        "gvcmcat.fit(",
        "\"claims ~ nom(a, penalty='l0') + ord(b) + lasso(x1) + np.log(Q('my cost')) + "
        "I(Q('x.2') ** 2)\",",
        *["data,", 'family="poisson",', 'weights="w",', 'exposure="exposure",'],
        *['penalty="l1",', "balance=False,", "gamma=20.0,", 'criterion="cv_1se",'],
        *["folds=10,", "refit=True,", 'method="lqa",'],
        *["# Not carried over: accuracy.", ")"],
    ]


def test_what_cannot_be_written_out_keeps_its_name(data):
    family = sm.families.Binomial(sm.families.links.Probit())
    given = {"family": family, "offset": np.linspace(0, 1, 400)}
    text = translate("hit ~ p(a)", data, tuning={"lambda": 2}, **given)
    assert "# Define first, as you passed it: family, offset." in text
    native = run(text, data, **given)
    m = gvcm_cat("hit ~ p(a)", data, tuning={"lambda": 2}, **given)
    np.testing.assert_allclose(native.params, m.coefficients, atol=0.0051)
