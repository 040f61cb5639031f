"""From the clock that a logger kept to UTC: zones, offsets and daylight saving."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from plume.case import Indices, Mask, Times
from plume.io.times import find_zone, fixed_offset, standard_zone

_ZONE_HOURS = {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_ZONE_HOURS |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}
_ZONE_IN_HEADER = re.compile(
    r"(?i:(?:(?<![a-z])|(?<=time)|(?<=date)|(?<=stamp))(?:utc|gmt)(?:(?![a-z])|(?=time|date)))"
    r"(?P<offset> ?[+-] ?\d\d?(?::?\d\d)?)?"
    rf"|(?<![A-Za-z])(?P<name>{'|'.join(_ZONE_HOURS)})(?![A-Za-z])"
)


@dataclass(frozen=True)
class Clock:
    """How to read times that do not explain themselves. A `standard` clock has no summer time."""

    timezone: str | None = None
    day_first: bool | None = None
    time_format: str | None = None
    repeated_hour: Literal["first", "second", "drop"] | None = None
    standard: bool = False


class StampError(Exception):
    """The cell at `position` has a `problem`, which the setting in `fix` resolves."""

    def __init__(self, position: int, problem: str, fix: str) -> None:
        super().__init__(problem)
        self.position, self.problem, self.fix = int(position), problem, fix


def split_zone(header: str) -> tuple[str, str | None]:
    """A header without the zone that it names, as in "Time (UTC-7)" or "time_MST", and that zone's offset."""
    if not (match := _ZONE_IN_HEADER.search(header)):
        return header, None
    offset = f"{_ZONE_HOURS[match['name']]:+d}" if match["name"] else (match["offset"] or "").replace(" ", "")
    return header[: match.start()] + header[match.end() :], f"UTC{offset}"


def zone_offsets(zones: list[str]) -> np.ndarray:
    """How far each of "Z", "+01:00", "MST" and the like is ahead of UTC; NaT if it is no zone."""
    codes, distinct = pd.factorize(np.array(zones, object))
    names = [zone.strip().upper() for zone in distinct]
    found = [dt.timedelta(hours=_ZONE_HOURS[n]) if n in _ZONE_HOURS else fixed_offset(n) for n in names]
    return np.array(found, "timedelta64[ns]")[codes]


def to_utc(times: Times, local: Mask, clock: Clock, series: Indices | None) -> Times:
    """Convert the `local` ones of `times`, in place."""
    rows = np.flatnonzero(local)
    if clock.timezone is None:
        fix = 'Set timezone = "America/Denver", "UTC" or whatever the clock kept'
        raise StampError(rows[0], "is a local time with no time zone", fix)
    zone, wall = find_zone(clock.timezone), pd.DatetimeIndex(times[rows])
    if clock.standard:
        zone = standard_zone(zone, wall[0].year)

    def localize(index: pd.DatetimeIndex, summer: bool | None) -> Times:
        choice = "NaT" if summer is None else np.full(len(index), summer)
        return index.tz_localize(zone, ambiguous=choice, nonexistent="NaT").tz_convert(None).to_numpy().copy()

    utc = localize(wall, None)
    if len(unsure := np.flatnonzero(np.isnat(utc))):
        first, second = np.sort([localize(wall[unsure], True), localize(wall[unsure], False)], axis=0)
        if np.isnat(first).any():
            fix = 'If the clock ignores daylight saving, give its offset instead, like timezone = "-07:00"'
            problem = f"never happened in {clock.timezone}, where the clocks went forward"
            raise StampError(rows[unsure[np.argmax(np.isnat(first))]], problem, fix)
        if clock.repeated_hour is None:
            utc[unsure] = np.where(_second_pass(times, rows[unsure], series), second, first)
        elif clock.repeated_hour != "drop":
            utc[unsure] = first if clock.repeated_hour == "first" else second
    times[rows] = utc
    return times


def _second_pass(wall: Times, rows: Indices, series: Indices | None) -> Mask:
    """Which rows of autumn's repeated hour follow the change, from where the file steps back in time."""
    labels = np.zeros(len(wall), int) if series is None else series
    second = np.zeros(len(rows), bool)
    groups = pd.DataFrame({"series": labels[rows], "day": wall[rows].astype("datetime64[D]")})
    for members in groups.groupby(["series", "day"]).indices.values():
        own = wall[(labels == labels[rows[members[0]]]) & ~np.isnat(wall)]
        steps = np.sign(np.diff(own).astype(np.int64))
        ordered = members if steps.sum() >= 0 else members[::-1]
        changes = np.diff(wall[rows[ordered]]).astype(np.int64)
        back = np.flatnonzero(changes < 0 if changes.any() else changes == 0)
        shuffled = min((steps > 0).sum(), (steps < 0).sum()) > 1 + 0.02 * len(steps)
        if len(back) != 1 or shuffled:
            fix = (
                'Set repeated_hour = "first", "second" or "drop", or a fixed offset like timezone = "-07:00"'
            )
            problem = "is in the repeated hour when the clocks went back, so it could mean two times"
            raise StampError(rows[members[0]], problem, fix)
        second[ordered[back[0] + 1 :]] = True
    return second
