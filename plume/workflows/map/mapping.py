"""Emission by cell, if it was constant over a window."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from inversion.mapping.estimate import Map, estimate_map
from plume.case import Case, Floats, Mask, Notes
from plume.progress import progress, track
from plume.workflows.cells import Cells, cell_sources
from plume.workflows.inversion_settings import inversion_settings
from plume.workflows.invert import SYSTEMATIC_ERROR, Fitted, Inversion, Rate, background_kind
from plume.workflows.map.hot_spots import HotSpot, find_hot_spots
from plume.workflows.map.layout import choose_cells, choose_height, default_area
from plume.workflows.problem import KG_PER_HOUR, Posed, Problem, build_problem, per_row, pose
from plume.workflows.selection import Selection, window
from plume.workflows.weakness import NARROW_WIND, POOR_CORRELATION, fit_correlation, wind_spread

MOST_ENTRIES = 25_000_000  # of the matrix. A longer record is averaged over runs of readings.
MOST_ROWS = 20_000
# Cells are cut into as many as three by three points, while the pairs of points stay under this.
MOST_PAIRS = 60_000_000
BEAM_PAIRS = 30
LEAST_HITS = 3
# A cell is unseen if the sensors catch less of its gas than this share of what they do of a well-seen cell's.
BARELY_SEEN = 0.02
EDGE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Mapped:
    """`ends` are the cells' rate, lower and upper [kg/s], and NaN if not `seen`. `whole` has the total."""

    cells: Cells
    height: float
    elevation: Floats
    seen: Mask
    ends: Floats
    hot_spots: list[HotSpot]
    whole: Inversion


def map_emissions(
    case: Case,
    selection: Selection,
    area: shapely.Geometry | None,
    size: float | None,
    height: float | None,
    confidence: float,
) -> Mapped:
    settings = inversion_settings(case.settings.get("inversion"), [source.name for source in case.sources])
    problem = build_problem(case, selection)
    area, area_notes = default_area(case, problem.shown) if area is None else (area, Notes())
    cells, size_notes = choose_cells(area, size)
    height, height_notes = choose_height(case, height)
    parts, elevation, ground_notes = cell_sources(case, cells, height, _split(problem, len(cells)))
    notes = problem.notes + area_notes + size_notes + height_notes + ground_notes + _unused_settings(case)

    posed = _pose_cells(problem, parts) if problem.inside.any() else None
    seen = np.zeros(len(cells), bool) if posed is None else _seen(posed)
    ends = np.full((3, len(cells)), np.nan)
    if posed is None or not seen.any():
        warning = (
            "No reading in the window was made downwind of the area. Check --area, the window and the wind."
        )
        total = Rate("total", np.nan, np.nan, np.nan, "unseen")
        whole = Inversion(
            *window(case, selection), (total,), (), _fitted(problem), {}, notes + Notes(warnings=(warning,))
        )
        return Mapped(cells, height, elevation, seen, ends, [], whole)

    posed = replace(posed, record=replace(posed.record, matrix=posed.record.matrix[:, seen]))
    places, areas = np.column_stack([cells.row, cells.column])[seen], shapely.area(cells.shapes[seen])
    systematic = SYSTEMATIC_ERROR if settings.systematic_error is None else settings.systematic_error
    with progress("Fitting the map") as report:
        found = estimate_map(
            posed.record, places, areas, background_kind(settings), confidence, systematic, report
        )
    ends[:, seen] = KG_PER_HOUR * np.array(found.sums(found.replicates))
    rate, lower, upper = (
        KG_PER_HOUR * end for end in (found.total.rate, found.total.lower, found.total.upper)
    )
    total = Rate("total", rate, lower, upper, found.total.status)
    diagnostics = _diagnostics(problem, posed, found) | {"systematic_error": systematic}
    notes += Notes(warnings=tuple(_weaknesses(cells, seen, found, diagnostics)))
    whole = Inversion(
        *window(case, selection), (total,), (), _fitted(problem, posed, found), diagnostics, notes
    )
    return Mapped(cells, height, elevation, seen, ends, find_hot_spots(cells, seen, found), whole)


