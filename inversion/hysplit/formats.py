"""HYSPLIT's files: concentrations (cdump), measurements (DATEM) and the transfer matrix."""

import os
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np

from inversion.errors import ProblemError
from inversion.grid import Grid
from inversion.text import numbers_on, read_lines, reading

# What HYSPLIT's files have in common, and a safe way to write them.


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Each line's number and its fields, parted by commas or, if there are none between them, by spaces."""
    lines = ((number, line.strip().rstrip(", \t")) for number, line in read_lines(path))
    return [
        (number, [field.strip(' \t"') for field in line.split(",")] if "," in line else line.split())
        for number, line in lines
        if line
    ]


def _full_year(year: int) -> int:
    """Two-digit years run from 1940 to 2039, as in NOAA's own reader."""
    return year + (2000 if year < 40 else 1900) if 0 <= year < 100 else year


def write_files(texts: Mapping[Path, str], inputs: tuple[Path, ...]) -> None:
    """Put the files in place only once all are written, so that a failure leaves earlier results whole.

    Parameters
    ----------
    texts
        The contents of each file, which are written as UTF-8.
    inputs
        Files that must not be overwritten.

    Raises
    ------
    ProblemError
        If a path is an input, is not a plain file, or cannot be written.
    """
    read = {path.resolve() for path in inputs}
    for path in texts:
        if path.resolve() in read or (path.exists() and not path.is_file()):
            raise ProblemError(f"{path}: is an input or not a plain file. Name another file for the output.")
    temporaries = {path: path.with_name(f".{path.name}.{os.getpid()}") for path in texts}
    try:
        for path, text in texts.items():
            temporaries[path].write_text(text, encoding="utf-8", errors="surrogateescape")
        for path, temporary in temporaries.items():
            temporary.replace(path)
    except OSError as error:
        raise ProblemError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        for temporary in temporaries.values():
            if temporary.exists():
                temporary.unlink()


# HYSPLIT's binary concentration file: big-endian Fortran records, packed or unpacked.


_PACKED_CELL = np.dtype([("i", ">i2"), ("j", ">i2"), ("value", ">f4")])
_HEADER_BYTES = 32


@dataclass(frozen=True, eq=False)
class Field:
    """The cells that are not zero, as row × columns + column in rising order, and their values."""

    cells: np.ndarray
    values: np.ndarray

    def at(self, cells: np.ndarray) -> np.ndarray:
        if not self.cells.size:
            return np.zeros(cells.shape)
        places = np.minimum(np.searchsorted(self.cells, cells), self.cells.size - 1)
        return np.where(self.cells[places] == cells, self.values[places].astype(float), 0.0)


@dataclass(frozen=True, eq=False)
class Period:
    """`fields` is indexed [species][level]. In a backward run `start` is later than `end`."""

    start: datetime
    end: datetime
    fields: tuple[tuple[Field, ...], ...]


@dataclass(frozen=True, eq=False)
class Cdump:
    """One run of the model. `array` gives its values.

    Attributes
    ----------
    releases
        When each release began, in UTC.
    grid
        Its `latitudes` and `longitudes` are the cells' centres.
    levels
        Heights [m]. Level 0 holds deposition [mass/m² per period], and the rest air [mass/m³].
    species
        Their names.
    periods
        Each with its `start` and `end`.
    """

    releases: tuple[datetime, ...]
    grid: Grid
    levels: tuple[int, ...]
    species: tuple[str, ...]
    periods: tuple[Period, ...]

    def array(self, species: int = 0, level: int = 0) -> np.ndarray:
        """Values indexed [period, latitude, longitude]. `species` and `level` index those lists, from 0."""
        values = np.zeros((len(self.periods), self.grid.size))
        for row, period in zip(values, self.periods, strict=True):
            field = period.fields[species][level]
            row[field.cells] = field.values
        return values.reshape(-1, *self.grid.shape)


