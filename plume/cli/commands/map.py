"""`plume map`."""

from typing import Annotated

import typer

import plume
from plume.cli.options import DEFAULT_OUT, CasePath, Confidence, End, NoReport, Out, RateUnit, Sensors, Start
from plume.cli.terminal import finish

AREA = "A WKT polygon, a GeoJSON or WKT file, XMIN,XMAX,YMIN,YMAX in metres, or an area source's name."
Cell = Annotated[str | None, typer.Option("--cell", metavar="SIZE", help="A cell's width in metres.")]


def command(
    case: CasePath,
    area: Annotated[str | None, typer.Option("--area", metavar="POLYGON", help=AREA)] = None,
    cell: Cell = None,
    height: Annotated[
        float | None,
        typer.Option("--height", metavar="METRES", help="The release's height above the ground."),
    ] = None,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    no_report: NoReport = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Map the emission over an area, cell by cell."""
    result = plume.emission_map(
        case,
        area=area,
        cell=cell,
        height=height,
        start=start,
        end=end,
        sensors=sensors,
        confidence=confidence,
        rate_unit=rate_unit,
    )
    finish(result, out, report=not no_report)
