"""Markdown for the reports."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def markdown(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def print_report(report: Callable[[Path], str], usage: str | None) -> None:
    """Print the report for the data folder on the command line."""
    if len(sys.argv) != 2:
        sys.exit(usage)
    print(report(Path(sys.argv[1])))
