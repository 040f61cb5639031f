"""An area source: the mean of the plume term over a polygon, exact across the wind and summed along it."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from plume.case import Floats
from plume.compiled import formula, routine, step
from plume.dispersion.concentration import NEAREST, PLUME_EDGE, deliver, place, plume_terms
from plume.dispersion.quadrature import NODES, WEIGHTS, Sketch, begin_cuts, cut, rough_width
from plume.dispersion.records import CAPACITY, Record, Switches

EDGE_CUTS = np.array([-3.5, -1.2, 1.2, 3.5])  # σy from the plume's axis
GROWTH = 1.7  # of the distance, from one cut to the next
REACH = 1.25 * PLUME_EDGE  # rough widths from the axis, past which an area is left out
SMALL_ACROSS = 0.4  # An area is small if its radius is under this share of σy,
SMALL_ALONG = 0.08  # and under this share of its distance.


class Workspace(NamedTuple):
    """What the areas of one interval share: their `edges`, scratch arrays, and the interval's output."""

    edges: Floats
    turned: Floats
    cuts: Floats
    crossings: Floats
    out: Floats


class View(NamedTuple):
    """A point `x` downwind and `y` across from an area's centroid, and its `weight` in the result."""

    x: float
    y: float
    height: float
    weight: float


@formula
def into_wind(air: Record, east: float, north: float) -> tuple[float, float]:
    """A displacement's parts along and across the wind."""
    return (
        east * air.toward_east + north * air.toward_north,
        north * air.toward_east - east * air.toward_north,
    )


@formula
def turn_outline(air: Record, source: Record, work: Workspace) -> tuple[float, float, float, float]:
    """Put a source's edges in `turned` as (x, y, x2, y2), x downwind. Returns its range in x, then y."""
    least_x = most_x = least_y = most_y = 0.0
    for edge in range(source.last_edge - source.first_edge):
        row = source.first_edge + edge
        x, y = into_wind(air, work.edges[row, 0], work.edges[row, 1])
        work.turned[edge, 0], work.turned[edge, 1] = x, y
        work.turned[edge, 2], work.turned[edge, 3] = into_wind(air, work.edges[row, 2], work.edges[row, 3])
        least_x, most_x, least_y, most_y = min(least_x, x), max(most_x, x), min(least_y, y), max(most_y, y)
    return least_x, most_x, least_y, most_y


@formula
def _cut_along_wind(air: Record, source: Record, sketch: Sketch, view: View, work: Workspace) -> None:
    """Cut at the corners, where an edge crosses the plume, and at distances that grow geometrically."""
    cuts, turned = work.cuts, work.turned
    distance = GROWTH * cuts[1]
    while distance < cuts[int(cuts[0])]:
        cut(cuts, distance)
        distance *= GROWTH
    cut(cuts, sketch.lift_off)
    narrowest = rough_width(air, source, sketch, cuts[1])
    for edge in range(source.last_edge - source.first_edge):
        start, along = view.x - turned[edge, 0], turned[edge, 0] - turned[edge, 2]
        aside, across = view.y - turned[edge, 1], turned[edge, 1] - turned[edge, 3]
        cut(cuts, start)
        if abs(across) > 1.5 * narrowest:
            width = rough_width(air, source, sketch, start + along * min(max(-aside / across, 0.0), 1.0))
            for index in range(len(EDGE_CUTS)):
                share = (EDGE_CUTS[index] * width - aside) / across
                if 0.0 < share < 1.0:
                    cut(cuts, start + along * share)


@formula
def _cross_outline(work: Workspace, edges: int, x: float) -> None:
    """Cut the line across the wind at `x` where it enters and leaves the polygon."""
    turned = work.turned
    begin_cuts(work.crossings, -1e300, 1e300)
    for edge in range(edges):
        if (turned[edge, 0] <= x) != (turned[edge, 2] <= x):
            share = (x - turned[edge, 0]) / (turned[edge, 2] - turned[edge, 0])
            cut(work.crossings, turned[edge, 1] + share * (turned[edge, 3] - turned[edge, 1]))


