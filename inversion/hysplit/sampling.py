"""One model run, sampled at the measurements: a column of the transfer matrix."""

from dataclasses import dataclass

import numpy as np

from inversion.errors import ProblemError
from inversion.grid import Grid
from inversion.hysplit.cdump import Cdump
from inversion.hysplit.datem import Samples


@dataclass(frozen=True, eq=False)
class Column:
    """Per sample: the model's value, and why it may be too low.

    `before` marks samples wholly before the release (after it, in a backward run). `uncovered` marks those
    with time since the release for which the run has no output.
    """

    values: np.ndarray
    off_grid: np.ndarray
    before: np.ndarray
    uncovered: np.ndarray
    longest_period: float


def sample_run(run: Cdump, samples: Samples, species: int, level: int, bilinear: bool) -> Column:
    """Average air concentration, or add up deposition, over each sample. Indices count from 0."""
    cells, shares, off_grid = _cells(run.grid, samples, bilinear)
    start, end = samples.timestamps()
    # A sample of no duration reads the period that holds its instant.
    end = np.maximum(end, start + 1)
    values, covered, longest = np.zeros(start.size), np.zeros(start.size), 0.0
    for period in run.periods:
        first, last = sorted((period.start.timestamp(), period.end.timestamp()))
        overlap = np.minimum(end, last) - np.maximum(start, first)
        rows = np.flatnonzero((overlap > 0) & ~off_grid)
        span = last - first if run.levels[level] == 0 else (end - start)[rows]
        here = (period.fields[species][level].at(cells[rows]) * shares[rows]).sum(axis=1)
        values[rows] += here * overlap[rows] / span
        covered += np.maximum(overlap, 0)
        longest = max(longest, last - first)
    if not longest or (covered > end - start).any():
        raise ProblemError("its periods overlap or have no length. Run the model with averaged output.")
    if run.periods[0].start > run.periods[0].end:
        needed = np.minimum(end, max(run.releases).timestamp()) - start
    else:
        needed = end - np.maximum(start, min(run.releases).timestamp())
    return Column(values, off_grid, (needed <= 0) & (covered == 0), covered < needed, longest)


def _cells(grid: Grid, samples: Samples, bilinear: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells that each sample reads, their shares, and whether the sample is off the grid."""
    # In cells from the first cell's centre.
    x = np.round(samples.longitudes - grid.west, 12) % 360 / grid.longitude_step - 0.5
    y = (samples.latitudes - grid.south) / grid.latitude_step - 0.5
    # Rounding must not decide the side for a sample exactly between two cells.
    x, y = np.round(x, 9), np.round(y, 9)
    wraps = (grid.columns + 0.5) * grid.longitude_step > 360
    off_grid = (y < -0.5) | (y > grid.rows - 0.5) | ((x > grid.columns - 0.5) & (not wraps))
    columns, x_shares = _neighbours(x, grid.columns, bilinear, wraps)
    rows, y_shares = _neighbours(y, grid.rows, bilinear, wraps=False)
    cells = rows[:, :, None] * grid.columns + columns[:, None, :]
    shares = y_shares[:, :, None] * x_shares[:, None, :]
    return cells.reshape(x.size, -1), shares.reshape(x.size, -1), off_grid


def _neighbours(place: np.ndarray, count: int, bilinear: bool, wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    place = np.clip(place, -1, count)
    if bilinear:
        index = np.floor(place)[:, None] + [0, 1]
        shares = 1 - np.abs(index - place[:, None])
    else:
        index, shares = np.floor(place + 0.5)[:, None], np.ones((place.size, 1))
    return (index % count if wraps else np.clip(index, 0, count - 1)).astype(np.int64), shares
