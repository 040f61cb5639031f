"""Monitoring's rates and masses over periods of time, and the downtime that they leave out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from inversion.posterior import ANOTHER_SOURCE, Sensitivity
from plume.analysis.monitor import INSTANT, History, Release
from plume.analysis.problem import KG_PER_HOUR
from plume.analysis.unlisted import Unlisted
from plume.case import Floats, Mask
from plume.met.surface_layer import epoch_seconds

# When the sensors could tell nothing, for want of readings or of wind. Times are in seconds since 1970.


SITE, ANY_SENSOR = "site", "any sensor"
HOUR, YEAR = 3600.0, 365 * 86400.0
OUTAGE = HOUR  # A shorter episode counts as downtime, but is not listed.
MUCH_DOWNTIME = 0.1  # of the time. More is worth a warning, even if it is all calm.


def site_downtime(history: History) -> Floats:
    """The episodes, as [episode, (start, end)], in which no sensor had a reading that could be modelled."""
    return _gaps(_covered(history, history.fit.used, _spacings(history)), history.span)


def seconds_within(episodes: Floats, edges: Floats) -> Floats:
    """How much of some episodes lies in each period.

    Parameters
    ----------
    episodes
        [s] as [episode, (start, end)], sorted and apart.
    edges
        The rising times [s] that bound the periods.

    Returns
    -------
    Floats
        [s], as [period].
    """
    if not len(episodes):
        return np.zeros(len(edges) - 1)
    elapsed = np.cumsum(np.column_stack([np.zeros(len(episodes)), np.diff(episodes)]))
    return np.diff(np.interp(edges, episodes.ravel(), elapsed))


def downtime_tables(history: History, sensors: Mapping[int, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The downtime of each sensor, of any of them and of the site.

    The site is down when all of its sensors are. A stuck sensor has no readings.

    Parameters
    ----------
    history
        The fitted record.
    sensors
        The names of those to list, by their index in the case.

    Returns
    -------
    pd.DataFrame
        A row for each sensor, then "any sensor" and "site": the hours with no readings and with no wind, and
        their share of the record and of its last 365 days.
    pd.DataFrame
        The sensors' and the site's episodes of an hour or more, with their times [s since 1970] and main
        cause.
    """
    fit, spacings = history.fit, _spacings(history)
    # Readings that go on after the weather has stopped are downtime too.
    times = epoch_seconds(fit.time[[0, -1]]) + np.array([0.0, history.interval])
    span = np.array([min(history.span[0], times[0]), max(history.span[1], times[1])])
    chosen = [*(fit.sensor == index for index in sensors), np.ones(len(fit.used), bool)]
    silent, down = (
        [_gaps(_covered(history, rows & own, spacings), span) for own in chosen]
        for rows in (fit.used | history.windless, fit.used)
    )
    for episodes in (silent, down):
        episodes.insert(-1, _gaps(_gaps(np.concatenate(episodes), span), span))
    year = np.array([max(span[0], span[1] - YEAR), span[1]])
    totals, outages = [], []
    for name, unread, lost in zip([*sensors.values(), ANY_SENSOR, SITE], silent, down, strict=True):
        hours = np.diff(unread).sum() / HOUR, np.diff(lost).sum() / HOUR
        shares = (seconds_within(lost, each)[0] / np.ptp(each) for each in (span, year))
        totals.append((name, hours[0], hours[1] - hours[0], *shares))
        for episode in lost[np.diff(lost)[:, 0] >= OUTAGE] if name != ANY_SENSOR else ():
            cause = "no readings" if seconds_within(unread, episode)[0] > np.ptp(episode) / 2.0 else "no wind"
            outages.append((name, *episode, np.ptp(episode) / HOUR, cause))
    kinds = {"sensor": object, "start": float, "end": float, "duration [h]": float, "cause": object}
    return (
        pd.DataFrame(totals, columns=["sensor", "no_readings [h]", "no_wind [h]", "share", "share_365d"]),
        pd.DataFrame(outages, columns=list(kinds)).astype(kinds).sort_values("start", kind="stable"),
    )


def downtime_warnings(downtime: pd.DataFrame, outages: pd.DataFrame) -> Iterator[str]:
    """Sentences on a site that is much down, and on sensors that are worse, from `downtime_tables`."""
    site, sensors = downtime.iloc[-1], downtime.iloc[:-2]
    silences = (outages["sensor"] == SITE) & (outages["cause"] == "no readings")
    if site["share"] > MUCH_DOWNTIME or silences.any():
        yield (
            f"Downtime is {site['share']:.1%} of the record: {site['no_readings [h]']:,.1f} h with no "
            f"readings, and {site['no_wind [h]']:,.1f} h with no wind. A leak that began and ended then is "
            "not in the masses. outages.csv gives the times."
        )
    if len(worse := sensors[sensors["share"] > site["share"] + MUCH_DOWNTIME]):
        shares = (f"{row.sensor} ({row.share:.0%})" for row in worse.itertuples())
        yield f"Some sensors have more downtime than the site: {', '.join(shares)}."


