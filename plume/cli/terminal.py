"""Printing. Nothing is read as markup, and control characters are spelled out."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from plume.report.text import plain

if TYPE_CHECKING:
    from plume.api.result import Result


def show(text: object) -> None:
    """Print to standard output."""
    _write(sys.stdout, text)


def complain(text: object) -> None:
    """Print to standard error."""
    _write(sys.stderr, text)


def finish(result: "Result", out: Path, *, report: bool = True) -> None:
    """Save a result, then print it and say where it went."""
    names = [path.name for path in result.save(out, report=report)]
    show(f"{result}\n\nWrote {', '.join(names)} in {plain(out)}")


def _write(stream: TextIO, text: object) -> None:
    lines = "\n".join(plain(line) for line in str(text).split("\n"))
    # A terminal that lacks a character must not fail a run that has finished.
    encoding = stream.encoding or "utf-8"
    print(lines.encode(encoding, "backslashreplace").decode(encoding), file=stream)
