"""Deposition gauges' samples: their periods and values, joined as a case's deposits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plume.case import Deposits, Floats, Indices, Mask, Sensor, Unit
from plume.errors import InputError
from plume.io.cells import as_numbers, header_key, name_key, spellings
from plume.io.columns import Column, Columns, good_status
from plume.io.intervals import column_times, median_spacing, row_times, to_starts
from plume.io.readings import (
    Roster,
    file_stem,
    is_long,
    read_uncertainties,
    sensor_columns,
    warn_unmatched,
    warn_unmatched_columns,
)
from plume.io.times import nanoseconds, show_time
from plume.io.units import GAUGE_HINT, find_deposition_unit
from plume.io.validation import Log

# When each of a gauge's samples began and ended. Times are nanoseconds since 1970.


LONGEST_STEP = 1.5
"""A step between samples of more than this many times the usual one is a gap in the record."""
DAY = 86_400 * 10**9


@dataclass(frozen=True, eq=False)
class _SampleTimes:
    """A table's `times`, in the rows that are `timed`, and the `ends` if it has a column of them."""

    times: Indices
    timed: Mask
    ends: Indices | None


def _read_sample_times(table: Columns, zone: str | None, series: Indices | None = None) -> _SampleTimes:
    end = table.find("end")
    if end and (start := table.part(np.zeros(len(table), bool)).find("start")):
        table.assign(start, "time")
    times, timed = row_times(table, zone, series)
    if end is None:
        return _SampleTimes(times, timed, None)
    ends = column_times(table, end, zone, series).view(np.int64).copy()
    if "times" in table.log.broken:  # the mistake is logged, and no other should come of it
        ends[:] = times + 1
    dated = ends != np.iinfo(np.int64).min
    ends[dated] -= nanoseconds(table.section.lag)
    table.refuse(timed & dated & (ends <= times), end, "is not after the sample's start. Correct it.")
    table.log.drop("rows of observations", (timed & ~dated).sum(), "without the sample's end")
    return _SampleTimes(times, timed & dated, ends)


