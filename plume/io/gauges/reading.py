"""Read gauges' samples from tables of observations, which may hold gas sensors' readings as well."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Unit
from plume.errors import InputError
from plume.io.columns.values import Column, Columns, as_numbers
from plume.io.gauges.periods import Stamps, read_sample_stamps, sample_periods
from plume.io.observations.reading import (
    Roster,
    is_long,
    sensor_columns,
    warn_unmatched,
    warn_unmatched_columns,
)
from plume.io.tables.cells import name_key
from plume.io.tables.headers import header_key, spellings
from plume.io.timing.rows import good_status
from plume.io.units import GAUGE_HINT, find_deposition_unit

_UNITS = "Use an amount such as mg/m2, or a flux such as mg/m2/day."
_IN_RAIN = "A concentration in rain, in mg/L, times the rain's depth in mm is mg/m2."


@dataclass(frozen=True, eq=False)
class Samples:
    """One gauge's samples from one file: times in nanoseconds, and fluxes in kg/m²/s, NaN if not known."""

    sensor: int
    unit: Unit
    starts: Indices
    ends: Indices
    fluxes: Floats
    uncertainties: Floats
    limits: Floats


@dataclass(frozen=True, eq=False)
class _Quantity:
    """A column in SI units: kg/m² in the rows that are `amounts`, and kg/m²/s in the rest."""

    values: Floats
    amounts: Mask

    def fluxes(self, rows: Indices, seconds: Floats) -> Floats:
        return self.values[rows] / np.where(self.amounts[rows], seconds, 1.0)


@dataclass(frozen=True, eq=False)
class _Caught:
    """A column of samples, with the unit of each row."""

    value: _Quantity
    limit: _Quantity
    uncertainty: _Quantity
    units: Sequence[Unit | None]


def take_samples(table: Columns, roster: Roster, zone: str | None) -> tuple[list[Samples], Columns | None]:
    """The gauges' samples in a table, and what is left of it for the gas sensors, if anything."""
    if not roster.gauges or not len(table):
        return [], table
    if not is_long(table) and (columns := sensor_columns(table, roster)):
        return _take_wide(table, columns, roster, zone)
    return _take_long(table, roster, zone)


def _take_wide(
    table: Columns, columns: list[tuple[Column, int]], roster: Roster, zone: str | None
) -> tuple[list[Samples], Columns | None]:
    gauges = [(column, sensor) for column, sensor in columns if sensor in roster.gauges]
    if not gauges:
        return [], table
    mixed = len(gauges) < len(columns)
    table.used.update(column.position for column, _ in gauges)
    rest = table.part(np.ones(len(table), bool)) if mixed else None
    stamps, good, samples = read_sample_stamps(table, zone), good_status(table), []
    for column, sensor in gauges:
        caught = _read_caught(table, column, None)
        # Among a gas sensor's many rows, an empty cell is no sample. Among gauges alone it is a lost one.
        rows = np.flatnonzero(~np.isnan(caught.value.values) | (not mixed))
        samples += _samples(table, sensor, roster, stamps, caught, rows, good)
    if not mixed:
        warn_unmatched_columns(table, roster)
    return samples, rest


def _take_long(table: Columns, roster: Roster, zone: str | None) -> tuple[list[Samples], Columns | None]:
    names = _row_names(table, roster)
    sensors = np.array(
        [-1 if (at := roster.directory.find(name)) is None else at for name in names.categories]
    )
    sensors = sensors[names.codes]
    own = np.isin(sensors, list(roster.gauges))
    if not own.any():
        return [], table
    part, rest = table.part(own), table.part(~own)
    part.find("sensor", "name")
    column = _value_column(part)
    caught = _read_caught(part, column, _uncertainty_column(part))
    stamps, good = read_sample_stamps(part, zone, sensors[own]), good_status(part)
    samples = [
        found
        for sensor in np.unique(sensors[own]).tolist()
        for found in _samples(
            part, sensor, roster, stamps, caught, np.flatnonzero(sensors[own] == sensor), good
        )
    ]
    table.used |= part.used
    if find_deposition_unit(column.unit or "") is None and header_key(column.name) not in spellings(
        "deposition"
    ):
        return samples, rest if len(rest) else None
    return samples, _beside_gauges(rest, column, names[~own], sensors[~own], roster)


def _beside_gauges(
    rest: Columns, column: Column, names: pd.Categorical, sensors: Indices, roster: Roster
) -> Columns | None:
    """The rows of other sensors, which cannot have a value in the `column` of deposition."""
    filled = ~np.isnan(_numbers(rest, column)[0])
    rest.refuse(filled & (sensors >= 0), column, f"is from a sensor that is not a gauge. {GAUGE_HINT}")
    warn_unmatched(rest, pd.Series(names[filled], dtype=object).value_counts().to_dict(), roster)
    rest = rest.part(~filled)
    rest.used.update(c.position for c in rest.all if find_deposition_unit(c.unit or ""))
    return None if filled.all() else rest


