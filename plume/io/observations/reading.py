"""Read tables of observations, long or wide, as readings in SI units."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Unit
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.values import Column, Columns, with_suffix_unit
from plume.io.directory import Directory
from plume.io.gases import find_formula
from plume.io.observations.tracks import follow_track, read_track, warn_if_moving
from plume.io.places.positions import Plane
from plume.io.tables.headers import bare_name, header_key, spellings
from plume.io.timing.rows import good_status, median_spacing, row_times, spacing_of, to_starts
from plume.io.units import (
    GAUGE_HINT,
    concentration_unit,
    find_concentration_unit,
    find_deposition_unit,
    reading_unit,
    split_header,
)
from plume.io.validation import list_names, suggest

_VALVES = ("mpvposition", "miuvalve", "inletnumber", "solenoidvalves")


@dataclass(frozen=True, eq=False)
class Readings:
    """One sensor's finite readings from one file, in the SI form of `unit`, at `starts` in nanoseconds.

    `track` has a moving sensor's x, y, height, elevation and hill height as its rows.
    """

    sensor: int
    starts: Indices
    interval: float | None
    values: Floats
    unit: Unit
    origin: str
    uncertainties: Floats | None = None
    track: Floats | None = None


@dataclass(frozen=True)
class Roster:
    """The sensors by name. Those in `fixed` have a position in the sensors table; moving ones are added.

    `heights` are those in the table, which serve for a moving sensor whose rows have none. The `gauges`
    measure deposition, and the rest the case's `gas`.
    """

    directory: Directory
    fixed: frozenset[int]
    heights: Sequence[float]
    gauges: frozenset[int] = frozenset()
    gas: str | None = None


def read_observations(table: Columns, roster: Roster, plane: Plane, gas: str | None) -> list[Readings]:
    if not len(table):
        return []
    if not is_long(table) and (wide := sensor_columns(table, roster)):
        table.used.update(column.position for column, _ in wide)
        return _read_wide(table, wide, roster, plane)
    own = _rows_of_gas(table, gas)
    readings = _read_long(own, roster, plane, gas)
    table.used |= own.used
    return readings


def _rows_of_gas(table: Columns, gas: str | None) -> Columns:
    """A long table may hold several gases, and name each row's."""
    column = next((c for c in table.unused() if header_key(c.name) in spellings("gas")), None)
    if column is None or pd.api.types.is_numeric_dtype(table.cells(column)):
        return table
    codes, names = table.names(column)
    if len(names) < 2:
        return table
    keys = [find_formula(name) or header_key(name) for name in (gas or "?", *names)]
    if not gas or keys[0] not in keys[1:]:
        raise InputError(f"{table.table.origin} measures {list_names(names)}. Set [gas] name to one of them.")
    table.used.add(column.position)
    own = np.array([key == keys[0] for key in keys[1:]])[codes]
    table.log.drop("rows of observations", (~own).sum(), f"not of {gas}")
    return table.part(own)


def is_long(table: Columns) -> bool:
    keys = {header_key(column.name) for column in table.all}
    return bool(keys & {"sensor", "concentration", "deposition"} or table.section.sensor or table.table.gases)


def sensor_columns(table: Columns, roster: Roster) -> list[tuple[Column, int]]:
    found = []
    for column in table.unused():
        whole = column if column.renamed else replace(column, name=column.header, unit=None)
        for spelling in (whole, column, short := with_suffix_unit(column), _without_gas(short, roster.gas)):
            if (sensor := roster.directory.find(spelling.name)) is not None:
                found.append((spelling, sensor))
                break
    return found


def _without_gas(column: Column, gas: str | None) -> Column:
    """`A [ppm]` for a header like `A_CH4 [ppm]` or `Sensor A [ppm]`."""
    fillers = {"sensor", find_formula(gas) or "sensor"}
    words = re.split(r"[\s_]+", column.name)
    kept = [word for word in words if (find_formula(word) or word.lower()) not in fillers]
    return replace(column, name=" ".join(kept)) if column.unit and kept else column


def _unit(table: Columns, column: Column, default: str | None = None) -> Unit:
    text = column.unit or table.section.unit or default
    if text is None:
        raise InputError(f'{table.needs_unit(column, "ppm")} Or set unit = "ppm" there, for all its columns.')
    try:
        unit = concentration_unit(text)
    except InputError as error:
        raise InputError(f"{table.table.origin}, column {column.header!r}: {error}") from None
    stated = reading_unit(table.section.unit or text)
    if default is None and (stated.kind, stated.scale) != (unit.kind, unit.scale):
        table.log.warnings.append(
            f"[observations] unit is {stated.text}, but column {column.header!r} is in {unit.text}, which "
            "was used. To overrule a header, use columns."
        )
    return unit


