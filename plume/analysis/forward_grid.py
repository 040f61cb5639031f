"""What concentrations do known emissions cause over a regular grid?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plume.analysis.blocks import block_length
from plume.analysis.forward import Release, blocks_at
from plume.analysis.ground import ground_at, known_places
from plume.case import Case, Floats, Notes, Sensor
from plume.errors import InputError

MOST_POINTS = 1_100_000
MOST_ENTRIES = 5e10
"""Points × intervals × sources. Beyond this a mistyped step is likelier than a wish to wait for hours."""
LEAST_MARGIN = 50.0  # m
GRID_FORM = "Give a step, or XMIN,XMAX,YMIN,YMAX,STEP, in metres east and north of the site's origin."


@dataclass(frozen=True, eq=False)
class Grid:
    """Points [m], west to east and then south to north, at one `height` above the ground."""

    x: Floats
    y: Floats
    height: float
    elevation: Floats
    hill_height: Floats
    notes: Notes


@dataclass(frozen=True, eq=False)
class Field:
    """Over the intervals with wind: each source's `mean` [point, source], and the `highest` of their sum."""

    mean: Floats
    highest: Floats


def lay_grid(case: Case, layout: str | float | Sequence[float], height: float, intervals: int) -> Grid:
    """The grid of XMIN, XMAX, YMIN, YMAX and STEP, or of a STEP alone over the site and its surroundings."""
    *bounds, step = _read_layout(layout)
    if not (math.isfinite(height) and height >= 0):
        raise InputError(f"--grid-height is {height:g}. Give metres above the ground, zero or more.")
    west, east, south, north = bounds or _surroundings(case, step)
    if east < west or north < south:
        raise InputError(f"--grid {layout} ends before it starts. {GRID_FORM}")
    # The allowance keeps the far edge when the step divides the span only to within rounding.
    columns, rows = (float(np.floor(span / step + 1e-9)) + 1 for span in (east - west, north - south))
    _refuse_absurd(columns * rows, intervals, len(case.sources))
    mesh = np.meshgrid(west + step * np.arange(columns), south + step * np.arange(rows))
    x, y = (axis.ravel() for axis in mesh)
    ground = ground_at(case, x, y)
    return Grid(x, y, height, ground.elevation, ground.hill_height, ground.notes)


def over_grid(release: Release, grid: Grid) -> Field:
    """The mean and the highest concentration at each point. NaN if no interval has wind."""
    intervals = release.intervals[release.transport.layer.valid[release.intervals]]
    count, sources = len(grid.x), len(release.case.sources)
    if not len(intervals):
        return Field(np.full((count, sources), np.nan), np.full(count, np.nan))
    total, highest = np.zeros((count, sources)), np.zeros(count)
    size = block_length(sources)
    for part in (slice(first, first + size) for first in range(0, count, size)):
        places = zip(grid.x[part], grid.y[part], grid.elevation[part], grid.hill_height[part], strict=True)
        points = [Sensor("", x, y, grid.height, elevation=z, hill_height=hill) for x, y, z, hill in places]
        for _, values in blocks_at(release, points, intervals):
            total[part] += values.sum(axis=0)
            highest[part] = np.maximum(highest[part], values.sum(axis=2).max(axis=0))
    return Field(total / len(intervals), highest)


def _read_layout(layout: str | float | Sequence[float]) -> list[float]:
    try:
        numbers = [float(word) for word in np.ravel(layout.split(",") if isinstance(layout, str) else layout)]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (1, 5) or not np.isfinite(numbers).all():
        raise InputError(f"--grid {layout!r} cannot be read. {GRID_FORM}")
    if numbers[-1] <= 0:
        raise InputError(f"--grid has a step of {numbers[-1]:g} m. Give one above zero.")
    return numbers


def _refuse_absurd(points: float, intervals: int, sources: int) -> None:
    if not points <= MOST_POINTS:
        raise InputError(
            f"The grid has {points:.3g} points, and the most is {MOST_POINTS:,}. "
            "Give --grid a larger step or a smaller area."
        )
    if points * intervals * sources > MOST_ENTRIES:
        raise InputError(
            f"{points:,.0f} grid points, {intervals:,} intervals and {sources:,} sources make more than "
            f"{MOST_ENTRIES:.0e} concentrations. Give --grid a larger step, or narrow --start and --end."
        )


def _surroundings(case: Case, step: float) -> list[float]:
    """Bounds on whole steps that hold the site, with a margin of a quarter of its size."""
    places = known_places(case)[:, :2]
    margin = max(LEAST_MARGIN, np.ptp(places, axis=0).max() / 4)
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    (west, south), (east, north) = low - low % step, high + -high % step
    return [float(edge) for edge in (west, east, south, north)]
