"""Source-receptor sensitivities: what each sample would measure of a unit release from each cell and time."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inversion.arrays import real_numbers
from inversion.errors import ProblemError
from inversion.grid import Grid, wrap
from inversion.reconstruction.times import SECOND, to_time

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
        """Take `values[observation, bin, latitude, longitude]`, one observation at a time.

        The coordinates are evenly spaced cell centres, rising or falling. `edges` has one more time than
        there are bins.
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
        return cls(grid, times, stack(parts, grid.size, times.size - 1), places, np.full(count, np.nan))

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
        """The mean over each new bin, which is the sensitivity to a steady release in it."""
        if np.array_equal(edges, self.edges):
            return self
        old, new = (self.edges - edges[0]) / SECOND, (edges - edges[0]) / SECOND
        overlap = np.minimum(old[1:, None], new[1:]) - np.maximum(old[:-1, None], new[:-1])
        shares = sparse.csr_array(np.maximum(overlap, 0) / np.diff(new))
        matrix = self.matrix @ sparse.kron(shares, sparse.eye_array(len(self)), format="csr")
        return replace(self, edges=edges, matrix=matrix)


def stack(parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]], cells: int, bins: int) -> sparse.csr_array:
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
