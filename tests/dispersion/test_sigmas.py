import numpy as np
import pytest

from plume.dispersion import sigmas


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
