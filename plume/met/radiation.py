"""The surface energy balance of Holtslag and van Ulden (1983), as AERMET applies it.

The sun's elevation is in degrees, cloud cover runs from 0 to 1, and fluxes are in W/m².
Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 3.
"""

import numpy as np

from plume.case import Floats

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
