"""The surface layer: air as a gas, and Monin-Obukhov similarity.

Arguments are arrays with a value for each interval. k = 0.4 is von Kármán's constant, g is gravity and cp
the specific heat of air.
"""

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
    """Pressure in the US Standard Atmosphere of 1976.

        p = 101325·(1 − 2.25577e-5·z)^5.25588

    Parameters
    ----------
    elevation
        z [m] above sea level, under 11 km.

    Returns
    -------
    float
        p [Pa].
    """
    return 101325.0 * (1.0 - 2.25577e-5 * elevation) ** 5.25588


def air_density(temperature: Floats, pressure: Floats) -> Floats:
    """Density of dry air, by the ideal gas law.

        ρ = p/(287.04·T)

    Humidity is left out.

    Parameters
    ----------
    temperature
        T [K], of the air.
    pressure
        p [Pa].

    Returns
    -------
    Floats
        ρ [kg/m³].
    """
    return pressure / (DRY_AIR_CONSTANT * temperature)


def specific_volume(temperature: Floats, pressure: Floats, molar_mass: float) -> Floats:
    """The factor that turns a trace gas's mass concentration into its mole fraction, by the ideal gas law.

        v = R·T/(p·M)

    Parameters
    ----------
    temperature
        T [K], of the air.
    pressure
        p [Pa].
    molar_mass
        M [kg/mol], of the gas.

    Returns
    -------
    Floats
        v [m³/kg].
    """
    return GAS_CONSTANT * temperature / (pressure * molar_mass)


# Monin-Obukhov similarity in the surface layer. Everything is SI.


SHORTEST_LENGTH = 1.0
NEUTRAL_LENGTH = 1e6
GREATEST_COOLING = 64.0  # W/m²


def stable_correction(ratio: Floats) -> Floats:
    """The stability correction to the logarithmic wind profile in stable air.

        Ψ = −17·(1 − exp(−0.29·ζ))

    Parameters
    ----------
    ratio
        ζ = z/L ≥ 0.

    Returns
    -------
    Floats
        Ψ, from 0 in neutral air to −17.

    References
    ----------
    .. [1] van Ulden and Holtslag (1985).
    """
    return 17.0 * (np.exp(-0.29 * ratio) - 1.0)


def convective_correction(ratio: Floats) -> Floats:
    """The stability correction to the logarithmic wind profile in convective air.

        Ψ = 2·ln((1 + μ)/2) + ln((1 + μ²)/2) − 2·atan μ + π/2,   μ = (1 − 16·ζ)^¼

    Parameters
    ----------
    ratio
        ζ = z/L ≤ 0.

    Returns
    -------
    Floats
        Ψ ≥ 0.

    References
    ----------
    .. [1] Paulson (1970).
    """
    square = np.sqrt(1.0 - 16.0 * ratio)
    root = np.sqrt(square)
    return np.log((1.0 + root) * (1.0 + root) * (1.0 + square) / 8.0) - 2.0 * np.arctan(root) + np.pi / 2.0


def stability_correction(ratio: Floats) -> Floats:
    """Ψ(ζ) for ζ = z/L of either sign: `convective_correction` below zero, else `stable_correction`."""
    stable = stable_correction(np.maximum(ratio, 0.0))
    return np.where(ratio < 0.0, convective_correction(np.minimum(ratio, 0.0)), stable)


def wind_shape(height: Floats, roughness_length: Floats, obukhov_length: Floats) -> Floats:
    """The dimensionless wind speed of Monin-Obukhov similarity.

        k·U/u* = ln(z/z0) − Ψ(z/L) + Ψ(z0/L)

    It holds in the surface layer over level, uniform ground, for z well above z0.

    Parameters
    ----------
    height
        z [m], above the ground.
    roughness_length
        z0 [m].
    obukhov_length
        L [m], positive in stable air.

    Returns
    -------
    Floats
        k·U/u*.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
    return (
        np.log(height / roughness_length)
        - stability_correction(height / obukhov_length)
        + stability_correction(roughness_length / obukhov_length)
    )


def friction_from_wind(
    wind: Floats, height: Floats, roughness_length: Floats, obukhov_length: Floats
) -> Floats:
    """The friction velocity from the wind at one height, once L is known.

        u* = k·U/[ln(z/z0) − Ψ(z/L) + Ψ(z0/L)]

    It holds in either regime, where `wind_shape` does.

    Parameters
    ----------
    wind
        U [m/s], at `height`.
    height
        z [m], above the ground.
    roughness_length
        z0 [m].
    obukhov_length
        L [m], positive in stable air.

    Returns
    -------
    Floats
        u* [m/s].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
    return VON_KARMAN * wind / wind_shape(height, roughness_length, obukhov_length)


def hold_length(obukhov_length: Floats) -> Floats:
    """L [m] with its sign kept, and its size held between 1 m and 1e6 m, which is neutral."""
    return np.copysign(np.clip(np.abs(obukhov_length), SHORTEST_LENGTH, NEUTRAL_LENGTH), obukhov_length)


