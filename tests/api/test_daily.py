"""Updates, new alerts and downtime, on a record simulated with the product's own plume."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plume
from plume.analysis.monitor import fingerprint
from plume.analysis.selection import Selection
from plume.cli.main import main
from plume.io.output import write_results

DAY = 96  # intervals
TIMES = pd.date_range("2024-06-01T00:00Z", periods=5 * DAY, freq="15min")
RING = {f"s{at}": (60 * np.cos(at * np.pi / 3), 60 * np.sin(at * np.pi / 3)) for at in range(6)}
SETTINGS = """
site = {latitude = 40.0, longitude = -105.0, roughness_length = 0.05}
gas = {name = "CH4"}
weather = {wind_height = 2.0}
"""
PPM_PER_KG_H = 1e6 / 3600 / 0.6788  # Methane weighs 0.6788 kg/m³ at 288 K and one atmosphere.
RATE = "rate [kg/h]"


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """A leaks 2 kg/h through the first day, and B 4 kg/h from 18:00 on the fourth until the end."""
    folder, random = tmp_path_factory.mktemp("record"), np.random.default_rng(0)
    (folder / "case.toml").write_text(SETTINGS)
    for table, places in (("sensors", RING), ("sources", {"A": (0, 0), "B": (25, 15)})):
        rows = [(name, *at, 2.0) for name, at in places.items()]
        columns = ["name", "x [m]", "y [m]", "height [m]"]
        pd.DataFrame(rows, columns=columns).to_csv(folder / f"{table}.csv", index=False)
    wind = (23.0 * np.arange(len(TIMES)) + random.normal(0, 8, len(TIMES))) % 360
    weather = pd.DataFrame({"wind_speed [m/s]": 3.0, "wind_direction [deg]": wind}, TIMES)
    weather.to_csv(folder / "weather.csv", index_label="time")
    rates = np.zeros((len(TIMES), 2))
    rates[:DAY, 0], rates[4 * DAY - 24 :, 1] = 2.0, 4.0
    gas = np.einsum("tis,ts->ti", plume.transfer_matrix(plume.load_case(folder)), rates) * PPM_PER_KG_H
    gas = 2.0 + gas * random.lognormal(-0.005, 0.1, gas.shape) + random.normal(0, 0.02, gas.shape)
    return folder, weather, pd.DataFrame(gas, TIMES, [f"{name} [ppm]" for name in RING])


@pytest.fixture
def site(record, tmp_path):
    """Writes the record's first days as a case, after any edit of its weather and readings."""

    def write(days, edit=lambda weather, readings: None):
        folder = shutil.copytree(record[0], tmp_path / "site", dirs_exist_ok=True)
        tables = [each[: round(days * DAY)].copy() for each in record[1:]]
        edit(*tables)
        for name, table in zip(("weather", "observations"), tables, strict=True):
            table.to_csv(folder / f"{name}.csv", index_label="time")
        return folder

    return write


def update(case, out, **options):
    result = plume.monitor(case, update=out, **options)
    result.save(out, report=False)
    return result


def silence(first, stop):
    def edit(weather, readings):
        readings.iloc[first:stop] = np.nan

    return edit


def test_an_update_agrees_with_a_full_run_and_repeats_no_alert(site, tmp_path):
    before = update(site(4.5), tmp_path, alert="event=1,1d=3")
    assert before.summary["update"]["status"] == "full" and before.alerts["new"].tolist() == [True] * 3
    after, full = update(case := site(5), tmp_path, alert="event=1,1d=3"), plume.monitor(case)
    assert after.summary["update"]["status"] == "extended" and after.alerts["new"].tolist() == [False] * 3
    assert after.summary["total"]["mass"] == pytest.approx(full.summary["total"]["mass"], rel=0.05)
    assert after.events[["source", "ongoing"]].to_numpy().tolist() == [["A", False], ["B", True]]
    assert after.events["duration [h]"].tolist() == pytest.approx([24, 30], abs=1)
    pd.testing.assert_frame_equal(after.fit[:600], before.fit[:600])
    pd.testing.assert_frame_equal(after.fit.iloc[:, :3], full.fit.iloc[:, :3])

    again = update(case, tmp_path, alert="event=1,1d=3,event=3")
    assert "no new readings" in str(again) and again.events.equals(after.events)
    assert again.alerts.loc[again.alerts["new"], "level [kg/h]"].tolist() == [3.0]


def test_late_rows_are_fitted(site, tmp_path):
    before = update(site(5, silence(4 * DAY - 30, 5 * DAY - 8)), tmp_path)
    after = update(site(5), tmp_path)
    assert after.summary["update"]["status"] == "extended"
    assert before.summary["downtime"] > 0.2 and after.summary["downtime"] == 0
    assert after.events["mass [kg]"].tolist() == pytest.approx([48, 120], rel=0.15)


