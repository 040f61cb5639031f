"""Plain words for what a search assumed, and for where its answer is weak."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from plume.io.times import show_time
from plume.workflows.locate import constants
from plume.workflows.locate.counting import MOST_SOURCES, Count
from plume.workflows.locate.places import Place
from plume.workflows.locate.rates import Rated
from plume.workflows.locate.readings import HIT
from plume.workflows.weakness import NARROW_WIND, wind_spread

# Probable places form a ridge if it is this many times longer than wide, and longer than this [m].
RIDGE_SHAPE, RIDGE_LENGTH = 3.0, 20.0
VAGUE_LENGTH = 50.0  # m: probable places that span more are worth a warning, whatever their shape
# A peak is this many times a reading's noise, and this share of the readings is many.
PEAK, MANY_PEAKS = 10.0, 0.02
# A source was probably off if this share of its modelled gas falls before or after any was seen.
MISSING_GAS = 0.1


def assumptions(count: Count, rated: Rated) -> Iterator[str]:
    search = count.search
    (west, south, lowest), (east, north, highest) = search.region.low, search.region.high
    yield (
        f"Searched x from {west:.0f} to {east:.0f} m, y from {south:.0f} to {north:.0f} m, and heights from "
        f"{lowest:.3g} to {highest:.3g} m, for small sources that were steady throughout the window."
    )
    if (used := len(search.readings.sample.observed.rows)) < (total := int(search.problem.inside.sum())):
        yield f"The search used an even sample of {used:,} of the {total:,} readings. The rates use them all."
    if abs(turn := np.degrees(count.turn)) >= 1.0 and rated.inversion.rates:
        yield (
            f"The wind's direction was turned by {turn:+.0f}°, where the plumes line up best. "
            "Set align_wind = false under [model] to use it as logged."
        )


def cautions(count: Count, rated: Rated) -> Iterator[str]:
    region, spread = count.search.region, wind_spread(count.search.problem)
    if not rated.places:
        yield from _nothing_found(count, spread)
    yield from _quiet_ends(count, rated)
    for name, place in rated.places.items():
        yield from _open_distance(name, place, spread)
        if np.min([place.point - region.low, region.high - place.point], axis=0)[:2].min() < place.radius / 2:
            yield f"{name} is near the edge of the search, and may lie beyond it. Give a larger --area."
    for place in rated.doubtful:
        yield (
            f"There are signs of a source within {place.radius:.0f} m of x = {place.point[0]:z.0f} m, "
            f"y = {place.point[1]:z.0f} m, but its rate cannot be told from zero, so it is not listed. "
            "A longer window might settle it."
        )
    if count.next_support is None:
        yield (
            f"The search stops at {MOST_SOURCES} sources, and there may be more. List the confirmed ones "
            "and use --keep-known, or use plume map for gas that comes from a whole area."
        )
    elif count.next_support > constants.SUPPORT / 2.0 and rated.places:
        yield "There are signs of one more source, too weak to report. A longer window might settle it."


def _nothing_found(count: Count, spread: float) -> Iterator[str]:
    if spread < NARROW_WIND:
        yield (
            f"The wind was too steady (±{spread:.0f}°) to search more than a strip upwind of each sensor, "
            "and a plume that never leaves a sensor looks like its offset. Use a window with other winds."
        )
    if (share := _peak_share(count)) > MANY_PEAKS and not count.search.problem.case.sources:
        yield (
            f"There is gas here: {share:.0%} of the readings are far above the background, yet no small, "
            "steady source explains them. For gas from a whole area, use plume map. Otherwise choose a "
            "window in which it was on throughout, and check the wind vane and the clocks."
        )


def _peak_share(count: Count) -> float:
    readings = count.search.readings
    return float(np.mean(readings.excess > PEAK * readings.noise))


def _quiet_ends(count: Count, rated: Rated) -> Iterator[str]:
    """A source that comes on or goes off spoils the fitted background, so this does without it."""
    problem, readings = count.search.problem, count.search.readings
    observations, observed = problem.observations, readings.sample.observed
    if problem.gauges is not None or observations.track is not None:  # These meet gas too seldom to tell.
        return
    values = pd.Series(observed.weights @ observations.value[observed.rows] / observations.unit.scale)
    raised = values - values.groupby(readings.sensor).transform("quantile", 0.05) > HIT * readings.noise
    if not raised.any() or not (rated.places or _peak_share(count) > MANY_PEAKS):
        return
    times = observations.time[readings.sample.rows]
    expected = np.exp(count.best.scene.log_rates) @ count.best.matrix if rated.places else np.ones(len(times))
    first, last = times[raised].min(), times[raised].max()
    if expected[(times < first) | (times > last)].sum() > MISSING_GAS * expected.sum():
        yield (
            f"Gas was seen only from {show_time(first)} to {show_time(last)}. If the source was off at other "
            "times, give those as --start and --end: the search takes it to be on throughout."
        )


def _open_distance(name: str, place: Place, spread: float) -> Iterator[str]:
    if place.length > max(RIDGE_SHAPE * place.width, RIDGE_LENGTH):
        yield (
            f"The wind was too steady, while {name} was seen, to fix the distance to it: it may lie anywhere "
            f"along {place.length:.0f} m of a line that bears {place.bearing:.0f}°, and its rate depends on "
            "where. Other winds, or readings from one side of that line, would fix it."
        )
    elif spread < NARROW_WIND:
        yield (
            f"The wind was too steady (±{spread:.0f}°) to fix the distance to {name} from its bearings, "
            "so that rests on the plume's modelled shape. Other winds, or nearer readings, would check it."
        )
    elif place.length > VAGUE_LENGTH:
        yield (
            f"The readings are too few, or from too few sides, to fix the distance to {name}, and its rate "
            "depends on that. Other winds, or readings from another side, would fix it."
        )
