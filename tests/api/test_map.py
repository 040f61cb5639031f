import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import plume
from plume.analysis.domain import cell_parts, ground_at, lay_cells
from plume.analysis.map_wind import ANGLES, fit_direction_error
from plume.cli.main import main
from plume.io.coordinates import to_geographic
from plume.io.site import read_area
from plume.io.validation import Log
from validation.maps import AREA, WindError, hill, misses, simulate

READINGS = "time,East [ppm],Far [ppm]\n2024-06-01T00:00Z,2.5,2.2\n2024-06-01T01:00Z,2.4,2.1\n"


@pytest.fixture(scope="module")
def survey():
    return simulate("drone", 11, 1500)


@pytest.fixture(scope="module")
def result(survey):
    return plume.emission_map(survey.case, area=AREA, cell=20)


def test_three_hot_spots_on_a_hill_are_found_in_perturbed_winds(survey, result):
    total = result.summary["total"]
    assert total["rate"] == pytest.approx(survey.total, rel=0.2)
    assert total["lower"] < survey.total < total["upper"]
    assert misses(result, survey.spots).max() < 30


def test_the_cells_add_up_to_the_total(result):
    cells = result.cells.dropna()
    assert cells["rate [kg/h]"].sum() == pytest.approx(result.rates["rate [kg/h]"].item())
    assert (cells["lower [kg/h]"] >= 0).all()
    assert cells["rate [kg/h]"].between(cells["lower [kg/h]"], cells["upper [kg/h]"]).all()
    assert cells["flux [g/m2/d]"].to_numpy() == pytest.approx(cells["rate [kg/h]"] * 24000 / 400)


def test_geojson_and_geotiff_put_the_peak_where_the_table_does(result, tmp_path):
    result.save(tmp_path, report=False)
    peak = result.cells.loc[result.cells["rate [kg/h]"].idxmax()]
    feature = json.loads((tmp_path / "cells.geojson").read_text())["features"][peak.name]
    shape = shapely.geometry.shape(feature["geometry"])
    assert shape.contains(shapely.Point(peak["longitude"], peak["latitude"])) and shape.exterior.is_ccw
    assert feature["properties"]["rate [kg/h]"] == peak["rate [kg/h]"]
    rasterio, warp = pytest.importorskip("rasterio"), pytest.importorskip("rasterio.warp")
    with rasterio.open(tmp_path / "cells.tif") as raster:
        (x,), (y,) = warp.transform("EPSG:4326", raster.crs, [peak["longitude"]], [peak["latitude"]])
        assert next(raster.sample([(x, y)]))[0] == pytest.approx(peak["flux [g/m2/d]"])


@pytest.fixture(scope="module")
def car():
    return simulate("car", 11, 1500, error=WindError(steady=-10.0, random_error=8.0))


def test_a_car_finds_the_hot_spots_and_the_error_in_its_wind(car):
    found = plume.emission_map(car.case, area=AREA, cell=20)
    assert len(found.hot_spots) == 3 and misses(found, car.spots).max() < 30
    assert found.summary["total"]["rate"] == pytest.approx(car.total, rel=0.2)
    assert found.summary["diagnostics"]["wind_turned_degrees"] == pytest.approx(-10.0, abs=4.0)
    assert "direction was turned" in str(found)


def test_the_wind_can_be_used_as_logged(car):
    case = replace(car.case, model=replace(car.case.model, align_wind=False))
    assert plume.emission_map(case, area=AREA, cell=100).summary["diagnostics"]["wind_turned_degrees"] == 0


def test_a_far_road_in_one_wind_cannot_place_the_hot_spots():
    survey = simulate("road", 11, 1500)
    found = plume.emission_map(survey.case, area=AREA, cell=20, end=survey.case.weather.start[25])
    assert "ambiguous" in set(found.hot_spots["status"])
    assert "readings cannot place" in str(found)


def test_area_sources_map_to_their_own_total():
    """The example's readings come from three areas that emit 81 kg/h, in the wind as logged."""
    found = plume.emission_map(plume.example(kind="landfill"), area=(-200, 200, -150, 150), cell=40)
    assert found.summary["total"]["rate"] == pytest.approx(81.0, rel=0.06)
    assert found.summary["diagnostics"]["meander_share"] < 0.2


def test_point_leaks_are_told_from_areas_by_their_meander():
    survey = simulate("drone", 11, 1000, error=WindError(0.0, 0.0), points=True)
    assert plume.emission_map(survey.case, area=AREA, cell=80).summary["diagnostics"]["meander_share"] > 0.6


def test_the_direction_error_is_followed_through_steps_that_say_nothing():
    truth = np.radians(5.0 + 10.0 * np.sin(np.arange(200) / 8.0))
    log_likelihood = -0.5 * ((ANGLES - truth[:, None]) / np.radians(2.0)) ** 2
    log_likelihood[::3] = 0.0
    error = fit_direction_error(log_likelihood, np.radians(4.0), np.radians(7.0))
    assert error.chances.sum(axis=1) == pytest.approx(1.0)
    assert error.chances @ ANGLES == pytest.approx(truth, abs=np.radians(2.0))


