"""Find the column that means a quantity: by our name, by an alias, or as the settings rename it."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from plume.errors import InputError
from plume.io.log import Log
from plume.io.tables.headers import DESCRIBED, VAGUE_KEYS, bare_name, header_key, spellings
from plume.io.tables.table import Table
from plume.io.units import conversion, is_common_unit, split_header
from plume.io.validation import list_names, suggest


@dataclass(frozen=True)
class Column:
    """The column at `position`. `header` is the file's own; `name` and `unit` follow any renaming."""

    position: int
    header: str
    name: str
    unit: str | None
    renamed: bool = False


def with_suffix_unit(column: Column) -> Column:
    """Take the unit from a header like `CH4_ppm` or `wind speed m/s`."""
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
        name, given = split_header(ours)
        self.all[column.position] = replace(
            column, name=name, unit=given or unit or column.unit, renamed=True
        )
        return self.all[column.position]

    def find(self, name: str, *others: str, unit: str | None = None) -> Column | None:
        """The column that means `name` (or else one of `others`), which then counts as used.

        An alias as short as `T` or `P` could mean anything, so it counts only if it is in a kind of `unit`.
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
    """List the columns that nothing read, and refuse a renaming that none of its section's files matched."""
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
