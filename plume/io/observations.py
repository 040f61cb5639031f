"""Tables of observations, long or wide, joined on the case's intervals and in one unit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Case, Floats, Gas, Indices, Mask, Observations, Site, Track, Unit, Weather
from plume.errors import InputError
from plume.io.cells import header_key, parse_number
from plume.io.columns import Column, Columns, good_status, is_ruled, keeping, with_suffix_unit
from plume.io.coordinates import Plane
from plume.io.intervals import (
    floor_to,
    group_mean,
    group_rows,
    locate,
    median_spacing,
    row_times,
    spacing_of,
    usual_phase,
)
from plume.io.readings import (
    UNKNOWN_UNIT,
    Readings,
    Roster,
    column_unit,
    concentration_column,
    count_missing,
    file_stem,
    follow_track,
    is_long,
    no_sensor_error,
    note_lost,
    path_length,
    read_track,
    read_uncertainties,
    row_starts,
    rows_of_gas,
    sensor_columns,
    warn_if_moving,
    warn_unmatched,
    warn_unmatched_columns,
)
from plume.io.times import nanoseconds, show_time
from plume.io.units import find_concentration_unit, path_average_unit, split_header
from plume.io.validation import MAX_PLACES, Log
from plume.met.surface_layer import DEFAULT_TEMPERATURE, specific_volume, standard_pressure

# Read a long table of observations: a time, a sensor and a concentration in each row.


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


def _read_long(table: Columns, roster: Roster, plane: Plane) -> list[Readings]:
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
        if len(names) > MAX_PLACES:
            raise InputError(f"{table.origin} names {len(names):,} sensors; the limit is {MAX_PLACES:,}.")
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


# Read a wide table of observations: a time, and a column for each sensor.


def _read_wide(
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


# Read tables of observations, long or wide, as readings in SI units.


def read_observations(table: Columns, roster: Roster, plane: Plane) -> list[Readings]:
    """Read a table of observations: long, with a sensor in each row, or wide, with one in each column.

    Parameters
    ----------
    table
        The columns of one file.
    roster
        The case's sensors. Moving sensors that only this table names are added to it.
    plane
        Turns the table's coordinates into the site's metres.

    Returns
    -------
    list[Readings]
        Each sensor's readings, in SI units.

    Raises
    ------
    InputError
        If none of the table's sensors is in the case, or it has no column of concentrations.
    """
    if not len(table):
        return []
    if not is_long(table) and (columns := sensor_columns(table, roster)):
        return _read_wide(table, columns, roster, plane)
    own = rows_of_gas(table, roster.gas)
    readings = _read_long(own, roster, plane)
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


# Join every sensor's readings as one set of observations, on the case's intervals and in one unit.


_TRACK = ("x", "y", "height", "elevation", "hill_height")
Rows = dict[str, Any]
"""Columns of equal length, by name."""


def coarsest_readings(parts: Sequence[Readings]) -> tuple[float, Indices] | None:
    """The fixed sensors' longest readings, which the case's intervals may not be shorter than.

    Parameters
    ----------
    parts
        Every sensor's readings. Those of a moving sensor, or of no known length, do not count.

    Returns
    -------
    tuple[float, Indices] or None
        Their length [s] and their distinct starts [ns], rising. None if no readings count.
    """
    fixed = [part for part in parts if part.track is None and part.interval]
    if not fixed:
        return None
    longest = max(part.interval or 0.0 for part in fixed)
    starts = np.concatenate([part.starts for part in fixed if part.interval == longest])
    return longest, np.sort(pd.unique(starts))


def _unit_factors(given: Unit, wanted: Unit, weather: Weather, site: Site, gas: Gas) -> Floats:
    """From the SI form of one unit to another's: in each interval, and last for other times."""
    if given.kind == wanted.kind:
        return np.ones(len(weather) + 1)
    if gas.molar_mass is None:
        raise InputError(
            f"Turning {given.text} into {wanted.text} needs the gas. Set [gas] name or molar_mass."
        )
    air = []
    for name, default in (
        ("temperature", DEFAULT_TEMPERATURE),
        ("pressure", standard_pressure(site.elevation or 0)),
    ):
        known = np.flatnonzero(np.isfinite(weather[name]))
        rows = np.arange(len(weather))
        filled = np.interp(rows, known, weather[name][known]) if len(known) else np.full(len(rows), default)
        air.append(np.append(filled, filled.mean()))
    volume = specific_volume(air[0], air[1], gas.molar_mass)
    return volume if wanted.kind == "mole_fraction" else 1 / volume


