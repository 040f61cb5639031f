"""Pictures of a source reconstruction."""

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from inversion.grid import wrap
from inversion.reconstruction import Observations, Reconstruction
from inversion.reconstruction.result import EXCLUDED_ABOVE, Posterior
from plume.report.charts import AS_TEXT, BLUE, ORANGE, as_png, short

LEGENDS = {
    "bayes": "Probability of the cell",
    "cost": f"Cost (1 is a perfect fit; over {EXCLUDED_ABOVE:g} is excluded)",
    "correlation": "Greatest correlation over time",
    "overlap": "Share of the detections",
}
MOST_NAMES = 40


def pictures(found: Reconstruction, observations: Observations, positions: np.ndarray) -> dict[str, bytes]:
    """Draw a reconstruction's map, and whatever else its method gives.

    Parameters
    ----------
    found
        The result of any method.
    observations
        Give the stations' names, which of the samples are detections, and the unit.
    positions
        Of the stations, or NaN if unknown [°; observation, (latitude, longitude)].

    Returns
    -------
    dict[str, bytes]
        PNG files by name: map.png, and profile.png or posterior.png if there is a profile or a posterior.
    """
    unit = observations.unit
    files = {
        "map.png": as_png(lambda figure: _draw_map(figure.subplots(), found, observations, positions), 10, 7)
    }
    if (profile := found.profile) is not None:
        files["profile.png"] = as_png(
            lambda figure: _draw_profile(figure.subplots(), profile, found.edges, unit), 8, 4
        )
    if (posterior := found.posterior) is not None:
        files["posterior.png"] = as_png(lambda figure: _draw_posterior(figure, posterior, unit), 11, 6)
    return files


def _draw_map(axes: Axes, found: Reconstruction, observations: Observations, positions: np.ndarray) -> None:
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
    _draw_stations(axes, np.column_stack([grid.unwrap(positions[:, 1]), positions[:, 0]]), observations)
    best = grid.unwrap(found.source.longitude), found.source.latitude
    axes.plot(
        *best, "o", color=ORANGE, fillstyle="none", markersize=14, markeredgewidth=1.5, label="Best cell"
    )
    axes.set(xlabel="Longitude [°]", ylabel="Latitude [°]")
    axes.xaxis.set_major_formatter(_longitude)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_profile(axes: Axes, amounts: np.ndarray, times: np.ndarray, unit: str) -> None:
    """The cost method's release from its best cell."""
    edges = dates.date2num(times)
    axes.bar(edges[:-1], np.nan_to_num(amounts), np.diff(edges), align="edge", color=BLUE, edgecolor="white")
    for count, at in enumerate(np.flatnonzero(np.isnan(amounts))):
        label = None if count else "No sample is sensitive"
        axes.axvspan(edges[at], edges[at + 1], color="0.9", linewidth=0, label=label)
    if np.isnan(amounts).any():
        axes.legend()
    axes.set_ylabel(_with_unit("Released in each bin", unit), **AS_TEXT)
    axes.set(title="Release from the best cell", xlabel="Time (UTC)")
    _use_dates(axes)


def _draw_posterior(figure: Figure, posterior: Posterior, unit: str) -> None:
    """A histogram of each of the six parameters, with its R-hat."""
    panels = figure.subplots(2, 3).flat
    for axes, (name, draws) in zip(panels, posterior.draws.items(), strict=True):
        label = f"{name.capitalize()} [°]"
        axes.locator_params(axis="x", nbins=5)
        if name == "total":
            draws, label = np.log10(draws), _with_unit("log₁₀ total", unit)
        elif name == "model_error":
            draws, label = np.log10(draws), "log₁₀ relative model error"
        elif name == "longitude":
            axes.xaxis.set_major_formatter(_longitude)
        elif name in ("start", "end"):
            draws, label = dates.date2num(draws), f"{name.capitalize()} (UTC)"
            _use_dates(axes)
        axes.hist(draws, bins=40, color=BLUE)
        axes.set_xlabel(label, **AS_TEXT)
        axes.set(title=f"R-hat {posterior.r_hat[name]:.2f}", yticks=[])


def _shown(found: Reconstruction) -> tuple[np.ndarray, Normalize]:
    """The values with excluded cells left blank, and their scale."""
    if found.method == "cost":
        # With every cell excluded, the least bad are still worth seeing.
        top = EXCLUDED_ABOVE * (1 if found.map.min() <= EXCLUDED_ABOVE else found.map.min())
        return np.ma.masked_greater(found.map, top), Normalize(1, top)
    values = np.ma.masked_less_equal(found.map, 0)
    return values, LogNorm(values.max() / 1000, values.max()) if found.method == "bayes" else Normalize(0, 1)


def _draw_stations(axes: Axes, points: np.ndarray, observations: Observations) -> None:
    names, detected = observations.stations, observations.detected
    known = np.isfinite(points).all(axis=1)
    for rows, face, label in ((~detected, "white", "No detection"), (detected, "black", "Detection")):
        if (rows & known).any():
            axes.plot(*points[rows & known].T, "^", color="black", markerfacecolor=face, label=label)
    stations = {tuple(points[at]): names[at] for at in np.flatnonzero(known).tolist()}
    for point, name in stations.items() if len(stations) <= MOST_NAMES else ():
        axes.annotate(short(name), point, (4, 4), textcoords="offset points", fontsize=7, **AS_TEXT)


def _longitude(value: float, _: object) -> str:
    return ticker.Formatter.fix_minus(f"{wrap(value):g}")


def _use_dates(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _with_unit(label: str, unit: str) -> str:
    return f"{label} [{unit}]" if unit else label
