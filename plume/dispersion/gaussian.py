"""The Gaussian plume: its cross-section, removal on the way, meander, and the concentration at a point."""

from math import pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from plume._jit import formula, routine
from plume.case import Floats
from plume.dispersion import sigmas
from plume.dispersion._simd import (
    LOG2_E,
    ROOT_2_PI,
    WIDTH,
    Vector,
    anywhere,
    as_bits,
    bell,
    clip,
    exp,
    exp2,
    filled,
    log2,
    lowest_bit,
    normal_share,
    pad,
    read,
    where,
    write,
)
from plume.dispersion.effective import (
    Flow,
    crossed_layer,
    flow_at,
    lift_off_distance,
    mean_flow,
    surface_flow,
)
from plume.dispersion.records import SURFACE_LAYER, Record, Switches
from plume.dispersion.rise import SPREAD_PER_RISE, direct_rise, lofting_delay, stable_rise
from plume.dispersion.sigmas import HALF_DEPTH, in_quadrature, meander_share, with_initial
from plume.dispersion.terrain import (
    level_share,
    lofted_split_term,
    near_lid,
    open_term,
    split_term,
    vertical_term,
)

# The Gaussians that make up a plume at a distance, in stable and in convective air.
#
# In both, a first guess from the air at the plume's centre picks the layer whose means give the final spread.
# Code under `if rise is not None` is compiled only for sources that rise: numba prunes it by its type.
# Reference: Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.


class _Pair(NamedTuple):
    """A source and a receptor, but for how far apart they are. The fields are a batch's."""

    source_height: Vector
    sigma_y0: Vector
    sigma_z0: Vector
    receptor_height: Vector
    above_ground: Vector
    hill: Vector


class _CrossSection(NamedTuple):
    """Fz [1/m] at the receptor's height, σy [m], and the effective U and σv [m/s]."""

    vertical: Vector
    sigma_y: Vector
    wind_speed: Vector
    sigma_v: Vector


@formula
def _has_relief(pair: _Pair) -> bool:
    return anywhere(abs(pair.receptor_height - pair.above_ground) > 0.0)


@formula
def _widened(pair: _Pair, height: Vector, rise: Vector) -> _Pair:
    """A pair whose source is at `height`, with the spread and the hill that go with this `rise`."""
    added, relief = SPREAD_PER_RISE * rise, pair.receptor_height - pair.above_ground
    sigma_y0, sigma_z0 = in_quadrature(pair.sigma_y0, added), in_quadrature(pair.sigma_z0, added)
    hill = np.minimum(pair.hill, relief + pair.source_height + rise)
    return _Pair(height, sigma_y0, sigma_z0, pair.receptor_height, pair.above_ground, hill)


@formula
def _with_width(
    met: Record, pair: _Pair, distance: Vector, flow: Flow, vertical: Vector, convective: bool
) -> _CrossSection:
    time = distance / flow.wind_speed
    sigma_y = sigmas.lateral_spread(flow.sigma_v, time, pair.source_height, met.mixing_height, convective)
    sigma_y = with_initial(sigma_y, pair.sigma_y0)
    return _CrossSection(vertical, sigma_y, filled(time, flow.wind_speed), filled(time, flow.sigma_v))


@formula
def _stable_sigma_z(met: Record, pair: _Pair, distance: Vector, flow: Flow, theta: Vector) -> Vector:
    height, time = pair.source_height, distance / flow.wind_speed
    frequency = np.sqrt(sigmas.squared_buoyancy_frequency(flow.gradient, theta))
    surface = sigmas.surface_spread(met.friction_velocity, time, distance, abs(met.obukhov_length))
    elevated = sigmas.elevated_spread(flow.sigma_w, time, height, frequency)
    return with_initial(sigmas.stable_spread(surface, elevated, height, met.mixing_height), pair.sigma_z0)


