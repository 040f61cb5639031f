"""The observations y of y = P(θ)q + Bβ + ε, and the ways in which they are grouped."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from inversion.errors import ProblemError

EPISODE_GAP = 1800.0  # s

Progress = Callable[[int, int], None]
"""Called with (done, total) while a long fit works through its data."""


@dataclass(frozen=True, eq=False)
class Data:
    """Finite readings, one a row, in order of time.

    Attributes
    ----------
    observed
        y, in any one unit.
    seconds
        The middle of each reading [s].
    sensor
        Its sensor's number, from 0.
    uncertainty
        Its stated standard deviation, or 0.
    limit
        Its detection limit, or minus infinity. A reading under it is known only to be under it.
    pool
        -1 for a row of a time series. Other rows, such as a dust gauge's samples, share a constant background
        with the rest of their pool, and their noise is their `uncertainty`.
    """

    observed: np.ndarray
    seconds: np.ndarray
    sensor: np.ndarray
    uncertainty: np.ndarray
    limit: np.ndarray
    pool: np.ndarray

    def __len__(self) -> int:
        return len(self.observed)

    def take(self, rows: np.ndarray | slice) -> "Data":
        """Some of the rows. Sensors and pools keep their numbers."""
        return Data(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def censored(self) -> np.ndarray:
        return self.observed < self.limit

    @cached_property
    def pooled(self) -> np.ndarray:
        return self.pool >= 0

    @cached_property
    def by_sensor(self) -> list[np.ndarray]:
        """The rows of each sensor."""
        order = np.argsort(self.sensor, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.sensor))[:-1])

    def pairs(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later row of each pair of one sensor's readings that are `lag` apart."""
        order = np.concatenate(self.by_sensor)
        same = self.sensor[order[:-lag]] == self.sensor[order[lag:]]
        return order[:-lag][same], order[lag:][same]

    @cached_property
    def successive(self) -> tuple[np.ndarray, np.ndarray]:
        return self.pairs(1)

    @cached_property
    def held(self) -> np.ndarray:
        """The readings that repeat their sensor's last, as from one that reports only now and then."""
        held, (earlier, later) = np.zeros(len(self), bool), self.successive
        held[later] = self.observed[later] == self.observed[earlier]
        return held

    @cached_property
    def step(self) -> float:
        """The usual time [s] from one reading of a sensor to its next, and a minute if none has two."""
        earlier, later = self.successive
        gaps = self.seconds[later] - self.seconds[earlier]
        return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 60.0

    def periods(self, seconds: float, steps: int = 1) -> np.ndarray:
        """Each row's period, counted from 0 at the first row.

        Parameters
        ----------
        seconds
            The periods' length [s].
        steps
            They last at least this many of the usual `step`, so that slow data has several rows in each.
        """
        return ((self.seconds - self.seconds[0] + 1e-3) / max(seconds, steps * self.step)).astype(int)

    def episodes(self, indices: np.ndarray, seconds: np.ndarray) -> list[np.ndarray]:
        """Split `indices` into `seconds` wherever the time jumps by over EPISODE_GAP and three steps."""
        gaps = np.diff(seconds[indices]) > max(EPISODE_GAP, 3.0 * self.step)
        return np.split(indices, np.flatnonzero(gaps) + 1)


def renumber(labels: np.ndarray) -> np.ndarray:
    """The same groups in the same order, numbered from 0 with no gap."""
    return np.unique(labels, return_inverse=True)[1]


def summing(labels: np.ndarray) -> sparse.csc_array:
    """The matrix that adds up the rows which share a label."""
    return sparse.csc_array((np.ones(labels.size), labels, np.arange(labels.size + 1)))


def sum_by(labels: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Add up the rows that share a label, from 0."""
    return summing(labels) @ columns


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first index of each run of true values, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def effective_share(data: Data, residual: np.ndarray) -> float:
    """The effective sample size of these residuals, as a share of their number.

    It is (1 − ρ)/(1 + ρ), as for an AR(1) series, where ρ is the correlation between a sensor's successive
    residuals, held between 0 and 0.99.
    """
    earlier, later = (residual[rows] for rows in data.successive)
    correlation = np.clip(2.0 * earlier @ later / max(earlier @ earlier + later @ later, 1e-300), 0.0, 0.99)
    return float((1.0 - correlation) / (1.0 + correlation))


# A caller's numbers as arrays, or a message that says why they are not.


def real_numbers(name: str, values: Any) -> np.ndarray:
    """An array of floats, which may share the memory of `values`. Masked entries become NaN."""
    try:
        if np.iscomplexobj(values):
            raise ValueError("complex values")
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).view(np.ndarray)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must hold only real numbers, in rows of one length: {error}.") from None
