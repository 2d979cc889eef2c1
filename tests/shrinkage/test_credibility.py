"""penalty="credibility" against mixed models, a dense computation, and invariances."""

import os
import pickle
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gvcmcat
from gvcmcat import OptionError, SeparationWarning

RING = [(i, (i + 1) % 12) for i in range(12)] + [(0, 6)]
fit = partial(gvcmcat.fit, penalty="credibility", eval_env={"RING": RING})


@pytest.fixture(scope="module")
def data():
    """g has thin levels, and is nested in h. x's slope varies with s."""
    rng, n = np.random.default_rng(1), 900
    shares = 1 / np.arange(1, 21) ** 1.3
    d = pd.DataFrame(
        {
            "g": rng.choice(20, n, p=shares / shares.sum()),
            "t": rng.integers(12, size=n),
            "s": rng.choice(list("abcd"), n),
            "noise": rng.integers(6, size=n),
            "x": rng.normal(size=n),
            "z": rng.uniform(size=n),
            "w": rng.integers(1, 4, n),
        }
    )
    eta = 0.6 * (d.g % 3 - 1) + 0.7 * (d.t >= 6) + 0.6 * d.x * (d.s > "b")
    return d.assign(
        h=d.g % 3,
        y=eta + rng.normal(size=n) / 2,
        events=rng.poisson(d.w * np.exp(eta - 1)),
        hit=rng.random(n) < 1 / (1 + np.exp(-2 * eta)),
        cost=rng.gamma(3, np.exp(eta) / 3),
    )


def real(name):
    path = Path(os.environ.get("MUNICH_RENT", "absent")).with_name(name)
    if not path.exists():
        pytest.skip(f"needs {name} beside the file that MUNICH_RENT names")
    return pd.read_csv(path)


def sets(res):
    return [set(map(frozenset, clusters)) for clusters in res.groups.values()]


@pytest.mark.parametrize(
    ("ours", "fixed", "components"),
    [
        ("nom(g) + x", "x", {"g": "0 + C(g)"}),
        ("grouped(g) + x", "x", {"g": "0 + C(g)"}),
        ("nom(g) + ord(t)", "1", {"g": "0 + C(g)", "t": "0 + steps(t)"}),
        ("nom(g) + vc(x, by=s)", "x", {"g": "0 + C(g)", "s": "0 + C(s):x"}),
    ],
)
def test_stage_1_is_a_mixed_model(data, ours, fixed, components):
    def steps(t):
        return 1.0 * (np.asarray(t)[:, None] > np.arange(11))

    data = data[:400].assign(one=1)
    model = smf.mixedlm(
        f"y ~ {fixed}", data, groups="one", vc_formula=components, re_formula="0"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = model.fit(reml=True, method="bfgs", gtol=1e-9)
    res = fit(f"y ~ {ours}", data, lam=0, prior_df=np.inf)
    np.testing.assert_allclose(res.fittedvalues, theirs.fittedvalues, atol=1e-4)
    np.testing.assert_allclose(res.spread["scale"], np.sqrt(theirs.vcomp), rtol=1e-3)
    assert res.scale == pytest.approx(theirs.scale, rel=1e-4)


def test_the_t_prior_and_both_covariances_against_dense_algebra(data):
    """The mode is the fixed point of the four steps, written out with a dummy each."""
    res = fit("cost ~ nom(g)", data, "gamma", weights="w", tol=1e-14)
    table, phi, tau = res.level_effects(), res.scale, res.spread["scale"].item() ** -2
    x = np.column_stack([np.ones(len(data)), pd.get_dummies(data.g)])
    w, b, u = data.w.to_numpy(), np.zeros(21), np.ones(20)
    gram = x.T @ (w[:, None] * x) / phi
    for _ in range(300):
        prior = np.append(0, tau * u)
        v = np.linalg.inv(gram + np.diag(prior))
        b += v @ (x.T @ (w * (data.cost / np.exp(x @ b) - 1)) / phi - prior * b)
        u = 5 / (4 + tau * (b[1:] ** 2 + v.diagonal()[1:]))
    df = np.sum(v * gram)
    pearson = w @ (data.cost / np.exp(x @ b) - 1) ** 2
    assert phi == pytest.approx(pearson / (len(data) - df), rel=1e-6)
    assert tau == pytest.approx((df - 1) / (u @ b[1:] ** 2), rel=1e-5)
    assert [res.at(0).df, res.spread["df"].item() + 1] == pytest.approx([df, df])
    against = np.eye(21)[1:] - np.eye(21)[1]
    np.testing.assert_allclose(table["shrunk"], against @ b, atol=1e-6)
    errors = np.sqrt(np.diag(against @ v @ against.T))
    np.testing.assert_allclose(table.upper - table.shrunk, 1.959964 * errors, atol=1e-6)
    z = np.vstack([np.zeros(int(res.df)), pd.get_dummies(res.clusters["cluster"])])
    carry = against @ z @ np.linalg.solve(z.T @ gram @ z, z.T @ gram)
    np.testing.assert_allclose(table["coef"], carry @ b, atol=1e-6)
    expected = np.sqrt(np.diag(carry @ v @ carry.T))[1:]
    np.testing.assert_allclose(res.bse[1:], expected, atol=1e-6)
    assert w @ res.fittedvalues == pytest.approx(w @ data.cost)


def test_eliminating_a_large_factor_changes_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.integers([160, 5], size=(2000, 2)), columns=["g", "s"])
    d["y"] = rng.poisson(np.exp(np.sin(d.g / 20) + d.s / 5))
    for term in ("nom(g)", "ord(g, cyclic=True)"):
        results = []
        for size in (100, 1000):
            monkeypatch.setattr("gvcmcat.problem.assembly._LARGE_FACTOR", size)
            results.append(fit(f"y ~ ord(s) + {term}", d, "poisson"))
        a, b = results
        pd.testing.assert_frame_equal(a.level_effects(), b.level_effects(), atol=1e-6)
        np.testing.assert_allclose(a.bse, b.bse, atol=1e-6)


