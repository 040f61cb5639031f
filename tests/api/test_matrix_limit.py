import pandas as pd
import pytest

import plume
from plume.errors import InputError


def test_a_matrix_too_large_to_hold_is_refused():
    times = pd.date_range("2024-01-01T00:00Z", periods=8760, freq="h")
    weather = pd.DataFrame({"time": times, "wind_speed [m/s]": 3.0, "wind_direction [deg]": 270.0})
    places = pd.DataFrame({"name": range(1000), "x [m]": range(1000), "y [m]": 0, "height [m]": 2})
    case = plume.make_case(weather=weather, sources=places, sensors=places.assign(**{"y [m]": 50}))
    with pytest.raises(InputError, match="8,760,000,000 entries; the limit is 1,000,000,000"):
        plume.transfer_matrix(case)
