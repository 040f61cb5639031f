"""Ground elevations and hill heights from a GeoTIFF of the terrain."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from plume.case import Floats, Site
from plume.errors import InputError, install_command
from plume.io import limits
from plume.io.log import Log
from plume.io.places.projection import WGS84, find_crs, to_geographic, to_local, transform
from plume.io.units import conversion

HILL_SLOPE = 0.1
"""Terrain steers the flow at a place if it rises from there at least this steeply, as in EPA's AERMAP."""
HILL_REACH = 20e3  # m: at that slope, enough for a hill 2,000 m high
_BLOCK = 2_000_000


def sample_terrain(
    path: Path, site: Site, x: Floats, y: Floats, log: Log | None = None
) -> tuple[Floats, Floats]:
    """The elevation and the hill height [m] at each point; NaN where the file has no value."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"[site] terrain needs rasterio. Install it with: {install_command('rasterio')}"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Other drivers can point at further files, or at the network.
            with rasterio.open(path.resolve(), driver="GTiff") as raster:
                return _sample(raster, path, site, x, y, log or Log())
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        raise InputError(f"{path} is not a readable GeoTIFF. Export the terrain as one.") from None


def _sample(raster: Any, path: Path, site: Site, x: Floats, y: Floats, log: Log) -> tuple[Floats, Floats]:
    from scipy.ndimage import map_coordinates

    if raster.crs is None or raster.transform.is_degenerate:
        raise InputError(f"{path} does not say where it is. Export it with its coordinate system.")
    crs = raster.crs.to_wkt()
    latitude, longitude = to_geographic(site, x, y)
    with np.errstate(invalid="ignore"):
        columns, rows = _apply(~raster.transform, *transform(WGS84, crs, longitude, latitude))
    inside = (columns >= 0) & (columns <= raster.width) & (rows >= 0) & (rows <= raster.height)
    elevations, hills = np.full((2, len(x)), np.nan)
    if not inside.any():
        return elevations, hills
    cells = np.array([rows[inside], columns[inside]]) - 0.5  # whole numbers are the centres of cells
    spacing = _spacing(raster, crs, site, cells[:, 0])
    heights, corner = _read_around(raster, path, cells, spacing, _height_unit(raster, path, site, log))
    cells -= corner[:, None]
    elevations[inside] = map_coordinates(heights, cells, order=1, mode="nearest", output=float)
    hills[inside] = hill_heights(heights, spacing, cells, elevations[inside])
    return elevations, hills


def _height_unit(raster: Any, path: Path, site: Site, log: Log) -> float:
    """Metres in one unit of height: the setting's, the band's, or that of the vertical coordinate system."""
    fix = 'set terrain_unit = "m", "ft" or "usft" under [site]'
    if written := site.terrain_unit or raster.units[0]:
        if not (found := conversion(written, "m")):
            raise InputError(f"{path} has heights in {written!r}, which is no length that we know: {fix}.")
        return found[0]
    axes = find_crs(raster.crs.to_wkt()).axis_info
    if upward := [axis for axis in axes if axis.direction == "up"]:
        return upward[0].unit_conversion_factor
    if re.search("foot|feet", axes[0].unit_name, re.IGNORECASE):  # such files come with heights in either
        log.warnings.append(
            f"{path.name} is on a grid in feet and names no unit for its heights, which were taken as feet "
            f"too. To settle it, {fix}."
        )
        return axes[0].unit_conversion_factor
    return 1.0


def _apply(matrix: Any, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    return matrix.a * first + matrix.b * second + matrix.c, matrix.d * first + matrix.e * second + matrix.f


def _spacing(raster: Any, crs: str, site: Site, cell: Floats) -> Floats:
    """Metres from one row to the next, and from one column to the next."""
    east, north = _apply(raster.transform, cell[1] + np.array([0, 0, 1]), cell[0] + np.array([0, 1, 0]))
    longitude, latitude = transform(crs, WGS84, east, north)
    x, y = to_local(site, latitude, longitude)
    return np.hypot(x[1:] - x[0], y[1:] - y[0])


def _read_around(
    raster: Any, path: Path, cells: Floats, spacing: Floats, metres: float
) -> tuple[Floats, Floats]:
    """Heights [m] out to `HILL_REACH`, or to the limit on cells, and their first row and column."""
    margin = np.ceil(HILL_REACH / spacing)
    while True:
        low = np.maximum(np.floor(cells.min(axis=1)) - margin, 0).astype(int)
        high = np.minimum(np.ceil(cells.max(axis=1)) + margin + 1, raster.shape).astype(int)
        if np.prod(high - low) <= limits.MAX_TERRAIN_CELLS:
            break
        if not margin.any():
            raise InputError(
                f"{path} has {np.prod(high - low):,} cells across the site; the limit is "
                f"{limits.MAX_TERRAIN_CELLS:,}. Resample it to larger cells."
            )
        margin = np.floor(margin * 0.9)
    window = (low[0], high[0]), (low[1], high[1])
    heights = raster.read(1, window=window, masked=True, out_dtype="float32").filled(np.nan)
    heights *= raster.scales[0] * metres
    heights += raster.offsets[0] * metres
    heights[(heights < -500) | (heights > 9000)] = np.nan  # codes for no data that the file does not declare
    return heights, low


def hill_heights(heights: Floats, spacing: Floats, cells: Floats, elevations: Floats) -> Floats:
    """For each point, the highest cell that rises from it at `HILL_SLOPE` or more; else its own elevation."""
    hills = elevations.copy()
    pending = np.flatnonzero(np.isfinite(elevations))
    if not len(pending):
        return hills
    # No cell can count that fails from the lowest point, at the distance of the box around them all.
    gaps = [
        (np.abs(np.arange(size) - np.clip(np.arange(size), axis.min(), axis.max())) * step).astype(np.float32)
        for size, axis, step in zip(heights.shape, cells, spacing, strict=True)
    ]
    rows, columns = np.nonzero(
        heights - HILL_SLOPE * np.hypot(gaps[0][:, None], gaps[1]) > elevations[pending].min()
    )
    order = np.argsort(-heights[rows, columns], kind="stable")
    done = 0
    while len(pending) and done < len(order):
        block = order[done : done + max(1, _BLOCK // len(pending))]
        done += len(block)
        tops = heights[rows[block], columns[block]]
        north, east = rows[block] - cells[0, pending, None], columns[block] - cells[1, pending, None]
        steep = tops - elevations[pending, None] >= HILL_SLOPE * np.hypot(
            north * spacing[0], east * spacing[1]
        )
        found = steep.any(axis=1)
        hills[pending[found]] = tops[steep[found].argmax(axis=1)]
        pending = pending[~found & (elevations[pending] < tops[-1])]
    return hills
