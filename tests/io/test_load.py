import numpy as np
import pandas as pd
import pytest

from plume.errors import InputError
from plume.io.load import load_case, make_case
from plume.io.times import parse_duration, parse_time

DENVER = {"site": {"timezone": "America/Denver"}}
METHANE = {"gas": {"name": "methane"}, "weather": {"wind_height": 2}}


def dropped(case):
    return {(item.what, item.why): item.count for item in case.notes.dropped}


def test_every_shared_case_loads_without_a_warning(shared):
    paths = sorted([*shared.glob("field/*/case.toml"), *shared.glob("reference/*/case.toml")])
    assert paths
    assert [load_case(path).notes.warnings for path in paths] == [()] * len(paths)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("[site]\nlattitude = 3", "Did you mean 'latitude'"),
        ("[wether]", "Did you mean 'weather'"),
        ("wind_height = 2", r"belongs under \[weather\]"),
        ("molar_mass = 16", r"belongs under \[gas\]"),
        ('format_version = "1"', "Set it to 1"),
        ('[weather]\nwind_height = "2.5.1 m"', "should be a number in m"),
        ('[site]\ntimezone = "America/Denvr"', "America/Denver"),
        ("[site]\nlatitude = -105\nlongitude = 40", "swapped"),
        ('[model]\ninterval = "10s"', "Lengthen"),
        ('[weather]\nfile = "wether.csv"', "Did you mean 'weather.csv'"),
        ("[site", "not valid TOML"),
    ],
)
def test_bad_settings(load, settings, message):
    with pytest.raises(InputError, match=message):
        load(settings)


def test_a_newer_format_is_refused_before_its_keys_are_judged(load, wind):
    assert len(load("format_version = 1").weather) == 3
    message = "has format_version = 2, and this plume reads up to 1. Upgrade plume"
    with pytest.raises(InputError, match=f"case.toml {message}"):
        load("format_version = 2\n[new_section]\n[site]\nnew_key = 1")
    with pytest.raises(InputError, match=message):
        make_case({"format_version": 2}, weather=wind())


def test_tables_in_memory_need_their_weather(wind, sensors):
    with pytest.raises(InputError, match="There is no weather"):
        make_case(weather=None, sensors=sensors, observations=wind(**{"A [ppm]": 2.0}))


def test_settings_take_units(load):
    case = load('[gas]\nname = "SF6"\nhalf_life = "8d"\n[weather]\nwind_height = "10 ft"')
    assert (case.gas.molar_mass, case.gas.half_life) == pytest.approx((0.146055, 691200))
    assert case.weather["wind_height"][0] == pytest.approx(3.048)


@pytest.mark.parametrize("start", ["2024-03-10T07:00Z", "2024-11-03T06:00Z"])
@pytest.mark.parametrize("freq", ["10min", "h"])
@pytest.mark.parametrize("step", [1, -1])
def test_daylight_saving_shifts_nothing(wind, start, freq, step):
    table = wind(start, 30, freq)
    local = table.assign(time=table["time"].dt.tz_convert("America/Denver").dt.strftime("%Y-%m-%d %H:%M"))
    local["wind_speed [m/s]"] = np.arange(30.0)
    weather = make_case(DENVER, weather=local[::step]).weather
    assert (weather.start == table["time"].dt.tz_localize(None)).all()
    assert weather["wind_speed"].tolist() == list(range(30))


@pytest.mark.parametrize(
    ("settings", "start", "message"),
    [
        ({}, "2024-01-01", "timezone"),
        (DENVER, "2024-11-03 00:30", "repeated_hour"),
        (DENVER, "2024-03-10 01:30", "never"),
    ],
)
def test_unclear_local_times(wind, settings, start, message):
    with pytest.raises(InputError, match=message):
        make_case(settings, weather=wind(start))


def test_single_times_and_durations():
    noon = np.datetime64("2024-07-01T18:00")
    assert parse_time("2024-07-01 12:00", "America/Denver") == parse_time("2024-07-01T20:00+02:00") == noon
    assert parse_time(pd.Timestamp(noon, tz="UTC")) == parse_time("2024-06-30 24:00", "UTC") + np.timedelta64(
        18, "h"
    )
    assert parse_duration("1h 30min") == 5400
    with pytest.raises(InputError):
        parse_duration("5m")  # minutes or months


