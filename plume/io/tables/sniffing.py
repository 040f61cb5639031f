"""Tell from the first lines of delimited text its separator, its header and its decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from plume.errors import InputError
from plume.io import limits
from plume.io.tables.cells import clean_text, is_blank, parse_number
from plume.io.tables.headers import KNOWN_KEYS, header_key
from plume.io.units import is_common_unit, split_header

SAMPLE_LINES = 400
_SEPARATORS = ("\t", ";", ",", "|", " ")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_NUMBER_AND_UNIT = re.compile(r"([+\-−]?[\d.,' ]{1,40}(?:[eE][+-]?\d+)?)([^\d.,' ].*)?")
_CLOCK = re.compile(r"\d\d?:\d\d")


@dataclass(frozen=True)
class Heading:
    """Rows count from 0. The data begins at `first_row`."""

    headers: list[str]
    header_row: int
    first_row: int


def first_lines(data: bytes, origin: str) -> list[str]:
    head = data[: 4 * limits.MAX_LINE_BYTES].split(b"\n", SAMPLE_LINES)[:SAMPLE_LINES]
    if max(map(len, head)) > limits.MAX_LINE_BYTES:
        raise InputError(
            f"{origin} has a row over the limit of {limits.MAX_LINE_BYTES:,} bytes. Is it a table?"
        )
    return [line.decode(errors="replace") for line in head]


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def find_separator(lines: Sequence[str]) -> str:
    """The first separator that cuts most rows into the same number of cells, or else the best."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return declared[1] if declared[1] in _SEPARATORS else ","
    filled = [line for line in lines if line.strip() and not line.startswith("#")] or lines
    filled = filled[len(filled) // 3 :][-40:]
    shares = {}
    for separator in _SEPARATORS:
        widths = Counter(len(split_line(line, separator)) for line in filled)
        if separator != " " and len(filled) - widths[1] > len(filled) / 2:
            return separator
        shares[separator] = max((count for width, count in widths.items() if width > 1), default=0)
    best = max(_SEPARATORS[:-1], key=shares.__getitem__)
    return " " if shares[" "] > 2 * shares[best] else best if shares[best] else ","


def is_word(cell: str) -> bool:
    return bool(cell) and parse_number(cell.replace(",", ".")) is None and not _DATE.match(cell)


def find_heading(
    rows: Sequence[Sequence[str]], origin: str, expected: frozenset[str] = frozenset()
) -> Heading:
    """The header is the wide row that names most known columns. A row of units may follow it."""
    counts = [sum(map(bool, row)) for row in rows]
    if not any(counts):
        raise InputError(f"{origin} is empty. It needs a row of headers and rows of values.")
    filled = [count for count in counts if count]
    width = sorted(filled[len(filled) // 2 :])[len(filled) // 4]

    def merit(index: int) -> tuple[bool, int, int]:
        words = [cell for cell in rows[index][:200] if is_word(cell) and not is_blank(cell)]
        keys = {header_key(split_header(word)[0]) for word in words}
        known = len(keys & (KNOWN_KEYS | expected))
        wide = counts[index] >= 0.6 * width and bool(words)
        return wide, known, len(words) if known else counts[index] >= width - 1

    header_row = max(range(min(len(rows), SAMPLE_LINES // 2)), key=merit)
    if not merit(header_row)[0]:
        raise InputError(f"{origin} has no row of headers. Add one, like: time,wind_speed [m/s],...")
    headers = [clean_text(cell) for cell in rows[header_row]]
    headers[0] = headers[0].removeprefix("#").strip()
    below = next((index for index in range(header_row + 1, len(rows)) if counts[index]), None)
    if below is not None and is_units_row(rows[below]):
        return Heading(with_units(headers, rows[below]), header_row, below + 1)
    return Heading(headers, header_row, header_row + 1)


def is_units_row(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell and cell != "1"]
    units = [cell for cell in cells if len(cell) > 1 or cell in "mK%"]
    return all(map(is_word, cells)) and any(
        not is_blank(cell) and is_common_unit(cell.strip("#[]() ")) for cell in units[:200]
    )


def with_units(headers: Sequence[str], units: Sequence[str]) -> list[str]:
    bare = [unit.strip("#[]() ") for unit in units] + [""] * len(headers)
    return [
        header if is_blank(unit) or header.endswith(f"[{unit}]") else f"{header} [{unit}]"
        for header, unit in zip(headers, bare, strict=False)
    ]


def join_spaced_headers(line: str, row: list[str], width: int) -> list[str]:
    """Between spaces, `wind_speed [m/s]` is one header, and so is `Wind Speed` in aligned columns."""
    if '"' in line or not re.match(r"[#\s]*[^\W\d]", line):
        return row
    words = re.findall(r"[^\s\[(]+(?: ?(?:\[[^\[\]]*\]|\([^()]*\)))?", line.lstrip("# "))
    aligned = re.split(r"\s{2,}", line.lstrip("# ").rstrip())
    return aligned if len(words) > width and width - len(aligned) in (0, 1) else words


def with_clock_column(headers: list[str], sample: list[list[str]]) -> list[str]:
    """Between spaces, a date and its time of day are two cells, though they may share a header."""
    row = sample[0] if sample else []
    pairs = [i for i in range(len(row) - 1) if _DATE.fullmatch(row[i]) and _CLOCK.match(row[i + 1])]
    if len(pairs) == 1 and len(row) == len(headers) + 1:
        return [*headers[: pairs[0]], "date", *headers[pairs[0] :]]
    return headers


def find_decimal(rows: Sequence[Sequence[str]], separator: str, origin: str) -> str:
    found = (_NUMBER_AND_UNIT.fullmatch(cell[:100]) for row in rows for cell in row[:200])
    cells = [match[1].strip() for match in found if match and (not match[2] or is_common_unit(match[2]))]
    commas = [cell for cell in cells if "," in cell and parse_number(cell, ",") is not None]
    if not commas:
        return "."
    only_comma = sum(parse_number(cell, ".") is None for cell in commas)
    only_point = sum(bool(re.fullmatch(r"[^,.]*\.(\d{1,2}|\d{4,})|-?0\.\d+|.*,.*\.\d*", c)) for c in cells)
    if only_comma or only_point:
        return "," if only_comma >= only_point else "."
    if separator == ";":
        return ","
    raise InputError(
        f"{origin}: the comma in {commas[0]!r} could mark decimals or thousands. "
        'Set decimal = "," or decimal = "." in this table\'s section.'
    )
