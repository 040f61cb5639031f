import numpy as np
import pandas as pd
import pytest

from plume.io.load import load_case

FILES = {
    "weather.csv": "time,wind_speed [m/s],wind_direction [deg]\n"
    "2024-03-17T12:00Z,2.5,270\n2024-03-17T12:01Z,3.25,180\n2024-03-17T12:02Z,4,90\n",
    "sources.csv": "name,x [m],y [m],height [m]\ntank,0,0,2\n",
    "sensors.csv": "name,x [m],y [m],height [m]\nA,50,0,2\nB,0,50,2\n",
}


@pytest.fixture
def load(tmp_path):
    """Load a small case, with some of its settings and files (`weather_csv=...`) replaced."""

    def run(settings="", **files):
        files = FILES | {name.replace("_", "."): content for name, content in files.items()}
        for name, content in files.items():
            if content is not None:
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "case.toml").write_text(settings)
        return load_case(tmp_path)

    return run


@pytest.fixture
def wind():
    """A table of steady west wind."""

    def make(start="2024-03-17T12:00Z", periods=60, freq="min", **columns):
        table = {"time": pd.date_range(start, periods=periods, freq=freq)}
        return pd.DataFrame(
            table | {"wind_speed [m/s]": np.full(periods, 3.0), "wind_direction [deg]": 270.0} | columns
        )

    return make


@pytest.fixture
def sensors():
    return pd.DataFrame({"name": ["A", "B"], "x [m]": [50, 0], "y [m]": [0, 50], "height [m]": 2})
