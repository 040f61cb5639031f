"""When a step began and ended, given that the sensors were not always looking."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from inversion.events.likelihood import Readings
from inversion.events.paths import Step, steps_of

# These are empirical: see python -m validation.event_constants.
# A pause between two steps must fit this much better than no pause, as a log likelihood, to be believed.
PAUSE_COST = 3.0
# The background rises to take in a faint plume that was thought absent, so the evidence that a source
# was off must hold with this many times the noise.
WARY_NOISE = 3.0
SAME_RATE = 1.25  # the ratio within which steps that meet are one
# Sources often share a valve or a cause. Starting just as a stronger one starts is as likely beforehand as
# starting anywhere in this share of the step's length, and so is ending.
TOGETHER = 0.25


class Timed(NamedTuple):
    """A step, and the half width [s] of the interval for its length."""

    step: Step
    doubt: float


def _wary(readings: Readings) -> Readings:
    return replace(readings, floor=WARY_NOISE * readings.floor)


def close_pauses(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Make a source's steps meet where nothing shows a pause between them."""
    rates, readings = rates.copy(), _wary(readings)
    for before, after in pairwise(steps_of(rates)):
        source, first, last = before.source, before.end, after.start
        if source != after.source or first == last:
            continue
        levels, part = rates[[first - 1, last], source], readings.between(first, last)
        changes = part.changes(part.modelled(rates[first:last]), source, levels)
        rises = np.cumsum(np.vstack([[0.0, 0.0], changes]), axis=0)
        costs = rises[:, 0] + rises[-1, 1] - rises[:, 1]
        if costs.min() >= PAUSE_COST:
            continue
        chances = np.cumsum(np.exp(costs.min() - costs))
        meeting = first + np.searchsorted(chances, chances[-1] / 2.0)
        rates[first:meeting, source], rates[meeting:last, source] = levels
        if levels.max() < SAME_RATE * levels.min():
            rates[meeting : after.end, source] = levels[0]
    return rates


def settle_times(
    readings: Readings, rates: np.ndarray, seconds: np.ndarray, confidence: float
) -> tuple[np.ndarray, list[Timed]]:
    """Move each start and end to its median time. `seconds` are the moments' starts, then the last end.

    The steps return strongest first, by the mean enhancement that they make.
    """
    rates, readings, timed = rates.copy(), _wary(readings), []
    quantiles = np.array([0.5 - confidence / 2.0, 0.5, 0.5 + confidence / 2.0])
    # Each moment's extra weight as a start, and as an end. The record's limits stand for all time beyond.
    favour = np.zeros((2, len(seconds)))
    favour[0, 0] = favour[1, -1] = 1.0
    for step in sorted(steps_of(rates), key=lambda each: -_strength(readings, rates, each)):
        source, level = step.source, rates[step.start, step.source]
        edges = [_edge(readings, rates, step, side, seconds, favour[side], quantiles) for side in (0, 1)]
        start, end = (int(edge[1]) for edge in edges)
        rates[step.start : step.end, source] = 0.0
        rates[start:end, source] = level
        favour[[0, 1], [start, end]] = np.maximum(favour[[0, 1], [start, end]], TOGETHER)
        doubts = [np.ptp(seconds[edge]) / 2.0 for edge in edges]
        timed.append(Timed(Step(source, start, end), float(np.hypot(*doubts))))
    return rates, timed


def _strength(readings: Readings, rates: np.ndarray, step: Step) -> float:
    column = readings.matrix[readings.rows(step.start, step.end), step.source]
    return float(column.mean() * rates[step.start, step.source])


def _edge(
    readings: Readings,
    rates: np.ndarray,
    step: Step,
    side: int,
    seconds: np.ndarray,
    favour: np.ndarray,
    quantiles: np.ndarray,
) -> np.ndarray:
    """The moments at these `quantiles` of a step's start (`side` 0) or end (1), counted outwards.

    From its middle, a step is expected to last about its own length more.
    """
    source, start, end = step
    first, last = _room(rates[:, source], step, side)
    if (first, last)[side] == (start, end)[side] and 0 < (first, last)[side] < len(rates):
        return np.full(len(quantiles), (start, end)[side])  # It meets the source's next step.
    part, base = readings.without(rates, Step(source, first, last))
    changes = part.changes(base, source, rates[start, [source]])[:, 0]
    if side:
        places, costs = np.arange(first + 1, last + 1), np.cumsum(changes, dtype=float)
    else:
        places, costs = np.arange(first, last)[::-1], np.cumsum(changes[::-1], dtype=float)
    distance = np.abs(seconds[places] - seconds[places[0]]) / (seconds[end] - seconds[start])
    logs = np.log1p(favour[places] * (end - start)) - costs - distance
    chances = np.cumsum(np.exp(logs - logs.max()))
    return places[np.searchsorted(chances, quantiles * chances[-1])]


def _room(own: np.ndarray, step: Step, side: int) -> tuple[int, int]:
    """The moments from a step's middle out to its source's next step on that side, or the record's limit."""
    middle = (step.start + step.end) // 2
    if side:
        later = np.flatnonzero(own[step.end :])
        return middle, step.end + int(later[0]) if later.size else len(own)
    earlier = np.flatnonzero(own[: step.start])
    return int(earlier[-1]) + 1 if earlier.size else 0, middle + 1
