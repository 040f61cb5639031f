"""What weather and observations share: the time, length and status of each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from plume.case import Indices, Mask
from plume.errors import InputError
from plume.io.columns.values import Column, Columns
from plume.io.tables.cells import is_blank, parse_number
from plume.io.tables.headers import header_key, spellings
from plume.io.times import nanoseconds
from plume.io.timing.time_column import find_time
from plume.io.validation import suggest

_GOOD_WORDS = ("ok", "good", "valid", "pass", "normal", "")
_BAD_WORDS = ("bad", "invalid", "fail", "error", "fault", "cal", "calibration", "zero", "span", "maintenance")


def row_times(table: Columns, zone: str | None, series: Indices | None = None) -> tuple[Indices, Mask]:
    """Each row's stamp in nanoseconds, less any lag, and whether the row has a time and a good status."""
    column, cells, named = find_time(table)
    times = table.times(column, named or zone, series, _without_footer(table, cells))
    timed = ~np.isnat(times)
    why = "without a time" + (", or in the repeated hour" if table.section.repeated_hour == "drop" else "")
    table.log.drop(f"rows of {table.kind}", (~timed).sum(), why)
    stamps = times.view(np.int64)
    stamps[timed] -= nanoseconds(table.section.lag)
    return stamps, timed


def _without_footer(table: Columns, cells: pd.Series) -> pd.Series:
    """Blank the times of the last rows if they are words, such as "Total" or "End of data"."""
    count = 0
    for cell in cells.tail(10).tolist()[::-1]:
        if not isinstance(cell, str) or cell[:1].isdigit() or sum(map(str.isdigit, cell)) > 5:
            break
        count += 1
    if not 0 < count < len(cells):
        return cells
    return cells.where(np.arange(len(cells)) < len(cells) - count)


def good_status(table: Columns) -> Mask:
    """Rows that the instrument does not flag. The section's `status` replaces the format's own rule."""
    good = np.ones(len(table), bool)
    # An analyser's status says nothing of the wind that is logged beside it.
    own = {} if table.kind == "weather" and table.table.gases else table.table.status
    rules = own if table.section.status is None else table.section.status
    for header, accepted in rules.items():
        column = table.by_header(header)
        if column is None:
            hint = suggest(header, (other.header for other in table.all))
            raise InputError(
                f"[{table.kind}] status names {header!r}, which {table.table.origin} lacks. {hint}"
            )
        table.used.add(column.position)
        codes, names = table.names(column)
        wanted = {_status_key(value) for value in accepted}
        good &= _count(
            table, column, np.array([_status_key(name) in wanted for name in names], bool)[codes], good
        )
    if table.section.status is None and table.table.format is None:
        good &= _plain_status(table, good)
    return good


def _status_key(value: object) -> float | str:
    number = parse_number(str(value))
    return str(value).strip().lower() if number is None else number


def _count(table: Columns, column: Column, passed: Mask, good: Mask) -> Mask:
    if len(passed) and not passed.any():
        fix = f'If such rows are good, set status = {{ "{column.header}" = [...] }} under [{table.kind}].'
        table.log.warnings.append(f"{table.label}: every row is flagged by {column.header!r}. {fix}")
    table.log.drop(f"rows of {table.kind}", (good & ~passed).sum(), f"flagged by {column.header}")
    return passed


def _plain_status(table: Columns, good: Mask) -> Mask:
    """Honour a status in plain words. Codes differ between makers, so they only draw a warning."""
    for column in table.unused():
        if header_key(column.name) not in spellings("status"):
            continue
        codes, names = table.names(column)
        words = [name.lower() for name in names]
        if all(word in _GOOD_WORDS + _BAD_WORDS or is_blank(word) for word in words):
            table.used.add(column.position)
            good = good & _count(
                table, column, np.array([w not in _BAD_WORDS for w in words], bool)[codes], good
            )
        elif len(names) > 1:
            example = f'"{names[0]}"' if parse_number(names[0]) is None else names[0]
            table.log.warnings.append(
                f"{table.label}: column {column.header!r} looks like a status flag, but no row was dropped "
                f"for it. List its good values under [{table.kind}], "
                f'like status = {{ "{column.header}" = [{example}] }}.'
            )
    return good


def median_spacing(stamps: Indices) -> float | None:
    """Seconds between distinct stamps, rounded where jitter hides a round number."""
    steps = np.diff(np.sort(stamps))
    steps = steps[steps > 0]
    if not len(steps):
        return None
    # The lower median is a step that occurs, even in a short record with a gap.
    seconds = float(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2]) / 1e9
    jitter = float(np.mean(np.abs(steps.astype(float) / 1e9 - seconds) > 1e-6)) > 0.3
    for unit in (3600, 60, 1, 0.1, 0.01) if jitter else ():
        if abs(round(seconds / unit) * unit - seconds) < 0.05 * seconds:
            return round(round(seconds / unit) * unit, 2)
    return seconds


def spacing_of(stamps: Indices, chosen: Mask, sensors: Sequence[Indices]) -> float | None:
    """The spacing of the `chosen` rows, unless it only shows that `sensors` tick a little apart."""
    spacing = median_spacing(stamps[chosen])
    own = [found for rows in sensors[:1000] if (found := median_spacing(stamps[rows[chosen[rows]]]))]
    if spacing is None or not own:
        return spacing
    in_turn = spacing * len(sensors) >= 0.75 * min(own)  # one analyser that visits each inlet
    return spacing if in_turn else min(own)


def to_starts(stamps: Indices, stamp: str | None, interval: float) -> Indices:
    shift = {"end": interval, "middle": interval / 2}.get(stamp or "start")
    return stamps - nanoseconds(shift) if shift else stamps