def join_readings(
    parts: Sequence[Readings], names: Sequence[str], weather: Weather, site: Site, gas: Gas, log: Log
) -> Observations:
    """Join every sensor's readings on the weather's intervals.

    A fixed sensor's are averaged within each interval. A moving sensor's stay apart, each with its position.

    Parameters
    ----------
    parts
        At least one. All are converted to the unit of the first.
    names
        The sensors' names.
    weather
        Gives the intervals.
    site, gas
        With the weather, they convert between mole fractions and mass concentrations.
    log
        Takes the notes and warnings.

    Returns
    -------
    Observations
        In order of time. A reading without weather has the interval -1, and is counted as dropped.
    """
    unit, starts = parts[0].unit, weather.start.view(np.int64)
    phase = usual_phase(starts, weather.interval)
    by_sensor: dict[int, list[Readings]] = {}
    for part in parts:
        by_sensor.setdefault(part.sensor, []).append(part)
        if (part.unit.kind, part.unit.scale) != (unit.kind, unit.scale):
            log.assumed.append(f"Observations in {part.unit.text} were converted to {unit.text}.")
    blocks = []
    for sensor in sorted(by_sensor):
        rows = _joined([_rows(part, unit, weather, site, gas) for part in by_sensor[sensor]])
        rows = _without_duplicates(rows, names[sensor], log)
        middle = rows.pop("middle")
        if "x" not in rows:
            grid = floor_to(middle, weather.interval, phase)
            rows = _means(rows | {"time": np.where(rows["interval"] < 0, grid, starts[rows["interval"]])})
        blocks.append(rows | {"sensor": np.full(len(rows["time"]), sensor, np.int32)})
    rows = _joined(blocks)
    del blocks
    order = np.argsort(rows["time"], kind="stable")
    for name in rows:
        rows[name] = rows[name][order]
    log.drop("observations", (rows["interval"] < 0).sum(), "at times without weather")
    track = Track(*(rows[name] for name in _TRACK)) if "x" in rows else None
    times = rows["time"].view("datetime64[ns]")
    return Observations(
        times, rows["interval"], rows["sensor"], rows["value"], unit, rows.get("uncertainty"), track
    )


def _rows(part: Readings, unit: Unit, weather: Weather, site: Site, gas: Gas) -> Rows:
    # A moving sensor's reading belongs to its place and moment, however long until the next.
    length = min(part.interval or weather.interval, weather.interval)
    middle = part.starts + nanoseconds(length / 2)
    interval = locate(middle, weather.start.view(np.int64), weather.interval)
    if part.unit.kind != unit.kind:
        factor = _unit_factors(part.unit, unit, weather, site, gas)[interval]
        errors = None if part.uncertainties is None else part.uncertainties * factor
        part = replace(part, values=part.values * factor, uncertainties=errors)
    rows = {"time": part.starts, "middle": middle, "interval": interval, "value": part.values}
    if part.uncertainties is not None:
        rows["uncertainty"] = part.uncertainties
    return rows if part.track is None else rows | dict(zip(_TRACK, part.track, strict=True))


def _joined(blocks: list[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    names = dict.fromkeys(name for block in blocks for name in block)
    sizes = [len(block["time"]) for block in blocks]
    return {
        name: np.concatenate(
            [
                block.pop(name) if name in block else np.full(size, np.nan)
                for block, size in zip(blocks, sizes, strict=True)
            ]
        )
        for name in names
    }


def _without_duplicates(rows: Rows, name: str, log: Log) -> Rows:
    """In order of time, and with each repeated row once."""
    if (np.diff(rows["time"]) > 0).all():
        return rows
    repeated = pd.DataFrame(rows).drop(columns=["middle", "interval"]).duplicated().to_numpy()
    log.drop("observations", repeated.sum(), "duplicates")
    order = np.lexsort((rows["value"], rows["time"]))
    rows = {key: column[order[~repeated[order]]] for key, column in rows.items()}
    if "x" not in rows and len(shared := rows["time"][1:][np.diff(rows["time"]) == 0]):
        log.warnings.append(
            f"Sensor {name!r} has different readings at the same time, {len(shared)} times, first at "
            f"{show_time(shared[0])}. They were averaged."
        )
    return rows


def _means(rows: Rows) -> Rows:
    """One row for each distinct time. Errors are taken as independent."""
    if (np.diff(rows["time"]) > 0).all():
        return rows
    times, first, index, counts = np.unique(
        rows["time"], return_index=True, return_inverse=True, return_counts=True
    )
    means = {
        "time": times,
        "interval": rows["interval"][first],
        "value": group_mean(rows["value"], index, len(times)),
    }
    if "uncertainty" in rows:
        means["uncertainty"] = np.sqrt(group_mean(rows["uncertainty"] ** 2, index, len(times)) / counts)
    return means


def convert_limits(case: Case, units: Mapping[str, Unit | None]) -> Case:
    """Put detection limits in the observations' kind of unit, or as mole fractions if there are none.

    Between mass and mole fraction, the ideal gas law is used with its mean factor over the case's weather.

    Parameters
    ----------
    case
        Its sensors' limits are still in the SI form of their own units.
    units
        Those units, by sensor's name.

    Returns
    -------
    Case
        A gauge's limit is cleared, since it is held in the case's `deposits`.

    Raises
    ------
    InputError
        If a conversion needs the gas's molar mass, and that is not known.
    """
    wanted = case.observations.unit if case.observations else None
    sensors = []
    for sensor in case.sensors:
        if sensor.is_gauge:
            sensor = replace(sensor, detection_limit=None)
        elif sensor.detection_limit is not None and (unit := units[sensor.name]):
            target = wanted or Unit("ppm", "mole_fraction", 1e-6)
            factor = _unit_factors(unit, target, case.weather, case.site, case.gas)[-1]
            sensor = replace(sensor, detection_limit=float(sensor.detection_limit * factor))
        sensors.append(sensor)
    return replace(case, sensors=tuple(sensors))
