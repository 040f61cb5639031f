"""Between the globe and a site's own metres east (x) and true north (y).

The site's plane is azimuthal equidistant on WGS 84: distances and bearings from the origin are exact.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plume.case import Floats, Site
from plume.errors import InputError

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
    """x and y [m] of points given in degrees."""
    shape, arrays = _with_origin(site, longitude, latitude)
    azimuth, _, distance = (np.reshape(values, shape) for values in _ellipsoid().inv(*arrays))
    return distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))


def to_geographic(site: Site, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Latitude and longitude [degrees] of points given in metres."""
    shape, arrays = _with_origin(site, np.degrees(np.arctan2(x, y)), np.hypot(x, y))
    longitude, latitude, _ = _ellipsoid().fwd(*arrays)
    return np.reshape(latitude, shape), np.reshape(longitude, shape)


@cache
def find_crs(name: str) -> Any:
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
    """Coordinates in another system, always in the order east (or longitude), north (or latitude)."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(find_crs(source), find_crs(target), always_xy=True)
    except ProjError:
        raise InputError(f"Coordinates in {source} cannot be turned into {target}. Check crs.") from None
    first, second = transformer.transform(_for_pyproj(east), _for_pyproj(north))
    return np.reshape(first, np.shape(east)), np.reshape(second, np.shape(east))


def grid_north(site: Site, crs: str) -> float:
    """The bearing [rad] of a projection's grid north at the site, clockwise from true north."""
    if find_crs(crs).is_geographic:
        return 0.0
    latitude, longitude = to_geographic(site, 0.0, 0.0)
    east, north = transform(WGS84, crs, longitude, latitude)
    longitude, latitude = transform(crs, WGS84, np.full(2, east), north + np.array([0.0, 100.0]))
    x, y = to_local(site, latitude, longitude)
    return float(np.arctan2(x[1] - x[0], y[1] - y[0]))
