"""A list of SRS files, put on one grid and one set of time bins."""

import math
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from inversion.errors import ProblemError
from inversion.grid import Grid, western_end, wrap
from inversion.progress import Progress
from inversion.reconstruction.netcdf import is_netcdf, read_netcdf
from inversion.reconstruction.sensitivities import GRID_TOLERANCE, Sensitivities, stack
from inversion.reconstruction.srs_file import SrsFile, read_srs
from inversion.reconstruction.times import SECOND
from inversion.text import find_listed, listed_names

MOST_CELLS = 30_000_000
MOST_STEPS = 20_000

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def read_sensitivities(
    path: str | os.PathLike[str],
    *,
    half_life: float | None = None,
    progress: Progress | None = None,
) -> Sensitivities:
    """Read a list of SRS text files, one line for each observation, or one NetCDF file of all the fields.

    Names are relative to the list. `dry.txt + wet.txt` on a line adds two fields. `half_life` [s] adds decay
    between release and the end of collection to SRS files that were made without it.
    """
    path = Path(path)
    if half_life is not None and not half_life > 0:
        raise ProblemError(f"The half-life is {half_life:g} s: it must be above zero.")
    if is_netcdf(path):
        if half_life is not None:
            raise ProblemError(
                f"{path}: a half-life applies to SRS text files. Put the decay in these fields."
            )
        return read_netcdf(path)
    lines = _read_list(path)
    paths = list(dict.fromkeys(part for line in lines for part in line))
    files = {}
    for done, part in enumerate(paths, start=1):
        files[part] = read_srs(part)
        if progress:
            progress(done, len(paths))
    if not any(file.values.any() for file in files.values()):
        raise ProblemError(
            f"{path}: none of its SRS files holds a value above zero. Check the transport runs."
        )
    fields = _assemble([[files[part] for part in line] for line in lines], half_life)
    return replace(fields, files=(path, *paths))


def _read_list(path: Path) -> list[list[Path]]:
    lines = []
    for number, line in listed_names(path):
        names = [line] if find_listed(line, path.parent) else line.split(" + ")
        found = [find_listed(name, path.parent) for name in names]
        if None in found:
            raise ProblemError(
                f"{path}, line {number}: there is no file {names[found.index(None)].strip()!r:.200}. "
                "List one SRS file on each line, by its path from the list's own folder."
            )
        lines.append([part for part in found if part])
    if not lines:
        raise ProblemError(f"{path}: is empty. List one SRS file on each line, in the observations' order.")
    return lines


def _assemble(lines: list[list[SrsFile]], half_life: float | None) -> Sensitivities:
    files = [file for line in lines for file in line]
    filled = [file for file in files if file.values.size]
    from_one = all(file.steps.min() > 0 for file in filled) and any(
        file.steps.max() >= file.steps_back for file in filled
    )
    assumed = [note for file in files for note in file.assumed]
    if from_one:
        assumed.append("The SRS files count k from 1: none has a 0, and they run to hours_back / step.")
    grid, edges = _common_grid(filled), _common_edges(filled, from_one)
    parts = [_entries(line, grid, edges, from_one, half_life) for line in lines]
    return Sensitivities(
        grid=grid,
        edges=edges,
        matrix=stack(parts, grid.size, edges.size - 1),
        positions=np.array([line[0].position for line in lines]),
        spread=np.array([_spread(line) for line in lines]),
        samples=tuple((line[0].station, line[0].end) for line in lines),
        assumed=tuple(dict.fromkeys(assumed)),
        warnings=tuple(
            dict.fromkeys(f"{file.path} repeats cells, which are added." for file in filled if _repeats(file))
        ),
    )


