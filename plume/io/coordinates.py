"""Positions and outlines, from degrees or a map's grid to metres east and north of the site's origin."""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plume.case import Floats, Ring, Site
from plume.errors import InputError
from plume.io.cells import header_key, spellings
from plume.io.columns import Column, Columns
from plume.io.units import common_conversion, conversion
from plume.io.validation import MAX_DISTANCE, Log

# Between the globe and a site's own metres east (x) and true north (y).
#
# The site's plane is azimuthal equidistant on WGS 84: distances and bearings from the origin are exact.


WGS84 = "EPSG:4326"


@cache
def _ellipsoid() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")


def _with_origin(site: Site, first: ArrayLike, second: ArrayLike) -> tuple[tuple[int, ...], list[Any]]:
    if site.latitude is None or site.longitude is None:
        raise InputError("The site has no place on the globe. Set [site] latitude and longitude.")
    arrays = np.broadcast_arrays(site.longitude, site.latitude, first, second)
    return arrays[0].shape, [_for_pyproj(array) for array in arrays]


def _for_pyproj(values: ArrayLike) -> Any:
    flat = np.array(values, float).ravel()
    return flat.tolist() if len(flat) == 1 else flat  # pyproj takes an array of one for a scalar


def to_local(site: Site, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
    """Project points onto the site's plane, which is azimuthal equidistant on WGS 84.

        x = s·sin α,  y = s·cos α

    s is the length of the geodesic from the origin to the point, and α its azimuth at the origin.

    Parameters
    ----------
    site
        Gives the origin.
    latitude, longitude
        [degrees], of shapes that broadcast.

    Returns
    -------
    x, y : Floats
        [m] east and true north of the origin.

    Raises
    ------
    InputError
        If the site has no latitude and longitude.
    """
    shape, arrays = _with_origin(site, longitude, latitude)
    azimuth, _, distance = (np.reshape(values, shape) for values in _ellipsoid().inv(*arrays))
    return distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))


