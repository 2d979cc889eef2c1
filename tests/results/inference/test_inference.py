"""Tests, intervals and diagnostics after selection, and robust covariances."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat import DataError, GVCMWarning, OptionError, StorageError, fit
from tests import simulate
from tests.results.storage.test_format import STORED

DATA = simulate.frame(2, "poisson", rows=600)
DATA = DATA.assign(firm=DATA.index // 10, e=DATA["e"] ** 0.2)
FORMULA = "y ~ nom(g) + ord(o) + nom(h) + x"
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
MIXES = [
    "0 + nom(g) + C(h, Sum) + x",
    "vc(1, by=[g, h]) + vc(x, by=[h, ord(o)]) + lasso(z)",
    "grouped(g) + grouped(h) + grouped(g, h) + spline(x, knots=8)",
]


@pytest.fixture(scope="module")
def refit():
    res = fit(FORMULA, DATA, "poisson", lam=30, exposure="e", refit=True, **CLUSTER)
    assert [len(own) for own in res.groups.values()] == [3, 3, 1]
    return res


@pytest.fixture(scope="module")
def witness(refit):
    merged = refit.transform(DATA)
    model = smf.glm("y ~ g + o + x", merged, family=sm.Poisson(), exposure=DATA["e"])
    return model.fit(cov_type="cluster", cov_kwds={"groups": DATA["firm"]}, tol=1e-12)


def test_a_term_is_tested_on_its_clusters(refit, witness):
    table = refit.wald_test_terms().table
    expected = witness.wald_test_terms(scalar=True).table.astype(float)
    assert_allclose(table.drop("nom(h)"), expected, rtol=1e-5)
    assert table.loc["nom(h)"].isna().tolist() == [True, True, False]
    assert table.loc["nom(h)", "df_constraint"] == 0
    every = ", ".join(refit.params.filter(like="nom(g)").index)
    assert refit.wald_test(every).statistic == pytest.approx(expected.iloc[1, 0])
    assert refit.f_test(every).df_num == 2
    pairs = refit.t_test_pairwise("g").result_frame
    assert pairs.index.tolist() == ["[c, d]-[a, b]", "[e, f]-[a, b]", "[e, f]-[c, d]"]
    assert_allclose(pairs["z"], witness.t_test_pairwise("g").result_frame["z"], 1e-5)


def test_what_the_grouping_fixes_is_not_tested(refit):
    fused = "nom(g)[T.c] - nom(g)[T.d]"
    assert np.isnan(refit.t_test(fused).pvalue)
    with pytest.warns(GVCMWarning, match="cannot be tested:"):
        assert np.isnan(refit.wald_test(fused).pvalue)
    with pytest.warns(GVCMWarning, match="cannot be tested in full"):
        refit.f_test("nom(g)[T.c] = 0, nom(g)[T.d] = 1")
    with pytest.raises(OptionError, match=r"Did you mean 'nom\(g\)\[T.c\]'"):
        refit.t_test("nom(g)[c] = 0")


def test_a_wald_test_does_not_depend_on_units():
    tests = [
        fit("y ~ nom(g) + x + z", DATA.assign(x=DATA["x"] * unit), lam=1).wald_test(
            "x, z"
        )
        for unit in (1, 1e12)
    ]
    assert tests[1].df_denom == 2
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


def test_diagnostics_are_those_of_the_clusters(refit, witness):
    ours, theirs = (r.get_influence().summary_frame() for r in (refit, witness))
    assert_allclose(ours.iloc[:, -4:], theirs.iloc[:, -4:], atol=1e-6)
    assert_allclose(ours["dfb_nom(g)[T.d]"], theirs["dfb_g[T.1]"], atol=1e-6)
    assert ours["dfb_nom(h)[T.v]"].isna().all()
    ours, theirs = (r.get_margeff().summary_frame() for r in (refit, witness))
    assert_allclose(ours.loc["nom(g)[T.d]"], theirs.loc["g[T.1]"], atol=1e-6)
    theirs = witness.get_prediction(exposure=DATA["e"].to_numpy()).summary_frame()
    assert_allclose(refit.get_prediction().summary_frame(), theirs, rtol=1e-5)


@pytest.mark.parametrize("terms", MIXES)
@pytest.mark.parametrize("options", [{"lam": 0.05}, {"penalty": "credibility"}])
def test_the_design_and_the_terms_give_the_linear_predictor(terms, options):
    res = fit(f"y ~ {terms}", DATA, "poisson", exposure="e", **options)
    eta, x = res.predict(which="linear"), res.model.exog
    assert_allclose(x @ res.params + np.log(DATA["e"]), eta, atol=1e-9)
    variances = np.einsum("ij,jk,ik->i", x, res.cov_params(), x)
    assert_allclose(res.get_prediction(DATA, which="linear").var_pred, variances)
    for table in (res.predict(which="terms"), res.predict(DATA, which="terms")):
        assert list(table)[-2:] == [terms.split(" + ")[-1], "offset"]
        assert_allclose(table.sum(axis=1), eta, atol=1e-12)
    if "lam" in options:
        assert res.get_hat_matrix_diag().sum() == pytest.approx(res.df)
    assert res.k_constant == 1


@pytest.mark.parametrize("unseen", ["nan", "reference", "average"])
def test_intervals_for_unseen_and_missing_levels(refit, unseen):
    new = DATA[:4].assign(g=["a", "new", None, "c"])
    found = refit.get_prediction(new, unseen=unseen).summary_frame()
    assert_allclose(found["mean"], refit.predict(new, unseen=unseen))
    assert found["mean_se"].isna().tolist() == [False, unseen == "nan", True, False]
    if unseen == "reference":
        expected = refit.get_prediction(new.assign(g="a")).summary_frame()
        assert_allclose(found.iloc[1], expected.iloc[1])


@pytest.mark.parametrize("name", ["HC1", "HC2", "HC3"])
def test_the_corrections_are_those_of_least_squares(name):
    data = DATA[:60].assign(f=lambda d: 1 + d.index % 2)
    robust = {"cov_type": name.lower(), "cov_kwds": {"use_correction": True}}
    res = fit("y ~ nom(h) + x", data, lam=0, weights="w", freq_weights="f", **robust)
    long = data.loc[data.index.repeat(data["f"])]
    witness = smf.wls("y ~ h + x", long, weights=long["w"]).fit(cov_type=name)
    assert_allclose(res.bse, witness.bse)
    assert_allclose(res.to_statsmodels().bse, witness.bse)
    assert "clusters of under 30 rows" in res.summary().extra_txt
    assert "equal HC0" in str(fit("y ~ x", data, cov_type=name).summary().extra_txt)


def test_robust_errors_with_an_eliminated_factor():
    data = simulate.frame(16, "gamma", rows=1000).assign(big=lambda d: d.index % 160)
    res = fit("y ~ ord(big) + z", data, "gamma", lam=0, cov_type="HC0")
    witness = smf.glm("y ~ C(big) + z", data, family=sm.Gamma(sm.links.Log()))
    assert_allclose(res.bse, witness.fit(cov_type="HC0", tol=1e-12).bse, rtol=1e-5)


@pytest.mark.parametrize("options", [{"penalty": "l2"}, {"penalty": "credibility"}])
@pytest.mark.parametrize("lam", [0, 1])
def test_a_robust_posterior_widens_only_if_the_model_fails(options, lam):
    """Ten copies of each row hold a tenth of the information that they claim."""
    data = simulate.frame(3, rows=1500).assign(firm=lambda d: d.index)
    given = {"lam": lam, **options}
    plain, robust = (fit("y ~ nom(g) + z", data, **given, **c) for c in ({}, CLUSTER))
    assert_allclose(robust.bse, plain.bse, rtol=0.12)
    copied = fit("y ~ nom(g) + z", pd.concat([data] * 10), **given, **CLUSTER)
    assert copied.bse["z"] == pytest.approx(robust.bse["z"], rel=0.02)


def test_the_covariance_carries_through(refit, witness, tmp_path):
    res = fit(FORMULA, DATA, "poisson", lam=100, exposure="e", **CLUSTER).at(30)
    res.save(tmp_path / "model.json")
    loaded = gvcmcat.GVCMResults.load(tmp_path / "model.json")
    for each in (res, loaded, pickle.loads(pickle.dumps(res))):
        assert "within the 60 groups of firm" in each.summary().extra_txt
        row = each.refit().relativities().set_index("term").loc["x"]
        assert row["upper"] == pytest.approx(witness.conf_int().loc["x", 1])
        assert each.f_test("x").df_denom == 59
    assert res.to_statsmodels().cov_type == "cluster"
    for name in ("llnull", "pearson_chi2", "bic_deviance", "cov_type"):
        assert getattr(loaded, name) == getattr(res, name)
    assert_allclose(loaded.get_prediction(DATA).se, res.get_prediction(DATA).se)


def test_groups_are_under_the_one_row_mask():
    holes = DATA.assign(
        x=DATA["x"].mask(DATA.index < 15),
        firm=("f" + DATA["firm"].astype(str)).mask(DATA.index >= 590),
    )
    expected = fit(FORMULA, DATA[15:590], lam=1, **CLUSTER)
    for groups in ("firm", holes["firm"][::-1], holes["firm"].tolist()):
        res = fit(
            FORMULA, holes, lam=1, cov_type="cluster", cov_kwds={"groups": groups}
        )
        assert_allclose(res.bse, expected.bse)
    with pytest.raises(DataError, match="groups is missing in the rows labelled 590"):
        gvcmcat.GVCM(FORMULA, holes, lam=1).fit(**CLUSTER)
    assert gvcmcat.GVCM(FORMULA, DATA, lam=1, **CLUSTER).fit(cov_type="HC0").bse.any()


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("HAC", None, "Unknown cov_type"),
        ("cluster", None, "go together"),
        ("nonrobust", {"groups": "firm"}, "go together"),
        ("cluster", {"groups": "frm"}, "Did you mean 'firm'"),
        ("cluster", {"groups": "firm", "maxlags": 2}, "no 'maxlags'"),
        ("cluster", {"groups": [1, 2]}, "each of the 600 rows"),
        ("cluster", {"groups": np.ones(600)}, "two or more"),
        ("cluster", {"groups": DATA[["g", "h"]]}, "two columns"),
        ("cluster", "firm", "must be a dict"),
    ],
)
def test_bad_covariance_options(name, keywords, message):
    with pytest.raises(gvcmcat.GVCMError, match=message):
        fit("y ~ x", DATA, cov_type=name, cov_kwds=keywords)


def test_remove_data_lets_go_of_the_rows():
    model = gvcmcat.GVCM(FORMULA, DATA, "poisson", lam=8)
    res, response = model.fit(), weakref.ref(model._dataset)
    before = str(res.summary()), res.predict(DATA).tolist()
    res.remove_data()
    assert model.fit().df == res.df
    del model
    assert (str(res.summary()), res.predict(DATA).tolist()) == before
    for member in (lambda: res.mu, lambda: res.model.exog, res.get_influence):
        with pytest.raises(StorageError, match="remove_data"):
            member()
    gc.collect()
    assert response() is None


def test_a_file_of_the_first_release_says_what_it_lacks():
    res = gvcmcat.load(STORED / "version-1" / "fused.json")
    with pytest.raises(StorageError, match=r"pearson_chi2 .* Fit and save"):
        res.pearson_chi2  # noqa: B018
    assert res.llnull < res.llf
    assert res.wald_test_terms().table["df_constraint"].sum() > 1
    assert "exposure" not in res.relativities(base="largest")
    assert "std err" in str(res.summary(style="statsmodels"))


@pytest.mark.parametrize("scale", [np.int64(2), np.float32(2), np.uint8(2), 2])
def test_any_number_is_a_scale(scale):
    res = fit("y ~ x", DATA, scale=scale)
    assert res.scale == res.to_statsmodels().scale == 2


@pytest.mark.parametrize("scale", ["X2", "dev"])
def test_to_statsmodels_keeps_the_scale_of_trials(scale):
    res = fit("cbind(y, o + 1) ~ nom(g)", DATA, "binomial", scale=scale, lam=0)
    shares = DATA.assign(n=DATA["y"] + DATA["o"] + 1)
    model = smf.glm("I(y / n) ~ g", shares, family=sm.Binomial(), var_weights=shares.n)
    assert_allclose(res.to_statsmodels().bse, model.fit(scale=scale).bse, rtol=1e-5)


def test_groups_that_hold_whole_levels_are_pointed_out():
    data = DATA.assign(zone=DATA["firm"] // 20)
    res = fit("y ~ nom(zone) + x", data, lam=0, **CLUSTER)
    assert "under 30 groups, and for" in " ".join(res.summary().extra_txt.split())
    res = fit("y ~ nom(o) + x", data, lam=0, **CLUSTER)
    assert "too small" not in res.summary().extra_txt
    few = {"cov_type": "cluster", "cov_kwds": {"groups": "zone"}}
    res = fit("y ~ nom(o) + x", data, lam=0, **few)
    assert "with under 30 groups" in " ".join(res.summary().extra_txt.split())
    with pytest.warns(GVCMWarning, match=r"part of nom\(o\) .* 3 groups are too few"):
        assert res.wald_test_terms().table["df_constraint"].tolist() == [1, 2, 1]
    with pytest.warns(GVCMWarning, match="3 groups are too few"):
        res.f_test(np.eye(6))


@pytest.mark.filterwarnings("error")
def test_influence_has_a_line_per_row_and_none_for_a_level_s_only_row():
    data = DATA[:80].assign(g=["z", *DATA["g"][1:80]])
    res = fit("y ~ nom(g) + x", data.set_axis(data.index % 2), lam=0)
    table = res.get_influence().summary_frame()
    assert table.index.equals(res.fittedvalues.index)
    assert table.iloc[0].dropna().to_dict() == {"hat_diag": 1.0}
    witness = smf.glm("y ~ g + x", data).fit().get_influence()
    with np.errstate(all="ignore"):
        assert_allclose(table[1:], witness.summary_frame()[1:], atol=1e-8)


def test_statsmodels_names_of_arguments(refit):
    assert refit.predict(exog=DATA[:3]).equals(refit.predict(DATA[:3]))
    names = [f"b{i}" for i in range(len(refit.params))]
    table = refit.summary(style="statsmodels", xname=names).tables[1]
    assert [row[0] for row in table.data[1:]] == names
    at = [refit.get_margeff("mean", atexog={key: 2}) for key in ("x", len(names) - 1)]
    assert_allclose(at[0].margeff, at[1].margeff)
    for call in (
        lambda: refit.predict(DATA, exog=DATA),
        lambda: refit.summary(xname=names),
        lambda: refit.get_margeff(atexog={"z": 2}),
    ):
        with pytest.raises(OptionError):
            call()


def test_only_a_fit_that_selects_has_the_caveat():
    free, ordered = (
        fit(f"y ~ ord(o, monotone={order!r})", DATA, lam=0).summary().extra_txt or ""
        for order in (None, "increasing")
    )
    assert "too narrow" in ordered
    assert "too narrow" not in free
