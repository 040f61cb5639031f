"""Concentrations through time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from plume.case import Floats, Times
from plume.report.drawing.style import (
    AS_TEXT,
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    axes_or_new,
    legend_above,
    name_rows,
    name_sensor,
    say,
    time_axis,
)
from plume.report.readings import Readings, averaged, is_long, readings_of, thinned
from plume.report.reported import Reported
from plume.report.text import number

BINS = 500
STRIP_BINS = 160
STYLES: dict[str, dict[str, Any]] = {
    "not used": {"color": PALE, "linewidth": 0.8},
    "observed": {"color": INK, "linewidth": 0.8},
    "modelled": {"color": ORANGE, "linewidth": 0.9, "alpha": 0.85},
    "background": {"color": BLUE, "linewidth": 0.9},
}


def series(result: Reported, ax: Axes | None = None, *, sensor: str | None = None) -> Axes:
    """A sensor's observed and modelled series, with the background. By default, the most enhanced sensor."""
    readings, axes = readings_of(result, sensor), axes_or_new(ax)
    draw_series(axes, result, readings)
    name_sensor(axes, readings.sensor, over_legend=True)
    legend_above(axes, narrow_columns=4)
    return axes


def draw_series(axes: Axes, result: Reported, readings: Readings) -> None:
    for label, time, heights in series_lines(readings, BINS):
        _draw_line(axes, time, heights, label=label, **STYLES[label])
    if not axes.lines:
        say(axes, "No interval had a usable wind")
        axes.set_yticks([])
    axes.set_ylabel(f"mean {readings.unit}" if is_long(readings.time) else readings.unit, **AS_TEXT)
    time_axis(axes, result)


def draw_strips(axes: Axes, result: Reported, sensors: Sequence[Readings]) -> None:
    """Many sensors on one pair of axes, each in a strip of its own scale."""
    for row, readings in enumerate(sensors):
        lines = list(series_lines(readings, STRIP_BINS))
        if not lines:
            continue
        every = np.concatenate([heights for _, _, heights in lines])
        least, most = np.nanmin(every), np.nanmax(every)
        for label, time, heights in lines:
            scaled = row + 0.42 - 0.84 * (heights - least) / (most - least or 1.0)
            _draw_line(axes, time, scaled, **STYLES[label] | {"linewidth": 0.6})
        span = f"{number(least)} to {number(most)} {readings.unit}"
        axes.text(1.01, row, span, transform=axes.get_yaxis_transform(), va="center", color=GREY, **AS_TEXT)
    name_rows(axes, [readings.sensor for readings in sensors])
    time_axis(axes, result)


def series_lines(readings: Readings, bins: int, means: bool = True) -> Iterator[tuple[str, Times, Floats]]:
    """Each line's label, times and values. With `means`, a long record is averaged and not thinned."""
    lines = {"modelled": readings.modelled, "background": readings.background}
    if readings.observed is not None:
        unused, used = (np.where(readings.used == is_used, readings.observed, np.nan) for is_used in (0, 1))
        lines = {"not used": unused, "observed": used} | lines
    for label, heights in lines.items():
        if heights is None or not np.isfinite(heights).any():
            continue
        if means and is_long(readings.time):
            yield label, *averaged(readings.time, heights)
        elif readings.end is None or len(heights) > bins:
            yield label, *thinned(readings.time, heights, bins)
        else:  # A sample is a level line, for as long as its gauge was out.
            time = np.column_stack([readings.time, readings.end, readings.end]).ravel()
            yield label, time, np.outer(heights, [1, 1, np.nan]).ravel()


def _draw_line(axes: Axes, time: Times, heights: Floats, **style: Any) -> None:
    """A reading with no neighbour to join gets a dot."""
    days = date2num(time)
    known = np.isfinite(heights)
    joined = known[1:] & known[:-1] & ((np.diff(days) > 0) | (np.diff(heights) != 0))
    alone = known & ~np.append(joined, False) & ~np.append(False, joined)
    axes.plot(days, heights, **style)
    if alone.any():
        axes.plot(days[alone], heights[alone], ".", markersize=3, color=style["color"], markeredgewidth=0)
