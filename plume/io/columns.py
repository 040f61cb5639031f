"""A table's columns: found by name, read as SI numbers or as names, and screened by status flags."""

import copy
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Floats, Gas, Indices, Mask
from plume.errors import InputError
from plume.io.cells import (
    DESCRIBED,
    POSSIBLE_CODES,
    SENTINELS,
    VAGUE_KEYS,
    Table,
    as_numbers,
    bare_name,
    clean_text,
    header_key,
    is_blank,
    parse_number,
    spellings,
    unit_in_cells,
)
from plume.io.units import EXAMPLES, conversion, is_common_unit, rate_unit, split_header
from plume.io.validation import Log, list_names, suggest

# Find the column that means a quantity: by our name, by an alias, or as the settings rename it.


@dataclass(frozen=True)
class Column:
    """The column at `position`. `header` is the file's own; `name` and `unit` follow any renaming."""

    position: int
    header: str
    name: str
    unit: str | None
    renamed: bool = False


def with_suffix_unit(column: Column) -> Column:
    """Take the unit from a header like `CH4_ppm` or `wind speed m/s`.

    Parameters
    ----------
    column
        Its name's last word or two are tried as a common unit, with `_` also read as `/`.

    Returns
    -------
    Column
        With the name and the unit apart; unchanged if it has a unit already, or its name ends in none.
    """
    if column.unit is None:
        for match in list(re.finditer(r"[_ ,]+", column.name))[-2:]:
            unit = column.name[match.end() :]
            for spelling in (unit, unit.replace("_", "/")):
                if match.start() and is_common_unit(spelling):
                    return replace(column, name=column.name[: match.start()], unit=spelling)
    return column


