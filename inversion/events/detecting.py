"""Find the steps, the background and the errors in turn."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.fitting import Fit, fit_record
from inversion.estimator.noise import SPIKE
from inversion.estimator.record import Record
from inversion.events.likelihood import Readings, learn_errors
from inversion.events.paths import runs_of
from inversion.events.search import add_steps, refit, retime
from inversion.events.trading import regroup
from inversion.least_squares.options import Options

# These are empirical: see python -m validation.event_constants.
# Until the errors are learned, a plume is wrong by this share, and a row is worth this much.
FIRST_ERROR = 0.3
FIRST_WORTH = 0.5
CLEAR_SHARE = 0.01  # of a spell's readings, which must stand out for stray gas to be reported

MOST_AT_ONCE = 6  # sources added at one moment in a search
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

    @property
    def busy(self) -> np.ndarray:
        """The moments when a listed source is on."""
        return self.rates[:, :-1].sum(axis=1) > 0


def glance(record: Record, moments: np.ndarray, background: str | float) -> Detection:
    """A rough first answer, of one source at a time. `moments` numbers the window's times from 0."""
    # Any source may be on, so no row within a plume's reach is taken for clean air.
    fit = fit_record(record, background, Options(), record.matrix[record.inside].any(axis=0))
    readings = _readings(record, fit, moments)
    rates = add_steps(readings, np.zeros((moments[-1] + 1, readings.matrix.shape[1])))
    return Detection(readings, refit(readings, rates), fit.background)


def detect(record: Record, earlier: Detection, background: str | float, *, afresh: bool) -> Detection:
    """Search in full, with the background and errors that an `earlier` answer for the same rows shows.

    That may have had a slightly different matrix. The search starts from its steps unless it is `afresh`.
    """
    by_sensor, fit = _by_sensor(record), _fit_background(record, background, earlier)
    readings = _readings(record, fit, earlier.readings.moments)
    readings = learn_errors(readings, readings.modelled(earlier.rates), by_sensor)
    rates = np.zeros_like(earlier.rates) if afresh else refit(readings, earlier.rates)
    for _ in range(MOST_AT_ONCE):
        more = add_steps(readings, rates)
        if np.array_equal(more, rates):
            break
        rates = refit(readings, more)
        readings = learn_errors(readings, readings.modelled(rates), by_sensor)
        rates = retime(readings, rates)
    rates = refit(readings, retime(readings, regroup(readings, rates)))
    return Detection(readings, rates, fit.background)


def clear_stray(detection: Detection) -> np.ndarray:
    """The moments of stray gas, but for spells too faint to be more than the background's error."""
    readings, stray = detection.readings, detection.rates[:, -1] > 0
    listed = np.maximum(readings.modelled(detection.rates) - detection.rates[readings.moments, -1], 0.0)
    clear = readings.excess - listed > SPIKE * np.sqrt(readings.variance(listed))
    for start, end in runs_of(stray):
        stray[start:end] = clear[readings.rows(start, end)].mean() > CLEAR_SHARE
    return stray


def _by_sensor(record: Record) -> list[np.ndarray]:
    """Each sensor's places among the rows inside the window."""
    sensors = record.sensors[record.inside]
    return [np.flatnonzero(sensors == sensor) for sensor in np.unique(sensors)]


def _fit_background(record: Record, background: str | float, found: Detection) -> Fit:
    """Fit the background beside one column: the enhancement from the listed sources' steps."""
    column = np.zeros((record.observed.size, 1))
    stray = found.rates[found.readings.moments, -1]
    column[record.inside, 0] = np.maximum(found.readings.modelled(found.rates) - stray, 0.0)
    return fit_record(replace(record, matrix=column), background, Options(), np.array([column.any()]))


def _readings(record: Record, fit: Fit, moments: np.ndarray) -> Readings:
    """A sensor's floor takes in the background's error, as shown by the readings that fall below it."""
    excess = (fit.enhancement + fit.residual)[record.inside]
    floor = fit.noise.instrument(record)[record.inside]
    for rows in _by_sensor(record):
        if (below := excess[rows][excess[rows] < 0]).size:
            floor[rows] = np.maximum(floor[rows], np.sqrt(np.mean(below**2)))
    signal = np.maximum(excess - 3.0 * floor, 0.0)
    growth = FIRST_ERROR * float(np.median(signal[signal > 0] if signal.any() else floor))
    matrix = record.matrix[record.inside]
    matrix = np.column_stack([matrix * (matrix > NEGLIGIBLE * matrix.max()), np.ones(moments.size)])
    return Readings(matrix, excess, floor, moments, growth, FIRST_WORTH, FIRST_ERROR)
