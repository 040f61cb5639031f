"""Durations, time zones and time stamps, in whatever way they were written, as UTC."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from plume.case import Indices, Mask, Times
from plume.errors import InputError
from plume.io.cells import is_blank
from plume.io.units import common_conversion

# Durations, time zones and single times.


_OFFSET = re.compile(r"(?:UTC|GMT|Z)?\s*(?:([+-])(\d{1,2}):?([0-5]\d)?)?", re.IGNORECASE)
_DURATION_PART = r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*"


def parse_duration(value: Any, signed: bool = False) -> float:
    """A length of time in seconds.

    Parameters
    ----------
    value
        Text such as "5min" or "1h 30min", a timedelta, or a number of seconds.
    signed
        Whether it may be zero or negative.

    Raises
    ------
    InputError
        If it is not such a length.
    """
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


def _fixed_offset(text: str) -> dt.timedelta | None:
    """The offset that "Z", "+01:00" or "UTC-7" names."""
    match = _OFFSET.fullmatch(text.strip())
    if not match or not text.strip() or int(match[2] or 0) > 14:
        return None
    offset = dt.timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return -offset if match[1] == "-" else offset


def find_zone(name: str) -> dt.tzinfo:
    """The time zone that a user names.

    Parameters
    ----------
    name
        An IANA name such as "America/Denver", or a fixed offset such as "-07:00" or "UTC-7", which is behind
        UTC.

    Raises
    ------
    InputError
        If it is neither. The message offers the nearest name.
    """
    if (offset := _fixed_offset(name)) is not None:
        return dt.timezone(offset)
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        near = get_close_matches(name, sorted(available_timezones()), n=1)
    hint = f"Did you mean {near[0]!r}?" if near else 'Use a name like "America/Denver", or "-07:00".'
    raise InputError(f"{name!r} is not a time zone. {hint}")


def standard_zone(zone: dt.tzinfo, year: int) -> dt.tzinfo:
    """The zone's clock without daylight saving.

    Parameters
    ----------
    zone
        Any time zone.
    year
        The year whose rules hold.

    Returns
    -------
    tzinfo
        A fixed offset: the lesser of those in mid-January and mid-July, which serves both hemispheres.
    """
    offsets = (zone.utcoffset(dt.datetime(year, month, 15)) or dt.timedelta() for month in (1, 7))
    return dt.timezone(min(offsets))


def parse_time(value: Any, timezone: str | None = None) -> np.datetime64:
    """One time, in UTC.

    Parameters
    ----------
    value
        Text, a datetime, or a numpy time, which is UTC already.
    timezone
        The zone of a value that has no offset.

    Raises
    ------
    InputError
        If it is not a time, or does not name one instant.
    """
    if isinstance(value, np.datetime64) and not np.isnat(value):
        return value.astype("datetime64[ns]")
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


# From the clock that a logger kept to UTC: zones, offsets and daylight saving.


_ZONE_HOURS = {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_ZONE_HOURS |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}
_ZONE_IN_HEADER = re.compile(
    r"(?i:(?:(?<![a-z])|(?<=time)|(?<=date)|(?<=stamp))(?:utc|gmt)(?:(?![a-z])|(?=time|date)))"
    r"(?P<offset> ?[+-] ?\d\d?(?::?\d\d)?)?"
    rf"|(?<![A-Za-z])(?P<name>{'|'.join(_ZONE_HOURS)})(?![A-Za-z])"
)


@dataclass(frozen=True)
class Clock:
    """How to read times that do not explain themselves. A `standard` clock has no summer time."""

    timezone: str | None = None
    day_first: bool | None = None
    time_format: str | None = None
    repeated_hour: Literal["first", "second", "drop"] | None = None
    standard: bool = False


class StampError(Exception):
    """The cell at `position` has a `problem`, which the setting in `fix` resolves."""

    def __init__(self, position: int, problem: str, fix: str) -> None:
        super().__init__(problem)
        self.position, self.problem, self.fix = int(position), problem, fix


def split_zone(header: str) -> tuple[str, str | None]:
    """Take from a header the zone that it names.

    Parameters
    ----------
    header
        Such as "Time (UTC-7)" or "time_MST".

    Returns
    -------
    rest : str
        The header without the zone.
    zone : str or None
        A fixed offset for `find_zone`, such as "UTC-7" for both of those.
    """
    if not (match := _ZONE_IN_HEADER.search(header)):
        return header, None
    offset = f"{_ZONE_HOURS[match['name']]:+d}" if match["name"] else (match["offset"] or "").replace(" ", "")
    return header[: match.start()] + header[match.end() :], f"UTC{offset}"


def _zone_offsets(zones: list[str]) -> np.ndarray:
    """How far each of "Z", "+01:00", "MST" and the like is ahead of UTC; NaT if it is no zone."""
    codes, distinct = pd.factorize(np.array(zones, object))
    names = [zone.strip().upper() for zone in distinct]
    found = [dt.timedelta(hours=_ZONE_HOURS[n]) if n in _ZONE_HOURS else _fixed_offset(n) for n in names]
    return np.array(found, "timedelta64[ns]")[codes]


def _to_utc(times: Times, local: Mask, clock: Clock, series: Indices | None) -> Times:
    """Convert the `local` ones of `times`, in place."""
    rows = np.flatnonzero(local)
    if clock.timezone is None:
        fix = 'Set timezone = "America/Denver", "UTC" or whatever the clock kept'
        raise StampError(rows[0], "is a local time with no time zone", fix)
    zone, wall = find_zone(clock.timezone), pd.DatetimeIndex(times[rows])
    if clock.standard:
        zone = standard_zone(zone, wall[0].year)

    def localize(index: pd.DatetimeIndex, summer: bool | None) -> Times:
        choice = "NaT" if summer is None else np.full(len(index), summer)
        return index.tz_localize(zone, ambiguous=choice, nonexistent="NaT").tz_convert(None).to_numpy().copy()

    utc = localize(wall, None)
    if len(unsure := np.flatnonzero(np.isnat(utc))):
        first, second = np.sort([localize(wall[unsure], True), localize(wall[unsure], False)], axis=0)
        if np.isnat(first).any():
            fix = 'If the clock ignores daylight saving, give its offset instead, like timezone = "-07:00"'
            problem = f"never happened in {clock.timezone}, where the clocks went forward"
            raise StampError(rows[unsure[np.argmax(np.isnat(first))]], problem, fix)
        if clock.repeated_hour is None:
            utc[unsure] = np.where(_second_pass(times, rows[unsure], series), second, first)
        elif clock.repeated_hour != "drop":
            utc[unsure] = first if clock.repeated_hour == "first" else second
    times[rows] = utc
    return times


def _second_pass(wall: Times, rows: Indices, series: Indices | None) -> Mask:
    """Which rows of autumn's repeated hour follow the change, from where the file steps back in time."""
    labels = np.zeros(len(wall), int) if series is None else series
    second = np.zeros(len(rows), bool)
    groups = pd.DataFrame({"series": labels[rows], "day": wall[rows].astype("datetime64[D]")})
    for members in groups.groupby(["series", "day"]).indices.values():
        own = wall[(labels == labels[rows[members[0]]]) & ~np.isnat(wall)]
        steps = np.sign(np.diff(own).astype(np.int64))
        ordered = members if steps.sum() >= 0 else members[::-1]
        changes = np.diff(wall[rows[ordered]]).astype(np.int64)
        back = np.flatnonzero(changes < 0 if changes.any() else changes == 0)
        shuffled = min((steps > 0).sum(), (steps < 0).sum()) > 1 + 0.02 * len(steps)
        if len(back) != 1 or shuffled:
            fix = (
                'Set repeated_hour = "first", "second" or "drop", or a fixed offset like timezone = "-07:00"'
            )
            problem = "is in the repeated hour when the clocks went back, so it could mean two times"
            raise StampError(rows[members[0]], problem, fix)
        second[ordered[back[0] + 1 :]] = True
    return second


