from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from plume.dispersion.records import LEVELS
from plume.dispersion.terrain import dividing_streamline, share_below, vertical_term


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


def test_the_dividing_streamline_in_uniform_flow_is_the_hill_less_u_over_n():
    ones, hills = np.ones(len(LEVELS)), np.array([-5.0, 20.0, 77.0, 400.0])
    air = SimpleNamespace(
        wind_speed=1.5 * ones, potential_temperature=300.0 * ones, potential_temperature_gradient=0.05 * ones
    )
    expected = np.maximum(hills - 1.5 / np.sqrt(9.80616 * 0.05 / 300.0), 0.0)
    np.testing.assert_allclose(dividing_streamline(air, hills), expected, rtol=1e-5)
