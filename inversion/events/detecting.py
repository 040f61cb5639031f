"""Find the steps, the background and the errors in turn."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.fitting import Fit, fit_record
from inversion.estimator.record import Record
from inversion.events.likelihood import Readings, learn_errors
from inversion.events.search import add_steps, refit, regroup, retime
from inversion.options import Options

ROUNDS = 3
MOST_AT_ONCE = 6  # sources added at one moment in a round
NEGLIGIBLE = 1e-9  # of the matrix's largest entry


@dataclass(frozen=True, eq=False)
class Detection:
    """`rates` are [moment, source], for the `readings` inside the window. `background` is for every row.

    Both have one last source, stray gas, which raises all sensors alike. It takes up what drifts in from
    elsewhere or lingers in a calm, which would otherwise be laid on whichever source was upwind.
    """

    readings: Readings
    rates: np.ndarray
    background: np.ndarray


def detect(record: Record, moments: np.ndarray, background: str | float, rounds: int = ROUNDS) -> Detection:
    """`moments` numbers the times of the rows inside the window, from 0."""
    inside = record.inside
    matrix = record.matrix[inside]
    matrix = np.column_stack([matrix * (matrix > NEGLIGIBLE * matrix.max()), np.ones(moments.size)])
    sensors = record.sensors[inside]
    by_sensor = [np.flatnonzero(sensors == sensor) for sensor in np.unique(sensors)]
    rates = np.zeros((moments[-1] + 1, matrix.shape[1]))

    # At first any source may be on, so no row within a plume's reach is taken for clean air.
    fit = fit_record(record, background, Options(), record.matrix[inside].any(axis=0))
    for turn in range(rounds):
        if turn:
            fit = _fit_background(record, background, (matrix * rates[moments])[:, :-1].sum(axis=1))
        readings = _readings(record, fit, matrix, moments, by_sensor)
        if turn:
            readings = learn_errors(readings, readings.modelled(rates), by_sensor)
        for _ in range(MOST_AT_ONCE):
            more = add_steps(readings, rates)
            if np.array_equal(more, rates):
                break
            rates = refit(readings, more)
            readings = learn_errors(readings, readings.modelled(rates), by_sensor)
            rates = retime(readings, rates)
        rates = refit(readings, retime(readings, regroup(readings, rates)))
    return Detection(readings, rates, fit.background)


def _fit_background(record: Record, background: str | float, enhancement: np.ndarray) -> Fit:
    column = np.zeros((record.observed.size, 1))
    column[record.inside, 0] = enhancement
    return fit_record(replace(record, matrix=column), background, Options(), column.any(axis=0))


def _readings(
    record: Record, fit: Fit, matrix: np.ndarray, moments: np.ndarray, by_sensor: list[np.ndarray]
) -> Readings:
    """A sensor's floor takes in the background's error, as shown by the readings that fall below it."""
    excess, floor = (
        (fit.enhancement + fit.residual)[record.inside],
        fit.noise.instrument(record)[record.inside],
    )
    for rows in by_sensor:
        if (below := excess[rows][excess[rows] < 0]).size:
            floor[rows] = np.maximum(floor[rows], np.sqrt(np.mean(below**2)))
    signal = np.maximum(excess - 3.0 * floor, 0.0)
    growth = 0.3 * float(np.median(signal[signal > 0] if signal.any() else floor))
    return Readings(matrix, excess, floor, moments, growth, 0.5)
