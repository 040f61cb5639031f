"""Boreal GasFinder open-path lasers' $GFDTA strings, as in the GasFinder2 Operation Manual, section 4.

A string holds any channel, the path integral in ppm·m, R², the distance, the light, the time, the serial
number, which begins with the gas, and a status.
"""

import re

import pandas as pd

from plume.io.gases import MOLAR_MASSES
from plume.io.tables.delimited import check_size
from plume.io.tables.sniffing import split_line
from plume.io.tables.table import Table

_STRING = re.compile(
    r"\$GFDTA,(?: *(\d+) *,)?([^,]*),[^,]*,[^,]*,[^,]*, *(\d{4}/\d\d/\d\d +[\d:]+) *,([^,]*), *(\w+)[, ]*\*"
)
NORMAL = 1


def _match(line: str) -> re.Match[str] | None:
    """A spreadsheet may have put in its own separators and quotes."""
    cells = split_line(line[:200], next((mark for mark in ";\t" if mark in line), ","))
    return _STRING.match(",".join(cell.replace(",", ".") for cell in cells))


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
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
