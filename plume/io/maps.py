"""Results as GeoJSON (RFC 7946), KML and GeoTIFF, for a site on the globe; and its own image."""

import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd
import shapely

from plume.case import Case, Floats, Site
from plume.errors import InputError, install_command
from plume.io.coordinates import find_crs, to_geographic
from plume.io.delimited import read_bytes, record_checksum
from plume.io.output import json_ready
from plume.io.validation import Log

DECIMALS = 8  # of a degree: a millimetre
KML_COLOURS = {"detected": "005ed5", "ambiguous": "9e4a8e", "not_detected": "7d766e", "unknown": "009fe6"}
"""Blue, green and red, as KML orders them."""
KML_SHADES = 8
NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
IMAGE_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}


def degrees(site: Site, x: Floats, y: Floats) -> dict[str, Floats]:
    """The columns `latitude` and `longitude`, empty if the site has no place on the globe."""
    if site.latitude is None or not len(x):
        return {name: np.full(len(x), np.nan) for name in ("latitude", "longitude")}
    return dict(zip(("latitude", "longitude"), to_geographic(site, x, y), strict=True))


def _on_globe(site: Site, shapes: Any) -> Any:
    def to_globe(points: Floats) -> Floats:
        return np.column_stack(to_geographic(site, *points.T)[::-1]).round(DECIMALS)

    # Normal form has clockwise outlines, and the RFC wants the reverse.
    return shapely.transform(shapely.reverse(shapely.normalize(shapes)), to_globe) if len(shapes) else []


