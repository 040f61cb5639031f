"""Effective parameters: the wind and turbulence averaged over the layer that a plume has crossed.

The profiles are straight between levels. Adding up the few levels under the highest lane is faster than
looking up each lane's own. Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 4.2.
"""

from math import log
from typing import NamedTuple

import numpy as np

from plume._jit import formula, kernel, routine
from plume.case import Floats, Gas, Indices, Measure
from plume.dispersion._simd import WIDTH, Vector, clip, filled, greatest, least, read, where, write
from plume.dispersion.atmosphere import Transport
from plume.dispersion.records import LEVELS, MET, SURFACE_LAYER, Record, Switches
from plume.dispersion.sigmas import HALF_DEPTH
from plume.met import profiles
from plume.met.profiles import MetParameters, met_parameters
from plume.met.surface_layer import convective_correction, stability_correction, stable_correction, wind_shape

LOWEST_BOTTOM = 0.5  # m
LEAST_WIND = 0.2828  # m/s
LEAST_SIGMA_W = 0.02  # m/s
THIN = 1.00001  # A layer's top is at least this multiple of its bottom, so that an empty one has a mean.
TOP_LEVEL = len(LEVELS) - 1
HIGHEST = float(LEVELS[-1]) - 1.0  # m. The air above is taken to be like the air here.
PER_SPACING = 1.0 / np.diff(LEVELS)


class Flow(NamedTuple):
    """U, σv and σw [m/s], and dθ/dz [K/m]."""

    wind_speed: Vector
    sigma_v: Vector
    sigma_w: Vector
    gradient: Vector


@formula
def crossed_layer(
    centre: Vector, receptor: Vector, sigma_z: Vector, mixing_height: float
) -> tuple[Vector, Vector]:
    """The layer over which the effective parameters are averaged.

    It runs from Hp towards zr, but no further than 2.15·σz. If both are at or under 5 m, it runs from the
    ground to min(5 m, zi), so the effective values jump there.

    Parameters
    ----------
    centre
        Hp [m], the height of the plume's centroid.
    receptor
        zr [m], the receptor's height above the source's base.
    sigma_z
        A first guess at σz [m], from the air at Hp.
    mixing_height
        zi [m].

    Returns
    -------
    bottom, top : Vector
        Heights [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.2.
    """
    toward = clip(receptor, centre - HALF_DEPTH * sigma_z, centre + HALF_DEPTH * sigma_z)
    low = np.maximum(centre, receptor) <= SURFACE_LAYER
    bottom = where(low, 0.0, np.minimum(centre, toward))
    return bottom, where(low, min(SURFACE_LAYER, mixing_height), np.maximum(centre, toward))


@formula
def _floored(flow: Flow, switches: Switches) -> Flow:
    """Hold U ≥ 0.2828 m/s, σv ≥ max(the scheme's floor, 0.05·U), σw ≥ 0.02 m/s and dθ/dz ≥ 0."""
    return Flow(
        np.maximum(flow.wind_speed, LEAST_WIND),
        np.maximum(np.maximum(flow.sigma_v, switches.least_sigma_v), 0.05 * flow.wind_speed),
        np.maximum(flow.sigma_w, LEAST_SIGMA_W),
        np.maximum(flow.gradient, 0.0),
    )


@formula
def level_under(height: float) -> int:
    """The highest level at or below a height, which is no more than HIGHEST."""
    level = 0
    while level < TOP_LEVEL - 1 and LEVELS[level + 1] <= height:
        level += 1
    return level


@formula
def _plus(flow: Flow, weight: Vector, met: Record, level: int) -> Flow:
    return Flow(
        flow.wind_speed + weight * met.wind_speed[level],
        flow.sigma_v + weight * met.sigma_v[level],
        flow.sigma_w + weight * met.sigma_w[level],
        flow.gradient + weight * met.potential_temperature_gradient[level],
    )


@formula
def flow_at(met: Record, height: Vector, switches: Switches) -> tuple[Flow, Vector]:
    """The wind and turbulence at a height, interpolated linearly between the profiles' levels.

    Parameters
    ----------
    met
        One interval's record.
    height
        z [m]. Above HIGHEST the air is like that at the top.
    switches
        The scheme's.

    Returns
    -------
    flow : Flow
        With AERMOD's floors on U, σv and σw.
    theta : Vector
        θ [K], the potential temperature.
    """
    theta = zero = filled(height, 0.0)
    flow, reached = Flow(zero, zero, zero, zero), filled(height, 1.0)
    level, highest = level_under(min(least(height), HIGHEST)), min(greatest(height), HIGHEST)
    while level < TOP_LEVEL and LEVELS[level] < highest:
        passed = clip((height - LEVELS[level]) * PER_SPACING[level], 0.0, 1.0)
        flow = _plus(flow, reached - passed, met, level)
        theta = theta + (reached - passed) * met.potential_temperature[level]
        level, reached = level + 1, passed
    theta = theta + reached * met.potential_temperature[level]
    return _floored(_plus(flow, reached, met, level), switches), theta


