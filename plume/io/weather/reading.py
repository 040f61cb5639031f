"""Read weather tables as records in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from plume.case import Floats, Indices, Site
from plume.case.series import WEATHER_UNITS
from plume.errors import InputError
from plume.io.columns.status import good_status, without_bad_fluxes
from plume.io.columns.values import Columns
from plume.io.places.projection import grid_north
from plume.io.timing.intervals import median_spacing
from plume.io.timing.rows import row_times
from plume.io.weather.averaging import direction_of
from plume.io.weather.directions import Directions, read_directions, without_direction_codes
from plume.io.weather.quantities import POSSIBLE, read_quantity
from plume.io.weather.sonic import SLOWEST_RAW


@dataclass(frozen=True, eq=False)
class Records:
    """Weather as it was logged, at `stamps` in nanoseconds. `interval` is None if nothing tells it."""

    stamps: Indices
    values: Mapping[str, Floats]
    interval: float | None
    stamp: str | None
    origin: str
    directions: Directions | None = None

    @property
    def is_raw_sonic(self) -> bool:
        """Whether `values` holds a sonic's raw components, in place of a speed and a direction."""
        return "up" in self.values


def read_weather(table: Columns, site: Site, crs: str | None) -> Records:
    stamps, timed = row_times(table, site.timezone)
    section, spacing = table.section, median_spacing(stamps[timed])
    values, directions = {}, None
    for name, unit in WEATHER_UNITS.items():
        column = table.find(name, unit=None if name.startswith("wind_") else unit)
        if column and name == "wind_direction":
            directions = read_directions(table, column)
            values[name] = directions.radians
        elif column:
            values[name] = read_quantity(table, column, name, section.interval or spacing)
    values = without_bad_fluxes(table, values, timed)
    table.find("derived")  # a column of our own boundary_layer.csv
    turn = _north(table, site, crs)
    if directions:
        values = without_direction_codes(directions, values)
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
    return Records(stamps[timed], values, section.interval, section.stamp, table.origin, directions)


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
            f"{table.origin} gives the wind as u and v, so their axes must be known. Under [weather], "
            "set heading to the bearing from which a wind gives positive u and no v (270 if u is east and v "
            "north)."
        )
    # With z up and v to the left of u, a wind with positive v comes from anticlockwise of the heading.
    towards = np.pi / 2 - (np.radians(table.section.heading) + turn + np.pi)
    wind = (table.quantity(u, "m/s") + 1j * table.quantity(v, "m/s")) * np.exp(1j * towards)
    wind[np.abs(wind) > POSSIBLE["wind_speed"][1]] = complex(np.nan, np.nan)
    if spacing is None or spacing > SLOWEST_RAW or not (w := table.find("w")):
        return {"wind_speed": np.abs(wind), "wind_direction": direction_of(wind)}
    raw = {"east": wind.real, "north": wind.imag, "up": table.quantity(w, "m/s")}
    if column := table.find("sonic_temperature"):
        raw["sonic_temperature"] = read_quantity(table, column, "temperature", None)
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
