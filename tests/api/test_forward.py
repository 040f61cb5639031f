import json

import numpy as np
import pandas as pd
import pytest

import plume
from plume.cli.main import main


def test_concentration_is_the_matrix_times_the_rates_and_calms_are_empty(write_case):
    folder = write_case()
    table = plume.forward(folder, by_source=True, unit="ug/m3").concentrations
    expected = (plume.transfer_matrix(folder) * [1e6, 2e6]).reshape(-1, 2)
    assert list(table) == ["time", "sensor", "total [ug/m3]", "A [ug/m3]", "B [ug/m3]"]
    assert (expected[:4] > 0).all() and np.isnan(expected[4:]).all()
    np.testing.assert_allclose(table.iloc[:, 3:], expected)
    np.testing.assert_allclose(table["total [ug/m3]"], expected.sum(axis=1))


def test_ppm_uses_each_intervals_air(write_case):
    folder = write_case()
    mass, fraction = (plume.forward(folder, unit=unit).concentrations.iloc[:, 2] for unit in ("mg/m3", "ppm"))
    # A mole takes 22.414 litres at 0 °C and one atmosphere.
    standard = 16.043 / 22.414
    expected = [standard, standard * 273.15 / 300 * 85000 / 101325]
    np.testing.assert_allclose((mass / fraction)[[0, 2]], expected, rtol=5e-4)


def test_a_schedule_counts_for_its_share_of_each_interval(write_case):
    steady = plume.forward(write_case(), by_source=True).concentrations
    schedule = (
        "source,start,end,rate [kg/h]\n"
        "A,2024-06-01T00:45Z,2024-06-01T01:30Z,3.6\n"
        "A,2024-06-01T01:40Z,2024-06-01T01:46Z,7.2\n"
        "A,2024-07-01T00:00Z,2024-07-01T01:00Z,9\n"
    )
    result = plume.forward(write_case(emissions=schedule), by_source=True)
    shares = result.concentrations.iloc[:4, 3:] / steady.iloc[:4, 3:]
    np.testing.assert_allclose(shares, [[0.25, 1], [0.25, 1], [0.7, 1], [0.7, 1]])
    assert "schedule replaces" in str(result) and "1 scheduled emissions" in str(result)


def test_blocks_of_time_change_nothing(write_case, monkeypatch):
    folder = write_case()
    whole = plume.forward(folder, by_source=True, grid="0,40,0,10,10")
    monkeypatch.setattr("plume.analysis.selection.BLOCK_ENTRIES", 3)
    pieces = plume.forward(folder, by_source=True, grid="0,40,0,10,10")
    pd.testing.assert_frame_equal(whole.concentrations, pieces.concentrations)
    pd.testing.assert_frame_equal(whole.grid, pieces.grid)


def test_a_moving_sensor_reads_as_a_fixed_one_in_the_same_place(write_case):
    track = (
        "time,sensor,x [m],y [m],height [m],concentration [ppm]\n"
        "2024-06-01T00:10Z,Car,50,0,2,2\n2024-06-01T00:20Z,Car,100,10,2,2\n2024-06-01T01:10Z,Car,50,0,2,2\n"
    )
    moving = plume.forward(write_case("moving", sensors=None, observations=track)).concentrations
    fixed = plume.forward(write_case()).concentrations
    np.testing.assert_allclose(moving["total [ppm]"], fixed["total [ppm]"][:3], rtol=1e-5)


@pytest.mark.parametrize("rise", [0, 12])
def test_a_grid_point_reads_as_a_sensor_there(write_case, rise):
    sources = "name,x [m],y [m],height [m],elevation [m],rate [kg/h]\nA,0,0,2,300,3.6\n"
    sensors = f"name,x [m],y [m],height [m],elevation [m]\nEast,50,0,2,{300 + rise}\n"
    result = plume.forward(write_case(sources=sources, sensors=sensors), grid=(25, 75, -25, 25, 25))
    point = result.grid.set_index(["x [m]", "y [m]"]).loc[50, 0]
    series = result.concentrations["total [ppm]"]
    assert len(result.grid) == 9
    assert point["total [ppm]"] == pytest.approx(series.mean(), rel=1e-4)
    assert point["highest [ppm]"] == pytest.approx(series.max(), rel=1e-4)
    assert ("ground is interpolated" in str(result)) == bool(rise)