def test_cells_downwind_of_every_reading_are_unseen(survey):
    end = survey.case.weather.start[20]
    cells = plume.emission_map(survey.case, area=(-900, 900, -900, 900), cell=150, end=end).cells
    bearing = survey.case.weather["wind_direction"][10]
    upwind = cells["x [m]"] * np.sin(bearing) + cells["y [m]"] * np.cos(bearing)
    assert set(cells["status"][upwind < -500]) == {"unseen"}
    assert cells["rate [kg/h]"].isna().equals(cells["status"] == "unseen")
    assert cells["rate [kg/h]"].notna().any()


def test_an_area_that_nobody_saw_has_no_total(write_case, tmp_path):
    folder = write_case(observations=READINGS)
    assert main(["map", str(folder), "--area", "300,400,0,100", "--cell", "50", "--out", str(tmp_path)]) == 0
    assert list(pd.read_csv(tmp_path / "rates.csv")["status"]) == ["unseen"]


def test_the_same_input_gives_the_same_map(survey):
    end = survey.case.weather.start[40]
    first, second = (plume.emission_map(survey.case, area=AREA, cell=100, end=end).cells for _ in range(2))
    pd.testing.assert_frame_equal(first, second)


def test_an_area_reads_the_same_in_every_form(survey, tmp_path):
    case, box = survey.case, shapely.box(-50, -20, 70, 90)
    globe = shapely.transform(box, lambda points: np.column_stack(to_geographic(case.site, *points.T)[::-1]))
    (tmp_path / "a.wkt").write_text(box.wkt)
    (tmp_path / "a.geojson").write_text(f'{{"type": "Feature", "geometry": {shapely.to_geojson(globe)}}}')
    (tmp_path / "b.geojson").write_text(shapely.to_geojson(globe))
    for form in ("-50,70,-20,90", (-50, 70, -20, 90), box, box.wkt, globe, *tmp_path.iterdir()):
        assert read_area(case, form, "--area", Log()).symmetric_difference(box).area < 0.1


def test_cells_and_their_parts_tile_a_polygon_with_a_hole():
    area = shapely.Point(0, 0).buffer(100).difference(shapely.box(-25, -25, 35, 35))
    cells = lay_cells(area, 30.0)
    assert shapely.area(cells.shapes).sum() == pytest.approx(area.area)
    assert sum(part.shares for part in cell_parts(cells, 0.0, cells.x, 3)) == pytest.approx(1.0)


def test_the_ground_follows_the_elevations_that_the_case_has(survey):
    x, y = np.array([0.0, 90.0, -150.0]), np.array([0.0, -40.0, 120.0])
    assert ground_at(survey.case, x, y).elevation == pytest.approx(hill(x, y), abs=0.5)


def test_the_ground_of_an_even_slope_is_even(write_case):
    sources = "name,x [m],y [m],height [m],elevation [m]\nA,0,0,2,300\n"
    sensors = "name,x [m],y [m],height [m],elevation [m]\nEast,100,0,2,320\n"
    case = plume.load_case(write_case(sources=sources, sensors=sensors))
    ground = ground_at(case, np.array([-50.0, 0.0, 25.0, 100.0]), np.zeros(4))
    assert ground.elevation == pytest.approx([300.0, 300.0, 305.0, 320.0])


def test_a_terrain_file_takes_their_place(survey, tmp_path):
    pytest.importorskip("rasterio")
    from plume.io.maps import geotiff

    path, slope = tmp_path / "ground.tif", np.tile(100.0 + np.arange(10.0), (10, 1))
    path.write_bytes(geotiff(survey.case.site, -50.0, -50.0, 10.0, {"ground": slope}))
    case = replace(survey.case, terrain=path)
    assert ground_at(case, np.array([5.0, 25.0]), np.zeros(2)).elevation == pytest.approx([105.0, 107.0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--cell", "0"], "length above zero"),
        (["--cell", "600 km"], "under 500 km"),
        (["--cell", "0.01"], "too many"),
        (["--area", "missing.geojson"], "not a file or an area"),
        (["--area", "POLYGON ((0 0, 9 9, 9 0, 0 9, 0 0))"], "not a valid polygon"),
        (["--area", "LINESTRING (0 0, 9 9)"], "not a closed polygon"),
        (["--area", "9,0,0,9"], "ends before it starts"),
        (["--height", "-1"], "above the ground"),
    ],
)
def test_bad_options_get_one_message(write_case, capsys, tmp_path, options, words):
    assert main(["map", str(write_case(observations=READINGS)), *options, "--out", str(tmp_path)]) == 2
    assert words in capsys.readouterr().err


def test_the_real_landfill_is_detected(shared):
    assert (
        plume.emission_map(shared / "field" / "landfill", cell=100).summary["total"]["status"] == "detected"
    )
