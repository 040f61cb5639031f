"""The area that is mapped or searched: its extent, its ground and its cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from plume.case import Case, Floats, Indices, Notes, Source
from plume.errors import InputError
from plume.io.gis import sample_terrain
from plume.io.validation import MAX_HEIGHT

# The ground at places that the case does not list.


# A track, or any more places than this squared, is averaged in this many squares along its longer side.
# That bounds the work, and steadies a GPS's jitter.
SQUARES = 30
SAME_PLACE = 0.5  # m


@dataclass(frozen=True, eq=False)
class Ground:
    """The `elevation` [m] of each place, and the `hill_height` [m] of the terrain that matters there."""

    elevation: Floats
    hill_height: Floats
    notes: Notes


def ground_at(case: Case, x: Floats, y: Floats) -> Ground:
    """The ground at places that the case does not list.

    It comes from [site] terrain. Where there is none, it lies on a surface of linear radial basis functions
    through the case's own elevations, and keeps within their range.

    Parameters
    ----------
    case
        Gives the terrain file, and the elevations of the sources, sensors and tracks.
    x, y
        [m] east and north of the site's origin, as [place].

    Returns
    -------
    Ground
        The elevation and hill height [m] of each place, with a note of any interpolation.
    """
    if (path := case.terrain) is None:
        return _interpolate(case, x, y)
    elevation, hill_height = sample_terrain(path, case.site, x, y)
    if not (beyond := np.isnan(elevation)).any():
        return Ground(elevation, hill_height, Notes())
    rest = _interpolate(case, x[beyond], y[beyond])
    elevation[beyond], hill_height[beyond] = rest.elevation, rest.hill_height
    sentence = (
        f"{path.name} has no elevation at {beyond.sum():,} of {len(x):,} places, so theirs was interpolated "
        "between the sources and sensors. Use a file that covers them."
    )
    return Ground(elevation, hill_height, Notes(warnings=(sentence,)))


def known_places(case: Case) -> Floats:
    """The x, y, elevation and hill height of everything whose position is known, one a row."""
    return np.vstack([_listed(case), _tracked(case)])


def _listed(case: Case) -> Floats:
    places = [
        (x, y, source.elevation, source.elevation)
        for source in case.sources
        for x, y in [(source.x, source.y), *(corner for ring in source.rings for corner in ring)]
    ]
    for sensor in case.sensors:
        hill = sensor.elevation if sensor.hill_height is None else sensor.hill_height
        ends = [(sensor.x, sensor.y), *([sensor.far_end[:2]] if sensor.far_end else [])]
        places += [(x, y, sensor.elevation, hill) for x, y in ends]
    return _finite(np.array(places, dtype=float).reshape(-1, 4))


def _tracked(case: Case) -> Floats:
    if case.observations is None or (track := case.observations.track) is None:
        return np.empty((0, 4))
    hills = np.fmax(track.hill_height, track.elevation)
    return _finite(np.column_stack([track.x, track.y, track.elevation, hills]))


def _finite(places: Floats) -> Floats:
    return places[np.isfinite(places).all(axis=1)]


def _interpolate(case: Case, x: Floats, y: Floats) -> Ground:
    """By linear radial basis functions, which keep a slope even, and take places that lie along one road."""
    listed, tracked = _listed(case), _tracked(case)
    heights = np.vstack([listed, tracked])[:, 2:]
    if not heights.size or np.ptp(heights) == 0:
        level = np.full(len(x), heights[0, 0] if heights.size else 0.0)
        return Ground(level, level, Notes())
    from scipy.interpolate import RBFInterpolator

    known = np.vstack([_thin(listed) if len(listed) > SQUARES**2 else listed, _thin(tracked)])
    known = _average(known, SAME_PLACE)
    surface = RBFInterpolator(known[:, :2], known[:, 2:], kernel="linear")
    lowest, highest = heights.min(axis=0), heights.max(axis=0)
    elevation, hill_height = np.clip(surface(np.column_stack([x, y])), lowest, highest).T
    sentence = (
        "The ground is interpolated between the elevations of the sources and sensors "
        f"({lowest[0]:.0f} to {highest[0]:.0f} m). A hill between them is not known: "
        "set [site] terrain to give it."
    )
    return Ground(elevation, np.maximum(hill_height, elevation), Notes(assumed=(sentence,)))


def _thin(places: Floats) -> Floats:
    if not len(places):
        return places
    return _average(places, max(np.ptp(places[:, :2], axis=0).max() / SQUARES, SAME_PLACE))


def _average(places: Floats, side: float) -> Floats:
    """The mean of the places in each square of this `side` [m]."""
    square = np.unique(places[:, :2] // side, axis=0, return_inverse=True)[1].ravel()
    return np.column_stack([np.bincount(square, column) / np.bincount(square) for column in places.T])


# Square cells over an area, and the sources that stand for them.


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


def _round_up(length: float) -> float:
    decade = 10.0 ** np.floor(np.log10(length))
    return float(decade * ROUND_NUMBERS[np.searchsorted(ROUND_NUMBERS, length / decade - 1e-9)])


def size_for(area: shapely.Geometry, count: int) -> float:
    """A round size for the cells of an area.

        size ≥ max(√(area/count), perimeter/count, bounding box's perimeter/1000)

    The last two keep a long, thin area from having too many.

    Parameters
    ----------
    area
        In the site's coordinates [m].
    count
        About how many cells are wanted. There may be somewhat fewer.

    Returns
    -------
    float
        The side [m], rounded up to one of ROUND_NUMBERS times a power of ten.
    """
    return _round_up(max(np.sqrt(area.area / count), area.length / count, area.envelope.length / 1000.0))


def lay_cells(area: shapely.Geometry, size: float) -> Cells:
    """Cut an area into square cells, from the south-west corner of its bounds.

    Parameters
    ----------
    area
        Polygons in the site's coordinates [m].
    size
        The cells' side [m].

    Returns
    -------
    Cells
        Those that overlap the area, clipped to its outline.

    Raises
    ------
    InputError
        If the area is that of over 10,000 cells, or its bounds hold over 250,000.
    """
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
    """Cut each cell into parts, each a point source with the crosswind variance of its square.

        σy0 = side/√12

    Parameters
    ----------
    cells
        From `lay_cells`.
    height
        Of the release [m] above the ground.
    elevation
        Of the ground [m], as [cell].
    split
        The number of parts along each side.

    Returns
    -------
    list[Part]
        `split`² of them. Each has a source in every cell, at the centroid of what lies in the area.
    """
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


# The area, cells and height of a map, where the user gave none.


USUAL_CELLS = 1600
LEAST_HALF_SIDE = 10.0  # m
# A moving sensor was in a plume where it read this share of its highest enhancements.
PLUME_SHARE = 0.1


def default_area(case: Case, rows: Indices) -> tuple[shapely.Geometry, Notes]:
    """A square on the site's origin, for when the user gives no area.

    It reaches the sources, the fixed sensors, and where moving ones met gas.

    Parameters
    ----------
    case
        With observations.
    rows
        The observations that count.

    Returns
    -------
    tuple[shapely.Geometry, Notes]
        The square [m], at least 20 m wide, and a note of it.
    """
    places = [(source.x, source.y) for source in case.sources]
    places += [corner for source in case.sources for ring in source.rings for corner in ring]
    assert case.observations is not None
    for sensor in (case.sensors[index] for index in np.unique(case.observations.sensor[rows])):
        places += [] if sensor.moving else [(sensor.x, sensor.y), (sensor.far_end or (0.0, 0.0))[:2]]
    reach = max(np.abs(places).max(initial=LEAST_HALF_SIDE), _plume_reach(case, rows))
    size = _round_up(2.0 * reach / np.sqrt(USUAL_CELLS))
    half = float(size * np.ceil(reach / size))
    sentence = (
        f"The area is a square of {2 * half:,g} m on the site's origin, out to where the readings were made. "
        "Give the site's outline with --area: it firms up the total."
    )
    return shapely.box(-half, -half, half, half), Notes(assumed=(sentence,))


def _plume_reach(case: Case, rows: Indices) -> float:
    observations = case.observations
    if observations is None or observations.track is None:
        return 0.0
    reach: Floats = np.maximum(np.abs(observations.track.x[rows]), np.abs(observations.track.y[rows]))
    rows, reach = rows[np.isfinite(reach)], reach[np.isfinite(reach)]
    if not len(rows):
        return 0.0
    values = pd.Series(observations.value[rows])
    enhancement = (values - values.groupby(observations.sensor[rows]).transform("median")).to_numpy()
    return float(np.quantile(reach[enhancement >= PLUME_SHARE * np.quantile(enhancement, 0.99)], 0.99))


def choose_cells(area: shapely.Geometry, size: float | None) -> tuple[Cells, Notes]:
    """`lay_cells` at the given `size` [m], or else at one that makes about 1,600, with a note of that."""
    if size is not None:
        return lay_cells(area, size), Notes()
    size = size_for(area, USUAL_CELLS)
    return lay_cells(area, size), Notes(assumed=(f"Cells are {size:g} m wide. Change that with --cell.",))


def choose_height(case: Case, height: float | None) -> tuple[float, Notes]:
    """The height of release for a map.

    Parameters
    ----------
    case
        Its sources' median height is the default, or the ground if it lists none.
    height
        [m] above the ground, or None for the default.

    Returns
    -------
    tuple[float, Notes]
        The height [m], and a note if it was assumed.

    Raises
    ------
    InputError
        If the height given is negative or over MAX_HEIGHT.
    """
    if height is not None:
        return check_height(height), Notes()
    height = float(np.median([source.height for source in case.sources] or [0.0]))
    where = (
        f"{height:g} m above the ground, the median of the listed sources" if height else "at ground level"
    )
    return height, Notes(assumed=(f"Gas is released {where}. Change that with --height.",))


def check_height(height: float) -> float:
    if not 0 <= height <= MAX_HEIGHT:
        raise InputError(f"--height is {height:g}. Give metres above the ground, from 0 to {MAX_HEIGHT:g}.")
    return float(height)