def test_a_step_alone_covers_the_site_and_needs_no_sensors(write_case):
    result = plume.forward(write_case(sensors=None), grid=20)
    assert result.concentrations is None
    assert result.grid[["x [m]", "y [m]"]].agg(["min", "max"]).to_numpy().tolist() == [[-60, -60], [60, 60]]


def test_a_window_of_calms_is_unknown_not_zero(write_case):
    result = plume.forward(write_case(), grid=50, start="2024-06-01T02:00Z")
    assert result.grid["total [ppm]"].isna().all() and result.concentrations["total [ppm]"].isna().all()
    assert "no concentration is known" in str(result)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ("0,1e9,0,1e9,1", "larger step"),
        ("-1e308,1e308,0,1,1e-300", "larger step"),
        ("1e-320", "larger step"),
        ("0", "above zero"),
        ("nan", "cannot be read"),
        ("1,2,3", "cannot be read"),
        ("fine", "cannot be read"),
        ("10,0,0,10,1", "ends before it starts"),
    ],
)
def test_bad_grids(write_case, grid, message):
    with pytest.raises(plume.InputError, match=message):
        plume.forward(write_case(), grid=grid)


def test_rates_are_needed(write_case):
    with pytest.raises(plume.InputError, match="needs rates"):
        plume.forward(write_case(sources="name,x [m],y [m],height [m]\nA,0,0,2\n"))


def test_the_command_repeats_itself_and_a_failure_keeps_earlier_results(write_case, tmp_path, capsys):
    out = tmp_path / "out"
    line = ["forward", str(write_case()), "--out", str(out), "--sensors", "Far", "--grid", "-10,10,0,0,10"]

    def contents():
        return {path.name: path.read_bytes() for path in out.iterdir()}

    assert main(line) == 0
    first = contents()
    assert (main(line), contents()) == (0, first)
    assert (main([*line, "--unit", "kg"]), contents()) == (2, first)
    assert sorted(first) == ["concentrations.csv", "grid.csv", "report.html", "summary.json"]
    assert first["concentrations.csv"].decode().splitlines()[-1] == "2024-06-01T03:00:00+00:00,Far,"
    summary = json.loads(first["summary.json"])
    assert summary["format_version"] == 1 and len(summary["inputs"]) == 4
    assert summary["intervals"] == {"seconds": 3600, "total": 4, "usable": 2, "calm": 1, "missing": 1}
    assert "1 weather intervals: calm" in capsys.readouterr().out


def test_deposition_is_a_flux_in_a_table_of_its_own(write_case):
    sensors = "name,x [m],y [m],height [m],measures\nAir,50,0,2,concentration\nTray,50,0,0,dry_deposition\n"
    folder = write_case(sensors=sensors)
    settings = folder / "case.toml"
    settings.write_text(settings.read_text().replace("[gas]", "[gas]\ndeposition_velocity = 0.01"))
    result = plume.forward(folder)
    assert set(result.concentrations["sensor"]) == {"Air"}
    expected = plume.transfer_matrix(folder)[:, 1] @ [1e-3, 2e-3]
    np.testing.assert_allclose(result.deposition["total [kg/m^2/s]"], expected, rtol=1e-5)


def test_a_fixed_offset_is_a_time_zone(write_case):
    settings = write_case() / "case.toml"
    settings.write_text(settings.read_text().replace("[site]", '[site]\ntimezone = "-07:00"'))
    assert plume.forward(settings).concentrations["time"][0].isoformat() == "2024-05-31T17:00:00-07:00"


def test_a_matrix_too_large_to_hold_is_refused():
    times = pd.date_range("2024-01-01T00:00Z", periods=8760, freq="h")
    weather = pd.DataFrame({"time": times, "wind_speed [m/s]": 3.0, "wind_direction [deg]": 270.0})
    places = pd.DataFrame({"name": range(1000), "x [m]": range(1000), "y [m]": 0, "height [m]": 2})
    case = plume.make_case(weather=weather, sources=places, sensors=places.assign(**{"y [m]": 50}))
    with pytest.raises(plume.InputError, match="8,760,000,000 entries; the limit is 1,000,000,000"):
        plume.transfer_matrix(case)
