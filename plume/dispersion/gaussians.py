"""The Gaussians that make up a plume at a distance, in stable and in convective air.

In both, a first guess from the air at the plume's centre picks the layer whose means give the final spread.
Code under `if rise is not None` is compiled only for sources that rise: numba prunes it by its type.
Reference: Cimorelli et al. (2004), EPA-454/R-03-004, sections 5.2 to 5.5.
"""

from typing import NamedTuple

import numpy as np

from plume.case import Floats
from plume.compiled import formula, routine, step
from plume.dispersion import spread
from plume.dispersion.effective import Flow, crossed_layer, flow_at, mean_flow
from plume.dispersion.elementary import clip, filled
from plume.dispersion.images import vertical_term
from plume.dispersion.lanes import WIDTH, Lanes, anywhere, read, where, write
from plume.dispersion.records import Record, Switches
from plume.dispersion.rise import SPREAD_PER_RISE, direct_rise, lofting_delay, stable_rise
from plume.dispersion.spread import HALF_DEPTH, in_quadrature, with_initial
from plume.dispersion.terrain import level_share, lofted_split_term, split_term


class Pair(NamedTuple):
    """A source and a receptor, but for how far apart they are. The fields are a batch's."""

    source_height: Lanes
    sigma_y0: Lanes
    sigma_z0: Lanes
    receptor_height: Lanes
    above_ground: Lanes
    hill: Lanes


class Section(NamedTuple):
    """Fz [1/m] at the receptor's height, σy [m], and the effective U and σv [m/s]."""

    vertical: Lanes
    sigma_y: Lanes
    wind_speed: Lanes
    sigma_v: Lanes


@formula
def _has_relief(pair: Pair) -> bool:
    return anywhere(abs(pair.receptor_height - pair.above_ground) > 0.0)


@formula
def _widened(pair: Pair, height: Lanes, rise: Lanes) -> Pair:
    """A pair whose source is at `height`, with the spread and the hill that go with this `rise`."""
    added, relief = SPREAD_PER_RISE * rise, pair.receptor_height - pair.above_ground
    sigma_y0, sigma_z0 = in_quadrature(pair.sigma_y0, added), in_quadrature(pair.sigma_z0, added)
    hill = np.minimum(pair.hill, relief + pair.source_height + rise)
    return Pair(height, sigma_y0, sigma_z0, pair.receptor_height, pair.above_ground, hill)


@formula
def _with_width(
    air: Record, pair: Pair, distance: Lanes, flow: Flow, vertical: Lanes, convective: bool
) -> Section:
    time = distance / flow.wind_speed
    sigma_y = spread.lateral_spread(flow.sigma_v, time, pair.source_height, air.mixing_height, convective)
    return Section(vertical, with_initial(sigma_y, pair.sigma_y0), flow.wind_speed, flow.sigma_v)


@formula
def _stable_sigma_z(air: Record, pair: Pair, distance: Lanes, flow: Flow, theta: Lanes) -> Lanes:
    height, time = pair.source_height, distance / flow.wind_speed
    frequency = np.sqrt(spread.squared_buoyancy_frequency(flow.gradient, theta))
    surface = spread.surface_spread(air.friction_velocity, time, distance, abs(air.obukhov_length))
    elevated = spread.elevated_spread(flow.sigma_w, time, height, frequency)
    return with_initial(spread.stable_spread(surface, elevated, height, air.mixing_height), pair.sigma_z0)


@formula
def _stable_section(air: Record, pair: Pair, distance: Lanes, switches: Switches) -> Section:
    height = pair.source_height
    flow, theta = flow_at(air, height, switches)
    guess = _stable_sigma_z(air, pair, distance, flow, theta)
    bottom, top = crossed_layer(height, pair.receptor_height, guess, air.mixing_height)
    flow = mean_flow(air, bottom, top, switches)
    sigma_z = _stable_sigma_z(air, pair, distance, flow, theta)
    lid = np.maximum(air.mixing_height, height + HALF_DEPTH * guess)
    if _has_relief(pair):
        share = filled(distance, 0.5)
        if air.obukhov_length > 0.0 or switches.convective_blocking:
            share = level_share(air, pair.hill, height, sigma_z, lid)
        vertical = split_term(pair.receptor_height, pair.above_ground, share, (height, sigma_z, lid), False)
    else:
        vertical = vertical_term(pair.above_ground, height, sigma_z, lid)
    return _with_width(air, pair, distance, flow, vertical, False)


