"""The page of `plume locate`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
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
from plume.report.sentences import total_sentences
from plume.report.text import counted

CLOSE_UPS = 6
LARGE_RADIUS = 0.05
"""A circle this share of the site's size is plain enough on the whole plan."""

LOCATE_CAPTION = (
    "A source lies within its dashed circle with 90% probability. Shading shows where it is likeliest."
)


def locate_findings(result: Reported) -> Findings:
    located, rates = table_of(result, "located"), table_of(result, "rates")
    besides = " besides the known ones" if result.summary["options"]["keep_known"] else ""
    answer = (
        f"Found {counted(len(located), 'source')}{besides}." if len(located) else f"No source found{besides}."
    )
    details = total_sentences(result.summary, *rates.iloc[-1, 3:7]) if len(rates) else []
    more = (
        [*tabulate(located.dropna(axis=1, how="all"), "located.csv"), *_close_ups(result)]
        if len(located)
        else []
    )
    sections = [plan_section(result, LOCATE_CAPTION if more else "", *more)]
    sections += [rates_section(result)] if len(rates) > 1 else []
    return Findings(answer, details, [*sections, *sensor_sections(result), wind_section(result)])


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
