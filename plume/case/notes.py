"""What a run must own up to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dropped:
    """A count of things that were passed over, such as 12 "weather intervals" for being "calm"."""

    what: str
    count: int
    why: str


@dataclass(frozen=True)
class Notes:
    """In words, what was assumed, what was ignored and what looks wrong; and counts of what was dropped."""

    assumed: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    dropped: tuple[Dropped, ...] = ()
    warnings: tuple[str, ...] = ()

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(
            tuple(dict.fromkeys(self.assumed + other.assumed)),
            tuple(dict.fromkeys(self.ignored + other.ignored)),
            self.dropped + other.dropped,
            tuple(dict.fromkeys(self.warnings + other.warnings)),
        )
