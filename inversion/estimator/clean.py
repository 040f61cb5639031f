"""Tell clean air from plume by how smoothly the readings run, and measure the sensors' noise in it.

A plume flickers from one reading to the next, and a background does not. That holds whether or not the
model foresaw the plume, so the model's errors do not leak into the background.
"""

import numpy as np
from scipy import ndimage

from inversion.estimator.record import Record

NEIGHBOURS = 5
# Normal noise has a mean step of 1.13σ. Over five steps that rarely passes 2.5σ, and is under 0.62σ a tenth
# of the time.
ROUGHEST_NOISE = 2.5
SMOOTHEST_TENTH = 0.62
LEAST_ROWS = 6


def local_mean(record: Record, values: np.ndarray) -> np.ndarray:
    """The mean of each row and its neighbours in time from the same sensor."""
    means = np.zeros_like(values)
    for rows in record.measured_by_sensor:
        means[rows] = ndimage.uniform_filter1d(values[rows], NEIGHBOURS)
    return np.maximum(means, 0.0)


def step_sizes(record: Record, values: np.ndarray) -> np.ndarray:
    """The mean size of the steps to each row's two neighbours."""
    sizes = np.zeros_like(values)
    for rows in record.measured_by_sensor:
        if rows.size > 1:
            steps = np.pad(np.abs(np.diff(values[rows])), 1, "edge")
            sizes[rows] = 0.5 * (steps[1:] + steps[:-1])
    return sizes


def flicker(record: Record, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """How much rougher the values are around each row than its `noise` explains."""
    return np.maximum(local_mean(record, step_sizes(record, values)) - ROUGHEST_NOISE * noise, 0.0)


def find_clean(
    record: Record, values: np.ndarray, plume: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in clean air, and each sensor's noise there. `plume` is the modelled enhancement.

    A sensor that is never out of the plume borrows the others' noise.
    """
    if record.pools is not None:
        clean, floors = np.zeros(values.size, bool), np.full(len(record.by_sensor), least)
        if (rows := ~record.pooled).any():
            found = find_clean(record.series, values[rows], plume[rows], least)
            clean[rows], floors[np.unique(record.sensors[rows])] = found
        return clean, floors
    steps = step_sizes(record, values)
    roughness = local_mean(record, steps)
    smoothest = np.array([_least_noise(record, each, roughness) for each in range(len(record.by_sensor))])
    smoothest = np.maximum(smoothest, least)
    faint = ~record.censored & (plume <= max(3.0 * np.median(smoothest), np.quantile(plume, 0.05)))
    allowed = 2.0 * ROUGHEST_NOISE * np.maximum(smoothest[record.sensors], record.uncertainty)
    clean = faint & (roughness <= allowed)
    if not clean.any():
        clean = faint

    floors = np.full(smoothest.size, np.nan)
    for sensor, rows in enumerate(record.by_sensor):
        rows = rows[clean[rows]]
        if rows.size >= LEAST_ROWS:
            # A row that declares a large uncertainty says nothing of the noise in the others.
            rows = rows[record.uncertainty[rows] <= 1.5 * np.quantile(record.uncertainty[rows], 0.25)]
            floors[sensor] = np.median(steps[rows])  # For normal noise this is σ, to 1%.
    known = np.isfinite(floors)
    floors[~known] = np.median(floors[known]) if known.any() else np.median(smoothest)
    return clean, np.maximum(np.maximum(floors, record.rounding), least)


def _least_noise(record: Record, sensor: int, roughness: np.ndarray) -> float:
    """The noise that a sensor's smoothest tenth suggests."""
    rows = record.by_sensor[sensor]
    hidden = record.censored[rows]
    # By convention a detection limit is three times the noise, so the noise is no more than this.
    most = np.min(record.limit[rows[hidden]], initial=np.inf) / 3.0
    rows = rows[~hidden]
    if hidden.any() and rows.size < LEAST_ROWS:
        return float(most)
    noise = float(np.quantile(roughness[rows], 0.1)) / SMOOTHEST_TENTH
    return min(max(noise, record.rounding[sensor]), most)
