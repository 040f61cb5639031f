"""The site's plane: from degrees or a map's grid to metres from the origin, catching swapped ones."""

from dataclasses import dataclass, replace

import numpy as np

from plume.case import Floats, Site
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.values import Columns
from plume.io.log import Log
from plume.io.places.projection import WGS84, to_local, transform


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
        """`row` is the table's row that all the points belong to; by default there is one point a row."""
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

    def from_grid(
        self, x: Floats, y: Floats, table: Columns, row: int | None = None
    ) -> tuple[Floats, Floats]:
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
            where = table.where(outside.argmax() if row is None else row)
            raise InputError(f"{where}: the position lies outside {crs}. Check it, and crs.")
        return self.from_degrees(np.where(known, latitude, np.nan), longitude, table, row)

    def check_origin(self) -> None:
        if self.has_local and self.origin_assumed:
            raise InputError(
                "Some positions are x and y, and others are on the globe, so the origin of x and y is "
                "needed. Set [site] latitude and longitude."
            )
