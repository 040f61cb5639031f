"""Which readings were made in a source's plume, as opposed to its faint fringe or its meander."""

from collections.abc import Sequence

import numpy as np
import shapely

from plume.case import Case, Floats, Indices, Mask, Sensor, Source
from plume.dispersion.atmosphere import Transport

# P·U·r² is the inverse of the solid angle that a plume fills. It is 10 to 100 on a plume's axis, about 0.2
# for meander, and 1/2π for gas spread evenly over the half space.
# `python -m validation.varying DATA` shows what changing it does.
IN_PLUME = 1.0
# A gauge's mean over many winds has no such mark, so it counts if the wind came this near to its bearing.
HALF_ANGLE = np.radians(20.0)
SECTORS = 72


def in_plume(
    case: Case, transport: Transport, sources: Sequence[Source], rows: Indices, matrix: Floats
) -> Mask:
    """Mark the entries of P [s/m³], given as [row, source] for these observations, that lie in a plume."""
    observations = case.observations
    assert observations is not None
    places = np.array([(source.x, source.y) for source in sources]).reshape(-1, 2)
    radii = np.array([source_radius(source) for source in sources])
    sensor = observations.sensor[rows]
    reach = np.array([squared_reach(each, places, radii) for each in case.sensors])[sensor]
    if observations.track is not None:
        moving = np.array([each.moving for each in case.sensors])[sensor]
        east, north = observations.track.x[rows[moving], None], observations.track.y[rows[moving], None]
        reach[moving] = np.maximum(np.hypot(east - places[:, 0], north - places[:, 1]), radii) ** 2
    reach *= matrix
    inside = reach > IN_PLUME / transport.layer.values["wind_speed"][observations.interval[rows], None]
    for at in np.unique(sensor) if observations.end is not None else ():
        if (gauge := case.sensors[at]).is_gauge:
            own = sensor == at
            inside[own] = _downwind(case, transport, gauge, rows[own], places, radii) & (matrix[own] > 0)
    return inside


def _downwind(
    case: Case, transport: Transport, gauge: Sensor, rows: Indices, places: Floats, radii: Floats
) -> Mask:
    """Whether the wind blew from each source to a gauge during each sample, in rain if it needs rain."""
    observations, air = case.observations, transport.layer.values
    assert observations is not None and observations.end is not None
    active = transport.layer.valid & (
        air["precipitation"] > 0 if gauge.measures == "wet_deposition" else True
    )
    sector = np.round(air["wind_direction"][active] * SECTORS / (2 * np.pi)).astype(int) % SECTORS
    first = np.searchsorted(case.weather.end[active], observations.time[rows], "right")
    last = np.searchsorted(case.weather.start[active], observations.end[rows])
    blew = np.array([np.bincount(sector[a:b], minlength=SECTORS) for a, b in zip(first, last, strict=True)])
    east, north = (places - (gauge.x, gauge.y)).T
    turn = np.arctan2(east, north) - 2 * np.pi * np.arange(SECTORS)[:, None] / SECTORS
    distance = np.hypot(east, north)
    width = np.where(distance > radii, HALF_ANGLE + np.arctan2(radii, distance), np.pi)
    return (blew > 0) @ (np.cos(turn) >= np.cos(width))


def source_radius(source: Source) -> float:
    corners = [corner for ring in source.rings for corner in ring]
    return max([1.0, source.sigma_y0, *(np.hypot(x - source.x, y - source.y) for x, y in corners)])


def squared_reach(sensor: Sensor, places: Floats, radii: Floats) -> Floats:
    """r² [m²] to each source. A beam dilutes a plume over its length, which then stands for one r."""
    if sensor.moving:
        return np.zeros(len(places))
    ends = [(sensor.x, sensor.y), (sensor.far_end or (sensor.x, sensor.y))[:2]]
    path = shapely.LineString(ends)
    distance = np.maximum(shapely.distance(path, shapely.points(places)), radii)
    return distance * np.maximum(distance, path.length)


def source_distances(case: Case, source: Source, rows: Indices) -> Floats:
    """From a source to the sensor [m] in each of these observations, or to the middle of its path."""
    observations = case.observations
    assert observations is not None
    middles = [
        np.mean([(each.x, each.y), (each.far_end or (each.x, each.y))[:2]], axis=0) for each in case.sensors
    ]
    x, y = np.array(middles)[observations.sensor[rows]].T
    if (track := observations.track) is not None:
        x, y = np.where(np.isnan(x), track.x[rows], x), np.where(np.isnan(y), track.y[rows], y)
    return np.hypot(x - source.x, y - source.y)