@formula
def _add_strip(strips: Record, source: Record, receptor: Record, view: View, half_width: float) -> None:
    i = place(strips, source, receptor, view.height, view.weight, receptor.offset + source.offset)
    strips.distance[i], strips.crosswind[i], strips.half_width[i] = view.x, view.y, half_width


@routine
def empty_strips(air: Record, strips: Record, switches: Switches, out: Floats) -> None:
    """Add the strips that are queued to the interval's output."""
    plume_terms(air, strips, switches)
    deliver(strips, out)


@formula
def _add_small_area(air: Record, source: Record, receptor: Record, view: View, strips: Record) -> None:
    """Two strips with the area's centroid and second moments stand in for it."""
    east, north = air.toward_east, air.toward_north
    difference = source.east_variance - source.north_variance
    along = source.north_variance + difference * east * east + 2.0 * source.covariance * east * north
    across = source.east_variance + source.north_variance - along
    forward = sqrt(max(along, 1e-12))
    aside = (source.covariance * (east * east - north * north) - difference * east * north) / forward
    half_width = sqrt(3.0 * max(across - aside * aside, 0.0))
    for side in (-1.0, 1.0):
        half = View(view.x + side * forward, view.y + side * aside, view.height, 0.5 * view.weight)
        _add_strip(strips, source, receptor, half, half_width)


@routine
def _add_outline(
    air: Record,
    pair: tuple[Record, Record, Sketch],
    view: View,
    strips: Record,
    work: Workspace,
    switches: Switches,
) -> None:
    source, receptor, sketch = pair
    least_x, most_x, _, _ = turn_outline(air, source, work)
    if view.x - least_x <= NEAREST:
        return
    cuts, crossings = work.cuts, work.crossings
    begin_cuts(cuts, max(view.x - most_x, NEAREST), view.x - least_x)
    _cut_along_wind(air, source, sketch, view, work)
    for panel in range(1, int(cuts[0])):
        length = cuts[panel + 1] - cuts[panel]
        for node in range(len(NODES) if length > 1e-9 else 0):
            distance = cuts[panel] + length * NODES[node]
            _cross_outline(work, source.last_edge - source.first_edge, view.x - distance)
            for entry in range(2, int(crossings[0]) - 1, 2):
                if strips.count == CAPACITY:
                    empty_strips(air, strips, switches, work.out)
                half_width = 0.5 * (crossings[entry + 1] - crossings[entry])
                weight = view.weight * WEIGHTS[node] * length * 2.0 * half_width / source.area
                strip = View(distance, view.y - crossings[entry] - half_width, view.height, weight)
                _add_strip(strips, source, receptor, strip, half_width)


@step
def add_area(
    air: Record,
    pair: tuple[Record, Record, Sketch],
    view: View,
    strips: Record,
    work: Workspace,
    switches: Switches,
) -> None:
    """Queue the strips of an area that reach a point. `pair` is the source, the receptor and their sketch."""
    source, receptor, sketch = pair
    furthest, aside = view.x + source.radius, abs(view.y) - source.radius
    # σy grows no faster than σv·t, which rules most areas out before the dearer formula is needed.
    if furthest <= NEAREST or aside > REACH * (
        source.sigma_y0 + furthest * sketch.sigma_v / sketch.wind_speed
    ):
        return
    width = rough_width(air, source, sketch, furthest)
    if aside > REACH * width:
        return
    small = source.radius < min(SMALL_ACROSS * width, SMALL_ALONG * view.x, view.x - NEAREST)
    if small and abs(view.x - sketch.lift_off) > source.radius:
        if strips.count + 2 > CAPACITY:
            empty_strips(air, strips, switches, work.out)
        _add_small_area(air, source, receptor, view, strips)
    else:
        _add_outline(air, pair, view, strips, work, switches)
