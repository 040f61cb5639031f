"""Read the rows of delimited text, with pandas."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from plume.errors import InputError
from plume.io import limits
from plume.io.tables.cells import BLANK_WORDS
from plume.io.tables.headers import NAME_KEYS, header_key
from plume.io.tables.sniffing import (
    Heading,
    find_decimal,
    find_heading,
    find_separator,
    first_lines,
    join_spaced_headers,
    split_line,
    with_clock_column,
)
from plume.io.tables.table import Table

_BLANKS = sorted({form for word in BLANK_WORDS for form in (word, word.upper(), word.title(), "NaN")})
_QUOTED_ROW = re.compile(rb'^"((?:[^"\n]|"")*+)"[,;\t ]*$', re.MULTILINE)


def read_delimited(
    data: bytes, origin: str, decimal: str | None = None, expected: frozenset[str] = frozenset()
) -> Table:
    """Read UTF-8 text. `expected` holds the keys of headers that the user has named."""
    lines = first_lines(data, origin)
    separator = find_separator(lines)
    rows = [split_line(line, separator) for line in lines]
    if separator == " ":
        width = len(next((row for row in reversed(rows[:-1]) if row), ()))
        rows = [join_spaced_headers(line, row, width) for line, row in zip(lines, rows, strict=True)]
    return read_rows(data, origin, separator, find_heading(rows, origin, expected), decimal)


def read_rows(
    data: bytes, origin: str, separator: str, heading: Heading, decimal: str | None = None
) -> Table:
    """Read the rows under a known heading."""
    lines = first_lines(data, origin)
    sample = [row for line in lines[heading.first_row :] if any(row := split_line(line, separator))]
    headers = with_clock_column(heading.headers, sample) if separator == " " else heading.headers
    check_size(origin, data.count(b"\n"), max([len(headers), *map(len, sample)]))
    decimal = decimal or find_decimal(sample, separator, origin)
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
    """The text without the quotes of a spreadsheet that took each row for one cell; None if it has none."""
    lines = [line for line in data[: limits.MAX_LINE_BYTES].split(b"\n", 60)[:60] if line.strip(b" \t,;")]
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
    tail = data[data.rfind(b"\n") + 1 :][: limits.MAX_LINE_BYTES].decode(errors="replace")
    others_are_whole = len(sample) > 10 and all(len(row) >= width for row in sample[:-1])
    return others_are_whole and bool(tail.strip()) and len(split_line(tail, separator)) < width


def check_size(origin: str, rows: int, columns: int) -> None:
    sizes = (rows, limits.MAX_ROWS), (columns, limits.MAX_COLUMNS), (rows * columns, limits.MAX_CELLS)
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
