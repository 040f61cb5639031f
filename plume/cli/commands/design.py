"""`plume design`."""

from pathlib import Path
from typing import Annotated

import typer

import plume
from plume.cli.commands.map import AREA, Cell
from plume.cli.options import DEFAULT_OUT, CasePath, End, NoReport, Out, RateUnit, Sensors, Start
from plume.cli.terminal import finish

FENCE = "New sensors go along it: a WKT or GeoJSON line, or the outline of anything that --area takes."


def command(
    case: CasePath,
    add: Annotated[int, typer.Option("--add", metavar="N", help="How many sensors to add.")] = 3,
    fence: Annotated[
        str | None,
        typer.Option(
            "--fence",
            metavar="SHAPE",
            help=FENCE,
        ),
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option("--candidates", metavar="FILE", help="A table of places for new sensors.")
    ] = None,
    height: Annotated[
        float | None, typer.Option("--height", metavar="METRES", help="The height of new sensors.")
    ] = None,
    noise: Annotated[
        str | None,
        typer.Option("--noise", metavar="AMOUNT", help="A reading's standard deviation, such as 0.05ppm."),
    ] = None,
    rate: Annotated[
        str, typer.Option("--rate", metavar="RATE", help="The leak for coverage and time to detection.")
    ] = "1 kg/h",
    within: Annotated[
        str | None,
        typer.Option(
            "--within", metavar="TIME", help="The time allowed for the detection limit, such as 12h."
        ),
    ] = None,
    area: Annotated[
        str | None, typer.Option("--area", metavar="POLYGON", help=f"The area of the coverage map. {AREA}")
    ] = None,
    cell: Cell = None,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    rate_unit: RateUnit = "kg/h",
    no_report: NoReport = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Find what the sensors can detect, and where to put more."""
    result = plume.design(
        case,
        add=add,
        fence=fence,
        candidates=candidates,
        height=height,
        noise=noise,
        rate=rate,
        within=within,
        area=area,
        cell=cell,
        start=start,
        end=end,
        sensors=sensors,
        rate_unit=rate_unit,
    )
    finish(result, out, report=not no_report)
