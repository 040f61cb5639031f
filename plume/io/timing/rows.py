"""The time of each row of a table, in UTC."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Indices, Mask, Times
from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.tables.cells import clean_text
from plume.io.times import nanoseconds
from plume.io.timing.clocks import Clock, StampError, split_zone
from plume.io.timing.stamps import read_stamps
from plume.io.timing.time_column import find_time


def row_times(table: Columns, zone: str | None, series: Indices | None = None) -> tuple[Indices, Mask]:
    """Each row's stamp in nanoseconds, less any lag, and whether the row has a time."""
    try:
        column, cells, named = find_time(table)
    except InputError as error:
        times = _stand_in(table, error)
    else:
        times = column_times(table, column, named or zone, series, _without_footer(table, cells))
    timed = ~np.isnat(times)
    why = "without a time" + (", or in the repeated hour" if table.section.repeated_hour == "drop" else "")
    table.log.drop(f"rows of {table.kind}", (~timed).sum(), why)
    stamps = times.view(np.int64)
    stamps[timed] -= nanoseconds(table.section.lag)
    return stamps, timed


def column_times(
    table: Columns, column: Column, zone: str | None, series: Indices | None = None, cells: Any = None
) -> Times:
    """UTC times, from the column or from `cells` in its place. `zone` is the site's."""
    cells = table.cells(column) if cells is None else cells
    clock = _clock(table, column, zone)
    try:
        stamps = read_stamps(cells, clock, series)
    except StampError as error:
        mistake = _explain(table, cells, error)
        if error.fix.startswith("Set day_first") and clock.timezone is None:  # it hides the lack of a zone
            table.log.refuse(mistake)
            try:
                read_stamps(cells, replace(clock, day_first=True), series)
            except StampError as second:
                error, mistake = second, _explain(table, cells, second)
        return _stand_in(table, mistake, "timezone" if error.fix.startswith("Set timezone") else None)
    if stamps.assumed:
        table.log.assumed.append(f"{table.label}: {stamps.assumed}.")
    return stamps.utc


def _explain(table: Columns, cells: pd.Series, error: StampError) -> InputError:
    shown = clean_text(cells.iloc[error.position])[:80]
    place = (
        "[site], or in each table's own section"
        if error.fix.startswith("Set timezone")
        else f"[{table.kind}]"
    )
    return InputError(
        f"{table.where(error.position)}: {shown!r} {error.problem}. {error.fix}, under {place}."
    )


def _stand_in(table: Columns, error: InputError, cause: str | None = None) -> Times:
    """Log the error. The rows get times that are never used, so that their other columns can be checked."""
    table.log.refuse(error, cause)
    table.log.broken.add("times")
    return np.arange(len(table)).astype("datetime64[s]").astype("datetime64[ns]")


def _clock(table: Columns, column: Column, site_zone: str | None) -> Clock:
    """The section's zone overrules one in the header, which overrules the site's."""
    section, in_header = table.section, split_zone(column.header)[1]
    if in_header not in (None, "UTC") and not section.timezone:
        table.log.assumed.append(f"{table.label}: {column.header!r} was taken to be in {in_header} all year.")
    zone = section.timezone or in_header or site_zone
    return Clock(zone, section.day_first, section.time_format, section.repeated_hour, table.raw.standard_time)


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
