"""Each formula against its limits, and each approximation against its stated error."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy import special

from plume.dispersion import _simd, effective, sigmas
from plume.dispersion._simd import WIDTH, read, write
from plume.dispersion.atmosphere import pack_air
from plume.dispersion.gaussian import lateral_term
from plume.dispersion.records import LEVELS
from plume.dispersion.terrain import dividing_streamline, share_below, vertical_term
from plume.met.profiles import tabulate


def on_lanes(function, values):
    """A function of one argument, compiled for lanes. The count leaves the last of them part full."""

    @numba.njit
    def apply(row, count):
        for first in range(0, count, WIDTH):
            write(row, first, count, function(read(row, first, count)))

    row = np.append(values, np.full(WIDTH, np.nan)).astype(np.float32)
    given = row[: len(values)].astype(float)
    apply(row, len(values))
    return given, row[: len(values)]


def test_exp2():
    x, found = on_lanes(_simd.exp2, np.linspace(-99.9, 120.0, 20_001))
    np.testing.assert_allclose(found, np.exp2(x), rtol=5e-7)
    assert not on_lanes(_simd.exp2, np.array([-100.0, -500.0, -1e30]))[1].any()


def test_log2():
    x, found = on_lanes(_simd.log2, np.geomspace(1e-12, 1e12, 20_001))
    np.testing.assert_allclose(found, np.log2(x), atol=1e-6, rtol=2e-7)


@pytest.mark.parametrize("function", [np.log, np.cbrt, np.arctan], ids=lambda function: function.__name__)
def test_numpys_functions_on_lanes(function):
    x, found = on_lanes(function, np.geomspace(1e-9, 1e6, 20_001))
    np.testing.assert_allclose(found, function(x), atol=1e-6, rtol=2e-6)


@pytest.mark.parametrize("scheme", ["aermod", "simplified"])
def test_the_kernels_profiles_are_those_of_the_boundary_layer(transport, scheme):
    weather = transport(scheme)
    intervals = np.arange(3 * WIDTH + 5) % len(weather.layer.valid)
    airs = pack_air(weather, intervals, 5000.0)
    for name, profile in tabulate(weather.layer.values, weather.gradual_inversion).items():
        np.testing.assert_allclose(airs[name], profile[intervals], rtol=1e-5, atol=1e-8)


def test_normal_tail():
    x, found = on_lanes(_simd.normal_tail, np.linspace(-6.0, 6.0, 20_001))
    np.testing.assert_allclose(found, special.ndtr(-np.abs(x)), rtol=5e-6)


@pytest.mark.parametrize("half_width", [0.0, 0.0199, 0.0201, 1.0, 30.0])
def test_a_strip_reads_the_mean_of_the_gaussian_over_it(half_width):
    y, half = np.linspace(0.0, half_width + 4.0, 200), max(half_width, 1e-5)
    exact = (special.ndtr(half - y) - special.ndtr(-half - y)) / (2 * half)
    np.testing.assert_allclose(lateral_term(y, np.full(200, half_width), 1.0), exact, rtol=1.1e-3)


@pytest.mark.parametrize("sigma_z", [2.0, 15.0, 40.0, 100.0, 159.0, 161.0, 900.0])
@pytest.mark.parametrize("height", [0.0, 30.0, 99.0, -40.0, 350.0])
def test_skipped_images_change_the_vertical_term_by_under_2e_5(height, sigma_z):
    at, lid = np.linspace(0.0, 100.0, 401), 100.0
    images = height + 2 * lid * np.arange(-100, 101)[:, None]
    exact = sum(np.exp(-0.5 * ((at + sign * images) / sigma_z) ** 2).sum(axis=0) for sign in (-1, 1))
    found = np.array([vertical_term(*map(np.float64, (each, height, sigma_z, lid))) for each in at])
    np.testing.assert_allclose(found, exact / (np.sqrt(2 * np.pi) * sigma_z), rtol=2e-5, atol=1e-25)
    assert np.trapezoid(found, at) == pytest.approx(1.0, rel=2e-5)
    below = (special.ndtr((at - images) / sigma_z) - special.ndtr((-at - images) / sigma_z)).sum(axis=0)
    np.testing.assert_allclose(share_below(at, height, np.full(401, sigma_z), lid), below, atol=2e-5)


def test_spreads_begin_in_step_with_time_and_end_on_their_power_laws():
    def slope(function, time):
        return np.log2(function(2.0 * time) / function(time))

    laws = {
        0.7: lambda time: sigmas.lateral_spread(0.5, time, 2.0, 500.0, False),
        2 / 3: lambda time: sigmas.surface_spread(0.3, time, 4.0 * time, 50.0),
        0.5: lambda time: sigmas.elevated_spread(0.4, time, 20.0, 0.02),
        2.0: lambda time: sigmas.convective_spread(0.5, time, 1.0, 0.3, -20.0),
    }
    for (power, law), speed in zip(laws.items(), (0.5, 0.3 * np.sqrt(2 / np.pi), 0.4, 0.3), strict=True):
        assert law(1e-3) == pytest.approx(1e-3 * speed, rel=1e-4)
        assert slope(law, 1e8) == pytest.approx(power, rel=1e-4)


@pytest.mark.parametrize("nearness", [0.0, 0.6, 1.0])
def test_the_drafts_have_the_moments_of_the_vertical_wind(nearness):
    up, down = sigmas.draft_speeds(0.9, 2.0, nearness)
    speeds, weights = np.array([up, down]), np.array([down, -up]) / (down - up)
    assert weights @ (5 * speeds**2) == pytest.approx(0.9**2)  # w² + (2w)²
    assert weights @ (13 * speeds**3) == pytest.approx(0.125 * (1 - nearness) * 2.0**3, abs=1e-9)


def test_meander_is_the_random_share_of_the_wind_and_takes_over_in_light_wind_and_far_away():
    assert sigmas.meander_share(0.5, 5.0, 1.0) == pytest.approx(0.02, rel=1e-3)
    assert sigmas.meander_share(0.5, 0.6, 1.0) == 1.0
    assert sigmas.meander_share(0.5, 5.0, 1e8) == pytest.approx(1.0)


def test_the_flow_is_interpolated_and_averaged_exactly(transport):
    weather = transport()
    air = pack_air(weather, np.array([1]), 5000.0)[0]
    bottom, top = np.array([0.0, 0.7, 3.0, 14.0, 9.0]), np.array([5.0, 0.9, 260.0, 14.0, 4.0])
    grids = np.linspace(np.maximum(np.minimum(bottom, top), 0.5), top, 20_001)
    exact = np.interp(grids, LEVELS, air.wind_speed).mean(axis=0)
    np.testing.assert_allclose(
        effective.mean_flow(air, bottom, top, weather.switches).wind_speed, exact, rtol=2e-5
    )
    found = effective.flow_at(air, top, weather.switches)[0].sigma_w
    np.testing.assert_allclose(found, np.interp(top, LEVELS, air.sigma_w), rtol=1e-6)


def test_the_dividing_streamline_in_uniform_flow_is_the_hill_less_u_over_n():
    ones, hills = np.ones(len(LEVELS)), np.array([-5.0, 20.0, 77.0, 400.0])
    air = SimpleNamespace(
        wind_speed=1.5 * ones, potential_temperature=300.0 * ones, potential_temperature_gradient=0.05 * ones
    )
    expected = np.maximum(hills - 1.5 / np.sqrt(9.80616 * 0.05 / 300.0), 0.0)
    np.testing.assert_allclose(dividing_streamline(air, hills), expected, rtol=1e-5)
