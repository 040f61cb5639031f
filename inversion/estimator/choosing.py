"""Decide which sources the data calls for, and which it cannot tell apart.

A source that is off still soaks up the errors in the others' plumes, and non-negative rates can only soak
them up one way. Left in, such sources inflate the total, the more so the less the sensors see of them.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from inversion.estimator.evidence import Evidence, weigh_evidence
from inversion.estimator.fitting import Fit, fit_record
from inversion.estimator.record import Record
from inversion.least_squares.options import Options

# The fall in χ² that a source must bring. Chance brings it to one absent source in 160.
# `python -m validation.rate_constants` shows what changing it does.
SUPPORT = 2.5**2
# Columns are look-alikes if another can take over all but this share of what one explains.
ALIKE = 0.1


def choose_sources(
    record: Record, background: str | float, options: Options, seen: np.ndarray
) -> tuple[Fit, Evidence, np.ndarray]:
    """Drop the least supported source until all that remain are supported, or one remains."""
    count = seen.size
    lower, upper = options.bounds(count)
    required = seen & ((lower > 0) | (upper < 0) | np.isfinite(options.prior(count)[1]) | options.log_rates)
    active = seen.copy()
    fit = fit_record(record, background, options, active)
    while True:
        evidence = weigh_evidence(record, fit, options)
        kept = _prune(evidence, active, required)
        settled = np.array_equal(kept, active) or not fit.rates[active & ~kept].any()
        active = kept
        if settled:
            return fit, evidence, active
        fit = fit_record(record, background, options, active, start=fit)


def _prune(evidence: Evidence, active: np.ndarray, required: np.ndarray) -> np.ndarray:
    active = active.copy()
    rates, least = evidence.best(active)
    if rates[active].any():
        active &= (rates != 0) | required
    while active.sum() > 1 and (candidates := np.flatnonzero(active & ~required)).size:
        costs = [evidence.best(active & (np.arange(active.size) != column))[1] for column in candidates]
        if min(costs) - least >= SUPPORT:
            break
        active[candidates[np.argmin(costs)]], least = False, min(costs)
    return active


def look_alikes(
    evidence: Evidence, active: np.ndarray, seen: np.ndarray, deviations: float
) -> list[np.ndarray]:
    """Masks of the sets of sources in which gas is certain, but not which of them it comes from."""
    count = seen.size
    least = evidence.best(seen)[1]
    chosen, chosen_cost = evidence.best(active)
    linked = np.zeros((count, count), bool)
    for column in np.flatnonzero(active & (chosen > 0)):
        others = np.arange(count) != column
        without = evidence.best(active & others)[1]
        if without - chosen_cost < SUPPORT or evidence.best(seen & others)[1] - least >= deviations**2:
            continue
        # Each source that could stand in alone is a look-alike; failing that, those that do so together.
        for other in np.flatnonzero(seen & others):
            swapped = evidence.best((active | (np.arange(count) == other)) & others)
            enough = swapped[1] - least < deviations**2
            linked[column, other] = enough and swapped[0][other] > chosen[other] and not active[other]
        if not linked[column].any():
            gained = (evidence.best(seen & others)[0] - chosen) * np.linalg.norm(evidence.matrix, axis=0)
            linked[column] = others & (gained > ALIKE * gained.max())
    _, labels = connected_components(linked, directed=False)
    return [labels == label for label in np.unique(labels) if np.sum(labels == label) > 1]
