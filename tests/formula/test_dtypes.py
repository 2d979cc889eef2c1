"""A column's dtype, and a table's library, make no difference to the fit."""

import copy
import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal

import gvcmcat
from tests.formula.frames import assert_close, assert_same_fit, clean, fit, reference

START = pd.Timestamp("2020-01-01")


def letters(codes):
    return codes.map(dict(enumerate("abcdefgh")))


def days(codes):
    return START + pd.to_timedelta(codes, unit="D")


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


#: Recodings of 0, 1, 2, ... that keep the order, each with the type of its labels.
ORDERED = {
    "int8": (lambda k: k.astype("int8"), int),
    "uint64": (lambda k: k.astype("uint64") + 2**63, int),
    "beyond floats": (lambda k: k + 2**60, int),
    "float": (lambda k: k / 10, float),
    "float32": (lambda k: (k / 10).astype("float32"), float),
    "float16": (lambda k: (k / 4).astype("float16"), float),
    "Int64": (lambda k: k.astype("Int64"), int),
    "Float64": (lambda k: k.astype("Float64"), float),
    "object int": (lambda k: k.astype(object), int),
    "sparse": (lambda k: k.astype("Sparse[int]"), int),
    "Decimal": (lambda k: k.map(Decimal), Decimal),
    "Arrow int": (lambda k: k.astype("int32[pyarrow]"), int),
    "Arrow float": (lambda k: arrow(k / 10, pa.float32()), float),
    "Arrow date": (lambda k: arrow(days(k).dt.date), datetime.date),
    "Arrow timestamp": (lambda k: arrow(days(k)), pd.Timestamp),
    "datetime": (days, pd.Timestamp),
    "zoned": (lambda k: days(k).dt.tz_localize("Europe/Berlin"), pd.Timestamp),
    "date": (lambda k: days(k).dt.date, datetime.date),
    "time": (lambda k: k.map(datetime.time), datetime.time),
    "period": (lambda k: days(k).dt.to_period("D"), pd.Period),
    "timedelta": (lambda k: days(k) - START, pd.Timedelta),
    "cut": (lambda k: pd.cut(k, np.arange(-1, k.max() + 1)), pd.Interval),
    "intervals": (lambda k: k.map(lambda i: pd.Interval(i, i + 1)), pd.Interval),
    "digits": (lambda k: (4 * k).astype(str), str),
    "ordered": (lambda k: letters(k).astype(pd.CategoricalDtype(None, True)), str),
    "int categories": (lambda k: pd.Categorical(k, k.unique()), int),
}
UNORDERED = {
    "object": (lambda k: letters(k).astype(object), str),
    "str": (lambda k: letters(k).astype(str), str),
    "string": (lambda k: letters(k).astype("string[python]"), str),
    "string[pyarrow]": (lambda k: letters(k).astype("string[pyarrow]"), str),
    "Arrow string": (lambda k: arrow(letters(k).tolist()), str),
    "Arrow dictionary": (
        lambda k: arrow(pa.array(letters(k)).dictionary_encode()),
        str,
    ),
    "categories": (lambda k: pd.Categorical(letters(k), letters(k).unique()), str),
    "bytes": (lambda k: letters(k).map(str.encode), bytes),
    "tuples": (lambda k: k.map(lambda i: (i % 2, i)), tuple),
    "mixed": (lambda k: k.map(lambda i: i if i % 2 else f"n{i}"), int | str),
}
NUMERIC = [
    *("int8", "uint8", "int64", "float32", "Int64", "UInt8", "Float64", "object"),
    *("int16[pyarrow]", "double[pyarrow]", "Sparse[float]"),
]
BOOLEAN = [bool, "boolean", "bool[pyarrow]", object, "category"]


