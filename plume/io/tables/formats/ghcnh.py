"""NOAA's Global Historical Climatology Network hourly (GHCNh), which replaced ISD. Times are UTC.

Each quantity has a column of values, and others of measurement codes, quality codes and report types.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from plume.case import Floats
from plume.errors import InputError
from plume.io.tables.cells import clean_text
from plume.io.tables.formats.exports import find_line, read_export
from plume.io.tables.formats.isd import hourly_table
from plume.io.tables.headers import header_key
from plume.io.tables.numbers import as_numbers
from plume.io.tables.table import Table
from plume.io.timing.clocks import Clock, StampError
from plume.io.timing.stamps import read_stamps

_UNITS = {
    "wind_speed": "m/s",
    "wind_direction": "deg",
    "temperature": "degC",
    "station_level_pressure": "hPa",
    "precipitation": "mm/h",
}
_ACCEPTED = ("", *"01459AIMPR")
"""Quality codes of values that are unchecked, passed or corrected. Any other names a test that failed."""
_TIME_PARTS = ("Year", "Month", "Day", "Hour", "Minute")
_SKY = re.compile(r"skycover(summation|layer)?\d|skycondition")


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    row = find_line(lines, "wind_speed", "wind_speed_Quality_Code")
    if row is None:
        return None
    if "|" in lines[row]:  # nothing is quoted between bars, but a remark may hold a stray mark
        data, lines = data.replace(b'"', b""), [line.replace('"', "") for line in lines]
    table = read_export(data, lines, origin, row)
    cells = {header_key(header): column for header, column in table.frame.items()}
    frame = pd.DataFrame({"DATE": _times(table, cells)}, index=table.frame.index)
    rejected = 0
    for name, unit in _UNITS.items():
        values, accepted = (
            _numbers(table, cells, name),
            _codes(table, cells, f"{name}_Quality_Code").isin(_ACCEPTED),
        )
        rejected += int((~accepted & ~np.isnan(values)).sum())
        frame[f"{name} [{unit}]"] = np.where(accepted, values, np.nan)
    speed, direction = frame.columns[1:3]
    # North is 360. A variable wind's direction is 999, or in some sources 0.
    frame.loc[(frame[direction] > 360) | ((frame[direction] == 0) & (frame[speed] != 0)), direction] = np.nan
    frame.loc[_codes(table, cells, "wind_speed_Measurement_Code").str.startswith("C"), speed] = 0.0
    frame["cloud_cover [okta]"] = _oktas(table, cells)
    routine = _codes(table, cells, "wind_speed_Report_Type").str.match("FM-?15").to_numpy(bool)
    north, east = (_numbers(table, cells, name)[:1].tolist() for name in ("latitude", "longitude"))
    hours = hourly_table(frame, routine, origin, "GHCNh", (north[0], east[0]) if north else None)
    return replace(
        hours,
        columns={"time": "DATE", "pressure": "station_level_pressure"},
        assumed=(f"values that their quality code rejects count as missing ({rejected:,})",) * bool(rejected),
    )


def _numbers(table: Table, cells: dict[str, pd.Series], name: str) -> Floats:
    if (column := cells.get(header_key(name))) is None:
        return np.full(len(table.frame), np.nan)
    values, unreadable = as_numbers(column, table.decimal)
    if unreadable.any():
        row, cell = column.index[unreadable.argmax()], str(column.iloc[unreadable.argmax()])[:80]
        raise InputError(f"{table.origin}, row {row}: {name} is {cell!r}, not a number. Correct or clear it.")
    return values


def _codes(table: Table, cells: dict[str, pd.Series], name: str) -> pd.Series:
    column = cells.get(header_key(name), pd.Series(index=table.frame.index, dtype=object))
    return column.astype(object).fillna("").map(clean_text).astype(object)


def _times(table: Table, cells: dict[str, pd.Series]) -> pd.DatetimeIndex:
    """A station's whole record has the time in parts, and a year's file has it whole."""
    dates = _codes(table, cells, "DATE")
    if all(header_key(part) in cells for part in _TIME_PARTS):
        parts = zip(*(_codes(table, cells, part) for part in _TIME_PARTS), strict=True)
        dates = pd.Series(
            ["{}-{:0>2}-{:0>2} {:0>2}:{:0>2}".format(*row) for row in parts], dates.index, object
        )
    try:
        times = pd.DatetimeIndex(read_stamps(dates, Clock(timezone="UTC")).utc, tz="UTC")
        if times.hasnans:
            raise StampError(times.isna().argmax(), "is not a date and time", "")
    except StampError as error:
        row, cell = dates.index[error.position], dates.iloc[error.position][:80]
        raise InputError(
            f"{table.origin}, row {row}: {cell!r} {error.problem}. Write it like 2024-03-07T14:30."
        ) from None
    return times


def _oktas(table: Table, cells: dict[str, pd.Series]) -> Floats:
    """The most of any layer, each written like BKN:07. A code of 9 is a sky that cannot be seen."""
    cover = np.full(len(table.frame), np.nan)
    for key in filter(_SKY.fullmatch, cells):
        layer = _codes(table, cells, key).str.extract(r"(?:^|:)0?(\d)(?!\d)")[0].astype(float)
        cover = np.fmax(
            cover, layer.where(_codes(table, cells, f"{key}_Quality_Code").isin(_ACCEPTED)).to_numpy()
        )
    return np.minimum(cover, 8)
