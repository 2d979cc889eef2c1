"""Scores on a holdout, against statsmodels, scikit-learn and plain sums."""

from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import metrics
from statsmodels.genmod import families

import gvcmcat
from gvcmcat.results.prediction import validation
from tests import simulate
from tests.results.stored.make import completed

matplotlib.use("agg")

TERMS = "nom(g) + ord(o) + x"
COLUMNS = ["n", "exposure", "actual", "expected", "ratio"]


@pytest.fixture(scope="module")
def train():
    return simulate.frame(0, "poisson")


@pytest.fixture
def test():
    return simulate.frame(1, "poisson")


@pytest.fixture(scope="module")
def res(train):
    return gvcmcat.fit(f"y ~ {TERMS}", train, "poisson", exposure="e", lam=3)


def assert_same(found, expected, by="g"):
    for name in ("deviance", "explained", "gini", "ratio"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name)), name
    for table in (lambda v: v.lift(7), lambda v: v.by(by)):
        assert_frame_equal(
            table(found), table(expected), check_dtype=False, check_index_type=False
        )


@pytest.mark.parametrize(
    ("family", "witness"),
    [
        ("gaussian", families.Gaussian()),
        ("poisson", families.Poisson()),
        ("binomial", families.Binomial()),
        ("gamma", families.Gamma(families.links.Log())),
    ],
)
def test_deviance_is_statsmodels_against_the_training_null_model(family, witness):
    train, test = simulate.frame(0, family), simulate.frame(1, family)
    res = gvcmcat.fit(f"y ~ {TERMS}", train, family, weights="w", offset="e", lam=3)
    null = smf.glm("y ~ 1", train, family=witness, var_weights=train.w, offset=train.e)
    means = res.predict(test), null.fit().predict(test, offset=test.e)
    own, base = (witness.deviance(test.y, mean, test.w) for mean in means)
    found = res.validate(test)
    assert found.deviance == pytest.approx(own)
    assert found.explained == pytest.approx(1 - own / base)
    again = res.validate(train)
    assert again.explained == pytest.approx(1 - res.deviance / res.null_deviance)


def test_gini_is_the_area_of_the_lorenz_curve(res, test):
    ranked = test.iloc[res.predict(test, exposure=1).argsort()]
    exposure, claims = (np.r_[0, ranked[c].cumsum() / ranked[c].sum()] for c in "ey")
    assert res.validate(test).gini == pytest.approx(
        1 - 2 * metrics.auc(exposure, claims)
    )


def test_a_binary_gini_is_twice_the_auc_less_one_also_with_ties():
    train, test = simulate.frame(0, "binomial"), simulate.frame(1, "binomial")
    res = gvcmcat.fit("y ~ nom(g)", train, "binomial", weights="w", lam=1)
    auc = metrics.roc_auc_score(test.y, res.predict(test), sample_weight=test.w)
    assert res.validate(test).gini == pytest.approx(2 * auc - 1)


def test_a_constant_has_no_gini_and_a_flat_lift(train, test):
    found = gvcmcat.fit("y ~ 1", train, "poisson", exposure="e").validate(test)
    assert (found.gini, found.explained) == pytest.approx((0, 0), abs=1e-9)
    assert_allclose(found.lift()["actual_mean"], [test.y.sum() / test.e.sum()] * 10)


def test_lift_is_the_deciles_of_the_predictions(train, test):
    res = gvcmcat.fit(f"y ~ {TERMS}", train, lam=3)
    test["mean"] = res.predict(test)
    expected = test.groupby(pd.qcut(test["mean"], 10, labels=False))[["y", "mean"]]
    table = res.validate(test).lift()
    assert_allclose(table[["actual", "expected"]], expected.sum())
    assert_allclose(table[["actual_mean", "expected_mean"]], expected.mean())
    assert table.index.tolist() == list(range(1, 11))


@pytest.mark.parametrize("name", ["g", "o", "h", "gaps", "dates", ["h", "o"]])
def test_by_any_column_is_a_groupby(res, test, name):
    test["gaps"] = test["h"].where(test["z"] > -1)
    test["dates"] = pd.to_datetime(test["o"], unit="D")
    test = test.assign(n=1, mean=res.predict(test)).set_axis([7] * len(test))
    sums = test.groupby(name, dropna=False)[["n", "e", "y", "mean"]].sum()
    expected = sums.assign(ratio=sums["y"] / sums["mean"]).set_axis(COLUMNS, axis=1)
    assert_frame_equal(res.validate(test).by(name), expected, check_dtype=False)


def test_by_cuts_fractions_into_bins(res, test):
    test.loc[:9, "z"] = np.nan
    found = res.validate(test)
    assert found.by("z")["n"].tolist() == [39] * 10 + [10]
    edges = [-9, 0, 9]
    assert_allclose(
        found.by("z", bins=edges)["actual"],
        test.groupby(pd.cut(test["z"], edges), dropna=False, observed=True)["y"].sum(),
    )
    assert found.by("x")["n"].tolist() == [40] * 10


