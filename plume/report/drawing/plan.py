"""The site from above, to scale."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from plume.case import Case, Floats, Sensor, Source
from plume.io.gis import read_image
from plume.report.drawing.labels import Label, place_labels
from plume.report.drawing.overlays import draw_overlay, draw_sized, marker_sizes, overlay_corners
from plume.report.drawing.style import BLUE, INK, PALE, STATUSES, UNSEEN, axes_or_new, legend_above
from plume.report.reported import Reported, case_of, find_table, selection_of, source_rates, values
from plume.workflows.selection import in_window, sensor_mask

MARGIN = 0.14  # of the site's size
LEAST_SPAN = 20.0  # m
MOST_TRACK_POINTS = 4000
MOST_LABELS = 60
IMAGE_PIXELS = 900
SHADING_OVER_IMAGE = 0.4
SOURCE_MARKS = {word: (colour, "o") for word, (colour, _) in STATUSES.items()} | {
    "unseen": (UNSEEN, "X"),
    "unreliable": (INK, "X"),
    "equipment": (INK, "s"),
    "source": (INK, "o"),
}


def site_plan(result: Reported, ax: Axes | None = None) -> Axes:
    """Sources, sensors, beams and tracks to scale, over the result's plume, probabilities or map."""
    axes = axes_or_new(ax)
    draw_plan(axes, result)
    legend_above(axes)
    return axes


def draw_plan(axes: Axes, result: Reported, corners: Floats | None = None) -> None:
    """The whole site, or the part of it that holds `corners`."""
    case = case_of(result)
    chosen = sensor_mask(case, selection_of(result))
    sensors = [each for each, used in zip(case.sensors, chosen, strict=True) if used and not each.moving]
    bounds = _frame(axes, site_corners(result) if corners is None else corners)
    labels = draw_overlay(axes, result, bounds)
    if case.image:
        _draw_image(axes, case, bounds)
    labels += _draw_sources(axes, result) + _draw_sensors(axes, sensors)
    if len(track := _track(result, case)):
        axes.plot(*track.T, ".", color=BLUE, markersize=2.6, markeredgewidth=0, rasterized=True)
        axes.plot([], [], ":", color=BLUE, label="moving sensor")
    spare = [each for each, used in zip(case.sensors, chosen, strict=True) if not (used or each.moving)]
    _mark(axes, [(each.x, each.y) for each in spare], "^", PALE, "sensor not used", zorder=3)
    axes.set(xlim=bounds[:2], ylim=bounds[2:], xlabel="East [m]", ylabel="North [m]")
    place_labels(axes, labels[:MOST_LABELS])


def site_corners(result: Reported) -> Floats:
    """The points that the whole plan must hold."""
    case = case_of(result)
    sources, sensors = case.sources, case.sensors
    points = [(each.x, each.y) for each in sources] + [(each.x, each.y) for each in sensors]
    points += [corner for source in sources for ring in source.rings for corner in ring]
    points += [sensor.far_end[:2] for sensor in sensors if sensor.far_end]
    # A long drive would shrink a map to a stamp.
    track = [] if result.summary["command"] == "map" else [_track(result, case)]
    corners = np.vstack([np.array(points, float).reshape(-1, 2), *track, overlay_corners(result)])
    return corners[np.isfinite(corners).all(axis=1)]


def _track(result: Reported, case: Case) -> Floats:
    observations, selection = case.observations, selection_of(result)
    if observations is None or (track := observations.track) is None:
        return np.empty((0, 2))
    shown = in_window(observations.time, selection) & sensor_mask(case, selection)[observations.sensor]
    rows = np.flatnonzero(shown & np.isfinite(track.x))
    rows = rows[:: len(rows) // MOST_TRACK_POINTS + 1]
    return np.column_stack([track.x[rows], track.y[rows]])


def _frame(axes: Axes, corners: Floats) -> Floats:
    """West, east, south and north, such that a metre is as long both ways and the axes are filled."""
    low, high = (corners.min(axis=0), corners.max(axis=0)) if len(corners) else np.zeros((2, 2))
    shape = np.array([axes.bbox.width, axes.bbox.height])
    spans = np.where((high > low).any(), high - low, LEAST_SPAN) * (1 + 2 * MARGIN)
    half = shape * np.max(spans / shape) / 2
    axes.set_aspect("equal")
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False, style="plain")
    return np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half]).ravel()


