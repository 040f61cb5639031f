"""What the report knows of a result: its summary, its case, its tables, and its series by sensor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from plume.analysis.selection import Selection
from plume.case import Case, Floats, Mask, Times
from plume.errors import InputError
from plume.io.units import rate_scale
from plume.io.validation import suggest

LONG_RECORD = np.timedelta64(45, "D")
MEANS = 180
GAP_STEPS = 3
"""A line is broken where readings are this many of their usual steps apart."""


class Reported(Protocol):
    """Any `plume.Result`."""

    @property
    def summary(self) -> Mapping[str, Any]: ...

    @property
    def case(self) -> Case | None: ...


def find_table(result: Reported, name: str) -> pd.DataFrame | None:
    """The result's table of this name, or None if it has none."""
    found = getattr(result, name, None)
    return found if isinstance(found, pd.DataFrame) else None


def table_of(result: Reported, *names: str) -> pd.DataFrame:
    """The first of these tables that the result has.

    Parameters
    ----------
    result
        From any command.
    *names
        Of its attributes, such as "rates", the most wanted first.

    Returns
    -------
    DataFrame
        The result's own, not a copy.

    Raises
    ------
    InputError
        If it has none of them, as when a plot is given the wrong command's result.
    """
    for name in names:
        if (found := find_table(result, name)) is not None:
            return found
    raise InputError(f"This plot needs a result that has a table of {' or '.join(names)}.")


def case_of(result: Reported) -> Case:
    """The case that a result came from. It is an `InputError` if the result kept none."""
    if not isinstance(case := getattr(result, "case", None), Case):
        raise InputError("This plot needs the result of forward, invert, monitor, locate, map or design.")
    return case


def header(table: pd.DataFrame, name: str) -> str:
    """Such as "rate [kg/h]" for "rate"."""
    return {text.split(" [")[0]: text for text in reversed(table.columns)}[name]


def values(table: pd.DataFrame, name: str) -> Floats:
    """A column as floats in its own unit, by its name without the unit."""
    return table[header(table, name)].to_numpy(float)


def unit_of(table: pd.DataFrame, name: str) -> str:
    """Such as "kg/h" for "rate", and empty for a column that has no unit."""
    return header(table, name)[len(name) + 2 : -1]


def duration(summary: Mapping[str, Any]) -> float:
    """The window's length [s]."""
    return (pd.Timestamp(summary["end"]) - pd.Timestamp(summary["start"])).total_seconds()


def source_rates(result: Reported) -> pd.DataFrame:
    """The mean rates, by source and then in total.

    From monitor, each is a mass over the time that it stands for, and so are the ends of its interval:

        rate = mass / (window's length × counted)

    Parameters
    ----------
    result
        From invert, monitor, locate or map.

    Returns
    -------
    DataFrame
        `source`, then `rate`, `lower` and `upper` in the run's unit of rate, among the table's other columns.

    Raises
    ------
    InputError
        If the result has no rates.
    """
    if (masses := find_table(result, "masses")) is None:
        return table_of(result, "rates")
    unit = result.summary["options"]["rate_unit"]
    seconds = duration(result.summary) * values(masses, "counted")
    scale = seconds * rate_scale(unit, case_of(result).gas)
    names = {"mass": "rate", "lower": "lower", "upper": "upper"}
    means = {f"{new} [{unit}]": values(masses, old) / scale for old, new in names.items()}
    rest = masses.drop(columns=["source", *(header(masses, old) for old in names)])
    rest = rest.drop(columns=["counted", f"mean_rate [{unit}]"], errors="ignore")
    return masses[["source"]].assign(**means, **rest, **{"mass [kg]": masses["mass [kg]"]})


def sensor_means(series: pd.DataFrame) -> pd.DataFrame:
    """Each sensor's mean and highest total in a forward run's series.

    Parameters
    ----------
    series
        With the columns `sensor` and `total`. Rows where that is NaN do not count.

    Returns
    -------
    DataFrame
        `sensor`, `mean` and `highest`, in the unit of `total`.
    """
    unit = unit_of(series, "total")
    totals = series.groupby("sensor", observed=True)[header(series, "total")].agg(["mean", "max"])
    return totals.set_axis([f"mean [{unit}]", f"highest [{unit}]"], axis=1).reset_index()


def utc(times: pd.Series) -> Times:
    """A table's zoned times as a case holds them: nanoseconds in UTC, with no zone."""
    return pd.DatetimeIndex(times).tz_convert(None).as_unit("ns").to_numpy()


def selection_of(result: Reported) -> Selection:
    """The window and the sensors that the run covered.

    Parameters
    ----------
    result
        From a command that takes a case. Only its summary is read.

    Returns
    -------
    Selection
        With both ends in UTC, even if the user gave neither, and the sensors as they were asked for.
    """
    summary = result.summary
    start, end = (pd.Timestamp(summary[key]).tz_convert(None).to_datetime64() for key in ("start", "end"))
    sensors = summary["options"].get("sensors")
    return Selection(np.datetime64(start, "ns"), np.datetime64(end, "ns"), sensors and tuple(sensors))


