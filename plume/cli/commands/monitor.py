"""`plume monitor`."""

from typing import Annotated

import typer

import plume
from plume.cli.options import DEFAULT_OUT, CasePath, Confidence, End, NoReport, Out, RateUnit, Sensors, Start
from plume.cli.terminal import finish

EVERY = "The reporting period of rates.csv. By default 30min, or the data's interval if that is longer."
ALERT = "A rate to raise an alert at, for one of event, 1d, 7d and 90d (as in 7d=15) or for all. Repeatable."


def command(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    every: Annotated[str | None, typer.Option("--every", metavar="DURATION", help=EVERY)] = None,
    alert: Annotated[list[str] | None, typer.Option("--alert", metavar="[PERIOD=]RATE", help=ALERT)] = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Find leak events, and each source's rate over time."""
    result = plume.monitor(
        case,
        start=start,
        end=end,
        sensors=sensors,
        every=every,
        alert=alert,
        confidence=confidence,
        rate_unit=rate_unit,
    )
    finish(result, out, report=not no_report)
