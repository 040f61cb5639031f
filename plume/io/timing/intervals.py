"""How long rows last, and which common interval holds each. Times here are nanoseconds since 1970."""

from collections.abc import Sequence

import numpy as np

from plume.case import Floats, Indices, Mask
from plume.io.times import nanoseconds

SAME_LENGTH = 1.05
"""Intervals whose lengths are within this ratio count as equally long."""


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


def group_rows(index: Indices, count: int = 0) -> list[Indices]:
    """The rows of each group, in their order, for at least `count` groups."""
    return np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index, minlength=count))[:-1])


def median_spacing(stamps: Indices) -> float | None:
    """Seconds between distinct stamps, rounded where jitter hides a round number."""
    steps = np.diff(np.sort(stamps))
    steps = steps[steps > 0]
    if not len(steps):
        return None
    # The lower median is a step that occurs, even in a short record with a gap.
    seconds = float(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2]) / 1e9
    jitter = float(np.mean(np.abs(steps.astype(float) / 1e9 - seconds) > 1e-6)) > 0.3
    for unit in (3600, 60, 1, 0.1, 0.01) if jitter else ():
        if abs(round(seconds / unit) * unit - seconds) < 0.05 * seconds:
            return round(round(seconds / unit) * unit, 2)
    return seconds


def spacing_of(stamps: Indices, chosen: Mask, sensors: Sequence[Indices]) -> float | None:
    """The spacing of the `chosen` rows, unless it only shows that `sensors` tick a little apart."""
    spacing = median_spacing(stamps[chosen])
    own = [found for rows in sensors[:1000] if (found := median_spacing(stamps[rows[chosen[rows]]]))]
    if spacing is None or not own:
        return spacing
    in_turn = spacing * len(sensors) >= 0.75 * min(own)  # one analyser that visits each inlet
    return spacing if in_turn else min(own)


def to_starts(stamps: Indices, stamp: str | None, interval: float) -> Indices:
    shift = {"end": interval, "middle": interval / 2}.get(stamp or "start")
    return stamps - nanoseconds(shift) if shift else stamps
