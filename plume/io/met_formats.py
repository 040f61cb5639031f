"""Weather in AERMET's and NOAA's formats. Each reader returns None unless the content is in its format."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from plume.case import Floats, Mask
from plume.errors import InputError
from plume.io.cells import Table, as_numbers, clean_text, header_key
from plume.io.delimited import check_size, find_line, read_export
from plume.io.times import Clock, StampError, read_stamps

# AERMET surface files (.sfc), old and new: hour-ending, in local standard time.
#
# The layout and the missing codes are those of US EPA's user's guides for AERMET and AERMOD.


_STATION = re.compile(r"\s*(\d+\.?\d*)([NS])\s+(\d+\.?\d*)([EW])\s.*(?:UA_ID|SF_ID|VERSION)", re.IGNORECASE)
_OLD_WIDTH, _NUMERIC_WIDTH = 20, 25
# Our header: the field, and the open range outside which it holds a missing code.
_FIELDS = {
    "heat_flux [W/m^2]": (5, -998, 9000),
    "friction_velocity [m/s]": (6, -1e-9, 9),
    "convective_velocity [m/s]": (7, -1e-9, 90),
    "convective_mixing_height [m]": (9, 0, 90000),
    "mechanical_mixing_height [m]": (10, 0, 90000),
    "obukhov_length [m]": (11, -99990, 99990),
    "roughness_length [m]": (12, 0, 90),
    "bowen_ratio": (13, -8.99, 90),
    "wind_speed [m/s]": (15, -1e-9, 90),
    "wind_direction [deg]": (16, -1e-9, 900),
    "wind_height [m]": (17, 0, 900),
    "temperature [K]": (18, 0, 900),
    "precipitation [mm/h]": (21, -1e-9, 900),
    "pressure [hPa]": (23, 0, 9000),
    "cloud_cover [tenths]": (24, -1e-9, 11),
}


def read_aermet(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read an AERMET surface file, known by the station's position on its first line.

    Missing codes become NaN. Each day's albedo is its least, which is nearest to the value at noon.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Hours stamped at their end in local standard time, and the station's position. None for another
        format.

    Raises
    ------
    InputError
        If a row has under 20 numbers, or an invalid date or hour.
    """
    station = _STATION.match(next((line for line in lines if line.strip()), "")[:300])
    if not station:
        return None
    check_size(origin, data.count(b"\n"), _NUMERIC_WIDTH)
    text = data.decode().split("\n")
    rows = {
        n: _aermet_numbers(line, n, origin)
        for n, line in enumerate(text, 1)
        if line.strip() and not _STATION.match(line)
    }
    fields = np.array(list(rows.values())).reshape(-1, _NUMERIC_WIDTH)
    frame = pd.DataFrame({"time": _hour_ends(fields, list(rows), origin)}, index=list(rows))
    for header, (index, low, high) in _FIELDS.items():
        values = np.where((fields[:, index] > low) & (fields[:, index] < high), fields[:, index], np.nan)
        if header.startswith("wind_") or np.isfinite(values).any():
            frame[header] = values
    if np.isfinite(albedo := _noon_albedo(fields)).any():
        frame["albedo"] = albedo
    latitude = float(station[1]) * (1 if station[2].upper() == "N" else -1)
    longitude = float(station[3]) * (1 if station[4].upper() == "E" else -1)
    return Table(
        frame,
        origin,
        format="AERMET",
        settings={"stamp": "end", "interval": 3600.0},
        standard_time=True,
        station=(latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None,
    )


def _aermet_numbers(line: str, row: int, origin: str) -> list[float]:
    values = []
    for cell in line.split()[:_NUMERIC_WIDTH]:
        try:
            values.append(np.nan if set(cell) == {"*"} else float(cell))  # Fortran stars what overflows
        except ValueError:
            break
    if len(values) < _OLD_WIDTH:
        raise InputError(
            f"{origin}, row {row}: an AERMET hour has at least {_OLD_WIDTH} numbers, and this one has "
            f"{len(values)}. Correct or remove the row."
        )
    return values + [np.nan] * (_NUMERIC_WIDTH - len(values))


def _hour_ends(fields: np.ndarray, rows: list[int], origin: str) -> np.ndarray:
    year, month, day, _, hour = np.clip(np.nan_to_num(fields[:, :5], nan=-1), -1, 9999).astype(int).T
    year = np.where(year >= 100, year, year + np.where(year < 50, 2000, 1900))  # AERMOD's own window
    days = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    if (bad := days.isna().to_numpy() | (hour < 0) | (hour > 24)).any():
        raise InputError(f"{origin}, row {rows[bad.argmax()]}: the date or hour is not valid. Correct it.")
    return days.to_numpy() + hour.astype("timedelta64[h]")


def _noon_albedo(fields: np.ndarray) -> np.ndarray:
    """The file's albedo rises as the sun sinks, so each day's least is nearest to the value at noon."""
    albedo = pd.Series(np.where((fields[:, 14] > 0) & (fields[:, 14] < 1), fields[:, 14], np.nan))
    return albedo.groupby(fields[:, 0] * 1000 + fields[:, 3]).transform("min").to_numpy()


# NOAA's Integrated Surface Database, fixed-width or as CSV. Times are UTC.
#
# Positions and codes are those of NCEI's "Federal Climate Complex Data Documentation for Integrated Surface
# Data". As in AERMET, a report stands for the hour that it falls in, and one on the hour ends it.


_REPORT = re.compile(
    r"\d{4}\w{11}(?P<time>\d{12}).(?P<latitude>[+-]\d{5})(?P<longitude>[+-]\d{6})(?P<kind>.{5}).{14}"
    r"(?P<wind>\d{3}..\d{4}.).{17}(?P<temperature>[+-]\d{4}.).{12}(?P<more>.*)"
)
_REJECTED = "2367"  # quality codes for suspect and erroneous
_HEADERS = (
    "wind_speed [m/s]",
    "wind_direction [deg]",
    "temperature [degC]",
    "pressure [hPa]",
    "cloud_cover [okta]",
    "precipitation [mm/h]",
)
Report = tuple[int, str, str, str, str, str]
"""The row, and the text of its time, kind, wind, temperature and additional groups."""


def read_isd(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read NOAA's Integrated Surface Database, fixed-width or as CSV.

    Each hour keeps its last report with wind, a routine one (FM-15) if possible. Values coded as suspect or
    erroneous become NaN. The pressure is the station's own, not that at sea level.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Hours stamped at their end in UTC, with the wind taken to be at 10 m. None for another format.

    Raises
    ------
    InputError
        If a report is not whole, or its date is invalid.
    """
    station = None
    if first := _REPORT.match(next((line for line in lines if line.strip()), "")):
        check_size(origin, data.count(b"\n"), len(_HEADERS))
        reports = list(_fixed_width(data, origin))
        station = int(first["latitude"]) / 1000, int(first["longitude"]) / 1000
    elif (row := find_line(lines, "DATE", "REPORT_TYPE", "WND", "TMP")) is not None:
        reports = list(_from_csv(read_export(data, lines, origin, row)))
    else:
        return None
    frame = pd.DataFrame([_values(*report[3:]) for report in reports], columns=_HEADERS, dtype=float)
    frame.index = pd.Index([report[0] for report in reports], dtype=int)
    frame.insert(0, "time", _report_times([report[1] for report in reports], frame.index, origin))
    routine = np.array([report[2] == "FM-15" for report in reports], bool)
    return _hourly_table(frame, routine, origin, "ISD", station)


def _report_times(digits: Sequence[str], rows: pd.Index, origin: str) -> pd.DatetimeIndex:
    """UTC times from text like 202505062400, where hour 24 ends the day."""
    texts = pd.Index(digits, dtype=object)
    midnight = np.array([text[8:] == "2400" for text in texts], bool)
    texts = texts.where(~midnight, [f"{text[:8]}0000" for text in texts])
    times = pd.to_datetime(texts, format="%Y%m%d%H%M", errors="coerce", utc=True)
    if times.hasnans:
        raise InputError(f"{origin}, row {rows[times.isna()][0]}: the date is not valid. Correct it.")
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def _hourly_table(
    frame: pd.DataFrame, routine: Mask, origin: str, format: str, station: tuple[float, float] | None
) -> Table:
    """Each hour's last report with wind, `routine` if possible. Columns begin time, speed, direction."""
    time, speed, _, *others = frame.columns
    merit = np.lexsort((frame[time].to_numpy("datetime64[ns]"), routine, frame[speed].notna()))
    hours = frame.assign(**{time: frame[time].dt.ceil("h")}).iloc[merit].drop_duplicates(time, keep="last")
    return Table(
        hours.sort_values(time).drop(columns=[header for header in others if hours[header].isna().all()]),
        origin,
        format=format,
        settings={"stamp": "end", "interval": 3600.0, "wind_height": 10.0},
        station=station if station and abs(station[0]) <= 90 and abs(station[1]) <= 180 else None,
        skipped={"further reports within an hour": len(frame) - len(hours)},
    )


def _fixed_width(data: bytes, origin: str) -> Iterator[Report]:
    for row, line in enumerate(data.decode().split("\n"), 1):
        if match := _REPORT.match(line):
            more = re.split("REM|EQD|QNN", match["more"], maxsplit=1)[0]
            yield row, match["time"], match["kind"], match["wind"], match["temperature"], more
        elif line.strip():
            raise InputError(f"{origin}, row {row}: this is not a whole ISD report. Correct or remove it.")


def _from_csv(table: Table) -> Iterator[Report]:
    for row, cells in zip(table.frame.index, table.frame.fillna("").astype(str).to_numpy(), strict=True):
        fields = {
            header: cell.replace(",", "") for header, cell in zip(table.frame.columns, cells, strict=True)
        }
        wind, temperature = fields.get("WND", ""), fields.get("TMP", "")
        if not re.fullmatch(r"\d{3}..\d{4}.[+-]\d{4}.", wind + temperature):
            raise InputError(
                f"{table.origin}, row {row}: WND or TMP is not in ISD's form. Correct or remove it."
            )
        more = "".join(
            name + cell for name, cell in fields.items() if re.fullmatch(r"[AGM][AF]\d", name) and cell
        )
        time = re.sub(r"\D", "", fields.get("DATE", ""))[:12]
        yield row, time, fields.get("REPORT_TYPE", ""), wind, temperature, more


def _number(digits: str, quality: str, scale: float = 1.0) -> float:
    missing = set(digits.lstrip("+")) == {"9"} or quality in _REJECTED
    return np.nan if missing else int(digits) * scale


def _values(wind: str, temperature: str, more: str) -> tuple[float, ...]:
    speed = 0.0 if wind[4] == "C" else _number(wind[5:9], wind[9], 0.1)
    # The pressure among the mandatory fields is reduced to sea level; the station's own is in MA1.
    pressure = re.search(r"MA1\d{5}.(\d{5})(.)", more)
    rain = re.search(r"AA[1-4]01(\d{4}).(.)", more)
    return (
        speed,
        np.nan if wind[4] == "V" and wind[:3] == "000" else _number(wind[:3], wind[3]),
        _number(temperature[:5], temperature[5], 0.1),
        _number(pressure[1], pressure[2], 0.1) if pressure else np.nan,
        _isd_oktas(more),
        _number(rain[1], rain[2], 0.1) if rain else np.nan,
    )


def _isd_oktas(more: str) -> float:
    """The total cover, or else the most of any layer. A code of 9 is a sky that cannot be seen."""
    covers = re.findall(r"GF10(\d)\d\d([^2367])", more) or re.findall(r"GA[1-6]0(\d)([^2367])[+-]", more)
    return min(max(int(cover) for cover, _ in covers), 8) if covers else np.nan


# NOAA's Global Historical Climatology Network hourly (GHCNh), which replaced ISD. Times are UTC.
#
# Each quantity has a column of values, and others of measurement codes, quality codes and report types.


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


def read_ghcnh(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read NOAA's GHCNh, known by the header `wind_speed_Quality_Code`.

    Each hour keeps one report, as in `read_isd`. Values that their quality code rejects become NaN, as does a
    variable wind's direction.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Hours stamped at their end in UTC, with the wind taken to be at 10 m. None for another format.

    Raises
    ------
    InputError
        If a time or a number cannot be read.
    """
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
            _ghcnh_numbers(table, cells, name),
            _codes(table, cells, f"{name}_Quality_Code").isin(_ACCEPTED),
        )
        rejected += int((~accepted & ~np.isnan(values)).sum())
        frame[f"{name} [{unit}]"] = np.where(accepted, values, np.nan)
    speed, direction = frame.columns[1:3]
    # North is 360. A variable wind's direction is 999, or in some sources 0.
    frame.loc[(frame[direction] > 360) | ((frame[direction] == 0) & (frame[speed] != 0)), direction] = np.nan
    frame.loc[_codes(table, cells, "wind_speed_Measurement_Code").str.startswith("C"), speed] = 0.0
    frame["cloud_cover [okta]"] = _ghcnh_oktas(table, cells)
    routine = _codes(table, cells, "wind_speed_Report_Type").str.match("FM-?15").to_numpy(bool)
    north, east = (_ghcnh_numbers(table, cells, name)[:1].tolist() for name in ("latitude", "longitude"))
    hours = _hourly_table(frame, routine, origin, "GHCNh", (north[0], east[0]) if north else None)
    return replace(
        hours,
        columns={"time": "DATE", "pressure": "station_level_pressure"},
        assumed=(f"values that their quality code rejects count as missing ({rejected:,})",) * bool(rejected),
    )


def _ghcnh_numbers(table: Table, cells: dict[str, pd.Series], name: str) -> Floats:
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


def _ghcnh_oktas(table: Table, cells: dict[str, pd.Series]) -> Floats:
    """The most of any layer, each written like BKN:07. A code of 9 is a sky that cannot be seen."""
    cover = np.full(len(table.frame), np.nan)
    for key in filter(_SKY.fullmatch, cells):
        layer = _codes(table, cells, key).str.extract(r"(?:^|:)0?(\d)(?!\d)")[0].astype(float)
        cover = np.fmax(
            cover, layer.where(_codes(table, cells, f"{key}_Quality_Code").isin(_ACCEPTED)).to_numpy()
        )
    return np.minimum(cover, 8)
