"""The memory that the compiled code works on.

A batch holds each quantity as a row at a fixed offset. The compiler can then prove that rows do not
overlap, and runs a loop over them a vector at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from plume.met.profiles import HEIGHTS

Record = Any
"""One element of an array of the dtypes below."""

LEVELS = HEIGHTS.astype(np.float32)
PROFILES = ("wind_speed", "sigma_v", "sigma_w", "potential_temperature", "potential_temperature_gradient")
CAPACITY = 272  # Whole vectors that fit the first-level cache, and whose rows do not share its sets.


class Switches(NamedTuple):
    """What sets one scheme's kernels apart from another's."""

    skewed: bool
    """Convective air has an updraft and a downdraft Gaussian, not one."""
    meander: bool
    convective_blocking: bool
    """A hill splits the flow in convective air too."""
    least_sigma_v: np.float32
    """The floor on σv, in m/s."""


def _fields(kind: type, names: str, *shape: int) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, kind, shape) for name in names.split()]


AIR = np.dtype(
    _fields(np.float64, "toward_east toward_north")
    + _fields(np.int64, "offset")
    + _fields(
        np.float32, "friction_velocity obukhov_length convective_velocity mixing_height mixing_distance"
    )
    + _fields(np.float32, " ".join(PROFILES), len(LEVELS)),
    align=True,
)
"""One interval. `toward_*` is the wind's unit vector, and its results start at `offset` in the output."""

SOURCE = np.dtype(
    _fields(np.float64, "x y height elevation sigma_y0 sigma_z0 area")
    + _fields(np.int64, "first_edge last_edge offset")
)
"""An area's edges are a range of rows of (x, y, x2, y2), relative to its centroid."""

RECEPTOR = np.dtype(
    _fields(np.float64, "x y height x2 y2 height2 elevation hill_height") + _fields(np.int64, "offset")
)
"""A point has its far end at itself."""

BATCH = np.dtype(
    _fields(np.int64, "count")
    + _fields(np.int64, "padding", 7)
    # What is asked: a source, a receptor, and where their result goes.
    + _fields(np.int64, "target", CAPACITY)
    + _fields(np.float64, "east north", CAPACITY)
    + _fields(np.float32, "weight distance downwind crosswind half_width", CAPACITY)
    + _fields(np.float32, "source_height sigma_y0 sigma_z0 receptor_height above_ground hill", CAPACITY)
    # The air that the plume passes through.
    + _fields(
        np.float32, "centre bottom top wind_speed sigma_v sigma_w gradient theta source_theta", CAPACITY
    )
    # The plume's cross-section: an updraft and a downdraft Gaussian, of which stable air uses the first.
    + _fields(np.float32, "height sigma_z share", 2, CAPACITY)
    + _fields(np.float32, "lid sigma_y level_share", CAPACITY)
    # One Gaussian on its way through the sum over images, and the results.
    + _fields(np.float32, "image_height image_scale image_at image_lid image_weight vertical value", CAPACITY)
)
"""Up to CAPACITY points of plumes in one interval. `receptor_height` (zr) and `hill` (hc) are above the
source's base, and `above_ground` (zp) is above the receptor's own ground."""