@formula
def _stable_section(
    met: Record, pair: _Pair, distance: Vector, surface: Flow, switches: Switches
) -> _CrossSection:
    """Under 5 m the effective values are the `surface` layer's, and only a near lid needs the first guess."""
    height = pair.source_height
    flow, theta = flow_at(met, height, switches)
    if not (_has_relief(pair) or anywhere(np.maximum(height, pair.receptor_height) > SURFACE_LAYER)):
        sigma_z = _stable_sigma_z(met, pair, distance, surface, theta)
        if not near_lid(pair.above_ground, height, sigma_z, met.mixing_height):
            vertical = open_term(pair.above_ground, height, sigma_z)
            return _with_width(met, pair, distance, surface, vertical, False)
    guess = _stable_sigma_z(met, pair, distance, flow, theta)
    bottom, top = crossed_layer(height, pair.receptor_height, guess, met.mixing_height)
    flow = mean_flow(met, bottom, top, switches)
    sigma_z = _stable_sigma_z(met, pair, distance, flow, theta)
    lid = np.maximum(met.mixing_height, height + HALF_DEPTH * guess)
    if _has_relief(pair):
        share = filled(distance, 0.5)
        if met.obukhov_length > 0.0 or switches.convective_blocking:
            share = level_share(met, pair.hill, height, sigma_z, lid)
        vertical = split_term(pair.receptor_height, pair.above_ground, share, (height, sigma_z, lid), False)
    else:
        vertical = vertical_term(pair.above_ground, height, sigma_z, lid)
    return _with_width(met, pair, distance, flow, vertical, False)


@formula
def _drafts(
    met: Record, pair: _Pair, time: Vector, nearness: Vector, flow: Flow, skewed: bool
) -> tuple[tuple[Vector, Vector, Vector], tuple[Vector, Vector, Vector]]:
    """The height, σz and weight of the updraft and the downdraft. Without skew, the first is everything."""
    friction, length, height = met.friction_velocity, met.obukhov_length, pair.source_height
    if not skewed:
        sigma_z = sigmas.convective_spread(flow.sigma_w, time, nearness, friction, length)
        whole = (height, with_initial(sigma_z, pair.sigma_z0), filled(height, 1.0))
        return whole, whole
    up, down = sigmas.draft_speeds(flow.sigma_w, met.convective_velocity, nearness)
    rising = with_initial(sigmas.convective_spread(2.0 * up, time, nearness, friction, length), pair.sigma_z0)
    sinking = sigmas.convective_spread(2.0 * down, time, nearness, friction, length)
    weight = down / (down - up)
    return (
        (height + up * time, rising, weight),
        (height + down * time, with_initial(sinking, pair.sigma_z0), 1.0 - weight),
    )


@formula
def _rising_centre(met: Record, height: Vector, distance: Vector) -> Vector:
    """Hp, which follows the rise to its end and then makes for the middle of the layer."""
    rising, lid = np.minimum(distance, met.final_distance), met.mixing_height
    risen = np.minimum(height + direct_rise(met, rising), lid)
    return sigmas.convective_centre(risen, distance - rising, lid, met.mixing_distance - met.final_distance)


