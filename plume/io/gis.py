"""Geographic files that are read: GeoJSON, KML, GPX and terrain."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import pandas as pd
import shapely

from plume.case import Floats, Site
from plume.errors import InputError, install_command
from plume.io.cells import Table, header_key, name_key, parse_number, spellings
from plume.io.coordinates import WGS84, find_crs, to_geographic, to_local, transform
from plume.io.delimited import check_size, too_large
from plume.io.units import conversion, split_header
from plume.io.validation import MAX_CELLS, MAX_DOCUMENT_BYTES, MAX_PLACES, MAX_TERRAIN_CELLS, Log, suggest

# GeoJSON (RFC 7946) as a table: a feature's properties, and its point, open path or polygon.


_GEOMETRY = ("x", "y", "x2", "y2", "polygon")
_LENGTHS = (
    *("height", "height2", "elevation", "hill_height", "building_height"),
    *("sigma_y0", "sigma_z0", "size_x", "size_y", "diameter"),
)


def read_geojson(data: bytes, origin: str, *, as_wkt: bool = False) -> Table | None:
    """A GeoJSON FeatureCollection as a table with a row for each feature, or None if the text is not JSON.

    Parameters
    ----------
    data
        UTF-8 text.
    origin
        What messages call the file.
    as_wkt
        Keep every geometry whole, in the column for polygons.

    Raises
    ------
    InputError
        If the JSON is invalid, of another kind, or over MAX_DOCUMENT_BYTES.
    """
    if not re.match(rb'\s*\{\s*"', data[:1000]):
        return None
    if len(data) > MAX_DOCUMENT_BYTES:
        raise too_large(origin, MAX_DOCUMENT_BYTES)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid JSON: {error}.") from None
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise InputError(
            f"{origin} is JSON, but not a GeoJSON FeatureCollection. Export it as GeoJSON or CSV."
        )
    return _feature_table(features, origin, "GeoJSON", _crs(document, origin), as_wkt=as_wkt)


def _feature_table(features: list[Any], origin: str, format: str, crs: str, *, as_wkt: bool = False) -> Table:
    if len(features) > MAX_PLACES:
        raise InputError(f"{origin} has {len(features):,} features; the limit is {MAX_PLACES:,}.")
    rows = [
        _row(feature, f"{origin}, feature {number}", as_wkt) for number, feature in enumerate(features, 1)
    ]
    names = list(dict.fromkeys(name for row in rows for name in row))
    if len(rows) * len(names) > MAX_CELLS / 10:
        raise InputError(
            f"{origin} has {len(names):,} different properties. Remove those that are not needed."
        )
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    bare = {name: ours for ours in _LENGTHS for name in names if header_key(name) in spellings(ours)}
    bare = {name: ours for name, ours in bare.items() if not re.search(r"[\[(]", name)}
    columns = {name: f"geometry {name}" for name in _GEOMETRY} | {
        f"{ours} [m]": name for name, ours in bare.items()
    }
    if not any(header_key(name) in ("name", "source", "sensor") for name in names) and "feature id" in names:
        columns["name"] = "feature id"
    return Table(
        frame,
        origin,
        format=format,
        aliases=True,
        settings={"crs": crs},
        columns=columns,
        assumed=(f"lengths without a unit ({', '.join(bare)}) are in metres",) if bare else (),
    )


def _crs(document: dict[str, Any], origin: str) -> str:
    """Longitude and latitude, unless the file names a system, as those from before the RFC may."""
    if not document.get("crs"):
        return "EPSG:4326"
    try:
        name = str(document["crs"]["properties"]["name"])
        find_crs(name)
    except (KeyError, TypeError, InputError):
        raise InputError(
            f"{origin}: its crs is not one we know. Export it in longitude and latitude."
        ) from None
    return name


def _row(feature: Any, where: str, as_wkt: bool) -> dict[str, Any]:

    try:
        row = {
            str(name): value if isinstance(value, str | float | None) else json.dumps(value)
            for name, value in (feature.get("properties") or {}).items()
        }
        shape = shapely.force_2d(shapely.from_geojson(json.dumps(feature["geometry"])))
    except (AttributeError, KeyError, ValueError, RecursionError, shapely.errors.ShapelyError):
        raise InputError(f"{where} has no valid geometry. Give it a Point, LineString or Polygon.") from None
    if "id" in feature:
        row["feature id"] = str(feature["id"])
    if as_wkt or shape.geom_type.endswith("Polygon"):
        return row | {"geometry polygon": shapely.to_wkt(shape, rounding_precision=-1)}
    points = shapely.get_coordinates(shape).ravel().tolist()
    if len(points) != (4 if shape.geom_type.endswith("LineString") else 2):
        raise InputError(
            f"{where} is a {shape.geom_type}. Use a Point, a Polygon, or a LineString of two points."
        )
    return row | {f"geometry {name}": value for name, value in zip(_GEOMETRY, points, strict=False)}


# Places and tracks in KML 2.2 (OGC 07-147r2, with Google's gx:Track) and in GPX 1.0 and 1.1.
#
# Both are in longitude and latitude on WGS 84. An altitude above the sea is not used: a receiver's is too
# poor to give a height above the ground.


Row = dict[str, Any]


def read_kml_gpx(data: bytes, origin: str, kind: str | None, folder: str | None) -> Table | None:
    """KML or GPX as a table, or None if the text is not XML.

    Parameters
    ----------
    data
        UTF-8 text.
    origin
        What messages call the file.
    kind
        The case's table. Sources and sensors are the file's places. Any other is its track, if it has one.
    folder
        The KML folder to read. Without one, `kind` picks it.

    Raises
    ------
    InputError
        If the XML is of another kind, or marks no place.
    """
    if not re.match(rb"(?i)\s*<(\?xml|!|(\w+:)?(kml|gpx)\b)", data[:1000]):
        return None
    root = _parse(data, origin)
    features: Iterator[Row]
    if root.tag == "kml":
        root = _folder(root, origin, kind, folder)
        format, fixes, features = "KML", _kml_fixes(root), (_placemark(mark) for mark in _places(root))
    elif root.tag == "gpx":
        format, fixes, features = (
            "GPX",
            (_gpx_fix(point) for point in root.iter("trkpt")),
            _gpx_features(root),
        )
    else:
        raise InputError(f"{origin} is XML, but not KML or GPX. Export it as CSV or GeoJSON.")
    if kind not in ("sources", "sensors") and (rows := list(fixes)):
        check_size(origin, len(rows), len({name for row in rows for name in row}))
        frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
        # Both standards keep UTC, whatever the readings beside them keep.
        return Table(frame, origin, format=format, aliases=True, settings={"timezone": "UTC"})
    if not (found := list(features)):
        raise InputError(
            f"{origin} marks no place, and links to other files are not followed. Save the places in it."
        )
    return _feature_table(found, origin, format, WGS84)


def folder_names(data: bytes, origin: str) -> list[str]:
    """Of a KML file's folders that hold places themselves."""
    folders = _parse(data, origin).iter("Folder")
    return [name for each in folders if each.find("Placemark") is not None and (name := _text(each, "name"))]


