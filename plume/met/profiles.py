"""Wind, turbulence and temperature against height, in SI units.

Heights broadcast against the fields of `MetParameters`. The kernels compile these same functions, so they
keep to the NumPy calls that `plume.dispersion._simd` lists. Reference: Cimorelli et al. (2004),
EPA-454/R-03-004, section 4.1.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plume.case import Floats
from plume.met.surface_layer import GRAVITY, VON_KARMAN, wind_shape

GRADIENT_ALOFT = 0.005  # K/m, of potential temperature above the mixed layer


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


class MetParameters(NamedTuple):
    """The boundary layer's values that shape the profiles. In stable air, w* is zero."""

    wind_speed: Floats
    wind_height: Floats
    sigma_v: Floats
    sigma_w: Floats
    temperature: Floats
    roughness_length: Floats
    friction_velocity: Floats
    obukhov_length: Floats
    convective_velocity: Floats
    mixing_height: Floats
    convective_mixing_height: Floats
    mechanical_mixing_height: Floats


def met_parameters(values: Mapping[str, Floats]) -> MetParameters:
    """Pick from a boundary layer's values, in which the convective ones are NaN in stable air."""
    met = MetParameters(*(values[name] for name in MetParameters._fields))
    thermal = met.convective_mixing_height
    return met._replace(
        convective_velocity=np.fmax(met.convective_velocity, 0.0),
        convective_mixing_height=np.where(np.isnan(thermal), met.mixing_height, thermal),
    )


def wind_profile(met: MetParameters, height: Floats) -> Floats:
    """The dimensionless wind speed at any height.

        k·U/u* = ln(z/z0) − Ψ(z/L) + Ψ(z0/L)   for 7·z0 ≤ z ≤ zi

    Below that range it falls linearly to zero at the ground, and above it is constant.

    Parameters
    ----------
    met
        The boundary layer's scales.
    height
        z [m], above the ground.

    Returns
    -------
    Floats
        k·U/u*.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.1.
    """
    lowest = 7.0 * met.roughness_length
    held = np.maximum(np.minimum(height, met.mixing_height), lowest)
    return wind_shape(held, met.roughness_length, met.obukhov_length) * np.minimum(height / lowest, 1.0)


def wind_aloft(met: MetParameters) -> Floats:
    """U [m/s] at zi and above, on the `wind_profile` that passes through the measured wind."""
    return met.wind_speed * wind_profile(met, met.mixing_height) / wind_profile(met, met.wind_height)


def faded(variance: Floats, share: Floats) -> Floats:
    """Take a variance [m²/s²] linearly to its residual aloft, at most 0.25, as `share` runs from 0 to 1."""
    return variance + (np.minimum(variance, 0.25) - variance) * np.minimum(np.maximum(share, 0.0), 1.0)


def lateral_turbulence(met: MetParameters, height: Floats) -> Floats:
    """The standard deviation of the crosswind speed, for an hour's averaging.

        σv² = 3.6·u*² + 0.35·w*²   at the ground

    Each part goes linearly to at most 0.25 m²/s²: the first between the ground and zim, and the second
    between zic and 1.2·zic. They are constant above.

    Parameters
    ----------
    met
        The boundary layer's scales.
    height
        z [m], above the ground.

    Returns
    -------
    Floats
        σv [m/s].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.1.
    """
    friction, convection = met.friction_velocity, met.convective_velocity
    shear = faded(3.6 * friction * friction, height / met.mechanical_mixing_height)
    above = 5.0 * (height / met.convective_mixing_height - 1.0)
    return np.sqrt(shear + faded(0.35 * convection * convection, above))


def vertical_turbulence(met: MetParameters, height: Floats, aloft: Floats) -> Floats:
    """The standard deviation of the vertical speed, from shear, residual turbulence and convection.

        σw² = (1.3·u*)²·(1 − s) + (0.02·U(zi)·s)² + c·w*²,   s = min(z/zi, 1)

    c is 1.6·(z/zic)^⅔ up to 0.1·zic, 0.35 up to zic, and 0.35·exp(−6·(z − zic)/zic) above.

    Parameters
    ----------
    met
        The boundary layer's scales.
    height
        z [m], above the ground.
    aloft
        U(zi) [m/s].

    Returns
    -------
    Floats
        σw [m/s].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.1.
    """
    share = np.minimum(height / met.mixing_height, 1.0)
    shear, residual = 1.3 * met.friction_velocity, 0.02 * aloft * share
    variance = shear * shear * (1.0 - share) + residual * residual
    share = height / met.convective_mixing_height
    above = np.minimum(np.maximum(share - 1.0, 0.0), 9.0)
    shape = np.where(share <= 0.1, 1.6 * np.cbrt(share * share), 0.35 * np.exp(-6.0 * above))
    return np.sqrt(variance + shape * met.convective_velocity * met.convective_velocity)


