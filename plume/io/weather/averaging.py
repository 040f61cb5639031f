"""Average weather over intervals, each quantity in its own way."""

from collections.abc import Mapping

import numpy as np

from plume.case import Floats, Indices
from plume.io.timing.intervals import group_mean

_WIND = ("wind_speed", "wind_direction")
_AS_SQUARES = ("sigma_v", "sigma_w", "sigma_theta", "friction_velocity")


def average_weather(
    values: Mapping[str, Floats], index: Indices, count: int
) -> tuple[dict[str, Floats], Floats]:
    """Average records into `count` intervals. Also returns the swing [m/s], as `Weather` defines it."""
    means = {}
    for name, column in values.items():
        if name in _AS_SQUARES:
            means[name] = np.sqrt(group_mean(column**2, index, count))
        elif name == "obukhov_length":
            inverse = group_mean(1 / column, index, count)
            means[name] = 1 / np.where(np.abs(inverse) < 1e-9, 1e-9, inverse)
        elif name not in _WIND:
            means[name] = group_mean(column, index, count)
    if not all(name in values for name in _WIND):
        return means, np.zeros(count)
    speed = values["wind_speed"]
    direction = np.where(speed == 0, 0.0, values["wind_direction"])  # a calm needs no direction
    east, north = (group_mean(speed * part(direction), index, count) for part in (np.sin, np.cos))
    means["wind_speed"] = np.hypot(east, north)
    means["wind_direction"] = np.arctan2(east, north) % (2 * np.pi)
    turn = (direction - means["wind_direction"][index] + np.pi) % (2 * np.pi) - np.pi
    swing = np.sqrt(group_mean((speed * np.sin(turn)) ** 2, index, count))
    if "sigma_v" in means:
        means["sigma_v"] = np.hypot(means["sigma_v"], swing)
    if "sigma_theta" in means:
        turning = group_mean(np.where(speed > 0, turn**2, np.nan), index, count)
        means["sigma_theta"] = np.sqrt(means["sigma_theta"] ** 2 + np.nan_to_num(turning))
    return means, swing


def direction_of(wind: np.ndarray) -> Floats:
    """The bearing [rad] that a wind comes from, given its velocity as east + i·north."""
    return np.arctan2(-wind.real, -wind.imag) % (2 * np.pi)
