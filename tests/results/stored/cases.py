"""What a model file must hold, and how to tell that two results are the same."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal, assert_series_equal

_BERLIN = ZoneInfo("Europe/Berlin")
#: Three labels of each type.
LABELS = {
    "str": ['say "x"', "東京\n", "nan"],
    "int": [-1, 2, 2**62 + 1],
    "big_int": [1, 2**70, 2**70 + 1],
    "float": [0.1, 1.0, 1e-300],
    "bool": [False, True, True],
    "mixed": [1, "two", 2.5],
    "bytes": [b"a", b"\xff\x00", b""],
    "decimal": [Decimal("0.10"), Decimal("2"), Decimal("1E+3")],
    "fraction": [Fraction(1, 3), Fraction(1, 2), Fraction(5, 2)],
    "uuid": [UUID(int=i) for i in range(3)],
    "tuple": [("a", 1), ("a", 2), ("b", (dt.date(2020, 1, 1), None))],
    "date": [dt.date(2020, month, 1) for month in (1, 2, 3)],
    "time": [dt.time(8), dt.time(12, 30), dt.time(23, 59, 59, 1)],
    "datetime": [dt.datetime(2020, m, 1, tzinfo=_BERLIN) for m in (1, 6, 12)],
    "timedelta": [dt.timedelta(days=-1), dt.timedelta(0), dt.timedelta(seconds=1.5)],
    "timestamp": list(pd.date_range("2020-01-01", periods=3, freq="ns", unit="ns")),
    "far_timestamp": list(pd.date_range("2500-01-01", periods=3, unit="s")),
    "zoned": list(pd.date_range("2021-10-31 01:00", periods=3, freq="h", tz=_BERLIN)),
    "utc": list(pd.date_range("2020-01-01", periods=3, tz="UTC")),
    "offset": list(pd.date_range("2020-01-01T00:00+05:30", periods=3)),
    "duration": [pd.Timedelta(1, unit) for unit in ("ns", "s", "D")],
    "month": list(pd.period_range("2020-01", periods=3, freq="M")),
    "fiscal_quarter": list(pd.period_range("2020Q1", periods=3, freq="Q-MAR")),
    "interval": list(pd.IntervalIndex.from_breaks([-np.inf, 0, 1.5, np.inf], "left")),
    "days": list(pd.interval_range(pd.Timestamp("2020-01-01"), periods=3)),
}


def labelled(labels, codes):
    """A column that holds `labels` just as they are."""
    return pd.Series([labels[code] for code in codes], dtype=object)


def assert_same(copy, results, data):
    """All members that need no training rows agree, to the last bit."""
    for name in ("params", "bse", "pvalues"):
        pair = getattr(copy, name), getattr(results, name)
        assert_series_equal(*pair, check_exact=True)
    for frame in (
        lambda r: r.clusters,
        lambda r: r.relativities(),
        lambda r: r.transform(data),
        lambda r: r.predict(data).to_frame(),
    ):
        assert_frame_equal(frame(copy), frame(results), check_exact=True)
    for name in ("lam", "df", "aic", "gcv", "nobs", "null_deviance", "converged"):
        np.testing.assert_equal(getattr(copy, name), getattr(results, name))
    assert copy.groups == results.groups
    assert [type(x) for x in copy.clusters["level"]] == [
        type(x) for x in results.clusters["level"]
    ]
    assert copy.summary().as_text() == results.summary().as_text()
