"""Plume rise, against Briggs's laws and its own limits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plume
from plume.case import Gas, Observations, Sensor, Source, Track, Unit
from plume.dispersion._simd import sine
from plume.dispersion.rise import plume_rise
from plume.dispersion.terrain import lofted_term, vertical_term
from tests.dispersion.routes import transfer, transfer_rows
from validation import rise as field_rise

METHANE = Gas("CH4", 0.016043)
LEAK = Source("leak", 0.0, 0.0, 2.0)
STACK = Source("engine", 0.0, 0.0, 10.0, diameter=0.4, exit_velocity=20.0, exit_temperature=600.0)
POINTS = [Sensor("", x, 0.0, z) for x in (30.0, 200.0) for z in (2.0, 8.0)]
LARGE = 500.0 / 3600.0  # kg/s
WINDY = {"wind_speed": [4.0] * 6, "obukhov_length": -50.0, "mixing_height": 1000.0, "temperature": 300.0}


def site(gas="CH4", emissions=None, **columns):
    times = pd.date_range("2024-06-01 12:00Z", periods=2, freq="1h")
    weather = {"time": times, "wind_speed [m/s]": 2.0, "wind_direction [deg]": 270, "obukhov_length [m]": 500}
    source = {"name": ["A"], "x [m]": 0.0, "y [m]": 0.0, "height [m]": 2.0} | columns
    sensor = {"name": ["S"], "x [m]": 40.0, "y [m]": 0.0, "height [m]": 2.0}
    tables = {"weather": weather, "sources": source, "sensors": sensor, "emissions": emissions}
    settings = {"gas": {"name": gas}, "site": {"latitude": 50.0, "longitude": 0.0}}
    return plume.make_case(settings, **{name: pd.DataFrame(each) for name, each in tables.items() if each})


def test_sine():
    angles = np.linspace(0.0, np.pi / 2, 100)
    np.testing.assert_allclose(sine(angles), np.sin(angles), atol=4e-6)


def test_without_lofting_the_images_are_the_usual_ones():
    at, height, sigma_z = np.random.default_rng(0).uniform([0, -150, 5], [100, 450, 300], (200, 3)).T
    found = lofted_term(at, height, sigma_z, 100.0, 0.0)
    np.testing.assert_allclose(found, vertical_term(at, height, sigma_z, 100.0), rtol=1e-4, atol=1e-8)


def test_a_hot_plume_follows_the_two_thirds_law(transport):
    slow = replace(STACK, diameter=4.0, exit_velocity=0.2)  # Fb = g·w·r²/2, at twice the air's temperature
    expected = 1.6 * (9.81 * 0.2 * 4.0 / 2.0) ** (1 / 3) * 100.0 ** (2 / 3) / 4.0
    assert plume_rise(transport(**WINDY), slow, 0.0, 100.0) == pytest.approx(expected, rel=0.02)


def test_a_leak_rises_as_a_hot_stack_of_the_same_density_does(transport):
    air = transport("field", METHANE, **WINDY | {"wind_speed": [1.5] * 6, "pressure": 101325.0})
    speed = LARGE / 0.6517 / (np.pi * 0.075**2)  # Methane at 300 K weighs 0.6517 kg/m³, 0.554 of air.
    twin = replace(LEAK, diameter=0.15, exit_velocity=speed, exit_temperature=300.0 / 0.554)
    assert plume_rise(air, LEAK, LARGE, 5.0) == pytest.approx(plume_rise(air, twin, 0.0, 5.0), rel=0.002)


@pytest.mark.parametrize("scheme", ["aermod", "simplified", "field"])
@pytest.mark.parametrize("elevation", [0.0, -8.0, 25.0])
def test_a_stack_with_no_flow_is_passive(transport, scheme, elevation):
    air = transport(scheme, Gas(deposition_velocity=0.01))
    sensors = [replace(each, elevation=elevation, hill_height=80.0) for each in POINTS]
    found = transfer(air, [replace(STACK, exit_velocity=0.0), replace(STACK, diameter=0.0)], sensors)
    np.testing.assert_allclose(found[..., 0], found[..., 1], rtol=0.01, atol=1e-3 * found.max())


@pytest.mark.parametrize("scheme", ["aermod", "simplified", "field"])
def test_a_stable_plume_peaks_at_its_final_rise(transport, at, scheme):
    air, heights = transport(scheme), np.arange(0.0, 150.0)
    peak = heights[at(air, STACK, 300.0, 0.0, heights)[5].argmax()]
    assert peak - STACK.height == pytest.approx(plume_rise(air, STACK, 0.0, 300.0)[5], rel=0.1)
    assert peak > 2 * STACK.height


def test_beams_and_moving_sensors_read_what_points_do(transport):
    air, sources = transport("field", METHANE), [STACK, LEAK, replace(LEAK, buoyant_rate=LARGE)]
    share = (np.arange(600) + 0.5) / 600
    x, y, z = 50.0 + 30.0 * share, 120.0 * share - 60.0, 2.0 + 20.0 * share
    points = transfer(air, sources, [Sensor("", *place) for place in zip(x, y, z, strict=True)])
    beam = transfer(air, sources, [Sensor("", 50.0, -60.0, 2.0, far_end=(80.0, 60.0, 22.0))])
    np.testing.assert_allclose(beam[:, 0], points.mean(axis=1), rtol=0.01, atol=1e-4 * beam.max())
    interval, zeros = np.arange(600) % 6, np.zeros(600, int)
    unit, track = Unit("ppm", "mole_fraction", 1e-6), Track(x, y, z, 0.0 * x, 0.0 * x)
    readings = Observations(zeros.astype("M8[ns]"), interval, zeros, 0.0 * x, unit, None, track)
    rows = transfer_rows(air, sources, [Sensor("van", np.nan, np.nan, np.nan, moving=True)], readings)
    np.testing.assert_allclose(rows, points[interval, np.arange(600)], rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("height", [0.0, 2.0, 5.0, 12.0])
def test_a_leak_becomes_passive_smoothly_as_its_rate_falls(transport, height):
    air, rates = transport("field", METHANE), [0.0, *np.geomspace(1e-6, 3e-3, 400)]
    found = transfer(air, [replace(LEAK, height=height, buoyant_rate=rate) for rate in rates], POINTS)
    np.testing.assert_array_equal(found[..., 1], found[..., 0])
    assert (found[..., -1] != found[..., 0]).any()
    assert (abs(np.diff(found)) < 0.02 * found.max(axis=(1, 2), keepdims=True)).all()


def test_only_a_light_leak_in_the_field_scheme_lifts_itself(transport):
    def change(air, source):
        passive, risen = (transfer(air, [replace(source, buoyant_rate=q)], POINTS) for q in (0.0, LARGE))
        return np.max(abs(risen - passive)) / passive.max()

    assert change(transport("field", METHANE), LEAK) > 0.5
    assert change(transport("field", METHANE), STACK) == 0
    for scheme, gas in [("aermod", METHANE), ("field", Gas()), ("field", Gas("CO2", 0.044))]:
        assert change(transport(scheme, gas), LEAK) == 0


def test_gas_that_is_spread_over_a_field_hardly_rises(transport):
    air, ring = transport("field", METHANE), ((-99.0, -99.0), (99.0, -99.0), (99.0, 99.0), (-99.0, 99.0))
    assert plume_rise(air, replace(LEAK, rings=(ring,)), LARGE, 300.0).max() < 0.5
    assert plume_rise(air, LEAK, LARGE, 300.0).max() > 5.0


def test_a_point_at_five_metres_above_lower_ground_agrees_with_aermod(transport, at):
    night = {"wind_speed": [1.81] * 6, "wind_height": 6.0, "temperature": 307.5, "roughness_length": 0.03}
    air = transport(**night, friction_velocity=0.081, obukhov_length=7.1, mixing_height=53.0)
    source = Source("vent", 0.0, 0.0, 5.0, elevation=120.0)
    found = at(air, source, 60.0, 0.0, [0.0, 2.0, 20.0], elevation=101.3, hill_height=160.0)[0]
    assert found * 1e6 == pytest.approx([39.206, 643.55, 202.76], rel=0.01)  # AERMOD 24142


def test_forward_lifts_a_burst_by_its_rate_while_it_flows():
    steady = site(**{"rate [kg/h]": 600.0})
    burst = {"source": ["A"], "start": "2024-06-01 13:00Z", "end": "2024-06-01 13:06Z", "rate [kg/h]": 600.0}
    whole, part = (
        plume.forward(case, unit="g/m3").concentrations["total [g/m3]"].to_numpy()
        for case in (steady, site(emissions=burst))
    )
    assert part == pytest.approx([0.0, 0.1 * whole[1]])
    assert whole[1] < 0.5 * plume.transfer_matrix(steady)[1, 0, 0] * 600.0 / 3.6


@pytest.mark.parametrize(
    ("gas", "rate", "warned"), [("propane", 500, True), ("propane", 1, False), ("CH4", 5000, False)]
)
def test_a_gas_that_would_slump_gets_a_warning(gas, rate, warned):
    warnings = plume.forward(site(gas, **{"rate [kg/h]": rate})).summary["warnings"]
    assert any("slump" in each for each in warnings) == warned


@pytest.mark.parametrize(("temperature", "warned"), [(np.nan, True), (500.0, False)])
def test_heat_keeps_a_stacks_dense_gas_from_slumping(temperature, warned):
    stack = {"diameter [m]": 0.3, "exit_velocity [m/s]": 10.0, "exit_temperature [K]": temperature}
    warnings = plume.forward(site("CO2", **stack, **{"rate [kg/h]": 1000.0})).summary["warnings"]
    assert any("slump" in each for each in warnings) == warned


def test_a_stack_is_read_in_any_units():
    columns = {"diameter [in]": 10.0, "exit_velocity [ft/s]": 100.0, "exit_temperature [degC]": 300.0}
    (stack,) = site(**columns).sources
    assert (stack.diameter, stack.exit_velocity, stack.exit_temperature) == pytest.approx(
        (0.254, 30.48, 573.15)
    )


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"exit_temperature [K]": 500}, "has exit_temperature but no diameter or exit_velocity"),
        ({"diameter [m]": 1, "exit_velocity [m/s]": np.nan}, "has diameter but no exit_velocity"),
        ({"diameter [m]": 0, "exit_velocity [m/s]": 5}, "diameter.* is not from"),
        ({"diameter [m]": 1, "exit_velocity [m/s]": -5}, "exit_velocity.* is not from"),
        ({"diameter [m]": 1, "exit_velocity [m/s]": 5, "exit_temperature [K]": 20}, "is not from 100"),
        ({"diameter [m]": 1, "exit_velocity [m/s]": 5, "size_x [m]": 2, "size_y [m]": 2}, "an area"),
        ({"diameter [m]": 1, "exit_velocity [m/s]": 5, "building_height [m]": 4}, "a building_height"),
        ({"building_height [m]": 4, "height [m]": -1}, "not a height"),
        ({"building_height [m]": -4}, "building_height.* is not from"),
    ],
)
def test_a_source_that_cannot_be_is_refused(columns, words):
    with pytest.raises(plume.InputError, match=words):
        site(**columns)


def test_a_tanks_diameter_makes_no_stack_and_says_so():
    case = site(**{"diameter": "wide"})
    assert not case.sources[0].is_stack
    assert any("no exit_velocity" in each for each in case.notes.warnings)


@pytest.mark.parametrize(("given", "height"), [(np.nan, 4.3), (0.0, 4.3), (8.6, 4.3), (12.0, 12.0)])
def test_a_building_gives_epas_height_and_spread(given, height):
    (source,) = site(**{"building_height [m]": 8.6, "height [m]": given}).sources
    assert (source.height, source.sigma_z0) == pytest.approx((height, 4.0))


def test_rise_leaves_metec_alone_and_brings_stanford_nearer(shared):
    assert field_rise.small_leak_ratios(shared / "field" / "metec") == pytest.approx([1.0] * 9, abs=0.06)
    ratios = np.array(field_rise.observed_over_modelled(shared / "field" / "stanford"))
    assert np.count_nonzero((ratios > 0.5) & (ratios < 2.0)) >= 3
