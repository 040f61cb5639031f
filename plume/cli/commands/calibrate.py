"""`plume calibrate`."""

from pathlib import Path
from typing import Annotated

import plume
from plume.cli.options import DEFAULT_OUT, CasePath, End, Out, RateUnit, Sensors, Start, option
from plume.cli.terminal import finish


def command(
    case: CasePath,
    releases: Annotated[Path, option("FILE", "The known releases: source, start, end and rate.")],
    start: Start = None,
    end: End = None,
    sensors: Sensors = None,
    rate_unit: RateUnit = "kg/h",
    out: Out = DEFAULT_OUT,
) -> None:
    """Learn the site's calibration from releases of a known rate."""
    finish(plume.calibrate(case, releases, start=start, end=end, sensors=sensors, rate_unit=rate_unit), out)
