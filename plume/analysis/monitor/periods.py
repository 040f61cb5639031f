"""Rates for reporting periods, running means, and the whole record's mass. Rates are in kg/s."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from plume.analysis.monitor.history import History
from plume.analysis.monitor.tally import Tally, look_alike_sets, periods_of, tally
from plume.case import Floats

MEAN_DAYS = {"1d": 1, "7d": 7, "90d": 90}
STATUSES = ("unseen", "not_detected", "detected", "ambiguous", "unreliable")
UNSEEN, NOT_DETECTED, DETECTED, AMBIGUOUS, UNRELIABLE = range(5)


@dataclass(frozen=True, eq=False)
class _Rows:
    """One name's rows: for these `periods`, `values` as [row, 3], and a number from STATUSES."""

    name: str
    periods: np.ndarray
    values: Floats
    status: np.ndarray
    observable: Floats


def period_rates(history: History, names: Sequence[str], edges: Floats) -> pd.DataFrame:
    """A block of rows for each period: the sources, sums of look-alikes, and the total.

    The total is of the sources that were seen or are within an event. It is unreliable during unlisted gas.
    """
    sums, lengths = tally(history, edges, whole_events=False), np.diff(edges)[:, None]
    weights = _reciprocal(sums.counted * (sums.seen > 0))
    sources = _rows(sums, names, weights, lengths)[:-1]
    total = _rows(sums, names, _reciprocal(_known(sums)), lengths)[-1]
    total.status[periods_of(history.unlisted, edges)] = UNRELIABLE
    groups = []
    for members, releases in look_alike_sets(history.releases).items():
        own = weights * np.isin(np.arange(len(names)), members)
        periods = np.flatnonzero(periods_of(releases, edges) & own.any(axis=1))
        values = sums.of_sum(own)[periods]
        status = np.where(values[:, 1] > 0, DETECTED, NOT_DETECTED)
        name = " + ".join(names[member] for member in members)
        groups.append(_Rows(name, periods, values, status, np.full(len(periods), np.nan)))
    return _table([*sources, *groups, total], edges[:-1], edges[1:]).drop(columns="observable")


def running_means(history: History, names: Sequence[str], days: Floats) -> pd.DataFrame:
    """Means that end with each day, over the days on which each source is known, less their downtime."""
    daily, tables = tally(history, days, whole_events=True), []
    known = _known(daily)
    for period, count in MEAN_DAYS.items():
        sums = Tally(*(_trailing(getattr(daily, field.name) * (known > 0), count) for field in fields(daily)))
        seconds, starts = _trailing(known, count), days[np.maximum(np.arange(1, len(days)) - count, 0)]
        weights = _reciprocal(seconds)
        table = _table(_rows(sums, names, weights, (days[1:] - starts)[:, None]), starts, days[1:])
        table.insert(0, "period", period)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def record_masses(history: History, names: Sequence[str], days: Floats) -> pd.DataFrame:
    """Each source's mass [kg] over the record, and then the total.

    `counted` is the share of the record that a mass stands for. The total's makes the mean rates add up.
    """
    daily = tally(history, days, whole_events=True)
    sums = Tally(*(getattr(daily, field.name).sum(axis=0, keepdims=True) for field in fields(daily)))
    rows = _rows(sums, names, (sums.seen > 0).astype(float), np.diff(history.span)[:, None])
    table = _table(rows, days[:1], days[-1:]).drop(columns=["start", "end"]).rename(columns={"rate": "mass"})
    shares, mass = sums.counted[0] / np.ptp(history.span), sums.mass[0]
    overall = mass.sum() / (mass @ _reciprocal(shares)) if mass.any() else shares.min()
    return table.assign(counted=np.append(shares, overall))


def _known(sums: Tally) -> Floats:
    """The time counted, where a source was seen, or was taken to be on while some other was seen."""
    seen = sums.seen > 0
    return sums.counted * (seen | ((sums.on > 0) & seen.any(axis=1, keepdims=True)))


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def _trailing(values: Floats, count: int) -> Floats:
    padded = np.pad(values, ((count - 1, 0), (0, 0)))
    return np.lib.stride_tricks.sliding_window_view(padded, count, axis=0).sum(axis=-1)


def _rows(sums: Tally, names: Sequence[str], weights: Floats, lengths: Floats) -> list[_Rows]:
    """The sources and then their total. `weights` scale the masses, and are zero if unseen."""
    periods, shares = np.arange(len(weights)), np.minimum(sums.seen / lengths, 1.0)
    values, total = sums.of_sources() * weights[..., None], sums.of_sum(weights)
    status = np.select(
        [weights == 0, sums.ambiguous > 0, sums.lower > 0], [UNSEEN, AMBIGUOUS, DETECTED], NOT_DETECTED
    )
    overall = np.select([~weights.any(axis=1), total[:, 1] > 0], [UNSEEN, DETECTED], NOT_DETECTED)
    rows = [
        _Rows(name, periods, values[:, at], status[:, at], shares[:, at]) for at, name in enumerate(names)
    ]
    return [*rows, _Rows("total", periods, total, overall, shares.mean(axis=1))]


def _table(rows: Sequence[_Rows], starts: Floats, ends: Floats) -> pd.DataFrame:
    periods, values, status, observable = (
        np.concatenate([getattr(each, name) for each in rows])
        for name in ("periods", "values", "status", "observable")
    )
    values[np.isin(status, (UNSEEN, UNRELIABLE))] = np.nan
    columns = {
        "source": np.repeat(
            np.array([each.name for each in rows], object), [len(each.periods) for each in rows]
        ),
        "start": starts[periods],
        "end": ends[periods],
        **dict(zip(("rate", "lower", "upper"), values.T, strict=True)),
        "status": np.array(STATUSES, object)[status],
        "observable": observable,
    }
    return pd.DataFrame(columns).iloc[np.argsort(periods, kind="stable")].reset_index(drop=True)
