"""One row mask for the response, the terms, the weights, the offsets and the folds."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from gvcmcat import DataError, DataWarning
from tests.formula.frames import (
    FORMULA,
    assert_close,
    assert_same_fit,
    clean,
    fit,
    printed,
    reference,
)

GAPS = [3, 50, 51, 200]
EXTRAS = {"weights": "w", "offset": "e"}


def with_gaps(column, gap):
    values = column.astype(object)
    values.iloc[GAPS] = gap
    return values


@pytest.mark.parametrize("name", "ygoxhzwe")
def test_a_gap_of_any_kind_in_any_role_drops_the_row(name):
    data = clean()
    expected = fit(data.drop(GAPS), **EXTRAS)
    nullable = with_gaps(data[name], None).convert_dtypes()
    for column in (
        *(with_gaps(data[name], gap) for gap in (None, np.nan, pd.NA)),
        with_gaps(data[name], np.nan).infer_objects(),
        nullable,
        nullable.convert_dtypes(dtype_backend="pyarrow"),
    ):
        res = fit(data.assign(**{name: column}), **EXTRAS)
        assert_same_fit(res, expected)
    assert res.fittedvalues.index.equals(expected.fittedvalues.index)
    assert res.nobs == 236
    assert "4 rows dropped: missing values" in printed(res)
    with pytest.raises(DataError, match=rf"\b{name}\b.* missing .*3, 50, 51, 200"):
        fit(data.assign(**{name: column}), missing="raise", **EXTRAS)


@pytest.mark.parametrize("name", "yoz")
def test_a_nan_that_arrow_does_not_mark_is_missing(name):
    data = clean()
    values = pa.array(with_gaps(data[name], np.nan).to_numpy(float), from_pandas=False)
    data[name] = pd.arrays.ArrowExtensionArray(values)
    assert_same_fit(fit(data), fit(clean().drop(GAPS)))


def test_gaps_in_arrays_and_folds_line_up_under_a_repeated_index():
    data, labels = clean(), np.arange(240) % 3
    options = {"lam": [8, 2, 0.5], "criterion": "cv"}
    kept = ~np.isin(np.arange(240), [0, 9, 17, 30])
    expected = fit(data[kept], folds=labels[kept], **EXTRAS, **options)
    weights = np.ma.masked_array(data.pop("w"), np.arange(240) == 17)
    offset = data.pop("e").tolist()
    data.loc[0, "y"], data.loc[9, "g"], offset[30] = np.nan, None, None
    data.index = np.arange(240) % 7
    res = fit(data, weights=weights, offset=offset, folds=labels, **options)
    assert_close(res.path.table["cv"], expected.path.table["cv"])


def test_levels_bins_and_transforms_come_from_the_rows_kept():
    data = clean()
    formula = (
        "y ~ nom(g) + h + ord(x, bins=4) + center(z) + bs(w, 4) + standardize(e)"
        " + I((z - z.mean())**2) + C(pd.qcut(e, 3))"
    )
    extra = data[:30].assign(y=np.nan, g="0", h="0", x=50.0, z=50.0, w=50.0, e=50.0)
    res, expected = fit(pd.concat([extra, data]), formula), fit(data, formula)
    assert res.params.index.equals(expected.params.index)
    assert_close(res.params, expected.params)


def test_unused_columns_have_no_effect():
    data = clean().assign(a=np.nan, b=np.inf, c=[[1]] * 240, d=None)
    assert_same_fit(fit(pd.concat([data, data["a"]], axis=1)), reference())


def test_missing_as_a_level():
    data = clean()
    gaps = data.assign(g=data["g"].where(data["g"] != "f"))
    res = fit(gaps, "y ~ nom(g, missing='level')", missing="raise")
    assert_same_fit(res, reference("y ~ nom(g)"))
    assert_close(res.predict(gaps), res.fittedvalues)
    assert res.clusters["level"].tolist() == [*"abcde", "(missing)"]
    assert res.transform(gaps)["g"].notna().all()


@pytest.mark.parametrize(
    "term",
    [
        "I(z > 0)",
        "np.where(z > 0, 1, 2)",
        "nom(np.digitize(z, [0, 1]))",
        "I(z.between(0, 1) * x)",
        "I(g == 'a')",
        "nom(g.isin(['a', 'b']))",
        "nom(g.astype(str))",
        "g.str.startswith('a')",
    ],
)
@pytest.mark.parametrize("nullable", [False, True])
def test_an_expression_cannot_hide_a_gap(term, nullable):
    data = clean()
    data.loc[GAPS, ["z", "g"]] = np.nan
    data = data.convert_dtypes() if nullable else data
    res, expected = fit(data, f"y ~ {term}"), fit(clean().drop(GAPS), f"y ~ {term}")
    assert res.params.index.equals(expected.params.index)
    assert_same_fit(res, expected)
    assert np.flatnonzero(res.predict(data).isna()).tolist() == GAPS


@pytest.mark.parametrize(
    "term", ["z.fillna(0)", "I(z.fillna(0) > 0)", "z.isna()", "np.where(x > 9, z, x)"]
)
def test_an_expression_may_fill_a_gap(term):
    data = clean()
    data.loc[GAPS, "z"] = np.nan
    assert fit(data, f"y ~ {term}").nobs == 240


def test_rows_in_which_an_expression_is_undefined_are_reported():
    data = clean()
    data.loc[GAPS, "w"] = -1
    with pytest.warns(DataWarning, match=r"np.log\(w\) is undefined.*3, 50, 51, 200"):
        assert fit(data, "y ~ np.log(w)").nobs == 236


def test_no_rows_left():
    with pytest.raises(DataError, match=r"No rows are left.*z in 240"):
        fit(clean().assign(z=np.nan))
    with pytest.raises(DataError, match="240 with zero weight"):
        fit(clean().assign(w=0), weights="w")


@pytest.mark.parametrize("value", [np.inf, -np.inf])
@pytest.mark.parametrize(
    "term",
    [
        *("k", "k:h", "nom(k)", "ord(k)", "ord(k, bins=3)", "C(k)", "vc(k, by=h)"),
        *("vc(x, by=k)", "lasso(k)", "spline(k)", "center(k)", "bs(k, 4)", "offset(k)"),
        *("np.sin(k)", "np.log(k + 1)", "I(k - k.mean())"),
    ],
)
def test_an_infinite_predictor_is_refused(term, value):
    data = clean().assign(k=lambda d: d["o"].astype(float))
    data.loc[5, "k"] = value
    with pytest.raises(DataError, match=r"\bk\b.*finite.*inf"):
        fit(data, f"y ~ {term}")


@pytest.mark.parametrize("option", ["weights", "freq_weights", "exposure", "offset"])
def test_bad_weights_and_offsets_are_refused(option):
    data = clean("poisson").rename(index="row {}".format)
    for value in [np.inf, -np.inf] + [-1.0] * (option != "offset"):
        data.loc["row 5", "w"] = value
        with pytest.raises(DataError, match=f"{option}.*{value}.*'row 5'"):
            fit(data, family="poisson", **{option: "w"})
    for values, words in [
        (np.ones(239), "240 rows, not 239 values"),
        (pa.array(np.ones(241)), "240 rows, not 241 values"),
        (np.ones((240, 2)), "one column"),
        ("g", r"\(g\) must be numeric"),
    ]:
        with pytest.raises(DataError, match=f"{option}.*{words}"):
            fit(data, family="poisson", **{option: values})


@pytest.mark.parametrize(
    "index",
    [
        np.zeros(240, int),
        np.arange(240)[::-1],
        [f"r{i % 9}" for i in range(240)],
        [np.nan] * 240,
        pd.MultiIndex.from_arrays([np.arange(240) % 2, np.arange(240) % 3]),
    ],
    ids=["constant", "reversed", "text", "missing", "two levels"],
)
def test_any_index(index):
    data, formula = clean(), FORMULA + " + I(z * w) + center(e)"
    data.loc[GAPS, "z"] = np.nan
    expected = fit(data, formula, weights="w")
    data.index = index
    res = fit(data, formula, weights=data["w"])
    assert_same_fit(res, expected)
    assert res.predict(data).index.equals(data.index)
    assert res.transform(data).index.equals(data.index)
    assert (
        res.transform(data)["g"].tolist() == expected.transform(clean())["g"].tolist()
    )
    assert_close(res.predict(data).dropna(), res.fittedvalues)


@pytest.mark.parametrize("option", ["weights", "freq_weights", "offset", "exposure"])
def test_a_series_is_aligned_by_label(option):
    whole = clean("poisson")
    data, shuffled = whole[40:][::-1], whole["w"].sample(frac=1, random_state=0)
    expected = fit(data, family="poisson", **{option: "w"})
    assert_same_fit(fit(data, family="poisson", **{option: shuffled}), expected)
    one_column = shuffled.to_frame()
    assert_same_fit(fit(data, family="poisson", **{option: one_column}), expected)
    with pytest.raises(DataError, match=f"{option} has no value for the rows labelled"):
        fit(data, family="poisson", **{option: data["w"].reset_index(drop=True)})
    data.index = data.index // 2
    with pytest.raises(DataError, match=f"{option} cannot be matched.*to_numpy"):
        fit(data, family="poisson", **{option: data["w"][::-1]})
