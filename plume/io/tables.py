"""A file in any format, or a caller's DataFrame, as a table."""

import csv
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from plume.errors import InputError, install_command
from plume.io.case_file import ObservationsSection, Settings, TableSection
from plume.io.cells import Table, clean_text, header_key, name_key
from plume.io.columns import Columns
from plume.io.delimited import (
    EmptyFileError,
    check_size,
    check_unzipped_size,
    find_files,
    first_lines,
    read_bytes,
    read_delimited,
    to_utf8,
    too_large,
    unquote_rows,
    unzip_kml,
)
from plume.io.gis import read_geojson, read_kml_gpx
from plume.io.instruments import (
    read_aeris,
    read_campbell,
    read_eddypro,
    read_gasfinder,
    read_lgr,
    read_licor,
    read_picarro,
)
from plume.io.met_formats import read_aermet, read_ghcnh, read_isd
from plume.io.units import split_header
from plume.io.validation import MAX_DOCUMENT_BYTES, Log, list_names, suggest
from plume.progress import track

# Excel workbooks. A sheet becomes text, so that it is read just as a CSV file is.


def _is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_names(data: bytes) -> list[str]:
    """The titles of a workbook's visible sheets; none for other content, or one that cannot be opened."""
    try:
        import openpyxl

        check_unzipped_size(data, "", MAX_DOCUMENT_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    except Exception:  # reading a sheet then says what is wrong
        return []
    return [page.title for page in book.worksheets if page.sheet_state == "visible"]


def _sheet_as_text(data: bytes, origin: str, sheet: str | None, kind: str | None) -> tuple[bytes, str | None]:
    """The `sheet`, or else the one named `kind`, or else the first; and its title if it was a guess."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{origin} is a workbook. To read those: {install_command('openpyxl')}") from None
    try:
        check_unzipped_size(data, origin, MAX_DOCUMENT_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {name_key(page.title): page for page in book.worksheets}
            if sheet is not None and name_key(sheet) not in sheets:
                raise InputError(f"{origin} has no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}")
            page = sheets.get(name_key(sheet or kind or ""))
            guess = None
            if page is None:
                page = book.worksheets[0]
                guess = page.title if len(sheets) > 1 else None
            return _as_text(page, origin), guess
    except InputError:
        raise
    except Exception:  # a damaged workbook fails in zipfile, the XML parser or openpyxl, in many ways
        raise InputError(
            f"{origin} is not a readable .xlsx workbook. Unzip it, or save it as .xlsx or CSV."
        ) from None


def _as_text(page: Any, origin: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    page.reset_dimensions()  # the stated size is often wrong
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        check_size(origin, number, len(row))
        if text.tell() > MAX_DOCUMENT_BYTES:
            raise too_large(f"{origin}, as text,", MAX_DOCUMENT_BYTES)
        writer.writerow(["" if cell is None else " ".join(str(cell).splitlines()) for cell in row])
    return text.getvalue().encode()


# Outside formats. Each reader returns None unless the content is in its format.


_FORMATS = (
    *(read_aermet, read_isd, read_ghcnh),
    *(read_campbell, read_licor, read_eddypro, read_picarro, read_lgr, read_aeris, read_gasfinder),
)


def _read_known_format(
    data: bytes, origin: str, kind: str | None = None, part: str | None = None
) -> Table | None:
    """Read UTF-8 text, if it is in one of the formats. `part`, or else the table's `kind`, picks a folder."""
    # Before the limit on a line, since these are often all one.
    if table := read_geojson(data, origin) or read_kml_gpx(data, origin, kind, part):
        return table
    lines = first_lines(data, origin)
    return next((table for read in _FORMATS if (table := read(data, lines, origin))), None)


# Read a file, or a caller's DataFrame, as a table.


def read_file(
    path: Path, section: TableSection, inputs: dict[Path, str] | None = None, kind: str | None = None
) -> Table:
    """Read a file as a table. Its format is recognised from its content.

    Parameters
    ----------
    path
        Text, a workbook, GeoJSON, KML, KMZ or GPX. It may be gzipped.
    section
        The file's settings: its encoding, decimal mark, sheet and renamed columns.
    inputs
        If given, takes the SHA-256 of each file that is read.
    kind
        The case's table, such as "weather", which picks a workbook's sheet or a KML folder.

    Raises
    ------
    InputError
        If the file cannot be read as a table, or is too large.
    """
    try:
        return parse_table(read_bytes(path, inputs), str(path), section, kind)
    except MemoryError:
        raise InputError(
            f"{path} is too large for the memory that is free. Split or average it first."
        ) from None


def parse_table(data: bytes, origin: str, section: TableSection, kind: str | None = None) -> Table:
    """`read_file` for bytes in memory.

    Parameters
    ----------
    data
        The file's content, with any gzip already undone.
    origin
        What messages call the file.
    section, kind
        As for `read_file`.

    Returns
    -------
    Table
        Read in a known format if one fits, or else as delimited text.

    Raises
    ------
    InputError
        If the content is not a table. For a blank file it is an EmptyFileError.
    """
    expected = frozenset(
        header_key(split_header(name)[0]) for pair in section.columns.items() for name in pair
    )
    text, sheet, assumed = as_text(data, origin, section, kind)
    try:
        table = _read_known_format(text, origin, kind, section.sheet)
        table = table or read_delimited(text, origin, section.decimal, expected)
    except InputError as error:
        if text.strip(b" \t\n,;"):
            raise
        raise EmptyFileError(str(error)) from None
    return replace(table, assumed=(*table.assumed, *assumed), sheet=sheet)


def as_text(
    data: bytes, origin: str, section: TableSection, kind: str | None = None
) -> tuple[bytes, str | None, list[str]]:
    """Turn a text file, a KMZ archive or a workbook's sheet into UTF-8 text.

    Parameters
    ----------
    data
        The file's content.
    origin
        What messages call the file.
    section, kind
        As for `read_file`.

    Returns
    -------
    text : bytes
        A sheet's cells are separated by tabs. Quotes around whole rows are taken off.
    sheet : str or None
        The sheet's title, if it was a guess.
    assumed : list[str]
        What was taken for granted.
    """
    data, sheet = unzip_kml(data, origin) or data, None
    if _is_workbook(data):
        text, sheet = _sheet_as_text(data, origin, section.sheet, kind)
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
    """A caller's DataFrame as a table.

    Parameters
    ----------
    frame
        It is not changed. A named index, or one of times, counts as a column.
    name
        What messages call it, such as "weather".

    Returns
    -------
    Table
        Its rows count from 1, and the empty ones are left out.

    Raises
    ------
    InputError
        If `frame` is not a DataFrame.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.set_axis([clean_text(header) for header in frame.columns], axis=1)
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).dropna(how="all"), f"the {name} table")


# Find and open the files of a case's tables.


_SUFFIXES = (
    ".csv",
    ".csv.gz",
    ".tsv",
    ".xlsx",
    ".geojson",
    ".sfc",
    ".txt",
    ".dat",
    ".psv",
    ".kml",
    ".kmz",
    ".gpx",
)
Read = TypeVar("Read")


@dataclass
class CaseTables:
    """Opens a case's tables, one file at a time: the `frames` if there are any, or else files in `folder`."""

    settings: Settings
    folder: Path
    frames: Mapping[str, pd.DataFrame | None] | None
    log: Log
    opened: list[Columns] = field(default_factory=list)

    def read(self, kind: str, reader: Callable[[Columns], Read], sections: Sequence[Any] = ()) -> list[Read]:
        """Read each table of one kind, holding one file's rows at a time.

        Parameters
        ----------
        kind
            One of the case's tables, such as "weather".
        reader
            Makes something of one file's columns.
        sections
            Settings to use in place of this kind's own.

        Returns
        -------
        list
            What the `reader` made of each. One that fails is left out, and leaves a mistake in the log.
        """
        results = []
        for section in sections or self.settings.tables[kind]:
            tracked = kind == "observations" and section.track
            fixes = self._fixes(section) if tracked else []
            if tracked and not fixes:  # the log says why
                continue
            for table in self._open(kind, section, section.file):
                table.fixes, self.log.origin = fixes, table.origin
                with self.log.attempt(kind):
                    results.append(reader(table))
                table.report_units()
                # The headers are still needed; the rows, which may be many, are not.
                table.raw = replace(table.raw, frame=table.raw.frame.iloc[:0].copy())
                self.opened.append(table)
        self.log.origin = ""
        return results

    def _open(self, kind: str, section: Any, patterns: list[str] | None) -> Iterator[Columns]:
        if self.frames is not None and self.frames[kind] is not None and patterns is section.file:
            yield Columns(from_frame(self.frames[kind], kind), kind, section, self.log, self.settings.gas)
            return
        paths = self._paths(kind, patterns)
        empty: list[str] = []
        for path in track(paths, f"Reading {kind}", len(paths)):
            self.log.origin, only_one_left = str(path), len(empty) == len(paths) - 1
            with self.log.attempt(kind):
                try:
                    table = read_file(path, section, self.log.inputs, kind)
                except EmptyFileError:
                    if only_one_left:
                        raise
                    table = None
                if table is None or (table.frame.empty and not only_one_left):
                    empty.append(path.name)
                else:
                    yield Columns(table, kind, section, self.log, self.settings.gas)
        if empty:
            self.log.warnings.append(f"Files of {kind} that are empty were passed over: {list_names(empty)}.")

    def _fixes(self, section: ObservationsSection) -> list[Columns]:
        """The tables of a track, which keep the clock of the readings unless they carry their own."""
        clock = ObservationsSection(timezone=section.timezone, day_first=section.day_first, crs=section.crs)
        return list(self._open("observations", clock, section.track))

    def _paths(self, kind: str, patterns: list[str] | None) -> list[Path]:
        if patterns:
            found: list[Path] = []
            for pattern in patterns:
                with self.log.attempt(kind):
                    found += find_files(self.folder, pattern)
            return list(dict.fromkeys(found))
        if self.frames is not None:
            return []
        present = {path.name.lower(): path for path in sorted(self.folder.iterdir())}
        return [present[kind + suffix] for suffix in _SUFFIXES if kind + suffix in present][:1]

    def origin(self, kind: str) -> str:
        return next((table.origin for table in self.opened if table.kind == kind), kind)
