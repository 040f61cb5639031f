"""Scores with one constant of the physics or of sensor placement changed at a time. It takes some minutes.

Usage: python -m validation.varying DATA
"""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from unittest import mock

import pandas as pd

from validation.designs import covered_by_choice, halves
from validation.releases import SITES, by_site, outcome, outcomes, read_case, releases
from validation.tables import markdown, print_report

PHYSICS = (
    "plume.dispersion.atmosphere.INITIAL_WIDTH",
    "plume.dispersion.atmosphere.INITIAL_DEPTH",
    "plume.met.turbulence.ADJUSTMENT_TIME",
    "plume.met.turbulence.TRAVEL_DISTANCE",
    "plume.analysis.operator.IN_PLUME",
)
PLACEMENT = ("TURN", "WEATHER_SYSTEM", "MOST_RANDOM_SHARE", "STEEPNESS")
RECORDS = ("metec", "ginninderra-on")


def varied_scores(
    factors: Mapping[str, Sequence[float]], headers: Sequence[str], score: Callable[[], Sequence[object]]
) -> str:
    """A row of `score()` for the defaults, and one for each constant times each of its factors.

    A constant is named with the module that reads it, as in "plume.analysis.operator.IN_PLUME".
    """
    rows = [("The defaults", "", *score())]
    for name, each in factors.items():
        default = pkgutil.resolve_name(name)
        for factor in each:
            with mock.patch(name, type(default)(default * factor)):
                rows.append((f"`{name.rpartition('.')[2]}`", f"× {factor:g}", *score()))
    return markdown(("Constant", "Change", *headers), rows)


def report(data: Path) -> str:
    records = [halves(pd.read_csv(data / "field" / name / "weather.csv")) for name in RECORDS]

    def coverage() -> list[str]:
        return [f"{covered_by_choice(past, future, 4):.1%}" for past, future in records]

    def errors() -> list[str]:
        outcome.cache_clear()
        read_case.cache_clear()
        return [f"{error:.0%}" for error in by_site(outcomes(releases(data)))["error"]]

    placement = {f"plume.analysis.design.{name}": (0.5, 1.5) for name in PLACEMENT}
    return "\n\n".join(
        [
            "The share of a record's second half that is covered by four sensors chosen on its first.",
            varied_scores(placement, RECORDS, coverage),
            "The median error of the total over whole releases.",
            varied_scores(dict.fromkeys(PHYSICS, (0.5, 2.0)), list(SITES), errors),
        ]
    )


if __name__ == "__main__":
    print_report(report, __doc__)
