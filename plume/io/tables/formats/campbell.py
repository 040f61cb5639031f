"""Campbell Scientific's TOA5 tables: a line on the logger, then names, units and how each was processed.

The names are the programmer's, so only the customary ones are recognised, and only where one column fits.
"""

import re
from dataclasses import replace

import pandas as pd

from plume.io.tables.formats.exports import filled_below, find_line, headers_by_name, numbers, read_export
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


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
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
