from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely

import plume
from plume.analysis.design import choose_places
from plume.analysis.detection import assess, mean_wait
from plume.cli.main import main
from plume.io.coordinates import to_geographic
from validation.designs import SETTINGS, compare, made_up_weather

SOURCE = pd.DataFrame({"name": ["A"], "x [m]": 0.0, "y [m]": 0.0, "height [m]": 2.0, "rate [kg/h]": 1.0})
SENSOR = pd.DataFrame({"name": ["East"], "x [m]": 50.0, "y [m]": 0.0, "height [m]": 2.0})


def site(directions, speeds=3.0, **tables):
    weather = pd.DataFrame({"time": pd.date_range("2024-06-01 00:00Z", periods=len(directions), freq="1h")})
    weather = weather.assign(**{"wind_speed [m/s]": speeds, "wind_direction [deg]": directions})
    weather["obukhov_length [m]"] = 1000.0
    return plume.make_case(SETTINGS, weather=weather, **{"sources": SOURCE, "sensors": SENSOR} | tables)


def first_row(case, **options):
    return plume.design(case, add=0, cell=50, **options).detection.iloc[0]


def test_the_limit_is_the_rate_that_gives_three_times_the_noise():
    case = site([270] * 8)
    per_rate = plume.forward(case).concentrations["total [ppm]"].min()
    for noise in ("0.1 ppm", "100ppb", 0.1):
        assert first_row(case, noise=noise)["detection_limit [kg/h]"] == pytest.approx(
            0.3 / per_rate, rel=0.01
        )


def test_calms_count_against_coverage_and_gaps_do_not():
    row = first_row(site([270, 90, 270, 270, np.nan] * 4, [3, 3, 0.1, 0.1, np.nan] * 4), noise=0.01)
    assert row["covered [%]"] == 25.0
    assert row["time_to_detection [h]"] == 2.5  # waits of 1, 4, 3 and 2 hours


def test_a_source_that_is_never_upwind_has_no_limit():
    row = first_row(site([90] * 8), noise=1e-6)
    assert row["covered [%]"] == 0
    assert row[["detection_limit [kg/h]", "time_to_detection [h]"]].isna().all()


def test_noise_is_learned_from_the_readings():
    times = pd.date_range("2024-06-01 00:00Z", periods=400, freq="1h")
    readings = pd.DataFrame({"time": times, "East [ppm]": np.random.default_rng(0).normal(2.0, 0.05, 400)})
    noise = plume.design(site([90] * 400, observations=readings), add=0, cell=50).summary["noise"]
    assert noise["new"] == pytest.approx(0.05, rel=0.2)


def test_random_detections_wait_the_inverse_of_their_chance():
    assert mean_wait(np.random.default_rng(0).random(100_000) < 0.1) == pytest.approx(10.0, rel=0.05)


def test_one_lucky_reading_does_not_set_the_limit():
    sensitivity = np.where(np.arange(1000) % 100 == 0, 50.0, 2.0)[:, None]
    assert assess(sensitivity, 1.0, 100.0, 1.0).limit == [0.5]


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_is_near_the_best_of_all(seed):
    scores = np.random.default_rng(seed).random((10, 40)) ** 6
    best = max(scores[list(rows)].max(axis=0).sum() for rows in combinations(range(10), 3))
    assert scores[choose_places(np.zeros(40), scores, 3)].max(axis=0).sum() > 0.97 * best


def test_the_candidate_in_the_uncovered_wind_is_chosen():
    candidates = pd.DataFrame({"x [m]": [49, 0, 0], "y [m]": [0, 50, -50]})
    found = plume.design(site([270, 270, 180] * 30), add=1, candidates=candidates, noise=0.01, cell=20)
    assert list(found.placement["name"]) == ["Candidate 2"]
    assert found.summary["covered"] == pytest.approx({"existing": 2 / 3, "proposed": 1.0})
    assert (found.coverage["proposed [%]"] >= found.coverage["existing [%]"]).all()


