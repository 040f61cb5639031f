"""How wide and deep a passive plume is, after a travel time, in SI units.

The formulas hold from a metre to some tens of kilometres, for effective values of the wind and turbulence.
Reference: Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5, as AERMOD 24142 applies them.
"""

import numpy as np

from plume._jit import formula
from plume.dispersion._simd import Vector, anywhere, exp, power
from plume.met.surface_layer import GRAVITY

HALF_DEPTH = 2.15  # σz from a plume's centre to where it has fallen to a tenth
MEANDER_TIME = 86400.0  # s, after which the mean wind is forgotten


@formula
def in_quadrature(first: Vector, second: Vector) -> Vector:
    return np.sqrt(first * first + second * second)


@formula
def with_initial(spread: Vector, initial: Vector) -> Vector:
    """A spread with the source's initial size. Most sources have none, and square roots are slow."""
    return in_quadrature(spread, initial) if anywhere(initial > 0.0) else spread


@formula
def lateral_spread(
    sigma_v: Vector, time: Vector, height: Vector, mixing_height: float, convective: bool
) -> Vector:
    """σy of a release at `height`."""
    damping = np.maximum(78.0 * 0.46 / np.maximum(height, 0.46), 0.7 if convective else 0.0)
    return sigma_v * time * power(1.0 + damping * sigma_v * time / mixing_height, -0.3)


@formula
def surface_spread(friction_velocity: float, time: Vector, distance: Vector, obukhov_length: float) -> Vector:
    """σzg, of a release at the ground in stable air."""
    return (
        0.7978845608 * friction_velocity * time * power(1.0 + distance * (0.7 / obukhov_length), -1.0 / 3.0)
    )


@formula
def squared_buoyancy_frequency(gradient: Vector, theta: Vector) -> Vector:
    """N², from potential temperature and its gradient."""
    return GRAVITY * gradient / theta


@formula
def elevated_spread(sigma_w: Vector, time: Vector, height: Vector, buoyancy_frequency: Vector) -> Vector:
    """σze, of a release well above the ground in stable air."""
    damping = sigma_w / (0.72 * np.maximum(height, 1e-4)) + buoyancy_frequency / 0.54
    return sigma_w * time / np.sqrt(1.0 + time * damping)


@formula
def stable_spread(surface: Vector, elevated: Vector, height: Vector, mixing_height: float) -> Vector:
    """σz, which passes from σzg to σze as the release rises through the layer."""
    return surface + (elevated - surface) * np.minimum(height / mixing_height, 1.0)


@formula
def convective_centre(
    height: Vector, distance: Vector, mixing_height: float, mixing_distance: float
) -> Vector:
    """Hp, which reaches the middle of the layer when the plume is well mixed."""
    return height + (0.5 * mixing_height - height) * np.minimum(distance / mixing_distance, 1.0)


@formula
def surface_nearness(centre: Vector, mixing_height: float) -> Vector:
    """One at the ground, falling to zero at a tenth of the layer's depth."""
    return np.maximum(1.0 - 10.0 * centre / mixing_height, 0.0)


@formula
def convective_spread(
    speed: Vector, time: Vector, nearness: Vector, friction_velocity: float, length: float
) -> Vector:
    """σz of a Gaussian whose vertical speeds have the standard deviation `speed`: αb·speed·t with σzs."""
    reach = friction_velocity * time
    return in_quadrature((1.0 - 0.4 * nearness) * speed * time, 0.5 * nearness * reach * reach / abs(length))


@formula
def draft_speeds(sigma_w: Vector, convective_velocity: float, nearness: Vector) -> tuple[Vector, Vector]:
    """The mean vertical speeds of updrafts and downdrafts. Each spreads at twice its own speed."""
    ratio = convective_velocity / sigma_w
    skew = 5.0 / 13.0 * 0.125 * (1.0 - nearness) * ratio * ratio * ratio
    up = 0.5 * (skew + np.sqrt(skew * skew + 0.8))
    return sigma_w * up, -0.2 * sigma_w / up  # The product of the two roots is −0.2, and does not cancel.


@formula
def meander_share(sigma_v: Vector, wind_speed: Vector, distance: Vector) -> Vector:
    """f, the share of the release that goes in every direction alike."""
    random, total = 2.0 * sigma_v * sigma_v, wind_speed * wind_speed
    forgotten = 1.0 - exp(-distance / (wind_speed * MEANDER_TIME))
    return np.minimum((random + np.maximum(total - random, 0.01) * forgotten) / total, 1.0)
