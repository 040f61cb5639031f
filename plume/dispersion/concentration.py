"""From cross-sections to concentrations [s/m³]: the plume, and the pancake of meander around it.

Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 5.4.
"""

from math import pi

from plume.case import Floats
from plume.compiled import formula, routine, vector_loop
from plume.dispersion.elementary import ROOT_2_PI, bell, normal_share
from plume.dispersion.records import Record, Switches
from plume.dispersion.section import cross_sections
from plume.dispersion.spread import meander_share

NEAREST = 1.0  # m. The model gives nothing closer to a source than this.
PLUME_EDGE = 7.0  # σy. The plume term is under 1e-10 of its peak beyond it, and is left out.
NARROW = 0.02  # σy. A strip with a smaller half-width counts as a line.


@formula
def lateral_term(crosswind: float, half_width: float, sigma_y: float) -> float:
    """The mean of the crosswind Gaussian [1/m] over a strip, which may have no width."""
    middle, half = crosswind / sigma_y, half_width / sigma_y
    strip = normal_share(middle, half) / (2.0 * max(half, NARROW))
    return (strip if half > NARROW else bell(middle) / ROOT_2_PI) / sigma_y


@formula
def place(batch: Record, source: Record, receptor: Record, height: float, weight: float, target: int) -> int:
    """Add a source, and a receptor at `height` above its ground, to a batch. Returns their index there."""
    i = batch.count
    rise = receptor.elevation - source.elevation
    batch.source_height[i], batch.sigma_y0[i], batch.sigma_z0[i] = (
        source.height,
        source.sigma_y0,
        source.sigma_z0,
    )
    batch.receptor_height[i], batch.above_ground[i] = rise + height, height
    batch.hill[i] = min(receptor.hill_height - source.elevation, rise + source.height)
    batch.weight[i], batch.target[i] = weight, target
    batch.count += 1
    return i


@formula
def _deliver(batch: Record, offset: int, out: Floats) -> None:
    for i in range(batch.count):
        out[offset + batch.target[i]] += batch.value[i]


@vector_loop
def add_plumes(air: Record, batch: Record, switches: Switches, out: Floats) -> None:
    """Add the plume term of each strip at `distance` downwind to the output, and empty the batch."""
    cross_sections(air, batch, switches)
    for i in range(batch.count):
        lateral = lateral_term(batch.crosswind[i], batch.half_width[i], batch.sigma_y[i])
        batch.value[i] = batch.weight[i] * batch.vertical[i] * lateral
    _deliver(batch, air.offset, out)
    batch.count = 0


@routine
def _turn_into_wind(air: Record, pairs: Record) -> None:
    """Done in double precision, so that results do not depend on the direction of the axes."""
    east, north = air.toward_east, air.toward_north
    for i in range(pairs.count):
        pairs.downwind[i] = pairs.east[i] * east + pairs.north[i] * north
        pairs.crosswind[i] = pairs.north[i] * east - pairs.east[i] * north
        pairs.distance[i] = (pairs.east[i] * pairs.east[i] + pairs.north[i] * pairs.north[i]) ** 0.5


@vector_loop
def add_points(air: Record, pairs: Record, plumes: Record, switches: Switches, out: Floats) -> None:
    """Add P for each pair of points, `east` and `north` apart, to the output. `plumes` is working space."""
    count = pairs.count
    _turn_into_wind(air, pairs)
    if switches.meander:
        for i in range(count):
            pairs.half_width[i] = pairs.distance[i]
            pairs.distance[i] = max(pairs.distance[i], NEAREST)
        cross_sections(air, pairs, switches)
        for i in range(count):
            radius = pairs.distance[i]
            share = meander_share(pairs.sigma_v[i], pairs.wind_speed[i], radius)
            pancake = pairs.weight[i] * share * pairs.vertical[i] / (2.0 * pi * radius)
            pairs.value[i] = pancake if pairs.half_width[i] >= NEAREST else 0.0
        _deliver(pairs, air.offset, out)
        for i in range(count):
            share = meander_share(pairs.sigma_v[i], pairs.wind_speed[i], pairs.distance[i])
            # σy at the radius is no smaller than at the downwind distance, so it bounds the plume.
            inside = abs(pairs.crosswind[i]) < PLUME_EDGE * pairs.sigma_y[i]
            pairs.value[i] = 1.0 - share if inside else 0.0

    kept = 0
    for i in range(count):
        share = pairs.value[i] if switches.meander else 1.0
        if pairs.downwind[i] >= NEAREST and share > 0.0:
            plumes.distance[kept], plumes.crosswind[kept] = pairs.downwind[i], pairs.crosswind[i]
            plumes.weight[kept], plumes.target[kept] = pairs.weight[i] * share, pairs.target[i]
            plumes.source_height[kept], plumes.hill[kept] = pairs.source_height[i], pairs.hill[i]
            plumes.sigma_y0[kept], plumes.sigma_z0[kept] = pairs.sigma_y0[i], pairs.sigma_z0[i]
            plumes.receptor_height[kept], plumes.above_ground[kept] = (
                pairs.receptor_height[i],
                pairs.above_ground[i],
            )
            plumes.half_width[kept] = 0.0
            kept += 1
    plumes.count = kept
    add_plumes(air, plumes, switches, out)
