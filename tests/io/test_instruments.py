"""Real exports load unedited. Expected values are the files' own first rows."""

import contextlib
import random

import numpy as np
import pytest

from plume.errors import InputError
from plume.io.load import make_case

SITE = {"site": {"timezone": "Etc/GMT+6"}, "gas": {"name": "CH4"}}


@pytest.fixture
def samples(shared):
    return shared / "samples/instruments"


@pytest.mark.parametrize(
    ("name", "start", "expected"),
    [
        ("noaa_isd.txt", "2013-12-31T23:00", {"wind_speed": 1.5, "temperature": 282.55, "pressure": 100360}),
        (
            "aermet_houston_week.sfc",
            "1996-01-01T06:00",
            {"wind_speed": 0, "obukhov_length": np.nan, "cloud_cover": 1},
        ),
        ("aermet_old_format.sfc", "1956-07-10T19:00", {"friction_velocity": 0.31, "wind_height": 1}),
        (
            "eddypro_CH-FRU_full_output.csv",
            "2024-03-29T07:00",
            {"obukhov_length": 22.1013, "sigma_w": 0.238939**0.5},
        ),
        (
            "campbell_TOA5_CH-OE2_1min.dat",
            "2022-06-29T23:13",
            {"wind_direction": np.radians(55.37653), "pressure": 95966.6},
        ),
        (
            "picarro_mobile.dat",
            "2017-03-22T14:24:28.674",
            {"wind_direction": np.arctan2(1.2623665, 0.2365381)},
        ),
    ],
)
def test_weather(samples, name, start, expected):
    weather = make_case(SITE | {"weather": {"file": samples / name}}, weather=None).weather
    assert weather.start[0] == np.datetime64(start)
    assert {key: weather[key][0] for key in expected} == pytest.approx(expected, nan_ok=True)


ANALYSERS = [
    ("picarro_G2508.dat", "2023-01-08T08:16:50", 2.068),
    ("licor_LI7810.data", "2022-12-05T08:38:31", 2.0676),
    ("lgr_UGGA.txt", "2022-09-28T18:10:45", 2.028),
    ("aeris_MIRA_ultra_CH4.txt", "2024-03-07T17:05:00", 2.073),
]


def observe(path, start, wind, sensors, **section):
    section = {"file": path, "sensor": "A", "day_first": False if "aeris" in path.name else None} | section
    return make_case(SITE | {"observations": section}, weather=wind(f"{start}Z", 4000, "s"), sensors=sensors)


@pytest.mark.parametrize(("name", "start", "ppm"), ANALYSERS)
def test_analysers(samples, wind, sensors, name, start, ppm):
    found = observe(samples / name, start, wind, sensors).observations
    assert abs(found.time[0] - np.datetime64(start)) <= np.timedelta64(1, "s")
    assert found.value[0] * 1e6 == pytest.approx(ppm, abs=0.001)


def test_aeris_dates_are_ambiguous(samples, wind, sensors):
    with pytest.raises(InputError, match="day_first"):
        observe(samples / ANALYSERS[3][0], ANALYSERS[3][1], wind, sensors, day_first=None)


@pytest.mark.parametrize(
    ("which", "good", "bad"), [(0, " 963 ", " 3 "), (1, '\t0\t""', '\t64\t""'), (2, " 3,", " 0,")]
)
def test_status_flags(samples, tmp_path, wind, sensors, which, good, bad):
    name, start, _ = ANALYSERS[which]
    (tmp_path / name).write_text((samples / name).read_text("utf-8").replace(good, bad, 5), "utf-8")
    dropped = observe(tmp_path / name, start, wind, sensors).notes.dropped
    assert [item.count for item in dropped if "flagged" in item.why] == [5]


def test_a_vehicle_with_no_dry_methane(samples):
    section = {"file": samples / "picarro_mobile.dat", "height": 0.5}
    case = make_case(SITE | {"observations": section}, weather=None)
    assert (len(case.observations), case.sensors[0].moving) == (525 - 33, True)  # 33 rows have no fix
    assert case.observations.value[0] == pytest.approx(2.0779226685e-6)


def test_isd_as_csv(load):
    text = "STATION,DATE,REPORT_TYPE,WND,TMP,MA1\n"
    text += '1,2020-01-01T00:53:00,FM-15,"160,5,N,0026,5","+0056,3","10261,5,10079,5"\n'
    weather = load(weather_csv=text).weather
    assert weather.start[0] == np.datetime64("2020-01-01T00:00")
    found = [weather[name][0] for name in ("wind_speed", "pressure", "temperature")]
    assert found == pytest.approx([2.6, 100790, np.nan], nan_ok=True)


def test_damaged_exports_load_or_give_our_error(samples, tmp_path):
    chance = random.Random(5)
    for path in sorted(samples.iterdir()) * 8:
        data = bytearray(b"\n".join(path.read_bytes().split(b"\n")[: chance.randint(1, 12)]))
        for _ in range(3):
            start = chance.randrange(len(data) + 1)
            data[start : start + chance.choice([0, 1, 9])] = chance.choice(
                [b"", b",", b"\n", b'"', b"x", b"9" * 30]
            )
        (tmp_path / "file").write_bytes(data)
        with contextlib.suppress(InputError):
            section = {"file": tmp_path / "file"}
            tables = (
                {"weather": section} if chance.random() < 0.6 else {"observations": section | {"height": 1}}
            )
            assert len(make_case(SITE | tables, weather=None).weather)
