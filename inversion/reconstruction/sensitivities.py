"""Source-receptor sensitivities, from arrays, SRS text files or NetCDF."""

import bisect
import datetime as dt
import io
import math
import os
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from inversion.data import Progress, real_numbers
from inversion.errors import ProblemError
from inversion.grid import Grid, distance, western_end, wrap
from inversion.reconstruction.observations import SECOND, to_time
from inversion.text import find_listed, listed_names, numbers_on, read_text, reading

# Source-receptor sensitivities: what each sample would measure of a unit release from each cell and time.


# Coordinates kept in single precision, or printed to a few decimals, miss their grid by a little.
GRID_TOLERANCE = 0.2


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """One field for each observation. Build it with `from_arrays` or `read_sensitivities`.

    matrix     sparse, [cell, bin × count + observation], in m⁻³ for air and m⁻² for deposition
    edges      the times that bound the bins, in UTC
    positions  [observation, (latitude, longitude)] of the stations; NaN if unknown
    spread     each field's relative error, from an ensemble; NaN if unknown
    samples    the station and end of collection that each file names
    """

    grid: Grid
    edges: np.ndarray
    matrix: sparse.csr_array
    positions: np.ndarray
    spread: np.ndarray
    samples: tuple[tuple[str, np.datetime64], ...] = ()
    files: tuple[Path, ...] = ()
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # The compiled loops rely on each cell's entries being in order, and do not check their bounds.
        self.matrix.sum_duplicates()

    @classmethod
    def from_arrays(
        cls,
        values: Any,
        latitudes: ArrayLike,
        longitudes: ArrayLike,
        edges: ArrayLike,
        *,
        positions: ArrayLike | None = None,
    ) -> "Sensitivities":
        """Check and gather fields on a regular grid.

        Parameters
        ----------
        values
            As [observation, bin, latitude, longitude], in m⁻³ for air and m⁻² for deposition. They are read
            one observation at a time.
        latitudes, longitudes
            Evenly spaced cell centres [degrees], rising or falling.
        edges
            The times that bound the bins, in UTC: one more than there are bins.
        positions
            The stations, as [observation, (latitude, longitude)], if known.

        Returns
        -------
        Sensitivities
            Rows run north and columns east, whichever way they were given.

        Raises
        ------
        ProblemError
            If the shapes differ, the grid is uneven, the times do not rise, or a value is negative or not
            finite.
        """
        south, height, rows = _axis("latitudes", real_numbers("latitudes", latitudes))
        west, width, columns = _axis(
            "longitudes", np.unwrap(real_numbers("longitudes", longitudes), period=360)
        )
        if np.abs(latitudes).max() > 90:
            raise ProblemError(f"latitudes reach {np.abs(latitudes).max():g}: are they the longitudes?")
        grid = Grid(south, float(wrap(west)), height, width, rows.size, columns.size)
        times = np.array([to_time("edges", edge) for edge in np.ravel(edges)])
        if times.size < 2 or np.any(times[1:] <= times[:-1]):
            raise ProblemError("edges must be two or more times, each later than the last.")
        count = len(values)
        places = np.full((count, 2), np.nan) if positions is None else real_numbers("positions", positions)
        if not count or places.shape != (count, 2):
            raise ProblemError(f"There are {count} fields: give some, and a latitude and longitude for each.")
        parts = []
        for index in range(count):
            field = _checked_field(values[index], index, (times.size - 1, *grid.shape))
            bins, row, column = np.nonzero(field)
            parts.append((rows[row] * grid.columns + columns[column], bins, field[bins, row, column]))
        return cls(grid, times, _stack(parts, grid.size, times.size - 1), places, np.full(count, np.nan))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def bins(self) -> int:
        return self.edges.size - 1

    def at(self, row: int, column: int) -> np.ndarray:
        """One cell's sensitivities, as [observation, bin]."""
        return self.matrix[[row * self.grid.columns + column]].toarray().reshape(self.bins, len(self)).T

    def with_positions(self) -> "Sensitivities":
        """A station whose position is unknown is put in the cell where its field is greatest."""
        unknown = ~np.isfinite(self.positions).all(axis=1)
        if not unknown.any():
            return self
        over_time = self.matrix @ sparse.vstack([sparse.eye_array(len(self))] * self.bins)
        rows, columns = np.divmod(over_time.argmax(axis=0), self.grid.columns)
        peaks = np.column_stack([self.grid.latitudes[rows], self.grid.longitudes[columns]])
        guessed = unknown & (over_time.sum(axis=0) > 0)
        return replace(
            self,
            positions=np.where(guessed[:, None], peaks, self.positions),
            assumed=(*self.assumed, "A station with no position given is where its field is greatest."),
        )

    def within(self, south: float, north: float, west: float, east: float) -> "Sensitivities":
        """The cells whose centres are in a box."""
        grid, cells = self.grid.within(south, north, west, east)
        return replace(self, grid=grid, matrix=self.matrix[cells])

    def rebinned(self, edges: np.ndarray) -> "Sensitivities":
        """The mean over each new bin, which is the sensitivity to a steady release in it.

        Parameters
        ----------
        edges
            The rising times that bound the new bins. Time outside the old bins counts as zero.

        Returns
        -------
        Sensitivities
            On the same grid.
        """
        if np.array_equal(edges, self.edges):
            return self
        old, new = (self.edges - edges[0]) / SECOND, (edges - edges[0]) / SECOND
        overlap = np.minimum(old[1:, None], new[1:]) - np.maximum(old[:-1, None], new[:-1])
        shares = sparse.csr_array(np.maximum(overlap, 0) / np.diff(new))
        matrix = self.matrix @ sparse.kron(shares, sparse.eye_array(len(self)), format="csr")
        return replace(self, edges=edges, matrix=matrix)


