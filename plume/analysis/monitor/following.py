"""Follow a whole record, one chunk at a time, so that time and memory grow only in proportion to it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import special

from inversion.posterior import Posterior
from inversion.priors.piecewise import Piecewise
from plume.analysis.answers import fitted_readings
from plume.analysis.fitting import CONTEXT_ROWS, analyse, assumption_notes, turned_notes
from plume.analysis.inversion_errors import input_errors
from plume.analysis.inversion_settings import InversionSettings, case_settings, unused_settings
from plume.analysis.lofting import with_rise
from plume.analysis.monitor.history import INSTANT, History, Release, bridge_unseen
from plume.analysis.problem import KG_PER_HOUR, Problem, build_problem
from plume.analysis.selection import Selection, interval_mask
from plume.analysis.unlisted import Unlisted, unlisted_events, with_unlisted
from plume.case import Case, Floats, Indices, Notes
from plume.errors import InputError
from plume.met.surface_layer import epoch_seconds
from plume.progress import track

# A chunk has at most this many intervals with readings, and this many readings. It also looks into its
# neighbours, so that a join hides no event.
CHUNK, CHUNK_ROWS = 7200, 75_000
OVERLAP = 360
# An update looks back over this long a stretch of readings [s], so that the wind has turned enough to tell a
# leak from an offset, and over no fewer intervals than this. It revises the stretch's last quarter.
LOOK_BACK, FEWEST_BACK = 2 * 86400.0, 200
Span = TypeVar("Span", Release, Unlisted)


def follow(
    case: Case,
    selection: Selection,
    confidence: float = 0.9,
    earlier: History | None = None,
    changed: float = np.inf,
) -> History:
    """Each source's releases in the window, and how well it was seen.

    An `earlier` history is extended, if given. Its inputs must be this case's until the time `changed` [s].
    """
    if not case.sources:
        raise InputError("monitor needs sources. Add sources.csv, or search for them with plume locate.")
    names = [source.name for source in case.sources]
    settings = case_settings(case)
    problem = build_problem(case, selection, context=CONTEXT_ROWS)
    window = np.flatnonzero(interval_mask(case, selection))
    with input_errors(names):
        if earlier is None:
            history = _follow(problem, window, settings, confidence)
        else:
            history = _extend(earlier, changed, problem, window, settings)
    return replace(history, input_notes=problem.notes + unused_settings(case, "monitor"))


def _extend(
    earlier: History, changed: float, problem: Problem, window: Indices, settings: InversionSettings
) -> History:
    """Fit the record from somewhat before the change, and join that to the earlier history."""
    weather, observations = problem.case.weather, problem.observations
    starts = epoch_seconds(weather.start)
    if np.isinf(changed) and np.array_equal(starts[window], earlier.starts):
        return earlier
    read = np.unique(observations.interval[problem.rows[problem.inside]])
    read = read[starts[read] + weather.interval <= min(changed, earlier.span[1])]
    back = int(np.clip(LOOK_BACK / weather.interval, FEWEST_BACK, CHUNK // 2))
    if len(read) <= back:
        return _follow(problem, window, settings, earlier.confidence)
    first, join = read[-back], read[-back // 4]
    rows, shown = (observations.time[each] >= weather.start[first] for each in (problem.rows, problem.shown))
    part = replace(problem, rows=problem.rows[rows], inside=problem.inside[rows], shown=problem.shown[shown])
    return _joined(
        earlier, _follow(part, window[window >= first], settings, earlier.confidence), starts[join]
    )


def _joined(earlier: History, later: History, join: float) -> History:
    """The `earlier` history until the time `join`, and the `later` one from then."""

    def spliced(first: object, second: object, times: Sequence[Floats], *names: str) -> dict[str, Any]:
        before, after = times[0] < join, times[1] >= join
        return {
            name: np.concatenate([getattr(first, name)[before], getattr(second, name)[after]])
            for name in names
        }

    by_interval = earlier.starts, later.starts
    by_row = [epoch_seconds(each.fit.time) for each in (earlier, later)]
    arrays = spliced(earlier, later, by_interval, "starts", "seen", "sensitivity", "gas")
    columns = [name for name, column in vars(later.fit).items() if column is not None]
    releases = _clip(earlier.releases, -np.inf, join) + _clip(later.releases, join, np.inf)
    return replace(
        later,
        **arrays | spliced(earlier, later, by_row, "windless"),
        releases=bridge_unseen(releases, arrays["starts"], arrays["seen"]),
        unlisted=_clip(earlier.unlisted, -np.inf, join) + _clip(later.unlisted, join, np.inf),
        fit=replace(later.fit, **spliced(earlier.fit, later.fit, by_row, *columns)),
        diagnostics={**later.diagnostics, **_shares(arrays["gas"])},
        notes=Notes(warnings=earlier.notes.warnings) + later.notes,
    )


def _shares(gas: Floats) -> dict[str, float]:
    seen, unattributed, listed, unlisted = gas.sum(axis=0).tolist()
    return {
        "unlisted_share": unlisted / (listed + unlisted or 1.0),
        "unattributed_share": unattributed / (seen or 1.0),
    }


def _follow(problem: Problem, window: Indices, settings: InversionSettings, confidence: float) -> History:
    weather, observations, count = problem.case.weather, problem.observations, len(problem.case.sources)
    starts = epoch_seconds(weather.start[window])
    seen, sensitivity = np.zeros((len(window), count), bool), np.zeros((len(window), count, 5), np.float32)
    gas, masses = np.zeros((2, len(window), 2))
    background, enhancement = np.full((2, len(problem.shown)), np.nan)
    releases: list[Release] = []
    unlisted: list[Unlisted] = []
    parameters, notes, bias, rejected = [], Notes(), settings.bias, 0

    cuts = list(_cuts(observations.interval[problem.rows[problem.inside]]))
    for wide, core in track(cuts, "Looking for events", len(cuts)):
        part = problem if len(cuts) == 1 else _narrowed(problem, wide[0], wide[-1])
        selection = Selection(weather.start[wide[0]], weather.end[wide[-1]])
        analysis = analyse(part, selection, problem.case.sources, Piecewise(), settings)
        analysis, warnings = with_rise(with_unlisted(analysis, selection, Piecewise(), settings), confidence)
        posterior, span = analysis.posterior, starts[core[[0, -1]] - window[0]] + [0.0, weather.interval]

        intervals = observations.interval[part.rows[analysis.rows.last[posterior.rows]]]
        own, by_time = np.isin(intervals, core), intervals[posterior.mode.search.first_rows[:-1]]
        kept = np.isin(by_time, core)
        np.logical_or.at(seen, by_time[kept] - window[0], posterior.exposed[kept])
        np.add.at(sensitivity, by_time[kept] - window[0], np.stack(posterior.sensitivity.parts(), -1)[kept])
        np.add.at(gas, intervals[own] - window[0], np.column_stack(posterior.gas)[own])
        shown = np.isin(observations.interval[part.shown], core)
        at = np.searchsorted(problem.shown, part.shown[shown])
        background[at], enhancement[at] = analysis.background()[shown], analysis.enhancement()[shown]

        releases += _clip(_releases(posterior, confidence), *span)
        unlisted += _clip(unlisted_events(analysis), *span)
        parameters.append(posterior.site.parameters)
        notes += assumption_notes(analysis, settings) + Notes(warnings=tuple(warnings))
        emitted = np.mean(posterior.rates_by_row().sum(axis=1))
        odds = analysis.unlisted_share / max(1.0 - analysis.unlisted_share, 1e-9)
        masses[core - window[0]] = emitted, emitted * odds
        bias, rejected = posterior.bias, rejected + int(np.sum(~posterior.significant[: posterior.fitted]))

    gas = np.hstack([gas, masses])
    diagnostics: dict[str, Any] = {
        "background": settings.background,
        "systematic_error": settings.bias,
        "wind_turned_degrees": [float(np.degrees(each.bias)) for each in parameters],
        "heights_fitted": [{} for _ in parameters],
        "steps_rejected": rejected,
        **_shares(gas),
    }
    fit, notes = fitted_readings(problem, background, enhancement), turned_notes(parameters) + notes
    releases = bridge_unseen(releases, starts, seen)
    return History(
        starts,
        weather.interval,
        releases,
        unlisted,
        seen,
        sensitivity,
        confidence,
        bias,
        fit,
        diagnostics,
        notes,
        gas,
        (fit.interval < 0) | ~problem.transport.layer.valid[fit.interval],
    )


def _releases(posterior: Posterior, confidence: float) -> list[Release]:
    """The significant segments."""
    releases, places = [], np.arange(len(posterior.segments))
    for at, segment in enumerate(posterior.mode.state):
        if not posterior.significant[at]:
            continue
        rivals = posterior.rivals(segment, confidence)
        rate, lower, upper = posterior.interval(np.isin(places, [at, *rivals]), confidence)
        alike = {
            int(posterior.sources[each]): max(posterior.interval(places == each, confidence)[2], rate)
            for each in rivals
        }
        if lower > 0:
            doubt = special.ndtri(0.5 + confidence / 2.0) * (posterior.mode.timing or {}).get(segment, 0.0)
            start, end = posterior.edges[[segment.start, segment.stop]].tolist()
            alike = {other: KG_PER_HOUR * most for other, most in alike.items()}
            ends = (KG_PER_HOUR * rate, KG_PER_HOUR * lower, KG_PER_HOUR * upper)
            releases.append(Release(segment.source, start, end, *ends, doubt, alike))
    return releases


def _cuts(by_row: Indices) -> Iterator[tuple[Indices, Indices]]:
    """The intervals that each chunk looks at, and those that it answers for."""
    intervals = np.unique(by_row)
    count = min(max(-(-len(intervals) // CHUNK), -(-len(by_row) // CHUNK_ROWS)), len(intervals))
    overlap = min(OVERLAP, len(intervals) // max(count, 1) // 5)
    for first, stop in pairwise(np.linspace(0, len(intervals), count + 1).astype(int)):
        yield intervals[max(first - overlap, 0) : stop + overlap], intervals[first:stop]


def _narrowed(problem: Problem, first: int, last: int) -> Problem:
    """The problem over the intervals `first` to `last` inclusive."""
    weather, observations = problem.case.weather, problem.observations
    near = np.searchsorted(observations.time, [weather.start[max(first - 1, 0)], weather.end[last]])
    rows, shown = (each[slice(*np.searchsorted(each, near))] for each in (problem.rows, problem.shown))
    rows, shown = (
        each[(observations.interval[each] >= first) & (observations.interval[each] <= last)]
        for each in (rows, shown)
    )
    return replace(problem, rows=rows, inside=np.ones(len(rows), bool), shown=shown)


def _clip(spans: Sequence[Span], start: float, end: float) -> list[Span]:
    return [
        replace(each, start=max(each.start, start), end=min(each.end, end))
        for each in spans
        if min(each.end, end) - max(each.start, start) > INSTANT
    ]
