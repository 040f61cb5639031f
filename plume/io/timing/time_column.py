"""Find a table's time, which may be spread over several columns, and any zone that its header names."""

import re
from typing import Any

import numpy as np
import pandas as pd

from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.tables.cells import clean_text, parse_number
from plume.io.tables.headers import header_key, spellings
from plume.io.timing.clocks import split_zone


def find_time(table: Columns) -> tuple[Column, pd.Series, str | None]:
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
