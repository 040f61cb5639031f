"""The cost-function method: the release profile that fits best from each cell."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from inversion.progress import Progress
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.optimiser import fit_cells
from inversion.reconstruction.result import Reconstruction, Source, find_best
from inversion.reconstruction.sensitivities import Sensitivities

CELLS_PER_JOB = 250
# The start and end are those of the bins that hold all but this share of the total on either side.
OUTER_SHARE = 0.05


def fit_profiles(
    observations: Observations,
    fields: Sensitivities,
    total_range: tuple[float, float],
    progress: Progress,
) -> Reconstruction:
    """Fit one amount to each bin, within `total_range`, for every cell. The map is the least cost."""
    costs, profiles = _fit_all(observations, fields, total_range, progress)
    grid = fields.grid
    cell = find_best(-costs)
    amounts = np.nan_to_num(profiles[cell])
    return Reconstruction(
        method="cost",
        grid=grid,
        map=costs,
        best_cell=cell,
        source=Source(*grid.centre(*cell), *_span(amounts, fields.edges), float(amounts.sum())),
        edges=fields.edges,
        total_range=total_range,
        modelled=fields.at(*cell) @ amounts,
        profiles=profiles,
    )


def _fit_all(
    observations: Observations,
    fields: Sensitivities,
    total_range: tuple[float, float],
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    (least, most), matrix, cells = total_range, fields.matrix, fields.grid.size
    floors = observations.detection_limits + observations.uncertainties
    problem = matrix.indices, matrix.data, most / floors, observations.values / floors, least / most
    costs, profiles = np.empty(cells), np.empty((cells, fields.bins))

    def fit(first: int) -> int:
        last = min(first + CELLS_PER_JOB, cells)
        fit_cells(matrix.indptr[first : last + 1], *problem, costs[first:last], profiles[first:last])
        return last

    # The compiled loop releases the interpreter's lock, so plain threads run it side by side.
    pool = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    try:
        for done in pool.map(fit, range(0, cells, CELLS_PER_JOB)):
            progress(done, cells)
    finally:
        pool.shutdown(cancel_futures=True)
    return costs.reshape(fields.grid.shape), (most * profiles).reshape(*fields.grid.shape, -1)


def _span(amounts: np.ndarray, edges: np.ndarray) -> tuple[np.datetime64, np.datetime64]:
    released = np.cumsum(amounts)
    first, last = np.searchsorted(released, released[-1] * np.array([OUTER_SHARE, 1 - OUTER_SHARE]))
    return edges[first], edges[last + 1]
