"""The dispersion coefficients σy and σz of a passive plume, as AERMOD 24142 applies them.

The formulas hold from a metre to some tens of kilometres, for effective values of the wind and turbulence.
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
    """The lateral dispersion coefficient.

        σy = σv·t/(1 + α·σv·t/zi)^0.3,   α = 78·0.46/max(hs, 0.46 m)

    It grows as t near the source, and as t^0.7 far from it.

    Parameters
    ----------
    sigma_v
        σv [m/s].
    time
        t = x/U [s], the travel time.
    height
        hs [m], the release's height.
    mixing_height
        zi [m].
    convective
        If so, α is at least 0.7.

    Returns
    -------
    Vector
        σy [m], without the source's initial size.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    .. [2] docs/physics.md, equation 3.
    """
    damping = np.maximum(78.0 * 0.46 / np.maximum(height, 0.46), 0.7 if convective else 0.0)
    return sigma_v * time * power(1.0 + damping * sigma_v * time / mixing_height, -0.3)


@formula
def surface_spread(friction_velocity: float, time: Vector, distance: Vector, obukhov_length: float) -> Vector:
    """The vertical dispersion coefficient of a release at the ground, in stable air.

        σzg = √(2/π)·u*·t·(1 + 0.7·x/L)^−⅓

    Parameters
    ----------
    friction_velocity
        u* [m/s].
    time
        t = x/U [s], the travel time.
    distance
        x [m], downwind of the source.
    obukhov_length
        L > 0 [m].

    Returns
    -------
    Vector
        σzg [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    .. [2] docs/physics.md, equation 4.
    """
    return (
        0.7978845608 * friction_velocity * time * power(1.0 + distance * (0.7 / obukhov_length), -1.0 / 3.0)
    )


@formula
def squared_buoyancy_frequency(gradient: Vector, theta: Vector) -> Vector:
    """The square of the Brunt-Väisälä frequency, by its definition.

        N² = (g/θ)·dθ/dz

    Parameters
    ----------
    gradient
        dθ/dz [K/m].
    theta
        θ [K], the potential temperature.

    Returns
    -------
    Vector
        N² [1/s²], positive in stable air.
    """
    return GRAVITY * gradient / theta


@formula
def elevated_spread(sigma_w: Vector, time: Vector, height: Vector, buoyancy_frequency: Vector) -> Vector:
    """The vertical dispersion coefficient of a release well above the ground, in stable air.

        σze = σw·t/√(1 + σw·t·[1/(0.72·hs) + N/(0.54·σw)])

    Parameters
    ----------
    sigma_w
        σw [m/s].
    time
        t = x/U [s], the travel time.
    height
        hs [m], taken as at least 1e-4.
    buoyancy_frequency
        N ≥ 0 [1/s].

    Returns
    -------
    Vector
        σze [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    .. [2] docs/physics.md, equation 4.
    """
    damping = sigma_w / (0.72 * np.maximum(height, 1e-4)) + buoyancy_frequency / 0.54
    return sigma_w * time / np.sqrt(1.0 + time * damping)


@formula
def stable_spread(surface: Vector, elevated: Vector, height: Vector, mixing_height: float) -> Vector:
    """The vertical dispersion coefficient in stable air, for a release at any height.

        σz = (1 − hs/zi)·σzg + (hs/zi)·σze,   and σze alone for hs ≥ zi

    Parameters
    ----------
    surface
        σzg [m], from `surface_spread`.
    elevated
        σze [m], from `elevated_spread`.
    height
        hs [m], the release's height.
    mixing_height
        zi [m].

    Returns
    -------
    Vector
        σz [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    .. [2] docs/physics.md, equation 4.
    """
    return surface + (elevated - surface) * np.minimum(height / mixing_height, 1.0)


@formula
def convective_centre(
    height: Vector, distance: Vector, mixing_height: float, mixing_distance: float
) -> Vector:
    """The height of a plume's centroid in convective air, for a release below zi.

        Hp = hs + (zi/2 − hs)·min(x/xm, 1)

    Parameters
    ----------
    height
        hs [m], the release's height.
    distance
        x [m], downwind of the source.
    mixing_height
        zi [m].
    mixing_distance
        xm = zi·⟨U⟩/⟨σw⟩ [m], at which the plume is well mixed. ⟨⟩ is the mean over the layer.

    Returns
    -------
    Vector
        Hp [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    """
    return height + (0.5 * mixing_height - height) * np.minimum(distance / mixing_distance, 1.0)


@formula
def surface_nearness(centre: Vector, mixing_height: float) -> Vector:
    """The weight of the surface layer in a convective plume's spread.

        m = max(1 − 10·Hp/zi, 0)

    Parameters
    ----------
    centre
        Hp [m], from `convective_centre`.
    mixing_height
        zi [m].

    Returns
    -------
    Vector
        m: one at the ground, and zero from a tenth of the layer's depth.
    """
    return np.maximum(1.0 - 10.0 * centre / mixing_height, 0.0)


@formula
def convective_spread(
    speed: Vector, time: Vector, nearness: Vector, friction_velocity: float, length: float
) -> Vector:
    """The vertical dispersion coefficient of one Gaussian in convective air.

        σz² = (αb·s·t)² + σzs²,   αb = 1 − 0.4·m,   σzs = 0.5·m·(u*·t)²/|L|

    Parameters
    ----------
    speed
        s [m/s], the standard deviation of the Gaussian's vertical speeds.
    time
        t = x/U [s], the travel time.
    nearness
        m, from `surface_nearness`.
    friction_velocity
        u* [m/s].
    length
        L [m], the Obukhov length.

    Returns
    -------
    Vector
        σz [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    .. [2] docs/physics.md, equation 5.
    """
    reach = friction_velocity * time
    return in_quadrature((1.0 - 0.4 * nearness) * speed * time, 0.5 * nearness * reach * reach / abs(length))


@formula
def draft_speeds(sigma_w: Vector, convective_velocity: float, nearness: Vector) -> tuple[Vector, Vector]:
    """The mean vertical speeds of updrafts and downdrafts, in the bi-Gaussian model of convective air.

        w1,2 = σw·(a·S ± √(a²·S² + 0.8))/2,   a = 5/13,   S = 0.125·(1 − m)·(w*/σw)³

    S is the skewness of the vertical speed. Each Gaussian's standard deviation is twice its own mean speed.

    Parameters
    ----------
    sigma_w
        σw [m/s].
    convective_velocity
        w* [m/s].
    nearness
        m, from `surface_nearness`.

    Returns
    -------
    up, down : Vector
        w1 > 0 and w2 < 0 [m/s].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    """
    ratio = convective_velocity / sigma_w
    skew = 5.0 / 13.0 * 0.125 * (1.0 - nearness) * ratio * ratio * ratio
    up = 0.5 * (skew + np.sqrt(skew * skew + 0.8))
    return sigma_w * up, -0.2 * sigma_w / up  # The product of the two roots is −0.2, and does not cancel.


@formula
def meander_share(sigma_v: Vector, wind_speed: Vector, distance: Vector) -> Vector:
    """The share of the release that meander sends in every direction alike.

        f = min(1, [2·σv² + max(U² − 2·σv², 0.01)·(1 − exp(−r/(U·Tr)))]/U²),   Tr = 24 h

    Parameters
    ----------
    sigma_v
        σv [m/s].
    wind_speed
        U [m/s].
    distance
        r [m], from the source in any direction.

    Returns
    -------
    Vector
        f, from 0 to 1.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 5.4.
    """
    random, total = 2.0 * sigma_v * sigma_v, wind_speed * wind_speed
    forgotten = 1.0 - exp(-distance / (wind_speed * MEANDER_TIME))
    return np.minimum((random + np.maximum(total - random, 0.01) * forgotten) / total, 1.0)