@dataclass(frozen=True, eq=False)
class Readings:
    """One sensor's values in `unit`. `modelled` holds `background`. A forward run has `modelled` alone.

    Only a gauge's samples have an `end`.
    """

    sensor: str
    unit: str
    time: Times
    modelled: Floats
    used: Mask
    observed: Floats | None = None
    background: Floats | None = None
    end: Times | None = None

    def enhancements(self) -> dict[str, Floats]:
        """What is above the background, and NaN for readings that were not used."""
        if self.observed is None or self.background is None:
            return {"modelled": self.modelled}
        both = {"observed": self.observed, "modelled": self.modelled}
        return {name: np.where(self.used, each - self.background, np.nan) for name, each in both.items()}

    def strength(self) -> float:
        """The mean square of the enhancement, by which sensors are ranked."""
        enhancement = next(iter(self.enhancements().values()))
        known = enhancement[np.isfinite(enhancement)]
        return float(np.mean(known**2)) if len(known) else 0.0


def all_readings(result: Reported) -> list[Readings]:
    """Each sensor that has rows, in the case's order.

    Parameters
    ----------
    result
        Its `fit` is read, or a forward run's `concentrations` and `deposition`.

    Returns
    -------
    list[Readings]
        Each in its own unit. It is empty if the result has none of those tables.
    """
    tables = (find_table(result, name) for name in ("fit", "concentrations", "deposition"))
    gauges = {sensor.name for sensor in case_of(result).sensors if sensor.measures != "concentration"}
    return [
        _readings(str(sensor), rows, sensor in gauges)
        for table in tables
        if table is not None
        for sensor, rows in table.groupby("sensor", observed=True)
    ]


def readings_of(result: Reported, sensor: str | None) -> Readings:
    """One sensor by name, or else the one with the most enhancement.

    Parameters
    ----------
    result
        With a table of `fit`, `concentrations` or `deposition`.
    sensor
        Its name, or None for the greatest `Readings.strength`.

    Returns
    -------
    Readings
        In the sensor's own unit.

    Raises
    ------
    InputError
        If the result has no such table, or no rows of that sensor.
    """
    table_of(result, "fit", "concentrations", "deposition")
    found = {each.sensor: each for each in all_readings(result)}
    if sensor is None and found:
        return max(found.values(), key=Readings.strength)
    if sensor not in found:
        raise InputError(f"The result has no readings of {sensor!r}. {suggest(str(sensor), list(found))}")
    return found[sensor]


def _readings(sensor: str, rows: pd.DataFrame, is_gauge: bool) -> Readings:
    time = utc(rows["time"])
    if "used" not in rows:
        total = values(rows, "total")
        return Readings(sensor, unit_of(rows, "total"), time, total, np.isfinite(total))
    # Beside gauges there are columns for each unit, and a sensor fills those of its own.
    units = [name[len("observed [") : -1] for name in rows if name.startswith("observed [")]
    unit = max(units, key=lambda unit: rows[f"observed [{unit}]"].count())
    observed, modelled, background = (
        rows[f"{name} [{unit}]"].to_numpy(float) for name in ("observed", "modelled", "background")
    )
    end = utc(rows["end"]) if is_gauge and "end" in rows else None
    return Readings(sensor, unit, time, modelled, rows["used"].to_numpy(bool), observed, background, end)


def is_long(time: Times) -> bool:
    """Whether a record has so many times, over so long, that it is drawn as means."""
    return len(time) > 2 * MEANS and time[-1] - time[0] > LONG_RECORD


def averaged(time: Times, series: Floats) -> tuple[Times, Floats]:
    """The means of `MEANS` equal spans of time. Over months, extremes would draw a solid block.

    Parameters
    ----------
    time
        In order, the last later than the first [reading].
    series
        In any unit [reading].

    Returns
    -------
    time, means
        The middle of each span, and its mean, which is NaN where there is no value [span].
    """
    width, known = (time[-1] - time[0]) / MEANS, np.isfinite(series)
    spans = np.minimum((time[known] - time[0]) // width, MEANS - 1)
    counts = np.bincount(spans, minlength=MEANS)
    means = np.bincount(spans, series[known], MEANS) / np.where(counts, counts, np.nan)
    return time[0] + width / 2 + width * np.arange(MEANS), means


def thinned(time: Times, series: Floats, bins: int) -> tuple[Times, Floats]:
    """A line to draw, with few enough points and all of its peaks.

    Parameters
    ----------
    time
        In order [reading].
    series
        In any unit [reading].
    bins
        A line of over twice as many points keeps its least and most in each of this many equal spans.

    Returns
    -------
    time, series
        With a NaN put in each gap of over `GAP_STEPS` median steps. Once thinned, a gap must also be over two
        spans.
    """
    if len(time) < 2:
        return time, series
    gap = GAP_STEPS * np.median(np.diff(time))
    known = np.isfinite(series)
    if len(time) > 2 * bins and time[-1] > time[0] and known.any():
        width = (time[-1] - time[0]) / bins
        time, series = time[known], series[known]
        firsts = np.flatnonzero(np.diff((time - time[0]) // width, prepend=-1))
        ends = np.minimum.reduceat(series, firsts), np.maximum.reduceat(series, firsts)
        time, series, gap = np.repeat(time[firsts], 2), np.column_stack(ends).ravel(), max(gap, 2 * width)
    breaks = np.flatnonzero(np.diff(time) > gap) + 1
    return np.insert(time, breaks, time[breaks]), np.insert(series, breaks, np.nan)
