"""Plausible summer weather for the examples."""

import numpy as np
import pandas as pd

from plume.case import Floats

WARMEST_HOUR = 15.0


def drift(random: np.random.Generator, count: int, memory: float) -> Floats:
    """Noise of unit variance that forgets itself over `memory` steps."""
    kept = np.exp(-1.0 / memory)
    values = random.normal(size=count)
    for step in range(1, count):
        values[step] = kept * values[step - 1] + np.sqrt(1.0 - kept**2) * values[step]
    return values


def stamps(times: pd.DatetimeIndex) -> pd.Index:
    """Local times, as a logger writes them."""
    return times.strftime("%Y-%m-%d %H:%M:%S")


def make_weather(
    random: np.random.Generator, times: pd.DatetimeIndex, directions: list[float], pressure: float
) -> pd.DataFrame:
    """Warm, breezy afternoons and light night winds, which turn through `directions` [degrees] in turn."""
    count = len(times)
    hour = pd.Timedelta(hours=1) / (times[1] - times[0])
    warmth = np.cos(2 * np.pi * (np.asarray(times.hour + times.minute / 60) - WARMEST_HOUR) / 24)
    gusts = 0.2 * drift(random, count, 2 * hour) + 0.1 * random.normal(size=count)
    speed = (3.2 + 1.2 * warmth) * np.exp(gusts)
    trend = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(directions)), directions)
    direction = trend + 15 * drift(random, count, hour / 2) + 5 * random.normal(size=count)
    return pd.DataFrame(
        {
            "time": stamps(times),
            "wind_speed [m/s]": speed.round(2),
            "wind_direction [deg]": direction.round() % 360,
            "sigma_theta [deg]": (15 + 6 * warmth + random.normal(size=count)).round(1),
            "temperature [degC]": (19 + 7 * warmth + 0.5 * drift(random, count, hour)).round(1),
            "pressure [hPa]": (pressure + drift(random, count, 24 * hour)).round(1),
            "cloud_cover [%]": np.clip(30 + 20 * drift(random, count, 6 * hour), 0, 100).round(),
        }
    )
