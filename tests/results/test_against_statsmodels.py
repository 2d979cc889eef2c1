"""At lam=0, and in a refit, every figure is that of statsmodels' GLM."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families as sm

import gvcmcat
from tests import simulate

#: Each family, and the kind of response that it is tried on.
FAMILIES = {
    "gaussian": (sm.Gaussian(), "gaussian"),
    "poisson": (sm.Poisson(), "poisson"),
    "logit": (sm.Binomial(), "binomial"),
    "gamma": (sm.Gamma(sm.links.Log()), "gamma"),
    "probit": (sm.Binomial(sm.links.Probit()), "binomial"),
    "cloglog": (sm.Binomial(sm.links.CLogLog()), "binomial"),
    "cauchy": (sm.Binomial(sm.links.Cauchy()), "binomial"),
    "tweedie": (sm.Tweedie(var_power=1.4), "poisson"),
    "negative binomial": (sm.NegativeBinomial(alpha=0.4), "poisson"),
    "square root": (sm.Poisson(sm.links.Sqrt()), "poisson"),
    "inverse": (sm.Gamma(), "gamma"),
    "log gaussian": (sm.Gaussian(sm.links.Log()), "gamma"),
    "inverse gaussian": (sm.InverseGaussian(sm.links.Log()), "gamma"),
}
OURS, THEIRS = "y ~ nom(g) + ord(o) + z", "y ~ C(g) + C(o) + z"
ARRAYS = ["params", "bse", "tvalues", "pvalues", "fittedvalues"]
ARRAYS += ["resid_response", "resid_pearson", "resid_deviance"]
FIGURES = ["deviance", "null_deviance", "llf", "aic", "scale", "nobs"]
FIGURES += ["df_model", "df_resid"]

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.DomainWarning"
)


def glm(formula, data, family, scale=None, **columns):
    model = smf.glm(formula, data, family=copy.deepcopy(family), **columns)
    return model.fit(atol=1e-12, tol_criterion="params", scale=scale, maxiter=500)


def assert_same(res, witness, arrays=ARRAYS):
    for name in (*arrays, *FIGURES):
        ours, theirs = getattr(res, name), getattr(witness, name)
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7, err_msg=name)
    assert res.bic == pytest.approx(witness.bic_llf, rel=1e-8)
    if "params" in arrays:
        np.testing.assert_allclose(res.conf_int(0.1), witness.conf_int(0.1), atol=1e-6)
        np.testing.assert_allclose(res.cov_params(), witness.cov_params(), atol=1e-8)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("weighted", [False, True])
def test_no_penalty(name, weighted):
    family, kind = FAMILIES[name]
    data = simulate.frame(11, kind)
    ours, theirs = {}, {}
    if weighted:
        shared = {"freq_weights": 1 + data.index % 3, "offset": 0.05 * data["e"]}
        ours, theirs = shared | {"weights": "w"}, shared | {"var_weights": data["w"]}
    res = gvcmcat.fit(OURS, data, family, lam=0, **ours)
    assert_same(res, glm(THEIRS, data, family, **theirs))


@pytest.mark.parametrize("name", ["poisson", "logit", "gamma", "gaussian"])
@pytest.mark.parametrize("scale", ["X2", "dev", 2.5])
def test_scale(name, scale):
    family, kind = FAMILIES[name]
    data = simulate.frame(12, kind)
    res = gvcmcat.fit(OURS, data, family, lam=0, scale=scale)
    assert_same(res, glm(THEIRS, data, family, scale))


def test_exposure():
    data = simulate.frame(13, "poisson")
    res = gvcmcat.fit(OURS, data, "Poisson", lam=0, exposure="e")
    assert_same(res, glm(THEIRS, data, sm.Poisson(), exposure=data["e"]))


def test_binomial_counts():
    data = simulate.frame(14, "poisson")
    data["failures"] = 1 + data.index % 4
    res = gvcmcat.fit(OURS.replace("y", "cbind(y, failures)"), data, "binomial", lam=0)
    witness = glm(THEIRS.replace("y", "y + failures"), data, sm.Binomial())
    assert_same(res, witness)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_refit_is_the_glm_of_the_clusters(name):
    family, kind = FAMILIES[name]
    data = simulate.frame(15, kind, rows=800)
    res = gvcmcat.fit(OURS, data, family, n_lambdas=20)
    assert res.path.table["converged"].all()
    assert 2 < res.df < 11
    assert_same(res.refit(), glm(THEIRS, res.transform(data), family), ARRAYS[4:])
    assert_same(res.refit(), res.to_statsmodels(), ARRAYS[4:])


def test_to_statsmodels_has_a_named_column_per_cluster(wages):
    res = gvcmcat.fit("np.log(wage) ~ nom(occupation) + education", wages, refit=True)
    theirs = res.to_statsmodels()
    assert type(theirs).__name__ == "GLMResultsWrapper"
    names = {"Intercept": "Intercept", "education": "education"}
    for levels in res.groups["nom(occupation)"][1:]:
        first = f"nom(occupation)[T.{levels[0]}]"
        names[
            first if len(levels) == 1 else f"nom(occupation)[{', '.join(levels)}]"
        ] = first
    assert set(theirs.params.index) == set(names)
    for name, ours in names.items():
        assert theirs.params[name] == pytest.approx(res.params[ours])
        assert theirs.bse[name] == pytest.approx(res.bse[ours])


def test_standard_errors_with_an_eliminated_factor():
    data = simulate.frame(16, "gamma", rows=1500)
    data["big"] = simulate.factor(np.random.default_rng(0), 1500, 170)
    res = gvcmcat.fit("y ~ nom(g) + ord(big) + z", data, "gamma", lam=0)
    assert_same(res, glm("y ~ C(g) + C(big) + z", data, FAMILIES["gamma"][0]))


def test_coefficients_that_the_data_do_not_determine_have_no_error():
    data = simulate.frame(17).assign(copy=lambda data: data["g"].str.upper())
    res = gvcmcat.fit("y ~ nom(g) + nom(copy) + z", data, lam=0)
    witness = glm("y ~ C(g) + z", data, sm.Gaussian())
    assert res.bse.filter(like="nom").isna().all()
    assert res.bse["z"] == pytest.approx(witness.bse["z"])
    assert res.df == 7


@pytest.mark.parametrize("outcome", ["error", "divergence"])
def test_a_failure_of_statsmodels_is_not_passed_on(outcome, monkeypatch):
    def fail(*arguments, **options):
        if outcome == "error":
            raise ValueError("The first guess on the deviance function returned a nan.")
        return SimpleNamespace(deviance=1e9)

    res = gvcmcat.fit(OURS, simulate.frame(18), lam=1)
    monkeypatch.setattr("statsmodels.api.GLM.fit", fail)
    with pytest.raises(gvcmcat.DataError, match="statsmodels cannot reach"):
        res.to_statsmodels()