@pytest.mark.parametrize(
    ("response", "family"),
    [("y", "gaussian"), ("events", "poisson"), ("hit", "binomial")],
)
def test_invariances(data, response, family):
    formula = f"{response} ~ nom(g) + ord(t) + vc(x, by=s) + z"
    res = fit(formula, data, family)
    referenced = formula.replace("(g)", "(g, ref=19)").replace("(t)", "(t, ref=5)")
    for other in (
        fit(formula, data.sample(frac=1, random_state=0), family),
        fit(formula, data.assign(x=data.x * 1e4, z=data.z / 1e3 + 7), family),
        fit(referenced, data, family),
    ):
        assert sets(other) == sets(res)
        found = other.fittedvalues[data.index]
        np.testing.assert_allclose(found, res.fittedvalues, atol=1e-6)
    relabelled = fit(formula, data.assign(g=-data.g), family)
    assert sets(relabelled)[0] == {frozenset(-g for g in c) for c in sets(res)[0]}
    np.testing.assert_allclose(relabelled.fittedvalues, res.fittedvalues, atol=1e-6)


def test_units_of_the_response_and_weights(data):
    formula = "y ~ nom(g) + ord(t) + spline(z) + lasso(x)"
    res = fit(formula, data, weights="w")
    other = fit(formula, data.assign(y=1e6 * data.y, w=data.w / 1e3), weights="w")
    np.testing.assert_allclose(other.fittedvalues / 1e6, res.fittedvalues, atol=1e-6)
    repeated = fit(formula, data.loc[data.index.repeat(data.w)], min_size=100)
    counted = fit(formula, data, freq_weights="w", min_size=100)
    np.testing.assert_allclose(counted.params, repeated.params, atol=1e-6)


def test_it_finds_the_truth_and_drops_noise(data):
    terms = "nom(h) + ord(t) + vc(x, by=s) + nom(noise) + lasso(z) + grouped(w)"
    res = fit(f"y ~ {terms}", data, lam=10)
    assert res.df == 5
    assert res.groups["t"] == [list(range(6)), list(range(6, 12))]
    assert res.groups["vc(x, by=s)"] == [["a", "b"], ["c", "d"]]
    assert not res.params.filter(regex=r"\[a\]|noise|lasso|grouped").any()


