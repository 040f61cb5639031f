"""Bring records at different rates to common intervals. Times here are nanoseconds since 1970."""

from collections.abc import Mapping

import numpy as np

from plume.case import Floats, Indices
from plume.io.times import nanoseconds

SAME_LENGTH = 1.05
"""Intervals whose lengths are within this ratio count as equally long."""
_WIND = ("wind_speed", "wind_direction")
_AS_SQUARES = ("sigma_v", "sigma_w", "sigma_theta", "friction_velocity")


def locate(moments: Indices, starts: Indices, interval: float) -> Indices:
    """The interval that holds each moment, or -1. One reaches to the next if only jitter parts them."""
    if not len(starts):
        return np.full(len(moments), -1, np.int32)
    length = nanoseconds(interval)
    ends = starts + length
    ends[:-1] = np.where(np.diff(starts) < 1.5 * length, starts[1:], ends[:-1])
    index = (np.searchsorted(starts, moments, side="right") - 1).astype(np.int32)
    index[moments >= ends[index]] = -1
    return index


def usual_phase(starts: Indices, interval: float) -> int:
    """How far past a round time most intervals start."""
    phases, counts = np.unique(starts % nanoseconds(interval), return_counts=True)
    return int(phases[counts.argmax()]) if len(starts) and counts.max() >= len(starts) / 4 else 0


def floor_to(moments: Indices, interval: float, phase: int) -> Indices:
    return moments - (moments - phase) % nanoseconds(interval)


def lay_out(moments: Indices, interval: float, phase: int, anchors: Indices) -> Indices:
    """Starts of intervals that hold `moments`: the `anchors`, unless they overlap, and a grid elsewhere."""
    grid, length = np.unique(floor_to(moments, interval, phase)), nanoseconds(interval)
    if not len(anchors) or (np.diff(anchors) < 0.9 * length).any():
        return grid
    slack = length // 10
    before = np.searchsorted(anchors, grid - length + slack)
    starts = np.union1d(anchors, grid[before == np.searchsorted(anchors, grid + length - slack)])
    index = locate(moments, starts, interval)
    return starts[np.unique(index[index >= 0])]


def group_mean(values: Floats, index: Indices, count: int) -> Floats:
    """The mean of the finite values in each of `count` groups; NaN for a group with none."""
    known = np.isfinite(values) & (index >= 0)
    sizes = np.bincount(index[known], minlength=count)
    return np.bincount(index[known], values[known], count) / np.where(sizes, sizes, np.nan)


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
    means["wind_speed"], means["wind_direction"] = (
        np.hypot(east, north),
        np.arctan2(east, north) % (2 * np.pi),
    )
    turn = (direction - means["wind_direction"][index] + np.pi) % (2 * np.pi) - np.pi
    swing = np.sqrt(group_mean((speed * np.sin(turn)) ** 2, index, count))
    if "sigma_v" in means:
        means["sigma_v"] = np.hypot(means["sigma_v"], swing)
    if "sigma_theta" in means:
        turning = group_mean(np.where(speed > 0, turn**2, np.nan), index, count)
        means["sigma_theta"] = np.sqrt(means["sigma_theta"] ** 2 + np.nan_to_num(turning))
    return means, swing
