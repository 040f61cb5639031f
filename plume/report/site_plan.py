"""The site from above, to scale, over the mean plume or a command's map."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, PowerNorm
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, NullLocator
from matplotlib.transforms import ScaledTranslation

from plume.analysis.selection import in_window, sensor_mask
from plume.analysis.simulation import Release, in_unit, lay_grid, over_grid, prepare_release
from plume.case import Case, Floats, Indices, Sensor, Source
from plume.dispersion.atmosphere import rotate_wind
from plume.dispersion.matrix import cost
from plume.io.maps import read_image
from plume.io.units import concentration_unit, rate_scale
from plume.report.charts import (
    AS_TEXT,
    BLUE,
    GREY,
    INK,
    PALE,
    STATUSES,
    UNSEEN,
    axes_or_new,
    legend_above,
    short,
)
from plume.report.reported import (
    Reported,
    case_of,
    find_table,
    selection_of,
    source_rates,
    table_of,
    unit_of,
    values,
)
from plume.report.text import number

LABEL_SIZE = 0.9  # of the usual font
CHARACTER_WIDTH = 0.6  # of the font's size
CLEARANCE = 6.0  # points
SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))

# These bound the picture's cost, in pairs of points, at a small part of a second.
PAIRS = 3e6
MOST_PAIRS = 2e7
POINTS = 3600
SAMPLES = (48, 240)
FIRST_HEIGHT = 2.0  # m, without fixed sensors

_WARM_SHADES = ["#FFF7E3", "#FDDC9A", "#F7A654", "#E06A3B"]
WARM = LinearSegmentedColormap.from_list("warm", _WARM_SHADES).with_extremes(under=(1, 1, 1, 0))
GREEN = LinearSegmentedColormap.from_list("green", ["#FBFDF7", "#CBE8BE", "#82C68B", "#3E9E6B"])
FOUND = "#9C1C00"
MARKER_SIZES = (5.0, 18.0)  # points
BANDS = (4, 7)
FAINT_PERCENTILE = 10.0
PEAK_PERCENTILE = 99.0
"""The points next to a source would otherwise take all the colours."""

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


class Label(NamedTuple):
    text: str
    x: float
    y: float
    colour: str
    clearance: float = CLEARANCE


def _place_labels(axes: Axes, labels: Sequence[Label]) -> None:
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


def mean_plume(result: Reported, bounds: Floats) -> tuple[Floats, Floats, Floats, str] | None:
    """The mean concentration above background over the window, to shade the site plan.

    It is a picture, not a result: the grid is coarse, and the intervals are a sample of at most 240, spread
    over the wind's directions. The wind is turned as the fit turned it. The height is the median of the fixed
    sensors', or else `FIRST_HEIGHT`.

    Parameters
    ----------
    result
        Gives the rates: the case's own for a forward run, and otherwise the mean estimates above zero.
    bounds
        West, east, south and north [m].

    Returns
    -------
    tuple or None
        x and y [m], the mean [y, x], and a label with its height and unit. None if nothing emits in a usable
        wind.
    """
    case = _emitting(result)
    if case is None:
        return None
    release = prepare_release(case, selection_of(result))
    angle = np.radians(np.median(result.summary.get("diagnostics", {}).get("wind_turned_degrees") or 0.0))
    valid = release.intervals[release.transport.layer.valid[release.intervals]]
    active = valid[release.strength[valid].any(axis=1)]
    if not len(active):
        return None
    weight = cost(np.array([bool(source.rings) for source in case.sources]))
    count = int(np.clip(PAIRS / (POINTS * weight), *SAMPLES))
    points = max(min(POINTS, MOST_PAIRS / (count * weight)), 100)
    sample = _sample(release, active, count)
    release = replace(release, transport=rotate_wind(release.transport, angle), intervals=sample)
    unit = concentration_unit(_unit(result, case))
    west, east, south, north = bounds
    step = float(np.sqrt((east - west) * (north - south) / points))
    heights = [sensor.height for sensor in case.sensors if not sensor.moving]
    height = float(np.median(heights)) if heights else FIRST_HEIGHT
    grid = lay_grid(case, (west, east + step, south, north + step, step), height, len(sample))
    mean = over_grid(in_unit(release, unit), grid).mean.sum(axis=1) * len(active) / len(valid)
    x, y = np.unique(grid.x), np.unique(grid.y)
    return x, y, mean.reshape(len(y), len(x)), f"Mean plume at {height:.3g} m [{unit.text}]"


def _emitting(result: Reported) -> Case | None:
    """The case with the rates that the result stands for."""
    case = case_of(result)
    if result.summary["command"] == "forward":
        return case
    if (rates := find_table(result, "rates")) is None:
        return None
    scaled = values(rates, "rate") * rate_scale(unit_of(rates, "rate"), case.gas)
    means = rates.assign(rate=scaled).groupby("source", observed=True)["rate"].mean()
    sources = [replace(each, rate=means[each.name]) for each in case.sources if means.get(each.name, 0) > 0]
    return replace(case, sources=tuple(sources), emissions=()) if sources else None


def _sample(release: Release, intervals: Indices, count: int) -> Indices:
    """Even steps through the wind's directions keep the shape of the rose."""
    if len(intervals) <= count:
        return intervals
    order = np.argsort(release.transport.layer.values["wind_direction"][intervals], kind="stable")
    return np.sort(intervals[order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]])


