"""One run lists every mistake, each cause once; and a message's own words give the right values."""

import re
import shlex
import sys
import tomllib
from importlib import metadata

import numpy as np
import pandas as pd
import pytest

import plume
from plume.analysis.diagnostics import refuse_emptied
from plume.analysis.selection import select
from plume.errors import InputError

PLACE = {"timezone": "UTC", "latitude": 40, "longitude": 0}
BASE = {"site": PLACE | {"elevation": 0}, "gas": {"name": "CH4"}, "weather": {"wind_height": 2}}
BEARINGS = (10.0 + 30 * np.arange(60)) % 360
PPM = 2 + np.arange(60) % 7 / 10
WD = "wind_direction [deg]"


def complaint(settings, tables):
    try:
        return " ".join(plume.make_case(settings, **tables).notes.warnings)
    except InputError as error:
        return str(error)


def follow(tables, settings=BASE, which=0):
    """Paste in the setting that the message proposes. Nothing is then left to complain of."""
    setting, kind = re.findall(r"(\w+ = (?:\{.*?\}|\[.*?\])) under \[(\w+)\]", complaint(settings, tables))[
        which
    ]
    settings = settings | {kind: settings.get(kind, {}) | tomllib.loads(setting)}
    assert complaint(settings, tables) == ""
    return plume.make_case(settings, **tables)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        (WD, np.radians(BEARINGS)),
        (WD, np.radians((BEARINGS + 180) % 360 - 180)),
        ("WD", np.radians(BEARINGS)),
        (WD, BEARINGS / 10),
        ("WD", BEARINGS / 10),
        ("WD (code)", BEARINGS / 10),
        ("WD (true)", BEARINGS),
        ("WD [rad]", BEARINGS),
    ],
)
def test_advice_on_directions(wind, header, values):
    case = follow({"weather": wind().drop(columns=WD).assign(**{header: values})})
    assert np.degrees(case.weather["wind_direction"]) == pytest.approx(BEARINGS)


def test_advice_on_numbered_points(wind):
    tables = {"weather": wind(**{WD: np.arange(60) % 16 + 1})}
    unit = re.search(r"\[16 points, N=1\]", complaint(BASE, tables))[0]
    found = plume.make_case(BASE, weather=tables["weather"].rename(columns={WD: f"WD {unit}"}))
    assert np.degrees(found.weather["wind_direction"][:5]) == pytest.approx([0, 22.5, 45, 67.5, 90])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (
            {"USTAR": 0.3, "MO_LENGTH": -80, "Temp": 288, "Pressure": 101.2},
            {"obukhov_length": -80, "temperature": 288, "pressure": 101200},
        ),
        ({"temperature [degC]": 288}, {"temperature": 288}),
        ({"pressure [hPa]": 101200}, {"pressure": 101200}),
        ({"cloud_cover": 40}, {"cloud_cover": 0.4}),
        ({"temperature [K]": [288, "Err", "OFF"] * 20}, {"temperature": 288}),
    ],
)
def test_advice_on_weather(wind, columns, expected):
    weather = follow({"weather": wind(**columns)}).weather
    assert {name: weather[name][0] for name in expected} == pytest.approx(expected)


def test_advice_keeps_the_renamings_already_made(wind):
    table = wind(USTAR=0.3).rename(columns={"wind_speed [m/s]": "Cup"})
    settings = BASE | {"weather": {"wind_height": 2, "columns": {"Cup": "wind_speed [knots]"}}}
    assert follow({"weather": table}, settings).weather["wind_speed"][0] == pytest.approx(3 * 0.514444)


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        ({"A": PPM, "B": PPM[::-1] * 1000}, slice(None)),
        ({"A [ppm]": PPM * 1000}, slice(None)),
        ({"A [ppb]": PPM}, slice(None)),
        ({"sensor": "A", "CH4 [ppm]": PPM * 1000}, slice(None)),
        ({"A [ppm]": PPM, "flag": [0] * 50 + [4] * 10}, slice(50)),
        ({"A [ppm]": np.r_[PPM[:20], np.zeros(40)]}, slice(20)),
    ],
)
def test_advice_on_readings(wind, sensors, columns, kept):
    rows = pd.DataFrame({"time": wind()["time"]} | columns)
    found = follow({"weather": wind(), "sensors": sensors, "observations": rows}).observations
    assert found.value[found.sensor == 0] * 1e6 == pytest.approx(PPM[kept])


