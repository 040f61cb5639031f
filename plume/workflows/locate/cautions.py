"""Plain words for what a search assumed, and for where its answer is weak."""

from collections.abc import Iterator, Mapping

import numpy as np

from plume.workflows.locate.counting import MOST_SOURCES, SUPPORT, Count
from plume.workflows.locate.places import Place
from plume.workflows.locate.scene import turn_of
from plume.workflows.problem import Problem
from plume.workflows.weakness import NARROW_WIND, wind_spread

# Probable places form a ridge if it is this many times longer than wide, and longer than this [m].
RIDGE_SHAPE, RIDGE_LENGTH = 3.0, 20.0
# A peak is this many times a reading's noise, and this share of the readings is many.
PEAK, MANY_PEAKS = 10.0, 0.02


def assumptions(problem: Problem, count: Count) -> Iterator[str]:
    region = count.search.region
    (west, south, lowest), (east, north, highest) = region.low, region.high
    yield (
        f"Searched x from {west:.0f} to {east:.0f} m, y from {south:.0f} to {north:.0f} m, and heights from "
        f"{lowest:.3g} to {highest:.3g} m, for small sources that were steady throughout the window."
    )
    if (used := len(count.search.readings.rows)) < (total := int(problem.inside.sum())):
        yield f"The search used an even sample of {used:,} of the {total:,} readings. The rates use them all."
    if (
        abs(turn := np.degrees(turn_of(problem, count.best.scene.air))) >= 1.0
        and count.best.scene.log_rates.size
    ):
        yield (
            f"The plumes line up best with {turn:+.0f}° added to the wind's direction, so it was. "
            "Set align_wind = false under [model] to use the direction as logged."
        )


def cautions(problem: Problem, count: Count, places: Mapping[str, Place]) -> Iterator[str]:
    region, spread = count.search.region, wind_spread(problem)
    if spread < NARROW_WIND and not places:
        yield (
            f"The wind was too steady (±{spread:.0f}°) to search more than a strip upwind of each sensor, "
            "and a plume that never leaves a sensor looks like its offset. Use a window with other winds."
        )
    share = np.mean(count.search.readings.excess > PEAK * count.search.readings.noise)
    if share > MANY_PEAKS and not (places or problem.case.sources):
        yield (
            f"{share:.0%} of the readings are far above the background, yet no steady source explains them. "
            "Choose a window in which the gas was on throughout, and check the wind vane and the clocks."
        )
    for name, place in places.items():
        if place.length > max(RIDGE_SHAPE * place.width, RIDGE_LENGTH) or spread < NARROW_WIND:
            yield _ridge(name, place, spread)
        if np.min([place.point - region.low, region.high - place.point], axis=0)[:2].min() < place.radius / 2:
            yield f"{name} is near the edge of the search, and may lie beyond it. Give a larger --area."
    if len(places) == MOST_SOURCES:
        yield (
            f"The search stops at {MOST_SOURCES} sources, and there may be more. List the confirmed ones "
            "and use --keep-known, or use plume map for gas that comes from a whole area."
        )
    elif count.next_support is not None and count.next_support > SUPPORT / 2.0 and places:
        yield "There are signs of one more source, too weak to report. A longer window might settle it."


def _ridge(name: str, place: Place, spread: float) -> str:
    where = f"it may lie anywhere along {place.length:.0f} m of a line that bears {place.bearing:.0f}°"
    if place.length <= RIDGE_LENGTH:
        return (
            f"The wind was too steady (±{spread:.0f}°) to fix the distance to {name} from its bearings, "
            "so that rests on the plume's modelled shape. A window with other winds would check it."
        )
    return (
        f"The wind was too steady, while {name} was seen, to fix the distance to it: {where}, and its rate "
        "depends on where. Other winds, or a sensor to one side of that line, would fix it."
    )
