"""When each row of a table was, how long it lasted, and which averaging interval holds it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Times
from plume.errors import InputError
from plume.io.cells import clean_text, header_key, parse_number, spellings
from plume.io.columns import Column, Columns
from plume.io.times import Clock, StampError, nanoseconds, read_stamps, split_zone

# Find a table's time, which may be spread over several columns, and any zone that its header names.


def _find_time(table: Columns) -> tuple[Column, pd.Series, str | None]:
    """The column that messages point to, each row's whole time, and the zone in a header of its parts."""
    _prefer_zoned(table)
    time, date = table.find("time"), table.find("date")
    clock = _clock_of(table, time) if time else None
    if time and clock is None:
        return time, table.cells(time), None
    if not time and not date and (start := table.find("start")):
        return start, table.cells(start), None
    days = _days(table, date)
    if days is None:
        first = time or next((column for column in table.unused()[:1] if not column.name), None)
        if first is None:
            raise table.lacks("time")
        table.used.add(first.position)  # an index with no header, as pandas and R write one
        return first, table.cells(first), None
    column, cells = days
    zone = split_zone(column.header)[1]
    if time and clock is not None:
        return time, cells.astype(object) + " " + clock.astype(object), zone
    return _with_hours(table, column, cells, zone)


def _prefer_zoned(table: Columns) -> None:
    """Headers such as "Time UTC" and "Date Time, GMT-07:00" leave nothing to settle."""
    for name in ("time", "date"):
        if any(column.renamed and column.name == name for column in table.all):
            continue
        for column in table.all:
            rest, zone = split_zone(column.header)
            if zone and (header_key(rest) or "time") in spellings(name):
                table.assign(column, name)
                break


