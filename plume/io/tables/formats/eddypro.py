"""EddyPro's full output: groups, names and units, then rows stamped at the end of their period."""

from dataclasses import replace
from typing import Any

import numpy as np

from plume.io.gases import MOLAR_MASSES
from plume.io.tables.formats.exports import find_line, headers_by_name, numbers, read_export
from plume.io.tables.table import Table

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
_NAMES = (
    *_COLUMNS.values(),
    *("v_var", "w_var", "(z-d)/L", "bowen_ratio"),
    *(name for _, name in _GAS_NAMES),
)


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    row = find_line(lines, "date", "time", "(?:file_records|used_records)")
    if row is None:
        return None
    table = read_export(data, lines, origin, row, int(find_line(lines, "yyyy-mm-dd") is not None), _NAMES)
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