def _starts(table: Columns, stamps: Indices, spacing: float | None) -> tuple[Indices, float | None]:
    interval = table.section.interval or spacing
    if interval is None and table.section.stamp in ("end", "middle"):
        raise InputError(
            f"{table.table.origin} has a single time, so its start is unknown. Set [observations] interval."
        )
    return to_starts(stamps, table.section.stamp, interval or 0.0), interval


def _read_wide(
    table: Columns, columns: list[tuple[Column, int]], roster: Roster, plane: Plane
) -> list[Readings]:
    stamps, timed = row_times(table, plane.site.timezone)
    starts, interval = _starts(table, stamps, median_spacing(stamps[timed]))
    usable, readings = timed & good_status(table), []
    counts = Counter(sensor for _, sensor in columns)
    for column, sensor in columns:
        if counts[sensor] > 1:
            name = roster.directory.names[sensor]
            raise InputError(
                f"{table.table.origin} has two columns for sensor {name!r}. Remove or rename one."
            )
        values = table.readings(column)
        keep = _count_missing(table, usable, values)
        if keep.any():
            unit = _unit(table, column)
            readings.append(
                Readings(sensor, starts[keep], interval, values[keep] * unit.scale, unit, table.table.origin)
            )
    warn_unmatched_columns(table, roster)
    return readings


def warn_unmatched_columns(table: Columns, roster: Roster) -> None:
    for column in table.unused():
        unit_text = with_suffix_unit(column).unit or table.section.unit or "%"
        if "%" not in unit_text and (find_concentration_unit(unit_text) or find_deposition_unit(unit_text)):
            warn_unmatched(table, {column.name: int(table.cells(column).count())}, roster)


def _count_missing(table: Columns, usable: Mask, values: Floats) -> Mask:
    table.log.drop("observations", (usable & np.isnan(values)).sum(), "missing")
    return usable & ~np.isnan(values)


def warn_unmatched(table: Columns, counts: Mapping[str, int], roster: Roster) -> None:
    for name in list(counts)[:20]:
        table.log.warnings.append(
            f"Sensor {name!r} matches nothing in the sensors table, so its readings were left out. "
            f"{suggest(name, roster.directory.names)}".strip()
        )
    table.log.drop("observations", sum(counts.values()), "from a sensor that is not in the sensors table")


def _read_long(table: Columns, roster: Roster, plane: Plane, gas: str | None) -> list[Readings]:
    column = _concentration_column(table, roster, gas)
    codes, names = _row_sensors(table, roster)
    stamps, timed = row_times(table, plane.site.timezone, codes)
    unit, values = _values(table, column)
    keep = _count_missing(table, timed & good_status(table), values)
    uncertainties, track = _uncertainties(table, column, unit), read_track(table, plane)
    groups: Sequence[Indices] = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    fixed = np.array([roster.directory.find(name) in roster.fixed for name in names])
    timing = {  # moving sensors log at a rate of their own
        kind: _starts(table, stamps, spacing_of(stamps, timed & (fixed == kind)[codes], groups))
        for kind in set(fixed.tolist())
    }
    readings, unmatched = [], {}
    for name, own in zip(names, groups, strict=True):
        rows, sensor, path = own[keep[own]], roster.directory.find(name), None
        placed = track is not None and bool(np.isfinite(track[0, own]).any())
        if sensor in roster.gauges:
            raise InputError(
                f"{table.table.origin} holds concentrations, but {name!r} is a gauge. Set sensor under "
                "[observations], or correct measures in the sensors table."
            )
        if not name:
            table.log.drop("observations", len(rows), "without a sensor's name")
        elif sensor not in roster.fixed and not placed:
            unmatched[name] = len(rows)
        elif len(rows):
            if track is not None and sensor not in roster.fixed:
                listed = (
                    roster.heights[sensor] if sensor is not None and sensor < len(roster.heights) else np.nan
                )
                rows, path = follow_track(table, track, stamps, own[timed[own]], rows, listed)
            elif track is not None and placed:
                warn_if_moving(table, name, track[:, own])
            if len(rows):
                sensor = roster.directory.add(name) if sensor is None else sensor
                starts, interval = timing[sensor in roster.fixed]
                errors = None if uncertainties is None else uncertainties[rows]
                readings.append(
                    Readings(
                        sensor, starts[rows], interval, values[rows], unit, table.table.origin, errors, path
                    )
                )
    if unmatched and not readings and keep.any() and len(unmatched) == len(names):
        raise _no_sensor(table, list(unmatched), roster)
    warn_unmatched(table, unmatched, roster)
    return readings


def _no_sensor(table: Columns, names: list[str], roster: Roster) -> InputError:
    hint = suggest(names[0], roster.directory.names) or "Add a sensors table that gives their positions."
    return InputError(
        f"{table.table.origin}: no sensor here ({list_names(names)}) is in the sensors table. {hint}"
    )


