import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import gvcmcat
from gvcmcat.results.inference.resampling import resample
from gvcmcat.search.search import best_subset, stepwise
from tests import simulate

FORMULA = "y ~ nom(g) + ord(o) + x"


def resampled_frames(res, d, count, seed=0):
    """The frames that the first replicates stand for, each row written out."""
    for number in range(count):
        drawn, rows = resample(res.model._dataset, seed, number)
        yield d.iloc[np.repeat(rows, drawn.sample.freq_weights.astype(int))]


@pytest.fixture(scope="module")
def res():
    return gvcmcat.fit(FORMULA, simulate.frame(rows=200), n_lambdas=12)


@pytest.fixture(scope="module")
def boot(res):
    return res.bootstrap(30)


@pytest.mark.parametrize(
    ("call", "family", "options"),
    [
        (gvcmcat.fit, "gaussian", {"weights": "w", "offset": "z", "n_lambdas": 12}),
        (gvcmcat.fit, "poisson", {"exposure": "e", "refit": True, "n_lambdas": 8}),
        (gvcmcat.fit, "gaussian", {"lam": 2.0}),
        (gvcmcat.fit, "gaussian", {"fraction": 0.4}),
        (gvcmcat.fit, "gaussian", {"criterion": "cv", "folds": "h", "n_lambdas": 5}),
        (stepwise, "gamma", {"criterion": "aic"}),
        (best_subset, "gaussian", {}),
    ],
)
def test_a_replicate_is_the_whole_call_on_resampled_rows(call, family, options):
    d = simulate.frame(1, family, 200)
    res = call(FORMULA, d, family, **options)
    params = res.bootstrap(2, random_state=5).params
    expected = [
        call(FORMULA, frame, family, **options).params
        for frame in resampled_frames(res, d, 2, 5)
    ]
    np.testing.assert_allclose(params, expected, atol=1e-6)
    assert list(params.columns) == list(res.params.index)


def test_a_refit_or_another_lambda_is_bootstrapped_as_such(res):
    (frame,) = resampled_frames(res, simulate.frame(rows=200), 1)
    again = gvcmcat.fit(FORMULA, frame, n_lambdas=12)
    for step in (lambda r: r.refit(), lambda r: r.at(lam=0.3)):
        found = step(res).bootstrap(1).params.iloc[0]
        np.testing.assert_allclose(found, step(again).params, atol=1e-8)


@pytest.mark.parametrize("counted", [False, True])
def test_resamples_spread_like_the_sandwich_standard_error(counted):
    d = simulate.frame(2, rows=150).assign(f=np.arange(150) % 9 + 1 if counted else 1)
    res = gvcmcat.fit("y ~ x", d, freq_weights="f" if counted else None)
    expected = smf.ols("y ~ x", d.loc[d.index.repeat(d.f)]).fit(cov_type="HC0").bse
    x, lines = d.x.to_numpy(), []
    for number in range(2000):
        drawn, rows = resample(res.model._dataset, 0, number)
        sample = drawn.sample
        lines.append(np.polyfit(x[rows], sample.y, 1, w=sample.freq_weights**0.5)[::-1])
    np.testing.assert_allclose(np.std(lines, axis=0), expected, rtol=0.06)


def test_intervals_are_percentiles(boot):
    expected = boot.params.quantile([0.1, 0.9]).T.set_axis([0, 1], axis=1)
    pd.testing.assert_frame_equal(boot.conf_int(0.2), expected)


def test_differences_and_fusion_follow_from_the_replicates(res, boot):
    def by_level(params):
        return {"a": 0 * params["x"]} | {g: params[f"nom(g)[T.{g}]"] for g in "bcdef"}

    drawn, fitted = by_level(boot.params), by_level(res.params)
    fusion, table = boot.fusion("nom(g)"), boot.differences("g", 0.2)
    assert list(fusion.index) == list(fusion.columns) == list("abcdef")
    assert len(table) == 15 and fusion.equals(fusion.T) and (np.diag(fusion) == 1).all()
    for (level, versus), row in table.iterrows():
        difference = drawn[level] - drawn[versus]
        ends, share = difference.quantile([0.1, 0.9]), (difference == 0).mean()
        expected = [fitted[level] - fitted[versus], *ends, share]
        assert row.tolist() == pytest.approx(expected)
        assert fusion.loc[level, versus] == pytest.approx(share)
    assert fusion.loc["c", "d"] > 0.3 > fusion.loc["c", "e"]


def test_the_seed_decides_and_more_replicates_extend_fewer(res, boot):
    pd.testing.assert_frame_equal(res.bootstrap(2).params, boot.params[:2])
    assert not res.bootstrap(2, random_state=1).params.equals(boot.params[:2])


def test_a_level_that_is_not_drawn_does_not_count_as_fused():
    d = simulate.frame(3, rows=100)
    d.loc[0, ["g", "y"]] = "a0", 50.0
    d["g"] = pd.Categorical(d.g, ["a0", *"abcdef", "unused"])
    boot = gvcmcat.fit("y ~ nom(g)", d, n_lambdas=8).bootstrap(12)
    assert boot.n_failed == 0 and np.isfinite(boot.params).all(axis=None)
    assert (boot.params["Intercept"] < 10).any()  # the reference was not drawn
    fusion = boot.fusion("g")
    assert (fusion.loc["a0"].drop("a0") == 0).all()
    assert fusion.loc["unused"].drop("unused").sum() >= 1