class Headers:
    """The headers of the `raw` table, as the case's `kind` of table, under the settings of its `section`.

    `used` holds the positions of the columns that were found. `unmatched` holds the section's renamings that
    fit no header here.
    """

    def __init__(self, raw: Table, kind: str, section: Any, log: Log) -> None:
        defaults = {key: value for key, value in raw.settings.items() if getattr(section, key, 0) is None}
        self.raw, self.kind, self.log = raw, kind, log
        self.section = section.model_copy(update=defaults)
        if "wind_height" in defaults:
            log.assumed.append(f"{raw.format} files: wind_height is taken as {defaults['wind_height']:g} m.")
        self.all = [Column(at, header, *split_header(header)) for at, header in enumerate(raw.frame.columns)]
        self.used: set[int] = set()
        self.unmatched: list[tuple[str, str]] = []
        self._rename()
        log.assumed.extend(f"{self.label}: {sentence}." for sentence in raw.assumed)
        for why, count in raw.skipped.items():
            log.drop(f"rows of {kind}", count, why)

    @property
    def origin(self) -> str:
        """The file's path, for errors."""
        return self.raw.origin

    @property
    def place(self) -> str:
        """The origin, and the sheet if another may be the right one."""
        return f"{self.origin} (its first sheet, {self.raw.sheet!r})" if self.raw.sheet else self.origin

    @property
    def label(self) -> str:
        """The file's name, for notes, which must not depend on the working directory."""
        return re.split(r"[/\\]", self.origin)[-1]

    def unused(self) -> list[Column]:
        return [column for column in self.all if column.position not in self.used]

    def by_header(self, text: str) -> Column | None:
        """The column that a user calls `text`, with or without its unit. An exact spelling wins."""
        exact, loose = self._positions
        forms = (text.strip(), split_header(text)[0])
        found = [*map(exact.get, forms), *(loose.get(header_key(form)) for form in forms)]
        return next((self.all[position] for position in found if position is not None), None)

    @cached_property
    def _positions(self) -> tuple[dict[str, int], dict[str, int]]:
        """By each header, with and without its unit: as written, and by its key."""
        exact: dict[str, int] = {}
        loose: dict[str, int] = {}
        for column in self.all:
            for text in (column.header.strip(), split_header(column.header)[0]):
                exact.setdefault(text, column.position)
                loose.setdefault(header_key(text), column.position)
        return exact, loose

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
        for ours, theirs in self.raw.columns.items():
            column = self.by_header(theirs)
            if column and not column.renamed and header_key(split_header(ours)[0]) not in taken:
                self.assign(column, ours)

    def assign(self, column: Column, ours: str, unit: str | None = None) -> Column:
        """Rename a column, so that `find` prefers it to any other.

        Parameters
        ----------
        column
            One of this table's.
        ours
            Its new name, perhaps with a unit, as in `wind_speed [m/s]`.
        unit
            Its unit if `ours` has none. By default it keeps its own.

        Returns
        -------
        Column
            The renamed column.
        """
        name, given = split_header(ours)
        self.all[column.position] = replace(
            column, name=name, unit=given or unit or column.unit, renamed=True
        )
        return self.all[column.position]

    def find(self, name: str, *others: str, unit: str | None = None) -> Column | None:
        """The column that means a quantity, which then counts as used.

        Two columns that fit equally well are a mistake, which goes to the log.

        Parameters
        ----------
        name, *others
            Our names for it, in order of preference.
        unit
            An alias as short as `T` or `P` could mean anything, so it counts only if its unit is of this
            kind.

        Returns
        -------
        Column or None
            None if no unused column fits.
        """
        for wanted in (name, *others):
            found = self._candidates(wanted)
            if unit:
                found = [c for c in found if len(c.name) > 2 or conversion(c.unit or "", unit)]
            if found:
                return self._take(found, wanted)
        return None

    def _candidates(self, name: str) -> list[Column]:
        """The unused columns that fit `name` best: renamed to it, spelt like it, an alias, or described."""
        free, keys = self.unused(), spellings(name)
        aliased = [column for column in free if header_key(column.name) in keys]
        exact = [column for column in aliased if header_key(column.name) == keys[0]]
        found = [column for column in exact if column.renamed] or exact
        if not found and (self.raw.format is None or self.raw.aliases):
            found = aliased or [c for c in map(with_suffix_unit, free) if header_key(c.name) in keys]
        if not found and self.raw.format is None:
            found = self._described(free, name)
        return found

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

    def _take(self, found: Sequence[Column], name: str) -> Column:
        column = found[0]
        if len(found) > 1:
            problem = f"{list_names(c.header for c in found)} could each be {name}"
            fix = f"Remove one, or choose with {self.renaming({column.header: name})}"
            self.log.refuse(InputError(f"{self.origin}: {problem}. {fix}."))
        self.used.add(column.position)
        vague = header_key(column.name) in VAGUE_KEYS - {header_key(name)}
        if vague or (self.raw.format == "TOA5" and name != "time"):  # a logger's names are its programmer's
            self.log.assumed.append(f"{self.kind} column {column.header!r} was taken as {name}.")
        return column

    def find_all(self, name: str) -> list[Column]:
        """Every column that means `name`, for a quantity that may have one in each of several units."""
        columns = map(with_suffix_unit, self.unused())
        found = [column for column in columns if header_key(column.name) in spellings(name)]
        self.used.update(column.position for column in found)
        return found

    def require(self, name: str, *others: str) -> Column:
        if column := self.find(name, *others):
            return column
        raise self.lacks(name)

    def lacks(self, name: str) -> InputError:
        for theirs, ours in self.unmatched:
            if header_key(split_header(ours)[0]) in spellings(name):
                return self.misnamed(theirs)
        return InputError(
            f"{self.place} has no {name} column, only {list_names((c.header for c in self.all), 15)}. "
            f"Add one, or point to it with {self.renaming({'its header': name})}."
        )

    def misnamed(self, header: str) -> InputError:
        hint = suggest(header, (column.header for column in self.all))
        return InputError(f"[{self.kind}] columns names {header!r}, which {self.origin} lacks. {hint}")

    def renaming(self, pairs: Mapping[str, str]) -> str:
        """The setting that adds these `pairs` to the section's own, ready to be pasted."""
        changed = {split_header(header)[0] for header in pairs}
        kept = {
            a: b
            for a, b in self.section.columns.items()
            if not changed & {split_header(a)[0], split_header(b)[0]}
        }
        return self.setting("columns", {**kept, **pairs})

    def setting(self, key: str, pairs: Mapping[str, Any]) -> str:
        texts = (" = ".join(json.dumps(each, ensure_ascii=False) for each in pair) for pair in pairs.items())
        return f"{key} = {{ {', '.join(texts)} }} under [{self.kind}]"


