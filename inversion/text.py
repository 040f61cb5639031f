"""The text files of HYSPLIT and FREAR, and their numbers, as Fortran programs and their users write them."""

import codecs
import gzip
import io
import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from inversion.errors import ProblemError

MOST_UNZIPPED_BYTES = 2_000_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Fortran writes 1.5D+03 for a double, and drops the letter from 1.5E-103 to fit the third digit.
_FORTRAN_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dD]([-+]?\d+)|([-+]\d{3}))")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into a ProblemError that names it."""
    try:
        yield
    except FileNotFoundError:
        raise ProblemError(f"{path}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise ProblemError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path) -> str:
    """Read a text file. Compression and encoding are told by their marks, not by the name.

    Parameters
    ----------
    path
        Plain or gzipped. UTF-16 and UTF-32 need a byte-order mark. Otherwise it is UTF-8, or failing that
        Windows-1252.

    Returns
    -------
    str
        The contents, with plain line ends and no DOS end-of-file mark.

    Raises
    ------
    ProblemError
        If it cannot be read, is not text, is a damaged gzip file, or unzips to over 2 GB.
    """
    with reading(path):
        raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        raw = _unzipped(path, raw)
    try:
        text = raw.decode(next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        # Only names and the micro sign can be other than ASCII.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ProblemError(f"{path}: is not plain text. Name a text file, saved as ASCII or UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


def _unzipped(path: Path, raw: bytes) -> bytes:
    content = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(raw)) as stream:
            while content.write(stream.read(2**20)):
                if content.tell() > MOST_UNZIPPED_BYTES:
                    raise ProblemError(
                        f"{path}: unzips to over {MOST_UNZIPPED_BYTES / 1e6:,.0f} MB. Coarsen or split it."
                    )
    except (EOFError, OSError, zlib.error):
        raise ProblemError(f"{path}: the gzip file is cut short or damaged. Copy it again.") from None
    return content.getvalue()


def read_lines(path: Path) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    return [(number, line) for number, line in lines if line.strip()]


def listed_names(path: Path) -> list[tuple[int, str]]:
    """The lines of a list of files, but for its comments."""
    return [(number, line.strip()) for number, line in read_lines(path) if not line.lstrip().startswith("#")]


def find_listed(name: str, *folders: Path) -> Path | None:
    """The file that a list names, in the first folder that has it.

    Lists are often written on Windows, in another encoding than the disk's, or before the files were gzipped.

    Parameters
    ----------
    name
        As listed, with or without quotes.
    *folders
        Where to look, in order.

    Returns
    -------
    Path | None
        None if no spelling of the name is a file in any of them.
    """
    name = name.strip().strip("\"'")
    undecoded = name.encode("cp1252", errors="replace").decode(errors="surrogateescape")
    spellings = (name, name.replace("\\", "/"), f"{name}.gz", undecoded)
    paths = (folder / spelling for folder in folders for spelling in spellings)
    # Unlike Path.is_file, this is False for a name too long to exist.
    return next(filter(os.path.isfile, paths), None)


def fortran_number(text: str) -> float:
    """Read a number as Python or Fortran writes it.

    Parameters
    ----------
    text
        Such as 1.5e3, 1.5D+03, or 1.5-103 with its exponent's letter dropped.

    Returns
    -------
    float
        Always finite.

    Raises
    ------
    ValueError
        If it is not a number, or is NaN or infinite.
    """
    try:
        value = float(text)
    except ValueError:
        match = _FORTRAN_NUMBER.fullmatch(text)
        value = float(f"{match[1]}e{match[2] or match[3]}") if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r:.40} is not a finite number")
    return value


def numbers_on(path: Path, line: int, fields: list[str]) -> list[float]:
    """Read a line's fields by `fortran_number`. A ProblemError names the file and the line."""
    try:
        return [fortran_number(field) for field in fields]
    except ValueError as error:
        raise ProblemError(f"{path}, line {line}: {error}. Correct it or remove the line.") from None