def test_failed_replicates_are_counted_and_left_out():
    d = pd.DataFrame({"y": [3] + [0] * 19})
    res = gvcmcat.fit("y ~ 1", d, "poisson")
    kept = [i for i, f in enumerate(resampled_frames(res, d, 20)) if f.y.any()]
    failed = 20 - len(kept)
    with pytest.warns(gvcmcat.ConvergenceWarning, match=f"{failed} of 20") as caught:
        boot = res.bootstrap(20)
    assert len(caught) == 1 and list(boot.params.index) == kept
    assert boot.n_failed == failed and f"20 replicates, {failed} failed" in repr(boot)


def test_no_replicate_at_all_is_an_error():
    with pytest.warns(gvcmcat.ConvergenceWarning):
        res = gvcmcat.fit(
            FORMULA, simulate.frame(0, "poisson"), "poisson", lam=1, maxiter=1
        )
    with pytest.raises(gvcmcat.DataError, match=r"All 2 .* did not converge"):
        res.bootstrap(2)


def test_infinite_estimates_stay_in_the_intervals():
    d = pd.DataFrame({"g": ["a", "b"] * 15, "y": [2, 1] + [2, 0] * 14})
    res = gvcmcat.fit("y ~ nom(g)", d, "poisson", lam=0)
    with pytest.warns(gvcmcat.SeparationWarning, match="of 12 bootstrap"):
        boot = res.bootstrap(12)
    assert boot.n_failed == 0 and boot.conf_int().loc["nom(g)[T.b]", 0] < -15


@pytest.mark.parametrize(
    ("term", "levels", "pairs"),
    [
        ("vc(x, by=[h, o])", 8, 3 + 10),
        ("grid(o, o > x)", 10, 45),
        ("grouped(h)", 3, 3),
        ("ord(x, bins=4)", 4, 6),
        ("nom(0 * o)", 1, 0),
    ],
)
def test_tables_of_other_terms(term, levels, pairs):
    res = gvcmcat.fit(f"y ~ {term}", simulate.frame(rows=300), n_lambdas=4)
    boot = res.bootstrap(3)
    assert list(boot.fusion(term).index) == list(res.clusters["level"])
    assert boot.fusion(term).shape == (levels, levels)
    assert len(boot.differences(term)) == pairs


def test_plot_shows_the_fusion_table(boot):
    image = boot.plot_fusion("o").axes[0].images[0]
    np.testing.assert_allclose(image.get_array(), boot.fusion("o"))


def test_survives_pickling(boot):
    assert pickle.loads(pickle.dumps(boot)).fusion("g").equals(boot.fusion("g"))


def test_refuses_bad_arguments(res, boot):
    for call, message in [
        (lambda: res.bootstrap(0), "n must be"),
        (lambda: boot.conf_int(95), "alpha"),
        (lambda: boot.fusion("x"), "no levels"),
        (lambda: boot.differences("nom(gg)"), r"Did you mean 'nom\(g\)'"),
    ]:
        with pytest.raises(gvcmcat.OptionError, match=message):
            call()


def test_whole_groups_are_resampled():
    """Ten copies of each row, drawn together, are those rows."""
    data = simulate.frame(rows=80).assign(firm=lambda d: [f"f{i}" for i in d.index])
    expected = gvcmcat.fit("y ~ nom(h) + x", data, lam=0).bootstrap(4).params
    copied = pd.concat([data.assign(x=np.nan)[:3], *[data] * 10], ignore_index=True)
    res = gvcmcat.fit("y ~ nom(h) + x", copied, lam=0)
    robust = res.model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    labels = copied["firm"].to_numpy(copy=True)
    copied["firm"] = "changed after the fit"
    for each, groups in [(res, "firm"), (res, labels), (robust, None)]:
        np.testing.assert_allclose(each.bootstrap(4, groups=groups).params, expected)


@pytest.mark.parametrize("response", ["cbind(y, n - y)", "I(y / n)"])
def test_a_table_has_its_trials_drawn(response):
    table = pd.DataFrame({"g": list("aabb"), "y": [300, 310, 500, 505], "n": 1000})
    weights = "n" if response.startswith("I") else None
    res = gvcmcat.fit(f"{response} ~ g", table, "binomial", weights=weights)
    np.testing.assert_allclose(res.bootstrap(50).params.std(), res.bse, rtol=0.25)


def test_trials_are_not_drawn_if_credibility_finds_them_over_dispersed():
    table = pd.DataFrame({"g": list("aabb"), "y": [200, 400, 600, 800], "n": 1000})
    formula = "cbind(y, n - y) ~ nom(g)"
    res = gvcmcat.fit(formula, table, "binomial", penalty="credibility")
    with pytest.warns(gvcmcat.GVCMWarning) as caught:
        res.bootstrap(2)
    assert "draws whole rows" in str(caught[0].message)


def test_groups_by_name_after_an_estimated_family():
    data = simulate.frame(family="poisson", rows=100)
    res = gvcmcat.fit("y ~ x", data, "negative_binomial")
    by_name, by_label = (res.bootstrap(2, groups=g).params for g in ("g", data["g"]))
    assert by_name.equals(by_label)


def test_other_tables_get_a_warning():
    table = pd.DataFrame({"g": list("aabb"), "y": [300, 310, 500, 505], "n": 1000})
    for family, options in [
        ("poisson", {"exposure": "n"}),
        ("gamma", {"weights": "n"}),
    ]:
        res = gvcmcat.fit("y ~ nom(g)", table, family, lam=0, **options)
        with pytest.warns(gvcmcat.DataWarning, match="draws whole rows"):
            res.bootstrap(1)
