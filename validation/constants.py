"""Measure the empirical constants again, and test the intervals on a site that had no say in them.

Usage: python -m validation.constants DATA
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import plume
from validation.releases import outcome, outcomes, releases, scores
from validation.tables import markdown, print_report

TRIAL_ERROR = 1.0


def interval_parts(data: Path) -> pd.DataFrame:
    """Each release's log error, its statistical variance, and what a unit systematic error adds to that."""
    bare, full = outcomes(data, 0.0), outcomes(data, TRIAL_ERROR)
    deviations = special.ndtri(0.95)

    def lower_variance(table: pd.DataFrame) -> pd.Series:
        return (np.log(table["rate"] / table["lower"]) / deviations) ** 2

    # Where an interval reaches zero its lower end shows nothing, and a lone sensor's full share is assumed.
    share = ((lower_variance(full) - lower_variance(bare)) / TRIAL_ERROR**2).fillna(1.0)
    statistical = (np.log(bare["upper"] / bare["rate"]) / deviations) ** 2
    return bare[["site"]].assign(error=np.log(bare["rate"]), statistical=statistical, share=share)


def likeliest_error(parts: pd.DataFrame) -> float:
    """The systematic error under which these log errors are most probable, with each site counting alike."""
    weights = 1.0 / parts.groupby("site")["error"].transform("size")

    def deviance(error: float) -> float:
        variance = parts["statistical"] + parts["share"] * error**2
        return float(weights @ (np.log(variance) + parts["error"] ** 2 / variance))

    return float(optimize.minimize_scalar(deviance, bounds=(0.0, 2.0)).x)


def systematic_error(data: Path) -> str:
    parts, rows = interval_parts(data), []
    for site in parts["site"].unique():
        error = round(likeliest_error(parts[parts["site"] != site]), 2)
        held_out = pd.DataFrame(outcome(release, error) for release in releases(data) if release.site == site)
        found = scores(held_out)
        rows.append((site, f"{error:.2f}", f"{found['held']} of {len(held_out)}", f"{found['width']:.2f}"))
    headers = ["Site left out", "Fitted to the others", "Its intervals hold", "Median upper/lower"]
    default, bare = outcomes(data)["systematic_error"].iloc[0], scores(outcomes(data, 0.0))
    return (
        f"The likeliest `systematic_error` over all the releases is {likeliest_error(parts):.2f}; the "
        f"default is {default:.2f}. With none, {bare['held']} of {len(parts)} intervals hold.\n\n"
        + markdown(headers, rows)
    )


def step_variance(data: Path) -> str:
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


def report(data: Path) -> str:
    return f"## Intervals and constants\n\n{systematic_error(data)}\n\n{step_variance(data)}"


if __name__ == "__main__":
    print_report(report, __doc__)
