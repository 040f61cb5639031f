"""Rates as [moment, source], their steps, and the cheapest path through a table of costs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit


class Step(NamedTuple):
    """A source at one rate from moment `start` until just before moment `end`."""

    source: int
    start: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start


def runs_of(values: np.ndarray) -> list[tuple[int, int]]:
    """The start and end of each run of one value other than zero."""
    edges = np.flatnonzero(np.diff(values, prepend=0, append=0)).tolist()
    return [(start, end) for start, end in pairwise(edges) if values[start]]


def steps_of(rates: np.ndarray) -> list[Step]:
    return [Step(source, *run) for source, column in enumerate(rates.T) for run in runs_of(column)]


@njit(cache=True)
def cheapest_path(costs: np.ndarray, penalty: float) -> np.ndarray:
    """Viterbi's algorithm: the state at each moment, or -1 for off, given `costs` as [moment, state].

    Being off costs nothing, and entering any other state costs `penalty`.
    """
    count, states = costs.shape
    totals, entered = np.full(states, np.inf), np.zeros(states, np.int64)
    best_state, best_entry = np.empty(count, np.int64), np.empty(count, np.int64)
    best = 0.0
    for moment in range(count):
        entry = best + penalty
        best_state[moment], best_entry[moment] = -1, moment
        for state in range(states):
            if entry <= totals[state]:
                totals[state], entered[state] = entry, moment
            totals[state] += costs[moment, state]
            if totals[state] < best:
                best, best_state[moment], best_entry[moment] = totals[state], state, entered[state]
    path, end = np.empty(count, np.int64), count
    while end > 0:
        start = best_entry[end - 1]
        path[start:end] = best_state[end - 1]
        end = start
    return path
