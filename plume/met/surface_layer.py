"""The surface layer: air as a gas, Monin-Obukhov similarity, the sun and the surface energy balance."""

from dataclasses import dataclass

import numpy as np

from plume.case import Floats, Times

# Air as an ideal gas.


GAS_CONSTANT = 8.314462618  # J/(mol K)
DRY_AIR_CONSTANT = 287.04  # J/(kg K)
AIR_MOLAR_MASS = GAS_CONSTANT / DRY_AIR_CONSTANT  # kg/mol
DEFAULT_TEMPERATURE = 288.0  # K
SPECIFIC_HEAT = 1004.0  # J/(kg K), at constant pressure
GRAVITY = 9.80616  # m/s²
VON_KARMAN = 0.4


def standard_pressure(elevation: float) -> float:
    """Pressure [Pa] at an elevation [m] under 11 km, in the US Standard Atmosphere of 1976."""
    return 101325.0 * (1.0 - 2.25577e-5 * elevation) ** 5.25588


def air_density(temperature: Floats, pressure: Floats) -> Floats:
    """Density [kg/m³] of dry air at a temperature [K] and pressure [Pa]."""
    return pressure / (DRY_AIR_CONSTANT * temperature)


def specific_volume(temperature: Floats, pressure: Floats, molar_mass: float) -> Floats:
    """R·T/(p·M) [m³/kg], which turns a trace gas's mass concentration into its mole fraction."""
    return GAS_CONSTANT * temperature / (pressure * molar_mass)


# Monin-Obukhov similarity in the surface layer. Everything is SI.
#
# It holds over level, uniform ground, at heights well above the roughness length.
# Reference: Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.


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


# The sun's path over a site.


DAY = 86400.0
STEPS_PER_DAY = 96  # Interpolating between these is good to 0.03° near the horizon.


def epoch_seconds(times: Times) -> Floats:
    return (times - np.datetime64(0, "ns")) / np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class SunPath:
    """The sun's `elevation` [degrees] at epoch `seconds`, both [day, step], from midnight to midnight."""

    seconds: Floats
    elevation: Floats

    def elevation_at(self, seconds: Floats) -> Floats:
        sine = np.interp(seconds, self.seconds.ravel(), np.sin(np.radians(self.elevation)).ravel())
        return np.degrees(np.arcsin(sine))

    def midnight_before(self, seconds: Floats) -> Floats:
        midnights = self.seconds[:, 0]
        return midnights[np.maximum(np.searchsorted(midnights, seconds, side="right") - 1, 0)]


def sun_path(seconds: Floats, latitude: float, longitude: float) -> SunPath:
    """Follow the sun, without refraction, through each mean solar day that holds one of these times."""
    import pandas as pd
    from pvlib.solarposition import ephemeris

    ahead = longitude / 360.0 * DAY
    days = np.unique(np.floor((seconds + ahead) / DAY))
    grid = (days[:, None] + np.linspace(0.0, 1.0, STEPS_PER_DAY + 1)) * DAY - round(ahead)
    times = pd.to_datetime(np.round(grid.ravel()).astype(np.int64), unit="s", utc=True)
    return SunPath(grid, ephemeris(times, latitude, longitude)["elevation"].to_numpy().reshape(grid.shape))


# The surface energy balance of Holtslag and van Ulden (1983), as AERMET applies it.
#
# The sun's elevation is in degrees, cloud cover runs from 0 to 1, and fluxes are in W/m².
# Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 3.


STEFAN_BOLTZMANN = 5.67e-8  # W/(m² K⁴)


def cloud_transmission(cloud_cover: Floats) -> Floats:
    """The share of clear-sky sunshine that reaches the ground."""
    return 1.0 - 0.75 * cloud_cover**3.4


def insolation(sun_elevation: Floats, cloud_cover: Floats) -> Floats:
    """Sunshine on level ground, which is zero while the sun is under 1.74°."""
    clear_sky = 990.0 * np.sin(np.radians(sun_elevation)) - 30.0
    return np.maximum(clear_sky, 0.0) * cloud_transmission(cloud_cover)


def surface_albedo(sun_elevation: Floats, noon_albedo: Floats) -> Floats:
    """The share of sunshine reflected, which grows as the sun sinks."""
    absorbed = 1.0 - noon_albedo
    return noon_albedo + absorbed * np.exp(-0.1 * np.maximum(sun_elevation, 0.0) - 0.5 * absorbed**2)


def longwave_balance(temperature: Floats, cloud_cover: Floats) -> Floats:
    """Radiation from the sky and the clouds, less that from the ground, at an air temperature in K."""
    return 5.31e-13 * temperature**6 - STEFAN_BOLTZMANN * temperature**4 + 60.0 * cloud_cover


def net_radiation(
    sun_elevation: Floats, temperature: Floats, cloud_cover: Floats, noon_albedo: Floats
) -> Floats:
    """Net radiation into the ground."""
    absorbed = (1.0 - surface_albedo(sun_elevation, noon_albedo)) * insolation(sun_elevation, cloud_cover)
    return (absorbed + longwave_balance(temperature, cloud_cover)) / 1.12


def sensible_heat_flux(radiation: Floats, bowen_ratio: Floats) -> Floats:
    """Heat from the ground to the air, for a positive net `radiation` and Bowen ratio."""
    return 0.9 * radiation / (1.0 + 1.0 / bowen_ratio)


def critical_elevation(
    sun_elevation: Floats, temperature: Floats, cloud_cover: Floats, noon_albedo: Floats
) -> Floats:
    """The sun's elevation at which net radiation would be zero, with the albedo held at its present value."""
    needed = -longwave_balance(temperature, cloud_cover) / (1.0 - surface_albedo(sun_elevation, noon_albedo))
    sine = (np.maximum(needed, 0.0) / cloud_transmission(cloud_cover) + 30.0) / 990.0
    return np.degrees(np.arcsin(np.minimum(sine, 1.0)))
