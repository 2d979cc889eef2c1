"""Intervals, the relativity scale, exposure, thin levels and the clusters' names."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson

import gvcmcat
from tests import simulate

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def counts():
    return simulate.frame(family="poisson")


@pytest.fixture(scope="module")
def res(counts):
    return gvcmcat.fit("y ~ ord(o) + x", counts, "poisson", exposure="e", lam=0)


def labelled(ax, label):
    return [own for own in ax.get_children() if own.get_label() == label]


def boxes(ax):
    """The lower and upper end of each interval, from left to right."""
    paths = labelled(ax, "interval")[0].get_paths()
    return [(own.vertices[:, 1].min(), own.vertices[:, 1].max()) for own in paths]


def ticks(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize("base", ["reference", "largest"])
def test_intervals_are_those_of_statsmodels(res, counts, base):
    level = 0 if base == "reference" else counts.groupby("o")["e"].sum().idxmax()
    formula = f"y ~ C(o, Treatment({level})) + x"
    witness = smf.glm(formula, counts, family=Poisson(), exposure=counts["e"]).fit()
    levels, slope = res.plot_effects(["o", "x"], alpha=0.2, base=base).axes
    assert_allclose(boxes(levels) + boxes(slope), witness.conf_int(0.2)[1:], atol=1e-5)
    assert levels.get_legend().get_texts()[-1].get_text() == "80% interval"
    assert not labelled(res.plot_effects(alpha=None).axes[0], "interval")


@pytest.mark.parametrize("spread", [0.02, 0.5, 1, 4])
def test_the_log_link_gives_a_scale_of_relativities(counts, spread):
    data = counts.assign(y=np.exp(spread * (counts["o"] + counts["z"] / 9)))
    res = gvcmcat.fit("y ~ ord(o) + x", data, "gamma", lam=0)
    levels, slope = res.plot_effects(["o", "x"]).axes
    named = [float(label.get_text()) for label in levels.get_yticklabels()]
    assert len(named) >= 3 and 1 in named
    assert_allclose(named, np.exp(levels.get_yticks()))
    assert levels.get_ylabel() == "relativity"
    assert slope.get_ylabel() == "coefficient (log link)"
    assert res.plot_effects(scale="linear").axes[0].get_ylabel() == "effect (log link)"


def test_bars_are_the_exposure(res, counts):
    (band,) = labelled(res.plot_effects().axes[0], "sizes")
    heights = [bar.get_height() for bar in band.patches]
    assert_allclose(heights, counts.groupby("o")["e"].sum())
    assert band.get_yticklabels()[0].get_text().startswith("exposure")


@pytest.mark.parametrize("level", [-1, 9])
def test_a_thin_level_is_marked_at_the_edge_even_as_the_reference(level):
    data = simulate.frame()
    data.loc[:1, ["o", "y"]] = level, 60.0
    res = gvcmcat.fit("y ~ ord(o)", data, n_lambdas=6)
    for figure in (res.plot_effects(), res.plot_path()):
        (ax,) = figure.axes
        low, high = ax.get_ylim()
        assert high - low < 4
        marks = np.vstack([own.get_offsets() for own in labelled(ax, "outside")])
        assert ((marks[:, 1] > high - 0.2 * (high - low)) & (marks[:, 1] <= high)).all()
        assert ("against" in ax.get_ylabel()) == (level == -1)


def test_a_level_without_events_does_not_set_the_axis(counts):
    data = counts.assign(y=counts["y"] * (counts["g"] != "c"))
    with pytest.warns(gvcmcat.SeparationWarning):
        res = gvcmcat.fit("y ~ nom(g)", data, "poisson", n_lambdas=6)
    assert res.path.params["nom(g)[T.c]"].min() < -5
    for figure in (res.plot_effects(), res.plot_path()):
        assert figure.axes[0].get_ylim()[0] > -2 and labelled(figure.axes[0], "outside")


def test_a_separated_reference_leaves_the_others_in_view(counts):
    data = counts.assign(y=counts["y"] * (counts["g"] != "a"))
    with pytest.warns(gvcmcat.SeparationWarning):
        (ax,) = gvcmcat.fit("y ~ nom(g)", data, "poisson", lam=0).plot_effects().axes
    means = data.groupby("g")["y"].mean()[1:]
    base = ax.get_ylabel().split()[-1]
    dots = labelled(ax, "fitted")[0].get_offsets()[:, 1]
    assert_allclose(dots, np.log(means / means[base]), atol=1e-5)


def test_a_spline_of_a_skewed_x_is_measured_from_among_its_rows():
    data = simulate.frame().assign(s=lambda d: np.exp(d["z"]), y=lambda d: d.y + d.z)
    res = gvcmcat.fit("y ~ spline(s, knots=10)", data, lam=0.1)
    (ax,) = res.plot_effects().axes
    base = float(ax.get_ylabel().split()[-1])
    assert data["s"].quantile(0.25) < base < data["s"].quantile(0.9)
    x, curve = labelled(ax, "fitted")[0].get_data()
    assert_allclose(curve, res.predict({"s": x}) - res.predict({"s": [base]}).item())


def test_the_rarer_of_two_levels_is_in_view():
    data = simulate.frame().assign(rare=lambda d: d.index < 5)
    res = gvcmcat.fit("I(y + 9 * rare) ~ nom(rare)", data, lam=0)
    assert res.plot_effects().axes[0].get_ylim()[1] > res.params.iloc[1]


@pytest.mark.parametrize("term", ["nom(g)", "ord(g)"])
def test_every_cluster_is_named_and_no_names_overlap(term):
    g = np.arange(200).repeat(2)
    data = pd.DataFrame(
        {"g": g, "y": np.maximum(g - 160, 0) + np.resize([-0.1, 0.1], 400)}
    )
    res = gvcmcat.fit(f"y ~ {term}", data, lam=[1e-3])
    clusters = res.groups[term]
    assert len(clusters) == 40
    figure = res.plot_effects()
    (ax,) = figure.axes
    assert all(set(map(str, own)) & set(ticks(ax)) for own in clusters)
    dots = dict(labelled(ax, "fitted")[0].get_offsets().tolist())
    coefs = res.clusters["coef"][list(map(int, ticks(ax)))]
    assert_allclose([dots[x] for x in ax.get_xticks()], coefs)
    figure.canvas.draw()
    extents = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(own.count_overlaps(extents) == 1 for own in extents)
    names = {own.get_text() for own in res.plot_path().axes[0].texts}
    assert set(map(str, range(161, 200))) < names


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scale": "relativity"}, "needs the log or the logit link"),
        ({"scale": "log"}, "Unknown scale"),
        ({"base": "larges"}, "Did you mean 'largest'"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_bad_options(counts, options, words):
    with pytest.raises(gvcmcat.OptionError, match=words):
        gvcmcat.fit("y ~ nom(h)", counts, lam=1).plot_effects(**options)
    assert not pyplot.get_fignums()


def test_credibility_shows_raw_shrunk_and_grouped_effects(tmp_path):
    data = simulate.frame()
    formula = "y ~ ord(o, levels=[0, 1, 9, 2, 3, 4])"
    res = gvcmcat.fit(formula, data, penalty="credibility", n_lambdas=5)
    res.save(tmp_path / "model.json")
    table, means = res.level_effects(), data.groupby("o")["y"].mean()
    expected = {
        "unpenalised": means - means[0],
        "shrunk": table["shrunk"],
        "fitted": table["coef"][table["n"] > 0],
    }
    for model in (res, gvcmcat.load(tmp_path / "model.json")):
        (ax,) = model.plot_effects().axes
        for label, values in expected.items():
            assert_allclose(
                labelled(ax, label)[0].get_offsets()[:, 1], values, atol=1e-6
            )
        ends = table[["lower", "upper"]][1:].clip(*np.sort(boxes(ax), None)[[0, -1]])
        assert_allclose(boxes(ax), ends)
    drawn = [line.get_ydata() for line in res.plot_path().axes[0].lines[2:]]
    assert_allclose(drawn, res.path.params.iloc[:, 1:].T)
    assert_allclose(
        res.plot_score().axes[0].lines[1].get_ydata(), res.path.table["aic"]
    )


def test_special_values_stand_outside_the_steps():
    data = simulate.frame().assign(o=lambda d: d["o"].replace(2, -999))
    (ax,) = gvcmcat.fit("y ~ ord(o, special=[-999])", data, lam=1).plot_effects().axes
    (steps,) = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    assert ticks(ax)[-1] == "-999" and steps.get_xdata()[-1] == 3.5


def test_a_refit_to_new_rows_shows_no_effects_of_single_levels(res, counts):
    ax = res.refit(data=counts).plot_effects("o").axes[0]
    rings = [own for own in ax.collections if own.get_label() == "unpenalised"]
    assert not any(len(own.get_offsets()) for own in rings)
    assert ax.get_legend().texts[0].get_text() == "fitted"
