"""Text files and numbers as Fortran programs and their users write them."""

import codecs
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from inversion.errors import ProblemError

# Fortran writes 1.5D+03 for a double, and drops the letter from 1.5E-103 to fit the third digit.
_FORTRAN_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dD]([-+]?\d+)|([-+]\d{3}))")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise ProblemError(f"{path}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise ProblemError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path) -> str:
    with reading(path):
        raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    else:
        # Only names can be other than ASCII, and file names survive this whatever their encoding.
        text = raw.decode("utf-8-sig", errors="surrogateescape")
    if "\0" in text:
        raise ProblemError(f"{path}: is not plain text. Name a text file, saved as ASCII or UTF-8.")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def read_lines(path: Path) -> list[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    return [(number, line.strip()) for number, line in lines if line.strip()]


def fortran_number(text: str) -> float:
    """A finite number, or ValueError."""
    try:
        value = float(text)
    except ValueError:
        match = _FORTRAN_NUMBER.fullmatch(text)
        value = float(f"{match[1]}e{match[2] or match[3]}") if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r:.40} is not a finite number")
    return value


def numbers_on(path: Path, line: int, fields: list[str]) -> list[float]:
    try:
        return [fortran_number(field) for field in fields]
    except ValueError as error:
        raise ProblemError(f"{path}, line {line}: {error}. Correct it or remove the line.") from None


def split_fields(line: str) -> list[str]:
    """Fields parted by commas or, if there are none between them, by spaces."""
    line = line.rstrip(", \t")
    return [field.strip(' \t"') for field in line.split(",")] if "," in line else line.split()


def write_files(texts: Mapping[Path, str], inputs: tuple[Path, ...]) -> None:
    """Put the files in place only once all are written, so that a failure leaves earlier results whole."""
    read = {path.resolve() for path in inputs}
    for path in texts:
        if path.resolve() in read or (path.exists() and not path.is_file()):
            raise ProblemError(f"{path}: is an input or not a plain file. Name another file for the output.")
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}") for path in texts}
    try:
        for path, text in texts.items():
            drafts[path].write_text(text, encoding="utf-8", errors="surrogateescape")
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise ProblemError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def full_year(year: int) -> int:
    """Two-digit years run from 1940 to 2039, as in NOAA's own reader."""
    return year + (2000 if year < 40 else 1900) if 0 <= year < 100 else year
