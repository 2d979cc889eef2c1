"""What results do with a Dask frame: stay lazy, reduce on the workers, or refuse."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import DataError, DataWarning, FormulaError, compat
from tests.distributed.frames import dd, frame, partitioned

ROWS = frame()
FORMULA = "claims ~ nom(g) + ord(k) + gappy"
ON_THE_WORKERS = "needs all rows on the client"


@pytest.fixture(scope="module")
def fits():
    return [
        gvcmcat.fit(FORMULA, data, "poisson", exposure="years", lam=0.5)
        for data in (partitioned(ROWS), ROWS)
    ]


def test_predict_and_transform_compute_nothing_until_asked(fits):
    read = []

    def noting(part):
        read.append(len(part))
        return part

    res, lazy = fits[0], partitioned(ROWS)
    lazy = lazy.map_partitions(noting, meta=lazy._meta)
    mean = res.predict(lazy, exposure=lazy["u"])
    terms, clusters = res.predict(lazy, "terms"), res.transform(lazy)
    assert isinstance(mean, dd.Series) and not read
    pd.testing.assert_series_equal(mean.compute(), res.predict(ROWS, exposure="u"))
    pd.testing.assert_frame_equal(terms.compute(), res.predict(ROWS, "terms"))
    pd.testing.assert_frame_equal(clusters.compute(), res.transform(lazy.compute()))


def test_validate_on_partitions(fits):
    assert str(fits[0].validate(partitioned(ROWS))) == str(fits[1].validate(ROWS))


def test_the_training_rows_are_predicted_lazily(fits):
    pd.testing.assert_series_equal(fits[0].predict().compute(), fits[1].predict())


def test_the_summary_and_the_stored_model_are_those_of_the_fit_in_memory(
    fits, tmp_path
):
    fits[0].save(tmp_path / "model.json")
    assert str(gvcmcat.load(tmp_path / "model.json").summary()) == str(
        fits[1].summary()
    )


def test_a_pickled_copy_holds_no_rows(fits):
    pickled = pickle.dumps(fits[0])
    some = ROWS.dropna()["claims"].to_numpy(float)[300:320].tobytes()
    assert some in pickle.dumps(fits[1]) and some not in pickled
    assert str(pickle.loads(pickled).summary()) == str(fits[1].summary())
    with pytest.raises(DataError, match="pickled copy"):
        pickle.loads(pickled).at(0.123)


@pytest.mark.parametrize(
    "member",
    [
        lambda res: res.fittedvalues,
        lambda res: res.resid_deviance,
        lambda res: res.bootstrap(2),
        lambda res: res.to_statsmodels(),
        lambda res: res.get_prediction(partitioned(ROWS)),
    ],
)
def test_members_with_a_value_per_row_are_refused(fits, member):
    with pytest.raises(DataError, match=ON_THE_WORKERS):
        member(fits[0])


@pytest.mark.parametrize(
    ("function", "formula", "options"),
    [
        (gvcmcat.stepwise, "y ~ nom(g)", {}),
        (gvcmcat.best_subset, "y ~ nom(g)", {}),
        (compat.gvcm_cat, "y ~ p(g)", {}),
        (gvcmcat.fit, "y ~ x", {"weights": np.ones(len(ROWS))}),
        (gvcmcat.fit, "y ~ x", {"folds": np.arange(len(ROWS)) % 2}),
        (gvcmcat.fit, "y ~ x", {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}),
        (gvcmcat.fit, "y ~ ord(x, bins=np.quantile(x, [0, 0.5, 1]))", {}),
        (gvcmcat.fit, "y ~ I(x * w)", {"eval_env": {"w": ROWS["u"]}}),
        (gvcmcat.fit, "y ~ x.rank()", {}),
        (gvcmcat.fit, "y ~ I(x - x[:5].mean())", {}),
        (gvcmcat.fit, "y ~ I(x - x.where(x < 2).dropna().mean())", {}),
        (gvcmcat.fit, "y ~ te(cr(x, df=3), cr(u, df=3))", {}),
    ],
)
def test_what_would_collect_the_rows_is_refused(function, formula, options):
    with pytest.raises(DataError, match=ON_THE_WORKERS):
        function(formula, partitioned(ROWS), **options)


def test_a_summary_of_the_column_that_partitions_the_frame_is_refused():
    table = ROWS.sort_values("k")
    lazy = partitioned(table, np.flatnonzero(np.diff(table["k"])) + 1)
    with pytest.raises(DataError, match="depends on the other rows"):
        gvcmcat.fit("y ~ I(k - k.unique().mean())", lazy)


def test_rs_predict_collects_nothing():
    m = compat.gvcm_cat("y ~ p(g)", ROWS, tuning={"lambda": 1})
    with pytest.raises(DataError, match=ON_THE_WORKERS):
        compat.predict(m, partitioned(ROWS))


def test_a_dask_series_is_no_frame(fits):
    for use in (fits[0].predict, fits[0].transform, partial(gvcmcat.fit, "y ~ x")):
        with pytest.raises(DataError, match="not a Dask Series"):
            use(partitioned(ROWS)["x"])


def test_categories_that_are_numbers_in_only_some_partitions_are_refused():
    """That is how read_csv(dtype="category") reads such codes as 1, 2 and 2A."""
    parts = [
        ROWS[:4].assign(g=pd.Categorical(codes * 2)) for codes in ([1, 2], ["2", "2A"])
    ]
    lazy = dd.from_map(lambda i: parts[i], [0, 1], enforce_metadata=False)
    with pytest.raises(DataError, match="numbers in some partitions"):
        gvcmcat.fit("y ~ nom(g)", lazy)


def test_scikit_learn_collects_nothing():
    pytest.importorskip("sklearn")
    from gvcmcat.sklearn import GVCMRegressor

    lazy = partitioned(ROWS)
    for x, y in [(lazy[["g"]], ROWS["y"]), (ROWS[["g"]], lazy["y"])]:
        with pytest.raises(DataError, match=ON_THE_WORKERS):
            GVCMRegressor().fit(x, y)


@pytest.mark.parametrize(
    ("formula", "table", "options", "error", "match"),
    [
        ("y ~ x", ROWS[:0], {}, DataError, "empty"),
        ("y ~ x", ROWS.assign(x=np.nan), {}, DataError, "No rows are left"),
        ("y ~ gappy", ROWS, {"missing": "raise"}, DataError, "gappy is missing"),
        ("claims ~ x", ROWS.assign(claims=1), {}, DataError, "constant"),
        ("y ~ x", ROWS, {}, DataError, "zero or positive"),
        ("claims ~ np.log(yeers)", ROWS, {}, FormulaError, "mean 'years'"),
    ],
)
def test_bad_input_gets_the_usual_error(formula, table, options, error, match):
    with pytest.raises(error, match=match):
        gvcmcat.fit(formula, partitioned(table), "poisson", **options)


def test_a_warning_from_several_partitions_comes_once():
    with pytest.warns(DataWarning, match="undefined") as given:
        res = gvcmcat.fit("y ~ np.log(x + 1.5)", partitioned(ROWS))
    assert (len(given), res.nobs) == (1, (ROWS["x"] > -1.5).sum())