def _unit(result: Reported, case: Case) -> str:
    given = result.summary["options"].get("unit") or (case.observations and case.observations.unit.text)
    massless = given and concentration_unit(given).kind == "mole_fraction" and case.gas.molar_mass is None
    return given if given and not massless else "ug/m3"


def _overlay_corners(result: Reported) -> Floats:
    """Points that the plan must hold, beside the site's own."""
    tables = [find_table(result, name) for name in ("grid", "coverage", "placement")]
    points = [places(table) for table in tables if table is not None]
    if (located := find_table(result, "located")) is not None:
        points += [places(located) + side * values(located, "radius")[:, None] for side in (-1, 1)]
    outlines = [result.summary.get(name) for name in ("area", "fence")]
    points += [shapely.get_coordinates(shapely.from_wkt(text)) for text in outlines if text]
    return np.vstack([np.empty((0, 2)), *points])


def places(table: pd.DataFrame) -> Floats:
    """A table's x and y [m; row, 2]."""
    return np.column_stack([values(table, "x"), values(table, "y")])


def _draw_overlay(axes: Axes, result: Reported, bounds: Floats) -> list[Label]:
    """Draw within (west, east, south, north), and return the names to add."""
    match result.summary["command"]:
        case "locate":
            return _located(axes, result)
        case "map":
            return _mapped(axes, result)
        case "design":
            return _designed(axes, result)
        case "forward" | "invert" | "monitor":
            _plume(axes, result, bounds)
    return []


def _as_grid(table: pd.DataFrame, name: str, side: float) -> tuple[Floats, Floats, Floats]:
    """x, y and a column as [y, x], which is NaN where there is no row."""
    first = places(table).min(axis=0)
    columns, rows = np.round((places(table) - first) / side).astype(int).T
    x, y = first[0] + side * np.arange(columns.max() + 1), first[1] + side * np.arange(rows.max() + 1)
    field = np.full((len(y), len(x)), np.nan)
    field[rows, columns] = values(table, name)
    return x, y, field


def _add_scale(axes: Axes, mappable: Any, label: str, **options: Any) -> Colorbar:
    below = axes.transAxes + ScaledTranslation(0, -0.6, axes.figure.dpi_scale_trans)
    place = axes.inset_axes((0.1, 0, 0.8, 0.025), transform=below)
    bar = axes.figure.colorbar(mappable, cax=place, orientation="horizontal", **options)
    bar.set_label(label, **AS_TEXT)
    bar.ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    bar.ax.xaxis.set_minor_locator(NullLocator())
    bar.ax.tick_params(length=0)
    bar.ax.spines[:].set_visible(False)
    return bar


def _plume(axes: Axes, result: Reported, bounds: Floats) -> None:
    grid = find_table(result, "grid")
    found: tuple[Floats, Floats, Floats, str] | None
    if grid is not None and (np.ptp(places(grid), axis=0) > 0).all():
        label = f"Mean plume at {values(grid, 'height')[0]:.3g} m [{unit_of(grid, 'total')}]"
        found = *_as_grid(grid, "total", np.diff(values(grid, "x")[:2])[0]), label
    else:
        found = mean_plume(result, bounds)
    if found is None or not (found[2] > 0).any():
        return
    x, y, field, label = found
    levels = _levels(field)
    # Contours of the logarithm run smoothly between coarse points.
    logarithm = np.log(np.clip(field, levels[0] / 10, None))
    bands = axes.contourf(x, y, logarithm, np.log(levels), cmap=WARM, extend="max", zorder=1)
    bands.set_rasterized(field.size > 20_000)
    _add_scale(axes, bands, label, ticks=np.log(levels)).set_ticklabels([number(level) for level in levels])


