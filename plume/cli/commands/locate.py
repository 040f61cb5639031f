"""`plume locate`."""

from typing import Annotated

import typer

import plume
from plume.cli.options import DEFAULT_OUT, CasePath, Confidence, End, NoReport, Out, RateUnit, Sensors, Start
from plume.cli.terminal import finish


def command(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    keep_known: Annotated[
        bool,
        typer.Option("--keep-known", help="Search in addition to the case's sources, not in their place."),
    ] = False,
    area: Annotated[
        str | None,
        typer.Option(
            "--area", metavar="XMIN,XMAX,YMIN,YMAX", help="Where to search, in metres from the origin."
        ),
    ] = None,
    heights: Annotated[
        str | None,
        typer.Option("--heights", metavar="LOWEST,HIGHEST", help="The heights to search, in metres."),
    ] = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Find unlisted sources: how many, where and how large."""
    result = plume.locate(
        case,
        start=start,
        end=end,
        sensors=sensors,
        keep_known=keep_known,
        area=area,
        heights=heights,
        confidence=confidence,
        rate_unit=rate_unit,
    )
    finish(result, out, report=not no_report)