def _common_grid(files: list[SrsFile]) -> Grid:
    """The smallest grid that holds every row."""
    height, width = files[0].cell
    for file in files:
        if not np.allclose(file.cell, (height, width)):
            raise ProblemError(
                f"{file.path}: its cells are {file.cell[1]:g} by {file.cell[0]:g} degrees, but those of "
                f"{files[0].path} are {width:g} by {height:g}. Make every field on one grid."
            )
    latitudes = np.concatenate([file.latitudes.distinct for file in files])
    longitudes = np.concatenate([file.longitudes.distinct for file in files])
    south, west = float(latitudes.min()), western_end(longitudes)
    rows = round(np.ptp(latitudes) / height) + 1
    columns = round(_east_of(west, longitudes, width).max()) + 1
    if rows * columns > MOST_CELLS:
        raise ProblemError(f"{files[0].path}: the fields span {rows} by {columns} cells. Check dx and dy.")
    return Grid(south, west, height, width, rows, columns)


def _east_of(west: float, longitudes: np.ndarray, width: float) -> np.ndarray:
    """In cells. The half cell keeps a rounding error from becoming a whole turn."""
    return (wrap(longitudes) - west + width / 2) % 360 / width - 0.5


def _common_edges(files: list[SrsFile], from_one: bool) -> np.ndarray:
    """Bins that hold a whole number of every file's steps, and end where most files' steps do."""
    width = math.lcm(*(file.step for file in files))
    ends = [int(file.end.astype(np.int64)) for file in files]
    phase = Counter(end % width for end in sorted(ends)).most_common(1)[0][0]
    stamps = [
        end - (int(step) - from_one) * file.step
        for file, end in zip(files, ends, strict=True)
        for step in (file.steps.min(), file.steps.max())
    ]
    first, last = (-((phase - stamp) // width) for stamp in (min(stamps), max(stamps)))
    if last - first >= MOST_STEPS:
        raise ProblemError(
            f"The SRS files run from {np.datetime64(min(stamps), 's')} to {np.datetime64(max(stamps), 's')}, "
            f"which is over {MOST_STEPS} steps. Check the dates in their headers, and k in their rows."
        )
    return (phase + width * np.arange(first - 1, last + 1)).astype("datetime64[s]")


def _entries(
    line: list[SrsFile], grid: Grid, edges: np.ndarray, from_one: bool, half_life: float | None
) -> Entries:
    """One observation's cells, bins and values. Omitted rows count as zeros in a bin's mean."""
    parts = []
    for file in line:
        ages = (np.arange(file.steps.max(initial=0) + 1) - from_one) * file.step
        bins = (np.searchsorted(edges, file.end - ages * SECOND) - 1).astype(np.int32)
        weights = file.step / ((edges[1] - edges[0]) / SECOND) * 2 ** (-ages.clip(0) / (half_life or np.inf))
        parts.append((_cells(file, grid), bins[file.steps], file.values * weights[file.steps]))
    cells, bins, values = map(np.concatenate, zip(*parts, strict=True))
    return cells, bins, values


def _cells(file: SrsFile, grid: Grid) -> np.ndarray:
    north = (file.latitudes.distinct - grid.south) / grid.latitude_step
    east = _east_of(grid.west, file.longitudes.distinct, grid.longitude_step)
    for name, cells, column in (("latitude", north, file.latitudes), ("longitude", east, file.longitudes)):
        if (off := np.abs(cells - cells.round()) > GRID_TOLERANCE).any():
            raise ProblemError(
                f"{file.path}: the {name} {column.distinct[off][0]:g} is not on the grid of "
                f"{grid.longitude_step:g} by {grid.latitude_step:g} degrees that the other rows are on. "
                "Check dx and dy in the header, and make every field on one grid."
            )
    rows, columns = north.round().astype(np.int32), east.round().astype(np.int32)
    return rows[file.latitudes.codes] * grid.columns + columns[file.longitudes.codes]


def _repeats(file: SrsFile) -> bool:
    rows = file.steps.astype(np.int64) * file.latitudes.distinct.size + file.latitudes.codes
    return not np.diff(np.sort(rows * file.longitudes.distinct.size + file.longitudes.codes)).all()


def _spread(line: list[SrsFile]) -> float:
    """The relative error of a sum of fields, weighted by their sizes."""
    sizes = np.array([file.values.sum() for file in line])
    spreads = np.array([file.spread for file in line])[sizes > 0]
    return float(np.average(spreads, weights=sizes[sizes > 0])) if spreads.size else np.nan