# Work out a time's strptime layout from its shape, which is its text with every digit as 0.


NUMBER = re.compile(r"0+([.,]0*)?([eE]\+?00?)?")
LONGEST_TIME = 60
MOST_SHAPES = 2000  # a column with more is not one of times
_ZEROS = str.maketrans("123456789", "000000000")
_SHAPE = re.compile(
    r"(?P<weekday>(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<date>0000年00?月00?日|0000[-/.]00?[-/.]00?|0{8}|00?[-/.]00?[-/.](?:0000|00)"
    r"|00?[-/. ]*[a-z]{3,9}[-/., ]*(?:0000|00)|[a-z]{3,9}[-/. ]+00?[-/, ]+0000|0000[-/ ][a-z]{3,9}[-/ ]00?)"
    r"(?:(?P<gap>[T_]|,?\s+)(?P<clock>00?:00(?::00(?:[.,]0+)?)?|00?h00|00-00-00|00?\.00\.00|"
    r"0000(?:00)?|00?)(?P<half> ?[ap]m)?"
    r"(?P<zone> ?[a-z]{0,4} ?(?:[+-]00?(?::?00)?)?))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Layout:
    """strptime layouts for a time without the zone at its end. They differ only for dates like 03/07/2024."""

    day_first: str
    month_first: str
    zone_length: int


def _shapes_of(texts: np.ndarray) -> Iterator[tuple[str, Indices]]:
    """Each distinct shape, with the positions of the texts that have it."""
    shapes = "\n".join(text[: LONGEST_TIME + 1].replace("\n", " ") for text in texts).translate(_ZEROS)
    if len(texts):
        column = pd.Series(shapes.split("\n"), dtype=object)
        yield from islice(column.groupby(column, sort=False).indices.items(), MOST_SHAPES)


def _layout_of(shape: str) -> _Layout | None:
    match = _SHAPE.fullmatch(shape) if len(shape) <= LONGEST_TIME else None
    if not match:
        return None
    weekday = re.sub(r"[A-Za-z]+", lambda word: "%a" if len(word[0]) == 3 else "%A", match["weekday"] or "")
    clock = (match["gap"] or "") + _clock_layout(match["clock"] or "", match["half"])
    day_first, month_first = (weekday + _date_layout(match["date"], order) + clock for order in ("dm", "md"))
    return _Layout(day_first, month_first, len(match["zone"] or ""))


def _date_layout(shape: str, order: str) -> str:
    if shape == "0" * 8:
        return "%Y%m%d"
    named = re.search(r"[A-Za-z]+", shape)
    year = "Y" if shape.endswith("0000") else "y"
    if shape.startswith("0000"):
        fields = iter("Yd" if named else "Ymd")
    else:
        fields = iter(("d" if named else order) + year)
    if named:
        shape = shape.replace(named[0], "%b" if len(named[0]) == 3 else "%B")
    return re.sub("0+", lambda _: "%" + next(fields), shape)


def _clock_layout(shape: str, half: str | None) -> str:
    fields = iter(("%I" if half else "%H", "%M", "%S"))
    whole, mark, fraction = re.split(r"(?<=:00)([.,])|$", shape, maxsplit=1)
    layout = re.sub("00?", lambda _: next(fields), whole) + (f"{mark}%f" if fraction else "")
    return layout + (half[:-2] + "%p" if half else "")


# Columns of times, in whatever way they were written, as UTC.


NOT_A_TIME = np.datetime64("NaT", "ns")
FIRST_YEAR, LAST_YEAR = 1900, 2200
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Stamps:
    """Times, NaT where blank or dropped, and what was assumed to read them."""

    utc: Times
    assumed: str | None = None


def read_stamps(cells: pd.Series, clock: Clock, series: Indices | None = None) -> Stamps:
    """Read a column of times.

    Parameters
    ----------
    cells
        The column, in any layout.
    clock
        What the user has said of the logger's clock.
    series
        Labels rows, such as a sensor's, that run in time together.

    Raises
    ------
    StampError
        With the position of the cell that cannot be read, the problem and the fix.
    """
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        return Stamps(_in_range(cells.dt.tz_convert(None)))
    codes, distinct = pd.factorize(cells)
    if pd.api.types.is_datetime64_dtype(cells):
        times, local, assumed = _in_range(distinct), np.ones(len(distinct), bool), None
        blank = ~local
    elif pd.api.types.is_numeric_dtype(cells) and clock.time_format is None:
        times, local = _from_numbers(np.asarray(distinct, float))
        blank, assumed = np.isin(distinct, (-9999, -999)), None
    else:
        texts = np.array([str(cell).strip().removesuffix(".0") for cell in distinct.tolist()], object)
        try:
            times, local, assumed = _from_text(texts, clock)
        except StampError as error:
            raise StampError(int(np.argmax(codes == error.position)), error.problem, error.fix) from None
        blank = np.zeros(len(texts), bool)
        blank[np.isnat(times)] = [is_blank(text) for text in texts[np.isnat(times)]]
    if (bad := np.isnat(times) & ~blank).any():
        fix = 'Correct it, or describe the times with time_format = "%d/%m/%Y %H:%M" or the like'
        raise StampError(int(np.argmax(codes == np.argmax(bad))), "is not a date and time", fix)
    # A code of -1, for an empty cell, picks the appended last element.
    times, local = np.append(times, NOT_A_TIME)[codes], np.append(local & ~blank, False)[codes]
    return Stamps(_to_utc(times, local, clock, series) if local.any() else times, assumed)


def _in_range(times: object) -> Times:
    values = np.asarray(times)
    years = values.astype("datetime64[Y]").astype(np.int64) + 1970
    usable = (years >= FIRST_YEAR) & (years < LAST_YEAR)
    result = np.full(len(values), NOT_A_TIME)
    result[usable] = values[usable]
    return result


def _strptime(texts: object, layout: str, utc: bool = False) -> Times:
    """Parse, taking hour 24 as the end of its day."""

    def parse(some: pd.Index, layout: str) -> Times:
        return _in_range(pd.to_datetime(some, format=layout, errors="coerce", utc=utc).tz_localize(None))

    index = pd.Index(texts, dtype=object)
    times = parse(index, layout)
    if "%H" in layout and (failed := np.isnat(times)).any():
        midnight = layout.replace("%H", "24").replace("%M", "00").replace("%S", "00")
        times[failed] = parse(index[failed], midnight) + _DAY
    return times


def _from_numbers(numbers: np.ndarray) -> tuple[Times, Mask]:
    """Digits run together (202403071430), spreadsheet days, or seconds, ms, µs or ns since 1970."""
    usable = np.isfinite(numbers) & (numbers > 0)
    times: Times = np.full(len(numbers), NOT_A_TIME)
    local = np.ones(len(numbers), bool)
    if not usable.any():
        return times, local
    typical = float(np.sort(numbers[usable])[usable.sum() // 2])
    digits = len(f"{typical:.0f}")
    if digits in (8, 10, 12, 14) and 1950 <= typical / 10 ** (digits - 4) < 2100:
        times = _strptime([f"{number:.0f}" for number in numbers], "%Y%m%d%H%M%S"[: digits - 2])
        if digits != 10 or not np.isnat(times[usable]).any():
            return times, local
    if 15000 < typical < 80000:
        seconds = (np.clip(np.nan_to_num(numbers), 0, 1e6) - 25569) * 86400
        # Days written to five or six decimals miss the second that was meant.
        coarse = len(numbers) < 2 or np.median(np.diff(np.sort(seconds))) > 2
        seconds = seconds.round(0 if coarse else 3)
        usable &= (numbers > 15000) & (numbers < 80000)
    else:
        seconds = numbers / 1000.0 ** min(max((digits - 8) // 3, 0), 3)
        usable &= (seconds > 1e8) & (seconds < 7e9)
        local[:] = False
    times[usable] = np.round(seconds[usable] * 1e6).astype(np.int64).astype("datetime64[us]")
    return times, local


def _from_text(texts: np.ndarray, clock: Clock) -> tuple[Times, Mask, str | None]:
    if clock.time_format is not None:
        zoned = "%z" in clock.time_format.lower()
        try:
            return _strptime(texts, clock.time_format, zoned), np.full(len(texts), not zoned), None
        except (ValueError, re.error) as error:
            raise StampError(0, f"cannot be read ({error})", "Correct time_format") from None
    day_first, month_first = np.full((2, len(texts)), NOT_A_TIME)
    local, numeric, dotted = np.ones(len(texts), bool), np.zeros(len(texts), bool), True
    for shape, rows in _shapes_of(texts):
        if NUMBER.fullmatch(shape):
            numeric[rows] = True
        elif layout := _layout_of(shape):
            bodies, shift = texts[rows], np.zeros(len(rows), "timedelta64[ns]")
            if layout.zone_length:
                shift, local[rows] = _zone_offsets([text[-layout.zone_length :] for text in bodies]), False
                bodies = np.array([text[: -layout.zone_length] for text in bodies], object)
            day_first[rows] = month_first[rows] = _strptime(bodies, layout.day_first) - shift
            if layout.month_first != layout.day_first:
                month_first[rows] = _strptime(bodies, layout.month_first) - shift
                dotted &= "%d.%m" in layout.day_first
    times, assumed = _choose_order(day_first, month_first, clock.day_first, dotted)
    if numeric.any():
        numbers = np.array([float(text.replace(",", ".")) for text in texts[numeric]])
        times[numeric], local[numeric] = _from_numbers(numbers)
    return times, local, assumed


def _choose_order(
    days: Times, months: Times, day_first: bool | None, dotted: bool
) -> tuple[Times, str | None]:
    if day_first is not None:
        return days if day_first else months, None
    failures = np.isnat(days).sum() - np.isnat(months).sum()
    differ = (days != months) & ~np.isnat(days)
    if failures or not differ.any():
        return months if failures > 0 else days, None
    if dotted:
        return days, "dates with dots were read day first"
    if _runs_past_midnight(days) != _runs_past_midnight(months):
        order, times = ("day", days) if _runs_past_midnight(days) else ("month", months)
        return times, f"dates were read {order} first, since only then does the record run on past midnight"
    fix = "Set day_first = true, or day_first = false for month first"
    raise StampError(int(np.argmax(differ)), "could have the day or the month first", fix)


def _runs_past_midnight(times: Times) -> bool:
    ordered = np.sort(times[~np.isnat(times)])
    new_day = np.diff(ordered.astype("datetime64[D]")) > np.timedelta64(0, "D")
    return bool((np.diff(ordered)[new_day] <= np.timedelta64(6, "h")).any())
