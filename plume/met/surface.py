"""Monin-Obukhov similarity in the surface layer. Everything is SI.

It holds over level, uniform ground, at heights well above the roughness length.
Reference: Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
"""

import numpy as np

from plume.case import Floats
from plume.met.air import GRAVITY, SPECIFIC_HEAT, VON_KARMAN

SHORTEST_LENGTH = 1.0
NEUTRAL_LENGTH = 1e6
GREATEST_COOLING = 64.0  # W/m²


def stable_correction(ratio: Floats) -> Floats:
    """Ψ for z/L ≥ 0 (van Ulden and Holtslag 1985)."""
    return 17.0 * (np.exp(-0.29 * ratio) - 1.0)


def convective_correction(ratio: Floats) -> Floats:
    """Ψ for z/L ≤ 0 (Paulson 1970)."""
    square = np.sqrt(1.0 - 16.0 * ratio)
    root = np.sqrt(square)
    return np.log((1.0 + root) * (1.0 + root) * (1.0 + square) / 8.0) - 2.0 * np.arctan(root) + np.pi / 2.0


def stability_correction(ratio: Floats) -> Floats:
    """Ψ(z/L) in either regime."""
    stable = stable_correction(np.maximum(ratio, 0.0))
    return np.where(ratio < 0.0, convective_correction(np.minimum(ratio, 0.0)), stable)


def wind_shape(height: Floats, roughness_length: Floats, obukhov_length: Floats) -> Floats:
    """k·U/u* at a height."""
    return (
        np.log(height / roughness_length)
        - stability_correction(height / obukhov_length)
        + stability_correction(roughness_length / obukhov_length)
    )


def friction_from_wind(
    wind: Floats, height: Floats, roughness_length: Floats, obukhov_length: Floats
) -> Floats:
    """u* from the wind at one height, once L is known."""
    return VON_KARMAN * wind / wind_shape(height, roughness_length, obukhov_length)


def hold_length(obukhov_length: Floats) -> Floats:
    """Keep L's sign, and its size finite and at least a metre."""
    return np.copysign(np.clip(np.abs(obukhov_length), SHORTEST_LENGTH, NEUTRAL_LENGTH), obukhov_length)


def flux_times_length(friction_velocity: Floats, temperature: Floats, density: Floats) -> Floats:
    """H·L, by the definition of the Obukhov length."""
    return -density * SPECIFIC_HEAT * temperature * friction_velocity**3 / (VON_KARMAN * GRAVITY)


def length_from_flux(
    friction_velocity: Floats, heat_flux: Floats, temperature: Floats, density: Floats
) -> Floats:
    """L from u* and H. No flux is neutral air, counted as stable."""
    flux = np.where(heat_flux == 0.0, -1e-12, heat_flux)
    return hold_length(flux_times_length(friction_velocity, temperature, density) / flux)


def friction_from_flux(
    wind: Floats,
    height: Floats,
    roughness_length: Floats,
    heat_flux: Floats,
    temperature: Floats,
    density: Floats,
) -> Floats:
    """u* from the wind and H, by iterating on L from neutral air."""
    friction = VON_KARMAN * wind / np.log(height / roughness_length)
    rows = np.arange(len(friction))
    for _ in range(200):
        if not len(rows):
            break
        previous = friction[rows]
        length = length_from_flux(previous, heat_flux[rows], temperature[rows], density[rows])
        friction[rows] = friction_from_wind(wind[rows], height[rows], roughness_length[rows], length)
        rows = rows[np.abs(friction[rows] - previous) > 1e-6 * previous]
    return friction


def night_temperature_scale(cloud_cover: Floats, sun_elevation: Floats, critical_elevation: Floats) -> Floats:
    """θ* [K] under a night sky, fading to zero as the sun climbs to where net radiation turns positive."""
    twilight = np.clip(sun_elevation / critical_elevation, 0.0, 1.0)
    return 0.09 * (1.0 - 0.5 * cloud_cover**2) * (1.0 - twilight**2)


def stable_scales(
    wind: Floats, height: Floats, roughness_length: Floats, temperature: Floats, temperature_scale: Floats
) -> tuple[Floats, Floats]:
    """u* and θ* in stable air (Venkatram 1980). Below a critical wind both fall in step with it."""
    drag = VON_KARMAN / np.log(height / roughness_length)
    critical_wind = 2.0 * np.sqrt(5.0 * height * GRAVITY * temperature_scale / (temperature * drag))
    friction = 0.5 * drag * wind * (1.0 + np.sqrt(np.maximum(1.0 - (critical_wind / wind) ** 2, 0.0)))
    return friction, temperature_scale * wind / np.maximum(critical_wind, wind)


def stable_heat_flux(friction_velocity: Floats, temperature_scale: Floats, density: Floats) -> Floats:
    """H = −ρ·cp·u*·θ*, limited to what the ground can radiate away."""
    return -np.minimum(density * SPECIFIC_HEAT * friction_velocity * temperature_scale, GREATEST_COOLING)


def convective_velocity(
    heat_flux: Floats, mixing_height: Floats, temperature: Floats, density: Floats
) -> Floats:
    """Deardorff's w*, for H ≥ 0."""
    return np.cbrt(GRAVITY * heat_flux * mixing_height / (density * SPECIFIC_HEAT * temperature))
