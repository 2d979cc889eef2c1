"""How a column is stored makes no difference, at the fit or afterwards."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import gvcmcat
from gvcmcat import GVCM, DataError, DataWarning, OptionError, StorageWarning
from gvcmcat.families import resolve_family
from gvcmcat.formula import frame as frames
from gvcmcat.formula.build import Extras, build, read_sample
from gvcmcat.formula.frame import Frame
from tests.formula.frames import assert_close, assert_same_fit, clean, fit, reference


def swapped(values):
    values = values.to_numpy()
    return values.astype(values.dtype.newbyteorder()) if values.dtype != "O" else values


def views(data):
    return pl.from_pandas(data).to_arrow(compat_level=pl.CompatLevel.newest())


def run_ends(data):
    table = pa.Table.from_pandas(data.drop(columns="g"))
    return table.append_column("g", pc.run_end_encode(pa.array(data["g"].tolist())))


TABLES = {
    "views": views,
    "views in pandas": lambda d: views(d).to_pandas(types_mapper=pd.ArrowDtype),
    "dictionary of views": lambda d: views(d.astype({"g": "category"})),
    "run ends": run_ends,
    "wide integers": lambda d: pl.from_pandas(d).cast({"o": pl.Int128}),
    "other byte order": lambda d: {name: swapped(d[name]) for name in d},
    "other byte order in pandas": lambda d: pd.DataFrame({k: swapped(d[k]) for k in d}),
}


@pytest.mark.parametrize("kind", TABLES)
def test_unusual_storage(kind):
    table = TABLES[kind](clean())
    res = fit(table)
    assert_same_fit(res, reference())
    assert_close(res.predict(table), reference().fittedvalues)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_only_the_columns_in_use_are_converted(convert, monkeypatch):
    read, seen = frames.read, []
    monkeypatch.setattr(frames, "read", lambda t, n: seen.append(n) or read(t, n))
    model = GVCM("y ~ nom(g) + np.log(w)", convert(clean()))
    assert sorted(seen) == ["g", "w", "y"]
    res = model.fit(lam=[1, 2], criterion="cv", folds="h")
    assert sorted(seen) == ["g", "h", "w", "y"]
    assert list(res.transform(convert(clean()))) == list(clean())


def test_transform_passes_on_columns_that_arrow_lacks():
    table = pl.from_pandas(clean()).with_columns(
        wide=pl.Series([2**70 + row for row in range(240)], dtype=pl.Int128),
        clock=pl.Series(range(240)).cast(pl.Time),
    )
    assert fit(table).transform(table)["wide"][3] == 2**70 + 3


def test_an_arrow_table_keeps_the_index_of_pandas():
    data = clean().set_axis([f"r{row}" for row in range(240)])
    assert fit(pa.Table.from_pandas(data)).fittedvalues.index.equals(data.index)


@pytest.mark.parametrize(
    "term",
    [
        *("ord(s, bins=[0.5, 0.6, 0.7, 0.8, 0.9])", "ord(s, bins=5)", "I(s > 0.6)"),
        *("ord(np.floor(10 * s))", "ord(s, bins=2, special=[0.7])"),
    ],
)
def test_a_float32_stays_on_its_side_of_an_edge(term):
    wide = clean().assign(s=lambda d: (d["o"] + 5) / 10)
    narrow = wide.astype({"s": "float32"})
    first, second = (fit(data, f"y ~ {term}", lam=0) for data in (wide, narrow))
    assert first.groups == second.groups
    assert_close(first.predict(narrow), first.fittedvalues)
    assert_close(second.predict(wide), first.fittedvalues)


def timed(zone=None):
    return clean().assign(t=pd.date_range("2024-03-01", periods=240, freq="h", tz=zone))


@pytest.mark.parametrize("term", ["ord(t, bins=6)", "spline(t)", "t", "t.dt.hour"])
def test_times_keep_their_meaning(term, tmp_path):
    naive, zoned = timed(), timed("Asia/Tokyo")
    for fitted, other in ((naive, zoned), (zoned, naive)):
        res = fit(fitted, f"y ~ {term}")
        res.save(tmp_path / "model.json")
        loaded = gvcmcat.load(tmp_path / "model.json")
        with pytest.warns(DataWarning, match="t has.*time zone"):
            assert_close(loaded.predict(other), res.fittedvalues)
    elsewhere = zoned.assign(t=zoned["t"].dt.tz_convert("America/Lima"))
    assert_close(loaded.predict(elsewhere), res.fittedvalues)


def test_edges_without_a_zone_are_clock_times():
    edges = pd.date_range("2024-02-28", periods=4, freq="5D")  # noqa: F841
    expected = fit(timed(), "y ~ ord(t, bins=edges)")
    assert_same_fit(fit(timed("Asia/Tokyo"), "y ~ ord(t, bins=edges)"), expected)
    with pytest.warns(DataWarning, match="only one holds times"):
        GVCM("y ~ ord(t, bins=[20240301, 20240305, 20240401])", timed())


@pytest.mark.parametrize(
    ("term", "new", "words"),
    [
        ("ord(t, bins=6)", {"t": [20240301]}, "t holds numbers.*fitted to times"),
        ("vc(t, by=h)", {"t": [1.7e9], "h": ["u"]}, "t holds numbers"),
        ("x", {"x": [pd.Timestamp("2024")]}, "x holds times"),
        ("I(o == 1)", {"o": ["1"]}, "o holds text"),
    ],
)
def test_a_column_of_another_kind_is_reported(term, new, words):
    res = fit(timed(), f"y ~ {term}")
    with pytest.warns(DataWarning, match=words):
        res.predict(new)


def with_labels(first, second):
    return clean().replace({"g": {"a": first, "b": second}})


@pytest.mark.parametrize(
    "pair",
    [
        *(("West", f"We{mark}st") for mark in "\x00\u200d\xad\u202c\ufe0f"),
        *(("West", other) for other in ("West.", "West,", '"West"', "West*")),
        ("7", "7.0"),
        *(("St. Ives", "St Ives"), ("North-East", "north_east"), ("O'Neil", "O’Neil")),
    ],
)
def test_labels_that_read_alike_are_reported(pair):
    with pytest.warns(DataWarning, match="differ only in"):
        assert len(GVCM("y ~ nom(g)", with_labels(*pair)).exog_names) == 6


@pytest.mark.parametrize(
    "pair",
    [
        *(("1.5", "15"), (".5", "5"), ("-1", "1"), ("1-2", "12"), ("<5", ">5")),
        *(("BB-", "BB"), ("BB+", "BB"), ("C#", "C."), ("(0, 1]", "[0, 1)"), ("?", ".")),
    ],
)
def test_marks_that_mean_something_are_not(pair):
    frame = with_labels(*pair).replace({"g": {"c": "other"}})
    assert len(GVCM("y ~ nom(g)", frame).exog_names) == 6


def learnt(formula, data, family, **options):
    family = resolve_family(family)
    return build(formula, data, family, Extras(**options), "drop", {})[0], family


def test_new_rows_are_read_as_those_of_the_fit():
    data = clean("poisson")
    formula, family = learnt(
        "y ~ x + offset(z)", data, "poisson", weights="w", exposure="e"
    )
    new = data[:5].assign(w=[1, 0, 2, np.nan, 3])
    usable = np.arange(5) != 4
    sample, rows = read_sample(formula, Frame(new), family, Extras(), usable)
    assert rows.dropped == {"missing values": 2, "zero weight": 1}
    assert_close(sample.weights, [1, 2])
    assert_close(sample.offset, (new["z"] + np.log(new["e"]))[[0, 2]])
    assert len(read_sample(formula, Frame(new), family, Extras(weights=0))[0]) == 0
    formula, _ = learnt("y ~ x", data, "poisson", weights=data["w"])
    with pytest.raises(OptionError, match="needs weights="):
        read_sample(formula, Frame(new), family, Extras())


def test_new_labels_of_a_response_are_coded_as_in_the_fit():
    data = clean("binomial").assign(y=lambda d: d["y"].map({0: "no", 1: "yes"}))
    formula, family = learnt("y ~ x", data, "binomial")
    for new in (["yes", "yes"], pd.Categorical(["yes", "yes"], ["yes", "no"])):
        sample, _ = read_sample(formula, Frame({"y": new}), family, Extras())
        assert sample.y.tolist() == [1, 1]
    with pytest.raises(DataError, match="'maybe'"):
        read_sample(formula, Frame({"y": ["maybe"]}), family, Extras())


def test_an_undefined_response_in_new_rows_is_reported():
    formula, family = learnt("np.log(w) ~ x", clean(), "gaussian")
    with pytest.warns(DataWarning, match="undefined"):
        read_sample(formula, Frame({"w": [1, -1]}), family, Extras())


def test_the_first_model_files_do_not_know_their_weights():
    formula, family = learnt("np.log(w) ~ x", clean(), "gaussian")
    old = replace(formula, outcome=None)
    with pytest.warns(StorageWarning, match="weights"):
        sample, _ = read_sample(old, Frame({"w": [np.e]}), family, Extras())
    assert_close(sample.y, [1])
