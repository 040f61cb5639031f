"""Which source was on, when, and how strongly?"""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from inversion.posterior import Posterior
from inversion.priors.piecewise import Piecewise
from plume.analysis.fitting import (
    CONTEXT_ROWS,
    analyse,
    assumption_notes,
    forget_site,
    wind_bias_notes,
    with_rise,
)
from plume.analysis.problem import KG_PER_HOUR, Fitted, Problem, build_problem, fitted_readings
from plume.analysis.selection import Selection, in_window, interval_mask
from plume.analysis.settings import InversionSettings, case_settings, input_errors, unused_settings
from plume.analysis.unlisted import Unlisted, unlisted_events, with_unlisted
from plume.case import Case, Floats, Indices, Mask, Notes
from plume.errors import InputError
from plume.io.quality import stuck_rows
from plume.met.surface_layer import epoch_seconds
from plume.progress import track

# What monitoring finds. Rates are in kg/s, and times in seconds since 1970 UTC.


# A weaker step under this share of its neighbour's length is only that one starting up or dying away.
FADING = 0.1
INSTANT = 1e-3  # s, more than the rounding of a time


@dataclass(frozen=True)
class Release:
    """A source, by its index, at one rate.

    `length_error` [s] is the half width of the interval for its length. `collinear` holds the other sources
    that the gas could be from, each with the most that it would then emit.
    """

    source: int
    start: float
    end: float
    rate: float
    lower: float
    upper: float
    length_error: float
    collinear: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class History:
    """The window's intervals begin at `starts` and last `interval`.

    `seen` marks, as [interval, source], when a sensor was in a source's plume, and `sensitivity` holds the
    parts of a `Sensitivity` for each, in kg/h. `bias` is the standard deviation of ln(model's error).

    `gas` has four columns: the gas seen and its unattributed part, and the listed and unlisted emission.
    `windless` marks the `fit`'s rows that lack a wind. `notes` are the fit's, and `input_notes` the rest.
    """

    starts: Floats
    interval: float
    releases: Sequence[Release]
    unlisted: Sequence[Unlisted]
    seen: Mask
    sensitivity: Floats
    confidence: float
    bias: float
    fit: Fitted
    diagnostics: Mapping[str, Any]
    notes: Notes
    gas: Floats
    windless: Mask
    input_notes: Notes = field(default_factory=Notes)

    @property
    def span(self) -> Floats:
        return np.array([self.starts[0], self.starts[-1] + self.interval])

    def total(self, values: Floats | Mask, edges: Floats) -> Floats:
        """Sums of per-interval `values` between `edges`. An interval counts where its midpoint is."""
        places = np.searchsorted(self.starts + self.interval / 2.0, edges)
        # Period by period, as np.add.reduceat would copy all of the values in double precision.
        sums = [values[first:stop].sum(axis=0, dtype=float) for first, stop in pairwise(places.tolist())]
        return np.reshape(sums, (len(edges) - 1, *values.shape[1:]))


def bridge_unseen(releases: Sequence[Release], starts: Floats, seen: Mask) -> list[Release]:
    """Make a source's releases meet halfway wherever no sensor saw it between them.

    Parameters
    ----------
    releases
        Of any sources.
    starts
        Of the intervals [s since 1970].
    seen
        When a sensor was in each plume, as [interval, source].

    Returns
    -------
    list[Release]
        By source, and then by time.
    """
    bridged: list[Release] = []
    for release in sorted(releases, key=lambda each: (each.source, each.start)):
        if bridged and (last := bridged[-1]).source == release.source:
            first, stop = np.searchsorted(starts, [last.end - INSTANT, release.start - INSTANT])
            if not seen[first:stop, release.source].any():
                middle = (last.end + release.start) / 2.0
                bridged[-1], release = replace(last, end=middle), replace(release, start=middle)
        bridged.append(release)
    return bridged


def events_of(releases: Sequence[Release]) -> list[list[Release]]:
    """Gather releases into events: runs of one source's with no pause and no clear change of rate.

    Parameters
    ----------
    releases
        By source, and then by time.

    Returns
    -------
    list[list[Release]]
        In order of their starts.
    """
    events: list[list[Release]] = []
    for release in releases:
        if events and _continues(events[-1][-1], release):
            events[-1].append(release)
        else:
            events.append([release])
    return sorted(events, key=lambda event: (event[0].start, event[0].source))


