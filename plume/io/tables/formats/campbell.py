"""Campbell Scientific's TOA5 tables: a line on the logger, then names, units and how each was processed.

The names are the programmer's, so only the customary ones are recognised, and only where one column fits.
"""

import re
from dataclasses import replace

from plume.io.tables.formats.exports import filled_below, find_line, headers_by_name, read_export
from plume.io.tables.sniffing import split_line
from plume.io.tables.table import Table
from plume.io.units import common_conversion, split_header

# Our name, the unit it must be convertible to, and patterns in order of preference.
_CUSTOMARY = (
    ("wind_speed", "m/s", (r".*_S_WVT", r"(WS|WindSp|wnd_spd)\w*_Avg", r"WS_(ms|kph|mph)")),
    ("wind_direction", "rad", (r".*_D[1U]_WVT", r"WindDir|WD")),
    ("sigma_theta", "rad", (r".*_SD[1U]_WVT",)),
    ("temperature", "K", (r"(AirT[CF]?|TA(_\w+)?|Tair)_Avg", r"AirT[CF]")),
    ("pressure", "Pa", (r"(BP|PA)(_\w+)?_Avg", r"BP_[a-z]+")),
)
# What the WindVector instruction writes, by how many values it writes.
_WIND_VECTOR = {
    2: ("wind_speed", "wind_direction [deg]"),
    3: ("wind_speed", "wind_direction [deg]", "sigma_theta [deg]"),
    4: (None, "wind_speed", "wind_direction [deg]", "sigma_theta [deg]"),
}


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    top = find_line(lines[:5], '^"?TOA5')
    if top is None or len(below := filled_below(lines, top)) < 3:
        return None
    table = read_export(data, lines, origin, below[0], 2)
    headers = headers_by_name(table)
    columns = _wind_vector(list(table.frame.columns))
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
    processing = {
        cell.strip('"') for part in split_line(lines[below[2]], ",") for cell in re.split("[;\t]", part)
    }
    return replace(
        table,
        format="TOA5",
        aliases=True,
        columns=columns,
        # A logger stamps a record when it writes it, which is after the period that it sums up.
        settings={"stamp": "end"} if processing - {"", "Smp"} else {},
        status={
            h: [0] for name, h in headers.items() if re.fullmatch("diag_(csat|sonic)", name, re.IGNORECASE)
        },
    )


def _wind_vector(headers: list[str]) -> dict[str, str]:
    outputs = sorted(header for header in headers if re.search(r"_WVc\(\d\)", header, re.IGNORECASE))
    if len({header.split("(")[0] for header in outputs}) != 1 or len(outputs) not in _WIND_VECTOR:
        return {}
    return {name: header for name, header in zip(_WIND_VECTOR[len(outputs)], outputs, strict=True) if name}