def test_weather_is_averaged_to_the_readings(wind, sensors):
    extra = {"wind_direction [deg]": [330, 30] * 5, "sigma_v [m/s]": 2.0, "obukhov_length [m]": [10, -20] * 5}
    readings = pd.DataFrame({"time": wind(periods=2, freq="2min")["time"], "A [ppm]": [2, np.nan]})
    case = make_case(weather=wind(periods=10, **extra), sensors=sensors, observations=readings)
    weather = case.weather
    assert (len(weather), weather.interval, weather.record_interval) == (5, 120, 60)
    assert weather["wind_speed"] == pytest.approx(3 * np.cos(np.pi / 6))
    assert np.cos(weather["wind_direction"]) == pytest.approx(1)
    assert (weather.crosswind_sigma[0], weather["sigma_v"][0], weather["obukhov_length"][0]) == pytest.approx(
        (1.5, 2.5, 40)
    )
    assert dropped(case) == {("observations", "missing"): 1}


def test_readings_are_averaged_to_the_weather_in_the_first_unit(wind, sensors):
    weather = wind(periods=2, freq="2min", **{"temperature [K]": 273.15, "pressure [Pa]": 101325})
    times = wind("2024-03-17T12:01Z", 6)["time"]
    readings = pd.DataFrame({"time": times, "a [ppb]": np.arange(6.0) * 10, "B [mg/m3]": 16.043 / 22.414})
    settings = METHANE | {"observations": {"stamp": "end"}}
    found = make_case(settings, weather=weather, sensors=sensors, observations=readings).observations
    assert (found.unit.text, found.interval.tolist()) == ("ppb", [0, 0, 1, 1, -1, -1])
    assert found.value * 1e9 == pytest.approx([5, 1000, 25, 1000, 45, 1000], rel=1e-4)


def test_slower_weather_from_a_second_file(load):
    hourly = "time,temperature [K]\n2024-03-17T13:00Z,280\n2024-03-17T14:00Z,290\n"
    case = load('[[weather]]\n[[weather]]\nfile = "t.csv"\nstamp = "end"', t_csv=hourly)
    assert case.weather["temperature"].tolist() == [280] * 3


def test_a_lagged_reading_goes_where_the_inlet_was(load):
    rows = "".join(f"{1710676800 + i},{10 * i},0,{2 + i},3,270\n" for i in range(8))
    text = "time,x [m],y [m],CH4 [ppm],wind_speed [m/s],wind_direction [deg]\n" + rows
    settings = '[gas]\nname = "CH4"\n[observations]\nlag = 2\nheight = 1\nsensor = "van"'
    case = load(settings, observations_csv=text, weather_csv=None)
    assert case.sensors[-1].moving
    assert case.observations.track.x.tolist() == [0, 10, 20, 30, 40, 50]
    assert case.observations.value * 1e6 == pytest.approx([4, 5, 6, 7, 8, 9])
    assert case.observations.interval.tolist() == [0, 1, 2, 3, 4, 5]


def test_fixed_and_moving_sensors_keep_their_own_rates(wind, sensors):
    van = {
        "time": wind(periods=120, freq="s")["time"],
        "sensor": "van",
        "x [m]": 9.0,
        "y [m]": 0,
        "height [m]": 1,
    }
    rows = pd.concat([pd.DataFrame(van), pd.DataFrame({"time": wind(periods=2)["time"], "sensor": "A"})])
    rows["concentration [ppm]"] = 2.0
    case = make_case(weather=wind(periods=120, freq="s"), sensors=sensors, observations=rows)
    assert (case.weather.interval, len(case.observations)) == (60, 122)


@pytest.mark.parametrize(("header", "level", "kept"), [("A [ppm]", 2, 58), ("A [ppb]", 9000, 59)])
def test_a_code_is_missing_only_where_it_cannot_be_a_reading(wind, sensors, header, level, kept):
    values = np.r_[-99, 9999, level + np.arange(58) / 10]
    table = pd.DataFrame({"time": wind()["time"], header: values})
    assert len(make_case(weather=wind(), sensors=sensors, observations=table).observations) == kept


def test_names_in_a_code_page_or_with_odd_spaces(load):
    text = "name,x [m],y [m],height [m]\nSéparateur\xa0nº 1,0,0,2\n"
    assert load(sources_csv=text.encode("cp1252")).sources[0].name == "Séparateur nº 1"
    with pytest.raises(InputError, match=r"row 3.*not UTF-8"):
        load(sources_csv=text.encode() + b"\xff,0,0,1\n")


def test_cyrillic_is_not_taken_for_accents(load):
    text = "name,x [m],y [m],height [m]\nРезервуар,0,0,2\nРезервуар_для_хранения_конденсата,9,0,2\n"
    case = load(sources_csv=text.encode("cp1251"))
    assert case.sources[0].name == "Резервуар"
    assert any("cp1251; if names look garbled" in sentence for sentence in case.notes.assumed)


