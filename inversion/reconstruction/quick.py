"""Two quick maps of where a source may be, which fit no release."""

import numpy as np
from scipy.stats import rankdata

from inversion.errors import ProblemError
from inversion.progress import Progress
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.result import Reconstruction, Source, find_best
from inversion.reconstruction.sensitivities import Sensitivities

VALUES_PER_BLOCK = 2_000_000


def correlate(
    observations: Observations, fields: Sensitivities, statistic: str, progress: Progress
) -> Reconstruction:
    """The possible source region: each cell's best correlation, over time, of sensitivities with samples.

    Rows are first divided by their detection limits, so that their units do not matter.
    """
    limits, grid = observations.detection_limits, fields.grid
    observed = _standardised((observations.values / limits)[None], statistic)[0]
    if not observed.any():
        raise ProblemError("A correlation needs samples that differ. Use more samples, or another method.")
    highest, periods = np.empty(grid.size), np.empty(grid.size, int)
    stride = max(VALUES_PER_BLOCK // fields.matrix.shape[1], 1)
    for first in range(0, grid.size, stride):
        cells = slice(first, min(first + stride, grid.size))
        block = fields.matrix[cells].toarray().reshape(-1, fields.bins, len(fields))
        correlations, seen = np.zeros(block.shape[:2]), block.any(axis=2)
        correlations[seen] = _standardised(block[seen] / limits, statistic) @ observed
        # Rounded, so that equal ranks tie exactly.
        correlations = correlations.round(12)
        highest[cells], periods[cells] = correlations.max(axis=1), correlations.argmax(axis=1)
        progress(cells.stop, grid.size)
    cell = find_best(highest.reshape(grid.shape))
    period = periods.reshape(grid.shape)[cell]
    source = Source(*grid.centre(*cell), fields.edges[period], fields.edges[period + 1])
    return Reconstruction("correlation", grid, highest.reshape(grid.shape), cell, source, fields.edges)


def overlap(observations: Observations, fields: Sensitivities) -> Reconstruction:
    """The field of regard: the share of the detections whose retro-plumes reach each cell."""
    grid = fields.grid
    reached = fields.rebinned(fields.edges[[0, -1]]).matrix[:, observations.detected] > 0
    shares = reached.sum(axis=1).reshape(grid.shape) / observations.detected.sum()
    cell = find_best(shares)
    return Reconstruction("overlap", grid, shares, cell, Source(*grid.centre(*cell)), fields.edges)


def _standardised(rows: np.ndarray, statistic: str) -> np.ndarray:
    """Rows whose dot products are correlations. A level row becomes zeros."""
    rows = rankdata(rows, axis=1) if statistic == "spearman" else rows / rows.max(axis=1, keepdims=True)
    rows = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.divide(rows, lengths, out=np.zeros_like(rows), where=lengths > 0)