@formula
def _drafts(
    air: Record, pair: Pair, time: Lanes, nearness: Lanes, flow: Flow, skewed: bool
) -> tuple[tuple[Lanes, Lanes, Lanes], tuple[Lanes, Lanes, Lanes]]:
    """The height, σz and weight of the updraft and the downdraft. Without skew, the first is everything."""
    friction, length, height = air.friction_velocity, air.obukhov_length, pair.source_height
    if not skewed:
        sigma_z = spread.convective_spread(flow.sigma_w, time, nearness, friction, length)
        whole = (height, with_initial(sigma_z, pair.sigma_z0), filled(height, 1.0))
        return whole, whole
    up, down = spread.draft_speeds(flow.sigma_w, air.convective_velocity, nearness)
    rising = with_initial(spread.convective_spread(2.0 * up, time, nearness, friction, length), pair.sigma_z0)
    sinking = spread.convective_spread(2.0 * down, time, nearness, friction, length)
    weight = down / (down - up)
    return (
        (height + up * time, rising, weight),
        (height + down * time, with_initial(sinking, pair.sigma_z0), 1.0 - weight),
    )


@formula
def _rising_centre(air: Record, height: Lanes, distance: Lanes) -> Lanes:
    """Hp, which follows the rise to its end and then makes for the middle of the layer."""
    rising, lid = np.minimum(distance, air.final_distance), air.mixing_height
    risen = np.minimum(height + direct_rise(air, rising), lid)
    return spread.convective_centre(risen, distance - rising, lid, air.mixing_distance - air.final_distance)


@routine
def _with_penetrated(air: Record, pair: Pair, distance: Lanes, below: Section, switches: Switches) -> Section:
    """Join the part of a plume that has passed the lid to the part `below` it.

    One Gaussian across the wind stands for their two, with the same integral and the same peak.
    """
    share, height = air.penetration, pair.source_height + air.penetrated_rise
    added = SPREAD_PER_RISE * share * air.penetrated_rise
    flow, theta = flow_at(air, height, switches)
    time, frequency = (
        distance / flow.wind_speed,
        np.sqrt(spread.squared_buoyancy_frequency(flow.gradient, theta)),
    )
    lid = height + HALF_DEPTH * in_quadrature(
        spread.elevated_spread(flow.sigma_w, time, height, frequency), added
    )
    reach = HALF_DEPTH * in_quadrature(spread.elevated_spread(flow.sigma_w, time, height, 0.0), added)
    toward = clip(pair.receptor_height, height - reach, height + reach)
    flow = mean_flow(air, np.minimum(height, toward), np.maximum(height, toward), switches)
    time = distance / flow.wind_speed
    sigma_z = in_quadrature(spread.elevated_spread(flow.sigma_w, time, height, 0.0), added)
    sigma_y = spread.lateral_spread(flow.sigma_v, time, height, air.mechanical_mixing_height, False)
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
    return Section(
        (upper + lower) * wind,
        1.0 / (upper_share / sigma_y + (1.0 - upper_share) / below.sigma_y),
        wind,
        below.sigma_v + share * (flow.sigma_v - below.sigma_v),
    )


