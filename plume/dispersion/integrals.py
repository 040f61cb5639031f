"""The plume integrated over an area source and along an open path."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from plume._jit import formula, routine
from plume.case import Floats
from plume.dispersion import sigmas
from plume.dispersion.effective import HIGHEST, crossed_layer, lift_off_distance, mean_flow
from plume.dispersion.gaussian import NEAREST, PLUME_EDGE, deliver, place, plume_terms
from plume.dispersion.records import CAPACITY, SURFACE_LAYER, Record, Switches

# Panels that follow a plume, for the integrals along a beam and over an area.
#
# An integral is cut wherever its integrand changes character, and each panel gets a Gauss-Legendre rule.
# Cuts collect in a scratch array whose first element is their count.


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
def _begin_cuts(cuts: Floats, start: float, stop: float) -> None:
    cuts[0], cuts[1], cuts[2] = 2.0, start, stop


@formula
def _cut(cuts: Floats, at: float) -> None:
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
def _draw_sketch(met: Record, source_height: float, receptor_height: float, switches: Switches) -> Sketch:
    bottom, top = crossed_layer(source_height, receptor_height, HIGHEST, met.mixing_height)
    flow = mean_flow(met, bottom, top, switches)
    lift_off = lift_off_distance(met, source_height)
    return Sketch(source_height, receptor_height, flow.wind_speed, flow.sigma_v, flow.sigma_w, lift_off)


@formula
def sketch_for(met: Record, source: Record, receptor: Record, last: Sketch, switches: Switches) -> Sketch:
    """The sketch for a pair, which is the interval's `last` one if their heights are the same."""
    height = min(receptor.height, receptor.height2) + receptor.elevation - source.elevation
    if last.source_height == source.height and last.receptor_height == height:
        return last
    return _draw_sketch(met, source.height, height, switches)


@formula
def _rough_width(met: Record, source: Record, sketch: Sketch, distance: float) -> float:
    """σy [m], which may be half as large again as the true one."""
    time, convective = max(distance, 1.0) / sketch.wind_speed, met.obukhov_length < 0.0
    sigma_y = sigmas.lateral_spread(sketch.sigma_v, time, source.height, met.mixing_height, convective)
    return sigmas.in_quadrature(sigma_y, source.sigma_y0)


@formula
def _rough_depth(met: Record, source: Record, sketch: Sketch, distance: float) -> float:
    """σz [m], erring on the small side."""
    squared = sigmas.squared_buoyancy_frequency(
        met.potential_temperature_gradient[0], met.potential_temperature[0]
    )
    time = max(distance, 1.0) / sketch.wind_speed
    sigma_z = sigmas.elevated_spread(sketch.sigma_w, time, max(source.height, 1.0), np.sqrt(squared))
    return sigmas.in_quadrature(0.5 * sigma_z, source.sigma_z0)


# An area source: the mean of the plume term over a polygon, exact across the wind and summed along it.


EDGE_CUTS = np.array([-3.5, -1.2, 1.2, 3.5])  # σy from the plume's axis
AREA_GROWTH = 1.7  # of the distance, from one cut to the next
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
def _into_wind(met: Record, east: float, north: float) -> tuple[float, float]:
    """A displacement's parts along and across the wind."""
    return (
        east * met.toward_east + north * met.toward_north,
        north * met.toward_east - east * met.toward_north,
    )


@formula
def turn_outline(met: Record, source: Record, work: Workspace) -> tuple[float, float, float, float]:
    """Put a source's edges in `turned` as (x, y, x2, y2), x downwind. Returns its range in x, then y."""
    least_x = most_x = least_y = most_y = 0.0
    for edge in range(source.last_edge - source.first_edge):
        row = source.first_edge + edge
        x, y = _into_wind(met, work.edges[row, 0], work.edges[row, 1])
        work.turned[edge, 0], work.turned[edge, 1] = x, y
        work.turned[edge, 2], work.turned[edge, 3] = _into_wind(met, work.edges[row, 2], work.edges[row, 3])
        least_x, most_x, least_y, most_y = min(least_x, x), max(most_x, x), min(least_y, y), max(most_y, y)
    return least_x, most_x, least_y, most_y


