"""`simulation` draws from the model that it is given."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from gvcmcat import GVCMError
from gvcmcat.compat import simulation

COVARIATES = {
    "x1": ("unif", [0, 2]),
    "x2": ("norm", [1, 0.5]),
    "u": ("multinom", [0.3, 0.4, 0.3], "nominal"),
}
MODEL = {"formula": "y ~ 1 + v(x1, u) + x2", "coefficients": [0.2, 0.3, 0.7, 0.7, -0.5]}


@pytest.mark.parametrize(
    ("family", "sd"),
    [
        (sm.families.Gaussian(), 2),
        (sm.families.Binomial(), 1),
        (sm.families.Poisson(), 1),
    ],
)
def test_statsmodels_recovers_the_truth(family, sd):
    data = simulation(8000, COVARIATES, **MODEL, family=family, sd=sd, seed=0)
    glm = smf.glm("y ~ x1:u + x2", data, family=family).fit()
    assert (abs(glm.params - MODEL["coefficients"]) < 3.5 * glm.bse).all()
    assert glm.scale == pytest.approx(sd**2, rel=0.06)


def test_gamma_has_the_shape_mean_times_sd_and_the_rate_sd():
    data = simulation(2000, COVARIATES, **MODEL, family="Gamma", sd=3, seed=0)
    slope = np.array([0.3, 0.7, 0.7])[data["u"].cat.codes]
    mean = np.exp(0.2 + slope * data["x1"] - 0.5 * data["x2"])
    uniform = stats.gamma(3 * mean, scale=1 / 3).cdf(data["y"])
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (("beta", [2, 5]), stats.beta(2, 5)),
        (("exp", 4), stats.expon(scale=0.25)),
        (("gamma", [3, 2]), stats.gamma(3, scale=0.5)),
        (("lnorm", [1, 0.5]), stats.lognorm(0.5, scale=np.e)),
        (("unif", [2, 5]), stats.uniform(2, 3)),
        (("pois", 3), stats.poisson(3)),
        ("norm", stats.norm()),
    ],
)
def test_the_parameters_are_rs(given, expected):
    x = simulation(8000, {"x": given}, None, "y ~ x", [0, 1], seed=0)["x"]
    assert abs(x.mean() - expected.mean()) < 0.05 * expected.std()
    assert x.std() == pytest.approx(expected.std(), rel=0.05)


def test_correlation_order_and_seed():
    covariates = COVARIATES | {
        "x3": ("norm", [5, 2]),
        "t": ("multinom", [1, 3], "ordinal"),
    }
    call = (8000, covariates, [[1, 0.6], [0.6, 1]], "y ~ x2 + v(1, t)", [1, 2, 3])
    data = simulation(*call, sd=0, seed=3)
    np.testing.assert_allclose(data["y"], data["t"].astype(int) + 3 * data["x2"])
    found = data["x2"].corr(data["x3"]), data["x3"].mean(), data["x3"].std()
    np.testing.assert_allclose(found, [0.6, 5, 2], rtol=0.04)
    assert data["t"].cat.ordered and not data["u"].cat.ordered
    assert (data["t"] == 2).mean() == pytest.approx(0.75, abs=0.02)
    assert data.equals(simulation(*call, sd=0, seed=3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coefficients": [1, 2]}, "5 finite numbers.*x1.u.1"),
        ({"formula": "log(y) ~ x1"}, "new name"),
        ({"correlation": np.eye(2)}, r"\['x2'\]"),
        ({"covariates": {"x1": ("normal", [0, 1])}}, "'norm'"),
        ({"covariates": {"x1": ("beta", 1)}}, "shape1, shape2"),
        ({"n": 2}, "never drawn"),
        ({"family": "poisson", "sd": 2}, "no sd"),
    ],
)
def test_refused(change, message):
    with pytest.raises(GVCMError, match=message):
        simulation(**{"n": 100, "covariates": COVARIATES, "seed": 0} | MODEL | change)
