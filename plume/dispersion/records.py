"""The memory that the compiled code works on."""

from typing import Any, NamedTuple, get_args

import numpy as np

from plume.case import Measure
from plume.met.profiles import HEIGHTS

Record = Any
"""One element of an array of the dtypes below, or such an array."""

LEVELS = HEIGHTS.astype(np.float32)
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


AIR = _record(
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
