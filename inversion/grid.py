"""A regular grid of latitude and longitude, and distances on the globe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from inversion.errors import ProblemError

EARTH_RADIUS = 6_371_008.8  # m


@dataclass(frozen=True)
class Grid:
    """Cells counted north and east from the corner at `south`, `west`, in degrees.

    Longitudes rise steadily from `west`, so they pass 180 on a grid that spans the date line.
    """

    south: float
    west: float
    latitude_step: float
    longitude_step: float
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def north(self) -> float:
        return self.south + self.rows * self.latitude_step

    @property
    def east(self) -> float:
        return self.west + self.columns * self.longitude_step

    @property
    def latitudes(self) -> np.ndarray:
        """The centre of each row."""
        return self.south + (np.arange(self.rows) + 0.5) * self.latitude_step

    @property
    def longitudes(self) -> np.ndarray:
        """The centre of each column."""
        return self.west + (np.arange(self.columns) + 0.5) * self.longitude_step

    def cell(self, latitude: float, longitude: float) -> tuple[int, int] | None:
        """The row and column that hold a point, or None if it is outside."""
        row = np.floor((latitude - self.south) / self.latitude_step)
        column = np.floor((longitude - self.west) % 360 / self.longitude_step)
        return (int(row), int(column)) if 0 <= row < self.rows and column < self.columns else None

    def centre(self, row: int, column: int) -> tuple[float, float]:
        """A cell's latitude, and its longitude from −180 up to 180."""
        return float(self.latitudes[row]), float(wrap(self.longitudes[column]))

    def unwrap(self, longitude: ArrayLike) -> np.ndarray:
        """Longitudes moved by whole turns to lie nearest the grid."""
        middle = (self.west + self.east) / 2
        return middle + wrap(np.asarray(longitude) - middle)

    def within(self, south: float, north: float, west: float, east: float) -> tuple["Grid", np.ndarray]:
        """The part of the grid whose cell centres are in a box.

        A box that is only a point gives the cell that holds it.

        Parameters
        ----------
        south, north, west, east
            The box's sides [degrees]. It runs east from `west`, so it may span the date line.

        Returns
        -------
        Grid
            The part.
        np.ndarray
            Its cells' flat indices in this grid, as row × columns + column.

        Raises
        ------
        ProblemError
            If the box holds no centre, or leaves the grid and enters it again.
        """
        if south == north and west == east and (cell := self.cell(south, west)):
            south = north = self.latitudes[cell[0]]
            west = east = self.longitudes[cell[1]]
        width = (east - west) % 360 or (360 if east != west else 0)
        rows = np.flatnonzero((self.latitudes >= south) & (self.latitudes <= north))
        offsets = (self.longitudes - west) % 360
        columns = np.argsort(offsets)[: np.count_nonzero(offsets <= width)]
        if not (rows.size and columns.size):
            raise ProblemError(
                f"The domain {south:g},{north:g},{west:g},{east:g} holds no cell of the fields, which span "
                f"{self.south:g},{self.north:g},{self.west:g},{self.east:g}. Give south,north,west,east."
            )
        if np.any(np.diff(offsets[columns]) > 1.5 * self.longitude_step):
            raise ProblemError(
                f"Going east from {west:g} to {east:g} leaves the fields ({self.west:g} to {self.east:g}) "
                "and enters them again. Give the domain as south,north,west,east."
            )
        corner = (
            self.south + rows[0] * self.latitude_step,
            wrap(self.west + columns[0] * self.longitude_step),
        )
        steps = self.latitude_step, self.longitude_step
        part = Grid(float(corner[0]), float(corner[1]), *steps, rows.size, columns.size)
        return part, (rows[:, None] * self.columns + columns).ravel()


def wrap(longitude: ArrayLike) -> np.ndarray:
    """Longitudes from −180 up to 180."""
    longitude = np.asarray(longitude, dtype=float)
    return longitude - 360 * np.floor((longitude + 180) / 360)


def western_end(longitudes: np.ndarray) -> float:
    """Where the shortest arc that holds every longitude begins.

    That is just east of the widest gap between them. A full circle begins at the date line.

    Parameters
    ----------
    longitudes
        [degrees], in any order and any range.

    Returns
    -------
    float
        One of them [degrees], from −180 up to 180.
    """
    ordered = np.unique(wrap(longitudes))
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    # The first of the widest gaps, allowing for coordinates that were rounded when written.
    return float(ordered[np.argmax(gaps >= 0.8 * gaps.max())])


def distance(first: ArrayLike, second: ArrayLike) -> Any:
    """The great-circle distance between points, by the haversine formula.

        d = 2·R·arcsin √(sin²(Δφ/2) + cos φ₁·cos φ₂·sin²(Δλ/2))

    The Earth is a sphere of radius R = 6,371,008.8 m.

    Parameters
    ----------
    first, second
        Latitude φ and longitude λ [degrees]. Either may be an array of points, with those two on its last
        axis.

    Returns
    -------
    float or np.ndarray
        d [m], for each pair of points.
    """
    first, second = np.radians(first), np.radians(second)
    halves = np.sin((second - first) / 2) ** 2
    haversine = halves[..., 0] + np.cos(first[..., 0]) * np.cos(second[..., 0]) * halves[..., 1]
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