def _unused_settings(case: Case) -> Notes:
    keys = [
        key for key in case.settings.get("inversion", {}) if key not in ("background", "systematic_error")
    ]
    return Notes(ignored=tuple(f"[inversion] {key}, which does not apply to a map" for key in keys))


def _split(problem: Problem, cells: int) -> int:
    beams = np.array([sensor.far_end is not None for sensor in problem.case.sensors])
    pairs = cells * np.where(beams[problem.observations.sensor[problem.rows]], BEAM_PAIRS, 1).sum()
    return int(np.clip(np.sqrt(MOST_PAIRS / max(pairs, 1)), 1, 3))


def _pose_cells(problem: Problem, parts: list[Any]) -> Posed:
    """A cell's column is the mean of its parts', and it is hit as often as the most hit of them."""
    most_rows = min(MOST_ENTRIES // len(parts[0][1]), MOST_ROWS)
    matrix: Any = 0.0
    hits: Any = 0
    for sources, shares in track(parts, "Following the plumes", len(parts)) if len(parts) > 1 else parts:
        posed = pose(problem, sources, most_rows)
        matrix += posed.record.matrix * shares
        hits = np.maximum(hits, posed.hits)
    return replace(posed, record=replace(posed.record, matrix=matrix), hits=hits)


def _seen(posed: Posed) -> Mask:
    hit, caught = posed.hits >= LEAST_HITS, posed.record.inside @ posed.record.matrix
    return hit & (caught > BARELY_SEEN * np.quantile(caught[hit], 0.75)) if hit.any() else hit


def _diagnostics(problem: Problem, posed: Posed, found: Map) -> dict[str, Any]:
    sensors = [problem.case.sensors[index].name for index in posed.sensors]
    return {
        "strength": found.shape.strength,
        "held_out_skill": found.shape.skill,
        "correlation": fit_correlation(posed, found.whole),
        "wind_spread_degrees": wind_spread(problem),
        "noise": dict(zip(sensors, found.whole.fit.noise.floor.tolist(), strict=True)),
        "readings_per_fitted_row": len(problem.rows) / len(posed.record.observed),
    }


def _weaknesses(cells: Cells, seen: Mask, found: Map, diagnostics: Mapping[str, Any]) -> Iterator[str]:
    if (spread := diagnostics["wind_spread_degrees"]) < NARROW_WIND:
        yield (
            f"The wind kept to a narrow range of directions (±{spread:.0f}°), so a small source nearby, a "
            "large one far off and a sensor's offset look alike. Readings in another wind would help."
        )
    if found.total.status != "detected":
        return
    if (correlation := diagnostics["correlation"]) is not None and correlation < POOR_CORRELATION:
        yield (
            f"The fit is poor: modelled and observed enhancements correlate at {correlation:.2f}. Check the "
            "wind vane, the clocks and --height, and whether the emission changed in the window."
        )
    if found.shape.skill <= 0:
        yield "The map does not predict readings that it was not fitted to, so do not trust its detail."
    edge = shapely.dwithin(cells.shapes[seen], cells.area.boundary, cells.size / 2)
    if (share := found.rates[edge].sum() / found.total.rate) > max(EDGE_SHARE, 2.0 * edge.mean()):
        yield (
            f"{share:.0%} of the emission lies along the area's edge, so some may come from beyond it. "
            "Try a larger --area."
        )


def _fitted(problem: Problem, posed: Posed | None = None, found: Map | None = None) -> Fitted:
    """Readings that were averaged into one row share its modelled enhancement."""
    observations, shown = problem.observations, problem.shown
    used = np.isin(shown, problem.rows)
    modelled, background = np.full((2, len(shown)), np.nan)
    if posed is not None and found is not None:
        fit, scale = found.whole.fit, observations.unit.scale
        background = per_row(problem, posed, fit.background, shown) * scale
        modelled[used] = background[used] + fit.enhancement[posed.merged[problem.inside]] * scale
    readings = (observations.time[shown], observations.sensor[shown], observations.interval[shown])
    return Fitted(*readings, observations.value[shown], modelled, background, used)
