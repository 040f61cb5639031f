"""What a reconstruction finds."""

from dataclasses import dataclass

import numpy as np

from inversion.grid import Grid
from inversion.reconstruction.times import NO_TIME

# A cost above this rules a cell out. It is a typical miss by a factor of 2.3.
EXCLUDED_ABOVE = 2.0

Draws = dict[str, np.ndarray]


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
    """The retained draws and split R-hat of latitude, longitude, total, start, end and model_error, by name.

    `apparent` holds the same draws before the errors that all samples share are added. R-hat is theirs.
    Longitudes run on as the grid's do, so that their quantiles make sense across the date line.
    """

    draws: Draws
    r_hat: dict[str, float]
    iterations: int
    converged: bool
    apparent: Draws


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A map of where the source may be, and the best source.

    method             the method that made it
    grid               its `latitudes` and `longitudes` are the cells' centres; `cell` finds a point's cell
    map                [row, column]: probability, cost, correlation, or share of the detections
    best_cell, source  the best cell's row and column, and the release from it
    edges              the times that bound the bins
    total_range        the least and greatest total allowed ("bayes" and "cost")
    modelled           what each sample would measure of the best-fitting release (likewise)
    profiles           [row, column, bin], the amounts of "cost"; NaN where no sample is sensitive
    posterior          the draws of "bayes"
    assumed, warnings  sentences to pass on to whoever relies on the result
    """

    method: str
    grid: Grid
    map: np.ndarray
    best_cell: tuple[int, int]
    source: Source
    edges: np.ndarray
    total_range: tuple[float, float] | None = None
    modelled: np.ndarray | None = None
    profiles: np.ndarray | None = None
    posterior: Posterior | None = None
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def profile(self) -> np.ndarray | None:
        """The cost method's amounts from the best cell."""
        return None if self.profiles is None else self.profiles[self.best_cell]


def find_best(merit: np.ndarray) -> tuple[int, int]:
    """The row and column of greatest merit. Of cells that tie, the one nearest their middle."""
    tied = np.argwhere(merit == merit.max())
    row, column = tied[np.square(tied - tied.mean(axis=0)).sum(axis=1).argmin()]
    return int(row), int(column)


def share_by_cell(draws: Draws, grid: Grid) -> np.ndarray:
    """The share of the draws in each cell, as [row, column]."""
    bounds = (grid.south, grid.north), (grid.west, grid.east)
    counts = np.histogram2d(draws["latitude"], draws["longitude"], grid.shape, bounds)[0]
    return counts / counts.sum()
