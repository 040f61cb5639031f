"""Join weather from any number of files on the case's intervals."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Weather
from plume.errors import InputError
from plume.io.log import Log
from plume.io.times import nanoseconds, show_time
from plume.io.timing.intervals import SAME_LENGTH, lay_out, locate, median_spacing, to_starts, usual_phase
from plume.io.weather.averaging import average_weather
from plume.io.weather.reading import Records
from plume.io.weather.sonic import DEFAULT_INTERVAL, SLOWEST_RAW, reduce_sonic

STANDARD_MAST = 10.0  # m
LONE_ROW_SECONDS = 3600.0
NO_WIND_HEIGHT = "The anemometer's height changes every rate. Set [weather] wind_height."


def join_weather(
    parts: Sequence[Records], chosen: float | None, readings: tuple[float, Indices] | None, log: Log
) -> Weather:
    """`chosen` is [model] interval; `readings` the length and starts of the coarsest fixed readings."""
    fallback = chosen or (readings[0] if readings else None)
    series = [
        _from_sonic(group, chosen, readings, log) if group[0].is_raw_sonic else _join(group, fallback, log)
        for group in _groups([part for part in parts if len(part.stamps)])
    ]
    winds = [part for part in series if {"wind_speed", "wind_direction"} <= part.values.keys()]
    if not winds:
        raise InputError(
            f"{parts[0].origin} has no rows of wind. Weather needs wind_speed and wind_direction."
        )
    wind, own = winds[0], _length(winds[0])
    interval = _common_interval(own, chosen, readings)
    if interval <= own * SAME_LENGTH:
        weather = Weather(wind.stamps.view("datetime64[ns]"), own, dict(wind.values))
    else:
        weather = _averaged(wind, interval, readings, log)
    measured = dict(weather.measured)
    for other in winds[1:]:
        log.ignored.append(f"the wind in {PurePath(other.origin).name}, since an earlier file gives it")
    for other in series:
        if other is not wind:
            _fill(measured, _on_intervals(other, weather))
    if np.isnan(measured.get("wind_height", np.nan)).all():
        measured["wind_height"] = np.full(len(weather), STANDARD_MAST)
        log.assumed.append(f"[weather] wind_height was not given: assumed {STANDARD_MAST:g} m.")
        log.warnings.append(NO_WIND_HEIGHT)
    _count_gaps(weather, measured, log)
    return replace(weather, measured=measured)


def _averaged(wind: Records, interval: float, readings: tuple[float, Indices] | None, log: Log) -> Weather:
    """On longer intervals, which keep step with the readings if those are the coarser."""
    own = _length(wind)
    length, stamps = readings if readings and readings[0] > own else (own, wind.stamps)
    anchors = stamps if length * SAME_LENGTH >= interval else stamps[:0]
    starts = lay_out(_middles(wind), interval, usual_phase(stamps, length), anchors)
    means, swing = average_weather(wind.values, locate(_middles(wind), starts, interval), len(starts))
    log.assumed.append(f"Weather at {own:g} s was averaged to intervals of {interval:g} s.")
    return Weather(starts.view("datetime64[ns]"), interval, means, own, swing)


def _length(records: Records) -> float:
    return records.interval or LONE_ROW_SECONDS


def _middles(records: Records) -> Indices:
    return records.stamps + nanoseconds(_length(records) / 2)


def _common_interval(own: float, chosen: float | None, readings: tuple[float, Indices] | None) -> float:
    coarsest = max(own, readings[0]) if readings else own
    if chosen is not None and chosen * SAME_LENGTH < coarsest:
        which = "weather" if coarsest == own else "observations"
        raise InputError(
            f"[model] interval is {chosen:g} s, but a row of the {which} lasts {coarsest:g} s. "
            "Lengthen the interval, or leave it out."
        )
    return chosen or coarsest


def _groups(parts: Sequence[Records]) -> list[list[Records]]:
    """Files that continue one record: at one rate, and with the same columns or else at other times."""
    groups: list[tuple[float | None, list[Records]]] = []
    for part in parts:
        spacing = part.interval or median_spacing(part.stamps)
        for rate, members in groups:
            alike = not rate or not spacing or max(rate, spacing) < 1.5 * min(rate, spacing)
            if alike and members[0].stamp == part.stamp and _continues(part, members):
                members.append(part)
                break
        else:
            groups.append((spacing, [part]))
    return [members for _, members in groups]


def _continues(part: Records, members: list[Records]) -> bool:
    if part.values.keys() == members[0].values.keys():
        return True
    if "wind_speed" not in part.values or "wind_speed" not in members[0].values:
        return False
    return not any(np.isin(part.stamps, other.stamps).any() for other in members)


def _in_order(parts: list[Records], log: Log) -> tuple[Indices, dict[str, Floats]]:
    """The rows of all the parts in order of time, with each repeated row once."""
    stamps = np.concatenate([part.stamps for part in parts])
    names = dict.fromkeys(name for part in parts for name in part.values)
    values = {
        name: np.concatenate([part.values.get(name, np.full(len(part.stamps), np.nan)) for part in parts])
        for name in names
    }
    if (np.diff(stamps) > 0).all():
        return stamps, values
    repeated = pd.DataFrame(values | {"time": stamps}).duplicated().to_numpy()
    log.drop("rows of weather", repeated.sum(), "duplicates")
    order = np.flatnonzero(~repeated)[np.argsort(stamps[~repeated], kind="stable")]
    return stamps[order], {name: column[order] for name, column in values.items()}


def _join(parts: list[Records], fallback: float | None, log: Log) -> Records:
    """One record, with one row for each time, stamped at its start."""
    stamps, values = _in_order(parts, log)
    if len(shared := stamps[1:][np.diff(stamps) == 0]):
        log.warnings.append(
            f"Weather rows with different values share a time {len(shared)} times, first at "
            f"{show_time(shared[0])}. They were averaged."
        )
        stamps, first, index, counts = np.unique(
            stamps, return_index=True, return_inverse=True, return_counts=True
        )
        means = average_weather(values, index, len(stamps))[0]
        values = {name: np.where(counts > 1, mean, values[name][first]) for name, mean in means.items()}
    interval = parts[0].interval or median_spacing(stamps)
    if interval is None:
        interval = fallback or LONE_ROW_SECONDS
        log.assumed.append(f"The weather has a single time: assumed to last {interval:g} s.")
    return Records(to_starts(stamps, parts[0].stamp, interval), values, interval, "start", parts[0].origin)


def _from_sonic(
    parts: list[Records], chosen: float | None, readings: tuple[float, Indices] | None, log: Log
) -> Records:
    """Reduce straight to the case's intervals, so that the spread of the wind is measured over them."""
    stated = parts[0].interval if (parts[0].interval or 0) > SLOWEST_RAW else None
    interval = stated or chosen or max(readings[0] if readings else 0.0, DEFAULT_INTERVAL)
    phase = usual_phase(readings[1], interval) if readings and readings[0] == interval else 0
    starts, values = reduce_sonic(*_in_order(parts, log), interval, phase, log)
    log.assumed.append(f"Raw sonic records were reduced to intervals of {interval:g} s.")
    return Records(starts, values, interval, "start", parts[0].origin)


