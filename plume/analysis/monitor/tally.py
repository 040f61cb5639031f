"""Add releases up over periods of time: each source, each set of look-alikes, and the site."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inversion.posterior import ANOTHER_SOURCE, Sensitivity
from plume.analysis.monitor.downtime import seconds_within, site_downtime
from plume.analysis.monitor.history import History, Release
from plume.analysis.problem import KG_PER_HOUR
from plume.analysis.unlisted import Unlisted
from plume.case import Floats, Mask

# Out of sight for longer than this, or than three intervals, a source could have had a whole event.
BLIND_SECONDS = 3600.0


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays of [period, source]: masses in kg, and times in seconds.

    `lower` and `upper` bound the releases' `mass`. `unsure` is the part of `lower` that could be another
    source's, and `borrowed` what could be this one's but was laid on another. `missed` could have escaped
    notice. The source was `seen` for some time, `on` for some, and `ambiguous` for some. The time that is
    `counted` leaves out downtime, unless the source is taken to have been on through it.
    """

    mass: Floats
    lower: Floats
    upper: Floats
    unsure: Floats
    borrowed: Floats
    missed: Floats
    seen: Floats
    on: Floats
    ambiguous: Floats
    counted: Floats

    def of_sources(self) -> Floats:
        """The mass, lower and upper of each source, as [period, source, 3]."""
        lower = np.maximum(self.lower - self.unsure, 0.0)
        return np.stack([self.mass, lower, self.upper + self.borrowed + self.missed], axis=-1)

    def of_sum(self, weights: Floats | Mask) -> Floats:
        """The same for a weighted sum, as [period, 3]. Releases share the model's bias, so their ends add."""
        mass, lower, upper = (np.sum(each * weights, axis=1) for each in (self.mass, self.lower, self.upper))
        return np.column_stack([mass, lower, upper + np.linalg.norm(self.missed * weights, axis=1)])


def mass_range(release: Release) -> tuple[float, float, float]:
    """A release's mass [kg], lower and upper, with the doubt about its length."""
    length = release.end - release.start
    mass, timing = release.rate * length, release.rate * release.doubt
    below, above = (np.hypot((end - release.rate) * length, timing) for end in (release.lower, release.upper))
    return mass, max(mass - below, release.lower * length / 2.0), mass + above


def tally(history: History, edges: Floats, *, whole_events: bool) -> Tally:
    """With `whole_events`, the bounds allow for doubtful lengths and for events wholly out of sight."""
    mass, lower, upper, unsure, borrowed, on, ambiguous = np.zeros((7, len(edges) - 1, history.seen.shape[1]))
    down = site_downtime(history)
    counted = np.zeros_like(on) + (np.diff(edges) - seconds_within(down, edges))[:, None]
    for release in history.releases:
        periods, seconds = _overlap(edges, release.start, release.end)
        within = np.clip(edges[periods.start : periods.stop + 1], release.start, release.end)
        counted[periods, release.source] += seconds_within(down, within)
        rates = np.array([release.rate, release.lower, release.upper])
        if whole_events:
            rates = np.array(mass_range(release)) / (release.end - release.start)
        for total, rate in zip((mass, lower, upper, on), (*rates, 1.0), strict=True):
            total[periods, release.source] += rate * seconds
        if release.alike:
            unsure[periods, release.source] += rates[1] * seconds
            ambiguous[periods, [release.source, *release.alike]] += seconds[:, None]
        for other, most in release.alike.items():
            borrowed[periods, other] += most * seconds

    seen = history.total(history.seen, edges) * history.interval
    sensitivity = Sensitivity(*np.moveaxis(history.total(history.sensitivity, edges), -1, 0))
    alone, added = KG_PER_HOUR * np.array(sensitivity.limits(history.confidence, history.bias)) * (seen > 0)
    off = np.maximum(np.diff(edges)[:, None] - on, 0.0)
    missed = added * off * np.where(on.any(axis=1), ANOTHER_SOURCE, 1.0)[:, None]
    borrowed += np.maximum(alone * off - missed, 0.0)
    if whole_events:
        blind = _blind_seconds(history, edges)
        missed += blind * mass.sum(axis=0) / np.maximum(edges[-1] - edges[0] - blind.sum(axis=0), 1.0)
    return Tally(mass, lower, upper, unsure, borrowed, missed, seen, on, ambiguous, np.maximum(counted, seen))


def look_alike_sets(releases: Sequence[Release]) -> dict[tuple[int, ...], list[Release]]:
    """Each set of sources that could not be told apart, with the releases for which they could not."""
    sets: dict[tuple[int, ...], list[Release]] = {}
    for release in releases:
        if release.alike:
            sets.setdefault(tuple(sorted([release.source, *release.alike])), []).append(release)
    return sets


def periods_of(releases: Sequence[Release | Unlisted], edges: Floats) -> Mask:
    """Which periods these releases reach into."""
    reached = np.zeros(len(edges) - 1, bool)
    for release in releases:
        reached[_overlap(edges, release.start, release.end)[0]] = True
    return reached


def _overlap(edges: Floats, start: float, end: float) -> tuple[slice, Floats]:
    """The periods that a span reaches into, and its seconds in each."""
    first, stop = max(int(np.searchsorted(edges, start, "right")) - 1, 0), int(np.searchsorted(edges, end))
    return slice(first, stop), np.diff(np.clip(edges[first : stop + 1], start, end))


def _blind_seconds(history: History, edges: Floats) -> Floats:
    """The time in long spells when a source was neither seen nor taken to be on."""
    blind, (first, last) = np.zeros((len(edges) - 1, history.seen.shape[1])), history.span
    for source, seen in enumerate(history.seen.T):
        own = [each for each in history.releases if each.source == source]
        starts = np.concatenate([[first, last], history.starts[seen], [each.start for each in own]])
        ends = np.concatenate(
            [[first, last], history.starts[seen] + history.interval, [each.end for each in own]]
        )
        order = np.argsort(starts, kind="stable")
        lost, regained = np.maximum.accumulate(ends[order])[:-1], starts[order][1:]
        long = regained - lost > max(BLIND_SECONDS, 3.0 * history.interval)
        for start, end in zip(lost[long], regained[long], strict=True):
            periods, seconds = _overlap(edges, start, end)
            blind[periods, source] += seconds
    return blind
