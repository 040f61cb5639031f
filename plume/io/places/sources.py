"""Read the table of sources. An elevation that is not given is NaN here."""

import numpy as np

from plume.case import Source
from plume.case.geometry import Ring
from plume.errors import InputError
from plume.io.columns.values import Columns
from plume.io.places.plane import Plane
from plume.io.places.polygons import read_outline
from plume.io.places.positions import read_positions
from plume.io.places.projection import grid_north
from plume.io.places.rows import not_negative, place_heights, place_names, unless_nan
from plume.io.tables.cells import is_blank


def read_sources(table: Columns, plane: Plane) -> list[Source]:
    names = place_names(table, "source")
    position, polygon = read_positions(table, plane), table.find("polygon")
    if position is None and polygon is None:
        raise table.lacks("x")
    x, y = position or np.full((2, len(table)), np.nan)
    heights = place_heights(table, np.ones(len(table), bool))
    elevations = table.quantity(table.find("elevation"), "m")
    sigma_y, sigma_z, size_x, size_y = (
        np.nan_to_num(not_negative(table, name)) for name in ("sigma_y0", "sigma_z0", "size_x", "size_y")
    )
    _refuse_lines(table)
    rates, sources = not_negative(table, "rate", "kg/s"), []
    for row, (name, outline) in enumerate(zip(names, table.texts(polygon), strict=True)):
        rings: tuple[Ring, ...] = ()
        centre = float(x[row]), float(y[row])
        if (size_x[row] > 0) != (size_y[row] > 0) or (size_x[row] > 0 and not is_blank(outline)):
            raise InputError(f"{table.where(row)}: an area needs both size_x and size_y, or else a polygon.")
        if polygon and not is_blank(outline):
            rings, centre = read_outline(table, polygon, row, plane)
        elif np.isnan(centre).any():
            raise InputError(f"{table.where(row)}: source {name!r} has no position. Fill it in.")
        elif size_x[row] > 0:
            bearing = grid_north(plane.site, crs) if (crs := plane.crs_of(table)) else 0.0
            rings = (_rectangle(centre, size_x[row], size_y[row], bearing),)
        source = Source(
            name,
            *centre,
            height=float(heights[row]),
            elevation=float(elevations[row]),
            sigma_y0=float(sigma_y[row]),
            sigma_z0=float(sigma_z[row]),
            rings=rings,
            rate=unless_nan(rates[row]),
        )
        sources.append(source)
    return sources


def _refuse_lines(table: Columns) -> None:
    if far_end := table.find("x2", "latitude2"):
        given = np.isfinite(table.numbers(far_end))
        table.refuse(given, far_end, "makes a line. Draw a source as a narrow polygon.")


def _rectangle(centre: tuple[float, float], size_x: float, size_y: float, bearing: float) -> Ring:
    """Corners, with the y side along `bearing` [rad]."""
    corners = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
    turned = (corners.real * size_x + 1j * corners.imag * size_y) * np.exp(-1j * bearing) + complex(*centre)
    return tuple((float(corner.real), float(corner.imag)) for corner in turned)
