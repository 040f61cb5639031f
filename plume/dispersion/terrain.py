"""The vertical term Fz: reflection at the ground and the lid, and flow over and around hills."""

import numpy as np

from plume._jit import formula, routine
from plume.dispersion._simd import ROOT_2_PI, Vector, anywhere, bell, filled, greatest, normal_share, where
from plume.dispersion.effective import HIGHEST, PER_SPACING, level_under
from plume.dispersion.records import LEVELS, Record
from plume.dispersion.sigmas import squared_buoyancy_frequency

# A Gaussian between the ground and a lid, as the sum of its mirror images. Heights are in metres.


WELL_MIXED = 1.6  # σz over the lid's height. Past it the sum is within 7e-6 of uniform.
REACH = 5.3  # σz. An image this much further off than the nearest, in quadrature, is under 1e-6 of it.


@formula
def _folded(height: Vector, lid: Vector) -> Vector:
    """The image of `height` that lies between the ground and the lid."""
    return abs(height - 2.0 * lid * np.rint(0.5 * height / lid))


@formula
def _image_orders(at: Vector, height: Vector, sigma_z: Vector, lid: Vector) -> Vector:
    """How many reflections at the lid matter at a height below it."""
    reach = np.sqrt((at - height) * (at - height) + REACH * REACH * sigma_z * sigma_z)
    return 0.5 * (reach + at + height) / lid


@formula
def _with_ground_image(at: Vector, height: Vector, scale: Vector) -> Vector:
    return bell((at - height) * scale) + bell((at + height) * scale)


@routine
def _with_all_images(at: Vector, height: Vector, sigma_z: Vector, lid: Vector) -> Vector:
    scale = 1.0 / sigma_z
    below = at <= lid
    mixed = below & (sigma_z > WELL_MIXED * lid)
    reflected = below & ~mixed
    height = where(below, _folded(height, lid), height)
    total = _with_ground_image(at, height, scale)
    for order in range(1, 1 + int(greatest(where(reflected, _image_orders(at, height, sigma_z, lid), 0.0)))):
        shift = 2.0 * order * lid
        images = _with_ground_image(shift - at, height, scale) + _with_ground_image(shift + at, height, scale)
        total = total + where(reflected, images, 0.0)
    return where(mixed, 1.0 / lid, total * scale / ROOT_2_PI)


@formula
def near_lid(at: Vector, height: Vector, sigma_z: Vector, lid: Vector) -> bool:
    """Whether a reflection at the lid could matter in any lane of `vertical_term`."""
    return anywhere(np.maximum(at, abs(height)) + 0.5 * REACH * sigma_z > lid)


@formula
def open_term(at: Vector, height: Vector, sigma_z: Vector) -> Vector:
    """The vertical distribution of a Gaussian over the ground, with no lid.

        Fz = Σ± exp(−(z ± h)²/(2·σz²))/(√(2π)·σz)

    Parameters
    ----------
    at, height, sigma_z
        z, h and σz [m], as for `vertical_term`.

    Returns
    -------
    Vector
        Fz [1/m]. It is that of `vertical_term` unless the plume is `near_lid`.
    """
    scale = 1.0 / sigma_z
    return _with_ground_image(at, height, scale) * scale / ROOT_2_PI


@formula
def vertical_term(at: Vector, height: Vector, sigma_z: Vector, lid: Vector) -> Vector:
    """The vertical distribution of a Gaussian between the ground and a lid, as the sum of its images.

        Fz = Σm Σ± exp(−(z ± h + 2·m·lid)²/(2·σz²))/(√(2π)·σz),   over all integers m

    Past σz = 1.6·lid the layer is well mixed, and Fz = 1/lid. Above the lid only m = 0 counts.

    Parameters
    ----------
    at
        z ≥ 0 [m], where the plume is read.
    height
        h [m], of the Gaussian's centre.
    sigma_z
        σz [m].
    lid
        The height [m] that reflects the plume from above.

    Returns
    -------
    Vector
        Fz [1/m], whose integral from the ground to the lid is one. The images left out are under 2e-5 of it.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    .. [2] docs/physics.md, equation 2.
    """
    if near_lid(at, height, sigma_z, lid):
        return _with_all_images(at, height, sigma_z, lid)
    return open_term(at, height, sigma_z)


@routine
def lofted_term(at: Vector, height: Vector, sigma_z: Vector, lid: Vector, delay: Vector) -> Vector:
    """The vertical distribution of a buoyant plume that lingers at the top of a convective layer.

    It is the sum of `vertical_term`, with the images at 2·m·lid − h, m ≥ 1, moved to 2·m·lid − h + Δ2.

    Parameters
    ----------
    at
        z ≥ 0 [m], where the plume is read.
    height
        h [m], of the Gaussian's centre.
    sigma_z
        σz [m].
    lid
        The height [m] that reflects the plume from above.
    delay
        Δ2 [m], from `rise.lofting_delay`.

    Returns
    -------
    Vector
        Fz [1/m], and zero above the lid.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    """
    scale = 1.0 / sigma_z
    total = _with_ground_image(at, height, scale)
    for order in range(1, 1 + int(greatest(_image_orders(at, abs(height), sigma_z, lid)))):
        shift = 2.0 * order * lid
        total = total + _with_ground_image(at, shift + height, scale)
        total = total + _with_ground_image(at, shift - height + delay, scale)
    return where(at > lid, 0.0, total * scale / ROOT_2_PI)


