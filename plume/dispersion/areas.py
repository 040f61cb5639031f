"""An area source: the mean of the plume term over a polygon, exact across the wind and summed along it."""

import numpy as np

from plume.case import Floats
from plume.compiled import routine
from plume.dispersion.concentration import NEAREST, PLUME_EDGE, add_plumes, place
from plume.dispersion.quadrature import NODES, WEIGHTS, begin_cuts, cut, rough_width
from plume.dispersion.records import CAPACITY, Record, Switches

EDGE_CUTS = np.array([-4.0, -2.0, -0.8, 0.8, 2.0, 4.0])  # σy from the plume's axis
GROWTH = 1.5  # of the distance, from one cut to the next


@routine
def turn_outline(
    air: Record, source: Record, edges: Floats, turned: Floats
) -> tuple[float, float, float, float]:
    """Put a source's edges in `turned` as (x, y, x2, y2), x downwind. Returns its range in x, then y."""
    least_x = most_x = least_y = most_y = 0.0
    for edge in range(source.last_edge - source.first_edge):
        for end in (0, 2):
            east, north = edges[source.first_edge + edge, end], edges[source.first_edge + edge, end + 1]
            x = turned[edge, end] = east * air.toward_east + north * air.toward_north
            y = turned[edge, end + 1] = north * air.toward_east - east * air.toward_north
            least_x, most_x, least_y, most_y = (
                min(least_x, x),
                max(most_x, x),
                min(least_y, y),
                max(most_y, y),
            )
    return least_x, most_x, least_y, most_y


@routine
def _cut_along_wind(
    air: Record, source: Record, turned: Floats, x: float, y: float, switches: Switches, cuts: Floats
) -> None:
    """Cut at the corners, where an edge crosses the plume, and at distances that grow geometrically."""
    distance = GROWTH * cuts[1]
    while distance < cuts[int(cuts[0])]:
        cut(cuts, distance)
        distance *= GROWTH
    for edge in range(source.last_edge - source.first_edge):
        start, along = x - turned[edge, 0], turned[edge, 0] - turned[edge, 2]
        aside, across = y - turned[edge, 1], turned[edge, 1] - turned[edge, 3]
        cut(cuts, start)
        if across == 0.0:
            continue
        width = rough_width(air, source, start + along * min(max(-aside / across, 0.0), 1.0), switches)
        if abs(across) > width:
            for deviations in EDGE_CUTS:
                share = (deviations * width - aside) / across
                if 0.0 < share < 1.0:
                    cut(cuts, start + along * share)


@routine
def _cross_outline(turned: Floats, edges: int, x: float, crossings: Floats) -> None:
    """Cut the line across the wind at `x` where it enters and leaves the polygon."""
    begin_cuts(crossings, -1e300, 1e300)
    for edge in range(edges):
        if (turned[edge, 0] <= x) != (turned[edge, 2] <= x):
            share = (x - turned[edge, 0]) / (turned[edge, 2] - turned[edge, 0])
            cut(crossings, turned[edge, 1] + share * (turned[edge, 3] - turned[edge, 1]))


@routine
def add_area(
    air: Record,
    source: Record,
    receptor: Record,
    point: tuple[float, float, float, float],
    outline: tuple[Floats, tuple[float, float, float, float]],
    scratch: tuple[Record, Floats, Floats],
    switches: Switches,
    out: Floats,
) -> None:
    """Queue the strips of an area that reach a `point`: its x and y from the centroid, height and weight."""
    x, y, height, weight = point
    turned, (least_x, most_x, least_y, most_y) = outline
    strips, cuts, crossings = scratch
    nearest, furthest = max(x - most_x, NEAREST), x - least_x
    aside = max(least_y - y, y - most_y)
    if furthest <= nearest or aside > 2.0 * PLUME_EDGE * rough_width(air, source, furthest, switches):
        return
    begin_cuts(cuts, nearest, furthest)
    _cut_along_wind(air, source, turned, x, y, switches, cuts)
    for panel in range(1, int(cuts[0])):
        length = cuts[panel + 1] - cuts[panel]
        for node in range(len(NODES) if length > 1e-9 else 0):
            distance = cuts[panel] + length * NODES[node]
            _cross_outline(turned, source.last_edge - source.first_edge, x - distance, crossings)
            for entry in range(2, int(crossings[0]), 2):
                width = crossings[entry + 1] - crossings[entry]
                share = weight * WEIGHTS[node] * length * width / source.area
                i = place(strips, source, receptor, height, share, receptor.offset + source.offset)
                strips.distance[i], strips.half_width[i] = distance, 0.5 * width
                strips.crosswind[i] = y - crossings[entry] - 0.5 * width
                if strips.count == CAPACITY:
                    add_plumes(air, strips, switches, out)
