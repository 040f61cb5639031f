"""What every reader checks with: limits on size, the notes of a load, settings, and names."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, SupportsInt, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from plume.case import Dropped, Notes
from plume.errors import InputError
from plume.io.cells import name_key
from plume.io.times import parse_duration

# Limits on input, well above real use. Past them a refusal beats running out of memory.


MAX_FILE_BYTES = 2_000_000_000
"""Of one file, once decompressed. A year of one-minute readings from ten sensors is a tenth of it."""
MAX_DOCUMENT_BYTES = 200_000_000
"""Of GeoJSON, or of a workbook once unzipped, which take far more memory than their size."""
MAX_TERRAIN_BYTES = 10_000_000_000
MAX_SETTINGS_BYTES = 1_000_000
MAX_LINE_BYTES = 1_000_000
MAX_ROWS = 30_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
MAX_FILES = 20_000
MAX_PLACES = 200_000
"""Of sources, or of sensors."""
MAX_MATRIX_ENTRIES = 1_000_000_000
"""Of a transfer matrix that is held whole: intervals × sensors × sources."""
MAX_TERRAIN_CELLS = 25_000_000
"""Of the part of a terrain file around the site."""
MAX_HEIGHT = 5000.0
"""Metres above the ground, of a source or a fixed sensor."""
MAX_DISTANCE = 500e3
"""Metres from the site's origin. The model is for tens of kilometres."""


# Gather the notes of one load.


MOST_LISTED = 100


@dataclass
class Log:
    """What reading assumed, ignored, dropped and found odd, and the SHA-256 of each file that it read.

    A log that `gathers` keeps the errors that reading can go on past, so that one run shows all. `mistakes`
    has one message for each cause, and `repeats` the further files that have it. `origin` is the file being
    read. What is `broken` could not be read, and `unsettled` keys of case.toml could not be used, so what
    follows from those is no mistake of its own. `lost` says why each sensor's readings were dropped.
    """

    assumed: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[tuple[str, str]] = field(default_factory=Counter)
    inputs: dict[Path, str] = field(default_factory=dict)
    gathers: bool = False
    mistakes: dict[str, str] = field(default_factory=dict)
    repeats: dict[str, list[str]] = field(default_factory=dict)
    origin: str = ""
    broken: set[str] = field(default_factory=set)
    unsettled: set[str] = field(default_factory=set)
    lost: dict[str, Counter[str]] = field(default_factory=dict)

    def refuse(self, error: InputError, cause: str | None = None) -> None:
        """Record a mistake, unless it only follows from an earlier one.

        Parameters
        ----------
        error
            The mistake, with its fix.
        cause
            Errors with one cause make one mistake. By default, so do those that differ only in their file.

        Raises
        ------
        InputError
            The `error` itself, if this log does not gather.
        """
        if not self.gathers:
            raise error
        message = str(error)
        cause = cause or message.replace(self.origin, "")
        if cause in self.mistakes:
            if self.origin not in self.mistakes[cause]:
                self.repeats.setdefault(cause, []).append(Path(self.origin).name)
        elif not self._follows(message):
            self.mistakes[cause] = message

    def _follows(self, message: str) -> bool:
        """Whether it comes of a bad key or of a bad cell in its row, or was told of another section."""
        known = (f"{message.partition('. ')[0]}. ", f"{message.partition(': ')[0]}, column ")
        return any(other.startswith(known) for other in self.mistakes.values()) or any(
            re.search(rf"\b{key} =|\b[Ss]et (\[\w+\] )?{key}\b", message) for key in self.unsettled
        )

    @contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """Go on past an error in this `part` of the case, which then counts as broken."""
        try:
            yield
        except InputError as error:
            self.refuse(error)
            self.broken.add(part)

    def listed(self) -> list[str]:
        lines = []
        for cause, message in self.mistakes.items():
            files = list(dict.fromkeys(self.repeats.get(cause, ())))
            more = f" and {len(files) - 3:,} more" if len(files) > 3 else ""
            lines.append(f"{message} The same goes for {', '.join(files[:3])}{more}." if files else message)
        return lines

    def failure(self) -> InputError:
        """One error for all the mistakes, with whatever else looked wrong."""
        lines, warnings = self.listed(), list(dict.fromkeys(self.warnings))
        if len(lines) > 1:
            first = f", the first {MOST_LISTED} being" if len(lines) > MOST_LISTED else ""
            lines = [
                f"This case has {len(lines):,} mistakes{first}:",
                *(f"  - {x}" for x in lines[:MOST_LISTED]),
            ]
        if warnings:
            lines += ["Also check:", *(f"  - {line}" for line in warnings[:MOST_LISTED])]
        return InputError("\n".join(lines))

    def drop(self, what: str, count: SupportsInt, why: str) -> None:
        if count:
            self.dropped[what, why] += int(count)

    def notes(self) -> Notes:
        dropped = tuple(Dropped(what, count, why) for (what, why), count in self.dropped.items())
        # Adding to empty notes removes repeats.
        return Notes() + Notes(tuple(self.assumed), tuple(self.ignored), dropped, tuple(self.warnings))


