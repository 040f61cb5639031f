"""Emission by cell, if it was constant over a window."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from inversion.priors.gridded import Map, estimate_map
from plume.analysis.answers import Inversion, Rate, as_rate, fitted_readings
from plume.analysis.cells import Cells
from plume.analysis.diagnose import misread_wind
from plume.analysis.fitting import Analysis, assumption_notes, wind_spread
from plume.analysis.ground import ground_at
from plume.analysis.inversion_settings import (
    InversionSettings,
    case_settings,
    unused_settings,
)
from plume.analysis.map.cautions import UNSEEN, cautions
from plume.analysis.map.hot_spots import HotSpot, find_hot_spots
from plume.analysis.map.layout import choose_cells, choose_height, default_area
from plume.analysis.map.meander import meander_share
from plume.analysis.map.posing import pose_cells
from plume.analysis.map.radii import with_radii
from plume.analysis.map.survey import canvas_of, take_survey
from plume.analysis.map.wind import Wind, fit_wind
from plume.analysis.problem import KG_PER_HOUR, build_problem
from plume.analysis.selection import Selection, window
from plume.analysis.unlisted import unlisted_findings
from plume.case import Case, Floats, Mask, Notes
from plume.progress import progress


@dataclass(frozen=True, eq=False)
class Mapped:
    """`ends` are the cells' rate, lower and upper [kg/s], and NaN if unseen. `whole` has the total."""

    cells: Cells
    height: float
    elevation: Floats
    ends: Floats
    hot_spots: list[HotSpot]
    whole: Inversion

    @property
    def seen(self) -> Mask:
        return np.isfinite(self.ends[0])


def map_emissions(
    case: Case,
    selection: Selection,
    area: shapely.Geometry | None,
    size: float | None,
    height: float | None,
    confidence: float,
) -> Mapped:
    """`size` is the cells' width [m], and `height` the release's [m]. None asks for the default."""
    settings = case_settings(case)
    problem, times = build_problem(case, selection), window(case, selection)
    area, area_notes = default_area(case, problem.shown) if area is None else (area, Notes())
    cells, size_notes = choose_cells(area, size)
    height, height_notes = choose_height(case, height)
    ground = ground_at(case, *cells.centroids.T)
    survey = take_survey(problem, cells, height, settings)
    wind, meander = fit_wind(survey), meander_share(survey)
    notes = problem.notes + area_notes + size_notes + height_notes + ground.notes
    notes += unused_settings(case, "map")
    notes += wind.notes() if wind else Notes()

    ends = np.full((3, len(cells)), np.nan)
    nothing = np.full(len(problem.shown), np.nan)
    seen = np.zeros(len(cells), bool)
    if problem.inside.any():
        operator, matrix, seen = pose_cells(
            problem, cells, height, ground.elevation, wind, meander, settings.hyperparameters
        )
    if (cause := misread_wind(case)) or not seen.any():
        total = Rate("total", np.nan, np.nan, np.nan, "unreliable" if cause else "unseen")
        notes = notes + Notes(warnings=(cause or UNSEEN,))
        whole = Inversion(*times, (total,), (), fitted_readings(problem, nothing, nothing), {}, notes, cause)
        return Mapped(cells, height, ground.elevation, ends, [], whole)

    with progress("Fitting the map") as report:
        found = estimate_map(canvas_of(operator, matrix, cells, seen, settings), confidence, report)
    analysis, total = Analysis(operator.rows, operator, found.whole), as_rate("total", found.total)
    diagnostics = _diagnostics(analysis, found, wind, settings) | {"meander_share": meander}
    spots: list[HotSpot] = []
    if cause := _outside(analysis):
        total, notes = Rate("total", np.nan, np.nan, np.nan, "unreliable"), notes + Notes(warnings=(cause,))
    else:
        ends[:, seen] = KG_PER_HOUR * np.array(found.sums(found.replicates))
        spots = with_radii(find_hot_spots(cells, seen, found), operator.rows, found, wind, cells, height)
        notes += Notes(warnings=tuple(cautions(cells, seen, found, spots, diagnostics)))
    # Readings that were averaged into one row share its modelled enhancement.
    enhancement = np.zeros(len(operator.rows.data))
    enhancement[found.whole.rows] = found.whole.modelled
    fit = fitted_readings(problem, analysis.background(), operator.rows.shown(enhancement))
    whole = Inversion(
        *times, (total,), (), fit, diagnostics, notes + assumption_notes(analysis, settings), cause
    )
    return Mapped(cells, height, ground.elevation, ends, spots, whole)


def _outside(analysis: Analysis) -> str | None:
    """Why the map is unreliable, if most of the gas came when no cell was upwind."""
    if unlisted_findings(analysis)[0] is None:
        return None
    return (
        f"{analysis.posterior.unattributed_share:.0%} of the gas that the sensors saw did not come from the "
        "area. Try a larger --area, and check the wind's direction and the clocks."
    )


def _diagnostics(
    analysis: Analysis, found: Map, wind: Wind | None, settings: InversionSettings
) -> dict[str, Any]:
    rows = analysis.rows
    sensors = [analysis.problem.case.sensors[index].name for index in rows.sensors]
    return {
        "strength": found.shape.strength,
        "held_out_skill": found.shape.skill,
        "correlation": found.whole.correlation,
        "systematic_error": settings.bias,
        "wind_turned_degrees": float(np.degrees(wind.veer.steady)) if wind else 0.0,
        "wind_wander_degrees": float(np.degrees(wind.veer.wander)) if wind else 0.0,
        "wind_spread_degrees": wind_spread(analysis.problem),
        "noise": dict(zip(sensors, found.whole.site.variances.noise.tolist(), strict=True)),
        "readings_per_fitted_row": len(rows.merged) / len(rows.data),
    }
