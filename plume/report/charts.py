"""Plots of rates, events, series, wind and detection limits, and how a plot becomes SVG or PNG.

Each is drawn on axes that it is given, in colours that survive colour blindness, with users' names as text.
"""

import base64
import io
import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator
from PIL import Image

from plume.analysis.selection import interval_mask
from plume.case import Case, Floats, Indices, Times
from plume.io.times import find_zone
from plume.report.reported import (
    Readings,
    Reported,
    averaged,
    case_of,
    header,
    is_long,
    readings_of,
    selection_of,
    table_of,
    thinned,
    unit_of,
    utc,
    values,
)
from plume.report.sentences import interval_name
from plume.report.text import number, plain

BLUE, ORANGE, PURPLE = "#0072B2", "#D55E00", "#8E4A9E"
INK, GREY, PALE, UNSEEN = "#22272B", "#6E767D", "#C9CED3", "#E2E5E8"
STATUSES = {"detected": (ORANGE, "o"), "not_detected": (GREY, "v"), "ambiguous": (PURPLE, "D")}
"""The colour and the marker of each status that has a rate."""

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_NAME = 28

PAGE_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "plume",
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.titlesize": 9.5,
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}
LARGE_IMAGE = 150_000  # characters
NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))

# Matplotlib's settings are global, and a cluster's worker may save several sites at once.
_lock = threading.Lock()

BINS = 500
STRIP_BINS = 160
STYLES: dict[str, dict[str, Any]] = {
    "not used": {"color": PALE, "linewidth": 0.8},
    "observed": {"color": INK, "linewidth": 0.8},
    "modelled": {"color": ORANGE, "linewidth": 0.9, "alpha": 0.85},
    "background": {"color": BLUE, "linewidth": 0.9},
}

MOST_ROWS = 30
MOST_STEPS = 800
REACH = 2.0
"""An interval is cut off at this many times the greater of the top rate and the total's upper end."""

PETALS = 16
SECTORS = 36
SPEEDS = {"under 2": 0.0, "2 to 4": 2.0, "4 to 6": 4.0, "6 to 8": 6.0, "8 or more": 8.0}  # m/s
SHADES = ("#C6DBEF", "#85BCDB", "#4292C6", "#1361A9", "#08306B")

LAYOUTS = {
    "existing": (BLUE, "^", "with the sensors there are"),
    "proposed": (ORANGE, "P", "with those added"),
}
WIDE_RANGE = 30.0
"""Limits that span more than this ratio get a logarithmic axis."""

MOST_TICKS = 30
# More rates than this get fine marks.
FEW_RATES = 200
# Positive rates that span more than this ratio get a logarithmic axis.
WIDE_RATES = 100.0


def axes_or_new(axes: Axes | None) -> Axes:
    """The user's axes, or those of a new pyplot figure. Only then is pyplot imported."""
    if axes is not None:
        return axes
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def short(name: object, longest: int = LONGEST_NAME) -> str:
    """A name that fits a label. Its end is kept, as that is where names tend to differ."""
    text = plain(name)
    return text if len(text) <= longest else f"{text[: longest - 9]}…{text[-8:]}"


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, 2 and so on, from the top."""
    axes.set_yticks(range(len(names)), [short(name) for name in names], **AS_TEXT)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _say(axes: Axes, text: str) -> None:
    """Explain an empty plot."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)


def _inches(axes: Axes) -> float:
    return axes.bbox.width / axes.figure.dpi


def legend_above(axes: Axes, narrow_columns: int = 3) -> None:
    """Put any legend above the axes: in six columns, or `narrow_columns` if they are 6 inches or less."""
    if axes.get_legend_handles_labels()[0]:
        spacing = {"columnspacing": 1.2, "handletextpad": 0.5, "handlelength": 1.4, "borderaxespad": 0.1}
        columns = 6 if _inches(axes) > 6 else narrow_columns
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, **spacing)


