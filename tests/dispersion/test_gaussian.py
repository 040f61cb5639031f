"""Conservation, symmetry and limits of P."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from plume.case import Gas, Sensor, Source
from plume.dispersion.gaussian import lateral_term
from plume.errors import InputError
from plume.met.profiles import HEIGHTS, tabulate
from tests.dispersion.routes import transfer

SCHEMES = ["aermod", "simplified", "field"]


def mean_flow(air, bottom=0.5, top=5.0):
    """U, σv, σw and dθ/dz as [interval, 1], averaged on a fine grid, and θ at 1 m."""
    profiles, heights = tabulate(air.layer.values), np.linspace(bottom, top, 4501)
    names = ("wind_speed", "sigma_v", "sigma_w", "potential_temperature_gradient")
    means = [
        np.array([[np.trapezoid(np.interp(heights, HEIGHTS, row), heights)] for row in profiles[name]])
        for name in names
    ]
    return *(mean / (top - bottom) for mean in means), profiles["potential_temperature"][:, 2:3]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_plume_term_conserves_mass(plume_only, at, scheme):
    # Under 5 m every receptor has the same effective values, and this close the plume is all there.
    air, y, z = plume_only(scheme), np.linspace(-15, 15, 301), np.linspace(0, 5, 101)
    section = at(air, Source("vent", 0.0, 0.0, 1.0), 2.5, y[:, None], z)
    flux = mean_flow(air)[0][:, 0] * np.trapezoid(np.trapezoid(section, z), y)
    np.testing.assert_allclose(flux, 1.0, rtol=2e-3)


def test_the_simplified_scheme_matches_its_closed_form(transport, at):
    air, x, y, source, z = transport("simplified"), np.array([3.0, 8.0, 15.0]), 0.4, 1.0, 1.5
    wind, sigma_v, sigma_w, gradient, theta = mean_flow(air)
    friction, length, depth = (
        air.layer.values[name][:, None] for name in ("friction_velocity", "obukhov_length", "mixing_height")
    )
    profiles = tabulate(air.layer.values, gradual_inversion=True)
    ratio = np.array(
        [
            [
                np.trapezoid(np.interp(np.linspace(0, top, 20001), HEIGHTS, row))
                for top, row in zip(depth[:, 0], profiles[name], strict=True)
            ]
            for name in ("sigma_w", "wind_speed")
        ]
    )
    centre = source + (depth / 2 - source) * x * (ratio[0] / ratio[1])[:, None] / depth
    assert centre[:3].max() < 5.0
    time, sigma_v = x / wind, np.maximum(sigma_v, 0.2)
    near_ground = 0.5 * (1 - 10 * centre / depth) * (friction * time) ** 2 / length
    convective = np.hypot((0.6 + 4 * centre / depth) * sigma_w * time, near_ground)
    surface = np.sqrt(2 / np.pi) * friction * time / np.cbrt(1 + 0.7 * x / np.abs(length))
    frequency = np.sqrt(9.80616 * gradient / theta)
    elevated = (
        sigma_w * time / np.sqrt(1 + sigma_w * time * (1 / (0.72 * source) + frequency / (0.54 * sigma_w)))
    )
    sigma_z = np.where(length < 0, convective, surface + (elevated - surface) * source / depth)
    sigma_y = sigma_v * time / (1 + 78 * 0.46 / source * sigma_v * time / depth) ** 0.3
    vertical = np.exp(-0.5 * ((z - source) / sigma_z) ** 2) + np.exp(-0.5 * ((z + source) / sigma_z) ** 2)
    expected = vertical * np.exp(-0.5 * (y / sigma_y) ** 2) / (2 * np.pi * wind * sigma_y * sigma_z)
    np.testing.assert_allclose(at(air, Source("vent", 0.0, 0.0, source), x, y, z), expected, rtol=2e-4)


def site(move):
    def point(x, y):
        return (moved := move(complex(x, y))).real, moved.imag

    ring = tuple(point(*corner) for corner in ((-20, 0), (0, -5), (5, 15), (-8, 6)))
    sources = [
        Source("vent", *point(0, 0), 2.0),
        Source("shed", *point(-10, 8), 6.0, sigma_y0=2.0, sigma_z0=1.0),
        Source("pond", *point(-5, 4), 0.0, rings=(ring,)),
    ]
    sensors = [
        Sensor("near", *point(30, 3), 2.0),
        Sensor("upwind", *point(-60, 10), 2.0),
        Sensor("hill", *point(300, -10), 2.0, elevation=12.0, hill_height=40.0),
        Sensor("beam", *point(50, -40), 1.0, far_end=(*point(70, 60), 3.0)),
    ]
    return sources, sensors


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("angle", "shift"), [(0.0, 5e5 + 4e6j), (0.7, 0.0), (-2.9, 300 - 70j)])
def test_rotation_and_translation_change_nothing(transport, scheme, angle, shift):
    usual = transfer(transport(scheme), *site(lambda place: place))
    turned = transport(scheme, wind_direction=np.radians(270.0) - angle)
    moved = transfer(turned, *site(lambda place: place * np.exp(1j * angle) + shift))
    np.testing.assert_allclose(moved, usual, rtol=1e-4, atol=1e-12)


def test_only_meander_reaches_upwind_and_alike_in_every_direction(transport, plume_only, at):
    source, angles = Source("vent", 0.0, 0.0, 2.0), np.radians([95.0, 180.0, 230.0])
    x, y = 50 * np.cos(angles), 50 * np.sin(angles)
    upwind = at(transport(), source, x, y, 2.0)
    assert upwind.min() > 0
    np.testing.assert_allclose(upwind / upwind[:, :1], 1.0, rtol=1e-5)
    assert not at(plume_only(), source, x, y, 2.0).any()


def test_nothing_is_read_within_a_metre_of_a_source(transport, at):
    found = at(transport(), Source("vent", 0.0, 0.0, 2.0), np.array([0.0, 0.99, -0.5, 1.01]), 0.0, 2.0)
    assert not found[:, :3].any()
    assert found[:, 3].min() > 0


def test_a_convective_plume_ends_well_mixed_and_stays_under_the_lid(transport, at):
    air = transport(mechanical_mixing_height=100.0)
    found = at(air, Source("vent", 0.0, 0.0, 2.0), 30e3, 0.0, np.array([149.0, 151.0, 301.0]))[1]
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    assert found[0] > 0
    assert found[2] == 0


def test_a_source_above_a_convective_layer_spreads_as_in_stable_air(transport):
    air = transport(mechanical_mixing_height=100.0)
    sensors = [Sensor("", 500.0, 0.0, height) for height in (2.0, 395.0, 400.0, 405.0)]
    high, low = Source("high", 0.0, 0.0, 400.0), Source("low", 0.0, 0.0, 2.0)
    together = transfer(air, [high, low], sensors)
    ground, under, level, over = together[1, :, 0]
    assert ground < 1e-9 * level
    assert 0 < under < level > over > 0
    apart = np.concatenate([transfer(air, [source], sensors) for source in (high, low)], axis=2)
    np.testing.assert_allclose(together, apart, rtol=2e-5, atol=1e-20)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("height", [0.0, 3.0, 40.0])
def test_what_is_left_out_past_the_plumes_edge_is_under_1e_5_of_the_axis(
    transport, plume_only, at, scheme, height
):
    source, air = Source("vent", 0.0, 0.0, height), transport(scheme)
    angles = np.radians(np.arange(0.0, 90.0, 0.5))
    for radius in (10.0, 40.0, 150.0, 2000.0):
        x, y = np.append(radius * np.cos(angles), -radius), np.append(radius * np.sin(angles), 0.0)
        whole, plume = at(air, source, x, y, 2.0), at(plume_only(scheme), source, x, y, 2.0)
        left_out = np.where(np.isclose(whole, whole[:, -1:], rtol=1e-6, atol=0.0), plume, 0.0)
        has_plume = whole[:, 0] > 1.01 * whole[:, -1] + 1e-12
        assert np.all(left_out.max(axis=1)[has_plume] <= 1e-5 * plume.max(axis=1)[has_plume])


def test_a_site_raised_as_a_whole_is_flat(transport, at):
    source = Source("vent", 0.0, 0.0, 2.0)
    raised = at(
        transport(), replace(source, elevation=1600.0), 80.0, 3.0, 2.0, elevation=1600.0, hill_height=1700.0
    )
    np.testing.assert_array_equal(raised, at(transport(), source, 80.0, 3.0, 2.0))


def test_a_taller_hill_blocks_more_of_a_stable_plume_and_none_of_a_convective_one(transport, at):
    air, source = transport(wind_speed=0.5, friction_velocity=0.1), Source("stack", 0.0, 0.0, 25.0)
    low, tall = (at(air, source, 200.0, 0.0, 0.0, elevation=25.0, hill_height=top) for top in (25.0, 90.0))
    np.testing.assert_array_equal(tall[:3], low[:3])
    assert 1.1 * low[5] < tall[5] <= 2.001 * low[5]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"sigma_v": 0.0, "sigma_w": 0.0},
        {"sigma_theta": 1e-9, "sigma_w": 1e-9},
        {"friction_velocity": 0.0, "convective_velocity": 0.0},
        {"friction_velocity": 0.001, "wind_speed": 0.28},
        {"mixing_height": 0.0},
        {"mixing_height": 1.0, "sigma_w": 0.5},
        {"mixing_height": 9000.0, "wind_speed": 60.0},
        {"obukhov_length": [-1e-9, -1e12, 0.0, 1e-9, 1e12, -1.0]},
        {"roughness_length": 3.0},
        {"roughness_length": 1e-6},
    ],
    ids=str,
)
def test_extremes_give_finite_values_that_are_not_negative(transport, scheme, columns):
    square = (((-5.0, -5.0), (5.0, -5.0), (5.0, 5.0), (-5.0, 5.0)),)
    sources = [
        Source("", 0.0, 0.0, height, rings=rings)
        for height in (0.0, 2.0, 300.0, 6000.0)
        for rings in ((), square)
    ]
    sensors = [
        Sensor("", x, 0.0, height, far_end=far, elevation=ground, hill_height=ground + 200.0)
        for x in (0.0, 1.0, 5.0, 100.0, 1e5)
        for height in (0.0, 2.0, 7000.0)
        for ground in (0.0, -50.0, 400.0)
        for far in (None, (x, 0.0, height + 9.0), (x + 50.0, 0.0, height), (x, 1e-9, height))
    ]
    found = transfer(transport(scheme, **columns), sources, sensors)
    assert np.isfinite(found).all()
    assert found.min() >= 0.0
    assert found.max(axis=(1, 2)).min() > 0.0


@pytest.mark.parametrize("half_width", [0.0, 0.0199, 0.0201, 1.0, 30.0])
def test_a_strip_reads_the_mean_of_the_gaussian_over_it(half_width):
    y, half = np.linspace(0.0, half_width + 4.0, 200), max(half_width, 1e-5)
    exact = (special.ndtr(half - y) - special.ndtr(-half - y)) / (2 * half)
    np.testing.assert_allclose(lateral_term(y, np.full(200, half_width), 1.0), exact, rtol=1.1e-3)


VENT = Source("vent", 0.0, 0.0, 1.0)
POND = Source("pond", 0.0, 0.0, 0.0, rings=(((-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)),))
RAIN = 4e-3 / 3600.0  # 4 mm/h
GASES = {
    "dry_deposition": Gas(deposition_velocity=0.02),
    "wet_deposition": Gas(scavenging_coefficient=1e-3),
    "total_deposition": Gas(deposition_velocity=0.02, scavenging_coefficient=1e-3),
}


def low_wind(air):
    """The effective wind of a low source and receptor in stable air: the mean from 0.5 to 5 m."""
    heights = np.linspace(0.5, 5.0, 901)
    profiles = tabulate(air.layer.values)["wind_speed"][3:]
    return np.array([np.trapezoid(np.interp(heights, HEIGHTS, row), heights) / 4.5 for row in profiles])


@pytest.mark.parametrize("source", [VENT, POND], ids=["point", "area"])
@pytest.mark.parametrize("far_end", [None, (300.0, 5.0, 2.0)], ids=["point", "beam"])
def test_decay_halves_the_gas_in_each_half_life(transport, at, source, far_end):
    lasting, decaying = (
        at(transport(gas=gas), source, 300.0, 0.0, 2.0, far_end=far_end)
        for gas in (Gas(), Gas(half_life=120.0))
    )
    np.testing.assert_allclose(
        (decaying / lasting)[3:], 0.5 ** (300.0 / low_wind(transport()) / 120.0), rtol=2e-3
    )


def test_rain_washes_out_by_its_power_law(transport, at):
    air = transport(gas=Gas(scavenging_coefficient=1e-3, scavenging_exponent=0.5), precipitation=RAIN)
    left = at(air, VENT, 300.0, 0.0, 2.0) / at(transport(), VENT, 300.0, 0.0, 2.0)
    np.testing.assert_allclose(left[3:], np.exp(-2e-3 * 299.0 / low_wind(air)), rtol=1e-4)


@pytest.mark.parametrize("measures", GASES)
@pytest.mark.parametrize("scheme", ["aermod", "simplified"])
@pytest.mark.parametrize("source", [VENT, Source("stack", 0.0, 0.0, 12.0), POND], ids=lambda each: each.name)
def test_what_is_airborne_and_what_has_deposited_add_up_to_the_release(
    plume_only, at, measures, scheme, source
):
    air = plume_only(scheme, gas=GASES[measures], precipitation=RAIN)
    x = np.geomspace(0.01, 500.0, 1500)
    lines = [
        Sensor("", each, -4 * each - 9, 0.0, far_end=(each, 4 * each + 9, 0.0), measures=measures)
        for each in x
    ]
    deposited = np.trapezoid(transfer(air, [source], lines)[..., 0] * (8 * x + 18), x)
    airborne = at(air, source, 500.0, 0.0, 2.0) / at(plume_only(scheme), source, 500.0, 0.0, 2.0)
    assert deposited[:5].min() > 0.02
    np.testing.assert_allclose(airborne + deposited, 1.0, atol=0.004)


def test_gauges_read_the_flux_at_the_ground_whatever_their_height(transport):
    air = transport(gas=GASES["total_deposition"], precipitation=RAIN)
    sensors = [Sensor("", 60.0, 2.0, 0.0), *(Sensor("", 60.0, 2.0, 9.0, measures=each) for each in GASES)]
    ground, dry, wet, total = transfer(air, [VENT, POND], sensors).swapaxes(0, 1)
    np.testing.assert_allclose(dry, 0.02 * ground, rtol=1e-5)
    np.testing.assert_allclose(total, dry + wet, rtol=1e-5)
    assert wet.min() > 0


@pytest.mark.parametrize("precipitation", [0.0, np.nan])
def test_without_rain_nothing_is_washed_out(transport, at, precipitation):
    air = transport(
        gas=Gas(scavenging_coefficient=1e-3, scavenging_exponent=0.0), precipitation=precipitation
    )
    np.testing.assert_array_equal(at(air, VENT, 60.0, 0.0, 2.0), at(transport(), VENT, 60.0, 0.0, 2.0))
    assert not at(air, VENT, 60.0, 0.0, 0.0, measures="wet_deposition").any()
    assert any("assumed dry" in note for note in air.notes.assumed) == np.isnan(precipitation)


def test_a_gauge_needs_a_gas_that_deposits(transport, at):
    with pytest.raises(InputError, match="Set deposition_velocity under"):
        at(transport(gas=GASES["wet_deposition"]), VENT, 60.0, 0.0, 0.0, measures="dry_deposition")
