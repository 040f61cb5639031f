import numpy as np
import pandas as pd
import pytest

import plume

SOURCES = ["<script>alert(1)</script>", r"$\frac{$ & $x$", "=1+1"]
SENSORS = [
    '"><img src=x onerror=alert(1)>',
    "_$y^$",
    "北 {{ 7*7 }}",
    "The mast by the gate at the south-west corner, no. 4",
]
SETTINGS = """
[site]
name = "</title><b>Pad</b>"
latitude = 40.0
longitude = -105.0
roughness_length = 0.05
timezone = "America/Denver"
[gas]
name = "CH4"
[weather]
wind_height = 2.0
"""


def write_site(folder, speed=3.0, directions=(0, 720)):
    """Six hours at a site with awkward names, where the first source leaks 3 kg/h."""
    folder.mkdir(exist_ok=True)
    count, generator = 180, np.random.default_rng(1)
    weather = {
        "time": pd.date_range("2024-06-01T18:00Z", periods=count, freq="2min"),
        "wind_speed [m/s]": 3.0,
        "wind_direction [deg]": np.linspace(*directions, count) % 360,
    }
    tables = {
        "sources": {"name": SOURCES, "x [m]": [0, 15, -15], "y [m]": [0, 10, -12], "rate [kg/h]": [3, 0, 0]},
        "sensors": {"name": SENSORS, "x [m]": [40, 30, -40, -30], "y [m]": [30, -40, 30, -40]},
    }
    (folder / "case.toml").write_text(SETTINGS)
    for name, columns in tables.items():
        pd.DataFrame(columns | {"height [m]": 2}).to_csv(folder / f"{name}.csv", index=False)
    pd.DataFrame(weather).to_csv(folder / "weather.csv", index=False)
    rows = plume.forward(folder).concentrations
    rows["concentration [ppm]"] = rows.pop("total [ppm]") + generator.normal(2, 0.02, len(rows))
    rows.to_csv(folder / "observations.csv", index=False)
    pd.DataFrame(weather | {"wind_speed [m/s]": speed}).to_csv(folder / "weather.csv", index=False)
    return folder


@pytest.fixture(scope="session")
def make_site():
    return write_site


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="session")
def estimate(site):
    return plume.invert(site)


@pytest.fixture(scope="session")
def timeline(site):
    return plume.monitor(site, alert=1)


@pytest.fixture(scope="session")
def read_page():
    """Parse a page into its tags, and its pieces of text by the tag that holds them."""
    from collections import defaultdict
    from html.parser import HTMLParser

    class Page(HTMLParser):
        def __init__(self, text):
            super().__init__()
            self.tags, self.texts = [], defaultdict(list)
            self.feed(text)

        def handle_starttag(self, tag, attributes):
            self.tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            if data.strip():
                self.texts[self.tags[-1][0]].append(data)

    return Page