@formula
def _cut_along_wind(met: Record, source: Record, sketch: Sketch, view: View, work: Workspace) -> None:
    """Cut at the corners, where an edge crosses the plume, and at distances that grow geometrically."""
    cuts, turned = work.cuts, work.turned
    distance = AREA_GROWTH * cuts[1]
    while distance < cuts[int(cuts[0])]:
        _cut(cuts, distance)
        distance *= AREA_GROWTH
    _cut(cuts, sketch.lift_off)
    narrowest = _rough_width(met, source, sketch, cuts[1])
    for edge in range(source.last_edge - source.first_edge):
        start, along = view.x - turned[edge, 0], turned[edge, 0] - turned[edge, 2]
        aside, across = view.y - turned[edge, 1], turned[edge, 1] - turned[edge, 3]
        _cut(cuts, start)
        if abs(across) > 1.5 * narrowest:
            width = _rough_width(met, source, sketch, start + along * min(max(-aside / across, 0.0), 1.0))
            for index in range(len(EDGE_CUTS)):
                share = (EDGE_CUTS[index] * width - aside) / across
                if 0.0 < share < 1.0:
                    _cut(cuts, start + along * share)


@formula
def _cross_outline(work: Workspace, edges: int, x: float) -> None:
    """Cut the line across the wind at `x` where it enters and leaves the polygon."""
    turned = work.turned
    _begin_cuts(work.crossings, -1e300, 1e300)
    for edge in range(edges):
        if (turned[edge, 0] <= x) != (turned[edge, 2] <= x):
            share = (x - turned[edge, 0]) / (turned[edge, 2] - turned[edge, 0])
            _cut(work.crossings, turned[edge, 1] + share * (turned[edge, 3] - turned[edge, 1]))


@formula
def _add_strip(strips: Record, source: Record, receptor: Record, view: View, half_width: float) -> None:
    i = place(strips, source, receptor, view.height, view.weight, receptor.offset + source.offset)
    strips.distance[i], strips.crosswind[i], strips.half_width[i] = view.x, view.y, half_width


@routine
def empty_strips(met: Record, strips: Record, switches: Switches, out: Floats) -> None:
    """Add the strips that are queued to the interval's output."""
    plume_terms(met, strips, switches)
    deliver(strips, out)


@formula
def _add_small_area(met: Record, source: Record, receptor: Record, view: View, strips: Record) -> None:
    """Two strips with the area's centroid and second moments stand in for it."""
    east, north = met.toward_east, met.toward_north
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
    met: Record,
    pair: tuple[Record, Record, Sketch],
    view: View,
    strips: Record,
    work: Workspace,
    switches: Switches,
) -> None:
    source, receptor, sketch = pair
    least_x, most_x, _, _ = turn_outline(met, source, work)
    if view.x - least_x <= NEAREST:
        return
    cuts, crossings = work.cuts, work.crossings
    _begin_cuts(cuts, max(view.x - most_x, NEAREST), view.x - least_x)
    _cut_along_wind(met, source, sketch, view, work)
    for panel in range(1, int(cuts[0])):
        length = cuts[panel + 1] - cuts[panel]
        for node in range(len(NODES) if length > 1e-9 else 0):
            distance = cuts[panel] + length * NODES[node]
            _cross_outline(work, source.last_edge - source.first_edge, view.x - distance)
            for entry in range(2, int(crossings[0]) - 1, 2):
                if strips.count == CAPACITY:
                    empty_strips(met, strips, switches, work.out)
                half_width = 0.5 * (crossings[entry + 1] - crossings[entry])
                weight = view.weight * WEIGHTS[node] * length * 2.0 * half_width / source.area
                strip = View(distance, view.y - crossings[entry] - half_width, view.height, weight)
                _add_strip(strips, source, receptor, strip, half_width)


