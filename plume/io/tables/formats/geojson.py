"""GeoJSON (RFC 7946) as a table: a feature's properties, and its point, open path or polygon."""

import json
import re
from typing import Any

import pandas as pd

from plume.errors import InputError
from plume.io import limits
from plume.io.places.projection import find_crs
from plume.io.tables.files import too_large
from plume.io.tables.headers import header_key, spellings
from plume.io.tables.table import Table

_GEOMETRY = ("x", "y", "x2", "y2", "polygon")
_LENGTHS = (
    *("height", "height2", "elevation", "hill_height", "building_height"),
    *("sigma_y0", "sigma_z0", "size_x", "size_y", "diameter"),
)


def read(data: bytes, origin: str, *, as_wkt: bool = False) -> Table | None:
    """With `as_wkt`, every geometry is kept whole in the column for polygons."""
    if not re.match(rb'\s*\{\s*"', data[:1000]):
        return None
    if len(data) > limits.MAX_DOCUMENT_BYTES:
        raise too_large(origin, limits.MAX_DOCUMENT_BYTES)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid JSON: {error}.") from None
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise InputError(
            f"{origin} is JSON, but not a GeoJSON FeatureCollection. Export it as GeoJSON or CSV."
        )
    return feature_table(features, origin, "GeoJSON", _crs(document, origin), as_wkt=as_wkt)


def feature_table(features: list[Any], origin: str, format: str, crs: str, *, as_wkt: bool = False) -> Table:
    if len(features) > limits.MAX_PLACES:
        raise InputError(f"{origin} has {len(features):,} features; the limit is {limits.MAX_PLACES:,}.")
    rows = [
        _row(feature, f"{origin}, feature {number}", as_wkt) for number, feature in enumerate(features, 1)
    ]
    names = list(dict.fromkeys(name for row in rows for name in row))
    if len(rows) * len(names) > limits.MAX_CELLS / 10:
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
    import shapely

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