def _levels(field: Floats) -> Floats:
    """Steps of 1, 2 and 5 up to the peak, which leave the faintest part of the plan white if they can."""
    peak, faint = np.percentile(field[field > 0], PEAK_PERCENTILE), np.nanpercentile(field, FAINT_PERCENTILE)
    steps = np.outer(10.0 ** (np.floor(np.log10(peak)) + np.arange(-3, 1)), [1, 2, 5]).ravel()
    steps = steps[steps <= peak]
    return steps[-np.clip((steps >= faint).sum(), *BANDS) :]


def _draw_cells(axes: Axes, x: Floats, y: Floats, field: Floats, side: float, **style: Any) -> Any:
    extent = (x[0] - side / 2, x[-1] + side / 2, y[0] - side / 2, y[-1] + side / 2)
    return axes.imshow(field, origin="lower", extent=extent, interpolation="none", zorder=1, **style)


def _located(axes: Axes, result: Reported) -> list[Label]:
    image = None
    for _, cells in table_of(result, "probability").groupby("source", observed=True):
        side = values(cells, "cell")[0]
        x, y, field = _as_grid(cells, "probability", side)
        relative = np.clip(field / np.nanmax(field), 1e-9, None)
        image = _draw_cells(axes, x, y, relative, side, cmap=WARM, norm=LogNorm(0.01, 1))
    if image is not None:
        _add_scale(axes, image, "Probability, relative to the likeliest place")
    located = table_of(result, "located")
    for (x, y), radius in zip(places(located), values(located, "radius"), strict=True):
        axes.add_artist(
            Circle((x, y), radius, fill=False, color=FOUND, linestyle="--", linewidth=1, zorder=6)
        )
    if len(located):
        axes.plot([], [], "--", color=FOUND, linewidth=1, label="90% radius")
    return _stars(axes, located, "source", "source found")


def _mapped(axes: Axes, result: Reported) -> list[Label]:
    cells, side = table_of(result, "cells"), result.summary["cell_size"]
    x, y, flux = _as_grid(cells, "flux", side)
    marks = np.where(cells["status"] == "unseen", 1.0, np.nan)
    _, _, unseen = _as_grid(cells.assign(unseen=marks), "unseen", side)
    if np.isfinite(unseen).any():
        _draw_cells(axes, x, y, unseen, side, cmap=ListedColormap([UNSEEN]))
        axes.plot([], [], "s", color=UNSEEN, markersize=9, label="unseen")
    if np.isfinite(flux).any():
        norm = PowerNorm(0.5, 0.0, float(np.nanmax(flux)) or 1.0)
        image = _draw_cells(axes, x, y, flux, side, cmap=WARM, norm=norm)
        _add_scale(axes, image, f"Emission [{unit_of(cells, 'flux')}]")
    _outline(axes, result.summary["area"], "mapped area")
    return _stars(axes, table_of(result, "hot_spots"), "name", "hot spot")


def _designed(axes: Axes, result: Reported) -> list[Label]:
    coverage, side = table_of(result, "coverage"), result.summary["cell_size"]
    x, y, share = _as_grid(coverage, "proposed" if "proposed [%]" in coverage else "existing", side)
    _add_scale(
        axes, _draw_cells(axes, x, y, share, side, cmap=GREEN, vmin=0, vmax=100), "Covered [% of the time]"
    )
    if result.summary["fence"]:
        _outline(axes, result.summary["fence"], "fence")
    return _stars(axes, table_of(result, "placement"), "name", "sensor to add", sized=False)


def _outline(axes: Axes, text: str, label: str) -> None:
    """Draw a polygon's edges, or an open line, from its WKT."""
    shape = shapely.from_wkt(text)
    for line in shapely.get_parts(shape.boundary if shape.area else shape):
        axes.plot(*shapely.get_coordinates(line).T, "--", color=GREY, linewidth=0.8, zorder=2)
    axes.plot([], [], "--", color=GREY, linewidth=0.8, label=label)


