"""What every public function returns: tables, a summary, and a way to save and read them."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

import plume
from plume.api.outdated import REPORT, SUMMARY, outdated_files
from plume.case import Case, Notes
from plume.io.output import json_ready, write_results
from plume.report.sentences import titled_notes
from plume.report.text import plain

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Each table is an attribute, and is saved as a CSV file of that name. `summary` is summary.json.

    A result that has a report keeps the `case` that it came from, to draw the site and its wind.
    """

    summary: Mapping[str, Any]
    case: Case | None = None

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        """Write the files, all or none, and return their paths. A run's own inputs are never replaced.

        Without `report`, report.html is not drawn. Files that the same command wrote there last time, and
        does not write now, are removed.
        """
        files = self._files()
        if report and self.case is not None:
            files |= self._report()
        summary = {**self.summary, "files": [*files, SUMMARY]}
        outdated = outdated_files(Path(folder), summary)
        paths = write_results(folder, files | {SUMMARY: summary}, map(Path, summary["inputs"]))
        for path in outdated:
            path.unlink(missing_ok=True)
        return paths

    def _report(self) -> dict[str, str]:
        """A fault in the page must not cost the tables, which may have taken long."""
        try:
            from plume.report.page import page

            return {REPORT: page(self)}
        except Exception as error:
            message = f"{REPORT} could not be made: {type(error).__name__}: {error}"
            warnings.warn(plain(message), RuntimeWarning, stacklevel=3)
            return {}

    def _files(self) -> dict[str, Any]:
        """What to save beside the summary, by file name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {f"{name}.csv": value for name, value in values.items() if isinstance(value, pd.DataFrame)}

    def _describe(self) -> list[str]:
        """The answer, as lines of text."""
        return []

    def __str__(self) -> str:
        lines = [*self._describe(), *_note_lines(self.summary)]
        return "\n".join(plain(line) for line in lines).strip("\n")

    __repr__ = __str__

    def _repr_html_(self) -> str | None:
        """A notebook shows the top of the report, or else the printed summary."""
        if self.case is None:
            return None
        from plume.report.page import notebook_cell

        return notebook_cell(self)


def summarize(
    command: str,
    notes: Notes,
    *,
    inputs: Mapping[Path, str],
    settings: Mapping[str, Any],
    options: Mapping[str, Any],
    **findings: Any,
) -> dict[str, Any]:
    """The contents of summary.json. `findings` are the command's own entries."""
    head = {"format_version": FORMAT_VERSION, "version": plume.__version__, "command": command}
    record = {"settings": settings, "options": options, "inputs": inputs}
    return json_ready(head | findings | asdict(notes) | record)


def _note_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    for title, sentences in titled_notes(summary).items():
        if sentences:
            yield from ("", f"{title}:", *(f"  - {sentence}" for sentence in sentences))
