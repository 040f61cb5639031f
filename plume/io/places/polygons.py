"""Read an area source's outline from WKT."""

from typing import Any

import numpy as np

from plume.case.geometry import Ring
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.places.plane import Plane
from plume.io.tables.headers import header_key, spellings
from plume.io.units import common_conversion

WIDEST_IN_DEGREES = 0.2


def read_outline(
    table: Columns, column: Column, row: int, plane: Plane
) -> tuple[tuple[Ring, ...], tuple[float, float]]:
    """The rings and the centroid of the polygon in a row, in the site's metres."""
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
    """The `shape` that stands in this row and column, in the site's metres."""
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