def name_sensor(axes: Axes, name: str, *, over_legend: bool) -> None:
    """Title the axes with a sensor's name. `over_legend` leaves room for a legend beneath it."""
    axes.set_title(short(name), loc="left", fontweight="bold", pad=24 if over_legend else None, **AS_TEXT)


def _time_axis(axes: Axes, result: Reported) -> None:
    """Span the result's window, in the site's time zone."""
    zone = find_zone(case_of(result).site.timezone or "UTC")
    window = selection_of(result)
    locator = AutoDateLocator(zone, minticks=3, maxticks=int(np.clip(2 * _inches(axes), 6, 8)))
    days = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    starts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone, days, None, starts, show_offset=False))
    axes.set_xlim(*date2num(np.array([window.start, window.end])))


def as_svg(draw: Callable[[Figure], object], width: float, height: float) -> str:
    """Draw a plot as SVG for the page, in the report's style whatever the user's matplotlibrc.

    Parameters
    ----------
    draw
        Fills a new figure, which has no layout engine.
    width, height
        Of the figure [in].

    Returns
    -------
    str
        An <svg> element with a viewBox and no fixed size. Text stays text, and large images become WebP.
    """
    text = io.StringIO()
    with _own_style():
        figure = Figure(figsize=(width, height))
        draw(figure)
        figure.savefig(text, format="svg", dpi=150, metadata=NO_METADATA)
    return _compact(text.getvalue())


def as_png(draw: Callable[[Figure], object], width: float, height: float) -> bytes:
    """Draw a plot in the report's style, for a picture that is saved as a file of its own.

    Parameters
    ----------
    draw
        Fills a new figure, which has a constrained layout.
    width, height
        Of the figure [in].

    Returns
    -------
    bytes
        A PNG at 130 dots an inch.
    """
    image = io.BytesIO()
    with _own_style():
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure)
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()


