"""Pick the case's gas from a long table, which may hold several in its rows or in its columns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from plume.errors import InputError
from plume.io.columns.finding import Column, with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.gases import find_formula
from plume.io.observations.roster import Roster, no_sensor_error
from plume.io.tables.headers import bare_name, header_key, spellings
from plume.io.units import (
    GAUGE_HINT,
    find_concentration_unit,
    find_deposition_unit,
    path_average_unit,
    split_header,
)
from plume.io.validation import list_names


def rows_of_gas(table: Columns, gas: str | None) -> Columns:
    """The rows of `gas`, where a column names each row's."""
    column = next((c for c in table.unused() if header_key(c.name) in spellings("gas")), None)
    if column is None or pd.api.types.is_numeric_dtype(table.cells(column)):
        return table
    codes, names = table.names(column)
    if len(names) < 2:
        return table
    own_names = np.array([bool(gas and _gas_key(name) == _gas_key(gas)) for name in names])
    if not own_names.any():
        raise _which_gas(table, names)
    table.used.add(column.position)
    own = own_names[codes]
    table.log.drop("rows of observations", (~own).sum(), f"not of {gas}")
    return table.part(own)


def concentration_column(table: Columns, roster: Roster) -> Column:
    """The column named concentration, or else the one that an analyser's format or the gas's name marks."""
    if any(header_key(column.name) == "concentration" for column in table.all):
        return table.require("concentration")
    if table.raw.gases:
        return _analyser_column(table, find_formula(roster.gas))
    for column in map(with_suffix_unit, table.unused()):
        if roster.gas and _gas_key(column.name) == _gas_key(roster.gas):
            table.assign(column, "concentration", column.unit)
    if found := table.find("concentration") or _described_column(table, find_formula(roster.gas)):
        return found
    raise _no_concentration(table, roster)


def _gas_key(name: str) -> str:
    return find_formula(name) or header_key(name)


def _which_gas(table: Columns, gases: Iterable[str]) -> InputError:
    return InputError(f"{table.origin} measures {list_names(gases)}. Set [gas] name to one of them.")


def _analyser_column(table: Columns, formula: str | None) -> Column:
    if formula is None or formula not in table.raw.gases:
        raise _which_gas(table, table.raw.gases)
    header = table.raw.gases[formula]
    if column := table.by_header(header):
        table.assign(column, "concentration", split_header(header)[1])
        table.log.assumed.append(f"{table.raw.format} files: the concentration is column {column.header!r}.")
    return table.require("concentration")


def _described_column(table: Columns, formula: str | None) -> Column | None:
    """The one column, if only one, that is the gas with words around it, like `CH4_dry_conc_ppb`."""
    columns = map(with_suffix_unit, table.unused())
    found = [column for column in columns if formula and find_formula(bare_name(column.name)) == formula]
    if len(found) != 1:
        return None
    table.log.assumed.append(f"observations column {found[0].header!r} was taken as concentration.")
    table.assign(found[0], "concentration", found[0].unit)
    return table.require("concentration")


def _no_concentration(table: Columns, roster: Roster) -> InputError:
    """The table may be a gauge's, or a wide one whose sensors are not known."""
    if column := next((c for c in table.all if find_deposition_unit(c.unit or "")), None):
        return InputError(
            f"{table.origin} has {column.header!r}, but none of its sensors is a gauge. {GAUGE_HINT}"
        )
    measured = [
        c.name for c in table.all if c.unit and (find_concentration_unit(c.unit) or path_average_unit(c.unit))
    ]
    if measured and not any(header_key(c.name) in spellings("sensor") for c in table.all):
        return no_sensor_error(table, measured, roster)
    return table.lacks("concentration")