def test_the_plume_passes_over_where_the_sensor_gets_half_as_much():
    case = site([270] * 8)
    rate = first_row(case, noise=0.1)["passes_over [kg/h]"]
    large = site([270] * 8, sources=SOURCE.assign(**{"rate [kg/h]": rate}))
    small, lofted = (plume.forward(each).concentrations["total [ppm]"].median() for each in (case, large))
    assert lofted / rate / small == pytest.approx(0.5, abs=0.08)
    taller = site([270] * 8, sensors=SENSOR.assign(**{"height [m]": 6.0}))
    assert first_row(taller, noise=0.1)["passes_over [kg/h]"] > 2 * rate


def test_a_large_leak_gets_taller_sensors_and_leaves_the_limit_alone():
    case = site([270, 180, 90, 0] * 5, speeds=2.0)
    small, large = (plume.design(case, add=4, noise=0.02, rate=rate, cell=50) for rate in (1, 3000))
    assert set(small.placement["height [m]"]) == {2.0}
    assert large.placement["height [m]"].min() > 2.0
    assert large.heights["covered [%]"].max() > large.heights["covered [%]"][0]
    limits = [first_row(case, noise=0.02, rate=rate)["detection_limit [kg/h]"] for rate in (1, 3000)]
    assert limits[0] == limits[1]


def test_an_open_path_is_placed_with_both_its_ends():
    beam = pd.DataFrame({"x [m]": [-50], "y [m]": [40], "x2 [m]": [60], "y2 [m]": [45]})
    placed = plume.design(site([180] * 8), add=1, candidates=beam, noise=0.01, cell=50).placement
    assert placed[["x2 [m]", "y2 [m]", "height2 [m]"]].iloc[0].tolist() == [60, 45, 2]


@pytest.mark.parametrize(("concentration", "margin"), [(0.0, 1.0), (2.0, 1.5)])
def test_the_choice_beats_even_spacing_on_new_weather(concentration, margin):
    chosen, even = compare(made_up_weather(1, concentration, 500), made_up_weather(2, concentration, 1000), 4)
    assert chosen > margin * np.mean(even)


@pytest.mark.parametrize("form", ["wkt", "wkt in degrees", "geojson", "two lines"])
def test_new_sensors_go_on_an_open_fence(form, tmp_path):
    case, line = site([180, 0] * 30), shapely.LineString([(-40, 40), (40, 40), (40, -40)])
    globe = shapely.transform(line, lambda points: np.column_stack(to_geographic(case.site, *points.T)[::-1]))
    path = tmp_path / "fence.geojson"
    path.write_text(shapely.to_geojson(globe), encoding="utf-8-sig")
    two = "MULTILINESTRING ((-40 40, 30 40), (40 0, 40 -40))"
    fence = {"wkt": line.wkt, "wkt in degrees": globe.wkt, "geojson": path, "two lines": two}[form]
    places = plume.design(case, add=2, fence=fence, noise=0.01, cell=50).placement[["x [m]", "y [m]"]]
    assert shapely.distance(line, shapely.points(places)).max() < 0.01
    assert places.iloc[0].tolist() == pytest.approx([0, 40], abs=10)  # downwind in the south wind


def test_the_command_needs_no_options(write_case, tmp_path):
    assert main(["design", str(write_case()), "--no-report", "--out", str(tmp_path)]) == 0
    assert len(pd.read_csv(tmp_path / "placement.csv")) == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--add", "-1"], "--add is -1"),
        (["--fence", "POINT (3 4)"], "not a line or a polygon"),
        (["--fence", "LINESTRING (3 4)"], "not a line or a polygon"),
        (["--noise", "0"], "above zero"),
        (["--noise", "3 m"], "not a unit of concentration"),
        (["--rate", "lots"], "rate above zero"),
        (["--within", "9d"], "shorter time"),
        (["--within", "12"], "with its unit"),
        (["--candidates", "missing.csv"], "missing.csv"),
    ],
)
def test_bad_options_get_one_message(write_case, capsys, tmp_path, options, words):
    assert main(["design", str(write_case()), *options, "--out", str(tmp_path)]) == 2
    assert words in capsys.readouterr().err
