"""The boundary layer in each interval: what was measured, and the rest derived from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from plume.case import Case, Dropped, Floats, Mask, Notes
from plume.case.series import WEATHER_UNITS
from plume.errors import InputError
from plume.met import mixing, profiles, radiation, surface
from plume.met.air import SPECIFIC_HEAT, air_density
from plume.met.inputs import complete_inputs, without_vanished_scales
from plume.met.sun import SunPath, epoch_seconds, sun_path

Columns = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class BoundaryLayer:
    """`values` holds each of `WEATHER_UNITS` for every interval, and `derived` marks those not measured.

    `sigma_v` and `sigma_w` are at the wind's height. Intervals that are not `valid` are `calm` or lack a
    wind, and nothing is derived for them. Convective quantities are NaN in stable air.
    """

    values: Mapping[str, Floats]
    derived: Mapping[str, Mask]
    valid: Mask
    calm: Mask
    notes: Notes


def derive_layer(case: Case) -> BoundaryLayer:
    """Derive u*, L, H, w*, the mixing heights, σv and σw wherever the weather does not give them."""
    weather = case.weather
    given = {name: weather[name] for name in WEATHER_UNITS}
    calm = (given["wind_speed"] < case.model.calm_below) | (given["wind_speed"] == 0.0)
    valid = ~calm & np.isfinite(given["wind_speed"]) & np.isfinite(given["wind_direction"])
    given, set_aside = without_vanished_scales(given, valid)
    seconds = epoch_seconds(weather.middle)

    sun = _follow_sun(case, given, seconds, valid)
    inputs, notes = complete_inputs(case, valid, uses_sun=sun is not None)
    values = {name: np.array(column, dtype=float) for name, column in (given | inputs).items()}

    air = {name: column[valid] for name, column in values.items()}
    air |= {"seconds": seconds[valid], "density": air_density(air["temperature"], air["pressure"])}
    air |= _surface_scales(air, sun)
    air |= _mixing_heights(air, sun, case)
    air |= _turbulence(air)
    for name, column in values.items():
        column[valid] = air[name]

    derived = {name: np.isfinite(values[name]) & ~np.isfinite(given[name]) for name in values}
    if sun is None and case.model.scheme != "simplified" and derived["convective_mixing_height"].any():
        sentence = (
            "The site has no latitude and longitude: the convective mixing height is the mechanical one."
        )
        notes += Notes(assumed=(sentence,) if case.site.latitude is None else ())
    notes += set_aside + _passed_over(valid, calm, case.model.calm_below)
    return BoundaryLayer(values, derived, valid, calm, notes)


def _passed_over(valid: Mask, calm: Mask, calm_below: float) -> Notes:
    reasons = {f"calm (wind under {calm_below:g} m/s)": calm, "no wind speed or direction": ~valid & ~calm}
    counts = (
        Dropped("weather intervals", int(rows.sum()), why) for why, rows in reasons.items() if rows.any()
    )
    return Notes(dropped=tuple(counts))


def _either(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)


def _follow_sun(case: Case, given: Columns, seconds: Floats, valid: Mask) -> SunPath | None:
    """The sun's path on the days whose heat flux or convective mixing height must be derived, if any."""
    length, flux = given["obukhov_length"], given["heat_flux"]
    no_flux = valid & np.isnan(length) & np.isnan(flux)
    convective = valid & (_either(length, -flux) < 0.0)
    no_height = convective & np.isnan(_either(given["convective_mixing_height"], given["mixing_height"]))
    if case.site.latitude is None or case.site.longitude is None:
        if no_flux.any():
            raise InputError(
                "The heat flux comes from the sun's position, but the site has none. Set latitude and "
                "longitude under [site], or give the weather an obukhov_length or heat_flux column."
            )
        return None
    needed = no_flux | no_height
    return sun_path(seconds[needed], case.site.latitude, case.site.longitude) if needed.any() else None


def _rows(air: Columns, rows: Mask, *names: str) -> list[Floats]:
    return [air[name][rows] for name in names]


