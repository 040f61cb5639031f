"""Rates with their intervals, and events on a timeline."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import date2num

from plume.case import Floats, Times
from plume.report.drawing.style import (
    AS_TEXT,
    GREY,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    STATUSES,
    UNSEEN,
    axes_or_new,
    legend_above,
    name_rows,
    say,
    time_axis,
)
from plume.report.readings import thinned
from plume.report.reported import Reported, case_of, header, table_of, unit_of, utc, values
from plume.report.sentences import interval_name
from plume.report.text import number

MOST_ROWS = 30
MOST_STEPS = 800
REACH = 2.0
"""An interval is cut off at this many times the greater of the top rate and the total's upper end."""


def rates(result: Reported, ax: Axes | None = None) -> Axes:
    """Each source's rate and interval, and the total. Of many sources, the largest 30 are shown.

    Where the result has many reporting intervals, this is the site's total through time.
    """
    table, axes = table_of(result, "rates"), axes_or_new(ax)
    if (table["source"] == "total").sum() > 1:
        _total_through_time(axes, result, table[table["source"] == "total"])
    else:
        _rate_rows(axes, result, largest_rows(table))
    return axes


def largest_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows with the largest rates, in their own order, and the last row, which is the total."""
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
    name_rows(axes, list(table["source"]))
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
        say(axes, "No rate is known")
    axes.set_ylim(-0.02 * top, top)
    axes.set_ylabel(f"Rate [{unit_of(totals, 'rate')}]", **AS_TEXT)
    time_axis(axes, result)
    legend_above(axes)


def total_lines(result: Reported, bins: int) -> Iterator[tuple[str, Times, Floats]]:
    """The site's rate and its interval, level through each reporting period."""
    totals = table_of(result, "rates").query("source == 'total'")
    start, end = utc(totals["start"]), utc(totals["end"])
    for name in ("rate", "lower", "upper"):
        if len(totals) > 2 * bins:
            yield name, *thinned(start, values(totals, name), bins)
        else:
            yield name, np.column_stack([start, end]).ravel(), np.repeat(values(totals, name), 2)


def event_rows(result: Reported) -> list[str]:
    """The timeline's rows: the sources, and any sum of them that has events. Of many, the largest."""
    table = table_of(result, "events")
    mass = table.groupby("source", observed=True)[header(table, "mass")].sum()
    names = list(dict.fromkeys([*(each.name for each in case_of(result).sources), *mass.index]))
    kept = set(sorted(names, key=lambda name: -mass.get(name, 0.0))[:MOST_ROWS])
    return [name for name in names if name in kept]


def events(result: Reported, ax: Axes | None = None) -> Axes:
    """Events on a timeline, a row for each source. Height is rate, and grey marks unseen times."""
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
        say(axes, "No rate is known" if result.summary.get("unreliable") else "No events")
    axes.plot([], [], "s", color=UNSEEN, markersize=9, label="unseen: no sensor downwind")
    axes.hlines(np.arange(len(rows)) + 0.44, 0, 1, PALE, linewidth=0.6, transform=axes.get_yaxis_transform())
    name_rows(axes, list(rows))
    time_axis(axes, result)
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
