"""`read_r` on files that R has written."""

import gzip

import pandas as pd
import pytest

from gvcmcat import DataError
from gvcmcat.compat import read_r
from tests.compat.recorded import CALLS, REFERENCE

pytest.importorskip("rdata")
KINDS = {"logical": "b", "Date": "M", "integer": "i", "numeric": "f"}


@pytest.mark.parametrize("name", ["read_rds", "read_rda"])
def test_recorded(name):
    expected, found = CALLS[name]["expected"], read_r(REFERENCE / CALLS[name]["file"])
    if "object" in expected:
        assert list(found) == [expected["object"]]
        found = found[expected["object"]]
    assert list(found.columns) == list(expected["columns"])
    for title, own in expected["columns"].items():
        column = found[title]
        assert column.dtype.kind == KINDS.get(own["class"], "O")
        if "levels" in own:
            assert list(column.cat.categories) == own["levels"]
            assert column.cat.ordered == (own["class"] == "ordered")
        if own["class"] == "Date":
            column = column.dt.strftime("%Y-%m-%d")
        assert [None if pd.isna(x) else x for x in column] == own["values"]


def test_other_classes_of_column_beside_a_function():
    ((name, frame),) = read_r(str(REFERENCE / "classes.rda")).items()
    assert (name, list(frame.index)) == ("classes", ["p", "q"])
    assert list(frame.columns) == [
        *["time", "day", "level", "latin", "twice", "twice", "matrix.1", "matrix.2"]
    ]
    time = pd.Timestamp("2020-07-01 10:00", tz="Europe/Berlin")
    day = pd.Timestamp("1960-01-01")
    assert frame.loc["p"].tolist() == [time, day, "<NA>", "ü", 1, 0.5, 1, 3]
    assert frame["day"].dt.year["q"] == 2500
    assert frame.loc["q"].isna().sum() == 2


def test_the_content_decides_and_not_the_suffix(tmp_path):
    (tmp_path / "d.rda").write_bytes((REFERENCE / "factors.rds").read_bytes())
    assert read_r(tmp_path / "d.rda").equals(read_r(REFERENCE / "factors.rds"))


@pytest.mark.parametrize("file", ["factors.rds", "factors.rda"])
def test_a_damaged_file(tmp_path, file):
    packed = (REFERENCE / file).read_bytes()
    plain = gzip.decompress(packed)
    cuts = (plain[:length] for length in range(0, len(plain), 37))
    for content in (
        b"a,b\n1,2\n",
        packed[:-20],
        packed[:99] + b"x" + packed[100:],
        plain.replace(b"\x05names", b"\x05nXmes"),
        *cuts,
    ):
        (tmp_path / file).write_bytes(content)
        with pytest.raises(DataError, match=f"{file} cannot be read.*damaged"):
            read_r(tmp_path / file)


def test_a_file_without_a_frame():
    with pytest.raises(DataError, match=r"vector\.rds holds no data frame"):
        read_r(REFERENCE / "vector.rds")