@pytest.mark.parametrize("change", ["reading", "gone", "wind", "case", "older version", "damaged"])
def test_what_cannot_be_extended_is_run_in_full(site, tmp_path, change):
    def edit(weather, readings):
        readings.iloc[10, 0] += {"reading": 0.001, "gone": np.nan}.get(change, 0.0)
        weather.iloc[10, 0] += change == "wind"

    update(site(1), tmp_path)
    case, checkpoint = site(1.5, edit), tmp_path / "checkpoint.npz"
    if change == "case":
        (case / "case.toml").write_text(SETTINGS.replace("0.05", "0.1"))
    elif change == "older version":
        checkpoint.unlink()
    elif change == "damaged":
        checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    result = plume.monitor(case, update=tmp_path)
    words = "old readings or weather" if change in ("reading", "gone", "wind") else change
    assert "Ran in full" in str(result) and words in result.summary["update"]["message"]
    assert result.masses.equals(plume.monitor(case).masses)


def test_a_changed_calibration_is_a_changed_case(site, tmp_path):
    case = replace(plume.load_case(site(1)), settings={"inversion": {"calibration": "../known.toml"}})
    cases = (replace(case, inputs={tmp_path / "known.toml": digest}) for digest in "aab")
    first, same, other = (fingerprint(each, Selection(), 0.9, "1").case for each in cases)
    assert first == same != other


def test_only_a_new_alert_changes_the_exit_status(site, tmp_path):
    words = ["monitor", str(site(1)), "--update", "--exit-on-alert", "--no-report", "--out", str(tmp_path)]
    assert main(words) == 2
    assert [main([*words, "--alert", "event=1"]) for _ in range(2)] == [3, 0]


def test_a_batch_updates_each_site(site, tmp_path):
    pytest.importorskip("distributed")
    options = ["--update", "--exit-on-alert", "--alert", "event=1", "--no-report", "--workers", "1"]
    words = ["batch", "monitor", str(site(1)), *options, "--out", str(tmp_path / "all")]
    assert main(words) == 3
    site(1.5)
    assert main(words) == 0
    assert (
        json.loads((tmp_path / "all/sites/site/summary.json").read_text())["update"]["status"] == "extended"
    )


def test_downtime_is_reported_and_is_not_zero(site):
    def edit(weather, readings):
        readings.iloc[DAY + 24 : 3 * DAY] = np.nan  # 42 h, from 6 h after A stopped
        readings.iloc[:48, 0] = np.nan
        weather.iloc[3 * DAY + 8 : 3 * DAY + 20, 0] = 0.0

    result = plume.monitor(site(3.5, edit), alert="7d=0.1", baseline=0.5)
    downtime = result.downtime.set_index("sensor")
    assert downtime.loc["site"].tolist() == pytest.approx([42, 3, 45 / 84, 45 / 84])
    assert downtime.loc[["s0", "s1", "any sensor"], "no_readings [h]"].tolist() == [54, 42, 54]
    outages = result.outages.query("sensor == 'site'")
    assert outages[["duration [h]", "cause"]].to_numpy().tolist() == [[42, "no readings"], [3, "no wind"]]
    assert result.blocks["downtime"].tolist() == [0, 0, 0.5, 1, 1, 1, 0.25]
    assert (result.blocks[RATE].isna() == (result.blocks["downtime"] == 1)).all()

    week = result.means.query("period == '7d' and source == 'total'").iloc[-1]
    assert week[RATE] == pytest.approx(result.summary["total"]["mass"] / (84 - 45))
    assert result.total.rate == pytest.approx(week[RATE])
    assert week["over_baseline [kg/h]"] == pytest.approx(week[RATE] - 0.5)
    assert result.alerts["level [kg/h]"].tolist() == pytest.approx([0.6] * 3)
    assert TIMES[3 * DAY] not in result.alerts["end"].tolist()


def test_a_leak_is_ongoing_until_it_is_seen_to_stop(site):
    assert plume.monitor(site(1.5, silence(DAY - 8, 2 * DAY))).events["ongoing"].tolist() == [True]


def test_writers_take_turns_and_clear_up_after_a_killed_one(tmp_path):
    pytest.importorskip("fcntl")
    (tmp_path / ".writing-killed").mkdir()
    with ThreadPoolExecutor(8) as pool:
        list(
            pool.map(
                lambda text: write_results(tmp_path, dict.fromkeys(map(str, range(50)), text)), "abcdefgh"
            )
        )
    assert len({path.read_text() for path in tmp_path.iterdir()}) == 1


def test_a_reversed_wind_raises_one_alert_and_is_never_quiet(tmp_path):
    folder, out = tmp_path / "pad", str(tmp_path / "out")
    assert main(["example", str(folder)]) == 0
    settings = folder / "case.toml"
    settings.write_text(settings.read_text().replace("[weather]", '[weather]\nwind_convention = "to"'))
    line = ["monitor", str(folder), "--update", "--alert", "event=100", "--exit-on-alert", "--out", out]
    assert [main(line), main(line)] == [3, 0]
    alerts = pd.read_csv(tmp_path / "out" / "alerts.csv")
    assert alerts["source"].tolist() == ["total"] and alerts["rate [kg/h]"].isna().all()