@contextmanager
def _own_style() -> Iterator[None]:
    """A user's own matplotlibrc does not reach the page."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    changed = {key: value for key, value in defaults.items() if matplotlib.rcParams[key] != value}
    with _lock, matplotlib.rc_context(changed | PAGE_STYLE), warnings.catch_warnings():
        # The browser sets the text, from fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _compact(svg: str) -> str:
    """Drop what HTML has no need of, and digits that no eye could see. Only tags are touched, never text."""
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
    svg = re.sub(r"<svg[^>]*( viewBox=\"[^\"]*\")[^>]*>", r"<svg\1>", svg, count=1)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r'(<image xlink:href="data:image/)png;base64,([^"]*)', _small_image, svg)
    return re.sub(r'<path d="[^"]*"', _short_path, svg)


def _short_path(match: re.Match[str]) -> str:
    return re.sub(r"(\.\d\d)\d+", r"\1", match[0]).replace(" \nL ", "L").replace(" \nM ", "M")


def _small_image(match: re.Match[str]) -> str:
    """A photograph takes megabytes as PNG."""
    if len(match[2]) < LARGE_IMAGE:
        return match[0]
    file = io.BytesIO()
    Image.open(io.BytesIO(base64.b64decode(match[2]))).save(file, "webp", quality=75, method=0)
    return f"{match[1]}webp;base64,{base64.b64encode(file.getvalue()).decode()}"


def series(result: Reported, ax: Axes | None = None, *, sensor: str | None = None) -> Axes:
    """Plot a sensor's observed and modelled series, with the background.

    Parameters
    ----------
    result
        From `invert`, `monitor`, `locate` or `map`, or from `forward` for the modelled series alone.
    ax
        To draw on. By default, those of a new figure.
    sensor
        Its name. By default, the one with the most enhancement.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> result = plume.invert(plume.example(), end="2024-06-11")
    >>> plume.plots.series(result, sensor="N").get_title("left")
    'N'
    """
    readings, axes = readings_of(result, sensor), axes_or_new(ax)
    draw_series(axes, result, readings)
    name_sensor(axes, readings.sensor, over_legend=True)
    legend_above(axes, narrow_columns=4)
    return axes


def draw_series(axes: Axes, result: Reported, readings: Readings) -> None:
    """One sensor's lines through time, with no title or legend.

    Parameters
    ----------
    axes
        To draw on. If there is no line, they say so.
    result
        Gives the window and the time zone.
    readings
        The sensor's. They are averaged or thinned as in `series_lines`.
    """
    for label, time, heights in series_lines(readings, BINS):
        _draw_line(axes, time, heights, label=label, **STYLES[label])
    if not axes.lines:
        _say(axes, "No interval had a usable wind")
        axes.set_yticks([])
    axes.set_ylabel(f"mean {readings.unit}" if is_long(readings.time) else readings.unit, **AS_TEXT)
    _time_axis(axes, result)


def draw_strips(axes: Axes, result: Reported, sensors: Sequence[Readings]) -> None:
    """Many sensors on one pair of axes, each in a strip of its own scale.

    Parameters
    ----------
    axes
        To draw on. The range of each strip is written to their right, so leave a margin.
    result
        Gives the window and the time zone.
    sensors
        From the top down. One with no finite value keeps an empty strip.
    """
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
    _name_rows(axes, [readings.sensor for readings in sensors])
    _time_axis(axes, result)


def series_lines(readings: Readings, bins: int, means: bool = True) -> Iterator[tuple[str, Times, Floats]]:
    """The lines to draw for one sensor. One with no finite value is left out.

    Parameters
    ----------
    readings
        The sensor's. A gauge's samples are level lines, unless they outnumber `bins`.
    bins
        How many spans of time to thin to. See `thinned`.
    means
        Whether a long record is averaged and not thinned.

    Yields
    ------
    label, time, values
        A key of `STYLES`, and the line's points in UTC and the readings' unit, with NaN in its gaps.
    """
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


def rates(result: Reported, ax: Axes | None = None) -> Axes:
    """Plot each source's rate and interval, and the total. Of many sources, the largest 30 are shown.

    Parameters
    ----------
    result
        From `invert`, `locate` or `map`. From `monitor`, the plot is the site's total through time.
    ax
        To draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> result = plume.invert(plume.example(), end="2024-06-11")
    >>> plume.plots.rates(result).get_yticklabels()[-1].get_text()
    'total'
    """
    table, axes = table_of(result, "rates"), axes_or_new(ax)
    if (table["source"] == "total").sum() > 1:
        _total_through_time(axes, result, table[table["source"] == "total"])
    else:
        _rate_rows(axes, result, largest_rows(table))
    return axes


def largest_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of rates that a plot has room for.

    Parameters
    ----------
    table
        With a `rate` column. An unknown rate counts as the smallest.

    Returns
    -------
    DataFrame
        The `MOST_ROWS` with the largest rates, in their own order, and the last row, which is the total.
    """
    order = np.argsort(-np.nan_to_num(values(table, "rate")[:-1], nan=-np.inf), kind="stable")
    return table.iloc[[*np.sort(order[:MOST_ROWS]), -1]]


def _rate_rows(axes: Axes, result: Reported, table: pd.DataFrame) -> None:
    rate, lower, upper = (values(table, name) for name in ("rate", "lower", "upper"))
    status, rows = table["status"].to_numpy(), np.arange(len(table))
    inventory = (
        values(table, "inventory_rate") if "against_inventory" in table else np.full(len(rows), np.nan)
    )
    right = min(_most(upper), REACH * _most(np.append(rate, upper[-1])))
    right = 1.06 * np.nanmax(np.append(inventory, right))
    left = float(np.min(lower[np.isfinite(lower)], initial=0.0)) - 0.015 * right
    for word, (colour, marker) in STATUSES.items():
        if (chosen := status == word).any():
            ends = np.clip([lower[chosen], upper[chosen]], left, right)
            axes.hlines(rows[chosen], ends[0], ends[1], colors=colour, linewidth=5, alpha=0.35)
            axes.plot(rate[chosen], rows[chosen], marker, color=colour, label=word.replace("_", " "))
    unknown = np.isin(status, ("unseen", "unreliable"))
    for row in rows[unknown]:
        axes.text(
            0.015 * right, row, f"{status[row]}: rate not known", va="center", color=GREY, style="italic"
        )
    if np.isfinite(inventory).any():
        axes.plot(inventory, rows, "|", color=INK, markersize=11, markeredgewidth=1.5, label="inventory")
    for row in rows[upper > right]:
        axes.text(right, row, f"to {number(upper[row])} →", ha="right", va="center", color=INK)
    axes.axhline(rows[-1] - 0.5, color=PALE, linewidth=0.8)
    axes.set_xlim(left, right)
    if unknown.all():
        axes.set_xticks([])
    _name_rows(axes, list(table["source"]))
    axes.get_yticklabels()[-1].set_fontweight("bold")
    axes.set_xlabel(f"Rate [{unit_of(table, 'rate')}], with its {interval_name(result.summary)}", **AS_TEXT)
    axes.grid(axis="x", color=PALE, linewidth=0.4)
    legend_above(axes)


