"""Gauges simulated by the model itself, which tests the bookkeeping and the solver but not the physics."""

import numpy as np
import pandas as pd
import pytest

import plume
from plume.analysis.problem import build_problem, transfer_of, with_grouped_weather
from plume.analysis.selection import Selection
from plume.errors import InputError

START, WEEK, WEEKS = pd.Timestamp("2024-03-04T00:00Z"), 168, 4
RATES = np.array([2.0, 0.5])  # kg/h
SOURCES = pd.DataFrame({"name": ["crusher", "pile"], "x [m]": [-30, 60], "y [m]": [20, -50], "height [m]": 3})
EXACT = {"uncertainty [mg/m2]": 0.1}
SETTINGS = {
    "site": {"latitude": 52.0, "longitude": 0.0, "roughness_length": 0.05},
    "gas": {"name": "NH3", "deposition_velocity": 0.01, "scavenging_coefficient": 1e-4},
    "weather": {"wind_height": 10},
    "model": {"align_wind": False},
}


def weather(seed=0):
    random, hours = np.random.default_rng(seed), WEEK * WEEKS
    return pd.DataFrame(
        {
            "time": pd.date_range(START, periods=hours, freq="h"),
            "wind_speed [m/s]": random.uniform(2, 6, hours),
            "wind_direction [deg]": (240 + np.cumsum(random.normal(0, 15, hours))) % 360,
            "precipitation [mm/h]": random.exponential(2, hours) * (random.random(hours) < 0.2),
        }
    )


def ring(count=10, measures="dry_deposition", prefix="G"):
    angle, radius = np.arange(count) * 2 * np.pi / count, np.resize([130.0, 250.0], count)
    places = {"x [m]": radius * np.sin(angle), "y [m]": radius * np.cos(angle), "height [m]": 2.0}
    return pd.DataFrame({"name": [f"{prefix}{i}" for i in range(count)], **places, "measures": measures})


def make(sensors, observations=None, wind=None, sources=SOURCES, **settings):
    wind = weather() if wind is None else wind
    tables = {"weather": wind, "sources": sources, "sensors": sensors, "observations": observations}
    return plume.make_case(SETTINGS | settings, **tables)


def weekly(sensors, rates=RATES, background=0.0, scatter=0.0, seed=1, wind=None):
    """Amounts in mg/m², summed hour by hour."""
    hourly = plume.transfer_matrix(make(sensors, wind=wind)) @ rates * 1e6
    amounts = hourly.reshape(WEEKS, WEEK, -1).sum(axis=1) + background
    amounts *= np.random.default_rng(seed).lognormal(-(scatter**2) / 2, scatter, amounts.shape)
    starts = pd.date_range(START, periods=WEEKS, freq="7D").repeat(len(sensors))
    names = np.tile(sensors["name"], WEEKS)
    table = {"start": starts, "end": starts + pd.Timedelta(days=7), "sensor": names}
    return pd.DataFrame(table | {"deposition [mg/m2]": amounts.ravel()})


def gas_readings(sensors):
    values = plume.transfer_matrix(make(sensors)) @ RATES * 1e9 / 3600
    values = values * np.random.default_rng(2).lognormal(-0.125, 0.5, values.shape) + 20
    values += np.random.default_rng(3).normal(0, 1, values.shape)
    table = {
        "time": weather()["time"].repeat(len(sensors)).array,
        "sensor": np.tile(sensors["name"], len(values)),
    }
    return pd.DataFrame(table | {"concentration [ug/m3]": values.ravel()})


def mixed(**options):
    gauges, masts = ring(), ring(2, "concentration", "M")
    samples = weekly(gauges, background=300, scatter=0.1, **options)
    samples = samples.rename(columns={"start": "time"})
    return pd.concat([gauges, masts]), pd.concat([samples, gas_readings(masts)], ignore_index=True)


def rates_of(result):
    return result.rates["rate [kg/h]"].to_numpy()[:2]


