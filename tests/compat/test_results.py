"""R's fields, and the inherited members on the rounded coefficients."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import gvcmcat
from gvcmcat.compat import gvcm_cat, predict
from tests.compat.recorded import CASES, data_of

FORMULA = "count ~ p(a) + p(b) + v(1, u) + v(x1, u) + grouped(t) + sp(x2, knots=9) + s"


def fit(data, lam=8, formula=FORMULA, **control):
    return gvcm_cat(formula, data, "poisson", tuning={"lambda": lam}, control=control)


@pytest.fixture(scope="module", params=["lqa", "BIC"])
def m(request):
    data = data_of(CASES["gaussian_l1"])
    if request.param == "lqa":
        return fit(data)
    return gvcm_cat("count ~ p(a) + p(b) + x1", data, "poisson", "BIC")


def test_the_native_members_describe_the_rounded_coefficients(m, data):
    assert isinstance(m, gvcmcat.GVCMResults)
    assert m.params.tolist() == m.coefficients.tolist() == m.params.round(2).tolist()
    np.testing.assert_allclose(m.predict(data), m.fitted_values)
    np.testing.assert_allclose(m.predict(data[:1]), m.fitted_values[:1])
    clusters = m.clusters.query("term == 'p(a)'")
    assert clusters["cluster"].tolist() == pd.factorize(clusters["coef"])[0].tolist()
    assert m.transform(data)["a"].nunique() == len(m.groups["p(a)"]) < 6
    assert np.isfinite(m.bse).all()
    assert "p(a)" in set(m.relativities()["term"])


def test_the_refit_is_statsmodels_fit_of_the_reduced_model(m, data):
    glm = m.to_statsmodels()
    assert len(glm.params) == len(m.coefficients_reduced)
    assert m.refit().deviance == pytest.approx(glm.deviance)
    digits = 4 if m.lam > 0 else 2
    np.testing.assert_allclose(
        sorted(m.coefficients_refitted), sorted(glm.params), atol=0.6 * 10**-digits
    )
    assert "cluster" in str(m.refit().summary())
    assert "cluster" in str(m.summary(style="clusters"))


def test_copies_and_files(m, data, tmp_path):
    for twin in (pickle.loads(pickle.dumps(m)), copy.deepcopy(m)):
        assert str(twin.summary()) == str(m.summary())
        assert twin.predict(data, type="link").equals(m.predict(data, type="link"))
    m.save(tmp_path / "model.json")
    loaded = gvcmcat.load(tmp_path / "model.json")
    assert loaded.params.equals(m.params)
    assert loaded.groups == m.groups
    assert loaded.predict(data).equals(m.predict(data))


@pytest.mark.parametrize("method", ["lqa", "AIC"])
def test_a_stored_model_keeps_rs_fields(data, tmp_path, method):
    options = (
        {"standardize": True, "bootstrap": 2, "steps": 3} if method == "lqa" else {}
    )
    tuning = {"lambda": 6} if method == "lqa" else None
    call = "y ~ p(a) + t + x1", data, "gaussian", method, tuning
    m = gvcm_cat(*call, model=True, plot=True, **options)
    m.save(tmp_path / "first.json")
    gvcmcat.load(tmp_path / "first.json").save(tmp_path / "second.json")
    loaded = gvcmcat.load(tmp_path / "second.json")
    per_row = {"fitted_values", "linear_predictors", "residuals", "x", "y"}
    per_row |= {"weights", "prior_weights"}
    for name, member in vars(type(m)).items():
        if name in per_row:
            with pytest.raises(gvcmcat.StorageError, match="training rows"):
                getattr(loaded, name)
        elif isinstance(member, property) and name[0] != "_" and name != "family":
            assert repr(getattr(loaded, name)) == repr(getattr(m, name)), name
    assert str(loaded.summary()) == str(m.summary())
    assert predict(loaded, data).equals(predict(m, data))
    assert type(loaded.refit()) is gvcmcat.GVCMResults
    if method == "lqa":
        plt = pytest.importorskip("matplotlib.pyplot")
        left, right = (own.plot().axes[0].lines[1].get_xydata() for own in (m, loaded))
        assert left.tolist() == right.tolist()
        plt.close("all")


def test_the_model_frame_is_also_the_native_model(data):
    data.loc[3, "x1"] = np.nan
    m = gvcm_cat("log(cost) ~ p(a) + I(x1^2)", data, tuning={"lambda": 1}, model=True)
    expected = data[["cost", "a", "x1"]].dropna()
    pd.testing.assert_frame_equal(pd.DataFrame(m.model), expected)
    for model in (m.model, pickle.loads(pickle.dumps(m)).model, m.refit().model):
        assert model.formula == m.formula


def test_zero_is_removed_from_a_varying_intercept_unless_nothing_else_is_left():
    data = pd.DataFrame({"u": list("aabbcc"), "y": [-1.0, 1, 2, 4, 2, 4]})
    m = gvcm_cat("y ~ v(1, u)", data, tuning={"lambda": 0})
    assert m.coefficients_reduced.to_dict() == {"1.u.b": 3}
    m = gvcm_cat("I(y - 2) ~ v(1, u)", data, tuning={"lambda": 100})
    assert m.coefficients_reduced.to_dict() == {"1.u.a": 0}


def test_forward_selection_lifts_any_run_of_an_ordered_factor_off_zero(data):
    data["z"] = 3 * data["b"].isin([2, 3]) + data["x2"] / 10
    m = gvcm_cat("z ~ p(b)", data, method="BIC")
    assert m.x_reduction.iloc[:, 1].tolist() == [0, 1, 1, 0, 0]
    assert (m.rank, m.iter) == (2, 1)


@pytest.mark.parametrize("weights", [None, "w"])
def test_forward_selection_of_a_gamma_model_goes_by_the_aic_of_rs_glm(data, weights):
    """That takes a weight as a count of rows, and the dispersion from the deviance."""
    y, w = data["cost"], data[weights] if weights else np.ones(len(data))

    def aic(blocks):
        codes = np.array(blocks)[data["t"].cat.codes]
        mean = (np.bincount(codes, w * y) / np.bincount(codes, w))[codes]
        dispersion = 2 * w @ (y / mean - 1 - np.log(y / mean)) / w.sum()
        density = stats.gamma.logpdf(y, 1 / dispersion, scale=mean * dispersion)
        return -2 * w @ density + 2 * len(set(blocks))

    m = gvcm_cat("cost ~ p(t)", data, "Gamma", "AIC", weights=weights)
    found = np.unique([0, *m.coefficients[1:]], return_inverse=True)[1]
    every = (np.unique(b, return_inverse=True)[1] for b in np.ndindex(1, 4, 4, 4))
    assert aic(found) == pytest.approx(min(map(aic, every)))


def test_advice_on_dispersion_names_options_that_the_call_has(data):
    data["count"] **= 3
    with pytest.warns(gvcmcat.DataWarning, match='family="quasipoisson"') as given:
        m = gvcm_cat("count ~ p(u)", data, "poisson", tuning={"lambda": 1})
    assert "X2" not in f"{given[0].message}{m.summary()}"
    gvcm_cat("count ~ p(u)", data, "quasipoisson", tuning={"lambda": 1})


def test_forward_selection_leaves_unused_levels_at_zero(data):
    padded = data.assign(a=data["a"].cat.add_categories([f"x{i}" for i in range(30)]))
    left, right = (gvcm_cat("y ~ p(a)", own, method="AIC") for own in (data, padded))
    assert right.coefficients.tolist() == left.coefficients.tolist() + [0] * 30


def test_forward_selection_gives_an_unused_ordered_level_its_neighbours_value(data):
    data["b"] = data["b"].cat.add_categories([6, 7])
    m = gvcm_cat("y ~ p(b)", data, method="BIC")
    assert m.coefficients["b.7"] == m.coefficients["b.5"] > 0.5
    assert len(m.coefficients_reduced) == m.rank


@pytest.mark.filterwarnings("ignore:.*over-dispersed")
def test_quasipoisson_selects_as_poisson(data):
    plain, quasi = (
        gvcm_cat("I(5 * count) ~ p(a) + p(b)", data, family, "BIC").coefficients
        for family in ("poisson", "quasipoisson")
    )
    assert plain.equals(quasi)


def test_the_path_plot(data):
    plt = pytest.importorskip("matplotlib.pyplot")
    m = fit(data, 8, "count ~ p(u) + x1", steps=5, lambda_upper=4000)
    lines = m.plot(label=False, intercept=False).axes[0].lines
    assert [line.get_label() for line in lines] == ["u.q", "u.r", "x1"]
    # Everything is removed at the first even lambda after 0.
    np.testing.assert_allclose(lines[1].get_xdata(), [1, 1 - 8 / 1000, 0])
    expected = [m.coefficients_oml["u.r"].round(2), m.coefficients["u.r"], 0]
    assert lines[1].get_ydata().tolist() == expected
    (ax,) = m.plot(individual=True, xscale="beta", accuracy=1, color=False).axes
    share = (
        m.coefficients[1:3].round(1).abs().sum() / m.coefficients_oml[1:3].abs().sum()
    )
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(share)
    for line in ax.lines:
        assert (
            np.ptp(pytest.importorskip("matplotlib.colors").to_rgb(line.get_color()))
            == 0
        )
    assert (
        m.plot("path", term="p(u)", x="fraction", main="M").axes[0].get_title() == "M"
    )
    with pytest.raises(gvcmcat.OptionError, match=r"'colour'.*'color'"):
        m.plot(colour=False)
    plt.close("all")


def test_reduced_coefficients_and_their_counts(data):
    m = gvcm_cat("y ~ p(a) + p(b) + x1", data)
    # The intercept rounds to zero, but only a penalised coefficient can drop out.
    assert m.coefficients_reduced.to_dict() == {
        "Intercept": 0,
        "a.B": 0.19,
        "a.C": 0.78,
        "a.E": -0.22,
        "a.F": -0.24,
        "b.2": 0.55,
        "b.3": 0.63,
        "b.4": 1.03,
        "x1": 0.16,
    }
    assert (m.number_selectable_parameters, m.number_removed_parameters) == (9, 2)
    assert m.tuning == {"lambda": 1.4, "phi": 0.5, "elastic": 0.5, "specific": False}
    lines = [line.split() for line in str(m.summary()).splitlines()]
    assert ["coefficients", "reduced", "refitted", "oml"] in lines
    oml = m.coefficients_oml
    assert ["a.C", "0.78", "0.78", "0.8666", f"{oml['a.C']:.4f}"] in lines
    assert ["a.D", "0.78", f"{oml['a.D']:.4f}"] in lines


def test_equal_values_count_once_even_if_their_levels_are_not_neighbours():
    data = pd.DataFrame({"u": [1, 2, 3, 4] * 2, "y": [0, 5, 9, 5, 1, 6, 10, 6]})
    m = gvcm_cat("y ~ p(ordered(u))", data, tuning={"lambda": 0})
    assert m.coefficients_reduced.tolist() == [0.5, 5, 9]


def test_three_predictions_with_the_offset(data):
    formula = "claims ~ p(a) + x1 + offset(log(exposure))"
    m, new = fit(data, 15, formula, digits=8), data[data["a"] != "A"][::-1]
    family, offset = sm.families.Poisson(), np.log(data["exposure"])
    found = m.predict(newdata=new)
    np.testing.assert_allclose(found["fit"], m.predict(new, "linear"))
    for column, frame in (("fit_oml", data), ("fit_refitted", m.transform(data))):
        glm = smf.glm("claims ~ a + x1", frame, family=family, offset=offset).fit()
        expected = np.log(glm.fittedvalues[new.index])
        np.testing.assert_allclose(found[column], expected, atol=1e-6)
    pd.testing.assert_frame_equal(m.predict(new, type="response"), np.exp(found))
    assert m.predict(new, "link").equals(found) and predict(m, new).equals(found)
    with pytest.raises(gvcmcat.OptionError, match="either"):
        m.predict(new, "mean", type="link")


def test_at_gives_rs_fit(data):
    formula = "count ~ p(a) + x1"
    m = fit(data, 8, formula, **{"case.control": True})
    assert m.at(3).coefficients.equals(
        fit(data, 3, formula, case_control=True).coefficients
    )
    searched = fit(data, True, formula, case_control=True)
    assert m.at(criterion="GCV").lam == searched.lam
    assert m.at(fraction=0.5).fraction == pytest.approx(0.5, abs=0.02)
    assert searched.path.params.loc[searched.lam].tolist() == searched.params.tolist()


def test_at_after_forward_selection_is_refused(data):
    with pytest.raises(gvcmcat.OptionError, match="lqa"):
        gvcm_cat("y ~ p(a)", data, method="AIC").at(1)


@pytest.mark.parametrize("criterion", ["GCV", "UBRE"])
def test_the_plots_draw_rs_fits(data, criterion):
    plt = pytest.importorskip("matplotlib.pyplot")
    m = fit(data, 8, "count ~ p(a) + x1", steps=6, tuning_criterion=criterion)
    (score,) = m.plot("score").axes
    assert score.get_ylabel() == criterion
    drawn = next(line for line in score.lines if len(line.get_xdata()) == 7)
    expected = m.path.table[criterion.lower()].item()
    assert dict(zip(*drawn.get_data()))[8] == expected
    for kind in ("path", "coefs"):
        assert (
            "p(a)"
            in m.plot(kind).axes[0].get_title(loc="left")
            + m.plot(kind).axes[0].get_title()
        )
    plt.close("all")


def test_the_bootstrap_resamples_weights_with_their_rows(data):
    """Rows of next to no weight have wild responses, which must not matter."""
    data["w"] = np.where(data.index % 2, 1.0, 1e-12)
    data["y"] += 1000 * (data["w"] < 1)
    control = {"bootstrap": 20, "case.control": True}
    m = gvcm_cat("y ~ p(u)", data, tuning={"lambda": 1}, weights="w", control=control)
    replicates = m.bootstrap_results.params
    assert replicates.shape == (20, 3)
    np.testing.assert_allclose(replicates, replicates.round(2), atol=1e-12)
    expected = smf.ols("y ~ u", data[data["w"] == 1]).fit().bse.to_numpy()
    np.testing.assert_allclose(m.bootstrap_errors, expected, rtol=0.5)
    assert list(m.bootstrap_errors.index) == list(m.coefficients.index)
    assert "boot. se" in str(m.summary())


def test_the_bootstrap_repeats_a_forward_selection(data):
    m = gvcm_cat("y ~ p(a)", data, method="BIC", control={"bootstrap": 5})
    assert m.bootstrap_results.fusion("p(a)").loc["C", "D"] > 0.5
