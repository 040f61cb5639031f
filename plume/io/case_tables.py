"""Find and open the files of a case's tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from plume.io.columns.values import Columns
from plume.io.log import Log
from plume.io.settings import ObservationsSection, Settings
from plume.io.tables.files import EmptyFileError, find_files
from plume.io.tables.reading import from_frame, read_file
from plume.io.validation import list_names
from plume.progress import track

_SUFFIXES = (
    ".csv",
    ".csv.gz",
    ".tsv",
    ".xlsx",
    ".geojson",
    ".sfc",
    ".txt",
    ".dat",
    ".psv",
    ".kml",
    ".kmz",
    ".gpx",
)
Read = TypeVar("Read")


@dataclass
class CaseTables:
    """Opens a case's tables, one file at a time: the `frames` if there are any, or else files in `folder`."""

    settings: Settings
    folder: Path
    frames: Mapping[str, pd.DataFrame | None] | None
    log: Log
    opened: list[Columns] = field(default_factory=list)

    def read(self, kind: str, reader: Callable[[Columns], Read], sections: Sequence[Any] = ()) -> list[Read]:
        """What the `reader` makes of each table of this kind. One that fails leaves a mistake in the log."""
        results = []
        for section in sections or self.settings.tables[kind]:
            tracked = kind == "observations" and section.track
            fixes = self._fixes(section) if tracked else []
            if tracked and not fixes:  # the log says why
                continue
            for table in self._open(kind, section, section.file):
                table.fixes, self.log.origin = fixes, table.origin
                with self.log.attempt(kind):
                    results.append(reader(table))
                table.report_units()
                # The headers are still needed; the rows, which may be many, are not.
                table.raw = replace(table.raw, frame=table.raw.frame.iloc[:0].copy())
                self.opened.append(table)
        self.log.origin = ""
        return results

    def _open(self, kind: str, section: Any, patterns: list[str] | None) -> Iterator[Columns]:
        if self.frames is not None and self.frames[kind] is not None and patterns is section.file:
            yield Columns(from_frame(self.frames[kind], kind), kind, section, self.log, self.settings.gas)
            return
        paths = self._paths(kind, patterns)
        empty: list[str] = []
        for path in track(paths, f"Reading {kind}", len(paths)):
            self.log.origin, only_one_left = str(path), len(empty) == len(paths) - 1
            with self.log.attempt(kind):
                try:
                    table = read_file(path, section, self.log.inputs, kind)
                except EmptyFileError:
                    if only_one_left:
                        raise
                    table = None
                if table is None or (table.frame.empty and not only_one_left):
                    empty.append(path.name)
                else:
                    yield Columns(table, kind, section, self.log, self.settings.gas)
        if empty:
            self.log.warnings.append(f"Files of {kind} that are empty were passed over: {list_names(empty)}.")

    def _fixes(self, section: ObservationsSection) -> list[Columns]:
        """The tables of a track, which keep the clock of the readings unless they carry their own."""
        clock = ObservationsSection(timezone=section.timezone, day_first=section.day_first, crs=section.crs)
        return list(self._open("observations", clock, section.track))

    def _paths(self, kind: str, patterns: list[str] | None) -> list[Path]:
        if patterns:
            found: list[Path] = []
            for pattern in patterns:
                with self.log.attempt(kind):
                    found += find_files(self.folder, pattern)
            return list(dict.fromkeys(found))
        if self.frames is not None:
            return []
        present = {path.name.lower(): path for path in sorted(self.folder.iterdir())}
        return [present[kind + suffix] for suffix in _SUFFIXES if kind + suffix in present][:1]

    def origin(self, kind: str) -> str:
        return next((table.origin for table in self.opened if table.kind == kind), kind)