def report_unread(tables: Sequence[Headers]) -> None:
    """List the columns that nothing read, and refuse a renaming that none of its section's files matched.

    Parameters
    ----------
    tables
        Every table that was opened, once all are read. A file that serves as two tables has a column read if
        either read it.
    """
    read = {(table.origin, position) for table in tables for position in table.used}
    matched = {
        (t.kind, pair) for t in tables for pair in t.section.columns.items() if pair not in t.unmatched
    }
    for table in tables:
        for pair in table.unmatched:
            if (table.kind, pair) not in matched:
                table.log.origin = table.origin
                table.log.refuse(table.misnamed(pair[0]))
        left = [column.header for column in table.all if (table.origin, column.position) not in read]
        if left:
            noun = "column" if len(left) == 1 else "columns"
            table.log.ignored.append(f"{table.kind} {noun} {list_names(left, 40)}")


# Read a table's columns as SI numbers or as names.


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
        """Log bad cells as one mistake that names their rows. Unlike `refuse`, it lets reading go on.

        Parameters
        ----------
        bad
            Shape (rows,). Rows that were already rejected in this column are passed over.
        column
            Where the cells are.
        problem
            The words that follow the cell's value, such as "is negative. Correct it."

        Raises
        ------
        InputError
            If a cell is bad and the log does not gather.
        """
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
        """A column as numbers. A cell that is neither a number nor a code for none is rejected.

        Parameters
        ----------
        column
            One of this table's.
        sentinels
            Loggers' codes for no value, beside the section's `missing`.

        Returns
        -------
        Floats
            Shape (rows,), NaN where missing. In the column's unit, to which a cell with a unit of its own is
            converted.
        """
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
        """Convert a column's values to SI. A unit that is absent or of the wrong kind goes to the log.

        Parameters
        ----------
        values
            In the column's unit.
        column
            Gives that unit.
        target
            The unit wanted, such as "m/s". For "kg/s", standard volumes of the gas are understood.
        default
            The unit of a header that has none. Without it, a header must have one.

        Returns
        -------
        Floats
            In `target`; unconverted after a mistake.
        """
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
        """Read a column as numbers, and convert them by `to_si`.

        Parameters
        ----------
        column
            None for one that the table lacks.
        target
            The unit wanted.
        default
            The unit of a header that has none.

        Returns
        -------
        Floats
            Shape (rows,); all NaN if there is no column. In x and y, −999 is a value and not a code.
        """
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


# Which rows an instrument flags as bad.


_GOOD_WORDS = ("ok", "good", "valid", "pass", "normal", "")
_BAD_WORDS = ("bad", "invalid", "fail", "error", "fault", "cal", "calibration", "zero", "span", "maintenance")
_FLUX_FLAG = re.compile(r"qc(\w+)|(\w+?)(?:qc|ssitctest)")
_SPOILED_BY = {
    **dict.fromkeys(("tau", "ustar"), ("friction_velocity", "obukhov_length")),
    "h": ("heat_flux", "obukhov_length"),
    **dict.fromkeys(("le", "fc", "fch4", "co2flux", "h2oflux", "ch4flux"), ()),
}
"""The fluxes that have a quality flag, and the weather that each bad one spoils."""


def good_status(table: Columns) -> Mask:
    """Which rows pass both the section's `status` and the format's own rule.

    The section's rule for a column replaces the format's, and an empty `status` keeps all. In a table of no
    known format, a status column in plain words, such as "ok" and "fault", is honoured too.

    Parameters
    ----------
    table
        The columns of one file.

    Returns
    -------
    Mask
        True for a good row, shape (rows,). The others are counted as dropped.
    """
    good, given = np.ones(len(table), bool), table.section.status
    # An analyser's status says nothing of the wind that is logged beside it.
    own = {} if table.kind == "weather" and table.raw.gases else table.raw.status
    rules = dict(given or {})
    for header, accepted in own.items():
        if (column := table.by_header(header)) and is_ruled(table, column):
            table.log.assumed.append(
                f"[{table.kind}] status replaces the {table.raw.format} rule for {header}."
            )
        else:
            rules[header] = accepted
    for header, accepted in rules.items():
        column = table.by_header(header)
        if column is None:
            hint = suggest(header, (other.header for other in table.all))
            table.log.refuse(
                InputError(f"[{table.kind}] status names {header!r}, which {table.origin} lacks. {hint}")
            )
            continue
        table.used.add(column.position)
        codes, names = table.names(column)
        wanted = {_status_key(value) for value in accepted}
        passed = np.array([_status_key(name) in wanted for name in names], bool)[codes]
        good &= _count_flagged(table, column, passed, good)
    if given != {} and table.raw.format is None:
        good &= _plain_status(table, good)
    return good


