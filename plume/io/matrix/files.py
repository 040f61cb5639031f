"""The files that hold a matrix: tables, which may lack a header, and .npz archives."""

import io
import statistics
import zipfile
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from plume.errors import InputError
from plume.io import limits
from plume.io.tables.cells import clean_text, is_blank, parse_number
from plume.io.tables.delimited import Heading, find_separator, first_lines, read_rows, split_line
from plume.io.tables.files import to_utf8, too_large
from plume.io.tables.table import Table

_SPARSE_KEYS = {
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
    "_is_array",
}
# Serial days from 1941 to 2064, which head the columns of HYSPLIT's c2array.csv.
_SERIAL_DAYS = (15_000, 60_000)


def numbered(count: int) -> tuple[str, ...]:
    return tuple(f"source_{number}" for number in range(1, count + 1))


def parse_matrix_table(content: bytes, origin: str) -> Table:
    """A table with headers, bare numbers, or c2array's numbers under their release times."""
    text, guessed = to_utf8(content, origin)
    lines = first_lines(text, origin)
    separator = find_separator(lines)
    heading, assumed = _heading([split_line(line.rstrip(",; \t"), separator) for line in lines], origin)
    if guessed:
        assumed.append(f"the text is not UTF-8, and was read as {guessed}")
    table = replace(read_rows(text, origin, separator, heading), assumed=tuple(assumed))
    return _with_missing_rows(table, text, separator, heading.first_row)


def _heading(rows: list[list[str]], origin: str) -> tuple[Heading, list[str]]:
    """Sources may have any names, so the header is known by its place: the first row that is no title."""
    places = [at for at, row in enumerate(rows) if any(row) and not row[0].startswith("#")]
    if not places:
        raise InputError(f"{origin} is empty. It needs a row per observation and a column per source.")
    width = statistics.median_high(len(rows[at]) for at in places)
    at = next(at for at in places if _is_bare(rows[at]) or len(rows[at]) >= min(width, 2))
    first, below = rows[at], [rows[later] for later in places if later > at]
    assumed = [f"the rows above row {at + 1} are a title"] if at > places[0] else []
    if not _is_bare(first):
        return Heading([clean_text(cell) for cell in first], at, at + 1), assumed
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


def read_npz(content: bytes, origin: str) -> dict[str, Any]:
    """The arrays by name. The parts of a sparse matrix become one, named `matrix`."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MAX_FILE_BYTES:
                raise too_large(f"{origin}, once decompressed,", limits.MAX_FILE_BYTES)
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in archive.files}
        if {"data", "shape"} <= arrays.keys():
            return {key: arrays[key] for key in arrays if key not in _SPARSE_KEYS} | {
                "matrix": _sparse(arrays, content)
            }
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, numpy and scipy each have their own
        raise InputError(
            f"{origin} is not a .npz file of numbers and text ({str(error)[:200]}). "
            "Write it with numpy.savez or scipy.sparse.save_npz."
        ) from None
    return arrays


def _sparse(arrays: dict[str, Any], content: bytes) -> Any:
    rows, columns = arrays["shape"]
    if rows > limits.MAX_ROWS or columns > limits.MAX_PLACES:
        raise ValueError(f"its shape is over the limit of {limits.MAX_ROWS:,} × {limits.MAX_PLACES:,}")
    if "format" in arrays:
        matrix = sparse.load_npz(io.BytesIO(content))
    else:
        matrix = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), (rows, columns))
    if hasattr(matrix, "check_format"):
        # scipy trusts the indices, and one out of range would crash the process.
        matrix.check_format(full_check=True)
    return matrix
