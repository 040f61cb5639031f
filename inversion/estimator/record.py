"""Readings in time, with the matrix that explains them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

MOST_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Record:
    """Finite rows in order of time.

    `seconds` is each row's time, and `sensors` its sensor's number, from 0. The rates apply to the rows
    that are `inside`. The rest, whose rates are unknown, only inform the background. `uncertainty` is a
    row's own standard deviation, or 0. A row under its `limit` of detection is known only to lie between
    zero and that limit, which is minus infinity if there is none.

    A row whose number in `pools` is 0 or more is no part of a time series, like a dust gauge's sample. It
    shares a constant background with the rest of its pool, and its noise is its `uncertainty`.
    """

    matrix: np.ndarray
    observed: np.ndarray
    seconds: np.ndarray
    sensors: np.ndarray
    inside: np.ndarray
    uncertainty: np.ndarray
    limit: np.ndarray
    pools: np.ndarray | None = None

    @cached_property
    def pooled(self) -> np.ndarray:
        return np.zeros(self.observed.size, bool) if self.pools is None else self.pools >= 0

    @cached_property
    def by_pool(self) -> list[np.ndarray]:
        """The rows of each pool."""
        if self.pools is None:
            return []
        order = np.argsort(self.pools, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.pools + 1))[:-1])[1:]

    @cached_property
    def series(self) -> "Record":
        """The rows that are in no pool, with their sensors numbered anew."""
        rows = ~self.pooled
        sensors = np.unique(self.sensors[rows], return_inverse=True)[1]
        first = (self.matrix[rows], self.observed[rows], self.seconds[rows])
        return Record(*first, sensors, self.inside[rows], self.uncertainty[rows], self.limit[rows])

    @cached_property
    def by_sensor(self) -> list[np.ndarray]:
        """The rows of each sensor."""
        order = np.argsort(self.sensors, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.sensors))[:-1])

    @cached_property
    def measured_by_sensor(self) -> list[np.ndarray]:
        """The rows of each sensor that are not under its detection limit."""
        return [rows[~self.censored[rows]] for rows in self.by_sensor]

    @cached_property
    def step(self) -> float:
        """The usual time [s] from one reading of a sensor to its next."""
        gaps = np.concatenate([np.diff(self.seconds[rows]) for rows in self.by_sensor])
        return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0

    @cached_property
    def censored(self) -> np.ndarray:
        return self.observed < self.limit

    @cached_property
    def rounding(self) -> list[float]:
        """Each sensor's noise from a coarse last digit, which runs of equal readings would hide."""
        return [_rounding(self.observed[rows]) for rows in self.measured_by_sensor]

    @cached_property
    def time_blocks(self) -> np.ndarray:
        """The rows, numbered by blocks of the window: as few as still give a usable variance."""
        times = np.unique(self.seconds[self.inside])
        count = min(max(int(np.sqrt(times.size)), min(times.size, 3)), MOST_BLOCKS)
        return np.minimum(np.searchsorted(times, self.seconds), times.size - 1) * count // times.size


def _rounding(readings: np.ndarray) -> float:
    values = np.unique(readings)
    return float(np.diff(values).min() / np.sqrt(12.0)) if 2 < values.size < readings.size / 2 else 0.0


def sum_by(labels: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Add up the rows that share a label, from 0."""
    return sparse.csc_array((np.ones(labels.size), labels, np.arange(labels.size + 1))) @ columns
