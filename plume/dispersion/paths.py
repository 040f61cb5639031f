"""An open path: the mean along a beam, sampled densely where a plume crosses it."""

from math import ceil, hypot, sqrt

import numpy as np

from plume.case import Floats
from plume.compiled import routine
from plume.dispersion.concentration import NEAREST
from plume.dispersion.quadrature import begin_cuts, cut, rough_width
from plume.dispersion.records import Record, Switches

PLUME_CUTS = np.array([0.0, 1.0, 2.0, 3.5, 6.0])  # σy outward from the plume's side
MOST_EVEN_CUTS = 16
HEIGHT_STEP = 0.5  # m


@routine
def _cut_evenly(cuts: Floats, start: float, stop: float, wanted: float) -> None:
    panels = min(max(ceil(wanted), 1), MOST_EVEN_CUTS)
    for index in range(panels + 1):
        cut(cuts, start + (stop - start) * index / panels)


@routine
def cut_beam(
    air: Record,
    source: Record,
    beam: tuple[float, float, float, float, float],
    extent: tuple[float, float, float, float],
    switches: Switches,
    cuts: Floats,
) -> None:
    """Cut the range from 0 (the near end) to 1 (the far end) into panels.

    `beam` is the near end's x (downwind) and y from the source, then the far end's offset in x, y and height.
    `extent` is the source's least and most x, then y, all zero for a point.
    """
    x, y, along, across, rise = beam
    least_x, most_x, least_y, most_y = extent
    begin_cuts(cuts, 0.0, 1.0)
    _cut_evenly(cuts, 0.0, 1.0, abs(rise) / HEIGHT_STEP)
    length = hypot(along, across)
    if length < 1e-6:
        return

    # Away from the plume, concentration changes on the scale of the distance from the source.
    closest = -(x * along + y * across) / length**2
    gap = abs(x * across - y * along) / length
    cut(cuts, closest)
    step = 0.5 * max(gap, NEAREST) / length
    while step < abs(closest) + 1.0:
        cut(cuts, closest - step)
        cut(cuts, closest + step)
        step *= 2.0
    if gap < NEAREST:
        half_chord = sqrt(NEAREST**2 - gap**2) / length
        cut(cuts, closest - half_chord)
        cut(cuts, closest + half_chord)

    if abs(along) > 1e-9:
        _cut_evenly(
            cuts, (least_x + NEAREST - x) / along, (most_x + NEAREST - x) / along, (most_x - least_x) / 4.0
        )
    if abs(across) > 1e-9:
        width = 1.0
        for side, outward in ((least_y, -1.0), (most_y, 1.0)):
            crossing = (side - y) / across
            width = rough_width(air, source, x + along * min(max(crossing, 0.0), 1.0), switches)
            for deviations in PLUME_CUTS:
                cut(cuts, crossing + outward * deviations * width / across)
        _cut_evenly(cuts, (least_y - y) / across, (most_y - y) / across, (most_y - least_y) / width)
