"""The sections that several commands share."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plume.report.drawing.plan import site_plan
from plume.report.drawing.rates import MOST_ROWS, largest_rows, rates
from plume.report.drawing.series import STYLES, draw_series, draw_strips, series_lines
from plume.report.drawing.style import GREY, name_sensor, short
from plume.report.drawing.wind import draw_by_direction, wind_rose
from plume.report.parts import (
    MOST_TABLE_ROWS,
    NARROW,
    WIDTH,
    Key,
    Part,
    Picture,
    Section,
    Zoom,
    on_axes,
    tabulate,
)
from plume.report.readings import MEANS, Readings, all_readings, is_long
from plume.report.reported import Reported, case_of, table_of, unit_of, values
from plume.report.sentences import in_tonnes_a_year, meanings

SENSORS_IN_FULL = 12
STRIPS_IN_A_PICTURE = 24
MOST_STRIPS = 120
PLAN_MARGINS = (0.72, 0.15, 1.05, 0.6)  # inches
BY_WIND = 2.2  # inches
CHARACTER = 0.08  # inches


def name_margin(names: Sequence[str]) -> float:
    """Inches that hold these names beside an axis."""
    return max(0.75, 0.2 + CHARACTER * max((len(short(name)) for name in names), default=0))


def rates_section(result: Reported) -> Section:
    table = table_of(result, "rates")
    shown = largest_rows(table)
    draw = on_axes(partial(rates, result), name_margin(list(shown["source"])), 0.2, 0.5, 0.45)
    parts: list[Part] = [
        Picture("Rates with their intervals", draw, 1.0 + min(0.25 * len(shown), 5.6), NARROW)
    ]
    if len(shown) < len(table):
        parts.append(f"The plot shows the {MOST_ROWS} largest rates.")
    if len(table) > MOST_TABLE_ROWS:
        parts.append(f"So does the table. All {len(table):,} rows are in rates.csv.")
        table = shown
    parts += tabulate(with_tonnes(result, table.drop(columns=["start", "end"])), "rates.csv")
    parts += meanings(list(table["status"]))
    return Section("Rates", parts)


def with_tonnes(result: Reported, table: pd.DataFrame) -> pd.DataFrame:
    tonnes = values(table, "rate") * in_tonnes_a_year(result.summary, 1.0, unit_of(table, "rate"))
    return table.assign(**{"tonnes a year": tonnes})


def plan_section(result: Reported, caption: str, *more: Part) -> Section:
    picture = Picture("The site plan", on_axes(partial(site_plan, result), *PLAN_MARGINS), 5.6, NARROW)
    sized = "" if result.summary["command"] == "design" else "The larger a source's mark, the more it emits. "
    return Section("Site plan", [f"To scale, with north up. {sized}{caption}", picture, *more])


def wind_section(result: Reported) -> Section:
    picture = Picture("The wind rose", on_axes(partial(wind_rose, result), 0.3, 1.7, 0.0, 0.0), 3.0, NARROW)
    return Section("Wind", ["Petals point to where the wind came from, as a share of the time.", picture])


def sensor_sections(result: Reported) -> Iterator[Section]:
    """Each sensor's series. Of many sensors, the most enhanced are in full and the rest are strips."""
    sensors = all_readings(result)
    if not sensors:
        return
    ranks = np.argsort([-each.strength() for each in sensors], kind="stable")
    full, strips = (
        [sensors[at] for at in np.sort(part)]
        for part in (ranks[:SENSORS_IN_FULL], ranks[SENSORS_IN_FULL:][:MOST_STRIPS])
    )
    height = 2.0 if len(sensors) <= 3 else 1.4
    measured = sensors[0].observed is not None
    what = "its readings beside the model" if measured else "its modelled series, above background"
    parts: list[Part] = [
        f"For each sensor, {what}, and then its mean enhancement by the direction that "
        "the wind came from. Gaps in the model are calms, or times without wind data.",
        Key({label: STYLES[label]["color"] for label in (STYLES if measured else ["modelled"])}),
    ]
    if any(is_long(each.time) for each in sensors):
        parts.insert(
            1, f"The record is long, so a fixed plot joins the means of {MEANS} equal spans of time."
        )
    parts += [_sensor_picture(result, each, height) for each in full]
    if strips:
        parts.append("The sensors with less enhancement follow, each to its own scale.")
    for first in range(0, len(strips), STRIPS_IN_A_PICTURE):
        group = strips[first : first + STRIPS_IN_A_PICTURE]
        margin = name_margin([each.sensor for each in group])
        draw = on_axes(partial(draw_strips, result=result, sensors=group), margin, 2.0, 0.3, 0.05)
        parts.append(Picture("The series of further sensors", draw, 0.35 + 0.42 * len(group)))
    if rest := len(sensors) - len(full) - len(strips):
        parts.append(f"The {rest:,} sensors with the least enhancement are in the CSV file alone.")
    yield Section("Observed and modelled" if measured else "Modelled series", parts)


def _sensor_picture(result: Reported, readings: Readings, height: float) -> Picture:
    def through_time(axes: Axes) -> None:
        axes.locator_params(axis="y", nbins=3)
        draw_series(axes, result, readings)
        name_sensor(axes, readings.sensor, over_legend=False)

    def by_wind(axes: Axes) -> None:
        axes.locator_params(axis="y", nbins=3)
        draw_by_direction(axes, case_of(result), readings)
        axes.set_title("enhancement by wind", fontsize="small", color=GREY)

    name, is_gauge, beside = readings.sensor, readings.end is not None, None
    if not is_gauge and readings.used.any():  # A gauge's sample spans many winds.
        beside = Picture(
            f"{name} by wind direction", on_axes(by_wind, 0.55, 0.1, 0.27, 0.24), height, BY_WIND
        )
    zoom = Zoom(
        name, readings.unit, partial(series_lines, readings, means=False), len(readings.time), is_gauge
    )
    draw = on_axes(through_time, 0.8, 0.25, 0.27, 0.24)
    return Picture(f"The series of {name}", draw, height, WIDTH - BY_WIND * bool(beside), zoom, beside)
