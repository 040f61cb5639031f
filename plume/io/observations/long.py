"""Read a long table of observations: a time, a sensor and a concentration in each row."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Unit
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.finding import Column
from plume.io.columns.status import good_status, is_ruled, keeping
from plume.io.columns.values import Columns
from plume.io.observations.gas import concentration_column
from plume.io.observations.roster import Roster, file_stem, no_sensor_error, warn_unmatched
from plume.io.observations.tracks import follow_track, read_track, warn_if_moving
from plume.io.observations.values import (
    UNKNOWN_UNIT,
    Readings,
    column_unit,
    count_missing,
    note_lost,
    path_length,
    read_uncertainties,
    row_starts,
)
from plume.io.places.plane import Plane
from plume.io.tables.cells import parse_number
from plume.io.tables.headers import header_key
from plume.io.timing.intervals import group_rows, spacing_of
from plume.io.timing.rows import row_times
from plume.io.units import find_concentration_unit, path_average_unit, split_header

_MOST_UNITS = 50  # a column with more is not one of units, and each may take pint a while
_VALVES = ("mpvposition", "miuvalve", "inletnumber", "solenoidvalves")
_SWITCHING = "\nswitching"  # in place of a sensor's name


@dataclass(frozen=True, eq=False)
class _Rows:
    """What a table's rows hold. Those that are `kept` are `timed`, have a `good` status and have a value."""

    column: Column
    stamps: Indices
    timed: Mask
    good: Mask
    kept: Mask
    unit: Unit
    values: Floats
    uncertainties: Floats | None
    track: Floats | None


def read_long(table: Columns, roster: Roster, plane: Plane) -> list[Readings]:
    """Moving sensors that the sensors table does not list are added to the roster."""
    column = concentration_column(table, roster)
    codes, names = _row_sensors(table, roster)
    rows, groups = _read_rows(table, column, roster, names, codes, plane), group_rows(codes)
    fixed = np.array([name == _SWITCHING or roster.directory.find(name) in roster.fixed for name in names])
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
        elif name == _SWITCHING:
            table.log.drop("observations", rows.kept[own].sum(), "made while the valve moved between inlets")
        elif not is_fixed and not _has_positions(rows, own):
            if roster.directory.find(name) is None:  # a listed sensor's lack of a position is told later
                unmatched[name] = int(rows.kept[own].sum())
        elif rows.kept[own].any():
            readings += _sensor_readings(table, roster, name, rows, own, *timing[is_fixed])
        elif (sensor := roster.directory.find(name)) is not None:
            note_lost(table, roster.directory.names[sensor], rows.timed[own], rows.good[own])
    if rows.kept.any() and unmatched and len(unmatched) == len(set(names) - {_SWITCHING}):
        raise no_sensor_error(table, list(unmatched), roster)
    warn_unmatched(table, unmatched, roster)
    return readings


def _read_rows(
    table: Columns, column: Column, roster: Roster, names: list[str], sensors: Indices, plane: Plane
) -> _Rows:
    def lengths(of: Column) -> Floats:
        return np.array([path_length(table, of, roster, name) for name in names])[sensors]

    stamps, timed = row_times(table, plane.site.timezone, sensors)
    column = _with_single_unit(table, column)
    unit, values = _values(table, column)
    values /= lengths(column)
    if errors := table.find("uncertainty"):
        errors = replace(errors, unit=errors.unit or column.unit or table.section.unit)
    uncertainties = _uncertainties(table, errors, values, unit) / lengths(errors) if errors else None
    good = good_status(table)
    kept = count_missing(table, timed & good, values)
    return _Rows(
        column, stamps, timed, good, kept, unit, values, uncertainties, read_track(table, plane, stamps)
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
    return [Readings(sensor, starts[kept], interval, values, rows.unit, table, rows.column, errors, track)]


def _row_sensors(table: Columns, roster: Roster) -> tuple[Indices, list[str]]:
    """Each row's index into a list of names. A file from a single instrument need not name it."""
    mapped = any(column.name == "sensor" and _is_valve(column) for column in table.all)
    if (mapped or not table.section.sensor) and (column := table.find("sensor", "name")):
        codes, names = table.names(column)
        if len(names) > limits.MAX_PLACES:
            raise InputError(
                f"{table.origin} names {len(names):,} sensors; the limit is {limits.MAX_PLACES:,}."
            )
        return _as_inlets(column, roster, codes, names)
    name = table.section.sensor or _implied_sensor(table, roster)
    _warn_of_valves(table)
    return np.zeros(len(table), np.int8), [name]


def _is_valve(column: Column) -> bool:
    return header_key(split_header(column.header)[0]) in _VALVES


def _as_inlets(column: Column, roster: Roster, codes: Indices, names: list[str]) -> tuple[Indices, list[str]]:
    """A valve's position, such as 2.000E+00, names inlet 2. A row that spans a switch holds a fraction."""
    numbers = [parse_number(name) if roster.directory.find(name) is None else None for name in names]
    numbered = _is_valve(column) or any(name.isdecimal() for name in roster.directory.names)
    if not numbered or all(number is None for number in numbers):
        return codes, names
    inlets = [
        name if number is None else f"{number:.0f}" if number.is_integer() else _SWITCHING
        for name, number in zip(names, numbers, strict=True)
    ]
    merged, distinct = pd.factorize(np.array(inlets, object))
    return merged[codes], distinct.tolist()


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
    for column in table.unused():
        if not _is_valve(column) or (table.section.status and is_ruled(table, column)):
            continue
        if table.cells(column).nunique() > 1:
            inlet = table.cells(column).mode().tolist()[0]
            table.log.warnings.append(
                f"{table.label}: {column.header!r} changes, so the readings may come from several inlets. "
                f"Name the sensors by its values and set {table.renaming({column.header: 'sensor'})}, or "
                f"keep one inlet, like {keeping(table, column, inlet)}."
            )


def _with_single_unit(table: Columns, column: Column) -> Column:
    """A `unit` column that says ppm·m throughout is as good as a header that does."""
    for other in table.unused() if not column.unit else ():
        if header_key(other.name) in ("unit", "units"):
            texts = list(filter(None, table.names(other)[1]))
            if len(texts) == 1 and path_average_unit(texts[0]):
                table.used.add(other.position)
                return replace(column, unit=texts[0])
    return column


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
    table.reject(unfit, per_row, f"is not a unit of the same kind as {unit.text}.")
    return unit, values * scales[codes]


def _uncertainties(table: Columns, column: Column, readings: Floats, unit: Unit) -> Floats:
    """In SI units, like the `readings`."""
    values = read_uncertainties(table, column)
    if unit is UNKNOWN_UNIT:
        return values
    if column.unit == "%" and unit.text != "%":
        return values / 100 * np.abs(readings)
    own = column_unit(table, column, unit.text)
    if own.kind != unit.kind:
        table.lacks_unit(column, unit.text)
    table.log.drop("values of uncertainty", (values == 0).sum(), "zero, so taken as not known")
    return np.where(values > 0, values * own.scale, np.nan)