def _most(numbers: np.ndarray) -> float:
    return float(np.max(numbers[np.isfinite(numbers)], initial=0.0)) or 1.0


def _total_through_time(axes: Axes, result: Reported, totals: pd.DataFrame) -> None:
    rate, lower, upper = (values(totals, name) for name in ("rate", "lower", "upper"))
    top = 1.1 * min(_most(upper), REACH * _most(rate)) if np.nansum(rate) else 1.1 * _most(upper)
    start = utc(totals["start"])
    # Of more intervals than can be told apart, neighbours are drawn as one that holds them all.
    firsts = np.arange(0, len(totals), -(-len(totals) // MOST_STEPS))
    edges = date2num(np.append(start[firsts], utc(totals["end"])[-1]))
    low, high = np.fmin.reduceat(lower, firsts), np.fmax.reduceat(np.minimum(upper, top), firsts)
    band: dict[str, Any] = {
        "color": ORANGE,
        "alpha": 0.16,
        "linewidth": 0,
        "label": interval_name(result.summary),
    }
    axes.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), **band)
    if len(firsts) == len(totals):
        line = np.repeat(edges, 2)[1:-1], np.repeat(rate, 2)
    else:
        time, heights = thinned(start, rate, MOST_STEPS)
        line = date2num(time), heights
    axes.plot(*line, color=ORANGE, linewidth=1, label="site total")
    if np.isnan(rate).all():
        _say(axes, "No rate is known")
    axes.set_ylim(-0.02 * top, top)
    axes.set_ylabel(f"Rate [{unit_of(totals, 'rate')}]", **AS_TEXT)
    _time_axis(axes, result)
    legend_above(axes)


def total_lines(result: Reported, bins: int) -> Iterator[tuple[str, Times, Floats]]:
    """The site's rate and its interval, level through each reporting period.

    Parameters
    ----------
    result
        From monitor.
    bins
        With over twice as many periods, the lines are thinned to this many spans of time.

    Yields
    ------
    label, time, values
        "rate", "lower" and then "upper", each with its points in UTC and the result's unit of rate.
    """
    totals = table_of(result, "rates").query("source == 'total'")
    start, end = utc(totals["start"]), utc(totals["end"])
    for name in ("rate", "lower", "upper"):
        if len(totals) > 2 * bins:
            yield name, *thinned(start, values(totals, name), bins)
        else:
            yield name, np.column_stack([start, end]).ravel(), np.repeat(values(totals, name), 2)


def event_rows(result: Reported) -> list[str]:
    """The timeline's rows: the sources, and any sum of them that has events.

    Parameters
    ----------
    result
        From monitor.

    Returns
    -------
    list[str]
        The case's sources first, in their order. Of many, the `MOST_ROWS` whose events have most mass.
    """
    table = table_of(result, "events")
    mass = table.groupby("source", observed=True)[header(table, "mass")].sum()
    names = list(dict.fromkeys([*(each.name for each in case_of(result).sources), *mass.index]))
    kept = set(sorted(names, key=lambda name: -mass.get(name, 0.0))[:MOST_ROWS])
    return [name for name in names if name in kept]