@pytest.mark.parametrize("kind", ORDERED | UNORDERED)
def test_a_factor_of_any_dtype(kind):
    recode, label_type = (ORDERED | UNORDERED)[kind]
    data = clean()
    for name in "gho" if kind in ORDERED else "gh":
        data[name] = recode(pd.Series(pd.factorize(data[name], sort=True)[0]))
    if isinstance(data["h"].dtype, pd.CategoricalDtype):
        data["h"] = data["h"].cat.as_unordered()
    before = data.copy()
    res = fit(data)
    assert_same_fit(res, reference())
    assert_close(res.predict(data), reference().fittedvalues)
    assert_close(res.predict(data.iloc[[7]]), reference().fittedvalues.iloc[[7]])
    labels = [label for group in res.groups["nom(g)"] for label in group]
    assert all(isinstance(label, label_type) for label in labels)
    assert res.transform(data)["g"].nunique() == len(res.groups["nom(g)"])
    assert "nom(g)" in str(res.summary())
    assert_frame_equal(data, before)

    plain = fit(data, "y ~ C(g) + C(h):x + nom(o)")
    assert_close(plain.predict(data), reference("y ~ g + h:x + nom(o)").fittedvalues)


@pytest.mark.parametrize(
    "kind", ["object", "string[pyarrow]", "Arrow dictionary", "cut"]
)
def test_a_plain_factor_needs_no_c(kind):
    data, formula = clean(), "y ~ o * x + nom(g)"
    res = fit(data.assign(o=(ORDERED | UNORDERED)[kind][0](data["o"])), formula)
    assert_close(res.fittedvalues, reference("y ~ C(o) * x + nom(g)").fittedvalues)


@pytest.mark.parametrize("dtype", NUMERIC)
@pytest.mark.filterwarnings("ignore:The weights average")
def test_numbers_of_any_dtype_in_any_role(dtype):
    data = clean("poisson")
    data[["x", "z", "w", "e"]] = (data[["x", "z", "w", "e"]].abs() * 20 + 1).round()
    formula = "y ~ nom(g) + vc(x, by=h) + z + I(z**2) + np.log(z):h + bs(x, 4)"
    options = {"formula": formula, "family": "poisson", "weights": "w", "exposure": "e"}
    typed = data.astype(dict.fromkeys("xzwey", dtype))
    res, expected = fit(typed, **options), fit(data, **options)
    assert_close(res.params, expected.params)
    assert_close(res.predict(typed), expected.fittedvalues)


@pytest.mark.parametrize("dtype", BOOLEAN)
def test_booleans_of_any_dtype_in_any_role(dtype):
    data = clean("binomial").assign(a=lambda d: d["z"] > 0, b=lambda d: d["w"] > 1)
    data = data.astype({"y": bool})
    formula = "y ~ nom(g) + ord(a) + b + vc(x, by=b)"
    res = fit(data.astype(dict.fromkeys("aby", dtype)), formula, "binomial", lam=0.1)
    expected = fit(data.astype(dict.fromkeys("aby", int)), formula, "binomial", lam=0.1)
    assert_close(res.params, expected.params)
    assert {"ord(a)[T.True]", "b[T.True]"} < set(res.params.index)
    assert_close(res.predict(data), expected.fittedvalues)


@pytest.mark.parametrize("recode", [list, arrow], ids=["object", "Arrow"])
def test_decimals_are_numbers(recode):
    data = clean().round(3)
    exact = {name: recode([Decimal(f"{v:.3f}") for v in data[name]]) for name in "xyzw"}
    formula = "y ~ nom(g) + vc(x, by=h) + z + np.exp(z / 2.0)"
    res = fit(data.assign(**exact), formula, weights="w")
    assert_close(res.params, fit(data, formula, weights="w").params)


def test_whole_numbers_neither_overflow_nor_turn_into_floats():
    data = clean().assign(zip=lambda d: d["o"] * 20_000 + 10_000)
    res = fit(data, "y ~ nom(zip.astype(str).str[-5:]) + I(zip**5 * x)")
    floats = fit(data.assign(k=data["zip"] * 1.0), "y ~ nom(zip) + I(k**5 * x)")
    assert_same_fit(res, floats)
    first = data[data["o"] == 0]
    assert_close(res.predict(first), res.fittedvalues[first.index])
    assert "nom(zip // 10000)[T.3]" in fit(data, "y ~ nom(zip // 10000)").params


