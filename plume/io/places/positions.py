"""Read positions, in whatever coordinates they were given, as metres from the site's origin."""

import re

import numpy as np
import pandas as pd

from plume.case import Floats
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.places.plane import Plane
from plume.io.places.projection import find_crs
from plume.io.units import conversion

_PART = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?{_PART}(?:[°º ] ?(?:{_PART}(?:['′’ ] ?(?:{_PART}(?:[\"″”]|'')?)?)?)?)? ?([NSEW]?)"
)


def read_positions(table: Columns, plane: Plane, suffix: str = "") -> tuple[Floats, Floats] | None:
    """x and y [m] of each row, NaN where it has none. None if the table has no such columns."""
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
    """Decimal degrees, or text like 105.1 W or 40°35'45"N. The second of the `sides` is negative."""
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
        if (
            column.unit is None
            and np.nanmax(np.abs(table.numbers(column)), initial=0) > limits.MAX_DISTANCE / 5
        ):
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
    """Heights above the ground [m], from the column or else the section's `height`."""
    column = table.find("height")
    heights = table.quantity(column, "m")
    if table.section.height is not None:
        heights = np.where(np.isnan(heights), table.section.height, heights)
    elif column is None and required:
        fix = "Or give all rows one, with height = 2.0 (metres) there."
        table.log.refuse(InputError(f"{table.lacks('height')} {fix}"))
    return heights, column
