"""What monitoring finds. Rates are in kg/s, and times in seconds since 1970 UTC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from plume.analysis.answers import Fitted
from plume.analysis.unlisted import Unlisted
from plume.case import Floats, Mask, Notes

# A weaker step under this share of its neighbour's length is only that one starting up or dying away.
FADING = 0.1
INSTANT = 1e-3  # s, more than the rounding of a time


@dataclass(frozen=True)
class Release:
    """A source, by its index, at one rate. `doubt` [s] is the half width of the interval for its length.

    `alike` holds the other sources that the gas could be from, each with the most that it would then emit.
    """

    source: int
    start: float
    end: float
    rate: float
    lower: float
    upper: float
    doubt: float
    alike: Mapping[int, float]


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
        sums, filled = np.zeros((len(edges) - 1, *values.shape[1:])), np.diff(places) > 0
        if filled.any():
            sums[filled] = np.add.reduceat(values[: places[-1]], places[:-1][filled], dtype=float)
        return sums


def bridge_unseen(releases: Sequence[Release], starts: Floats, seen: Mask) -> list[Release]:
    """Make a source's releases meet halfway wherever no sensor saw it between them. They return sorted."""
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
    """Runs of one source's releases that have no pause and no clear change of rate, by their start."""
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
