"""What a release's own density and speed do: a stack or a light gas rises, and a dense gas slumps.

What does not depend on the distance is worked out here for each interval, and the kernels do the rest.
Reference: Briggs's formulas in Cimorelli et al. (2004), EPA-454/R-03-004, as AERMOD 24142 applies them.
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from plume._jit import formula
from plume.case import Case, Floats, Indices, Source
from plume.dispersion._simd import Vector, power, sine
from plume.dispersion.atmosphere import INITIAL_DEPTH, Transport
from plume.dispersion.effective import HIGHEST, LEAST_WIND, PER_SPACING, flow_at, pack_met
from plume.dispersion.records import LEVELS, MOST_INTERVALS, Record, Switches, source_area
from plume.dispersion.sigmas import squared_buoyancy_frequency
from plume.met.boundary_layer import BoundaryLayer
from plume.met.profiles import DRY_LAPSE_RATE, GRADIENT_ALOFT, met_parameters, wind_profile
from plume.met.surface_layer import AIR_MOLAR_MASS, GRAVITY, specific_volume

ENTRAINMENT = 0.6  # β: a bent-over plume's radius grows by this much for each metre that it rises.
SPREAD_PER_RISE = 0.4 / 2.0**0.5  # of σy and σz, in quadrature
LEAST_FLUX = 1e-10  # m⁴/s³ and m⁴/s²
LEAST_STABILITY = 1e-10  # N², in 1/s²
# A leak's opening is not known, and is taken as a vent pipe's. It sets only the momentum, which matters less
# than the buoyancy: `python -m validation.rise DATA` shows what changing it does.
LEAK_DIAMETER = 0.15  # m
# A rise within the depth that the scheme gives any leak is lost in it. So it fades out between that depth and
# half of it, which leaves small leaks exactly passive.
NEGLIGIBLE_RISE = 0.5 * INITIAL_DEPTH  # m
DENSE_CRITERION = 0.15  # Britter and McQuaid (1988), Workbook on the Dispersion of Dense Gases
NARROWEST_CLOUD = 1.0  # m. The model resolves nothing smaller, so slumping within it changes no result.
DENSE_SHARE = 0.25  # of a source's emission, which must slump for a warning


@formula
def bent_over_rise(buoyancy: Vector, momentum: Vector, wind: Vector, distance: Vector) -> Vector:
    """Briggs's rise of a bent-over plume, in a wind through unstratified air.

        Δ1 = (3·Fm·x/(β²·U²) + 3·Fb·x²/(2·β²·U³))^⅓,   β = 0.6

    It holds for U > 0, up to the distance of final rise.

    Parameters
    ----------
    buoyancy
        Fb [m⁴/s³], the buoyancy flux.
    momentum
        Fm [m⁴/s²], the momentum flux.
    wind
        U [m/s].
    distance
        x [m], downwind of the source.

    Returns
    -------
    Vector
        Δ1 [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004.
    """
    time = distance / wind
    return np.cbrt(3.0 * time * (momentum + 0.5 * buoyancy * time) / (ENTRAINMENT * ENTRAINMENT * wind))


@formula
def break_up_rise(buoyancy: Vector, wind: Vector, friction_velocity: Vector, height: Vector) -> Vector:
    """The rise at which the wind's own turbulence breaks a buoyant plume up, in neutral air.

        Δ = 1.2·Ln^0.6·(hs + 1.2·Ln)^0.4,   Ln = Fb/(U·u*²)

    Parameters
    ----------
    buoyancy
        Fb > 0 [m⁴/s³], the buoyancy flux.
    wind
        U [m/s].
    friction_velocity
        u* [m/s].
    height
        hs [m], the release's height.

    Returns
    -------
    Vector
        Δ [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004.
    """
    length = buoyancy / (wind * friction_velocity * friction_velocity)
    return 1.2 * length * power(height / length + 1.2, 0.4)


@formula
def stratified_rise(
    buoyancy: float, momentum: float, wind: Vector, stability: Vector, distance: Vector
) -> Vector:
    """The rise of a bent-over plume in stable air.

        Δ = 2.66·[(N′·Fm·sin φ + Fb·(1 − cos φ))/(N²·U)]^⅓,   N′ = 0.7·N,   φ = N′·x/U

    φ is held at π/2, where this has reached the final rise.

    Parameters
    ----------
    buoyancy
        Fb [m⁴/s³], the buoyancy flux.
    momentum
        Fm [m⁴/s²], the momentum flux.
    wind
        U [m/s].
    stability
        N² > 0 [1/s²].
    distance
        x [m], downwind of the source.

    Returns
    -------
    Vector
        Δ [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004.
    """
    frequency = 0.7 * np.sqrt(stability)
    phase = np.minimum(frequency * distance / wind, 0.5 * pi)
    half = sine(0.5 * phase)
    push = frequency * momentum * sine(phase) + 2.0 * buoyancy * half * half
    return 2.66 * np.cbrt(push / (stability * wind))


@formula
def direct_rise(met: Record, distance: Vector) -> Vector:
    """The rise [m] at x [m] in convective air, min(Δ1(x), final rise). It bounds the rise in stable air.

    Δ1 is `bent_over_rise`, and `met` has been through `set_rise`.
    """
    rise = bent_over_rise(met.buoyancy_flux, met.momentum_flux, met.source_wind, distance)
    return np.minimum(rise, met.final_rise)


@formula
def stable_rise(met: Record, height: Vector, distance: Vector, switches: Switches) -> Vector:
    """The rise in stable air: the least of `stratified_rise` and `direct_rise`.

    U and N² are the means of those at the source and halfway up the rise, found by iteration.

    Parameters
    ----------
    met
        One interval's record, after `set_rise`.
    height
        hs [m], the release's height.
    distance
        x [m], downwind of the source.
    switches
        The scheme's.

    Returns
    -------
    Vector
        Δ [m].

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004.
    """
    rise = most = direct_rise(met, distance)
    for _ in range(3):  # Each pass cuts the error about fivefold.
        flow, theta = flow_at(met, height + 0.5 * rise, switches)
        wind = 0.5 * (met.source_wind + flow.wind_speed)
        stability = 0.5 * (met.source_stability + squared_buoyancy_frequency(flow.gradient, theta))
        found = stratified_rise(met.buoyancy_flux, met.momentum_flux, wind, stability, distance)
        rise = np.minimum(found, met.final_rise)
    return np.minimum(rise, most)


@formula
def lofting_delay(met: Record, height: Vector, distance: Vector) -> Vector:
    """How far a buoyant plume's image in a convective layer's lid is raised, since the plume lingers there.

        Δ2 = t·√(2·Fb·zi/(1.4·U·[r² + 0.025·2.3^1.5·(w*·t)²])),   r = 0.4·(zi − hs),   t = x/U

    Parameters
    ----------
    met
        One interval's record, after `set_rise`.
    height
        hs [m], the release's height.
    distance
        x [m], downwind of the source.

    Returns
    -------
    Vector
        Δ2 [m]. It is zero for a source that is not a stack.

    References
    ----------
    .. [1] Weil (1997).
    """
    time, radius = distance / met.source_wind, 0.4 * (met.mixing_height - height)
    spreading = met.convective_velocity * time
    return time * np.sqrt(met.lofting / (radius * radius + 0.025 * 2.3**1.5 * spreading * spreading + 1e-6))


def is_light(transport: Transport) -> bool:
    """Whether a leak's own rise is modelled: in the `field` scheme, for a gas that is lighter than air."""
    return transport.buoyant_leaks and (transport.gas.molar_mass or np.inf) < AIR_MOLAR_MASS


def rising_groups(transport: Transport, sources: Sequence[Source]) -> list[tuple[Source, list[int]]]:
    """The sources that may rise, in groups that rise alike: one of each group, and the places of all."""
    groups: dict[object, list[int]] = {}
    light = is_light(transport)
    for at, source in enumerate(sources):
        if source.is_stack:
            kind: object = (source.diameter, source.exit_velocity, source.exit_temperature)
        elif light and source.name in transport.buoyant_rates:
            kind = (at,)
        elif light and source.buoyant_rate > 0.0:
            kind = (source.buoyant_rate, _initial_radius(source))
        else:
            continue
        groups.setdefault((source.height, kind), []).append(at)
    return [(sources[places[0]], places) for places in groups.values()]


def plume_rise(
    transport: Transport, source: Source, rate: float, distance: float, intervals: Indices | None = None
) -> Floats:
    """How far a source's plume has risen, without computing P.

    Parameters
    ----------
    rate
        In kg/s, in place of the source's `buoyant_rate`. A stack's rise does not depend on it.
    distance
        Downwind, in m.
    intervals
        Those wanted, or None for all.

    Returns
    -------
    The rise [m] in each interval, and NaN in calms and gaps. Where it is zero, P is the passive P. It is an
    upper bound for a plume that is still rising in stable air.
    """
    intervals = np.arange(len(transport.layer.valid)) if intervals is None else np.asarray(intervals, int)
    valid = transport.layer.valid[intervals]
    rise, positions = np.where(valid, 0.0, np.nan), np.flatnonzero(valid)
    if source.is_stack or (rate > 0.0 and is_light(transport)):
        for first in range(0, len(positions), MOST_INTERVALS):
            block = positions[first : first + MOST_INTERVALS]
            mets = pack_met(transport, intervals[block], HIGHEST)
            set_rise(mets, transport, intervals[block], source, rate)
            rise[block] = direct_rise(mets.view(np.recarray), distance)
    return rise


def set_rise(
    mets: Record, transport: Transport, intervals: Indices, source: Source, rate: float | Floats
) -> None:
    """Fill in one source's fluxes and final rise.

        Fb = g·w·r²·(1 − ρs/ρ),   Fm = w²·r²·ρs/ρ

    w is the exit speed and r the radius. ρs/ρ is T/Ts for a stack, with Ts ≥ T, and M/Mair for a leak of pure
    gas. The distance of final rise is xf = 49·Fb^⅝ m, or 119·Fb^0.4 m for Fb ≥ 55 m⁴/s³. In stable air the
    final rise is the least of 2.66·(Fb/(N²·U))^⅓, the calm limit 4·Fb^¼/N^¾, `bent_over_rise` at xf, and
    `break_up_rise`. In convective air only the last limits a leak, and nothing limits a stack.

    Parameters
    ----------
    mets
        The intervals' records, tabulated to the top.
    transport
        The air and the gas.
    intervals
        Their places in `transport`.
    source
        A stack, or a leak of a gas that is lighter than air.
    rate
        A leak's rate [kg/s]: one, or one for each interval.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004.
    """
    height = np.full(len(mets), float(source.height))
    wind, stability, theta = _ambient(mets, height)
    if source.is_stack:
        fluxes = _stack_fluxes(source, theta - DRY_LAPSE_RATE * height)
    else:
        fluxes = _leak_fluxes(transport, intervals, source, rate)
    buoyancy, momentum = np.maximum(fluxes, LEAST_FLUX)
    stable = (mets["obukhov_length"] > 0.0) | (height >= mets["mixing_height"])
    distance = np.where(buoyancy < 55.0, 49.0 * buoyancy**0.625, 119.0 * buoyancy**0.4)

    final = np.zeros(len(mets))
    for _ in range(5):
        halfway = _ambient(mets, height + 0.5 * final)
        speed, squared = 0.5 * (wind + halfway[0]), 0.5 * (stability + halfway[1])
        in_wind, in_calm = (
            2.66 * np.cbrt(buoyancy / (squared * speed)),
            4.0 * (buoyancy**2 / squared**3) ** 0.125,
        )
        limit = np.minimum(np.minimum(in_wind, in_calm), bent_over_rise(buoyancy, momentum, speed, distance))
        final = break_up_rise(buoyancy, speed, mets["friction_velocity"], height)
        final = np.where(stable, np.minimum(final, limit), final)

    mets["lofting"] = mets["penetration"] = 0.0
    if source.is_stack:
        final = np.where(stable, final, np.finfo(np.float32).max)
        _set_penetration(mets, height, buoyancy / wind)
    else:
        # Gas that starts diluted rises as the later part of a plume from a point beneath it.
        depth = _initial_radius(source) / ENTRAINMENT
        final = np.cbrt(final**3 + depth**3) - depth
        final = np.maximum(np.minimum(2.0 * (final - NEGLIGIBLE_RISE), final), 0.0)
        push = wind * ENTRAINMENT**2 * final**3 / 3.0  # Δ1 reaches `final` at the root of a quadratic.
        distance = 2.0 * wind * push / (momentum + np.sqrt(momentum**2 + 2.0 * buoyancy * push))
    mets["buoyancy_flux"], mets["momentum_flux"] = buoyancy, momentum
    mets["source_wind"], mets["source_stability"] = wind, stability
    mets["final_rise"], mets["final_distance"] = final, np.minimum(distance, 0.8 * mets["mixing_distance"])


def _ambient(mets: Record, height: Floats) -> tuple[Floats, Floats, Floats]:
    """U [m/s], N² [1/s²] and θ [K] at one height in each interval."""
    height, each = np.minimum(height, HIGHEST), np.arange(len(mets))
    level = np.searchsorted(LEVELS, height, "right") - 1
    share = (height - LEVELS[level]) * PER_SPACING[level]
    wind, gradient, theta = (
        (1.0 - share) * mets[name][each, level] + share * mets[name][each, level + 1]
        for name in ("wind_speed", "potential_temperature_gradient", "potential_temperature")
    )
    stability = np.maximum(squared_buoyancy_frequency(gradient, theta), LEAST_STABILITY)
    return np.maximum(wind, LEAST_WIND), stability, theta


def _fluxes(flow: float | Floats, radius: float, density: float | Floats) -> tuple[Floats, Floats]:
    """Fb [m⁴/s³] and Fm [m⁴/s²] of a `flow` w·r² [m³/s] of gas with this `density` relative to the air's."""
    return np.asarray(GRAVITY * flow * (1.0 - density)), np.asarray(density * (flow / radius) ** 2)


def _stack_fluxes(source: Source, temperature: Floats) -> tuple[Floats, Floats]:
    """The exhaust is air, and no colder than the air around it."""
    radius = 0.5 * source.diameter
    density = temperature / np.maximum(source.exit_temperature or 0.0, temperature)
    return _fluxes(source.exit_velocity * radius**2, radius, density)


def _leak_fluxes(
    transport: Transport, intervals: Indices, source: Source, rate: float | Floats
) -> tuple[Floats, Floats]:
    """The pure gas, at the air's temperature and pressure."""
    met, molar_mass = transport.layer.values, transport.gas.molar_mass
    assert molar_mass is not None
    volume = rate * specific_volume(met["temperature"][intervals], met["pressure"][intervals], molar_mass)
    return _fluxes(
        volume / pi, max(0.5 * LEAK_DIAMETER, _initial_radius(source)), molar_mass / AIR_MOLAR_MASS
    )


def _initial_radius(source: Source) -> float:
    """R0 [m], of the circle over which the source's own area and initial size spread its gas."""
    return float(np.sqrt(source_area(source) / pi + source.sigma_y0**2 + source.sigma_z0**2))


def _set_penetration(mets: Record, height: Floats, buoyancy_length: Floats) -> None:
    """The share of a plume with this Fb/U that passes a convective layer's lid, and its rise [m]."""
    lid = mets["mixing_height"]
    room = np.maximum(lid - height, 1e-3)
    stability = squared_buoyancy_frequency(GRADIENT_ALOFT, _ambient(mets, lid)[2])
    reach = np.cbrt(2.6**3 * buoyancy_length / (stability * room**3) + (2.0 / 3.0) ** 3)
    mets["penetration"] = np.clip(1.5 - 1.0 / reach, 0.0, 1.0)
    mets["penetrated_rise"] = room * np.maximum(reach, 0.75 * reach + 0.5)
    mets["lofting"] = 2.0 * buoyancy_length * lid / 1.4


def dense_gas_warnings(case: Case, layer: BoundaryLayer, rates: Floats) -> tuple[str, ...]:
    """Warn if a source's gas would slump, which the model leaves out.

    A steady release is dense where

        (g′·V/(U³·D))^⅓ ≥ 0.15,   g′ = g·(M/Mair − 1)

    V is the pure gas's flow [m³/s], U the wind at 10 m, and D the source's width, at least √(V/U). A stack's
    heat is set against g′·V.

    Parameters
    ----------
    case
        Its gas and sources.
    layer
        Its boundary layer.
    rates
        In kg/s, by source or as [interval, source]. NaN counts as none.

    Returns
    -------
    tuple[str, ...]
        One sentence if over a quarter of any source's emission is dense, and otherwise none.

    References
    ----------
    .. [1] Britter and McQuaid (1988), Workbook on the Dispersion of Dense Gases.
    """
    molar_mass = case.gas.molar_mass
    if molar_mass is None or molar_mass <= AIR_MOLAR_MASS:
        return ()
    values = {name: column[layer.valid, None] for name, column in layer.values.items()}
    met = met_parameters(values)
    wind = met.wind_speed * wind_profile(met, np.array(10.0)) / wind_profile(met, met.wind_height)
    rates = np.broadcast_to(np.fmax(rates, 0.0), (len(layer.valid), len(case.sources)))[layer.valid]
    volume = rates * specific_volume(values["temperature"], values["pressure"], molar_mass)
    widths = [max(2.0 * _initial_radius(source), NARROWEST_CLOUD) for source in case.sources]
    sinking = GRAVITY * (molar_mass / AIR_MOLAR_MASS - 1.0) * volume
    for at, source in enumerate(case.sources):
        if source.is_stack:
            sinking[:, at] -= pi * _stack_fluxes(source, values["temperature"][:, 0])[0]
    number = np.cbrt(sinking / np.maximum(widths, np.sqrt(volume / wind))) / wind
    dense = (rates * (number >= DENSE_CRITERION)).sum(axis=0) > DENSE_SHARE * rates.sum(axis=0)
    names = [case.sources[at].name for at in np.flatnonzero(dense)]
    if not names:
        return ()
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return (
        f"The gas is {molar_mass / AIR_MOLAR_MASS:.2f} times as dense as air. At the rate of "
        f"{', '.join(names[:3])}{more} it would slump and spread along the ground (Britter and McQuaid's "
        "criterion), unless it leaves well diluted. This model does not apply there: use a dense-gas model.",
    )
