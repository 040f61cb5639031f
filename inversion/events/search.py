"""Search for the steps that minimise the readings' cost plus a penalty for each step.

One source's best path, with the others held, is found exactly.
"""

import numpy as np

from inversion.events.likelihood import Readings, fit_levels
from inversion.events.paths import Step, cheapest_path, runs_of, steps_of

# The cost of stating a step's end and rate. That of its start and source grows with the record.
# Empirical: see python -m validation.event_constants.
STEP_COST = 6.0


def penalty(readings: Readings) -> float:
    """What a step must save, as a log likelihood."""
    return STEP_COST + float(np.log((readings.moments[-1] + 1) * readings.matrix.shape[1]))


def add_steps(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Switch on, at each moment, whichever one more source helps most."""
    base, count = readings.modelled(rates), rates.shape[1]
    grids = readings.trial_rates
    tables = [readings.changes(base, source, grid) for source, grid in enumerate(grids)]
    for table, column in zip(tables, rates.T, strict=True):
        table[column > 0] = np.inf
    path = cheapest_path(np.hstack(tables), penalty(readings))
    sources, on = np.repeat(np.arange(count), [grid.size for grid in grids]), np.flatnonzero(path >= 0)
    rates = rates.copy()
    rates[on, sources[path[on]]] = np.concatenate(grids)[path[on]]
    return rates


def retime(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Give each source in turn its best path, around the times when it is on."""
    rates = rates.copy()
    for source in np.flatnonzero(rates.any(axis=0)).tolist():
        near = np.zeros(len(rates), bool)
        for start, end in runs_of(rates[:, source] > 0):
            near[slice(*widened(start, end, len(rates)))] = True
        for start, end in runs_of(near):
            rates[start:end, source] = best_path(readings, rates, Step(source, start, end))
    return rates


def best_path(readings: Readings, rates: np.ndarray, span: Step) -> np.ndarray:
    """A source's rates over a span, with the others held. It may keep any rate that it has there."""
    source, start, end = span
    own = rates[start:end, source]
    levels = np.union1d(readings.trial_rates[source], own[own > 0])
    part, base = readings.without(rates, span)
    path = cheapest_path(part.changes(base, source, levels), penalty(readings))
    return np.where(path >= 0, levels[path], 0.0)


def widened(start: int, end: int, count: int) -> tuple[int, int]:
    """A span and as long again on either side, within `count` moments."""
    return max(2 * start - end, 0), min(2 * end - start, count)


def refit(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Free each step's rate from the trial rates."""
    rates = rates.copy()
    for step in steps_of(rates):
        source, start, end = step
        part, base = readings.without(rates, step)
        rates[start:end, source] = fit_levels(part, base, part.matrix[:, [source]], rates[start, [source]])[0]
    return rates
