"""A case's weather and dispersion scheme, made ready for the kernels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import log

import numpy as np

from plume._jit import formula, kernel, routine
from plume.case import Case, Floats, Gas, Indices, Measure, Notes
from plume.dispersion._simd import WIDTH, filled, greatest, read, write
from plume.dispersion.effective import HIGHEST, PER_SPACING, SURFACE_LAYER, level_under
from plume.dispersion.records import AIR, LEVELS, Record, Switches
from plume.met import profiles
from plume.met.boundary_layer import BoundaryLayer, derive_layer
from plume.met.profiles import Air, as_air
from plume.met.surface_layer import convective_correction, stability_correction, stable_correction, wind_shape
from plume.met.turbulence import carrying_layer, short_term_layer

# A case's weather and scheme, made ready for the kernels.


AERMOD = Switches(skewed=True, meander=True, convective_blocking=False, least_sigma_v=np.float32(0.2))
SWITCHES = {
    "aermod": AERMOD,
    "simplified": AERMOD._replace(skewed=False, meander=False, convective_blocking=True),
    "field": AERMOD,
}
# σy and σz [m] that the `field` scheme gives a source with none: equipment stirs a leak into its wake, and
# a listed position is seldom right to better than a metre.
# `python -m validation.rate_constants` shows what changing them does.
INITIAL_WIDTH, INITIAL_DEPTH = 1.0, 0.5


@dataclass(frozen=True, eq=False)
class Transport:
    """How the air carries gas in each interval. `initial_size` stands in for a σy0 or σz0 of zero.

    With `buoyant_leaks`, a light gas lifts itself. `buoyant_rates` holds, by a source's name, a rate [kg/s]
    for each interval that takes the place of its `buoyant_rate`.
    """

    layer: BoundaryLayer
    switches: Switches
    gradual_inversion: bool
    notes: Notes
    gas: Gas
    initial_size: tuple[float, float] = (0.0, 0.0)
    buoyant_leaks: bool = False
    buoyant_rates: Mapping[str, Floats] = field(default_factory=dict)


def scheme_layer(case: Case) -> BoundaryLayer:
    """The boundary layer as the case's scheme derives it, with every measured value as it was given."""
    return short_term_layer(case) if case.model.scheme == "field" else derive_layer(case)


def has_gradual_inversion(case: Case) -> bool:
    """Whether the inversion above a convective layer strengthens with height, or starts at full strength."""
    return case.model.scheme == "simplified"


def prepare(case: Case) -> Transport:
    """Derive the air that carries a case's gas, in its dispersion scheme.

    Parameters
    ----------
    case
        In the `field` scheme its wind and turbulence are those of `plume.met.turbulence`, sources have an
        initial size, and a light gas rises. The other schemes use `derive_layer` as it is.

    Returns
    -------
    Transport
        All that `plume.dispersion.matrix` needs but the geometry.

    Raises
    ------
    InputError
        If the boundary layer cannot be derived.
    """
    layer, scheme = scheme_layer(case), case.model.scheme
    transport = Transport(layer, SWITCHES[scheme], has_gradual_inversion(case), layer.notes, case.gas)
    if scheme != "field":
        return transport
    pointlike = any(not (source.sigma_y0 and source.sigma_z0) for source in case.sources)
    size = (INITIAL_WIDTH, INITIAL_DEPTH)
    sentence = "A source with no initial size has sigma_y0 = {:g} m and sigma_z0 = {:g} m.".format(*size)
    notes = layer.notes + Notes(assumed=(sentence,) if pointlike else ())
    return replace(
        transport,
        layer=carrying_layer(layer, case.weather),
        notes=notes,
        initial_size=size,
        buoyant_leaks=True,
    )


def rotate_wind(transport: Transport, angle: float | Floats) -> Transport:
    """The same air with `angle` radians, one or one for each interval, added to the wind's direction."""
    layer = transport.layer
    values = {**layer.values, "wind_direction": layer.values["wind_direction"] + angle}
    return replace(transport, layer=replace(layer, values=values))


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
def _mixing_distance(air: Record) -> float:
    """xm = zi·⟨U⟩/⟨σw⟩ [m], over which convection mixes a plume through the layer."""
    wind = sigma_w = 0.0
    for level in range(level_under(min(air.mixing_height, HIGHEST)) + 1):
        depth = min(air.mixing_height, LEVELS[level + 1]) - LEVELS[level]
        upper = 0.5 * depth * depth * PER_SPACING[level]
        wind += (depth - upper) * air.wind_speed[level] + upper * air.wind_speed[level + 1]
        sigma_w += (depth - upper) * air.sigma_w[level] + upper * air.sigma_w[level + 1]
    return air.mixing_height * wind / max(sigma_w, 1e-6)


