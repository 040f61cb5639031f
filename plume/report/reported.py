"""What the report knows of a result: its summary, its case, and tables with units in their headers."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from plume.case import Case, Floats, Times
from plume.errors import InputError
from plume.io.units import rate_scale
from plume.workflows.selection import Selection


class Reported(Protocol):
    """Any `plume.Result`."""

    @property
    def summary(self) -> Mapping[str, Any]: ...

    @property
    def case(self) -> Case | None: ...


def find_table(result: Reported, name: str) -> pd.DataFrame | None:
    found = getattr(result, name, None)
    return found if isinstance(found, pd.DataFrame) else None


def table_of(result: Reported, *names: str) -> pd.DataFrame:
    """The first of these tables that the result has."""
    for name in names:
        if (found := find_table(result, name)) is not None:
            return found
    raise InputError(f"This plot needs a result that has a table of {' or '.join(names)}.")


def case_of(result: Reported) -> Case:
    if not isinstance(case := getattr(result, "case", None), Case):
        raise InputError("This plot needs the result of forward, invert, monitor, locate, map or design.")
    return case


def header(table: pd.DataFrame, name: str) -> str:
    """Such as "rate [kg/h]" for "rate"."""
    return {text.split(" [")[0]: text for text in reversed(table.columns)}[name]


def values(table: pd.DataFrame, name: str) -> Floats:
    return table[header(table, name)].to_numpy(float)


def unit_of(table: pd.DataFrame, name: str) -> str:
    return header(table, name)[len(name) + 2 : -1]


def duration(summary: Mapping[str, Any]) -> float:
    """The window's length [s]."""
    return (pd.Timestamp(summary["end"]) - pd.Timestamp(summary["start"])).total_seconds()


def source_rates(result: Reported) -> pd.DataFrame:
    """The mean rates, by source and then in total. From monitor, each mass over the window's length."""
    if (masses := find_table(result, "masses")) is None:
        return table_of(result, "rates")
    unit = result.summary["options"]["rate_unit"]
    scale = duration(result.summary) * rate_scale(unit, case_of(result).gas)
    names = {"mass": "rate", "lower": "lower", "upper": "upper"}
    means = {f"{new} [{unit}]": values(masses, old) / scale for old, new in names.items()}
    rest = masses.drop(columns=["source", *(header(masses, old) for old in names)])
    rest = rest.drop(columns=f"mean_rate [{unit}]", errors="ignore")
    return masses[["source"]].assign(**means, **rest, **{"mass [kg]": masses["mass [kg]"]})


def sensor_means(series: pd.DataFrame) -> pd.DataFrame:
    """Each sensor's mean and highest total in a forward run's series."""
    unit = unit_of(series, "total")
    totals = series.groupby("sensor", observed=True)[header(series, "total")].agg(["mean", "max"])
    return totals.set_axis([f"mean [{unit}]", f"highest [{unit}]"], axis=1).reset_index()


def utc(times: pd.Series) -> Times:
    return pd.DatetimeIndex(times).tz_convert(None).as_unit("ns").to_numpy()


def selection_of(result: Reported) -> Selection:
    """The window and the sensors that the run covered."""
    summary = result.summary
    start, end = (pd.Timestamp(summary[key]).tz_convert(None).to_datetime64() for key in ("start", "end"))
    sensors = summary["options"].get("sensors")
    return Selection(np.datetime64(start, "ns"), np.datetime64(end, "ns"), sensors and tuple(sensors))
