"""What each command adds to the site plan."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, PowerNorm
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, NullLocator
from matplotlib.transforms import ScaledTranslation

from plume.case import Floats
from plume.report.drawing.labels import Label
from plume.report.drawing.style import AS_TEXT, GREY, INK, UNSEEN
from plume.report.mean_plume import mean_plume
from plume.report.reported import Reported, find_table, table_of, unit_of, values
from plume.report.text import number

_WARM_SHADES = ["#FFF7E3", "#FDDC9A", "#F7A654", "#E06A3B"]
WARM = LinearSegmentedColormap.from_list("warm", _WARM_SHADES).with_extremes(under=(1, 1, 1, 0))
GREEN = LinearSegmentedColormap.from_list("green", ["#FBFDF7", "#CBE8BE", "#82C68B", "#3E9E6B"])
FOUND = "#9C1C00"
MARKER_SIZES = (5.0, 18.0)  # points
BANDS = (4, 7)
FAINT_PERCENTILE = 10.0
PEAK_PERCENTILE = 99.0
"""The points next to a source would otherwise take all the colours."""


def overlay_corners(result: Reported) -> Floats:
    """Points that the plan must hold, beside the site's own."""
    tables = [find_table(result, name) for name in ("grid", "coverage", "placement")]
    points = [places(table) for table in tables if table is not None]
    if (located := find_table(result, "located")) is not None:
        points += [places(located) + side * values(located, "radius")[:, None] for side in (-1, 1)]
    outlines = [result.summary.get(name) for name in ("area", "fence")]
    points += [shapely.get_coordinates(shapely.from_wkt(text)) for text in outlines if text]
    return np.vstack([np.empty((0, 2)), *points])


def places(table: pd.DataFrame) -> Floats:
    return np.column_stack([values(table, "x"), values(table, "y")])


def draw_overlay(axes: Axes, result: Reported, bounds: Floats) -> list[Label]:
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


def as_grid(table: pd.DataFrame, name: str, side: float) -> tuple[Floats, Floats, Floats]:
    """x, y and a column as [y, x], which is NaN where there is no row."""
    first = places(table).min(axis=0)
    columns, rows = np.round((places(table) - first) / side).astype(int).T
    x, y = first[0] + side * np.arange(columns.max() + 1), first[1] + side * np.arange(rows.max() + 1)
    field = np.full((len(y), len(x)), np.nan)
    field[rows, columns] = values(table, name)
    return x, y, field


def add_scale(axes: Axes, mappable: Any, label: str, **options: Any) -> Colorbar:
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
        found = *as_grid(grid, "total", np.diff(values(grid, "x")[:2])[0]), label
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
    add_scale(axes, bands, label, ticks=np.log(levels)).set_ticklabels([number(level) for level in levels])


def _levels(field: Floats) -> Floats:
    """Steps of 1, 2 and 5 up to the peak, which leave the faintest part of the plan white if they can."""
    peak, faint = np.percentile(field[field > 0], PEAK_PERCENTILE), np.nanpercentile(field, FAINT_PERCENTILE)
    steps = np.outer(10.0 ** (np.floor(np.log10(peak)) + np.arange(-3, 1)), [1, 2, 5]).ravel()
    steps = steps[steps <= peak]
    return steps[-np.clip((steps >= faint).sum(), *BANDS) :]


def draw_cells(axes: Axes, x: Floats, y: Floats, field: Floats, side: float, **style: Any) -> Any:
    extent = (x[0] - side / 2, x[-1] + side / 2, y[0] - side / 2, y[-1] + side / 2)
    return axes.imshow(field, origin="lower", extent=extent, interpolation="none", zorder=1, **style)


def _located(axes: Axes, result: Reported) -> list[Label]:
    image = None
    for _, cells in table_of(result, "probability").groupby("source", observed=True):
        side = values(cells, "cell")[0]
        x, y, field = as_grid(cells, "probability", side)
        relative = np.clip(field / np.nanmax(field), 1e-9, None)
        image = draw_cells(axes, x, y, relative, side, cmap=WARM, norm=LogNorm(0.01, 1))
    if image is not None:
        add_scale(axes, image, "Probability, relative to the likeliest place")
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
    x, y, flux = as_grid(cells, "flux", side)
    marks = np.where(cells["status"] == "unseen", 1.0, np.nan)
    _, _, unseen = as_grid(cells.assign(unseen=marks), "unseen", side)
    if np.isfinite(unseen).any():
        draw_cells(axes, x, y, unseen, side, cmap=ListedColormap([UNSEEN]))
        axes.plot([], [], "s", color=UNSEEN, markersize=9, label="unseen")
    if np.isfinite(flux).any():
        norm = PowerNorm(0.5, 0.0, float(np.nanmax(flux)) or 1.0)
        image = draw_cells(axes, x, y, flux, side, cmap=WARM, norm=norm)
        add_scale(axes, image, f"Emission [{unit_of(cells, 'flux')}]")
    _outline(axes, result.summary["area"], "mapped area")
    return _stars(axes, table_of(result, "hot_spots"), "name", "hot spot")


def _designed(axes: Axes, result: Reported) -> list[Label]:
    coverage, side = table_of(result, "coverage"), result.summary["cell_size"]
    x, y, share = as_grid(coverage, "proposed" if "proposed [%]" in coverage else "existing", side)
    add_scale(
        axes, draw_cells(axes, x, y, share, side, cmap=GREEN, vmin=0, vmax=100), "Covered [% of the time]"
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
    sizes = np.maximum(marker_sizes(values(table, "rate")) if sized else np.zeros(len(table)), 10.0)
    draw_sized(axes, places(table), sizes, "*", FOUND, label)
    rows = zip(table[names], places(table), sizes, strict=True)
    return [Label(name, x, y, FOUND, size / 2 + 2) for name, (x, y), size in rows]


def marker_sizes(rates: Floats) -> Floats:
    """Widths [pt] such that area is in proportion to rate, down to a size that can still be seen."""
    known = np.nan_to_num(rates).clip(min=0)
    return np.maximum(MARKER_SIZES[1] * np.sqrt(known / (known.max(initial=0) or 1.0)), MARKER_SIZES[0])


def draw_sized(axes: Axes, points: Floats, sizes: Floats, marker: str, colour: str, label: str) -> None:
    style: dict[str, Any] = {"marker": marker, "color": colour}
    axes.scatter(
        points[:, 0], points[:, 1], sizes**2, edgecolors=INK, linewidths=0.6, zorder=7, gid=label, **style
    )
    axes.plot([], [], linestyle="", markersize=7, label=label, **style)