def _stars(axes: Axes, table: pd.DataFrame, names: str, label: str, sized: bool = True) -> list[Label]:
    if table.empty:
        return []
    sizes = np.maximum(_marker_sizes(values(table, "rate")) if sized else np.zeros(len(table)), 10.0)
    _draw_sized(axes, places(table), sizes, "*", FOUND, label)
    rows = zip(table[names], places(table), sizes, strict=True)
    return [Label(name, x, y, FOUND, size / 2 + 2) for name, (x, y), size in rows]


def _marker_sizes(rates: Floats) -> Floats:
    """Widths [pt] such that area is in proportion to rate, down to a size that can still be seen."""
    known = np.nan_to_num(rates).clip(min=0)
    return np.maximum(MARKER_SIZES[1] * np.sqrt(known / (known.max(initial=0) or 1.0)), MARKER_SIZES[0])


def _draw_sized(axes: Axes, points: Floats, sizes: Floats, marker: str, colour: str, label: str) -> None:
    style: dict[str, Any] = {"marker": marker, "color": colour}
    axes.scatter(
        points[:, 0], points[:, 1], sizes**2, edgecolors=INK, linewidths=0.6, zorder=7, gid=label, **style
    )
    axes.plot([], [], linestyle="", markersize=7, label=label, **style)


def site_plan(result: Reported, ax: Axes | None = None) -> Axes:
    """Plot sources, sensors, beams and tracks to scale, over the result's plume, probabilities or map.

    Parameters
    ----------
    result
        From any command that has a report.
    ax
        To draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> result = plume.invert(plume.example(), end="2024-06-11")
    >>> plume.plots.site_plan(result).figure.savefig("plan.png")
    """
    axes = axes_or_new(ax)
    draw_plan(axes, result)
    legend_above(axes)
    return axes


def draw_plan(axes: Axes, result: Reported, corners: Floats | None = None) -> None:
    """The site to scale, over the command's shading and any image, with no legend.

    Parameters
    ----------
    axes
        To draw on. Their size must be final, as it sets the limits and where names fit.
    result
        From any command that has a report.
    corners
        Points that the plan must hold [m; point, 2]. By default the whole site's.
    """
    case = case_of(result)
    chosen = sensor_mask(case, selection_of(result))
    sensors = [each for each, used in zip(case.sensors, chosen, strict=True) if used and not each.moving]
    bounds = _frame(axes, site_corners(result) if corners is None else corners)
    labels = _draw_overlay(axes, result, bounds)
    if case.image:
        _draw_image(axes, case, bounds)
    labels += _draw_sources(axes, result) + _draw_sensors(axes, sensors)
    if len(track := _track(result, case)):
        axes.plot(*track.T, ".", color=BLUE, markersize=2.6, markeredgewidth=0, rasterized=True)
        axes.plot([], [], ":", color=BLUE, label="moving sensor")
    spare = [each for each, used in zip(case.sensors, chosen, strict=True) if not (used or each.moving)]
    _mark(axes, [(each.x, each.y) for each in spare], "^", PALE, "sensor not used", zorder=3)
    axes.set(xlim=bounds[:2], ylim=bounds[2:], xlabel="East [m]", ylabel="North [m]")
    _place_labels(axes, labels[:MOST_LABELS])


def site_corners(result: Reported) -> Floats:
    """The points that the whole plan must hold.

    They are the sources and their outlines, the sensors and their beams, any track except on a map, and what
    the command lays over them.

    Parameters
    ----------
    result
        From any command that has a report.

    Returns
    -------
    Floats
        East and north of the origin, all finite [m; point, 2].
    """
    case = case_of(result)
    sources, sensors = case.sources, case.sensors
    points = [(each.x, each.y) for each in sources] + [(each.x, each.y) for each in sensors]
    points += [corner for source in sources for ring in source.rings for corner in ring]
    points += [sensor.far_end[:2] for sensor in sensors if sensor.far_end]
    # A long drive would shrink a map to a stamp.
    track = [] if result.summary["command"] == "map" else [_track(result, case)]
    corners = np.vstack([np.array(points, float).reshape(-1, 2), *track, _overlay_corners(result)])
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
    points, sizes = np.reshape([(each.x, each.y) for each in sources], (-1, 2)), _marker_sizes(rate)
    for word, (colour, marker) in SOURCE_MARKS.items():
        if (chosen := status == word).any():
            _draw_sized(axes, points[chosen], sizes[chosen], marker, colour, word.replace("_", " "))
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
