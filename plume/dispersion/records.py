"""The records that the compiled code works on, and the sources packed as such."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
import shapely

from plume.case import Floats, Indices, Measure, Ring, Source
from plume.met.profiles import HEIGHTS

Record = Any
"""One element of an array of the dtypes below, or such an array."""

LEVELS = HEIGHTS.astype(np.float32)
SURFACE_LAYER = 5.0  # m. A plume and a receptor under this height share one set of effective values.
MEASURES = get_args(Measure)
MOST_INTERVALS = 1024  # in a block, so that its profiles stay in the processor's cache
CAPACITY = 1088  # Whole SIMD vectors, at which a batch's rows do not share the cache's sets.


class Switches(NamedTuple):
    """What sets one scheme's kernels apart from another's."""

    skewed: bool
    """Convective air has an updraft and a downdraft Gaussian, not one."""
    meander: bool
    convective_blocking: bool
    """A hill splits the flow in convective air too."""
    least_sigma_v: np.float32
    """The floor on σv, in m/s."""
    rise: bool | None = None
    """True for plumes that rise. None is a type of its own, for which numba compiles none of that code."""


def _fields(kind: type, names: str, *shape: int) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, kind, shape) for name in names.split()]


def _record(fields: list[tuple[str, type, tuple[int, ...]]]) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(fields, align=True)))


MET = _record(
    _fields(np.float64, "toward_east toward_north")
    + _fields(np.int64, "offset")
    + _fields(np.float32, "friction_velocity obukhov_length convective_velocity")
    + _fields(np.float32, "mixing_height mechanical_mixing_height mixing_distance")
    + _fields(np.float32, "decay deposition_velocity washout air_weight column_weight")
    + _fields(np.float32, "buoyancy_flux momentum_flux source_wind source_stability")
    + _fields(np.float32, "final_rise final_distance lofting penetration penetrated_rise")
    + _fields(np.float32, "wind_speed sigma_v sigma_w", len(LEVELS))
    + _fields(np.float32, "potential_temperature potential_temperature_gradient", len(LEVELS))
)
"""One interval. `toward_*` is the wind's unit vector, and its results start at `offset` in the output.

`decay` and `washout` are the shares of the gas lost each second. A receptor reads `air_weight` times the
concentration plus `column_weight` times the concentration's integral over height. `rise.set_rise` fills the
fields from `buoyancy_flux` to `penetrated_rise`, for sources that all rise alike.
"""

SOURCE = _record(
    _fields(np.float64, "x y height ceiling elevation sigma_y0 sigma_z0")
    + _fields(np.float64, "area radius east_variance north_variance covariance")
    + _fields(np.int64, "first_edge last_edge offset")
)
"""An area lies within `radius` of its centroid. Its edges are rows of (x, y, x2, y2), relative to that.
The plume's centre in stable air stays at or under `ceiling`."""

RECEPTOR = _record(
    _fields(np.float64, "x y height x2 y2 height2 elevation hill_height")
    + _fields(np.int64, "measure offset")
)
"""A point has its far end at itself. `measure` indexes MEASURES."""

BATCH = _record(
    _fields(np.int64, "count")
    + _fields(np.int64, "padding", 7)
    # What is asked: a source, a receptor, and where their result goes.
    + _fields(np.uint64, "target", CAPACITY)
    + _fields(np.float64, "east north", CAPACITY)
    + _fields(np.float32, "weight distance downwind crosswind half_width", CAPACITY)
    + _fields(np.float32, "source_height sigma_y0 sigma_z0 receptor_height above_ground hill", CAPACITY)
    # The plume's cross-section there, and the result.
    + _fields(np.float32, "vertical sigma_y wind_speed sigma_v plume_weight value", CAPACITY)
    # The integral of what was lost on the way.
    + _fields(np.float32, "along step deposited", CAPACITY)
)
"""Up to CAPACITY points of plumes in one interval. `receptor_height` (zr) and `hill` (hc) are above the
source's base, and `above_ground` (zp) is above the receptor's own ground."""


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
    """The sources as the records that the kernels read.

    Parameters
    ----------
    sources
        Points or areas. An area's x and y become its centroid.
    initial_size
        σy0 and σz0 [m], for a source whose own are zero.
    """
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
