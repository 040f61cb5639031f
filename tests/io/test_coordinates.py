import json

import numpy as np
import pytest

from plume.analysis.simulation import lay_grid
from plume.case import Site
from plume.errors import InputError
from plume.io.coordinates import to_geographic, to_local

ORIGIN = "[site]\nlatitude = 40.0\nlongitude = -105.0\n"


def test_degrees_and_metres():
    site = Site(latitude=45.0, longitude=179.999)
    x, y = to_local(site, [45.01, 45.0], [179.999, -179.991])
    assert (y[0], x[1]) == pytest.approx((1111.32, 788.47), abs=0.02)  # the length of a degree at 45°
    assert to_geographic(site, x, y)[1] == pytest.approx([179.999, -179.991], abs=1e-9)


@pytest.mark.parametrize(("row", "message"), [("-105,40", "swapped"), ("40,105", "sign")])
def test_misplaced_coordinates(load, row, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        load(ORIGIN, sensors_csv=f"name,lat,lon,height [m]\nA,{row},2\n")


def test_grid_north_is_not_true_north(load):
    files = {
        "sources_csv": "name,x,y,height [m]\ns,700000,4500000,1\n",
        "sensors_csv": "name,x,y,height [m]\nA,700000,4501000,1\n",
    }
    case = load('[site]\ncrs = "EPSG:32613"\n[weather]\nnorth = "grid"', **files)
    convergence = np.radians(case.site.longitude + 105) * np.sin(np.radians(case.site.latitude))
    assert np.arctan2(case.sensors[0].x, case.sensors[0].y) == pytest.approx(convergence, rel=0.002)
    assert case.weather["wind_direction"][1] - np.pi == pytest.approx(convergence, rel=0.002)


def collection(*features):
    rows = [
        {
            "type": "Feature",
            "properties": {"name": name, "height": 2},
            "geometry": {"type": kind, "coordinates": points},
        }
        for name, kind, points in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": rows})


def test_geojson(load):
    square = [[[-105, 40], [-104.999, 40], [-104.999, 40.001], [-105, 40.001], [-105, 40]]]
    case = load(
        ORIGIN,
        sources_csv=collection(("pond", "Polygon", square), ("vent", "Point", [-105, 40.001, 1600])),
        sensors_csv=collection(("beam", "LineString", [[-105, 40], [-104.999, 40]])),
    )
    pond, vent = case.sources
    assert (pond.x, pond.y, len(pond.rings[0]), vent.y) == pytest.approx((42.70, 55.52, 4, 111.03), abs=0.02)
    assert case.sensors[0].far_end == pytest.approx((85.39, 0, 2), abs=0.02)


def test_a_place_without_an_elevation_is_not_at_sea_level(load):
    case = load(sources_csv="name,x [m],y [m],height [m],elevation [m]\ntank,0,0,2,1500\n")
    assert [sensor.elevation for sensor in case.sensors] == [1500, 1500]
    assert any("No elevation" in sentence for sentence in case.notes.assumed)


def test_terrain(load, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    heights = np.tile(100 + 0.2 * np.arange(201, dtype="float32"), (201, 1))  # 2% up towards the east
    heights[60, 100] = 180  # 400 m north of the middle
    grid = rasterio.Affine(10, 0, 500000 - 1005, 0, -10, 4500000 + 1005)
    shape = {"width": 201, "height": 201, "count": 1, "dtype": "float32"}
    with rasterio.open(
        tmp_path / "dem.tif", "w", driver="GTiff", crs="EPSG:32613", transform=grid, **shape
    ) as out:
        out.write(heights, 1)
    settings, header = '[site]\ncrs = 32613\nterrain = "dem.tif"', "name,x,y,height [m]\n"
    sources = header + "s,500000,4500000,1\n"
    case = load(
        settings, sources_csv=sources, sensors_csv=header + "A,500025,4500000,1\nB,500000,4499500,1\n"
    )
    found = [value for sensor in case.sensors for value in (sensor.elevation, sensor.hill_height)]
    assert [case.sources[0].elevation, *found] == pytest.approx([120, 120.5, 180, 120, 120], abs=0.01)
    assert case.terrain == (tmp_path / "dem.tif").resolve()
    grid = lay_grid(case, (-500, 1500, -500, -500, 1000), 2.0, 1)
    assert grid.elevation[:2] == pytest.approx([110, 130], abs=0.05)
    assert 120 <= grid.elevation[2] <= 120.5
    assert "no elevation at 1 of 3 places" in grid.notes.warnings[0]
    with pytest.raises(InputError, match="no elevation at 'far'"):
        load(settings, sources_csv=sources, sensors_csv=header + "far,509000,4500000,1\n")


def test_real_terrain(load, shared):
    rasterio = pytest.importorskip("rasterio")
    path = shared / "samples/terrain/big_butte_small.tif"
    with rasterio.open(path) as raster:
        heights = raster.read(1)
        row, column = np.unravel_index(heights.argmax(), heights.shape)
        top, flank = ("{},{}".format(*raster.xy(row, column + step)) for step in (0, 30))
    files = {"sources_csv": f"name,x,y,z [m]\ns,{top},1\n", "sensors_csv": f"name,x,y,z [m]\nA,{flank},1\n"}
    case = load(f"[site]\ncrs = 32612\nterrain = {json.dumps(str(path))}", **files)
    assert (case.sources[0].elevation, case.sensors[0].hill_height) == pytest.approx((2301, 2301), abs=1)
    assert case.sensors[0].elevation == pytest.approx(heights[row, column + 30], abs=0.01)
