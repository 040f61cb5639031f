"""Wind, turbulence and temperature against height, in SI units.

Each function takes `air`, the boundary layer's values by name, and heights that broadcast against them.
Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 4.1.
"""

from collections.abc import Mapping

import numpy as np

from plume.case import Floats
from plume.met.air import GRAVITY, VON_KARMAN
from plume.met.mixing import GRADIENT_ALOFT
from plume.met.surface import wind_shape

Air = Mapping[str, Floats]

HEIGHTS = np.concatenate(
    [
        [0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 14.0],
        np.arange(20.0, 100.0, 10.0),
        np.arange(100.0, 200.0, 20.0),
        np.arange(200.0, 2000.0, 50.0),
        np.arange(2000.0, 5001.0, 100.0),
    ]
)
"""AERMOD interpolates linearly between these, which near the ground differs from the smooth curve."""

THERMOMETER_LEVEL = 3  # HEIGHTS[3] is 2 m.
DRY_LAPSE_RATE = 0.00977  # K/m


def wind_speed(air: Air, height: Floats) -> Floats:
    """The similarity profile from 7·z0 to zi, linear below and constant above, through the measured wind."""

    def shape(height: Floats) -> Floats:
        lowest = 7.0 * air["roughness_length"]
        held = np.maximum(np.minimum(height, air["mixing_height"]), lowest)
        return wind_shape(held, air["roughness_length"], air["obukhov_length"]) * np.minimum(
            height / lowest, 1.0
        )

    return shape(height) * (air["wind_speed"] / shape(air["wind_height"]))


def _fade(variance: Floats, share: Floats) -> Floats:
    """Go linearly to the residual turbulence aloft as `share` runs from 0 to 1."""
    return variance + (np.minimum(variance, 0.25) - variance) * np.clip(share, 0.0, 1.0)


def lateral_turbulence(air: Air, height: Floats) -> Floats:
    """σv from shear and convection, for an hour's averaging."""
    variance = _fade(3.6 * air["friction_velocity"] ** 2, height / air["mechanical_mixing_height"])
    if not np.any(air["convective_velocity"] > 0.0):
        return np.sqrt(variance)
    above = 5.0 * (height / air["convective_mixing_height"] - 1.0)
    return np.sqrt(variance + np.fmax(_fade(0.35 * air["convective_velocity"] ** 2, above), 0.0))


def vertical_turbulence(air: Air, height: Floats) -> Floats:
    """σw from shear, the residual turbulence aloft, and convection."""
    share = np.minimum(height / air["mixing_height"], 1.0)
    residual = 0.02 * wind_speed(air, air["mixing_height"]) * share
    variance = (1.3 * air["friction_velocity"]) ** 2 * (1.0 - share) + residual**2
    if not np.any(air["convective_velocity"] > 0.0):
        return np.sqrt(variance)
    share = height / air["convective_mixing_height"]
    shape = np.where(
        share <= 0.1, 1.6 * np.cbrt(share) ** 2, 0.35 * np.exp(-6.0 * np.clip(share - 1.0, 0.0, 9.0))
    )
    return np.sqrt(variance + np.fmax(shape * air["convective_velocity"] ** 2, 0.0))


def temperature_gradient(air: Air, height: Floats, gradual_inversion: bool = False) -> Floats:
    """dθ/dz [K/m]. A `gradual_inversion` strengthens over the 500 m above a convective layer."""
    length, top = air["obukhov_length"], air["mixing_height"]
    inversion = np.clip((height - top) / 500.0, 0.0, 1.0) if gradual_inversion else height > top
    convective = np.multiply(inversion, GRADIENT_ALOFT, dtype=top.dtype)
    if np.all(length < 0.0):
        return convective
    scale = air["friction_velocity"] ** 2 * air["temperature"] / (GRAVITY * VON_KARMAN * length)
    held = np.clip(height, 2.0, 100.0)
    decay = np.exp(-np.minimum(np.maximum(height - 100.0, 0.0) / (0.44 * np.maximum(top, 100.0)), 50.0))
    stable = np.maximum(scale * (1.0 + 5.0 * held / length) / (VON_KARMAN * held) * decay, 0.002)
    return np.where(length > 0.0, stable, convective)


def potential_temperature(air: Air, heights: Floats, gradient: Floats) -> Floats:
    """θ [K] as [level, interval], from its gradient on the lowest of `HEIGHTS`."""
    rise = np.zeros_like(gradient)
    np.cumsum((gradient[1:] + gradient[:-1]) * (0.5 * np.diff(heights, axis=0)), axis=0, out=rise[1:])
    at_thermometer = air["temperature"] + DRY_LAPSE_RATE * heights[THERMOMETER_LEVEL]
    # A large measured u* with a short L implies a gradient that would take the ground below absolute zero.
    return np.maximum(rise + (at_thermometer - rise[THERMOMETER_LEVEL]), 0.5 * at_thermometer)


def tabulate(values: Air, heights: Floats = HEIGHTS, gradual_inversion: bool = False) -> dict[str, Floats]:
    """Every profile as [interval, level], on the lowest of `HEIGHTS` (at least four) and in their precision.

    σv and σw pass through their values at the wind's height.
    """
    air = {name: column.astype(heights.dtype) for name, column in values.items()}
    heights = heights[:, None]  # NumPy is quickest along the last axis, and intervals outnumber levels.
    gradient = temperature_gradient(air, heights, gradual_inversion)
    mast = air["wind_height"]
    profiles = {
        "wind_speed": wind_speed(air, heights),
        "sigma_v": lateral_turbulence(air, heights) * (air["sigma_v"] / lateral_turbulence(air, mast)),
        "sigma_w": vertical_turbulence(air, heights) * (air["sigma_w"] / vertical_turbulence(air, mast)),
        "potential_temperature": potential_temperature(air, heights, gradient),
        "potential_temperature_gradient": gradient,
    }
    return {name: profile.T for name, profile in profiles.items()}
