"""The printed summary."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.genmod import families as sm
from statsmodels.iolib.summary import Summary

import gvcmcat
from gvcmcat.results.summary.digits import choose_decimals, coefficient
from gvcmcat.results.summary.rendering import Content, GVCMSummary, Row
from tests import simulate

HEADER = ("", "n", "coef", "refit", "[0.025", "0.975]")


@pytest.fixture
def data():
    return simulate.frame(rows=1000)


def table(results, **options):
    """The main table's cells, by label."""
    return {row[0]: row[1:] for row in results.summary(**options).tables[1].data[1:]}


def prose(results):
    return " ".join(str(results.summary()).split())


def columns(line):
    return sum(
        (unicodedata.east_asian_width(c) in "WF") + 1
        for c in line
        if unicodedata.category(c) not in ("Mn", "Me", "Cf")
    )


def test_the_layout():
    # Two rows per level, one above and one below its mean, so all can be done by hand.
    means = {"north": 1.0, "east": 1.0, "south": 9.0, "west": 9.0}
    data = pd.DataFrame(
        [
            (g, mean + e, h)
            for g, mean in means.items()
            for e, h in [(-1, "u"), (1, "v")]
        ],
        columns=["g", "y", "h"],
    ).assign(h=list("uvvuuvvu"))
    results = gvcmcat.fit(
        "y ~ nom(g) + nom(h)", data, lam=1, penalty="l1", balance=False
    )
    assert isinstance(results.summary(), Summary)
    assert repr(results.summary()) == str(results.summary())
    assert str(results.summary()) == EXPECTED


EXPECTED = """\
                                 GVCM Results
==============================================================================
Dep. Variable:                            y    No. Observations:             8
Family:                            Gaussian    Df:                           2
Link:                              Identity    Scale:                   2.6667
Penalty:                                 l1    Deviance:                    16
Lambda:                                   1    GCV:                     3.5556
Chosen by:                            given    AIC:                     32.248
Figures of:               the penalised fit    BIC:                     32.407
==============================================================================
                                         n     coef    refit   [0.025   0.975]
------------------------------------------------------------------------------
Intercept                                    2.0000   1.0000  -0.1316   2.1316
nom(g): 4 levels in 2 clusters
  east, north (ref.)                     4        0        0
  south, west                            4   6.0000   8.0000   6.3997   9.6003
==============================================================================
Dropped terms: nom(h).
Intervals are the refit's and hold the selected grouping fixed, so they are
  too narrow; bootstrap() allows for the selection."""


def test_figures_are_those_of_statsmodels_on_the_clusters():
    data = simulate.frame(family="poisson", rows=1000)
    results = gvcmcat.fit("y ~ nom(g) + x", data, "poisson", lam=30)
    assert results.groups["nom(g)"] == [["a", "b"], ["c", "d"], ["e", "f"]]
    merged = data.assign(g=data["g"].replace({"b": "a", "d": "c", "f": "e"}))
    witness = smf.glm("y ~ g + x", merged, family=sm.Poisson()).fit()
    shown = table(results, alpha=0.1)
    for label, name, own in [("c, d", "g[T.c]", "nom(g)[T.c]"), ("x", "x", "x")]:
        ends = witness.conf_int(0.1).loc[name]
        expected = [results.params[own], witness.params[name], *ends]
        assert shown[label][1:] == [f"{value:.4f}" for value in expected]
    assert shown["a, b (ref.)"] == [str((merged["g"] == "a").sum()), "0", "0", "", ""]
    assert "[0.05 0.95]" in " ".join(str(results.summary(0.1)).split())


def test_ordinal_runs_are_ranges_and_bins_are_intervals():
    x = np.tile(np.arange(10), 30)
    noise = np.repeat([-0.1, 0.1] * 15, 10)
    data = pd.DataFrame({"x": x, "y": (x > 3) * 1.0 + (x > 5) + noise})
    steps = table(gvcmcat.fit("y ~ ord(x)", data, lam=0.01))
    assert list(steps)[2:] == ["0 .. 3 (ref.)", "4, 5", "6 .. 9"]
    bins = table(gvcmcat.fit("y ~ ord(x, bins=[-1, 1, 3, 5, 7, 9])", data, lam=0.01))
    assert list(bins)[2:] == ["(-1, 3] (ref.)", "(3, 5]", "(5, 9]"]


def test_a_spline_is_shown_by_its_heights(data):
    data["y"] += np.sin(2 * data["x"])
    results = gvcmcat.fit("y ~ spline(x)", data, lam=1)
    shown = {k: v for k, v in table(results).items() if k.startswith("at ")}
    points = [float(label.split()[1]) for label in shown]
    heights = results.predict({"x": points})
    (middle,) = [i for i, label in enumerate(shown) if "(ref.)" in label]
    printed = [float(cells[1]) for cells in shown.values()]
    assert len(points) >= 3
    assert data["x"].min() <= min(points) < max(points) <= data["x"].max()
    np.testing.assert_allclose(printed, heights - heights[middle], atol=5e-5)


def test_a_spline_of_time_is_shown_at_dates(data):
    data["day"] = pd.date_range("2020-01-01", periods=len(data))
    shown = table(gvcmcat.fit("y ~ spline(day)", data, lam=1))
    days = pd.to_datetime([k.split()[1] for k in shown if k.startswith("at ")])
    assert len(days) >= 3
    assert days.isin(data["day"]).all()


