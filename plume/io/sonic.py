"""Fast weather records reduced to intervals: averages, and eddy covariance for a sonic anemometer."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from plume.case import Floats, Indices
from plume.io.intervals import floor_to, group_mean
from plume.io.times import nanoseconds
from plume.io.validation import Log
from plume.met.surface_layer import GRAVITY, VON_KARMAN

# Average weather over intervals, each quantity in its own way.


MEAN_WIND = ("wind_speed", "wind_direction")
_AS_SQUARES = ("sigma_v", "sigma_w", "sigma_theta", "friction_velocity")


def average_weather(
    values: Mapping[str, Floats], index: Indices, count: int
) -> tuple[dict[str, Floats], Floats]:
    """Average weather records into intervals, each quantity in its own way.

    The wind is a vector mean. σv, σw, σθ and u* are root mean squares, L is the inverse of the mean of 1/L,
    and the rest are plain means. With δ a record's direction less its interval's, and U its speed,

        σc² = mean((U·sin δ)²)

    is added to σv², and mean(δ²), over the records that are not calm, to σθ².

    Parameters
    ----------
    values
        By the names of `WEATHER_UNITS`, in SI units, each of shape (records,).
    index
        Each record's interval, or -1 for none.
    count
        The number of intervals.

    Returns
    -------
    means : dict
        Each of shape (count,). Speed and direction are left out unless both were given.
    crosswind_sigma : Floats
        σc [m/s], for `Weather.crosswind_sigma`; zero if no wind was given.
    """
    means = {}
    for name, column in values.items():
        if name in _AS_SQUARES:
            means[name] = np.sqrt(group_mean(column**2, index, count))
        elif name == "obukhov_length":
            inverse = group_mean(1 / column, index, count)
            means[name] = 1 / np.where(np.abs(inverse) < 1e-9, 1e-9, inverse)
        elif name not in MEAN_WIND:
            means[name] = group_mean(column, index, count)
    if not all(name in values for name in MEAN_WIND):
        return means, np.zeros(count)
    speed = values["wind_speed"]
    direction = np.where(speed == 0, 0.0, values["wind_direction"])  # a calm needs no direction
    east, north = (group_mean(speed * part(direction), index, count) for part in (np.sin, np.cos))
    means["wind_speed"] = np.hypot(east, north)
    means["wind_direction"] = np.arctan2(east, north) % (2 * np.pi)
    deviation = (direction - means["wind_direction"][index] + np.pi) % (2 * np.pi) - np.pi
    crosswind_sigma = np.sqrt(group_mean((speed * np.sin(deviation)) ** 2, index, count))
    if "sigma_v" in means:
        means["sigma_v"] = np.hypot(means["sigma_v"], crosswind_sigma)
    if "sigma_theta" in means:
        turning = group_mean(np.where(speed > 0, deviation**2, np.nan), index, count)
        means["sigma_theta"] = np.sqrt(means["sigma_theta"] ** 2 + np.nan_to_num(turning))
    return means, crosswind_sigma


def direction_of(wind: np.ndarray) -> Floats:
    """The bearing [rad] that a wind comes from, given its velocity as east + i·north."""
    return np.arctan2(-wind.real, -wind.imag) % (2 * np.pi)


# Reduce a sonic anemometer's raw records to wind, σv, σw, u* and L, by eddy covariance.


RAW = ("east", "north", "up", "sonic_temperature")
SLOWEST_RAW = 2.0  # s between records: slower ones miss the eddies that carry the fluxes
DEFAULT_INTERVAL = 60.0  # s
FLUX_PERIOD = 900.0  # s: long enough to hold the large eddies, and short enough to be steady
SHORTEST_FLUX_PERIOD = 300.0  # s of good records
SPIKE_WINDOW = 300.0  # s
SPIKE_DEVIATIONS = 7.0  # Mauder et al. 2013, Agric. For. Meteorol. 169, 122-135
LEAST_COVERAGE = 0.5


def reduce_sonic(
    stamps: Indices, values: Mapping[str, Floats], interval: float, phase: int, log: Log
) -> tuple[Indices, dict[str, Floats]]:
    """Reduce a sonic anemometer's raw records to intervals, by eddy covariance.

    The wind, σv and σw are each interval's own. The tilt of the mast, u* and L come from the period of about
    `FLUX_PERIOD` that holds the interval, or from the interval itself if it is that long.

    Parameters
    ----------
    stamps
        The records' times [ns], in order.
    values
        The columns of `RAW` in SI units, and any slower weather, which is averaged.
    interval
        The intervals' length [s].
    phase
        A time [ns] at which one starts.
    log
        Takes the notes and warnings.

    Returns
    -------
    starts : Indices
        In ns.
    weather : dict
        In SI units. The wind is NaN in an interval less than half filled with good records.
    """
    raw = {name: _despike(values[name], stamps, log) for name in RAW if name in values}
    whole = np.isfinite(raw["east"] + raw["north"] + raw["up"])
    wind, up = np.where(whole, raw["east"] + 1j * raw["north"], np.nan), np.where(whole, raw["up"], np.nan)
    starts, first, index = np.unique(
        floor_to(stamps, interval, phase), return_index=True, return_inverse=True
    )
    period_length = interval * max(1, round(FLUX_PERIOD / interval))
    period = np.unique(floor_to(starts, period_length, phase), return_inverse=True)[1][index]
    along, across, up = _into_mean_wind(wind, up, period)
    mean = _mean(wind.real, index) + 1j * _mean(wind.imag, index)
    crosswind = (wind * np.exp(-1j * np.angle(mean))[index]).imag
    reduced = {
        "wind_speed": np.abs(mean),
        "wind_direction": direction_of(mean),
        "sigma_v": np.sqrt(_covariance(crosswind, crosswind, index)),
        "sigma_w": np.sqrt(_covariance(up, up, index)),
    }
    per_second = float(np.median(np.unique(stamps // 10**9, return_counts=True)[1]))
    per_second /= max(1.0, float(np.median(np.diff(stamps))) / 1e9)
    steady = np.bincount(period, whole) >= per_second * min(SHORTEST_FLUX_PERIOD, period_length)
    for name, column in _fluxes(along, across, up, raw.get("sonic_temperature"), period).items():
        reduced[name] = np.where(steady, column, np.nan)[period[first]]
    sparse = np.bincount(index, whole) < LEAST_COVERAGE * per_second * interval
    log.drop("weather intervals", sparse.sum(), "less than half filled with good sonic records")
    reduced = {name: np.where(sparse, np.nan, column) for name, column in reduced.items()}
    slow = {name: column for name, column in values.items() if name not in RAW}
    if "sonic_temperature" in raw:
        slow.setdefault("temperature", raw["sonic_temperature"])
    return starts, average_weather(slow, index, len(starts))[0] | reduced


def _despike(values: Floats, stamps: Indices, log: Log) -> Floats:
    """NaN for values far from their window's median, in standard deviations estimated from the MAD."""
    window, series = stamps // nanoseconds(SPIKE_WINDOW), pd.Series(values)
    distance = (series - series.groupby(window).transform("median")).abs()
    # The floor, in m/s or K, spares a record so smooth that most of its values are equal.
    deviation = np.maximum(distance.groupby(window).transform("median") / 0.6745, 0.05)
    spikes = (distance > SPIKE_DEVIATIONS * deviation).to_numpy()
    log.drop("sonic values", spikes.sum(), "spikes")
    return np.where(spikes, np.nan, values)