def test_by_a_term_gives_its_levels_or_clusters(train, test):
    terms = "nom(g) + ord(z, bins=[-9, 0, 9]) + vc(x, by=[h, ord(o)]) + spline(e)"
    res = gvcmcat.fit(f"y ~ {terms}", train, "poisson", lam=3)
    found = res.validate(test)
    for term, columns in (
        ("nom(g)", "g"),
        ("vc(x, by=[h, ord(o)])", ["h", "o"]),
        ("spline(e)", "e"),
    ):
        assert_allclose(found.by(term), found.by(columns))
        assert found.by(term).index.tolist() == found.by(columns).index.tolist()
    assert_allclose(found.by("ord(z)"), found.by("z", bins=[-9, 0, 9]))
    clusters = found.by("g", clusters=True)["actual"]
    groups = res.groups["nom(g)"]
    assert clusters.to_dict() == {
        ", ".join(own): test["y"][test["g"].isin(own)].sum() for own in groups
    }
    assert 1 < len(groups) < 6


def test_exposure_offset_and_weighted_rate_agree(res, train, test):
    for left, options in (
        ("y ~ offset(np.log(e)) +", {}),
        ("I(y / e) ~", {"weights": "e"}),
    ):
        other = gvcmcat.fit(f"{left} {TERMS}", train, "poisson", lam=3, **options)
        assert_same(other.validate(test), res.validate(test))


def test_frequency_weights_repeat_rows(res, test):
    repeated = test.loc[test.index.repeat(test["o"])]
    found = res.validate(test, freq_weights="o")
    assert_same(found, res.validate(repeated))
    assert found.dropped == {"zero weight": (test["o"] == 0).sum()}


def test_labels_and_counts_are_read_as_in_the_fit():
    train, test = (
        simulate.frame(seed, "binomial").assign(
            label=lambda d: np.where(d.y, "yes", "no"), f=lambda d: 1 - d.y
        )
        for seed in (0, 1)
    )
    plain, labelled, counted = (
        gvcmcat.fit(f"{y} ~ nom(g)", train, "binomial", lam=1)
        for y in ("y", "label", "cbind(y, f)")
    )
    turned = test.assign(label=pd.Categorical(test["label"], ["yes", "no"]))
    assert_same(labelled.validate(turned), plain.validate(test))
    failures = labelled.validate(test[test["y"] == 0])
    assert failures.ratio == 0 and np.isnan(failures.gini)
    cells = counted.validate(test.groupby("g", as_index=False)[["y", "f"]].sum())
    assert cells.gini == pytest.approx(plain.validate(test).gini)
    assert_allclose(
        cells.by("g")[COLUMNS[1:]], plain.validate(test).by("g")[COLUMNS[1:]]
    )


def test_rows_that_cannot_be_scored_are_counted(res, test):
    clean = res.validate(test[6:])
    test = test.astype({"y": float})
    test.loc[0, "y"] = test.loc[1, "x"] = test.loc[2, "e"] = np.nan
    test.loc[3, ["y", "e", "g"]] = 0, 0, "new"
    assert res.validate(test).nobs == 396
    test.loc[4:5, "g"] = "new"
    with pytest.raises(gvcmcat.DataError, match="not seen: 'new'"):
        res.validate(test)
    found = res.validate(test, unseen="nan")
    assert_same(found, clean)
    assert found.dropped == {
        "missing values": 3,
        "zero exposure": 1,
        "unseen levels": 2,
    }
    assert "Rows dropped: 3 with missing values" in str(found)
    found = res.validate(test, unseen="average")
    expected = res.predict(test[4:6], unseen="average").sum()
    assert found.by("nom(g)").at["(unseen)", "expected"] == pytest.approx(expected)
    assert "Rows with unseen levels: 2" in str(found.summary())


def test_a_cell_without_training_rows_is_reported(train, test):
    with pytest.warns(gvcmcat.RankWarning):
        res = gvcmcat.fit("y ~ g * h", train.query("g != 'b' or h != 'v'"), "poisson")
    with pytest.warns(gvcmcat.GVCMWarning) as predicted:
        res.predict(test)
    with pytest.warns(gvcmcat.GVCMWarning) as validated:
        res.validate(test)
    assert [str(w.message) for w in validated] == [str(w.message) for w in predicted]
    res.validate(test.assign(y=test["y"].where(test["g"] != "b")))


def test_the_summary_prints_the_scores(res, test):
    found = res.validate(test)
    for figure in (
        f"{found.explained:.2%}",
        f"{found.gini:.4f}",
        f"{found.deviance:.2f}",
    ):
        assert figure in str(found) and figure in found._repr_html_()


