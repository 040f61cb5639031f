"""Sources and sensors as the arrays that the kernels read."""

from collections.abc import Sequence

import numpy as np
import shapely

from plume.case import Floats, Indices, Sensor, Source, Track
from plume.case.geometry import Ring
from plume.dispersion.records import RECEPTOR, SOURCE, Record


def pack_sources(sources: Sequence[Source]) -> tuple[Record, Floats]:
    """The sources, and the edges of those that are areas."""
    rows, edges, count = [], [np.empty((0, 4))], 0
    for index, source in enumerate(sources):
        first = count
        for ring in source.rings:
            corners = np.array(ring) - (source.x, source.y)
            edges.append(np.hstack([corners, np.roll(corners, -1, axis=0)]))
            count += len(ring)
        size = (source.sigma_y0, source.sigma_z0, _enclosed_area(source.rings))
        rows.append((source.x, source.y, source.height, source.elevation, *size, first, count, index))
    return np.array(rows, SOURCE).view(np.recarray), np.concatenate(edges)


def _enclosed_area(rings: Sequence[Ring]) -> float:
    """The area [m²] inside an odd number of rings, so that holes need no marking."""
    if not rings:
        return 0.0
    region = shapely.Polygon(rings[0])
    for ring in rings[1:]:
        region = region.symmetric_difference(shapely.Polygon(ring))
    return float(region.area)


def pack_sensors(sensors: Sequence[Sensor]) -> Record:
    rows = [
        (
            *(near := (sensor.x, sensor.y, sensor.height)),
            *(sensor.far_end or near),
            sensor.elevation,
            sensor.elevation if sensor.hill_height is None else max(sensor.hill_height, sensor.elevation),
            index,
        )
        for index, sensor in enumerate(sensors)
    ]
    return np.array(rows, RECEPTOR).view(np.recarray)


def pack_track(track: Track, rows: Indices) -> Record:
    receptors = np.zeros(len(rows), RECEPTOR).view(np.recarray)
    for name in ("x", "y", "height"):
        receptors[name] = receptors[f"{name}2"] = getattr(track, name)[rows]
    receptors["elevation"] = np.nan_to_num(track.elevation[rows])
    receptors["hill_height"] = np.fmax(track.hill_height[rows], receptors["elevation"])
    return receptors


def is_beam(receptors: Record) -> Record:
    return (
        (receptors.x2 != receptors.x)
        | (receptors.y2 != receptors.y)
        | (receptors.height2 != receptors.height)
    )


def tallest(sources: Record, receptors: Record) -> float:
    """The greatest height [m] above a source's base at which the profiles are read."""
    rise = max(receptors.elevation.max() - sources.elevation.min(), 0.0)
    return float(rise + max(sources.height.max(), receptors.height.max(), receptors.height2.max()))