def _row_names(table: Columns, roster: Roster) -> pd.Categorical:
    probe = table.part(np.ones(len(table), bool))
    if not table.section.sensor and (column := probe.find("sensor", "name")):
        codes, names = probe.names(column)
        distinct, index = np.unique(names, return_inverse=True)
        return pd.Categorical.from_codes(index[codes], distinct.tolist())
    listed, stem = roster.directory.names, PurePath(table.label).name.split(".")[0]
    name = table.section.sensor or (listed[0] if len(listed) == 1 and probe.find("deposition") else stem)
    return pd.Categorical.from_codes(np.zeros(len(table), np.int8), [name])


def _value_column(table: Columns) -> Column:
    if column := table.find("deposition"):
        return column
    others = [c for c in table.unused() if header_key(c.name) not in spellings("uncertainty")]
    if len(fitting := [c for c in others if find_deposition_unit(c.unit or "")]) == 1:
        table.used.add(fitting[0].position)
        return fitting[0]
    return table.require("deposition", "concentration")


def _uncertainty_column(table: Columns) -> Column | None:
    """Of several, the one that gauges fill in."""
    return next((c for c in table.find_all("uncertainty") if np.isfinite(table.numbers(c)).any()), None)


def _numbers(table: Columns, column: Column) -> tuple[Floats, Mask]:
    """The values, and which were written like `<0.5`."""
    cells = table.cells(column)
    if pd.api.types.is_numeric_dtype(cells):
        return table.readings(column), np.zeros(len(cells), bool)
    below = np.array([isinstance(cell, str) and cell.lstrip().startswith("<") for cell in cells], bool)
    values = np.empty(len(cells))
    values[~below] = table.part(~below).readings(column)
    bounds = cells[below].map(lambda cell: cell.lstrip()[1:].strip()).astype(object)
    values[below] = as_numbers(bounds, table.table.decimal)[0]
    fix = "Write the limit as a number, like <0.5, with the table's own decimal mark."
    table.refuse(below & ~(values > 0), column, f"is not a limit of detection. {fix}")
    return values, below


def _row_units(table: Columns, column: Column, given: Mask) -> list[Unit | None]:
    if not column.unit and (per_row := table.find("unit", "units")):
        codes, texts = table.names(per_row)
        known = [find_deposition_unit(text) for text in texts]
        unknown = np.array([unit is None for unit in known], bool)[codes]
        table.refuse(given & unknown, per_row, f"is not a unit of deposition, and this is a gauge. {_UNITS}")
        return [known[code] for code in codes]
    text = column.unit or table.section.unit
    unit = find_deposition_unit(text or "")
    if unit is None and given.any():
        if not text:
            raise table.needs_unit(column, "mg/m2")
        hint = f" {_IN_RAIN}" if name_key(text).endswith("l") else ""
        raise InputError(
            f"{table.table.origin}: column {column.header!r} is in {text}, but holds a gauge's samples. "
            f"{_UNITS}{hint}"
        )
    return [unit] * len(table)


def _in_si(values: Floats, units: Sequence[Unit | None]) -> _Quantity:
    scales = np.array([unit.scale if unit else np.nan for unit in units])
    return _Quantity(
        values * scales, np.array([bool(unit and unit.kind == "deposit") for unit in units], bool)
    )


def _read_caught(table: Columns, column: Column, doubt: Column | None) -> _Caught:
    values, below = _numbers(table, column)
    units = _row_units(table, column, ~np.isnan(values))
    errors, their_units = np.full(len(table), np.nan), units
    if doubt:
        errors = table.numbers(doubt)
        table.refuse(errors < 0, doubt, "is negative. An uncertainty is one standard deviation.")
        if doubt.unit == "%":
            errors *= np.abs(values) / 100
        elif doubt.unit:
            their_units = _row_units(table, doubt, ~np.isnan(errors))
    return _Caught(
        _in_si(np.where(below, 0.0, values), units),
        _in_si(np.where(below, values, np.nan), units),
        _in_si(np.where(errors > 0, errors, np.nan), their_units),
        units,
    )


def _samples(
    table: Columns, sensor: int, roster: Roster, stamps: Stamps, caught: _Caught, rows: Indices, good: Mask
) -> list[Samples]:
    rows = rows[stamps.timed[rows]]
    present = ~np.isnan(caught.value.values[rows])
    table.log.drop("samples", (good[rows] & ~present).sum(), "missing")
    if not (keep := good[rows] & present).any():
        return []
    starts, ends = (
        times[keep] for times in sample_periods(table, stamps, rows, roster.directory.names[sensor])
    )
    rows, seconds = rows[keep], (ends - starts) / 1e9
    unit = caught.units[rows[0]]
    assert unit is not None, "a row with a value has a unit"
    fluxes = (each.fluxes(rows, seconds) for each in (caught.value, caught.uncertainty, caught.limit))
    return [Samples(sensor, unit, starts, ends, *fluxes)]