@routine
def _with_penetrated(
    met: Record, pair: _Pair, distance: Vector, below: _CrossSection, switches: Switches
) -> _CrossSection:
    """Join the part of a plume that has passed the lid to the part `below` it.

    One Gaussian across the wind stands for their two, with the same integral and the same peak.
    """
    share, height = met.penetration, pair.source_height + met.penetrated_rise
    added = SPREAD_PER_RISE * share * met.penetrated_rise
    flow, theta = flow_at(met, height, switches)
    time, frequency = (
        distance / flow.wind_speed,
        np.sqrt(sigmas.squared_buoyancy_frequency(flow.gradient, theta)),
    )
    lid = height + HALF_DEPTH * in_quadrature(
        sigmas.elevated_spread(flow.sigma_w, time, height, frequency), added
    )
    reach = HALF_DEPTH * in_quadrature(sigmas.elevated_spread(flow.sigma_w, time, height, 0.0), added)
    toward = clip(pair.receptor_height, height - reach, height + reach)
    flow = mean_flow(met, np.minimum(height, toward), np.maximum(height, toward), switches)
    time = distance / flow.wind_speed
    sigma_z = in_quadrature(sigmas.elevated_spread(flow.sigma_w, time, height, 0.0), added)
    sigma_y = sigmas.lateral_spread(flow.sigma_v, time, height, met.mechanical_mixing_height, False)
    sigma_y = in_quadrature(sigma_y, added)
    vertical = split_term(
        pair.receptor_height, pair.above_ground, filled(time, 0.5), (height, sigma_z, lid), False
    )
    # The tiny term keeps σy defined where neither part reaches the receptor.
    upper, lower = (
        share * vertical / flow.wind_speed,
        (1.0 - share) * below.vertical / below.wind_speed + 1e-30,
    )
    wind = below.wind_speed + share * (flow.wind_speed - below.wind_speed)
    upper_share = upper / (upper + lower)
    return _CrossSection(
        (upper + lower) * wind,
        1.0 / (upper_share / sigma_y + (1.0 - upper_share) / below.sigma_y),
        wind,
        below.sigma_v + share * (flow.sigma_v - below.sigma_v),
    )


@formula
def _convective_section(
    met: Record, pair: _Pair, distance: Vector, switches: Switches, rise: bool | None
) -> _CrossSection:
    lid = filled(distance, met.mixing_height)
    centre = sigmas.convective_centre(pair.source_height, distance, met.mixing_height, met.mixing_distance)
    if rise is not None:
        centre, lift = _rising_centre(met, pair.source_height, distance), direct_rise(met, distance)
        pair, delay = (
            _widened(pair, pair.source_height, lift),
            lofting_delay(met, pair.source_height, distance),
        )
    nearness = sigmas.surface_nearness(centre, met.mixing_height)
    flow, _ = flow_at(met, centre, switches)
    up, down = _drafts(met, pair, distance / flow.wind_speed, nearness, flow, switches.skewed)
    bottom, top = crossed_layer(centre, pair.receptor_height, 0.5 * (up[1] + down[1]), met.mixing_height)
    flow = mean_flow(met, bottom, np.minimum(top, lid), switches)
    up, down = _drafts(met, pair, distance / flow.wind_speed, nearness, flow, switches.skewed)
    vertical = filled(distance, 0.0)
    for draft in range(2 if switches.skewed else 1):
        height, sigma_z, weight = down if draft else up
        if rise is not None:
            share, gaussian = filled(distance, 0.5), (height + lift, sigma_z, lid)
            if switches.convective_blocking and _has_relief(pair):
                share = level_share(met, pair.hill, height + lift, sigma_z, lid)
            term = lofted_split_term(pair.receptor_height, pair.above_ground, share, gaussian, delay)
        elif _has_relief(pair):
            share = filled(distance, 0.5)
            if switches.convective_blocking:
                share = level_share(met, pair.hill, height, sigma_z, lid)
            term = split_term(pair.receptor_height, pair.above_ground, share, (height, sigma_z, lid), True)
        else:
            term = where(pair.above_ground > lid, 0.0, vertical_term(pair.above_ground, height, sigma_z, lid))
        vertical = vertical + weight * term
    found = _with_width(met, pair, distance, flow, vertical, True)
    if rise is not None and met.penetration > 0.0:
        found = _with_penetrated(met, pair, distance, found, switches)
    return found


@formula
def _read_pair(batch: Record, first: int, on_ground: bool) -> _Pair:
    count, height = batch.count, 0.0 if on_ground else 1.0
    return _Pair(
        read(batch.source_height, first, count),
        read(batch.sigma_y0, first, count),
        read(batch.sigma_z0, first, count),
        read(batch.receptor_height, first, count) * height,
        read(batch.above_ground, first, count) * height,
        read(batch.hill, first, count),
    )


