"""The one error that bad input raises, and help in wording it."""

from collections.abc import Sequence


class ProblemError(ValueError):
    """A problem that cannot be solved as posed. The message names the value and the fix."""


class RateError(ProblemError):
    """A fault in the options of one rate, kept in parts for a caller that knows the sources by name."""

    def __init__(self, column: int, complaint: str) -> None:
        super().__init__(column, complaint)
        self.column, self.complaint = column, complaint

    def __str__(self) -> str:
        return f"Rate {self.column + 1} {self.complaint}"


def shortlist(items: Sequence[object], most: int = 5) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")