def events(result: Reported, ax: Axes | None = None) -> Axes:
    """Plot events on a timeline, a row for each source. Height is rate, and grey marks unseen times.

    Parameters
    ----------
    result
        From `monitor`.
    ax
        To draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> result = plume.monitor(plume.example(), end="2024-06-11")
    >>> "Tank" in [label.get_text() for label in plume.plots.events(result).get_yticklabels()]
    True
    """
    table, axes = table_of(result, "steps", "events"), axes_or_new(ax)
    rows = {name: row for row, name in enumerate(event_rows(result))}
    blocks = table_of(result, "rates")
    for name, unseen in blocks[blocks["status"] == "unseen"].groupby("source", observed=True):
        if name in rows:
            start, end = _joined(date2num(utc(unseen["start"])), date2num(utc(unseen["end"])))
            _bars(axes, start, end, rows[name] + 0.44, 0.88, facecolors=UNSEEN, linewidths=0)
    table, unrated = table[table["source"].isin(rows)], table_of(result, "events")
    table = table[np.isfinite(values(table, "rate"))]
    unrated = unrated[unrated["source"].isin(rows) & np.isnan(values(unrated, "rate"))]
    rate, floor = values(table, "rate"), np.array([rows[name] + 0.44 for name in table["source"]])
    start, end = date2num(utc(table["start"])), date2num(utc(table["end"]))
    heights = 0.88 * np.maximum(rate / _most(rate), 0.05)
    if len(table):
        label = f"event (full height: {number(_most(rate))} {unit_of(table, 'rate')})"
        _bars(axes, start, end, floor, heights, color=ORANGE, linewidths=0.4, label=label)
    if len(unrated):
        start, end = date2num(utc(unrated["start"])), date2num(utc(unrated["end"]))
        floor = np.array([rows[name] + 0.44 for name in unrated["source"]])
        _bars(axes, start, end, floor, 0.88, color=PURPLE, linewidths=0.4, label="event of unknown rate")
    elif table.empty:
        _say(axes, "No rate is known" if result.summary.get("unreliable") else "No events")
    axes.plot([], [], "s", color=UNSEEN, markersize=9, label="unseen: no sensor downwind")
    axes.hlines(np.arange(len(rows)) + 0.44, 0, 1, PALE, linewidth=0.6, transform=axes.get_yaxis_transform())
    _name_rows(axes, list(rows))
    _time_axis(axes, result)
    legend_above(axes, narrow_columns=2)
    return axes


