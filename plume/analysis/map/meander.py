"""Whether a map's cells hold point leaks, whose plumes meander, or areas, whose plumes do not.

Meander sends a tenth to a third of the gas in every direction alike, where it passes for background, so the
wrong choice puts the total out by as much. It shows as a faint rise near the sources, outside their plumes.
"""

from dataclasses import replace

import numpy as np

from inversion.data import Data, effective_share, sum_by
from plume.analysis.map.survey import ROWS, Survey, turned_responses
from plume.analysis.problem import Problem
from plume.case import Floats, Indices

# Before the readings are seen, any share from 0 to 1 is as likely as another.
PRIOR_SHARE, PRIOR_VARIANCE = 0.5, 1.0 / 12.0
# A reading is outside the plumes if, with the wind turned by each of these, they bring under a share of it.
TURNS = np.radians([-15.0, 0.0, 15.0])
OUTSIDE = 0.2
LEVEL_SECONDS = 600.0  # over which the background is taken as level


def without_meander(problem: Problem) -> Problem:
    switches = problem.transport.switches._replace(meander=False)
    return replace(problem, transport=replace(problem.transport, switches=switches))


def meander_share(survey: Survey | None) -> float:
    """The share of the gas that meanders like a point's. Fixed sensors cannot tell it from their offsets."""
    if survey is None or not survey.moving or not survey.problem.transport.switches.meander:
        return PRIOR_SHARE
    canvas, data = survey.canvas, survey.canvas.data
    rates = canvas.draft(canvas.draft()).rates
    signal, direct = canvas.matrix @ rates, without_meander(survey.problem)
    plumes = np.max([turned_responses(direct, survey.sources, turn) @ rates for turn in TURNS], axis=0)
    outside = plumes < OUTSIDE * signal
    if outside.sum() < ROWS[0]:
        return PRIOR_SHARE
    periods = data.periods(LEVEL_SECONDS) * len(data.by_sensor) + data.sensor
    groups = np.unique(periods[outside], return_inverse=True)[1]
    expected, observed = (_less_means(values[outside], groups) for values in (signal, data.observed))
    return _shrunken_slope(data.take(outside), expected, observed)


def _less_means(values: Floats, groups: Indices) -> Floats:
    return values - (sum_by(groups, values) / np.bincount(groups))[groups]


def _shrunken_slope(data: Data, expected: Floats, observed: Floats) -> float:
    """The least-squares slope, weighed with the prior by their precisions."""
    if not (size := expected @ expected) > 1e-100:
        return PRIOR_SHARE
    slope = expected @ observed / size
    residual = observed - slope * expected
    variance = residual @ residual / (effective_share(data, residual) * len(data)) / size
    return float(np.clip(PRIOR_SHARE + (slope - PRIOR_SHARE) / (1.0 + variance / PRIOR_VARIANCE), 0.0, 1.0))
