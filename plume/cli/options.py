"""The arguments that commands share. Each has the name of the public function's keyword."""

from pathlib import Path
from typing import Annotated, Any

import typer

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
