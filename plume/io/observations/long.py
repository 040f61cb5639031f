"""Read a long table of observations: a time, a sensor and a concentration in each row."""

from dataclasses import dataclass, replace

import numpy as np

from plume.case import Floats, Indices, Mask, Unit
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.finding import Column
from plume.io.columns.status import good_status
from plume.io.columns.values import Columns
from plume.io.observations.gas import concentration_column
from plume.io.observations.roster import Roster, file_stem, no_sensor_error, warn_unmatched
from plume.io.observations.tracks import follow_track, read_track, warn_if_moving
from plume.io.observations.values import Readings, column_unit, count_missing, read_uncertainties, row_starts
from plume.io.places.plane import Plane
from plume.io.tables.headers import header_key
from plume.io.timing.intervals import group_rows, spacing_of
from plume.io.timing.rows import row_times
from plume.io.units import find_concentration_unit

_MOST_UNITS = 50  # a column with more is not one of units, and each may take pint a while
_VALVES = ("mpvposition", "miuvalve", "inletnumber", "solenoidvalves")


@dataclass(frozen=True, eq=False)
class _Rows:
    """What a table's rows hold. Those that are `kept` are `timed`, are not flagged and have a value."""

    stamps: Indices
    timed: Mask
    kept: Mask
    unit: Unit
    values: Floats
    uncertainties: Floats | None
    track: Floats | None


def read_long(table: Columns, roster: Roster, plane: Plane) -> list[Readings]:
    """Moving sensors that the sensors table does not list are added to the roster."""
    column = concentration_column(table, roster)
    codes, names = _row_sensors(table, roster)
    rows, groups = _read_rows(table, column, codes, plane), group_rows(codes)
    fixed = np.array([roster.directory.find(name) in roster.fixed for name in names])
    timing = {  # moving sensors log at a rate of their own
        kind: row_starts(
            table, rows.stamps, spacing_of(rows.stamps, rows.timed & (fixed == kind)[codes], groups)
        )
        for kind in set(fixed.tolist())
    }
    readings, unmatched = [], {}
    for name, own, is_fixed in zip(names, groups, fixed.tolist(), strict=True):
        _refuse_gauge(table, roster, name)
        if not name:
            table.log.drop("observations", rows.kept[own].sum(), "without a sensor's name")
        elif not is_fixed and not _has_positions(rows, own):
            unmatched[name] = int(rows.kept[own].sum())
        elif rows.kept[own].any():
            readings += _sensor_readings(table, roster, name, rows, own, *timing[is_fixed])
    if rows.kept.any() and len(unmatched) == len(names):
        raise no_sensor_error(table, list(unmatched), roster)
    warn_unmatched(table, unmatched, roster)
    return readings


def _read_rows(table: Columns, column: Column, sensors: Indices, plane: Plane) -> _Rows:
    stamps, timed = row_times(table, plane.site.timezone, sensors)
    unit, values = _values(table, column)
    kept = count_missing(table, timed & good_status(table), values)
    return _Rows(
        stamps, timed, kept, unit, values, _uncertainties(table, column, unit), read_track(table, plane)
    )


def _has_positions(rows: _Rows, own: Indices) -> bool:
    return rows.track is not None and bool(np.isfinite(rows.track[0, own]).any())


def _refuse_gauge(table: Columns, roster: Roster, name: str) -> None:
    if roster.directory.find(name) in roster.gauges:
        raise InputError(
            f"{table.origin} holds concentrations, but {name!r} is a gauge. Set sensor under "
            "[observations], or correct measures in the sensors table."
        )


def _sensor_readings(
    table: Columns,
    roster: Roster,
    name: str,
    rows: _Rows,
    own: Indices,
    starts: Indices,
    interval: float | None,
) -> list[Readings]:
    """The readings in one sensor's `own` rows, unless it moves and none of them has a position."""
    sensor, kept, track = roster.directory.find(name), own[rows.kept[own]], None
    if rows.track is not None and sensor not in roster.fixed:
        timed = own[rows.timed[own]]
        kept, track = follow_track(table, rows.track, rows.stamps, timed, kept, roster.height_of(sensor))
    elif rows.track is not None and _has_positions(rows, own):
        warn_if_moving(table, name, rows.track[:, own])
    if not len(kept):
        return []
    sensor = roster.directory.add(name) if sensor is None else sensor
    errors = None if rows.uncertainties is None else rows.uncertainties[kept]
    values = rows.values[kept]
    return [Readings(sensor, starts[kept], interval, values, rows.unit, table.origin, errors, track)]


def _row_sensors(table: Columns, roster: Roster) -> tuple[Indices, list[str]]:
    """Each row's index into a list of names. A file from a single instrument need not name it."""
    if not table.section.sensor and (column := table.find("sensor", "name")):
        codes, names = table.names(column)
        if len(names) > limits.MAX_PLACES:
            raise InputError(
                f"{table.origin} names {len(names):,} sensors; the limit is {limits.MAX_PLACES:,}."
            )
        return codes, names
    name = table.section.sensor or _implied_sensor(table, roster)
    _warn_of_valves(table)
    return np.zeros(len(table), np.int8), [name]


def _implied_sensor(table: Columns, roster: Roster) -> str:
    """The sensor that is named like the file, or else the only one."""
    names = roster.directory.names
    if roster.directory.find(file_stem(table)) is not None:
        return file_stem(table)
    if len(names) > 1:
        raise InputError(
            f"{table.origin} does not say which sensor it is from. "
            f'Set sensor = "{names[0]}" or the like under [observations].'
        )
    name = names[0] if names else table.raw.format or "sensor"
    table.log.assumed.append(f"Readings that name no sensor were taken as from {name!r}.")
    return name


def _warn_of_valves(table: Columns) -> None:
    if table.section.status:
        return
    for column in table.unused():
        if header_key(column.name) in _VALVES and table.cells(column).nunique() > 1:
            table.log.warnings.append(
                f"{table.label}: {column.header!r} changes, so the readings may come from several inlets. "
                f'Under [observations], set columns = {{ "{column.header}" = "sensor" }}, '
                "or keep one inlet with status."
            )


def _values(table: Columns, column: Column) -> tuple[Unit, Floats]:
    """The unit, and the values in its SI form. A `unit` column may give each row's."""
    values = table.readings(column)
    if column.unit or not (per_row := table.find("unit", "units")):
        unit = column_unit(table, column)
        values *= unit.scale
        return unit, values
    codes, texts = table.names(per_row)
    units = [find_concentration_unit(text) for text in texts[:_MOST_UNITS]]
    units += [None] * (len(texts) - len(units))
    unit = next((found for found in units if found), None) or column_unit(table, column)
    scales = np.array([found.scale if found and found.kind == unit.kind else np.nan for found in units])
    unfit = np.isnan(scales)[codes] & ~np.isnan(values)
    table.refuse(unfit, per_row, f"is not a unit of the same kind as {unit.text}.")
    return unit, values * scales[codes]


def _uncertainties(table: Columns, concentration: Column, unit: Unit) -> Floats | None:
    if not (column := table.find("uncertainty")):
        return None
    values = read_uncertainties(table, column)
    if column.unit == "%" and unit.text != "%":
        return values / 100 * np.abs(table.numbers(concentration)) * unit.scale
    own = column_unit(table, replace(column, unit=column.unit or unit.text), unit.text)
    if own.kind != unit.kind:
        raise table.needs_unit(column, unit.text)
    table.log.drop("values of uncertainty", (values == 0).sum(), "zero, so taken as not known")
    return np.where(values > 0, values * own.scale, np.nan)
