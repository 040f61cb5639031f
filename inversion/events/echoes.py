"""Drop steps that only make up for a stronger plume being a little out of place."""

from collections.abc import Sequence

import numpy as np

from inversion.events.likelihood import Readings, fit_levels
from inversion.events.paths import steps_of
from inversion.events.search import STEP_COST


def drop_echoes(readings: Readings, rates: np.ndarray, variants: Sequence[np.ndarray]) -> np.ndarray:
    """Keep a step only if it still earns its cost when stronger plumes may blend with their `variants`.

    These are other matrices that could as well be true, such as for a slightly different wind. They have no
    column for stray gas.
    """
    rates, count = rates.copy(), variants[0].shape[1]
    for source, start, end in steps_of(rates[:, :count]):
        part, rows = readings.between(start, end), slice(*readings.firsts[[start, end]])
        each = rates[start:end][part.moments]
        plumes = part.matrix * each
        caught = plumes[:, :count].sum(axis=0)
        stronger = np.flatnonzero(caught > caught[source])
        if not stronger.size:
            continue
        base = np.delete(plumes, [source, *stronger], axis=1).sum(axis=1)
        blends = [variant[rows, stronger] * each[:, stronger] for variant in variants]
        columns = np.column_stack([plumes[:, stronger], *blends, plumes[:, source]])
        first_guess = np.where(np.arange(columns.shape[1] - 1) < stronger.size, 0.8, 0.1)
        levels, without = fit_levels(part, base, columns[:, :-1], first_guess)
        with_it = min(fit_levels(part, base, columns, np.append(x, 1.0))[1] for x in (levels, first_guess))
        if without - with_it < STEP_COST:
            rates[start:end, source] = 0.0
    return rates
