"""`plume monitor`."""

from typing import Annotated

import typer

import plume
from plume.cli.options import DEFAULT_OUT, CasePath, Confidence, End, NoReport, Out, RateUnit, Sensors, Start
from plume.cli.terminal import finish
from plume.errors import InputError

EVERY = "The reporting period of rates.csv. By default 30min, or the data's interval if that is longer."
ALERT = "A rate to raise an alert at, for one of event, 1d, 7d and 90d (as in 7d=15) or for all. Repeatable."
BASELINE = "The site's normal rate. The 7d and 90d means and alert levels count from it."
UPDATE = "Extend the results in --out with the readings that have come since."
NEW_ALERT = 3
EXIT = f"Exit with status {NEW_ALERT} if an alert is new."


def command(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    every: Annotated[str | None, typer.Option("--every", metavar="DURATION", help=EVERY)] = None,
    alert: Annotated[list[str] | None, typer.Option("--alert", metavar="[PERIOD=]RATE", help=ALERT)] = None,
    confidence: Confidence = 0.9,
    rate_unit: RateUnit = "kg/h",
    baseline: Annotated[float | None, typer.Option("--baseline", metavar="RATE", help=BASELINE)] = None,
    update: Annotated[bool, typer.Option("--update", help=UPDATE)] = False,
    exit_on_alert: Annotated[bool, typer.Option("--exit-on-alert", help=EXIT)] = False,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Find leak events, and each source's rate over time."""
    check_alert_options(exit_on_alert, alert)
    result = plume.monitor(
        case,
        start=start,
        end=end,
        sensors=sensors,
        every=every,
        alert=alert,
        confidence=confidence,
        rate_unit=rate_unit,
        baseline=baseline,
        update=out if update else False,
    )
    finish(result, out, report=not no_report)
    if exit_on_alert and result.summary["new_alerts"]:
        raise typer.Exit(NEW_ALERT)


def check_alert_options(exit_on_alert: bool, alert: list[str] | None) -> None:
    if exit_on_alert and not alert:
        raise InputError("--exit-on-alert needs a level. Add one, such as --alert event=5.")
