"""Search for the steps that minimise the readings' cost plus a penalty for each step.

One source's best path, with the others held, is found exactly. Trading gas between sources takes moves of
its own, because no single source gains by making the first half of the trade.
"""

import numpy as np

from inversion.events.likelihood import Readings, fit_levels
from inversion.events.paths import Step, cheapest_path, runs_of, steps_of

# These are empirical: see python -m validation.event_constants.
# The cost of stating a step's end and rate. That of its start and source grows with the record.
STEP_COST = 6.0
LEVEL_RATIO = 1.8  # from one trial rate to the next
MOSTLY = 0.7  # of a step's length, for it to count as part of a busy spell

MOST_LEVELS = 24


def penalty(readings: Readings) -> float:
    """What a step must save, as a log likelihood."""
    return STEP_COST + float(np.log((readings.moments[-1] + 1) * readings.matrix.shape[1]))


def add_steps(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Switch on, at each moment, whichever one more source helps most."""
    base, count = readings.modelled(rates), rates.shape[1]
    grids = [_grid(readings, source) for source in range(count)]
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
        grid = _grid(readings, source)
        for start, end in runs_of(_surroundings(rates[:, source] > 0)):
            own = rates[start:end, source]
            levels = np.union1d(grid, own[own > 0])
            part, base = readings.without(rates, Step(source, start, end))
            path = cheapest_path(part.changes(base, source, levels), penalty(readings))
            rates[start:end, source] = np.where(path >= 0, levels[path], 0.0)
    return rates


def _surroundings(on: np.ndarray) -> np.ndarray:
    """Each run, and as long again on either side."""
    near = on.copy()
    for start, end in runs_of(on):
        near[max(2 * start - end, 0) : 2 * end - start] = True
    return near


def refit(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Free each step's rate from the grid."""
    rates = rates.copy()
    for step in steps_of(rates):
        source, start, end = step
        part, base = readings.without(rates, step)
        rates[start:end, source] = fit_levels(part, base, part.matrix[:, [source]], rates[start, [source]])[0]
    return rates


def regroup(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Try to explain each busy spell afresh, by constant rates from any set of sources."""
    on = rates > 0
    spans = {run for column in (*rates.T, *on.T, on.sum(axis=1) > 0) for run in runs_of(column)}
    for start, end in sorted(spans, key=lambda span: (span[1] - span[0], span)):
        rates = _regroup_span(readings, rates, start, end)
    return rates


def _regroup_span(readings: Readings, rates: np.ndarray, start: int, end: int) -> np.ndarray:
    """Steps that lie mostly within the span give way, if constant rates over it cost less."""
    inside = [
        step
        for step in steps_of(rates)
        if min(step.end, end) - max(step.start, start) > MOSTLY * (step.end - step.start)
    ]
    if not inside:
        return rates
    trial, price = rates.copy(), penalty(readings)
    for source, first, last in inside:
        trial[first:last, source] = 0.0
    part = readings.between(start, end)
    free = np.flatnonzero(~trial[start:end].any(axis=0) & part.matrix.any(axis=0))
    chosen, levels = _best_set(part, part.modelled(trial[start:end]), free, price)
    trial[start:end, chosen] = levels

    first, last = min(start, *(step.start for step in inside)), max(end, *(step.end for step in inside))
    whole = readings.between(first, last)
    before, after = (whole.costs(whole.modelled(each[first:last])).sum() for each in (rates, trial))
    return trial if after + price * chosen.size < before + price * len(inside) else rates


def _best_set(
    part: Readings, base: np.ndarray, free: np.ndarray, price: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit all the `free` sources, then drop the least missed while that saves its price."""
    levels = _matching_levels(part, base, free) / max(free.size, 1)
    levels, cost = fit_levels(part, base, part.matrix[:, free], levels)
    free, levels = free[levels > 0], levels[levels > 0]
    while free.size:
        kept = ~np.eye(free.size, dtype=bool)
        fits = [fit_levels(part, base, part.matrix[:, free[rest]], levels[rest]) for rest in kept]
        best = int(np.argmin([each for _, each in fits]))
        if fits[best][1] > cost + price:
            break
        free, (levels, cost) = free[kept[best]], fits[best]
    return free[levels > 0], levels[levels > 0]


def stand_ins(readings: Readings, rates: np.ndarray, step: Step, margin: float) -> dict[int, float]:
    """The idle sources that would explain a step within `margin` of its cost, each with its rate."""
    (part, base), during = readings.without(rates, step), rates[step.start : step.end]
    limit = part.costs(part.modelled(during)).sum() + margin
    idle = np.flatnonzero(~during.any(axis=0) & part.matrix.any(axis=0))
    fits = {
        int(source): fit_levels(part, base, part.matrix[:, [source]], np.array([level]))
        for source, level in zip(idle, _matching_levels(part, base, idle), strict=True)
    }
    return {source: float(level[0]) for source, (level, cost) in fits.items() if cost < limit and level[0]}


def _matching_levels(part: Readings, base: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The rate at which each source alone would supply the gas that is missing within its reach."""
    columns = part.matrix[:, sources]
    reach = columns / (columns + columns.mean(axis=0))
    return np.maximum(part.excess - base, 0.0) @ reach / np.sum(columns * reach, axis=0)


def _grid(readings: Readings, source: int) -> np.ndarray:
    """Rates from one lost in the noise to one that would give the highest readings."""
    column = readings.matrix[:, source]
    if not column.any():
        return np.ones(1)
    typical, floor = column @ column / column.sum(), np.median(readings.floor)
    least, most = 0.3 * floor / typical, 3.0 * max(readings.excess.max(), floor) / typical
    return np.geomspace(least, most, min(int(np.log(most / least) / np.log(LEVEL_RATIO)) + 2, MOST_LEVELS))
