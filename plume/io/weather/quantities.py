"""Read one column of weather in SI units, and drop the values that cannot be."""

import numpy as np

from plume.case import Floats
from plume.case.series import WEATHER_UNITS
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.units import EXAMPLES, common_conversion

_CODES = (0, 99, 99.9, 999, 999.9, 9999, 9999.9, 99999, -9, -99, -99.9)
"""Out of range, these mean no value, and say nothing of the unit."""
_DEFAULT_UNITS = {"albedo": "1", "bowen_ratio": "1", "cloud_cover": "1"}
_UNIT_NAMES = {"K": "kelvin", "degC": "Celsius", "degF": "Fahrenheit", "deg": "degrees", "%": "percent"}
POSSIBLE = {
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


def read_quantity(table: Columns, column: Column, name: str, interval: float | None) -> Floats:
    """`interval` [s] turns a depth of rain in each row into a rate."""
    depth = {"mm": 1e-3, "cm": 1e-2, "in": 0.0254, "inch": 0.0254}.get((column.unit or "").lower())
    if name == "precipitation" and depth:
        written = table.numbers(column)
        values = written * depth / (interval or 3600.0)
    else:
        written, default = table.numbers(column), _DEFAULT_UNITS.get(name)
        if not (column.unit or default) and np.isfinite(written).any():
            table.lacks_unit(column, likely_unit(written, name))
        values = table.to_si(written, column, WEATHER_UNITS[name], default)
    return possible_values(table, column, name, written, values)


def possible_values(table: Columns, column: Column, name: str, written: Floats, values: Floats) -> Floats:
    """NaN for what is out of range. If most is, the unit is wrong. `values` are the `written` ones in SI."""
    if column.position in table.rejected:
        return np.full(len(values), np.nan)
    low, high = POSSIBLE.get(name, (-np.inf, np.inf))
    impossible = (values < low) | (values > high) | ((values == 0) & (name == "obukhov_length"))
    suspect = impossible & ~np.isin(written, _CODES)
    if suspect.sum() > np.isfinite(values).sum() / (4 if name == "wind_direction" else 2):
        hint = "Check the column's unit."
        if unit := _fitting_unit(float(np.median(written[suspect])), name):
            label = table.renaming({column.header: f"{name} [{unit}]"})
            hint = f"The values look like {_UNIT_NAMES.get(unit, unit)}: if so, set {label}."
        problem = f"is not a possible {name} in {column.unit or 'a fraction'}. {hint}"
        table.log.refuse(table.error(suspect.argmax(), column, problem))
        return np.full(len(values), np.nan)
    table.log.drop(f"values of {name}", impossible.sum(), "outside the possible range")
    return np.where(impossible, np.nan, values)


def _fitting_unit(value: float, name: str) -> str | None:
    low, high = POSSIBLE.get(name, (0, 0))
    for unit in (*_UNIT_NAMES, "Pa", "hPa", "kPa", "inHg"):
        found = common_conversion(unit, WEATHER_UNITS[name])
        if found and low <= value * found[0] + found[1] <= high:
            return unit
    return None


def likely_unit(written: Floats, name: str) -> str:
    """A unit in which the values are possible, for a column that has none."""
    usual = "mm" if name == "precipitation" else EXAMPLES.get(WEATHER_UNITS[name], WEATHER_UNITS[name])
    return _fitting_unit(float(np.nanmedian(written)), name) or usual
