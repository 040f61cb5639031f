"""Read a file, or a caller's DataFrame, as a table."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from plume.errors import InputError
from plume.io.settings import TableSection
from plume.io.tables.cells import clean_text
from plume.io.tables.delimited import read_delimited, unquote_rows
from plume.io.tables.files import EmptyFileError, read_bytes, to_utf8, unzip_kml
from plume.io.tables.formats import read_known_format
from plume.io.tables.formats.workbook import is_workbook, sheet_as_text
from plume.io.tables.headers import header_key
from plume.io.tables.table import Table
from plume.io.units import split_header


def read_file(
    path: Path, section: TableSection, inputs: dict[Path, str] | None = None, kind: str | None = None
) -> Table:
    """Read a file, whose format is recognised from its content. `kind` picks a workbook's sheet."""
    try:
        return parse_table(read_bytes(path, inputs), str(path), section, kind)
    except MemoryError:
        raise InputError(
            f"{path} is too large for the memory that is free. Split or average it first."
        ) from None


def parse_table(data: bytes, origin: str, section: TableSection, kind: str | None = None) -> Table:
    expected = frozenset(
        header_key(split_header(name)[0]) for pair in section.columns.items() for name in pair
    )
    text, sheet, assumed = as_text(data, origin, section, kind)
    try:
        table = read_known_format(text, origin, kind, section.sheet)
        table = table or read_delimited(text, origin, section.decimal, expected)
    except InputError as error:
        if text.strip(b" \t\n,;"):
            raise
        raise EmptyFileError(str(error)) from None
    return replace(table, assumed=(*table.assumed, *assumed), sheet=sheet)


def as_text(
    data: bytes, origin: str, section: TableSection, kind: str | None = None
) -> tuple[bytes, str | None, list[str]]:
    """UTF-8 from text or from a workbook; the sheet, if that was a guess; and what was assumed."""
    data, sheet = unzip_kml(data, origin) or data, None
    if is_workbook(data):
        text, sheet = sheet_as_text(data, origin, section.sheet, kind)
        assumed = sheet and f"the first sheet, {sheet!r}, was read"
    else:
        text, assumed = to_utf8(data, origin, section.encoding)
    unquoted = unquote_rows(text)
    sentences = (assumed, unquoted and "whole rows were in quotes, which were taken off")
    return (
        unquoted or text,
        sheet,
        [sentence for sentence in sentences if isinstance(sentence, str) and sentence],
    )


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A caller's table. A named index, or one of times, counts as a column. Rows count from 1."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.set_axis([clean_text(header) for header in frame.columns], axis=1)
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).dropna(how="all"), f"the {name} table")
