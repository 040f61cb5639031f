"""A moving sensor's readings against coarse cells: small enough to be mapped many times over."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.mapping.drafting import Canvas
from inversion.mapping.patches import lay_patches
from plume.case import Floats, Indices, Source
from plume.workflows.cells import Cells, cell_parts, lay_cells, size_for
from plume.workflows.ground import ground_at
from plume.workflows.posing import pose
from plume.workflows.problem import Problem, responses, with_wind_turned

COARSE_CELLS = 500
ROWS = (30, 4000)  # the fewest and the most


@dataclass(frozen=True, eq=False)
class Survey:
    """The `problem` has the survey's rows alone, and the `canvas` a column for each of the `sources`."""

    problem: Problem
    sources: list[Source]
    canvas: Canvas


def take_survey(problem: Problem, cells: Cells, height: float, background: str | float) -> Survey | None:
    """None if moving sensors made few readings in the window, or none."""
    if len(rows := _moving_rows(problem)) < ROWS[0]:
        return None
    problem = replace(problem, rows=rows, inside=np.ones(len(rows), bool))
    cells = lay_cells(cells.area, size_for(cells.area, COARSE_CELLS))
    sources = cell_parts(cells, height, ground_at(problem.case, *cells.centroids.T).elevation)[0].sources
    patches = lay_patches(np.column_stack([cells.row, cells.column]), cells.areas)
    return Survey(problem, sources, Canvas(pose(problem, sources).record, patches, cells.areas, background))


def turned_responses(problem: Problem, sources: list[Source], angle: float) -> Floats:
    """P for the problem's rows, with `angle` [rad] added to the wind's direction."""
    return responses(with_wind_turned(problem, angle), sources, problem.rows)


def _moving_rows(problem: Problem) -> Indices:
    """Thinned evenly if they are many."""
    rows, sensor = problem.rows[problem.inside], problem.observations.sensor
    moving = [index for index, each in enumerate(problem.case.sensors) if each.moving]
    stride = max(-(-np.isin(sensor[rows], moving).sum() // ROWS[1]), 1)
    return np.sort(np.concatenate([rows[:0], *(rows[sensor[rows] == index][::stride] for index in moving)]))