def _spacings(history: History) -> Floats:
    """Each sensor's usual time between readings, so that sensors read in turn are not down in between."""
    fit = history.fit
    spacings = np.full(fit.sensor.max() + 1, history.interval)
    for sensor in range(len(spacings)):
        if len(steps := np.diff(epoch_seconds(fit.time[fit.sensor == sensor]))):
            spacings[sensor] = max(min(np.median(steps), OUTAGE), history.interval)
    return spacings


def _covered(history: History, rows: Mask, spacings: Floats) -> Floats:
    starts = epoch_seconds(history.fit.time[rows])
    return np.column_stack([starts, starts + spacings[history.fit.sensor[rows]]])


def _gaps(episodes: Floats, span: Floats) -> Floats:
    """The parts of the `span` that none of the episodes covers."""
    episodes = np.clip(episodes[np.argsort(episodes[:, 0], kind="stable")], span[0], span[1])
    starts, ends = (
        np.maximum.accumulate(np.append(span[0], episodes[:, 1])),
        np.append(episodes[:, 0], span[1]),
    )
    return np.column_stack([starts, ends])[ends - starts > INSTANT]


# Add releases up over periods of time: each source, each set of collinear sources, and the site.


# Out of sight for longer than this, or than three intervals, a source could have had a whole event.
BLIND_SECONDS = 3600.0


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays of [period, source]: masses in kg, and times in seconds.

    `lower` and `upper` bound the releases' `mass`. `unsure` is the part of `lower` that could be another
    source's, and `borrowed` what could be this one's but was laid on another. `missed` could have escaped
    notice. The source was `seen` for some time, `on` for some, and `ambiguous` for some. The time that is
    `counted` leaves out downtime, unless the source is taken to have been on through it.
    """

    mass: Floats
    lower: Floats
    upper: Floats
    unsure: Floats
    borrowed: Floats
    missed: Floats
    seen: Floats
    on: Floats
    ambiguous: Floats
    counted: Floats

    def of_sources(self) -> Floats:
        """The mass, lower and upper of each source, as [period, source, 3]."""
        lower = np.maximum(self.lower - self.unsure, 0.0)
        return np.stack([self.mass, lower, self.upper + self.borrowed + self.missed], axis=-1)

    def of_sum(self, weights: Floats | Mask) -> Floats:
        """The same for a weighted sum, as [period, 3]. Releases share the model's bias, so their ends add."""
        mass, lower, upper = (np.sum(each * weights, axis=1) for each in (self.mass, self.lower, self.upper))
        return np.column_stack([mass, lower, upper + np.linalg.norm(self.missed * weights, axis=1)])


def mass_range(release: Release) -> tuple[float, float, float]:
    """A release's mass, with the uncertainties in its rate and its length added in quadrature.

        m = Q·T,   each end is m ± √((ΔQ·T)² + (Q·ΔT)²)

    ΔQ is the distance to that end of the rate's interval. The lower end is at least half of the lower rate
    times T.

    Parameters
    ----------
    release
        Its rate Q [kg/s], length T [s] and length's error ΔT [s].

    Returns
    -------
    tuple[float, float, float]
        The mass, its lower end and its upper end [kg].
    """
    length = release.end - release.start
    mass, timing = release.rate * length, release.rate * release.length_error
    below, above = (np.hypot((end - release.rate) * length, timing) for end in (release.lower, release.upper))
    return mass, max(mass - below, release.lower * length / 2.0), mass + above


def _tally(history: History, edges: Floats, *, whole_events: bool) -> Tally:
    """With `whole_events`, the bounds allow for uncertain lengths and for events wholly out of sight."""
    mass, lower, upper, unsure, borrowed, on, ambiguous = np.zeros((7, len(edges) - 1, history.seen.shape[1]))
    down = site_downtime(history)
    counted = np.zeros_like(on) + (np.diff(edges) - seconds_within(down, edges))[:, None]
    for release in history.releases:
        periods, seconds = _overlap(edges, release.start, release.end)
        within = np.clip(edges[periods.start : periods.stop + 1], release.start, release.end)
        counted[periods, release.source] += seconds_within(down, within)
        rates = np.array([release.rate, release.lower, release.upper])
        if whole_events:
            rates = np.array(mass_range(release)) / (release.end - release.start)
        for total, rate in zip((mass, lower, upper, on), (*rates, 1.0), strict=True):
            total[periods, release.source] += rate * seconds
        if release.collinear:
            unsure[periods, release.source] += rates[1] * seconds
            ambiguous[periods, [release.source, *release.collinear]] += seconds[:, None]
        for other, most in release.collinear.items():
            borrowed[periods, other] += most * seconds

    seen = history.total(history.seen, edges) * history.interval
    sensitivity = Sensitivity(*np.moveaxis(history.total(history.sensitivity, edges), -1, 0))
    alone, added = KG_PER_HOUR * np.array(sensitivity.limits(history.confidence, history.bias)) * (seen > 0)
    off = np.maximum(np.diff(edges)[:, None] - on, 0.0)
    missed = added * off * np.where(on.any(axis=1), ANOTHER_SOURCE, 1.0)[:, None]
    borrowed += np.maximum(alone * off - missed, 0.0)
    if whole_events:
        blind = _blind_seconds(history, edges)
        missed += blind * mass.sum(axis=0) / np.maximum(edges[-1] - edges[0] - blind.sum(axis=0), 1.0)
    return Tally(mass, lower, upper, unsure, borrowed, missed, seen, on, ambiguous, np.maximum(counted, seen))


