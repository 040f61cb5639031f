"""Gas analysers' and loggers' own formats. Each reader returns None unless the content is in its format."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plume.io.cells import Table
from plume.io.delimited import (
    check_size,
    dry_if_measured,
    filled_below,
    find_line,
    first_lines,
    headers_by_name,
    numbers,
    read_export,
    split_line,
)
from plume.io.units import MOLAR_MASSES, common_conversion, split_header

# Aeris MIRA logs. Their temperatures and pressure are the instrument's own, not the air's.


def read_aeris(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read an Aeris MIRA log, known by its headers `Time Stamp` and `Inlet Number`.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Its `gases` are the columns that are named by a formula. None for another format.
    """
    row = find_line(lines, "Time Stamp", "Inlet Number")
    if row is None:
        return None
    table = read_export(data, lines, origin, row)
    headers = headers_by_name(table)
    gases = {gas: headers[gas] for gas in MOLAR_MASSES if gas in headers}
    return replace(table, format="Aeris", columns={"time": "Time Stamp"}, gases=gases)


# Campbell Scientific's TOA5 tables: a line on the logger, then names, units and how each was processed.
#
# The names are the programmer's, so only the customary ones are recognised, and only where one column fits.


# Our name, the unit it must be convertible to, and patterns in order of preference.
_CUSTOMARY = (
    ("wind_speed", "m/s", (r".*_S_WVT", r"(WS|WindSp|wnd_spd)\w*_Avg", r"WS_(ms|kph|mph)")),
    ("wind_direction", "rad", (r".*_D[1U]_WVT", r"WindDir|WD")),
    ("sigma_theta", "rad", (r".*_SD[1U]_WVT",)),
    ("temperature", "K", (r"(AirT[CF]?|TA(_\w+)?|Tair)_Avg", r"AirT[CF]")),
    ("pressure", "Pa", (r"(BP|PA)(_\w+)?_Avg", r"BP_[a-z]+")),
)
_DIRECTION, _SPREAD = "wind_direction [deg]", "sigma_theta [deg]"
# What CRBasic's WindVector instruction writes, by its OutputOpt. The units' row gives all the speed's unit.
_WIND_VECTOR = {
    0: ("wind_speed", _DIRECTION, _SPREAD),
    1: ("wind_speed", _DIRECTION),
    2: (None, "wind_speed", _DIRECTION, _SPREAD),
    3: (_DIRECTION,),
    4: (_DIRECTION, _SPREAD),
}
WIDEST_SPREAD = 104.0  # degrees: of directions spread evenly round the compass
FASTEST = 90.0  # m/s


