"""Sources and sensors as the arrays that the kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from plume.case import Floats, Indices, Mask, Ring, Sensor, Source, Track
from plume.dispersion.effective import SURFACE_LAYER
from plume.dispersion.records import MEASURES, RECEPTOR, SOURCE, Record

SMALLEST_AREA = 1e-12  # m². An outline that encloses less is a point.
LEAST_RISE = 1e-5  # m


class PackedSources(NamedTuple):
    """The sources, and the edges of those that are areas.

    `rising` has each group of sources that may rise alike: one of them, and the places of all.
    """

    sources: Record
    edges: Floats
    rising: Sequence[tuple[Source, list[int]]] = ()


def pack_sources(sources: Sequence[Source], initial_size: tuple[float, float] = (0.0, 0.0)) -> PackedSources:
    """`initial_size` stands in for a σy0 or σz0 of zero."""
    packed = np.zeros(len(sources), SOURCE)
    for name in ("x", "y", "height", "elevation", "sigma_y0", "sigma_z0"):
        packed[name] = [getattr(source, name) for source in sources]
    # The effective values jump at the surface layer's top. AERMOD lifts every point a trifle, and so puts one
    # that is just there above it. A scheme that sizes its sources lets any of them rise, and does so for all.
    points = (packed["sigma_y0"] + packed["sigma_z0"] == 0.0) & [not source.rings for source in sources]
    packed["height"][(packed["height"] == SURFACE_LAYER) & (points | any(initial_size))] += LEAST_RISE
    packed["ceiling"] = packed["height"]
    for name, size in zip(("sigma_y0", "sigma_z0"), initial_size, strict=True):
        packed[name][packed[name] == 0.0] = size
    packed["offset"] = np.arange(len(sources))
    rings = [(index, ring) for index, source in enumerate(sources) for ring in _oriented(source.rings)]
    if not rings:
        return PackedSources(packed.view(np.recarray), np.empty((0, 4)))
    owners = np.array([index for index, ring in rings for _ in ring])
    edges = np.array(
        [(*ring[at - 1], *ring[at]) for _, ring in rings for at in range(len(ring))], dtype=float
    )
    edges -= np.column_stack([packed["x"], packed["y"]] * 2)[owners]
    packed["first_edge"] = np.searchsorted(owners, packed["offset"])
    packed["last_edge"] = np.searchsorted(owners, packed["offset"], side="right")
    _measure_areas(packed, edges, owners)
    return PackedSources(packed.view(np.recarray), edges)


def source_area(source: Source) -> float:
    """In m², and zero for a point."""
    return float(pack_sources([source]).sources["area"][0]) if source.rings else 0.0


def _oriented(rings: Sequence[Ring]) -> Sequence[Ring]:
    """The outline of what is inside an odd number of rings, with holes running against their shells."""
    if len(rings) < 2:
        return rings
    region = shapely.Polygon(rings[0])
    for ring in rings[1:]:
        region = region.symmetric_difference(shapely.Polygon(ring))
    outline = shapely.get_rings(shapely.get_parts(shapely.normalize(region)))
    return [tuple(ring.coords[:-1]) for ring in outline]


def _measure_areas(packed: Record, edges: Floats, owners: Indices) -> None:
    """Centre each area and its edges on its centroid, and find its size and moments by Green's theorem."""
    x, y, x2, y2 = edges.T
    triangles = 0.5 * (x * y2 - x2 * y)
    area = np.bincount(owners, triangles, len(packed))
    real = np.abs(area) > SMALLEST_AREA

    def mean(over_triangle: Floats) -> Floats:
        total = np.bincount(owners, triangles * over_triangle, len(packed))
        return np.divide(total, area, out=np.zeros_like(area), where=real)

    east, north = mean((x + x2) / 3.0), mean((y + y2) / 3.0)
    packed["area"] = np.abs(area) * real
    packed["east_variance"] = mean((x * x + x * x2 + x2 * x2) / 6.0) - east * east
    packed["north_variance"] = mean((y * y + y * y2 + y2 * y2) / 6.0) - north * north
    packed["covariance"] = mean((x * y + x2 * y2 + (x + x2) * (y + y2)) / 12.0) - east * north
    packed["x"] += east
    packed["y"] += north
    edges -= np.column_stack([east, north] * 2)[owners]
    np.maximum.at(packed["radius"], owners, np.hypot(edges[:, 0], edges[:, 1]) * real[owners])


def pack_sensors(sensors: Sequence[Sensor]) -> Record:
    """The sensors as receptors, in order."""
    receptors = np.zeros(len(sensors), RECEPTOR)
    for name in ("x", "y", "height"):
        receptors[name] = receptors[f"{name}2"] = [getattr(sensor, name) for sensor in sensors]
    for index, sensor in enumerate(sensors):
        if sensor.far_end is not None:
            receptors["x2"][index], receptors["y2"][index], receptors["height2"][index] = sensor.far_end
    receptors["elevation"] = [sensor.elevation for sensor in sensors]
    hills = np.array([sensor.hill_height for sensor in sensors], dtype=float)
    receptors["hill_height"] = np.fmax(hills, receptors["elevation"])
    receptors["offset"] = np.arange(len(sensors))
    receptors["measure"] = [MEASURES.index(sensor.measures) for sensor in sensors]
    return _grounded(receptors)


def pack_track(track: Track, rows: Indices, measures: Indices | int = 0) -> Record:
    receptors = np.zeros(len(rows), RECEPTOR)
    receptors["measure"] = measures
    for name in ("x", "y", "height"):
        receptors[name] = receptors[f"{name}2"] = getattr(track, name)[rows]
    receptors["elevation"] = np.nan_to_num(track.elevation[rows])
    receptors["hill_height"] = np.fmax(track.hill_height[rows], receptors["elevation"])
    return _grounded(receptors)


def _grounded(receptors: Record) -> Record:
    """Put those that measure deposition on the ground."""
    gauges = receptors["measure"] != MEASURES.index("concentration")
    receptors["height"][gauges] = receptors["height2"][gauges] = 0.0
    return receptors.view(np.recarray)


def is_beam(receptors: Record) -> Mask:
    return (
        (receptors["x2"] != receptors["x"])
        | (receptors["y2"] != receptors["y"])
        | (receptors["height2"] != receptors["height"])
    )


def greatest_height(sources: Record, receptors: Record) -> float:
    """The greatest height [m] above a source's base at which the profiles are read."""
    rise = max(receptors["elevation"].max() - sources["elevation"].min(), 0.0)
    return float(rise + max(sources["height"].max(), receptors["height"].max(), receptors["height2"].max()))
