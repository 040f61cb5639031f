"""Moves that trade gas between sources. No single source gains by making the first half of such a trade."""

from collections.abc import Iterator

import numpy as np

from inversion.events.likelihood import Readings, fit_levels
from inversion.events.paths import Step, runs_of, steps_of
from inversion.events.search import best_path, penalty, widened

# The share of a step that must lie in a busy spell to count as part of it.
# Empirical: see python -m validation.event_constants.
MOSTLY = 0.7
# A step this many times as long as another is hardly changed by it, which spares trying.
FAR_LONGER = 10
WORTHWHILE = 1e-3  # the least fall in cost that is more than rounding


def hand_over(readings: Readings, rates: np.ndarray) -> np.ndarray:
    """Try doing without each step in turn, shortest first, and then without each new one that this makes."""
    tried: set[Step] = set()
    while untried := [step for step in steps_of(rates) if step not in tried]:
        step = min(untried, key=lambda each: each.length)
        tried.add(step)
        for trial in _replacements(readings, rates, step):
            rates = _cheaper(readings, rates, trial)
    return rates


def _replacements(readings: Readings, rates: np.ndarray, step: Step) -> Iterator[np.ndarray]:
    """Other ways to explain a step's gas, by the sources that are on during it or next to it."""
    beside = [x for x in steps_of(rates) if x != step and x.start <= step.end and x.end >= step.start]
    if not (others := sorted({each.source for each in beside} - {step.source})):
        return
    bare = rates.copy()
    bare[step.start : step.end, step.source] = 0.0
    yield _mended(readings, bare, step, [*others, step.source])
    for heir in beside:
        covers = heir.start <= step.start and heir.end >= step.end
        if not covers and step.length < FAR_LONGER * heir.length:
            # Whichever source goes first takes any gas that is left over.
            for order in ([*others, step.source], [step.source, *others]):
                yield _mended(readings, _stretched(bare, heir, step), step, order)


def _stretched(rates: np.ndarray, heir: Step, step: Step) -> np.ndarray:
    """The `heir` lasts through `step`, and takes in any of its source's steps that it then meets."""
    rates, level = rates.copy(), rates[heir.start, heir.source]
    start, end = min(heir.start, step.start), max(heir.end, step.end)
    own = rates[:, heir.source]
    met = [run for run in runs_of(own) if run[0] <= end and run[1] >= start]
    own[min(start, met[0][0]) : max(end, met[-1][1])] = level
    return rates


def _mended(readings: Readings, rates: np.ndarray, gap: Step, sources: list[int]) -> np.ndarray:
    """Fit the rates and the paths of these `sources` anew, around where a step was taken out."""
    rates, (start, end) = _refit_together(readings, rates, gap.start, gap.end), widened(*gap[1:], len(rates))
    for source in sources:
        rates[start:end, source] = best_path(readings, rates, Step(source, start, end))
    return _refit_together(readings, rates, start, end)


def _refit_together(readings: Readings, rates: np.ndarray, start: int, end: int) -> np.ndarray:
    """Fit at once the rates of the steps that reach into a span."""
    rates, longest = rates.copy(), FAR_LONGER * (end - start)
    steps = [x for x in steps_of(rates) if x.start < end and x.end > start and x.length < longest]
    if not steps:
        return rates
    first, last = min(step.start for step in steps), max(step.end for step in steps)
    part, levels = readings.between(first, last), np.array([rates[x.start, x.source] for x in steps])
    columns = np.zeros((part.excess.size, len(steps)))
    for column, step in zip(columns.T, steps, strict=True):
        rows = part.rows(step.start - first, step.end - first)
        column[rows] = part.matrix[rows, step.source]
        rates[step.start : step.end, step.source] = 0.0
    levels = fit_levels(part, part.modelled(rates[first:last]), columns, levels)[0]
    for step, level in zip(steps, levels, strict=True):
        rates[step.start : step.end, step.source] = level
    return rates


def _cheaper(readings: Readings, rates: np.ndarray, trial: np.ndarray) -> np.ndarray:
    """Whichever costs less, with the penalties for its steps."""
    changed = np.flatnonzero((trial != rates).any(axis=1))
    if not changed.size:
        return rates
    start, end = int(changed[0]), int(changed[-1]) + 1
    part, price = readings.between(start, end), penalty(readings)

    def cost(each: np.ndarray) -> float:
        return float(part.costs(part.modelled(each[start:end])).sum()) + price * len(steps_of(each))

    return trial if cost(trial) < cost(rates) - WORTHWHILE else rates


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
        step for step in steps_of(rates) if min(step.end, end) - max(step.start, start) > MOSTLY * step.length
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
    return _cheaper(readings, rates, trial)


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
