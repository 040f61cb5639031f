"""A plot of the rates that solve a matrix, in the order of its columns."""

import io
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from plume.report.drawing.style import STATUSES, short

MOST_NAMES = 30
# Positive rates that span more than this ratio get a logarithmic axis.
WIDE_RANGE = 100.0


def rates_plot(rates: pd.DataFrame, confidence: float) -> bytes:
    """A PNG of a table with the columns source, rate, lower, upper and status, in that order."""
    names, rate, lower, upper, status = (column.to_numpy() for _, column in rates.items())
    places, few = np.arange(rate.size), rate.size <= 200
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    detected = rate[status == "detected"]
    if detected.size and 0 < WIDE_RANGE * detected.min() < detected.max() and not (rate < 0).any():
        least, most = np.floor(np.log10([detected.min(), detected.max()]))
        axes.set_yscale("symlog", linthresh=10**least, linscale=0.5)
        axes.yaxis.set_major_locator(FixedLocator([0, *10 ** np.arange(least, most + 3)], nbins=12))
    for end in (lower, upper):
        axes.update_datalim(np.column_stack([places, end])[np.isfinite(end)])
    axes.axhline(0, color="black", linewidth=0.6)
    for word, (colour, marker) in STATUSES.items():
        if (chosen := status == word).any():
            label, size = word.replace("_", " "), 5 if few else 1.5
            axes.plot(places[chosen], rate[chosen], marker, color=colour, markersize=size, label=label)
    if (unseen := status == "unseen").any():
        axes.plot(places[unseen], np.zeros(unseen.sum()), "x", color="black", label="unseen (rate unknown)")
    # An endless interval runs to the edge of the plot.
    bottom, top = axes.set_ylim(axes.get_ylim())
    colours = [STATUSES.get(word, ("black",))[0] for word in status]
    ends = np.clip([lower, upper], bottom, top)
    axes.vlines(places, ends[0], ends[1], colors=colours, linewidth=1.2 if few else 0.2)
    ticks = places[:: -(-places.size // MOST_NAMES)]
    labels = [short(name) for name in names[ticks]]
    axes.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
    axes.set_xlim(-0.6, places.size - 0.4)
    axes.set_ylabel(short(rates.columns[1]), parse_math=False)
    axes.set_title(f"Rates, with {confidence * 100:g}% intervals")
    figure.legend(loc="outside right upper", frameon=False)
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()