@pytest.mark.parametrize("which", [0, 1])
def test_advice_on_valves(wind, sensors, which):
    rows = pd.DataFrame({"time": wind()["time"], "CH4 [ppm]": PPM, "MPVPosition": [1, 1, 2] * 20})
    listed = sensors.assign(name=["1", "2"])
    tables = {"weather": wind(), "sensors": listed[: 2 - which], "observations": rows}
    found = follow(tables, BASE | {"observations": {"sensor": "1"}}, which).observations
    assert found.value[found.sensor == 0] * 1e6 == pytest.approx(PPM[rows["MPVPosition"] == 1])


def mistakes(load, settings, **files):
    with pytest.raises(InputError) as caught:
        load(settings, **files)
    return re.findall(r"^  - (.*)|^(?!This case)(.+)", str(caught.value).partition("\nAlso check")[0], re.M)


def test_every_mistake_in_every_file_is_listed_once(load):
    found = mistakes(
        load,
        '[site]\nroughnes_length = 0.1\nalbedo = 7\n[gas]\nname = "CH4"\n[observations]\nfile = "gas*.csv"',
        sources_csv="name,x [m],y,height [m]\ntank,abc,0,-2\nflare,1,1,-3\n",
        sensors_csv="name,x [m],y [m]\nA,50,0\nA,0,50\n",
        weather_csv="time,WS,WD,USTAR\n03/07/2024 12:00,3,NNX,0.3\n03/07/2024 12:01,3,90,0.3\n",
        gas1_csv="time,A [ppm]\n2024-07-03 12:00,1990\n2024-07-03 12:01,Err\n",
        gas2_csv="time,A [ppm]\n2024-07-03 12:02,1990\n",
        emissions_csv="source,start,end,rate [tons/yr]\ntank,2024-07-03T12:00Z,2024-07-03T13:00Z,1\n",
    )
    causes = (
        *("roughnes_length", "albedo = 7", "'abc'", "'y' has no unit", "'-2' .* row 3", "no height column"),
        *(
            "two different sensors",
            "'WS', 'USTAR' have no unit",
            "'NNX'",
            "day_first",
            "Set timezone.*weather.csv",
        ),
        *("'Err'", "look like ppb.*gas2.csv", "which ton"),
    )
    assert [sum(bool(re.search(cause, "".join(line))) for line in found) for cause in causes] == [1] * len(
        causes
    )
    assert len(found) == len(causes)


@pytest.mark.parametrize(
    ("settings", "files", "cause"),
    [
        ('[site]\ntimzone = "UTC"', {"observations_csv": "time,A [ppm]\n2024-03-17 12:00,2\n"}, "timzone"),
        (
            '[weather]\ncolumns = { Spd = "wind_speed [m/s]" }',
            {"weather_csv": "time,Sp1,WD\n2024-03-17T12:00Z,3,9\n"},
            "'Spd'",
        ),
        (
            '[sensors]\nfile = "no.csv"',
            {"observations_csv": "time,A [ppm]\n2024-03-17T12:00Z,2\n"},
            "no such file",
        ),
        ("", {"sensors_csv": "name,x [m],y [m],height [m]\nA,5O,0,2\n"}, "'5O'"),
        ("", {"weather_csv": ""}, "is empty"),
    ],
)
def test_one_cause_gives_one_message(load, settings, files, cause):
    assert [cause in "".join(line) for line in mistakes(load, settings, **files)] == [True]


def test_a_sensor_whose_rows_were_all_dropped(wind, sensors):
    rows = pd.DataFrame(
        {"time": wind()["time"], "sensor": ["A", "B"] * 30, "CH4 [ppm]": PPM, "status": ["ok", "fault"] * 30}
    )
    case = plume.make_case(BASE, weather=wind(), sensors=sensors, observations=rows)
    cause = "Every reading of sensor 'B' was dropped: 30 flagged by 'status'."
    assert list(plume.check(case).summary["warnings"]) == [cause]
    refuse_emptied(case, select(case))
    with pytest.raises(InputError, match=cause):
        refuse_emptied(case, select(case, sensors="B"))


def test_check_asks_for_the_elevation_where_no_pressure_is_measured(wind, sensors):
    rows = pd.DataFrame({"time": wind()["time"], "A [ppm]": PPM})
    for weather, asks in ((wind(), True), (wind(**{"pressure [hPa]": 840}), False)):
        case = plume.make_case(BASE | {"site": PLACE}, weather=weather, sensors=sensors, observations=rows)
        assert ("[site] elevation" in str(plume.check(case))) == asks


def test_the_hint_for_a_missing_library_installs_that_library_here(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError) as caught:
        load(weather_csv=b"PK\x03\x04")
    assert shlex.split(str(caught.value))[-5:] == [sys.executable, "-m", "pip", "install", "openpyxl"]
    assert metadata.version("plume-inversion") == plume.__version__