TERMS = [
    "nom(g) + ord(t, cyclic=True)",
    "nom(g) + ord(t, monotone='increasing')",
    "nom(g) + ord(t, special=[3])",
    "nom(g) + graph(t, RING)",
    "grid(t, h)",
    "0 + nom(g) + nom(h) + ord(t)",
    "vc(1, by=[g, ord(t)]) + x + vc(x, by=[s, h])",
    "grouped(h) + grouped(t, l1_ratio=0.5) + grouped(h, s) + spline(z) + lasso(x)",
    "nom(h, weight=0) + ord(t, weight=2) + C(s)",
]


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("y", "gaussian", {"offset": "z"}),
        ("events", "poisson", {"exposure": "w"}),
        ("hit", "binomial", {}),
        ("cost", sm.families.Tweedie(var_power=1.5), {"weights": "w"}),
    ],
)
def test_every_term_in_every_family(data, terms, response, family, options):
    """It predicts held-out rows about as well as the true model's own fit."""
    train, test = data[:600], data[600:]
    train = train.assign(g=pd.Categorical(train.g, range(21)))
    res = fit(f"{response} ~ {terms}", train, family, **options)
    slope = " + I(x * (s > 'b'))" if "vc(x" in terms else " + x" * ("(x)" in terms)
    truth = fit(f"{response} ~ C(h) + I(t >= 6){slope}", train, family, **options)
    deviance = partial(res.model.family.deviance, test[response].to_numpy(float))
    for own in (res, res.at(0)):
        assert own.converged and np.isfinite(own.level_effects()["shrunk"]).all()
        assert deviance(own.predict(test)) < 1.2 * deviance(truth.predict(test))
    assert "Spread" in str(res.summary())
    assert res.refit().deviance <= res.deviance + 1e-6


@pytest.mark.parametrize(
    "term", ["nom(g", "ord(t", "ord(t, cyclic=True", "graph(t, RING", "vc(x, by=g"]
)
@pytest.mark.parametrize("lam", [0, 0.1])
def test_constraints_hold(data, term, lam):
    def sizes(res):
        return res.clusters.groupby(["term", "cluster"])["n"].sum()

    assert sizes(fit(f"y ~ {term})", data, lam=lam, min_size=200)).min() >= 200
    assert len(sizes(fit(f"y ~ {term})", data, lam=lam, max_clusters=2))) <= 2
    own = fit(f"y ~ {term}, max_clusters=1) + nom(h)", data, lam=lam, max_clusters=2)
    assert [len(clusters) for clusters in own.groups.values()] == [1, 2]


@pytest.mark.parametrize("lam", [0, 0.05, 1])
def test_monotone_effects_keep_their_order(data, lam):
    res = fit("y ~ ord(g, monotone='increasing') + ord(t)", data, lam=lam)
    steps = np.diff(res.clusters["coef"][:20])
    assert (steps >= 0).all() and steps.any()


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("nom(g)", {"min_size": 901}, "min_size=901 cannot be met in nom.*900 rows"),
        ("graph(h, [(0, 1), (2, 2)])", {"max_clusters": 1}, "2 sets that no edge"),
        ("nom(g)", {"min_size": -1}, "min_size must be"),
        ("nom(g)", {"min_size": 0.05}, "not a share"),
        ("nom(g, min_size=0.05)", {}, "min_size= in nom.* not a share"),
        ("nom(g, max_clusters=0)", {}, "max_clusters= in nom"),
        ("nom(g)", {"prior_df": 0}, "prior_df must be"),
        ("nom(g)", {"method": "lqa"}, "does not apply"),
        ("nom(g, penalty='l1')", {}, "a penalty= of its own"),
        ("nom(g, pair_weights=max)", {}, r"Use graph\(\)"),
        ("lasso(x, min_size=3)", {}, "no option 'min_size'"),
        ("nom(g)", {"penalty": "l1", "min_size": 5}, 'needs penalty="credibility"'),
        ("nom(g, max_clusters=2)", {"penalty": "l0"}, 'needs penalty="credibility"'),
        ("nom(g, penalty='credibility')", {"penalty": "l1"}, "applies to all terms"),
    ],
)
def test_refusals(data, terms, options, words):
    with pytest.raises(OptionError, match=words):
        fit(f"y ~ {terms}", data, **options)


def test_empty_levels(data):
    used = data[~data.t.isin([5, 6, 7])]
    formula = "y ~ nom(g, levels=range(21)) + ord(t, levels=range(12))"
    res = fit(formula, used, prior_df=np.inf)
    g, t = (own.reset_index() for _, own in res.level_effects().groupby("term"))
    assert g.shrunk[20] == pytest.approx(g.shrunk[:20].mean())
    assert g.coef[20] == min(g.coef[:20], key=lambda c: abs(c - g.coef[:20].mean()))
    np.testing.assert_allclose(np.diff(t.shrunk[4:9], 2), 0, atol=1e-12)
    assert t.coef[5] == t.coef[4] != t.coef[8] == t.coef[7]
    assert (g.upper - g.lower).idxmax() == 20 and (t.upper - t.lower).idxmax() == 6


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_and_levels_of_one_row(data, family):
    g = np.where(data.index < 30, -data.index, data.g)
    d = data.assign(y=1 * (data.h == 1), g=g)
    res = fit("y ~ nom(g) + ord(t)", d, family)
    assert res.converged and res.params.abs().max() < 30 and len(res.groups["t"]) == 1
    with pytest.warns(SeparationWarning, match=r"C\(h\)"):
        assert not fit("y ~ C(h) + ord(t)", d, family).converged


