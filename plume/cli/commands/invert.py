"""`plume invert`."""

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
    solver: Annotated[
        str | None,
        typer.Option("--solver", metavar="NAME", help="least-squares (the default), lbfgsb or svd."),
    ] = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Estimate each source's rate, with an interval."""
    result = plume.invert(
        case, start=start, end=end, sensors=sensors, solver=solver, confidence=confidence, rate_unit=rate_unit
    )
    finish(result, out, report=not no_report)