TABLES = {
    "Polars": pl.from_pandas,
    "Polars categorical": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical}),
    "Arrow table": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "Arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "nullable dtypes": lambda d: d.convert_dtypes(),
    "dict of arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of Series": lambda d: d.to_dict("series"),
    "dict of Polars": lambda d: pl.from_pandas(d).to_dict(),
    "dict of Arrow": lambda d: {name: pa.array(d[name]) for name in d},
    "list of dicts": lambda d: d.to_dict("records"),
    "record array": lambda d: d.to_records(index=False),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_of_any_library(kind):
    table = TABLES[kind](clean())
    res = fit(table)
    assert_same_fit(res, reference())
    assert_close(res.predict(table), reference().fittedvalues)
    assert_close(reference().predict(table), reference().fittedvalues)
    assert res.transform(table)["o"].tolist() == res.transform(clean())["o"].tolist()


def test_polars_keeps_its_order_its_integers_and_its_gaps():
    data, names = clean(), ["low", "mid", "high", "top", "best"]
    table = pl.from_pandas(data).with_columns(
        o=pl.Series([names[k] for k in data["o"]], dtype=pl.Enum(names)),
        g=pl.Series([None] + [ord(label) + 2**60 for label in data["g"][1:]]),
        z=pl.Series([0.0, np.nan, *data["z"][2:]]),
    )
    res = fit(table, weights=table["w"])
    assert_same_fit(res, fit(data[2:], weights="w"))
    assert f"nom(g)[T.{ord('b') + 2**60}]" in res.params


def test_the_first_row_of_a_polars_categorical_does_not_choose_the_success():
    data = clean("binomial").sort_values("y", ascending=False)
    table = pl.from_pandas(data.assign(y=data["y"].map({0: "no", 1: "yes"})))
    res = fit(table.cast({"y": pl.Categorical, "g": pl.Categorical}), family="binomial")
    assert_close(res.params, reference(family="binomial").params)


def test_dates_from_polars_stay_dates():
    data, formula = clean(), "y ~ nom(o) + o.dt.day:x + o:z"
    data["o"] = days(data["o"])
    res = fit(pl.from_pandas(data).cast({"o": pl.Date}), formula)
    assert_same_fit(res, fit(data, formula))
    assert type(res.clusters["level"][0]) is datetime.date


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (None, "not NoneType"),
        ("wages.csv", "not str"),
        (np.ones((3, 2)), "not ndarray"),
        ({"y": [1, 2, 3], "g": [1, 2]}, r"'y' has \(3,\), 'g' has \(2,\)"),
        (
            pd.DataFrame([[1, 2, 3]], columns=["y", "g", "g"]),
            "several columns named 'g'",
        ),
        (pd.DataFrame({"y": [1, 2], "g": [[1], [2]]}), "g holds values that cannot"),
        (pd.DataFrame({"y": [1j, 2], "g": [1, 2]}), "y must be numeric"),
        (clean()[:0], "empty"),
        (pd.DataFrame(), "empty"),
        ({}, "empty"),
    ],
)
def test_what_is_no_table_is_refused(data, words):
    with pytest.raises(gvcmcat.DataError, match=words):
        fit(data, "y ~ nom(g)")


def test_the_fit_and_the_callers_objects_leave_each_other_alone():
    data, family = clean("binomial").assign(n=3), sm.families.Binomial()
    data.loc[0, "x"], weights = np.nan, data["w"].to_numpy(copy=True)
    before, state = data.copy(), copy.copy(vars(family))
    res = fit(data, "cbind(y, n - y) ~ nom(g) + x", family, weights=weights)
    res.predict(data), res.transform(data), res.to_statsmodels()
    assert_frame_equal(data, before)
    assert vars(family) == state
    assert_close(weights, data["w"])

    expected = fit(before, "cbind(y, n - y) ~ nom(g) + x", "binomial", weights="w")
    data.loc[:, ["x", "y"]], weights[:] = 0, 1
    assert_close(res.at(0.1).params, expected.at(0.1).params)
