"""Events, the steps within them, and the alerts that events and means raise. Rates are in kg/s."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from plume.analysis.monitor.history import History, Release, events_of
from plume.analysis.monitor.periods import MEAN_DAYS
from plume.analysis.monitor.tally import mass_range
from plume.errors import InputError
from plume.io.validation import suggest

PERIODS = ("event", *MEAN_DAYS)
SPAN = {"source": object, "start": float, "end": float, "rate": float, "lower": float, "upper": float}
EVENT = {"mass": float, "mass_lower": float, "mass_upper": float, "observable": float, "could_be": object}
WHENCE = {"sensor": object, "bearing [deg]": float}
UNLISTED = "unlisted"


def step_table(history: History, names: Sequence[str]) -> pd.DataFrame:
    ordered = sorted(history.releases, key=lambda each: (each.start, each.source))
    return _frame([(names[x.source], x.start, x.end, x.rate, x.lower, x.upper) for x in ordered], SPAN)


def event_table(history: History, names: Sequence[str]) -> pd.DataFrame:
    """The listed sources' events and the unlisted ones, which have a bearing and no rate, by their start."""
    listed = [(*_event(history, names, steps), "", np.nan) for steps in events_of(history.releases)]
    unlisted = [(UNLISTED, x.start, x.end, *[np.nan] * 7, "", x.sensor, x.bearing) for x in history.unlisted]
    return _frame([*listed, *unlisted], SPAN | EVENT | WHENCE).sort_values(
        "start", kind="stable", ignore_index=True
    )


def _event(history: History, names: Sequence[str], steps: Sequence[Release]) -> tuple[object, ...]:
    source, start, end = steps[0].source, steps[0].start, steps[-1].end
    lengths = [step.end - step.start for step in steps]
    rates = np.average([(step.rate, step.lower, step.upper) for step in steps], axis=0, weights=lengths)
    masses = np.sum([mass_range(step) for step in steps], axis=0)
    seen = history.total(history.seen[:, source], np.array([start, end]))[0] * history.interval
    alike = "; ".join(names[other] for other in sorted({other for step in steps for other in step.alike}))
    return names[source], start, end, *rates, *masses, min(seen / (end - start), 1.0), alike


def _frame(rows: Sequence[tuple[object, ...]], columns: Mapping[str, type]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def alert_levels(alert: float | str | Iterable[float | str] | None) -> list[tuple[str, float]]:
    """Read levels such as "7d=15" or "event=100,90d=1.2". A bare number applies to every period."""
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
    """The events and site means above a level [kg/s]. One is `certain` if its whole interval is."""
    watched = pd.concat([events.assign(period="event"), means[means["source"] == "total"]])[["period", *SPAN]]
    raised = [
        watched[(watched["period"] == period) & (watched["rate"] > level)].assign(level=level)
        for period, level in levels
    ]
    alerts = pd.concat([watched.iloc[:0].assign(level=0.0), *raised])
    alerts["certain"] = alerts["lower"] > alerts["level"]
    return alerts.sort_values("end", kind="stable", ignore_index=True)
