"""The `field` scheme's air: turbulence matched to the averaging time, and wind that carries what arrives.

AERMOD's σv describes an hour. Over a minute much of that shows as a change in the logged direction, and
would be counted twice. The surface layer, for its part, does not follow each gust. With hourly weather
nothing here changes anything. Everything is SI.
"""

from dataclasses import replace

import numpy as np

from plume.case import Case, Floats, Mask, Notes, Weather
from plume.met import profiles
from plume.met.boundary_layer import BoundaryLayer, derive_layer
from plume.met.surface_layer import epoch_seconds

# `python -m validation.varying DATA` shows what changing ADJUSTMENT_TIME or TRAVEL_DISTANCE does.
# Fluxes and similarity theory describe averages over about this long.
ADJUSTMENT_TIME = 900.0
# Faster changes at the mast are local eddies, which spread a plume rather than steer it.
STEERING_TIME = 60.0
# Steps between longer intervals show the weather changing, not turbulence.
LONGEST_STEP = 600.0
# σv² within an interval that shear does not explain, per squared crosswind step between intervals.
# `python -m validation.constants` fits it to measured σv.
STEP_VARIANCE = 0.5
# Gas that reaches a sensor has crossed about this much ground, in the wind of the moments before.
TRAVEL_DISTANCE = 25.0


def running_mean(seconds: Floats, values: Floats, width: float) -> Floats:
    """A centred moving average over unevenly spaced times.

    Parameters
    ----------
    seconds
        Rising times [s].
    values
        One for each, real or complex. Those that are not finite are left out.
    width
        Of the window [s].

    Returns
    -------
    Floats
        NaN where a window holds no finite value.
    """
    if np.diff(seconds).min(initial=np.inf) >= width / 2.0:
        return values
    known = np.isfinite(values)
    first, last = np.searchsorted(seconds, [seconds - width / 2.0 + 1e-3, seconds + width / 2.0])
    sums, counts = (np.concatenate([[0], np.cumsum(each)]) for each in (np.where(known, values, 0.0), known))
    with np.errstate(invalid="ignore"):
        return (sums[last] - sums[first]) / (counts[last] - counts[first])


def _wind_vector(speed: Floats, direction: Floats) -> Floats:
    """The wind as a complex number, whose angle is the direction."""
    return speed * np.exp(1j * direction)


def _crosswind(change: Floats, wind: Floats) -> Floats:
    return np.imag(change * np.exp(-1j * np.angle(wind)))


def squared_steps(weather: Weather) -> Floats:
    """The local mean of the squared crosswind change in the wind, from one interval, or minute, to the next.

        ⟨Δv²⟩,   over ADJUSTMENT_TIME or five steps, whichever is longer

    Δv is the part of the change in the wind vector that lies across the mean of the two winds.

    Parameters
    ----------
    weather
        With intervals of at most LONGEST_STEP.

    Returns
    -------
    Floats
        ⟨Δv²⟩ [m²/s²]. NaN for longer intervals, and where no step is near.
    """
    seconds, lag = epoch_seconds(weather.start), max(weather.interval, STEERING_TIME)
    wind = running_mean(
        seconds, _wind_vector(weather["wind_speed"], weather["wind_direction"]), STEERING_TIME
    )
    before = np.searchsorted(seconds, seconds - lag - weather.interval / 2.0)
    steps = _crosswind(wind - wind[before], wind + wind[before])
    usable = (seconds - seconds[before] > lag / 2.0) & (weather.interval <= LONGEST_STEP)
    return running_mean(seconds, np.where(usable, steps**2, np.nan), max(ADJUSTMENT_TIME, 5.0 * lag))


def _unresolved_variance(weather: Weather, met: profiles.MetParameters) -> Floats:
    """σv² within an interval, or within a minute if that is longer, where none was measured."""
    shear = profiles.lateral_turbulence(met._replace(convective_velocity=np.zeros(1)), met.wind_height) ** 2
    # Without steps to go by, the large eddies' spread follows the one-fifth power law of averaging time.
    share = min(max(weather.interval, STEERING_TIME) / 3600.0, 1.0) ** 0.4
    steps = STEP_VARIANCE * squared_steps(weather)
    large = np.where(np.isnan(steps), share * np.maximum(met.sigma_v**2 - shear, 0.0), steps)
    if weather.crosswind_sigma is None or weather.record_interval is None:
        return shear + large
    # Faster records were averaged, and their crosswind spread measures all but the smallest eddies.
    small = shear * min(weather.record_interval / STEERING_TIME, 1.0) ** (2.0 / 3.0)
    measured = weather.crosswind_sigma**2 + small
    return (
        measured if weather.interval >= 10.0 * weather.record_interval else np.fmax(measured, shear + large)
    )