@formula
def _convective_section(
    air: Record, pair: Pair, distance: Lanes, switches: Switches, rise: bool | None
) -> Section:
    lid = filled(distance, air.mixing_height)
    centre = spread.convective_centre(pair.source_height, distance, air.mixing_height, air.mixing_distance)
    if rise is not None:
        centre, lift = _rising_centre(air, pair.source_height, distance), direct_rise(air, distance)
        pair, delay = (
            _widened(pair, pair.source_height, lift),
            lofting_delay(air, pair.source_height, distance),
        )
    nearness = spread.surface_nearness(centre, air.mixing_height)
    flow, _ = flow_at(air, centre, switches)
    up, down = _drafts(air, pair, distance / flow.wind_speed, nearness, flow, switches.skewed)
    bottom, top = crossed_layer(centre, pair.receptor_height, 0.5 * (up[1] + down[1]), air.mixing_height)
    flow = mean_flow(air, bottom, np.minimum(top, lid), switches)
    up, down = _drafts(air, pair, distance / flow.wind_speed, nearness, flow, switches.skewed)
    vertical = filled(distance, 0.0)
    for draft in range(2 if switches.skewed else 1):
        height, sigma_z, weight = down if draft else up
        if rise is not None:
            share, gaussian = filled(distance, 0.5), (height + lift, sigma_z, lid)
            if switches.convective_blocking and _has_relief(pair):
                share = level_share(air, pair.hill, height + lift, sigma_z, lid)
            term = lofted_split_term(pair.receptor_height, pair.above_ground, share, gaussian, delay)
        elif _has_relief(pair):
            share = filled(distance, 0.5)
            if switches.convective_blocking:
                share = level_share(air, pair.hill, height, sigma_z, lid)
            term = split_term(pair.receptor_height, pair.above_ground, share, (height, sigma_z, lid), True)
        else:
            term = where(pair.above_ground > lid, 0.0, vertical_term(pair.above_ground, height, sigma_z, lid))
        vertical = vertical + weight * term
    found = _with_width(air, pair, distance, flow, vertical, True)
    if rise is not None and air.penetration > 0.0:
        found = _with_penetrated(air, pair, distance, found, switches)
    return found


@step
def _section(air: Record, pair: Pair, distance: Lanes, switches: Switches, rise: bool | None) -> Section:
    """A source above zi is treated as in stable air."""
    stable = (pair.source_height >= air.mixing_height) | (air.obukhov_length > 0.0)
    found = Section(distance, distance, distance, distance)
    if anywhere(stable):
        risen = pair
        if rise is not None:
            lift = stable_rise(air, pair.source_height, distance, switches)
            risen = _widened(pair, pair.source_height + lift, lift)
        found = _stable_section(air, risen, distance, switches)
    if anywhere(~stable):
        other = _convective_section(air, pair, distance, switches, rise)
        found = Section(
            where(stable, found.vertical, other.vertical),
            where(stable, found.sigma_y, other.sigma_y),
            where(stable, found.wind_speed, other.wind_speed),
            where(stable, found.sigma_v, other.sigma_v),
        )
    return found


@routine
def fill_sections(
    air: Record, batch: Record, distances: Floats, on_ground: bool, switches: Switches, rise: bool | None
) -> None:
    """Set a Section's fields in the batch, at `distances` of a metre or more, with `vertical` as it is read.

    With `on_ground`, each receptor is a gauge of total deposition, level with its source's base. `rise` is
    that of the `switches`.
    """
    count = batch.count
    height = 0.0 if on_ground else 1.0
    air_weight = air.deposition_velocity if on_ground else air.air_weight
    column_weight = air.washout if on_ground else air.column_weight
    for first in range(0, count, WIDTH):
        pair = Pair(
            read(batch.source_height, first, count),
            read(batch.sigma_y0, first, count),
            read(batch.sigma_z0, first, count),
            read(batch.receptor_height, first, count) * height,
            read(batch.above_ground, first, count) * height,
            read(batch.hill, first, count),
        )
        found = _section(air, pair, read(distances, first, count), switches, rise)
        write(batch.vertical, first, count, (air_weight * found.vertical + column_weight) / found.wind_speed)
        write(batch.sigma_y, first, count, found.sigma_y)
        write(batch.wind_speed, first, count, found.wind_speed)
        write(batch.sigma_v, first, count, found.sigma_v)
