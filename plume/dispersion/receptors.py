"""Where and when P is wanted: at fixed sensors, along tracks, over gauges' samples, and on grids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from plume.case import Floats, Gas, Indices, Mask, Observations, Sensor
from plume.dispersion.records import MEASURES, RECEPTOR, Record
from plume.errors import InputError


@dataclass(frozen=True, eq=False)
class Receptors:
    """The rows of P: each is a point, a path or a gauge, in one interval or as a mean over several.

    Attributes
    ----------
    places
        Records of the kind `RECEPTOR`.
    interval
        Indices of the weather's intervals, and −1 for a time with no weather.
    place
        Row i is `places[place[i]]` in `interval[i]`. With None, every place is read in every interval.
    means
        If given, the rows are these weighted sums [sample, interval × place] of every place and interval.
    sensors
        Those that the places stand for, if any, so that a message can name one.
    """

    places: Record
    interval: Indices
    place: Indices | None = None
    means: sparse.csc_array | None = None
    sensors: Sequence[Sensor] = ()


def at_sensors(sensors: Sequence[Sensor], intervals: Indices) -> Receptors:
    """Fixed sensors, or candidates for them, in every one of some intervals.

    Parameters
    ----------
    sensors
        Points, open paths or deposition gauges.
    intervals
        Indices of the weather's.

    Returns
    -------
    Receptors
        Whose P is [interval, sensor, source].

    Raises
    ------
    ValueError
        If a sensor has no fixed position.
    """
    places = _pack_sensors(sensors)
    if not np.isfinite(places["x"] + places["y"] + places["height"]).all():
        raise ValueError("A sensor has no fixed position. Moving sensors need at_readings.")
    return Receptors(places, np.asarray(intervals, int), sensors=sensors)


def at_points(
    x: Floats, y: Floats, height: float, elevation: Floats, hill_height: Floats, intervals: Indices
) -> Receptors:
    """Points in the air, such as a grid's, in every one of some intervals.

    Parameters
    ----------
    x, y
        East and north of the site's origin [m].
    height
        Above the ground [m].
    elevation, hill_height
        Of the ground there, and of the hill that the air meets, or NaN if there is none [m].
    intervals
        Indices of the weather's.

    Returns
    -------
    Receptors
        Whose P is [interval, point, source].
    """
    return Receptors(_pack_points(x, y, height, elevation, hill_height, 0), np.asarray(intervals, int))


def at_readings(sensors: Sequence[Sensor], observations: Observations, rows: Indices) -> Receptors:
    """Observations by fixed or moving sensors, each where and when it was made.

    Parameters
    ----------
    sensors
        Those that `observations.sensor` indexes.
    observations
        Each one's interval and sensor, and its position if that moves.
    rows
        Indices of those wanted.

    Returns
    -------
    Receptors
        Whose P is [row, source].
    """
    rows = np.asarray(rows, int)
    places, place = _pack_sensors(sensors), observations.sensor[rows].astype(int)
    if (track := observations.track) is not None:
        moving = np.array([each.moving for each in sensors])[place]
        where = (getattr(track, name)[rows[moving]] for name in ("x", "y", "height", "elevation"))
        hills, measures = track.hill_height[rows[moving]], places["measure"][place[moving]]
        x, y, height, elevation = where
        on_track = _pack_points(x, y, height, np.nan_to_num(elevation), hills, measures)
        place[moving] = len(places) + np.arange(len(on_track))
        places = np.concatenate([places, on_track], dtype=RECEPTOR)
    return Receptors(places, observations.interval[rows], place, sensors=sensors)


def over_samples(
    sensors: Sequence[Sensor], sensor: Indices, weights: sparse.csr_array, rain: Mask
) -> Receptors:
    """Gauges' samples, each a mean over the intervals that it spans.

    Parameters
    ----------
    sensors
        The case's.
    sensor
        Each sample's gauge, as an index of those.
    weights
        Each interval's share of each sample, as [sample, interval].
    rain
        Whether it rained in each interval. A rain collector catches nothing in the rest.

    Returns
    -------
    Receptors
        Whose P is [sample, source].
    """
    gauges, gauge = np.unique(sensor, return_inverse=True)
    entries = weights.tocoo()
    wet = np.array([sensors[at].measures == "wet_deposition" for at in gauges], bool)[gauge]
    keep = ~wet[entries.row] | rain[entries.col]
    intervals, interval = np.unique(entries.col[keep], return_inverse=True)
    rows, shape = entries.row[keep], (len(sensor), len(intervals) * len(gauges))
    means = sparse.csc_array((entries.data[keep], (rows, interval * len(gauges) + gauge[rows])), shape)
    return replace(at_sensors([sensors[at] for at in gauges], intervals), means=means)


def _pack_sensors(sensors: Sequence[Sensor]) -> Record:
    columns = [(each.x, each.y, each.height, each.elevation, each.hill_height) for each in sensors]
    x, y, height, elevation, hills = np.array(columns, float).reshape(-1, 5).T
    measures = np.array([MEASURES.index(each.measures) for each in sensors], int)
    places = _pack_points(x, y, height, elevation, hills, measures)
    for at, sensor in enumerate(sensors):
        if sensor.far_end is not None:
            places["x2"][at], places["y2"][at] = sensor.far_end[:2]
            places["height2"][at] = 0.0 if sensor.is_gauge else sensor.far_end[2]
    return places


def _pack_points(
    x: Floats, y: Floats, height: Floats | float, elevation: Floats, hills: Floats, measures: Indices | int
) -> Record:
    """Those that measure deposition are put on the ground."""
    places = np.zeros(len(x), RECEPTOR)
    height = np.where(measures == MEASURES.index("concentration"), height, 0.0)
    for name, values in (("x", x), ("y", y), ("height", height)):
        places[name] = places[f"{name}2"] = values
    places["elevation"], places["hill_height"] = elevation, np.fmax(hills, elevation)
    places["measure"] = measures
    return places


def check_gauges(gas: Gas, sensors: Sequence[Sensor]) -> None:
    """Raise InputError for a gauge that the gas has no way into, which would read a silent zero."""
    needs = {
        "dry_deposition": ("deposition_velocity",),
        "wet_deposition": ("scavenging_coefficient",),
        "total_deposition": ("deposition_velocity", "scavenging_coefficient"),
    }
    for sensor in sensors:
        if sensor.measures in needs and all(getattr(gas, name) is None for name in needs[sensor.measures]):
            raise InputError(
                f"Sensor {sensor.name!r} measures {sensor.measures}, but the gas does not deposit that way. "
                f"Set {' or '.join(needs[sensor.measures])} under [gas]."
            )


def is_beam(receptors: Record) -> Mask:
    """Which places are open paths."""
    return (
        (receptors["x2"] != receptors["x"])
        | (receptors["y2"] != receptors["y"])
        | (receptors["height2"] != receptors["height"])
    )


def greatest_height(sources: Record, receptors: Record) -> float:
    """The greatest height [m] above a source's base at which the profiles are read."""
    rise = max(receptors["elevation"].max() - sources["elevation"].min(), 0.0)
    return float(rise + max(sources["height"].max(), receptors["height"].max(), receptors["height2"].max()))
