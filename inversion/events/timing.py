"""When a step began and ended, given that the sensors were not always looking."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from inversion.events.likelihood import Readings
from inversion.events.paths import Step, steps_of

# A pause between two steps must fit this much better than no pause, as a log likelihood, to be believed.
PAUSE_COST = 3.0
# The background rises to take in a faint plume that was thought absent, so the evidence for a pause must
# hold with this many times the noise.
PAUSE_NOISE = 3.0
SAME_RATE = 1.25  # the ratio within which steps that meet are one


class Timed(NamedTuple):
    """A step, and the half width [s] of the interval for its length."""

    step: Step
    doubt: float


def close_pauses(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Make a source's steps meet where nothing shows a pause between them."""
    rates, readings = rates.copy(), replace(readings, floor=PAUSE_NOISE * readings.floor)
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
    """Move each start and end to its median time. `seconds` are the moments' starts, then the last end."""
    rates, timed = rates.copy(), []
    shares = np.array([0.5 - confidence / 2.0, 0.5, 0.5 + confidence / 2.0])
    for source in range(rates.shape[1]):
        steps = [step for step in steps_of(rates) if step.source == source]
        levels = [rates[step.start, source] for step in steps]
        rates[:, source] = 0.0
        base = readings.modelled(rates)
        edges = np.array([step[1:] for step in steps], int).reshape(-1, 2)
        doubts = np.zeros(edges.shape)
        rises = [
            _rise(readings, base, source, level, *_room(edges, number, len(rates)))
            for number, level in enumerate(levels)
        ]
        joined = [False, *(edges[1:, 0] == edges[:-1, 1]), False]
        for number, rise in enumerate(rises):
            (start, end), (first, last) = edges[number], _room(edges, number, len(rates))
            middle = (start + end) // 2
            for side, places in enumerate(
                [np.arange(middle, first - 1, -1), np.arange(middle + 1, last + 1)]
            ):
                if not joined[number + side]:
                    costs = (rise[places] - rise[middle]) * (1 if side else -1)
                    at_limit = places[-1] in (0, len(rates))
                    found = _quantiles(
                        costs, seconds[places], seconds[end] - seconds[start], at_limit, shares
                    )
                    edges[number, side] = places[found[1]]
                    doubts[number, side] = np.ptp(seconds[places[found]]) / 2.0
            start, end = edges[number].tolist()
            rates[start:end, source] = levels[number]
            timed.append(Timed(Step(source, start, end), float(np.hypot(*doubts[number]))))
    return rates, timed


def _room(edges: np.ndarray, number: int, count: int) -> tuple[int, int]:
    """From the end of the step before to the start of the one after."""
    return edges[number - 1, 1] if number else 0, edges[number + 1, 0] if number + 1 < len(edges) else count


def _rise(
    readings: Readings, base: np.ndarray, source: int, level: float, first: int, last: int
) -> np.ndarray:
    """The running cost, at each moment's start, of being on at `level` from `first` to `last`."""
    rows, costs = slice(*readings.firsts[[first, last]]), np.zeros(readings.firsts.size)
    costs[first + 1 : last + 1] = readings.between(first, last).changes(
        base[rows], source, np.array([level])
    )[:, 0]
    return np.cumsum(costs)


def _quantiles(
    costs: np.ndarray, seconds: np.ndarray, length: float, at_limit: bool, shares: np.ndarray
) -> np.ndarray:
    """Indices among the places for an edge, which run outwards. A step should last about `length` more.

    At the record's limit, the last place stands for all the time beyond it too.
    """
    distance = np.abs(seconds - seconds[0]) / length
    logs = -costs - distance
    if at_limit:
        logs[-1] += np.log1p(max(seconds.size - 1, 1) / max(distance[-1], 0.5))
    chances = np.cumsum(np.exp(logs - logs.max()))
    return np.searchsorted(chances, shares * chances[-1])
