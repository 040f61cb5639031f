"""Text files: finding and decoding them, and reading delimited text as a table."""

import codecs
import csv
import glob
import gzip
import hashlib
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from plume.case import Floats
from plume.errors import InputError
from plume.io.cells import (
    BLANK_WORDS,
    KNOWN_KEYS,
    NAME_KEYS,
    Table,
    as_numbers,
    clean_text,
    header_key,
    is_blank,
    parse_number,
)
from plume.io.units import is_common_unit, split_header
from plume.io.validation import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_DOCUMENT_BYTES,
    MAX_FILE_BYTES,
    MAX_FILES,
    MAX_LINE_BYTES,
    MAX_ROWS,
    MAX_TERRAIN_BYTES,
    suggest,
)

# Find files, and turn their bytes into UTF-8 with plain newlines.


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 24


class EmptyFileError(InputError):
    """A file holds no rows, as when a logger stopped as soon as it had opened it."""


def find_files(folder: Path, pattern: str) -> list[Path]:
    """The file that `pattern` names, or those that it matches, in order of name.

    Parameters
    ----------
    folder
        What the pattern is relative to.
    pattern
        A name or a glob, in which `**` passes through folders.

    Raises
    ------
    InputError
        If there is no such file, or more than MAX_FILES.
    """
    path = folder / pattern
    try:
        if path.exists():
            return [path]
        names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (Path.glob is relative only)
        found = sorted(folder / name for name in names if (folder / name).is_file())
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    if not found and "\\" in pattern:
        return find_files(folder, pattern.replace("\\", "/"))
    if not found:
        raise InputError(f"{path}: there is no such file. {suggest(path.name, sorted(beside))}".strip())
    if len(found) > MAX_FILES:
        raise InputError(f"{path} matches {len(found):,} files; the limit is {MAX_FILES:,}. Narrow it.")
    return found


def too_large(origin: object, limit: int) -> InputError:
    return InputError(
        f"{origin} is larger than the limit of {limit / 1e6:,.0f} MB. Split or average it first."
    )


def read_bytes(path: Path, inputs: dict[Path, str] | None = None, limit: int | None = None) -> bytes:
    """A file's content, decompressed if it is gzip.

    Parameters
    ----------
    path
        The file.
    inputs
        If given, takes the SHA-256 of each file that is read.
    limit
        The most bytes, before and after decompression. By default MAX_FILE_BYTES.

    Raises
    ------
    InputError
        If the file cannot be read, or is over the limit.
    """
    limit = limit or MAX_FILE_BYTES
    with _readable(path, limit):
        data = path.read_bytes()
    if inputs is not None:
        inputs[path.resolve()] = hashlib.sha256(data).hexdigest()
    return _gunzip(data, path, limit) if data.startswith(b"\x1f\x8b") else data