def _joined(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spans that touch, as one."""
    first = np.append(True, start[1:] > end[:-1])
    return start[first], end[np.append(first[1:], True)]


def _bars(
    axes: Axes,
    start: np.ndarray,
    end: np.ndarray,
    floor: np.ndarray | float,
    height: np.ndarray | float,
    **style: Any,
) -> None:
    start, end, floor, top = np.broadcast_arrays(start, end, floor, floor - height)
    corners = np.stack([[start, floor], [end, floor], [end, top], [start, top]]).transpose(2, 0, 1)
    axes.add_collection(PolyCollection(list(corners), rasterized=len(corners) > 200, **style), autolim=False)


def wind_rose(result: Reported, ax: Axes | None = None) -> Axes:
    """Plot how often the wind came from each direction in the window, by speed.

    Parameters
    ----------
    result
        From any command that has a report.
    ax
        Polar or plain. By default, those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> result = plume.invert(plume.example(), end="2024-06-11")
    >>> plume.plots.wind_rose(result).get_legend().get_title().get_text().splitlines()[0]
    'Wind speed [m/s]'
    """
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
        _say(axes, "Calm, or no wind data")
    return axes


def rose_shares(case: Case, intervals: Indices) -> tuple[Floats, float]:
    """The wind rose's numbers, as percentages of the intervals with wind data.

    Parameters
    ----------
    case
        Gives the wind, and the speed below which it is calm.
    intervals
        Indices of the weather's.

    Returns
    -------
    shares
        By the classes of `SPEEDS`, and clockwise from the petal centred on north [%; speed, petal].
    calm
        The rest [%].
    """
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
    """Plot a sensor's mean enhancement in each 10° of wind direction.

    Parameters
    ----------
    result
        As for `series`.
    ax
        To draw on. By default, those of a new figure.
    sensor
        Its name. By default, the one with the most enhancement.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> result = plume.invert(plume.example(), end="2024-06-11")
    >>> plume.plots.by_direction(result).get_ylabel()
    'Mean enhancement [ppm]'
    """
    readings, axes = readings_of(result, sensor), axes_or_new(ax)
    draw_by_direction(axes, case_of(result), readings)
    name_sensor(axes, readings.sensor, over_legend=True)
    axes.set_xlabel("Wind from")
    axes.set_ylabel(f"Mean enhancement [{readings.unit}]", **AS_TEXT)
    legend_above(axes)
    return axes


def draw_by_direction(axes: Axes, case: Case, readings: Readings) -> None:
    """One sensor's `sector_means` from north round to north, with no title or legend."""
    degrees = np.linspace(0, 360, SECTORS + 1)
    for label, means in sector_means(case, readings).items():
        axes.plot(degrees, np.append(means, means[0]), ".-", markersize=3, label=label, **STYLES[label])
    if not readings.used.any():
        axes.set_yticks([])
    axes.set_xticks(range(0, 361, 90), "NESWN")
    axes.set_xlim(0, 360)


def sector_means(case: Case, readings: Readings) -> dict[str, Floats]:
    """A sensor's mean enhancement in each 10° of the wind's direction as logged.

    Parameters
    ----------
    case
        Its weather gives the direction in each reading's interval.
    readings
        The sensor's. Those that were not used are left out.

    Returns
    -------
    dict[str, Floats]
        "modelled", and "observed" if there are observations, in the readings' unit [sector]. Sectors run
        clockwise from the one centred on north, and are NaN without wind.
    """
    interval = np.searchsorted(case.weather.end, readings.time, "right").clip(max=len(case.weather) - 1)
    direction = case.weather["wind_direction"][interval]
    means: dict[str, Floats] = {}
    for label, enhancement in readings.enhancements().items():
        known = np.isfinite(enhancement + direction)
        sector = _sector(direction[known], SECTORS)
        counts = np.bincount(sector, minlength=SECTORS)
        means[label] = np.bincount(sector, enhancement[known], SECTORS) / np.where(counts, counts, np.nan)
    return means


def hardest_sources(result: Reported) -> list[str]:
    """The sources whose detection limits a plot has room for.

    Parameters
    ----------
    result
        From design. Each source's first row in `detection` is the one that counts.

    Returns
    -------
    list[str]
        In their own order. Of many, the `MOST_ROWS` with the highest limits, or with none.
    """
    table = table_of(result, "detection").drop_duplicates("source")
    order = np.argsort(-np.nan_to_num(values(table, "detection_limit"), nan=np.inf), kind="stable")
    return list(table["source"].iloc[np.sort(order[:MOST_ROWS])])


def detection_limits(result: Reported, ax: Axes | None = None) -> Axes:
    """Plot the least leak that would be found at each source. Of many, the hardest 30 are shown.

    Parameters
    ----------
    result
        From `design`.
    ax
        To draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> result = plume.design(plume.example(), end="2024-06-11")
    >>> plume.plots.detection_limits(result).get_xlabel()
    'Detection limit [kg/h]'
    """
    table, names, axes = table_of(result, "detection"), hardest_sources(result), axes_or_new(ax)
    by_layout = {
        layout: values(rows.set_index("source").loc[names], "detection_limit")
        for layout, rows in table.groupby("layout")
    }
    for layout, (colour, marker, label) in LAYOUTS.items():
        if layout in by_layout:
            axes.plot(by_layout[layout], range(len(names)), marker, color=colour, markersize=7, label=label)
    limits = np.array(list(by_layout.values())).reshape(len(by_layout), len(names))
    found = np.isfinite(limits)
    for row in np.flatnonzero(~found.all(axis=0)):
        text = "never found without those added" if found[:, row].any() else "never found"
        axes.text(
            0.99, int(row), text, transform=axes.get_yaxis_transform(), ha="right", va="center", color=GREY
        )
    if not found.any():
        axes.set_xticks([])
    elif limits[found].max() > WIDE_RANGE * limits[found].min() > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda value, _: number(value))
    else:
        axes.set_xlim(0, 1.1 * limits[found].max() or 1.0)
    _name_rows(axes, names)
    axes.set_xlabel(f"Detection limit [{unit_of(table, 'detection_limit')}]", **AS_TEXT)
    axes.grid(color=PALE, linewidth=0.4)
    legend_above(axes)
    return axes