def test_a_row_is_the_mean_over_the_wind_in_its_sample():
    wind, sensors = weather(), ring(2)
    wind.loc[3:5, "wind_speed [m/s]"] = 0.0
    wind.loc[7, "wind_direction [deg]"] = np.nan
    samples = weekly(sensors).iloc[:1]
    samples = samples.assign(start=START + pd.Timedelta("30min"), end=START + pd.Timedelta("20h15min"))
    case = make(sensors, samples, wind)
    problem = build_problem(case, Selection(), gauges=True)
    hours = np.array([0.5, 1, 1, 0, 0, 0, 1, 0, *[1] * 12, 0.25])
    mean = np.average(np.nan_to_num(plume.transfer_matrix(case)[:21, 0]), axis=0, weights=hours)
    found = transfer_of(problem, case.sources, problem.rows) / problem.gauges.labels(problem.rows).scale
    np.testing.assert_allclose(found[0], mean * 19.75 * 1e6, rtol=1e-5)
    assert any("15.2% was calm and 5.1% had no wind" in sentence for sentence in problem.notes.assumed)


@pytest.mark.parametrize("measures", ["dry_deposition", "wet_deposition", "total_deposition"])
def test_exact_samples_give_the_rates_and_the_background(measures):
    sensors = ring(measures=measures)
    background = np.array([[20.0], [50.0], [10.0], [30.0]])
    result = plume.invert(make(sensors, weekly(sensors, background=background).assign(**EXACT)))
    np.testing.assert_allclose(rates_of(result), RATES, rtol=0.01)
    np.testing.assert_allclose(result.fit["background [mg/m2]"], background.repeat(10), rtol=0.05)
    np.testing.assert_allclose(result.fit["modelled [mg/m2]"], result.fit["observed [mg/m2]"], rtol=0.02)
    assert not any("narrow range" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("seed", range(3))
def test_intervals_hold_the_rates_of_scattered_samples(seed):
    sensors = ring()
    rates = plume.invert(make(sensors, weekly(sensors, background=300, scatter=0.2, seed=seed))).rates
    truth = [*RATES, RATES.sum()]
    assert (rates["lower [kg/h]"] < truth).all()
    assert (rates["upper [kg/h]"] > truth).all()
    assert rates["status"].iloc[-1] == "detected"


def test_background_alone_is_no_detection():
    sensors = ring()
    result = plume.invert(make(sensors, weekly(sensors, 0 * RATES, background=300, scatter=0.2)))
    assert set(result.rates["status"]) == {"not_detected"}


def test_mixed_sensors_keep_their_own_backgrounds_and_units():
    result = plume.invert(make(*mixed()))
    np.testing.assert_allclose(rates_of(result), RATES, rtol=0.15)
    fit = result.fit
    gauge = fit["sensor"].str.startswith("G")
    assert (fit["observed [mg/m2]"].notna() == gauge).all()
    assert (fit["observed [ug/m3]"].notna() == ~gauge).all()
    assert fit["background [ug/m3]"].median() == pytest.approx(20, rel=0.1)
    assert fit["background [mg/m2]"].median() == pytest.approx(300, rel=0.3)
    assert set((fit["end"] - fit["time"])[gauge]) == {pd.Timedelta(days=7)}


def test_the_choice_of_units_changes_nothing():
    sensors, readings = mixed()
    other = readings.drop(columns=["deposition [mg/m2]", "concentration [ug/m3]"])
    other["deposition [kg/ha/yr]"] = readings["deposition [mg/m2]"] * 1e-2 * 365.25 / 7
    other["concentration [mg/m3]"] = readings["concentration [ug/m3]"] / 1000
    first, second = (
        plume.invert(make(sensors, table)).rates.filter(like="kg/h") for table in (readings, other)
    )
    np.testing.assert_allclose(first, second, rtol=1e-3)


def test_samples_that_are_mostly_calm_are_dropped_and_counted():
    sensors, wind = ring(), weather()
    wind.loc[:100, "wind_speed [m/s]"] = 0.0
    result = plume.invert(make(sensors, weekly(sensors), wind))
    assert result.fit["used"].tolist() == [False] * 10 + [True] * 30
    assert [each["count"] for each in result.summary["dropped"] if each["what"] == "samples"] == [10]
    np.testing.assert_allclose(rates_of(result), RATES, rtol=0.01)


def test_a_window_takes_the_samples_whose_middle_it_holds():
    sensors = ring()
    samples = pd.concat([weekly(sensors)[:20], weekly(sensors, 3 * RATES)[20:]])
    result = plume.invert(make(sensors, samples), start="2024-03-16T00:00Z")
    np.testing.assert_allclose(rates_of(result), 3 * RATES, rtol=0.01)


def test_a_source_that_no_rain_carried_to_a_collector_is_unseen():
    sensors, wind = ring(1, "wet_deposition"), weather()
    wind.loc[wind["precipitation [mm/h]"] > 0, "wind_direction [deg]"] = 360.0
    result = plume.invert(make(sensors, weekly(sensors, background=5, wind=wind), wind))
    assert set(result.rates["status"]) == {"unseen"}


def test_samples_under_their_limit_are_not_read_as_zero():
    sensors = ring()
    samples = weekly(sensors)
    amounts = samples["deposition [mg/m2]"]
    limit = round(amounts.median())
    samples["deposition [mg/m2]"] = [f"<{limit}" if amount < limit else str(amount) for amount in amounts]
    result = plume.invert(make(sensors, samples, inversion={"background": "none"}))
    assert result.summary["diagnostics"]["below_detection_limit"] == 20
    np.testing.assert_allclose(rates_of(result), RATES, rtol=0.1)


def test_work_that_cannot_use_gauges_says_so():
    with pytest.raises(InputError, match="all gauges"):
        build_problem(make(ring(), weekly(ring())), Selection())
    problem = build_problem(make(*mixed()), Selection())
    assert len(problem.rows) == 2 * WEEK * WEEKS
    assert any("left out" in warning for warning in problem.notes.warnings)


def test_forward_gives_each_sample_in_its_gauges_unit():
    sensors = ring(measures="total_deposition")
    samples, sources = weekly(sensors), SOURCES.assign(**{"rate [kg/h]": RATES})
    found = plume.forward(make(sensors, samples, sources=sources), by_source=True).samples
    np.testing.assert_allclose(found["total [mg/m2]"], samples["deposition [mg/m2]"], rtol=1e-5)
    np.testing.assert_allclose(found["pile [mg/m2]"], weekly(sensors, RATES * [0, 1]).iloc[:, -1], rtol=1e-5)


@pytest.mark.filterwarnings("error:.*report.*")
@pytest.mark.parametrize("function", [plume.invert, plume.forward], ids=["invert", "forward"])
def test_the_report_shows_gauges_and_gas_sensors_in_their_own_units(function, tmp_path):
    case = make(*mixed(), sources=SOURCES.assign(**{"rate [kg/h]": RATES}))
    function(case, **({"unit": "ug/m3"} if function is plume.forward else {})).save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in (">G3<", ">M1<", "mg/m2", "ug/m3"))


