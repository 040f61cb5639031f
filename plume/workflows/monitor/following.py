"""Follow a whole record, one stretch at a time, so that time and memory grow only in proportion to it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from inversion.events.sizing import Terms
from plume.case import Case, Floats, Indices
from plume.errors import InputError
from plume.met.surface_layer import epoch_seconds
from plume.progress import track
from plume.workflows.answers import Fitted, beside_readings
from plume.workflows.inversion_errors import input_errors
from plume.workflows.inversion_settings import background_kind, inversion_settings, unused_settings
from plume.workflows.monitor.heights import height_notes
from plume.workflows.monitor.history import INSTANT, History, Release, bridge_unseen
from plume.workflows.monitor.parts import narrowed
from plume.workflows.monitor.stretch import follow_stretch
from plume.workflows.monitor.vane import turning_notes
from plume.workflows.problem import KG_PER_HOUR, Problem, build_problem
from plume.workflows.selection import Selection, interval_mask

# In intervals with readings. Each stretch also looks into its neighbours, so that a join hides no event.
STRETCH = 7200
OVERLAP = 360


def follow(case: Case, selection: Selection, confidence: float = 0.9) -> History:
    if not case.sources:
        raise InputError("monitor needs sources. Add sources.csv, or search for them with plume locate.")
    names = [source.name for source in case.sources]
    settings = inversion_settings(case.settings.get("inversion"), names)
    terms = Terms(background_kind(settings), confidence, settings.bias, 0.0)
    problem = build_problem(case, selection)
    with input_errors(names):
        history = _follow(problem, np.flatnonzero(interval_mask(case, selection)), terms)
    return replace(history, notes=history.notes + unused_settings(case, "monitor"))


def _follow(problem: Problem, window: Indices, terms: Terms) -> History:
    weather, observations, count = problem.case.weather, problem.observations, len(problem.case.sources)
    starts = epoch_seconds(weather.start[window])
    seen, sensitivity = np.zeros((len(window), count), bool), np.zeros((len(window), count, 2), np.float32)
    stray = np.zeros(len(window), bool)
    background, enhancement = np.full((2, len(problem.shown)), np.nan)
    releases: list[Release] = []
    angles, heights = [], []

    cuts = list(_cuts(np.unique(observations.interval[problem.rows[problem.inside]])))
    for wide, core in track(cuts, "Looking for events", len(cuts)):
        part = narrowed(problem, wide[0], wide[-1], OVERLAP)
        stretch = follow_stretch(part, terms)
        kept, at = np.isin(stretch.intervals, core), core - window[0]
        seen[at], stray[at] = stretch.seen[kept], stretch.stray[kept]
        sensitivity[at] = stretch.sensitivity[kept]
        rows = part.rows[part.inside]
        own = np.isin(observations.interval[rows], core)
        shown = np.searchsorted(problem.shown, rows[own])
        background[shown], enhancement[shown] = stretch.background[own], stretch.enhancement[own]
        releases += _clip(stretch.releases, starts[at[0]], starts[at[-1]] + weather.interval)
        angles.append(float(np.degrees(stretch.angle)))
        heights.append(stretch.heights)

    sensitivity /= np.array([KG_PER_HOUR**2, KG_PER_HOUR], np.float32)
    suspects = [each for each in releases if not each.rate]
    diagnostics = {
        "background": terms.background,
        "systematic_error": terms.systematic_error,
        "wind_turned_degrees": angles,
        "heights_fitted": heights,
        "steps_rejected": len(suspects),
    }
    fit = _fitted(problem, background, enhancement)
    notes = problem.notes + turning_notes(angles) + height_notes(problem.case.sources, heights)
    releases = bridge_unseen([each for each in releases if each.rate], starts, seen)
    return History(
        starts, weather.interval, releases, suspects, seen, sensitivity, stray, fit, diagnostics, notes
    )


def _cuts(intervals: Indices) -> Iterator[tuple[Indices, Indices]]:
    """The intervals that each stretch looks at, and those that it answers for."""
    edges = np.linspace(0, len(intervals), -(-len(intervals) // STRETCH) + 1).astype(int)
    for first, stop in pairwise(edges):
        yield intervals[max(first - OVERLAP, 0) : stop + OVERLAP], intervals[first:stop]


def _clip(releases: Sequence[Release], start: float, end: float) -> list[Release]:
    return [
        replace(each, start=max(each.start, start), end=min(each.end, end))
        for each in releases
        if min(each.end, end) - max(each.start, start) > INSTANT
    ]


def _fitted(problem: Problem, background: Floats, enhancement: Floats) -> Fitted:
    scale = problem.observations.unit.scale
    modelled = (background + enhancement) * scale
    return beside_readings(problem, modelled, background * scale, np.isfinite(modelled))
