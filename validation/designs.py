"""Sensor placement against even spacing, on weather that the choice did not see.

python -m validation.designs DATA_FOLDER
"""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import plume
from validation.tables import markdown, print_report

SETTINGS = {
    "site": {"latitude": 40.6, "longitude": -105.1, "roughness_length": 0.05},
    "gas": {"name": "CH4"},
    "weather": {"wind_height": 2.4},
}
SOURCES = pd.DataFrame(
    {"name": ["A", "B", "C", "D"], "x [m]": [22, -4, -26, 24], "y [m]": [14, -20, 12, -18]}
    | {"height [m]": [4.5, 2.0, 2.5, 1.0]}
)
FENCE = shapely.box(-60.0, -50.0, 60.0, 50.0)
NOISE = "0.1 ppm"
TURNS = 6  # of the even layout along the fence


def made_up_weather(seed: int, concentration: float, hours: int = 24 * 60) -> pd.DataFrame:
    """Hourly winds from a von Mises distribution about the south-west. At 0 they come from all round."""
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "time": pd.date_range("2024-04-01 00:00Z", periods=hours, freq="1h"),
            "wind_speed [m/s]": 0.5 + 3.5 * random.weibull(2.0, hours),
            "wind_direction [deg]": (240.0 + np.degrees(random.vonmises(0.0, concentration, hours))) % 360,
        }
    )


def covered(weather: pd.DataFrame, places: np.ndarray) -> float:
    """The mean share of time that sensors at these places cover the sources."""
    names = [f"S{index}" for index in range(len(places))]
    sensors = pd.DataFrame({"name": names, "x [m]": places[:, 0], "y [m]": places[:, 1], "height [m]": 2.0})
    case = plume.make_case(SETTINGS, weather=weather, sources=SOURCES, sensors=sensors)
    return float(plume.design(case, add=0, noise=NOISE, fence=FENCE, cell=200).summary["covered"]["existing"])


def halves(weather: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return weather[: len(weather) // 2], weather[len(weather) // 2 :]


def covered_by_choice(past: pd.DataFrame, future: pd.DataFrame, count: int) -> float:
    """The coverage in the `future` of places chosen on the `past`."""
    case = plume.make_case(SETTINGS, weather=past, sources=SOURCES)
    chosen = plume.design(case, add=count, noise=NOISE, fence=FENCE, cell=200).placement
    return covered(future, chosen[["x [m]", "y [m]"]].to_numpy())


def compare(past: pd.DataFrame, future: pd.DataFrame, count: int) -> tuple[float, list[float]]:
    """That, and the coverage of each turn of even spacing."""
    shares = (np.arange(count) + np.arange(TURNS)[:, None] / TURNS) / count
    even = shapely.line_interpolate_point(FENCE.exterior, shares, normalized=True)
    return (
        covered_by_choice(past, future, count),
        [covered(future, shapely.get_coordinates(points)) for points in even],
    )


def report(data: Path) -> str:
    """The scores, as Markdown."""
    records = {
        "Simulated, from all round": made_up_weather(0, 0.0),
        "Simulated, prevailing": made_up_weather(0, 2.0),
    }
    for name in ("metec", "ginninderra-on"):
        records[f"Measured, {name}"] = pd.read_csv(data / "field" / name / "weather.csv")
    rows = []
    for name, weather in records.items():
        for count in (3, 6):
            chosen, even = compare(*halves(weather), count)
            rows.append(
                (name, count, f"{chosen:.1%}", f"{np.mean(even):.1%} ({min(even):.1%} to {max(even):.1%})")
            )
    return (
        "## Sensor placement\n\n"
        f"Four sources inside a fence of 120 by 100 m, a leak of 1 kg/h, and {NOISE} of noise. Places are "
        "chosen on the first half of each record, and scored by the share of the second that they cover. "
        f"Even spacing is the mean of {TURNS} turns along the fence, with the worst and best.\n\n"
        f"{markdown(['Wind', 'Sensors', 'Chosen', 'Even spacing'], rows)}\n"
    )


if __name__ == "__main__":
    print_report(report, __doc__)