@formula
def _as_read(met: Record, found: _CrossSection, on_ground: bool) -> _CrossSection:
    """With `vertical` as what the receptor reads, integrated across the wind."""
    air_weight = met.deposition_velocity if on_ground else met.air_weight
    column_weight = met.washout if on_ground else met.column_weight
    vertical = (air_weight * found.vertical + column_weight) / found.wind_speed
    return _CrossSection(vertical, found.sigma_y, found.wind_speed, found.sigma_v)


@formula
def _write_section(batch: Record, first: int, found: _CrossSection) -> None:
    count = batch.count
    write(batch.vertical, first, count, found.vertical)
    write(batch.sigma_y, first, count, found.sigma_y)
    write(batch.wind_speed, first, count, found.wind_speed)
    write(batch.sigma_v, first, count, found.sigma_v)


@routine
def _fill_convective(
    met: Record, batch: Record, distances: Floats, on_ground: bool, switches: Switches, rise: bool | None
) -> None:
    count = batch.count
    for first in range(0, count, WIDTH):
        pair = _read_pair(batch, first, on_ground)
        found = _convective_section(met, pair, read(distances, first, count), switches, rise)
        _write_section(batch, first, _as_read(met, found, on_ground))


@routine
def _fill_stable(
    met: Record, batch: Record, distances: Floats, on_ground: bool, switches: Switches, rise: bool | None
) -> None:
    """For every source in stable air, and in convective air for those above zi."""
    count, lowest = batch.count, -1.0 if met.obukhov_length > 0.0 else met.mixing_height
    surface = surface_flow(met, switches)
    for first in range(0, count, WIDTH):
        if not anywhere(read(batch.source_height, first, count) >= lowest):
            continue
        pair, distance = _read_pair(batch, first, on_ground), read(distances, first, count)
        if rise is not None:
            lift = stable_rise(met, pair.source_height, distance, switches)
            pair = _widened(pair, pair.source_height + lift, lift)
        found = _as_read(met, _stable_section(met, pair, distance, surface, switches), on_ground)
        if met.obukhov_length < 0.0:
            above = read(batch.source_height, first, count) >= lowest
            found = _CrossSection(
                where(above, found.vertical, read(batch.vertical, first, count)),
                where(above, found.sigma_y, read(batch.sigma_y, first, count)),
                where(above, found.wind_speed, read(batch.wind_speed, first, count)),
                where(above, found.sigma_v, read(batch.sigma_v, first, count)),
            )
        _write_section(batch, first, found)


@routine
def _fill_sections(
    met: Record, batch: Record, distances: Floats, on_ground: bool, switches: Switches
) -> None:
    """Set the batch's cross-sections at `distances` of a metre or more, with `vertical` as it is read.

    With `on_ground`, each receptor is a gauge of total deposition, level with its source's base.
    """
    pad(distances, batch.count)
    for row in (
        batch.source_height,
        batch.sigma_y0,
        batch.sigma_z0,
        batch.receptor_height,
        batch.above_ground,
        batch.hill,
    ):
        pad(row, batch.count)
    if met.obukhov_length < 0.0:
        _fill_convective(met, batch, distances, on_ground, switches, switches.rise)
    _fill_stable(met, batch, distances, on_ground, switches, switches.rise)


# What a plume loses on its way: to first-order decay, to the ground, and to rain.
#
# Deposition depletes the source (Chamberlain 1953): the plume keeps its shape and carries less. That suits
# gases and fine particles, which do not settle.


_nodes, _weights = np.polynomial.legendre.leggauss(10)
NODES, WEIGHTS = (_nodes + 1.0) / 2.0, _weights / 2.0


@formula
def _panel(met: Record, batch: Record, first: int, panel: int) -> tuple[Vector, Vector]:
    """The start and length, in log₂ x, of one of the two panels from a metre to `distance`."""
    end = log2(read(batch.distance, first, batch.count))
    jump = log2(np.maximum(lift_off_distance(met, read(batch.source_height, first, batch.count)), 1.0))
    middle = where((jump > 0.0) & (jump < end), jump, 0.6 * end)
    return panel * middle, where(panel > 0, end - middle, middle)


