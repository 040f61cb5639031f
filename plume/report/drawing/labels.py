"""Names on a plan, each where it covers no other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from plume.report.drawing.style import AS_TEXT, short

LABEL_SIZE = 0.9  # of the usual font
CHARACTER_WIDTH = 0.6  # of the font's size
CLEARANCE = 6.0  # points
SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))


class Label(NamedTuple):
    text: str
    x: float
    y: float
    colour: str
    clearance: float = CLEARANCE


def place_labels(axes: Axes, labels: Sequence[Label]) -> None:
    """Earlier labels choose first, and one that finds no room is left out. The axes' limits must be final."""
    if not labels:
        return
    axes.apply_aspect()
    size, to_points = LABEL_SIZE * rcParams["font.size"], 72 / axes.figure.dpi
    anchors = axes.transData.transform([(label.x, label.y) for label in labels]) * to_points
    low, high = axes.bbox.get_points() * to_points
    # Boxes are a centre and a half size. The markers come first.
    taken = np.column_stack([anchors, np.outer([label.clearance - 3 for label in labels], [1, 1])])
    for label, anchor in zip(labels, anchors, strict=True):
        if (anchor < low).any() or (anchor > high).any():
            continue
        text = short(label.text)
        half = np.array([CHARACTER_WIDTH * size * len(text), 1.2 * size]) / 2
        for side in np.array(SIDES):
            centre = anchor + side * (label.clearance + half)
            inside = (centre - half >= low).all() and (centre + half <= high).all()
            if inside and not (np.abs(taken[:, :2] - centre) < taken[:, 2:] + half).all(axis=1).any():
                taken = np.vstack([taken, [*centre, *half]])
                axes.annotate(
                    text,
                    (label.x, label.y),
                    tuple(side * label.clearance),
                    textcoords="offset points",
                    ha=("center", "left", "right")[side[0]],
                    va=("center", "bottom", "top")[side[1]],
                    color=label.colour,
                    fontsize=size,
                    zorder=9,
                    bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.6},
                    **AS_TEXT,
                )
                break
