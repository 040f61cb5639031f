"""Read an area or a line that the user gives as an option, into the site's metres."""

import codecs
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely

from plume.case import Case, Sensor, Source
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.finding import Column, report_unread
from plume.io.columns.values import Columns
from plume.io.directory import Directory
from plume.io.log import Log
from plume.io.places.plane import Plane
from plume.io.places.polygons import read_outline, to_site
from plume.io.places.sensors import read_sensors
from plume.io.settings import PlacesSection, check_settings
from plume.io.tables.files import read_bytes, to_utf8
from plume.io.tables.formats import geojson
from plume.io.tables.reading import from_frame, parse_table, read_file
from plume.io.tables.table import Table
from plume.io.units import conversion, split_quantity

Shape: TypeAlias = str | os.PathLike[str] | Sequence[float] | shapely.Geometry
FORMS = "Give a WKT polygon, a GeoJSON or WKT file, XMIN,XMAX,YMIN,YMAX in metres, or an area source's name."
_WKT = re.compile(r"\s*(multi)?(polygon|linestring|point)\s*(z\s*)?(\(|empty)", re.IGNORECASE)
_BARE_GEOMETRY = re.compile(rb'\s*\{(?!.*"Feature)(?=.*"coordinates")', re.DOTALL)


def read_area(case: Case, given: Shape, option: str, log: Log, *, lines: bool = False) -> shapely.Geometry:
    """One or more polygons, or with `lines`, those or open lines. Messages call it `option`.

    WKT is read as in the sources' `polygon` column.
    """
    if isinstance(given, shapely.Geometry):
        given = shapely.to_wkt(given, rounding_precision=-1)
    if isinstance(given, str):
        if _WKT.match(given):
            return _shapes(case, _wkt_table(given, option), log, lines)
        index = Directory([source.name for source in case.sources]).find(given)
        if index is not None and case.sources[index].rings:
            return outline(case.sources[index])
    if isinstance(given, str | os.PathLike) and os.path.isfile(given):  # noqa: PTH113 (never raises)
        data = read_bytes(Path(given), log.inputs, limits.MAX_DOCUMENT_BYTES)
        return _shapes(case, _shape_table(data, str(given)), log, lines)
    return _box(given, option)


def outline(source: Source) -> shapely.Geometry:
    """A source's area, or its point."""
    return _region(source.rings) if source.rings else shapely.Point(source.x, source.y)


def read_places(
    case: Case, given: str | os.PathLike[str] | pd.DataFrame, height: float, log: Log
) -> list[Sensor]:
    """A table like that of the sensors, in which names and heights may be left out."""
    section = PlacesSection(height=height)
    if isinstance(given, pd.DataFrame):
        table = from_frame(given, "candidates")
    else:
        table = read_file(Path(given), section, log.inputs, "sensors")
    if not Columns(table, "sensors", section, Log()).find("name", "sensor"):
        names = [f"Candidate {number}" for number in range(1, len(table.frame) + 1)]
        table = replace(table, frame=table.frame.assign(name=names))
    columns = Columns(table, "sensors", section, log)
    plane = _plane(case, log)
    places = read_sensors(columns, plane)[0]
    report_unread([columns])
    _require_origin(plane, table)
    if not places or not np.isfinite([place.x for place in places]).all():
        raise InputError(f"{table.origin} needs rows that each have x and y, or latitude and longitude.")
    return places


def read_length(given: str | float, option: str) -> float:
    """Metres, from a number or from text such as "50 ft"."""
    value, unit = split_quantity(given)
    found = conversion(unit or "m", "m")
    if not (found and 0 < value < limits.MAX_DISTANCE):
        raise InputError(f"{option} is {given!r}. Give a length above zero, such as 20 or '50 ft'.")
    return value * found[0]


def _shape_table(data: bytes, origin: str) -> Table:
    """A file of WKT or GeoJSON, or any table with a `polygon` column."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if _WKT.match(data[:100].decode("utf-8", "replace")):
        return _wkt_table(to_utf8(data, origin)[0].decode(), origin)
    if _BARE_GEOMETRY.match(data):
        data = b'{"type": "Feature", "geometry": ' + data + b"}"
    if data.lstrip().startswith(b"{") and (
        table := geojson.read(to_utf8(data, origin)[0], origin, as_wkt=True)
    ):
        return table
    return parse_table(data, origin, PlacesSection())


def _wkt_table(text: str, origin: str) -> Table:
    return replace(from_frame(pd.DataFrame({"polygon": [text]}), origin), origin=origin)


def _plane(case: Case, log: Log) -> Plane:
    return Plane(case.site, check_settings(case.settings, "settings").crs, log)


def _require_origin(plane: Plane, table: Table) -> None:
    if plane.origin_assumed:
        raise InputError(
            f"{table.origin} is on the globe, and the site is not. Set [site] latitude and longitude."
        )


def _shapes(case: Case, table: Table, log: Log, lines: bool) -> shapely.Geometry:
    columns, plane = Columns(table, "sources", PlacesSection(), log), _plane(case, log)
    column = columns.find("polygon")
    if column is None or not len(columns):
        raise InputError(f"{table.origin} holds no polygon. {FORMS}")
    parts = [_shape(columns, column, row, plane, lines) for row in range(len(columns))]
    _require_origin(plane, table)
    if all(part.area for part in parts):
        return _bounded(shapely.union_all(parts), table.origin)
    joined = shapely.union_all([part.boundary if part.area else part for part in parts])
    return _bounded(shapely.line_merge(joined), table.origin)


def _shape(columns: Columns, column: Column, row: int, plane: Plane, lines: bool) -> shapely.Geometry:
    text = str(columns.cells(column).iloc[row]).strip()
    if not lines or "polygon" in text[:20].lower():
        return _region(read_outline(columns, column, row, plane)[0])
    with np.errstate(all="ignore"):
        line = shapely.from_wkt(text, on_invalid="ignore")
    if line is None or not line.geom_type.endswith("LineString") or not (line.is_valid and line.length):
        example = "LINESTRING (0 0, 50 0, 50 30)"
        raise columns.error(row, column, f"is not a line or a polygon. Write it as WKT, like {example}.")
    return to_site(columns, column, row, shapely.force_2d(line), plane)


def _region(rings: Any) -> shapely.Geometry:
    region = shapely.Polygon(rings[0])
    for ring in rings[1:]:
        region = region.symmetric_difference(shapely.Polygon(ring))
    return region


def _box(given: Any, option: str) -> shapely.Geometry:
    try:
        west, east, south, north = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"{option} {str(given)[:80]!r} is not a file or an area. {FORMS}") from None
    if not (-np.inf < west < east < np.inf and -np.inf < south < north < np.inf):
        raise InputError(f"{option} {given} ends before it starts. Give XMIN,XMAX,YMIN,YMAX in metres.")
    return _bounded(shapely.box(west, south, east, north), option)


def _bounded(shape: shapely.Geometry, origin: str) -> shapely.Geometry:
    west, south, east, north = shape.bounds
    if not 1.0 <= (span := max(east - west, north - south)) <= limits.MAX_DISTANCE:
        raise InputError(f"{origin} is {span:.3g} m across. Check its coordinates and their unit.")
    return shape
