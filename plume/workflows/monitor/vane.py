"""The wind vane's error over a stretch, and the gusts about it."""

import math
from collections.abc import Sequence

import numpy as np

from inversion import Options
from inversion.estimator.fitting import fit_record
from inversion.events.detecting import Detection
from inversion.events.paths import runs_of
from inversion.events.variants import best_variant
from plume.case import Floats, Indices, Mask, Notes
from plume.workflows.aligning import LEAST_TURN, Alignment, align_wind
from plume.workflows.monitor.parts import narrowed, pose_unmerged, responses_where
from plume.workflows.problem import Problem, with_wind_turned

# These are empirical: see python -m validation.event_constants.
MOST_ALIGNED = 6  # busy spells, the longest
# A source is seldom just where it is listed, so no one spell fixes the vane better than this.
SPELL_SPREAD = math.radians(4.0)

SPELL_MARGIN = 60  # intervals either side, for the background


def pooled_alignment(problem: Problem, intervals: Indices, busy: Mask, background: str | float) -> Alignment:
    """Pool the angles that runs of `busy` intervals give, each with its rates taken as constant."""
    found = []
    for start, end in sorted(runs_of(busy), key=lambda spell: spell[0] - spell[1])[:MOST_ALIGNED]:
        part = narrowed(problem, intervals[start], intervals[end - 1], SPELL_MARGIN)
        posed = pose_unmerged(part)
        if posed.hits.any():
            fit = fit_record(posed.record, background, Options(), posed.hits > 0)
            found.append(align_wind(part, posed, fit))
    measured = [(each.angle, each.spread, each.rate_error) for each in found if each.spread]
    if not measured:
        return Alignment()
    angles, spreads, errors = np.transpose(measured)
    weights = 1.0 / (spreads**2 + SPELL_SPREAD**2)
    angle = float(np.average(angles, weights=weights))
    error = float(np.median(errors) / np.sqrt(angles.size))
    return Alignment(angle if abs(angle) >= LEAST_TURN else 0.0, float(weights.sum() ** -0.5), error)


def further_turn(problem: Problem, detection: Detection) -> float:
    """The angle [rad] still to add, if the steps clearly call for one.

    A spell in which sources come and go misleads `pooled_alignment`, and its steps were not known then.
    """
    readings, rates = detection.readings, detection.rates
    variants = veered(problem, detection.busy[readings.moments], SPELL_SPREAD)
    best = best_variant(readings, rates, range(len(problem.case.sources)), variants)
    return 0.0 if best is None else (-SPELL_SPREAD, SPELL_SPREAD)[best]


def veered(problem: Problem, wanted: Mask, angle: float) -> list[Floats]:
    """The `wanted` rows of the window's matrix, with the wind turned by minus and plus `angle`."""
    sources = problem.case.sources
    return [responses_where(with_wind_turned(problem, each), sources, wanted) for each in (-angle, angle)]


def turning_notes(degrees: Sequence[float]) -> Notes:
    if not any(degrees):
        return Notes()
    amount = " to ".join(dict.fromkeys(f"{angle:+.0f}°" for angle in (min(degrees), max(degrees))))
    sentence = (
        f"The plumes line up best with {amount} added to the wind's direction, so it was. "
        "Set align_wind = false under [model] to use the direction as logged."
    )
    return Notes(assumed=(sentence,))
