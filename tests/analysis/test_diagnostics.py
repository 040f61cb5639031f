from dataclasses import replace

import numpy as np
import pytest

from plume.analysis.diagnostics import diagnose
from plume.io.load import load_case


def test_no_false_alarm_on_the_field_cases(shared):
    warnings = {
        path.parent.name: diagnose(load_case(path)).warnings for path in shared.glob("field/*/case.toml")
    }
    assert set(warnings.values()) == {()}


@pytest.mark.parametrize("name", ["metec", "ginninderra-on", "chilbolton-04", "drone"])
def test_a_reversed_wind(shared, name):
    case = load_case(shared / "field" / name)
    measured = {**case.weather.measured, "wind_direction": case.weather["wind_direction"] + np.pi}
    (warning,) = diagnose(replace(case, weather=replace(case.weather, measured=measured))).warnings
    # In the drone's one wind, a reversed angle and an angle from east are the same.
    assert "reversed" in warning or (name == "drone" and "from east" in warning)


@pytest.mark.parametrize(("name", "hours"), [("metec", -7), ("metec", 1), ("ginninderra-on", 2)])
def test_a_clock_that_is_off(shared, name, hours):
    case = load_case(shared / "field" / name)
    late = replace(case.observations, time=case.observations.time + np.timedelta64(hours, "h"))
    assert f'lag = "{hours}h"' in diagnose(replace(case, observations=late)).warnings[0]
