"""A leak's own rise: what it does to small releases, and to Stanford's large ones at their metered rates.

python -m validation.rise DATA_FOLDER
"""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import plume
from plume.case import Emission
from plume.dispersion import rise
from validation.tables import markdown, print_report

SMALL = ("barn", "chilbolton", "ginninderra-on", "metec", "otm33a")
BACKGROUND_QUANTILE = 0.1  # of each sensor's readings on the day of a release


def _releases(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "truth.csv", parse_dates=["start", "end"])


def _modelled(case: plume.Case, start: pd.Timestamp, end: pd.Timestamp, passive: bool) -> pd.Series:
    """ppm by time and sensor."""
    with patch.object(rise, "is_light", lambda transport: not passive):
        table = plume.forward(case, start=start, end=end).concentrations
    assert table is not None
    return table.set_index(["time", "sensor"])["total [ppm]"]


def small_leak_ratios(folder: Path) -> list[float]:
    """For each release, the summed enhancement with rise over that without."""
    case, ratios = plume.load_case(folder), []
    for (start, end), rows in _releases(folder).groupby(["start", "end"]):
        rates = rows.set_index("source")["rate [kg/h]"] / 3600.0
        leaking = replace(case, sources=tuple(replace(s, rate=rates.get(s.name, 0.0)) for s in case.sources))
        risen, passive = (_modelled(leaking, start, end, each).sum() for each in (False, True))
        ratios += [risen / passive] if passive > 0 else []
    return ratios


def observed_over_modelled(folder: Path, passive: bool = False) -> list[float]:
    """For each release, the summed enhancement over the model's at the metered rates."""
    case, meter = plume.load_case(folder), pd.read_csv(folder / "metered.csv", parse_dates=["time"]).dropna()
    minutes = zip(meter["time"].dt.tz_localize(None).to_numpy("M8[ns]"), meter["rate [kg/h]"], strict=True)
    schedule = tuple(Emission(0, at, at + np.timedelta64(1, "m"), max(q, 0.0) / 3600.0) for at, q in minutes)
    case, readings, ratios = replace(case, emissions=schedule), case.observations, []
    assert readings is not None
    times, names = pd.to_datetime(readings.time, utc=True), np.array([each.name for each in case.sensors])
    observed = pd.Series(readings.value * 1e6, [times, names[readings.sensor]]).rename_axis(
        ["time", "sensor"]
    )
    observed -= observed.groupby([times.date, readings.sensor]).transform("quantile", BACKGROUND_QUANTILE)
    for release in _releases(folder).itertuples():
        both = pd.concat([observed, _modelled(case, release.start, release.end, passive)], axis=1).dropna()
        ratios.append(both.iloc[:, 0].sum() / both.iloc[:, 1].sum())
    return ratios


def report(data: Path) -> str:
    small = []
    for site in SMALL:
        ratios = [
            r for folder in sorted((data / "field").glob(f"{site}*")) for r in small_leak_ratios(folder)
        ]
        small.append((site, len(ratios), *(f"{each:.3f}" for each in np.quantile(ratios, [0.0, 0.5, 1.0]))))
    stanford = data / "field" / "stanford"
    large = {"Passive": observed_over_modelled(stanford, passive=True)}
    for factor in (1.0, 0.5, 2.0):
        with patch.object(rise, "LEAK_DIAMETER", factor * rise.LEAK_DIAMETER):
            large[f"With rise, from an opening of {rise.LEAK_DIAMETER:g} m"] = observed_over_modelled(
                stanford
            )
    rates = [f"{rate:.0f} kg/h" for rate in _releases(stanford)["rate [kg/h]"]]
    return "\n\n".join(
        [
            "## A leak's own rise",
            "Small releases: the modelled enhancement with rise over that without, summed over each release.",
            markdown(("Site", "Releases", "Least", "Median", "Most"), small),
            "Stanford: observed over modelled enhancement, at the metered rates. Each sensor's background is "
            f"the {BACKGROUND_QUANTILE:.0%} quantile of its day.",
            markdown(("Model", *rates), [(name, *(f"{r:.2f}" for r in row)) for name, row in large.items()]),
        ]
    )


if __name__ == "__main__":
    print_report(report, __doc__)