@formula
def mean_flow(met: Record, bottom: Vector, top: Vector, switches: Switches) -> Flow:
    """The effective parameters: the means of U, σv, σw and dθ/dz over a layer.

        ⟨a⟩ = ∫ a dz/(top − bottom)

    The trapezoid rule is exact for the tabulated profiles. An empty layer gives the values at its top.

    Parameters
    ----------
    met
        One interval's record.
    bottom, top
        Heights [m], from `crossed_layer`. Both are held between 0.5 m and HIGHEST.
    switches
        The scheme's.

    Returns
    -------
    Flow
        With AERMOD's floors on U, σv and σw.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 4.2.
    """
    bottom = clip(np.minimum(bottom, top), LOWEST_BOTTOM, HIGHEST)
    top = np.maximum(np.minimum(top, HIGHEST), THIN * bottom)
    carried = filled(top, 0.0)
    total = Flow(carried, carried, carried, carried)
    level, highest = level_under(least(bottom)), greatest(top)
    while level < TOP_LEVEL and LEVELS[level] < highest:
        # The trapezoid rule shares the depth in each step between the levels at its ends.
        low, high = np.maximum(bottom, LEVELS[level]), np.minimum(top, LEVELS[level + 1])
        depth = np.maximum(high - low, 0.0)
        upper = depth * ((low + high) * (0.5 * PER_SPACING[level]) - LEVELS[level] * PER_SPACING[level])
        total = _plus(total, carried + depth - upper, met, level)
        level, carried = level + 1, upper
    wind, sigma_v, sigma_w, gradient = _plus(total, carried, met, level)
    scale = 1.0 / (top - bottom)
    return _floored(Flow(wind * scale, sigma_v * scale, sigma_w * scale, gradient * scale), switches)


@formula
def surface_flow(met: Record, switches: Switches) -> Flow:
    """The `mean_flow` of every plume and receptor under 5 m."""
    return mean_flow(met, 0.0, min(SURFACE_LAYER, met.mixing_height), switches)


@formula
def lift_off_distance(met: Record, height: Vector) -> Vector:
    """Where a convective plume's centroid passes 5 m, and its effective values jump.

        x = xm·(5 − hs)/(zi/2 − hs)

    This inverts `sigmas.convective_centre`. Integrals along the wind are cut there.

    Parameters
    ----------
    met
        One interval's record.
    height
        hs [m], the release's height.

    Returns
    -------
    Vector
        x [m]. Zero in stable air, for hs ≥ 5 m and for zi ≤ 10 m.
    """
    if met.obukhov_length > 0.0 or met.mixing_height <= 2.0 * SURFACE_LAYER:
        return filled(height, 0.0)
    low = np.minimum(height, SURFACE_LAYER)
    return met.mixing_distance * (SURFACE_LAYER - low) / (0.5 * met.mixing_height - low)


# The compiled loop that tabulates the profiles of `plume.met`, for one SIMD vector of intervals at a time.


for _function in (
    stable_correction,
    convective_correction,
    wind_shape,
    profiles.wind_aloft,
    profiles.faded,
    profiles.lateral_turbulence,
    profiles.vertical_turbulence,
    profiles.temperature_gradient,
    profiles.sum_gradient,
    profiles.anchors,
    profiles.at_height,
    profiles.wind_profile,
):
    formula(_function)
routine(stability_correction)


@formula
def _mixing_distance(met: Record) -> float:
    """xm = zi·⟨U⟩/⟨σw⟩ [m], over which convection mixes a plume through the layer."""
    wind = sigma_w = 0.0
    for level in range(level_under(min(met.mixing_height, HIGHEST)) + 1):
        depth = min(met.mixing_height, LEVELS[level + 1]) - LEVELS[level]
        upper = 0.5 * depth * depth * PER_SPACING[level]
        wind += (depth - upper) * met.wind_speed[level] + upper * met.wind_speed[level + 1]
        sigma_w += (depth - upper) * met.sigma_w[level] + upper * met.sigma_w[level + 1]
    return met.mixing_height * wind / max(sigma_w, 1e-6)


@formula
def _read_met(columns: Floats, first: int, count: int) -> profiles.MetParameters:
    return profiles.MetParameters(
        read(columns[0], first, count),
        read(columns[1], first, count),
        read(columns[2], first, count),
        read(columns[3], first, count),
        read(columns[4], first, count),
        read(columns[5], first, count),
        read(columns[6], first, count),
        read(columns[7], first, count),
        read(columns[8], first, count),
        read(columns[9], first, count),
        read(columns[10], first, count),
        read(columns[11], first, count),
    )