@formula
def share_below(at: Vector, height: Vector, sigma_z: Vector, lid: Vector) -> Vector:
    """The share of a plume's mass under a height.

        φp = ∫ Fz dz,   from 0 to z

    Fz is `vertical_term`, and each image is integrated by the error function.

    Parameters
    ----------
    at
        z [m], between the ground and the lid.
    height
        h [m], of the Gaussian's centre.
    sigma_z
        σz [m].
    lid
        The height [m] that reflects the plume from above.

    Returns
    -------
    Vector
        φp, from 0 to 1.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 5.1.
    """
    mixed = sigma_z > WELL_MIXED * lid
    height, scale = _folded(height, lid), 1.0 / sigma_z
    orders = int(greatest(where(mixed | (at <= 0.0), 0.0, _image_orders(at, height, sigma_z, lid))))
    total = 0.0
    for order in range(-orders, orders + 1):
        total = total + normal_share((height + 2.0 * order * lid) * scale, at * scale)
    return where(mixed, at / lid, np.minimum(total, 1.0))


# A plume on a hill: part stays level and strikes it, and part follows the ground over it.
#
# Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 5.1.


@formula
def _rise_to_balance(wind: float, shear: float, stability: float, climb: Vector, shortfall: Vector) -> Vector:
    """How far [m] above a level the kinetic energy first matches the work of climbing the hill.

    At the level, the wind is `wind`, the hill's top is `climb` above, and the energy lacks `shortfall` J/kg.
    Above it the wind's `shear` and N² (`stability`) are constant, which makes the balance a quadratic.
    """
    linear = wind * shear + stability * climb
    root = np.sqrt(np.maximum(linear * linear + 2.0 * (shear * shear - stability) * shortfall, 0.0))
    return 2.0 * shortfall / np.maximum(linear + root, 1e-20)


@formula
def dividing_streamline(met: Record, hill: Vector) -> Vector:
    """The height below which air lacks the energy to pass over a hill, and goes around it.

    It is the lowest Hc at which

        ½·U(Hc)² ≥ ∫ N²·(hc − z) dz,   from Hc to hc

    Parameters
    ----------
    met
        One interval's record.
    hill
        hc [m], above the source's base.

    Returns
    -------
    Vector
        Hc [m]. Zero if all the air passes over, as it does when N = 0.

    References
    ----------
    .. [1] Sheppard (1956).
    .. [2] Cimorelli et al. (2004), EPA-454/R-03-004, section 5.1.
    """
    work = streamline = filled(hill, 0.0)
    for level in range(level_under(min(greatest(hill), HIGHEST)), -1, -1):
        floor, wind = LEVELS[level], met.wind_speed[level]
        shear = (met.wind_speed[level + 1] - wind) * PER_SPACING[level]
        stability = squared_buoyancy_frequency(
            met.potential_temperature_gradient[level] + met.potential_temperature_gradient[level + 1],
            met.potential_temperature[level] + met.potential_temperature[level + 1],
        )
        climb, left = np.maximum(hill - floor, 0.0), np.maximum(hill - LEVELS[level + 1], 0.0)
        work = work + 0.5 * stability * (climb * climb - left * left)
        shortfall = np.maximum(work - 0.5 * wind * wind, 0.0)
        first_to_fall_short = (shortfall > 0.0) & (streamline <= 0.0)
        if anywhere(first_to_fall_short):
            balance = floor + _rise_to_balance(wind, shear, stability, climb, shortfall)
            streamline = where(first_to_fall_short, balance, streamline)
    return streamline


@routine
def level_share(met: Record, hill: Vector, height: Vector, sigma_z: Vector, lid: Vector) -> Vector:
    """The weight of the plume that stays level, in air that a hill can block.

        F = (1 + φp)/2

    φp is the share of the plume below the `dividing_streamline`, or the lid if that is lower.

    Parameters
    ----------
    met
        One interval's record.
    hill
        hc [m], above the source's base.
    height
        h [m], of the Gaussian's centre.
    sigma_z
        σz [m].
    lid
        The height [m] that reflects the plume from above.

    Returns
    -------
    Vector
        F, from ½ to 1.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 5.1.
    """
    return 0.5 + 0.5 * share_below(np.minimum(dividing_streamline(met, hill), lid), height, sigma_z, lid)


@routine
def split_term(
    level: Vector, following: Vector, share: Vector, gaussian: tuple[Vector, Vector, Vector], capped: bool
) -> Vector:
    """The vertical term over terrain: one plume stays level, and the other follows the ground.

        Fz = F·Fz(zr) + (1 − F)·Fz(zp)

    Parameters
    ----------
    level
        zr [m], the receptor's height above the source's base. It may be negative.
    following
        zp ≥ 0 [m], its height above its own ground.
    share
        F, from `level_share`.
    gaussian
        The plume's height, σz and lid [m].
    capped
        Whether nothing is above the lid, as in convective air.

    Returns
    -------
    Vector
        Fz [1/m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 5.1.
    """
    height, sigma_z, lid = gaussian
    # Below the source's base AERMOD lifts the plume and also reads it at the negative height.
    lift = np.maximum(-level, 0.0)
    first = share * vertical_term(abs(level), height + lift, sigma_z, lid + lift)
    second = (1.0 - share) * vertical_term(following, height, sigma_z, lid)
    return where(capped & (level > lid), 0.0, first) + where(capped & (following > lid), 0.0, second)


@formula
def lofted_split_term(
    level: Vector, following: Vector, share: Vector, gaussian: tuple[Vector, Vector, Vector], delay: Vector
) -> Vector:
    """`split_term` for a convective plume that lingers at the lid."""
    height, sigma_z, lid = gaussian
    term = lofted_term(following, height, sigma_z, lid, delay)
    if anywhere(abs(level - following) > 0.0):
        lift = np.maximum(-level, 0.0)
        term = (1.0 - share) * term + share * lofted_term(
            abs(level), height + lift, sigma_z, lid + lift, delay
        )
    return term
