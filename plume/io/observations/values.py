"""One sensor's readings from one file, and what long and wide tables share in making them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Unit
from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.gases import AMBIENT, find_formula
from plume.io.observations.roster import Roster
from plume.io.timing.intervals import to_starts
from plume.io.units import concentration_unit, path_average_unit, reading_unit
from plume.io.validation import list_names

UNKNOWN_UNIT = Unit("", "mole_fraction", 1.0)


@dataclass(frozen=True, eq=False)
class Readings:
    """One sensor's finite readings from one file, in the SI form of `unit`, at `starts` in nanoseconds.

    `track` has a moving sensor's x, y, height, elevation and hill height as its rows.
    `table` and `column` are where they were read.
    """

    sensor: int
    starts: Indices
    interval: float | None
    values: Floats
    unit: Unit
    table: Columns
    column: Column
    uncertainties: Floats | None = None
    track: Floats | None = None


def column_unit(table: Columns, column: Column, default: str | None = None) -> Unit:
    """That of the path's average, for a path integral. `UNKNOWN_UNIT` follows a mistake."""
    text = column.unit or table.section.unit or default
    if not text:
        table.lacks_unit(column, _likely_unit(table, column))
        return UNKNOWN_UNIT
    try:
        unit = concentration_unit(path_average_unit(text) or text)
    except InputError as error:
        table.log.refuse(InputError(f"{table.origin}, column {column.header!r}: {error}"), str(error))
        return UNKNOWN_UNIT
    stated = reading_unit(table.section.unit or text)
    if default is None and (stated.kind, stated.scale) != (unit.kind, unit.scale):
        table.log.warnings.append(
            f"[observations] unit is {stated.text}, but column {column.header!r} is in {unit.text}, which "
            "was used. To overrule a header, use columns."
        )
    return unit


def _likely_unit(table: Columns, column: Column) -> str:
    low, high = AMBIENT.get(find_formula(table.gas.name if table.gas else None) or "", (0.0, 0.0))
    return "ppb" if low < pd.Series(table.numbers(column)).quantile(0.1) * 1e-9 < high else "ppm"


def path_length(table: Columns, column: Column, roster: Roster, name: str) -> float:
    """What divides a sensor's values in this column: its path's length [m] for integrals, or else 1."""
    unit, sensor = column.unit or table.section.unit, roster.directory.find(name)
    if not path_average_unit(unit) or sensor is None:
        return 1.0
    if sensor not in roster.lengths:
        raise InputError(
            f"{table.origin}: {column.header!r} is in {unit}, but sensor {name!r} has no path. Give its far "
            "end in the sensors table, as x2 and y2, or latitude2 and longitude2."
        )
    table.log.assumed.append(
        f"{name!r}: {unit} was divided by its path's one-way length, {roster.lengths[sensor]:.1f} m."
    )
    return roster.lengths[sensor]


def note_lost(table: Columns, name: str, timed: Mask, good: Mask) -> None:
    """Keep the reasons for which none of a sensor's rows in this table is a reading."""
    counts = table.log.lost.setdefault(name, Counter())
    counts["without a time"] += int((~timed).sum())
    counts[f"flagged by {list_names(dict.fromkeys(table.flagged_by))}"] += int((timed & ~good).sum())
    counts["missing"] += int((timed & good).sum())


def row_starts(table: Columns, stamps: Indices, spacing: float | None) -> tuple[Indices, float | None]:
    interval = table.section.interval or spacing
    if interval is None and table.section.stamp in ("end", "middle"):
        raise InputError(
            f"{table.origin} has a single time, so its start is unknown. Set [observations] interval."
        )
    return to_starts(stamps, table.section.stamp, interval or 0.0), interval


def count_missing(table: Columns, usable: Mask, values: Floats) -> Mask:
    table.log.drop("observations", (usable & np.isnan(values)).sum(), "missing")
    return usable & ~np.isnan(values)


def read_uncertainties(table: Columns, column: Column) -> Floats:
    values = table.numbers(column)
    table.reject(values < 0, column, "is negative. An uncertainty is one standard deviation.")
    return values