def rates_picture(rates: pd.DataFrame, confidence: float) -> bytes:
    """The rates.png of `plume.solve`: each source's rate and interval.

    Parameters
    ----------
    rates
        The columns source, rate, lower, upper and status, in that order. The second's header labels the axis.
    confidence
        The probability of the intervals, between 0 and 1, for the title.

    Returns
    -------
    bytes
        A PNG. Its axis is logarithmic if detected rates span over `WIDE_RATES` and no rate is negative.
    """
    return as_png(lambda figure: _draw_solution(figure.subplots(), rates, confidence), 9, 4.5)


def _draw_solution(axes: Axes, rates: pd.DataFrame, confidence: float) -> None:
    names, rate, lower, upper, status = (column.to_numpy() for _, column in rates.items())
    _choose_scale(axes, rate, status)
    axes.axhline(0, color=INK, linewidth=0.6)
    _draw_rates(axes, rate, status)
    _draw_intervals(axes, lower, upper, status)
    ticks = np.arange(0, names.size, math.ceil(names.size / MOST_TICKS))
    labels = [short(name) for name in names[ticks]]
    axes.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor", **AS_TEXT)
    axes.set_xlim(-0.6, names.size - 0.4)
    axes.set_ylabel(short(rates.columns[1]), **AS_TEXT)
    axes.set_title(f"Rates, with {confidence * 100:g}% intervals")
    axes.figure.legend(loc="outside right upper", frameon=False)


def _choose_scale(axes: Axes, rate: np.ndarray, status: np.ndarray) -> None:
    detected = rate[status == "detected"]
    if detected.size and 0 < WIDE_RATES * detected.min() < detected.max() and not (rate < 0).any():
        least, most = np.floor(np.log10([detected.min(), detected.max()]))
        axes.set_yscale("symlog", linthresh=10**least, linscale=0.5)
        axes.yaxis.set_major_locator(FixedLocator([0, *10 ** np.arange(least, most + 3)], nbins=12))


def _draw_rates(axes: Axes, rate: np.ndarray, status: np.ndarray) -> None:
    size = 5 if rate.size <= FEW_RATES else 1.5
    for word, (colour, marker) in STATUSES.items():
        if (places := np.flatnonzero(status == word)).size:
            axes.plot(
                places, rate[places], marker, color=colour, markersize=size, label=word.replace("_", " ")
            )
    if (unseen := np.flatnonzero(status == "unseen")).size:
        axes.plot(unseen, np.zeros(unseen.size), "x", color=INK, label="unseen (rate unknown)")


def _draw_intervals(axes: Axes, lower: np.ndarray, upper: np.ndarray, status: np.ndarray) -> None:
    """An endless interval runs to the edge of the plot."""
    places = np.arange(status.size)
    for end in (lower, upper):
        axes.update_datalim(np.column_stack([places, end])[np.isfinite(end)])
    bottom, top = axes.set_ylim(axes.get_ylim())
    colours = [STATUSES[word][0] if word in STATUSES else INK for word in status]
    ends = np.clip([lower, upper], bottom, top)
    axes.vlines(places, ends[0], ends[1], colors=colours, linewidth=1.2 if places.size <= FEW_RATES else 0.2)