def flux_times_length(friction_velocity: Floats, temperature: Floats, density: Floats) -> Floats:
    """The product of the heat flux and the Obukhov length, by the latter's definition.

        H·L = −ρ·cp·T·u*³/(k·g)

    The buoyancy of water vapour is left out.

    Parameters
    ----------
    friction_velocity
        u* [m/s].
    temperature
        T [K], of the air.
    density
        ρ [kg/m³], of the air.

    Returns
    -------
    Floats
        H·L [W/m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
    cube = friction_velocity * friction_velocity * friction_velocity  # NumPy's power is many times slower.
    return -density * SPECIFIC_HEAT * temperature * cube / (VON_KARMAN * GRAVITY)


def length_from_flux(
    friction_velocity: Floats, heat_flux: Floats, temperature: Floats, density: Floats
) -> Floats:
    """The Obukhov length from the fluxes of momentum and heat.

        L = −ρ·cp·T·u*³/(k·g·H)

    No flux is neutral air, counted as stable.

    Parameters
    ----------
    friction_velocity
        u* [m/s].
    heat_flux
        H [W/m²], positive upward.
    temperature
        T [K], of the air.
    density
        ρ [kg/m³], of the air.

    Returns
    -------
    Floats
        L [m], with 1 ≤ |L| ≤ 1e6.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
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
    """The friction velocity from the wind and the heat flux.

    `friction_from_wind` and `length_from_flux` are solved together, by iterating from neutral air until u*
    changes by under 1e-6 of itself, or 200 times. It needs U > 0 and z > z0.

    Parameters
    ----------
    wind
        U [m/s], at `height`.
    height
        z [m], above the ground.
    roughness_length
        z0 [m].
    heat_flux
        H [W/m²], positive upward.
    temperature
        T [K], of the air.
    density
        ρ [kg/m³], of the air.

    Returns
    -------
    Floats
        u* [m/s].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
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
    """The temperature scale of stable air, from the cloud cover.

        θ* = 0.09·(1 − 0.5·n²)·(1 − (φ/φc)²)

    φ/φc is held between 0 and 1, so θ* fades to zero as the sun climbs to φc.

    Parameters
    ----------
    cloud_cover
        n, from 0 to 1.
    sun_elevation
        φ [degrees].
    critical_elevation
        φc [degrees], at which net radiation turns positive.

    Returns
    -------
    Floats
        θ* [K].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
    twilight = np.clip(sun_elevation / critical_elevation, 0.0, 1.0)
    return 0.09 * (1.0 - 0.5 * cloud_cover**2) * (1.0 - twilight**2)


def stable_scales(
    wind: Floats, height: Floats, roughness_length: Floats, temperature: Floats, temperature_scale: Floats
) -> tuple[Floats, Floats]:
    """The friction velocity and temperature scale in stable air.

        u* = (CD·U/2)·[1 + √(1 − (ucr/U)²)],   CD = k/ln(z/z0)
        ucr = 2·√(5·z·g·θ*/(T·CD))

    Below the critical wind ucr, u* = CD·U/2 and θ* is scaled by U/ucr. It needs U > 0 and z > z0.

    Parameters
    ----------
    wind
        U [m/s], at `height`.
    height
        z [m], above the ground.
    roughness_length
        z0 [m].
    temperature
        T [K], of the air.
    temperature_scale
        θ* [K].

    Returns
    -------
    friction_velocity : Floats
        u* [m/s].
    temperature_scale : Floats
        θ* [K].

    References
    ----------
    .. [1] Venkatram (1980).
    .. [2] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
    drag = VON_KARMAN / np.log(height / roughness_length)
    critical_wind = 2.0 * np.sqrt(5.0 * height * GRAVITY * temperature_scale / (temperature * drag))
    friction = 0.5 * drag * wind * (1.0 + np.sqrt(np.maximum(1.0 - (critical_wind / wind) ** 2, 0.0)))
    return friction, temperature_scale * wind / np.maximum(critical_wind, wind)


def stable_heat_flux(friction_velocity: Floats, temperature_scale: Floats, density: Floats) -> Floats:
    """The sensible heat flux in stable air, limited to what the ground can radiate away.

        H = −min(ρ·cp·u*·θ*, 64 W/m²)

    Parameters
    ----------
    friction_velocity
        u* [m/s].
    temperature_scale
        θ* [K].
    density
        ρ [kg/m³], of the air.

    Returns
    -------
    Floats
        H [W/m²], which is not positive.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
    return -np.minimum(density * SPECIFIC_HEAT * friction_velocity * temperature_scale, GREATEST_COOLING)


def convective_velocity(
    heat_flux: Floats, mixing_height: Floats, temperature: Floats, density: Floats
) -> Floats:
    """Deardorff's convective velocity scale, for H ≥ 0.

        w* = (g·H·zic/(ρ·cp·T))^⅓

    Parameters
    ----------
    heat_flux
        H [W/m²], positive upward.
    mixing_height
        zic [m], the convective mixing height.
    temperature
        T [K], of the air.
    density
        ρ [kg/m³], of the air.

    Returns
    -------
    Floats
        w* [m/s].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 3.1 to 3.4.
    """
    return np.cbrt(GRAVITY * heat_flux * mixing_height / (density * SPECIFIC_HEAT * temperature))


def epoch_seconds(times: Times) -> Floats:
    """Seconds since 1970 in UTC."""
    return (times - np.datetime64(0, "ns")) / np.timedelta64(1, "s")
