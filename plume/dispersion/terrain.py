"""A plume on a hill: part stays level and strikes it, and part follows the ground over it.

Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 5.1.
"""

import numpy as np

from plume.compiled import formula, routine
from plume.dispersion.effective import HIGHEST, PER_SPACING, level_under
from plume.dispersion.elementary import filled
from plume.dispersion.images import lofted_term, share_below, vertical_term
from plume.dispersion.lanes import Lanes, anywhere, greatest, where
from plume.dispersion.records import LEVELS, Record
from plume.dispersion.spread import squared_buoyancy_frequency


@formula
def rise_to_balance(wind: float, shear: float, stability: float, climb: Lanes, shortfall: Lanes) -> Lanes:
    """How far [m] above a level the kinetic energy first matches the work of climbing the hill.

    At the level, the wind is `wind`, the hill's top is `climb` above, and the energy lacks `shortfall` J/kg.
    Above it the wind's `shear` and N² (`stability`) are constant, which makes the balance a quadratic.
    """
    linear = wind * shear + stability * climb
    root = np.sqrt(np.maximum(linear * linear + 2.0 * (shear * shear - stability) * shortfall, 0.0))
    return 2.0 * shortfall / np.maximum(linear + root, 1e-20)


@formula
def dividing_streamline(air: Record, hill: Lanes) -> Lanes:
    """Hc [m], below which air lacks the energy to rise to the height `hill` (Sheppard 1956)."""
    work = streamline = filled(hill, 0.0)
    for level in range(level_under(min(greatest(hill), HIGHEST)), -1, -1):
        floor, wind = LEVELS[level], air.wind_speed[level]
        shear = (air.wind_speed[level + 1] - wind) * PER_SPACING[level]
        stability = squared_buoyancy_frequency(
            air.potential_temperature_gradient[level] + air.potential_temperature_gradient[level + 1],
            air.potential_temperature[level] + air.potential_temperature[level + 1],
        )
        climb, left = np.maximum(hill - floor, 0.0), np.maximum(hill - LEVELS[level + 1], 0.0)
        work = work + 0.5 * stability * (climb * climb - left * left)
        shortfall = np.maximum(work - 0.5 * wind * wind, 0.0)
        first_to_fall_short = (shortfall > 0.0) & (streamline <= 0.0)
        if anywhere(first_to_fall_short):
            balance = floor + rise_to_balance(wind, shear, stability, climb, shortfall)
            streamline = where(first_to_fall_short, balance, streamline)
    return streamline


@routine
def level_share(air: Record, hill: Lanes, height: Lanes, sigma_z: Lanes, lid: Lanes) -> Lanes:
    """F = (1 + φp)/2, the weight of the plume that stays level, in air that a hill can block."""
    return 0.5 + 0.5 * share_below(np.minimum(dividing_streamline(air, hill), lid), height, sigma_z, lid)


@routine
def split_term(
    level: Lanes, following: Lanes, share: Lanes, gaussian: tuple[Lanes, Lanes, Lanes], capped: bool
) -> Lanes:
    """Fz [1/m] of the level plume, read at zr with the weight `share`, and of the other, read at zp.

    `gaussian` is its height, σz and lid. Nothing of a `capped` plume is above the lid.
    """
    height, sigma_z, lid = gaussian
    # Below the source's base AERMOD lifts the plume and also reads it at the negative height.
    lift = np.maximum(-level, 0.0)
    first = share * vertical_term(abs(level), height + lift, sigma_z, lid + lift)
    second = (1.0 - share) * vertical_term(following, height, sigma_z, lid)
    return where(capped & (level > lid), 0.0, first) + where(capped & (following > lid), 0.0, second)


@formula
def lofted_split_term(
    level: Lanes, following: Lanes, share: Lanes, gaussian: tuple[Lanes, Lanes, Lanes], delay: Lanes
) -> Lanes:
    """`split_term` for a convective plume that lingers at the lid."""
    height, sigma_z, lid = gaussian
    term = lofted_term(following, height, sigma_z, lid, delay)
    if anywhere(abs(level - following) > 0.0):
        lift = np.maximum(-level, 0.0)
        term = (1.0 - share) * term + share * lofted_term(
            abs(level), height + lift, sigma_z, lid + lift, delay
        )
    return term
