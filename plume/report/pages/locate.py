"""The page of `plume locate`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plume.report.drawing.overlays import places
from plume.report.drawing.plan import draw_plan, site_corners
from plume.report.pages.sections import (
    PLAN_MARGINS,
    plan_section,
    rates_section,
    sensor_sections,
    wind_section,
)
from plume.report.parts import NARROW, Findings, Part, Picture, on_axes, tabulate
from plume.report.reported import Reported, table_of, values
from plume.report.sentences import total_sentences, with_interval
from plume.report.text import counted, number

CLOSE_UPS = 6
LARGE_RADIUS = 0.05
"""A circle this share of the site's size is plain enough on the whole plan."""

CAPTION = "A source lies within its dashed circle with 90% probability. Shading shows where it is likeliest."


def findings(result: Reported) -> Findings:
    located, rates = table_of(result, "located"), table_of(result, "rates")
    besides = " besides the known ones" if result.summary["options"]["keep_known"] else ""
    each = [_sentence(result, row) for _, row in located.iterrows()]
    if result.summary.get("unreliable"):
        each = total_sentences(result.summary, np.nan, np.nan, np.nan, "unreliable")
    elif not each:
        each = [
            f"No source found{besides}.",
            "One could be too small to see, or where no sensor was downwind.",
        ]
    elif len(each) > 1:
        each.insert(0, f"Found {counted(len(located), 'source')}{besides}.")
    if len(rates) > 1 and not result.summary.get("unreliable"):
        total = total_sentences(result.summary, *rates.iloc[-1, 3:7])
        each += total if len(rates) > 2 or located.empty else total[1:]
    more = (
        [*tabulate(located.dropna(axis=1, how="all"), "located.csv"), *_close_ups(result)]
        if len(located)
        else []
    )
    sections = [plan_section(result, CAPTION if more else "", *more)]
    sections += [rates_section(result)] if len(rates) > 1 else []
    return Findings(each[0], each[1:], [*sections, *sensor_sections(result), wind_section(result)])


def _sentence(result: Reported, row: pd.Series) -> str:
    east, north = row["x [m]"], row["y [m]"]
    place = f"x = {east:z.1f} m, y = {north:z.1f} m"
    if np.isfinite(row["latitude"]):
        place += f" ({row['latitude']:.6f}, {row['longitude']:.6f})"
    rate = with_interval(
        result.summary, *(row[key] for key in row.index if key.startswith(("rate [", "lower [", "upper [")))
    )
    return f"{row['source']}: {rate}, within {number(row['radius [m]'], 2)} m of {place}."


def _close_ups(result: Reported) -> Iterator[Part]:
    located, size = table_of(result, "located").head(CLOSE_UPS), np.ptp(site_corners(result), axis=0).max()
    for name, place, radius in zip(
        located["source"], places(located), values(located, "radius"), strict=True
    ):
        if radius < LARGE_RADIUS * size:
            corners = place + max(radius, 0.5) * np.array([[-1.4], [1.4]])
            draw = on_axes(partial(_close_up, result, corners), *PLAN_MARGINS[:3], 0.3)
            yield Picture(f"A close-up of {name}", draw, 4.0, NARROW)


def _close_up(result: Reported, corners: np.ndarray, axes: Axes) -> None:
    draw_plan(axes, result, corners)
    axes.set_title("Close-up", loc="left", fontweight="bold")
