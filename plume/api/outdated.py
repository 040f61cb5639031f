"""Files that an earlier run left in a folder, and that would pass for part of a new run's results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plume.report import GENERATOR

SUMMARY = "summary.json"
REPORT = "report.html"


def outdated_files(folder: Path, summary: Mapping[str, Any]) -> list[Path]:
    """What the run with this `summary` outdates and does not replace. Its inputs are never among them."""
    names = _written_by_same_command(folder, summary)
    # A report also goes when another command replaces the rates that it shows.
    if "rates.csv" in summary["files"] and _is_our_report(folder / REPORT):
        names.add(REPORT)
    inputs = {Path(path).resolve() for path in summary["inputs"]}
    paths = (folder / name for name in sorted(names - set(summary["files"])))
    return [path for path in paths if path.is_file() and path.resolve() not in inputs]


def _written_by_same_command(folder: Path, summary: Mapping[str, Any]) -> set[str]:
    try:
        earlier = json.loads((folder / SUMMARY).read_bytes())
        if _command(earlier) != _command(summary):
            return set()
        return {name for name in earlier["files"] if name == Path(name).name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):  # It is not a summary of ours.
        return set()


def _command(summary: Mapping[str, Any]) -> tuple[str, str | None]:
    """The command, and the one that it ran if it is a batch."""
    return summary["command"], summary["options"].get("command")


def _is_our_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return GENERATOR.encode() in file.read(1000)
    except OSError:
        return False