def _on_intervals(records: Records, weather: Weather) -> dict[str, Floats]:
    """Average faster records into the intervals, and hold slower ones over them."""
    if _length(records) < weather.interval:
        index = locate(_middles(records), weather.start.view(np.int64), weather.interval)
        return average_weather(records.values, index, len(weather))[0]
    index = locate(weather.middle.view(np.int64), records.stamps, _length(records))
    return {name: np.append(column, np.nan)[index] for name, column in records.values.items()}


def _fill(measured: dict[str, Floats], other: dict[str, Floats]) -> None:
    """Fill what is absent. Another mast's wind is at another place and height, so it is never mixed in."""
    for name, column in other.items():
        if not name.startswith("wind_"):
            measured[name] = (
                np.where(np.isnan(measured[name]), column, measured[name]) if name in measured else column
            )


def _count_gaps(weather: Weather, measured: dict[str, Floats], log: Log) -> None:
    steps = np.diff(weather.start).astype(float) / nanoseconds(weather.interval)
    log.drop("weather intervals", np.sum(np.round(steps[steps >= 1.5]) - 1), "absent from the record (gaps)")
    for name, column in measured.items():
        # The convective scales exist only by day, and a calm has no direction, so neither is a loss.
        expected = (
            measured["wind_speed"] != 0 if name == "wind_direction" else not name.startswith("convective_")
        )
        log.drop(f"values of {name}", (np.isnan(column) & expected).sum(), "missing")
