"""Read gauges' samples from tables of observations, which may hold gas sensors' readings as well."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Unit
from plume.io.columns.finding import Column
from plume.io.columns.status import good_status
from plume.io.columns.values import Columns
from plume.io.gauges.periods import SampleTimes, read_sample_times, sample_periods
from plume.io.gauges.values import Caught, read_caught, sample_numbers
from plume.io.observations.roster import (
    Roster,
    file_stem,
    is_long,
    sensor_columns,
    warn_unmatched,
    warn_unmatched_columns,
)
from plume.io.tables.headers import header_key, spellings
from plume.io.tables.numbers import as_numbers
from plume.io.units import GAUGE_HINT, find_deposition_unit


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
    stamps, good, samples = read_sample_times(table, zone), good_status(table), []
    for column, sensor in gauges:
        caught = read_caught(table, column, None)
        # Among a gas sensor's many rows, an empty cell is no sample. Among gauges alone it is a lost one.
        rows = np.flatnonzero(~np.isnan(caught.value.values) | (not mixed))
        samples += _samples(table, sensor, roster, stamps, caught, rows, good)
    if not mixed:
        warn_unmatched_columns(table, roster)
    return samples, rest


def _take_long(table: Columns, roster: Roster, zone: str | None) -> tuple[list[Samples], Columns | None]:
    names = _row_names(table, roster)
    known = map(roster.directory.find, names.categories)
    sensors = np.array([-1 if sensor is None else sensor for sensor in known])[names.codes]
    own = np.isin(sensors, list(roster.gauges))
    if not own.any():
        return [], table
    part, rest = table.part(own), table.part(~own)
    part.find("sensor", "name")
    column = _value_column(part)
    caught = read_caught(part, column, _uncertainty_column(part))
    stamps, good = read_sample_times(part, zone, sensors[own]), good_status(part)
    samples = []
    for sensor in np.unique(sensors[own]).tolist():
        samples += _samples(
            part, sensor, roster, stamps, caught, np.flatnonzero(sensors[own] == sensor), good
        )
    table.used |= part.used
    gauges_only = find_deposition_unit(column.unit or "") or header_key(column.name) in spellings(
        "deposition"
    )
    if not gauges_only:
        return samples, rest if len(rest) else None
    rest = _beside_gauges(rest, column, names[~own], sensors[~own], roster)
    if any(np.isfinite(as_numbers(rest.cells(other), rest.raw.decimal)[0]).any() for other in table.unused()):
        return samples, rest
    table.log.drop("rows of observations", len(rest), "without a value")
    return samples, None


def _beside_gauges(
    rest: Columns, column: Column, names: pd.Categorical, sensors: Indices, roster: Roster
) -> Columns:
    """The rows of other sensors, which cannot have a value in the `column` of deposition."""
    filled = ~np.isnan(sample_numbers(rest, column)[0])
    rest.refuse(filled & (sensors >= 0), column, f"is from a sensor that is not a gauge. {GAUGE_HINT}")
    counts = pd.Series(names[filled], dtype=object).value_counts().to_dict()
    rest.log.drop("samples", counts.pop("", 0), "without a sensor's name")
    warn_unmatched(rest, counts, roster)
    rest = rest.part(~filled)
    rest.used.update(c.position for c in rest.all if find_deposition_unit(c.unit or ""))
    return rest


def _row_names(table: Columns, roster: Roster) -> pd.Categorical:
    probe = table.part(np.ones(len(table), bool))
    if not table.section.sensor and (column := probe.find("sensor", "name")):
        codes, names = probe.names(column)
        distinct, index = np.unique(names, return_inverse=True)
        return pd.Categorical.from_codes(index[codes], distinct.tolist())
    listed, stem = roster.directory.names, file_stem(table)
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


def _samples(
    table: Columns,
    sensor: int,
    roster: Roster,
    stamps: SampleTimes,
    caught: Caught,
    rows: Indices,
    good: Mask,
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
