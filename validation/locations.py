"""How closely `locate` places known releases. Usage: python -m validation.locations DATA_FOLDER"""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import plume
from validation.tables import markdown, print_report

CHILBOLTON = tuple(f"chilbolton-{number:02d}" for number in (2, 3, 4, 5, 8, 9))
CASES = (*CHILBOLTON, "metec", "ginninderra-on", "ginninderra-off")
METRES_PER_DEGREE = 111_195.0
MISSED = {"error": np.inf, "radius": np.nan, "ratio": np.nan, "held": False}


def distances(case: plume.Case, release: Any, located: pd.DataFrame) -> pd.Series:
    """From the true source to each one found [m]. A surveyed position goes before the listed one."""
    if "latitude" in release:
        east = (located["longitude"] - release["longitude"]) * np.cos(np.radians(release["latitude"]))
        return METRES_PER_DEGREE * np.hypot(east, located["latitude"] - release["latitude"])
    source = next(source for source in case.sources if source.name == release["source"])
    return np.hypot(located["x [m]"] - source.x, located["y [m]"] - source.y)


def score_case(folder: Path) -> Iterator[dict[str, Any]]:
    """A row for each true source in each window. One that is missed has an infinite error."""
    case = plume.load_case(folder)
    for (start, end), releases in pd.read_csv(folder / "truth.csv").groupby(["start", "end"]):
        began = time.perf_counter()
        located = plume.locate(case, start=start, end=end).located
        seconds, on = time.perf_counter() - began, int((releases["rate [kg/h]"] > 0).sum())
        for _, release in releases.iterrows():
            row = {"case": folder.name, "source": release["source"], "on": on, "found": len(located)}
            row |= {"seconds": seconds, **MISSED}
            if on and len(located):
                apart, rate = distances(case, release, located), release["rate [kg/h]"]
                nearest = located.loc[apart.idxmin()]
                row["error"], row["radius"] = apart.min(), nearest["radius [m]"]
                row["ratio"] = nearest["rate [kg/h]"] / rate
                row["held"] = nearest["lower [kg/h]"] <= rate <= nearest["upper [kg/h]"]
            yield row


def score_drone(folder: Path) -> dict[str, Any]:
    """The whole flight. Its source's place is known, and its rate is not."""
    case, began = plume.load_case(folder), time.perf_counter()
    located, source = plume.locate(case).located, case.sources[0].name
    row = {"case": folder.name, "source": source, "on": 1, "found": len(located)}
    row |= {"seconds": time.perf_counter() - began, **MISSED}
    if len(located):
        apart = distances(case, {"source": source}, located)
        row |= {"error": apart.min(), "radius": located["radius [m]"][apart.idxmin()]}
    return row


def score_cases(data: Path, names: Sequence[str]) -> pd.DataFrame:
    """These cases, and then the drone."""
    rows = [row for name in names for row in score_case(data / "field" / name)]
    return pd.DataFrame([*rows, score_drone(data / "field" / "drone")])


def _summary(name: str, rows: pd.DataFrame) -> tuple[object, ...]:
    shares = (rows["error"] <= rows["radius"], rows["found"] == rows["on"], rows["held"])
    return (
        name,
        f"{rows['error'].median():.1f}",
        f"{rows['error'].max():.1f}",
        *(f"{share.sum()} of {len(rows)}" for share in shares),
        f"{rows['seconds'].max():.0f}",
    )


def _detail(row: Any) -> tuple[object, ...]:
    forms = ((row.error, ".1f"), (row.radius, ".1f"), (row.ratio, ".2f"))
    figures = (format(value, form) if row.on and not np.isnan(value) else "-" for value, form in forms)
    return (row.case, row.source, row.on, row.found, *figures, f"{row.seconds:.0f}")


def report(data: Path, by_release: bool = False) -> str:
    rows = score_cases(data, CASES)
    chilbolton = rows["case"].isin(CHILBOLTON)
    groups = {
        "Chilbolton, one source": rows[chilbolton & (rows["on"] == 1)],
        "Chilbolton, two sources": rows[chilbolton & (rows["on"] == 2)],
        "METEC": rows[rows["case"] == "metec"],
        "Ginninderra": rows[rows["case"] == "ginninderra-on"],
    }
    totals = ["Releases", "Median error [m]", "Largest [m]", "Inside the radius", "Count right"]
    totals += ["Rate in its interval", "Slowest [s]"]
    details = ["Case", "Source", "On", "Found", "Error [m]", "Radius [m]", "Rate / truth", "Time [s]"]
    return "\n\n".join(
        [
            "## Locations",
            "`locate` runs over each release's window, with no source list. The error is the distance from "
            "the true source to the nearest one found. The defaults were chosen with these releases in view, "
            "so a new site may do worse.",
            markdown(totals, (_summary(name, group) for name, group in groups.items())),
            *([markdown(details, map(_detail, rows.itertuples()))] if by_release else []),
        ]
    )


if __name__ == "__main__":
    print_report(partial(report, by_release=True), __doc__)
