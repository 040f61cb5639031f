"""`plume forward`."""

from typing import Annotated

import typer

import plume
from plume.cli.options import DEFAULT_OUT, CasePath, End, NoReport, Out, Sensors, Start
from plume.cli.terminal import finish


def command(
    case: CasePath,
    by_source: Annotated[bool, typer.Option("--by-source", help="Add a column for each source.")] = False,
    unit: Annotated[
        str, typer.Option("--unit", metavar="UNIT", help="The unit of concentration, such as ppb or ug/m3.")
    ] = "ppm",
    grid: Annotated[
        str | None,
        typer.Option(
            "--grid",
            metavar="GRID",
            help="Add grid.csv: XMIN,XMAX,YMIN,YMAX,STEP in metres, or just a STEP to cover the site.",
        ),
    ] = None,
    grid_height: Annotated[
        float, typer.Option("--grid-height", metavar="METRES", help="The grid's height above the ground.")
    ] = 2.0,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Model the concentrations that known emissions cause."""
    result = plume.forward(
        case,
        by_source=by_source,
        unit=unit,
        grid=grid,
        grid_height=grid_height,
        start=start,
        end=end,
        sensors=sensors,
    )
    finish(result, out, report=not no_report)
