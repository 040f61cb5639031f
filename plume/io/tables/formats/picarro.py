"""Picarro data logs (.dat), from a fixed analyser or a vehicle."""

from dataclasses import replace

import numpy as np

from plume.io.gases import MOLAR_MASSES
from plume.io.tables.formats.exports import dry_if_measured, find_line, numbers, read_export
from plume.io.tables.table import Table

MEASURING = 963
"""INST_STATUS once the cavity's pressure and temperatures are locked."""
# The log names no units. Gases whose unit differs between models are left for the user to state.
_UNITS = {"CH4": "ppm", "CO2": "ppm", "CO": "ppm", "N2O": "ppm", "NH3": "ppb"}
_NAMES = (
    *("INST_STATUS", "GPS_ABS_LAT", "GPS_ABS_LONG", "GPS_FIT", "WIND_N", "WIND_E"),
    *(gas + end for gas in MOLAR_MASSES for end in ("", "_dry")),
)


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    row = find_line(lines, "EPOCH_TIME", "(?:INST_STATUS|ALARM_STATUS|CavityPressure)")
    if row is None:
        return None
    table = read_export(data, lines, origin, row, names=_NAMES)
    frame, columns, gases = table.frame.copy(), {"time": "EPOCH_TIME"}, {}
    for gas in MOLAR_MASSES:
        if header := dry_if_measured(table, f"{gas}_dry", gas):
            gases[gas] = f"{header} [{_UNITS[gas]}]" if gas in _UNITS else header
    if {"GPS_ABS_LAT", "GPS_ABS_LONG"} <= set(frame):
        columns |= {"latitude": "GPS_ABS_LAT", "longitude": "GPS_ABS_LONG"}
        if "GPS_FIT" in frame:
            fixed = numbers(table, "GPS_FIT") >= 1
            frame = frame.assign(GPS_ABS_LAT=np.where(fixed, numbers(table, "GPS_ABS_LAT"), np.nan))
    if {"WIND_N", "WIND_E"} <= set(frame):
        # The vehicle's motion is already taken out, and the components point to where the wind comes from.
        north, east = numbers(table, "WIND_N"), numbers(table, "WIND_E")
        wind = {"wind_speed [m/s]": np.hypot(north, east), "wind_direction [rad]": np.arctan2(east, north)}
        frame = frame.drop(columns=["WIND_N", "WIND_E"]).assign(**wind)
    status = {"INST_STATUS": [MEASURING]} if "INST_STATUS" in frame else {}
    return replace(table, frame=frame, format="Picarro", columns=columns, gases=gases, status=status)
