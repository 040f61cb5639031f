"""The compiled loop that tabulates the profiles of `plume.met`, for a lane's width of intervals at a time."""

import numpy as np

from plume.case import Floats
from plume.compiled import formula, kernel, routine
from plume.dispersion.effective import HIGHEST, PER_SPACING, SURFACE_LAYER, level_under
from plume.dispersion.elementary import filled
from plume.dispersion.lanes import WIDTH, greatest, read, write
from plume.dispersion.records import LEVELS, Record
from plume.met import profiles, surface

for _function in (
    surface.stable_correction,
    surface.convective_correction,
    surface.wind_shape,
    profiles.wind_aloft,
    profiles.faded,
    profiles.lateral_turbulence,
    profiles.vertical_turbulence,
    profiles.temperature_gradient,
    profiles.sum_gradient,
    profiles.anchors,
    profiles.at_height,
    profiles.wind_profile,
):
    formula(_function)
routine(surface.stability_correction)


@formula
def _mixing_distance(air: Record) -> float:
    """xm = zi·⟨U⟩/⟨σw⟩ [m], over which convection mixes a plume through the layer."""
    wind = sigma_w = 0.0
    for level in range(level_under(min(air.mixing_height, HIGHEST)) + 1):
        depth = min(air.mixing_height, LEVELS[level + 1]) - LEVELS[level]
        upper = 0.5 * depth * depth * PER_SPACING[level]
        wind += (depth - upper) * air.wind_speed[level] + upper * air.wind_speed[level + 1]
        sigma_w += (depth - upper) * air.sigma_w[level] + upper * air.sigma_w[level + 1]
    return air.mixing_height * wind / max(sigma_w, 1e-6)


@formula
def _read_air(columns: Floats, first: int, count: int) -> profiles.Air:
    return profiles.Air(
        read(columns[0], first, count),
        read(columns[1], first, count),
        read(columns[2], first, count),
        read(columns[3], first, count),
        read(columns[4], first, count),
        read(columns[5], first, count),
        read(columns[6], first, count),
        read(columns[7], first, count),
        read(columns[8], first, count),
        read(columns[9], first, count),
        read(columns[10], first, count),
        read(columns[11], first, count),
    )


@kernel
def fill_profiles(columns: Floats, tallest: float, gradual: bool, scratch: Floats, airs: Record) -> None:
    """Tabulate up to `tallest` m, and through a convective layer.

    `columns` holds the fields of `profiles.Air` as rows of whole lanes. `scratch` is [5, WIDTH].
    """
    for first in range(0, len(airs), WIDTH):
        air, used = _read_air(columns, first, len(airs)), min(len(airs) - first, WIDTH)
        deepest = greatest(np.where(air.obukhov_length < 0.0, air.mixing_height, SURFACE_LAYER))
        levels = level_under(min(max(deepest, tallest, SURFACE_LAYER), HIGHEST)) + 2
        anchored = profiles.anchors(air)
        for level in range(levels):
            found = profiles.at_height(air, anchored, filled(air.wind_height, LEVELS[level]), gradual)
            for row in range(4):
                write(scratch[row], 0, used, found[row])
            for lane in range(used):
                one = airs[first + lane]
                one.wind_speed[level], one.sigma_v[level] = scratch[0, lane], scratch[1, lane]
                one.sigma_w[level] = scratch[2, lane]
                one.potential_temperature_gradient[level] = scratch[3, lane]
        write(scratch[4], 0, used, air.temperature)
        for lane in range(used):
            one = airs[first + lane]
            gradient = one.potential_temperature_gradient
            profiles.sum_gradient(scratch[4, lane], gradient, levels, one.potential_temperature)
            if one.obukhov_length < 0.0:
                one.mixing_distance = _mixing_distance(one)