@kernel
def fill_profiles(columns: Floats, tallest: float, gradual: bool, scratch: Floats, mets: Record) -> None:
    """Tabulate up to `tallest` m, and through a convective layer.

    `columns` holds the fields of `profiles.MetParameters` as rows of whole vectors. `scratch` is [5, WIDTH].
    """
    for first in range(0, len(mets), WIDTH):
        met, used = _read_met(columns, first, len(mets)), min(len(mets) - first, WIDTH)
        deepest = greatest(np.where(met.obukhov_length < 0.0, met.mixing_height, SURFACE_LAYER))
        levels = level_under(min(max(deepest, tallest, SURFACE_LAYER), HIGHEST)) + 2
        anchored = profiles.anchors(met)
        for level in range(levels):
            found = profiles.at_height(met, anchored, filled(met.wind_height, LEVELS[level]), gradual)
            for row in range(4):
                write(scratch[row], 0, used, found[row])
            for lane in range(used):
                one = mets[first + lane]
                one.wind_speed[level], one.sigma_v[level] = scratch[0, lane], scratch[1, lane]
                one.sigma_w[level] = scratch[2, lane]
                one.potential_temperature_gradient[level] = scratch[3, lane]
        write(scratch[4], 0, used, met.temperature)
        for lane in range(used):
            one = mets[first + lane]
            gradient = one.potential_temperature_gradient
            profiles.sum_gradient(scratch[4, lane], gradient, levels, one.potential_temperature)
            if one.obukhov_length < 0.0:
                one.mixing_distance = _mixing_distance(one)


# Each interval's air as the record that the kernels read.


MILLIMETRE_AN_HOUR = 1e-3 / 3600.0  # m/s
NEEDED = (*MetParameters._fields, "wind_direction", "precipitation")


def pack_met(transport: Transport, intervals: Indices, tallest: float) -> Record:
    """Each interval's air as the record that the kernels read.

    Parameters
    ----------
    transport
        The boundary layer and the gas.
    intervals
        Indices of valid intervals.
    tallest
        The greatest height [m] of a source or a receptor. Profiles are tabulated that high, and through a
        convective layer.

    Returns
    -------
    Record
        MET records, set to measure concentration.
    """
    values = {name: transport.layer.values[name][intervals] for name in NEEDED}
    met, mets = met_parameters(values), np.zeros(len(intervals), MET)
    for name in ("friction_velocity", "obukhov_length", "mixing_height", "convective_velocity"):
        mets[name] = getattr(met, name)
    mets["mechanical_mixing_height"] = met.mechanical_mixing_height
    mets["toward_east"] = -np.sin(values["wind_direction"])
    mets["toward_north"] = -np.cos(values["wind_direction"])
    _set_losses(mets, transport.gas, values["precipitation"])
    set_measure(mets, "concentration")

    columns = np.empty((len(met), len(intervals) + WIDTH), np.float32)
    columns[:, : len(intervals)] = met
    columns[:, len(intervals) :] = columns[:, len(intervals) - 1, None]
    fill_profiles(columns, tallest, transport.gradual_inversion, np.empty((5, WIDTH), np.float32), mets)
    return mets


def _set_losses(mets: Record, gas: Gas, precipitation: Floats) -> None:
    if gas.half_life:
        mets["decay"] = log(2.0) / gas.half_life
    if gas.deposition_velocity:
        mets["deposition_velocity"] = gas.deposition_velocity
    if gas.scavenging_coefficient:
        rain = np.fmax(precipitation, 0.0) / MILLIMETRE_AN_HOUR
        mets["washout"] = np.where(
            rain > 0.0, gas.scavenging_coefficient * rain**gas.scavenging_exponent, 0.0
        )


def set_measure(mets: Record, measure: Measure) -> None:
    """Choose what the kernels give for a unit rate.

        concentration   P   [s/m³]
        dry flux        vd·P at the ground   [1/m²]
        wet flux        Λ·∫P dz,   Λ = a·(rain in mm/h)^b   [1/m²]

    vd, a and b are the gas's `deposition_velocity`, `scavenging_coefficient` and `scavenging_exponent`.

    Parameters
    ----------
    mets
        The intervals' records.
    measure
        One of those, or the total deposition, which is the sum of the fluxes.
    """
    dry, wet = (measure in (kind, "total_deposition") for kind in ("dry_deposition", "wet_deposition"))
    mets["air_weight"] = mets["deposition_velocity"] if dry else float(measure == "concentration")
    mets["column_weight"] = mets["washout"] if wet else 0.0
