"""Effective parameters: the wind and turbulence averaged over the layer that a plume has crossed.

The profiles are straight between levels. Adding up the few levels under the highest lane is faster than
looking up each lane's own. Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 4.2.
"""

from typing import NamedTuple

import numpy as np

from plume._jit import formula
from plume.dispersion._simd import Vector, clip, filled, greatest, least, where
from plume.dispersion.records import LEVELS, Record, Switches
from plume.dispersion.sigmas import HALF_DEPTH

SURFACE_LAYER = 5.0  # m
LOWEST_BOTTOM = 0.5  # m
LEAST_WIND = 0.2828  # m/s
LEAST_SIGMA_W = 0.02  # m/s
THIN = 1.00001  # A layer's top is at least this multiple of its bottom, so that an empty one has a mean.
TOP_LEVEL = len(LEVELS) - 1
HIGHEST = float(LEVELS[-1]) - 1.0  # m. The air above is taken to be like the air here.
PER_SPACING = 1.0 / np.diff(LEVELS)


class Flow(NamedTuple):
    """U, σv and σw [m/s], and dθ/dz [K/m]."""

    wind_speed: Vector
    sigma_v: Vector
    sigma_w: Vector
    gradient: Vector


@formula
def crossed_layer(
    centre: Vector, receptor: Vector, sigma_z: Vector, mixing_height: float
) -> tuple[Vector, Vector]:
    """The layer over which the effective parameters are averaged.

    It runs from Hp towards zr, but no further than 2.15·σz. If both are at or under 5 m, it runs from the
    ground to min(5 m, zi), so the effective values jump there.

    Parameters
    ----------
    centre
        Hp [m], the height of the plume's centroid.
    receptor
        zr [m], the receptor's height above the source's base.
    sigma_z
        A first guess at σz [m], from the air at Hp.
    mixing_height
        zi [m].

    Returns
    -------
    bottom, top : Vector
        Heights [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.2.
    """
    toward = clip(receptor, centre - HALF_DEPTH * sigma_z, centre + HALF_DEPTH * sigma_z)
    low = np.maximum(centre, receptor) <= SURFACE_LAYER
    bottom = where(low, 0.0, np.minimum(centre, toward))
    return bottom, where(low, min(SURFACE_LAYER, mixing_height), np.maximum(centre, toward))


@formula
def _floored(flow: Flow, switches: Switches) -> Flow:
    """Hold U ≥ 0.2828 m/s, σv ≥ max(the scheme's floor, 0.05·U), σw ≥ 0.02 m/s and dθ/dz ≥ 0."""
    return Flow(
        np.maximum(flow.wind_speed, LEAST_WIND),
        np.maximum(np.maximum(flow.sigma_v, switches.least_sigma_v), 0.05 * flow.wind_speed),
        np.maximum(flow.sigma_w, LEAST_SIGMA_W),
        np.maximum(flow.gradient, 0.0),
    )


@formula
def level_under(height: float) -> int:
    """The highest level at or below a height, which is no more than HIGHEST."""
    level = 0
    while level < TOP_LEVEL - 1 and LEVELS[level + 1] <= height:
        level += 1
    return level


@formula
def _plus(flow: Flow, weight: Vector, air: Record, level: int) -> Flow:
    return Flow(
        flow.wind_speed + weight * air.wind_speed[level],
        flow.sigma_v + weight * air.sigma_v[level],
        flow.sigma_w + weight * air.sigma_w[level],
        flow.gradient + weight * air.potential_temperature_gradient[level],
    )


@formula
def flow_at(air: Record, height: Vector, switches: Switches) -> tuple[Flow, Vector]:
    """The wind and turbulence at a height, interpolated linearly between the profiles' levels.

    Parameters
    ----------
    air
        One interval's record.
    height
        z [m]. Above HIGHEST the air is like that at the top.
    switches
        The scheme's.

    Returns
    -------
    flow : Flow
        With AERMOD's floors on U, σv and σw.
    theta : Vector
        θ [K], the potential temperature.
    """
    theta = zero = filled(height, 0.0)
    flow, reached = Flow(zero, zero, zero, zero), filled(height, 1.0)
    level, highest = level_under(min(least(height), HIGHEST)), min(greatest(height), HIGHEST)
    while level < TOP_LEVEL and LEVELS[level] < highest:
        passed = clip((height - LEVELS[level]) * PER_SPACING[level], 0.0, 1.0)
        flow = _plus(flow, reached - passed, air, level)
        theta = theta + (reached - passed) * air.potential_temperature[level]
        level, reached = level + 1, passed
    theta = theta + reached * air.potential_temperature[level]
    return _floored(_plus(flow, reached, air, level), switches), theta


@formula
def mean_flow(air: Record, bottom: Vector, top: Vector, switches: Switches) -> Flow:
    """The effective parameters: the means of U, σv, σw and dθ/dz over a layer.

        ⟨a⟩ = ∫ a dz/(top − bottom)

    The trapezoid rule is exact for the tabulated profiles. An empty layer gives the values at its top.

    Parameters
    ----------
    air
        One interval's record.
    bottom, top
        Heights [m], from `crossed_layer`. Both are held between 0.5 m and HIGHEST.
    switches
        The scheme's.

    Returns
    -------
    Flow
        With AERMOD's floors on U, σv and σw.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.2.
    """
    bottom = clip(np.minimum(bottom, top), LOWEST_BOTTOM, HIGHEST)
    top = np.maximum(np.minimum(top, HIGHEST), THIN * bottom)
    carried = filled(top, 0.0)
    total = Flow(carried, carried, carried, carried)
    level, highest = level_under(least(bottom)), greatest(top)
    while level < TOP_LEVEL and LEVELS[level] < highest:
        # The trapezoid rule shares the depth in each step between the levels at its ends.
        low, high = np.maximum(bottom, LEVELS[level]), np.minimum(top, LEVELS[level + 1])
        depth = np.maximum(high - low, 0.0)
        upper = depth * ((low + high) * (0.5 * PER_SPACING[level]) - LEVELS[level] * PER_SPACING[level])
        total = _plus(total, carried + depth - upper, air, level)
        level, carried = level + 1, upper
    wind, sigma_v, sigma_w, gradient = _plus(total, carried, air, level)
    scale = 1.0 / (top - bottom)
    return _floored(Flow(wind * scale, sigma_v * scale, sigma_w * scale, gradient * scale), switches)


@formula
def lift_off_distance(air: Record, height: Vector) -> Vector:
    """Where a convective plume's centroid passes 5 m, and its effective values jump.

        x = xm·(5 − hs)/(zi/2 − hs)

    This inverts `sigmas.convective_centre`. Integrals along the wind are cut there.

    Parameters
    ----------
    air
        One interval's record.
    height
        hs [m], the release's height.

    Returns
    -------
    Vector
        x [m]. Zero in stable air, for hs ≥ 5 m and for zi ≤ 10 m.
    """
    if air.obukhov_length > 0.0 or air.mixing_height <= 2.0 * SURFACE_LAYER:
        return filled(height, 0.0)
    low = np.minimum(height, SURFACE_LAYER)
    return air.mixing_distance * (SURFACE_LAYER - low) / (0.5 * air.mixing_height - low)
