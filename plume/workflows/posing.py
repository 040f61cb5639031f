"""A problem as the estimator's record, with a long one averaged over runs of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.estimate import Estimate
from inversion.estimator.record import Record, sum_by
from plume.case import Floats, Indices, Source
from plume.met.surface_layer import epoch_seconds
from plume.workflows.exposure import in_plume
from plume.workflows.problem import Problem, response_blocks

# A longer record is averaged over runs of intervals. The model is linear, so that biases nothing, and
# neighbouring errors are correlated, so it loses little.
MOST_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Posed:
    """The estimator's `record`, in which the problem's row i went into row `merged[i]`.

    `sensors` gives the case's index of each of the record's. `hits` counts, for each source, the readings
    in the window that were made in its plume.
    """

    record: Record
    merged: Indices
    sensors: Indices
    hits: Indices


def pose(problem: Problem, sources: Sequence[Source], most_rows: int = MOST_ROWS) -> Posed:
    """Fill the estimator's record, of about `most_rows` at most. The window must hold some rows."""
    observations, rows = problem.observations, problem.rows
    sensors, numbers = np.unique(observations.sensor[rows], return_inverse=True)
    merged = _merge(problem, numbers, most_rows)
    counts = np.bincount(merged)

    matrix, hits = np.zeros((len(counts), len(sources))), np.zeros(len(sources), int)
    for block, values in response_blocks(problem, sources, rows):
        first = merged[block].min()
        sums = sum_by(merged[block] - first, values)
        matrix[first : first + len(sums)] += sums
        values *= (problem.inside[block] / problem.gain[observations.interval[rows[block]]])[:, None]
        hits += in_plume(problem.case, problem.transport, sources, rows[block], values).sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.bincount(merged, values) / counts

    scale = observations.unit.scale
    limits = _limits(problem) / scale
    observed, spread = observations.value[rows] / scale, np.zeros(len(counts))
    if observations.uncertainty is not None:
        spread = np.sqrt(mean(np.nan_to_num(observations.uncertainty[rows] / scale) ** 2) / counts)
    last = np.zeros(len(counts), int)
    last[merged] = np.arange(len(rows))
    # A mean has no detection limit, so half of it stands in for each hidden reading.
    if len(counts) < len(rows):
        observed = np.where(observed < limits, limits / 2.0, observed)
        limits = np.full(len(rows), -np.inf)
    seconds = np.maximum.accumulate(epoch_seconds(observations.time[rows[last]]))
    record = Record(
        matrix / counts[:, None],
        mean(observed),
        seconds,
        numbers[last],
        problem.inside[last],
        spread,
        limits[last],
    )
    if problem.gauges is not None and (pools := problem.gauges.pools(rows[last])).max() >= 0:
        record = replace(record, pools=pools)
    return Posed(record, merged, sensors, hits)


def _limits(problem: Problem) -> Floats:
    """Each row's limit of detection, or minus infinity."""
    limits = np.array([each.detection_limit or -np.inf for each in problem.case.sensors])
    limits = limits[problem.observations.sensor]
    if (gauges := problem.gauges) is not None:
        own = np.fmax(gauges.deposits.limit * gauges.factor, -np.inf)
        limits = gauges.spread(limits[gauges.sample < 0], own)
    return limits[problem.rows]


def _merge(problem: Problem, numbers: Indices, most_rows: int) -> Indices:
    """Group the rows by sensor and by runs of time that do not cross the window's ends."""
    count = len(problem.rows)
    if count <= most_rows:
        return np.arange(count)
    times = problem.observations.time[problem.rows]
    moments = np.cumsum(np.diff(times, prepend=times[0]) > np.timedelta64(0))
    crossings = np.cumsum(np.diff(problem.inside, prepend=problem.inside[0]))
    keys = (moments // -(-count // most_rows) + crossings) * (numbers.max() + 1) + numbers
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def per_row(problem: Problem, posed: Posed, values: Floats, rows: Indices) -> Floats:
    """A slow quantity of the record, such as its background, at the times of these observations."""
    observations, record = problem.observations, posed.record
    if len(record.observed) == len(problem.rows):
        middles = record.seconds
    else:
        middles = np.bincount(posed.merged, epoch_seconds(observations.time[problem.rows])) / np.bincount(
            posed.merged
        )
    result, sensor = np.full(len(rows), np.nan), observations.sensor[rows]
    for index, own in zip(posed.sensors, record.by_sensor, strict=True):
        at = sensor == index
        result[at] = np.interp(epoch_seconds(observations.time[rows[at]]), middles[own], values[own])
    return result


def fit_correlation(posed: Posed, estimate: Estimate) -> float | None:
    """Between the square roots of the modelled and observed enhancements, so that no one peak decides it."""
    fit, inside = estimate.fit, posed.record.inside
    pair = np.sqrt(np.maximum([fit.enhancement[inside], (fit.enhancement + fit.residual)[inside]], 0.0))
    return float(np.corrcoef(pair)[0, 1]) if np.ptp(pair, axis=1).all() else None
