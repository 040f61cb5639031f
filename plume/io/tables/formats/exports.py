"""What instruments' delimited exports share."""

import re
from collections.abc import Iterable

import numpy as np

from plume.case import Floats
from plume.io.tables.delimited import read_rows
from plume.io.tables.headers import header_key
from plume.io.tables.numbers import as_numbers
from plume.io.tables.sniffing import Heading, split_line, with_units
from plume.io.tables.table import Table
from plume.io.units import split_header

PREAMBLE_LINES = 60


def find_line(lines: list[str], *words: str) -> int | None:
    """The first line near the top that holds all the words, each a regular expression, as whole words.

    Letter case does not count, and a space may stand for an underscore.
    """
    patterns = [re.compile(rf"(?<!\w){word.replace('_', '[_ ]')}(?!\w)", re.IGNORECASE) for word in words]
    found = (row for row, line in enumerate(lines[:PREAMBLE_LINES]) if all(p.search(line) for p in patterns))
    return next(found, None)


def filled_below(lines: list[str], row: int) -> list[int]:
    """The rows after this one that are not empty. A row of units may hold nothing but empty quotes."""
    return [index for index in range(row + 1, len(lines)) if lines[index].strip(" \t;,")]


def read_export(
    data: bytes,
    lines: list[str],
    origin: str,
    header_row: int,
    rows_below: int = 0,
    names: Iterable[str] = (),
) -> Table:
    """Read the table whose header is followed by `rows_below` more, the first of them the units.

    Headers that differ from the maker's `names` only in case and spacing get the maker's spelling back.
    """
    separator = next((mark for mark in "|\t;," if mark in lines[header_row].strip()), " ")
    headers = split_line(lines[header_row].replace("\xa0", " "), separator)
    spelling = {header_key(name): name for name in names if name not in headers}
    bare = [split_header(header)[0] for header in headers]
    headers = [
        header.replace(name, spelling.get(header_key(name), name), 1)
        for header, name in zip(headers, bare, strict=True)
    ]
    below = filled_below(lines, header_row)[:rows_below]
    if below:
        headers = with_units(headers, split_line(lines[below[0]], separator))
    heading = Heading(headers, header_row, max([header_row, *below]) + 1)
    return read_rows(data, origin, separator, heading, "." if separator == "," else None)


def headers_by_name(table: Table) -> dict[str, str]:
    return {split_header(header)[0]: header for header in table.frame.columns}


def numbers(table: Table, header: str) -> Floats:
    position = list(table.frame.columns).index(header)
    return as_numbers(table.frame.iloc[:, position], table.decimal)[0]


def dry_if_measured(table: Table, *preferred: str) -> str | None:
    """The dry mole fraction does not follow the humidity, but some analysers log it as zeros."""
    present = [header for header in preferred if header in table.frame.columns]
    filled = [header for header in present if np.nan_to_num(numbers(table, header)).any()]
    return next(iter(filled + present), None)
