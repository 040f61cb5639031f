"""What the plots share: colours that survive colour blindness, users' names as text, and a time axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from plume.io.times import find_zone
from plume.report.reported import Reported, case_of, selection_of
from plume.report.text import plain

BLUE, ORANGE, PURPLE = "#0072B2", "#D55E00", "#8E4A9E"
INK, GREY, PALE, UNSEEN = "#22272B", "#6E767D", "#C9CED3", "#E2E5E8"
STATUSES = {"detected": (ORANGE, "o"), "not_detected": (GREY, "v"), "ambiguous": (PURPLE, "D")}
"""The colour and the marker of each status that has a rate."""

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_NAME = 28


def axes_or_new(axes: Axes | None) -> Axes:
    if axes is not None:
        return axes
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def short(name: object, longest: int = LONGEST_NAME) -> str:
    """A name that fits a label. Its end is kept, as that is where names tend to differ."""
    text = plain(name)
    return text if len(text) <= longest else f"{text[: longest - 9]}…{text[-8:]}"


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, 2 and so on, from the top."""
    axes.set_yticks(range(len(names)), [short(name) for name in names], **AS_TEXT)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def say(axes: Axes, text: str) -> None:
    """Explain an empty plot."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)


def _inches(axes: Axes) -> float:
    return axes.bbox.width / axes.figure.dpi


def legend_above(axes: Axes, narrow_columns: int = 3) -> None:
    if axes.get_legend_handles_labels()[0]:
        spacing = {"columnspacing": 1.2, "handletextpad": 0.5, "handlelength": 1.4, "borderaxespad": 0.1}
        columns = 6 if _inches(axes) > 6 else narrow_columns
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, **spacing)


def name_sensor(axes: Axes, name: str, *, over_legend: bool) -> None:
    axes.set_title(short(name), loc="left", fontweight="bold", pad=24 if over_legend else None, **AS_TEXT)


def time_axis(axes: Axes, result: Reported) -> None:
    """Span the result's window, in the site's time zone."""
    zone = find_zone(case_of(result).site.timezone or "UTC")
    window = selection_of(result)
    locator = AutoDateLocator(zone, minticks=3, maxticks=int(np.clip(2 * _inches(axes), 6, 8)))
    days = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    starts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone, days, None, starts, show_offset=False))
    axes.set_xlim(*date2num(np.array([window.start, window.end])))