def collinear_sets(releases: Sequence[Release]) -> dict[tuple[int, ...], list[Release]]:
    """Each set of sources that could not be told apart, with the releases for which they could not."""
    sets: dict[tuple[int, ...], list[Release]] = {}
    for release in releases:
        if release.collinear:
            sets.setdefault(tuple(sorted([release.source, *release.collinear])), []).append(release)
    return sets


def _periods_of(releases: Sequence[Release | Unlisted], edges: Floats) -> Mask:
    """Which periods these releases reach into."""
    reached = np.zeros(len(edges) - 1, bool)
    for release in releases:
        reached[_overlap(edges, release.start, release.end)[0]] = True
    return reached


def _overlap(edges: Floats, start: float, end: float) -> tuple[slice, Floats]:
    """The periods that a span reaches into, and its seconds in each."""
    first, stop = max(int(np.searchsorted(edges, start, "right")) - 1, 0), int(np.searchsorted(edges, end))
    return slice(first, stop), np.diff(np.clip(edges[first : stop + 1], start, end))


def _blind_seconds(history: History, edges: Floats) -> Floats:
    """The time in long episodes when a source was neither seen nor taken to be on."""
    blind, (first, last) = np.zeros((len(edges) - 1, history.seen.shape[1])), history.span
    for source, seen in enumerate(history.seen.T):
        own = [each for each in history.releases if each.source == source]
        starts = np.concatenate([[first, last], history.starts[seen], [each.start for each in own]])
        ends = np.concatenate(
            [[first, last], history.starts[seen] + history.interval, [each.end for each in own]]
        )
        order = np.argsort(starts, kind="stable")
        lost, regained = np.maximum.accumulate(ends[order])[:-1], starts[order][1:]
        long = regained - lost > max(BLIND_SECONDS, 3.0 * history.interval)
        for start, end in zip(lost[long], regained[long], strict=True):
            periods, seconds = _overlap(edges, start, end)
            blind[periods, source] += seconds
    return blind


# Rates for reporting periods, running means, and the whole record's mass. Rates are in kg/s.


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
    """Mean rates over reporting periods, less their downtime.

    The total is of the sources that were seen or are within an event. It is unreliable during unlisted gas.

    Parameters
    ----------
    history
        The fitted record.
    names
        Of the case's sources.
    edges
        The times [s since 1970] that bound the periods.

    Returns
    -------
    pd.DataFrame
        A block of rows for each period: the sources, sums of collinear sources, and the total. Each has a
        rate [kg/s], its interval and a status. The numbers are NaN if it is unseen or unreliable.
    """
    sums, lengths = _tally(history, edges, whole_events=False), np.diff(edges)[:, None]
    weights = _reciprocal(sums.counted * (sums.seen > 0))
    sources = _rows(sums, names, weights, lengths)[:-1]
    total = _rows(sums, names, _reciprocal(_known(sums)), lengths)[-1]
    total.status[_periods_of(history.unlisted, edges)] = UNRELIABLE
    groups = []
    for members, releases in collinear_sets(history.releases).items():
        own = weights * np.isin(np.arange(len(names)), members)
        periods = np.flatnonzero(_periods_of(releases, edges) & own.any(axis=1))
        values = sums.of_sum(own)[periods]
        status = np.where(values[:, 1] > 0, DETECTED, NOT_DETECTED)
        name = " + ".join(names[member] for member in members)
        groups.append(_Rows(name, periods, values, status, np.full(len(periods), np.nan)))
    return _table([*sources, *groups, total], edges[:-1], edges[1:]).drop(columns="observable")


def running_means(history: History, names: Sequence[str], days: Floats) -> pd.DataFrame:
    """Means over the 1, 7 and 90 days that end with each day.

    Each is over the days on which its source is known, less their downtime. The intervals allow for uncertain
    lengths and for events wholly out of sight.

    Parameters
    ----------
    history
        The fitted record.
    names
        Of the case's sources.
    days
        The edges of the days [s since 1970].

    Returns
    -------
    pd.DataFrame
        For each period and day, the sources and then the total: a rate [kg/s], its interval, a status and the
        share of the time that was `observable`.
    """
    daily, tables = _tally(history, days, whole_events=True), []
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
    """Each source's mass over the record, and then the total.

    Parameters
    ----------
    history, names, days
        As for `running_means`.

    Returns
    -------
    pd.DataFrame
        The mass [kg], its interval, a status and the share `observable`. `counted` is the share of the record
        that a mass stands for. The total's makes the mean rates add up.
    """
    daily = _tally(history, days, whole_events=True)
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