def record_checksum(path: Path, inputs: dict[Path, str]) -> None:
    """Record the checksum of a file that another library reads, and only in part.

    Parameters
    ----------
    path
        The file, which is never held in memory whole.
    inputs
        Takes its SHA-256, under its resolved path.

    Raises
    ------
    InputError
        If it cannot be read, or is over MAX_TERRAIN_BYTES.
    """
    with _readable(path, MAX_TERRAIN_BYTES), path.open("rb") as stream:
        inputs[path.resolve()] = hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def _readable(path: Path, limit: int) -> Iterator[None]:
    try:
        if not path.is_file():
            raise InputError(
                f"{path}: " + ("this is not a file." if path.exists() else "there is no such file.")
            )
        if path.stat().st_size > limit:
            raise too_large(path, limit)
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _gunzip(data: bytes, path: Path, limit: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            size = 0
            while block := stream.read(_BLOCK):  # measured before any of it is kept
                if (size := size + len(block)) > limit:
                    raise too_large(f"{path}, once decompressed,", limit)
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from None


def check_unzipped_size(data: bytes, origin: str, limit: int) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise too_large(f"{origin}, once unzipped,", limit)


def unzip_kml(data: bytes, origin: str) -> bytes | None:
    """The main document of a KMZ archive: the first of the .kml files nearest its top.

    Parameters
    ----------
    data
        Any file's bytes.
    origin
        What messages call the file.

    Returns
    -------
    bytes or None
        None for content that is not KMZ.

    Raises
    ------
    InputError
        If the archive is damaged, or unzips to over MAX_DOCUMENT_BYTES.
    """
    if not data.startswith(b"PK") or b".kml" not in data[-100_000:].lower():
        return None
    try:
        check_unzipped_size(data, origin, MAX_DOCUMENT_BYTES)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                return None
            with archive.open(min(names, key=lambda name: name.count("/"))) as member:
                return member.read(MAX_DOCUMENT_BYTES)
    except InputError:
        raise
    except Exception:  # zipfile and each of its decompressors have their own
        raise InputError(f"{origin} is a damaged KMZ file. Save it again, as KMZ or KML.") from None


def to_utf8(data: bytes, origin: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """Decode a text file.

    Parameters
    ----------
    data
        Its bytes.
    origin
        What messages call the file.
    encoding
        None to recognise or guess it.

    Returns
    -------
    text : bytes
        In UTF-8.
    assumed : str or None
        What was assumed, if the encoding had to be guessed.

    Raises
    ------
    InputError
        If the data are binary, or are not in the stated encoding.
    """
    assumed = None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and not _is_utf8(data):
        _refuse_damaged_utf8(data, origin)
        encoding = _guess_encoding(data)
        assumed = f"the text was read as {encoding}; if names look garbled, save it as UTF-8"
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except (ValueError, LookupError):
            raise InputError(
                f"{origin} is not text in {encoding}. Set encoding, or save it as UTF-8."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{origin}, row {line}: this is binary data, not text. Export the table as CSV.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), assumed


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _refuse_damaged_utf8(data: bytes, origin: str) -> None:
    """Read in a code page, UTF-8 with one stray byte would have every accent garbled."""
    text = data[:_BLOCK].decode(errors="replace")
    stray = text.count("\ufffd")
    if 0 < 2 * stray < len(text) - len(text.encode("ascii", "ignore")) - stray:
        row = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{origin}, row {row}: a byte is not UTF-8, as the rest is. Correct it, or set encoding."
        )


def _guess_encoding(data: bytes) -> str:
    """A few signs such as ° and µ are too little for statistics, so the usual code pages come first."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:200_000].split(b"\n") if not line.isascii())[:20_000]
    # Whole words outside ASCII are not of a Western language.
    foreign = re.search(rb"[\x80-\xff]{4}|(?<!\S)[\x80-\xff]{3}(?!\S)", sample)
    for encoding in () if foreign else ("cp1252", "mac_roman", "cp850"):
        text = sample.decode(encoding, "replace")
        odd = [letter for letter in text if not letter.isascii()]
        if all(letter in "°ºªµ²³–—‘’“”±·€\xa0" or "À" <= letter <= "ÿ" for letter in odd):
            return encoding
    best = from_bytes(sample).best()
    return best.encoding if best else "latin-1"


# Tell from the first lines of delimited text its separator, its header and its decimal mark.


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
    """The opening lines, from which a format is recognised.

    Raises
    ------
    InputError
        If one is over MAX_LINE_BYTES.
    """
    head = data[: 4 * MAX_LINE_BYTES].split(b"\n", SAMPLE_LINES)[:SAMPLE_LINES]
    if max(map(len, head)) > MAX_LINE_BYTES:
        raise InputError(f"{origin} has a row over the limit of {MAX_LINE_BYTES:,} bytes. Is it a table?")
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
    """The first separator that cuts most rows into cells, or else the one that cuts them most evenly.

    A spreadsheet's opening `sep=` line settles it. Comments and the first third of the lines, which may be a
    preamble, are passed over.

    Parameters
    ----------
    lines
        The file's opening lines; at least one.

    Returns
    -------
    str
        A tab, ";", ",", "|" or a space, tried in that order. A comma if none cuts any row.
    """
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


def _find_heading(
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


def _join_spaced_headers(line: str, row: list[str], width: int) -> list[str]:
    """Between spaces, `wind_speed [m/s]` is one header, and so is `Wind Speed` in aligned columns."""
    if '"' in line or not re.match(r"[#\s]*[^\W\d]", line):
        return row
    words = re.findall(r"[^\s\[(]+(?: ?(?:\[[^\[\]]*\]|\([^()]*\)))?", line.lstrip("# "))
    aligned = re.split(r"\s{2,}", line.lstrip("# ").rstrip())
    return aligned if len(words) > width and width - len(aligned) in (0, 1) else words


def _with_clock_column(headers: list[str], sample: list[list[str]]) -> list[str]:
    """Between spaces, a date and its time of day are two cells, though they may share a header."""
    row = sample[0] if sample else []
    pairs = [i for i in range(len(row) - 1) if _DATE.fullmatch(row[i]) and _CLOCK.match(row[i + 1])]
    if len(pairs) == 1 and len(row) == len(headers) + 1:
        return [*headers[: pairs[0]], "date", *headers[pairs[0] :]]
    return headers


def _find_decimal(rows: Sequence[Sequence[str]], separator: str, origin: str) -> str:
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


# Read the rows of delimited text, with pandas.


_BLANKS = sorted({form for word in BLANK_WORDS for form in (word, word.upper(), word.title(), "NaN")})
_QUOTED_ROW = re.compile(rb'^"((?:[^"\n]|"")*+)"[,;\t ]*$', re.MULTILINE)


def read_delimited(
    data: bytes, origin: str, decimal: str | None = None, expected: frozenset[str] = frozenset()
) -> Table:
    """Read delimited text, finding its separator and its header.

    Parameters
    ----------
    data
        UTF-8 text.
    origin
        What messages call the file.
    decimal
        The decimal mark, or None to find it.
    expected
        The keys of headers that the user has named, which help to find the header's row.

    Raises
    ------
    InputError
        If the text is not a table, or is over a limit of size.
    """
    lines = first_lines(data, origin)
    separator = find_separator(lines)
    rows = [split_line(line, separator) for line in lines]
    if separator == " ":
        width = len(next((row for row in reversed(rows[:-1]) if row), ()))
        rows = [_join_spaced_headers(line, row, width) for line, row in zip(lines, rows, strict=True)]
    return read_rows(data, origin, separator, _find_heading(rows, origin, expected), decimal)


def read_rows(
    data: bytes, origin: str, separator: str, heading: Heading, decimal: str | None = None
) -> Table:
    """Read the rows under a known heading.

    Comments, repeats of the header and a last row that was cut short are skipped and counted.

    Parameters
    ----------
    data
        UTF-8 text.
    origin
        What messages call the file.
    separator
        A space stands for any run of white space.
    heading
        The headers, and the row at which the data begin.
    decimal
        The decimal mark, or None to find it.

    Returns
    -------
    Table
        Indexed by the rows' numbers in the file.

    Raises
    ------
    InputError
        If a row does not fit the headers, the decimal mark is ambiguous, or the table is over a limit of
        size.
    """
    lines = first_lines(data, origin)
    sample = [row for line in lines[heading.first_row :] if any(row := split_line(line, separator))]
    headers = _with_clock_column(heading.headers, sample) if separator == " " else heading.headers
    check_size(origin, data.count(b"\n"), max([len(headers), *map(len, sample)]))
    decimal = decimal or _find_decimal(sample, separator, origin)
    data, skipped = _blank_other_lines(data, lines[: heading.first_row], separator, len(headers))
    frame = _parse(data, origin, separator, decimal, replace(heading, headers=headers), sample)
    if _ends_mid_row(data, separator, len(headers), sample) and len(frame):
        frame, skipped = frame.iloc[:-1], skipped | {"cut short at the end of the file": 1}
    if separator == " " and (short := frame[len(headers) - 1].isna() & frame[0].notna()).any():
        raise InputError(
            f"{origin}, row {short.idxmax()}: there are fewer values than headers, and between spaces "
            "nothing shows which is absent. Write NA in its place."
        )
    return Table(_name_columns(frame, headers, origin), origin, decimal, skipped=skipped)


def unquote_rows(data: bytes) -> bytes | None:
    """Take off the quotes of a spreadsheet that took each row for one cell.

    Parameters
    ----------
    data
        UTF-8 text, which is judged by its first 60 lines.

    Returns
    -------
    bytes or None
        The text without them, and with doubled quotes made single. None if it has no such rows.
    """
    lines = [line for line in data[:MAX_LINE_BYTES].split(b"\n", 60)[:60] if line.strip(b" \t,;")]
    quoted = [match[1] for line in lines if (match := _QUOTED_ROW.fullmatch(line))]
    # A single column of polygons or of decimal commas is quoted too, and rightly.
    rows = [
        row
        for row in quoted
        if re.search(rb"[,;\t| ]", row) and not re.match(rb"(?i)\w*(polygon|string)", row)
    ]
    if not any(re.search(rb"[A-Za-z]{2}", row) for row in rows):
        return None
    others = [line for line in lines if not _QUOTED_ROW.fullmatch(line)]
    if len(rows) <= len(lines) / 2 and (
        not any(b'""' in row for row in rows) or any(b'"' in x for x in others)
    ):
        return None
    return _QUOTED_ROW.sub(lambda row: row[1].replace(b'""', b'"'), data)


def _parse(
    data: bytes, origin: str, separator: str, decimal: str, heading: Heading, sample: list[list[str]]
) -> pd.DataFrame:
    """The rows in numbered columns, each under its number in the file."""
    headers, first_row = heading.headers, heading.first_row
    # One spare column takes a separator at the end of a row.
    width = max([len(headers), *map(len, sample)]) + 1
    texts = [index for index, header in enumerate(headers) if _holds_names(header, index, sample)]
    # Between spaces, only the last column shows a row that is short, so NA must stay a word there.
    literal = {*texts, len(headers) - 1} if separator == " " else set(texts)
    stream = io.BytesIO(data)
    for _ in range(first_row):
        stream.readline()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                names=range(width),
                index_col=False,
                decimal=decimal,
                dtype=dict.fromkeys(texts, object),
                keep_default_na=False,
                na_values={index: [""] if index in literal else _BLANKS for index in range(width)},
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, OverflowError) as error:
        raise _unreadable(origin, str(error), first_row) from None
    frame.index = pd.RangeIndex(first_row + 1, first_row + 1 + len(frame))
    return frame


def _ends_mid_row(data: bytes, separator: str, width: int, sample: list[list[str]]) -> bool:
    """A logger that loses power leaves part of a row, and perhaps part of a number."""
    tail = data[data.rfind(b"\n") + 1 :][:MAX_LINE_BYTES].decode(errors="replace")
    others_are_whole = len(sample) > 10 and all(len(row) >= width for row in sample[:-1])
    return others_are_whole and bool(tail.strip()) and len(split_line(tail, separator)) < width


def check_size(origin: str, rows: int, columns: int) -> None:
    """Refuse a table that is over MAX_ROWS, MAX_COLUMNS or MAX_CELLS, with an InputError."""
    sizes = (rows, MAX_ROWS), (columns, MAX_COLUMNS), (rows * columns, MAX_CELLS)
    for what, (size, limit) in zip(("rows", "columns", "cells"), sizes, strict=True):
        if size > limit:
            raise InputError(
                f"{origin} has {size:,} {what}; the limit is {limit:,}. Split or average it first."
            )


def _name_columns(frame: pd.DataFrame, headers: Sequence[str], origin: str) -> pd.DataFrame:
    """Put the headers on numbered columns, and remove empty rows and empty unnamed columns."""
    filled = frame.notna().to_numpy()
    if (beyond := filled[:, len(headers) :].any(axis=1)).any():
        raise InputError(
            f"{origin}, row {frame.index[beyond.argmax()]}: there are more values than the {len(headers)} "
            "headers. Put quotes around any value that holds the separator, such as a decimal comma."
        )
    keep = [index for index, header in enumerate(headers) if header or filled[:, index].any()]
    frame = frame[keep].set_axis([headers[index] for index in keep], axis=1)
    return frame if (used := filled.any(axis=1)).all() else frame[used]


def _unreadable(origin: str, reason: str, first_row: int) -> InputError:
    if found := re.search(r"in line (\d+), saw", reason):
        row, problem = int(found[1]), "there are more values than headers. Remove or quote the extra ones"
    elif found := re.search(r"starting at row (\d+)", reason):
        row, problem = int(found[1]) + 1, "a quotation mark is never closed. Close or remove it"
    else:
        return InputError(f"{origin} cannot be read as a table: {reason.strip()[:200]}")
    return InputError(f"{origin}, row {first_row + row}: {problem}.")


def _holds_names(header: str, index: int, sample: list[list[str]]) -> bool:
    padded = any(len(row) > index and re.fullmatch(r"0\d+", row[index]) for row in sample)
    return padded or header_key(header) in NAME_KEYS


def _blank_other_lines(
    data: bytes, top: list[str], separator: str, width: int
) -> tuple[bytes, dict[str, int]]:
    """Empty the lines that are not data, so that rows keep their numbers."""
    start = sum(len(line.encode()) + 1 for line in top) - 1
    skipped: Counter[str] = Counter()
    data = data.replace(b"\n\xef\xbb\xbf", b"\n")
    for line in dict.fromkeys(top):
        needle = b"\n" + line.encode() + b"\n"
        if any(split_line(line, separator)) and (count := data.count(needle, start)):
            skipped["repeats of the header"] += count
            data = data[:start] + re.sub(re.escape(needle[:-1]) + b"(?=\n)", b"\n", data[start:])

    def unless_data(match: re.Match[bytes]) -> bytes:
        if (
            len(split_line(match[0][1:].decode(errors="replace"), separator)) == width
            and match[0][2:3] != b" "
        ):
            return match[0]  # a name such as "#2 tank"
        skipped["comments"] += match.start() >= start
        return b"\n"

    if data.find(b"\n#", start) >= 0:
        data = re.sub(rb"\n#[^\n]*", unless_data, data)
    return data, dict(skipped)


# What instruments' delimited exports share.


PREAMBLE_LINES = 60


def find_line(lines: list[str], *words: str) -> int | None:
    """The first line near the top that holds all the words, as whole words.

    Parameters
    ----------
    lines
        The file's opening lines, of which the first `PREAMBLE_LINES` are searched.
    *words
        Regular expressions. Letter case does not count, and a space may stand for an underscore.

    Returns
    -------
    int or None
        The line's index, from 0.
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
    """Read an instrument's delimited export, whose header's row is known.

    Parameters
    ----------
    data, lines
        UTF-8 text, and its opening lines.
    origin
        What messages call the file.
    header_row
        Counted from 0. That line shows the separator.
    rows_below
        How many more rows the heading has. The first of them holds the units.
    names
        The maker's headers. Those that differ from one only in case and spacing get its spelling back.

    Returns
    -------
    Table
        With no `format` yet.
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
    """Choose an analyser's column of a gas.

    The dry mole fraction does not follow the humidity, but some analysers log it as zeros.

    Parameters
    ----------
    table
        The analyser's log.
    *preferred
        Headers in order of preference, the dry ones first.

    Returns
    -------
    str or None
        The first whose column holds a number other than zero, or else the first that is present.
    """
    present = [header for header in preferred if header in table.frame.columns]
    filled = [header for header in present if np.nan_to_num(numbers(table, header)).any()]
    return next(iter(filled + present), None)