# Check settings against a pydantic model, with messages that a user can act on.


Duration = Annotated[float, BeforeValidator(lambda value: parse_duration(value))]
"""Seconds, written like "5min"."""
Positive = Annotated[float, Field(gt=0, strict=True)]


class Section(BaseModel):
    """A section of case.toml: unknown keys are errors, and numbers are finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


Checked = TypeVar("Checked", bound=BaseModel)


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_key = {name.lower(): name for name in known}
    return next((by_key[near] for near in get_close_matches(word.lower()[:100], by_key, n=1)), None)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` words, or lists them."""
    by_key = {name.lower(): name for name in known}
    if near := nearest(word, by_key.values()):
        return f"Did you mean {near!r}?"
    return f"Choose from {list_names(by_key.values(), 25)}." if by_key else ""


def list_names(names: Iterable[str], most: int = 8) -> str:
    shown = [repr(name[:60]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def validate(model: type[Checked], values: Any, where: str, log: Log | None = None) -> Checked:
    """Check a section of settings against its model.

    Parameters
    ----------
    model
        The pydantic model of its keys.
    values
        The section as the user wrote it.
    where
        What messages begin with, such as "case.toml [inversion]".
    log
        If it gathers, each key that cannot be used is a mistake in it, and is left out.

    Returns
    -------
    BaseModel
        `values` as a `model`.

    Raises
    ------
    InputError
        If `values` is not a mapping, lacks a required key, or has a mistake that no log gathers.
    """
    if not isinstance(values, Mapping):
        raise InputError(f"{where} must be a section of keys and values, not {values!r}.")
    log, values = log or Log(), dict(values)
    for _ in range(MOST_LISTED):
        try:
            return model.model_validate(values)
        except ValidationError as error:
            first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        mistake = InputError(f"{where}: {_explain(model, first)}")
        if not first["loc"] or (key := first["loc"][0]) not in values:
            break
        log.refuse(mistake, str(mistake))
        log.unsettled.add(nearest(str(key), model.model_fields) or "unknown")
        del values[key]
    raise mistake


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    path = [str(part) for part in problem["loc"]]
    if problem["type"] == "extra_forbidden":
        return f"unknown key {'.'.join(path)!r}. {suggest(path[-1], _keys(model, path[:-1]))}"
    if problem["type"] == "missing":
        return f"{'.'.join(path)} is required."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should").rstrip(".")
    reason += "" if reason.endswith("?") else "."
    return f"{path[0]} = {repr(problem['input'])[:80]} cannot be used. {reason}" if path else reason


def _keys(model: type[BaseModel], path: list[str]) -> list[str]:
    for part in path:
        if part in model.model_fields:
            annotation = model.model_fields[part].annotation
            kinds = (annotation, *get_args(annotation))
            model = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), model)
    return [field.alias or name for name, field in model.model_fields.items()]


# Look up a source or a sensor by the name that a user wrote.


class Directory:
    """Finds a name's index, whatever its letter case and spacing, unless that would make it ambiguous."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names: list[str] = []
        self._exact: dict[str, int] = {}
        self._loose: dict[str, int | None] = {}
        for name in names:
            self.add(name)

    def add(self, name: str) -> int:
        index = self._exact[name] = len(self.names)
        self._loose[name_key(name)] = None if name_key(name) in self._loose else index
        self.names.append(name)
        return index

    def find(self, name: str) -> int | None:
        return self._exact.get(name, self._loose.get(name_key(name)))
