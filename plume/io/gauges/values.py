"""What gauges caught, as amounts or as fluxes, with uncertainties and limits of detection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Unit
from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.observations.values import read_uncertainties
from plume.io.tables.cells import name_key
from plume.io.tables.numbers import as_numbers
from plume.io.units import find_deposition_unit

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
class Caught:
    """A column of samples, with the unit of each row."""

    value: _Quantity
    limit: _Quantity
    uncertainty: _Quantity
    units: Sequence[Unit | None]


def read_caught(table: Columns, column: Column, uncertainty: Column | None) -> Caught:
    values, below = sample_numbers(table, column)
    units = _row_units(table, column, ~np.isnan(values))
    errors, their_units = np.full(len(table), np.nan), units
    if uncertainty:
        errors = read_uncertainties(table, uncertainty)
        if uncertainty.unit == "%":
            errors *= np.abs(values) / 100
        elif uncertainty.unit:
            their_units = _row_units(table, uncertainty, ~np.isnan(errors))
    return Caught(
        _in_si(np.where(below, 0.0, values), units),
        _in_si(np.where(below, values, np.nan), units),
        _in_si(np.where(errors > 0, errors, np.nan), their_units),
        units,
    )


def sample_numbers(table: Columns, column: Column) -> tuple[Floats, Mask]:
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
