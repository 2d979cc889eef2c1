"""alpha and the Tweedie power, against statsmodels and against brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat.design import rows
from gvcmcat.families import densities
from gvcmcat.results.inference.bootstrap import resample
from tests import simulate

PARAMETER = {"negative_binomial": "alpha", "tweedie": "var_power"}
both = pytest.mark.parametrize("name", PARAMETER)


def frame(name):
    data, rng = simulate.frame(rows=300), np.random.default_rng(1)
    mean = 3 * data["e"] * np.exp(data["g"].isin(["c", "d"]) + 0.3 * data["x"])
    if name == "tweedie":  # of power 1.5 and dispersion 2 / w
        claims = rng.poisson(data["w"] * mean**0.5)
        return data.assign(y=rng.gamma(claims, mean**0.5 / data["w"]))
    return data.assign(y=rng.poisson(mean * rng.gamma(2, 0.5, len(data))))


def estimate(res):
    family = res.model.family
    return family.alpha if hasattr(family, "alpha") else family.var_power


def fixed(res):
    if hasattr(res.model.family, "alpha"):
        return sm.NegativeBinomial(alpha=estimate(res))
    return sm.Tweedie(var_power=estimate(res))


def mle(formula, data):
    model = smf.negativebinomial(formula, data, exposure=data["e"])
    return model.fit(model.fit(disp=0).params, "newton", tol=1e-12, disp=0)


def test_alpha_is_statsmodels_maximum_likelihood_estimate():
    data = frame("negative_binomial")
    res = gvcmcat.fit("y ~ nom(g) + x", data, "negative_binomial", exposure="e", lam=0)
    witness = mle("y ~ g + x", data)
    assert_allclose([*res.params, estimate(res)], witness.params, atol=1e-5)
    assert_allclose(
        [res.llf, res.aic, res.bic], [witness.llf, witness.aic, witness.bic]
    )


@pytest.mark.parametrize("how", ["refit", "stepwise", "best_subset"])
def test_an_unpenalised_choice_has_the_alpha_of_its_grouping(how):
    data, options = frame("negative_binomial"), {"exposure": "e"}
    if how == "refit":
        options |= {"refit": True, "n_lambdas": 15}
    function = getattr(gvcmcat, how, gvcmcat.fit)
    res = function("y ~ nom(g) + x", data, "negative_binomial", **options)
    assert res.groups["g"] == [["a", "b", "e", "f"], ["c", "d"]]
    witness = mle("y ~ C(g) + x", data.assign(g=data["g"].isin(["c", "d"])))
    assert_allclose(
        [estimate(res), res.bic], [witness.params["alpha"], witness.bic], 1e-5
    )


@pytest.mark.parametrize("scale", [None, 2.0])
def test_the_power_is_that_of_a_brute_force_profile(scale):
    data = frame("tweedie")
    y, w = data["y"].to_numpy(), data["w"].to_numpy()

    def deficit(power):
        family = sm.Tweedie(var_power=power)
        mu = smf.glm("y ~ g + x", data, family=family, var_weights=w).fit(tol=1e-12).mu

        def at(scale):
            return -family.loglike(y, mu, w, scale=scale)

        return at(scale) if scale else optimize.minimize_scalar(at, bounds=(1, 5)).fun

    options = {"weights": "w", "lam": 0, "scale": scale}
    res = gvcmcat.fit("y ~ nom(g) + x", data, "tweedie", **options)
    best = optimize.minimize_scalar(deficit, bounds=(1.2, 1.8)).x
    assert estimate(res) == pytest.approx(best, abs=1e-4)
    assert res.aic == pytest.approx(res.to_statsmodels().aic + 2)


def test_the_power_does_not_depend_on_the_unit():
    data = frame("tweedie")
    powers = [
        estimate(gvcmcat.fit(f"I({unit} * y) ~ nom(g)", data, "tweedie", lam=0))
        for unit in (1, 1e-6, 1e7)
    ]
    assert_allclose(powers, powers[0], 1e-5)


@both
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "l2", "criterion": "gcv"},
        {"penalty": "l0"},
        {"penalty": "credibility"},
        {"criterion": "cv", "folds": 2},
    ],
)
def test_a_fit_is_that_of_the_family_at_its_estimate(name, options):
    data, formula = frame(name), "y ~ nom(g) + x"
    options = options | {"exposure": "e", "n_lambdas": 6}
    res = gvcmcat.fit(formula, data, name, **options)
    assert res.converged
    assert estimate(res) == pytest.approx(0.5 if name != "tweedie" else 1.5, abs=0.15)
    if options.get("penalty") == "credibility" and name != "tweedie":
        options["scale"] = 1.0
    same = gvcmcat.fit(formula, data, fixed(res), **options)
    assert_allclose(res.params, same.params, atol=1e-8)
    assert_allclose([res.aic - same.aic, res.bic - same.bic], [2, np.log(300)])


@both
def test_the_estimate_is_reported_kept_and_stored(name, tmp_path):
    model = gvcmcat.GVCM("y ~ nom(g) + x", frame(name), name, n_lambdas=6)
    res, start = model.fit(), getattr(model.family, PARAMETER[name])
    res.save(tmp_path / "model.json")
    loaded = gvcmcat.load(tmp_path / "model.json")
    for other in (loaded, res.refit(), res.at(0), res.to_statsmodels()):
        assert estimate(other) == estimate(res) != start
    assert f"{PARAMETER[name]} = {estimate(res):.4g} was" in loaded.summary().as_text()
    assert loaded.bic == res.bic


@both
def test_each_bootstrap_replicate_estimates_anew(name):
    data = frame(name)
    res = gvcmcat.fit("y ~ nom(g) + x", data, name, lam=0)
    drawn, kept = resample(res._source.selection.problem.dataset, 0, 0)
    repeated = data.iloc[np.repeat(kept, drawn.sample.freq_weights.astype(int))]
    direct = gvcmcat.fit("y ~ nom(g) + x", repeated, name, lam=0)
    assert_allclose(res.bootstrap(n=1).params.iloc[0], direct.params, atol=1e-6)


@both
def test_the_estimate_adds_up_over_blocks(name, monkeypatch):
    whole = gvcmcat.fit("y ~ nom(g)", frame(name), name, weights="w", lam=0)
    monkeypatch.setattr(rows, "_BLOCK_ROWS", 100)
    parts = gvcmcat.fit("y ~ nom(g)", frame(name), name, weights="w", lam=0)
    assert_allclose([estimate(parts), parts.llf], [estimate(whole), whole.llf], 1e-5)


def test_counts_without_overdispersion_get_the_poisson_fit():
    data = frame("tweedie").assign(y=np.random.default_rng(0).binomial(9, 0.3, 300))
    res = gvcmcat.fit("y ~ nom(g) + x", data, "negative_binomial", lam=0)
    poisson = gvcmcat.fit("y ~ nom(g) + x", data, "poisson", lam=0)
    assert_allclose([*res.params, res.llf], [*poisson.params, poisson.llf], 1e-5, 1e-6)
    assert "not over-dispersed" in res.summary().as_text()


def test_alpha_does_not_hide_large_effects_of_small_levels():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(36) // 3})
    data["y"] = rng.poisson(5 * 4.0 ** (data["g"] // 3) * rng.gamma(50, 1 / 50, 36))
    res = gvcmcat.fit("y ~ nom(g)", data, "negative_binomial", n_lambdas=20)
    assert estimate(res) < 0.05
    assert res.df >= 4


@pytest.mark.parametrize("alpha", [1e-4, 0.009, 0.011, 3.0])
def test_the_negative_binomial_density(alpha):
    y = np.array([0.0, 1, 7, 5_000])
    expected = stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * y))
    assert_allclose(densities.negative_binomial(y, alpha), expected, atol=1e-9)


@pytest.mark.parametrize("power", [1.01, 1.5, 1.99])
@pytest.mark.parametrize("claims", [0.01, 2, 40, 5_000, 2e6])
def test_the_tweedie_density_is_a_poisson_mixture_of_gammas(power, claims):
    y, shape = 3.0, (2 - power) / (power - 1)
    count = np.arange(
        max(1, int(claims - 20 * claims**0.5)), claims + 20 * claims**0.5 + 50
    )
    terms = stats.poisson.logpmf(count, claims)
    terms += stats.gamma.logpdf(y, count * shape, scale=y / claims / shape)
    scale = np.full(2, y ** (2 - power) / (2 - power) / claims)
    found = densities.tweedie(np.array([y, 0]), scale, power)
    assert_allclose(
        found, [special.logsumexp(terms), 0], atol=1e-5 if claims > 1e6 else 1e-8
    )