def is_ruled(table: Columns, column: Column) -> bool:
    """Whether the section's `status` settles this column: by naming it, or by being empty."""
    given = table.section.status
    return given == {} or any(table.by_header(header) == column for header in given or ())


def without_bad_fluxes(table: Columns, values: Mapping[str, Floats], timed: Mask) -> dict[str, Floats]:
    """The weather, less the u*, H and L that an eddy-covariance file's flags reject.

    Flags run from 0 to 2, where 2 is discarded (Mauder and Foken 2004), or from 1 to 9, where 7 and up are
    (Foken 2003). The scheme is the file's, so every flux's flag in the `timed` rows helps to tell which.
    """
    matches = ((column, _FLUX_FLAG.fullmatch(header_key(column.name))) for column in table.unused())
    fluxes = {column: match[1] or match[2] for column, match in matches if match}
    flags = {c: as_numbers(table.cells(c), table.raw.decimal)[0] for c in fluxes if fluxes[c] in _SPOILED_BY}
    scheme, worst = ("1–9", 7) if any((each[timed] > 2).any() for each in flags.values()) else ("0–2", 2)
    kept = dict(values)
    for column, grades in flags.items():
        spoiled = [name for name in _SPOILED_BY[fluxes[column]] if name in kept]
        if spoiled and not is_ruled(table, column):
            table.used.add(column.position)
            for name in spoiled:
                bad = (grades >= worst) & ~np.isnan(kept[name])
                table.log.drop(
                    f"values of {name}", bad.sum(), f"flagged by {column.name}, on a scale of {scheme}"
                )
                kept[name] = np.where(bad, np.nan, kept[name])
    return kept


def _status_key(value: object) -> float | str:
    number = parse_number(str(value))
    return str(value).strip().lower() if number is None else number


def _count_flagged(table: Columns, column: Column, passed: Mask, good: Mask) -> Mask:
    if len(passed) and not passed.any():
        fix = f"If its commonest value is a good one, set {_keeping_commonest(table, column)}."
        table.log.warnings.append(f"{table.label}: every row is flagged by {column.header!r}. {fix}")
    if not passed.all():
        table.flagged_by.append(column.header)
    table.log.drop(f"rows of {table.kind}", (good & ~passed).sum(), f"flagged by {column.header}")
    return passed


def _keeping_commonest(table: Columns, column: Column) -> str:
    codes, names = table.names(column)
    value = _status_key(names[np.bincount(codes).argmax()])
    return keeping(table, column, int(value) if isinstance(value, float) and value.is_integer() else value)


def keeping(table: Columns, column: Column, value: object) -> str:
    """The setting that keeps the rows with this `value`, together with the section's other rules."""
    others = {h: good for h, good in (table.section.status or {}).items() if table.by_header(h) != column}
    return table.setting("status", others | {column.header: [value]})


def _plain_status(table: Columns, good: Mask) -> Mask:
    """Honour a status in plain words. Codes differ between makers, so they only draw a warning."""
    for column in table.unused():
        if header_key(column.name) not in spellings("status"):
            continue
        codes, names = table.names(column)
        words = [name.lower() for name in names]
        if all(word in _GOOD_WORDS + _BAD_WORDS or is_blank(word) for word in words):
            table.used.add(column.position)
            passed = np.array([word not in _BAD_WORDS for word in words], bool)[codes]
            good = good & _count_flagged(table, column, passed, good)
        elif len(names) > 1:
            table.log.warnings.append(
                f"{table.label}: column {column.header!r} looks like a status flag, but no row was dropped "
                f"for it. It holds {list_names(names)}. List the good ones, like "
                f"{_keeping_commonest(table, column)}."
            )
    return good
