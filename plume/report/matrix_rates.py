"""A plot of the rates that solve a matrix, in the order of its columns."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from plume.report.drawing.style import AS_TEXT, INK, STATUSES, short
from plume.report.svg import as_png

MOST_TICKS = 30
# More rates than this get fine marks.
FEW_RATES = 200
# Positive rates that span more than this ratio get a logarithmic axis.
WIDE_RATES = 100.0


def rates_picture(rates: pd.DataFrame, confidence: float) -> bytes:
    """A PNG of a table with the columns source, rate, lower, upper and status, in that order."""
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