def test_an_exact_fit_and_a_constant_response(data):
    exact = fit("I(2.0 * h) ~ nom(g) + ord(t)", data)
    np.testing.assert_allclose(exact.fittedvalues, 2 * data.h, atol=1e-6)
    assert exact.df == 3 and fit("I(0 * y + 1) ~ nom(g)", data).df == 1


def test_an_exact_fit_converges_though_its_factors_are_nested():
    rng = np.random.default_rng(0)
    g = rng.zipf(1.5, 2000) % 80
    h = (g // 4 + (rng.random(2000) < 0.1) * rng.integers(0, 9, 2000)) % 25
    d = pd.DataFrame({"g": g, "h": h, "t": g % 4, "z": rng.integers(0, 5, 2000)})
    d = d.assign(twin=h, y=rng.integers(1, 6, 80)[g] * 1.0)
    res = fit("y ~ nom(g) + nom(h) + nom(twin) + ord(t) + nom(z)", d)
    assert res.converged
    np.testing.assert_allclose(res.fittedvalues, d.y, atol=1e-9)


def test_the_dispersion_of_counts_is_one_at_least(data):
    res = fit("I(5 * events) ~ nom(g)", data, "poisson")
    assert res.scale == res.refit().scale == res.to_statsmodels().scale > 5
    assert fit("w ~ nom(g)", data, "poisson").scale == 1
    assert fit("w ~ nom(g)", data, "poisson", scale="X2").scale < 0.5
    assert fit("hit ~ nom(g)", data, "binomial").scale == 1


def test_path_at_and_tuning(data):
    formula = "y ~ nom(g) + ord(t)"
    res = fit(formula, data, n_lambdas=8)
    table = res.path.table
    assert res.lam == 1 and table["df"].iloc[0] == 1 and table["fraction"].iloc[0] == 0
    assert table["df"].iloc[-1] > res.df
    given = fit(formula, data, lam=table["lam"].iloc[4])
    np.testing.assert_allclose(given.params, res.path.params.iloc[4])
    assert res.at(criterion="bic").lam == pytest.approx(np.log(900) / 2)
    assert res.at(fraction=0.2).fraction <= 0.2
    chosen = [res.at(criterion=name).lam for name in ("cv", "cv_1se", "gcv")]
    assert set(chosen) <= set(table["lam"]) and chosen[1] >= chosen[0]
    assert res.bootstrap(3).fusion("t").loc[0, 11] == 0


def test_stored_and_pickled(data, tmp_path):
    res = fit("y ~ nom(g, min_size=50) + ord(t)", data, prior_df=np.inf, n_lambdas=3)
    res.save(tmp_path / "model.json")
    for other in (
        gvcmcat.load(tmp_path / "model.json"),
        pickle.loads(pickle.dumps(res)),
    ):
        pd.testing.assert_frame_equal(other.level_effects(), res.level_effects())
        pd.testing.assert_frame_equal(other.spread, res.spread)
        assert str(other.summary()) == str(res.summary())


def test_other_penalties_point_here_when_levels_are_thin():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"y": rng.normal(size=200), "g": np.arange(200) % 40})
    thin, thick = (gvcmcat.fit(f"y ~ nom({g})", d, lam=1) for g in ("g", "g % 4"))
    assert "credibility" in str(thin.summary())
    assert "credibility" not in str(thick.summary())
    with pytest.raises(OptionError, match="credibility"):
        thin.level_effects()


def test_more_levels_than_pairs_allow():
    g = np.arange(40_000) % 10_000
    y = np.random.default_rng(0).normal(20.0 * (g % 2))
    res = fit("y ~ nom(g)", {"y": y, "g": g}, criterion="bic")
    assert all(len({level % 2 for level in own}) == 1 for own in res.groups["g"])
    assert res.df < 40 and np.isfinite(res.level_effects()["upper"]).all()


def test_the_oldest_belgian_drivers_are_not_split():
    formula = "nclaims ~ ord(ageph) + ord(bm) + nom(coverage) + nom(fuel)"
    res = fit(formula, real("belgian_motor.csv.gz"), "poisson", exposure="expo")
    assert sum(max(ages) >= 78 for ages in res.groups["ageph"]) <= 2


def test_munich_districts_stay_beside_unbinned_terms():
    res = fit("rentm ~ nom(area) + ord(size) + ord(year)", real("munich_rent.csv"))
    assert len(res.groups["area"]) > 1
