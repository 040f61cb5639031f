"""Gather the notes of one load."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import SupportsInt

from plume.case import Dropped, Notes
from plume.errors import InputError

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
        """Errors with one `cause`, or that differ only in their file, make one mistake."""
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
