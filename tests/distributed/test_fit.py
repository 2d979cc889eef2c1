"""A fit to a Dask frame is the fit to the same rows in memory."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gvcmcat
from gvcmcat.design.rows import RowBlocks
from gvcmcat.distributed import folds, tables
from gvcmcat.distributed.quantiles import Distribution
from gvcmcat.validation.folds import draw_folds
from tests.distributed.frames import assert_same_fit, dd, frame, partitioned

TWO = "nom(g) + ord(k)"
ROWS = frame()


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ 0 + x + u + graph(g, [*zip('abcde', 'bcdef')])", "gaussian", {}),
        (f"claims ~ {TWO} + gappy", "poisson", {"exposure": "years", "lam": 0.5}),
        ("sold ~ vc(x, by=[g, h]) + lasso(u) + C(k, Sum)", "binomial", {"lam": 0.5}),
        (
            "cbind(hits, misses) ~ grid(k, ord(u, bins=3)) + C(h, Treatment('y')):x",
            "binomial",
            {"lam": 0.5},
        ),
        ("cost ~ grouped(g, h) + spline(u)", "gamma", {"weights": "years", "lam": 0.5}),
        ("cost ~ nom(h)", sm.families.Gamma(), {"cov_type": "HC3", "lam": 0.5}),
        ("claims ~ nom(h)", "negative_binomial", {"lam": 0.5}),
        (f"y ~ {TWO} + x + I(2 * x)", "gaussian", {"penalty": "l0"}),
        (f"y ~ {TWO}", "gaussian", {"method": "lqa", "freq_weights": "times"}),
        (f"claims ~ {TWO}", "poisson", {"penalty": "credibility", "n_lambdas": 2}),
        ("I(claims * (k > 0)) ~ ord(k)", "poisson", {"lam": 0.5}),  # separated
    ],
)
def test_terms_families_and_penalties(formula, family, options):
    assert_same_fit(formula, ROWS, family, **options)


@pytest.mark.parametrize(
    "terms",
    [
        "center(x) + standardize(u, ddof=1) + I(gappy / gappy.std() - np.var(gappy))",
        "bs(u, df=5) + cr(x, df=3, constraints='center') + I(gappy > gappy.median())",
        "nom(pd.qcut(u, 4)) + ord(pd.cut(gappy, 3)) + I((day - day.min()).dt.days)",
    ],
)
def test_states_are_learnt_from_the_kept_rows_of_all_partitions(terms):
    assert_same_fit(f"y ~ {terms}", ROWS, freq_weights="times", lam=0.1)


def test_bins_are_exact_where_the_table_of_values_is_not(monkeypatch):
    monkeypatch.setattr(tables, "_LONGEST", 60)
    monkeypatch.setattr(tables, "_QUANTILES", 7)
    table = ROWS.assign(u=ROWS["u"].mask(ROWS["k"] == 0, -1.0).clip(upper=4))
    formula = (
        "y ~ ord(x, bins=7) + ord(u, bins=9, special=[-1]) + ord(day, bins=3)"
        "+ ord(gappy, bins=[0, 0.5, 0.6, 99], missing='level')"
    )
    assert_same_fit(formula, table, freq_weights="times", lam=0.1)


def test_quantiles_against_numpy():
    rng = np.random.default_rng(0)
    x = np.append(
        rng.normal(size=200).round(1) * 10.0 ** rng.integers(-9, 9, 200), -0.0
    )
    counts, shares = rng.integers(1, 4, len(x)), np.linspace(0, 1, 23)
    parts = zip(np.split(x, [0, 70]), np.split(1.0 * counts, [0, 70]))
    found = Distribution(RowBlocks(parts)).quantiles(shares)
    np.testing.assert_allclose(found, np.quantile(x.repeat(counts), shares), rtol=1e-12)


@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("y", "gaussian", {"folds": "g"}),
        ("y", "gaussian", {"folds": 2, "freq_weights": "times", "refit": True}),
        ("sold", "binomial", {"folds": 2}),
    ],
)
def test_cross_validation_has_the_same_folds(response, family, options):
    table = ROWS.assign(g=ROWS["g"].replace({"a": "b", "c": "d", "e": "f"}))
    lazy = partitioned(table, [0, 215])
    options = {"criterion": "cv", "n_lambdas": 3, **options}
    assert_same_fit(f"{response} ~ ord(k) + gappy", table, family, lazy, **options)


@pytest.mark.parametrize("freq_weights", [None, "times"])
def test_many_rows_are_dealt_into_folds_by_each_partition(freq_weights, monkeypatch):
    monkeypatch.setattr(folds, "WRITTEN_OUT", 0)
    model = gvcmcat.GVCM("y ~ nom(g)", partitioned(ROWS), freq_weights=freq_weights)
    dataset = model._dataset
    drawn, tested = draw_folds(dataset, 3, 0), 0.0
    for fold in range(3):
        train, test = drawn.divide(fold, dataset)
        np.testing.assert_array_equal(train.counts() + test.counts(), dataset.counts())
        assert test.sample.size == pytest.approx(dataset.sample.size / 3, rel=0.15)
        tested += test.counts()
    np.testing.assert_array_equal(tested, dataset.counts())


def test_parquet_with_categories_that_each_partition_finds_for_itself(tmp_path):
    pytest.importorskip("pyarrow")
    for number, start in enumerate(range(0, len(ROWS), 200)):
        ROWS[start : start + 200].to_parquet(
            tmp_path / f"{number}.parquet", index=False
        )
    lazy = dd.read_parquet(tmp_path).astype({"g": "category"})
    expected = gvcmcat.fit("y ~ nom(g) + nom(h)", ROWS, weights="years", lam=0.1)
    found = gvcmcat.fit("y ~ nom(g) + nom(h)", lazy, weights=lazy["years"], lam=0.1)
    pd.testing.assert_series_equal(found.params, expected.params)
