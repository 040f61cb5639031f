"""Files for a GIS, and the site's own image."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from pyproj import Geod, Transformer

import plume
from plume.io import maps
from plume.io.site import outline
from plume.report.page import page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EARTH = Geod(ellps="WGS84")


def features(path):
    """From the GeoJSON, once the KML is seen to have the same points."""
    found = json.loads(path.with_suffix(".geojson").read_text())["features"]
    marks = ElementTree.parse(path.with_suffix(".kml")).findall(".//{*}Placemark")
    shapes = [shapely.geometry.shape(each["geometry"]) for each in found]
    for shape, mark in zip(shapes, marks, strict=True):
        points = [
            point.split(",") for line in mark.findall(".//{*}coordinates") for point in line.text.split()
        ]
        assert np.array(points, float) == pytest.approx(shapely.get_coordinates(shape), abs=1e-8)
    return shapes, pd.DataFrame(each["properties"] for each in found)


def test_sources_are_written_at_their_places_with_their_rates(estimate, timeline, tmp_path):
    for result in (timeline, estimate):
        result.save(tmp_path, report=False)
        shapes, rows = features(tmp_path / "source_rates")
        assert list(rows["name"]) == [source.name for source in result.case.sources]
        assert rows["rate [kg/h]"][0] == pytest.approx(3, rel=0.3) and rows["status"][0] == "detected"
    bearing, _, distance = EARTH.inv(-105, 40, shapes[1].x, shapes[1].y)
    assert (bearing, distance) == pytest.approx((np.degrees(np.arctan2(15, 10)), np.hypot(15, 10)), abs=0.01)
    assert "&lt;script" not in (tmp_path / "source_rates.kml").read_text()


def test_locate_writes_its_circle_and_its_map(site, tmp_path):
    result = plume.locate(site, area=(-30, 30, -30, 30), heights=2)
    result.save(tmp_path, report=False)
    shapes, rows = features(tmp_path / "source_rates")
    area, _ = EARTH.geometry_area_perimeter(shapes[list(rows["feature"]).index("radius")])
    assert area == pytest.approx(np.pi * result.located["radius [m]"][0] ** 2, rel=0.02)
    assert features(tmp_path / "probability")[1]["probability"].sum() > 0.9


def test_a_map_is_written_cell_by_cell(site, tmp_path):
    plume.map(site, area=(-20, 20, -20, 20), cell=10).save(tmp_path, report=False)
    assert len(features(tmp_path / "cells")[0]) == 16


def test_an_area_keeps_its_hole_and_any_name_is_valid_xml(estimate):
    rings = tuple(tuple(shapely.box(-half, -half, half, half).exterior.coords[:-1]) for half in (10, 5))
    shape = outline(replace(estimate.case.sources[0], rings=rings))
    root = ElementTree.fromstring(
        maps.kml(estimate.case.site, [shape], pd.DataFrame({"name": ["a\x00 < b]]>"]}))
    )
    assert shape.area == 300 and len(root.findall(".//{*}innerBoundaryIs")) == 1
    assert root.findtext(".//{*}name") == "a\ufffd < b]]>"


def with_image(folder, name):
    path = folder / "case.toml"
    path.write_text(path.read_text().replace("[site]", f'[site]\nimage = "{name}"'))
    return folder


@pytest.mark.parametrize("kind", ["tif", "RGB", "RGBA", "P", "L"])
def test_the_image_lies_where_it_says(kind, make_site, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    pixels = np.zeros((100, 100, 3), np.uint8)
    pixels[20:30, 70:80] = 255  # from 20 to 30 m east and north of its middle
    if kind == "tif":
        east, north = Transformer.from_crs(4326, 32613, always_xy=True).transform(-105, 40)
        place = {"crs": "EPSG:32613", "transform": rasterio.Affine(1, 0, east - 50, 0, -1, north + 50)}
        with rasterio.open(tmp_path / "air.tif", "w", "GTiff", 100, 100, 3, dtype="uint8", **place) as file:
            file.write(pixels.transpose(2, 0, 1))
    else:
        Image.fromarray(pixels).convert(kind).save(tmp_path / "air.png")
        (tmp_path / "air.pgw").write_text("1\n0\n0\n-1\n-49.5\n49.5\n")
    name = "air.tif" if kind == "tif" else "air.png"
    case = plume.load_case(with_image(make_site(tmp_path), name))
    image = maps.read_image(case, np.array([0.0, 60.0, 0.0, 60.0]), 60)
    rows, columns = np.nonzero(image[..., 0] > 0.5)
    assert (rows.min(), rows.max(), columns.min(), columns.max()) == (30, 39, 20, 29)
    assert image[15:, :45, 3].all() and not image[:8, :, 3].any() and tmp_path / name in case.inputs


def test_a_photograph_keeps_the_page_small(make_site, tmp_path):
    pytest.importorskip("rasterio")
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (900, 900, 3), np.uint8)).save(
        tmp_path / "air.jpg"
    )
    (tmp_path / "air.jgw").write_text("0.15 0 0 -0.15 -67 67")
    text = page(plume.forward(with_image(make_site(tmp_path), "air.jpg")))
    assert "data:image/webp" in text and len(text) < 2.4e6


def test_an_image_that_cannot_be_placed_is_refused(make_site, tmp_path):
    pytest.importorskip("rasterio")
    folder, image, world = (
        with_image(make_site(tmp_path), "air.png"),
        tmp_path / "air.png",
        tmp_path / "air.pgw",
    )
    for message, mend in {
        "no such file": lambda: image.write_text("words"),
        "not a readable": lambda: Image.new("RGB", (4, 4)).save(image),
        "does not say where": lambda: world.write_text("1 0 0"),
        "not a world file": lambda: world.write_text("1 0 0 -1 5000 5000"),
    }.items():
        with pytest.raises(plume.InputError, match=message):
            plume.load_case(folder)
        mend()
    assert any("lies on air.png" in each for each in plume.load_case(folder).notes.warnings)
