"""Losses against statsmodels' deviances, families by name, and users' own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat.families import resolve_family
from tests import simulate

COUNTS, SHARES, SIZES = [0.0, 1.0, 7.0], [0.0, 0.25, 1.0], [0.2, 1.0, 7.0]
REGULAR = [
    (sm.Gaussian(), SIZES),
    (sm.Poisson(), COUNTS),
    (sm.Gamma(sm.links.Log()), SIZES),
    (sm.Tweedie(var_power=1.3), COUNTS),
    (sm.NegativeBinomial(alpha=0.5), COUNTS),
    (sm.Binomial(), SHARES),
    (sm.Binomial(sm.links.Probit()), SHARES),
    (sm.Binomial(sm.links.CLogLog()), SHARES),
]


@pytest.mark.parametrize(("source", "y"), REGULAR)
def test_the_loss_and_its_derivatives(source, y):
    family, y, h = resolve_family(source), np.array(y), 1e-5
    eta = np.array([-0.7, 0.4, 1.1])
    mean = source.link.inverse(eta)
    np.testing.assert_allclose(
        family.unit_deviance(y, eta), source.resid_dev(y, mean) ** 2
    )
    np.testing.assert_allclose(family.fisher(eta), source.weights(mean))
    below, above = family.loss(y, eta - h), family.loss(y, eta + h)
    slope, bend = ((b - a) / (2 * h) for a, b in zip(below, above))
    np.testing.assert_allclose(family.loss(y, eta)[1], -slope, rtol=1e-7)
    np.testing.assert_allclose(family.curvature(y, eta), -bend, rtol=1e-7)


@pytest.mark.parametrize(("source", "y"), REGULAR)
@pytest.mark.parametrize("eta", [-800.0, -40.0, 40.0, 800.0])
def test_an_extreme_predictor_gives_no_nan(source, y, eta):
    deviance = resolve_family(source).unit_deviance(np.array(y), np.full(3, eta))
    assert (deviance >= 0).all()
    assert deviance.max() > 10


def test_an_optimum_at_the_edge_of_a_link_is_not_called_converged():
    data = pd.DataFrame({"x": np.arange(6.0), "y": [0, 0, 0, 1, 5, 9]})
    family = sm.Poisson(sm.links.Identity())
    with pytest.warns(gvcmcat.ConvergenceWarning, match="edge of the link's range"):
        res = gvcmcat.fit("y ~ x", data, family)
    assert not res.converged
    assert (res.fittedvalues > 0).all()
    assert res.fittedvalues[0] < 1e-6
    assert res.deviance < res.null_deviance


def assert_is_statsmodels(res, data, family, **options):
    witness = smf.glm("y ~ g + x", data, family=family).fit(tol=1e-13, **options)
    assert_allclose(res.params, witness.params, atol=1e-6)
    assert_allclose(res.bse, witness.bse, rtol=1e-5)
    return witness


@pytest.mark.parametrize(
    ("name", "kind", "family", "scale"),
    [
        ("normal", "gaussian", sm.Gaussian(), None),
        ("quasipoisson", "poisson", sm.Poisson(), "X2"),
        ("Quasi-Binomial", "binomial", sm.Binomial(), "X2"),
        ("inverse_gaussian", "gamma", sm.InverseGaussian(sm.links.Log()), None),
        ("inverse.gaussian", "gamma", sm.InverseGaussian(sm.links.Log()), None),
    ],
)
def test_families_by_name(name, kind, family, scale, tmp_path):
    data = simulate.frame(family=kind)
    res = gvcmcat.fit("y ~ nom(g) + x", data, name, lam=0)
    witness = assert_is_statsmodels(res, data, family, scale=scale)
    assert_allclose([res.llf, res.to_statsmodels().scale], [witness.llf, witness.scale])
    res.save(tmp_path / "model.json")
    text = gvcmcat.load(tmp_path / "model.json").summary().as_text()
    assert text == res.summary().as_text()
    assert ("Quasi" in text) == (scale is not None)


@pytest.mark.parametrize("function", [gvcmcat.fit, gvcmcat.stepwise])
def test_a_quasi_family_chooses_at_pearsons_scale(function):
    data = simulate.frame(family="poisson").assign(y=lambda d: 9 * d["y"])
    quasi = function("y ~ nom(g)", data, "quasipoisson")
    assert_allclose(quasi.bse, function("y ~ nom(g)", data, "poisson", scale="X2").bse)
    assert function("y ~ nom(g)", data, "quasipoisson", scale=4.0).scale == 4


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("negbin", "negative_binomial"),
        ("negative_binomal", "negative_binomial"),
        ("quasipoison", "quasipoisson"),
        ("logistic", "binomial"),
        *((other, None) for other in ("lognormal", "multinomial", "betabinomial")),
        *((other, None) for other in ("zipoisson", "quasigamma", "inverse_gamma")),
    ],
)
def test_a_hint_is_never_another_model(given, meant):
    hint = "Choose from" if meant is None else f"Did you mean '{meant}'"
    with pytest.raises(gvcmcat.OptionError, match=hint):
        resolve_family(given)


@pytest.mark.parametrize("law", [stats.t(3), stats.logistic, stats.norm(0, 2)])
def test_a_probit_with_another_distribution(law, tmp_path):
    data, family = simulate.frame(family="binomial"), sm.Binomial(sm.links.Probit(law))
    res = gvcmcat.fit("y ~ nom(g) + x", data, family, lam=0)
    witness = assert_is_statsmodels(res, data, family)
    res.save(tmp_path / "model.json")
    loaded = gvcmcat.load(tmp_path / "model.json")
    assert_allclose(loaded.predict(data), witness.fittedvalues, atol=1e-6)


class Softplus(sm.links.Link):
    """Neither logaddexp nor expit takes complex numbers."""

    def __call__(self, p):
        return np.log(np.expm1(p))

    def inverse(self, z):
        return np.logaddexp(0, z)

    def deriv(self, p):
        return 1 / special.expit(self(p))


class Quasi(sm.Family):
    """Public methods only, and no likelihood."""

    links = safe_links = (sm.links.Log,)

    def __init__(self):
        super().__init__(sm.links.Log(), lambda mu: mu)

    def resid_dev(self, y, mu, var_weights=1.0, scale=1.0):
        unit = 2 * special.kl_div(y, mu) * var_weights / scale
        return np.sign(y - mu) * np.sqrt(np.maximum(unit, 0))

    def deviance(self, y, mu, var_weights=1.0, freq_weights=1.0, scale=1.0):
        return np.sum(self.resid_dev(y, mu, var_weights, scale) ** 2 * freq_weights)


@pytest.mark.parametrize("family", [sm.Poisson(Softplus(), check_link=False), Quasi()])
@pytest.mark.filterwarnings("ignore:The Softplus link")
def test_a_users_own_link_or_family(family):
    data = simulate.frame(family="poisson")
    res = gvcmcat.fit("y ~ nom(g) + x", data, family, lam=0)
    assert_is_statsmodels(res, data, family)
    assert len(gvcmcat.stepwise("y ~ nom(g) + x", data, family).groups["g"]) == 3


@pytest.mark.parametrize(
    ("family", "kind"),
    [
        (Quasi(), "poisson"),
        (sm.Tweedie(var_power=2.5), "gamma"),
        (sm.Tweedie(var_power=1.5, eql=True), "poisson"),
    ],
)
def test_without_a_density_there_is_no_likelihood(family, kind):
    data = simulate.frame(family=kind)
    res = gvcmcat.fit("y ~ nom(g) + x", data, family, n_lambdas=20)
    assert np.isnan([res.llf, res.aic, res.bic]).all()
    assert len(res.groups["g"]) == 3
    assert "no likelihood" in res.summary().as_text()


def test_a_family_that_lacks_a_method_is_refused():
    bare = sm.Family(sm.links.Log(), sm.varfuncs.mu, check_link=False)
    for family in (bare, sm.Poisson(sm.links.Link(), check_link=False)):
        with pytest.raises(gvcmcat.OptionError, match="needs variance and resid_dev"):
            resolve_family(family)


def test_a_negative_binomial_of_huge_counts_converges_to_the_gamma_fit():
    data = simulate.frame(family="gamma")
    data["y"] = (1e9 * data["y"]).round()
    family = sm.NegativeBinomial(alpha=0.5)
    res = gvcmcat.fit("y ~ nom(g) + x", data, family, n_lambdas=20)
    gamma = gvcmcat.fit("y ~ nom(g) + x", data, "gamma", lam=0)
    assert res.path.table["converged"].all()
    np.testing.assert_allclose(res.at(0).params, gamma.params, atol=1e-6)