def _continues(first: Release, second: Release) -> bool:
    if (first.source, first.end) != (second.source, second.start):
        return False
    weak, strong = sorted((first, second), key=lambda each: each.rate)
    fading = weak.end - weak.start < FADING * (strong.end - strong.start)
    return fading or strong.rate <= weak.upper or weak.rate >= strong.lower


# Follow a whole record, one chunk at a time, so that time and memory grow only in proportion to it.


# A chunk has at most this many intervals with readings, and this many readings. It also looks into its
# neighbours, so that a join hides no event.
CHUNK, CHUNK_ROWS = 7200, 75_000
OVERLAP = 360
# An update looks back over this long a span of readings [s], so that the wind has turned enough to tell a
# leak from an offset, and over no fewer intervals than this. It revises the span's last quarter.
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

        intervals = observations.interval[analysis.observed]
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
        if len(cuts) > 1:  # So that only one chunk's matrices are ever held.
            del analysis, posterior
            forget_site()

    gas = np.hstack([gas, masses])
    diagnostics: dict[str, Any] = {
        "background": settings.background,
        "systematic_error": settings.bias,
        "wind_turned_degrees": [float(np.degrees(each.bias)) for each in parameters],
        "heights_fitted": [{} for _ in parameters],
        "steps_rejected": rejected,
        **_shares(gas),
    }
    fit, notes = fitted_readings(problem, background, enhancement), wind_bias_notes(parameters) + notes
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
        collinear = {
            int(posterior.sources[each]): max(posterior.interval(places == each, confidence)[2], rate)
            for each in rivals
        }
        if lower > 0:
            length_error = special.ndtri(0.5 + confidence / 2.0) * (posterior.mode.timing or {}).get(
                segment, 0.0
            )
            start, end = posterior.edges[[segment.start, segment.stop]].tolist()
            collinear = {other: KG_PER_HOUR * most for other, most in collinear.items()}
            ends = (KG_PER_HOUR * rate, KG_PER_HOUR * lower, KG_PER_HOUR * upper)
            releases.append(Release(segment.source, start, end, *ends, length_error, collinear))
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


# What one run of monitor leaves for the next, and how much of it still holds.
#
# The file stands alone and is checked against the case, so no other file in its folder can mislead an update.


CHECKPOINT = "checkpoint.npz"
FORMAT = 1  # Raise it when what is saved changes its meaning.
WEATHER = -1
ROW = np.dtype([("time", "f8"), ("sensor", "i4"), ("checksum", "u8")])


class CannotExtend(Exception):
    """The message says why the whole record must be fitted."""


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """Checksums of what a fit depends on: each of the `rows` of readings and weather, and the `case`."""

    case: str
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A run's `history` and `alerts`, with the `fingerprint` of its inputs."""

    fingerprint: Fingerprint
    history: History
    alerts: pd.DataFrame


def fingerprint(case: Case, selection: Selection, confidence: float, version: str) -> Fingerprint:
    """It leaves out the window's end and all that follows it, so that a later end only adds rows."""
    named = (case.terrain, case.settings.get("inversion", {}).get("calibration"))
    names = {Path(each).name for each in named if each}
    files = sorted(digest for path, digest in case.inputs.items() if path.name in names)
    weather, readings = case.weather, case.observations
    parts = (case.sources, case.sensors, case.site, case.gas, case.model, case.settings, weather.interval)
    text = repr((version, *parts, files, selection.start, selection.sensors, confidence))

    before = Selection(end=selection.end)
    windy = in_window(weather.middle, before) & np.isfinite(weather["wind_speed"] + weather["wind_direction"])
    rows = [_checksums({"time": weather.start, "sensor": WEATHER, **weather.measured})[windy]]
    if readings is not None:
        columns = {name: getattr(readings, name) for name in ("time", "sensor", "value", "uncertainty")}
        columns |= {"stuck": stuck_rows(case), **(vars(readings.track) if readings.track else {})}
        rows.append(_checksums(columns)[in_window(readings.time, before)])
    return Fingerprint(hashlib.sha256(text.encode()).hexdigest(), np.concatenate(rows))