def test_a_loaded_model_validates_alike(train, test, tmp_path):
    res = gvcmcat.fit(f"np.log1p(y) ~ {TERMS}", train, weights="w", offset="e", lam=3)
    res.save(tmp_path / "model.json")
    assert_same(
        gvcmcat.load(tmp_path / "model.json").validate(test), res.validate(test)
    )


def test_a_file_of_format_1_gives_all_but_the_null_model():
    res = gvcmcat.load(
        Path(__file__).parents[1] / "stored" / "version-1" / "fused.json"
    )
    data = completed(simulate.frame(1, "poisson", rows=600))
    with pytest.warns(gvcmcat.StorageWarning, match="weights="):
        res.validate(data)
    found = res.validate(data, weights=1)
    assert found.deviance == pytest.approx(res.deviance)
    assert "unknown" in str(found)
    with pytest.raises(gvcmcat.StorageError, match="null model"):
        found.explained  # noqa: B018


def test_other_frames_and_later_changes(res, test):
    polars = pytest.importorskip("polars")
    found, expected = res.validate(test), res.validate(test.copy())
    assert_same(res.validate(polars.from_pandas(test)), expected, by="o")
    test["g"] = "a"
    assert_same(found, expected)


def test_a_dask_frame_is_reduced_to_the_same_scores(res, test, monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    test.loc[100:199, "x"] = np.nan
    parts = [test[:100], test[:0], test[100:200], test[200:203], test[203:]]
    lazy = dd.from_map(lambda i: parts[i], range(5), meta=test[:0])
    found, expected = res.validate(lazy), res.validate(test)
    assert_same(found, expected, by="z")
    assert_same(res.validate(lazy, weights=lazy["w"]), res.validate(test, weights="w"))
    assert_allclose(found.by(["nom(g)", "h"]), expected.by(["nom(g)", "h"]))
    assert found.dropped == {"missing values": 100}
    monkeypatch.setattr(validation, "_PREDICTIONS", 60)
    coarse = res.validate(lazy)
    assert len(coarse._ranked) <= 60
    assert coarse.gini == pytest.approx(expected.gini, abs=0.01)
    with pytest.raises(gvcmcat.OptionError, match="column's name"):
        res.validate(lazy, exposure=test["e"])


def test_the_plots_draw_the_tables(res, test):
    found = res.validate(test)
    lift, scatter = found.plot().axes
    means = found.lift()[["expected_mean", "actual_mean"]]
    assert_allclose(lift.collections[0].get_offsets()[:, 1], means["actual_mean"])
    assert_allclose(scatter.containers[0][0].get_xydata(), means)
    table = found.by("h")
    ax = found.plot(["h", "z"]).axes[0]
    band, line = (patch.get_data() for patch in ax.patches)
    assert_allclose(line.values, table["expected"] / table["exposure"])
    # A Poisson count has a variance of its mean.
    errors = np.sqrt(table["expected"]) / table["exposure"]
    assert_allclose(band.values - line.values, 2 * errors)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda res, d: res.validate(d.drop(columns="y")), "no column 'y'"),
        (lambda res, d: res.validate(d.drop(columns="e")), "exposure='e'"),
        (lambda res, d: res.validate(d.assign(y=-1)), "zero or positive"),
        (lambda res, d: res.validate(d[:0]), "no rows"),
        (lambda res, d: res.validate(d.assign(x=np.nan)), "400 with missing values"),
        (lambda res, d: res.validate(d, unseen="skip"), "Unknown unseen"),
        (lambda res, d: res.validate(d).by("nom(gg)"), r"Did you mean 'nom\(g\)'"),
        (lambda res, d: res.validate(d).by(d["g"]), "names, not values"),
        (lambda res, d: res.validate(d).by("g", bins=3), "must be numeric"),
        (lambda res, d: res.validate(d).by("ord(o)", bins=3), "has levels already"),
        (lambda res, d: res.validate(d).by("x", clusters=True), "no clusters"),
        (lambda res, d: res.validate(d).lift(0), "bins must be"),
    ],
)
def test_bad_calls(res, test, call, words):
    with pytest.raises(gvcmcat.GVCMError, match=words):
        call(res, test)


def test_bins_cut_only_the_numbers_among_several_names(res, test):
    check = res.validate(test)
    expected = test.groupby(["h", test["z"] > 0])["y"].sum()
    assert_allclose(check.by(["h", "z"], bins=[0])["actual"], expected)
    figure = check.plot(["h", "nom(g)", "z"], bins=4)
    assert [len(ax.get_xticks()) for ax in figure.axes] == [3, 6, 4]
    pyplot.close(figure)


def test_the_summary_says_how_far_chance_moves_the_ratio(res, test):
    margin = 2 / np.sqrt(res.predict(test).sum())
    assert f"1 ± {margin:.4f} (2 SE)" in str(res.validate(test))
