import numpy as np
import pytest

from plume.met import radiation, surface_layer
from plume.met.radiation import sun_path
from plume.met.surface_layer import epoch_seconds


def test_the_standard_atmosphere():
    assert surface_layer.standard_pressure(1000.0) == pytest.approx(89875.0, rel=1e-4)
    assert surface_layer.air_density(288.15, 101325.0) == pytest.approx(1.225, rel=1e-3)
    assert surface_layer.specific_volume(273.15, 101325.0, 1.0) == pytest.approx(0.022414, rel=1e-4)


def test_the_midsummer_sun_stands_at_the_tilt_of_the_earth():
    seconds = epoch_seconds(np.array(["2021-06-21T12:02", "2021-06-21T00:02"], "M8[ns]"))
    elevation = sun_path(seconds, 51.48, 0.0).elevation_at(seconds)
    np.testing.assert_allclose(elevation, [90 - 51.48 + 23.44, 51.48 + 23.44 - 90], atol=0.06)


def test_radiation_balances_at_the_critical_elevation():
    elevation = 15.0
    for _ in range(50):
        elevation = radiation.critical_elevation(elevation, 288.0, 0.3, 0.2)
    assert radiation.net_radiation(elevation, 288.0, 0.3, 0.2) == pytest.approx(0.0, abs=1e-6)
    assert radiation.insolation(1.7, 0.0) == 0.0
    assert radiation.insolation(90.0, 1.0) == pytest.approx(240.0)


@pytest.mark.parametrize(("ratio", "shear"), [(-2.0, 33**-0.25), (-0.1, 2.6**-0.25), (1e-3, 1.00493)])
def test_the_stability_correction_integrates_the_dimensionless_shear(ratio, shear):
    low, high = surface_layer.stability_correction(ratio * np.array([0.9999, 1.0001]))
    assert 1.0 - (high - low) / 2e-4 == pytest.approx(shear, rel=1e-5)
