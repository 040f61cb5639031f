"""How well the readings fix the place of each hot spot, when the wind's direction is in doubt."""

from dataclasses import replace

import numpy as np

from inversion.data import effective_share, renumber, sum_by
from inversion.posterior import Posterior
from inversion.priors.gridded import Map
from plume.analysis.cells import Cells
from plume.analysis.ground import ground_at
from plume.analysis.map.hot_spots import HotSpot
from plume.analysis.map.survey import turned_responses
from plume.analysis.map.wind import Wind
from plume.analysis.operator import Rows
from plume.analysis.problem import KG_PER_HOUR, Problem
from plume.case import Floats, Source

# A radius is this many times what its errors would be if they were normal and linear. `python -m
# validation.maps DATA` counts how often it then holds.
RADIUS_MARGIN = 1.25
SMALL_TURN = np.radians(3.0)
GUST_SECONDS = 180.0  # that an error in the wind's direction lasts
# A hot spot counts as placed if its radius is under this share of the area's width, or under two cells.
WIDEST_SHARE = 0.125


def widest_radius(cells: Cells) -> float:
    return max(WIDEST_SHARE * float(np.sqrt(cells.area.area)), 2.0 * cells.size)


def with_radii(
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
    sure = (radii <= widest_radius(cells)) & [spot.lower > 0 for spot in spots]
    return [
        replace(spot, radius=radius, status="detected" if is_sure else "ambiguous")
        for spot, radius, is_sure in zip(spots, radii.tolist(), sure, strict=True)
    ]


def _place_variances(
    rows: Rows, whole: Posterior, wind: Wind | None, spots: list[Source], rates: Floats
) -> Floats:
    """The variance [m²] of each spot's place along its least certain axis, by a linearised fit.

    Each spot's place and rate [kg/s] are fitted, with a steady error in the wind and another for each gust.
    """
    likelihood, count = whole.mode.likelihood, len(spots)
    weights, residual = likelihood.linearised(whole.modelled)
    slopes = sum_by(rows.merged, _slopes(rows.problem, spots, rates / KG_PER_HOUR))
    slopes *= (rows.inside / np.bincount(rows.merged))[:, None]
    slopes = np.sqrt(weights)[:, None] * (slopes - whole.site.smoother(slopes))[whole.rows]
    residual = np.sqrt(weights) * residual
    squares = residual**2 + 1e-100
    slopes /= np.sqrt(
        max(squares.mean(), np.sum(squares**2) / squares.sum() / 3.0)
        / effective_share(likelihood.data, residual)
    )

    # Each gust's own turn is integrated out, which leaves what the spots' places relative to each other say.
    gust, constants = renumber(likelihood.data.periods(GUST_SECONDS)), likelihood.hyperparameters
    shared = sum_by(gust, slopes * slopes[:, -1:])
    wander = wind.veer.wander if wind else np.radians(constants.direction_error)
    information = slopes.T @ slopes - shared.T @ (shared / (shared[:, -1:] + wander**-2.0))
    # Vague priors on the places and rates keep an unseen direction finite.
    deviations = np.r_[np.full(2 * count, 1e4), np.ones(count), np.radians(constants.bias_scale)]
    covariance = np.linalg.inv(information + np.diag(deviations**-2.0))
    pairs = ([index, count + index] for index in range(count))
    return np.array([np.linalg.eigvalsh(covariance[np.ix_(pair, pair)])[-1] for pair in pairs])


def _slopes(problem: Problem, spots: list[Source], rates: Floats) -> Floats:
    """The change in each row with each spot's x, y and log rate, and with the wind's direction."""

    def signals(east: float = 0.0, north: float = 0.0, turn: float = 0.0) -> Floats:
        """The spots moved by these multiples of their own sizes."""
        moved = [replace(s, x=s.x + east * s.sigma_y0, y=s.y + north * s.sigma_y0) for s in spots]
        return rates * turned_responses(problem, moved, turn)

    spans = 2.0 * np.array([spot.sigma_y0 for spot in spots])
    east = (signals(east=1.0) - signals(east=-1.0)) / spans
    north = (signals(north=1.0) - signals(north=-1.0)) / spans
    turn = (signals(turn=SMALL_TURN) - signals(turn=-SMALL_TURN)).sum(axis=1) / (2.0 * SMALL_TURN)
    return np.column_stack([east, north, signals(), turn])
