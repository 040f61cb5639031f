"""`plume check`."""

from pathlib import Path
from typing import Annotated

import typer

import plume
from plume.cli.options import CasePath, End, Sensors, Start
from plume.cli.terminal import finish, show


def command(
    case: CasePath,
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Also save the findings in this folder.")
    ] = None,
) -> None:
    """Say what was read, assumed and dropped, without modelling."""
    result = plume.check(case, start=start, end=end, sensors=sensors)
    if out is None:
        show(result)
    else:
        finish(result, out)
