"""Ways that loggers, portals and spreadsheets write the same table, and what goes wrong in them."""

import numpy as np
import pandas as pd
import pytest

from plume.errors import InputError
from plume.io.load import make_case

DENVER = '[site]\ntimezone = "America/Denver"\nlatitude = 40.5\nlongitude = -105.1\n[gas]\nname = "CH4"\n'
WIND = "wind_speed [m/s],wind_direction [deg]"
NOON = "2024-03-17T12:00Z"


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("UTC Time", "2024-07-17 12:30"),
        ("TimeUTC", "2024-07-17 12:30"),
        ("datetime_gmt", "2024-07-17 12:30"),
        ('"Date Time, GMT-07:00"', "2024-07-17 05:30"),
        ("time (UTC+1)", "2024-07-17 13:30"),
        ("time [MST]", "2024-07-17 05:30"),
        ("Date (UTC),Time", "2024-07-17,12:30"),
        ("date_utc,time_utc", "2024-07-17,12:30"),
        ("Date,Hour,Minute", "2024-07-17,6,30"),
        ("Date,Hour", "2024-07-17,06:30"),
        ("Date,Time", "20240717,063000"),
        ("Date,Time", "45490,0.2708333"),
        ("Year,DOY,HHMM", "2024,199,630"),
        ("YYYY,MM,DD,hh,min", "2024,7,17,6,30"),
        ("Year,Month,Day,Time", "2024,7,17,6:30 AM"),
        ("", "2024-07-17T12:30Z"),
        ("time", "2024年7月17日 06:30"),
        ("time", "17/07/2024 06h30"),
    ],
)
def test_times_spread_over_columns_or_with_a_zone_in_the_header(load, headers, cells):
    case = load(DENVER, weather_csv=f"{headers},{WIND}\n{cells},3,270\n")
    assert case.weather.start[0] == np.datetime64("2024-07-17T12:30")


def test_hours_from_1_to_24_end_their_hour(load):
    rows = "".join(f"2024-07-17,{hour},3,270\n" for hour in range(1, 25))
    case = load(DENVER + '[weather]\nstamp = "end"', weather_csv=f"Date,Hour,{WIND}\n{rows}")
    np.testing.assert_array_equal(case.weather.start, pd.date_range("2024-07-17T06", periods=24, freq="h"))


@pytest.mark.parametrize(
    "table",
    [
        f"time,Avg Wind Speed （km/h）,WindDirection_10m [°N]\n{NOON},18,90\n",
        f"time                Wind Speed (m/s)   Wind Direction (deg)\n{NOON}   5      90\n",
    ],
)
def test_described_headers(load, table):
    weather = load(weather_csv=table).weather
    assert (weather["wind_speed"][0], weather["wind_direction"][0]) == pytest.approx((5, np.pi / 2))


@pytest.mark.parametrize(
    "table",
    [
        f"time,sensor,CH4_dry_conc_ppb\n{NOON},A,2100\n",
        f"time,A_CH4 [ppm]\n{NOON},2.1\n",
        f"time,sensor,species,value [ppm]\n{NOON},A,methane,2.1\n{NOON},A,CO2,420\n",
    ],
)
def test_the_gas_is_found_among_other_words(load, table):
    assert load(DENVER, observations_csv=table).observations.value == pytest.approx([2.1e-6])


@pytest.mark.parametrize("place", ["40.5 N,105.1W", "40°30'N,105°06'00\"W", "N 40 30.0,W 105 6.0"])
def test_degrees_minutes_and_seconds(load, place):
    sensor = load(DENVER, sensors_csv=f"name,lat,lon,height [m]\nA,{place},2\n").sensors[0]
    assert (sensor.x, sensor.y) == pytest.approx((0, 0), abs=1e-3)


def test_a_logger_table_survives_empty_lines_and_reordered_columns(load):
    table = (
        '"TOA5","mast"\n"TIMESTAMP","W_WVc(2)","W_WVc(1)"\n"TS","deg","m/s"\n\n"","WVc","WVc"\n'
        '"2024-07-17 06:30:00",90,5\n"2024-07-17 06:40:00",90,5\n'
    )
    weather = load(DENVER, weather_csv=table).weather
    assert (weather.start[0], weather["wind_speed"][0]) == (np.datetime64("2024-07-17T12:20"), 5)


def test_a_flux_tower_is_recognised_in_capitals(load):
    table = "DATE,TIME,USED RECORDS,WIND SPEED [m/s],WIND DIR,QC TAU,U* [m/s]\n"
    table += "2024-07-17,06:30,9,3,90,2,0.3\n2024-07-17,07:00,9,3,90,0,0.4\n"
    np.testing.assert_array_equal(load(DENVER, weather_csv=table).weather["friction_velocity"], [np.nan, 0.4])


def test_one_run_lists_every_mistake(load):
    with pytest.raises(InputError) as caught:
        load(
            DENVER,
            sources_csv="name,lat,lon,height [m]\ntank,-105.1,40.5,2\n",
            weather_csv=f"time,{WIND},temperature [degC]\n2023-01-01T00:00Z,3,270,285\n",
            observations_csv=f"time,A [ppm],B [ppm],C [ppm]\n{NOON},2000,2010,2020\n",
        )
    for words in (
        "4 mistakes",
        "swapped",
        "look like ppb",
        "look like kelvin",
        "do not overlap",
        "'C' matches",
    ):
        assert words in str(caught.value)


def test_the_weather_is_checked_even_if_another_table_is_unreadable(load):
    with pytest.raises(InputError, match=r"(?s)no height column.*kelvin"):
        load(
            sources_csv="name,x [m],y [m]\ntank,0,0\n",
            weather_csv=f"time,{WIND},temperature [degC]\n{NOON},3,270,285\n",
        )


RAMP = np.linspace(0, 1, 60)


@pytest.mark.parametrize(
    ("table", "changes", "words"),
    [
        ("weather", {}, None),
        ("weather", {"wind_direction [deg]": 6 * RAMP}, "radians"),
        ("weather", {"wind_speed [m/s]": 20 + RAMP}, "km/h"),
        ("weather", {"wind_speed [m/s]": 2 + np.minimum(RAMP, 0.3)}, "anemometer looks stuck"),
        ("weather", {"temperature [degC]": 55 + RAMP}, "Fahrenheit"),
        ("weather", {"pressure [hPa]": 1013 + RAMP}, "sea level"),
        ("sensors", {"x [m]": [-105.1001, -105.1], "y [m]": [40.5, 40.5004]}, "look like longitude"),
        ("sensors", {"x [m]": [0.1, 0.0]}, "within 0.5 m"),
        ("observations", {"B [ppm]": 2 + RAMP}, "very same"),
        ("observations", {"B [ppm]": np.where(np.arange(60) % 9, 2 + RAMP, 0)}, "exactly zero"),
    ],
)
def test_likely_mistakes_draw_one_warning(wind, sensors, table, changes, words):
    tables = {
        "weather": wind(),
        "sensors": sensors,
        "sources": pd.DataFrame({"name": ["tank"], "x [m]": 0, "y [m]": 0, "height [m]": 2}),
        "observations": pd.DataFrame({"time": wind()["time"], "A [ppm]": 2 + RAMP, "B [ppm]": 3 - RAMP}),
    }
    tables[table] = tables[table].assign(**changes)
    settings = {"site": {"elevation": 1600}, "gas": {"name": "CH4"}, "weather": {"wind_height": 2}}
    warnings = make_case(settings, **tables).notes.warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)
