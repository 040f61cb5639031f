"""The boundary layer in each interval: what was measured, and the rest derived from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from plume.case import WEATHER_UNITS, Case, Dropped, Floats, Mask, Notes
from plume.errors import InputError
from plume.met import profiles
from plume.met.profiles import GRADIENT_ALOFT
from plume.met.radiation import SunPath, critical_elevation, net_radiation, sensible_heat_flux, sun_path
from plume.met.surface_layer import (
    DEFAULT_TEMPERATURE,
    SPECIFIC_HEAT,
    air_density,
    convective_velocity,
    epoch_seconds,
    flux_times_length,
    friction_from_flux,
    friction_from_wind,
    hold_length,
    length_from_flux,
    night_temperature_scale,
    stable_heat_flux,
    stable_scales,
    standard_pressure,
)

# The routine weather that every derivation needs, with whatever is absent filled in and noted.


DEFAULT_CLOUD_COVER = 0.5
DEFAULT_ALBEDO = 0.2
DEFAULT_BOWEN_RATIO = 1.0
DEFAULT_ROUGHNESS_LENGTH = 0.1  # m: low crops with occasional obstacles
DEFAULT_WIND_HEIGHT = 10.0  # m: the standard mast
LEAST_SCALES = {
    "friction_velocity": (1e-3, "m/s"),
    "mixing_height": (1.0, "m"),
    "convective_mixing_height": (1.0, "m"),
    "mechanical_mixing_height": (1.0, "m"),
}


def _without_vanished_scales(given: dict[str, Floats], valid: Mask) -> tuple[dict[str, Floats], Notes]:
    """Set aside a u* or mixing height of about zero. No wind blows without them, so it stands for none."""
    kept, assumed = dict(given), []
    for name, (least, unit) in LEAST_SCALES.items():
        vanished = valid & (given[name] < least)
        if count := np.count_nonzero(vanished):
            kept[name] = np.where(vanished, np.nan, given[name])
            assumed.append(f"{name} is under {least:g} {unit} in {count} of the intervals: derived instead.")
    return kept, Notes(assumed=tuple(assumed))


def _complete_inputs(case: Case, valid: Mask, uses_sun: bool) -> tuple[dict[str, Floats], Notes]:
    """Fill gaps from their neighbours in time, and an absent quantity from the site or a default."""
    site, weather = case.site, case.weather
    pressure = standard_pressure(site.elevation or 0.0)
    place = "at sea level" if site.elevation is None else "at the site's elevation"
    fallbacks = {
        "wind_height": (None, DEFAULT_WIND_HEIGHT, " m", True),
        "roughness_length": (site.roughness_length, DEFAULT_ROUGHNESS_LENGTH, " m", True),
        "temperature": (None, DEFAULT_TEMPERATURE, " K", True),
        "pressure": (None, pressure, f" Pa, the standard pressure {place}", True),
        "cloud_cover": (None, DEFAULT_CLOUD_COVER, "", uses_sun),
        "albedo": (site.albedo, DEFAULT_ALBEDO, " at noon", uses_sun),
        "bowen_ratio": (site.bowen_ratio, DEFAULT_BOWEN_RATIO, "", uses_sun),
    }
    seconds = epoch_seconds(weather.start)
    values, assumed = {}, []
    for name, (setting, default, unit, matters) in fallbacks.items():
        column = weather[name]
        known = np.isfinite(column)
        if setting is not None:
            column = np.where(known, column, setting)
        elif not known.any():
            column = np.full(len(weather), default)
            if matters:
                assumed.append(f"{name} was not given: assumed {default:.6g}{unit}.")
        elif not known.all():
            column = np.interp(seconds, seconds[known], column[known])
            if matters and (gaps := int(np.sum(valid & ~known))):
                assumed.append(f"{name} is missing in {gaps} of the intervals: interpolated in time.")
        values[name] = column
    if case.gas.scavenging_coefficient and (gaps := int(np.sum(valid & np.isnan(weather["precipitation"])))):
        assumed.append(f"precipitation is missing in {gaps} of the intervals: assumed dry.")
    _check_heights(values["wind_height"][valid], values["roughness_length"][valid])
    return values, Notes(assumed=tuple(assumed))


def _check_heights(wind_height: Floats, roughness_length: Floats) -> None:
    buried = np.flatnonzero(wind_height <= roughness_length)
    if len(buried):
        raise InputError(
            f"wind_height ({wind_height[buried[0]]:g} m) is not above roughness_length "
            f"({roughness_length[buried[0]]:g} m). The roughness length is about a tenth of the height of "
            "the grass, crops or buildings: correct one of the two."
        )


# Mixing heights [m] without a sounding.

ENTRAINMENT = 1.4


def mechanical_height(friction_velocity: Floats) -> Floats:
    """The depth that shear mixes, at middle latitudes.

        zim = 2300·u*^1.5

    AERMET uses 2400, and smooths the result in time.

    Parameters
    ----------
    friction_velocity
        u* [m/s].

    Returns
    -------
    Floats
        zim [m].

    References
    ----------
    .. [1] Venkatram (1980).
    """
    return 2300.0 * friction_velocity**1.5


def convective_height(heat: Floats) -> Floats:
    """The depth that the day's heating has mixed, without a sounding.

        zic = √(2·1.4·Q/γ)

    The layer grows from nothing at sunrise, into air whose potential temperature rises by γ = 0.005 K/m. The
    factor 1.4 allows for entrainment.

    Parameters
    ----------
    heat
        Q = ∫H/(ρ·cp) dt [K·m], since sunrise.

    Returns
    -------
    Floats
        zic [m].

    References
    ----------
    .. [1] Carson (1973).
    """
    return np.sqrt(2.0 * ENTRAINMENT * np.maximum(heat, 0.0) / GRADIENT_ALOFT)


def _hold_height(height: Floats, wind_height: Floats) -> Floats:
    """Keep a derived height [m] between max(10 m, twice the anemometer's) and 4000 m."""
    return np.minimum(np.maximum(height, np.maximum(10.0, 2.0 * wind_height)), 4000.0)


def heat_since_sunrise(
    sun: SunPath, modelled: Floats, middles: Floats, interval: float, recorded: Floats
) -> Floats:
    """The heat that the ground has given the air so far that day.

        Q = ∫ max(H, 0)/(ρ·cp) dt,   over the daylight since the solar midnight before

    Parameters
    ----------
    sun
        Its path on those days.
    modelled
        H/(ρ·cp) [K·m/s] along the sun's path. It stands in before the record and in its gaps.
    middles
        The intervals' middles [s since 1970], in rising order.
    interval
        Their length [s].
    recorded
        H/(ρ·cp) [K·m/s] in each.

    Returns
    -------
    Floats
        Q [K·m] at each middle.
    """
    seconds, heating = sun.seconds.ravel(), np.maximum(modelled, 0.0).ravel()
    steps = np.diff(seconds, prepend=seconds[0]) * 0.5 * (heating + np.roll(heating, 1))

    def modelled_until(times: Floats) -> Floats:
        return np.interp(times, seconds, np.cumsum(steps))

    def correction(until: Floats) -> Floats:
        starts = middles - interval / 2.0
        return daytime * (until - starts) - (modelled_until(until) - modelled_until(starts))

    daytime = np.where(sun.elevation_at(middles) > 0.0, np.maximum(recorded, 0.0), 0.0)
    midnights = sun.midnight_before(middles)
    earlier = np.concatenate([[0.0], np.cumsum(correction(middles + interval / 2.0))[:-1]])
    earlier_today = earlier - earlier[np.searchsorted(middles, midnights)]
    return modelled_until(middles) - modelled_until(midnights) + earlier_today + correction(middles)


# From the weather to a `BoundaryLayer`.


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

    def rotated(self, angle: float | Floats) -> "BoundaryLayer":
        """With `angle` [rad], one or one for each interval, added to the wind's direction.

        Nothing else alters the wind once the layer is derived.
        """
        return replace(self, values={**self.values, "wind_direction": self.values["wind_direction"] + angle})


def derive_layer(case: Case) -> BoundaryLayer:
    """Derive u*, L, H, w*, the mixing heights, σv and σw wherever the weather does not give them.

    A given L comes before a given H, and H before the energy balance from the sun and clouds. An interval
    whose wind is under `case.model.calm_below` is calm, and nothing is derived for it.

    Parameters
    ----------
    case
        Its weather, site and model are used.

    Returns
    -------
    BoundaryLayer
        In SI units, with a note of each default that was assumed.

    Raises
    ------
    InputError
        If the heat flux must come from the sun and the site has no latitude and longitude, or if the wind's
        height is not above the roughness length.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 3.
    """
    weather = case.weather
    given = {name: weather[name] for name in WEATHER_UNITS}
    calm = (given["wind_speed"] < case.model.calm_below) | (given["wind_speed"] == 0.0)
    valid = ~calm & np.isfinite(given["wind_speed"]) & np.isfinite(given["wind_direction"])
    given, set_aside = _without_vanished_scales(given, valid)
    seconds = epoch_seconds(weather.middle)

    sun = _follow_sun(case, given, seconds, valid)
    inputs, notes = _complete_inputs(case, valid, uses_sun=sun is not None)
    values = {name: np.array(column, dtype=float) for name, column in (given | inputs).items()}

    met = {name: column[valid] for name, column in values.items()}
    met |= {"seconds": seconds[valid], "density": air_density(met["temperature"], met["pressure"])}
    met |= _surface_scales(met, sun)
    met |= _mixing_heights(met, sun, case)
    met |= _turbulence(met)
    for name, column in values.items():
        column[valid] = met[name]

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


def _rows(met: Columns, rows: Mask, *names: str) -> list[Floats]:
    return [met[name][rows] for name in names]


def _surface_scales(met: Columns, sun: SunPath | None) -> Columns:
    """u*, L and H, each from the best that is known: L before H, and H before the sun."""
    friction, flux = met["friction_velocity"].copy(), met["heat_flux"].copy()
    length = hold_length(met["obukhov_length"])
    mast = ("wind_speed", "wind_height", "roughness_length")
    if sun is not None:
        rows = np.isnan(length) & np.isnan(flux)
        friction[rows], flux[rows] = _from_sun({name: met[name][rows] for name in met}, sun)

    rows = np.isnan(friction) & np.isfinite(length)
    friction[rows] = friction_from_wind(*_rows(met | {"length": length}, rows, *mast, "length"))
    rows = np.isnan(friction)
    known = _rows(met | {"heat_flux": flux}, rows, *mast, "heat_flux", "temperature", "density")
    friction[rows] = friction_from_flux(*known)

    length = _either(length, length_from_flux(friction, flux, met["temperature"], met["density"]))
    flux = _either(flux, flux_times_length(friction, met["temperature"], met["density"]) / length)
    return {"friction_velocity": friction, "obukhov_length": length, "heat_flux": flux}


def _solar_heat_flux(elevation: Floats, met: Columns) -> Floats:
    net = net_radiation(elevation, met["temperature"], met["cloud_cover"], met["albedo"])
    return np.where(elevation > 0.0, sensible_heat_flux(net, met["bowen_ratio"]), 0.0)


def _from_sun(met: Columns, sun: SunPath) -> tuple[Floats, Floats]:
    """u* and H from the sky alone. Convective u* is left for the iteration on H."""
    elevation = sun.elevation_at(met["seconds"])
    heating = _solar_heat_flux(elevation, met)
    critical = critical_elevation(elevation, met["temperature"], met["cloud_cover"], met["albedo"])
    friction, temperature_scale = stable_scales(
        met["wind_speed"],
        met["wind_height"],
        met["roughness_length"],
        met["temperature"],
        night_temperature_scale(met["cloud_cover"], elevation, critical),
    )
    friction = _either(met["friction_velocity"], np.where(heating > 0.0, np.nan, friction))
    cooling = stable_heat_flux(friction, temperature_scale, met["density"])
    return friction, np.where(heating > 0.0, heating, cooling)


def _grown_height(met: Columns, sun: SunPath, interval: float) -> Floats:
    seconds = met["seconds"]
    nearest = np.rint(np.interp(sun.seconds, seconds, np.arange(len(seconds)))).astype(int)
    along = {name: met[name][nearest] for name in ("temperature", "cloud_cover", "albedo", "bowen_ratio")}
    capacity = met["density"] * SPECIFIC_HEAT
    modelled = _solar_heat_flux(sun.elevation, along) / capacity[nearest]
    heat = heat_since_sunrise(sun, modelled, seconds, interval, met["heat_flux"] / capacity)
    return convective_height(heat)


def _mixing_heights(met: Columns, sun: SunPath | None, case: Case) -> Columns:
    convective = met["obukhov_length"] < 0.0
    plain = met["mixing_height"]
    by_shear = _hold_height(mechanical_height(met["friction_velocity"]), met["wind_height"])
    mechanical = _either(met["mechanical_mixing_height"], np.where(convective, np.nan, plain))
    thermal = np.where(convective, _either(met["convective_mixing_height"], plain), np.nan)
    if case.model.scheme == "simplified":
        mechanical = np.fmax(by_shear, np.fmax(mechanical, thermal))
        thermal = np.where(convective, mechanical, np.nan)
    else:
        mechanical = _either(mechanical, by_shear)
        grown = mechanical if sun is None else _grown_height(met, sun, case.weather.interval)
        grown = np.maximum(_hold_height(grown, met["wind_height"]), mechanical)
        thermal = np.where(convective, _either(thermal, grown), np.nan)
    heating = np.maximum(met["heat_flux"], 0.0)
    velocity = convective_velocity(heating, thermal, met["temperature"], met["density"])
    return {
        "mechanical_mixing_height": mechanical,
        "convective_mixing_height": thermal,
        "mixing_height": np.fmax(mechanical, thermal),
        "convective_velocity": np.where(convective, _either(met["convective_velocity"], velocity), np.nan),
    }


def _turbulence(met: Columns) -> Columns:
    sigma_v = _either(met["sigma_v"], met["sigma_theta"] * met["wind_speed"])
    shaping, height = profiles.met_parameters(met), met["wind_height"]
    sigma_v = _either(sigma_v, profiles.lateral_turbulence(shaping, height))
    sigma_w = profiles.vertical_turbulence(shaping, height, profiles.wind_aloft(shaping))
    return {
        "sigma_v": sigma_v,
        "sigma_theta": _either(met["sigma_theta"], sigma_v / met["wind_speed"]),
        "sigma_w": _either(met["sigma_w"], sigma_w),
    }
