"""Markdown for the reports."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def markdown(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *rest = ("| " + " | ".join(map(str, line)) + " |" for line in (headers, *rows))
    return "\n".join([first, "|---" * len(headers) + "|", *rest])


def print_report(report: Callable[[Path], str], usage: str | None) -> None:
    """Print the report for the data folder on the command line."""
    if len(sys.argv) != 2:
        sys.exit(usage)
    print(report(Path(sys.argv[1])))
