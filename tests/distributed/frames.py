"""A frame with every kind of column, and the same frame in awkward partitions."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gvcmcat

dd = pytest.importorskip("dask.dataframe")


def frame(rows=600, seed=0):
    """Sorted by `g`, so that most partitions lack most of its levels."""
    rng = np.random.default_rng(seed)
    g, k = np.sort(rng.integers(6, size=rows)), rng.integers(5, size=rows)
    x, years = rng.normal(size=rows), rng.uniform(0.2, 1.0, rows)
    eta = 0.5 * (g % 3) + 0.3 * (k > 2) + 0.3 * x - 0.5
    chance = 1 / (1 + np.exp(-eta))
    hits = rng.binomial(4, chance)
    return pd.DataFrame(
        {
            "g": np.array(list("fbdace"))[g],
            "k": k,
            "h": pd.Categorical.from_codes(rng.integers(3, size=rows), list("zyx")),
            "x": x,
            "u": rng.gamma(2, size=rows),
            "gappy": np.where(
                (np.arange(rows) < 90) | (rng.uniform(size=rows) < 0.05), np.nan, x**2
            ),
            "day": pd.Timestamp("2020-01-01")
            + pd.to_timedelta(rng.integers(900, size=rows), "D"),
            "years": years,
            "times": rng.integers(4, size=rows),
            "y": eta + rng.normal(size=rows),
            "claims": rng.poisson(years * np.exp(eta)),
            "cost": rng.gamma(3, np.exp(eta) / 3),
            "sold": np.where(rng.uniform(size=rows) < chance, "yes", "no"),
            "hits": hits,
            "misses": 4 - hits,
        }
    )


def partitioned(table, ends=(0, 90, 91, 215)):
    """One partition is empty, one has only gaps in `gappy`, one a single row."""
    bounds = [0, *ends, len(table)]
    parts = [table.iloc[start:stop] for start, stop in pairwise(bounds)]
    return dd.from_map(lambda i: parts[i], range(len(parts)), meta=table.iloc[:0])


def fit_and_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", gvcmcat.GVCMWarning)
        return gvcmcat.fit(*arguments, **options), sorted(
            warning.category.__name__ for warning in given
        )


def assert_same_fit(formula, table, family="gaussian", lazy=None, **options):
    """The fit of the partitions is that of the frame in memory."""
    options = {"n_lambdas": 5} | options
    lazy = partitioned(table) if lazy is None else lazy
    expected, warned = fit_and_warnings(formula, table, family, **options)
    found, also_warned = fit_and_warnings(formula, lazy, family, **options)
    assert (found.groups, found.nobs) == (expected.groups, expected.nobs)
    assert also_warned == warned
    close = {"rtol": 1e-6, "atol": 1e-7}
    pd.testing.assert_series_equal(found.params, expected.params, **close)
    pd.testing.assert_series_equal(found.bse, expected.bse, **close)
    pd.testing.assert_frame_equal(found.path.table, expected.path.table, **close)
    return found, expected
