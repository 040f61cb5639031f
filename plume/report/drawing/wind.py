"""The wind rose, and enhancement by the wind's direction."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from plume.case import Case, Floats, Indices
from plume.report.drawing.series import STYLES
from plume.report.drawing.style import AS_TEXT, GREY, PALE, axes_or_new, legend_above, name_sensor, say
from plume.report.readings import Readings, readings_of
from plume.report.reported import Reported, case_of, selection_of
from plume.workflows.selection import interval_mask

PETALS = 16
SECTORS = 36
SPEEDS = {"under 2": 0.0, "2 to 4": 2.0, "4 to 6": 4.0, "6 to 8": 6.0, "8 or more": 8.0}  # m/s
SHADES = ("#C6DBEF", "#85BCDB", "#4292C6", "#1361A9", "#08306B")


def wind_rose(result: Reported, ax: Axes | None = None) -> Axes:
    """How often the wind came from each direction in the window, by speed. The axes may be polar or plain."""
    case, axes = case_of(result), axes_or_new(ax)
    shares, calm = rose_shares(case, np.flatnonzero(interval_mask(case, selection_of(result))))
    outer = shares.cumsum(axis=0)
    rings = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, max(outer.max(), 1)))[1:]
    _rose_frame(axes, rings)
    arcs = 2 * np.pi / PETALS * (np.arange(PETALS)[:, None] + np.linspace(-0.44, 0.44, 5))
    for label, shade, high, share in zip(SPEEDS, SHADES, outer, shares, strict=True):
        petals = [
            _points(axes, np.append(arc, arc[::-1]), np.repeat([top, top - depth], len(arc)))
            for arc, top, depth in zip(arcs, high, share, strict=True)
            if depth
        ]
        if petals:
            axes.add_collection(PolyCollection(petals, facecolors=shade, linewidths=0, label=label))
    title = f"Wind speed [m/s]\nCalm: {calm:.1f}%"
    if shares.any():
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, title=title, alignment="left")
    else:
        say(axes, "Calm, or no wind data")
    return axes


def rose_shares(case: Case, intervals: Indices) -> tuple[Floats, float]:
    """Percentages of the intervals with wind data: by [speed, petal], and calm."""
    speed, direction = (case.weather[name][intervals] for name in ("wind_speed", "wind_direction"))
    calm = speed < case.model.calm_below
    blowing = np.isfinite(speed + direction) & ~calm
    counts = np.zeros((len(SPEEDS), PETALS))
    classes = np.searchsorted(list(SPEEDS.values()), speed[blowing], "right") - 1
    np.add.at(counts, (classes, _sector(direction[blowing], PETALS)), 1)
    scale = 100 / max(blowing.sum() + calm.sum(), 1)
    return counts * scale, float(calm.sum() * scale)


def _sector(direction: Floats, count: int) -> Indices:
    return np.round(direction * count / (2 * np.pi)).astype(int) % count


def _points(axes: Axes, bearing: Floats | float, radius: Floats | float) -> Floats:
    pair = (bearing, radius) if axes.name == "polar" else (radius * np.sin(bearing), radius * np.cos(bearing))
    return np.column_stack(np.broadcast_arrays(*pair))


def _rose_frame(axes: Axes, rings: Floats) -> None:
    edge = 1.22 * rings[-1]
    if axes.name == "polar":
        axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, edge))
    else:
        axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axes.set_axis_off()
    circle = np.linspace(0, 2 * np.pi, 73)
    lines = [_points(axes, circle, ring) for ring in rings]
    for quarter, letter in enumerate("NESW"):
        lines.append(_points(axes, quarter * np.pi / 2, np.array([0, rings[-1]])))
        x, y = _points(axes, quarter * np.pi / 2, 1.12 * rings[-1])[0]
        axes.text(x, y, letter, ha="center", va="center", fontweight="bold")
    axes.add_collection(LineCollection(lines, colors=PALE, linewidths=0.6, zorder=0), autolim=False)
    for ring in rings:
        x, y = _points(axes, np.pi / 4, ring)[0]
        axes.text(x, y, f"{ring:g}%", color=GREY, fontsize="small", va="bottom")


def by_direction(result: Reported, ax: Axes | None = None, *, sensor: str | None = None) -> Axes:
    """A sensor's mean enhancement in each 10° of wind direction. By default, the most enhanced sensor."""
    readings, axes = readings_of(result, sensor), axes_or_new(ax)
    draw_by_direction(axes, case_of(result), readings)
    name_sensor(axes, readings.sensor, over_legend=True)
    axes.set_xlabel("Wind from")
    axes.set_ylabel(f"Mean enhancement [{readings.unit}]", **AS_TEXT)
    legend_above(axes)
    return axes


def draw_by_direction(axes: Axes, case: Case, readings: Readings) -> None:
    degrees = np.linspace(0, 360, SECTORS + 1)
    for label, means in sector_means(case, readings).items():
        axes.plot(degrees, np.append(means, means[0]), ".-", markersize=3, label=label, **STYLES[label])
    if not readings.used.any():
        axes.set_yticks([])
    axes.set_xticks(range(0, 361, 90), "NESWN")
    axes.set_xlim(0, 360)


def sector_means(case: Case, readings: Readings) -> dict[str, Floats]:
    """Mean enhancements by the direction as logged, clockwise from north. NaN in sectors without wind."""
    interval = np.searchsorted(case.weather.end, readings.time, "right").clip(max=len(case.weather) - 1)
    direction = case.weather["wind_direction"][interval]
    means: dict[str, Floats] = {}
    for label, enhancement in readings.enhancements().items():
        known = np.isfinite(enhancement + direction)
        sector = _sector(direction[known], SECTORS)
        counts = np.bincount(sector, minlength=SECTORS)
        means[label] = np.bincount(sector, enhancement[known], SECTORS) / np.where(counts, counts, np.nan)
    return means
