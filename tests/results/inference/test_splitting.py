"""refit(data): the learnt grouping on new rows."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat import DataError, DataWarning, OptionError, RankWarning, fit
from tests import simulate

OLD, NEW = (simulate.frame(seed, "poisson", rows=600) for seed in (2, 1))
OLD["e"] **= 0.2


@pytest.fixture(scope="module")
def learnt():
    res = fit("y ~ nom(g) + ord(o) + nom(h) + x", OLD, "poisson", lam=30, exposure="e")
    assert res.groups["g"] == [["a", "b"], ["c", "d"], ["e", "f"]]
    return res


def glm(learnt, data, formula="y ~ g + o + x", **options):
    merged = learnt.transform(data)
    model = smf.glm(formula, merged, family=sm.Poisson(), exposure=data["e"])
    return model.fit(tol=1e-12, **options)


@pytest.mark.parametrize("absent", ["", "a", "bdf"])
def test_it_is_the_glm_of_the_clusters_on_the_new_rows(learnt, absent, tmp_path):
    data = NEW[~NEW["g"].isin(list(absent))]
    witness = glm(learnt, data)
    learnt.save(tmp_path / "model.json")
    for source in (learnt, gvcmcat.load(tmp_path / "model.json")):
        res = source.refit(data=data)
        assert res.groups == learnt.groups
        for name in ("fittedvalues", "deviance", "null_deviance", "aic", "df_resid"):
            assert_allclose(getattr(res, name), getattr(witness, name), rtol=1e-6)
        for level in "cd":
            assert res.bse[f"nom(g)[T.{level}]"] == pytest.approx(witness.bse["g[T.1]"])
    assert_allclose(res.to_statsmodels().params, witness.params, atol=1e-6)
    assert "are valid" in res.summary().extra_txt
    assert "too narrow" not in res.summary().extra_txt
    res.save(tmp_path / "model.json")
    assert str(gvcmcat.load(tmp_path / "model.json").summary()) == str(res.summary())


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("0 + nom(g) + C(h, Sum) + bs(x, df=4) + lasso(z)", {"lam": 8}),
        ("vc(1, by=[g, h]) + vc(x, by=[h, ord(o)])", {"lam": 2}),
        ("grouped(g) + grouped(h) + grouped(g, h) + spline(x, knots=8)", {"lam": 0.05}),
        ("grouped(g, l1_ratio=0.9) + grid(o, ord(w, bins=2))", {"lam": 2}),
        ("ord(o, levels=[-1, 0, 1, 2, 9, 3, 4]) + x", {"lam": 2}),
        ("ord(o, levels=[-1, 0, 1, 2, 9, 3, 4]) + x", {"lam": 2, "penalty": "l2"}),
        ("nom(g) + vc(x, by=h)", {"penalty": "credibility", "scale": "X2"}),
        ("nom(g) + offset(z / 9)", {"weights": "w", "cov_type": "HC0"}),
    ],
)
def test_on_the_same_rows_it_is_the_refit(terms, options):
    res = fit(f"y ~ {terms}", OLD, "poisson", **options)
    again, refit = res.refit(OLD), res.refit()
    assert again.df == refit.df
    assert_allclose(again.params, refit.params, rtol=1e-5, atol=1e-6)
    assert_allclose(again.bse, refit.bse, rtol=1e-5, atol=1e-7)
    assert_allclose(again.to_statsmodels().llf, refit.to_statsmodels().llf)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("absent", ["ef", "ab"])
def test_a_cluster_without_new_rows_has_no_standard_error(learnt, absent):
    data = NEW[~NEW["g"].isin(list(absent))]
    with pytest.warns(RankWarning, match=r"do not determine .*nom\(g\)\[e\]"):
        res = learnt.refit(data)
    assert np.isnan(res.bse["nom(g)[T.e]"])
    assert res.bse["x"] == pytest.approx(glm(learnt, data).bse["x"])
    assert_allclose(res.predict(data), glm(learnt, data).fittedvalues, rtol=1e-6)
    assert_allclose(res.params[1:6], learnt.refit().params[1:6], atol=0.2)
    with pytest.warns(RankWarning, match="arbitrary"):
        res.predict(NEW)


def test_rows_are_dropped_as_in_a_fit(learnt):
    holes = NEW.assign(
        x=NEW["x"].mask(NEW.index < 5),
        y=NEW["y"].mask(NEW.index == 5),
        g=NEW["g"].mask(NEW.index == 6, "new"),
        firm=NEW.index // 10,
    )
    with pytest.raises(DataError, match="new"):
        learnt.refit(holes)
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    res = learnt.refit(holes, unseen="nan", **robust)
    robust["cov_kwds"] = {"groups": holes["firm"][7:]}
    assert res.bse["x"] == pytest.approx(glm(learnt, NEW[7:], **robust).bse["x"])
    assert "7 rows dropped" in res.summary().extra_txt
    assert learnt.refit(holes, unseen="reference").nobs == 594
    with pytest.raises(DataError, match="no rows to fit"):
        learnt.refit(holes[:5])
    with pytest.raises(OptionError, match="pass data too"):
        learnt.refit(exposure="e")


def test_the_bootstrap_keeps_the_grouping(learnt):
    res = learnt.refit(NEW)
    drawn = res.bootstrap(12)
    assert drawn.fusion("g").loc["a"].tolist() == [1, 1, 0, 0, 0, 0]
    assert 0.5 < drawn.params["x"].std() / res.bse["x"] < 2.5


def test_a_pickle_holds_no_other_column(learnt):
    assert b"secret" not in pickle.dumps(learnt.refit(NEW.assign(note="secret")))


def test_a_broken_order_is_named():
    res = fit("y ~ ord(o, monotone='increasing')", OLD, "poisson")
    with pytest.warns(DataWarning, match="not monotone"):
        res.refit(NEW.assign(o=4 - NEW["o"]))


def test_credibility_s_over_dispersion_widens_errors_but_leaves_the_likelihood(
    tmp_path,
):
    noise = np.random.default_rng(0).gamma(2, 0.5, len(OLD))
    data = OLD.assign(y=np.round(OLD["y"] * noise))
    res = fit("y ~ nom(g) + ord(o) + x", data, "poisson", penalty="credibility")
    res.save(tmp_path / "model.json")
    null, again = smf.glm("y ~ 1", data, family=sm.Poisson()).fit(), res.refit(data)
    for own in (res, res.refit(), again, gvcmcat.load(tmp_path / "model.json")):
        llf = sm.Poisson().loglike(data["y"], own.predict(data))
        assert own.scale > 1.5
        assert_allclose([own.llf, own.llnull], [llf, null.llf])
        assert own.pseudo_rsquared("mcf") == pytest.approx(1 - llf / null.llf)
        assert own.info_criteria("qaic", 2) == pytest.approx(2 * own.df - llf)
    merged = smf.glm("y ~ g + o + x", res.transform(data), family=sm.Poisson())
    for own in (again, again.refit(data), again.to_statsmodels()):
        assert own.bse["x"] == pytest.approx(merged.fit(scale="X2").bse["x"])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("absent", ["ab", "ef"])
def test_what_an_absent_cluster_leaves_is_still_tested(learnt, absent, cov_type):
    data = NEW[~NEW["g"].isin(list(absent))]
    with pytest.warns(RankWarning):
        res = learnt.refit(data=data, cov_type=cov_type)
    merged = learnt.transform(data).astype({"g": int})
    model = smf.glm("y ~ C(g) + o + x", merged, family=sm.Poisson(), exposure=data["e"])
    witness = model.fit(tol=1e-12, cov_type=cov_type)
    theirs = witness.get_prediction(merged, exposure=data["e"])
    assert_allclose(res.get_prediction(data).se, theirs.se, rtol=1e-5)
    assert_allclose(res.get_hat_matrix_diag(), witness.get_hat_matrix_diag(), rtol=1e-5)
    test = res.wald_test_terms().table.loc["nom(g)", ["statistic", "df_constraint"]]
    assert_allclose(test, [witness.tvalues.filter(like="C(g)").item() ** 2, 1], 1e-5)
