"""Picarro data logs (.dat), from a fixed analyser or a vehicle."""

from dataclasses import replace

import numpy as np

from plume.io.gases import MOLAR_MASSES
from plume.io.tables.formats.exports import dry_if_measured, find_line, numbers, read_export
from plume.io.tables.table import Table

MEASURING = 963
"""The bits of INST_STATUS for ready, measuring, gas flowing, and the pressure and two temperatures locked."""
STATUS_BITS = 16  # those above hold a survey's weather, and say nothing of the analyser
HIGH_PRECISION_LIMIT = 12.0  # ppm: above it, an isotopic analyser's high-range methane is the valid one
_ISOTOPIC = {"CH4": ("HP_12CH4", "HR_12CH4", "12CH4"), "CO2": ("12CO2",)}
# The log names no units. Gases whose unit differs between models are left for the user to state.
_UNITS = {"CH4": "ppm", "CO2": "ppm", "CO": "ppm", "N2O": "ppm", "NH3": "ppb"}
_NAMES = (
    *("INST_STATUS", "GPS_ABS_LAT", "GPS_ABS_LONG", "GPS_FIT", "WIND_N", "WIND_E"),
    *(gas + end for gas in (*MOLAR_MASSES, *_ISOTOPIC["CH4"], *_ISOTOPIC["CO2"]) for end in ("", "_dry")),
)


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    row = find_line(lines, "EPOCH_TIME", "(?:INST_STATUS|ALARM_STATUS|CavityPressure)")
    if row is None:
        return None
    table = read_export(data, lines, origin, row, names=_NAMES)
    frame, columns, gases = table.frame.copy(), {"time": "EPOCH_TIME"}, {}
    for gas in MOLAR_MASSES:
        names = (gas, *_ISOTOPIC.get(gas, ()))
        if header := dry_if_measured(table, *(f"{name}_dry" for name in names), *names):
            gases[gas] = f"{header} [{_UNITS[gas]}]" if gas in _UNITS else header
            if header.startswith("HP_") and (wide := dry_if_measured(table, "HR_12CH4_dry", "HR_12CH4")):
                high = numbers(table, wide)
                frame[header] = np.where(high > HIGH_PRECISION_LIMIT, high, numbers(table, header))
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
    status = {}
    if "INST_STATUS" in frame:
        codes = np.unique(numbers(table, "INST_STATUS"))
        status["INST_STATUS"] = codes[codes % 2**STATUS_BITS == MEASURING].tolist()
    return replace(table, frame=frame, format="Picarro", columns=columns, gases=gases, status=status)