@formula
def sum_deposits(met: Record, batch: Record, switches: Switches) -> None:
    """Set `deposited` to the exponent of the plume's depletion by dry and wet deposition.

        D = ∫ (vd·Fz(0) + Λ)/U dx,   over level ground, from 1 m to x

    vd [m/s] is the deposition velocity and Λ [1/s] the washout rate. The integrand is what a gauge on the
    ground reads, so what the plume loses is what the gauges gain.

    Parameters
    ----------
    met
        One interval's record.
    batch
        With x [m] as its `distance`.
    switches
        The scheme's.

    References
    ----------
    .. [1] Chamberlain (1953).
    """
    count = batch.count
    for i in range(count):
        batch.deposited[i] = 0.0
    for panel in range(2 if met.deposition_velocity > 0.0 or met.washout > 0.0 else 0):
        for node in range(len(NODES)):
            for first in range(0, count, WIDTH):
                start, length = _panel(met, batch, first, panel)
                along = exp2(start + length * NODES[node])
                write(batch.along, first, count, along)
                write(batch.step, first, count, along * length * (WEIGHTS[node] / LOG2_E))
            _fill_sections(met, batch, batch.along, True, switches)
            for i in range(count):
                batch.deposited[i] += batch.step[i] * batch.vertical[i]


@formula
def deplete(met: Record, batch: Record) -> None:
    """Scale `vertical` by the share of the release that is still airborne.

        exp(−λ·x/U − D)

    λ = ln 2/half-life [1/s], and D is from `sum_deposits`. The plume keeps its shape, which suits gases and
    particles that do not settle.

    Parameters
    ----------
    met
        One interval's record.
    batch
        With its cross-sections and `deposited` set.

    References
    ----------
    .. [1] Chamberlain (1953).
    """
    count = batch.count
    for first in range(0, count, WIDTH):
        time = read(batch.distance, first, count) / read(batch.wind_speed, first, count)
        left = exp(-(met.decay * time + read(batch.deposited, first, count)))
        write(batch.vertical, first, count, left * read(batch.vertical, first, count))


# The cross-sections of a batch of plumes. Every kind of source and sensor is built from them.


@formula
def cross_sections(met: Record, batch: Record, switches: Switches) -> None:
    """Set the plume's cross-section at each `distance`, which is at least a metre.

    That is `sigma_y` [m], the effective `wind_speed` and `sigma_v` [m/s], and `vertical`: what the receptor
    reads, integrated across the wind. For a concentration,

        vertical = Fz/U·exp(−λ·x/U − D)   [s/m²]

    In stable air Fz is one Gaussian at the source's height, under the lid max(zi, hs + 2.15·σz). In
    convective air, under the lid zi, it is an updraft and a downdraft at hs + w1·t and hs + w2·t, with the
    weights w2/(w2 − w1) and −w1/(w2 − w1). See `sigmas`, `terrain` and `deplete` for the parts.

    Parameters
    ----------
    met
        One interval's record.
    batch
        The pairs of source and receptor.
    switches
        The scheme's.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    """
    lossy = met.decay > 0.0 or met.deposition_velocity > 0.0 or met.washout > 0.0
    if lossy:
        sum_deposits(met, batch, switches)
    _fill_sections(met, batch, batch.distance, False, switches)
    if lossy:
        deplete(met, batch)


# From cross-sections to concentrations [s/m³]: the plume, and the pancake of meander around it.
#
# Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 5.4.


NEAREST = 1.0  # m. The model gives nothing closer to a source than this.
PLUME_EDGE = 5.5  # σy. The plume term is 3e-7 of its peak there, and is left out beyond.
NARROW = 0.02  # σy. A strip with a smaller half-width counts as a line.


