"""Read positions, in whatever coordinates they were given, as metres from the site's origin."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plume.case import Floats, Site
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.values import Column, Columns
from plume.io.log import Log
from plume.io.places.projection import WGS84, find_crs, to_local, transform
from plume.io.units import conversion

_PART = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?{_PART}(?:[°º ] ?(?:{_PART}(?:['′’ ] ?(?:{_PART}(?:[\"″”]|'')?)?)?)?)? ?([NSEW]?)"
)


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
        self, latitude: Floats, longitude: Floats, table: Columns, rows: object = None
    ) -> tuple[Floats, Floats]:
        """`rows` is the table's row that all the points belong to; by default there is one point a row."""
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
            bad = np.hypot(x, y) > limits.MAX_DISTANCE
            if not bad.any():
                return x, y
        first = bad.argmax()
        error = InputError(
            f"{table.where(first if rows is None else rows)}: latitude {latitude[first]:g}, longitude "
            f"{longitude[first]:g} {self._diagnose(float(latitude[first]), float(longitude[first]))}"
        )
        if self.site.latitude is None:
            bad = known
        if not self._is_near(longitude[bad], latitude[bad]):
            raise error
        self.log.refuse(error)
        swapped = np.where(bad, [longitude, latitude], [latitude, longitude])
        return self.from_degrees(swapped[0], swapped[1], table, rows)

    def _is_near(self, north: Floats | float, east: Floats | float) -> bool:
        if np.any(np.abs(north) > 90) or np.any(np.abs(east) > 360):
            return False
        return self.site.latitude is None or bool(
            np.all(np.hypot(*to_local(self.site, north, east)) < limits.MAX_DISTANCE)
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

    def from_grid(self, x: Floats, y: Floats, table: Columns, rows: object = None) -> tuple[Floats, Floats]:
        """From the table's crs, or else from the site's own metres."""
        known = np.isfinite(x) & np.isfinite(y)
        if (crs := self.crs_of(table)) is None:
            self.has_local |= bool(known.any())
            if (far := np.hypot(x, y) > limits.MAX_DISTANCE).any():
                self.log.warnings.append(
                    f"{table.label}: x and y are {np.hypot(x, y)[far][0] / 1000:,.0f} km from the origin. If "
                    'they are map coordinates, set [site] crs = "EPSG:...", '
                    "so that grid north is not taken for true north."
                )
            return x, y
        longitude, latitude = transform(crs, WGS84, x, y)
        if (outside := known & ~np.isfinite(latitude)).any():
            where = table.where(outside.argmax() if rows is None else rows)
            raise InputError(f"{where}: the position lies outside {crs}. Check it, and crs.")
        return self.from_degrees(np.where(known, latitude, np.nan), longitude, table, rows)

    def check_origin(self) -> None:
        if self.has_local and self.origin_assumed:
            raise InputError(
                "Some positions are x and y, and others are on the globe, so the origin of x and y is "
                "needed. Set [site] latitude and longitude."
            )


def read_positions(table: Columns, plane: Plane, suffix: str = "") -> tuple[Floats, Floats] | None:
    """x and y [m] of each row, NaN where it has none. None if the table has no such columns."""
    grid = _pair(table, "x", "y", suffix)
    # A feature's geometry is its position, whatever its properties say.
    globe = (
        None if grid and table.table.format == "GeoJSON" else _pair(table, "latitude", "longitude", suffix)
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
        table.refuse(np.isnan(first) & ~np.isnan(second), pair[0], "leaves half a position. Fill it in.")
        table.refuse(np.isnan(second) & ~np.isnan(first), pair[1], "leaves half a position. Fill it in.")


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
        raise InputError(f"{table.lacks('height')} Or give all rows one, with height = 2.0 (metres) there.")
    return heights, column
