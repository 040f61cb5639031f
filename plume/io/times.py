"""Durations, time zones and single times. Columns of times are in `timing`."""

import datetime as dt
import math
import re
from difflib import get_close_matches
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from plume.errors import InputError
from plume.io.units import common_conversion

_OFFSET = re.compile(r"(?:UTC|GMT|Z)?\s*(?:([+-])(\d{1,2}):?([0-5]\d)?)?", re.IGNORECASE)
_DURATION_PART = r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*"


def parse_duration(value: Any, signed: bool = False) -> float:
    """Seconds in "5min", "1h 30min", a timedelta, or a number of seconds. Positive unless `signed`."""
    if isinstance(value, np.timedelta64):
        seconds = float(value / np.timedelta64(1, "s"))
    elif isinstance(value, dt.timedelta):
        seconds = value.total_seconds()
    else:
        seconds = _seconds_in(str(value).strip().lower()[:60])
    if not math.isfinite(seconds) or (seconds <= 0 and not signed):
        raise InputError(f'{value!r} is not a length of time. Write it like "30s", "5min" or "1h".')
    return seconds


def _seconds_in(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        if not re.fullmatch(f"[+-]?(?:{_DURATION_PART})+", text):
            return math.nan
    parts = re.findall(_DURATION_PART, text)
    total = sum(float(number) * (common_conversion(unit, "s") or (math.nan,))[0] for number, unit in parts)
    return -total if text.startswith("-") else total


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


def fixed_offset(text: str) -> dt.timedelta | None:
    """The offset that "Z", "+01:00" or "UTC-7" names."""
    match = _OFFSET.fullmatch(text.strip())
    if not match or not text.strip() or int(match[2] or 0) > 14:
        return None
    offset = dt.timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return -offset if match[1] == "-" else offset


def find_zone(name: str) -> dt.tzinfo:
    """The zone with an IANA name such as "America/Denver", or a fixed offset such as "-07:00"."""
    if (offset := fixed_offset(name)) is not None:
        return dt.timezone(offset)
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        near = get_close_matches(name, sorted(available_timezones()), n=1)
    hint = f"Did you mean {near[0]!r}?" if near else 'Use a name like "America/Denver", or "-07:00".'
    raise InputError(f"{name!r} is not a time zone. {hint}")


def standard_zone(zone: dt.tzinfo, year: int) -> dt.tzinfo:
    """The zone's clock without daylight saving."""
    offsets = (zone.utcoffset(dt.datetime(year, month, 15)) or dt.timedelta() for month in (1, 7))
    return dt.timezone(min(offsets))


def parse_time(value: Any, timezone: str | None = None) -> np.datetime64:
    """One time, in UTC. Without an offset it is in `timezone`, except that a numpy time is UTC already."""
    if isinstance(value, np.datetime64) and not np.isnat(value):
        return value.astype("datetime64[ns]")
    import pandas as pd

    from plume.io.timing.clocks import Clock, StampError
    from plume.io.timing.stamps import read_stamps

    try:
        stamps = read_stamps(pd.Series([str(value)]), Clock(timezone=timezone)).utc
    except StampError as error:
        fix = "Write it with its offset, like 2024-03-07T14:30-07:00"
        also = "" if timezone else ", or set [site] timezone"
        raise InputError(f"{str(value)!r} {error.problem}. {fix}{also}.") from None
    if np.isnat(stamps[0]):
        raise InputError(f"{str(value)!r} is not a time. Write it like 2024-03-07T14:30-07:00.")
    return stamps[0]


def show_time(value: Any) -> str:
    """A time, or nanoseconds since 1970, for a message."""
    text = str(np.datetime_as_string(np.asarray(value).astype("datetime64[ns]"), "s"))
    return text.replace("T", " ") + " UTC"
