from datetime import UTC, datetime

import numpy as np
import pytest

from plume.analysis.selection import interval_mask, select, sensor_mask, window
from plume.case import Case, Sensor, Site, Weather
from plume.errors import InputError

START = np.datetime64("2024-06-01T12:00", "ns") + np.arange(4) * np.timedelta64(1, "h")
CASE = Case(
    Weather(START, 3600.0, {}),
    sensors=(
        Sensor("North", 0, 9, 2, group="fence"),
        Sensor("South", 0, -9, 2, group="fence"),
        Sensor("Mast, top", 5, 0, 9),
    ),
    site=Site(timezone="America/Denver"),
)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (None, None, [1, 1, 1, 1]),
        ("2024-06-01T12:30Z", "2024-06-01T14:30Z", [1, 1, 0, 0]),
        ("2024-06-01T12:31Z", "2024-06-01T14:31Z", [0, 1, 1, 0]),
        ("2024-06-01 08:00", None, [0, 0, 1, 1]),
        (datetime(2024, 6, 1, 15, tzinfo=UTC), None, [0, 0, 0, 1]),
        (START[1], START[3], [0, 1, 1, 0]),
    ],
)
def test_an_interval_is_in_the_window_if_its_midpoint_is(start, end, expected):
    assert interval_mask(CASE, select(CASE, start, end)).tolist() == expected


def test_the_window_is_that_of_whole_intervals():
    assert window(CASE, select(CASE, "2024-06-01T12:45Z", "2030-01-01")) == (START[1], CASE.weather.end[3])


@pytest.mark.parametrize(
    ("sensors", "expected"),
    [("fence", [1, 1, 0]), ("South, North,", [1, 1, 0]), ("Mast, top", [0, 0, 1]), (["South"], [0, 1, 0])],
)
def test_sensors_by_name_or_group(sensors, expected):
    assert sensor_mask(CASE, select(CASE, sensors=sensors)).tolist() == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"sensors": "nrth"}, "Did you mean 'North'"),
        ({"sensors": "zzz"}, "Choose from 'North', 'fence'"),
        ({"sensors": ","}, "names no sensor"),
        ({"start": "2024-06-02", "end": "2024-06-01"}, "--end after --start"),
        ({"start": "2025-01-01"}, "runs from 2024-06-01T12:00:00Z to 2024-06-01T16:00:00Z"),
        ({"end": "teatime"}, "--end.*teatime"),
    ],
)
def test_bad_selections(words, message):
    with pytest.raises(InputError, match=message):
        select(CASE, **words)
