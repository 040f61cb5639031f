"""How much does each part of an area emit?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from inversion.data import effective_share, renumber, sum_by
from inversion.hyperparameters import Hyperparameters
from inversion.posterior import Posterior
from inversion.priors.gridded import Map, estimate_map
from plume.analysis.diagnostics import misread_wind
from plume.analysis.domain import (
    BEAM_PAIRS,
    Cells,
    cell_parts,
    choose_cells,
    choose_height,
    default_area,
    ground_at,
)
from plume.analysis.fitting import NARROW_WIND, POOR_CORRELATION, Analysis, assumption_notes, wind_spread
from plume.analysis.map_wind import (
    PRIOR_SHARE,
    Wind,
    dictionary_of,
    fit_wind,
    meander_share,
    rotated_transfer,
    take_survey,
    without_meander,
)
from plume.analysis.operator import Operator, Rows, assemble
from plume.analysis.problem import (
    KG_PER_HOUR,
    Inversion,
    Problem,
    Rate,
    as_rate,
    build_problem,
    fitted_readings,
)
from plume.analysis.selection import Selection, window
from plume.analysis.settings import InversionSettings, case_settings, unused_settings
from plume.analysis.unlisted import unlisted_findings
from plume.case import Case, Floats, Indices, Mask, Notes, Source
from plume.progress import progress, track

# P, with a column for each cell.


MOST_ENTRIES = 25_000_000  # of the matrix. A longer record is averaged over runs of readings.
MOST_ROWS = 20_000
# Cells are cut into as many as three by three points, while the pairs of points stay under this.
MOST_PAIRS = 60_000_000
LEAST_DRAWS = 4  # that P is the mean of, where the wind or the meander was fitted
LEAST_HITS = 3
# A cell is unseen if its summed enhancement is under this share of a well-seen cell's.
BARELY_SEEN = 0.02


def _assemble_cells(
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
    hit, summed = hits >= LEAST_HITS, rows.inside @ matrix
    seen = hit & (summed > BARELY_SEEN * np.quantile(summed[hit], 0.75)) if hit.any() else hit
    return Operator(rows, cell_parts(cells, height, elevation)[0].sources, constants), matrix, seen


def _split(problem: Problem, cells: int) -> int:
    beams = np.array([sensor.far_end is not None for sensor in problem.case.sensors])
    pairs = cells * np.where(beams[problem.observations.sensor[problem.rows]], BEAM_PAIRS, 1).sum()
    return int(np.clip(np.sqrt(MOST_PAIRS / max(pairs, 1)), 1, 3))


# Gather a map's cells into hot spots, which the data fixes far better than it does any one cell.


LEAST_SHARE = 0.05  # of the total
LEAST_CONTRAST = 2.0  # of a peak's flux with the mean, so that a ripple on an even seep is no hot spot
CORE_SHARE = 0.9


@dataclass(frozen=True)
class HotSpot:
    """Its centre is within `radius` of `x` and `y` [m], and `area` [m²] holds nine tenths of its gas.

    `scatter` [m] is how far the centre moves between the map's replicates. Rates are in kg/s.
    """

    x: float
    y: float
    area: float
    scatter: float
    rate: float
    lower: float
    upper: float
    radius: float = np.nan
    status: str = "ambiguous"


def _find_hot_spots(cells: Cells, seen: Mask, found: Map) -> list[HotSpot]:
    """Each peak of the flux with the cells that rise to it, largest first. They have no radius yet."""
    if found.total.status != "detected":
        return []
    rates = np.zeros(len(cells))
    rates[seen] = found.rates
    # Collinear neighbours should make one peak, and a finer grid has more of them.
    blur = 0.5 + np.sqrt(len(cells)) / 80.0  # cells
    blurred = ndimage.gaussian_filter(cells.raster(rates, 0.0), blur, mode="constant")
    peaks = _climb(blurred)[cells.row, cells.column][seen]
    areas, places = cells.areas[seen], cells.centroids[seen]
    hot = found.rates / areas >= LEAST_CONTRAST * rates.sum() / areas.sum()
    large = np.bincount(peaks, found.rates) >= LEAST_SHARE * rates.sum()
    spots = [_gather(found, peaks == peak, places, areas) for peak in np.unique(peaks[hot & large[peaks]])]
    return sorted(spots, key=lambda spot: -spot.rate)


def _gather(found: Map, members: Mask, places: Floats, areas: Floats) -> HotSpot:
    rates, replicates = found.rates * members, found.replicates * members
    order = np.argsort(-rates, kind="stable")
    core = order[: np.searchsorted(np.cumsum(rates[order]), CORE_SHARE * rates.sum()) + 1]
    # Squared weights keep a faint skirt from dragging the centre off the peak.
    centre = np.average(places[core], axis=0, weights=rates[core] ** 2)
    sums = replicates.sum(axis=1)
    centres = replicates[sums > 0] @ places / sums[sums > 0, None]
    scatter = np.sqrt(np.average(np.sum((centres - centre) ** 2, axis=1), weights=sums[sums > 0]))
    rate, lower, upper = (KG_PER_HOUR * float(end[0]) for end in found.sums(sums[:, None]))
    x, y = centre.tolist()
    return HotSpot(x, y, float(areas[core].sum()), float(scatter), rate, lower, upper)


def _climb(values: Floats) -> Indices:
    """For each entry, the flat index of the peak that the steepest way up leads to."""
    order = np.argsort(values, axis=None, kind="stable")
    uphill = order[ndimage.maximum_filter(np.argsort(order).reshape(values.shape), 3).ravel()]
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    return uphill.reshape(values.shape)


# How well the readings fix the place of each hot spot, when the wind's direction is uncertain.


# A radius is this many times what its errors would be if they were normal and linear. `python -m
# validation.maps DATA` counts how often it then holds.
RADIUS_MARGIN = 1.25
ANGLE_STEP = np.radians(3.0)
CORRELATION_SECONDS = 180.0  # that an error in the wind's direction lasts
# A hot spot counts as placed if its radius is under this share of the area's width, or under two cells.
WIDEST_SHARE = 0.125


def _widest_radius(cells: Cells) -> float:
    return max(WIDEST_SHARE * float(np.sqrt(cells.area.area)), 2.0 * cells.size)


def _with_radii(
    spots: list[HotSpot],
    rows: Rows,
    found: Map,
    wind: Wind | None,
    cells: Cells,
    height: float,
) -> list[HotSpot]:
    """Give each its radius and status. The wind's errors add to the scatter between the map's replicates."""
    if not spots:
        return []
    x, y, rates, scatter = np.array([(spot.x, spot.y, spot.rate, spot.scatter) for spot in spots]).T
    sources = [
        Source("", spot.x, spot.y, height, elevation, float(np.sqrt(spot.area / 12.0)))
        for spot, elevation in zip(spots, ground_at(rows.problem.case, x, y).elevation.tolist(), strict=True)
    ]
    variances = _place_variances(rows, found.whole, wind, sources, rates)
    # The distance from the centre of a round normal distribution follows Rayleigh's.
    deviations = RADIUS_MARGIN * np.sqrt(-2.0 * np.log(1.0 - found.confidence))
    radii = np.hypot(deviations * np.sqrt(variances + scatter**2), cells.size / 2.0)
    west, south, east, north = cells.area.bounds
    radii = np.minimum(radii, np.hypot(east - west, north - south))
    sure = (radii <= _widest_radius(cells)) & [spot.lower > 0 for spot in spots]
    return [
        replace(spot, radius=radius, status="detected" if is_sure else "ambiguous")
        for spot, radius, is_sure in zip(spots, radii.tolist(), sure, strict=True)
    ]


def _place_variances(
    rows: Rows, whole: Posterior, wind: Wind | None, spots: list[Source], rates: Floats
) -> Floats:
    """The variance [m²] of each spot's place along its least certain axis, by a linearised fit.

    Each spot's place and rate [kg/s] are fitted, with a steady error in the wind and another for each period.
    """
    likelihood, count = whole.mode.likelihood, len(spots)
    weights, residual = likelihood.linearised(whole.modelled)
    jacobian = sum_by(rows.merged, _jacobian(rows.problem, spots, rates / KG_PER_HOUR))
    jacobian *= (rows.inside / np.bincount(rows.merged))[:, None]
    jacobian = np.sqrt(weights)[:, None] * (jacobian - whole.site.smoother(jacobian))[whole.rows]
    residual = np.sqrt(weights) * residual
    squares = residual**2 + 1e-100
    jacobian /= np.sqrt(
        max(squares.mean(), np.sum(squares**2) / squares.sum() / 3.0)
        / effective_share(likelihood.data, residual)
    )

    # Each period's own error is integrated out, which leaves what the spots' relative places say.
    period, constants = renumber(likelihood.data.periods(CORRELATION_SECONDS)), likelihood.hyperparameters
    shared = sum_by(period, jacobian * jacobian[:, -1:])
    sigma = wind.error.sigma if wind else np.radians(constants.direction_error)
    information = jacobian.T @ jacobian - shared.T @ (shared / (shared[:, -1:] + sigma**-2.0))
    # Vague priors on the places and rates keep an unseen direction finite.
    deviations = np.r_[np.full(2 * count, 1e4), np.ones(count), np.radians(constants.bias_scale)]
    covariance = np.linalg.inv(information + np.diag(deviations**-2.0))
    pairs = ([index, count + index] for index in range(count))
    return np.array([np.linalg.eigvalsh(covariance[np.ix_(pair, pair)])[-1] for pair in pairs])


def _jacobian(problem: Problem, spots: list[Source], rates: Floats) -> Floats:
    """The change in each row with each spot's x, y and log rate, and with the wind's direction."""

    def signals(east: float = 0.0, north: float = 0.0, angle: float = 0.0) -> Floats:
        """The spots moved by these multiples of their own sizes."""
        moved = [replace(s, x=s.x + east * s.sigma_y0, y=s.y + north * s.sigma_y0) for s in spots]
        return rates * rotated_transfer(problem, moved, angle)

    spans = 2.0 * np.array([spot.sigma_y0 for spot in spots])
    east = (signals(east=1.0) - signals(east=-1.0)) / spans
    north = (signals(north=1.0) - signals(north=-1.0)) / spans
    angle = (signals(angle=ANGLE_STEP) - signals(angle=-ANGLE_STEP)).sum(axis=1) / (2.0 * ANGLE_STEP)
    return np.column_stack([east, north, signals(), angle])


# Plain words for when a map is weak, and for what would make it stronger.


EDGE_SHARE = 0.25
UNSEEN = "No reading in the window was made downwind of the area. Check --area, the window and the wind."


def _map_warnings(
    cells: Cells, seen: Mask, found: Map, spots: Sequence[HotSpot], diagnostics: Mapping[str, Any]
) -> Iterator[str]:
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
    if vague := sum(spot.radius > _widest_radius(cells) for spot in spots):
        yield (
            f"The readings cannot place {vague} of the hot spots to within {_widest_radius(cells):,.0f} m: "
            "see their radius. Readings nearer the area, or in other winds, would help."
        )
    edge = shapely.dwithin(cells.shapes[seen], cells.area.boundary, cells.size / 2)
    if (share := found.rates[edge].sum() / found.total.rate) > max(EDGE_SHARE, 2.0 * edge.mean()):
        yield (
            f"{share:.0%} of the emission lies along the area's edge, so some may come from beyond it. "
            "Try a larger --area."
        )


# Emission by cell, if it was constant over a window.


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
    """Estimate the emission of each cell of an area, taken as constant over the window.

    The wind-direction error and the meander are first fitted on coarse cells. The map is then fitted on the
    cells that the sensors saw, and its peaks are gathered into hot spots.

    Parameters
    ----------
    case, selection
        The readings, and the window and sensors to use.
    area
        In the site's coordinates [m]. None asks for `default_area`.
    size, height
        The cells' width [m], and the release's height [m]. None asks for the default.
    confidence
        Of the intervals and the hot spots' radii, between 0 and 1.

    Returns
    -------
    Mapped
        Rates [kg/s] by cell, by hot spot and in total. All are NaN if the area was unseen or the map is
        unreliable.

    Raises
    ------
    InputError
        If the cells are too many, or the height is out of range.
    """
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
        operator, matrix, seen = _assemble_cells(
            problem, cells, height, ground.elevation, wind, meander, settings.hyperparameters
        )
    if (cause := misread_wind(case)) or not seen.any():
        total = Rate("total", np.nan, np.nan, np.nan, "unreliable" if cause else "unseen")
        notes = notes + Notes(warnings=(cause or UNSEEN,))
        whole = Inversion(*times, (total,), (), fitted_readings(problem, nothing, nothing), {}, notes, cause)
        return Mapped(cells, height, ground.elevation, ends, [], whole)

    with progress("Fitting the map") as report:
        found = estimate_map(dictionary_of(operator, matrix, cells, seen, settings), confidence, report)
    analysis, total = Analysis(operator.rows, operator, found.whole), as_rate("total", found.total)
    diagnostics = _diagnostics(analysis, found, wind, settings) | {"meander_share": meander}
    spots: list[HotSpot] = []
    if cause := _outside(analysis):
        total, notes = Rate("total", np.nan, np.nan, np.nan, "unreliable"), notes + Notes(warnings=(cause,))
    else:
        ends[:, seen] = KG_PER_HOUR * np.array(found.sums(found.replicates))
        spots = _with_radii(_find_hot_spots(cells, seen, found), operator.rows, found, wind, cells, height)
        notes += Notes(warnings=tuple(_map_warnings(cells, seen, found, spots, diagnostics)))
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
        "wind_turned_degrees": float(np.degrees(wind.error.steady)) if wind else 0.0,
        "wind_wander_degrees": float(np.degrees(wind.error.sigma)) if wind else 0.0,
        "wind_spread_degrees": wind_spread(analysis.problem),
        "noise": dict(zip(sensors, found.whole.site.variances.noise.tolist(), strict=True)),
        "readings_per_fitted_row": len(rows.merged) / len(rows.data),
    }
