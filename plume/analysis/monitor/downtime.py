"""When the sensors could tell nothing, for want of readings or of wind. Times are in seconds since 1970."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from plume.analysis.monitor.history import INSTANT, History
from plume.case import Floats, Mask
from plume.met.surface_layer import epoch_seconds

SITE, ANY_SENSOR = "site", "any sensor"
HOUR, YEAR = 3600.0, 365 * 86400.0
OUTAGE = HOUR  # A shorter spell counts as downtime, but is not listed.
MUCH_DOWNTIME = 0.1  # of the time. More is worth a warning, even if it is all calm.


def site_downtime(history: History) -> Floats:
    """The spells, as [spell, (start, end)], in which no sensor had a reading that could be modelled."""
    return _gaps(_covered(history, history.fit.used, _spacings(history)), history.span)


def seconds_within(spells: Floats, edges: Floats) -> Floats:
    """How much of these spells, which are sorted and apart, lies between each edge and the next."""
    if not len(spells):
        return np.zeros(len(edges) - 1)
    elapsed = np.cumsum(np.column_stack([np.zeros(len(spells)), np.diff(spells)]))
    return np.diff(np.interp(edges, spells.ravel(), elapsed))


def downtime_tables(history: History, sensors: Mapping[int, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The downtime of each of these sensors, of any of them and of the site; and the long spells of it.

    The site is down when all of its sensors are. A stuck sensor has no readings.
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
    for spells in (silent, down):
        spells.insert(-1, _gaps(_gaps(np.concatenate(spells), span), span))
    year = np.array([max(span[0], span[1] - YEAR), span[1]])
    totals, outages = [], []
    for name, unread, lost in zip([*sensors.values(), ANY_SENSOR, SITE], silent, down, strict=True):
        hours = np.diff(unread).sum() / HOUR, np.diff(lost).sum() / HOUR
        shares = (seconds_within(lost, each)[0] / np.ptp(each) for each in (span, year))
        totals.append((name, hours[0], hours[1] - hours[0], *shares))
        for spell in lost[np.diff(lost)[:, 0] >= OUTAGE] if name != ANY_SENSOR else ():
            cause = "no readings" if seconds_within(unread, spell)[0] > np.ptp(spell) / 2.0 else "no wind"
            outages.append((name, *spell, np.ptp(spell) / HOUR, cause))
    kinds = {"sensor": object, "start": float, "end": float, "duration [h]": float, "cause": object}
    return (
        pd.DataFrame(totals, columns=["sensor", "no_readings [h]", "no_wind [h]", "share", "share_365d"]),
        pd.DataFrame(outages, columns=list(kinds)).astype(kinds).sort_values("start", kind="stable"),
    )


def downtime_warnings(downtime: pd.DataFrame, outages: pd.DataFrame) -> Iterator[str]:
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


def _gaps(spells: Floats, span: Floats) -> Floats:
    """The parts of the `span` that none of the spells covers."""
    spells = np.clip(spells[np.argsort(spells[:, 0], kind="stable")], span[0], span[1])
    starts, ends = np.maximum.accumulate(np.append(span[0], spells[:, 1])), np.append(spells[:, 0], span[1])
    return np.column_stack([starts, ends])[ends - starts > INSTANT]
