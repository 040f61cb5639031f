"""P, with a column for each cell."""

from dataclasses import replace

import numpy as np

from inversion.hyperparameters import Hyperparameters
from plume.analysis.cells import BEAM_PAIRS, Cells, cell_parts
from plume.analysis.map.meander import PRIOR_SHARE, without_meander
from plume.analysis.map.wind import Wind
from plume.analysis.operator import Operator, assemble
from plume.analysis.problem import Problem
from plume.case import Floats, Mask
from plume.progress import track

MOST_ENTRIES = 25_000_000  # of the matrix. A longer record is averaged over runs of readings.
MOST_ROWS = 20_000
# Cells are cut into as many as three by three points, while the pairs of points stay under this.
MOST_PAIRS = 60_000_000
LEAST_DRAWS = 4  # that P is the mean of, where the wind or the meander was fitted
LEAST_HITS = 3
# A cell is unseen if the sensors catch less of its gas than this share of what they do of a well-seen cell's.
BARELY_SEEN = 0.02


def pose_cells(
    problem: Problem,
    cells: Cells,
    height: float,
    elevation: Floats,
    wind: Wind | None,
    meander: float,
    constants: Hyperparameters,
) -> tuple[Operator, Floats, Mask]:
    """The operator for the cells' centres, P, and which cells were seen.

    A cell's column is the mean of its parts', each in another draw of the `wind`.
    A share of the parts, `meander`, have a point's meander, and the rest have none, like an area.
    """
    parts = cell_parts(cells, height, elevation, _split(problem, len(cells)))
    repeats = -(-(LEAST_DRAWS if wind or meander != PRIOR_SHARE else 2) // len(parts))
    problems = list(wind.draws(problem, repeats * len(parts))) if wind else [problem] * (repeats * len(parts))
    meanders = np.diff(np.round(meander * np.arange(len(problems) + 1))) > 0
    problems = [each if has else without_meander(each) for each, has in zip(problems, meanders, strict=True)]
    draws = list(zip(problems, parts * repeats, strict=True))

    rows = assemble(problem, min(MOST_ENTRIES // len(cells), MOST_ROWS))
    matrix = np.zeros((len(rows.data), len(cells)))
    for each, part in track(draws, "Following the cells' plumes", len(draws)):
        operator = Operator(replace(rows, problem=each), part.sources, constants)
        matrix += operator.matrix(0.0, 0.0) * part.shares
    hits = (np.bincount(rows.merged) * rows.inside) @ operator.exposed(matrix / repeats)
    matrix *= (wind.scale if wind else 1.0) / repeats
    hit, caught = hits >= LEAST_HITS, rows.inside @ matrix
    seen = hit & (caught > BARELY_SEEN * np.quantile(caught[hit], 0.75)) if hit.any() else hit
    return Operator(rows, cell_parts(cells, height, elevation)[0].sources, constants), matrix, seen


def _split(problem: Problem, cells: int) -> int:
    beams = np.array([sensor.far_end is not None for sensor in problem.case.sensors])
    pairs = cells * np.where(beams[problem.observations.sensor[problem.rows]], BEAM_PAIRS, 1).sum()
    return int(np.clip(np.sqrt(MOST_PAIRS / max(pairs, 1)), 1, 3))
