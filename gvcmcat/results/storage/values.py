"""Labels and plain containers. Each comes back equal, and with its type."""

import datetime as dt
import zoneinfo
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import pandas as pd

from gvcmcat.results.storage.codec import Kind, by_fields


def _as_text(
    name: str, cls: type, spell: Callable[[Any], str] = str, read: Any = None
) -> Kind:
    return Kind(
        name, cls, lambda v: {"text": spell(v)}, lambda text: (read or cls)(text)
    )


def _as_items(name: str, cls: Any) -> Kind:
    return Kind(name, cls, lambda v: {"items": tuple(v)}, lambda items: cls(items))


def _constant(name: str, value: Any) -> Kind:
    return Kind(name, type(value), lambda _: {}, lambda: value)


def _take_moment(moment: dt.datetime) -> dict[str, Any]:
    """The text has the offset from UTC, so it is exact even without the zone's name."""
    return {"text": moment.isoformat(), "zone": _zone_name(moment.tzinfo)}


def _zone_name(zone: Any) -> str | None:
    """The IANA name of a zone from zoneinfo, pytz or dateutil."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    return name if _is_known(name) else None


def _is_known(zone: str | None) -> bool:
    try:
        return bool(zone and zoneinfo.ZoneInfo(zone))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return False


def _make_datetime(text: str, zone: Any) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text)
    return moment.astimezone(zoneinfo.ZoneInfo(zone)) if _is_known(zone) else moment


def _take_timestamp(stamp: pd.Timestamp) -> dict[str, Any]:
    # pandas misreads an offset with seconds, as zones had before about 1900.
    fields = _take_moment(stamp)
    if fields["zone"] is not None:
        fields["text"] = stamp.tz_convert("UTC").isoformat()
    return fields | {"unit": stamp.unit}


def _make_timestamp(text: str, zone: Any, unit: Any) -> pd.Timestamp:
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp.tz_convert(zone) if _is_known(zone) else stamp


def _take_duration(span: pd.Timedelta) -> dict[str, Any]:
    return {"count": int(span.to_timedelta64().view("i8")), "unit": span.unit}


VALUES = (
    _as_text("float", float),
    _as_text("complex", complex),
    _as_text("decimal", Decimal),
    _as_text("fraction", Fraction),
    _as_text("uuid", UUID),
    _as_text("bytes", bytes, bytes.hex, bytes.fromhex),
    _as_text("date", dt.date, dt.date.isoformat, dt.date.fromisoformat),
    _as_text("time", dt.time, dt.time.isoformat, dt.time.fromisoformat),
    Kind("datetime", dt.datetime, _take_moment, _make_datetime),
    by_fields("timedelta", dt.timedelta, "days seconds microseconds"),
    Kind("timestamp", pd.Timestamp, _take_timestamp, _make_timestamp),
    Kind(
        "duration",
        pd.Timedelta,
        _take_duration,
        lambda count, unit: pd.Timedelta(count, unit).as_unit(unit),
    ),
    Kind(
        "period",
        pd.Period,
        lambda period: {"ordinal": period.ordinal, "freq": period.freqstr},
        pd.Period,
    ),
    by_fields("interval", pd.Interval, "left right closed"),
    _constant("na", pd.NA),
    _constant("nat", pd.NaT),
    _as_items("list", list),
    _as_items("set", set),
    _as_items("frozenset", frozenset),
    # Pairs, as keys need not be text and a JSON object has no order.
    Kind(
        "dict", dict, lambda v: {"items": tuple(v.items())}, lambda items: dict(items)
    ),
    Kind(
        "range",
        range,
        lambda v: {"start": v.start, "stop": v.stop, "step": v.step},
        lambda start, stop, step: range(start, stop, step),
    ),
)