def _checksums(columns: dict[str, Any]) -> np.ndarray:
    table = pd.DataFrame({name: each for name, each in columns.items() if each is not None})
    rows = np.empty(len(table), ROW)
    rows["time"], rows["sensor"] = epoch_seconds(columns["time"]), columns["sensor"]
    rows["checksum"] = pd.util.hash_pandas_object(table, index=False)
    return rows


def first_change(earlier: Fingerprint, now: Fingerprint) -> float:
    """The time [s] of the first row that has come since, however late. It is infinite if none has.

    Raises
    ------
    CannotExtend
        If the case has changed, or an old row has changed or gone. Each sensor's last row and the weather's
        may change, as it may have been the mean of an unfinished interval.
    """
    if earlier.case != now.case:
        raise CannotExtend("the case, the options or plume's version changed")
    gone, added = (
        ours.rows[~pd.Index(ours.rows["checksum"]).isin(theirs.rows["checksum"])]
        for ours, theirs in ((earlier, now), (now, earlier))
    )
    last = pd.Series(earlier.rows["time"]).groupby(earlier.rows["sensor"]).max()
    if (gone["time"] < last[gone["sensor"]].to_numpy()).any():
        raise CannotExtend("old readings or weather changed")
    return float(np.append(gone["time"], added["time"]).min(initial=np.inf))


def write_checkpoint(checkpoint: Checkpoint, file: BinaryIO) -> None:
    """NumPy's archive of the arrays, with the rest as JSON. Unlike a pickle, it can hold no code."""
    history = checkpoint.history
    arrays = {name: each for name, each in vars(history).items() if isinstance(each, np.ndarray)}
    arrays |= {f"fit.{name}": each for name, each in vars(history.fit).items() if each is not None}
    rest = {
        "format": FORMAT,
        "case": checkpoint.fingerprint.case,
        "alerts": checkpoint.alerts.to_dict("list"),
        "releases": [vars(each) | {"collinear": list(each.collinear.items())} for each in history.releases],
        "unlisted": [asdict(each) for each in history.unlisted],
        "assumed": history.notes.assumed,
        "warnings": history.notes.warnings,
        "plain": {name: getattr(history, name) for name in ("interval", "confidence", "bias", "diagnostics")},
    }
    text = json.dumps(rest, default=lambda number: number.item())
    arrays |= {"rows": checkpoint.fingerprint.rows, "rest": np.frombuffer(text.encode(), np.uint8)}
    np.savez(file, **arrays)  # type: ignore[arg-type]


def read_checkpoint(folder: Path) -> Checkpoint:
    """Raises CannotExtend if the folder has none that can be read."""
    try:
        with (folder / CHECKPOINT).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return _restored(dict(archive))
    except FileNotFoundError:
        if (folder / "summary.json").exists():
            raise CannotExtend("the earlier results are from an older version or another command") from None
        raise CannotExtend("there are no earlier results") from None
    except (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile):
        raise CannotExtend(f"{CHECKPOINT} is damaged, or from another version") from None


def _restored(arrays: dict[str, Any]) -> Checkpoint:
    rest, rows = json.loads(arrays.pop("rest").tobytes()), arrays.pop("rows")
    if rest["format"] != FORMAT:
        raise ValueError(rest["format"])
    fit = Fitted(**{each.name: arrays.pop(f"fit.{each.name}", None) for each in fields(Fitted)})
    history = History(
        **arrays,
        **rest["plain"],
        releases=[Release(**each | {"collinear": dict(each["collinear"])}) for each in rest["releases"]],
        unlisted=[Unlisted(**each) for each in rest["unlisted"]],
        fit=fit,
        notes=Notes(assumed=tuple(rest["assumed"]), warnings=tuple(rest["warnings"])),
    )
    return Checkpoint(Fingerprint(rest["case"], rows), history, pd.DataFrame(rest["alerts"]))
