"""Monitor one stretch of a record, short enough to hold its matrix and to keep one vane error and noise."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.fitting import fit_record
from inversion.events.detecting import Detection, clear_stray, detect, glance
from inversion.events.echoes import drop_echoes
from inversion.events.limits import sensitivities
from inversion.events.paths import Step, runs_of
from inversion.events.sizing import Size, Terms, size_step
from inversion.events.timing import close_pauses, settle_times
from inversion.options import Options
from plume.case import Floats, Indices, Mask
from plume.dispersion.transport import turned
from plume.met.sun import epoch_seconds
from plume.workflows.aligning import LEAST_TURN, Alignment, align_wind
from plume.workflows.exposure import in_plume
from plume.workflows.monitor.history import Release
from plume.workflows.problem import KG_PER_HOUR, Posed, Problem, pose, responses

MOST_ALIGNED = 6  # busy spells, the longest
SPELL_MARGIN = 60  # intervals either side, for the background
# A source is seldom just where it is listed, so no one spell fixes the vane better than this.
SPELL_SPREAD = np.radians(4.0)
# How far the wind that carries a plume may be from the mast's, in any one interval.
VEER = np.radians(10.0)


@dataclass(frozen=True, eq=False)
class Stretch:
    """`seen`, `sensitivity` and `stray` are for the `intervals` with readings, as in a `History`.

    `background` and `enhancement` are for the problem's rows inside its window, in the observations' unit.
    A release that could not be told from zero has that rate.
    """

    intervals: Indices
    releases: list[Release]
    seen: Mask
    sensitivity: Floats
    stray: Mask
    background: Floats
    enhancement: Floats
    angle: float


def follow_stretch(problem: Problem, terms: Terms) -> Stretch:
    case, rows = problem.case, problem.rows[problem.inside]
    intervals, moments = np.unique(problem.observations.interval[rows], return_inverse=True)
    record, alignment = _pose(problem).record, Alignment()
    first = glance(record, moments, terms.background)
    if case.model.scheme == "field" and case.model.align_wind:
        alignment = _align(problem, intervals, first, terms)
    if alignment.angle:
        problem = replace(problem, transport=turned(problem.transport, alignment.angle))
        record = _pose(problem).record
    detection = detect(record, first, terms.background)
    readings, matrix = detection.readings, record.matrix[record.inside]
    transfer = matrix / problem.gain[intervals[moments], None]
    hits = in_plume(case, problem.transport, case.sources, rows, transfer)
    seen = np.logical_or.reduceat(hits, readings.firsts[:-1])

    starts, ends = (epoch_seconds(times[intervals]) for times in (case.weather.start, case.weather.end))
    rates = drop_echoes(readings, close_pauses(readings, detection.rates), _veered(problem))
    rates, timed = settle_times(readings, rates, np.append(starts, ends[-1]), terms.confidence)
    detection, terms = replace(detection, rates=rates), replace(terms, common_error=alignment.rate_error)
    releases, sized = [], np.zeros(seen.shape)
    # The weakest go first, so that the gas of any that is rejected falls to the others.
    for step, doubt in sorted(timed, key=lambda each: _strength(detection, each.step)):
        source, start, end = step
        if source < len(case.sources) and seen[start:end, source].any():
            size = size_step(record, detection, step, terms)
            sized[start:end, source] = size.rate
            rates[start:end, source] *= size.rate > 0
            releases.append(_release(source, starts[start], ends[end - 1], doubt, size))

    return Stretch(
        intervals=intervals,
        releases=releases,
        seen=seen,
        sensitivity=sensitivities(readings, readings.modelled(rates), terms.confidence)[:, :-1],
        stray=clear_stray(detection),
        background=detection.background[record.inside],
        enhancement=np.einsum("ij,ij->i", matrix, sized[moments]),
        angle=alignment.angle,
    )


def _strength(detection: Detection, step: Step) -> float:
    """The mean enhancement that a step makes."""
    column = detection.readings.between(step.start, step.end).matrix[:, step.source]
    return float(column.mean() * detection.rates[step.start, step.source])


def _release(source: int, start: float, end: float, doubt: float, size: Size) -> Release:
    rate, lower, upper = (KG_PER_HOUR * value for value in (size.rate, size.lower, size.upper))
    alike = {other: KG_PER_HOUR * most for other, most in size.alike.items()}
    masked = {other: KG_PER_HOUR * most for other, most in size.masked.items()}
    return Release(source, start, end, rate, lower, upper, doubt, alike, masked)


def narrowed(problem: Problem, first: int, last: int, margin: int) -> Problem:
    """The problem over the intervals `first` to `last` inclusive, with `margin` more for the background."""
    weather = problem.case.weather
    ends = [weather.start[max(first - margin - 1, 0)], weather.end[min(last + margin, len(weather) - 1)]]
    near = np.searchsorted(problem.observations.time, ends)
    part = slice(*np.searchsorted(problem.rows, near))
    rows = problem.rows[part]
    interval = problem.observations.interval[rows]
    return replace(problem, rows=rows, inside=problem.inside[part] & (interval >= first) & (interval <= last))


def _pose(problem: Problem) -> Posed:
    return pose(problem, problem.case.sources, most_rows=len(problem.rows))


def _veered(problem: Problem) -> list[Floats]:
    """The window's matrix with the wind turned a little either way."""
    problems = (replace(problem, transport=turned(problem.transport, angle)) for angle in (-VEER, VEER))
    return [responses(each, problem.case.sources, problem.rows[problem.inside]) for each in problems]


def _align(problem: Problem, intervals: Indices, detection: Detection, terms: Terms) -> Alignment:
    """Pool the angles that the busy spells give, each with its rates taken as constant."""
    spells = sorted(runs_of(detection.rates[:, :-1].sum(axis=1) > 0), key=lambda spell: spell[0] - spell[1])
    found = []
    for start, end in spells[:MOST_ALIGNED]:
        part = narrowed(problem, intervals[start], intervals[end - 1], SPELL_MARGIN)
        posed = _pose(part)
        if posed.hits.any():
            fit = fit_record(posed.record, terms.background, Options(), posed.hits > 0)
            found.append(align_wind(part, posed, fit))
    measured = [(each.angle, each.spread, each.rate_error) for each in found if each.spread]
    angles, spreads, errors = np.reshape(measured, (-1, 3)).T
    if not angles.size:
        return Alignment()
    weights = 1.0 / (spreads**2 + SPELL_SPREAD**2)
    angle = float(np.average(angles, weights=weights))
    error = float(np.median(errors) / np.sqrt(angles.size))
    return Alignment(angle if abs(angle) >= LEAST_TURN else 0.0, float(weights.sum() ** -0.5), error)
