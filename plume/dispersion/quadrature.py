"""Panels that follow a plume, for the integrals along a beam and over an area.

An integral is cut wherever its integrand changes character, and each panel gets a Gauss-Legendre rule.
Cuts collect in a scratch array whose first element is their count.
"""

from typing import NamedTuple

import numpy as np

from plume.case import Floats
from plume.compiled import formula, routine
from plume.dispersion import spread
from plume.dispersion.effective import HIGHEST, crossed_layer, lift_off_distance, mean_flow
from plume.dispersion.records import Record, Switches

_nodes, _weights = np.polynomial.legendre.leggauss(3)
NODES, WEIGHTS = (_nodes + 1.0) / 2.0, _weights / 2.0
SPARE_CUTS = 512  # Room for the cuts that do not come from an area's edges: far more than any site needs.


class Sketch(NamedTuple):
    """The rough shape of a plume, from the air between a source's height and a receptor's.

    It places cuts and says what is out of reach, and gives no concentration.
    """

    source_height: float
    receptor_height: float
    wind_speed: float
    sigma_v: float
    sigma_w: float
    lift_off: float


@formula
def begin_cuts(cuts: Floats, start: float, stop: float) -> None:
    cuts[0], cuts[1], cuts[2] = 2.0, start, stop


@formula
def cut(cuts: Floats, at: float) -> None:
    """Insert a cut, in order, if it falls inside the range."""
    count = int(cuts[0])
    if cuts[1] < at < cuts[count] and count + 1 < len(cuts):
        cuts[0] = count + 1
        while count > 1 and cuts[count] > at:
            cuts[count + 1] = cuts[count]
            count -= 1
        cuts[count + 1] = at


@formula
def blank_sketch() -> Sketch:
    return Sketch(-1.0, -1.0, 1.0, 1.0, 1.0, 0.0)


@routine
def _draw_sketch(air: Record, source_height: float, receptor_height: float, switches: Switches) -> Sketch:
    bottom, top = crossed_layer(source_height, receptor_height, HIGHEST, air.mixing_height)
    flow = mean_flow(air, bottom, top, switches)
    lift_off = lift_off_distance(air, source_height)
    return Sketch(source_height, receptor_height, flow.wind_speed, flow.sigma_v, flow.sigma_w, lift_off)


@formula
def sketch_for(air: Record, source: Record, receptor: Record, last: Sketch, switches: Switches) -> Sketch:
    """The sketch for a pair, which is the interval's `last` one if their heights are the same."""
    height = min(receptor.height, receptor.height2) + receptor.elevation - source.elevation
    if last.source_height == source.height and last.receptor_height == height:
        return last
    return _draw_sketch(air, source.height, height, switches)


@formula
def rough_width(air: Record, source: Record, sketch: Sketch, distance: float) -> float:
    """σy [m], which may be half as large again as the true one."""
    time, convective = max(distance, 1.0) / sketch.wind_speed, air.obukhov_length < 0.0
    sigma_y = spread.lateral_spread(sketch.sigma_v, time, source.height, air.mixing_height, convective)
    return spread.in_quadrature(sigma_y, source.sigma_y0)


@formula
def rough_depth(air: Record, source: Record, sketch: Sketch, distance: float) -> float:
    """σz [m], erring on the small side."""
    squared = spread.squared_buoyancy_frequency(
        air.potential_temperature_gradient[0], air.potential_temperature[0]
    )
    time = max(distance, 1.0) / sketch.wind_speed
    sigma_z = spread.elevated_spread(sketch.sigma_w, time, max(source.height, 1.0), np.sqrt(squared))
    return spread.in_quadrature(0.5 * sigma_z, source.sigma_z0)