def read_cdump(path: str | Path) -> Cdump:
    """Read HYSPLIT's binary concentration file, packed or unpacked.

    Parameters
    ----------
    path
        A big-endian cdump file, from version 4.5 or later.

    Returns
    -------
    Cdump
        The run's grid, levels, species and periods.

    Raises
    ------
    ProblemError
        If the file is cut short, corrupt or of another kind.

    Examples
    --------
    >>> run = read_cdump("cdump")
    >>> run.species, run.levels
    (('C137',), (100,))
    >>> run.array().shape  # [period, latitude, longitude]
    (1, 2, 3)
    """
    path = Path(path)
    with reading(path), path.open("rb") as stream:
        records = _Records(path, stream)
        _check_kind(records)
        *_, locations, packing = struct.unpack(">4s7i", records.take("the header", _HEADER_BYTES))
        if packing not in (0, 1):
            raise records.error(f"has packing {packing}. Only CPACK = 0 and CPACK = 1 can be read.")
        if locations < 1:
            raise records.corrupt(f"it lists {locations} releases")
        releases = tuple(_release(records) for _ in range(locations))
        grid = _grid(records)
        levels = tuple(struct.unpack(">i", word)[0] for word in _list(records, "the levels"))
        species = tuple(_name(word) for word in _list(records, "the species"))
        periods: list[Period] = []
        while not periods or stream.tell() < records.size:
            periods.append(_period(records, f"period {len(periods) + 1}", grid, levels, species, packing))
    return Cdump(releases, grid, levels, species, tuple(periods))


