"""LI-COR trace gas analysers' data files (.data), such as the LI-7810's and LI-7820's."""

import re
from dataclasses import replace

import numpy as np

from plume.io.gases import MOLAR_MASSES
from plume.io.tables.formats.exports import find_line, headers_by_name, numbers, read_export
from plume.io.tables.table import Table

_NAMES = ("SECONDS", "NANOSECONDS", "DIAG", *MOLAR_MASSES)


def read(data: bytes, lines: list[str], origin: str) -> Table | None:
    row = find_line(lines, "DATAH", "SECONDS")
    if row is None:
        return None
    # Files that were joined repeat the preamble, with another date in it.
    data = re.sub(rb"\n(?:Model|SN|Software Version|Timestamp|Timezone):[^\n]*", b"\n", data)
    lines = [line if index >= row or not index else "" for index, line in enumerate(lines)]
    table = read_export(data, lines, origin, row, int(find_line(lines, "DATAU") is not None), _NAMES)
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