@formula
def add_area(
    met: Record,
    pair: tuple[Record, Record, Sketch],
    view: View,
    strips: Record,
    work: Workspace,
    switches: Switches,
) -> None:
    """Queue the crosswind strips whose sum is an area source's P at a point.

        P = ∬ plume(x, y) dx dy/A   [s/m³]

    The integral over the polygon is exact across the wind. Along it each panel has three Gauss-Legendre
    nodes, which is good to 1%. A small, distant area is two strips with its second moments, good to 2%. As in
    AERMOD, an area has no meander.

    Parameters
    ----------
    met
        One interval's record.
    pair
        The source, the receptor and their sketch.
    view
        Where the point is, from the area's centroid.
    strips
        The queue. It is emptied into `work.out` when full.
    work
        The edges and working space.
    switches
        The scheme's.
    """
    source, receptor, sketch = pair
    furthest, aside = view.x + source.radius, abs(view.y) - source.radius
    # σy grows no faster than σv·t, which rules most areas out before the dearer formula is needed.
    if furthest <= NEAREST or aside > REACH * (
        source.sigma_y0 + furthest * sketch.sigma_v / sketch.wind_speed
    ):
        return
    width = _rough_width(met, source, sketch, furthest)
    if aside > REACH * width:
        return
    small = source.radius < min(SMALL_ACROSS * width, SMALL_ALONG * view.x, view.x - NEAREST)
    if small and abs(view.x - sketch.lift_off) > source.radius:
        if strips.count + 2 > CAPACITY:
            empty_strips(met, strips, switches, work.out)
        _add_small_area(met, source, receptor, view, strips)
    else:
        _add_outline(met, pair, view, strips, work, switches)


# An open path: the mean along a beam, sampled densely where a plume crosses it.
#
# A place on a beam is its share of the way from the near end (0) to the far end (1).


PLUME_CUTS = np.array([0.0, 1.5, 3.2, 5.5])  # σy outward from the plume's side
PATH_GROWTH = 2.5  # of the distance from the source, from one cut to the next
MOST_EVEN_CUTS = 16


class _Beam(NamedTuple):
    """The near end, `x` downwind and `y` across from a source, and the far end's offset from the near."""

    x: float
    y: float
    along: float
    across: float
    rise: float


@formula
def beam_in_wind(met: Record, source: Record, receptor: Record) -> _Beam:
    x, y = _into_wind(met, receptor.x - source.x, receptor.y - source.y)
    along, across = _into_wind(met, receptor.x2 - receptor.x, receptor.y2 - receptor.y)
    return _Beam(x, y, along, across, receptor.height2 - receptor.height)


@routine
def _cut_outward(cuts: Floats, middle: float, step: float, growth: float) -> None:
    while step < abs(middle) + 1.0:
        _cut(cuts, middle - step)
        _cut(cuts, middle + step)
        step *= growth


@routine
def _cut_evenly(cuts: Floats, start: float, stop: float, wanted: float) -> None:
    panels = min(max(ceil(wanted), 1), MOST_EVEN_CUTS)
    for index in range(panels + 1):
        _cut(cuts, start + (stop - start) * index / panels)


@formula
def _cut_around_source(cuts: Floats, beam: _Beam, sketch: Sketch) -> float:
    """Cut on the scale of the distance from the source. Returns the least distance [m] to the beam."""
    scale = 1.0 / max(sqrt(beam.along**2 + beam.across**2), 1e-9)
    closest = -(beam.x * beam.along + beam.y * beam.across) * scale * scale
    gap = abs(beam.x * beam.across - beam.y * beam.along) * scale
    _cut(cuts, closest)
    _cut_outward(cuts, closest, 0.8 * max(gap, NEAREST) * scale, PATH_GROWTH)
    for radius in (NEAREST, sketch.lift_off):
        if gap < radius:
            half_chord = sqrt(radius**2 - gap**2) * scale
            _cut(cuts, closest - half_chord)
            _cut(cuts, closest + half_chord)
    share = min(max(closest, 0.0), 1.0)
    return sqrt((beam.x + share * beam.along) ** 2 + (beam.y + share * beam.across) ** 2)


@formula
def _cut_in_height(
    met: Record, source: Record, receptor: Record, depth: float, rise: float, cuts: Floats
) -> None:
    """Cut around the level and the terrain-following plume, and where the formulas change with height."""
    relief = receptor.elevation - source.elevation
    for plume in range(2 if relief else 1):
        start = receptor.height + plume * relief
        _cut_outward(cuts, (source.height - start) / rise, depth / abs(rise), 1.7)
        _cut(cuts, (SURFACE_LAYER - start) / rise)
        _cut(cuts, (met.mixing_height - start) / rise)


