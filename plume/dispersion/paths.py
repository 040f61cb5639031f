"""An open path: the mean along a beam, sampled densely where a plume crosses it.

A place on a beam is its share of the way from the near end (0) to the far end (1).
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from plume.case import Floats
from plume.compiled import formula, routine
from plume.dispersion.areas import into_wind
from plume.dispersion.concentration import NEAREST
from plume.dispersion.effective import SURFACE_LAYER
from plume.dispersion.quadrature import Sketch, begin_cuts, cut, rough_depth, rough_width
from plume.dispersion.records import Record

PLUME_CUTS = np.array([0.0, 1.5, 3.2, 5.5])  # σy outward from the plume's side
GROWTH = 2.5  # of the distance from the source, from one cut to the next
MOST_EVEN_CUTS = 16


class Beam(NamedTuple):
    """The near end, `x` downwind and `y` across from a source, and the far end's offset from the near."""

    x: float
    y: float
    along: float
    across: float
    rise: float


@formula
def beam_in_wind(air: Record, source: Record, receptor: Record) -> Beam:
    x, y = into_wind(air, receptor.x - source.x, receptor.y - source.y)
    along, across = into_wind(air, receptor.x2 - receptor.x, receptor.y2 - receptor.y)
    return Beam(x, y, along, across, receptor.height2 - receptor.height)


@routine
def _cut_outward(cuts: Floats, middle: float, step: float, growth: float) -> None:
    while step < abs(middle) + 1.0:
        cut(cuts, middle - step)
        cut(cuts, middle + step)
        step *= growth


@routine
def _cut_evenly(cuts: Floats, start: float, stop: float, wanted: float) -> None:
    panels = min(max(ceil(wanted), 1), MOST_EVEN_CUTS)
    for index in range(panels + 1):
        cut(cuts, start + (stop - start) * index / panels)


@formula
def _cut_around_source(cuts: Floats, beam: Beam, sketch: Sketch) -> float:
    """Cut on the scale of the distance from the source. Returns the least distance [m] to the beam."""
    length = max(sqrt(beam.along**2 + beam.across**2), 1e-9)
    closest = -(beam.x * beam.along + beam.y * beam.across) / length**2
    gap = abs(beam.x * beam.across - beam.y * beam.along) / length
    cut(cuts, closest)
    _cut_outward(cuts, closest, 0.8 * max(gap, NEAREST) / length, GROWTH)
    for radius in (NEAREST, sketch.lift_off):
        if gap < radius:
            half_chord = sqrt(radius**2 - gap**2) / length
            cut(cuts, closest - half_chord)
            cut(cuts, closest + half_chord)
    share = min(max(closest, 0.0), 1.0)
    return sqrt((beam.x + share * beam.along) ** 2 + (beam.y + share * beam.across) ** 2)


@formula
def _cut_in_height(
    air: Record, source: Record, receptor: Record, depth: float, rise: float, cuts: Floats
) -> None:
    """Cut around the level and the terrain-following plume, and where the formulas change with height."""
    relief = receptor.elevation - source.elevation
    for plume in range(2 if relief else 1):
        start = receptor.height + plume * relief
        _cut_outward(cuts, (source.height - start) / rise, depth / abs(rise), 1.7)
        cut(cuts, (SURFACE_LAYER - start) / rise)
        cut(cuts, (air.mixing_height - start) / rise)


@formula
def _cut_beside_plume(
    air: Record, source: Record, sketch: Sketch, beam: Beam, side: float, outward: float, cuts: Floats
) -> float:
    """Cut at several σy outward from the line y = `side`, as the plume widens. Returns σy [m] there."""
    crossing = min(max((side - beam.y) / beam.across, 0.0), 1.0) if abs(beam.across) > 1e-9 else 0.5
    distance = beam.x + crossing * beam.along
    if distance < NEAREST:
        distance = max(beam.x, beam.x + beam.along, NEAREST) if source.area == 0.0 else NEAREST
    width = rough_width(air, source, sketch, distance + source.radius)
    slope = (width - source.sigma_y0**2 / width) / (distance + source.radius)
    for index in range(len(PLUME_CUTS)):
        deviations = outward * PLUME_CUTS[index]
        closing = beam.across - deviations * slope * beam.along
        if abs(closing) > 1e-9:
            share = (side - beam.y + deviations * (width + slope * (beam.x - distance))) / closing
            if beam.x + share * beam.along > -source.radius:
                cut(cuts, share)
    return width


@routine
def cut_beam(
    air: Record,
    pair: tuple[Record, Record, Sketch],
    beam: Beam,
    extent: tuple[float, float, float, float],
    cuts: Floats,
) -> None:
    """Cut a beam into panels. `extent` is the source's least and most x, then y, all zero for a point."""
    source, receptor, sketch = pair
    least_x, most_x, least_y, most_y = extent
    begin_cuts(cuts, 0.0, 1.0)
    distance = _cut_around_source(cuts, beam, sketch)
    if abs(beam.rise) > 1e-9:
        depth = rough_depth(air, source, sketch, distance - source.radius)
        _cut_in_height(air, source, receptor, depth, beam.rise, cuts)
    if max(beam.x, beam.x + beam.along) < least_x + NEAREST:
        return
    if abs(beam.along) > 1e-9:
        start, stop = (least_x + NEAREST - beam.x) / beam.along, (most_x + NEAREST - beam.x) / beam.along
        if distance < 3.0 * (source.radius + NEAREST + source.sigma_y0):
            _cut_evenly(cuts, start, stop, (most_x - least_x) / 4.0)
        cut(cuts, (sketch.lift_off - beam.x) / beam.along if sketch.lift_off > NEAREST else 0.0)
    width = _cut_beside_plume(air, source, sketch, beam, least_y, -1.0, cuts)
    width = min(width, _cut_beside_plume(air, source, sketch, beam, most_y, 1.0, cuts))
    if source.area > 0.0 and abs(beam.across) > 1e-9:
        start, stop = (least_y - beam.y) / beam.across, (most_y - beam.y) / beam.across
        _cut_evenly(cuts, start, stop, (most_y - least_y) / width)