def _sample_periods(
    table: Columns, stamps: _SampleTimes, rows: Indices, name: str
) -> tuple[Indices, Indices]:
    """The starts and ends of one gauge's `rows`: from the `end` column, `interval`, or their spacing."""
    times, section = stamps.times[rows], table.section
    if stamps.ends is not None:
        gaps = np.sort(times)[1:] - np.sort(stamps.ends[rows])[:-1]
        if len(gaps) and (np.abs(gaps - DAY) <= DAY // 24).all():
            table.log.warnings.append(
                f"{table.label}: each sample starts a day after the last one ended. A date alone means the "
                "start of that day, so if a sample ran through its last day, give the next day as its end."
            )
        return times, stamps.ends[rows]
    if section.interval:
        starts = to_starts(times, section.stamp, section.interval)
        return starts, starts + nanoseconds(section.interval)
    lengths = _lengths(table, times, median_spacing(stamps.times[stamps.timed]), name)
    starts = times - {"end": lengths, "middle": lengths // 2}.get(section.stamp, 0)
    return starts, starts + lengths


def _lengths(table: Columns, times: Indices, shared: float | None, name: str) -> Indices:
    """Months differ in length, so a sample runs to its neighbour, unless that is too far to be the next."""
    fix = "Add a column named end, or set interval under [observations]."
    if (spacing := median_spacing(times) or shared) is None:
        raise InputError(f"{table.origin} does not say how long the sample of {name!r} lasted. {fix}")
    distinct, index = np.unique(times, return_inverse=True)
    steps, usual = np.diff(distinct), nanoseconds(spacing)
    if (gaps := steps > LONGEST_STEP * usual).any() or len(distinct) == 1:
        table.log.warnings.append(
            f"The samples of {name!r} do not follow each other, so some were taken to last "
            f"{spacing / 86400:.3g} days. {fix}"
        )
    backwards = table.section.stamp == "end"
    table.log.assumed.append(
        f"{table.label} has no end column: each sample was taken to run "
        + ("from its gauge's previous time." if backwards else "to its gauge's next time.")
        + ("" if table.section.stamp else ' If the times are those of collection, set stamp = "end".')
    )
    steps = np.where(gaps, usual, steps)
    return np.insert(steps, 0 if backwards else len(steps), usual)[index]


# What gauges caught, as amounts or as fluxes, with uncertainties and limits of detection.


_UNITS = "Use an amount such as mg/m2, or a flux such as mg/m2/day."
_IN_RAIN = "A concentration in rain, in mg/L, times the rain's depth in mm is mg/m2."


@dataclass(frozen=True, eq=False)
class _Quantity:
    """A column in SI units: kg/m² in the rows that are `amounts`, and kg/m²/s in the rest."""

    values: Floats
    amounts: Mask

    def fluxes(self, rows: Indices, seconds: Floats) -> Floats:
        return self.values[rows] / np.where(self.amounts[rows], seconds, 1.0)


@dataclass(frozen=True, eq=False)
class _GaugeValues:
    """A column of samples, with the unit of each row."""

    value: _Quantity
    limit: _Quantity
    uncertainty: _Quantity
    units: Sequence[Unit | None]


def _read_values(table: Columns, column: Column, uncertainty: Column | None) -> _GaugeValues:
    values, below = _sample_numbers(table, column)
    units = _row_units(table, column, ~np.isnan(values))
    errors, their_units = np.full(len(table), np.nan), units
    if uncertainty:
        errors = read_uncertainties(table, uncertainty)
        if uncertainty.unit == "%":
            errors *= np.abs(values) / 100
        elif uncertainty.unit:
            their_units = _row_units(table, uncertainty, ~np.isnan(errors))
    return _GaugeValues(
        _in_si(np.where(below, 0.0, values), units),
        _in_si(np.where(below, values, np.nan), units),
        _in_si(np.where(errors > 0, errors, np.nan), their_units),
        units,
    )


def _sample_numbers(table: Columns, column: Column) -> tuple[Floats, Mask]:
    """The values, and which were written like `<0.5`."""
    cells = table.cells(column)
    if pd.api.types.is_numeric_dtype(cells):
        return table.readings(column), np.zeros(len(cells), bool)
    below = np.array([isinstance(cell, str) and cell.lstrip().startswith("<") for cell in cells], bool)
    values = np.empty(len(cells))
    values[~below] = table.part(~below).readings(column)
    bounds = cells[below].map(lambda cell: cell.lstrip()[1:].strip()).astype(object)
    values[below] = as_numbers(bounds, table.raw.decimal)[0]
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
            f"{table.origin}: column {column.header!r} is in {text}, but holds a gauge's samples. "
            f"{_UNITS}{hint}"
        )
    return [unit] * len(table)


def _in_si(values: Floats, units: Sequence[Unit | None]) -> _Quantity:
    scales = np.array([unit.scale if unit else np.nan for unit in units])
    return _Quantity(
        values * scales, np.array([bool(unit and unit.kind == "deposit") for unit in units], bool)
    )


# Read gauges' samples from tables of observations, which may hold gas sensors' readings as well.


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
    """Take the gauges' samples from a table of observations, long or wide.

    A value like `<0.5` is read as zero, with that limit of detection.

    Parameters
    ----------
    table
        The columns of one file.
    roster
        The case's sensors, with which of them are gauges.
    zone
        The site's time zone.

    Returns
    -------
    samples : list[Samples]
        Each gauge's, as fluxes [kg/m²/s].
    rest : Columns or None
        What is left of the table for the gas sensors, if anything.

    Raises
    ------
    InputError
        If a gauge's unit is not one of deposition, or a sample's period is unknown or ends before it starts.
    """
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
    stamps, good, samples = _read_sample_times(table, zone), good_status(table), []
    for column, sensor in gauges:
        gauged = _read_values(table, column, None)
        # Among a gas sensor's many rows, an empty cell is no sample. Among gauges alone it is a lost one.
        rows = np.flatnonzero(~np.isnan(gauged.value.values) | (not mixed))
        samples += _samples(table, sensor, roster, stamps, gauged, rows, good)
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
    gauged = _read_values(part, column, _uncertainty_column(part))
    stamps, good = _read_sample_times(part, zone, sensors[own]), good_status(part)
    samples = []
    for sensor in np.unique(sensors[own]).tolist():
        samples += _samples(
            part, sensor, roster, stamps, gauged, np.flatnonzero(sensors[own] == sensor), good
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
    filled = ~np.isnan(_sample_numbers(rest, column)[0])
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
    stamps: _SampleTimes,
    gauged: _GaugeValues,
    rows: Indices,
    good: Mask,
) -> list[Samples]:
    rows = rows[stamps.timed[rows]]
    present = ~np.isnan(gauged.value.values[rows])
    table.log.drop("samples", (good[rows] & ~present).sum(), "missing")
    if not (keep := good[rows] & present).any():
        return []
    starts, ends = (
        times[keep] for times in _sample_periods(table, stamps, rows, roster.directory.names[sensor])
    )
    rows, seconds = rows[keep], (ends - starts) / 1e9
    unit = gauged.units[rows[0]]
    assert unit is not None, "a row with a value has a unit"
    fluxes = (each.fluxes(rows, seconds) for each in (gauged.value, gauged.uncertainty, gauged.limit))
    return [Samples(sensor, unit, starts, ends, *fluxes)]


# Join every gauge's samples as a case's deposits.


def join_samples(
    parts: Sequence[Samples], sensors: Sequence[Sensor], limit_units: Mapping[str, Unit | None], log: Log
) -> Deposits:
    """Join the gauges' samples. A gauge reports in the unit of its first.

    Parameters
    ----------
    parts
        The samples of each gauge in each file.
    sensors
        The case's.
    limit_units
        The unit of each sensor's detection limit, by name.
    log
        Takes the notes and warnings.

    Raises
    ------
    InputError
        If two samples of one gauge overlap.
    """
    blocks = [_rows(part, sensors[part.sensor], limit_units[sensors[part.sensor].name]) for part in parts]
    rows = pd.concat(blocks, ignore_index=True)
    repeated = rows.duplicated()
    log.drop("samples", repeated.sum(), "duplicates")
    rows = rows[~repeated].sort_values(["start", "sensor", "end", "flux"])
    overlaps = rows[rows["start"] < rows.groupby("sensor")["end"].shift(fill_value=rows["start"].min())]
    if len(overlaps):
        raise InputError(
            f"Samples of {sensors[overlaps['sensor'].iloc[0]].name!r} overlap at "
            f"{show_time(overlaps['start'].iloc[0])}. Correct their times, or give each gauge its own name."
        )
    start, end = (rows[name].to_numpy().view("datetime64[ns]") for name in ("start", "end"))
    columns = [rows[name].to_numpy() for name in ("sensor", "flux", "uncertainty", "limit")]
    units = {part.sensor: part.unit for part in reversed(parts)}
    return Deposits(start, end, columns[0], columns[1], columns[2], columns[3], units)


def _rows(part: Samples, sensor: Sensor, unit: Unit | None) -> pd.DataFrame:
    limits = part.limits
    if sensor.detection_limit and unit:
        seconds = (part.ends - part.starts) / 1e9 if unit.kind == "deposit" else 1.0
        limits = np.where(np.isnan(limits), sensor.detection_limit / seconds, limits)
    times = {"start": part.starts, "end": part.ends, "sensor": part.sensor}
    return pd.DataFrame(times | {"flux": part.fluxes, "uncertainty": part.uncertainties, "limit": limits})