@formula
def lateral_term(crosswind: Vector, half_width: Vector, sigma_y: Vector) -> Vector:
    """The crosswind Gaussian, averaged over a strip.

        Fy = ∫ exp(−y²/(2·σy²)) dy/(√(2π)·σy·2·b),   from y0 − b to y0 + b

    Parameters
    ----------
    crosswind
        y0 [m], from the plume's axis.
    half_width
        b ≥ 0 [m]. Under 0.02·σy the strip counts as a line, and Fy is the Gaussian at y0.
    sigma_y
        σy > 0 [m].

    Returns
    -------
    Vector
        Fy [1/m].
    """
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
def set_distances(pairs: Record) -> None:
    """From how far `east` and `north` each receptor is of its source."""
    for i in range(pairs.count):
        radius = sqrt(np.float32(pairs.east[i] * pairs.east[i] + pairs.north[i] * pairs.north[i]))
        pairs.distance[i] = max(radius, np.float32(NEAREST))
        pairs.weight[i] *= radius >= NEAREST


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


@formula
def plume_terms(met: Record, strips: Record, switches: Switches) -> None:
    """Set `value` to `weight` times the coherent plume's concentration for a unit rate.

        plume = Fy·Fz/U   [s/m³]

    Fy is `lateral_term`, and Fz/U is from `cross_sections`.

    Parameters
    ----------
    met
        One interval's record.
    strips
        A batch with each strip's `distance` downwind (at least 1), `crosswind` and `half_width` [m].
    switches
        The scheme's.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
    """
    cross_sections(met, strips, switches)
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
def _turn_into_wind(met: Record, pairs: Record) -> None:
    """Done in double precision, so that results do not depend on the direction of the axes."""
    east, north = met.toward_east, met.toward_north
    for i in range(pairs.count):
        pairs.downwind[i] = pairs.east[i] * east + pairs.north[i] * north
        pairs.crosswind[i] = pairs.north[i] * east - pairs.east[i] * north


@formula
def _pancakes(met: Record, pairs: Record, switches: Switches) -> None:
    """Set `value` to the pancake's part of P, and `plume_weight` to the weight left for the plume's."""
    count = pairs.count
    if switches.meander:
        cross_sections(met, pairs, switches)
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
    """Copy the few pairs that a plume reaches, each with its own index as its `target`, and no width."""
    j = np.uint64(0)
    for first in range(0, pairs.count, WIDTH):
        lanes = as_bits(read(pairs.plume_weight, first, pairs.count) > 0.0, pairs.count - first)
        while lanes:
            lane = lowest_bit(lanes)
            i, lanes = np.uint64(first + lane), lanes ^ (1 << lane)  # lanes − 1 would overflow at lane 63.
            plumes.distance[j], plumes.crosswind[j] = pairs.downwind[i], pairs.crosswind[i]
            plumes.weight[j], plumes.target[j] = pairs.plume_weight[i], i
            plumes.source_height[j], plumes.hill[j] = pairs.source_height[i], pairs.hill[i]
            plumes.sigma_y0[j], plumes.sigma_z0[j] = pairs.sigma_y0[i], pairs.sigma_z0[i]
            plumes.receptor_height[j], plumes.above_ground[j] = (
                pairs.receptor_height[i],
                pairs.above_ground[i],
            )
            j += np.uint64(1)
    plumes.count = j


@routine
def point_terms(met: Record, pairs: Record, plumes: Record, switches: Switches) -> None:
    """Set `value` to `weight` times P, for each pair of a point source and a point receptor.

        P = (1 − f)·Fy·Fz(x)/U + f·Fz(r)/(2π·r·U)   [s/m³]

    The first term is the coherent plume at x downwind, and is zero for x < 1 m. The second is the meander's,
    at the distance r in any direction. f is `sigmas.meander_share`, or zero in a scheme without meander. P is
    zero for r < 1 m.

    Parameters
    ----------
    met
        One interval's record.
    pairs
        A batch, laid out by `place` and `set_distances`.
    plumes
        A batch for working space.
    switches
        The scheme's.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 5.4.
    .. [2] docs/physics.md, equation 1.
    """
    _turn_into_wind(met, pairs)
    _pancakes(met, pairs, switches)
    _pick_plumes(pairs, plumes)
    plume_terms(met, plumes, switches)
    for j in range(plumes.count):
        pairs.value[plumes.target[j]] += plumes.value[j]