class _Width(NamedTuple):
    """σy [m] at a `distance` downwind, and its `slope` with distance there."""

    sigma_y: float
    distance: float
    slope: float


@formula
def _width_at_crossing(met: Record, source: Record, sketch: Sketch, beam: _Beam, side: float) -> _Width:
    """Where the beam comes nearest to the line y = `side`."""
    crossing = min(max((side - beam.y) / beam.across, 0.0), 1.0) if abs(beam.across) > 1e-9 else 0.5
    distance = beam.x + crossing * beam.along
    if distance < NEAREST:
        distance = max(beam.x, beam.x + beam.along, NEAREST) if source.area == 0.0 else NEAREST
    width = _rough_width(met, source, sketch, distance + source.radius)
    return _Width(
        width, distance, (width * width - source.sigma_y0**2) / (width * (distance + source.radius))
    )


@formula
def _cut_beside_plume(
    source: Record, beam: _Beam, side: float, width: _Width, outward: float, cuts: Floats
) -> None:
    """Cut at several σy outward from the line y = `side`, as the plume widens."""
    at_near_end = width.sigma_y + width.slope * (beam.x - width.distance)
    for index in range(1 if outward > 0.0 and source.area == 0.0 else 0, len(PLUME_CUTS)):
        deviations = outward * PLUME_CUTS[index]
        closing = beam.across - deviations * width.slope * beam.along
        if abs(closing) > 1e-9:
            share = (side - beam.y + deviations * at_near_end) / closing
            if beam.x + share * beam.along > -source.radius:
                _cut(cuts, share)


@routine
def cut_beam(
    met: Record,
    pair: tuple[Record, Record, Sketch],
    beam: _Beam,
    extent: tuple[float, float, float, float],
    cuts: Floats,
) -> None:
    """Cut an open path into panels, for the mean of P along it.

        P = ∫ P(s) ds,   from the near end s = 0 to the far end s = 1

    A plume can be under a metre wide where it crosses, so the cuts follow it. With three Gauss-Legendre nodes
    in each panel the mean is good to 1%, or 2% for an area source.

    Parameters
    ----------
    met
        One interval's record.
    pair
        The source, the receptor and their sketch.
    beam
        The path, in the wind's axes [m].
    extent
        The source's least and most x, then y [m]. All zero for a point.
    cuts
        Filled with the number of cuts, and then each one's s in rising order.
    """
    source, receptor, sketch = pair
    least_x, most_x, least_y, most_y = extent
    _begin_cuts(cuts, 0.0, 1.0)
    distance = _cut_around_source(cuts, beam, sketch)
    if abs(beam.rise) > 1e-9:
        depth = _rough_depth(met, source, sketch, distance - source.radius)
        _cut_in_height(met, source, receptor, depth, beam.rise, cuts)
    if max(beam.x, beam.x + beam.along) < least_x + NEAREST:
        return
    if abs(beam.along) > 1e-9:
        start, stop = (least_x + NEAREST - beam.x) / beam.along, (most_x + NEAREST - beam.x) / beam.along
        if distance < 3.0 * (source.radius + NEAREST + source.sigma_y0):
            _cut_evenly(cuts, start, stop, (most_x - least_x) / 4.0)
        _cut(cuts, (sketch.lift_off - beam.x) / beam.along if sketch.lift_off > NEAREST else 0.0)
    left = _width_at_crossing(met, source, sketch, beam, least_y)
    right = _width_at_crossing(met, source, sketch, beam, most_y) if source.area > 0.0 else left
    _cut_beside_plume(source, beam, least_y, left, -1.0, cuts)
    _cut_beside_plume(source, beam, most_y, right, 1.0, cuts)
    if source.area > 0.0 and abs(beam.across) > 1e-9:
        start, stop = (least_y - beam.y) / beam.across, (most_y - beam.y) / beam.across
        _cut_evenly(cuts, start, stop, (most_y - least_y) / min(left.sigma_y, right.sigma_y))
