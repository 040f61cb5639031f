"""Square cells over an area, and the sources that stand for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from plume.case import Floats, Indices, Source
from plume.errors import InputError

MOST_CELLS = 10_000
MOST_SQUARES = 250_000  # in the rectangle around the area
ROUND_NUMBERS = np.array([1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0])
BEAM_PAIRS = 30  # A source and an open path take as long to compute as this many pairs of points.
SLIVER = 1e-6  # of a square: what rounding leaves along an edge


@dataclass(frozen=True, eq=False)
class Cells:
    """Squares of side `size` [m], in rows from the `south` and columns from the `west`.

    `shapes` are the parts of them that lie in the `area`.
    """

    area: shapely.Geometry
    west: float
    south: float
    size: float
    row: Indices
    column: Indices
    shapes: Any

    def __len__(self) -> int:
        return len(self.row)

    @property
    def x(self) -> Floats:
        return self.west + (self.column + 0.5) * self.size

    @property
    def y(self) -> Floats:
        return self.south + (self.row + 0.5) * self.size

    @property
    def areas(self) -> Floats:
        return shapely.area(self.shapes)

    @property
    def centroids(self) -> Floats:
        """Of the `shapes`, as [cell, x and y]. Along the outline they are not the squares' centres."""
        return shapely.get_coordinates(shapely.centroid(self.shapes))

    def raster(self, values: Floats, outside: float = np.nan) -> Floats:
        """A value for each cell as [row, column]."""
        raster = np.full((self.row.max() + 1, self.column.max() + 1), outside)
        raster[self.row, self.column] = values
        return raster


@dataclass(frozen=True, eq=False)
class Part:
    """The same corner of every cell: a source in each, and its share of that cell's area."""

    sources: list[Source]
    shares: Floats


def round_up(length: float) -> float:
    decade = 10.0 ** np.floor(np.log10(length))
    return float(decade * ROUND_NUMBERS[np.searchsorted(ROUND_NUMBERS, length / decade - 1e-9)])


def size_for(area: shapely.Geometry, count: int) -> float:
    """A round size [m] that cuts the area into about `count` cells, or somewhat fewer."""
    return round_up(max(np.sqrt(area.area / count), area.length / count, area.envelope.length / 1000.0))


def lay_cells(area: shapely.Geometry, size: float) -> Cells:
    west, south, east, north = area.bounds
    columns, rows = (max(float(np.ceil(span / size - SLIVER)), 1.0) for span in (east - west, north - south))
    if area.area > MOST_CELLS * size**2 * (1 + SLIVER) or rows * columns > MOST_SQUARES:
        raise InputError(
            f"Cells of {size:g} m are too many for an area of {east - west:,.0f} by {north - south:,.0f} m: "
            f"the most is {MOST_CELLS:,}. Give --cell {size_for(area, MOST_CELLS):g} or more."
        )
    row, column = np.divmod(np.arange(int(rows * columns)), int(columns))
    shapes = _clipped(area, west + column * size, south + row * size, size)
    kept = shapely.area(shapes) > SLIVER * min(size**2, area.area)
    return Cells(area, west, south, size, row[kept], column[kept], _polygons_only(shapes[kept]))


def cell_parts(cells: Cells, height: float, elevation: Floats, split: int = 1) -> list[Part]:
    """Cut each cell into `split` by `split` parts, each a point with the crosswind variance of its square."""
    side, centres, parts = cells.size / split, cells.centroids, []
    for north, east in np.ndindex(split, split):
        corner = (cells.x - cells.size / 2 + east * side, cells.y - cells.size / 2 + north * side)
        shapes = _clipped(cells.area, *corner, side)
        shares, places = shapely.area(shapes) / cells.areas, centres.copy()
        places[shares > 0] = shapely.get_coordinates(shapely.centroid(shapes[shares > 0]))
        rows = zip(places.tolist(), elevation.tolist(), strict=True)
        parts.append(Part([Source("", x, y, height, z, side / 12.0**0.5) for (x, y), z in rows], shares))
    return parts


def _clipped(area: shapely.Geometry, west: Floats, south: Floats, size: float) -> Any:
    squares = shapely.box(west, south, west + size, south + size)
    shapely.prepare(area)
    cut = ~shapely.covers(area, squares)
    squares[cut] = shapely.intersection(squares[cut], area)
    return squares


def _polygons_only(shapes: Any) -> Any:
    """A square that also touches the outline elsewhere comes with a stray line or point."""
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    shapes[mixed] = shapely.buffer(shapes[mixed], 0.0)
    return shapes