def to_geographic(site: Site, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Put points of the site's plane on the globe: the inverse of `to_local`.

    Parameters
    ----------
    site
        Gives the origin.
    x, y
        [m] east and true north of it, of shapes that broadcast.

    Returns
    -------
    latitude, longitude : Floats
        [degrees] on WGS 84.

    Raises
    ------
    InputError
        If the site has no latitude and longitude.
    """
    shape, arrays = _with_origin(site, np.degrees(np.arctan2(x, y)), np.hypot(x, y))
    longitude, latitude, _ = _ellipsoid().fwd(*arrays)
    return np.reshape(latitude, shape), np.reshape(longitude, shape)


@cache
def find_crs(name: str) -> Any:
    """The coordinate system with a name such as "EPSG:32613".

    Raises
    ------
    InputError
        If it is not a map's coordinate system.
    """
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(f"EPSG:{name}" if name.isdigit() else name)
    except CRSError:
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise InputError(f'{name!r} is not a map\'s coordinate system. Give an EPSG code, like "EPSG:32613".')
    return crs


def transform(source: str, target: str, east: ArrayLike, north: ArrayLike) -> tuple[Floats, Floats]:
    """Coordinates in another system.

    Parameters
    ----------
    source, target
        The two systems, as pyproj names them.
    east, north
        Always in this order, so longitude comes before latitude.

    Returns
    -------
    tuple[Floats, Floats]
        The same two, in the target's unit.

    Raises
    ------
    InputError
        If there is no transformation between the systems.
    """
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(find_crs(source), find_crs(target), always_xy=True)
    except ProjError:
        raise InputError(f"Coordinates in {source} cannot be turned into {target}. Check crs.") from None
    first, second = transformer.transform(_for_pyproj(east), _for_pyproj(north))
    return np.reshape(first, np.shape(east)), np.reshape(second, np.shape(east))


def grid_north(site: Site, crs: str) -> float:
    """The bearing of a projection's grid north at the site, from a step of 100 grid units up the grid.

    Parameters
    ----------
    site
        Gives the origin, where the bearing is taken.
    crs
        The projection, such as "EPSG:32613".

    Returns
    -------
    float
        [rad] clockwise from true north; 0 for a system in degrees.
    """
    if find_crs(crs).is_geographic:
        return 0.0
    latitude, longitude = to_geographic(site, 0.0, 0.0)
    east, north = transform(WGS84, crs, longitude, latitude)
    longitude, latitude = transform(crs, WGS84, np.full(2, east), north + np.array([0.0, 100.0]))
    x, y = to_local(site, latitude, longitude)
    return float(np.arctan2(x[1] - x[0], y[1] - y[0]))


# The site's plane: from degrees or a map's grid to metres from the origin, catching swapped ones.


@dataclass
class Plane:
    """The site's plane. If the settings give no origin, the first position on the globe becomes it."""

    site: Site
    crs: str | None
    log: Log
    has_local: bool = False
    origin_assumed: bool = False

    def crs_of(self, table: Columns) -> str | None:
        return table.section.crs or self.crs

    def from_degrees(
        self, latitude: Floats, longitude: Floats, table: Columns, row: int | None = None
    ) -> tuple[Floats, Floats]:
        """Positions on the globe in the site's metres. If the site has no origin, the first becomes it.

        Parameters
        ----------
        latitude, longitude
            [degrees], shape (points,), NaN where not known.
        table
            Where they were read, for messages.
        row
            The table's row that all the points belong to. By default there is one point a row.

        Returns
        -------
        x, y : Floats
            [m], shape (points,).

        Raises
        ------
        InputError
            If a point is off the globe or beyond MAX_DISTANCE. If swapping its coordinates mends it, a log
            that gathers takes the mistake instead.
        """
        known = np.isfinite(latitude) & np.isfinite(longitude)
        if not known.any():
            return np.full(len(known), np.nan), np.full(len(known), np.nan)
        impossible = known & ((np.abs(latitude) > 90) | (np.abs(longitude) > 360))
        if self.site.latitude is None and not impossible.any():
            first = known.argmax()
            self.site = replace(self.site, latitude=float(latitude[first]), longitude=float(longitude[first]))
            self.origin_assumed = True
            self.log.assumed.append(
                f"[site] latitude and longitude were not given: the origin is the first position in "
                f"{table.label}, {latitude[first]:.6f}, {longitude[first]:.6f}."
            )
        bad = impossible
        if not bad.any():
            x, y = to_local(self.site, latitude, longitude)
            bad = np.hypot(x, y) > MAX_DISTANCE
            if not bad.any():
                return x, y
        first = bad.argmax()
        error = InputError(
            f"{table.where(first if row is None else row)}: latitude {latitude[first]:g}, longitude "
            f"{longitude[first]:g} {self._diagnose(float(latitude[first]), float(longitude[first]))}"
        )
        if self.site.latitude is None:
            bad = known
        if not self._is_near(longitude[bad], latitude[bad]):
            raise error
        self.log.refuse(error)
        swapped = np.where(bad, [longitude, latitude], [latitude, longitude])
        return self.from_degrees(swapped[0], swapped[1], table, row)

    def _is_near(self, north: Floats | float, east: Floats | float) -> bool:
        if np.any(np.abs(north) > 90) or np.any(np.abs(east) > 360):
            return False
        return self.site.latitude is None or bool(
            np.all(np.hypot(*to_local(self.site, north, east)) < MAX_DISTANCE)
        )

    def _diagnose(self, latitude: float, longitude: float) -> str:
        place = "is not on the globe"
        if abs(latitude) <= 90 and self.site.latitude is not None:
            place = f"is far from the site's origin ({self.site.latitude:g}, {self.site.longitude:g})"
        if self._is_near(longitude, latitude):
            return f"{place}. Latitude and longitude look swapped, here or in the origin: swap them back."
        if self._is_near(latitude, -longitude) or self._is_near(-latitude, longitude):
            return f"{place}. A sign looks wrong: west and south are negative."
        return f"{place}. Check the position, [site] latitude and longitude, and any crs."

    def from_grid(
        self, x: Floats, y: Floats, table: Columns, row: int | None = None
    ) -> tuple[Floats, Floats]:
        """Positions in the table's crs, or else in the site's own metres, in the site's metres.

        Parameters
        ----------
        x, y
            In the unit of the crs, or [m] without one; shape (points,).
        table, row
            As for `from_degrees`.

        Returns
        -------
        x, y : Floats
            [m], shape (points,).

        Raises
        ------
        InputError
            If a point lies outside the crs, or `from_degrees` refuses it.
        """
        known = np.isfinite(x) & np.isfinite(y)
        if (crs := self.crs_of(table)) is None:
            self.has_local |= bool(known.any())
            if (far := np.hypot(x, y) > MAX_DISTANCE).any():
                self.log.warnings.append(
                    f"{table.label}: x and y are {np.hypot(x, y)[far][0] / 1000:,.0f} km from the origin. If "
                    'they are map coordinates, set [site] crs = "EPSG:...", '
                    "so that grid north is not taken for true north."
                )
            return x, y
        longitude, latitude = transform(crs, WGS84, x, y)
        if (outside := known & ~np.isfinite(latitude)).any():
            where = table.where(outside.argmax() if row is None else row)
            raise InputError(f"{where}: the position lies outside {crs}. Check it, and crs.")
        return self.from_degrees(np.where(known, latitude, np.nan), longitude, table, row)

    def check_origin(self) -> None:
        if self.has_local and self.origin_assumed:
            raise InputError(
                "Some positions are x and y, and others are on the globe, so the origin of x and y is "
                "needed. Set [site] latitude and longitude."
            )


# Read positions, in whatever coordinates they were given, as metres from the site's origin.


_PART = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?{_PART}(?:[°º ] ?(?:{_PART}(?:['′’ ] ?(?:{_PART}(?:[\"″”]|'')?)?)?)?)? ?([NSEW]?)"
)


def read_positions(table: Columns, plane: Plane, suffix: str = "") -> tuple[Floats, Floats] | None:
    """Each row's position, from x and y or else from latitude and longitude.

    In observations, latitude and longitude 0, 0 is a receiver without a fix.

    Parameters
    ----------
    table
        The columns of one file.
    plane
        Turns the table's coordinates into the site's metres.
    suffix
        "2" for the columns of an open path's far end.

    Returns
    -------
    tuple[Floats, Floats] or None
        x and y [m], each of shape (rows,) and NaN where a row has none. None if the table has no such
        columns.

    Raises
    ------
    InputError
        If one column of a pair is absent, or a position is off the globe or too far from the site.
    """
    grid = _pair(table, "x", "y", suffix)
    # A feature's geometry is its position, whatever its properties say.
    globe = (
        None
        if grid and table.raw.format in ("GeoJSON", "KML", "GPX")
        else _pair(table, "latitude", "longitude", suffix)
    )
    if not grid and not globe:
        return None
    x, y = np.full((2, len(table)), np.nan)
    if grid:
        x, y = (_coordinate(table, column, plane.crs_of(table)) for column in grid)
        _refuse_half(table, grid, x, y)
        x, y = plane.from_grid(x, y, table)
    if globe:
        latitude, longitude = (read_degrees(table, *each) for each in zip(globe, ("NS", "EW"), strict=True))
        _refuse_half(table, globe, latitude, longitude)
        # A receiver without a fix reports 0, 0.
        wanted = np.isnan(x) & ~((latitude == 0) & (longitude == 0) & (table.kind == "observations"))
        east, north = plane.from_degrees(np.where(wanted, latitude, np.nan), longitude, table)
        x, y = np.where(wanted, east, x), np.where(wanted, north, y)
    return x, y


def read_degrees(table: Columns, column: Column, sides: str) -> Floats:
    """Latitudes or longitudes, from decimal degrees or from text like 105.1 W or 40°35'45"N.

    Parameters
    ----------
    table
        The columns of one file.
    column
        The one to read.
    sides
        "NS" or "EW". The second letter is the negative side.

    Returns
    -------
    Floats
        [degrees], shape (rows,), NaN where missing.
    """
    if pd.api.types.is_numeric_dtype(table.cells(column)):
        return table.quantity(column, "deg", "deg")
    codes, texts = table.names(column)
    angles = np.array([_angle(text, sides) for text in texts], float)[codes]
    plain = np.isnan(angles)
    angles[plain] = table.part(plain).quantity(column, "deg", "deg")
    return angles


def _angle(text: str, sides: str) -> float:
    match = _ANGLE.fullmatch(text.upper()[:40])
    side = match and match[1] + match[5]
    if not match or not side or side not in list(sides):
        return np.nan
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4))
    size = degrees + minutes / 60 + seconds / 3600 if max(minutes, seconds) <= 60 else np.nan
    return -size if side == sides[1] else size


def _pair(table: Columns, first: str, second: str, suffix: str) -> tuple[Column, Column] | None:
    one, other = table.find(first + suffix), table.find(second + suffix)
    if one and other:
        return one, other
    if one or other:
        raise table.lacks((second if one else first) + suffix)
    return None


def _refuse_half(table: Columns, pair: tuple[Column, Column], first: Floats, second: Floats) -> None:
    if table.kind != "observations":
        table.reject(np.isnan(first) & ~np.isnan(second), pair[0], "leaves half a position. Fill it in.")
        table.reject(np.isnan(second) & ~np.isnan(first), pair[1], "leaves half a position. Fill it in.")


def _coordinate(table: Columns, column: Column, crs: str | None) -> Floats:
    """In metres, or in the unit of the crs."""
    if crs is None:
        if column.unit is None and np.nanmax(np.abs(table.numbers(column)), initial=0) > MAX_DISTANCE / 5:
            raise InputError(
                f'{table.needs_unit(column, "m")} For map coordinates, set crs = "EPSG:..." there.'
            )
        return table.quantity(column, "m")
    if column.unit is None or find_crs(crs).is_geographic:
        return table.numbers(column)
    metres = find_crs(crs).axis_info[0].unit_conversion_factor
    written = conversion(column.unit, "m")
    if written and abs(written[0] / metres - 1) < 1e-5:  # "ft" on a grid in survey feet means survey feet
        return table.numbers(column)
    return table.quantity(column, "m") / metres


def read_heights(table: Columns, required: bool = True) -> tuple[Floats, Column | None]:
    """Heights above the ground, from the column or, where that is empty, the section's `height`.

    Parameters
    ----------
    table
        The columns of one file.
    required
        Whether to log a mistake if there is neither.

    Returns
    -------
    heights : Floats
        [m], shape (rows,), NaN where not given.
    column : Column or None
        The column, for messages.
    """
    column = table.find("height")
    heights = table.quantity(column, "m")
    if table.section.height is not None:
        heights = np.where(np.isnan(heights), table.section.height, heights)
    elif column is None and required:
        fix = "Or give all rows one, with height = 2.0 (metres) there."
        table.log.refuse(InputError(f"{table.lacks('height')} {fix}"))
    return heights, column


# Read an area source's outline from WKT.


WIDEST_IN_DEGREES = 0.2


def read_outline(
    table: Columns, column: Column, row: int, plane: Plane
) -> tuple[tuple[Ring, ...], tuple[float, float]]:
    """The polygon in a row, in the site's metres.

    Parameters
    ----------
    table
        The columns of one file.
    column, row
        Where its WKT stands.
    plane
        Turns the table's coordinates into the site's metres.

    Returns
    -------
    rings : tuple
        Its outlines and holes.
    centroid : tuple
        x and y [m].

    Raises
    ------
    InputError
        If the cell is not a closed, valid polygon.
    """
    import shapely

    with np.errstate(all="ignore"):
        shape = shapely.from_wkt(str(table.cells(column).iloc[row]).strip(), on_invalid="ignore")
    if shape is None or shape.is_empty or shape.geom_type not in ("Polygon", "MultiPolygon"):
        example = "POLYGON ((0 0, 10 0, 10 5, 0 0))"
        raise table.error(row, column, f"is not a closed polygon. Write it as WKT, like {example}.")
    if not shape.is_valid:
        raise table.error(
            row, column, f"is not a valid polygon: {shapely.is_valid_reason(shape)}. Redraw it."
        )
    local = to_site(table, column, row, shape, plane)
    rings = shapely.get_rings(shapely.get_parts(local))
    return tuple(tuple(ring.coords[:-1]) for ring in rings), (local.centroid.x, local.centroid.y)


def to_site(table: Columns, column: Column, row: int, shape: Any, plane: Plane) -> Any:
    """Move a geometry from a table's coordinates to the site's metres.

    It is in degrees if its header says so. With no unit, it is in degrees if the case is on the globe and it
    spans under `WIDEST_IN_DEGREES`. Otherwise it is in the table's crs, or in a unit of length.

    Parameters
    ----------
    table
        The columns of one file.
    column, row
        Where the geometry stands.
    shape
        The shapely geometry, as written.
    plane
        Turns the table's coordinates into the site's metres.

    Returns
    -------
    shapely.Geometry
        In the site's metres.
    """
    import shapely

    def to_local(points: np.ndarray) -> np.ndarray:
        if _in_degrees(table, column, shape, plane):
            return np.column_stack(plane.from_degrees(points[:, 1], points[:, 0], table, row))
        east, north = (points * _metres_per_unit(table, column, plane)).T
        return np.column_stack(plane.from_grid(east, north, table, row))

    return shapely.transform(shape, to_local)


def _in_degrees(table: Columns, column: Column, shape: Any, plane: Plane) -> bool:
    """Degrees if the header says so, or if it would be a few centimetres across in a case on the globe."""
    if column.unit:
        return common_conversion(column.unit, "deg") is not None
    west, south, east, north = shape.bounds
    on_globe = plane.site.latitude is not None or not _position_column(table)
    return (
        on_globe and max(east - west, north - south) < WIDEST_IN_DEGREES and max(abs(west), abs(south)) <= 360
    )


def _position_column(table: Columns) -> Column | None:
    return next((other for other in table.all if header_key(other.name) in spellings("x")), None)


def _metres_per_unit(table: Columns, column: Column, plane: Plane) -> float:
    """A polygon is in its own unit, or else in that of x. In a crs it is in the crs's."""
    if plane.crs_of(table):
        return 1.0
    holder = column if column.unit else _position_column(table) or column
    return float(table.to_si(np.ones(1), holder, "m", "m")[0])
