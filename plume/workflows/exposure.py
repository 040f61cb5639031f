"""Which readings were made in a source's plume, as opposed to its faint fringe or its meander."""

from collections.abc import Sequence

import numpy as np
import shapely

from plume.case import Case, Floats, Indices, Mask, Sensor, Source
from plume.dispersion.transport import Transport

# P·U·r² is the inverse of the solid angle that a plume fills. It is 10 to 100 on a plume's axis, about 0.2
# for meander, and 1/2π for gas spread evenly over the half space.
IN_PLUME = 1.0


def in_plume(
    case: Case, transport: Transport, sources: Sequence[Source], rows: Indices, matrix: Floats
) -> Mask:
    """Mark the entries of P [s/m³], given as [row, source] for these observations, that lie in a plume."""
    observations = case.observations
    assert observations is not None
    places = np.array([(source.x, source.y) for source in sources]).reshape(-1, 2)
    radii = np.array([_radius(source) for source in sources])
    sensor = observations.sensor[rows]
    reach = np.array([_reach(each, places, radii) for each in case.sensors])[sensor]
    if observations.track is not None:
        moving = np.array([each.moving for each in case.sensors])[sensor]
        east, north = observations.track.x[rows[moving], None], observations.track.y[rows[moving], None]
        reach[moving] = np.maximum(np.hypot(east - places[:, 0], north - places[:, 1]), radii) ** 2
    reach *= matrix
    return reach > IN_PLUME / transport.layer.values["wind_speed"][observations.interval[rows], None]


def _radius(source: Source) -> float:
    corners = [corner for ring in source.rings for corner in ring]
    return max([1.0, source.sigma_y0, *(np.hypot(x - source.x, y - source.y) for x, y in corners)])


def _reach(sensor: Sensor, places: Floats, radii: Floats) -> Floats:
    """r² [m²] to each source. A beam dilutes a plume over its length, which then stands for one r."""
    if sensor.moving:
        return np.zeros(len(places))
    ends = [(sensor.x, sensor.y), (sensor.far_end or (sensor.x, sensor.y))[:2]]
    path = shapely.LineString(ends)
    distance = np.maximum(shapely.distance(path, shapely.points(places)), radii)
    return distance * np.maximum(distance, path.length)
