import numpy as np
import pandas as pd
import pytest

from plume.errors import InputError
from plume.io.units import find_deposition_unit

DAY = 86400.0
HOURS = pd.date_range("2024-01-01", "2024-04-30", freq="h").strftime("%Y-%m-%dT%H:%MZ")
WEATHER = "time,wind_speed [m/s],wind_direction [deg]\n" + "".join(f"{hour},3,270\n" for hour in HOURS)
SENSORS = "name,x [m],y [m],height [m],measures\nA,50,0,2,\nG,0,50,0,Dry\nH,9,50,0,total deposition\n"
WEEK = "2024-01-01,2024-01-08"


@pytest.fixture
def read(load):
    def run(observations, settings="", sensors=SENSORS):
        files = {"weather_csv": WEATHER, "sensors_csv": sensors, "observations_csv": observations}
        return load(f'[site]\ntimezone = "UTC"\n{settings}', **files)

    return run


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("mg/m2", 1e-6),
        ("µg m-2", 1e-9),
        ("kg/ha", 1e-4),
        ("mg/m²/day", 1e-6 / DAY),
        ("mg m-2 d-1", 1e-6 / DAY),
        ("mg/(m²·d)", 1e-6 / DAY),
        ("mg/m2.day", 1e-6 / DAY),
        ("g/m2/month", 1e-3 / 30 / DAY),
        ("kg ha-1 yr-1", 1e-4 / 365.25 / DAY),
        ("kg/m^2/s", 1.0),
    ],
)
def test_units_of_deposition(text, scale):
    assert find_deposition_unit(text).scale == pytest.approx(scale, rel=1e-12)


@pytest.mark.parametrize(
    "table",
    [
        f"start,end,sensor,deposition [mg/m2]\n{WEEK},G,70\n",
        f"Date on,Date off,Gauge,Dustfall (mg/(m2 d))\n{WEEK},g,10\n",
        f"time,end,G [g/m2]\n{WEEK},0.07\n",
        f"time,end,sensor,value,unit\n{WEEK},G,70,mg/m2\n2024-01-01,,A,2,ppm\n",
        f"time,end,sensor,CH4 [ppm],dust [mg/m2]\n{WEEK},G,,70\n2024-01-01,,A,2,\n",
        f"time,end,A [ppm],G [mg/m2]\n{WEEK},2,70\n2024-01-01T01:00,,2,\n",
    ],
)
def test_every_layout_gives_the_same_sample(read, table):
    case = read(table, '[gas]\nname = "CH4"')
    assert case.deposits.flux == pytest.approx([10e-6 / DAY], rel=1e-12, abs=0)
    assert case.deposits.seconds.tolist() == [7 * DAY]
    assert case.weather.interval == 3600
    assert (case.observations is not None) == ("ppm" in table)
    assert case.observations is None or set(case.observations.value) == {2e-6}


@pytest.mark.parametrize(("stamp", "days"), [("start", [31, 31, 29]), ("end", [31, 31, 29])])
def test_months_keep_their_own_lengths(read, stamp, days):
    months = ["2023-12", "2024-01", "2024-02", "2024-03"]
    values = ["1", "1", "1", ""] if stamp == "start" else ["", "1", "1", "1"]
    rows = "".join(f"{month}-01,{value}\n" for month, value in zip(months, values, strict=True))
    deposits = read("time,G [mg/m2]\n" + rows, f'[observations]\nstamp = "{stamp}"').deposits
    assert (deposits.seconds / DAY).tolist() == days
    assert deposits.start[0] == np.datetime64("2023-12-01")


def test_limits_come_from_the_cell_or_the_sensors_table(read):
    sensors = "name,x [m],y [m],height [m],measures,lod [ppm],lod [mg/m2]\nA,50,0,2,,2,\nG,0,50,0,dry,,7\n"
    table = f"start,end,G [mg/m2]\n{WEEK},<14\n2024-01-08,2024-01-22,30\n"
    deposits = read(table, sensors=sensors).deposits
    np.testing.assert_allclose(deposits.limit * DAY * 1e6, [2, 0.5])
    assert deposits.flux[0] < deposits.limit[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (f"start,end,G [ppm]\n{WEEK},2\n", "holds a gauge's samples"),
        (f"start,end,G [mg/L]\n{WEEK},2\n", "times the rain's depth"),
        (f"start,end,G\n{WEEK},2\n", "has no unit"),
        (f"start,end,A [mg/m2]\n{WEEK},2\n", "column named measures"),
        (f"start,end,sensor,deposition [mg/m2]\n{WEEK},A,2\n", "column named measures"),
        (f"start,end,sensor,deposition [mg/m2]\n{WEEK},G,2\n{WEEK},A,2\n", "row 3.*not a gauge"),
        ("time,G [mg/m2]\n2024-01-01,2\n", "how long"),
        ("start,end,G [mg/m2]\n2024-01-08,2024-01-01,2\n", "not after"),
        (f"start,end,G [mg/m2]\n{WEEK},2\n2024-01-05,2024-01-12,2\n", "overlap at 2024-01-05"),
        ("start,end,G [mg/m2]\n2025-01-01,2025-01-08,2\n", "do not overlap"),
    ],
)
def test_what_could_be_misread_is_refused(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_gauges_are_never_given_averaged_weather(read):
    with pytest.raises(InputError, match="hour by hour"):
        read(f"start,end,G [mg/m2]\n{WEEK},2\n", '[model]\ninterval = "1d"')


def test_a_misspelt_gauge_is_reported(read):
    case = read(f"start,end,sensor,deposition [mg/m2]\n{WEEK},G,2\n{WEEK},GG,2\n")
    assert any("'GG' matches nothing" in warning for warning in case.notes.warnings)


@pytest.mark.parametrize("last", ["End of data,,,", "Total,,,2", f"{WEEK},A,"])
def test_a_row_that_is_no_sample_is_counted_and_spoils_nothing(read, last):
    case = read(f"start,end,sensor,deposition [mg/m2]\n{WEEK},G,2\n{last}\n", "[weather]\nwind_height = 2")
    assert (len(case.deposits), [item.count for item in case.notes.dropped]) == (1, [1])
    assert not case.notes.warnings
