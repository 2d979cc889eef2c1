"""What the plots draw, read back from the figures."""

import io
import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import gvcmcat
from gvcmcat.results.plots.fusion import plot_fusion
from tests import simulate

matplotlib.use("agg")

PLOTS = ["plot_path", "plot_score", "plot_effects"]
PAIRS = list(zip("abcde", "bcdef"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def data():
    return simulate.frame()


@pytest.fixture(scope="module")
def res(data):
    return gvcmcat.fit("y ~ nom(g) + ord(o) + vc(x, by=h) + z", data, n_lambdas=15)


def lines(ax):
    """The heights of all lines but the one that marks the chosen lambda."""
    return [line.get_ydata() for line in ax.lines if line.get_label() != "chosen"]


def artist(ax, label):
    (found,) = [own for own in ax.get_children() if own.get_label() == label]
    return found


def ticks(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


def points(ax, label):
    """The heights of a panel's dots, by the level below each."""
    names = ticks(ax)
    return {names[int(x)]: y for x, y in artist(ax, label).get_offsets()}


def coefs(res, term):
    table = res.clusters[res.clusters["term"] == term]
    return dict(zip(table["level"].map(str), table["coef"]))


@pytest.mark.parametrize("x", ["lam", "fraction"])
def test_path_draws_the_parameters_and_marks_the_choice(res, x):
    figure = res.plot_path(x=x)
    assert [ax.get_title() for ax in figure.axes] == ["nom(g)", "ord(o)", "vc(x, by=h)"]
    ax = figure.axes[0]
    assert_allclose(lines(ax)[1:], res.path.params.filter(like="nom(g)").T)
    assert_array_equal(ax.lines[-1].get_xdata(), res.path.table[x])
    assert artist(ax, "chosen").get_xdata()[0] == getattr(res, x)


def test_path_names_each_line_in_order_of_height(res):
    (ax,) = res.plot_path("g").axes
    named = sorted((t.xy[1], t.get_text()) for t in ax.texts if len(t.get_text()) == 1)
    ends = dict(zip("abcdef", np.array(lines(ax))[:, -1]))
    assert [name for _, name in named] == sorted(ends, key=ends.get)


def test_colours_are_the_clusters_in_both_plots(res):
    clusters = res.clusters.query("term == 'nom(g)'")["cluster"]
    assert 1 < clusters.nunique() < 6
    dots = artist(res.plot_effects("g").axes[0], "fitted").get_facecolors()
    assert_array_equal(pd.Series(map(tuple, dots)).factorize()[0], clusters)
    curves = res.plot_path("g").axes[0].lines[1:]
    assert_array_equal([line.get_color() for line in curves], dots)


def test_effects_show_fitted_over_unpenalised_with_sizes(res, data):
    full = res.at(lam=0)
    for ax, column in zip(res.plot_effects().axes, "goh"):
        term = ax.get_title()
        assert points(ax, "fitted") == pytest.approx(coefs(res, term))
        assert points(ax, "unpenalised") == pytest.approx(coefs(full, term))
        sizes = [bar.get_height() for bar in artist(ax, "sizes").patches]
        assert sizes == data[column].astype(str).value_counts()[ticks(ax)].tolist()


def test_nominal_levels_rise_and_ordinal_ones_are_steps(res):
    nominal, ordinal = res.refit().plot_effects(["g", "o"]).axes
    heights = points(nominal, "fitted")
    assert (np.diff([heights[name] for name in ticks(nominal)]) >= 0).all()
    assert ticks(ordinal) == list("01234")
    (steps,) = [line for line in ordinal.lines if line.get_drawstyle() == "steps-post"]
    assert_allclose(steps.get_ydata()[:-1], list(coefs(res.refit(), "ord(o)").values()))


@pytest.mark.parametrize(
    "term",
    [
        "0 + nom(g)",
        "ord(o, cyclic=True)",
        "ord(o, monotone='increasing')",
        "graph(g, PAIRS)",
        "vc(1, by=g)",
        "grouped(g)",
        "grouped(g, l1_ratio=0.5)",
    ],
)
def test_each_kind_of_factor_shows_its_coefficients(data, term):
    res = gvcmcat.fit(f"y ~ {term}", data, n_lambdas=5)
    (ax,) = res.plot_effects().axes
    assert points(ax, "fitted") == pytest.approx(coefs(res, ax.get_title()))
    chosen = res.path.table["lam"].tolist().index(res.lam)
    assert_allclose(
        np.array(lines(res.plot_path().axes[0]))[:, chosen], res.clusters["coef"]
    )


def test_bins_and_several_modifiers_are_named(data):
    res = gvcmcat.fit(
        "y ~ ord(z, bins=[-9, 0, 9]) + vc(x, by=[h, ord(o)])", data, lam=1
    )
    bins, modifiers = res.plot_effects().axes
    assert ticks(bins) == ["(-9, 0]", "(0, 9]"]
    rows = res.clusters[2:].itertuples()
    expected = {"{}: {}".format(*row.level): row.coef for row in rows}
    assert points(modifiers, "fitted") == pytest.approx(expected)


@pytest.mark.parametrize("term", ["grid(o, ord(z, bins=3))", "grouped(g, h)"])
def test_two_factors_are_a_heat_map(data, term):
    res = gvcmcat.fit(f"y ~ {term}", data, fraction=0.5, n_lambdas=4)
    (ax,) = res.plot_effects().axes
    assert_allclose(
        ax.images[0].get_array(), res.clusters["coef"].values.reshape(-1, 3)
    )
    areas = ax.collections[0].get_sizes()
    assert_allclose(areas / areas.sum(), res.clusters["n"] / len(data))
    assert len(lines(res.plot_path().axes[0])) == len(res.clusters)


def test_a_grids_borders_part_its_clusters():
    cells = pd.DataFrame({"a": np.arange(60) % 2, "b": np.arange(60) % 3})
    cells["y"] = 5.0 * (cells["a"] == 1) * (cells["b"] == 2) + np.sin(np.arange(60)) / 9
    (ax,) = gvcmcat.fit("y ~ grid(a, b)", cells, lam=1.0).plot_effects().axes
    borders = [segment.tolist() for segment in ax.collections[1].get_segments()]
    assert borders == [[[1.5, 0.5], [2.5, 0.5]], [[1.5, 0.5], [1.5, 1.5]]]


def test_a_spline_is_its_predicted_curve_and_a_lasso_its_coefficient(data):
    res = gvcmcat.fit("y ~ spline(z) + lasso(x)", data, lam=[1.0])
    spline, lasso = res.plot_effects().axes
    z, curve = artist(spline, "fitted").get_data()
    predicted = res.predict({"z": z, "x": 0 * z})
    assert_allclose(curve, predicted - predicted.mean(), atol=1e-10)
    assert points(lasso, "fitted") == {"lasso(x)": res.params["lasso(x)"]}
    heights = np.ravel(lines(res.plot_path("z").axes[0]))
    assert_allclose(heights, np.interp(range(-3, 3), z, curve), atol=0.01)


def test_a_spline_of_time_is_drawn_against_dates(data):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.index, "D")
    res = gvcmcat.fit("y ~ spline(day)", data.assign(day=days), lam=[1.0])
    across = artist(res.plot_effects().axes[0], "fitted").get_xdata()
    assert (across[0], across[-1]) == (days[0], days[-1])
    assert res.plot_path().axes[0].texts[-1].get_text().startswith("at 202")


def test_an_empty_level_has_no_unpenalised_estimate(data):
    res = gvcmcat.fit("y ~ ord(o, levels=[0, 1, 9, 2, 3, 4])", data, n_lambdas=4)
    (ax,) = res.plot_effects().axes
    assert ticks(ax) == list("019234")
    assert list(points(ax, "unpenalised")) == list("01234")
    styles = [line.get_linestyle() for line in res.plot_path().axes[0].lines[1:]]
    assert styles == list("--:---")


def test_an_infinite_estimate_does_not_flatten_the_rest():
    data = simulate.frame(family="poisson")
    data.loc[data["g"] == "c", "y"] = 0
    with pytest.warns(gvcmcat.SeparationWarning):
        res = gvcmcat.fit("y ~ nom(g)", data, "poisson", lam=[1.0, 0.0]).at(lam=0)
    assert res.params["nom(g)[T.c]"] < -10
    (ax,) = res.plot_effects().axes
    assert -3 < ax.get_ylim()[0] < res.params["nom(g)[T.f]"]


@pytest.mark.parametrize("criterion", [None, "aic", "GCV"])
def test_score_is_the_criterion(res, criterion):
    (ax,) = res.plot_score(criterion=criterion).axes
    name = criterion or "bic"
    assert ax.get_ylabel() == name.upper()
    assert_array_equal(lines(ax)[0], res.path.table[name.lower()])


def test_score_is_the_criterion_that_chose_last(res):
    assert res.at(criterion="aic").plot_score().axes[0].get_ylabel() == "AIC"


def test_cross_validation_has_error_bars(data):
    plain = gvcmcat.fit("y ~ nom(g)", data, n_lambdas=6, folds=3)
    res = gvcmcat.fit("y ~ nom(g)", data, n_lambdas=6, folds=3, criterion="cv_1se")
    mean, error = res.path.table["cv"], res.path.table["cv_se"]
    for figure in (res.plot_score(), plain.plot_score(criterion="cv")):
        bars = np.array(figure.axes[0].collections[0].get_segments())
        assert_allclose(bars[:, :, 1].T, [mean - error, mean + error])


@pytest.mark.parametrize("term", [None, "g"])
def test_score_counts_along_the_top(res, term):
    (top,) = res.plot_score(term).axes[0].child_axes
    fits = [res.at(lam=lam) for lam in top.get_xticks()]
    expected = [len(fit.groups["nom(g)"]) if term else fit.df for fit in fits]
    assert len(expected) > 2
    assert list(map(float, ticks(top))) == expected


@pytest.mark.parametrize("lam", [[0, 0.1, 5, 50], 0, 1e6, [0.0], [2.0]])
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
def test_every_lambda_is_in_view(data, lam):
    res = gvcmcat.fit("y ~ nom(h)", data, lam=lam, n_lambdas=5)
    for figure in (res.plot_path(), res.plot_score()):
        (ax,) = figure.axes
        lams = np.append(ax.lines[1].get_xdata(), res.lam)
        assert len(lams) == 1 + (len(lam) if np.ndim(lam) else 5)
        across = (ax.transData - ax.transAxes).transform(np.c_[lams, lams])[:, 0]
        assert ((across > 0) & (across < 1)).all()


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
def test_a_model_without_penalty_shows_its_plain_terms(data):
    res = gvcmcat.fit("y ~ h + x", data)
    factor, slope = res.plot_effects().axes
    assert list(points(factor, "fitted").values()) == res.params.iloc[1:3].tolist()
    assert points(slope, "fitted") == {"x": res.params["x"]}
    assert lines(res.plot_path().axes[1]) == [res.params["x"]]
    assert lines(res.plot_score().axes[0]) == [pytest.approx(res.bic)]
    assert gvcmcat.fit("y ~ 1", data).plot_effects().axes[0].get_title() == "Intercept"


def pixels(figure):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="raw", dpi=40)
    return buffer.getvalue()


def test_a_loaded_model_gives_the_same_pictures(data, tmp_path):
    res = gvcmcat.fit("y ~ nom(g)", data, n_lambdas=8)
    res.save(tmp_path / "model.json")
    loaded = gvcmcat.load(tmp_path / "model.json")
    for plot in PLOTS:
        assert pixels(getattr(loaded, plot)("g")) == pixels(getattr(res, plot)("g"))
    with pytest.raises(gvcmcat.StorageError, match="without cross-validation"):
        loaded.plot_score(criterion="cv")


def test_a_model_stored_at_one_lambda_shows_that_point(data, tmp_path):
    res = gvcmcat.fit("y ~ nom(g)", data, lam=2.0)
    res.save(tmp_path / "model.json")
    (ax,) = gvcmcat.load(tmp_path / "model.json").plot_path().axes
    assert_allclose(np.ravel(lines(ax)), res.clusters["coef"])
    assert ax.lines[-1].get_marker() == "o"


def test_a_search_has_effects_but_no_path(data):
    res = gvcmcat.stepwise("y ~ nom(h) + ord(o)", data)
    ax = res.plot_effects("o").axes[0]
    assert points(ax, "fitted") == pytest.approx(coefs(res, "ord(o)"))
    for plot in (res.plot_path, res.plot_score):
        with pytest.raises(gvcmcat.OptionError, match="not chosen from a path"):
            plot()


@pytest.mark.parametrize("plot", PLOTS)
def test_the_callers_axes_are_drawn_on(res, plot):
    figure = Figure()
    other, ax = figure.subfigures(1, 2)[0].subplots(2)
    assert getattr(res, plot)("g", ax=ax) is figure
    assert ax.has_data() and not other.has_data()
    assert len(figure.axes) == 2 and not pyplot.get_fignums()


def test_axes_that_share_y_show_all_panels(res):
    axes = Figure().subplots(1, 3, sharey=True)
    res.plot_path(ax=axes)
    low, high = axes[0].get_ylim()
    assert all(low < np.min(lines(ax)) and np.max(lines(ax)) < high for ax in axes)


def test_a_grid_of_axes_takes_a_panel_each(res):
    axes = Figure().subplots(2, 2)
    res.plot_effects(ax=axes)
    assert [ax.get_title() for ax in axes.flat] == [*res.groups, ""]


@pytest.mark.parametrize(
    ("plot", "options", "words"),
    [
        ("plot_path", {"term": "nom(gg)"}, r"Did you mean 'nom\(g\)'"),
        ("plot_path", {"x": "lambda"}, "Did you mean 'lam'"),
        ("plot_path", {"ax": Figure().subplots()}, "3 panels, but ax= holds 1"),
        ("plot_effects", {"term": []}, "empty"),
        ("plot_effects", {"ax": Figure()}, "not Figure"),
        ("plot_score", {"criterion": "mse"}, "Unknown criterion"),
        ("plot_score", {"term": "z"}, "no levels"),
    ],
)
def test_a_bad_call_leaves_no_figure(res, plot, options, words):
    with pytest.raises(gvcmcat.OptionError, match=words):
        getattr(res, plot)(**options)
    assert not pyplot.get_fignums()


def test_a_figure_waits_for_show_unless_a_notebook_has_shown_it(res, monkeypatch):
    figure = res.plot_effects("g")
    figure._repr_mimebundle_(include=None, exclude=None)
    assert pyplot.get_fignums() == [figure.number]
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    figure._repr_mimebundle_(include=None, exclude=None)
    assert not pyplot.get_fignums()
    assert pixels(pickle.loads(pickle.dumps(figure))) == pixels(figure)


@pytest.mark.parametrize("ordered", [True, False])
def test_fusion_keeps_labels_with_their_shares(ordered):
    parity = np.arange(6) % 2
    shares = np.where(parity == parity[:, None], 0.9, 0.1) + 0.1 * np.eye(6)
    table = pd.DataFrame(shares, list("abcdef"), list("abcdef"))
    (ax,) = plot_fusion(table, "nom(g)", ordered, None).axes
    names = ticks(ax)
    assert names == [label.get_text() for label in ax.get_yticklabels()]
    assert_array_equal(ax.images[0].get_array(), table.loc[names, names])
    blocks = [set("abc"), set("def")] if ordered else [set("ace"), set("bdf")]
    assert set(names[:3]) in blocks