class _Records:
    """Unlike scipy.io.FortranFile, this checks each length before it reads that many bytes."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self.stream, self.size = path, stream, path.stat().st_size

    def take(self, what: str, least: int, most: int | None = None) -> bytes:
        most = least if most is None else most
        position, marker = self.stream.tell(), self.stream.read(4)
        length = int.from_bytes(marker, "big", signed=True)
        if len(marker) == 4 and not least <= length <= most:
            expected = least if least == most else f"{least} to {most}"
            raise self.corrupt(f"the record of {what} at byte {position} has length {length}, not {expected}")
        if position + length + 8 > self.size:
            raise self.error(
                f"is truncated: it ends at byte {self.size}, inside {what}. Copy it or run the model again."
            )
        payload = self.stream.read(length)
        if self.stream.read(4) != marker:
            raise self.corrupt(f"the record of {what} at byte {position} does not end where it should")
        return payload

    def error(self, text: str) -> ProblemError:
        return ProblemError(f"{self.path}: {text}")

    def corrupt(self, reason: str) -> ProblemError:
        return self.error(f"is a corrupt cdump file: {reason}. Copy it or run the model again.")


def _check_kind(records: _Records) -> None:
    marker = records.stream.read(4)
    records.stream.seek(0)
    if not marker:
        raise records.error("is empty, not a cdump file. Run the model again.")
    if marker == _HEADER_BYTES.to_bytes(4, "little"):
        raise records.error("is little-endian, and a cdump file is big-endian. Use HYSPLIT's own output.")
    if marker != _HEADER_BYTES.to_bytes(4, "big"):
        raise records.error(
            "is not a HYSPLIT cdump file, or is from before version 4.5: it does not start with a record of "
            f"{_HEADER_BYTES} bytes. Name the model's binary concentration output, uncompressed."
        )


def _time(records: _Records, what: str, *parts: int) -> datetime:
    year, month, day, hour, minute = parts
    try:
        return datetime(_full_year(year), month, day, hour, minute, tzinfo=UTC)
    except (ValueError, OverflowError):
        raise records.corrupt(f"{what} has the date {year}-{month}-{day} {hour}:{minute}") from None


def _release(records: _Records) -> datetime:
    *date, _, _, _, minute = struct.unpack(">4i3fi", records.take("a release", 32))
    return _time(records, "a release", *date, minute)


def _grid(records: _Records) -> Grid:
    rows, columns, *degrees = struct.unpack(">2i4f", records.take("the grid", 24))
    # The shortest decimal of a single-precision 0.05 is what the user typed, and does not drift over cells.
    height, width, latitude, longitude = (float(str(np.float32(value))) for value in degrees)
    if not (np.isfinite(degrees).all() and min(rows, columns, height, width) > 0):
        raise records.corrupt(f"its grid has {rows} × {columns} cells of {height:g}° × {width:g}°")
    # The file gives the first cell's centre.
    return Grid(latitude - height / 2, longitude - width / 2, height, width, rows, columns)


def _list(records: _Records, what: str) -> list[bytes]:
    payload = records.take(what, 8, 2**20)
    if len(payload) != 4 + 4 * int.from_bytes(payload[:4], "big"):
        raise records.corrupt(f"the number of {what} does not match their record")
    return [payload[first : first + 4] for first in range(4, len(payload), 4)]


def _name(word: bytes) -> str:
    return "".join(letter for letter in word.decode("latin-1") if letter.isprintable()).strip()


def _period(
    records: _Records, what: str, grid: Grid, levels: tuple[int, ...], species: tuple[str, ...], packing: int
) -> Period:
    start, end = (_time(records, what, *struct.unpack(">6i", records.take(what, 24))[:5]) for _ in range(2))

    def field(name: str, level: int) -> Field:
        payload = (
            records.take(what, 12, 12 + 8 * grid.size) if packing else records.take(what, 8 + 4 * grid.size)
        )
        found = (_name(payload[:4]), int.from_bytes(payload[4:8], "big", signed=True))
        if found != (name, level):
            raise records.corrupt(f"{what} holds the species and level {found} in place of {(name, level)}")
        result = _packed(records, what, payload, grid) if packing else _unpacked(payload)
        if not np.isfinite(result.values).all():
            raise records.corrupt(f"{what} holds values that are not finite")
        return result

    return Period(start, end, tuple(tuple(field(name, level) for level in levels) for name in species))


def _packed(records: _Records, what: str, payload: bytes, grid: Grid) -> Field:
    if len(payload) != 12 + 8 * int.from_bytes(payload[8:12], "big"):
        raise records.corrupt(f"the number of cells in {what} does not match their record")
    packed = np.frombuffer(payload, _PACKED_CELL, offset=12)
    column, row = packed["i"].astype(np.int64) - 1, packed["j"].astype(np.int64) - 1
    if ((column < 0) | (column >= grid.columns) | (row < 0) | (row >= grid.rows)).any():
        raise records.corrupt(f"{what} lists a cell outside the grid")
    cells = row * grid.columns + column
    order = np.argsort(cells, kind="stable")
    return Field(cells[order], packed["value"][order].astype(np.float32))


def _unpacked(payload: bytes) -> Field:
    values = np.frombuffer(payload, ">f4", offset=8).astype(np.float32)
    cells = np.flatnonzero(values.view(np.uint32))
    return Field(cells, values[cells])


# Measurements in the DATEM format.


_LAYOUT = "year month day start(HHMM) duration(HHMM) latitude longitude value station"
_HEADER_LINES = 2


@dataclass(frozen=True, eq=False)
class Samples:
    """One entry for each sample. Times are in UTC, and `lines` are the samples' places in their file."""

    starts: np.ndarray
    ends: np.ndarray
    latitudes: np.ndarray
    longitudes: np.ndarray
    values: np.ndarray
    stations: tuple[str, ...]
    lines: np.ndarray
    warnings: tuple[str, ...] = ()

    def timestamps(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the ends, in seconds since 1970."""
        return self.starts.astype(float), self.ends.astype(float)


def read_datem(path: str | Path) -> Samples:
    """Read measurements in the DATEM format.

    Parameters
    ----------
    path
        Two header lines, then one sample per line: year, month, day, start (HHMM, in UTC), duration (HHMM),
        latitude, longitude, value and station.

    Returns
    -------
    Samples
        The values are in the file's own unit.

    Raises
    ------
    ProblemError
        If the file has no samples, or a line that is not one.

    Examples
    --------
    >>> samples = read_datem("measured.txt")
    >>> samples.latitudes, samples.values
    (array([50., 51.]), array([ 2., 12.]))
    """
    path = Path(path)
    lines = [(number, line.split()) for number, line in read_lines(path)]
    # A sample is never mistaken for a header, so a file that lacks one loses nothing.
    headers = 0
    while headers < min(_HEADER_LINES, len(lines)) and not _looks_like_a_sample(lines[headers][1]):
        headers += 1
    lines = lines[headers:]
    if not lines:
        raise ProblemError(f"{path}: holds no samples. After two header lines, give one per line: {_LAYOUT}.")
    *times, latitudes, longitudes, values = np.array([_sample(path, *line) for line in lines]).T
    starts, ends = np.array(times, dtype=np.int64).astype("datetime64[s]")
    warnings = []
    if negative := int((values < 0).sum()):
        warnings.append(
            f"{path}: {negative} measurements are negative (the least is {values.min():g}) and are used as "
            "they are. Remove any that stand for missing values."
        )
    if any(len(fields) > 9 for _, fields in lines):
        warnings.append(f"{path}: heights after the station are not used. All samples are at the level -z.")
    stations = tuple("".join(fields[8:9]) for _, fields in lines)
    numbers = np.array([number for number, _ in lines])
    return Samples(starts, ends, latitudes, longitudes, values, stations, numbers, tuple(warnings))


def _looks_like_a_sample(fields: list[str]) -> bool:
    return len(fields) >= 8 and all(field.isdecimal() for field in fields[:4])


def _sample(path: Path, line: int, fields: list[str]) -> tuple[float, ...]:
    place = f"{path}, line {line}"
    if len(fields) < 8:
        raise ProblemError(f"{place}: has {len(fields)} fields. A sample has, parted by spaces: {_LAYOUT}.")
    *whole, latitude, longitude, value = numbers_on(path, line, fields[:8])
    year, month, day, clock, duration = (int(number) for number in whole)
    try:
        midnight = datetime(_full_year(year), month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        midnight = None
    if midnight is None or whole[:3] != [year, month, day]:
        raise ProblemError(f"{place}: {' '.join(fields[:3])!r} is not a date. Write year month day.")
    for name, number, text, most in (
        ("start", whole[3], fields[3], 2400),
        ("duration", whole[4], fields[4], 1e9),
    ):
        if not (number.is_integer() and 0 <= number <= most and number % 100 < 60):
            raise ProblemError(
                f"{place}: the {name} is {text!r}. Write hours and minutes as HHMM, as in 0130."
            )
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise ProblemError(
            f"{place}: {latitude:g}, {longitude:g} is not a position. Write latitude, then longitude."
        )
    start = midnight + _seconds(clock)
    return start, start + _seconds(duration), latitude, longitude, value


def _seconds(hours_and_minutes: int) -> int:
    return hours_and_minutes // 100 * 3600 + hours_and_minutes % 100 * 60


# The matrix file that c2array writes and the two solvers read.


# Day 0 of spreadsheets' serial dates.
EPOCH = datetime(1899, 12, 30, tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Table:
    """`labels` head the columns of `matrix`: as a rule, the start of each release in serial days."""

    labels: tuple[str, ...]
    matrix: np.ndarray
    observed: np.ndarray

    def text(self) -> str:
        rows = np.column_stack([self.matrix, self.observed]).tolist()
        lines = [",".join(self.labels), *(",".join(f"{value:.8E}" for value in row) for row in rows)]
        return "\n".join(lines) + "\n"

    def rates_text(self, rates: np.ndarray) -> str:
        return "".join(f"{label} {rate: .8E}\n" for label, rate in zip(self.labels, rates, strict=True))

    def fit_text(self, rates: np.ndarray) -> str:
        pairs = enumerate(zip(self.observed, self.matrix @ rates, strict=True), start=1)
        return "".join(f"{row:6d} {observed: .8E} {modelled: .8E}\n" for row, (observed, modelled) in pairs)


def serial_day(time: datetime) -> str:
    """Days since 30 December 1899, to six decimals, as a matrix file labels its releases."""
    return f"{(time - EPOCH) / timedelta(days=1):.6f}"


def read_table(path: Path) -> Table:
    """Read a matrix file, as c2array writes it.

    The rows give the number of releases, since the header may or may not label the last column.

    Parameters
    ----------
    path
        A line of release times, then for each sample a line of coefficients with the measurement last. Commas
        or spaces part them.

    Returns
    -------
    Table
        The matrix as [sample, release] and the measurements, in the file's own units.

    Raises
    ------
    ProblemError
        If there are no samples, the lines differ in length, or a value is not a finite number.
    """
    lines = read_rows(path)
    if len(lines) < 2 or len(lines[1][1]) < 2:
        raise ProblemError(
            f"{path}: is not a matrix file. It needs a line of release times, then for each sample a line of "
            "coefficients with the measurement last, parted by commas or spaces."
        )
    (header_line, header), (first_line, first) = lines[:2]
    for number, fields in lines[1:]:
        if len(fields) != len(first):
            raise ProblemError(
                f"{path}, line {number}: has {len(fields)} values and line {first_line} has {len(first)}. "
                "Give every sample one coefficient per release, then its measurement."
            )
    count = len(first) - 1
    if len(header) not in (count, count + 1):
        raise ProblemError(
            f"{path}, line {header_line}: has {len(header)} release times, but each row has {count} "
            "coefficients and a measurement. Give one time per coefficient."
        )
    values = np.array([numbers_on(path, *line) for line in lines[1:]])
    labels = tuple("_".join(label.split()) or str(column) for column, label in enumerate(header[:count], 1))
    return Table(labels, values[:, :-1], values[:, -1])
