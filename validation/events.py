"""Score `plume.monitor` on controlled releases: python -m validation.events DATA_FOLDER."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import plume
from validation.tables import markdown, print_report

RATE = "rate [kg/h]"
MINUTE = pd.Timedelta(minutes=1)
COPIES = 8  # of the METEC record, end to end, for a long one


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
    events = events[events[RATE].notna()]  # An unlisted event has no rate, and does not count as found.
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


class Counts(NamedTuple):
    found: int
    placed: int
    close: int
    false_alarms: int


def count_outcomes(events: pd.DataFrame, truth: pd.DataFrame, unlogged: pd.DataFrame) -> Counts:
    """Events in the `unlogged` spans, which have gas that the `truth` lacks, are not false."""
    outcomes = [judge(events, release) for _, release in truth.iterrows()]
    return Counts(
        sum(each.found for each in outcomes),
        sum(each.placed for each in outcomes),
        sum(each.close for each in outcomes),
        len(false_alarms(events, pd.concat([truth, unlogged]))),
    )


def minutes_late(events: pd.DataFrame, release: pd.Series) -> tuple[float, float] | None:
    """How late the release's source came on and went off, or None if it has no event."""
    own = events[events["source"] == release["source"]]
    if own.empty:
        return None
    return (own["start"].min() - release["start"]) / MINUTE, (own["end"].max() - release["end"]) / MINUTE


def _metec(folder: Path) -> list[str]:
    ours, truth = plume.monitor(folder), read_spans(folder / "truth.csv")
    methods = {"plume": ours.events, "DLQ": read_spans(folder / "peer.csv")}
    unlogged = read_spans(folder / "unlisted.csv")
    scores = [(name, *count_outcomes(events, truth, unlogged)) for name, events in methods.items()]
    releases = [
        (f"{row['start']:%d %b %H:%M}", row["source"], row[RATE], *(judge(x, row) for x in methods.values()))
        for _, row in truth.iterrows()
    ]
    total, released = ours.summary["total"], truth[RATE] @ ((truth["end"] - truth["start"]) / MINUTE) / 60.0
    return [
        f"METEC has {len(truth)} releases. Events cover half of one that is *found*, and most of their "
        "mass is at the right source if it is *placed*. A *false alarm* overlaps no release.",
        "",
        markdown(["Method", "Found", "Placed", "Within a factor of two", "False alarms"], scores),
        "",
        markdown(["Start (UTC)", "Source", "kg/h", "plume / truth", "DLQ / truth"], releases),
        "",
        "Two episodes, on 11 and 12 May, have plain plumes that the list of releases lacks. They are "
        "model-labelled, and events in them are not scored.",
        "",
        f"plume's total is {total['mass']:.0f} kg ({total['lower']:.0f} to {total['upper']:.0f}), "
        f"and the listed releases come to {released:.0f} kg.",
    ]


def _chilbolton(folder: Path) -> Iterator[list[object]]:
    events, truth = plume.monitor(folder).events, read_spans(folder / "truth.csv")
    others = ", ".join(sorted(set(events["source"]) - set(truth["source"]))) or "none"
    for _, release in truth.iterrows():
        cells = ["missed"] * 3
        if late := minutes_late(events, release):
            ratio = judge(events[events["source"] == release["source"]], release).ratio
            cells = [*(f"{each:+.0f}" for each in late), f"{ratio:.2f}"]
        yield [folder.name, release["source"], *cells, others]


def repeated(folder: Path, copies: int) -> plume.Case:
    """A record of one-minute means, this many times end to end."""
    tables = {
        name: pd.read_csv(folder / f"{name}.csv", parse_dates=["time"])
        for name in ("weather", "observations")
    }
    times = tables["weather"]["time"]
    length = times.max() - times.min() + MINUTE
    longer = {
        name: pd.concat([table.assign(time=table["time"] + copy * length) for copy in range(copies)])
        for name, table in tables.items()
    }
    places = {name: pd.read_csv(folder / f"{name}.csv") for name in ("sources", "sensors")}
    settings = {name: plume.load_case(folder).settings[name] for name in ("site", "gas", "weather")}
    return plume.make_case(settings, **longer, **places)


def speed(folder: Path, copies: int = COPIES) -> str:
    """How the work grows with the record. 97 copies of METEC make a year."""
    seconds = []
    plume.monitor(folder)  # so that no import is timed
    for case in (repeated(folder, 1), repeated(folder, copies)):
        began = time.process_time()
        plume.monitor(case)
        seconds.append(time.process_time() - began)
    return (
        f"`plume.monitor` takes {seconds[0]:.1f} s of processor time on METEC, and "
        f"{seconds[1] / seconds[0]:.1f} times that for {copies} copies of the record end to end."
    )


def _others(folder: Path) -> str:
    events, truth = plume.monitor(folder).events, read_spans(folder / "truth.csv")
    found = [judge(events, release).found for _, release in truth.iterrows()]
    return f"{sum(found)} of {len(found)}"


def report(data: Path) -> str:
    """The scores, as Markdown."""
    field = data / "field"
    quiet = plume.monitor(field / "ginninderra-off").events
    timings = [row for folder in sorted(field.glob("chilbolton-*")) for row in _chilbolton(folder)]
    lines = [
        "## Leak events",
        "",
        *_metec(field / "metec"),
        "",
        speed(field / "metec"),
        "",
        "Chilbolton's whole records. Releases 8 and 9 end with the gas still on.",
        "",
        markdown(["Record", "Source", "On [min late]", "Off [min late]", "Rate / truth", "Others"], timings),
        "",
        f"Events in ginninderra-off: {len(quiet)}, of {quiet['mass [kg]'].sum():.2g} kg in all.",
        f"Releases found at the barn: {_others(field / 'barn-main')}. At Stanford: "
        f"{_others(field / 'stanford')}.",
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print_report(report, __doc__)
