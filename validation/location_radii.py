"""How often `locate`'s radius holds the source on simulated sites.

Usage: python -m validation.location_radii

The plumes are our own model's, so this tests the search and not the physics. They follow a wind that the
mast does not log: its direction is turned and wanders, and its turbulence is out by a factor.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import plume
from validation.tables import markdown

SETTINGS = {
    "site": {"latitude": 40.0, "longitude": -105.0, "roughness_length": 0.05},
    "gas": {"name": "CH4"},
    "weather": {"wind_height": 2.0},
}
SITES = 20  # of each kind
FIRST_SEED = 100  # `VEER` was chosen on sites with lower seeds.
MINUTES = 90
RATE = 3.0  # kg/h
# How far the wind turns in the record [degrees], and whether the sensor is on a car.
KINDS = {
    "Six masts, turning wind": (150.0, False),
    "Six masts, steady wind": (0.0, False),
    "A car on a straight road": (40.0, True),
}


def red_noise(random: np.random.Generator, deviation: float) -> np.ndarray:
    """A series by the minute, with a memory of about five."""
    return signal.lfilter([0.6], [1.0, -0.8], random.normal(0.0, deviation, MINUTES))


def winds(random: np.random.Generator, sweep: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A westerly as it was logged, and as the plumes felt it."""
    direction = 270.0 + sweep * np.linspace(-0.5, 0.5, MINUTES) + red_noise(random, 7.0)
    logged = pd.DataFrame(
        {
            "time": pd.date_range("2024-06-01T15:00Z", periods=MINUTES, freq="min"),
            "wind_speed [m/s]": random.uniform(2.0, 5.0) * np.exp(red_noise(random, 0.15)),
            "wind_direction [deg]": direction % 360,
            "sigma_v [m/s]": 0.5,
        }
    )
    felt = logged.copy()
    felt["wind_direction [deg]"] = (direction + random.normal(0.0, 7.0) + red_noise(random, 5.0)) % 360
    felt["sigma_v [m/s]"] *= random.lognormal(0.0, 0.25)
    return logged, felt


def masts(random: np.random.Generator, times: pd.Series) -> dict[str, pd.DataFrame]:
    """An arc of masts, 70 m downwind of the origin."""
    bearings = np.radians(np.linspace(30.0, 150.0, 6) + random.normal(0.0, 5.0, 6))
    sensors = pd.DataFrame({"x [m]": 70.0 * np.sin(bearings), "y [m]": 70.0 * np.cos(bearings)})
    sensors["name"], sensors["height [m]"] = list("ABCDEF"), 2.0
    rows = pd.MultiIndex.from_product([times, sensors["name"]], names=["time", "sensor"])
    return {"sensors": sensors, "observations": rows.to_frame(index=False)}


def car(times: pd.Series) -> dict[str, pd.DataFrame]:
    """Up and down 2 km of a road 100 m downwind of the origin, at 8 m/s."""
    seconds = np.arange(0, 60 * MINUTES, 3)
    track = {"x [m]": 100.0, "y [m]": np.abs(8.0 * seconds % 4000.0 - 2000.0) - 600.0, "height [m]": 2.0}
    when = times[0] + pd.to_timedelta(seconds, unit="s")
    return {"observations": pd.DataFrame({"time": when, "sensor": "Car", **track})}


def search_site(seed: int, sweep: float, moving: bool) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    logged, felt = winds(random, sweep)
    tables = car(logged["time"]) if moving else masts(random, logged["time"])
    (x, y), readings = random.uniform(-30.0, 30.0, 2), tables["observations"]
    source = {"name": ["leak"], "x [m]": x, "y [m]": y, "height [m]": random.uniform(0.5, 4.0)}
    readings["concentration [ppm]"] = 2.0
    sources = pd.DataFrame(source | {"rate [kg/h]": RATE})
    gas = plume.forward(plume.make_case(SETTINGS, weather=felt, sources=sources, **tables)).concentrations
    assert gas is not None
    scatter, noise = random.lognormal(-0.045, 0.3, len(gas)), random.normal(0.0, 0.02, len(gas))
    readings["concentration [ppm]"] += gas["total [ppm]"].to_numpy() * scatter + noise
    located = plume.locate(plume.make_case(SETTINGS, weather=logged, **tables)).located
    if located.empty:
        return {"found": 0}
    errors = np.hypot(located["x [m]"] - x, located["y [m]"] - y)
    nearest = located.loc[errors.idxmin()]
    held = nearest["lower [kg/h]"] <= RATE <= nearest["upper [kg/h]"]
    return {"found": len(located), "error": errors.min(), "radius": nearest["radius [m]"], "held": held}


def report() -> str:
    rows = []
    for number, (kind, layout) in enumerate(KINDS.items()):
        sites = pd.DataFrame(
            [search_site(FIRST_SEED + number * SITES + each, *layout) for each in range(SITES)]
        )
        found = sites[sites["found"] > 0]
        shares = (found["error"] <= found["radius"], found["held"].astype(bool))
        rows.append(
            (
                kind,
                f"{len(found)} of {SITES}",
                (found["found"] - 1).sum(),
                *(f"{found[name].median():.1f}" for name in ("error", "radius")),
                *(f"{share.sum()} of {len(found)}" for share in shares),
            )
        )
    headers = ["Site", "Found", "Extra sources", "Median error [m]", "Median radius [m]"]
    return markdown([*headers, "Inside the radius", "Rate in its interval"], rows)


if __name__ == "__main__":
    print(report())
