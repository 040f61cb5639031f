import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plume
from plume.analysis.locate import describe_place
from plume.analysis.selection import select
from plume.cli.main import main

SETTINGS = {
    "site": {"latitude": 40.0, "longitude": -105.0, "roughness_length": 0.05},
    "gas": {"name": "CH4"},
    "weather": {"wind_height": 2.0},
}
PLACE = ["name", "x [m]", "y [m]", "height [m]"]
RING = pd.DataFrame(
    [(f"s{at}", 60 * np.sin(at * np.pi / 4), 60 * np.cos(at * np.pi / 4), 2.0) for at in range(8)],
    columns=PLACE,
)
A, B = ("A", 15.0, -10.0, 2.0, 2.0), ("B", -25.0, 20.0, 1.0, 1.5)


def source_table(sources):
    return pd.DataFrame(list(sources), columns=[*PLACE, "rate [kg/h]"])


def simulate(sources, listed=(), sensors=RING, minutes=120, sweep=360.0, vane=0.0, seed=0):
    """The tables of a case whose plumes met another wind than the logged one, with noise and offsets."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2024-06-01T15:00Z", periods=minutes, freq="min")
    direction = 270 + sweep * np.linspace(-0.5, 0.5, minutes) + random.normal(0, min(10, 2 + sweep), minutes)
    weather = pd.DataFrame({"time": times, "wind_speed [m/s]": random.uniform(2.5, 3.5, minutes)})
    weather["sigma_v [m/s]"] = 0.5
    values = 2.0 + random.normal(0, 0.02, len(sensors)) + random.normal(0, 0.02, (minutes, len(sensors)))
    if sources:
        weather["wind_direction [deg]"] = (direction + vane + random.normal(0, 2, minutes)) % 360
        truth = plume.make_case(SETTINGS, weather=weather, sources=source_table(sources), sensors=sensors)
        plumes = plume.forward(truth).concentrations["total [ppm]"].to_numpy().reshape(minutes, -1)
        values += plumes * random.lognormal(-0.03, 0.25, plumes.shape)
    weather["wind_direction [deg]"] = direction % 360
    observations = pd.DataFrame(values, columns=sensors["name"] + " [ppm]").assign(time=times)
    tables = {"weather": weather, "sensors": sensors, "observations": observations}
    return tables | ({"sources": source_table(listed)} if listed else {})


def run(tables, **options):
    return plume.locate(plume.make_case(SETTINGS, **tables), **options)


def errors(result, source):
    return np.hypot(result.located["x [m]"] - source[1], result.located["y [m]"] - source[2])


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


@pytest.fixture(scope="module")
def single():
    return run(simulate([A], vane=10.0))


def test_one_source_is_placed_and_sized_despite_a_turned_vane(single):
    (_, row), *others = single.located.iterrows()
    assert not others
    assert errors(single, A)[0] < row["radius [m]"] < 10
    assert row["lower [kg/h]"] < A[-1] < row["upper [kg/h]"]
    assert single.summary["diagnostics"]["wind_turned_degrees"] == pytest.approx(10, abs=3)
    assert row["latitude"] == pytest.approx(40 + row["y [m]"] / 111_035, abs=1e-6)
    assert not warned(single, "too steady")


def test_the_summary_gives_the_total_in_tonnes_a_year(single):
    rate = single.located["rate [kg/h]"][0]
    assert single.summary["total"]["rate"] == pytest.approx(rate)
    tonnes = re.search(r"That is ([\d.]+) tonnes a year", str(single))[1]
    assert float(tonnes) == pytest.approx(rate * 8.766, rel=0.01)
    assert not warned(single, "Gas was seen only")


def test_the_map_agrees_with_the_radius(single):
    cells, row = single.probability, single.located.iloc[0]
    within = np.hypot(cells["x [m]"] - row["x [m]"], cells["y [m]"] - row["y [m]"]) <= row["radius [m]"]
    assert cells["probability"].sum() == pytest.approx(1)
    assert cells["probability"][within].sum() == pytest.approx(0.9, abs=0.06)


def test_listed_sources_do_not_inform_the_search(single):
    decoy = run(simulate([A], listed=[("Far", 900.0, 900.0, 40.0, 1.0)], vane=10.0))
    pd.testing.assert_frame_equal(decoy.located.iloc[:, :10], single.located.iloc[:, :10])
    assert decoy.located[["nearest", "within_radius"]].to_numpy().tolist() == [["Far", False]]


def test_two_sources_are_counted():
    result = run(simulate([A, B]))
    assert len(result.located) == 2
    assert max(errors(result, A).min(), errors(result, B).min()) < 5


def test_only_new_sources_are_reported_beside_known_ones():
    result = run(simulate([A, B], listed=[A]), keep_known=True)
    assert errors(result, B).tolist() == [pytest.approx(0, abs=5)]
    assert result.rates["source"].tolist() == ["A", "new-1", "total"]
    assert run(simulate([A], listed=[A, B]), keep_known=True).located.empty


def test_a_steady_wind_leaves_the_distance_open():
    fence = pd.DataFrame([("s", 100.0, -10.0, 2.0), ("upwind", -60.0, 60.0, 2.0)], columns=PLACE)
    tables = simulate([A], sensors=fence, minutes=180, sweep=0.0)
    tables["observations"].loc[:59, "s [ppm]"] = tables["observations"]["upwind [ppm]"][60:120].to_numpy()
    result = run(tables, start="2024-06-01T16:00Z")
    assert warned(result, "too steady")
    assert result.located["radius [m]"][0] > max(errors(result, A)[0], 30)


def test_one_sensor_leaves_the_distance_open_even_in_a_turning_wind():
    assert warned(run(simulate([A], sensors=RING[2:3], minutes=60, sweep=90.0)), "to fix the distance")


def test_a_source_that_came_on_late_is_given_a_window():
    tables = simulate([A], minutes=90)
    tables["observations"].loc[:29] = simulate([], minutes=90)["observations"].loc[:29]
    tables["weather"].loc[5, "wind_speed [m/s]"] = 0.0
    case = plume.make_case(SETTINGS, **tables)
    summary = plume.locate(case).summary
    start, end = re.search(r"seen only from (.*?) to (.*?),", " ".join(summary["warnings"])).groups()
    assert abs(select(case, start, end, None).start - np.datetime64("2024-06-01T15:30")) < np.timedelta64(
        5, "m"
    )
    assert sum("weather intervals" in str(each) for each in summary["dropped"]) == 1


def test_a_car_finds_a_source_beside_a_long_road():
    weather, seconds = simulate([], minutes=40, sweep=40.0)["weather"], np.arange(0, 2400, 2)
    north = np.abs(15.0 * seconds % 12_000.0 - 6000.0) - 1000.0
    times = weather["time"][0] + pd.to_timedelta(seconds, unit="s")
    track = pd.DataFrame({"time": times, "sensor": "Car", "x [m]": 150.0, "y [m]": north, "height [m]": 2.0})
    track["concentration [ppm]"] = np.random.default_rng(0).normal(2.0, 0.005, len(track))
    truth = plume.make_case(SETTINGS, weather=weather, sources=source_table([A]), observations=track)
    track["concentration [ppm]"] += plume.forward(truth).concentrations["total [ppm]"].to_numpy()
    result = run({"weather": weather, "observations": track})
    assert errors(result, A).tolist() == [pytest.approx(0, abs=result.located["radius [m]"][0])]
    assert result.located["y [m]"][0] == pytest.approx(A[2], abs=15)
    assert warned(result, "to fix the distance")


def test_a_place_with_no_gas_is_not_listed(monkeypatch):
    def elsewhere(cloud, region):
        return replace(describe_place(cloud, region), point=np.array([-200.0, 200.0, 2.0]), rate=1e-3)

    monkeypatch.setattr("plume.analysis.locate.describe_place", elsewhere)
    result = run(simulate([A], minutes=30, sweep=40.0))
    assert result.located.empty
    assert warned(result, "x = -200 m, y = 200 m, but its rate cannot be told from zero")


def test_the_search_keeps_to_the_given_area_and_height():
    result = run(simulate([A], minutes=90), area="-50,10,-50,50", heights=2)
    assert result.located["x [m]"].max() <= 10
    assert result.located["height [m]"][0] == pytest.approx(2, abs=0.01)
    assert warned(result, "edge of the search")


def test_the_command_says_when_it_finds_nothing(tmp_path, capsys):
    for name, frame in simulate([]).items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "case.toml").write_text('[site]\nlatitude = 40\nlongitude = -105\n[gas]\nname = "CH4"\n')
    assert main(["locate", str(tmp_path), "--out", str(tmp_path / "out"), "--no-report"]) == 0
    assert "No source found" in capsys.readouterr().out
    assert (tmp_path / "out" / "located.csv").read_text().splitlines() == [
        "source,x [m],y [m],latitude,longitude,height [m],radius [m],rate [kg/h],lower [kg/h],upper [kg/h]"
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"area": "1,2,3"}, "cannot be read"),
        ({"area": "0,nan,0,9"}, "cannot be read"),
        ({"area": "5,0,0,9"}, "at least a metre"),
        ({"heights": "5,1"}, "--heights"),
        ({"keep_known": True}, "needs sources"),
        ({"end": "2024-06-01T15:01Z"}, "8 readings"),
        ({"area": "500,600,-50,50"}, "downwind"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(plume.InputError, match=words):
        run(simulate([], minutes=20, sweep=0.0), **options)


def test_a_real_release_is_found_and_its_interval_allows_for_a_wrong_height(shared):
    window = {"start": "2017-05-09T14:35+01:00", "end": "2017-05-09T15:33+01:00"}
    result = plume.locate(shared / "field" / "chilbolton-04", **window)
    assert errors(result, ("S2", 58.82, 53.82)).tolist() == [pytest.approx(0, abs=5)]
    assert result.located["lower [kg/h]"][0] < 1.16 < result.located["upper [kg/h]"][0]


def test_a_plume_that_grazes_one_sensor_is_placed_where_it_has_a_rate(shared):
    result = plume.locate(shared / "field" / "metec", start="2022-05-10T13:20Z", end="2022-05-10T16:20Z")
    (row,) = result.located.to_dict("records")
    assert errors(result, ("Wellhead.West", -30.7, 15.0))[0] < row["radius [m]"] < 150
    assert 0 < row["lower [kg/h]"] < 2.728 < row["upper [kg/h]"]


def test_a_drone_finds_the_release_and_says_the_distance_is_open(shared):
    result = plume.locate(shared / "field" / "drone")
    assert errors(result, ("release", 0.0, 0.0))[0] < min(result.located["radius [m]"][0], 30)
    assert warned(result, "to fix the distance")
