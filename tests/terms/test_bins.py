import numpy as np
import pandas as pd
import pytest

import gvcmcat
from tests.terms.frames import rich_frame


def steps(x):
    x = np.asarray(x, dtype=float)
    return pd.DataFrame({"x": x, "y": 5.0 * (x > 40) + np.resize([-1, 1], len(x))})


def sizes(formula, data, **options):
    table = gvcmcat.fit(formula, data, lam=1.0, **options).clusters
    return dict(zip(map(str, table["level"]), table["n"]))


@pytest.mark.parametrize("bins", [2, 5, 7, 12])
def test_quantile_bins_hold_the_rows_of_qcut(bins):
    data = rich_frame(rows=203)
    expected = pd.qcut(data["z"], bins).value_counts(sort=False).tolist()
    assert list(sizes(f"y ~ ord(z, bins={bins})", data).values()) == expected


def test_tied_quantiles_merge():
    data = steps([0] * 70 + [10] * 10 + [50] * 20)
    assert list(sizes("y ~ ord(x, bins=10)", data).values()) == [70, 10, 20]
    assert list(sizes("y ~ ord(x, bins=10**9)", data).values()) == [70, 10, 20]


def test_frequency_weights_move_the_quantiles_as_repeated_rows_do():
    data = steps(range(60)).assign(count=np.arange(60) // 10 + 1)
    repeated = data.loc[data.index.repeat(data["count"])]
    formula = "y ~ ord(x, bins=4)"
    assert sizes(formula, data, freq_weights="count") == sizes(formula, repeated)


def test_fused_bins_print_as_one_interval_and_the_ends_are_open():
    res = gvcmcat.fit("y ~ ord(x, bins=10)", steps(range(1, 101)), refit=True)
    text = str(res.summary())
    assert "(-inf, 40]" in text
    assert "(40, inf)" in text
    new = pd.DataFrame({"x": [-1e9, 40, 40.001, 1e9, np.nan]})
    np.testing.assert_allclose(res.predict(new), [0, 0, 5, 5, np.nan], atol=1e-12)


def test_given_edges_are_those_of_cut():
    data = steps(range(1, 101))
    found = sizes("y ~ ord(x, bins=[0, 40, 70, 100, 200])", data)
    assert found == {"(0, 40]": 40, "(40, 70]": 30, "(70, 100]": 30, "(100, 200]": 0}


@pytest.mark.filterwarnings("ignore:.*beyond both outer edges")
def test_an_end_bin_that_holds_rows_beyond_its_edge_says_so():
    found = sizes("y ~ ord(x, bins=[20, 40, 70])", steps(range(1, 101)))
    assert found == {"(-inf, 40]": 40, "(40, inf]": 60}


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("bins", ["5", "edges"])
@pytest.mark.filterwarnings("ignore:.*beyond both outer edges")
def test_dates_fall_within_their_bins(bins, zone):
    days = pd.date_range("2020-01-01", periods=100, tz=zone)
    data, edges = steps(range(1, 101)).assign(x=days), days[[9, 39, 69]]  # noqa: F841
    table = gvcmcat.fit(f"y ~ ord(x, bins={bins})", data, lam=1.0).clusters
    inside = [sum(day in level for day in days) for level in table["level"]]
    assert inside == table["n"].tolist()


@pytest.mark.parametrize("bins", ["0", "2.5", "[1]", "[3, 2, 5]", "['a', 'b']", "True"])
def test_bad_bins(bins):
    with pytest.raises(gvcmcat.OptionError, match="bins="):
        gvcmcat.fit(f"y ~ ord(x, bins={bins})", steps(range(100)))


def test_edges_that_look_like_cut_points_are_reported():
    with pytest.warns(gvcmcat.DataWarning, match="beyond both outer edges"):
        gvcmcat.fit("y ~ ord(z, bins=[-0.5, 0.5])", rich_frame(), lam=1)


@pytest.mark.parametrize("common", [0, 25, 59])
def test_a_common_value_gets_its_own_bin_wherever_it_lies(common):
    found = sizes("y ~ ord(x, bins=6)", steps([*range(60), *[common] * 40]))
    assert 41 in found.values()
    assert len(found) <= 6


@pytest.mark.parametrize("common", [0, 1000])
def test_lost_bins_are_reported_with_the_remedy(common):
    data = steps([*range(1, 21), *[common] * 230])
    with pytest.warns(gvcmcat.DataWarning, match=rf"Only 2 of the 10.*=\[{common}\]"):
        sizes("y ~ ord(x, bins=10)", data)
    found = sizes(f"y ~ ord(x, bins=10, special=[{common}])", data)
    assert list(found.values()) == [2] * 10 + [230]


@pytest.mark.parametrize("ref", ["(40, 70]", "(40.0,70.0]", "(40, 100]", 41, 70, "55"])
@pytest.mark.parametrize(
    "x", ["x, bins=[0, 40, 70, 100]", "pd.cut(x, [0, 40, 70, 100])"]
)
def test_a_bin_is_named_by_its_text_or_by_a_value(x, ref):
    names = gvcmcat.GVCM(f"y ~ ord({x}, ref={ref!r})", steps(range(1, 101))).exog_names
    assert [name.partition("[T.")[2] for name in names[1:]] == [
        "(0, 40]]",
        "(70, 100]]",
    ]


@pytest.mark.parametrize("ref", ["(41, 70]", "(40, 71]", 0, 101, "old"])
def test_a_name_of_no_bin_is_refused(ref):
    with pytest.raises(gvcmcat.OptionError, match="not a level"):
        sizes(f"y ~ ord(x, bins=[0, 40, 70, 100], ref={ref!r})", steps(range(1, 101)))
