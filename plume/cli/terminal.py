"""What the commands share: their common arguments, and how they print."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from plume.report.text import plain

if TYPE_CHECKING:
    from plume.api.result import Result


# The arguments that commands share. Each has the name of the public function's keyword.


DEFAULT_OUT = Path("results")

CasePath = Annotated[Path, typer.Argument(metavar="CASE", help="A case's folder, or its .toml file.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Start = Annotated[
    str | None,
    typer.Option(
        "--start",
        metavar="TIME",
        help="The window's start, such as 2024-06-01T08:00 (site time, unless it has an offset).",
    ),
]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="The window's end.")]
Sensors = Annotated[
    str | None,
    typer.Option("--sensors", metavar="NAME,...", help="Use only these sensors, or groups of sensors."),
]
Confidence = Annotated[
    float, typer.Option("--confidence", metavar="LEVEL", help="The probability that an interval holds.")
]
RateUnit = Annotated[
    str, typer.Option("--rate-unit", metavar="UNIT", help="The unit of rates, such as g/s, t/yr or tpy.")
]


def option(metavar: str, help: str) -> Any:
    """An option of one command, named after its parameter."""
    return typer.Option(metavar=metavar, help=help)


# Printing. Nothing is read as markup, and control characters are spelled out.


def show(text: object) -> None:
    """Print to standard output."""
    _write(sys.stdout, text)


def complain(text: object) -> None:
    """Print to standard error."""
    _write(sys.stderr, text)


def finish(result: "Result", out: Path, *, report: bool = True) -> None:
    """Save a result, then print it and say where it went.

    Saving comes first, so that a closed pipe cannot cost the results.

    Parameters
    ----------
    result
        What a public function returned.
    out
        The folder for its files, which is made if need be.
    report
        Whether to draw report.html, for a result that has one.
    """
    names = [path.name for path in result.save(out, report=report)]
    show(f"{result}\n\nWrote {', '.join(names)} in {plain(out)}")


def _write(stream: TextIO, text: object) -> None:
    lines = "\n".join(plain(line) for line in str(text).split("\n"))
    # A terminal that lacks a character must not fail a run that has finished.
    encoding = stream.encoding or "utf-8"
    print(lines.encode(encoding, "backslashreplace").decode(encoding), file=stream)
