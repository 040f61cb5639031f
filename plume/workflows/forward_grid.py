"""What concentrations do known emissions cause over a regular grid?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plume.case import Case, Floats, Notes, Sensor
from plume.errors import InputError
from plume.io.places.terrain import sample_terrain
from plume.workflows.blocks import block_length
from plume.workflows.forward import Release, blocks_at

MOST_POINTS = 1_100_000
MOST_ENTRIES = 5e10
"""Points × intervals × sources. Beyond this a mistyped step is likelier than a wish to wait for hours."""
LEAST_MARGIN = 50.0  # m
NEIGHBOURS = 8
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
    return Grid(x, y, height, *_ground(case, x, y))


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


def _known_places(case: Case) -> Floats:
    """The x, y, elevation and hill height of everything whose position is known, one a row."""
    places = [
        (x, y, source.elevation, source.elevation)
        for source in case.sources
        for x, y in [(source.x, source.y), *(corner for ring in source.rings for corner in ring)]
    ]
    for sensor in case.sensors:
        hill = sensor.elevation if sensor.hill_height is None else sensor.hill_height
        ends = [(sensor.x, sensor.y), *([sensor.far_end[:2]] if sensor.far_end else [])]
        places += [(x, y, sensor.elevation, hill) for x, y in ends]
    known = np.array(places, dtype=float)
    if case.observations is not None and (track := case.observations.track) is not None:
        hills = np.fmax(track.hill_height, track.elevation)
        known = np.vstack([known, np.column_stack([track.x, track.y, track.elevation, hills])])
    return known[np.isfinite(known).all(axis=1)]


def _surroundings(case: Case, step: float) -> list[float]:
    """Bounds on whole steps that hold the site, with a margin of a quarter of its size."""
    places = _known_places(case)[:, :2]
    margin = max(LEAST_MARGIN, np.ptp(places, axis=0).max() / 4)
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    (west, south), (east, north) = low - low % step, high + -high % step
    return [float(edge) for edge in (west, east, south, north)]


def _ground(case: Case, x: Floats, y: Floats) -> tuple[Floats, Floats, Notes]:
    """Elevation and hill height from the site's terrain, and from the known places where it has none."""
    if (path := case.terrain) is None:
        return _interpolated_ground(case, x, y)
    elevation, hill = sample_terrain(path, case.site, x, y)
    if not (beyond := np.isnan(elevation)).any():
        return elevation, hill, Notes()
    elevation[beyond], hill[beyond], _ = _interpolated_ground(case, x[beyond], y[beyond])
    sentence = (
        f"{path.name} has no elevation at {beyond.sum():,} of the grid's {len(x):,} points, so theirs was "
        "interpolated from the nearest sources and sensors. Use a file that covers the grid."
    )
    return elevation, hill, Notes(warnings=(sentence,))


def _interpolated_ground(case: Case, x: Floats, y: Floats) -> tuple[Floats, Floats, Notes]:
    """Elevation and hill height by inverse squared distance (Shepard 1968), exact at the known places."""
    known = _known_places(case)
    if np.ptp(known[:, 2:]) == 0:
        level = np.full(len(x), known[0, 2])
        return level, level, Notes()
    from scipy.spatial import KDTree

    ranks = list(range(1, min(NEIGHBOURS, len(known)) + 1))
    distance, nearest = KDTree(known[:, :2]).query(np.column_stack([x, y]), k=ranks)
    weights = np.maximum(distance, 1e-6) ** -2.0
    elevation, hill = (np.average(known[nearest, column], axis=1, weights=weights) for column in (2, 3))
    sentence = (
        "The grid's ground elevation and hill height are interpolated, by inverse squared distance, from "
        "the nearest sources and sensors. Terrain between and beyond them is not known."
    )
    return elevation, hill, Notes(assumed=(sentence,))
