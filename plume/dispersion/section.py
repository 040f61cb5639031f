"""The cross-section of a plume at a distance: its width, and its vertical term at a receptor's height.

Every kind of source and sensor is built from `cross_sections`.
"""

from math import sqrt

from plume.compiled import formula, vector_loop
from plume.dispersion.effective import average_layers, crossed_layer
from plume.dispersion.images import add_images
from plume.dispersion.records import Record, Switches
from plume.dispersion.spread import (
    HALF_DEPTH,
    convective_centre,
    convective_spread,
    draft_speeds,
    elevated_spread,
    in_quadrature,
    lateral_spread,
    squared_buoyancy_frequency,
    stable_spread,
    surface_nearness,
    surface_spread,
)
from plume.dispersion.terrain import split_flow


@formula
def _convective_ceiling(air: Record) -> float:
    """A source below this height is in convective air. One above zi is treated as in stable air."""
    return air.mixing_height if air.obukhov_length < 0.0 else -1.0


@vector_loop
def _stable_gaussians(air: Record, batch: Record) -> None:
    friction, length, mixing_height = air.friction_velocity, abs(air.obukhov_length), air.mixing_height
    for i in range(batch.count):
        height, distance = batch.source_height[i], batch.distance[i]
        time = distance / batch.wind_speed[i]
        frequency = sqrt(squared_buoyancy_frequency(batch.gradient[i], batch.source_theta[i]))
        surface = surface_spread(friction, time, distance, length)
        elevated = elevated_spread(batch.sigma_w[i], time, height, frequency)
        sigma_z = in_quadrature(stable_spread(surface, elevated, height, mixing_height), batch.sigma_z0[i])
        batch.height[0, i] = batch.height[1, i] = height
        batch.sigma_z[0, i] = batch.sigma_z[1, i] = sigma_z
        batch.share[0, i], batch.share[1, i] = 1.0, 0.0


@vector_loop
def _convective_gaussians(air: Record, batch: Record, skewed: bool) -> None:
    friction, length, mixing_height = air.friction_velocity, air.obukhov_length, air.mixing_height
    velocity = air.convective_velocity
    for i in range(batch.count):
        height, sigma_w, initial = batch.source_height[i], batch.sigma_w[i], batch.sigma_z0[i]
        time = batch.distance[i] / batch.wind_speed[i]
        nearness = surface_nearness(batch.centre[i], mixing_height)
        up, down = draft_speeds(sigma_w, velocity, nearness)
        first = convective_spread(2.0 * up if skewed else sigma_w, time, nearness, friction, length)
        second = convective_spread(2.0 * down if skewed else sigma_w, time, nearness, friction, length)
        share = down / (down - up) if skewed else 1.0
        if height < mixing_height:
            batch.height[0, i] = height + up * time if skewed else height
            batch.height[1, i] = height + down * time
            batch.sigma_z[0, i], batch.sigma_z[1, i] = (
                in_quadrature(first, initial),
                in_quadrature(second, initial),
            )
            batch.share[0, i], batch.share[1, i] = share, 1.0 - share


@vector_loop
def _vertical_terms(air: Record, batch: Record, switches: Switches, drafts: int) -> None:
    """Set `vertical` to Fz, summed over the drafts and over the level and terrain-following plumes."""
    count, ceiling = batch.count, _convective_ceiling(air)
    relief = 0.0
    for i in range(count):
        relief = max(relief, abs(batch.receptor_height[i] - batch.above_ground[i]))
        batch.vertical[i], batch.level_share[i] = 0.0, 1.0
    if relief > 0.0:
        split_flow(air, batch, ceiling < 0.0 or switches.convective_blocking)

    for plume in range(2 if relief > 0.0 else 1):
        for draft in range(drafts):
            for i in range(count):
                level, following, level_share = (
                    batch.receptor_height[i],
                    batch.above_ground[i],
                    batch.level_share[i],
                )
                at = level if plume == 0 else following
                # Below the source's base AERMOD lifts the plume and also reads it at the negative height.
                lift = max(-at, 0.0)
                weight = batch.share[draft, i] * (level_share if plume == 0 else 1.0 - level_share)
                escaped = (batch.source_height[i] < ceiling) & (at > batch.lid[i])
                batch.image_weight[i] = 0.0 if escaped else weight
                batch.image_height[i] = batch.height[draft, i] + lift
                batch.image_lid[i] = batch.lid[i] + lift
                batch.image_at[i] = abs(at)
                batch.image_scale[i] = 1.0 / batch.sigma_z[draft, i]
            add_images(batch)


@vector_loop
def cross_sections(air: Record, batch: Record, switches: Switches) -> None:
    """Set `vertical` to Fz/U [s/m²] and `sigma_y` [m] at each `distance`, and the effective values."""
    count, mixing_height, mixing_distance = batch.count, air.mixing_height, air.mixing_distance
    ceiling = _convective_ceiling(air)
    tallest = 0.0
    for i in range(count):
        height = batch.source_height[i]
        centre = convective_centre(height, batch.distance[i], mixing_height, mixing_distance)
        batch.centre[i] = batch.bottom[i] = batch.top[i] = centre if height < ceiling else height
        tallest = max(tallest, height)

    # A first guess, from the air at the plume's centre, picks the layer whose means give the final spread.
    for first_guess in (True, False):
        average_layers(air, batch, switches)
        if first_guess:
            for i in range(count):
                batch.source_theta[i] = batch.theta[i]
        if tallest >= ceiling:
            _stable_gaussians(air, batch)
        if ceiling > 0.0:
            _convective_gaussians(air, batch, switches.skewed)
        if first_guess:
            for i in range(count):
                height, sigma_z = batch.source_height[i], 0.5 * (batch.sigma_z[0, i] + batch.sigma_z[1, i])
                batch.lid[i] = max(mixing_height, 0.0 if height < ceiling else height + HALF_DEPTH * sigma_z)
                batch.bottom[i], batch.top[i] = crossed_layer(
                    batch.centre[i], batch.receptor_height[i], sigma_z, mixing_height, height < ceiling
                )

    _vertical_terms(air, batch, switches, 2 if ceiling > 0.0 and switches.skewed else 1)
    for i in range(count):
        height, time = batch.source_height[i], batch.distance[i] / batch.wind_speed[i]
        sigma_y = lateral_spread(batch.sigma_v[i], time, height, mixing_height, height < ceiling)
        batch.sigma_y[i] = in_quadrature(sigma_y, batch.sigma_y0[i])
        batch.vertical[i] /= batch.wind_speed[i]
