"""The readings against coarse cells: small enough to be mapped many times over."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.priors.constant import NoSources
from inversion.priors.gridded import Canvas, lay_patches
from plume.analysis.cells import Cells, cell_parts, lay_cells, size_for
from plume.analysis.fitting import model_of
from plume.analysis.ground import ground_at
from plume.analysis.inversion_settings import InversionSettings
from plume.analysis.operator import Operator, assemble
from plume.analysis.problem import Problem, responses, with_wind_turned
from plume.case import Floats, Indices, Mask, Source

COARSE_CELLS = 500
ROWS = (30, 4000)  # the fewest and the most


@dataclass(frozen=True, eq=False)
class Survey:
    """The `problem` has the survey's rows alone, and the `canvas` a column for each of the `sources`."""

    problem: Problem
    sources: list[Source]
    canvas: Canvas
    moving: bool


def take_survey(problem: Problem, cells: Cells, height: float, settings: InversionSettings) -> Survey | None:
    """Of the moving sensors if they read enough in the window, or else of all. None if those are few."""
    rows = _moving_rows(problem)
    if not (moving := len(rows) >= ROWS[0]):
        rows = problem.rows[problem.inside][: ROWS[1]]
    if len(rows) < ROWS[0]:
        return None
    problem = replace(problem, rows=rows, inside=np.ones(len(rows), bool))
    cells = lay_cells(cells.area, size_for(cells.area, COARSE_CELLS))
    sources = cell_parts(cells, height, ground_at(problem.case, *cells.centroids.T).elevation)[0].sources
    operator = Operator(assemble(problem), sources, settings.hyperparameters)
    canvas = canvas_of(operator, operator.matrix(0.0, 0.0), cells, np.ones(len(cells), bool), settings)
    return Survey(problem, sources, canvas, moving)


def canvas_of(
    operator: Operator, matrix: Floats, cells: Cells, kept: Mask, settings: InversionSettings
) -> Canvas:
    """The operator's rows against the cells that are `kept`, whose P is `matrix`."""
    rows, areas = operator.rows, cells.areas[kept]
    patches = lay_patches(np.column_stack([cells.row, cells.column])[kept], areas)
    return Canvas(
        rows.data, rows.inside, matrix[:, kept], patches, areas, model_of(operator, NoSources(), settings)
    )


def turned_responses(problem: Problem, sources: list[Source], angle: float) -> Floats:
    """P for the problem's rows, with `angle` [rad] added to the wind's direction."""
    return responses(with_wind_turned(problem, angle), sources, problem.rows)


def _moving_rows(problem: Problem) -> Indices:
    """Thinned evenly if they are many."""
    rows, sensor = problem.rows[problem.inside], problem.observations.sensor
    moving = [index for index, each in enumerate(problem.case.sensors) if each.moving]
    stride = max(-(-np.isin(sensor[rows], moving).sum() // ROWS[1]), 1)
    return np.sort(np.concatenate([rows[:0], *(rows[sensor[rows] == index][::stride] for index in moving)]))
