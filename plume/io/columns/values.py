"""Read a table's columns as SI numbers or as names."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask
from plume.errors import InputError
from plume.io.columns.finding import Column, Headers
from plume.io.tables.cells import POSSIBLE_CODES, SENTINELS, clean_text
from plume.io.tables.headers import header_key
from plume.io.tables.numbers import as_numbers
from plume.io.units import EXAMPLES, conversion

_FAR_SENTINELS = tuple(code for code in SENTINELS if code < -1000)  # −999 m is a fair coordinate


class Columns(Headers):
    """A table whose columns, once found, are read as numbers or names. An error points to its cell."""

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

    def numbers(self, column: Column, sentinels: Sequence[float] = SENTINELS) -> Floats:
        values, unreadable = as_numbers(self.cells(column), self.raw.decimal, self.section.missing, sentinels)
        fix = f"Correct it or, if it means no value, list it in missing = [...] under [{self.kind}]."
        self.refuse(unreadable, column, f"is not a number. {fix}")
        return values

    def readings(self, column: Column) -> Floats:
        """Concentrations. A possible code counts as missing if it is far beyond nearly all the others."""
        values = self.numbers(column)
        coded = np.isin(values, POSSIBLE_CODES)
        if coded.any() and len(others := values[~coded & ~np.isnan(values)]):
            low, high = np.quantile(others, [0.01, 0.99])
            values[coded & ((values > 4 * abs(high)) | (values < 4 * min(low, 0)))] = np.nan
        return values

    def needs_unit(self, column: Column, example: str) -> InputError:
        problem = f"has the unit {column.unit!r}, which does not suit it" if column.unit else "has no unit"
        return InputError(
            f"{self.origin}: column {column.header!r} {problem}. Put the right one in the header, or "
            f'set columns = {{ "{column.header}" = "{column.name} [{example}]" }} under [{self.kind}].'
        )

    def to_si(self, values: Floats, column: Column, target: str, default: str | None = None) -> Floats:
        """Convert to the unit `target`. A header may lack its unit only where there is a `default`."""
        if not np.isfinite(values).any():
            return values
        unit = column.unit or default
        if not unit or not (found := conversion(unit, target)):
            raise self.needs_unit(column, EXAMPLES.get(target, target))
        return values * found[0] + found[1]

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
