"""Gather the notes of one load."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from plume.case import Dropped, Notes


@dataclass
class Log:
    """What reading assumed, ignored, dropped and found odd, and the SHA-256 of each file that it read."""

    assumed: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[tuple[str, str]] = field(default_factory=Counter)
    inputs: dict[Path, str] = field(default_factory=dict)

    def drop(self, what: str, count: object, why: str) -> None:
        if count:
            self.dropped[what, why] += int(count)  # type: ignore[call-overload]

    def notes(self) -> Notes:
        dropped = tuple(Dropped(what, count, why) for (what, why), count in self.dropped.items())
        # Adding to empty notes removes repeats.
        return Notes() + Notes(tuple(self.assumed), tuple(self.ignored), dropped, tuple(self.warnings))
