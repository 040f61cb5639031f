from functools import partial

import numpy as np
import pytest

from plume.case import Case, Gas, Model, Sensor, Weather
from plume.dispersion.atmosphere import prepare
from tests.dispersion.routes import transfer

# From very convective to very stable, each with its u* from the wind.
AIRS = {
    "wind_speed": [1.8, 4.0, 8.0, 9.0, 3.5, 1.2],
    "obukhov_length": [-5.0, -40.0, -600.0, 900.0, 40.0, 4.0],
    "mixing_height": [1500.0, 300.0, 900.0, 1000.0, 200.0, 30.0],
}


def _transport(scheme="aermod", gas=None, **columns):
    """Six hours of west wind. A column given here replaces its usual values."""
    usual = {"wind_direction": np.radians(270.0), "wind_height": 10.0, "roughness_length": 0.05}
    columns = np.broadcast_arrays(*(given := usual | AIRS | columns).values())
    measured = {name: column.astype(float) for name, column in zip(given, columns, strict=True)}
    start = np.datetime64("2020-06-01", "ns") + np.arange(6) * np.timedelta64(1, "h")
    return prepare(Case(Weather(start, 3600.0, measured), model=Model(scheme), gas=gas or Gas()))


def _at(transport, source, x, y, height, **more):
    """P of one source as [interval, ...], at points that broadcast together."""
    x, y, height = np.broadcast_arrays(x, y, height)
    points = zip(x.ravel().tolist(), y.ravel().tolist(), height.ravel().tolist(), strict=True)
    sensors = list(map(partial(_sensor, **more), points))
    return transfer(transport, [source], sensors).reshape(-1, *x.shape)


def _sensor(point, **more):
    return Sensor("point", *point, **more)


@pytest.fixture
def transport():
    return _transport


@pytest.fixture
def at():
    return _at


@pytest.fixture
def plume_only():
    """Air without meander, which leaves the plume term alone."""
    from dataclasses import replace

    def build(*arguments, **columns):
        air = _transport(*arguments, **columns)
        return replace(air, switches=air.switches._replace(meander=False))

    return build
