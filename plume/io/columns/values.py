"""Give a table's columns their meaning: find them by name, and read them as SI numbers, names or times."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Times
from plume.errors import InputError
from plume.io.log import Log
from plume.io.tables.cells import POSSIBLE_CODES, SENTINELS, clean_text, is_blank, parse_number
from plume.io.tables.headers import DESCRIBED, VAGUE_KEYS, bare_name, header_key, spellings
from plume.io.tables.table import Table
from plume.io.timing.stamps import Clock, StampError, read_stamps, split_zone
from plume.io.units import EXAMPLES, conversion, is_common_unit, split_header
from plume.io.validation import list_names, suggest


@dataclass(frozen=True)
class Column:
    """The column at `position`. `header` is the file's own; `name` and `unit` follow any renaming."""

    position: int
    header: str
    name: str
    unit: str | None
    renamed: bool = False


def as_numbers(
    cells: pd.Series,
    decimal: str = ".",
    missing: Sequence[float | str] = (),
    sentinels: Sequence[float] = SENTINELS,
) -> tuple[Floats, Mask]:
    """Floats, with NaN for what is missing, and a mask of the cells that hold something else."""
    words = {word.strip().lower() for word in missing if isinstance(word, str)}
    if pd.api.types.is_numeric_dtype(cells):
        values, unreadable = cells.to_numpy(float, copy=True, na_value=np.nan), np.zeros(len(cells), bool)
    else:
        codes, distinct = pd.factorize(cells)
        numbers = [*(_number(cell, decimal, words) for cell in distinct.tolist()), np.nan]
        values, unreadable = np.array(numbers, float)[codes], np.array([n is None for n in numbers])[codes]
    codes_of_missing = [code for word in missing if (code := parse_number(str(word))) is not None]
    values[np.isin(values, [*sentinels, *codes_of_missing]) | (np.abs(values) > 1e29)] = np.nan
    return values, unreadable


def _number(cell: object, decimal: str, missing: set[str]) -> float | None:
    if isinstance(cell, float):
        return cell
    text = str(cell)
    return np.nan if is_blank(text) or text.strip().lower() in missing else parse_number(text, decimal)


