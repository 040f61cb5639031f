"""The forward model's steps: the boundary layer, the transfer matrix, and the concentrations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plume.analysis.selection import Names, Time, interval_mask, select, sensor_mask
from plume.analysis.simulation import (
    Field,
    Grid,
    Series,
    at_samples,
    at_sensors,
    in_unit,
    lay_grid,
    over_grid,
    prepare_release,
)
from plume.api.cases import (
    CaseOrPath,
    as_case,
    count_intervals,
    sample_table,
    sensor_names,
    site_times,
    summarize_case,
)
from plume.api.result import Result
from plume.case import WEATHER_UNITS, Case, Floats, Indices
from plume.dispersion.atmosphere import has_gradual_inversion, prepare, scheme_layer
from plume.dispersion.matrix import case_matrix
from plume.errors import InputError
from plume.io.units import concentration_unit
from plume.io.validation import MAX_MATRIX_ENTRIES
from plume.met.boundary_layer import BoundaryLayer
from plume.met.profiles import HEIGHTS, tabulate
from plume.report.reported import sensor_means
from plume.report.sentences import describe_intervals, heading
from plume.report.text import counted, number, table

# Units that people read, where they differ from SI, and how many of each make the SI unit.
FAMILIAR_UNITS = {
    "wind_direction": ("deg", 180 / np.pi),
    "sigma_theta": ("deg", 180 / np.pi),
    "precipitation": ("mm/h", 3.6e6),
}
ONLY_IF_MEASURED = ("precipitation", "albedo", "bowen_ratio")
PROFILE_UNITS = {
    "wind_speed": "m/s",
    "sigma_v": "m/s",
    "sigma_w": "m/s",
    "potential_temperature": "K",
    "potential_temperature_gradient": "K/m",
}
MOST_PROFILE_ROWS = 10_000_000
SHOWN = ("wind_speed", "friction_velocity", "heat_flux", "mixing_height", "sigma_v", "sigma_w")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Meteorology(Result):
    """`boundary_layer` has a row for each interval. `profiles`, if asked for, has one for each height too."""

    boundary_layer: pd.DataFrame
    profiles: pd.DataFrame | None = None

    def _describe(self) -> list[str]:
        regimes = self.summary["regimes"]
        usable = self.boundary_layer.dropna(subset=_header("obukhov_length"))
        rows = [
            (_header(name), *usable[_header(name)].quantile([0.05, 0.5, 0.95]), self.summary["derived"][name])
            for name in SHOWN
        ]
        return [
            heading(self.summary),
            describe_intervals(self.summary["intervals"]),
            f"{regimes['convective']:,} convective, {regimes['stable']:,} stable",
            "",
            *table(["quantity", "5%", "median", "95%", "intervals derived"], rows),
        ]


def boundary_layer(
    case: CaseOrPath, *, profiles: bool = False, start: Time | None = None, end: Time | None = None
) -> Meteorology:
    """The boundary layer in each interval: what was measured, and the rest derived.

    The equations are in docs/physics.md.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    profiles
        Also tabulate the wind speed and turbulence [m/s] and the potential temperature [K] against height
        [m].
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.

    Returns
    -------
    Meteorology
        `boundary_layer` has the weather's own columns, with units in its headers, so it can serve as a case's
        weather. Its `derived` column names what was not measured. `profiles` is None unless asked for.

    Examples
    --------
    The ground heats the air at midday, so the Obukhov length is negative.

    >>> result = plume.boundary_layer(plume.example(), start="2024-06-10 12:00", end="2024-06-10 12:15")
    >>> (result.boundary_layer["obukhov_length [m]"] < 0).tolist()
    [True, True, True]
    """
    case = as_case(case)
    selection = select(case, start, end)
    # The model smooths some measurements before it uses them. This table shows them as they were given.
    layer = scheme_layer(case)
    chosen = np.flatnonzero(interval_mask(case, selection))
    usable = chosen[layer.valid[chosen]]
    convective = int((layer.values["obukhov_length"][usable] < 0).sum())
    names = [name for name in WEATHER_UNITS if name not in ONLY_IF_MEASURED or name in case.weather.measured]
    return Meteorology(
        boundary_layer=_layer_table(case, layer, chosen, names),
        profiles=_profile_table(case, layer, usable) if profiles else None,
        summary=summarize_case(
            "met",
            case,
            selection,
            layer.notes,
            {"profiles": profiles},
            intervals=count_intervals(case, selection, layer),
            regimes={"convective": convective, "stable": len(usable) - convective},
            derived={name: layer.derived[name][usable].sum() for name in names},
        ),
    )


def _unit(name: str) -> tuple[str, float]:
    return FAMILIAR_UNITS.get(name, (WEATHER_UNITS[name], 1.0))


def _header(name: str) -> str:
    return f"{name} [{_unit(name)[0]}]"


def _layer_table(case: Case, layer: BoundaryLayer, chosen: Indices, names: list[str]) -> pd.DataFrame:
    # Few combinations occur, so each is spelled out once, from a bit for every quantity.
    bits = sum(layer.derived[name][chosen].astype(np.int64) << bit for bit, name in enumerate(names))
    patterns, codes = np.unique(bits, return_inverse=True)
    labels = [" ".join(name for bit, name in enumerate(names) if pattern >> bit & 1) for pattern in patterns]
    return pd.DataFrame(
        {
            "time": site_times(case, case.weather.start[chosen]),
            **{_header(name): layer.values[name][chosen] * _unit(name)[1] for name in names},
            "derived": pd.Categorical.from_codes(codes, labels),
        }
    )


def _profile_table(case: Case, layer: BoundaryLayer, usable: Indices) -> pd.DataFrame:
    if len(usable) * len(HEIGHTS) > MOST_PROFILE_ROWS:
        raise InputError(
            f"Profiles of {len(usable):,} intervals at {len(HEIGHTS)} heights make more than "
            f"{MOST_PROFILE_ROWS:,} rows. Choose a shorter window with --start and --end."
        )
    values = {name: column[usable] for name, column in layer.values.items()}
    levels = tabulate(values, gradual_inversion=has_gradual_inversion(case))
    return pd.DataFrame(
        {
            "time": site_times(case, np.repeat(case.weather.start[usable], len(HEIGHTS))),
            "height [m]": np.tile(HEIGHTS, len(usable)),
            **{f"{name} [{unit}]": levels[name].ravel() for name, unit in PROFILE_UNITS.items()},
        }
    )


SENSORS_SHOWN = 20
FLUX_UNIT = "kg/m^2/s"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forward(Result):
    """`concentrations` at sensors, a `grid`, `deposition` at gauges and their `samples`. Any may be None."""

    concentrations: pd.DataFrame | None = None
    deposition: pd.DataFrame | None = None
    samples: pd.DataFrame | None = None
    grid: pd.DataFrame | None = None

    def _describe(self) -> list[str]:
        unit = self.summary["options"]["unit"]
        lines = [heading(self.summary), describe_intervals(self.summary["intervals"])]
        for series in (self.concentrations, self.deposition):
            if series is not None:
                means = sensor_means(series)
                lines += ["", *table(list(means), means.to_numpy().tolist(), SENSORS_SHOWN)]
        if self.grid is not None and (means := self.grid[f"total [{unit}]"]).notna().any():
            x, y = self.grid.loc[means.idxmax(), ["x [m]", "y [m]"]]
            peak = f"{number(means.max())} {unit}, at x = {x:g} m, y = {y:g} m"
            lines += ["", f"Grid of {counted(len(means), 'point')}: the highest mean is {peak}."]
        return lines


def forward(
    case: CaseOrPath,
    *,
    by_source: bool = False,
    unit: str = "ppm",
    grid: str | float | Sequence[float] | None = None,
    grid_height: float = 2.0,
    start: Time | None = None,
    end: Time | None = None,
    sensors: Names | None = None,
) -> Forward:
    """The concentrations above background that the sources' rates, or their schedule, cause.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    by_source
        Add a column for each source beside the total.
    unit
        Of the concentrations: a mole fraction such as "ppb", or a mass concentration such as "ug/m3".
    grid
        Also model a grid: (xmin, xmax, ymin, ymax, step) [m], or a step [m] alone to cover the site.
    grid_height
        The grid's height above the ground [m].
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.

    Returns
    -------
    Forward
        `concentrations` has a row for each time and sensor, and is NaN in calms and gaps. `grid` has the
        window's mean and highest value at each point. `deposition` [kg/m²/s] and `samples` are for gauges. A
        table that the run did not make is None.

    Examples
    --------
    >>> result = plume.forward(plume.example(), unit="ppb", sensors="N", end="2024-06-10 01:00")
    >>> result.concentrations.columns.tolist(), len(result.concentrations)
    (['time', 'sensor', 'total [ppb]'], 12)
    """
    case = as_case(case)
    selection = select(case, start, end, sensors)
    if not case.sensors and grid is None:
        raise InputError("A forward run needs places to model. Add sensors.csv, or give --grid.")
    resolved = concentration_unit(unit)
    release = prepare_release(case, selection)
    notes, tables = release.notes, {}
    if grid is not None:
        points = lay_grid(case, grid, grid_height, len(release.intervals))
        field = over_grid(in_unit(release, resolved), points)
        tables["grid"] = _grid_table(case, points, field, resolved.text, by_source)
        notes += points.notes
    chosen = sensor_mask(case, selection)
    airborne = np.array([sensor.measures == "concentration" for sensor in case.sensors], dtype=bool)
    if (chosen & airborne).any():
        series = at_sensors(in_unit(release, resolved), chosen & airborne, by_source=by_source)
        tables["concentrations"] = _sensor_table(case, series, resolved.text, by_source)
        notes += series.notes
    if (chosen & ~airborne).any():
        series = at_sensors(release, chosen & ~airborne, by_source=by_source)
        tables["deposition"] = _sensor_table(case, series, FLUX_UNIT, by_source)
    if case.deposits is not None and chosen[case.deposits.sensor].any():
        rows, fluxes, covered = at_samples(release, selection)
        tables["samples"] = sample_table(case, rows, fluxes, by_source)
        notes += covered
    options = {"by_source": by_source, "unit": resolved.text, "grid": grid, "grid_height": grid_height}
    intervals = count_intervals(case, selection, release.transport.layer)
    summary = summarize_case("forward", case, selection, notes, options, intervals=intervals)
    return Forward(**tables, summary=summary, case=case)


def _value_columns(case: Case, values: Floats, unit: str, by_source: bool) -> dict[str, Floats]:
    parts = {f"{source.name} [{unit}]": values[:, at] for at, source in enumerate(case.sources) if by_source}
    return _joined({f"total [{unit}]": values.sum(axis=1)}, parts)


def _joined(first: dict[str, Floats], second: dict[str, Floats]) -> dict[str, Floats]:
    if clash := first.keys() & second.keys():
        raise InputError(f"A source's column would be {clash.pop()!r}, which is taken. Rename that source.")
    return first | second


def _sensor_table(case: Case, series: Series, unit: str, by_source: bool) -> pd.DataFrame:
    labels = {"time": site_times(case, series.time), "sensor": sensor_names(case, series.sensor)}
    return pd.DataFrame(labels | _value_columns(case, series.values, unit, by_source), copy=False)


def _grid_table(case: Case, grid: Grid, field: Field, unit: str, by_source: bool) -> pd.DataFrame:
    places = {
        "x [m]": grid.x,
        "y [m]": grid.y,
        "height [m]": np.full(len(grid.x), grid.height),
        "elevation [m]": grid.elevation,
    }
    values = _joined(_value_columns(case, field.mean, unit, by_source), {f"highest [{unit}]": field.highest})
    return pd.DataFrame(places | values)


def transfer_matrix(case: CaseOrPath) -> Floats:
    """The transfer matrix P: the concentration at each sensor for a unit of emission from each source.

    `P @ rates`, with rates in kg/s, is the concentration above background in kg/m³.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.

    Returns
    -------
    numpy.ndarray
        P [s/m³], indexed [interval, sensor, source] like `case.weather.start`, `case.sensors` and
        `case.sources`. Calm and missing intervals are NaN. A moving sensor's entry is the mean over its
        positions in that interval, and NaN if it has none. A gauge's is the flux onto the ground [1/m²].

    Raises
    ------
    InputError
        If the matrix would have over 10⁹ entries.

    Examples
    --------
    >>> plume.transfer_matrix(plume.example()).shape
    (864, 6, 4)
    """
    case = as_case(case)
    shape = (len(case.weather), len(case.sensors), len(case.sources))
    if math.prod(shape) > MAX_MATRIX_ENTRIES:
        raise InputError(
            "{:,} intervals, {:,} sensors and {:,} sources make a matrix".format(*shape)
            + f" of {math.prod(shape):,} entries; the limit is {MAX_MATRIX_ENTRIES:,}. Set a longer "
            "[model] interval, or split the case. plume.forward and plume.invert never hold the whole matrix."
        )
    return case_matrix(case, prepare(case))
