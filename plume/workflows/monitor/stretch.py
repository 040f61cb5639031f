"""Monitor one stretch of a record, short enough to hold its matrix and to keep one vane error and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.record import Record
from inversion.events.detecting import Detection, clear_stray, detect, glance
from inversion.events.limits import sensitivities
from inversion.events.paths import Step
from inversion.events.sizing import Size, Terms, size_step
from inversion.events.timing import Timed, close_pauses, settle_times
from inversion.events.trading import hand_over
from inversion.events.variants import drop_echoes
from plume.case import Floats, Indices, Mask
from plume.met.surface_layer import epoch_seconds
from plume.workflows.aligning import Alignment
from plume.workflows.exposure import in_plume
from plume.workflows.monitor.heights import fit_heights, with_heights
from plume.workflows.monitor.history import Release
from plume.workflows.monitor.parts import pose_unmerged
from plume.workflows.monitor.vane import further_turn, pooled_alignment, veered
from plume.workflows.problem import KG_PER_HOUR, Problem, with_wind_turned

# How far the wind that carries a plume may be from the mast's, in any one interval.
# Empirical: see python -m validation.event_constants.
VEER = np.radians(10.0)


@dataclass(frozen=True, eq=False)
class Stretch:
    """`seen`, `sensitivity` and `stray` are for the `intervals` with readings, as in a `History`.

    `background` and `enhancement` are for the problem's rows inside its window, in the observations' unit.
    A release that could not be told from zero has that rate. `angle` [rad] was added to the wind's
    direction, and `heights` [m] took the place of those sources' own.
    """

    intervals: Indices
    releases: list[Release]
    seen: Mask
    sensitivity: Floats
    stray: Mask
    background: Floats
    enhancement: Floats
    angle: float
    heights: dict[str, float]


@dataclass(frozen=True, eq=False)
class _Search:
    """The steps found, and the `problem` and its `record` with the `alignment` and `heights` applied."""

    problem: Problem
    record: Record
    detection: Detection
    alignment: Alignment
    heights: dict[str, float]


def follow_stretch(problem: Problem, terms: Terms) -> Stretch:
    weather, rows = problem.case.weather, problem.rows[problem.inside]
    intervals, moments = np.unique(problem.observations.interval[rows], return_inverse=True)
    starts, ends = (epoch_seconds(times[intervals]) for times in (weather.start, weather.end))
    found = _search(problem, intervals, moments, terms.background)
    problem, record, readings = found.problem, found.record, found.detection.readings
    matrix = record.matrix[record.inside]
    transfer = matrix / problem.gain[intervals[moments], None]
    hits = in_plume(problem.case, problem.transport, problem.case.sources, rows, transfer)
    seen = np.logical_or.reduceat(hits, readings.firsts[:-1])

    rates = close_pauses(readings, found.detection.rates)
    shared = np.count_nonzero(rates[:, :-1], axis=1) > 1
    rates = drop_echoes(readings, rates, veered(problem, shared[moments], VEER))
    rates, timed = settle_times(readings, rates, np.append(starts, ends[-1]), terms.confidence)
    terms = replace(terms, common_error=found.alignment.rate_error)
    detection, sizes = _size(record, replace(found.detection, rates=rates), _in_sight(timed, seen), terms)

    releases, sized = [], np.zeros(seen.shape)
    for ((source, start, end), doubt), size in sizes.items():
        sized[start:end, source] = size.rate
        releases.append(_release(source, starts[start], ends[end - 1], doubt, size))
    return Stretch(
        intervals=intervals,
        releases=releases,
        seen=seen,
        sensitivity=sensitivities(readings, readings.modelled(detection.rates), terms.confidence)[:, :-1],
        stray=clear_stray(detection),
        background=detection.background[record.inside],
        enhancement=np.einsum("ij,ij->i", matrix, sized[moments]),
        angle=found.alignment.angle,
        heights=found.heights,
    )


def _search(problem: Problem, intervals: Indices, moments: Indices, background: str | float) -> _Search:
    """Search several times. The early answers correct the vane and then the sources' heights."""
    model, record = problem.case.model, pose_unmerged(problem).record
    aligning, detection = model.scheme == "field" and model.align_wind, glance(record, moments, background)
    alignment = pooled_alignment(problem, intervals, detection.busy, background) if aligning else Alignment()
    if alignment.angle:
        problem, record = _posed(with_wind_turned(problem, alignment.angle))
    detection = detect(record, detection, background, afresh=True)
    if aligning and (turn := further_turn(problem, detection)):
        alignment = replace(alignment, angle=alignment.angle + turn)
        problem, record = _posed(with_wind_turned(problem, turn))
        detection = detect(record, detection, background, afresh=True)
    heights = fit_heights(problem, detection) if model.scheme == "field" else {}
    if heights:
        problem, record = _posed(with_heights(problem, heights))
    detection = detect(record, detection, background, afresh=False)
    detection = replace(detection, rates=hand_over(detection.readings, detection.rates))
    return _Search(problem, record, detection, alignment, heights)


def _posed(problem: Problem) -> tuple[Problem, Record]:
    return problem, pose_unmerged(problem).record


def _in_sight(timed: Sequence[Timed], seen: Mask) -> list[Timed]:
    """The steps of listed sources in whose plume a sensor stood."""

    def was_seen(step: Step) -> bool:
        return step.source < seen.shape[1] and bool(seen[step.start : step.end, step.source].any())

    return [each for each in timed if was_seen(each.step)]


def _size(
    record: Record, detection: Detection, timed: Sequence[Timed], terms: Terms
) -> tuple[Detection, dict[Timed, Size]]:
    """Each step's size, and the detection less the steps that could not be told from zero."""
    detection, sizes = replace(detection, rates=detection.rates.copy()), {}
    # The weakest go first, so that the gas of any that is rejected falls to the others.
    for each in reversed(timed):
        sizes[each] = size_step(record, detection, each.step, terms)
        if not sizes[each].rate:
            detection.rates[each.step.start : each.step.end, each.step.source] = 0.0
    return detection, sizes


def _release(source: int, start: float, end: float, doubt: float, size: Size) -> Release:
    rate, lower, upper = (KG_PER_HOUR * value for value in (size.rate, size.lower, size.upper))
    alike = {other: KG_PER_HOUR * most for other, most in size.alike.items()}
    masked = {other: KG_PER_HOUR * most for other, most in size.masked.items()}
    return Release(source, start, end, rate, lower, upper, doubt, alike, masked)