def _clock_of(table: Columns, time: Column) -> pd.Series | None:
    """The column as text like 09:30, if it holds times of day alone."""
    cells = table.cells(time)
    texts = [clean_text(cell) for cell in cells.dropna().head(1)]
    if not texts or len(texts[0]) > 24:
        return None
    if ":" in texts[0][:3]:
        return cells.map(clean_text, na_action="ignore")
    if parse_number(texts[0]) is None or not len(numbers := pd.to_numeric(cells, errors="coerce").dropna()):
        return None
    if numbers.min() < 0 or numbers.max() > 240000:
        return None
    if (numbers % 1).any():  # a spreadsheet's share of a day
        seconds = (numbers * 86400).round() if numbers.max() <= 1 else None
    elif numbers.max() > 2400 or len(texts[0]) == 6:
        seconds = numbers // 10000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
        seconds = seconds if (numbers % 100 < 60).all() and (numbers // 100 % 100 < 60).all() else None
    else:  # loggers write 09:30 as 930
        hours = numbers.max() <= 24 and len(texts[0]) <= 2
        if hours:
            table.log.assumed.append(f"{table.label}: {time.header!r} was taken as the hour of the day.")
        return cells.map(lambda cell: _digits_text(cell, hours), na_action="ignore")
    if seconds is None:
        return None
    return cells.astype(object).mask(numbers.reindex(cells.index).notna(), _clock_text(seconds))


def _digits_text(cell: object, hours: bool) -> str:
    text = clean_text(cell)
    if not text.isdecimal():
        return text
    return f"{int(text):02d}:00" if hours else f"{int(text) // 100:02d}:{int(text) % 100:02d}"


def _clock_text(seconds: pd.Series) -> pd.Series:
    def text(value: Any) -> str:
        minutes, second = divmod(round(value, 6), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:" + f"{second:09.6f}".removesuffix(".000000")

    return seconds.map(text, na_action="ignore").astype(object)


def _days(table: Columns, date: Column | None) -> tuple[Column, pd.Series] | None:
    """Each row's date as text: from its own column, or from a year with a month and day, or a day."""
    if date:
        return date, table.cells(date).map(_date_text, na_action="ignore")
    if not (year := table.find("year")):
        return None
    if (month := table.find("month", "MM")) and (day := table.find("day", "DD")):
        parts = {"year": year, "month": month, "day": day}
    elif day := table.find("day_of_year"):
        parts = {"year": year, "day": day}
    else:
        return None
    numbers = pd.DataFrame({name: table.numbers(column).clip(-1, 9999) for name, column in parts.items()})
    if "month" in parts:
        days = pd.to_datetime(numbers, errors="coerce")
    else:
        days = pd.to_datetime(numbers.assign(month=1, day=1), errors="coerce")
        days += pd.to_timedelta(numbers["day"] // 1 - 1, unit="D")
        days = days.where(days.dt.year == numbers["year"])
    table.refuse((days.isna() & numbers.notna().all(axis=1)).to_numpy(), day, "is not in a real date.")
    return year, days.dt.strftime("%Y-%m-%d").set_axis(table.raw.frame.index)


def _date_text(cell: object) -> str:
    text = clean_text(cell).removesuffix(" 00:00:00")
    if re.fullmatch(r"[2-6][0-9]{4}", text):  # a spreadsheet's count of days; six digits could be yymmdd
        return str(np.datetime64("1899-12-30") + int(text))
    return text


def _with_hours(
    table: Columns, column: Column, days: pd.Series, zone: str | None
) -> tuple[Column, pd.Series, str | None]:
    """Add the columns of hour, minute and second, unless the dates already hold a time."""
    whole = any(":" in text or (parse_number(text) and len(text) != 8) for text in days.dropna().head(50))
    if whole or not (hour := table.find("hour")):
        return column, table.cells(column) if header_key(column.name) in spellings("date") else days, None
    minute, second = table.find("minute"), table.find("second")
    if not minute and (clock := _clock_of(table, hour)) is not None:
        return hour, days.astype(object) + " " + clock.astype(object), zone
    seconds = np.zeros(len(table))
    for part, size, most in ((hour, 3600, 24), (minute, 60, 60), (second, 1, 60)):
        if part:
            values = table.numbers(part)
            table.refuse((values < 0) | (values > most), part, f"is not from 0 to {most}. Correct it.")
            seconds += size * values
    return hour, days.astype(object) + " " + _clock_text(pd.Series(seconds, days.index)), zone


# The time of each row of a table, in UTC.


def row_times(table: Columns, zone: str | None, series: Indices | None = None) -> tuple[Indices, Mask]:
    """The time of each row of a table.

    Parameters
    ----------
    table
        The columns of one file.
    zone
        The site's time zone. One that the time's header names comes first.
    series
        Labels rows, such as a sensor's, that run in time together.

    Returns
    -------
    stamps : Indices
        Nanoseconds since 1970 in UTC, less the section's `lag`.
    timed : Mask
        Whether the row has a time. Those without are counted as dropped.
    """
    try:
        column, cells, named = _find_time(table)
    except InputError as error:
        times = _stand_in(table, error)
    else:
        times = column_times(table, column, named or zone, series, _without_footer(table, cells))
    timed = ~np.isnat(times)
    why = "without a time" + (", or in the repeated hour" if table.section.repeated_hour == "drop" else "")
    table.log.drop(f"rows of {table.kind}", (~timed).sum(), why)
    stamps = times.view(np.int64)
    stamps[timed] -= nanoseconds(table.section.lag)
    return stamps, timed


def column_times(
    table: Columns, column: Column, zone: str | None, series: Indices | None = None, cells: Any = None
) -> Times:
    """Read one column of times. The section's zone overrules the header's, which overrules the site's.

    Parameters
    ----------
    table
        The columns of one file.
    column
        The one to read, and to name in messages.
    zone
        The site's time zone.
    series
        Labels rows, such as a sensor's, that run in time together.
    cells
        If given, these are read in the column's place.

    Returns
    -------
    Times
        UTC, shape (rows,), NaT where blank. If they cannot be read, the mistake is logged, "times" is marked
        as broken, and the values are placeholders.
    """
    cells = table.cells(column) if cells is None else cells
    clock = _clock(table, column, zone)
    try:
        stamps = read_stamps(cells, clock, series)
    except StampError as error:
        mistake = _explain(table, cells, error)
        if error.fix.startswith("Set day_first") and clock.timezone is None:  # it hides the lack of a zone
            table.log.refuse(mistake)
            try:
                read_stamps(cells, replace(clock, day_first=True), series)
            except StampError as second:
                error, mistake = second, _explain(table, cells, second)
        return _stand_in(table, mistake, "timezone" if error.fix.startswith("Set timezone") else None)
    if stamps.assumed:
        table.log.assumed.append(f"{table.label}: {stamps.assumed}.")
    return stamps.utc


def _explain(table: Columns, cells: pd.Series, error: StampError) -> InputError:
    shown = clean_text(cells.iloc[error.position])[:80]
    place = (
        "[site], or in each table's own section"
        if error.fix.startswith("Set timezone")
        else f"[{table.kind}]"
    )
    return InputError(
        f"{table.where(error.position)}: {shown!r} {error.problem}. {error.fix}, under {place}."
    )


def _stand_in(table: Columns, error: InputError, cause: str | None = None) -> Times:
    """Log the error. The rows get times that are never used, so that their other columns can be checked."""
    table.log.refuse(error, cause)
    table.log.broken.add("times")
    return np.arange(len(table)).astype("datetime64[s]").astype("datetime64[ns]")


def _clock(table: Columns, column: Column, site_zone: str | None) -> Clock:
    """The section's zone overrules one in the header, which overrules the site's."""
    section, in_header = table.section, split_zone(column.header)[1]
    if in_header not in (None, "UTC") and not section.timezone:
        table.log.assumed.append(f"{table.label}: {column.header!r} was taken to be in {in_header} all year.")
    zone = section.timezone or in_header or site_zone
    return Clock(zone, section.day_first, section.time_format, section.repeated_hour, table.raw.standard_time)


def _without_footer(table: Columns, cells: pd.Series) -> pd.Series:
    """Blank the times of the last rows if they are words, such as "Total" or "End of data"."""
    count = 0
    for cell in cells.tail(10).tolist()[::-1]:
        if not isinstance(cell, str) or cell[:1].isdigit() or sum(map(str.isdigit, cell)) > 5:
            break
        count += 1
    if not 0 < count < len(cells):
        return cells
    return cells.where(np.arange(len(cells)) < len(cells) - count)


# How long rows last, and which common interval holds each. Times here are nanoseconds since 1970.


SAME_LENGTH = 1.05
"""Intervals whose lengths are within this ratio count as equally long."""


def locate(moments: Indices, starts: Indices, interval: float) -> Indices:
    """The interval that holds each moment.

    An interval reaches to the next if that starts under 1.5 lengths after it, since only jitter parts them.

    Parameters
    ----------
    moments
        [ns], shape (n,).
    starts
        The intervals' [ns], rising.
    interval
        Their length [s].

    Returns
    -------
    Indices
        Into `starts`, shape (n,); -1 where no interval holds the moment.
    """
    if not len(starts):
        return np.full(len(moments), -1, np.int32)
    length = nanoseconds(interval)
    ends = starts + length
    ends[:-1] = np.where(np.diff(starts) < 1.5 * length, starts[1:], ends[:-1])
    index = (np.searchsorted(starts, moments, side="right") - 1).astype(np.int32)
    index[moments >= ends[index]] = -1
    return index


def usual_phase(starts: Indices, interval: float) -> int:
    """How far past a round time most intervals start.

    Parameters
    ----------
    starts
        [ns].
    interval
        The intervals' length [s]. Round times are its multiples since 1970.

    Returns
    -------
    int
        The commonest offset [ns], or 0 if under a quarter of the starts share it.
    """
    phases, counts = np.unique(starts % nanoseconds(interval), return_counts=True)
    return int(phases[counts.argmax()]) if len(starts) and counts.max() >= len(starts) / 4 else 0


def floor_to(moments: Indices, interval: float, phase: int) -> Indices:
    """The start of each moment's interval, on a grid of `interval` s that passes through `phase` [ns]."""
    return moments - (moments - phase) % nanoseconds(interval)


def lay_out(moments: Indices, interval: float, phase: int, anchors: Indices) -> Indices:
    """Lay out the intervals that hold some moments: on the `anchors`, and on a grid elsewhere.

    Parameters
    ----------
    moments
        [ns].
    interval
        The intervals' length [s].
    phase
        A time [ns] that the grid passes through.
    anchors
        Starts [ns] to keep, rising. If any two overlap by over a tenth of an interval, none is kept.

    Returns
    -------
    Indices
        The starts [ns], rising, of those intervals that hold a moment.
    """
    grid, length = np.unique(floor_to(moments, interval, phase)), nanoseconds(interval)
    if not len(anchors) or (np.diff(anchors) < 0.9 * length).any():
        return grid
    slack = length // 10
    before = np.searchsorted(anchors, grid - length + slack)
    starts = np.union1d(anchors, grid[before == np.searchsorted(anchors, grid + length - slack)])
    index = locate(moments, starts, interval)
    return starts[np.unique(index[index >= 0])]


def group_mean(values: Floats, index: Indices, count: int) -> Floats:
    """The mean of the finite values in each group.

    Parameters
    ----------
    values
        Shape (n,).
    index
        Each value's group, shape (n,). A negative one leaves the value out.
    count
        The number of groups.

    Returns
    -------
    Floats
        Shape (count,); NaN for a group with no finite value.
    """
    known = np.isfinite(values) & (index >= 0)
    sizes = np.bincount(index[known], minlength=count)
    return np.bincount(index[known], values[known], count) / np.where(sizes, sizes, np.nan)


def group_rows(index: Indices, count: int = 0) -> list[Indices]:
    """The rows of each group, in their order, for at least `count` groups."""
    return np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index, minlength=count))[:-1])