def _mean(values: Floats, index: Indices) -> Floats:
    return group_mean(values, index, int(index[-1]) + 1)


def _covariance(first: Floats, second: Floats, index: Indices) -> Floats:
    return _mean((first - _mean(first, index)[index]) * (second - _mean(second, index)[index]), index)


def _into_mean_wind(wind: np.ndarray, up: Floats, period: Indices) -> tuple[Floats, Floats, Floats]:
    """The double rotation: afterwards each period's mean crosswind and vertical wind are zero."""
    mean = _mean(wind.real, period) + 1j * _mean(wind.imag, period)
    level = wind * np.exp(-1j * np.angle(mean))[period]
    upright = (level.real + 1j * up) * np.exp(-1j * np.arctan2(_mean(up, period), np.abs(mean)))[period]
    return upright.real, level.imag, upright.imag


def _fluxes(
    along: Floats, across: Floats, up: Floats, temperature: Floats | None, period: Indices
) -> dict[str, Floats]:
    """u* = (u'w'² + v'w'²)^¼ and L = −u*³·T/(κ·g·w'T'). A sonic's T is nearly the virtual temperature."""
    friction = np.sqrt(np.hypot(_covariance(along, up, period), _covariance(across, up, period)))
    if temperature is None:
        return {"friction_velocity": friction}
    heat = _covariance(temperature, up, period)
    heat = np.where(np.abs(heat) < 1e-9, -1e-9, heat)
    length = -(friction**3) * _mean(temperature, period) / (VON_KARMAN * GRAVITY * heat)
    return {"friction_velocity": friction, "obukhov_length": np.where(length == 0, np.nan, length)}