def _parse(data: bytes, origin: str) -> Element:
    """The tree, without namespaces. Entities need a DOCTYPE, so refusing that expands and fetches nothing."""
    if len(data) > MAX_DOCUMENT_BYTES:
        raise too_large(origin, MAX_DOCUMENT_BYTES)

    def refuse(*_: object) -> None:
        raise InputError(
            f"{origin} has a DOCTYPE, which KML and GPX do not use. Remove it, or export as CSV."
        )

    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(data.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{origin} is not valid XML: {error}. Save it again.") from None
    return builder.close()


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _folder(root: Element, origin: str, kind: str | None, wanted: str | None) -> Element:
    """As with a workbook's sheets: the folder that is wanted, or named like the table, or else everything."""
    folders = {_text(folder, "name"): folder for folder in root.iter("Folder")}
    found = [
        folder
        for name, folder in folders.items()
        if name and name_key(name) == name_key(wanted or kind or "")
    ]
    if wanted and not found:
        raise InputError(f"{origin} has no folder {wanted!r}. {suggest(wanted, folders)}".strip())
    return found[0] if found else root


def _places(root: Element) -> Iterator[Element]:
    return (mark for mark in root.iter("Placemark") if next(mark.iter("Track"), None) is None)


def _points(element: Element) -> list[list[float | None]]:
    """Longitude, latitude and any altitude of each point. What is no number makes the geometry invalid."""
    text = ",".join(part.strip() for part in _text(element, ".//coordinates").split(","))
    return [[parse_number(number) for number in point.split(",")] for point in text.split()]


def _properties(mark: Element) -> Row:
    row = {data.get("name", ""): _text(data, "value") for data in mark.iter("Data")}
    return row | {data.get("name", ""): (data.text or "").strip() for data in mark.iter("SimpleData")}


def _placemark(mark: Element) -> Row:
    """As a GeoJSON feature. A polygon's label is often a point beside it, so the polygon comes first."""
    properties, points = _properties(mark), _points(mark)
    keys = {header_key(split_header(name)[0]) for name in properties}
    if "name" not in keys and (name := _text(mark, "name")):
        properties["name"] = name
    geometry: Row = {"type": "Point", "coordinates": points[0][:2] if len(points) == 1 else None}
    if polygons := list(mark.iter("Polygon")):
        rings = (
            [*each.findall("outerBoundaryIs"), *each.findall("innerBoundaryIs/LinearRing")]
            for each in polygons
        )
        shapes = [[[point[:2] for point in _points(ring)] for ring in each] for each in rings]
        geometry = {"type": "MultiPolygon", "coordinates": shapes}
    elif (line := mark.find(".//LineString")) is not None:
        points = _points(line)
        geometry = {"type": "LineString", "coordinates": [point[:2] for point in points]}
    if _above_ground(mark) and not keys.intersection(spellings("height")):
        for name, point in zip(("height [m]", "height2 [m]")[: 1 if polygons else 2], points, strict=False):
            properties[name] = point[2] if len(point) > 2 else None
    return {"properties": properties, "geometry": geometry}


def _above_ground(element: Element) -> bool:
    return _text(element, ".//altitudeMode") == "relativeToGround"


def _kml_fixes(root: Element) -> Iterator[Row]:
    """From each gx:Track, and from each point with a time stamp."""
    for track in root.iter("Track"):
        arrays = {
            array.get("name", ""): [value.text for value in array.findall("value")]
            for array in track.iter("SimpleArrayData")
        }
        arrays["time"] = [when.text for when in track.findall("when")]
        above_ground = _above_ground(track)
        for at, point in enumerate(track.findall("coord")):
            row = {name: values[at] for name, values in arrays.items() if at < len(values)}
            yield row | _position((point.text or "").split(), above_ground)
    for mark in _places(root):
        if (time := _text(mark, "TimeStamp/when")) and len(points := _points(mark)) == 1:
            yield _properties(mark) | {"time": time} | _position(points[0], _above_ground(mark))


def _position(point: list[Any], above_ground: bool) -> Row:
    return dict(zip(("longitude", "latitude", "height [m]")[: 2 + above_ground], point, strict=False))


def _extensions(point: Element) -> Row:
    return {leaf.tag: leaf.text for leaf in point.iterfind("extensions//*") if not len(leaf)}


def _gpx_fix(point: Element) -> Row:
    place = {"longitude": point.get("lon"), "latitude": point.get("lat")}
    return _extensions(point) | {"time": _text(point, "time")} | place


def _gpx_features(root: Element) -> Iterator[Row]:
    """Waypoints, and routes, of which one with two points is an open path."""
    for place in (*root.findall("wpt"), *root.findall("rte")):
        ends = place.findall("rtept") or [place]
        points = [[parse_number(end.get(axis, "")) for axis in ("lon", "lat")] for end in ends]
        geometry = ("Point", points[0]) if len(points) == 1 else ("LineString", points)
        yield {
            "properties": _extensions(place) | {"name": _text(place, "name")},
            "geometry": dict(zip(("type", "coordinates"), geometry, strict=True)),
        }


# Ground elevations and hill heights from a GeoTIFF of the terrain.


HILL_SLOPE = 0.1
"""Terrain steers the flow at a place if it rises from there at least this steeply, as in EPA's AERMAP."""
HILL_REACH = 20e3  # m: at that slope, enough for a hill 2,000 m high
_BLOCK = 2_000_000


def sample_terrain(
    path: Path, site: Site, x: Floats, y: Floats, log: Log | None = None
) -> tuple[Floats, Floats]:
    """Read the ground at some points from a GeoTIFF.

    Parameters
    ----------
    path
        The terrain.
    site
        With a latitude and longitude.
    x, y
        The points, in the site's metres.
    log
        Takes the notes and warnings.

    Returns
    -------
    elevation, hill_height : Floats
        In m. NaN where the file has no value.

    Raises
    ------
    InputError
        If rasterio is not installed, or the file is not a readable GeoTIFF.
    """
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
    hills[inside] = _hill_heights(heights, spacing, cells, elevations[inside])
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
        if np.prod(high - low) <= MAX_TERRAIN_CELLS:
            break
        if not margin.any():
            raise InputError(
                f"{path} has {np.prod(high - low):,} cells across the site; the limit is "
                f"{MAX_TERRAIN_CELLS:,}. Resample it to larger cells."
            )
        margin = np.floor(margin * 0.9)
    window = (low[0], high[0]), (low[1], high[1])
    heights = raster.read(1, window=window, masked=True, out_dtype="float32").filled(np.nan)
    heights *= raster.scales[0] * metres
    heights += raster.offsets[0] * metres
    heights[(heights < -500) | (heights > 9000)] = np.nan  # codes for no data that the file does not declare
    return heights, low


def _hill_heights(heights: Floats, spacing: Floats, cells: Floats, elevations: Floats) -> Floats:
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
