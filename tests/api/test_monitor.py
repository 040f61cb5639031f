"""Records simulated with the product's own plume, which test the search and the bookkeeping."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plume
from plume.analysis import monitor
from plume.cli.main import main
from validation.events import count_outcomes, judge, minutes_late, read_spans

START = pd.Timestamp("2024-06-01T00:00Z")
RING = {f"s{at}": (60 * np.cos(at * np.pi / 4), 60 * np.sin(at * np.pi / 4)) for at in range(8)}
PLACES = {"A": (0, 0), "B": (25, 15), "C": (-25, -10)}
PPM_PER_KG_H = 1e6 / 3600 / 0.6788  # Methane weighs 0.6788 kg/m³ at 288 K and one atmosphere.
RATE, LOWER, UPPER = (f"{name} [kg/h]" for name in ("rate", "lower", "upper"))


def simulate(releases, count=360, minutes=1, wind=None, sensors=RING, sources=PLACES, vane=0, site=None):
    """`releases` are (source, first interval, interval after the last, kg/h).

    The case is told a wind `vane` degrees too small.
    """
    random = np.random.default_rng(0)
    times = pd.date_range(START, periods=count, freq=f"{minutes}min")
    wind = (3.0 * np.arange(count) if wind is None else wind) + random.normal(0, 8, count)
    weather = pd.DataFrame({"time": times, "wind_speed [m/s]": 3.0, "wind_direction [deg]": wind % 360})
    settings = {
        "site": {"latitude": 40.0, "longitude": -105.0, "roughness_length": 0.05, **(site or {})},
        "gas": {"name": "CH4"},
        "weather": {"wind_height": 2.0},
    }
    places = {
        table: pd.DataFrame(
            [(name, *at, 2.0) for name, at in each.items()], columns=["name", "x [m]", "y [m]", "height [m]"]
        )
        for table, each in (("sensors", sensors), ("sources", sources))
    }
    rates = np.zeros((count, len(sources)))
    for source, start, end, rate in releases:
        rates[start:end, list(sources).index(source)] = rate
    matrix = plume.transfer_matrix(plume.make_case(settings, weather=weather, **places))
    gas = np.einsum("tis,ts->ti", matrix, rates) * PPM_PER_KG_H
    gas = 2.0 + gas * random.lognormal(-0.02, 0.2, gas.shape) + random.normal(0, 0.02, gas.shape)
    observations = pd.DataFrame(gas, columns=[f"{name} [ppm]" for name in sensors]).assign(time=times)
    weather["wind_direction [deg]"] = (wind - vane) % 360
    return plume.make_case(settings, weather=weather, observations=observations, **places)


def assert_events(result, releases, minutes=1, slack=3):
    events = result.events
    assert events["source"].tolist() == [release[0] for release in releases]
    for (_, event), (_, start, end, rate) in zip(events.iterrows(), releases, strict=True):
        found = [(event[edge] - START) / pd.Timedelta(minutes=minutes) for edge in ("start", "end")]
        assert found == pytest.approx([start, end], abs=slack)
        assert event[RATE] == pytest.approx(rate, rel=0.2)
        assert event[LOWER] < rate < event[UPPER]


BUSY = [("A", 30, 200, 2.0), ("B", 100, 260, 1.0), ("C", 300, 420, 1.0), ("C", 420, 540, 4.0)]


@pytest.fixture(scope="module")
def busy():
    return plume.monitor(simulate(BUSY, 600), alert=["event=3", "1d=0.5,90d=50"])


def test_overlapping_sources_and_a_step_in_rate(busy):
    assert_events(busy, BUSY)
    assert busy.summary["diagnostics"]["heights_fitted"] == [{}]


def misplaced_and_total(seed):
    random, count = np.random.default_rng(seed), 900
    sources = {name: tuple(random.uniform(-30, 30, 2)) for name in "ABCDE"}
    releases = [
        (name, start, min(start + random.integers(60, 400), count), np.exp(random.uniform(-1, 1.5)))
        for name, start in zip("ABCD", random.integers(0, 600, 4), strict=True)
    ]
    wind = np.cumsum(random.normal(0, 6, count)) + random.uniform(0, 360)
    result = plume.monitor(simulate(releases, count, wind=wind, sources=sources, vane=random.normal(0, 6)))
    masses = [(end - start) * rate / 60 for _, start, end, rate in releases]
    found = result.masses["mass [kg]"].to_numpy()
    return np.abs(found[:5] - [*masses, 0]).sum() / sum(masses), found[-1] / sum(masses)


def test_random_overlapping_releases_are_mostly_laid_on_the_right_sources():
    misplaced, totals = np.transpose([misplaced_and_total(seed) for seed in range(100, 104)])
    assert totals == pytest.approx(1, abs=0.1)
    # Two sources that the winds of the day put in line can be taken for each other.
    assert np.sum(misplaced < 0.15) >= 3


def test_gas_from_no_listed_source_is_an_event_of_its_own():
    case = simulate([("A", 30, 330, 1.0), ("X", 150, 300, 4.0)], sources={"A": (-20, 0), "X": (35, 30)})
    result = plume.monitor(replace(case, sources=case.sources[:1]), alert="event=50")
    assert set(result.alerts["source"]) == {"unlisted"}
    events = result.events.set_index("source")
    assert np.ravel(events.loc["A", RATE]) == pytest.approx(1.0, rel=0.35)
    unlisted = events.loc[["unlisted"]]
    assert unlisted[RATE].isna().all() and unlisted["bearing [deg]"].between(0, 360).all()
    assert (unlisted["start"].min() - START) / pd.Timedelta("1min") == pytest.approx(150, abs=20)
    assert "plume locate" in str(result)


def test_every_table_holds_the_same_mass(busy):
    truth = sum((end - start) * rate for _, start, end, rate in BUSY) / 60
    total = busy.masses.iloc[-1]
    assert total["lower [kg]"] < truth < total["upper [kg]"]
    assert total["mass [kg]"] == pytest.approx(truth, rel=0.1)
    assert busy.events["mass [kg]"].sum() == pytest.approx(total["mass [kg]"])
    assert busy.rates.query("source == 'total'")[RATE].sum() / 2 == pytest.approx(
        total["mass [kg]"], rel=0.02
    )
    assert (busy.means.query("source == 'total'")[RATE] * 10).tolist() == pytest.approx(
        [total["mass [kg]"]] * 3
    )


def test_rates_come_in_blocks_that_end_with_the_total(busy):
    assert list(busy.rates.columns) == ["source", "start", "end", RATE, LOWER, UPPER, "status"]
    assert busy.rates["source"].tolist() == ["A", "B", "C", "total"] * 20
    seen = busy.rates.dropna()
    assert ((seen[LOWER] >= 0) & (seen[LOWER] <= seen[RATE]) & (seen[RATE] < seen[UPPER])).all()


def test_alerts_are_raised_only_above_their_levels(busy):
    assert busy.alerts[["period", "source"]].to_numpy().tolist() == [["event", "C"], ["1d", "total"]]
    assert "2 alerts" in str(busy)


@pytest.mark.parametrize("minutes", [1, 60])
def test_no_leak_gives_no_event(minutes):
    result = plume.monitor(simulate([], minutes=minutes), alert=0)
    assert result.events.empty and result.alerts.empty
    assert result.summary["total"]["status"] == "not_detected"
    assert result.summary["total"]["upper"] > 0


def test_time_out_of_sight_is_unseen_and_splits_no_event():
    wind = np.where((np.arange(360) >= 120) & (np.arange(360) < 240), 90.0, 270.0)
    sources = {"A": (0, 0), "Away": (0, 400)}
    result = plume.monitor(
        simulate([("A", 60, 300, 2.0)], wind=wind, sensors={"E": (60, 0)}, sources=sources)
    )
    assert_events(result, [("A", 60, 300, 2.0)])
    own = result.rates.query("source == 'A'")
    assert own["status"].tolist()[4:8] == ["unseen"] * 4
    assert own[RATE].iloc[4:8].isna().all()
    assert result.summary["observable"] == pytest.approx({"A": 2 / 3, "Away": 0.0}, abs=0.05)
    assert result.summary["left_out"] == ["Away"]


def test_sources_in_one_place_are_ambiguous_and_summed():
    result = plume.monitor(simulate([("A", 60, 300, 2.0)], sources={"A": (0, 0), "B": (0.01, 0)}))
    block = result.rates[result.rates["start"] == START + pd.Timedelta("2h")].set_index("source")
    assert block["status"].to_dict() == {
        "A": "ambiguous",
        "B": "ambiguous",
        "A + B": "detected",
        "total": "detected",
    }
    assert block.loc["A + B", RATE] == pytest.approx(2.0, rel=0.1)
    assert (block.loc[["A", "B"], LOWER] == 0).all() and (block.loc[["A", "B"], UPPER] > 2).all()


def test_an_event_crosses_the_joins_of_a_long_record(monkeypatch):
    monkeypatch.setattr(monitor, "CHUNK", 200)
    monkeypatch.setattr(monitor, "OVERLAP", 40)
    result = plume.monitor(simulate([("A", 100, 500, 2.0)], 600))
    assert_events(result, [("A", 100, 500, 2.0)])
    assert result.fit["used"].all()


def test_the_example_steady_leaks_are_one_event_each(tmp_path):
    plume.example(tmp_path / "site")
    result = plume.monitor(tmp_path / "site")
    assert sorted(result.events["source"]) == ["Compressor", "Separator", "Tank"]
    assert result.events["start"].nunique() == result.events["end"].nunique() == 1
    assert not result.summary["unexplained"]


def test_a_window_clips_events_and_a_turned_vane_is_corrected():
    case = simulate([("B", 30, 330, 2.0)], vane=12)
    result = plume.monitor(case, start="2024-06-01T01:00Z", end="2024-06-01T05:00Z", rate_unit="g/s")
    assert result.summary["diagnostics"]["wind_turned_degrees"] == pytest.approx([12], abs=3)
    assert result.events["rate [g/s]"].tolist() == pytest.approx([2 / 3.6], rel=0.1)
    assert result.events["mass [kg]"].tolist() == pytest.approx([8.0], rel=0.1)


def test_means_follow_the_site_days_on_hourly_data():
    releases = [("A", 54, 102, 3.0)]
    wind, site = 47.0 * np.arange(246), {"timezone": "America/Denver"}
    result = plume.monitor(simulate(releases, 246, minutes=60, wind=wind, site=site))
    assert_events(result, releases, minutes=60, slack=1)
    means = result.means.query("source == 'total'").groupby("period")[RATE].agg(list)
    assert means["1d"] == pytest.approx([0, 0, 0, 3, 3, 0, 0, 0, 0, 0, 0], abs=0.4)
    assert means["7d"][-1] == pytest.approx(means["1d"][4] / 7)
    assert means["90d"][-1] == pytest.approx(3 * 48 / 246, rel=0.15)
    assert len(result.rates) == 246 * 4


def test_an_interval_that_straddles_the_end_of_a_period_goes_where_its_midpoint_is():
    result = plume.monitor(simulate([], 12, minutes=60, site={"timezone": "Asia/Kolkata"}), every="3h")
    assert result.rates["start"].dt.strftime("%H:%M").unique().tolist() == [
        "05:30",
        "08:30",
        "11:30",
        "14:30",
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"every": "soon"}, "--every"),
        ({"every": "10s"}, "at least"),
        ({"alert": "week=3"}, "7d"),
        ({"alert": "7d=-1"}, "not a level"),
        ({"alert": "nan"}, "not a level"),
        ({"confidence": 90}, "--confidence"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(plume.InputError, match=words):
        plume.monitor(simulate([], 10), **options)


@pytest.mark.parametrize(
    ("hours", "status"), [((0, 1, 2), "not_detected"), ((0,), "not_detected"), ((2,), "unseen")]
)
def test_the_command_copes_with_next_to_no_data(write_case, tmp_path, hours, status):
    readings = "time,East [ppm],Far [ppm]\n" + "".join(f"2024-06-01T0{hour}:00Z,2,2\n" for hour in hours)
    out = tmp_path / "out"
    assert main(["monitor", str(write_case(observations=readings)), "--alert", "1", "--out", str(out)]) == 0
    assert json.loads((out / "summary.json").read_text())["total"]["status"] == status
    columns = ["source", "start", "end", RATE, LOWER, UPPER, "mass [kg]"]
    assert list(pd.read_csv(out / "events.csv").columns[:7]) == columns


@pytest.mark.parametrize("record", ["02", "03", "04", "05", "08", "09"])
def test_chilbolton_is_timed_within_five_minutes(shared, record):
    folder = shared / "field" / f"chilbolton-{record}"
    truth, events = read_spans(folder / "truth.csv"), plume.monitor(folder).events
    own = events[events["source"].isin(truth["source"])]
    largest = own.loc[own.groupby("source")["mass [kg]"].idxmax()]
    # In record 8 the one beam that crosses the plume of S3 crosses that of S4 too, and S3 is missed.
    for _, release in truth[(truth["source"] != "S3") | (record != "08")].iterrows():
        assert minutes_late(largest, release) == pytest.approx((0, 0), abs=5)
    assert own["mass [kg]"].sum() > 0.85 * events["mass [kg]"].sum()


def test_a_window_within_a_release_takes_its_background_from_before_it(shared):
    events = plume.monitor(shared / "field" / "chilbolton-08", start="2017-05-11T09:30Z").events
    assert events.set_index("source").loc["S4", RATE] == pytest.approx(1.26, rel=0.3)


def test_every_metec_release_is_found_and_placed(shared):
    folder = shared / "field" / "metec"
    truth, unlogged = (read_spans(folder / f"{name}.csv") for name in ("truth", "unlisted"))
    counts = count_outcomes(plume.monitor(folder).events, truth, unlogged)
    assert counts.found == counts.placed == 9 and counts.close >= 6 and not counts.false_alarms


@pytest.mark.parametrize("name", ["barn-main", "stanford"])
def test_gas_that_the_sensors_saw_is_never_zero(shared, name):
    folder = shared / "field" / name
    events = plume.monitor(folder).events
    truth = read_spans(folder / "truth.csv")
    assert all(judge(events, release).found for _, release in truth.iterrows())
