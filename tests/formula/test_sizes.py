"""Past a size limit the refusal comes before anything large is allocated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import SizeError

ROWS = 100_000


@pytest.fixture(scope="module")
def data():
    """``k2000`` is a factor of 2,000 levels, and so on."""
    row = np.arange(ROWS)
    counts = (100, 101, 2000, 2900, 2901, 2902, 3000, 3001, 4999, 6000, 7000)
    factors = {f"k{count}": row % count for count in counts}
    return pd.DataFrame(
        {"y": np.sin(row), "x": np.cos(row), "id": row.astype(str)} | factors
    )


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("nom(k3001)", r"3,001 levels; the limit is 3,000.*ord\(k3001, bins=.*graph"),
        ("nom(x)", r"ord\(x, bins="),
        ("nom(id)", "ID"),
        ("vc(x, by=k3001)", "limit is 3,000"),
        ("nom(k100, levels=range(4000), pair_weights=max)", "limit is 3,000"),
        ("ord(k100, levels=range(10**9))", "limit is 100,000"),
        ("vc(x, by=[k2000, k2900])", "select=False"),
        ("grid(k2000, k3000)", "limit is 100,000"),
        ("id", "100,000 columns.*read as text"),
        ("C(k100):C(k101)", "10,100 columns"),
        ("C(k2900):x", r"entries.*vc\(\)"),
        ("bs(x, 4000)", r"entries.*spline\(\)"),
        ("nom(k2900) + nom(k2901) + nom(k2902)", "Besides its largest factor"),
        ("C(k4999) + C(k3000) + nom(k2900)", "Besides its largest factor"),
        ("ord(k6000) + ord(k7000)", "Besides its largest factor"),
    ],
)
def test_refused_before_allocating(data, terms, words):
    tracemalloc.start()
    try:
        with pytest.raises(SizeError, match=words):
            gvcmcat.fit(f"y ~ {terms}", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # One array of the pairs of 2,900 levels alone would take 34 MB.
    assert peak < 25e6


def test_too_many_distinct_values_for_any_term():
    x = np.arange(1_000_001.0)
    with pytest.raises(SizeError, match=r"1,000,001 levels.*ord\(x, bins="):
        gvcmcat.fit("y ~ ord(x)", {"x": x, "y": x})


def test_the_limit_itself_is_allowed_and_unused_levels_do_not_count(data):
    declared = data.assign(k=pd.Categorical(data["k3000"], range(9000)))
    assert len(gvcmcat.GVCM("y ~ nom(k)", declared).exog_names) == 9000


def test_two_thousand_levels_in_all_pairs(data):
    y = 5.0 * (data["k2000"] >= 1000) + data["y"] / 100
    res = gvcmcat.fit("y ~ nom(k2000)", data.assign(y=y), lam=1e3)
    assert res.groups["nom(k2000)"] == [list(range(1000)), list(range(1000, 2000))]
