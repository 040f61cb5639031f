"""What a reconstruction finds, and its scores against a known source and the samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inversion.data import real_numbers
from inversion.errors import ProblemError
from inversion.grid import Grid
from inversion.metrics import Scores, score
from inversion.reconstruction.observations import KINDS, NO_TIME, Observations

# What a reconstruction finds.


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
    """The posterior probability of each cell, as the share of the draws in it.

    Parameters
    ----------
    draws
        With a latitude and a longitude [degrees]. Longitudes must run on as the grid's do.
    grid
        Draws outside it do not count.

    Returns
    -------
    np.ndarray
        As [row, column], with a sum of 1.
    """
    bounds = (grid.south, grid.north), (grid.west, grid.east)
    counts = np.histogram2d(draws["latitude"], draws["longitude"], grid.shape, bounds)[0]
    return counts / counts.sum()


# How well a reconstruction finds a known source, and how well it fits the samples.


def fraction_excluded(values: ArrayLike, method: str) -> float:
    """FDE: the fraction of the domain that a map excludes.

    Parameters
    ----------
    values
        The map.
    method
        "cost", which excludes a cell with a cost above 2, or "bayes", which excludes one with no probability.

    Returns
    -------
    float
        A share of the cells, from 0 to 1.

    Raises
    ------
    ProblemError
        For any other method.
    """
    return float(np.mean(_merit(values, method) == -np.inf))


def cumulative_score(values: ArrayLike, method: str, true_cell: tuple[int, int]) -> float:
    """CDS: the share of the cells not excluded that score no better than the true one.

    Parameters
    ----------
    values, method
        As for `fraction_excluded`.
    true_cell
        The row and column of the known source.

    Returns
    -------
    float
        1 if the true cell is the best, and 0 if it is excluded.

    Raises
    ------
    ProblemError
        If the cell is not on the map, or the method is not "bayes" or "cost".
    """
    merit = _merit(values, method)
    if np.shape(true_cell) != (merit.ndim,) or not all(
        0 <= index < size for index, size in zip(true_cell, merit.shape, strict=True)
    ):
        raise ProblemError(f"The true cell {true_cell} is not on the map, whose shape is {merit.shape}.")
    true = merit[tuple(true_cell)]
    return float(np.mean(merit[merit > -np.inf] <= true)) if true > -np.inf else 0.0


def fit_scores(observations: Observations, modelled: ArrayLike) -> dict[str, Scores]:
    """`inversion.score` for each kind of sample, with the samples' own detection limits.

    Parameters
    ----------
    observations
        The samples.
    modelled
        One value for each, in its unit.

    Returns
    -------
    dict[str, Scores]
        By kind, for those of "air", "dry", "wet" and "total" that occur.

    Raises
    ------
    ProblemError
        If there is not one value for each sample.
    """
    values, limits = observations.values, observations.detection_limits
    predicted = real_numbers("modelled", modelled)
    if predicted.shape != values.shape:
        raise ProblemError(f"modelled has shape {predicted.shape}: give one value for each of {values.size}.")
    kinds = {kind: np.array(observations.kinds) == kind for kind in KINDS if kind in observations.kinds}
    return {
        kind: score(values[rows], predicted[rows], detection_limit=limits[rows])
        for kind, rows in kinds.items()
    }


def _merit(values: ArrayLike, method: str) -> np.ndarray:
    """Higher for a better cell, and −inf for one that is excluded."""
    values = real_numbers("values", values)
    if method == "cost":
        return np.where(values <= EXCLUDED_ABOVE, -values, -np.inf)
    if method == "bayes":
        return np.where(values > 0, values, -np.inf)
    raise ProblemError(f"method is {method!r}: only the maps of 'bayes' and 'cost' exclude cells.")