def test_each_modifier_has_its_own_lines(data):
    shown = table(gvcmcat.fit("y ~ vc(x, by=[h, ord(o)])", data, lam=0))
    assert "o: 0 (ref.)" in shown
    assert {"h: u", "h: v", "h: w"} < shown.keys()


def test_an_infinite_refit_is_not_printed_as_a_number():
    data = simulate.frame(family="poisson")
    data.loc[data["g"] == "c", "y"] = 0
    with pytest.warns(gvcmcat.SeparationWarning):
        results = gvcmcat.fit("y ~ nom(g)", data, "poisson", lam=1)
    assert table(results)["c"][2:] == ["none", "", ""]
    assert "does not exist for nom(g)[c]" in prose(results)


def test_notes_on_the_rows():
    data = simulate.frame(family="binomial")
    data["y"] = np.where(data["y"], "yes", "no")
    data.loc[:2, "x"] = np.nan
    formula = "y ~ ord(o, levels=range(6)) + x"
    text = prose(gvcmcat.fit(formula, data, "binomial", offset="z", lam=0.1))
    for note in (
        "Success is y = yes.",
        "3 rows dropped: missing",
        "(n = 0)",
        "Offset: z.",
    ):
        assert note in text


def test_a_model_without_a_penalty_claims_none(data):
    text = prose(gvcmcat.fit("y ~ x", data))
    assert "Penalty: none" in text
    assert "bootstrap" not in text
    assert "refit" not in text


def test_a_search_has_one_column_of_estimates(data):
    results = gvcmcat.stepwise("y ~ nom(g) + x", data)
    ends = results.conf_int().loc["x"]
    assert table(results)["x"][1:] == [f"{v:.4f}" for v in (results.params["x"], *ends)]
    assert "Lambda: none" in prose(results)


def test_alpha_is_checked_even_if_all_is_dropped(data):
    with pytest.raises(gvcmcat.OptionError, match="alpha"):
        gvcmcat.fit("y ~ 0 + lasso(z)", data, lam=1e9).summary(alpha=5)


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1e-2, 1, 1e3, 1e5, 1e12])
def test_any_unit_gets_one_format_with_enough_digits(data, unit):
    results = gvcmcat.fit("y ~ nom(g) + x", data.assign(y=data["y"] * unit), lam=0)
    shown = table(results)
    cells = [c for row in shown.values() for c in row[1:] if c not in ("", "0")]
    assert len({re.sub(r"\d", "0", re.sub(r"^-?\d+|[-+]", "", c)) for c in cells}) == 1
    assert float(shown["x"][1]) == pytest.approx(results.params["x"], rel=5e-3)
    assert max(map(len, str(results.summary()).splitlines())) <= 78


@pytest.mark.parametrize(
    ("sizes", "decimals"),
    [
        ([1.4, 0.27, 0.0098], [4, 4, 4]),
        ([1.4, 0.0004], [5, 5]),
        ([25000, 3.1], [2, 2]),
        ([3e6, 0.5, 4e-9], [0, 4, None]),
        ([0.0], [4]),
    ],
)
def test_decimals(sizes, decimals):
    assert choose_decimals(sizes) == decimals


def test_only_an_exact_zero_is_a_bare_zero():
    values = (0.0, -1e-9, -0.00052, 1e9, np.nan)
    expected = ["0", "0.0000", "-0.0005", "1.00e+09", ""]
    assert [coefficient(value, 4) for value in values] == expected


def test_many_levels_are_wrapped_and_none_is_lost():
    rng = np.random.default_rng(0)
    codes = simulate.factor(rng, 3000, 850)
    names = np.array([f"Area {i:03}" for i in range(850)])
    data = pd.DataFrame({"r": names[codes], "y": codes // 300 + rng.normal(size=3000)})
    chain = list(zip(names, names[1:]))  # noqa: F841, RUF007
    text = str(gvcmcat.fit("y ~ graph(r, chain)", data, lam=9, penalty="l1").summary())
    assert max(map(len, text.splitlines())) <= 78
    assert sorted(re.findall(r"Area \d+", text)) == names.tolist()


def test_long_names_stay_whole(data):
    term = "C(h, Treatment(reference='v'), levels=['w', 'v', 'u'])"
    text = str(gvcmcat.fit(f"y ~ {term}", data).summary())
    assert f"\n{term}[T.u]\n" in text


def test_labels_with_commas_or_blanks_can_be_told_apart(data):
    names = dict(zip("abcdef", ["Bath, UK", "York, UK", "", " x", "p\nq", "r"]))
    results = gvcmcat.fit("y ~ nom(g)", data.assign(g=data["g"].map(names)), lam=50)
    text = str(results.summary())
    for shown in ("Bath, UK; York, UK", '""; " x" (ref.)', r"p\nq; r"):
        assert f"  {shown}  " in text


_TEXT = st.text(st.sampled_from("ab 東京é\u0301(),"), min_size=1, max_size=120)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(_TEXT, min_size=1, max_size=8), st.booleans(), st.integers(1, 9))
def test_any_text_fits_and_the_figures_line_up(pieces, indent, digits):
    cells = ("1" * digits * indent, *["-" + "7" * digits] * 4)
    rows = [Row(tuple(pieces)), Row(tuple(pieces), cells, indent)]
    head = [("Dep. Variable:", pieces[0], "N:", "1")]
    text = GVCMSummary(Content("T", head, HEADER, rows, pieces)).as_text()
    assert max(map(columns, text.splitlines())) <= 78
    assert [columns(line) for line in text.splitlines() if "7" in line] == [78, 78]
    assert text.count("東") == 3 * "".join(pieces).count("東") + pieces[0].count("東")
