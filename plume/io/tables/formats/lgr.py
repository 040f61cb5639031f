"""Los Gatos Research (ABB) analysers' text files. The order of day and month is the operator's choice."""

import re
from dataclasses import replace

from plume.io.gases import MOLAR_MASSES
from plume.io.tables.formats.exports import dry_if_measured, find_line, read_export
from plume.io.tables.sniffing import first_lines
from plume.io.tables.table import Table

GOOD_FIT = 3
_NAMES = (
    "Fit_Flag",
    *(f"[{gas}]{end}" for gas in MOLAR_MASSES for end in ("_ppm", "_ppb", "d_ppm", "d_ppb")),
)
# The serial number, and the signed block that ends a file (perhaps cut short).
_NOT_DATA = re.compile(
    rb"^-----BEGIN PGP.*?(?:-----END PGP[^\n]*|\Z)|^(?:SN|VC):[^\n]*", re.DOTALL | re.MULTILINE
)


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    row = find_line(lines, "Time", r"\[\w+\]d?_pp[mb]")
    if row is None:
        return None
    data = _NOT_DATA.sub(lambda block: b"\n" * block[0].count(b"\n"), data)
    table = read_export(data, first_lines(data, origin), origin, row, names=_NAMES)
    gases = {
        gas: f"{header} [{unit}]"
        for gas in MOLAR_MASSES
        for unit in ("ppm", "ppb")
        if (header := dry_if_measured(table, f"[{gas}]d_{unit}", f"[{gas}]_{unit}"))
    }
    status = {"Fit_Flag": [GOOD_FIT]} if "Fit_Flag" in table.frame else {}
    return replace(table, format="LGR", columns={"time": "Time"}, gases=gases, status=status)
