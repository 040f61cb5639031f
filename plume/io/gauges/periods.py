"""When each of a gauge's samples began and ended. Times are nanoseconds since 1970."""

from dataclasses import dataclass

import numpy as np

from plume.case import Indices, Mask
from plume.errors import InputError
from plume.io.columns.values import Columns
from plume.io.times import nanoseconds
from plume.io.timing.intervals import median_spacing, to_starts
from plume.io.timing.rows import column_times, row_times

LONGEST_STEP = 1.5
"""A step between samples of more than this many times the usual one is a gap in the record."""
DAY = 86_400 * 10**9


@dataclass(frozen=True, eq=False)
class SampleTimes:
    """A table's `times`, in the rows that are `timed`, and the `ends` if it has a column of them."""

    times: Indices
    timed: Mask
    ends: Indices | None


def read_sample_times(table: Columns, zone: str | None, series: Indices | None = None) -> SampleTimes:
    end = table.find("end")
    if end and (start := table.part(np.zeros(len(table), bool)).find("start")):
        table.assign(start, "time")
    times, timed = row_times(table, zone, series)
    if end is None:
        return SampleTimes(times, timed, None)
    ends = column_times(table, end, zone, series).view(np.int64).copy()
    if "times" in table.log.broken:  # the mistake is logged, and no other should come of it
        ends[:] = times + 1
    dated = ends != np.iinfo(np.int64).min
    ends[dated] -= nanoseconds(table.section.lag)
    table.refuse(timed & dated & (ends <= times), end, "is not after the sample's start. Correct it.")
    table.log.drop("rows of observations", (timed & ~dated).sum(), "without the sample's end")
    return SampleTimes(times, timed & dated, ends)


def sample_periods(table: Columns, stamps: SampleTimes, rows: Indices, name: str) -> tuple[Indices, Indices]:
    """The starts and ends of one gauge's `rows`: from the `end` column, `interval`, or their spacing."""
    times, section = stamps.times[rows], table.section
    if stamps.ends is not None:
        gaps = np.sort(times)[1:] - np.sort(stamps.ends[rows])[:-1]
        if len(gaps) and (np.abs(gaps - DAY) <= DAY // 24).all():
            table.log.warnings.append(
                f"{table.label}: each sample starts a day after the last one ended. A date alone means the "
                "start of that day, so if a sample ran through its last day, give the next day as its end."
            )
        return times, stamps.ends[rows]
    if section.interval:
        starts = to_starts(times, section.stamp, section.interval)
        return starts, starts + nanoseconds(section.interval)
    lengths = _lengths(table, times, median_spacing(stamps.times[stamps.timed]), name)
    starts = times - {"end": lengths, "middle": lengths // 2}.get(section.stamp, 0)
    return starts, starts + lengths


def _lengths(table: Columns, times: Indices, shared: float | None, name: str) -> Indices:
    """Months differ in length, so a sample runs to its neighbour, unless that is too far to be the next."""
    fix = "Add a column named end, or set interval under [observations]."
    if (spacing := median_spacing(times) or shared) is None:
        raise InputError(f"{table.origin} does not say how long the sample of {name!r} lasted. {fix}")
    distinct, index = np.unique(times, return_inverse=True)
    steps, usual = np.diff(distinct), nanoseconds(spacing)
    if (gaps := steps > LONGEST_STEP * usual).any() or len(distinct) == 1:
        table.log.warnings.append(
            f"The samples of {name!r} do not follow each other, so some were taken to last "
            f"{spacing / 86400:.3g} days. {fix}"
        )
    backwards = table.section.stamp == "end"
    table.log.assumed.append(
        f"{table.label} has no end column: each sample was taken to run "
        + ("from its gauge's previous time." if backwards else "to its gauge's next time.")
        + ("" if table.section.stamp else ' If the times are those of collection, set stamp = "end".')
    )
    steps = np.where(gaps, usual, steps)
    return np.insert(steps, 0 if backwards else len(steps), usual)[index]