def test_rows_of_places_that_cannot_be_meant(load):
    with pytest.raises(InputError, match=r"row 3.*If the row is a sum, remove it"):
        load(sources_csv="name,x [m],y [m],height [m]\ntank,0,0,2\nTotal,0,0,2\n")
    with pytest.raises(InputError, match=r"'group'.*control character"):
        load(sensors_csv="name,x [m],y [m],height [m],group\nA,50,0,2,\x1b[32mnorth\n")


def test_the_weather_says_what_was_measured(load):
    weather = load().weather
    assert ("wind_speed" in weather, "temperature" in weather) == (True, False)
    with pytest.raises(KeyError, match="wind_speed, wind_direction"):
        weather["speed"]


def test_status_drops_rows(load):
    text = "time,A [ppm],code\n2024-03-17T12:00Z,2,0\n2024-03-17T12:01Z,50,4\n"
    case = load("[observations]\nstatus = { code = 0 }", observations_csv=text)
    assert (len(case.observations), dropped(case)) == (1, {("rows of observations", "flagged by code"): 1})


def test_raw_sonic_records(sensors):
    count, random = 18000, np.random.default_rng(1)
    up, gust, side, warmth = random.normal(size=(4, count))
    u, v, w = 4 - 0.4 * up + 0.5 * gust, 0.7 * side, 0.4 * up  # u'w' = -0.16
    tilt, turn = np.radians([5, 30])
    u, w = u * np.cos(tilt) - w * np.sin(tilt), u * np.sin(tilt) + w * np.cos(tilt)
    u, v = u * np.cos(turn) - v * np.sin(turn), u * np.sin(turn) + v * np.cos(turn)
    w[::500] = 30
    table = {"time": pd.date_range("2024-03-17T12:00Z", periods=count, freq="100ms")}
    table |= {"Ux [m/s]": u, "Uy [m/s]": v, "Uz [m/s]": w, "Ts [K]": 300 + 0.25 * up + 0.1 * warmth}
    with pytest.raises(InputError, match="heading"):
        make_case(weather=pd.DataFrame(table))
    case = make_case({"weather": {"heading": 270, "interval": "30min"}}, weather=pd.DataFrame(table))
    expected = {"wind_speed": 4, "sigma_v": 0.7, "sigma_w": 0.4, "friction_velocity": 0.4}
    expected["obukhov_length"] = -(0.4**3) * 300 / (0.4 * 9.81 * 0.1)
    assert {name: case.weather[name][0] for name in expected} == pytest.approx(expected, rel=0.04)
    assert np.degrees(case.weather["wind_direction"]) == pytest.approx(
        [240], abs=0.5
    )  # blowing north of east
    assert dropped(case)["sonic values", "spikes"] == 36


def readings(wind, **columns):
    return pd.DataFrame({"time": wind()["time"], "A [ppm]": 2 + np.sin(np.arange(60)) / 10} | columns)


def test_mistakes_that_are_certain(wind, sensors):
    def run(weather, observations):
        make_case(METHANE, weather=weather, sensors=sensors, observations=observations)

    with pytest.raises(InputError, match="look like ppb"):
        run(wind(), readings(wind, **{"B [ppm]": 1950 + np.arange(60)}))
    with pytest.raises(InputError, match="look like kelvin"):
        run(wind(**{"temperature [degC]": 288}), readings(wind))
    with pytest.raises(InputError, match="do not overlap"):
        run(wind("2024-03-18T12:00Z"), readings(wind))
    with pytest.raises(InputError, match="no sensor here"):
        run(wind(), readings(wind).rename(columns={"A [ppm]": "Z [ppm]"}))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"B [ppm]": np.r_[np.linspace(2, 3, 30), np.full(30, 2.5)]}, "'B' looks stuck"),
        (
            {"BB [ppm]": 2.0},
            "'BB' matches nothing in the sensors table, so its readings were left out. Did you mean 'B'",
        ),
        ({"B [ppb]": np.linspace(1.9, 2.4, 60)}, "look like ppm"),
    ],
)
def test_mistakes_that_are_likely(wind, sensors, columns, message):
    case = make_case(METHANE, weather=wind(), sensors=sensors, observations=readings(wind, **columns))
    assert any(message in warning for warning in case.notes.warnings)


def test_a_coarse_sensor_is_not_stuck(wind, sensors):
    steps = {"time": wind(periods=600)["time"], "A [ppm]": np.repeat([2.0, 2.1] * 10, 30)}
    case = make_case(METHANE, weather=wind(periods=600), sensors=sensors, observations=pd.DataFrame(steps))
    assert not case.notes.warnings
