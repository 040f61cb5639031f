"""Results as GeoJSON (RFC 7946) and GeoTIFF. The site must have a place on the globe."""

import json
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import shapely

from plume.case import Floats, Site
from plume.io.places.projection import to_geographic
from plume.io.writing import json_ready

DECIMALS = 8  # of a degree: a millimetre


def degrees(site: Site, x: Floats, y: Floats) -> dict[str, Floats]:
    """The columns `latitude` and `longitude`, empty if the site has no place on the globe."""
    if site.latitude is None or not len(x):
        return {name: np.full(len(x), np.nan) for name in ("latitude", "longitude")}
    return dict(zip(("latitude", "longitude"), to_geographic(site, x, y), strict=True))


def geojson(site: Site, shapes: Any, properties: pd.DataFrame) -> str:
    """A feature for each of the `shapes`, which are in the site's metres, with its row of `properties`."""

    def to_globe(points: Floats) -> Floats:
        return np.column_stack(to_geographic(site, *points.T)[::-1]).round(DECIMALS)

    # Normal form has clockwise outlines, and the RFC wants the reverse.
    placed = shapely.transform(shapely.reverse(shapely.normalize(shapes)), to_globe)
    features = (
        json.dumps(
            {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": json_ready(row)}
        )
        for shape, row in zip(placed, properties.to_dict("records"), strict=True)
    )
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def can_write_geotiff() -> bool:
    return find_spec("rasterio") is not None


def geotiff(site: Site, west: float, south: float, size: float, bands: Mapping[str, Floats]) -> bytes:
    """Named bands, each [row from the south, column from the west], in the site's own projection."""
    from rasterio.io import MemoryFile
    from rasterio.transform import Affine

    values = np.array(list(bands.values()), np.float32)[:, ::-1]
    count, height, width = values.shape
    place = {
        "crs": f"+proj=aeqd +lat_0={site.latitude} +lon_0={site.longitude} +datum=WGS84 +units=m",
        "transform": Affine(size, 0.0, west, 0.0, -size, south + height * size),
    }
    with MemoryFile() as file:
        layout = {"count": count, "height": height, "width": width, "dtype": "float32", "nodata": np.nan}
        with file.open(driver="GTiff", compress="deflate", **layout, **place) as raster:
            raster.write(values)
            raster.descriptions = tuple(bands)
        return bytes(file.read())
