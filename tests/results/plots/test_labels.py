"""Labels are literal, tell levels apart, and stay clear of each other."""

from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import gvcmcat
from gvcmcat.results.plots import canvas, text
from gvcmcat.results.plots.fusion import plot_fusion

matplotlib.use("agg")

LONG = "Manufacture of fabricated metal goods, class {} (except machinery)"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(figure, monkeypatch):
    """Each text that a draw puts on the figure, with its box."""
    found, draw = {}, Text.draw

    def record(self, renderer):
        if self.get_visible() and self.get_text():
            found[self] = Text.get_window_extent(self, renderer)
        draw(self, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    return [(own.get_text(), box) for own, box in found.items()]


def assert_legible(figure, monkeypatch):
    texts = drawn(figure, monkeypatch)
    assert not [(a, b) for (a, p), (b, q) in combinations(texts, 2) if p.overlaps(q)]
    page = figure.bbox.padded(1)
    assert not [a for a, p in texts if page.count_contains(p.corners()) < 4]
    return [words for words, _ in texts]


def fit_levels(labels, formula="y ~ graph(g, pairs)"):
    codes = np.arange(6 * len(labels)) % len(labels)
    noise = np.random.default_rng(0).normal(size=len(codes))
    g = pd.Categorical.from_codes(codes, labels, ordered=True)
    data = pd.DataFrame({"g": g, "y": codes * 3 // len(labels) + noise / 3})
    names = {"pairs": list(zip(labels, labels[1:]))}  # noqa: RUF007
    return gvcmcat.fit(formula, data, n_lambdas=6, eval_env=names)


def fusion(labels):
    near = np.abs(np.subtract.outer(*[np.arange(len(labels))] * 2))
    return plot_fusion(pd.DataFrame(0.9**near, labels, labels), "$g$", False, None)


@pytest.mark.parametrize(
    ("count", "pattern", "formula"),
    [
        (3, LONG, "y ~ nom(g)"),
        (25, LONG, "y ~ nom(g)"),
        (850, LONG, "y ~ graph(g, pairs)"),
    ],
)
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
def test_nothing_overlaps(count, pattern, formula, monkeypatch):
    labels = [pattern.format(number) for number in range(count)]
    res = fit_levels(labels, formula)
    for figure in (res.plot_path(), res.plot_effects(), fusion(labels)):
        words = " ".join(assert_legible(figure, monkeypatch)).split()
        if count <= 25:
            assert set(map(str, range(count))) <= set(words)


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
def test_panels_of_all_kinds_share_a_figure(wages, monkeypatch):
    formula = (
        "wage ~ nom(occupation) + grid(ord(age, bins=9), ord(education, bins=4)) + "
        "spline(experience) + grouped(sector, ethnicity) + "
        "nom(region, levels=['south', 'other', 'a level that is long and has no rows'])"
    )
    res = gvcmcat.fit(formula, wages, lam=[0, 0.5, 50])
    for figure in (res.plot_path(), res.plot_effects()):
        assert "management" in assert_legible(figure, monkeypatch)
    assert_legible(res.plot_score("region"), monkeypatch)


@pytest.mark.parametrize(("count", "step"), [(25, 1), (850, 50)])
def test_short_ordered_labels_are_thinned_not_turned(count, step, monkeypatch):
    figure = fit_levels(list(range(count)), "y ~ ord(g)").plot_effects()
    assert_legible(figure, monkeypatch)
    labels = figure.axes[0].get_xticklabels()
    assert [int(label.get_text()) for label in labels] == list(range(0, count, step))
    assert labels[0].get_rotation() == 0


def test_labels_stay_text(monkeypatch):
    labels = ["$x", r"$\nope{$", "$1-$2", "_hidden", "<b>", "a&b_%{", r"\$"]
    res = fit_levels(labels, "y ~ nom(g, ref='$1-$2')")
    for figure in (res.plot_path(), res.plot_effects(), fusion(labels)):
        assert set(labels) <= {words for words, _ in drawn(figure, monkeypatch)}
        ours = [own for own in figure.findobj(Text) if "$1" in own.get_text()]
        assert len(ours) > 1 and not any(own.get_parse_math() for own in ours)


@pytest.mark.parametrize(
    "pattern", [LONG, "{}" + "x" * 60, "x" * 60 + "{}", "x" * 30 + "{}" + "x" * 30]
)
def test_shortened_labels_differ(pattern):
    short = text.shorten([pattern.format(number) for number in range(120)] + ["a\nb"])
    assert len(set(short)) == 121 and short[-1] == "a b"
    assert max(map(len, short)) <= text.LONGEST


def test_names_move_no_further_than_they_must():
    places = text.spread(np.array([0.0, 0.3, 0.6, 0.6, 0.6, 1.0]), 0.1)
    assert places == pytest.approx([0.05, 0.3, 0.5, 0.6, 0.7, 0.95])


@pytest.mark.parametrize("count", [1, 10, 11, 850])
def test_each_cluster_has_its_own_colour(count):
    assert len(np.unique(canvas.colours(count), axis=0)) == count
