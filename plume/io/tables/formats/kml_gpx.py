"""Places and tracks in KML 2.2 (OGC 07-147r2, with Google's gx:Track) and in GPX 1.0 and 1.1.

Both are in longitude and latitude on WGS 84. An altitude above the sea is not used: a receiver's is too poor
to give a height above the ground.
"""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import pandas as pd

from plume.errors import InputError
from plume.io import limits
from plume.io.places.projection import WGS84
from plume.io.tables.cells import name_key, parse_number
from plume.io.tables.delimited import check_size
from plume.io.tables.files import too_large
from plume.io.tables.formats.geojson import feature_table
from plume.io.tables.headers import header_key, spellings
from plume.io.tables.table import Table
from plume.io.units import split_header
from plume.io.validation import suggest

Row = dict[str, Any]


def read(data: bytes, origin: str, kind: str | None, folder: str | None) -> Table | None:
    """Sources and sensors are the file's places. Any other table is its track, if it has one."""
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
    return feature_table(found, origin, format, WGS84)


def folder_names(data: bytes, origin: str) -> list[str]:
    """Of a KML file's folders that hold places themselves."""
    folders = _parse(data, origin).iter("Folder")
    return [name for each in folders if each.find("Placemark") is not None and (name := _text(each, "name"))]


def _parse(data: bytes, origin: str) -> Element:
    """The tree, without namespaces. Entities need a DOCTYPE, so refusing that expands and fetches nothing."""
    if len(data) > limits.MAX_DOCUMENT_BYTES:
        raise too_large(origin, limits.MAX_DOCUMENT_BYTES)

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
