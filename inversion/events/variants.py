"""Weigh the matrix against variants of it that could as well be true, such as for a slightly turned wind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inversion.events.likelihood import Readings, fit_levels
from inversion.events.paths import Step, runs_of, steps_of
from inversion.events.search import penalty, refit

# What a step must still save, as a log likelihood, once stronger plumes may shift.
# Empirical: see python -m validation.event_constants.
ECHO_COST = 6.0


def best_variant(
    readings: Readings, rates: np.ndarray, sources: Sequence[int], variants: Sequence[np.ndarray]
) -> int | None:
    """Which variant of these sources' columns fits best, if it beats their own by as much as a step must.

    The rates are fitted anew, so only the pattern over sensors and time decides. The variants matter only
    where one of the sources is on.
    """
    costs = np.zeros(1 + len(variants))
    for start, end in runs_of(rates[:, sources].sum(axis=1) > 0):
        part, rows = readings.between(start, end), readings.rows(start, end)
        for number, columns in enumerate([part.matrix[:, sources], *(each[rows] for each in variants)]):
            matrix = part.matrix.copy()
            matrix[:, sources] = columns
            varied = replace(part, matrix=matrix)
            costs[number] += varied.costs(varied.modelled(refit(varied, rates[start:end]))).sum()
    return int(costs.argmin()) - 1 if costs[0] - costs.min() > penalty(readings) else None


def drop_echoes(readings: Readings, rates: np.ndarray, variants: Sequence[np.ndarray]) -> np.ndarray:
    """Drop steps that only make up for a stronger plume being a little out of place.

    The `variants` have no column for stray gas, and matter only where several sources are on.
    """
    rates = rates.copy()
    for step in steps_of(rates[:, : variants[0].shape[1]]):
        if _is_echo(readings, rates, step, variants):
            rates[step.start : step.end, step.source] = 0.0
    return rates


def _is_echo(readings: Readings, rates: np.ndarray, step: Step, variants: Sequence[np.ndarray]) -> bool:
    source, start, end = step
    part = readings.between(start, end)
    row_rates = rates[start:end][part.moments]
    plumes = part.matrix * row_rates
    caught = plumes[:, : variants[0].shape[1]].sum(axis=0)
    stronger = np.flatnonzero(caught > caught[source])
    if not stronger.size:
        return False
    base = np.delete(plumes, [source, *stronger], axis=1).sum(axis=1)
    shifted = [variant[readings.rows(start, end), stronger] * row_rates[:, stronger] for variant in variants]
    blend = np.column_stack([plumes[:, stronger], *shifted])
    first_guess = np.where(np.arange(blend.shape[1]) < stronger.size, 0.8, 0.1)
    levels, without = fit_levels(part, base, blend, first_guess)
    columns = np.column_stack([blend, plumes[:, source]])
    with_it = min(fit_levels(part, base, columns, np.append(each, 1.0))[1] for each in (levels, first_guess))
    return without - with_it < ECHO_COST