class Columns:
    """A table read as the case's `kind` of table, under the settings of its section."""

    def __init__(self, table: Table, kind: str, section: Any, log: Log) -> None:
        defaults = {key: value for key, value in table.settings.items() if getattr(section, key, 0) is None}
        self.table, self.kind, self.log = table, kind, log
        self.section = section.model_copy(update=defaults)
        if "wind_height" in defaults:
            log.assumed.append(
                f"{table.format} files: wind_height is taken as {defaults['wind_height']:g} m."
            )
        self.all = [Column(i, header, *split_header(header)) for i, header in enumerate(table.frame.columns)]
        self.used: set[int] = set()
        self.unmatched: list[tuple[str, str]] = []
        self._rename()
        log.assumed.extend(f"{self.label}: {sentence}." for sentence in table.assumed)
        for why, count in table.skipped.items():
            log.drop(f"rows of {kind}", count, why)

    def __len__(self) -> int:
        return len(self.table.frame)

    @property
    def label(self) -> str:
        """For notes, which must not depend on the working directory."""
        return re.split(r"[/\\]", self.table.origin)[-1]

    def by_header(self, text: str) -> Column | None:
        """The column that a user calls `text`, with or without its unit."""
        spelt = (text.strip(), split_header(text)[0])
        keys = [*spelt, *(f"\0{header_key(wanted)}" for wanted in spelt)]
        return next((self.all[self._positions[key]] for key in keys if key in self._positions), None)

    @cached_property
    def _positions(self) -> dict[str, int]:
        """By each way of writing a header. Loose spellings are marked, so that an exact one wins."""
        positions: dict[str, int] = {}
        for column in self.all:
            for text in (column.header.strip(), split_header(column.header)[0]):
                positions.setdefault(text, column.position)
                positions.setdefault(f"\0{header_key(text)}", column.position)
        return positions

    def _rename(self) -> None:
        for theirs, ours in self.section.columns.items():
            if not self.by_header(theirs) and self.by_header(ours):
                theirs, ours = ours, theirs
            if column := self.by_header(theirs):
                whole = theirs in (column.header, split_header(column.header)[0])
                self.assign(column, ours, None if whole else split_header(theirs)[1])
            else:
                self.unmatched.append((theirs, ours))
        taken = {header_key(column.name) for column in self.all if column.renamed}
        for ours, theirs in self.table.columns.items():
            column = self.by_header(theirs)
            if column and not column.renamed and header_key(split_header(ours)[0]) not in taken:
                self.assign(column, ours)

    def assign(self, column: Column, ours: str, unit: str | None = None) -> Column:
        name, given = split_header(ours)
        self.all[column.position] = replace(
            column, name=name, unit=given or unit or column.unit, renamed=True
        )
        return self.all[column.position]

    def find(self, name: str, *others: str, unit: str | None = None) -> Column | None:
        """The column that means `name` (or else one of `others`), which then counts as used.

        An alias as short as `T` or `P` could mean anything, so it counts only if it is in a kind of `unit`.
        """
        free = [column for column in self.all if column.position not in self.used]
        for wanted in (name, *others):
            keys = spellings(wanted)
            plain = [column for column in free if header_key(column.name) in keys]
            exact = [column for column in plain if header_key(column.name) == keys[0]]
            found = [column for column in exact if column.renamed] or exact
            if not found and (self.table.format is None or self.table.aliases):
                found = plain or [c for c in map(with_suffix_unit, free) if header_key(c.name) in keys]
            if not found and self.table.format is None:
                found = self._described(free, wanted)
            if unit:
                found = [c for c in found if len(c.name) > 2 or conversion(c.unit or "", unit)]
            if len(found) > 1:
                raise InputError(
                    f"{self.table.origin}: {list_names(c.header for c in found)} could each be {wanted}. "
                    f'Remove one, or choose with columns = {{ "{found[0].header}" = "{wanted}" }} under '
                    f"[{self.kind}]."
                )
            if found:
                self.used.add(found[0].position)
                if header_key(found[0].name) in VAGUE_KEYS - {keys[0]} or (
                    self.table.format == "TOA5" and wanted != "time"
                ):
                    self.log.assumed.append(f"{self.kind} column {found[0].header!r} was taken as {wanted}.")
                return found[0]
        return None

    def _described(self, free: Sequence[Column], name: str) -> list[Column]:
        """The one column, if only one, that is `name` with words such as "avg" or "10m" around it."""
        if name not in DESCRIBED:
            return []
        keys = set(spellings(name)) - VAGUE_KEYS
        found = [c for c in map(with_suffix_unit, free) if c.unit and header_key(bare_name(c.name)) in keys]
        if len(found) != 1 or not conversion(found[0].unit or "", DESCRIBED[name]):
            return []
        self.log.assumed.append(f"{self.kind} column {found[0].header!r} was taken as {name}.")
        return found

    def find_all(self, name: str) -> list[Column]:
        """Every column that means `name`, for a quantity that may have one in each of several units."""
        columns = map(with_suffix_unit, self.unused())
        found = [column for column in columns if header_key(column.name) in spellings(name)]
        self.used.update(column.position for column in found)
        return found

    def part(self, rows: Mask) -> "Columns":
        """Some of the rows, to be read apart from the rest."""
        part = copy.copy(self)
        part.table = replace(self.table, frame=self.table.frame[rows])
        part.all, part.used = list(self.all), set(self.used)
        return part

    def require(self, name: str, *others: str) -> Column:
        if column := self.find(name, *others):
            return column
        raise self.lacks(name)

    def lacks(self, name: str) -> InputError:
        return InputError(
            f"{self.table.origin} has no {name} column, only {list_names((c.header for c in self.all), 15)}. "
            f'Add one, or point to it with columns = {{ "its header" = "{name}" }} under [{self.kind}].'
        )

    def cells(self, column: Column) -> pd.Series:
        return self.table.frame.iloc[:, column.position]

    def error(self, row: Any, column: Column, problem: str) -> InputError:
        """An error about the cell in the `row`-th row."""
        cell = self.cells(column).iloc[int(row)]
        shown = "a missing value" if pd.isna(cell) else repr(clean_text(cell)[:80])
        return InputError(f"{self.where(row)}, column {column.header!r}: {shown} {problem}")

    def where(self, row: Any) -> str:
        return f"{self.table.origin}, row {self.table.frame.index[int(row)]}"

    def refuse(self, bad: Mask, column: Column, problem: str) -> None:
        if bad.any():
            raise self.error(bad.argmax(), column, problem)

    def numbers(self, column: Column, sentinels: Sequence[float] = SENTINELS) -> Floats:
        values, unreadable = as_numbers(
            self.cells(column), self.table.decimal, self.section.missing, sentinels
        )
        fix = f"Correct it or, if it means no value, list it in missing = [...] under [{self.kind}]."
        self.refuse(unreadable, column, f"is not a number. {fix}")
        return values

    def readings(self, column: Column) -> Floats:
        """Concentrations. A possible code counts as missing if it is far beyond nearly all the others."""
        values = self.numbers(column)
        if (coded := np.isin(values, POSSIBLE_CODES)).any() and len(
            others := values[~coded & ~np.isnan(values)]
        ):
            low, high = np.quantile(others, [0.01, 0.99])
            values[coded & ((values > 4 * abs(high)) | (values < 4 * min(low, 0)))] = np.nan
        return values

    def needs_unit(self, column: Column, example: str) -> InputError:
        problem = f"has the unit {column.unit!r}, which does not suit it" if column.unit else "has no unit"
        return InputError(
            f"{self.table.origin}: column {column.header!r} {problem}. Put the right one in the header, or "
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
        # −999 m is a fair coordinate.
        sentinels = SENTINELS[3:] if header_key(column.name) in ("x", "y", "x2", "y2") else SENTINELS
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

    def times(
        self, column: Column, zone: str | None, series: Indices | None = None, cells: Any = None
    ) -> Times:
        """UTC times, from the column or from `cells` in its place. `zone` is the site's."""
        section, cells = self.section, self.cells(column) if cells is None else cells
        in_header = split_zone(column.header)[1]
        if in_header not in (None, "UTC") and not section.timezone:
            self.log.assumed.append(
                f"{self.label}: {column.header!r} was taken to be in {in_header} all year."
            )
        zone = section.timezone or in_header or zone
        clock = Clock(
            zone, section.day_first, section.time_format, section.repeated_hour, self.table.standard_time
        )
        try:
            stamps = read_stamps(cells, clock, series)
        except StampError as error:
            shown = clean_text(cells.iloc[error.position])[:80]
            place = f"[site] or [{self.kind}]" if error.fix.startswith("Set timezone") else f"[{self.kind}]"
            raise InputError(
                f"{self.where(error.position)}: {shown!r} {error.problem}. {error.fix}, under {place}."
            ) from None
        if stamps.assumed:
            self.log.assumed.append(f"{self.label}: {stamps.assumed}.")
        return stamps.utc

    def unused(self) -> list[Column]:
        return [column for column in self.all if column.position not in self.used]


def with_suffix_unit(column: Column) -> Column:
    """Take the unit from a header like `CH4_ppm` or `wind speed m/s`."""
    if column.unit is None:
        for match in list(re.finditer(r"[_ ,]+", column.name))[-2:]:
            unit = column.name[match.end() :]
            for spelling in (unit, unit.replace("_", "/")):
                if match.start() and is_common_unit(spelling):
                    return replace(column, name=column.name[: match.start()], unit=spelling)
    return column


def finish(tables: Sequence[Columns]) -> None:
    """List the columns that nothing read, and refuse a renaming that none of its section's files matched."""
    read = {(table.table.origin, position) for table in tables for position in table.used}
    matched = {
        (t.kind, pair) for t in tables for pair in t.section.columns.items() if pair not in t.unmatched
    }
    for table in tables:
        for pair in table.unmatched:
            if (table.kind, pair) not in matched:
                hint = suggest(pair[0], (column.header for column in table.all))
                raise InputError(
                    f"[{table.kind}] columns names {pair[0]!r}, which {table.table.origin} lacks. {hint}"
                )
        left = [column.header for column in table.all if (table.table.origin, column.position) not in read]
        if left:
            noun = "column" if len(left) == 1 else "columns"
            table.log.ignored.append(f"{table.kind} {noun} {list_names(left, 40)}")