def test_check_shows_each_sensor_in_its_own_unit():
    coverage = plume.check(make(*mixed())).coverage.set_index("sensor")
    assert coverage.loc["G0", ["kind", "usable", "unit"]].tolist() == ["dry gauge", 4, "mg/m2"]
    assert coverage.loc["M0", ["kind", "usable", "unit"]].tolist() == ["point", WEEK * WEEKS, "ug/m3"]


def test_grouped_weather_is_quicker_and_nearly_the_same():
    sensors = ring(measures="total_deposition")
    case = make(sensors, weekly(sensors))
    whole = build_problem(case, Selection(), gauges=True)
    grouped = with_grouped_weather(whole)
    exact, quick = (transfer_of(problem, case.sources, whole.rows) for problem in (whole, grouped))
    assert len(set(grouped.gauges.cover.weights.indices)) < WEEK * WEEKS / 2
    assert np.abs(quick - exact).sum() < 0.1 * exact.sum()


@pytest.mark.parametrize(("background", "scatter"), [(100, 0.1)])
def test_gauges_place_a_source(background, scatter):
    sensors = ring()
    samples = weekly(sensors, RATES * [1, 0], background, scatter)
    (found,) = plume.locate(make(sensors, samples)).located.to_dict("records")
    assert np.hypot(found["x [m]"] + 30, found["y [m]"] - 20) < min(found["radius [m]"], 15)
    assert found["rate [kg/h]"] == pytest.approx(RATES[0], rel=0.15)
