"""The area, cells and height of a map, where the user gave none."""

import numpy as np
import pandas as pd
import shapely

from plume.analysis.cells import Cells, lay_cells, round_up, size_for
from plume.case import Case, Floats, Indices, Notes
from plume.errors import InputError
from plume.io.validation import MAX_HEIGHT

USUAL_CELLS = 1600
LEAST_HALF_SIDE = 10.0  # m
# A moving sensor was in a plume where it read this share of its highest enhancements.
PLUME_SHARE = 0.1


def default_area(case: Case, rows: Indices) -> tuple[shapely.Geometry, Notes]:
    """A square on the origin, out to the fixed sensors, and to where moving ones met gas in these rows."""
    places = [(source.x, source.y) for source in case.sources]
    places += [corner for source in case.sources for ring in source.rings for corner in ring]
    assert case.observations is not None
    for sensor in (case.sensors[index] for index in np.unique(case.observations.sensor[rows])):
        places += [] if sensor.moving else [(sensor.x, sensor.y), (sensor.far_end or (0.0, 0.0))[:2]]
    reach = max(np.abs(places).max(initial=LEAST_HALF_SIDE), _plume_reach(case, rows))
    size = round_up(2.0 * reach / np.sqrt(USUAL_CELLS))
    half = float(size * np.ceil(reach / size))
    sentence = (
        f"The area is a square of {2 * half:,g} m on the site's origin, out to where the readings were made. "
        "Give the site's outline with --area: it firms up the total."
    )
    return shapely.box(-half, -half, half, half), Notes(assumed=(sentence,))


def _plume_reach(case: Case, rows: Indices) -> float:
    observations = case.observations
    if observations is None or observations.track is None:
        return 0.0
    reach: Floats = np.maximum(np.abs(observations.track.x[rows]), np.abs(observations.track.y[rows]))
    rows, reach = rows[np.isfinite(reach)], reach[np.isfinite(reach)]
    if not len(rows):
        return 0.0
    values = pd.Series(observations.value[rows])
    excess = (values - values.groupby(observations.sensor[rows]).transform("median")).to_numpy()
    return float(np.quantile(reach[excess >= PLUME_SHARE * np.quantile(excess, 0.99)], 0.99))


def choose_cells(area: shapely.Geometry, size: float | None) -> tuple[Cells, Notes]:
    if size is not None:
        return lay_cells(area, size), Notes()
    size = size_for(area, USUAL_CELLS)
    return lay_cells(area, size), Notes(assumed=(f"Cells are {size:g} m wide. Change that with --cell.",))


def choose_height(case: Case, height: float | None) -> tuple[float, Notes]:
    if height is not None:
        return check_height(height), Notes()
    height = float(np.median([source.height for source in case.sources] or [0.0]))
    where = (
        f"{height:g} m above the ground, the median of the listed sources" if height else "at ground level"
    )
    return height, Notes(assumed=(f"Gas is released {where}. Change that with --height.",))


def check_height(height: float) -> float:
    if not 0 <= height <= MAX_HEIGHT:
        raise InputError(f"--height is {height:g}. Give metres above the ground, from 0 to {MAX_HEIGHT:g}.")
    return float(height)