def _surface_scales(air: Columns, sun: SunPath | None) -> Columns:
    """u*, L and H, each from the best that is known: L before H, and H before the sun."""
    friction, flux = air["friction_velocity"].copy(), air["heat_flux"].copy()
    length = surface.hold_length(air["obukhov_length"])
    mast = ("wind_speed", "wind_height", "roughness_length")
    if sun is not None:
        rows = np.isnan(length) & np.isnan(flux)
        friction[rows], flux[rows] = _from_sun({name: air[name][rows] for name in air}, sun)

    rows = np.isnan(friction) & np.isfinite(length)
    friction[rows] = surface.friction_from_wind(*_rows(air | {"length": length}, rows, *mast, "length"))
    rows = np.isnan(friction)
    known = _rows(air | {"heat_flux": flux}, rows, *mast, "heat_flux", "temperature", "density")
    friction[rows] = surface.friction_from_flux(*known)

    length = _either(length, surface.length_from_flux(friction, flux, air["temperature"], air["density"]))
    flux = _either(flux, surface.flux_times_length(friction, air["temperature"], air["density"]) / length)
    return {"friction_velocity": friction, "obukhov_length": length, "heat_flux": flux}


def _solar_heat_flux(elevation: Floats, air: Columns) -> Floats:
    net = radiation.net_radiation(elevation, air["temperature"], air["cloud_cover"], air["albedo"])
    return np.where(elevation > 0.0, radiation.sensible_heat_flux(net, air["bowen_ratio"]), 0.0)


def _from_sun(air: Columns, sun: SunPath) -> tuple[Floats, Floats]:
    """u* and H from the sky alone. Convective u* is left for the iteration on H."""
    elevation = sun.elevation_at(air["seconds"])
    heating = _solar_heat_flux(elevation, air)
    critical = radiation.critical_elevation(elevation, air["temperature"], air["cloud_cover"], air["albedo"])
    friction, temperature_scale = surface.stable_scales(
        air["wind_speed"],
        air["wind_height"],
        air["roughness_length"],
        air["temperature"],
        surface.night_temperature_scale(air["cloud_cover"], elevation, critical),
    )
    friction = _either(air["friction_velocity"], np.where(heating > 0.0, np.nan, friction))
    cooling = surface.stable_heat_flux(friction, temperature_scale, air["density"])
    return friction, np.where(heating > 0.0, heating, cooling)


def _grown_height(air: Columns, sun: SunPath, interval: float) -> Floats:
    seconds = air["seconds"]
    nearest = np.rint(np.interp(sun.seconds, seconds, np.arange(len(seconds)))).astype(int)
    along = {name: air[name][nearest] for name in ("temperature", "cloud_cover", "albedo", "bowen_ratio")}
    capacity = air["density"] * SPECIFIC_HEAT
    modelled = _solar_heat_flux(sun.elevation, along) / capacity[nearest]
    heat = mixing.heat_since_sunrise(sun, modelled, seconds, interval, air["heat_flux"] / capacity)
    return mixing.convective_height(heat)


def _mixing_heights(air: Columns, sun: SunPath | None, case: Case) -> Columns:
    convective = air["obukhov_length"] < 0.0
    plain = air["mixing_height"]
    by_shear = mixing.hold_height(mixing.mechanical_height(air["friction_velocity"]), air["wind_height"])
    mechanical = _either(air["mechanical_mixing_height"], np.where(convective, np.nan, plain))
    thermal = np.where(convective, _either(air["convective_mixing_height"], plain), np.nan)
    if case.model.scheme == "simplified":
        mechanical = np.fmax(by_shear, np.fmax(mechanical, thermal))
        thermal = np.where(convective, mechanical, np.nan)
    else:
        mechanical = _either(mechanical, by_shear)
        grown = mechanical if sun is None else _grown_height(air, sun, case.weather.interval)
        grown = np.maximum(mixing.hold_height(grown, air["wind_height"]), mechanical)
        thermal = np.where(convective, _either(thermal, grown), np.nan)
    heating = np.maximum(air["heat_flux"], 0.0)
    velocity = surface.convective_velocity(heating, thermal, air["temperature"], air["density"])
    return {
        "mechanical_mixing_height": mechanical,
        "convective_mixing_height": thermal,
        "mixing_height": np.fmax(mechanical, thermal),
        "convective_velocity": np.where(convective, _either(air["convective_velocity"], velocity), np.nan),
    }


def _turbulence(air: Columns) -> Columns:
    sigma_v = _either(air["sigma_v"], air["sigma_theta"] * air["wind_speed"])
    shaping, height = profiles.as_air(air), air["wind_height"]
    sigma_v = _either(sigma_v, profiles.lateral_turbulence(shaping, height))
    sigma_w = profiles.vertical_turbulence(shaping, height, profiles.wind_aloft(shaping))
    return {
        "sigma_v": sigma_v,
        "sigma_theta": _either(air["sigma_theta"], sigma_v / air["wind_speed"]),
        "sigma_w": _either(air["sigma_w"], sigma_w),
    }
