"""Measure again the constant that gives σv where it was not measured.

Usage: python -m validation.constants DATA
"""

from pathlib import Path

import numpy as np
import pandas as pd

import plume
from validation.tables import print_report


def report(data: Path) -> str:
    """Hide the measured σv, infer it, and find the weight on the wind's steps that would match it best."""
    tables = []
    for folder in sorted((data / "field").glob("chilbolton-*")):
        weather = pd.read_csv(folder / "weather.csv")
        settings = {name: plume.load_case(folder).settings[name] for name in ("site", "weather")}
        case = plume.make_case(settings, weather=weather.drop(columns=["sigma_v [m/s]", "sigma_w [m/s]"]))
        layer = plume.boundary_layer(case).boundary_layer
        wind = (
            weather["wind_speed [m/s]"] * np.exp(1j * np.radians(weather["wind_direction [deg]"]))
        ).to_numpy()
        steps = np.imag(np.diff(wind) * np.exp(-1j * np.angle(wind[1:] + wind[:-1])))
        means = {
            "measured": weather["sigma_v [m/s]"] ** 2,
            "inferred": layer["sigma_v [m/s]"] ** 2,
            "shear": 3.6 * layer["friction_velocity [m/s]"] ** 2,
            "steps": steps**2,
        }
        tables.append({name: np.nanmean(values) for name, values in means.items()})
    runs = pd.DataFrame(tables)
    weight, ratios = (
        (runs["measured"] - runs["shear"]).sum() / runs["steps"].sum(),
        np.sqrt(runs["inferred"] / runs["measured"]),
    )
    return (
        f"The σv measured at Chilbolton calls for a `STEP_VARIANCE` of {weight:.2f}. With it hidden, the "
        f"inferred σv is {ratios.min():.2f} to {ratios.max():.2f} of the measured one."
    )


if __name__ == "__main__":
    print_report(report, __doc__)