def read_campbell(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read a Campbell Scientific TOA5 table, known by `TOA5` at the start of one of its first five lines.

    The outputs of the WindVector instruction, and customary names of weather, are given our names. A column
    `X_Avg` also answers to `X`. A sonic's diagnostic must be 0.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Its stamps mark ends, unless every column is a plain sample. None for another format.
    """
    top = find_line(lines[:5], '^[" ]*TOA5')
    if top is None or len(below := filled_below(lines, top)) < 3:
        return None
    table = read_export(data, lines, origin, below[0], 2)
    headers = headers_by_name(table)
    columns = _wind_vector(table)
    for name, unit, patterns in _CUSTOMARY:
        fitting = [h for h in headers.values() if common_conversion(split_header(h)[1] or "", unit)]
        for pattern in patterns:
            found = [h for h in fitting if re.fullmatch(pattern, split_header(h)[0], re.IGNORECASE)]
            if len(found) == 1 and not any(split_header(ours)[0] == name for ours in columns):
                columns[name] = found[0]
    taken = set(columns.values())
    for name, header in headers.items():
        if name.endswith("_Avg") and header not in taken:
            columns.setdefault(name.removesuffix("_Avg"), header)
    cells = [
        cell.strip('" ').lower()
        for part in split_line(lines[below[2]], ",")
        for cell in re.split("[;\t]", part)
    ]
    return replace(
        table,
        format="TOA5",
        aliases=True,
        columns=columns,
        # A logger stamps a record when it writes it, which is after the period that it sums up.
        settings={"stamp": "end"} if set(cells) - {"", "smp"} else {},
        processing=dict(zip(table.frame.columns, cells, strict=False)),
        status={
            h: [0] for name, h in headers.items() if re.fullmatch("diag_(csat|sonic)", name, re.IGNORECASE)
        },
    )


def _wind_vector(table: Table) -> dict[str, str]:
    pattern = re.compile(r"(.*)_WVc(\(\d\))?( \[.*\])?", re.IGNORECASE)
    stems = {header: match[1] for header in table.frame.columns if (match := pattern.fullmatch(header))}
    outputs = sorted(stems)
    if len(set(stems.values())) != 1 or len(outputs) > 4:
        return {}
    speeds = [
        h
        for h in table.frame.columns
        if h not in stems and re.match(rf"(?i)({re.escape(stems[outputs[0]])}|WS\w*)_Avg", h)
    ]
    option = {1: 3, 3: 0, 4: 2}.get(len(outputs))
    if option is None:
        option = 4 if _lacks_speed(table, outputs, speeds) else 1
    columns = {name: header for name, header in zip(_WIND_VECTOR[option], outputs, strict=True) if name}
    return {"wind_speed": speeds[0]} | columns if len(speeds) == 1 else columns


def _lacks_speed(table: Table, pair: list[str], speeds: list[str]) -> bool:
    """Whether two outputs are a direction and its deviation. Options 1 and 4 have the same headers."""

    def as_speed(header: str) -> pd.Series:
        return (
            pd.Series(numbers(table, header))
            * (common_conversion(split_header(header)[1] or "", "m/s") or (1,))[0]
        )

    if common_conversion(split_header(pair[0])[1] or "", "rad"):
        return True
    if (numbers(table, pair[1]) > WIDEST_SPREAD).any():
        return False
    first = as_speed(pair[0])
    if speeds:
        return not any((first - as_speed(h)).abs().median() <= as_speed(h).median() / 2 + 0.1 for h in speeds)
    return bool(first.max() > FASTEST)


# EddyPro's full output: groups, names and units, then rows stamped at the end of their period.


_COLUMNS = {
    "wind_direction [deg]": "wind_dir",
    "temperature": "air_temperature",
    "pressure": "air_pressure",
    "friction_velocity": "u*",
    "obukhov_length": "L",
    "heat_flux": "H",
}
_GAS_NAMES = [
    (gas, f"{gas.lower()}_{kind}") for gas in MOLAR_MASSES for kind in ("mole_fraction", "mixing_ratio")
]
_EDDYPRO_NAMES = (
    *_COLUMNS.values(),
    *("v_var", "w_var", "(z-d)/L", "bowen_ratio"),
    *(name for _, name in _GAS_NAMES),
)


def read_eddypro(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read EddyPro's full output, known by `date`, `time` and `file_records` or `used_records`.

    σv and σw are the roots of `v_var` and `w_var`. The wind's height above the displacement height is the
    median of L·(z − d)/L.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Its stamps mark ends, and its gases are in ppm. None for another format.
    """
    row = find_line(lines, "date", "time", "(?:file_records|used_records)")
    if row is None:
        return None
    table = read_export(
        data, lines, origin, row, int(find_line(lines, "yyyy-mm-dd") is not None), _EDDYPRO_NAMES
    )
    headers = headers_by_name(table)
    changed = {}
    for axis in "vw":
        if f"{axis}_var" in headers:  # after the rotation into the mean wind
            variance = numbers(table, headers[f"{axis}_var"])
            changed[f"sigma_{axis} [m/s]"] = np.sqrt(np.where(variance >= 0, variance, np.nan))
    settings: dict[str, Any] = {"stamp": "end"}
    if {"L", "(z-d)/L"} <= headers.keys():
        heights = numbers(table, headers["L"]) * numbers(table, headers["(z-d)/L"])
        if (heights > 0).any():
            settings["wind_height"] = round(float(np.median(heights[heights > 0])), 2)
    # Its Bowen ratio is each period's own, not the daytime value that the boundary layer needs.
    frame = (
        table.frame.copy()
        .assign(**changed)
        .rename(columns={headers.get("bowen_ratio"): "period's bowen_ratio"})
    )
    return replace(
        table,
        frame=frame.drop(columns=[headers[name] for name in ("v_var", "w_var") if name in headers]),
        format="EddyPro",
        settings=settings,
        columns={ours: headers[theirs] for ours, theirs in _COLUMNS.items() if theirs in headers},
        gases=_gases(headers),
    )


def _gases(headers: dict[str, str]) -> dict[str, str]:
    """Every gas but water is in µmol/mol. The mixing ratio, in dry air, comes last and so wins."""
    return {gas: f"{name} [ppm]" for gas, name in _GAS_NAMES if name in headers}


# Boreal GasFinder open-path lasers' $GFDTA strings, as in the GasFinder2 Operation Manual, section 4.
#
# A string holds any channel, the path integral in ppm·m, R², the distance, the light, the time, the serial
# number, which begins with the gas, and a status.


_STRING = re.compile(
    r"\$GFDTA,(?: *(\d+) *,)?([^,]*),[^,]*,[^,]*,[^,]*, *(\d{4}/\d\d/\d\d +[\d:]+) *,([^,]*), *(\w+)[, ]*\*"
)
NORMAL = 1


def _match(line: str) -> re.Match[str] | None:
    """A spreadsheet may have put in its own separators and quotes."""
    cells = split_line(line[:200], next((mark for mark in ";\t" if mark in line), ","))
    return _STRING.match(",".join(cell.replace(",", ".") for cell in cells))


def read_gasfinder(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read a Boreal GasFinder's $GFDTA strings, known by one among the first 20 lines.

    The gas is told from the first serial number. Lines that are not whole strings are skipped and counted.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Path integrals [ppm·m], with any channel as the sensor. A good row has the status `NORMAL`. None for
        another format.
    """
    if not any(_match(line) for line in lines[:20]):
        return None
    check_size(origin, data.count(b"\n"), _STRING.groups)
    found = {row: _match(line) for row, line in enumerate(data.decode().split("\n"), 1) if line.strip()}
    rows = {row: match.groups() for row, match in found.items() if match}
    headers = ["sensor", "ppmm [ppm·m]", "time", "serial", "status"]
    frame = pd.DataFrame(list(rows.values()), list(rows), headers, dtype=object).dropna(axis=1, how="all")
    serial = frame["serial"].iloc[0].strip()
    gas = max((gas for gas in MOLAR_MASSES if serial.startswith(gas)), key=len, default=None)
    return Table(
        frame,
        origin,
        format="GasFinder",
        columns={} if gas else {"concentration": headers[1]},
        gases={gas: headers[1]} if gas else {},
        status={"status": [NORMAL]},
        skipped={"not whole $GFDTA strings": len(found) - len(rows)},
    )


# Los Gatos Research (ABB) analysers' text files. The order of day and month is the operator's choice.


GOOD_FIT = 3
_LGR_NAMES = (
    "Fit_Flag",
    *(f"[{gas}]{end}" for gas in MOLAR_MASSES for end in ("_ppm", "_ppb", "d_ppm", "d_ppb")),
)
# The serial number, and the signed block that ends a file (perhaps cut short).
_NOT_DATA = re.compile(
    rb"^-----BEGIN PGP.*?(?:-----END PGP[^\n]*|\Z)|^(?:SN|VC):[^\n]*", re.DOTALL | re.MULTILINE
)


def read_lgr(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read a Los Gatos Research (ABB) analyser's file, known by `Time` and a header like `[CH4]_ppm`.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Each gas is its dry mole fraction if that was measured. A good row has `GOOD_FIT` as its `Fit_Flag`.
        None for another format.
    """
    row = find_line(lines, "Time", r"\[\w+\]d?_pp[mb]")
    if row is None:
        return None
    data = _NOT_DATA.sub(lambda block: b"\n" * block[0].count(b"\n"), data)
    table = read_export(data, first_lines(data, origin), origin, row, names=_LGR_NAMES)
    gases = {
        gas: f"{header} [{unit}]"
        for gas in MOLAR_MASSES
        for unit in ("ppm", "ppb")
        if (header := dry_if_measured(table, f"[{gas}]d_{unit}", f"[{gas}]_{unit}"))
    }
    status = {"Fit_Flag": [GOOD_FIT]} if "Fit_Flag" in table.frame else {}
    return replace(table, format="LGR", columns={"time": "Time"}, gases=gases, status=status)


# LI-COR trace gas analysers' data files (.data), such as the LI-7810's and LI-7820's.


_LICOR_NAMES = ("SECONDS", "NANOSECONDS", "DIAG", *MOLAR_MASSES)


def read_licor(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read a LI-COR trace gas analyser's .data file, known by `DATAH` and `SECONDS`.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        Its time is `SECONDS` and `NANOSECONDS` since 1970 in UTC. A good row has a `DIAG` of 0. None for
        another format.
    """
    row = find_line(lines, "DATAH", "SECONDS")
    if row is None:
        return None
    # Files that were joined repeat the preamble, with another date in it.
    data = re.sub(rb"\n(?:Model|SN|Software Version|Timestamp|Timezone):[^\n]*", b"\n", data)
    lines = [line if index >= row or not index else "" for index, line in enumerate(lines)]
    table = read_export(data, lines, origin, row, int(find_line(lines, "DATAU") is not None), _LICOR_NAMES)
    headers = headers_by_name(table)
    if "SECONDS" not in headers:
        return None
    seconds = numbers(table, headers["SECONDS"])  # since 1970 in UTC, unlike DATE and TIME
    if "NANOSECONDS" in headers:
        seconds += np.nan_to_num(numbers(table, headers["NANOSECONDS"])) / 1e9
    return replace(
        table,
        frame=table.frame.assign(**{headers["SECONDS"]: seconds}),
        format="LI-COR",
        columns={"time": headers["SECONDS"]},
        gases={gas: headers[gas] for gas in MOLAR_MASSES if gas in headers},
        status={headers["DIAG"]: [0]} if "DIAG" in headers else {},
    )


# Picarro data logs (.dat), from a fixed analyser or a vehicle.


MEASURING = 963
"""The bits of INST_STATUS for ready, measuring, gas flowing, and the pressure and two temperatures locked."""
STATUS_BITS = 16  # those above hold a survey's weather, and say nothing of the analyser
HIGH_PRECISION_LIMIT = 12.0  # ppm: above it, an isotopic analyser's high-range methane is the valid one
_ISOTOPIC = {"CH4": ("HP_12CH4", "HR_12CH4", "12CH4"), "CO2": ("12CO2",)}
# The log names no units. Gases whose unit differs between models are left for the user to state.
_UNITS = {"CH4": "ppm", "CO2": "ppm", "CO": "ppm", "N2O": "ppm", "NH3": "ppb"}
_PICARRO_NAMES = (
    *("INST_STATUS", "GPS_ABS_LAT", "GPS_ABS_LONG", "GPS_FIT", "WIND_N", "WIND_E"),
    *(gas + end for gas in (*MOLAR_MASSES, *_ISOTOPIC["CH4"], *_ISOTOPIC["CO2"]) for end in ("", "_dry")),
)


def read_picarro(data: bytes, lines: list[str], origin: str) -> Table | None:
    """Read a Picarro data log, known by `EPOCH_TIME` and a status or the cavity's pressure.

    Each gas is its dry mole fraction if that was measured. An isotopic analyser's methane is the high-range
    one above `HIGH_PRECISION_LIMIT`. A vehicle's positions count only with a GPS fix, and its `WIND_N` and
    `WIND_E` become a speed and a direction.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.

    Returns
    -------
    Table or None
        A good row has `MEASURING` in the low 16 bits of `INST_STATUS`. None for another format.
    """
    row = find_line(lines, "EPOCH_TIME", "(?:INST_STATUS|ALARM_STATUS|CavityPressure)")
    if row is None:
        return None
    table = read_export(data, lines, origin, row, names=_PICARRO_NAMES)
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
