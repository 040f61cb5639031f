import numpy as np

from plume.dispersion import effective
from plume.dispersion.effective import pack_met
from plume.dispersion.records import LEVELS


def test_the_flow_is_interpolated_and_averaged_exactly(transport):
    weather = transport()
    air = pack_met(weather, np.array([1]), 5000.0)[0]
    bottom, top = np.array([0.0, 0.7, 3.0, 14.0, 9.0]), np.array([5.0, 0.9, 260.0, 14.0, 4.0])
    grids = np.linspace(np.maximum(np.minimum(bottom, top), 0.5), top, 20_001)
    exact = np.interp(grids, LEVELS, air.wind_speed).mean(axis=0)
    np.testing.assert_allclose(
        effective.mean_flow(air, bottom, top, weather.switches).wind_speed, exact, rtol=2e-5
    )
    found = effective.flow_at(air, top, weather.switches)[0].sigma_w
    np.testing.assert_allclose(found, np.interp(top, LEVELS, air.sigma_w), rtol=1e-6)
