"""Leak events, and rates over time."""

import datetime as dt
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

import plume
from plume.analysis.diagnostics import misread_wind
from plume.analysis.events import (
    alert_levels,
    alert_table,
    event_table,
    monitor_warnings,
    step_table,
    unreliable,
    with_new,
)
from plume.analysis.monitor import (
    CHECKPOINT,
    CannotExtend,
    Checkpoint,
    Fingerprint,
    History,
    fingerprint,
    first_change,
    follow,
    read_checkpoint,
    write_checkpoint,
)
from plume.analysis.selection import Names, Selection, Time, select, sensor_mask
from plume.analysis.totals import (
    downtime_tables,
    downtime_warnings,
    period_rates,
    record_masses,
    running_means,
    seconds_within,
    site_downtime,
)
from plume.api.cases import CaseOrPath, as_case, fit_table, site_times, summarize_case, with_inventory
from plume.api.result import Result, check_confidence
from plume.case import Case, Floats, Notes
from plume.errors import InputError
from plume.io.times import parse_duration
from plume.io.units import rate_scale
from plume.report.sentences import emitted_sentences, heading
from plume.report.text import counted, table

ROWS_SHOWN = 20
DEFAULT_EVERY = 1800.0
DAY = 86400.0
BLOCK = DAY / 2.0
OVER_BASELINE = ("7d", "90d")
MASSES = {"mass": "mass [kg]", "mass_lower": "mass_lower [kg]", "mass_upper": "mass_upper [kg]"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Timeline(Result):
    """`events` has a row for each time a source was on, and `steps` one for each rate within an event.

    `rates` has a block of rows for each reporting period, `means` the daily, 7-day and 90-day means, and
    `masses` each source's mass over the record. `fit` sets the model beside each reading.

    `blocks` has the site's rate for each 12 hours. `downtime` has the time lost by each sensor and by the
    site, and `outages` its long episodes. The `checkpoint` is saved too, for the next update.
    """

    events: pd.DataFrame
    steps: pd.DataFrame
    rates: pd.DataFrame
    means: pd.DataFrame
    masses: pd.DataFrame
    alerts: pd.DataFrame
    fit: pd.DataFrame
    blocks: pd.DataFrame
    downtime: pd.DataFrame
    outages: pd.DataFrame
    checkpoint: Checkpoint

    def _files(self) -> dict[str, Any]:
        return super()._files() | {CHECKPOINT: partial(write_checkpoint, self.checkpoint)}

    def _describe(self) -> list[str]:
        masses = self.masses.iloc[:-1].assign(observable=self.masses["observable"].map("{:.0%}".format))
        lines = [heading(self.summary), *emitted_sentences(self.summary), "", *_shown(masses.iloc[:, :6])]
        if len(self.events):
            largest = self.events.loc[
                self.events["mass [kg]"].fillna(np.inf).nlargest(ROWS_SHOWN).index
            ].sort_index()
            title = "Events:" if len(largest) == len(self.events) else f"The {ROWS_SHOWN} largest events:"
            lines += ["", title, *_shown(largest[[*largest.columns[:7], "ongoing"]])]
        if len(self.alerts):
            title = f"{counted(len(self.alerts), 'alert')} ({self.summary['new_alerts']} new), latest first:"
            lines += ["", title, *_shown(self.alerts[::-1])]
        elif self.summary["options"]["alert"]:
            lines += ["", "No alerts."]
        if self.summary["update"]:
            lines += ["", self.summary["update"]["message"]]
        return lines


def monitor(
    case: CaseOrPath,
    *,
    start: Time | None = None,
    end: Time | None = None,
    sensors: Names | None = None,
    every: str | float | dt.timedelta | None = None,
    alert: float | str | Iterable[float | str] | None = None,
    confidence: float = 0.9,
    rate_unit: str = "kg/h",
    baseline: float | None = None,
    update: str | os.PathLike[str] | Literal[False] = False,
) -> Timeline:
    """When each source was on and how strongly, with the mass emitted, running means and alerts.

    The rates are taken to be piecewise constant. docs/monitor.md describes the tables.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.
    every
        The reporting period of `rates`, such as "1h", or a number of seconds. By default 30 minutes, or the
        data's interval if that is longer.
    alert
        Levels in `rate_unit`, such as "event=100,7d=15,90d=1.2". A bare number applies to events and to the
        1d, 7d and 90d means.
    confidence
        The probability that an interval holds the true rate, between 0 and 1.
    rate_unit
        The unit of the rates that are returned, such as "g/s" or "t/yr".
    baseline
        The site's normal rate, in `rate_unit`. The 7-day and 90-day levels count from it.
    update
        A folder of earlier results, which are extended with the readings that have come since. Alerts that
        they hold are not `new`. Nothing is written until the result is saved.

    Returns
    -------
    Timeline
        Its tables include the `events`, the `rates` by period, the running `means`, each source's mass [kg]
        in `masses`, the `alerts` and the `downtime`.

    Examples
    --------
    >>> result = plume.monitor(plume.example(), end="2024-06-11", alert="event=2")
    >>> sorted(result.events["source"])
    ['Compressor', 'Separator', 'Tank']
    >>> result.alerts["source"].tolist()
    ['Tank']
    """
    check_confidence(confidence)
    if baseline is not None and not 0 <= baseline < np.inf:
        raise InputError(f"--baseline is {baseline:g}. Give a rate in --rate-unit, of zero or more.")
    if update and isinstance(update, bool):
        raise InputError('update takes the folder of the earlier results, as in update="results".')
    levels, case = alert_levels(alert), as_case(case)
    scale = rate_scale(rate_unit, case.gas)
    selection, seconds = select(case, start, end, sensors), _reporting_period(case, every)
    inputs = fingerprint(case, selection, confidence, plume.__version__)
    if not update:
        history, alerted, updated = follow(case, selection, confidence), None, None
    else:
        history, alerted, updated = _update(case, selection, confidence, inputs, Path(update))

    names, days = [source.name for source in case.sources], _edges(case, history, DAY)
    events, means = event_table(history, names), running_means(history, names, days)
    masses = record_masses(history, names, days)
    steps, rates = step_table(history, names), period_rates(history, names, _edges(case, history, seconds))
    blocks = period_rates(history, names, _edges(case, history, BLOCK))
    blocks = blocks[blocks["source"] == "total"].reset_index(drop=True)
    watched = events
    if misread_wind(case):
        # Any leak could be hidden, so the whole record stands as one event of unknown rate.
        watched = pd.DataFrame([("total", *history.span)], columns=["source", "start", "end"])
        events, steps = events[:0], steps[:0]
        rates, means, masses, blocks = (
            _distrusted(each, totals_only=False) for each in (rates, means, masses, blocks)
        )
    if cause := unreliable(case, history):
        masses = _distrusted(masses, totals_only=True)
    means, blocks = _with_downtime(history, means), _with_downtime(history, blocks)
    floors = {} if baseline is None else dict.fromkeys(OVER_BASELINE, baseline)
    if floors:
        excess = means["rate"] - means["period"].map(floors) * scale
        means["over_baseline"] = excess.where(means["source"] == "total")
    limits = [(period, (level + floors.get(period, 0.0)) * scale) for period, level in levels]
    alerts = with_new(alert_table(watched, means, limits), alerted, days)
    chosen = np.flatnonzero(sensor_mask(case, selection)).tolist()
    downtime, outages = downtime_tables(
        history, {at: case.sensors[at].name for at in chosen if not case.sensors[at].is_gauge}
    )
    tables = {
        "events": events,
        "steps": steps,
        "rates": rates,
        "means": means,
        "alerts": alerts,
        "blocks": blocks,
        "outages": outages.reset_index(drop=True),
    }
    options = {"every": seconds, "alert": [f"{period}={level!r}" for period, level in levels]}
    summary = summarize_case(
        "monitor",
        case,
        selection,
        Notes(warnings=(cause,) if cause else ())
        + history.input_notes
        + history.notes
        + Notes(warnings=(*monitor_warnings(history, names), *downtime_warnings(downtime, outages))),
        options | {"confidence": confidence, "rate_unit": rate_unit, "baseline": baseline},
        total=masses.iloc[-1][["mass", "lower", "upper", "status"]].to_dict(),
        left_out=[name for name, status in zip(names, masses["status"], strict=False) if status == "unseen"],
        unreliable=cause,
        events=len(events),
        alerts=len(alerts),
        new_alerts=int(alerts["new"].sum()),
        downtime=downtime["share"].iloc[-1],
        update=updated,
        observable=dict(zip(names, masses["observable"], strict=False)),
        unexplained=_unexplained(case, history),
        diagnostics=history.diagnostics,
    )
    timeline = Timeline(
        **{name: _present(case, each, rate_unit) for name, each in tables.items()},
        masses=masses.rename(columns={name: f"{name} [kg]" for name in ("mass", "lower", "upper")}),
        fit=fit_table(case, history.fit),
        downtime=downtime,
        checkpoint=Checkpoint(inputs, history, alerts),
        summary=summary,
        case=case,
    )
    return with_inventory(timeline)


def _update(
    case: Case, selection: Selection, confidence: float, inputs: Fingerprint, folder: Path
) -> tuple[History, pd.DataFrame | None, dict[str, str]]:
    """The history, the alerts that were raised before, and the summary's account of the update."""
    alerted = None
    try:
        earlier = read_checkpoint(folder)
        alerted = earlier.alerts
        changed = first_change(earlier.fingerprint, inputs)
    except CannotExtend as reason:
        account = {"status": "full", "message": f"Ran in full, because {reason}."}
        return follow(case, selection, confidence), alerted, account
    history = follow(case, selection, confidence, earlier.history, changed)
    if np.isinf(changed):
        account = {"status": "unchanged", "message": "There are no new readings since the last run."}
    else:
        since = f"{_times(case, np.array([changed]))[0]:%Y-%m-%d %H:%M}"
        account = {"status": "extended", "message": f"Extended the earlier results with rows from {since}."}
    return history, alerted, account


def _with_downtime(history: History, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the share of each row's time for which the site was down."""
    edges = np.unique(rows[["start", "end"]])
    lost = np.append(0.0, np.cumsum(seconds_within(site_downtime(history), edges)))
    before, after = (lost[np.searchsorted(edges, rows[name])] for name in ("start", "end"))
    return rows.assign(downtime=(after - before) / (rows["end"] - rows["start"]))


def _reporting_period(case: Case, every: str | float | dt.timedelta | None) -> float:
    interval = case.weather.interval
    if every is None:
        return max(DEFAULT_EVERY, interval)
    try:
        seconds = parse_duration(every)
    except InputError as error:
        raise InputError(f"--every: {error}") from None
    if seconds < interval:
        raise InputError(
            f"--every is {seconds:g} s, and the data's intervals last {interval:g} s. Give at least that."
        )
    return seconds


def _edges(case: Case, history: History, seconds: float) -> Floats:
    """The ends of periods that count from the site's first midnight. Whole days follow its clock."""
    first, last = history.span
    span = _times(case, history.span)
    midnights = pd.date_range(*span.tz_localize(None).normalize())
    local = midnights.tz_localize(
        span.tz, ambiguous=np.ones(len(midnights), bool), nonexistent="shift_forward"
    )
    days = first + (local - span[0]).total_seconds().to_numpy()
    edges = (
        np.arange(days[0], last, seconds) if seconds % DAY else days[:: int(min(seconds // DAY, len(days)))]
    )
    # No period may cut an interval in two, or one half would seem unseen. It goes where its midpoint is.
    edges = first + np.ceil((edges - first) / history.interval - 0.5) * history.interval
    return np.unique([first, *edges[(edges > first) & (edges < last - history.interval / 2.0)], last])


def _times(case: Case, seconds: Floats) -> pd.DatetimeIndex:
    return site_times(case, np.round(seconds * 1e3).astype("datetime64[ms]").astype("datetime64[ns]"))


def _present(case: Case, rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    """A table in the site's time and the user's unit."""
    rates = [name for name in ("rate", "lower", "upper", "level", "over_baseline") if name in rows]
    times = {name: _times(case, rows[name].to_numpy()) for name in ("start", "end")}
    rows = rows.assign(**times, **{name: rows[name] / rate_scale(unit, case.gas) for name in rates})
    return rows.rename(columns=MASSES | {name: f"{name} [{unit}]" for name in rates})


def _unexplained(case: Case, history: History) -> list[dict[str, pd.Timestamp]]:
    spans = [_times(case, np.array([each.start, each.end])) for each in history.unlisted]
    return [dict(zip(("start", "end"), span, strict=True)) for span in spans]


def _distrusted(rows: pd.DataFrame, totals_only: bool) -> pd.DataFrame:
    """The table with no number in the rows that are unreliable."""
    chosen = (rows["source"] == "total") | (not totals_only)
    blank = {name: rows[name].mask(chosen) for name in ("rate", "mass", "lower", "upper") if name in rows}
    return rows.assign(**blank, status=rows["status"].mask(chosen, "unreliable"))


def _shown(rows: pd.DataFrame) -> list[str]:
    edges = [name for name in ("start", "end") if name in rows]
    layout = "%Y-%m-%d %H:%M" + (":%S" if any(rows[name].dt.second.any() for name in edges) else "")
    times = {name: rows[name].dt.strftime(layout) for name in edges}
    return table(list(rows.columns), rows.assign(**times).to_numpy().tolist(), ROWS_SHOWN)
