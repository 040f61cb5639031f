"""Panels that follow a plume, for the integrals along a beam and over an area.

An integral is cut wherever its integrand changes character, and each panel gets a Gauss-Legendre rule.
Cuts collect in a scratch array whose first element is their count.
"""

import numpy as np

from plume.case import Floats
from plume.compiled import routine
from plume.dispersion.effective import floored
from plume.dispersion.records import LEVELS, Record, Switches
from plume.dispersion.spread import in_quadrature, lateral_spread

_nodes, _weights = np.polynomial.legendre.leggauss(3)
NODES, WEIGHTS = (_nodes + 1.0) / 2.0, _weights / 2.0


@routine
def begin_cuts(cuts: Floats, start: float, stop: float) -> None:
    cuts[0], cuts[1], cuts[2] = 2.0, start, stop


@routine
def cut(cuts: Floats, at: float) -> None:
    """Insert a cut, in order, if it falls inside the range."""
    count = int(cuts[0])
    if not cuts[1] < at < cuts[count]:
        return
    while cuts[count] > at:
        cuts[count + 1] = cuts[count]
        count -= 1
    cuts[count + 1] = at
    cuts[0] += 1.0


@routine
def rough_width(air: Record, source: Record, distance: float, switches: Switches) -> float:
    """σy [m] from the air near the source. It only places cuts, and may be out by half or double."""
    level = 2
    while level < len(LEVELS) - 1 and LEVELS[level] < source.height:
        level += 1
    wind, sigma_v, _ = floored(
        air.wind_speed[level], air.sigma_v[level], air.sigma_w[level], switches.least_sigma_v
    )
    time = np.float32(max(distance, 1.0) / wind)
    spread = lateral_spread(
        sigma_v, time, np.float32(source.height), air.mixing_height, air.obukhov_length < 0.0
    )
    return in_quadrature(spread, np.float32(source.sigma_y0))
