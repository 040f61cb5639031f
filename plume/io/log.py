"""Gather the notes of one load."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import SupportsInt

from plume.case import Dropped, Notes
from plume.errors import InputError

MOST_LISTED = 10


@dataclass
class Log:
    """What reading assumed, ignored, dropped and found odd, and the SHA-256 of each file that it read.

    Where `mistakes` is a list, it gathers the errors that reading can go on past, so that one run shows all.
    """

    assumed: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[tuple[str, str]] = field(default_factory=Counter)
    inputs: dict[Path, str] = field(default_factory=dict)
    mistakes: list[str] | None = None

    def refuse(self, error: InputError) -> None:
        if self.mistakes is None:
            raise error
        # A file that serves as two tables has its mistakes once, though the fix names each section.
        if not any(str(error).partition(". ")[0] == known.partition(". ")[0] for known in self.mistakes):
            self.mistakes.append(str(error))

    def failure(self) -> InputError:
        """One error for all the mistakes, with whatever else looked wrong."""
        mistakes, warnings = self.mistakes or [], list(dict.fromkeys(self.warnings))
        lines = mistakes[:MOST_LISTED]
        if len(mistakes) > 1:
            lines = [f"This case has {len(mistakes):,} mistakes:", *(f"  - {line}" for line in lines)]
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
