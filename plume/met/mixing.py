"""Mixing heights [m] without a sounding."""

import numpy as np

from plume.case import Floats
from plume.met.sun import SunPath

GRADIENT_ALOFT = 0.005  # K/m, of potential temperature above the mixed layer
ENTRAINMENT = 1.4


def mechanical_height(friction_velocity: Floats) -> Floats:
    """The depth that shear mixes at middle latitudes (Venkatram 1980), from u* in m/s."""
    return 2300.0 * friction_velocity**1.5


def convective_height(heat: Floats) -> Floats:
    """The depth that a morning's `heat`, ∫H/(ρ·cp) dt in K·m, mixes (Carson 1973)."""
    return np.sqrt(2.0 * ENTRAINMENT * np.maximum(heat, 0.0) / GRADIENT_ALOFT)


def hold_height(height: Floats, wind_height: Floats) -> Floats:
    """Keep a derived height above the anemometer and within the lower troposphere."""
    return np.minimum(np.maximum(height, np.maximum(10.0, 2.0 * wind_height)), 4000.0)


def heat_since_sunrise(
    sun: SunPath, modelled: Floats, middles: Floats, interval: float, recorded: Floats
) -> Floats:
    """∫H/(ρ·cp) dt [K·m] up to the middle of each interval, given in epoch seconds.

    `recorded` is H/(ρ·cp) in those intervals, and `modelled` the same along the sun's path. The latter
    stands in before the record and in its gaps. Only daylight heating counts.
    """
    seconds, heating = sun.seconds.ravel(), np.maximum(modelled, 0.0).ravel()
    steps = np.diff(seconds, prepend=seconds[0]) * 0.5 * (heating + np.roll(heating, 1))

    def modelled_until(times: Floats) -> Floats:
        return np.interp(times, seconds, np.cumsum(steps))

    def correction(until: Floats) -> Floats:
        starts = middles - interval / 2.0
        return daytime * (until - starts) - (modelled_until(until) - modelled_until(starts))

    daytime = np.where(sun.elevation_at(middles) > 0.0, np.maximum(recorded, 0.0), 0.0)
    midnights = sun.midnight_before(middles)
    earlier = np.concatenate([[0.0], np.cumsum(correction(middles + interval / 2.0))[:-1]])
    earlier_today = earlier - earlier[np.searchsorted(middles, midnights)]
    return modelled_until(middles) - modelled_until(midnights) + earlier_today + correction(middles)
