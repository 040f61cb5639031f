"""Read tables of observations, long or wide, as readings in SI units."""

from plume.io.columns.finding import with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.observations.gas import rows_of_gas
from plume.io.observations.long import read_long
from plume.io.observations.roster import Roster, is_long, sensor_columns
from plume.io.observations.values import Readings
from plume.io.observations.wide import read_wide
from plume.io.places.plane import Plane
from plume.io.timing.rows import row_times
from plume.io.units import find_concentration_unit


def read_observations(table: Columns, roster: Roster, plane: Plane) -> list[Readings]:
    if not len(table):
        return []
    if not is_long(table) and (columns := sensor_columns(table, roster)):
        return read_wide(table, columns, roster, plane)
    own = rows_of_gas(table, roster.gas)
    readings = read_long(own, roster, plane)
    table.used |= own.used
    return readings


def look_over(table: Columns, plane: Plane) -> None:
    """Find the mistakes in the times and values of a table whose readings cannot be given to sensors."""
    table.used.clear()
    for column in map(with_suffix_unit, table.all):
        if column.unit and "%" not in column.unit and find_concentration_unit(column.unit):
            table.numbers(column)
    series = table.find("sensor")
    row_times(table, plane.site.timezone, table.names(series)[0] if series else None)
