"""Emission by cell, if it was constant over a window."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from inversion.mapping.estimate import Map, estimate_map
from plume.case import Case, Floats, Mask, Notes
from plume.progress import progress
from plume.workflows.answers import Fitted, Inversion, Rate, as_rate, beside_readings
from plume.workflows.cells import Cells
from plume.workflows.ground import ground_at
from plume.workflows.inversion_settings import (
    InversionSettings,
    background_kind,
    inversion_settings,
    unused_settings,
)
from plume.workflows.map.cautions import UNSEEN, cautions
from plume.workflows.map.hot_spots import HotSpot, find_hot_spots
from plume.workflows.map.layout import choose_cells, choose_height, default_area
from plume.workflows.map.meander import meander_share
from plume.workflows.map.posing import only_cells, pose_cells, seen_cells
from plume.workflows.map.radii import with_radii
from plume.workflows.map.survey import take_survey
from plume.workflows.map.wind import Wind, fit_wind
from plume.workflows.posing import Posed, fit_correlation, per_row
from plume.workflows.problem import KG_PER_HOUR, Problem, build_problem
from plume.workflows.selection import Selection, window
from plume.workflows.fitting import wind_spread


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
    settings = inversion_settings(case.settings.get("inversion"), [source.name for source in case.sources])
    problem, times = build_problem(case, selection), window(case, selection)
    area, area_notes = default_area(case, problem.shown) if area is None else (area, Notes())
    cells, size_notes = choose_cells(area, size)
    height, height_notes = choose_height(case, height)
    ground = ground_at(case, *cells.centroids.T)
    survey = take_survey(problem, cells, height, background_kind(settings))
    wind, meander = fit_wind(survey), meander_share(survey)
    notes = problem.notes + area_notes + size_notes + height_notes + ground.notes
    notes += unused_settings(case, "map")
    notes += wind.notes() if wind else Notes()

    posed = (
        pose_cells(problem, cells, height, ground.elevation, wind, meander) if problem.inside.any() else None
    )
    ends = np.full((3, len(cells)), np.nan)
    if posed is None or not (seen := seen_cells(posed)).any():
        total = Rate("total", np.nan, np.nan, np.nan, "unseen")
        whole = Inversion(*times, (total,), (), _fitted(problem), {}, notes + Notes(warnings=(UNSEEN,)))
        return Mapped(cells, height, ground.elevation, ends, [], whole)

    posed = only_cells(posed, seen)
    found = _estimate(posed, cells, seen, settings, confidence)
    ends[:, seen] = KG_PER_HOUR * np.array(found.sums(found.replicates))
    spots = with_radii(find_hot_spots(cells, seen, found), problem, posed, found, wind, cells, height)
    diagnostics = _diagnostics(problem, posed, found, wind, settings) | {"meander_share": meander}
    notes += Notes(warnings=tuple(cautions(cells, seen, found, spots, diagnostics)))
    total = as_rate("total", found.total)
    whole = Inversion(*times, (total,), (), _fitted(problem, posed, found), diagnostics, notes)
    return Mapped(cells, height, ground.elevation, ends, spots, whole)


def _estimate(posed: Posed, cells: Cells, seen: Mask, settings: InversionSettings, confidence: float) -> Map:
    places, background = np.column_stack([cells.row, cells.column])[seen], background_kind(settings)
    with progress("Fitting the map") as report:
        areas = cells.areas[seen]
        return estimate_map(posed.record, places, areas, background, confidence, settings.bias, report)


def _diagnostics(
    problem: Problem, posed: Posed, found: Map, wind: Wind | None, settings: InversionSettings
) -> dict[str, Any]:
    sensors = [problem.case.sensors[index].name for index in posed.sensors]
    return {
        "strength": found.shape.strength,
        "held_out_skill": found.shape.skill,
        "correlation": fit_correlation(posed, found.whole),
        "systematic_error": settings.bias,
        "wind_turned_degrees": float(np.degrees(wind.veer.steady)) if wind else 0.0,
        "wind_wander_degrees": float(np.degrees(wind.veer.wander)) if wind else 0.0,
        "wind_spread_degrees": wind_spread(problem),
        "noise": dict(zip(sensors, found.whole.fit.noise.floor.tolist(), strict=True)),
        "readings_per_fitted_row": len(problem.rows) / len(posed.record.observed),
    }


def _fitted(problem: Problem, posed: Posed | None = None, found: Map | None = None) -> Fitted:
    """Readings that were averaged into one row share its modelled enhancement."""
    observations, shown = problem.observations, problem.shown
    used = np.isin(shown, problem.rows)
    modelled, background = np.full((2, len(shown)), np.nan)
    if posed is not None and found is not None:
        fit, scale = found.whole.fit, observations.unit.scale
        background = per_row(problem, posed, fit.background, shown) * scale
        modelled[used] = background[used] + fit.enhancement[posed.merged[problem.inside]] * scale
    return beside_readings(problem, modelled, background, used)
