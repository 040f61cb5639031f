"""Plain words for what a search assumed, and for where its answer is weak."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from inversion.priors.points import MOST_SOURCES, Points
from plume.analysis.fitting import Analysis, wind_spread
from plume.analysis.locate.places import Place
from plume.analysis.locate.region import Region
from plume.analysis.unlisted import FEWEST_READINGS, unlisted_findings
from plume.analysis.weakness import NARROW_WIND
from plume.io.times import show_time

# Probable places form a ridge if it is this many times longer than wide, and longer than this [m].
RIDGE_SHAPE, RIDGE_LENGTH = 3.0, 20.0
VAGUE_LENGTH = 50.0  # m: probable places that span more are worth a warning, whatever their shape
PLAIN_GAS = 0.01  # of the readings


def assumptions(analysis: Analysis, region: Region, points: Points) -> Iterator[str]:
    (west, south, lowest), (east, north, highest) = region.low, region.high
    yield (
        f"Searched x from {west:.0f} to {east:.0f} m, y from {south:.0f} to {north:.0f} m, and heights from "
        f"{lowest:.3g} to {highest:.3g} m, for small sources that were steady throughout the window."
    )
    if (used := len(points.survey.group)) < (total := len(analysis.posterior.rows)):
        yield f"The search used a sample of {used:,} of the {total:,} readings. The rates use them all."


def unexplained(analysis: Analysis) -> str | None:
    """Why the result is unreliable, if most of the gas has no source even now."""
    posterior = analysis.posterior
    # With no source at all, a small share of the gas is still too much to call the site clear.
    plain = not posterior.mode.state and np.mean(posterior.unattributed > 0) > PLAIN_GAS
    if unlisted_findings(analysis)[0] is None and not (
        plain and np.count_nonzero(posterior.unattributed) >= FEWEST_READINGS
    ):
        return None
    return (
        f"There is gas here, but no small source explains {analysis.posterior.unattributed_share:.0%} of it. "
        "For gas from a whole area, use plume map. Otherwise choose a window in which it was on throughout, "
        "and check the wind vane and the clocks."
    )


def cautions(
    analysis: Analysis, region: Region, points: Points, places: Mapping[str, Place], doubtful: Sequence[Place]
) -> Iterator[str]:
    spread = wind_spread(analysis.problem)
    if not places and spread < NARROW_WIND:
        yield (
            f"The wind was too steady (±{spread:.0f}°) to search more than a strip upwind of each sensor, "
            "and a plume that never leaves a sensor looks like its offset. Use a window with other winds."
        )
    yield from _quiet_ends(analysis) if places else ()
    for name, place in places.items():
        yield from _open_distance(name, place, spread)
        if np.min([place.point - region.low, region.high - place.point], axis=0)[:2].min() < place.radius / 2:
            yield f"{name} is near the edge of the search, and may lie beyond it. Give a larger --area."
    for place in doubtful:
        yield (
            f"There are signs of a source within {place.radius:.0f} m of x = {place.point[0]:z.0f} m, "
            f"y = {place.point[1]:z.0f} m, but its rate cannot be told from zero, so it is not listed. "
            "A longer window might settle it."
        )
    if points.next_support is None:
        yield (
            f"The search stops at {MOST_SOURCES} sources, and there may be more. List the confirmed ones "
            "and use --keep-known, or use plume map for gas that comes from a whole area."
        )
    elif places and points.next_support > 0.75 * analysis.operator.hyperparameters.new_source_share:
        yield "There are signs of one more source, too weak to report. A longer window might settle it."


def _quiet_ends(analysis: Analysis) -> Iterator[str]:
    posterior = analysis.posterior
    clear = [each for each, sure in zip(posterior.mode.state, posterior.significant, strict=False) if sure]
    start, stop = min(each.start for each in clear), max(each.stop for each in clear)
    if stop - start < len(posterior.exposed):
        first, last = (show_time(np.datetime64(round(each), "s")) for each in posterior.edges[[start, stop]])
        yield (
            f"Gas was seen only from {first} to {last}, and the rates are means over the whole window. For "
            "the best places, give those as --start and --end: the search takes a source to be on throughout."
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
