"""The location scores with each of the search's empirical constants lowered and raised.

Usage: python -m validation.location_constants DATA

It takes about a quarter of an hour on one core.
"""

from functools import partial
from pathlib import Path

from validation.locations import CHILBOLTON, score_cases
from validation.tables import print_report
from validation.varying import varied_scores

HOME = "plume.workflows.locate.constants"
FACTORS = {
    "SUPPORT": (0.7, 1.4),
    "MINOR_SHARE": (0.5, 2.0),
    "MOST_INDEPENDENT_ERRORS": (0.5, 2.0),
    "SCATTER": (0.7, 1.4),
    "FRINGE": (0.5, 2.0),
    "TRACK_LENGTH": (0.5, 2.0),
    "TURBULENCE_ERROR": (0.5, 2.0),
    "SENSOR_ERROR": (0.5, 2.0),
    "VEER": (0.5, 2.0),
    "RATE_SPREAD": (0.5, 2.0),
    "STRETCH": (0.77, 1.3),
    "BLUR": (0.5, 2.0),
}
HEADERS = (
    "One source: median [m]",
    "Largest [m]",
    "Two sources: largest [m]",
    "Inside the radius",
    "Median radius [m]",
    "Count right",
    "Rate in its interval",
    "False sources",
    "Drone [m]",
)


def score(data: Path) -> list[object]:
    """Chilbolton's scores, the sources found at Ginninderra with the gas off, and the drone's error."""
    rows = score_cases(data, (*CHILBOLTON, "ginninderra-off"))
    releases, others = rows[rows["case"].isin(CHILBOLTON)], rows.set_index("case")
    one, two = (releases["error"][releases["on"] == count] for count in (1, 2))

    def of_all(passed: int) -> str:
        return f"{passed} of {len(releases)}"

    return [
        *(f"{error:.1f}" for error in (one.median(), one.max(), two.max())),
        of_all((releases["error"] <= releases["radius"]).sum()),
        f"{releases['radius'].median():.1f}",
        of_all((releases["found"] == releases["on"]).sum()),
        of_all(releases["held"].sum()),
        others["found"]["ginninderra-off"],
        f"{others['error']['drone']:.0f}",
    ]


def report(data: Path) -> str:
    factors = {f"{HOME}.{name}": each for name, each in FACTORS.items()}
    return "## The search's constants\n\n" + varied_scores(factors, HEADERS, partial(score, data))


if __name__ == "__main__":
    print_report(report, __doc__)
