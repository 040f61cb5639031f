"""From cross-sections to concentrations [s/m³]: the plume, and the pancake of meander around it.

Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 5.4.
"""

from math import pi, sqrt
from typing import Any

import numpy as np

from plume.case import Floats
from plume.compiled import formula, routine, step
from plume.dispersion.elementary import ROOT_2_PI, bell, normal_share
from plume.dispersion.lanes import WIDTH, Lanes, anywhere, read, where, write
from plume.dispersion.records import Record, Switches
from plume.dispersion.section import cross_sections
from plume.dispersion.spread import meander_share

NEAREST = 1.0  # m. The model gives nothing closer to a source than this.
PLUME_EDGE = 5.5  # σy. The plume term is 3e-7 of its peak there, and is left out beyond.
NARROW = 0.02  # σy. A strip with a smaller half-width counts as a line.


@formula
def lateral_term(crosswind: Lanes, half_width: Lanes, sigma_y: Lanes) -> Lanes:
    """The mean of the crosswind Gaussian [1/m] over a strip, which may have no width."""
    scale = 1.0 / sigma_y
    middle, half = crosswind * scale, half_width * scale
    mean = bell(middle) / ROOT_2_PI
    if anywhere(half > NARROW):
        mean = where(half > NARROW, normal_share(middle, half) / (2.0 * np.maximum(half, NARROW)), mean)
    return mean * scale


@formula
def place(batch: Record, source: Record, receptor: Record, height: float, weight: float, target: int) -> Any:
    """Add a source, and a receptor at `height` above its ground, to a batch. Returns their index there."""
    i = np.uint64(batch.count)  # Unsigned, so that numba need not allow for counting from the end.
    rise = receptor.elevation - source.elevation
    batch.source_height[i] = source.height
    batch.sigma_y0[i], batch.sigma_z0[i] = source.sigma_y0, source.sigma_z0
    batch.receptor_height[i], batch.above_ground[i] = rise + height, height
    batch.hill[i] = min(receptor.hill_height - source.elevation, rise + source.ceiling)
    batch.weight[i], batch.target[i] = weight, target
    batch.count += 1
    return i


@formula
def set_apart(pairs: Record, i: Any, east: float, north: float) -> None:
    """Say where a pair's receptor is, from its source."""
    radius = sqrt(east * east + north * north)
    pairs.east[i], pairs.north[i], pairs.distance[i] = east, north, max(radius, NEAREST)
    if radius < NEAREST:
        pairs.weight[i] = 0.0


@formula
def deliver(batch: Record, out: Floats) -> None:
    """Add each `value` to `out` at its `target`, and empty the batch."""
    target, total = batch.target[0], 0.0
    for i in range(batch.count):
        if batch.target[i] != target:
            out[target] += total
            target, total = batch.target[i], 0.0
        total += float(batch.value[i])
    if batch.count:
        out[target] += total
    batch.count = 0


@step
def plume_terms(air: Record, strips: Record, switches: Switches) -> None:
    """Set `value` to `weight` times the plume term of each strip, at `distance` downwind."""
    cross_sections(air, strips, switches)
    count = strips.count
    for first in range(0, count, WIDTH):
        lateral = lateral_term(
            read(strips.crosswind, first, count),
            read(strips.half_width, first, count),
            read(strips.sigma_y, first, count),
        )
        vertical = read(strips.weight, first, count) * read(strips.vertical, first, count)
        write(strips.value, first, count, vertical * lateral)


@formula
def _turn_into_wind(air: Record, pairs: Record) -> None:
    """Done in double precision, so that results do not depend on the direction of the axes."""
    east, north = air.toward_east, air.toward_north
    for i in range(pairs.count):
        pairs.downwind[i] = pairs.east[i] * east + pairs.north[i] * north
        pairs.crosswind[i] = pairs.north[i] * east - pairs.east[i] * north


@step
def _pancakes(air: Record, pairs: Record, switches: Switches) -> None:
    """Set `value` to the pancake's part of P, and `plume_weight` to the weight left for the plume's."""
    count = pairs.count
    if switches.meander:
        cross_sections(air, pairs, switches)
    for first in range(0, count, WIDTH):
        weight, pancake = read(pairs.weight, first, count), 0.0
        downwind = read(pairs.downwind, first, count)
        reached = downwind >= NEAREST
        if switches.meander:
            radius = read(pairs.distance, first, count)
            share = meander_share(
                read(pairs.sigma_v, first, count), read(pairs.wind_speed, first, count), radius
            )
            pancake = weight * share * read(pairs.vertical, first, count) / (2.0 * pi * radius)
            weight = weight * (1.0 - share)
            # A passive σy grows at least as fast as distance^0.7, so its value at the radius bounds it.
            short = (0.7 if switches.rise is None else 0.0) * (1.0 - downwind / radius)
            sigma_y = read(pairs.sigma_y, first, count)
            edge = PLUME_EDGE * (sigma_y - short * (sigma_y - read(pairs.sigma_y0, first, count)))
            reached = reached & (abs(read(pairs.crosswind, first, count)) < edge)
        write(pairs.value, first, count, pancake)
        write(pairs.plume_weight, first, count, where(reached, weight, 0.0))


@formula
def _pick_plumes(pairs: Record, plumes: Record) -> None:
    """Copy the few pairs that a plume reaches, each with its own index as its `target`."""
    kept = np.uint64(0)
    for first in range(0, pairs.count, WIDTH):
        if anywhere(read(pairs.plume_weight, first, pairs.count) > 0.0):
            for i in range(np.uint64(first), np.uint64(min(first + WIDTH, pairs.count))):
                plumes.target[kept] = i
                kept += np.uint64(pairs.plume_weight[i] > 0.0)
    plumes.count = kept
    for j in range(plumes.count):
        i = plumes.target[j]
        plumes.distance[j], plumes.crosswind[j] = pairs.downwind[i], pairs.crosswind[i]
        plumes.weight[j], plumes.half_width[j] = pairs.plume_weight[i], 0.0
        plumes.source_height[j], plumes.hill[j] = pairs.source_height[i], pairs.hill[i]
        plumes.sigma_y0[j], plumes.sigma_z0[j] = pairs.sigma_y0[i], pairs.sigma_z0[i]
        plumes.receptor_height[j], plumes.above_ground[j] = pairs.receptor_height[i], pairs.above_ground[i]


@routine
def point_terms(air: Record, pairs: Record, plumes: Record, switches: Switches) -> None:
    """Set `value` to `weight` times P for each pair of points. `plumes` is working space."""
    _turn_into_wind(air, pairs)
    _pancakes(air, pairs, switches)
    _pick_plumes(pairs, plumes)
    plume_terms(air, plumes, switches)
    for j in range(plumes.count):
        pairs.value[plumes.target[j]] += plumes.value[j]
