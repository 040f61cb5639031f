"""Read a wide table of observations: a time, and a column for each sensor."""

from collections import Counter

from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.status import good_status
from plume.io.columns.values import Columns
from plume.io.observations.roster import Roster, warn_unmatched_columns
from plume.io.observations.values import (
    Readings,
    column_unit,
    count_missing,
    note_lost,
    path_length,
    row_starts,
)
from plume.io.places.plane import Plane
from plume.io.timing.intervals import median_spacing
from plume.io.timing.rows import row_times


def read_wide(
    table: Columns, columns: list[tuple[Column, int]], roster: Roster, plane: Plane
) -> list[Readings]:
    table.used.update(column.position for column, _ in columns)
    stamps, timed = row_times(table, plane.site.timezone)
    starts, interval = row_starts(table, stamps, median_spacing(stamps[timed]))
    good, readings = good_status(table), []
    counts = Counter(sensor for _, sensor in columns)
    for column, sensor in columns:
        name = roster.directory.names[sensor]
        if counts[sensor] > 1:
            raise InputError(f"{table.origin} has two columns for sensor {name!r}. Remove or rename one.")
        values = table.readings(column) / path_length(table, column, roster, name)
        keep = count_missing(table, timed & good, values)
        if keep.any():
            unit = column_unit(table, column)
            readings.append(
                Readings(sensor, starts[keep], interval, values[keep] * unit.scale, unit, table, column)
            )
        else:
            note_lost(table, name, timed, good)
    warn_unmatched_columns(table, roster)
    return readings
