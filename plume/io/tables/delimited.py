"""Delimited text: find the separator, the header and the decimal mark, then let pandas read the rows."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from plume.errors import InputError
from plume.io import limits
from plume.io.tables.cells import BLANK_WORDS, clean_text, is_blank, parse_number
from plume.io.tables.headers import KNOWN_KEYS, NAME_KEYS, header_key
from plume.io.tables.table import Table
from plume.io.units import is_common_unit, split_header

SAMPLE_LINES = 400
_SEPARATORS = ("\t", ";", ",", "|", " ")
_BLANKS = sorted({form for word in BLANK_WORDS for form in (word, word.upper(), word.title(), "NaN")})
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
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


def _is_word(cell: str) -> bool:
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
        words = [cell for cell in rows[index][:200] if _is_word(cell) and not is_blank(cell)]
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
    if below is not None and _is_units_row(rows[below]):
        return Heading(with_units(headers, rows[below]), header_row, below + 1)
    return Heading(headers, header_row, header_row + 1)


def _is_units_row(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell and cell != "1"]
    units = [cell for cell in cells if len(cell) > 1 or cell in "mK%"]
    return all(map(_is_word, cells)) and any(
        not is_blank(cell) and is_common_unit(cell.strip("#[]() ")) for cell in units[:200]
    )


def with_units(headers: Sequence[str], units: Sequence[str]) -> list[str]:
    bare = [unit.strip("#[]() ") for unit in units] + [""] * len(headers)
    return [
        header if is_blank(unit) or header.endswith(f"[{unit}]") else f"{header} [{unit}]"
        for header, unit in zip(headers, bare, strict=False)
    ]


def find_decimal(rows: Sequence[Sequence[str]], separator: str, origin: str) -> str:
    cells = [
        cell
        for row in rows
        for cell in row[:200]
        if re.fullmatch(r"[+\-−]?[\d.,' ]{1,40}([eE][+-]?\d+)?", cell)
    ]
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


def read_delimited(
    data: bytes, origin: str, decimal: str | None = None, expected: frozenset[str] = frozenset()
) -> Table:
    """Read UTF-8 text. `expected` holds the keys of headers that the user has named."""
    lines = first_lines(data, origin)
    separator = find_separator(lines)
    rows = [split_line(line, separator) for line in lines]
    if separator == " ":
        width = len(next((row for row in reversed(rows[:-1]) if row), ()))
        rows = [_join_units(line, row, width) for line, row in zip(lines, rows, strict=True)]
    return read_rows(data, origin, separator, find_heading(rows, origin, expected), decimal)


def _join_units(line: str, row: list[str], width: int) -> list[str]:
    """Between spaces, `wind_speed [m/s]` is one header, and so is `Wind Speed` in aligned columns."""
    if '"' in line or not re.match(r"[#\s]*[^\W\d]", line):
        return row
    words = re.findall(r"[^\s\[(]+(?: ?(?:\[[^\[\]]*\]|\([^()]*\)))?", line.lstrip("# "))
    aligned = re.split(r"\s{2,}", line.lstrip("# ").rstrip())
    return aligned if len(words) > width and width - len(aligned) in (0, 1) else words


def read_rows(
    data: bytes, origin: str, separator: str, heading: Heading, decimal: str | None = None
) -> Table:
    """Read the rows under a known heading."""
    lines = first_lines(data, origin)
    sample = [row for line in lines[heading.first_row :] if any(row := split_line(line, separator))]
    headers = _with_clock_column(heading.headers, sample) if separator == " " else heading.headers
    check_size(origin, data.count(b"\n"), len(headers))
    decimal = decimal or find_decimal(sample, separator, origin)
    data, skipped = _blank_other_lines(data, lines[: heading.first_row], separator, len(headers))
    # One spare column takes a separator at the end of a row.
    width = max([len(headers), *map(len, sample)]) + 1
    check_size(origin, data.count(b"\n"), width - 1)
    texts = [index for index, header in enumerate(headers) if _holds_names(header, index, sample)]
    last = len(headers) - 1 if separator == " " else None
    stream = io.BytesIO(data)
    for _ in range(heading.first_row):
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
                na_values={index: [""] if index in (*texts, last) else _BLANKS for index in range(width)},
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, OverflowError) as error:
        raise _unreadable(origin, str(error), heading.first_row) from None
    frame.index = pd.RangeIndex(heading.first_row + 1, heading.first_row + 1 + len(frame))
    if _ends_mid_row(data, separator, len(headers), sample) and len(frame):
        frame, skipped = frame.iloc[:-1], skipped | {"cut short at the end of the file": 1}
    if last is not None and (short := frame[last].isna() & frame[0].notna()).any():
        raise InputError(
            f"{origin}, row {short.idxmax()}: there are fewer values than headers, and between spaces "
            "nothing shows which is absent. Write NA in its place."
        )
    return Table(name_columns(frame, headers, origin), origin, decimal, skipped=skipped)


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


def name_columns(frame: pd.DataFrame, headers: Sequence[str], origin: str) -> pd.DataFrame:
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


def _with_clock_column(headers: list[str], sample: list[list[str]]) -> list[str]:
    """Between spaces, a date and its time of day are two cells, though they may share a header."""
    row = sample[0] if sample else []
    pairs = [i for i in range(len(row) - 1) if _DATE.fullmatch(row[i]) and _CLOCK.match(row[i + 1])]
    if len(pairs) == 1 and len(row) == len(headers) + 1:
        return [*headers[: pairs[0]], "date", *headers[pairs[0] :]]
    return headers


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