def temperature_gradient(met: MetParameters, height: Floats, gradual_inversion: bool) -> Floats:
    """The vertical gradient of potential temperature.

        dθ/dz = θ*·(1 + 5·z/L)/(k·z),   θ* = u*²·T/(g·k·L)   in stable air, for 2 m ≤ z ≤ 100 m

    It is constant below 2 m, falls as exp(−(z − 100)/(0.44·max(zi, 100))) above 100 m, and is never under
    0.002 K/m. In convective air it is zero up to zi, and 0.005 K/m above.

    Parameters
    ----------
    met
        The boundary layer's scales.
    height
        z [m], above the ground.
    gradual_inversion
        Whether the inversion over a convective layer strengthens over 500 m, or starts at full strength.

    Returns
    -------
    Floats
        dθ/dz [K/m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.1.
    """
    length, top, friction = met.obukhov_length, met.mixing_height, met.friction_velocity
    inversion = np.minimum((height - top) / 500.0, 1.0) if gradual_inversion else 1.0
    convective = np.where(height > top, GRADIENT_ALOFT * inversion, 0.0)
    scale = friction * friction * met.temperature / (GRAVITY * VON_KARMAN * length)
    held = np.minimum(np.maximum(height, 2.0), 100.0)
    decay = np.exp(-np.minimum(np.maximum(height - 100.0, 0.0) / (0.44 * np.maximum(top, 100.0)), 50.0))
    stable = np.maximum(scale * (1.0 + 5.0 * held / length) / (VON_KARMAN * held) * decay, 0.002)
    return np.where(length > 0.0, stable, convective)


def sum_gradient(temperature: Floats, gradient: Floats, levels: int, theta: Floats) -> None:
    """Integrate the gradient of potential temperature by the trapezoid rule.

        θ(z) = T + 0.00977·2 + ∫ dθ/dz dz,   from 2 m to z

    Parameters
    ----------
    temperature
        T [K], taken as measured at 2 m.
    gradient
        dθ/dz [K/m], with its first axis along HEIGHTS.
    levels
        How many of HEIGHTS to fill, from the ground. At least four.
    theta
        Filled with θ [K].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.1.
    """
    theta[0] = 0.0
    for level in range(1, levels):
        depth = HEIGHTS[level] - HEIGHTS[level - 1]
        theta[level] = theta[level - 1] + 0.5 * depth * (gradient[level] + gradient[level - 1])
    at_thermometer = temperature + DRY_LAPSE_RATE * HEIGHTS[THERMOMETER_LEVEL]
    at_ground = at_thermometer - theta[THERMOMETER_LEVEL]
    for level in range(levels):
        # A large measured u* with a short L implies a gradient that would cool the ground below zero.
        theta[level] = np.maximum(theta[level] + at_ground, 0.5 * at_thermometer)


def anchors(met: MetParameters) -> tuple[Floats, Floats, Floats, Floats]:
    """The wind aloft [m/s], and the factors that take U, σv and σw through their values at the mast."""
    mast, aloft = met.wind_height, wind_aloft(met)
    return (
        aloft,
        met.wind_speed / wind_profile(met, mast),
        met.sigma_v / lateral_turbulence(met, mast),
        met.sigma_w / vertical_turbulence(met, mast, aloft),
    )


def at_height(
    met: MetParameters,
    anchored: tuple[Floats, Floats, Floats, Floats],
    height: Floats,
    gradual_inversion: bool,
) -> tuple[Floats, Floats, Floats, Floats]:
    """U, σv and σw [m/s] and dθ/dz [K/m] at a height [m], with the profiles scaled by their `anchors`."""
    aloft, wind_factor, lateral_factor, vertical_factor = anchored
    return (
        wind_factor * wind_profile(met, height),
        lateral_factor * lateral_turbulence(met, height),
        vertical_factor * vertical_turbulence(met, height, aloft),
        temperature_gradient(met, height, gradual_inversion),
    )


def tabulate(values: Mapping[str, Floats], gradual_inversion: bool = False) -> dict[str, Floats]:
    """Every profile of a boundary layer, on HEIGHTS.

    Parameters
    ----------
    values
        Those of a `BoundaryLayer`, for valid intervals.
    gradual_inversion
        Whether the inversion over a convective layer strengthens over 500 m, or starts at full strength.

    Returns
    -------
    dict[str, Floats]
        `wind_speed`, `sigma_v` and `sigma_w` [m/s], `potential_temperature` [K] and
        `potential_temperature_gradient` [K/m], each as [interval, level].
    """
    met = met_parameters(values)
    wind, sigma_v, sigma_w, gradient = at_height(met, anchors(met), HEIGHTS[:, None], gradual_inversion)
    theta = np.empty_like(gradient)
    sum_gradient(met.temperature, gradient, len(HEIGHTS), theta)
    return {
        "wind_speed": wind.T,
        "sigma_v": sigma_v.T,
        "sigma_w": sigma_w.T,
        "potential_temperature": theta.T,
        "potential_temperature_gradient": gradient.T,
    }
