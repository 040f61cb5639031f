"""The sections that several commands share."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from plume.report.drawing.plan import site_plan
from plume.report.drawing.rates import MOST_ROWS, largest_rows, rates
from plume.report.drawing.series import STYLES, draw_series, draw_strips
from plume.report.drawing.style import GREY, name_sensor, short
from plume.report.drawing.wind import draw_by_direction, wind_rose
from plume.report.parts import MOST_TABLE_ROWS, WIDTH, Part, Picture, Section, add_axes, on_axes, tabulate
from plume.report.readings import MEANS, Readings, all_readings, is_long
from plume.report.reported import Reported, case_of, table_of, unit_of, values
from plume.report.sentences import in_tonnes_a_year, meanings

SENSORS_IN_FULL = 12
STRIPS_IN_A_PICTURE = 24
MOST_STRIPS = 120
CHARACTER = 0.08  # inches


def name_margin(names: Sequence[str]) -> float:
    """Inches that hold these names beside an axis."""
    return max(0.75, 0.2 + CHARACTER * max((len(short(name)) for name in names), default=0))


def rates_section(result: Reported) -> Section:
    table = table_of(result, "rates")
    shown = largest_rows(table)
    draw = on_axes(partial(rates, result), name_margin(list(shown["source"])), 0.3, 0.5, 0.3)
    parts: list[Part] = [Picture("Rates with their intervals", draw, 0.85 + min(0.27 * len(shown), 5.6))]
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
    picture = Picture("The site plan", on_axes(partial(site_plan, result), 0.8, 1.05, 0.5, 0.3), 5.6)
    return Section("Site plan", [f"To scale, with north up. {caption}", picture, *more])


def wind_section(result: Reported) -> Section:
    picture = Picture("The wind rose", on_axes(partial(wind_rose, result), 2.0, 3.4, 0.0, 0.0), 3.3)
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
        f"For each sensor, on the left {what}, and on the right its mean enhancement by the direction that "
        "the wind came from. Gaps in the model are calms, or times without wind data.",
        Picture("The key to the series", partial(_key, list(STYLES) if measured else ["modelled"]), 0.25),
    ]
    if any(is_long(each.time) for each in sensors):
        parts.insert(1, f"The record is long, so each line joins the means of {MEANS} equal spans of time.")
    parts += [Picture(f"The series of {each.sensor}", partial(_row, result, each), height) for each in full]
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


def _key(labels: Sequence[str], figure: Figure) -> None:
    handles = [Line2D([], [], color=STYLES[label]["color"], linewidth=2) for label in labels]
    figure.legend(handles, labels, loc="center", ncols=len(labels), frameon=False)


def _row(result: Reported, readings: Readings, figure: Figure) -> None:
    through_time = add_axes(figure, 0.8, 2.35, 0.27, 0.24)
    through_time.locator_params(axis="y", nbins=3)
    draw_series(through_time, result, readings)
    name_sensor(through_time, readings.sensor, over_legend=False)
    # A gauge's sample spans many winds.
    if readings.end is None and readings.used.any():
        by_wind = add_axes(figure, WIDTH - 1.7, 0.1, 0.27, 0.24)
        by_wind.locator_params(axis="y", nbins=3)
        draw_by_direction(by_wind, case_of(result), readings)
        by_wind.set_title("enhancement by wind", fontsize="small", color=GREY)
