"""Pictures of a source reconstruction. Each function draws on the axes it is given."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from inversion.grid import wrap
from inversion.reconstruction import Reconstruction
from inversion.reconstruction.result import EXCLUDED_ABOVE

LEGENDS = {
    "bayes": "Probability of the cell",
    "cost": f"Cost (1 is a perfect fit; over {EXCLUDED_ABOVE:g} is excluded)",
    "correlation": "Greatest correlation over time",
    "overlap": "Share of the detections",
}
INK = "#1f4e79"
MARK = "#d1341f"
MOST_NAMES = 40


def draw_map(
    axes: Axes, found: Reconstruction, positions: np.ndarray, names: Sequence[str], detected: np.ndarray
) -> None:
    """The map with its best cell, and the stations at `positions[observation, (latitude, longitude)]`."""
    grid = found.grid
    values, norm = _shown(found)
    image = axes.imshow(
        values,
        norm=norm,
        cmap="YlGnBu_r" if found.method == "cost" else "YlGnBu",
        origin="lower",
        extent=(grid.west, grid.east, grid.south, grid.north),
        interpolation="nearest",
        aspect=1 / max(np.cos(np.radians((grid.south + grid.north) / 2)), 0.1),
    )
    extend = "max" if found.method == "cost" else "neither"
    axes.figure.colorbar(image, ax=axes, label=LEGENDS[found.method], shrink=0.8, extend=extend)
    _draw_stations(axes, np.column_stack([grid.unwrap(positions[:, 1]), positions[:, 0]]), names, detected)
    best = grid.unwrap(found.source.longitude), found.source.latitude
    axes.plot(*best, "o", color=MARK, fillstyle="none", markersize=14, markeredgewidth=1.5, label="Best cell")
    axes.set(xlabel="Longitude [°]", ylabel="Latitude [°]")
    axes.xaxis.set_major_formatter(_longitude)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def draw_profile(axes: Axes, found: Reconstruction, unit: str) -> None:
    """The cost method's release from its best cell."""
    assert found.profile is not None, "only the cost method fits a profile"
    amounts, edges = found.profile, dates.date2num(found.edges)
    axes.bar(edges[:-1], np.nan_to_num(amounts), np.diff(edges), align="edge", color=INK, edgecolor="white")
    for count, at in enumerate(np.flatnonzero(np.isnan(amounts))):
        label = None if count else "No sample is sensitive"
        axes.axvspan(edges[at], edges[at + 1], color="0.9", linewidth=0, label=label)
    if np.isnan(amounts).any():
        axes.legend()
    axes.set_ylabel(_with_unit("Released in each bin", unit), parse_math=False)
    axes.set(title="Release from the best cell", xlabel="Time (UTC)")
    _use_dates(axes)


def draw_posterior(panels: Sequence[Axes], found: Reconstruction, unit: str) -> None:
    """A histogram of each of the five parameters, with its R-hat."""
    assert found.posterior is not None, "only the Bayesian method has a posterior"
    for axes, (name, draws) in zip(panels, found.posterior.draws.items(), strict=True):
        label = f"{name.capitalize()} [°]"
        if name == "total":
            draws, label = np.log10(draws), _with_unit("log₁₀ total", unit)
        elif name == "longitude":
            axes.xaxis.set_major_formatter(_longitude)
        elif name in ("start", "end"):
            draws, label = dates.date2num(draws), f"{name.capitalize()} (UTC)"
            _use_dates(axes)
        axes.hist(draws, bins=40, color=INK)
        axes.set_xlabel(label, parse_math=False)
        axes.set(title=f"R-hat {found.posterior.r_hat[name]:.2f}", yticks=[])


def pictures(
    found: Reconstruction, positions: np.ndarray, names: Sequence[str], detected: np.ndarray, unit: str
) -> dict[str, bytes]:
    """The method's pictures as PNG files, by name."""
    figures = {"map.png": Figure((10, 7), layout="constrained")}
    draw_map(figures["map.png"].subplots(), found, positions, names, detected)
    if found.profiles is not None:
        figures["profile.png"] = Figure((8, 4), layout="constrained")
        draw_profile(figures["profile.png"].subplots(), found, unit)
    if found.posterior is not None:
        figures["posterior.png"] = Figure((11, 6), layout="constrained")
        draw_posterior(list(figures["posterior.png"].subplot_mosaic("aabbcc;dddeee").values()), found, unit)
    return {name: _png(figure) for name, figure in figures.items()}


def _shown(found: Reconstruction) -> tuple[np.ndarray, Normalize]:
    """The values with excluded cells left blank, and their scale."""
    if found.method == "cost":
        # With every cell excluded, the least bad are still worth seeing.
        top = EXCLUDED_ABOVE * (1 if found.map.min() <= EXCLUDED_ABOVE else found.map.min())
        return np.ma.masked_greater(found.map, top), Normalize(1, top)
    values = np.ma.masked_less_equal(found.map, 0)
    return values, LogNorm(values.max() / 1000, values.max()) if found.method == "bayes" else Normalize(0, 1)


def _draw_stations(axes: Axes, points: np.ndarray, names: Sequence[str], detected: np.ndarray) -> None:
    known = np.isfinite(points).all(axis=1)
    for rows, face, label in ((~detected, "white", "No detection"), (detected, "black", "Detection")):
        if (rows & known).any():
            axes.plot(*points[rows & known].T, "^", color="black", markerfacecolor=face, label=label)
    stations = {tuple(points[at]): names[at] for at in np.flatnonzero(known).tolist()}
    for point, name in stations.items() if len(stations) <= MOST_NAMES else ():
        axes.annotate(name[:30], point, (4, 4), textcoords="offset points", fontsize=7, parse_math=False)


def _longitude(value: float, _: object) -> str:
    return ticker.Formatter.fix_minus(f"{wrap(value):g}")


def _use_dates(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _with_unit(label: str, unit: str) -> str:
    return f"{label} [{unit}]" if unit else label


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()
