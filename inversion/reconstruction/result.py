"""What a reconstruction finds."""

from dataclasses import dataclass

import numpy as np

from inversion.reconstruction.grid import Grid, wrap

NO_TIME = np.datetime64("NaT", "s")
# A cost above this rules a cell out. It is a typical miss by a factor of 2.3.
EXCLUDED_ABOVE = 2.0


@dataclass(frozen=True)
class Source:
    """The centre of the best cell, and the release. What a method cannot tell is NaN or NaT."""

    latitude: float
    longitude: float
    start: np.datetime64 = NO_TIME
    end: np.datetime64 = NO_TIME
    total: float = np.nan


@dataclass(frozen=True, eq=False)
class Posterior:
    """The retained draws and split R-hat of latitude, longitude, total, start and end, each by name.

    Longitudes run on as the grid's do, so that their quantiles make sense across the date line.
    """

    draws: dict[str, np.ndarray]
    r_hat: dict[str, float]
    iterations: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A map of where the source may be, and the best source.

    map       [row, column] of `grid`: probability, cost, correlation, or share of the detections
    edges     the times that bound the bins
    totals    the least and greatest total allowed
    modelled  what each sample would measure of the best-fitting release
    profiles  [row, column, bin], the amounts of the cost method; NaN where no sample is sensitive
    """

    method: str
    grid: Grid
    map: np.ndarray
    source: Source
    edges: np.ndarray
    totals: tuple[float, float] | None = None
    modelled: np.ndarray | None = None
    profiles: np.ndarray | None = None
    posterior: Posterior | None = None
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def best_cell(merit: np.ndarray) -> tuple[int, int]:
    """The row and column of greatest merit. Of cells that tie, the one nearest their middle."""
    tied = np.argwhere(merit == merit.max())
    row, column = tied[np.square(tied - tied.mean(axis=0)).sum(axis=1).argmin()]
    return int(row), int(column)


def centre(grid: Grid, cell: tuple[int, int]) -> tuple[float, float]:
    """A cell's latitude and longitude."""
    return float(grid.latitudes[cell[0]]), float(wrap(grid.longitudes[cell[1]]))
