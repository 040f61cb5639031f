"""Read weather tables as records in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from plume.case import Floats, Indices, Site
from plume.case.series import WEATHER_UNITS
from plume.errors import InputError
from plume.io.columns.values import Column, Columns, as_numbers
from plume.io.places.projection import grid_north
from plume.io.tables.headers import header_key
from plume.io.timing.rows import good_status, median_spacing, row_times
from plume.io.units import common_conversion
from plume.io.weather.sonic import SLOWEST_RAW

_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_BEARINGS = {point: 22.5 * index for index, point in enumerate(_COMPASS.split())}
_DEFAULT_UNITS = {"wind_direction": "deg", "albedo": "1", "bowen_ratio": "1", "cloud_cover": "1"}
_POSSIBLE = {
    "wind_speed": (0, 90),
    "wind_direction": (-np.pi - 1e-6, 3 * np.pi + 1e-6),  # some vanes count to 540°
    "wind_height": (0.01, 1000),
    "temperature": (180, 340),
    "pressure": (40e3, 110e3),
    "cloud_cover": (0, 1 + 1e-9),
    "precipitation": (0, 2e-4),
    "sigma_v": (0, 30),
    "sigma_w": (0, 30),
    "sigma_theta": (0, np.pi),
    "friction_velocity": (0, 8),
    "heat_flux": (-900, 1500),
    "convective_velocity": (0, 15),
    "mixing_height": (0.1, 9000),
    "convective_mixing_height": (0.1, 9000),
    "mechanical_mixing_height": (0.1, 9000),
    "roughness_length": (1e-7, 10),
    "albedo": (0, 1),
}
"""In SI units: wider than anything on record near the ground."""


@dataclass(frozen=True, eq=False)
class Records:
    """Weather as it was logged, at `stamps` in nanoseconds. `interval` is None if nothing tells it."""

    stamps: Indices
    values: Mapping[str, Floats]
    interval: float | None
    stamp: str | None
    origin: str


def read_weather(table: Columns, site: Site, crs: str | None) -> Records:
    stamps, timed = row_times(table, site.timezone)
    section, spacing = table.section, median_spacing(stamps[timed])
    values = {}
    for name, unit in WEATHER_UNITS.items():
        if column := table.find(name, unit=None if name.startswith("wind_") else unit):
            values[name] = _quantity(table, column, name, section.interval or spacing)
    table.find("derived")  # a column of our own boundary_layer.csv
    turn = _north(table, site, crs)
    if "wind_direction" in values:
        turned = values["wind_direction"] + turn + np.pi * (section.wind_convention == "to")
        values["wind_direction"] = turned % (2 * np.pi)
    if "wind_direction" not in values or section.heading is not None:
        values |= _components(table, values, turn, spacing)
    if "up" in values:
        values = {
            name: column for name, column in values.items() if name not in ("wind_speed", "wind_direction")
        }
    if section.wind_height is not None and values.keys() & {"wind_speed", "up"}:
        heights = values.get("wind_height", np.full(len(table), np.nan))
        values["wind_height"] = np.where(np.isnan(heights), section.wind_height, heights)
    good = good_status(table)
    values = {
        name: (v if name == "wind_height" else np.where(good, v, np.nan))[timed] for name, v in values.items()
    }
    return Records(stamps[timed], values, section.interval, section.stamp, table.table.origin)


def _components(
    table: Columns, values: Mapping[str, Floats], turn: float, spacing: float | None
) -> dict[str, Floats]:
    """The wind from u and v; or, from fast records that also have w, the raw quantities of `sonic`."""
    u, v = table.find("u"), table.find("v")
    if not (u and v):
        if table.section.heading is not None:
            raise InputError(f"{table.lacks('v' if u else 'u')} [weather] heading is only for u and v.")
        return {}
    if table.section.heading is None:
        raise InputError(
            f"{table.table.origin} gives the wind as u and v, so their axes must be known. Under [weather], "
            "set heading to the bearing from which a wind gives positive u and no v (270 if u is east and v "
            "north)."
        )
    # With z up and v to the left of u, a wind with positive v comes from anticlockwise of the heading.
    towards = np.pi / 2 - (np.radians(table.section.heading) + turn + np.pi)
    wind = (table.quantity(u, "m/s") + 1j * table.quantity(v, "m/s")) * np.exp(1j * towards)
    wind[np.abs(wind) > _POSSIBLE["wind_speed"][1]] = complex(np.nan, np.nan)
    if spacing is None or spacing > SLOWEST_RAW or not (w := table.find("w")):
        return {
            "wind_speed": np.abs(wind),
            "wind_direction": np.arctan2(-wind.real, -wind.imag) % (2 * np.pi),
        }
    raw = {"east": wind.real, "north": wind.imag, "up": table.quantity(w, "m/s")}
    if column := table.find("sonic_temperature"):
        raw["sonic_temperature"] = _quantity(table, column, "temperature", None)
    elif "temperature" in values:
        raw["sonic_temperature"] = values["temperature"]
    return raw


def _north(table: Columns, site: Site, crs: str | None) -> float:
    """The true bearing [rad] of the north that directions are counted from."""
    north = table.section.north
    if north != "grid":
        return 0.0 if north == "true" else float(np.radians(north))
    if crs is None:
        raise InputError('[weather] north = "grid" needs to know the grid. Set [site] crs.')
    return grid_north(site, crs)


def _quantity(table: Columns, column: Column, name: str, interval: float | None) -> Floats:
    depth = {"mm": 1e-3, "cm": 1e-2, "in": 0.0254, "inch": 0.0254}.get((column.unit or "").lower())
    if name == "precipitation" and depth:
        written = table.numbers(column)
        values = written * depth / (interval or 3600.0)
    else:
        written = _bearings(table, column) if name == "wind_direction" else table.numbers(column)
        values = table.to_si(written, column, WEATHER_UNITS[name], _DEFAULT_UNITS.get(name))
    if name == "wind_direction" and column.unit is None:
        if len(written) > 20 and 0 < np.nanmax(np.abs(written), initial=0) <= 2 * np.pi:
            raise table.needs_unit(column, "rad")
        table.log.assumed.append(f"{table.label}: {column.header!r} has no unit: assumed degrees.")
    low, high = _POSSIBLE.get(name, (-np.inf, np.inf))
    impossible = (values < low) | (values > high) | ((values == 0) & (name == "obukhov_length"))
    coded = np.isin(written, (0, 99, 99.9, 999, 999.9, 9999, 9999.9, 99999, -9, -99, -99.9))
    suspect = impossible & ~coded
    if suspect.sum() > np.isfinite(values).sum() / (4 if name == "wind_direction" else 2):
        hint = _likelier_unit(float(np.median(written[suspect])), name)
        problem = f"is not a possible {name} in {column.unit or 'a fraction'}. {hint}"
        table.log.refuse(table.error(suspect.argmax(), column, problem))
        return np.full(len(values), np.nan)
    table.log.drop(f"values of {name}", impossible.sum(), "outside the possible range")
    return np.where(impossible, np.nan, values)


def _likelier_unit(value: float, name: str) -> str:
    low, high = _POSSIBLE.get(name, (0, 0))
    units = {"K": "kelvin", "degC": "Celsius", "degF": "Fahrenheit", "deg": "degrees", "%": "percent"}
    for unit in (*units, "Pa", "hPa", "kPa", "inHg"):
        found = common_conversion(unit, WEATHER_UNITS[name])
        if found and low <= value * found[0] + found[1] <= high:
            return f"The values look like {units.get(unit, unit)}: if so, label the column {name} [{unit}]."
    return "Check the column's unit."


def _bearings(table: Columns, column: Column) -> Floats:
    """Numbers, or compass points. A calm or variable wind has no direction."""
    missing = [*table.section.missing, "calm", "vrb", "var", "variable"]
    values, words = as_numbers(table.cells(column), table.table.decimal, missing)
    if words.any():
        codes, names = table.names(column)
        values[words] = np.array([_bearing(name) for name in names])[codes][words]
        table.refuse(words & np.isnan(values), column, "is not a direction. Use degrees, or points like NNW.")
    return values


def _bearing(text: str) -> float:
    key = header_key(text)
    for word in ("north", "south", "east", "west"):
        key = key.replace(word, word[0])
    number = text.removesuffix("°")
    return float(number) if number.isdecimal() else _BEARINGS.get(key.upper(), np.nan)
