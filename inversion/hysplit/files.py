"""What HYSPLIT's files have in common, and a safe way to write them."""

import os
from collections.abc import Mapping
from pathlib import Path

from inversion.errors import ProblemError
from inversion.text import read_lines


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Each line's number and its fields, parted by commas or, if there are none between them, by spaces."""
    lines = ((number, line.strip().rstrip(", \t")) for number, line in read_lines(path))
    return [
        (number, [field.strip(' \t"') for field in line.split(",")] if "," in line else line.split())
        for number, line in lines
        if line
    ]


def full_year(year: int) -> int:
    """Two-digit years run from 1940 to 2039, as in NOAA's own reader."""
    return year + (2000 if year < 40 else 1900) if 0 <= year < 100 else year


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