def _stack(parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]], cells: int, bins: int) -> sparse.csr_array:
    """The matrix of `Sensitivities` from each observation's cells, bins and values. Repeats add up."""
    count = len(parts)
    rows = np.concatenate([part[0] for part in parts], dtype=np.int32)
    columns = np.concatenate([part[1] * count + at for at, part in enumerate(parts)], dtype=np.int32)
    values = np.concatenate([part[2] for part in parts])
    matrix = sparse.csr_array((values, (rows, columns)), shape=(cells, bins * count))
    matrix.eliminate_zeros()
    return matrix


def _axis(name: str, centres: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The lower edge, the step, and each centre's place in rising order."""
    if centres.ndim != 1 or centres.size < 2:
        raise ProblemError(f"{name} has shape {centres.shape}: give a list of two or more cell centres.")
    even, step = np.linspace(centres[0], centres[-1], centres.size, retstep=True)
    if not np.abs(centres - even).max() < GRID_TOLERANCE * abs(step):
        raise ProblemError(f"{name} are not evenly spaced: put the fields on a regular grid.")
    return float(even.min() - abs(step) / 2), float(abs(step)), np.argsort(centres)


def _checked_field(values: ArrayLike, index: int, shape: tuple[int, ...]) -> np.ndarray:
    field = real_numbers(f"Field {index + 1}", values)
    if field.shape != shape:
        raise ProblemError(
            f"Field {index + 1} has shape {field.shape}, but the bins, latitudes and longitudes make {shape}."
        )
    if (bad := ~np.isfinite(field) | (field < 0)).any():
        raise ProblemError(
            f"Field {index + 1} holds {field[bad][0]:g}: a sensitivity is finite and not negative. "
            "Write 0 where there is none."
        )
    return field


# One source-receptor sensitivity (SRS) text file.
#
# header: latitude longitude start-date hour end-date hour mass hours-back step average dx dy "station"
# rows:   latitude longitude k value [spread], at the south-west corners of cells


HEADER = 'lat lon startdate hour enddate hour mass hours_back step average dx dy "station"'
_HEADER = re.compile(r"^[ \t]*(\S+[ \t]+){2}(\d{8}[ \t]+\S+[ \t]+){2}.*$", re.MULTILINE)
# Some producers add the grid's corner and its counts of columns and rows.
_GRID_LINE = re.compile(r"\s*\n[ \t]*(?:\S+[ \t]+){2}(\d+)[ \t]+\d+[ \t]*$", re.MULTILINE)
_EXPONENT = re.compile(r"[eEdD][-+]\d\d+\s*$")
_HOUR = re.compile(r"(\d\d?)(?::?(\d\d))?(?::?00|\.0*)?")


@dataclass(frozen=True, eq=False)
class Coded:
    """A column with few distinct values, as those values and each row's index among them."""

    distinct: np.ndarray
    codes: np.ndarray


@dataclass(frozen=True, eq=False)
class SrsFile:
    """`values[n]` is the sensitivity to a release in the `step` seconds up to `end − steps[n] × step`."""

    path: Path
    station: str
    position: tuple[float, float]
    end: np.datetime64
    step: int
    steps_back: float
    cell: tuple[float, float]
    latitudes: Coded
    longitudes: Coded
    steps: np.ndarray
    values: np.ndarray
    spread: float
    assumed: tuple[str, ...]


def _read_srs(path: Path) -> SrsFile:
    """Read one SRS file, with its values divided by the header's mass."""
    text = read_text(path)
    header = _HEADER.search(text, endpos=10_000)
    if not header:
        raise ProblemError(f"{path}: does not begin with an SRS header, which is: {HEADER}")
    line = text.count("\n", 0, header.start()) + 1
    numbers, end, station = _parse_header(path, line, header[0])
    first, second, mass, hours_back, step, width, height = numbers
    assumed = ["Lines above an SRS header are comments."] if text[: header.start()].strip() else []
    body = header.end()
    if (extra := _GRID_LINE.match(text, body)) and int(extra[1]) * step > hours_back:
        assumed.append("A line of four numbers under an SRS header describes the grid, and is not a row.")
        body = extra.end()
    rows = _parse_rows(path, text[body:], text.count("\n", 0, body) + 1)
    if np.any(np.abs(rows[:, 0]) > 90):
        assumed.append("SRS rows whose first number passes 90 give the longitude first.")
        rows[:, :2] = rows[:, 1::-1].copy()
    if _longitude_first(first, second, rows):
        assumed.append("Some SRS headers give the station's longitude first.")
        first, second = second, first
    return SrsFile(
        path=path,
        station=station,
        position=(first, second),
        end=end,
        step=round(step * 3600),
        steps_back=hours_back / step,
        cell=(height, width),
        latitudes=_coded(rows[:, 0]),
        longitudes=_coded(rows[:, 1]),
        steps=rows[:, 2].astype(np.int32),
        values=rows[:, 3] / mass,
        spread=_relative_spread(rows),
        assumed=tuple(assumed),
    )


def _parse_header(path: Path, line: int, header: str) -> tuple[list[float], np.datetime64, str]:
    words = header.split(maxsplit=12)
    if len(words) < 12:
        raise ProblemError(f"{path}, line {line}: the header has {len(words)} fields. It should be: {HEADER}")
    first, second, mass, back, step, _, width, height = numbers_on(path, line, words[:2] + words[6:12])
    for name, value, least in [
        ("mass", mass, 0),
        ("step", abs(step), 1 / 3600),
        ("dx", width, 0),
        ("dy", height, 0),
    ]:
        if value <= least:
            raise ProblemError(f"{path}, line {line}: {name} is {value:g}, but it must be above zero.")
    try:
        clock = _HOUR.fullmatch(words[5])
        if not clock or int(clock[1]) > 24:
            raise ValueError
        time_of_day = dt.timedelta(hours=int(clock[1]), minutes=int(clock[2] or 0))
        end = dt.datetime.strptime(words[4], "%Y%m%d") + time_of_day
    except (ValueError, OverflowError):
        raise ProblemError(
            f"{path}, line {line}: the end of collection is '{words[4]} {words[5]}'. Write it as YYYYMMDD HH."
        ) from None
    station = words[12].strip().strip("\"'").strip() if len(words) > 12 else ""
    return [first, second, mass, abs(back), abs(step), width, height], np.datetime64(end, "s"), station


def _parse_rows(path: Path, body: str, first_line: int) -> np.ndarray:
    if not body or body.isspace():
        return np.empty((0, 4))
    try:
        table = pd.read_csv(io.BytesIO(body.encode()), sep=r"\s+", header=None, dtype=float, na_filter=False)
        rows = table.to_numpy(copy=True)
    except ValueError:
        rows = np.empty((0, 0))
    if rows.shape[1] not in (4, 5) or not _usable(rows):
        rows = _parse_slowly(path, body, first_line)
    # Cutting 1.5E-04 to 1.5 leaves a valid row that is wrong by orders of magnitude.
    *others, last = body[-2000:].split("\n")[1:] or [""]
    if last.strip() and others and all(map(_EXPONENT.search, others)) and not _EXPONENT.search(last):
        raise ProblemError(f"{path}: ends in the middle of a number ({last.split()[-1]}). Copy it again.")
    if np.any(np.abs(rows[:, 0]) > 90) and np.any(np.abs(rows[:, 1]) > 90):
        worst = rows[np.abs(rows[:, 0]).argmax(), 0]
        raise ProblemError(f"{path}: a row has the latitude {worst:g}. Rows are: latitude longitude k value.")
    return rows


def _usable(rows: np.ndarray) -> bool:
    steps = rows[:, 2]
    return bool(
        np.isfinite(rows).all()
        and rows[:, 2:].min() >= 0
        and np.abs(rows[:, :2]).max() <= 360
        and np.all((steps == np.floor(steps)) & (steps < 1e6))
    )


def _parse_slowly(path: Path, body: str, first_line: int) -> np.ndarray:
    """Read Fortran's other ways of writing numbers, or find the line at fault."""
    rows: list[list[float]] = []
    lines = []
    for line, text in enumerate(body.split("\n"), start=first_line):
        if not (words := text.partition("#")[0].split()):
            continue
        if len(words) not in ((len(rows[0]),) if rows else (4, 5)):
            raise ProblemError(
                f"{path}, line {line}: has {len(words)} fields, but rows are: latitude longitude k value, "
                "with or without a spread. If the file is cut short, copy it again."
            )
        rows.append(numbers_on(path, line, words))
        lines.append(line)
    table = np.array(rows) if rows else np.empty((0, 4))
    if rows and not _usable(table):
        at = bisect.bisect(range(len(table)), False, key=lambda last: not _usable(table[: last + 1]))
        shown = " ".join(f"{value:g}" for value in table[at])
        raise ProblemError(
            f"{path}, line {lines[at]}: the row is {shown}, but it needs "
            "a position in degrees, a whole k from 0, and values that are not negative."
        )
    return table


def _longitude_first(first: float, second: float, rows: np.ndarray) -> bool:
    """A field's first step lies around its station, which tells the order where the ranges do not."""
    if max(abs(first), abs(second)) > 90 or not len(rows):
        return abs(first) > 90
    latest = rows[rows[:, 2] == rows[:, 2].min()]
    peak = tuple(latest[latest[:, 3].argmax(), :2])
    return distance((second, first), peak) < distance((first, second), peak) / 5


def _coded(column: np.ndarray) -> Coded:
    codes, distinct = pd.factorize(column)
    return Coded(distinct, codes.astype(np.int32))


def _relative_spread(rows: np.ndarray) -> float:
    """Summed spread over summed sensitivity, averaged over the steps. NaN without a spread column."""
    if rows.shape[1] < 5 or not rows[:, 3].any():
        return np.nan
    values, spreads = (np.bincount(rows[:, 2].astype(int), rows[:, column]) for column in (3, 4))
    return float(np.mean(spreads[values > 0] / values[values > 0]))


# Every observation's field from one NetCDF file.


_AXES = (("time",), ("latitude", "lat"), ("longitude", "lon"))
_LAYOUT = (
    "Save one variable, `sensitivity`, over observation, time, latitude and longitude, with coordinates."
)


def _is_netcdf(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _read_netcdf(path: Path) -> Sensitivities:
    """Positions are cell centres. A time is the end of its bin, unless it has CF bounds."""
    try:
        import h5netcdf  # noqa: F401 (xarray reads through it)
        import xarray
    except ImportError:
        command = subprocess.list2cmdline([sys.executable, "-m", "pip", "install", "xarray", "h5netcdf"])
        raise ProblemError(f"{path} is NetCDF. To read that: {command}") from None
    try:
        with xarray.open_dataset(path, cache=False) as dataset:
            return replace(_from_dataset(dataset), files=(path,))
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    except (OSError, ValueError, IndexError) as error:
        reason = str(error).partition("\n")[0]
        raise ProblemError(f"{path}: cannot be read as NetCDF ({reason}). Copy or save it again.") from None


def _from_dataset(dataset: Any) -> Sensitivities:
    names = [name for name, variable in dataset.data_vars.items() if variable.ndim == 4]
    if "sensitivity" not in names and len(names) != 1:
        raise ProblemError(f"has {len(names)} variables of four dimensions. {_LAYOUT}")
    field = dataset["sensitivity" if "sensitivity" in names else names[0]]
    axes = [next((name for name in field.dims if name.lower() in choices), None) for choices in _AXES]
    if not all(axis in field.coords for axis in axes):
        raise ProblemError(f"{field.name} is over {', '.join(field.dims)}. {_LAYOUT}")
    time, latitude, longitude = axes
    dataset = dataset.sortby(time)
    edges, assumed = _edges(dataset, dataset[time])
    stations = [f"station_{name}" for name in ("latitude", "longitude")]
    positions = (
        np.transpose([dataset[name] for name in stations])
        if set(stations) <= set(dataset.variables)
        else None
    )
    values = dataset[field.name].transpose(..., *axes)
    fields = Sensitivities.from_arrays(values, field[latitude], field[longitude], edges, positions=positions)
    return replace(fields, assumed=assumed)


def _edges(dataset: Any, time: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    if time.dtype.kind != "M":
        raise ProblemError("its times are not dates. Give them units such as 'hours since 2017-09-23'.")
    if (name := time.attrs.get("bounds")) in dataset.variables:
        bounds = np.sort(dataset[name].transpose(time.name, ...).values)
        if np.any(bounds[1:, 0] != bounds[:-1, 1]):
            raise ProblemError(
                f"the bins in {name} overlap or leave gaps. Make each start where the last ends."
            )
        return np.r_[bounds[0, 0], bounds[:, 1]], ()
    ends = time.values
    if ends.size < 2:
        raise ProblemError("one time does not tell the length of its bin. Give it bounds.")
    return np.r_[ends[0] - (ends[1] - ends[0]), ends], (
        "Each time in the NetCDF file is the end of its bin.",
    )


# A list of SRS files, put on one grid and one set of time bins.


MOST_CELLS = 30_000_000
MOST_STEPS = 20_000

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def read_sensitivities(
    path: str | os.PathLike[str],
    *,
    half_life: float | None = None,
    progress: Progress | None = None,
) -> Sensitivities:
    """Read the sensitivity fields of a set of samples.

    Parameters
    ----------
    path
        One NetCDF file of all the fields, or a list of SRS text files with a line for each observation. Names
        are relative to the list. `dry.txt + wet.txt` on a line adds two fields.
    half_life
        [s]. Adds decay between release and the end of collection, to SRS files that were made without it.
    progress
        Called with (SRS files read, their number).

    Returns
    -------
    Sensitivities
        On one grid and one set of time bins.

    Raises
    ------
    ProblemError
        If a file cannot be used, the grids differ, or the half-life is not positive or comes with NetCDF.
    """
    path = Path(path)
    if half_life is not None and not half_life > 0:
        raise ProblemError(f"The half-life is {half_life:g} s: it must be above zero.")
    if _is_netcdf(path):
        if half_life is not None:
            raise ProblemError(
                f"{path}: a half-life applies to SRS text files. Put the decay in these fields."
            )
        return _read_netcdf(path)
    lines = _read_list(path)
    paths = list(dict.fromkeys(part for line in lines for part in line))
    files = {}
    for done, part in enumerate(paths, start=1):
        files[part] = _read_srs(part)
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
        matrix=_stack(parts, grid.size, edges.size - 1),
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
