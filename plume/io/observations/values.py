"""One sensor's readings from one file, and what long and wide tables share in making them."""

from dataclasses import dataclass

import numpy as np

from plume.case import Floats, Indices, Mask, Unit
from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.timing.intervals import to_starts
from plume.io.units import concentration_unit, reading_unit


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


def column_unit(table: Columns, column: Column, default: str | None = None) -> Unit:
    text = column.unit or table.section.unit or default
    if text is None:
        raise InputError(f'{table.needs_unit(column, "ppm")} Or set unit = "ppm" there, for all its columns.')
    try:
        unit = concentration_unit(text)
    except InputError as error:
        raise InputError(f"{table.origin}, column {column.header!r}: {error}") from None
    stated = reading_unit(table.section.unit or text)
    if default is None and (stated.kind, stated.scale) != (unit.kind, unit.scale):
        table.log.warnings.append(
            f"[observations] unit is {stated.text}, but column {column.header!r} is in {unit.text}, which "
            "was used. To overrule a header, use columns."
        )
    return unit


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
    table.refuse(values < 0, column, "is negative. An uncertainty is one standard deviation.")
    return values
