"""Monitoring's events, alerts and warnings."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from inversion.data import EPISODE_GAP
from plume.analysis.diagnostics import misread_wind
from plume.analysis.fitting import NO_WIND
from plume.analysis.monitor import History, Release, events_of
from plume.analysis.totals import HOUR, MEAN_DAYS, collinear_sets, mass_range
from plume.analysis.unlisted import (
    MOSTLY_UNATTRIBUTED,
    MUCH_UNLISTED,
    UNLISTED_ADVICE,
    unattributed_sentence,
)
from plume.case import Case, Floats
from plume.errors import InputError
from plume.io.validation import suggest
from plume.met.surface_layer import epoch_seconds

# Events, the segments within them, and the alerts that events and means raise. Rates are in kg/s.


PERIODS = ("event", *MEAN_DAYS)
SPAN = {"source": object, "start": float, "end": float, "rate": float, "lower": float, "upper": float}
EVENT = {"mass": float, "mass_lower": float, "mass_upper": float, "observable": float, "could_be": object}
WHENCE = {"sensor": object, "bearing [deg]": float}
UNLISTED = "unlisted"


def step_table(history: History, names: Sequence[str]) -> pd.DataFrame:
    """A row for each segment of constant rate [kg/s], in order of start."""
    ordered = sorted(history.releases, key=lambda each: (each.start, each.source))
    return _frame([(names[x.source], x.start, x.end, x.rate, x.lower, x.upper) for x in ordered], SPAN)


def event_table(history: History, names: Sequence[str]) -> pd.DataFrame:
    """A row for each event, in order of start.

    Parameters
    ----------
    history
        The fitted record.
    names
        Of the case's sources.

    Returns
    -------
    pd.DataFrame
        Start and end [s since 1970], mean rate [kg/s] and mass [kg] with their intervals, the share of the
        time that was `observable`, the sources it `could_be`, its duration and whether it is `ongoing`. An
        unlisted event has a sensor and a bearing, and no rate.
    """
    listed = [(*_event(history, names, segments), "", np.nan) for segments in events_of(history.releases)]
    unlisted = [(UNLISTED, x.start, x.end, *[np.nan] * 7, "", x.sensor, x.bearing) for x in history.unlisted]
    events = _frame([*listed, *unlisted], SPAN | EVENT | WHENCE)
    events["duration [h]"] = (events["end"] - events["start"]) / HOUR
    events["ongoing"] = np.array(_ongoing(history), bool)
    return events.sort_values("start", kind="stable", ignore_index=True)


def _ongoing(history: History) -> list[bool]:
    """For each event, listed and then unlisted, whether no reading since has shown that it stopped."""
    middles, latest = history.starts + history.interval / 2.0, {x.source: x for x in history.releases}
    listed = [
        last is latest[last.source] and not history.seen[middles > last.end, last.source].any()
        for *_, last in events_of(history.releases)
    ]
    read = epoch_seconds(history.fit.time[history.fit.used][-1:]).max(initial=-np.inf)
    return listed + [read - x.end < max(EPISODE_GAP, 3.0 * history.interval) for x in history.unlisted]


def _event(history: History, names: Sequence[str], segments: Sequence[Release]) -> tuple[object, ...]:
    source, start, end = segments[0].source, segments[0].start, segments[-1].end
    lengths = [segment.end - segment.start for segment in segments]
    rates = np.average(
        [(segment.rate, segment.lower, segment.upper) for segment in segments], axis=0, weights=lengths
    )
    masses = np.sum([mass_range(segment) for segment in segments], axis=0)
    seen = history.total(history.seen[:, source], np.array([start, end]))[0] * history.interval
    collinear = "; ".join(
        names[other] for other in sorted({other for segment in segments for other in segment.collinear})
    )
    return names[source], start, end, *rates, *masses, min(seen / (end - start), 1.0), collinear


def _frame(rows: Sequence[tuple[object, ...]], columns: Mapping[str, type]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def alert_levels(alert: float | str | Iterable[float | str] | None) -> list[tuple[str, float]]:
    """Read the levels of --alert.

    Parameters
    ----------
    alert
        Such as "7d=15" or "event=100,90d=1.2", or a list of those. A bare number applies to every period.

    Returns
    -------
    list[tuple[str, float]]
        Each period and level once, in the unit that it was given in.

    Raises
    ------
    InputError
        If a period is unknown, or a level is not a finite number from 0 up.
    """
    given = [] if alert is None else [alert] if isinstance(alert, str | int | float) else alert
    levels = []
    for text in (part for each in given for part in str(each).split(",")):
        period, _, number = (word.strip() for word in text.lower().rpartition("="))
        if period and period not in PERIODS:
            raise InputError(f"--alert {text!r}: there is no period {period!r}. {suggest('', PERIODS)}")
        try:
            level = float(number)
        except ValueError:
            level = math.nan
        if not 0 <= level < math.inf:
            raise InputError(
                f"--alert {text!r} is not a level. Give a rate in --rate-unit, such as 5 or 7d=15."
            )
        levels += [(each, level) for each in ([period] if period else PERIODS)]
    return list(dict.fromkeys(levels))


def alert_table(
    events: pd.DataFrame, means: pd.DataFrame, levels: Sequence[tuple[str, float]]
) -> pd.DataFrame:
    """The events and site means above a level.

    No mean raises an alert on a day when nothing was seen. An event with no rate has nothing to clear it,
    so it does.

    Parameters
    ----------
    events, means
        From `event_table` and `running_means`.
    levels
        Pairs of a period and a rate [kg/s].

    Returns
    -------
    pd.DataFrame
        A row for each alert and level, in order of end. One is `certain` if its whole interval is above the
        level.
    """
    totals = means[(means["source"] == "total") & (means["status"] != "unseen")]
    totals = totals[totals["end"].isin(totals["end"][totals["period"] == "1d"])]
    watched = pd.concat([events.assign(period="event"), totals])[["period", *SPAN]]
    unrated = (watched["period"] == "event") & watched["rate"].isna()
    raised = [
        watched[(watched["period"] == period) & ((watched["rate"] > level) | unrated)].assign(level=level)
        for period, level in levels
    ]
    alerts = pd.concat([watched.iloc[:0].assign(level=0.0), *raised])
    alerts["certain"] = alerts["lower"] > alerts["level"]
    return alerts.sort_values("end", kind="stable", ignore_index=True)


def with_new(alerts: pd.DataFrame, earlier: pd.DataFrame | None, days: Floats) -> pd.DataFrame:
    """Mark the alerts that an earlier run did not raise.

    Parameters
    ----------
    alerts, earlier
        From `alert_table`, now and before. With none before, all are new.
    days
        The edges of the days [s since 1970].

    Returns
    -------
    pd.DataFrame
        `alerts` with the column `new`: no earlier alert had that source and level, for an event that overlaps
        or a mean of the same period and day.
    """

    def is_new(alert: Any) -> bool:
        if earlier is None or earlier.empty:
            return True
        same = (earlier["period"] == alert.period) & (earlier["source"] == alert.source)
        same &= np.isclose(earlier["level"], alert.level, atol=0.0)
        if alert.period == "event":
            return not (same & (earlier["start"] < alert.end) & (earlier["end"] > alert.start)).any()
        return not (same & (np.searchsorted(days, earlier["end"]) == np.searchsorted(days, alert.end))).any()

    return alerts.assign(new=np.array([is_new(alert) for alert in alerts.itertuples()], bool))


# Plain words for what monitoring could not see or explain.


SELDOM = 0.1  # of the time


def monitor_warnings(history: History, names: Sequence[str]) -> Iterator[str]:
    """Sentences on sources never or seldom seen, collinear sources, and unlisted gas."""
    if not history.fit.used.any():
        yield NO_WIND
        return
    shares = history.seen.sum(axis=0) * history.interval / np.ptp(history.span)
    if never := [name for name, share in zip(names, shares, strict=True) if not share]:
        yield f"No sensor was ever downwind of {', '.join(never)}. The totals leave out what was not seen."
    if seldom := [name for name, share in zip(names, shares, strict=True) if 0 < share < SELDOM]:
        yield (
            f"A sensor was downwind of {', '.join(seldom)} under {SELDOM:.0%} of the time, so events there "
            "may be missed. plume design shows where a sensor would help."
        )
    for members in collinear_sets(history.releases):
        yield (
            f"At times {' and '.join(names[member] for member in members)} cannot be told apart. "
            "The event names the likeliest, and its could_be column the others."
        )
    if history.unlisted:
        minutes = sum(each.end - each.start for each in history.unlisted) / 60.0
        length = f"{minutes / 60.0:,.1f} h" if minutes >= 60.0 else f"{minutes:.2g} min"
        yield (
            f"For {length} the sensors saw gas that no listed source explains, which the masses leave out. "
            "The events named unlisted give the times, the sensor and the bearing to look along. Run plume "
            "locate --keep-known on those times. The gas may also have come from off the site, or lingered "
            "in a calm."
        )


def unreliable(case: Case, history: History) -> str | None:
    """Why no mass can be trusted, if that is so.

    Parameters
    ----------
    case
        Its wind is checked for signs that it was misread.
    history
        Fails if it has an unlisted event, and much of its enhancement is unattributed or unlisted.

    Returns
    -------
    str | None
        The reason, in words for the user.
    """
    share = history.diagnostics["unattributed_share"]
    much = share > MOSTLY_UNATTRIBUTED or history.diagnostics["unlisted_share"] > MUCH_UNLISTED
    if (cause := misread_wind(case)) or not (much and history.unlisted):
        return cause
    longest = max(history.unlisted, key=lambda each: each.end - each.start)
    return f"{unattributed_sentence(longest, share)} {UNLISTED_ADVICE}"