def _mark(axes: Axes, points: Sequence[Any], marker: str, colour: str, label: str, zorder: int) -> None:
    if points:
        size = 7 if len(points) <= 40 else 4.5
        style: dict[str, Any] = {
            "markersize": size,
            "markeredgecolor": "white",
            "markeredgewidth": 0.6,
            "zorder": zorder,
        }
        axes.plot(*np.transpose(points), marker, color=colour, label=label, **style)


def _draw_image(axes: Axes, case: Case, bounds: Floats) -> None:
    """Put the image under what has been shaded, and let it show through."""
    for shading in (*axes.images, *axes.collections):
        if shading.get_zorder() == 1:
            shading.set_alpha(SHADING_OVER_IMAGE)
    pixels = read_image(case, bounds, IMAGE_PIXELS)
    axes.imshow(pixels, extent=tuple(bounds), interpolation="none", zorder=0)


def _draw_sources(axes: Axes, result: Reported) -> list[Label]:
    """Sources with a rate are sized by it and coloured by their status. The rest are equipment."""
    located = find_table(result, "located")
    found = set() if located is None else set(located["source"])
    sources = [each for each in case_of(result).sources if each.name not in found]
    if rings := [[*ring, ring[0]] for source in sources for ring in source.rings]:
        many = sum(map(len, rings)) > MOST_TRACK_POINTS
        axes.add_collection(LineCollection(rings, colors=INK, linewidths=1, zorder=4, rasterized=many))
    rate, status = _rates_of(result, sources)
    points, sizes = np.reshape([(each.x, each.y) for each in sources], (-1, 2)), marker_sizes(rate)
    for word, (colour, marker) in SOURCE_MARKS.items():
        if (chosen := status == word).any():
            draw_sized(axes, points[chosen], sizes[chosen], marker, colour, word.replace("_", " "))
    order = np.argsort(-sizes, kind="stable")
    return [Label(sources[at].name, sources[at].x, sources[at].y, INK, sizes[at] / 2 + 3) for at in order]


def _rates_of(result: Reported, sources: Sequence[Source]) -> tuple[Floats, np.ndarray]:
    """The rate by which to size each source, and its key in `SOURCE_MARKS`."""
    if find_table(result, "rates") is None:
        given = [each.rate if result.summary["command"] == "forward" else None for each in sources]
        return np.array(given, float), np.full(len(sources), "source")
    rows = source_rates(result).iloc[:-1].drop_duplicates("source").set_index("source")
    rows = rows.reindex([each.name for each in sources])
    status = rows["status"].astype(object).fillna("equipment").to_numpy()
    return np.where(status == "not_detected", 0.0, values(rows, "rate")), status


def _draw_sensors(axes: Axes, sensors: Sequence[Sensor]) -> list[Label]:
    if beams := [[(each.x, each.y), each.far_end[:2]] for each in sensors if each.far_end]:
        axes.add_collection(LineCollection(beams, colors=BLUE, linewidths=0.9, zorder=4, label="beam"))
    _mark(axes, [(each.x, each.y) for each in sensors], "^", BLUE, "sensor", zorder=5)
    # Beams often fan out from one instrument, so each is named at the end that fewer share.
    ends = [[(each.far_end or (each.x, each.y))[:2], (each.x, each.y)] for each in sensors]
    shared = Counter(end for pair in ends for end in pair)
    places = [min(pair, key=shared.__getitem__) for pair in ends]
    return [Label(each.name, x, y, BLUE) for each, (x, y) in zip(sensors, places, strict=True)]
