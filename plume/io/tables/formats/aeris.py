"""Aeris MIRA logs. Their temperatures and pressure are the instrument's own, not the air's."""

from dataclasses import replace

from plume.io.gases import MOLAR_MASSES
from plume.io.tables.formats.exports import find_line, headers_by_name, read_export
from plume.io.tables.table import Table


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    row = find_line(lines, "Time Stamp", "Inlet Number")
    if row is None:
        return None
    table = read_export(data, lines, origin, row)
    headers = headers_by_name(table)
    gases = {gas: headers[gas] for gas in MOLAR_MASSES if gas in headers}
    return replace(table, format="Aeris", columns={"time": "Time Stamp"}, gases=gases)