def _concentration_column(table: Columns, roster: Roster, gas: str | None) -> Column:
    formula = find_formula(gas)
    if any(header_key(column.name) == "concentration" for column in table.all):
        return table.require("concentration")
    if table.table.gases:
        if formula is None or formula not in table.table.gases:
            raise InputError(
                f"{table.table.origin} measures {list_names(table.table.gases)}. "
                "Set [gas] name to one of them."
            )
        header = table.table.gases[formula]
        if column := table.by_header(header):
            table.assign(column, "concentration", split_header(header)[1])
            table.log.assumed.append(
                f"{table.table.format} files: the concentration is column {column.header!r}."
            )
        return table.require("concentration")
    for column in map(with_suffix_unit, table.unused()):
        if gas and (find_formula(column.name) or header_key(column.name)) == (formula or header_key(gas)):
            table.assign(column, "concentration", column.unit)
    if column := table.find("concentration"):
        return column
    described = [c for c in map(with_suffix_unit, table.unused()) if find_formula(bare_name(c.name))]
    if len(described := [c for c in described if find_formula(bare_name(c.name)) == formula]) == 1:
        table.log.assumed.append(f"observations column {described[0].header!r} was taken as concentration.")
        table.assign(described[0], "concentration", described[0].unit)
        return table.require("concentration")
    if column := next((c for c in table.all if find_deposition_unit(c.unit or "")), None):
        raise InputError(
            f"{table.table.origin} has {column.header!r}, but none of its sensors is a gauge. {GAUGE_HINT}"
        )
    measured = [c.name for c in table.all if c.unit and find_concentration_unit(c.unit)]
    if measured and not any(header_key(c.name) in spellings("sensor") for c in table.all):
        raise _no_sensor(table, measured, roster)
    raise table.lacks("concentration")


def _row_sensors(table: Columns, roster: Roster) -> tuple[Indices, list[str]]:
    """Each row's index into a list of names. A file from a single instrument need not name it."""
    if not table.section.sensor and (column := table.find("sensor", "name")):
        codes, names = table.names(column)
        if len(names) > limits.MAX_PLACES:
            raise InputError(
                f"{table.table.origin} names {len(names):,} sensors; the limit is {limits.MAX_PLACES:,}."
            )
        return codes, names
    names, stem = roster.directory.names, PurePath(table.label).name.split(".")[0]
    name = table.section.sensor or (stem if roster.directory.find(stem) is not None else None)
    if name is None and len(names) > 1:
        raise InputError(
            f"{table.table.origin} does not say which sensor it is from. "
            f'Set sensor = "{names[0]}" or the like under [observations].'
        )
    if name is None:
        name = names[0] if names else table.table.format or "sensor"
        table.log.assumed.append(f"Readings that name no sensor were taken as from {name!r}.")
    for column in table.unused():
        if (
            header_key(column.name) in _VALVES
            and table.cells(column).nunique() > 1
            and not table.section.status
        ):
            table.log.warnings.append(
                f"{table.label}: {column.header!r} changes, so the readings may come from several inlets. "
                f'Under [observations], set columns = {{ "{column.header}" = "sensor" }}, '
                "or keep one inlet with status."
            )
    return np.zeros(len(table), np.int8), [name]


def _values(table: Columns, column: Column) -> tuple[Unit, Floats]:
    """The unit, and the values in its SI form. A `unit` column may give each row's."""
    values = table.readings(column)
    if column.unit or not (per_row := table.find("unit", "units")):
        unit = _unit(table, column)
        values *= unit.scale
        return unit, values
    codes, texts = table.names(per_row)
    units = [find_concentration_unit(text) for text in texts[:50]] + [None] * (len(texts) - 50)
    unit = next((found for found in units if found), None) or _unit(table, column)
    scales = np.array([found.scale if found and found.kind == unit.kind else np.nan for found in units])[
        codes
    ]
    table.refuse(
        np.isnan(scales) & ~np.isnan(values), per_row, f"is not a unit of the same kind as {unit.text}."
    )
    return unit, values * scales


def _uncertainties(table: Columns, concentration: Column, unit: Unit) -> Floats | None:
    if not (column := table.find("uncertainty")):
        return None
    values = table.numbers(column)
    table.refuse(values < 0, column, "is negative. An uncertainty is one standard deviation.")
    if column.unit == "%" and unit.text != "%":
        return values / 100 * np.abs(table.numbers(concentration)) * unit.scale
    own = _unit(table, replace(column, unit=column.unit or unit.text), unit.text)
    if own.kind != unit.kind:
        raise table.needs_unit(column, unit.text)
    table.log.drop("values of uncertainty", (values == 0).sum(), "zero, so taken as not known")
    return np.where(values > 0, values * own.scale, np.nan)
