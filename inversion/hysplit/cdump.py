"""HYSPLIT's binary concentration file: big-endian Fortran records, packed or unpacked."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from inversion.errors import ProblemError
from inversion.grid import Grid
from inversion.hysplit.files import full_year
from inversion.text import reading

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

    releases  when each release began, in UTC
    grid      its `latitudes` and `longitudes` are the cells' centres
    levels    heights [m]: 0 holds deposition [mass/m² per period], the rest air [mass/m³]
    species   their names
    periods   each with its `start` and `end`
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
    """Read a cdump file. One that is cut short, corrupt or of another kind raises ProblemError."""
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
        return datetime(full_year(year), month, day, hour, minute, tzinfo=UTC)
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