@formula
def _read_air(columns: Floats, first: int, count: int) -> profiles.Air:
    return profiles.Air(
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
def fill_profiles(columns: Floats, tallest: float, gradual: bool, scratch: Floats, airs: Record) -> None:
    """Tabulate up to `tallest` m, and through a convective layer.

    `columns` holds the fields of `profiles.Air` as rows of whole vectors. `scratch` is [5, WIDTH].
    """
    for first in range(0, len(airs), WIDTH):
        air, used = _read_air(columns, first, len(airs)), min(len(airs) - first, WIDTH)
        deepest = greatest(np.where(air.obukhov_length < 0.0, air.mixing_height, SURFACE_LAYER))
        levels = level_under(min(max(deepest, tallest, SURFACE_LAYER), HIGHEST)) + 2
        anchored = profiles.anchors(air)
        for level in range(levels):
            found = profiles.at_height(air, anchored, filled(air.wind_height, LEVELS[level]), gradual)
            for row in range(4):
                write(scratch[row], 0, used, found[row])
            for lane in range(used):
                one = airs[first + lane]
                one.wind_speed[level], one.sigma_v[level] = scratch[0, lane], scratch[1, lane]
                one.sigma_w[level] = scratch[2, lane]
                one.potential_temperature_gradient[level] = scratch[3, lane]
        write(scratch[4], 0, used, air.temperature)
        for lane in range(used):
            one = airs[first + lane]
            gradient = one.potential_temperature_gradient
            profiles.sum_gradient(scratch[4, lane], gradient, levels, one.potential_temperature)
            if one.obukhov_length < 0.0:
                one.mixing_distance = _mixing_distance(one)


# Each interval's air as the record that the kernels read.


MILLIMETRE_AN_HOUR = 1e-3 / 3600.0  # m/s
NEEDED = (*Air._fields, "wind_direction", "precipitation")


def pack_air(transport: Transport, intervals: Indices, tallest: float) -> Record:
    """Tabulate valid intervals as high as a plume can matter, for sources and receptors up to `tallest` m."""
    values = {name: transport.layer.values[name][intervals] for name in NEEDED}
    air, airs = as_air(values), np.zeros(len(intervals), AIR)
    for name in ("friction_velocity", "obukhov_length", "mixing_height", "convective_velocity"):
        airs[name] = getattr(air, name)
    airs["mechanical_mixing_height"] = air.mechanical_mixing_height
    airs["toward_east"] = -np.sin(values["wind_direction"])
    airs["toward_north"] = -np.cos(values["wind_direction"])
    _set_losses(airs, transport.gas, values["precipitation"])
    set_measure(airs, "concentration")

    columns = np.zeros((len(air), len(intervals) + WIDTH), np.float32)
    columns[:, : len(intervals)] = air
    fill_profiles(columns, tallest, transport.gradual_inversion, np.empty((5, WIDTH), np.float32), airs)
    return airs


def _set_losses(airs: Record, gas: Gas, precipitation: Floats) -> None:
    if gas.half_life:
        airs["decay"] = log(2.0) / gas.half_life
    if gas.deposition_velocity:
        airs["deposition_velocity"] = gas.deposition_velocity
    if gas.scavenging_coefficient:
        rain = np.fmax(precipitation, 0.0) / MILLIMETRE_AN_HOUR
        airs["washout"] = np.where(
            rain > 0.0, gas.scavenging_coefficient * rain**gas.scavenging_exponent, 0.0
        )


def set_measure(airs: Record, measure: Measure) -> None:
    """Choose what the kernels give for a unit rate.

        concentration   P   [s/m³]
        dry flux        vd·P at the ground   [1/m²]
        wet flux        Λ·∫P dz,   Λ = a·(rain in mm/h)^b   [1/m²]

    vd, a and b are the gas's `deposition_velocity`, `scavenging_coefficient` and `scavenging_exponent`.

    Parameters
    ----------
    airs
        The intervals' records.
    measure
        One of those, or the total deposition, which is the sum of the fluxes.
    """
    dry, wet = (measure in (kind, "total_deposition") for kind in ("dry_deposition", "wet_deposition"))
    airs["air_weight"] = airs["deposition_velocity"] if dry else float(measure == "concentration")
    airs["column_weight"] = airs["washout"] if wet else 0.0