def geojson(site: Site, shapes: Any, properties: pd.DataFrame) -> str:
    """Shapes and their properties as a GeoJSON FeatureCollection.

    Parameters
    ----------
    site
        It must have a latitude and longitude.
    shapes
        Shapely geometries in the site's metres.
    properties
        A row for each shape. What is not finite becomes null.

    Returns
    -------
    str
        One feature a line, in degrees to `DECIMALS` places, with outlines anticlockwise as RFC 7946 asks.
    """
    features = (
        json.dumps(
            {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": json_ready(row)}
        )
        for shape, row in zip(_on_globe(site, shapes), properties.to_dict("records"), strict=True)
    )
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def kml(site: Site, shapes: Any, properties: pd.DataFrame, shade: str | None = None) -> str:
    """Shapes and their properties as KML 2.2.

    Parameters
    ----------
    site, shapes, properties
        As for `geojson`. A column `name` names the placemarks.
    shade
        A column that sets the fill's opacity, by the square root of its share of the largest value. Without
        it, features are coloured by their `status`.

    Returns
    -------
    str
        The document, with the other columns as each placemark's ExtendedData.
    """
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _child(root, "Document")
    styles = {name: (f"ff{colour}", f"40{colour}") for name, colour in KML_COLOURS.items()}
    for step in range(KML_SHADES + 1) if shade else ():
        styles[f"shade{step}"] = ("00000000", f"{200 * step // KML_SHADES:02x}{KML_COLOURS['detected']}")
    for name, (line, fill) in styles.items():
        style = SubElement(document, "Style", id=name)
        for part, colour in (("IconStyle", line), ("LineStyle", line), ("PolyStyle", fill)):
            _child(style, f"{part}/color", colour)
    top = (properties[shade].max() or 1.0) if shade else 1.0
    for shape, row in zip(_on_globe(site, shapes), json_ready(properties.to_dict("records")), strict=True):
        mark, chosen = _child(document, "Placemark"), row.get("status")
        if shade and row[shade] is not None:
            chosen = f"shade{round(KML_SHADES * (max(row[shade], 0) / top) ** 0.5)}"
        if "name" in row:
            _child(mark, "name", row["name"])
        _child(mark, "styleUrl", f"#{chosen if chosen in styles else 'unknown'}")
        data = _child(mark, "ExtendedData")
        for key, value in row.items():
            if value is not None and key != "name":
                text = f"{value:.9g}" if isinstance(value, float) else value
                _child(SubElement(data, "Data", name=key), "value", text)
        _kml_geometry(mark, shape)
        mark.tail = "\n"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _child(parent: Element, path: str, text: object = None) -> Element:
    """New elements, each within the last. Viewers read text as HTML, so it gets brackets that open no tag."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    if text is not None:
        parent.text = re.sub("<(?=[a-zA-Z/!?])", "‹", NOT_XML.sub("\ufffd", str(text)))
    return parent


def _kml_geometry(parent: Element, shape: Any) -> None:
    def coordinates(line: Any) -> str:
        return " ".join(f"{east:.8f},{north:.8f}" for east, north in shapely.get_coordinates(line).tolist())

    if isinstance(shape, shapely.Point):
        _child(parent, "Point/coordinates", coordinates(shape))
    elif isinstance(shape, shapely.Polygon):
        polygon = _child(parent, "Polygon")
        for at, ring in enumerate(shapely.get_rings(shape)):
            _child(
                polygon, f"{'inner' if at else 'outer'}BoundaryIs/LinearRing/coordinates", coordinates(ring)
            )
    else:
        parts = _child(parent, "MultiGeometry")
        for part in shapely.get_parts(shape):
            if part.area:  # A cell that was cut to the area can keep an edge as a line of its own.
                _kml_geometry(parts, part)


def can_write_geotiff() -> bool:
    return find_spec("rasterio") is not None


def geotiff(site: Site, west: float, south: float, size: float, bands: Mapping[str, Floats]) -> bytes:
    """A grid as a GeoTIFF in the site's own azimuthal equidistant projection. It needs rasterio.

    Parameters
    ----------
    site
        Gives the projection's centre.
    west, south
        The grid's outer edges [m].
    size
        A cell's side [m].
    bands
        By name, each [row from the south, column from the west].

    Returns
    -------
    bytes
        The file, in float32 with NaN for no data.
    """
    from rasterio.io import MemoryFile
    from rasterio.transform import Affine

    values = np.array(list(bands.values()), np.float32)[:, ::-1]
    count, height, width = values.shape
    place = {
        "crs": _site_crs(site),
        "transform": Affine(size, 0.0, west, 0.0, -size, south + height * size),
    }
    with MemoryFile() as file:
        layout = {"count": count, "height": height, "width": width, "dtype": "float32", "nodata": np.nan}
        with file.open(driver="GTiff", compress="deflate", **layout, **place) as raster:
            raster.write(values)
            raster.descriptions = tuple(bands)
        return bytes(file.read())


def _site_crs(site: Site) -> str:
    return f"+proj=aeqd +lat_0={site.latitude or 0} +lon_0={site.longitude or 0} +datum=WGS84 +units=m"


def with_image(case: Case, path: Path, log: Log) -> Case:
    """The case with its image, once that is known to open and to say where it lies.

    Parameters
    ----------
    case
        Its sources and sensors are expected to lie on the image.
    path
        A GeoTIFF, or a PNG or JPEG with a world file.
    log
        Takes the checksums, and a warning if none of them does.

    Raises
    ------
    InputError
        If rasterio is absent, or the image cannot be read or placed.
    """
    record_checksum(path, log.inputs)
    case = replace(case, image=path.resolve())
    with _open_image(case, log) as (raster, placement):
        from rasterio.warp import transform

        x, y = ([getattr(each, axis) for each in (*case.sources, *case.sensors)] for axis in "xy")
        points = np.nan_to_num([x or [0.0], y or [0.0]])
        east, north = transform(_site_crs(case.site), placement["src_crs"], *points)
        inverse = np.reshape(~placement["src_transform"], (3, 3))
        columns, rows, _ = inverse @ [east, north, np.ones(len(east))]
        if not ((columns >= 0) & (columns <= raster.width) & (rows >= 0) & (rows <= raster.height)).any():
            log.warnings.append(
                f"No source or sensor lies on {path.name}. Check its position, and [site] crs."
            )
    return case


def read_image(case: Case, bounds: Floats, width: int) -> Floats:
    """The case's image, warped onto the site's plane.

    Bands that are not 8-bit are stretched from their 1st to their 99th percentile.

    Parameters
    ----------
    case
        One that has an `image`.
    bounds
        West, east, south and north [m].
    width
        In pixels. The height keeps them square.

    Returns
    -------
    Floats
        [row from the north, column, RGBA] in 0 to 1, transparent where there is no image.
    """
    from rasterio.enums import ColorInterp, Resampling
    from rasterio.transform import Affine
    from rasterio.vrt import WarpedVRT

    west, east, south, north = bounds
    height = max(round(width * (north - south) / (east - west)), 1)
    grid = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
    target = {"crs": _site_crs(case.site), "transform": grid, "width": width, "height": height}
    with _open_image(case, Log()) as (raster, placement):
        kinds = list(raster.colorinterp)
        indexed, has_alpha = kinds[0] == ColorInterp.palette, ColorInterp.alpha in kinds
        resampling = Resampling.nearest if indexed else Resampling.bilinear
        with WarpedVRT(
            raster, add_alpha=not has_alpha, resampling=resampling, **placement, **target
        ) as warped:
            bands = warped.read([1, 2, 3] if raster.count >= 3 else [1, 1, 1]).astype(float)
            shown = warped.read(kinds.index(ColorInterp.alpha) + 1 if has_alpha else warped.count) > 0
        shown &= np.isfinite(bands).all(axis=0)
        low, high = 0.0, 255.0
        if indexed:
            palette = np.array(list(raster.colormap(1).values()))[:, :3]
            bands = np.moveaxis(palette[bands[0].astype(int)], -1, 0)
        elif raster.dtypes[0] != "uint8" and shown.any():
            low, high = np.percentile(bands[:, shown], [1, 99])
    return np.dstack([*np.clip(np.nan_to_num(bands - low) / (high - low or 1.0), 0, 1), shown])


@contextmanager
def _open_image(case: Case, log: Log) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The open raster, and where it lies."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"[site] image needs rasterio. Install it with: {install_command('rasterio')}"
        ) from None
    path = case.image
    assert path is not None, "only a case with an image is asked for it"
    unreadable = InputError(f"{path} is not a readable GeoTIFF, PNG or JPEG. Export the image as one.")
    if path.suffix.lower() not in IMAGE_DRIVERS:
        raise unreadable
    try:
        # Other drivers, and the files that GDAL looks for beside this one, can point at the network.
        with warnings.catch_warnings(), rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, driver=IMAGE_DRIVERS[path.suffix.lower()]) as raster:
                yield raster, _placement(case, raster, path, log)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        raise unreadable from None


def _placement(case: Case, raster: Any, path: Path, log: Log) -> dict[str, Any]:
    """The image's own coordinate system, or else that of the case's x and y."""
    grid = _world_file(path, log) if raster.transform.is_identity else raster.transform
    crs = raster.crs or case.settings.get("site", {}).get("crs")
    if not crs:
        log.assumed.append(
            f"{path.name} names no coordinate system, so it is in metres from the site's origin."
        )
        return {"src_crs": _site_crs(case.site), "src_transform": grid}
    if case.site.latitude is None:
        raise InputError(f"{path} is on the globe, and the site is not. Set [site] latitude and longitude.")
    return {"src_crs": raster.crs or find_crs(str(crs)).to_wkt(), "src_transform": grid}


def _world_file(image: Path, log: Log) -> Any:
    """The transform from six numbers, of which the last two place the centre of the first pixel."""
    from rasterio.transform import Affine

    kind = image.suffix
    paths = [image.with_suffix(suffix) for suffix in (f"{kind[:2]}{kind[-1]}w", f"{kind}w", ".wld")]
    path = next((each for each in paths if each.is_file()), None)
    if path is None:
        raise InputError(
            f"{image} does not say where it is. Export it as a GeoTIFF, or with its {paths[0].name}."
        )
    words = read_bytes(path, log.inputs).split()
    try:
        a, d, b, e, east, north = map(float, words)
    except ValueError:
        a = d = b = e = east = north = np.nan
    if not np.isfinite(a + d + b + e + east + north) or a * e == b * d:
        raise InputError(f"{path} is not a world file, which has six numbers, one a line. Export it again.")
    return Affine(a, b, east - (a + b) / 2, d, e, north - (d + e) / 2)
