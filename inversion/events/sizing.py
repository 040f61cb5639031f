"""Each step's rate and interval, from the estimator, which also has the last word on whether it is real."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.background import WANDER_SECONDS, wander_time
from inversion.estimator.estimate import estimate
from inversion.estimator.record import Record
from inversion.events.detecting import Detection
from inversion.events.limits import masked_rates
from inversion.events.paths import Step
from inversion.events.trading import stand_ins
from inversion.least_squares.options import Options

# Another source could be the one if it fits within this log likelihood: odds of twenty to one.
ALIKE_COST = 3.0


@dataclass(frozen=True)
class Terms:
    """What `estimate` needs beside a record."""

    background: str | float
    confidence: float
    systematic_error: float
    common_error: float


@dataclass(frozen=True)
class Size:
    """`alike` holds the other sources that the gas could be from, each with the most that it would then emit.

    `masked` holds the most that each of the rest could emit unnoticed beside it.
    """

    rate: float
    lower: float
    upper: float
    alike: dict[int, float]
    masked: dict[int, float]


def size_step(record: Record, detection: Detection, step: Step, terms: Terms) -> Size:
    """The rate is zero if the estimator cannot tell it from that. Other sources are rescaled with it."""
    readings, rates = detection.readings, detection.rates
    rows = readings.rows(step.start, step.end)
    shapes = rates[readings.moments[rows], :-1]
    on = np.flatnonzero(shapes.any(axis=0))
    columns = readings.matrix[rows, on] * shapes[:, on] / shapes[:, on].max(axis=0)
    part = _surroundings(record, np.flatnonzero(record.inside)[rows], columns)
    found = estimate(
        part,
        columns.any(axis=0),
        terms.background,
        Options(),
        terms.confidence,
        terms.systematic_error,
        terms.common_error,
    )
    column = int(np.searchsorted(on, step.source))
    mine = found.sources[column]
    whole = next((group for group in found.groups if column in group.columns), mine)
    # Beside another source, a rate above zero has passed the estimator's own test for being needed.
    needed = found.total.status == "detected" and found.total.rate > whole.rate
    if not (mine.rate > 0 and (whole.status == "detected" or needed)):
        return Size(0.0, 0.0, float(np.nan_to_num(mine.upper)), {}, {})
    upper = mine.rate * whole.upper / whole.rate
    scale = upper / rates[step.start, step.source]
    alike = {int(on[other]): upper for other in whole.columns if other != column}
    for other, level in stand_ins(readings, rates, step, ALIKE_COST).items():
        if other < record.matrix.shape[1]:
            alike[other] = level * scale
    limits = masked_rates(readings, rates, step, terms.confidence)
    masked = {other: limit * scale for other, limit in limits.items() if other not in alike}
    return Size(mine.rate, mine.rate * whole.lower / whole.rate, upper, alike, masked)


def _surroundings(record: Record, rows: np.ndarray, columns: np.ndarray) -> Record:
    """These rows with `columns` for a matrix, between enough others to show the background."""
    margin = 2.0 * max(wander_time(record), WANDER_SECONDS)
    first = np.searchsorted(record.seconds, record.seconds[rows[0]] - margin)
    near = slice(first, np.searchsorted(record.seconds, record.seconds[rows[-1]] + margin, "right"))
    observed = record.observed[near]
    matrix, inside = np.zeros((observed.size, columns.shape[1])), np.zeros(observed.size, bool)
    matrix[rows - first], inside[rows - first] = columns, True
    return replace(
        record,
        matrix=matrix,
        observed=observed,
        seconds=record.seconds[near],
        sensors=np.unique(record.sensors[near], return_inverse=True)[1],
        inside=inside,
        uncertainty=record.uncertainty[near],
        limit=record.limit[near],
    )
