"""A matrix as delimited text or in a workbook, with or without a row of headers."""

import io
import statistics
from collections import Counter
from dataclasses import replace
from itertools import dropwhile

from plume.errors import InputError
from plume.io.settings import TableSection
from plume.io.tables.cells import clean_text, is_blank, parse_number
from plume.io.tables.delimited import read_rows
from plume.io.tables.reading import as_text
from plume.io.tables.sniffing import (
    Heading,
    find_separator,
    first_lines,
    is_units_row,
    is_word,
    split_line,
    with_units,
)
from plume.io.tables.table import Table

# Serial days from 1941 to 2064, which head the columns of HYSPLIT's c2array.csv.
_SERIAL_DAYS = (15_000, 60_000)


def numbered(count: int) -> tuple[str, ...]:
    return tuple(f"source_{number}" for number in range(1, count + 1))


def parse_matrix_table(content: bytes, origin: str) -> Table:
    """A table with headers, bare numbers, or c2array's numbers under their release times."""
    text, _, decoding = as_text(content, origin, TableSection())
    lines = first_lines(text, origin)
    separator = find_separator(lines)
    heading, assumed = _heading([split_line(line.rstrip(",; \t"), separator) for line in lines], origin)
    table = replace(read_rows(text, origin, separator, heading), assumed=(*decoding, *assumed))
    return _with_missing_rows(table, text, separator, heading.first_row)


def _heading(rows: list[list[str]], origin: str) -> tuple[Heading, list[str]]:
    """Sources may have any names, so the header is known by its place: the first row that is no title."""
    places = [at for at, row in enumerate(rows) if any(row) and not row[0].startswith("#")]
    if not places:
        raise InputError(f"{origin} is empty. It needs a row per observation and a column per source.")
    width = statistics.median_high(len(rows[at]) for at in places)
    at, *later = dropwhile(lambda at: not _is_bare(rows[at]) and len(rows[at]) < min(width, 2), places)
    if later and _is_group_row(rows[at], rows[later[0]]):
        at, *later = later
    first, below = rows[at], [rows[place] for place in later]
    assumed = [f"the rows above row {at + 1} are a title"] if at > places[0] else []
    if not _is_bare(first):
        headers = [clean_text(cell) for cell in first]
        if below and is_units_row(below[0]):
            return Heading(with_units(headers, below[0]), at, later[0] + 1), assumed
        return Heading(headers, at, at + 1), assumed
    # numpy.savetxt writes its header as a comment.
    above = [cell for cell in (clean_text(cell.lstrip("#")) for cell in rows[at - 1]) if cell] if at else []
    if len(above) == width > 1:
        return Heading(above, at - 1, at), assumed
    labels = first[: width - 1]
    dated = below and labels and all(map(_is_day, labels)) and not _is_day(below[0][0])
    if dated or (below and len(first) == min(map(len, below)) - 1):
        counts = Counter(labels)
        names = [
            label if counts[label] == 1 else f"{label} #{place}" for place, label in enumerate(labels, 1)
        ]
        assumed.append("the first row names the sources and the last column is observed, as in c2array.csv")
        return Heading([*names, "observed"], at, at + 1), assumed
    return Heading(list(numbered(width)), at, at), [*assumed, "there is no row of headers"]


def _is_group_row(row: list[str], below: list[str]) -> bool:
    """Words that span several columns, above the fuller row that names each column."""
    names = [cell for cell in below if cell]
    fuller = len(names) > sum(map(bool, row))
    return fuller and all(is_word(name) and not is_blank(name) for name in names) and not is_units_row(below)


def _is_bare(row: list[str]) -> bool:
    return all(is_blank(cell) or parse_number(cell.replace(",", ".")) is not None for cell in row)


def _with_missing_rows(table: Table, text: bytes, separator: str, first_row: int) -> Table:
    """Put back the rows that say only "nan" or the like, since rows are matched across files by position."""
    kept, missing = set(table.frame.index), []
    for number, line in enumerate(io.BytesIO(text), start=1):
        if number > first_row and number not in kept:
            cells = split_line(line.decode(errors="replace").strip("\n"), separator)
            if any(cells) and all(map(is_blank, cells)):
                missing.append(number)
    return replace(table, frame=table.frame.reindex(sorted([*kept, *missing]))) if missing else table


def _is_day(cell: str) -> bool:
    return _SERIAL_DAYS[0] < (parse_number(cell) or 0) < _SERIAL_DAYS[1]
