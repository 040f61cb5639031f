"""Estimated against true rates, for the controlled releases.

Usage: python -m validation.releases DATA
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import plume
from validation.tables import markdown, print_report

SITES = {"Chilbolton": "chilbolton-*", "Ginninderra": "ginninderra-on", "METEC": "metec"}
# Cartwright et al. (2019), as read from their figure.
CARTWRIGHT = {"Boreal": 1.03, "FTIR": 1.16, "EC": 1.14, "Picarro": 0.84, "all": 1.02}


@dataclass(frozen=True)
class Release:
    """`truth` is the total in kg/h, and `peer` a published estimate over it."""

    site: str
    name: str
    folder: Path
    start: str
    end: str
    truth: float
    sources: frozenset[str]
    sensors: str | None = None
    peer: float = np.nan


def releases(data: Path) -> Iterator[Release]:
    """One for each window of a true rate; where sensors come in groups, one for each group as well."""
    for site, pattern in SITES.items():
        for folder in sorted((data / "field").glob(pattern)):
            groups = sorted(set(pd.read_csv(folder / "sensors.csv").get("group", ())))
            for (start, end), rows in pd.read_csv(folder / "truth.csv").groupby(["start", "end"]):
                name = f"{folder.name}, {start[5:10]} {start[11:16]}, {' + '.join(rows['source'])}"
                truth = float(rows["rate [kg/h]"].sum())
                release = Release(site, name, folder, start, end, truth, frozenset(rows["source"]))
                if not groups:
                    yield replace(release, peer=_peer_rate(folder, start, end) / truth)
                for group in [*groups, "all"] if groups else []:
                    sensors, peer = None if group == "all" else group, CARTWRIGHT.get(group, np.nan)
                    yield replace(release, name=f"{folder.name}, {group}", sensors=sensors, peer=peer)


def _peer_rate(folder: Path, start: str, end: str) -> float:
    """The mass in the peer's events during a release, over its length."""
    if not (folder / "peer.csv").exists():
        return np.nan
    events = pd.read_csv(folder / "peer.csv", parse_dates=["start", "end"])
    first, last = pd.Timestamp(start), pd.Timestamp(end)
    overlap = (events["end"].clip(upper=last) - events["start"].clip(lower=first)) / (last - first)
    return float((overlap.clip(lower=0) * events["rate [kg/h]"]).sum())


@cache
def _case(folder: Path) -> Any:
    return plume.load_case(folder)


@cache
def outcome(release: Release, systematic_error: float | None = None) -> dict[str, Any]:
    """The total's estimate and interval, as ratios to the truth."""
    case = _case(release.folder)
    if systematic_error is not None:
        case = replace(case, settings={**case.settings, "inversion": {"systematic_error": systematic_error}})
    result = plume.invert(case, start=release.start, end=release.end, sensors=release.sensors)
    total, named = result.summary["total"], result.rates.iloc[: len(case.sources)]
    ratios = {name: (total[name] or 0.0) / release.truth for name in ("rate", "lower", "upper")}
    detected = frozenset(named["source"][named["status"] == "detected"])
    return {**vars(release), **ratios, **result.summary["diagnostics"], "placed": detected == release.sources}


def outcomes(data: Path, systematic_error: float | None = None) -> pd.DataFrame:
    return pd.DataFrame(outcome(release, systematic_error) for release in releases(data))


def scores(table: pd.DataFrame) -> dict[str, float]:
    """A missing estimate has a ratio of zero, and so is a miss."""
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.nan_to_num(
            table["upper"].to_numpy() / table["lower"].to_numpy(), nan=np.inf, posinf=np.inf
        )
    return {
        "error": float((table["rate"] - 1).abs().median()),
        "within_two": int(table["rate"].between(0.5, 2.0).sum()),
        "held": int(((table["lower"] <= 1) & (table["upper"] >= 1)).sum()),
        "width": float(np.median(widths)),
    }


def _summary(name: str, table: pd.DataFrame) -> tuple[object, ...]:
    found, count = scores(table), len(table)
    counts = [f"{value} of {count}" for value in (found["within_two"], found["held"])]
    peer = f"{(table['peer'] - 1).abs().median():.0%}" if table["peer"].notna().all() else ""
    placed = f"{table['placed'].sum()} of {count}"
    return name, f"{found['error']:.0%}", *counts, f"{found['width']:.2f}", placed, peer


def no_release(data: Path) -> dict[str, Any]:
    return dict(plume.invert(data / "field" / "ginninderra-off").summary["total"])


def report(data: Path) -> str:
    table, off = outcomes(data), no_release(data)
    headers = ["Site", "Median error", "Within a factor of two", "90% interval holds", "Median upper/lower"]
    summary = [*(_summary(*site) for site in table.groupby("site")), _summary("All", table)]
    each = [
        (
            row.name,
            f"{row.truth:.2f}",
            f"{row.rate * row.truth:.2f}",
            f"{row.rate:.2f}",
            f"{row.lower:.2f} to {row.upper:.2f}",
            f"{row.wind_turned_degrees:+.0f}°",
            "" if np.isnan(row.peer) else f"{row.peer:.2f}",
        )
        for row in table.itertuples()
    ]
    columns = [
        "Release",
        "True [kg/h]",
        "Estimate [kg/h]",
        "Ratio",
        "Its interval",
        "Wind turned",
        "Peer's ratio",
    ]
    return "\n\n".join(
        [
            "## Rates",
            markdown([*headers, "Exactly the right sources", "Peer's median error"], summary),
            f"With the gas off at Ginninderra the total is `{off['status']}`: {off['rate']:.3f} kg/h, "
            f"interval {off['lower']:.3f} to {off['upper']:.3f}.",
            markdown(columns, each),
        ]
    )


def draw(data: Path, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 5.0), layout="constrained")
    axes, ends = figure.subplots(), np.array([0.1, 20.0])
    axes.fill_between(ends, ends / 2, ends * 2, color="0.92", label="Within a factor of two")
    axes.plot(ends, ends, color="0.4", linewidth=1)
    for (site, rows), marker in zip(outcomes(data).groupby("site"), "os^", strict=True):
        truth, rate = rows["truth"].to_numpy(), rows["rate"].to_numpy()
        bars = truth * np.array([rate - rows["lower"], rows["upper"] - rate])
        axes.errorbar(truth, truth * rate, bars, fmt=marker, markersize=5, elinewidth=0.8, label=site)
    axes.set(xscale="log", yscale="log", xlim=(0.2, 8), ylim=(0.15, 20))
    axes.set(xlabel="True rate [kg/h]", ylabel="Estimate and 90% interval [kg/h]")
    for axis in (axes.xaxis, axes.yaxis):
        ticks = [tick for tick in (0.2, 0.5, 1, 2, 5, 10, 20) if tick <= axis.get_view_interval()[1]]
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_ticks([], minor=True)
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    print_report(report, __doc__)
