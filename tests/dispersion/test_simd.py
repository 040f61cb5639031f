"""Each formula against its limits, and each approximation against its stated error."""

import numba
import numpy as np
import pytest
from scipy import special

from plume.dispersion import _simd
from plume.dispersion._simd import WIDTH, read, write
from plume.dispersion.effective import pack_met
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
    airs = pack_met(weather, intervals, 5000.0)
    for name, profile in tabulate(weather.layer.values, weather.gradual_inversion).items():
        np.testing.assert_allclose(airs[name], profile[intervals], rtol=1e-5, atol=1e-8)


def test_normal_tail():
    x, found = on_lanes(_simd.normal_tail, np.linspace(-6.0, 6.0, 20_001))
    np.testing.assert_allclose(found, special.ndtr(-np.abs(x)), rtol=5e-6)
