"""NOAA's Integrated Surface Database, fixed-width or as CSV. Times are UTC.

Positions and codes are those of NCEI's "Federal Climate Complex Data Documentation for Integrated Surface
Data". As in AERMET, a report stands for the hour that it falls in, and one on the hour ends it.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from plume.case import Mask
from plume.errors import InputError
from plume.io.tables.delimited import check_size
from plume.io.tables.formats.exports import find_line, read_export
from plume.io.tables.table import Table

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


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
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
    return hourly_table(frame, routine, origin, "ISD", station)


def _report_times(digits: Sequence[str], rows: pd.Index, origin: str) -> pd.DatetimeIndex:
    """UTC times from text like 202505062400, where hour 24 ends the day."""
    texts = pd.Index(digits, dtype=object)
    midnight = np.array([text[8:] == "2400" for text in texts], bool)
    texts = texts.where(~midnight, [f"{text[:8]}0000" for text in texts])
    times = pd.to_datetime(texts, format="%Y%m%d%H%M", errors="coerce", utc=True)
    if times.hasnans:
        raise InputError(f"{origin}, row {rows[times.isna()][0]}: the date is not valid. Correct it.")
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def hourly_table(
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
        _oktas(more),
        _number(rain[1], rain[2], 0.1) if rain else np.nan,
    )


def _oktas(more: str) -> float:
    """The total cover, or else the most of any layer. A code of 9 is a sky that cannot be seen."""
    covers = re.findall(r"GF10(\d)\d\d([^2367])", more) or re.findall(r"GA[1-6]0(\d)([^2367])[+-]", more)
    return min(max(int(cover) for cover, _ in covers), 8) if covers else np.nan
