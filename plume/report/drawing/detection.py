"""What a layout of sensors can detect."""

import numpy as np
from matplotlib.axes import Axes

from plume.report.drawing.rates import MOST_ROWS
from plume.report.drawing.style import AS_TEXT, BLUE, GREY, ORANGE, PALE, axes_or_new, legend_above, name_rows
from plume.report.reported import Reported, table_of, unit_of, values
from plume.report.text import number

LAYOUTS = {
    "existing": (BLUE, "^", "with the sensors there are"),
    "proposed": (ORANGE, "P", "with those added"),
}
WIDE_RANGE = 30.0
"""Limits that span more than this ratio get a logarithmic axis."""


def hardest_sources(result: Reported) -> list[str]:
    """The sources in their own order. Of many, those with the highest limits."""
    table = table_of(result, "detection").drop_duplicates("source")
    order = np.argsort(-np.nan_to_num(values(table, "detection_limit"), nan=np.inf), kind="stable")
    return list(table["source"].iloc[np.sort(order[:MOST_ROWS])])


def detection_limits(result: Reported, ax: Axes | None = None) -> Axes:
    """The smallest leak that each source's sensors would find. Of many sources, the hardest 30 are shown."""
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
    name_rows(axes, names)
    axes.set_xlabel(f"Detection limit [{unit_of(table, 'detection_limit')}]", **AS_TEXT)
    axes.grid(color=PALE, linewidth=0.4)
    legend_above(axes)
    return axes
