"""AERMET surface files (.sfc), old and new: hour-ending, in local standard time.

The layout and the missing codes are those of US EPA's user's guides for AERMET and AERMOD.
"""

import re

import numpy as np
import pandas as pd

from plume.errors import InputError
from plume.io.tables.delimited import check_size
from plume.io.tables.table import Table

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


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    station = _STATION.match(next((line for line in lines if line.strip()), "")[:300])
    if not station:
        return None
    check_size(origin, data.count(b"\n"), _NUMERIC_WIDTH)
    text = data.decode().split("\n")
    rows = {
        n: _numbers(line, n, origin)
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


def _numbers(line: str, row: int, origin: str) -> list[float]:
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
