"""Plant a reversed wind and wrong clocks in the field cases, and count what `plume.check` catches.

Usage: python -m validation.mistakes DATA_FOLDER
"""

import sys
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import plume

SHIFTS = (-7, -2, -1, 1, 2, 7)
WINDOWS = 8
"""Each long record is also checked in this many pieces, as it stands, for false alarms."""


def verdict(folder: Path, hours: int = 0, reverse: bool = False, piece: int | None = None) -> str:
    """What the check says once the observations' clock is `hours` ahead."""
    settings = tomllib.loads((folder / "case.toml").read_text())
    paths = (folder / f"{name}.csv" for name in ("weather", "sources", "sensors", "observations"))
    tables = {path.stem: pd.read_csv(path) for path in paths if path.exists()}
    tables["weather"]["wind_direction [deg]"] = (
        tables["weather"]["wind_direction [deg]"] + 180 * reverse
    ) % 360
    readings = tables["observations"]
    readings["time"] = pd.to_datetime(readings["time"]) + pd.Timedelta(hours=hours)
    if piece is not None:
        tables["observations"] = readings.iloc[np.array_split(np.arange(len(readings)), WINDOWS)[piece]]
    try:
        warnings = " ".join(plume.check(plume.make_case(settings, **tables)).summary["warnings"])
    except plume.InputError as error:
        return "refused" if "overlap" in str(error) else "other error"
    if "line up" not in warnings:
        return "little overlap" if "overlap" in warnings else "quiet"
    return (
        "reversed"
        if "reversed" in warnings
        else "right shift"
        if f'"{hours}h"' in warnings
        else "wrong shift"
    )


def main(data: Path) -> None:
    for folder in sorted(path.parent for path in data.glob("field/*/sources.csv")):
        shifts = Counter(verdict(folder, hours) for hours in SHIFTS)
        print(f"{folder.name}: as given, {verdict(folder)}; wind reversed, {verdict(folder, reverse=True)}")
        print(f"  clock off: {dict(shifts)}")
        if len(pd.read_csv(folder / "observations.csv")) > 500 * WINDOWS:
            print(f"  pieces as given: {dict(Counter(verdict(folder, piece=n) for n in range(WINDOWS)))}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
