"""The estimator's record, with a column for each cell."""

from dataclasses import replace

import numpy as np

from inversion.estimator.record import sum_by
from plume.case import Floats, Mask
from plume.progress import track
from plume.workflows.cells import BEAM_PAIRS, Cells, Part, cell_parts
from plume.workflows.map.meander import PRIOR_SHARE, without_meander
from plume.workflows.map.wind import Wind
from plume.workflows.posing import Posed, pose
from plume.workflows.problem import Problem, response_blocks

MOST_ENTRIES = 25_000_000  # of the matrix. A longer record is averaged over runs of readings.
MOST_ROWS = 20_000
# Cells are cut into as many as three by three points, while the pairs of points stay under this.
MOST_PAIRS = 60_000_000
LEAST_DRAWS = 4  # that P is the mean of, where the wind or the meander was fitted
LEAST_HITS = 3
# A cell is unseen if the sensors catch less of its gas than this share of what they do of a well-seen cell's.
BARELY_SEEN = 0.02


def pose_cells(
    problem: Problem, cells: Cells, height: float, elevation: Floats, wind: Wind | None, meander: float
) -> Posed:
    """A cell's column is the mean of its parts', each in another draw of the `wind`.

    A share of the parts, `meander`, have a point's meander, and the rest have none, like an area.
    """
    parts = cell_parts(cells, height, elevation, _split(problem, len(cells)))
    repeats = -(-(LEAST_DRAWS if wind or meander != PRIOR_SHARE else 2) // len(parts))
    problems = list(wind.draws(problem, repeats * len(parts))) if wind else [problem] * (repeats * len(parts))
    meanders = np.diff(np.round(meander * np.arange(len(problems) + 1))) > 0
    problems = [each if has else without_meander(each) for each, has in zip(problems, meanders, strict=True)]
    draws = list(zip(problems, parts * repeats, strict=True))

    centres = cell_parts(cells, height, elevation)[0].sources
    posed = pose(problems[-1], centres, min(MOST_ENTRIES // len(cells), MOST_ROWS))
    matrix, counts = posed.record.matrix, np.bincount(posed.merged)[:, None]
    # Where cells are not split, their centres were the last draw, and it need not be made again.
    matrix *= counts if len(parts) == 1 else 0.0
    draws = draws[:-1] if len(parts) == 1 else draws
    for each, part in track(draws, "Following the cells' plumes", len(draws)):
        _add_part(matrix, each, part, posed)
    matrix *= (wind.scale if wind else 1.0) / repeats / counts
    return posed


def seen_cells(posed: Posed) -> Mask:
    hit, caught = posed.hits >= LEAST_HITS, posed.record.inside @ posed.record.matrix
    return hit & (caught > BARELY_SEEN * np.quantile(caught[hit], 0.75)) if hit.any() else hit


def only_cells(posed: Posed, kept: Mask) -> Posed:
    record = replace(posed.record, matrix=posed.record.matrix[:, kept])
    return replace(posed, record=record, hits=posed.hits[kept])


def _split(problem: Problem, cells: int) -> int:
    beams = np.array([sensor.far_end is not None for sensor in problem.case.sensors])
    pairs = cells * np.where(beams[problem.observations.sensor[problem.rows]], BEAM_PAIRS, 1).sum()
    return int(np.clip(np.sqrt(MOST_PAIRS / max(pairs, 1)), 1, 3))


def _add_part(matrix: Floats, problem: Problem, part: Part, posed: Posed) -> None:
    for block, values in response_blocks(problem, part.sources, problem.rows):
        first = posed.merged[block].min()
        sums = sum_by(posed.merged[block] - first, values)
        matrix[first : first + len(sums)] += sums * part.shares
