"""Estimated against true rates, for the controlled releases.

Usage: python -m validation.releases DATA
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import plume
from inversion import Hyperparameters
from validation.tables import markdown, print_report

SITES = {
    "Barn": "barn-*",
    "Chilbolton": "chilbolton-*",
    "Ginninderra": "ginninderra-on",
    "METEC": "metec",
    "OTM 33A": "otm33a-*",
    "Round Hill": "roundhill-*",
    "Stanford": "stanford",
}
ROUGH = "Stanford"  # Its record is too rough to choose constants on, or to count in a mean.
MOST_WINDOWS = 6  # in each release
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
            log = pd.read_csv(folder / "truth.csv").query("`rate [kg/h]` > 0")
            for (start, end), rows in log.groupby(["start", "end"]):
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
    if not (folder / "peer.csv").exists() or not {"start", "end", "rate [kg/h]"} <= set(
        pd.read_csv(folder / "peer.csv")
    ):
        return np.nan
    events = pd.read_csv(folder / "peer.csv", parse_dates=["start", "end"])
    first, last = pd.Timestamp(start), pd.Timestamp(end)
    overlap = (events["end"].clip(upper=last) - events["start"].clip(lower=first)) / (last - first)
    return float((overlap.clip(lower=0) * events["rate [kg/h]"]).sum())


def short_windows(release: Release) -> Iterator[Release]:
    """Half hours, or runs of 12 intervals, spread through a steady release, and at least half read."""
    case = read_case(release.folder)
    length = pd.Timedelta(seconds=max(1800.0, 12 * case.weather.interval))
    starts = pd.date_range(
        pd.Timestamp(release.start).ceil(length), pd.Timestamp(release.end) - length, freq=length
    )
    read = case.weather.start[np.unique(case.observations.interval[case.observations.interval >= 0])]
    counts = pd.DatetimeIndex(read, tz="UTC").floor(length).value_counts().reindex(starts, fill_value=0)
    starts = starts[counts * case.weather.interval >= length.total_seconds() / 2]
    for at in np.unique(np.linspace(0, len(starts) - 1, min(MOST_WINDOWS, len(starts))).astype(int)):
        yield replace(
            release, start=starts[at].isoformat(), end=(starts[at] + length).isoformat(), peer=np.nan
        )


@cache
def read_case(folder: Path) -> Any:
    return plume.load_case(folder)


@cache
def outcome(release: Release, hyperparameters: Hyperparameters | None = None) -> dict[str, Any]:
    """The total's estimate and interval, as ratios to the truth. With none, it is 0, from 0 to infinity."""
    case, start, end = read_case(release.folder), release.start, release.end
    result = plume.invert(
        case, start=start, end=end, sensors=release.sensors, hyperparameters=hyperparameters
    )
    total, named = result.total, result.rates.iloc[: len(case.sources)]
    assert total is not None
    ends = np.where(np.isnan(total.rate), [0.0, 0.0, np.inf], [total.rate, total.lower, total.upper])
    ratios = dict(zip(("rate", "lower", "upper"), ends / release.truth, strict=True))
    detected = frozenset(named["source"][named["status"] == "detected"])
    return {**vars(release), **ratios, "status": total.status, "placed": detected == release.sources}


def outcomes(chosen: Iterable[Release], hyperparameters: Hyperparameters | None = None) -> pd.DataFrame:
    # Windows of one case and one set of sensors follow each other, so that the site is learned once.
    ordered = sorted(chosen, key=lambda each: (each.folder, each.sensors or ""))
    return pd.DataFrame(outcome(release, hyperparameters) for release in ordered)


def scores(table: pd.DataFrame) -> dict[str, float]:
    """The interval score is Gneiting and Raftery's (2007), JASA 102, 359, on ln(ratio) within ±ln 20."""
    lower, upper = (np.log(table[end].clip(1 / 20, 20)) for end in ("lower", "upper"))
    missed = lower.clip(lower=0) - upper.clip(upper=0)
    return {
        "detected": float((table["status"] == "detected").mean()),
        "error": float((table["rate"] - 1).abs().median()),
        "within_two": float(table["rate"].between(0.5, 2.0).mean()),
        "held": float((missed == 0).mean()),
        "too_low": float((upper < 0).mean()),
        "width": float(np.exp((upper - lower).median())),
        "interval_score": float((upper - lower + 20 * missed).mean()),
    }


def by_site(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({site: scores(rows) for site, rows in table.groupby("site")}).T


def score_table(table: pd.DataFrame) -> str:
    """Each site's scores, and their mean."""
    sites, counts = by_site(table), table["site"].value_counts()
    mean = sites.drop(ROUGH, errors="ignore").mean()
    rows = [
        (
            name,
            counts.get(name, counts.drop(ROUGH, errors="ignore").sum()),
            *(f"{share:.0%}" for share in row.iloc[:5]),
            *(f"{value:.1f}" for value in row.iloc[5:]),
        )
        for name, row in [*sites.iterrows(), ("Mean of sites", mean)]
    ]
    headers = ["Site", "Estimates", "Detected", "Median error", "Within ×2", "90% interval holds", "Too low"]
    return markdown([*headers, "Upper/lower", "Interval score"], rows)


def no_release(data: Path) -> dict[str, Any]:
    return dict(plume.invert(data / "field" / "ginninderra-off").summary["total"])


def report(data: Path) -> str:
    whole, off = list(releases(data)), no_release(data)
    steady = [each for each in whole if each.sensors is None and each.site != ROUGH]
    table, short = outcomes(whole), outcomes(part for each in steady for part in short_windows(each))
    peers = table.dropna(subset="peer").groupby("site")["peer"].agg(lambda peer: (peer - 1).abs().median())
    return "\n\n".join(
        [
            "## Rates",
            "Whole releases, with the defaults:",
            score_table(table),
            "The peers' median errors are "
            f"{', '.join(f'{error:.0%} at {site}' for site, error in peers.items())}.",
            f"Up to {MOST_WINDOWS} windows of 30 minutes, or 12 intervals, within each steady release:",
            score_table(short),
            f"With the gas off at Ginninderra the total is `{off['status']}`: {off['rate']:.3f} kg/h, "
            f"interval {off['lower']:.3f} to {off['upper']:.3f}.",
        ]
    )


def draw(data: Path, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 5.0), layout="constrained")
    axes, ends = figure.subplots(), np.array([0.1, 2000.0])
    axes.fill_between(ends, ends / 2, ends * 2, color="0.92", label="Within a factor of two")
    axes.plot(ends, ends, color="0.4", linewidth=1)
    for (site, rows), marker in zip(outcomes(releases(data)).groupby("site"), "os^vDPX", strict=True):
        truth, rate = rows["truth"].to_numpy(), rows["rate"].to_numpy()
        bars = truth * np.array([rate - rows["lower"], rows["upper"] - rate])
        axes.errorbar(truth, truth * rate, bars, fmt=marker, markersize=5, elinewidth=0.8, label=site)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    axes.set(xlabel="True rate [kg/h]", ylabel="Estimate and 90% interval [kg/h]")
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    print_report(report, __doc__)
