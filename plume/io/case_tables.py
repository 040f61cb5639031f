"""Find and open the files of a case's tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from plume.io.columns.values import Columns
from plume.io.log import Log
from plume.io.settings import Settings
from plume.io.tables.files import find_files
from plume.io.tables.reading import from_frame, read_file
from plume.progress import track

_SUFFIXES = (".csv", ".csv.gz", ".tsv", ".xlsx", ".geojson", ".sfc", ".txt", ".dat")


@dataclass
class CaseTables:
    """Opens a case's tables, one file at a time: the `frames` if there are any, or else files in `folder`."""

    settings: Settings
    folder: Path
    frames: Mapping[str, pd.DataFrame | None] | None
    log: Log
    opened: list[Columns] = field(default_factory=list)
    reached_weather: bool = False

    def each(self, kind: str, sections: Sequence[Any] = ()) -> Iterator[Columns]:
        self.reached_weather |= kind == "weather"
        for section in sections or self.settings.tables[kind]:
            if self.frames is not None and self.frames[kind] is not None:
                tables: Any = [from_frame(self.frames[kind], kind)]
            else:
                paths = self._paths(kind, section.file)
                tables = (
                    read_file(p, section, self.log.inputs, kind)
                    for p in track(paths, f"Reading {kind}", len(paths))
                )
            for table in tables:
                columns = Columns(table, kind, section, self.log)
                yield columns
                # The headers are still needed; the rows, which may be many, are not.
                columns.raw = replace(table, frame=table.frame.iloc[:0].copy())
                self.opened.append(columns)

    def _paths(self, kind: str, patterns: list[str] | None) -> list[Path]:
        if patterns:
            return list(
                dict.fromkeys(path for pattern in patterns for path in find_files(self.folder, pattern))
            )
        if self.frames is not None:
            return []
        present = {path.name.lower(): path for path in sorted(self.folder.iterdir())}
        return [present[kind + suffix] for suffix in _SUFFIXES if kind + suffix in present][:1]

    def origin(self, kind: str) -> str:
        return next((table.origin for table in self.opened if table.kind == kind), kind)
