import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plume
from plume.workflows.aligning import PRIOR_SCALE
from plume.workflows.locate import constants
from plume.workflows.locate.sample import take_sample
from plume.workflows.locate.scene import turn_of
from plume.workflows.problem import build_problem
from plume.workflows.selection import Selection

SETTINGS = {"site": {"latitude": 40.0, "longitude": -105.0}, "gas": {"name": "CH4"}}
TIMES = pd.date_range("2024-06-01T15:00Z", periods=600, freq="s")
WEATHER = pd.DataFrame({"time": TIMES, "wind_speed [m/s]": 3.0, "wind_direction [deg]": 270.0})


def problem_of(speed=None):
    """Ten minutes at 1 Hz in a westerly, from a mast or from a sensor that goes north at this speed."""
    readings = pd.DataFrame({"time": TIMES, "sensor": "s", "concentration [ppm]": 2.0 + np.arange(600.0)})
    place = {"x [m]": 50.0, "y [m]": (speed or 0.0) * np.arange(600), "height [m]": 2.0}
    tables = {"observations": readings.assign(**place)}
    if speed is None:
        tables = {"observations": readings, "sensors": pd.DataFrame(place)[:1].assign(name="s")}
    return build_problem(plume.make_case(SETTINGS, weather=WEATHER, **tables), Selection())


@pytest.mark.parametrize(("speed", "size"), [(None, 60), (0.01, 60), (constants.TRACK_LENGTH / 5, 5)])
def test_quick_readings_are_averaged_over_a_minute_or_a_length_of_track(speed, size):
    problem = problem_of(speed)
    observed = take_sample(problem).observed
    means = observed.weights @ problem.observations.value[observed.rows]
    np.testing.assert_allclose(means, problem.observations.value.reshape(-1, size).mean(axis=1))


@pytest.mark.parametrize("speed", [None, 2.0])
def test_only_places_upwind_send_their_gas_with_the_wind(speed):
    sample = take_sample(problem_of(speed))
    places = np.array([[49.0, 0.0, 1.0], [51.0, 0.0, 1.0]])
    assert sample.share_with_the_wind(places, np.ones((2, len(sample.rows)))).tolist() == [1.0, 0.0]


@pytest.mark.parametrize("deviations", [-3.0, -0.5, 0.0, 2.0])
def test_the_vane_has_the_prior_of_invert(deviations):
    turn = turn_of(problem_of(), np.array([deviations, 0.0, 0.0]))
    assert stats.laplace.cdf(turn, scale=PRIOR_SCALE) == pytest.approx(stats.norm.cdf(deviations))
