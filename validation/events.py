"""Score `plume.monitor` on controlled releases: python -m validation.events DATA_FOLDER."""

import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import plume
from validation.tables import markdown, print_report

RATE = "rate [kg/h]"
MINUTE = pd.Timedelta(minutes=1)


@dataclass(frozen=True)
class Outcome:
    """How one release was reported. `ratio` is the estimated rate over the true one."""

    found: bool
    placed: bool
    ratio: float

    @property
    def close(self) -> bool:
        return 0.5 <= self.ratio <= 2.0

    def __str__(self) -> str:
        return f"{self.ratio:.2f}{'' if self.found else ', not found'}{'' if self.placed else ', not placed'}"


def read_spans(path: Path) -> pd.DataFrame:
    spans = pd.read_csv(path)
    return spans.assign(**{name: pd.to_datetime(spans[name], utc=True) for name in ("start", "end")})


def overlaps(spans: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
    """The share of the time from `start` to `end` that each span covers."""
    first, last = (((spans[name] - start) / (end - start)).clip(0.0, 1.0) for name in ("start", "end"))
    return last - first


def judge(events: pd.DataFrame, release: pd.Series) -> Outcome:
    shares = overlaps(events, release["start"], release["end"])
    covered, reached = 0.0, release["start"]
    for start, end in sorted(zip(events["start"][shares > 0], events["end"][shares > 0], strict=True)):
        if (last := min(end, release["end"])) > (first := max(start, reached)):
            covered, reached = covered + (last - first) / (release["end"] - release["start"]), last
    rates = (shares * events[RATE]).groupby(events["source"]).sum()
    return Outcome(
        covered >= 0.5, covered > 0 and rates.idxmax() == release["source"], rates.sum() / release[RATE]
    )


def false_alarms(events: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    spans = zip(events["start"], events["end"], strict=True)
    return events.loc[[not overlaps(truth, start, end).any() for start, end in spans]]


def _table(rows: list[list[object]]) -> str:
    return markdown([str(header) for header in rows[0]], rows[1:])


def _metec(folder: Path) -> list[str]:
    plume.monitor(folder, end="2022-05-09T09:00Z")  # so that no compiling is timed
    began = time.perf_counter()
    ours = plume.monitor(folder)
    seconds, truth = time.perf_counter() - began, read_spans(folder / "truth.csv")
    methods = {"plume": ours.events, "DLQ": read_spans(folder / "peer.csv")}
    outcomes = {name: [judge(events, row) for _, row in truth.iterrows()] for name, events in methods.items()}
    scores: list[list[object]] = [["Method", "Found", "Placed", "Within a factor of two", "False alarms"]]
    for name, events in methods.items():
        counts = [
            sum(getattr(each, test) for each in outcomes[name]) for test in ("found", "placed", "close")
        ]
        scores.append([name, *counts, len(false_alarms(events, truth))])
    releases: list[list[object]] = [["Start (UTC)", "Source", "kg/h", "plume / truth", "DLQ / truth"]]
    for (_, row), *each in zip(truth.iterrows(), *outcomes.values(), strict=True):
        releases.append([f"{row['start']:%d %b %H:%M}", row["source"], row[RATE], *each])
    total, released = ours.summary["total"], truth[RATE] @ ((truth["end"] - truth["start"]) / MINUTE) / 60.0
    alarms = [
        f"{row['source']} from {row['start']:%d %b %H:%M} to {row['end']:%d %b %H:%M} "
        f"({row['mass [kg]']:.1f} kg)"
        for _, row in false_alarms(ours.events, truth).iterrows()
    ]
    return [
        f"METEC has {len(truth)} releases. Events cover half of one that is *found*, and most of their "
        "mass is at the right source if it is *placed*. A *false alarm* overlaps no release.",
        "",
        _table(scores),
        "",
        _table(releases),
        "",
        f"plume's false alarms: {'; '.join(alarms) or 'none'}. On 11 May the sensors show hours of strong "
        "plumes that the list of releases lacks, and DLQ reports them too. They are scored as false.",
        "",
        f"plume's total is {total['mass']:.0f} kg ({total['lower']:.0f} to {total['upper']:.0f}), "
        f"and the listed releases come to {released:.0f} kg. "
        f"The record took {seconds:.1f} s.",
    ]


def _chilbolton(folders: list[Path]) -> list[str]:
    rows: list[list[object]] = [
        ["Record", "Source", "On [min late]", "Off [min late]", "Rate / truth", "Others"]
    ]
    for folder in folders:
        events, truth = plume.monitor(folder).events, read_spans(folder / "truth.csv")
        others = ", ".join(sorted(set(events["source"]) - set(truth["source"]))) or "none"
        for _, release in truth.iterrows():
            own = events[events["source"] == release["source"]]
            cells = ["missed"] * 3
            if len(own):
                late = (own["start"].min() - release["start"], own["end"].max() - release["end"])
                cells = [*(f"{each / MINUTE:+.0f}" for each in late), f"{judge(own, release).ratio:.2f}"]
            rows.append([folder.name, release["source"], *cells, others])
    return ["Chilbolton's whole records. Releases 8 and 9 end with the gas still on.", "", _table(rows)]


def report(data: Path) -> str:
    """The scores, as Markdown."""
    field = data / "field"
    quiet = plume.monitor(field / "ginninderra-off").events
    lines = [
        "## Leak events",
        "",
        *_metec(field / "metec"),
        "",
        *_chilbolton(sorted(field.glob("chilbolton-*"))),
        "",
        f"Events in ginninderra-off: {len(quiet)}, of {quiet['mass [kg]'].sum():.2g} kg in all.",
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print_report(report, __doc__)
