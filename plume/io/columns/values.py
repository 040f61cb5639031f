"""Read a table's columns as SI numbers or as names."""

import copy
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Floats, Gas, Indices, Mask
from plume.errors import InputError
from plume.io.columns.finding import Column, Headers, with_suffix_unit
from plume.io.log import Log
from plume.io.tables.cells import POSSIBLE_CODES, SENTINELS, clean_text
from plume.io.tables.headers import header_key
from plume.io.tables.numbers import as_numbers, unit_in_cells
from plume.io.tables.table import Table
from plume.io.units import EXAMPLES, conversion, rate_unit
from plume.io.validation import list_names

_FAR_SENTINELS = tuple(code for code in SENTINELS if code < -1000)  # −999 m is a fair coordinate


class Columns(Headers):
    """A table whose columns, once found, are read as numbers or names. An error points to its cell.

    `unitless` proposes a header for each column that lacks its unit, and `rejected` holds the rows of each
    column that were found wrong. `flagged_by` names the status columns that dropped rows. `fixes` are the
    tables that its section's `track` names.
    """

    def __init__(self, raw: Table, kind: str, section: Any, log: Log, gas: Gas | None = None) -> None:
        super().__init__(raw, kind, section, log)
        self.gas = gas
        self.unitless: dict[str, str] = {}
        self.rejected: dict[int, pd.Index] = {}
        self.flagged_by: list[str] = []
        self.fixes: Sequence[Columns] = ()
        for column in self.all:
            unit = None if column.unit else unit_in_cells(self.cells(column), raw.decimal)
            if unit and not with_suffix_unit(column).unit:
                self.all[column.position] = replace(column, unit=unit)

    def __len__(self) -> int:
        return len(self.raw.frame)

    def part(self, rows: Mask) -> "Columns":
        """Some of the rows, to be read apart from the rest."""
        part = copy.copy(self)
        part.raw = replace(self.raw, frame=self.raw.frame[rows])
        part.all, part.used = list(self.all), set(self.used)
        return part

    def cells(self, column: Column) -> pd.Series:
        return self.raw.frame.iloc[:, column.position]

    def error(self, row: Any, column: Column, problem: str) -> InputError:
        """An error about the cell in the `row`-th row."""
        cell = self.cells(column).iloc[int(row)]
        shown = "a missing value" if pd.isna(cell) else repr(clean_text(cell)[:80])
        return InputError(f"{self.where(row)}, column {column.header!r}: {shown} {problem}")

    def where(self, row: Any) -> str:
        return f"{self.place}, row {self.raw.frame.index[int(row)]}"

    def refuse(self, bad: Mask, column: Column, problem: str) -> None:
        if bad.any():
            raise self.error(bad.argmax(), column, problem)

    def reject(self, bad: Mask, column: Column, problem: str) -> None:
        """Like `refuse`, where reading can go on. One mistake names all the rows."""
        known = self.rejected.get(column.position, self.raw.frame.index[:0])
        if not bad.any() or not (bad := bad & ~self.raw.frame.index.isin(known)).any():
            return
        cells = self.cells(column)[bad]
        self.rejected[column.position] = known.append(cells.index)
        message = str(self.error(bad.argmax(), column, problem))
        if len(cells) > 1:
            more = f" and {len(cells) - 11:,} more" if len(cells) > 11 else ""
            rows = f"row{'s' * (len(cells) > 2)} {', '.join(map(str, cells.index[1:11]))}{more}"
            words = list_names(map(clean_text, cells.iloc[1:].dropna().unique()))
            message += f" Likewise {rows}{f' ({words})' if words else ''}."
        self.log.refuse(InputError(message))

    def numbers(self, column: Column, sentinels: Sequence[float] = SENTINELS) -> Floats:
        """In the column's unit, to which a cell with a unit of its own is converted."""
        cells, unit = self.cells(column), column.unit or getattr(self.section, "unit", None)
        values, unreadable = as_numbers(cells, self.raw.decimal, self.section.missing, sentinels, unit)
        if unreadable.any():
            self.reject(unreadable, column, f"is not a number. {self._remedy(cells[unreadable], unit)}")
        return values

    def _remedy(self, cells: pd.Series, unit: str | None) -> str:
        """For cells that are not numbers. One that holds a value is never offered as a code for none."""
        if own := unit_in_cells(cells, self.raw.decimal):
            return (
                f"Its unit is not of the kind of {unit}." if unit else f"Put its unit, {own}, in the header."
            )
        words = [clean_text(cell) for cell in cells.unique()[:8]]
        if any(re.search(r"(?<![A-Za-z\d])\d", word) for word in words):
            return f"Write a plain number, with {self.raw.decimal!r} for its decimal mark as in the rest."
        setting = json.dumps([*self.section.missing, *words], ensure_ascii=False)
        return f"Correct it or, if it means no value, set missing = {setting} under [{self.kind}]."

    def readings(self, column: Column) -> Floats:
        """Concentrations. A possible code counts as missing if it is far beyond nearly all the others."""
        values = self.numbers(column)
        coded = np.isin(values, POSSIBLE_CODES)
        if coded.any() and len(others := values[~coded & ~np.isnan(values)]):
            low, high = np.quantile(others, [0.01, 0.99])
            values[coded & ((values > 4 * abs(high)) | (values < 4 * min(low, 0)))] = np.nan
        return values

    def needs_unit(self, column: Column, example: str) -> InputError:
        if not column.unit:
            return self._without_units({column.header: f"{column.name} [{example}]"})
        # Relabelling the values as the example would silence this, and make them wrong.
        return InputError(
            f"{self.origin}: column {column.header!r} has the unit {column.unit!r}, which does not suit it. "
            f"Convert the values to a unit such as {example}, or give their true unit with "
            f"{self.renaming({column.header: f'{column.name} [its unit]'})}."
        )

    def _without_units(self, proposed: Mapping[str, str]) -> InputError:
        subject = "column {} has" if len(proposed) == 1 else "columns {} have"
        return InputError(
            f"{self.place}: {subject.format(list_names(proposed, 40))} no unit. Put units in the headers, or "
            f"set {self.renaming(proposed)}, correcting any unit that is wrong there."
        )

    def lacks_unit(self, column: Column, example: str) -> None:
        """Like `needs_unit`, where reading can go on. `report_units` then proposes one setting for all."""
        if column.unit or not self.log.gathers:
            self.log.refuse(self.needs_unit(column, example))
        elif column.position not in self.rejected:
            self.unitless[column.header] = f"{column.name} [{example}]"
        self.rejected.setdefault(column.position, self.raw.frame.index[:0])

    def report_units(self) -> None:
        if self.unitless:
            self.log.refuse(self._without_units(self.unitless))

    def to_si(self, values: Floats, column: Column, target: str, default: str | None = None) -> Floats:
        """Convert to the unit `target`. A header may lack its unit only where there is a `default`."""
        if not np.isfinite(values).any():
            return values
        unit = column.unit or default
        if unit and target == "kg/s":
            return values * self._rate_scale(column, unit)
        if not unit or not (found := conversion(unit, target)):
            self.lacks_unit(column, EXAMPLES.get(target, target))
            return values
        return values * found[0] + found[1]

    def _rate_scale(self, column: Column, unit: str) -> float:
        try:
            scale, definition = rate_unit(unit, self.gas)
        except InputError as error:
            self.log.refuse(InputError(f"{self.origin}, column {column.header!r}: {error}"))
            return 1.0
        self.log.assumed += [definition] if definition else []
        return scale

    def quantity(self, column: Column | None, target: str, default: str | None = None) -> Floats:
        """A column in the unit `target`; all NaN if there is none."""
        if column is None:
            return np.full(len(self), np.nan)
        sentinels = _FAR_SENTINELS if header_key(column.name) in ("x", "y", "x2", "y2") else SENTINELS
        return self.to_si(self.numbers(column, sentinels), column, target, default)

    def names(self, column: Column) -> tuple[Indices, list[str]]:
        """Each row's index into the distinct names, among which an empty cell is ""."""
        codes, distinct = pd.factorize(self.cells(column), use_na_sentinel=False)
        return codes, ["" if pd.isna(name) else clean_text(name) for name in distinct.tolist()]

    def texts(self, column: Column | None) -> list[str]:
        if column is None:
            return [""] * len(self)
        codes, names = self.names(column)
        return [names[code] for code in codes]