def short_term_layer(case: Case) -> BoundaryLayer:
    """The boundary layer with its scales from the sustained wind, and σv for the length of an interval.

    u* and L come from the mean speed over ADJUSTMENT_TIME. Where σv was not measured,

        σv² = σvm² + STEP_VARIANCE·⟨Δv²⟩

    σvm is the shear's part of `profiles.lateral_turbulence`, and ⟨Δv²⟩ is `squared_steps`. Without steps, the
    second term is the hour's convective variance times (t/3600 s)^0.4, for an interval t held between a
    minute and an hour. Where faster records were averaged, their own crosswind variance is used.

    Parameters
    ----------
    case
        As for `derive_layer`.

    Returns
    -------
    BoundaryLayer
        With every measured value as it was given.

    Notes
    -----
    The form is this project's own. `python -m validation.constants` fits STEP_VARIANCE to measured σv.
    """
    weather = case.weather
    speed = weather["wind_speed"]
    sustained = running_mean(epoch_seconds(weather.start), speed, ADJUSTMENT_TIME)
    sustained = np.where(speed >= case.model.calm_below, np.maximum(sustained, case.model.calm_below), speed)
    measured = {**weather.measured, "wind_speed": sustained}
    measured["sigma_v"] = np.where(
        np.isnan(weather["sigma_v"]), weather["sigma_theta"] * speed, weather["sigma_v"]
    )
    layer = derive_layer(replace(case, weather=replace(weather, measured=measured)))

    inferred = layer.derived["sigma_v"]
    met = profiles.met_parameters(layer.values)
    sigma_v = np.where(inferred, np.sqrt(_unresolved_variance(weather, met)), met.sigma_v)
    sigma_theta = np.divide(
        sigma_v, speed, out=weather["sigma_theta"].copy(), where=layer.derived["sigma_theta"]
    )
    values = {**layer.values, "wind_speed": speed, "sigma_v": sigma_v, "sigma_theta": sigma_theta}
    derived = {**layer.derived, "sigma_v": np.isfinite(sigma_v) & np.isnan(weather["sigma_v"])}
    stepped = inferred.any() and weather.interval <= LONGEST_STEP and len(weather) > 1
    note = Notes(
        assumed=("sigma_v was not given: inferred from the wind's speed and changes of direction.",)
        * bool(stepped)
    )
    return replace(layer, values=values, derived=derived, notes=layer.notes + note)


def carrying_layer(layer: BoundaryLayer, weather: Weather) -> BoundaryLayer:
    """The air as a plume feels it: averaged along its way, where the mast reads it at one place and time.

        U² = ((|V| + Us)/2)² + σv²

    V is the wind vector averaged over STEERING_TIME, at the time when the gas had half of TRAVEL_DISTANCE to
    go. It also gives the direction. Us is the mean speed over ADJUSTMENT_TIME, over which σw² is averaged
    too. A measured σv² gains the crosswind variance that the averaging took out of V.

    Parameters
    ----------
    layer
        From `short_term_layer`.
    weather
        The intervals of that layer.

    Returns
    -------
    BoundaryLayer
        With new U, direction, σv and σw. For intervals of ADJUSTMENT_TIME or more, `layer` itself.

    Notes
    -----
    The form is this project's own, for sensors within a site.
    """
    if weather.interval >= ADJUSTMENT_TIME:
        return layer
    seconds, met = epoch_seconds(weather.start), layer.values
    logged = np.where(layer.valid, _wind_vector(met["wind_speed"], met["wind_direction"]), np.nan)
    wind = running_mean(seconds, logged, STEERING_TIME)
    crosswind_variance = running_mean(seconds, _crosswind(logged - wind, wind) ** 2, STEERING_TIME)
    variance = running_mean(seconds, met["sigma_v"] ** 2, STEERING_TIME)
    sustained = running_mean(seconds, np.abs(wind), ADJUSTMENT_TIME)
    wind = _wind_on_the_way(wind, seconds, layer.valid, weather.interval)
    # A gust at the mast is only partly the gust over the site, and meandering air travels further than its
    # vector mean says.
    speed = 0.5 * (np.abs(wind) + sustained)
    changed = {
        "wind_speed": np.sqrt(speed**2 + variance),
        "wind_direction": np.angle(wind),
        "sigma_v": np.sqrt(
            variance
            + np.where(layer.derived["sigma_v"] & np.isnan(weather["sigma_theta"]), 0.0, crosswind_variance)
        ),
        "sigma_w": np.sqrt(running_mean(seconds, met["sigma_w"] ** 2, ADJUSTMENT_TIME)),
    }
    return replace(
        layer, values={**met, **{name: np.where(layer.valid, changed[name], met[name]) for name in changed}}
    )


def _wind_on_the_way(wind: Floats, seconds: Floats, valid: Mask, interval: float) -> Floats:
    """The wind half a travel time earlier, from the unbroken run of intervals that each one ends."""
    rows = np.flatnonzero(valid)
    if not len(rows):
        return wind
    times = seconds[rows]
    starts_run = np.diff(times, prepend=-np.inf) > 1.5 * max(interval, STEERING_TIME)
    earliest = np.maximum.accumulate(np.where(starts_run, times, -np.inf))
    delay = 0.5 * TRAVEL_DISTANCE / np.maximum(np.abs(wind[rows]), 0.28)
    earlier = wind.copy()
    earlier[rows] = np.interp(np.maximum(times - delay, earliest), times, wind[rows])
    return earlier
