import numpy as np
import pytest

from plume.case import Case, Model, Site, Weather
from plume.met.boundary_layer import derive_layer
from plume.met.turbulence import carrying_layer, running_mean, short_term_layer


def case(direction, interval=60.0, speed=3.0, **columns):
    count = len(direction)
    start = np.datetime64("2024-06-01T18:00", "ns") + np.arange(count) * np.timedelta64(int(interval), "s")
    columns |= {"wind_speed": speed, "wind_direction": np.radians(direction), "wind_height": 2.0}
    measured = {name: np.broadcast_to(values, count).astype(float) for name, values in columns.items()}
    site = Site(latitude=40.0, longitude=-105.0, roughness_length=0.05)
    return Case(Weather(start, interval, measured), site=site, model=Model("field"))


def test_a_running_mean_skips_missing_values_and_does_not_reach_across_gaps():
    seconds, values = np.array([0.0, 60, 120, 9000]), np.array([1.0, np.nan, 3, 10])
    assert running_mean(seconds, values, 180.0).tolist() == [1, 2, 3, 10]


def test_hourly_weather_is_left_as_aermod_has_it():
    hourly = case([270, 200, 10, 100], interval=3600.0, speed=[2.0, 5.0, 1.0, 3.0])
    carried, plain = carrying_layer(short_term_layer(hourly), hourly.weather), derive_layer(hourly)
    for name, values in plain.values.items():
        np.testing.assert_allclose(carried.values[name], values, rtol=1e-9, err_msg=name)


def test_a_steady_minute_has_only_the_turbulence_of_shear():
    air = short_term_layer(case([270] * 30)).values
    assert air["sigma_v"] == pytest.approx(1.9 * air["friction_velocity"], rel=0.01)


def test_steps_in_direction_widen_the_plume_the_same_across_north():
    swings = np.tile([-15.0, 15.0], 15)
    west, north = (short_term_layer(case((mean + swings) % 360)).values["sigma_v"] for mean in (270, 0))
    assert north == pytest.approx(west)
    assert (west > 1.5 * short_term_layer(case([270] * 30)).values["sigma_v"]).all()


def test_measured_values_are_reported_as_given():
    speed, sigma_v = np.linspace(1, 5, 30), np.linspace(0.3, 0.9, 30)
    layer = short_term_layer(case([270] * 30, speed=speed, sigma_v=sigma_v, obukhov_length=-20.0))
    assert layer.values["wind_speed"] == pytest.approx(speed)
    assert layer.values["sigma_v"] == pytest.approx(sigma_v)
    assert not layer.derived["sigma_v"].any()


def test_a_calm_minute_stays_calm_between_windy_ones():
    gusty = case([270] * 5, speed=[3.0, 3.0, 0.1, 3.0, 3.0])
    assert carrying_layer(short_term_layer(gusty), gusty.weather).valid.tolist() == [1, 1, 0, 1, 1]


def test_a_plume_turns_after_the_vane_and_later_in_light_wind():
    def turned(speed):
        veering = case([200] * 10 + [260] * 10, speed=speed)
        direction = carrying_layer(short_term_layer(veering), veering.weather).values["wind_direction"]
        return np.degrees(direction) % 360

    assert turned(5.0)[[9, 11]] == pytest.approx([200, 260])
    assert 200 < turned(0.5)[10] < turned(5.0)[10] < 260


def test_swings_faster_than_a_minute_spread_the_plume_and_do_not_steer_it():
    fast = case(270 + np.tile([-20.0, 20.0], 150), interval=1.0, sigma_v=0.1)
    air = carrying_layer(short_term_layer(fast), fast.weather).values
    assert np.degrees(air["wind_direction"][100:200]) % 360 == pytest.approx(270, abs=0.5)
    assert air["sigma_v"][100:200] == pytest.approx(np.hypot(0.1, 3 * np.sin(np.radians(20))), rel=0.03)
