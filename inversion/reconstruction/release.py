"""One steady release: where, how much and when, and what the samples would measure of it."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from inversion.reconstruction.sensitivities import Sensitivities

# The start is at most this far through the period, and the release lasts at least this share of the rest.
LATEST_START = 0.95
# FREAR's least share is 0.1, which would rule out a release of a few hours in a period of a week or more.
SHORTEST_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class ReleaseModel:
    """Maps the first five axes of the unit cube, where the prior is uniform, to releases and predictions."""

    fields: Sensitivities
    total_range: tuple[float, float]
    edges: np.ndarray

    @classmethod
    def of(cls, fields: Sensitivities, total_range: tuple[float, float]) -> "ReleaseModel":
        return cls(
            fields, total_range, (fields.edges - fields.edges[0]) / (fields.edges[-1] - fields.edges[0])
        )

    def releases(self, points: np.ndarray) -> np.ndarray:
        """Rows of: cells north and east of the corner, total, and start and end as shares of the period."""
        return _releases(points, *self.fields.grid.shape, *self.total_range)

    def predict(self, points: np.ndarray) -> np.ndarray:
        """What each sample would measure, as [point, observation]."""
        matrix = self.fields.matrix
        sparse = matrix.indptr, matrix.indices, matrix.data
        return _predict(self.releases(points), *sparse, *self.fields.grid.shape, self.edges, len(self.fields))


@njit(cache=True)
def _releases(points: np.ndarray, rows: int, columns: int, least: float, most: float) -> np.ndarray:
    releases = np.empty((len(points), 5))
    for at in range(len(points)):
        start = LATEST_START * points[at, 3]
        releases[at, 0] = rows * points[at, 0]
        releases[at, 1] = columns * points[at, 1]
        releases[at, 2] = least * (most / least) ** points[at, 2]
        releases[at, 3] = start
        releases[at, 4] = start + (1 - start) * (SHORTEST_SHARE + (1 - SHORTEST_SHARE) * points[at, 4])
    return releases


@njit(cache=True)
def _between(position: float, cells: int) -> tuple[int, float]:
    """The cell centre below a position, and the weight of the next. The outer half cells are level."""
    offset = min(max(position - 0.5, 0.0), cells - 1.0)
    return int(offset), offset - int(offset)


@njit(cache=True)
def _add_cell(
    indices: np.ndarray,
    values: np.ndarray,
    edges: np.ndarray,
    start: float,
    end: float,
    rate: float,
    predicted: np.ndarray,
) -> None:
    """Add what one cell's release gives. Its entries are ordered by bin."""
    count, at = predicted.size, 0
    while at < indices.size:
        period = indices[at] // count
        if edges[period] >= end:
            return
        amount = rate * max(min(end, edges[period + 1]) - max(start, edges[period]), 0.0)
        first = period * count
        while at < indices.size and indices[at] < first + count:
            if amount > 0:
                predicted[indices[at] - first] += amount * values[at]
            at += 1


@njit(cache=True)
def _predict(
    releases: np.ndarray,
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: int,
    columns: int,
    edges: np.ndarray,
    count: int,
) -> np.ndarray:
    """Interpolate bilinearly between cell centres, and share the total among bins by overlap."""
    predicted = np.zeros((len(releases), count))
    for at in range(len(releases)):
        row, north = _between(releases[at, 0], rows)
        column, east = _between(releases[at, 1], columns)
        total, start, end = releases[at, 2], releases[at, 3], releases[at, 4]
        for up in range(2):
            for right in range(2):
                weight = (north if up else 1 - north) * (east if right else 1 - east)
                if weight > 0:
                    cell = (row + up) * columns + column + right
                    first, last = pointers[cell], pointers[cell + 1]
                    rate = weight * total / (end - start)
                    _add_cell(indices[first:last], values[first:last], edges, start, end, rate, predicted[at])
    return predicted