def median_spacing(stamps: Indices) -> float | None:
    """The lower median of the steps between distinct stamps.

    Where over 30% of the steps differ from it, jitter may hide a round number. It is then rounded to the
    coarsest of an hour, a minute, 1 s, 0.1 s and 0.01 s that changes it by under 5%.

    Parameters
    ----------
    stamps
        [ns], in any order.

    Returns
    -------
    float or None
        [s]; None with fewer than two distinct stamps.
    """
    steps = np.diff(np.sort(stamps))
    steps = steps[steps > 0]
    if not len(steps):
        return None
    # The lower median is a step that occurs, even in a short record with a gap.
    seconds = float(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2]) / 1e9
    jitter = float(np.mean(np.abs(steps.astype(float) / 1e9 - seconds) > 1e-6)) > 0.3
    for unit in (3600, 60, 1, 0.1, 0.01) if jitter else ():
        if abs(round(seconds / unit) * unit - seconds) < 0.05 * seconds:
            return round(round(seconds / unit) * unit, 2)
    return seconds


def spacing_of(stamps: Indices, chosen: Mask, sensors: Sequence[Indices]) -> float | None:
    """The spacing of a long table's rows, unless it only shows that the sensors tick a little apart.

    Parameters
    ----------
    stamps
        Every row's time [ns].
    chosen
        The rows that count.
    sensors
        Each sensor's rows. The first 1,000 sensors are looked at.

    Returns
    -------
    float or None
        [s]. The spacing of all the chosen rows if the sensors are read in turn, or else the fastest sensor's
        own. None with fewer than two distinct times.
    """
    spacing = median_spacing(stamps[chosen])
    own = [found for rows in sensors[:1000] if (found := median_spacing(stamps[rows[chosen[rows]]]))]
    if spacing is None or not own:
        return spacing
    in_turn = spacing * len(sensors) >= 0.75 * min(own)  # one analyser that visits each inlet
    return spacing if in_turn else min(own)


def to_starts(stamps: Indices, stamp: str | None, interval: float) -> Indices:
    """The starts [ns] of rows `interval` s long, whose `stamp` marks their "start", "middle" or "end"."""
    shift = {"end": interval, "middle": interval / 2}.get(stamp or "start")
    return stamps - nanoseconds(shift) if shift else stamps
