"""The boundary layer as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plume.analysis.selection import Time, interval_mask, select
from plume.api.cases import CaseOrPath, as_case, count_intervals, site_times, summarize_case
from plume.api.result import Result
from plume.case import WEATHER_UNITS, Case, Indices
from plume.dispersion.atmosphere import has_gradual_inversion, scheme_layer
from plume.errors import InputError
from plume.met.boundary_layer import BoundaryLayer
from plume.met.profiles import HEIGHTS, tabulate
from plume.report.sentences import describe_intervals, heading
from plume.report.text import table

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
