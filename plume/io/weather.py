"""Weather tables, read in SI units and joined on the case's intervals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from plume.case import WEATHER_UNITS, Floats, Indices, Mask, Site, Weather
from plume.errors import InputError
from plume.io.cells import VAGUE_KEYS, as_numbers, header_key, spellings
from plume.io.columns import Column, Columns, good_status, with_suffix_unit, without_bad_fluxes
from plume.io.coordinates import Plane, grid_north
from plume.io.intervals import SAME_LENGTH, lay_out, locate, median_spacing, row_times, to_starts, usual_phase
from plume.io.sonic import (
    DEFAULT_INTERVAL,
    MEAN_WIND,
    SLOWEST_RAW,
    average_weather,
    direction_of,
    reduce_sonic,
)
from plume.io.tables import CaseTables
from plume.io.times import nanoseconds, show_time
from plume.io.units import EXAMPLES, common_conversion, conversion, split_header
from plume.io.validation import Log
from plume.met.boundary_layer import DEFAULT_WIND_HEIGHT

# Read one column of weather in SI units, and drop the values that cannot be.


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
    """Read one column of weather in SI units.

    Values outside the `POSSIBLE` range are dropped. If most are, the unit is wrong, and a mistake is logged.

    Parameters
    ----------
    table
        The columns of one file.
    column
        The one to read.
    name
        The quantity, a key of `WEATHER_UNITS`.
    interval
        A row's length [s], which turns a depth of rain in each row into a rate. None means an hour.

    Returns
    -------
    Floats
        Shape (rows,), NaN where missing or dropped, and throughout after a mistake.
    """
    depth = {"mm": 1e-3, "cm": 1e-2, "in": 0.0254, "inch": 0.0254}.get((column.unit or "").lower())
    if name == "precipitation" and depth:
        written = table.numbers(column)
        values = written * depth / (interval or 3600.0)
    else:
        written, default = table.numbers(column), _DEFAULT_UNITS.get(name)
        if not (column.unit or default) and np.isfinite(written).any():
            table.lacks_unit(column, _likely_unit(written, name))
        values = table.to_si(written, column, WEATHER_UNITS[name], default)
    return _possible_values(table, column, name, written, values)


def _possible_values(table: Columns, column: Column, name: str, written: Floats, values: Floats) -> Floats:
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


def _likely_unit(written: Floats, name: str) -> str:
    """A unit in which the values are possible, for a column that has none."""
    usual = "mm" if name == "precipitation" else EXAMPLES.get(WEATHER_UNITS[name], WEATHER_UNITS[name])
    return _fitting_unit(float(np.nanmedian(written)), name) or usual


# Wind directions that are not what they seem: codes, other scales, and means taken across north.


_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_BEARINGS = {point: 22.5 * index for index, point in enumerate(_COMPASS.split())}
_NO_DIRECTION = ("calm", "vrb", "var", "variable")
OTHER_SCALE = "Every wind direction is between"  # how the warning of another scale than degrees begins
FEWEST_TO_JUDGE = 20
FEWEST_DISTINCT = 6  # a wind with fewer directions was made up, and its north is north
NEAR_NORTH = 10.0  # degrees either side
WRAPPED_SPREAD = 45.0
"""Degrees. A share f of samples across north spreads them by 360·√(f(1 − f)), and shifts the mean 360·f."""


@dataclass(frozen=True, eq=False)
class _Directions:
    """A column's directions [rad], and those of its numbers that were taken as `degrees`, as written."""

    table: Columns
    column: Column
    radians: Floats
    degrees: Floats


def _read_directions(table: Columns, column: Column) -> _Directions:
    """From numbers or compass points. A calm or variable wind has no direction."""
    missing, unit = [*table.section.missing, *_NO_DIRECTION], column.unit or "deg"
    written, words = as_numbers(table.cells(column), table.raw.decimal, missing, unit=unit)
    radians, degrees = np.full((2, len(table)), np.nan)
    if found := conversion(unit, "rad"):
        radians = _possible_values(table, column, "wind_direction", written, written * found[0] + found[1])
        if np.isclose(found[0], np.pi / 180):
            degrees = np.where(np.isnan(radians), np.nan, written)
    elif np.isfinite(written).any():
        problem = (
            f"column {column.header!r} has the unit {unit!r}, which is no unit of direction that we know"
        )
        fix = _other_scales(table, column, written[np.isfinite(written) & (written != 99)])
        fix = fix or f"If they are degrees, set {_labelled(table, column, 'deg')}."
        table.log.refuse(InputError(f"{table.origin}: {problem}. {fix}"))
    if column.unit is None and np.isfinite(written).any():
        table.log.assumed.append(f"{table.label}: {column.header!r} has no unit: assumed degrees.")
    if words.any():
        codes, names = table.names(column)
        radians[words] = np.radians([_bearing(name) for name in names])[codes][words]
        table.reject(
            words & np.isnan(radians), column, "is not a direction. Use degrees, or points like NNW."
        )
    return _Directions(table, column, _without_wrapped_means(table, column, radians), degrees)


def _bearing(text: str) -> float:
    key = header_key(text)
    for word in ("north", "south", "east", "west"):
        key = key.replace(word, word[0])
    return _BEARINGS.get(key.upper(), np.nan)


def _without_wrapped_means(table: Columns, column: Column, radians: Floats) -> Floats:
    """A logger's Average of 350° and 10° is 180°. Its standard deviation, if logged, shows such rows."""
    name = split_header(column.header)[0]
    stem = re.sub(r"(?i)_avg$", "", name)
    if table.raw.processing.get(column.header, "avg" if stem != name else "") != "avg":
        return radians
    table.log.warnings.append(
        f"{table.label}: {column.header!r} looks like an arithmetic mean of directions, which is wrong "
        "whenever the wind crosses north: 350° and 10° give 180°. Log a vector mean, as WindVector does."
    )
    if not (spread := table.by_header(f"{stem}_Std")):
        return radians
    wrapped = as_numbers(table.cells(spread), table.raw.decimal)[0] > WRAPPED_SPREAD
    table.log.drop(
        "values of wind_direction", wrapped.sum(), f"averaged across north, as {spread.name} shows"
    )
    return np.where(wrapped, np.nan, radians)


def _without_direction_codes(found: _Directions, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The weather, less the directions of 0 that mean a failed vane or a variable wind, and not north."""
    table, kept = found.table, dict(values)
    known = ~np.isnan(found.radians) & (values.get("wind_speed", np.ones(len(table))) != 0)
    zero = known & (
        as_numbers(table.cells(found.column), table.raw.decimal, unit=found.column.unit or "deg")[0] == 0
    )
    spread = values.get("sigma_theta")
    if spread is not None and (table.raw.format == "TOA5" or (spread > 0).any()):
        failed = zero & (spread == 0)
        _drop(table, kept, failed, "0 with a deviation of 0, as a logger writes when the vane fails")
        kept["sigma_theta"] = np.where(failed, np.nan, spread)
        known, zero = known & ~failed, zero & ~failed
    if _too_many(int(zero.sum()), np.degrees(found.radians[known & ~zero])):
        _drop(table, kept, zero, "exactly 0, the code for a variable wind")
        table.log.warnings.append(
            f"The direction in {found.column.header!r} is exactly 0 far more often than it is near north, so "
            "0 was taken as the code for a variable wind, and left out. If it means north, write it as 360."
        )
    return kept


def _drop(table: Columns, values: dict[str, Floats], rows: Mask, why: str) -> None:
    table.log.drop("values of wind_direction", rows.sum(), why)
    values["wind_direction"] = np.where(rows, np.nan, values["wind_direction"])


def _too_many(zeros: int, others: Floats) -> bool:
    """Whether zeros are over three times as common as their neighbours [degrees], beyond chance."""
    distinct = np.unique(others.round(6) % 360)
    if not zeros or len(distinct) < FEWEST_DISTINCT:
        return False
    step = max(float(np.diff(distinct).min()), 1.0)
    off_north = np.abs((others + 180) % 360 - 180)
    if (
        step >= NEAR_NORTH - 1e-6 and (off_north < 1e-6).any()
    ):  # in reports that are this coarse, north is 360
        return True
    reach = max(NEAR_NORTH, step)
    expected = np.sum(off_north <= reach + 1e-6) * step / (2 * reach)
    return bool(zeros > 3 * (expected + np.sqrt(expected)) + 2)


def _check_scale(parts: Sequence[_Directions]) -> None:
    """Warn of directions that were taken as degrees, and that never leave the range of another scale."""
    for header in dict.fromkeys(part.column.header for part in parts):
        first, *_ = own = [part for part in parts if part.column.header == header]
        degrees = np.concatenate([part.degrees for part in own])
        degrees = degrees[np.isfinite(degrees) & (degrees != 99)]  # in tens of degrees, 99 is a variable wind
        if len(degrees) < FEWEST_TO_JUDGE or not (fix := _other_scales(first.table, first.column, degrees)):
            continue
        message = f"{OTHER_SCALE} {degrees.min():.3g}° and {degrees.max():.3g}°. {fix}"
        if first.column.unit is None and np.abs(degrees).max() <= 2 * np.pi:
            first.table.log.refuse(InputError(f"{first.table.origin}: {header!r} has no unit. {message}"))
        else:
            first.table.log.warnings.append(message)


def _other_scales(table: Columns, column: Column, values: Floats) -> str:
    """Advice for values, in order of time, that fit a scale other than degrees. Empty if none fits."""
    if not len(values) or np.ptp(values) <= 1:
        return ""
    top, whole = np.abs(values).max(), not (values % 1).any()
    if top <= 2 * np.pi + 0.05 and not whole:
        return f"If they are radians, set {_labelled(table, column, 'rad')}."
    crosses_north = np.abs(np.diff(values)).max() > 0.75 * top > 0.75 * 15
    if top > 36 or values.min() < 0 or not (whole or crosses_north):
        return ""
    fix = f"If they are tens of degrees, set {_labelled(table, column, 'tens of degrees')}."
    if points := next((count for count in (8, 16, 32) if top <= count), None):
        fix += (
            f" If they number the compass points, give their count and north's number as the unit instead, "
            f"like [{points} points, N=0] or [{points} points, N=1]."
        )
    return fix


def _labelled(table: Columns, column: Column, unit: str) -> str:
    return table.renaming({column.header: f"wind_direction [{unit}]"})


# Read weather tables as records in SI units.


@dataclass(frozen=True, eq=False)
class Records:
    """Weather as it was logged, at `stamps` in nanoseconds. `interval` is None if nothing tells it."""

    stamps: Indices
    values: Mapping[str, Floats]
    interval: float | None
    stamp: str | None
    origin: str
    directions: _Directions | None = None

    @property
    def is_raw_sonic(self) -> bool:
        """Whether `values` holds a sonic's raw components, in place of a speed and a direction."""
        return "up" in self.values


def _read_weather(table: Columns, site: Site, crs: str | None) -> Records:
    stamps, timed = row_times(table, site.timezone)
    section, spacing = table.section, median_spacing(stamps[timed])
    values, directions = {}, None
    for name, unit in WEATHER_UNITS.items():
        column = table.find(name, unit=None if name.startswith("wind_") else unit)
        if column and name == "wind_direction":
            directions = _read_directions(table, column)
            values[name] = directions.radians
        elif column:
            values[name] = read_quantity(table, column, name, section.interval or spacing)
    values = without_bad_fluxes(table, values, timed)
    table.find("derived")  # a column of our own boundary_layer.csv
    north = _north(table, site, crs)
    if directions:
        values = _without_direction_codes(directions, values)
        turned = values["wind_direction"] + north + np.pi * (section.wind_convention == "to")
        values["wind_direction"] = turned % (2 * np.pi)
    if "wind_direction" not in values or section.heading is not None:
        values |= _components(table, values, north, spacing)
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
    table: Columns, values: Mapping[str, Floats], north: float, spacing: float | None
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
    towards = np.pi / 2 - (np.radians(table.section.heading) + north + np.pi)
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


# Read all of a case's weather: from its own files, or else from those of the observations.


_WIND_KEYS = {*spellings("wind_speed"), *spellings("u")} - VAGUE_KEYS
_CLOCK_KEYS = (
    "timezone",
    "day_first",
    "time_format",
    "repeated_hour",
    "stamp",
    "decimal",
    "encoding",
    "sheet",
)


def read_all_weather(tables: CaseTables, plane: Plane) -> list[Records]:
    """Read the case's weather: from its own files, or else from those of the observations.

    Parameters
    ----------
    tables
        The case's, with the observations already read. Its log takes a mistake if there is no wind.
    plane
        A station's position becomes its site's, if that has none.

    Returns
    -------
    list[Records]
        One for each file, in SI units, with directions that the wind comes from, clockwise from true north.
    """
    log, records = tables.log, _read_tables(tables, plane)
    if not records and "weather" not in log.broken and (shared := _sections_from_observations(tables)):
        records = _read_tables(tables, plane, shared)
        log.assumed.append("There is no weather table, so the wind was read from the observations' files.")
    _check_scale([part.directions for part in records if part.directions])
    if "weather" in log.broken:
        return records
    opened = [table for table in tables.opened if table.kind == "weather"]
    if opened:
        lacking = [n for n in MEAN_WIND if not any(n in part.values or part.is_raw_sonic for part in records)]
        mistakes = [opened[0].lacks(name) for name in lacking]
    elif tables.frames is not None:
        mistakes = [
            InputError(
                "There is no weather. Give it as a DataFrame, with time, wind_speed and wind_direction."
            )
        ]
    else:
        mistakes = [
            InputError(
                f'There is no weather.csv in {tables.folder}. Add it, or set file = "..." under [weather].'
            )
        ]
    for mistake in mistakes:
        log.refuse(mistake)
        log.broken.add("weather")
    _take_station(opened, plane)
    return records


def _read_tables(tables: CaseTables, plane: Plane, sections: Sequence[Any] = ()) -> list[Records]:
    places = (*tables.settings.tables["sources"], *tables.settings.tables["sensors"])
    crs = plane.crs or next((section.crs for section in places if section.crs), None)
    return tables.read("weather", lambda table: _read_weather(table, plane.site, crs), sections)


def _take_station(opened: Sequence[Columns], plane: Plane) -> None:
    station = next((table.raw.station for table in opened if table.raw.station), None)
    if station and plane.site.latitude is None:
        plane.site = replace(plane.site, latitude=station[0], longitude=station[1])
        plane.log.assumed.append(
            "[site] latitude and longitude were not given: "
            f"assumed the weather station's, {station[0]:g}, {station[1]:g}."
        )


def _sections_from_observations(tables: CaseTables) -> list[Any]:
    """Sections that read the weather from the observations' own files, with the same clock."""
    if tables.frames is not None and tables.frames["observations"] is not None:
        return []
    weather, sections = tables.settings.tables["weather"][0], []
    for table in tables.opened:
        keys = {header_key(with_suffix_unit(column).name) for column in table.all}
        if table.kind == "observations" and (keys & _WIND_KEYS or weather.columns):
            clock = {key: getattr(table.section, key) for key in _CLOCK_KEYS if getattr(weather, key) is None}
            file = [str(Path(table.origin).absolute())]
            sections.append(weather.model_copy(update=clock | {"file": file}))
    return sections


# Join weather from any number of files on the case's intervals.


LONE_ROW_SECONDS = 3600.0
NO_WIND_HEIGHT = "The anemometer's height changes every rate. Set [weather] wind_height."


def join_weather(
    parts: Sequence[Records], chosen: float | None, readings: tuple[float, Indices] | None, log: Log
) -> Weather:
    """Join weather from any number of files on the case's intervals.

    The first file with a wind gives it, and the others fill in the remaining quantities.

    Parameters
    ----------
    parts
        Each file's records.
    chosen
        [model] interval [s], if it is set.
    readings
        The length [s] and the starts [ns] of the coarsest fixed sensor's readings.
    log
        Takes the notes and warnings.

    Returns
    -------
    Weather
        On the wind's own intervals, or averaged to longer ones if `chosen` or `readings` needs them.

    Raises
    ------
    InputError
        If no file has a wind speed and direction.
    """
    fallback = chosen or (readings[0] if readings else None)
    series = [
        _from_sonic(group, chosen, readings, log) if group[0].is_raw_sonic else _join(group, fallback, log)
        for group in _groups([part for part in parts if len(part.stamps)])
    ]
    winds = [part for part in series if {"wind_speed", "wind_direction"} <= part.values.keys()]
    if not winds:
        raise InputError(
            f"{parts[0].origin} has no rows of wind. Weather needs wind_speed and wind_direction."
        )
    wind, own = winds[0], _length(winds[0])
    interval = _common_interval(own, chosen, readings)
    if interval <= own * SAME_LENGTH:
        weather = Weather(wind.stamps.view("datetime64[ns]"), own, dict(wind.values))
    else:
        weather = _averaged(wind, interval, readings, log)
    measured = dict(weather.measured)
    for other in winds[1:]:
        log.ignored.append(f"the wind in {PurePath(other.origin).name}, since an earlier file gives it")
    for other in series:
        if other is not wind:
            _fill(measured, _on_intervals(other, weather))
    if np.isnan(measured.get("wind_height", np.nan)).all():
        measured["wind_height"] = np.full(len(weather), DEFAULT_WIND_HEIGHT)
        log.assumed.append(f"[weather] wind_height was not given: assumed {DEFAULT_WIND_HEIGHT:g} m.")
        log.warnings.append(NO_WIND_HEIGHT)
    _count_gaps(weather, measured, log)
    return replace(weather, measured=measured)


def _averaged(wind: Records, interval: float, readings: tuple[float, Indices] | None, log: Log) -> Weather:
    """On longer intervals, which keep step with the readings if those are the coarser."""
    own = _length(wind)
    length, stamps = readings if readings and readings[0] > own else (own, wind.stamps)
    anchors = stamps if length * SAME_LENGTH >= interval else stamps[:0]
    starts = lay_out(_middles(wind), interval, usual_phase(stamps, length), anchors)
    means, crosswind_sigma = average_weather(
        wind.values, locate(_middles(wind), starts, interval), len(starts)
    )
    log.assumed.append(f"Weather at {own:g} s was averaged to intervals of {interval:g} s.")
    return Weather(starts.view("datetime64[ns]"), interval, means, own, crosswind_sigma)


def _length(records: Records) -> float:
    return records.interval or LONE_ROW_SECONDS


def _middles(records: Records) -> Indices:
    return records.stamps + nanoseconds(_length(records) / 2)


def _common_interval(own: float, chosen: float | None, readings: tuple[float, Indices] | None) -> float:
    coarsest = max(own, readings[0]) if readings else own
    if chosen is not None and chosen * SAME_LENGTH < coarsest:
        which = "weather" if coarsest == own else "observations"
        raise InputError(
            f"[model] interval is {chosen:g} s, but a row of the {which} lasts {coarsest:g} s. "
            "Lengthen the interval, or leave it out."
        )
    return chosen or coarsest


def _groups(parts: Sequence[Records]) -> list[list[Records]]:
    """Files that continue one record: at one rate, and with the same columns or else at other times."""
    groups: list[tuple[float | None, list[Records]]] = []
    for part in parts:
        spacing = part.interval or median_spacing(part.stamps)
        for rate, members in groups:
            alike = not rate or not spacing or max(rate, spacing) < 1.5 * min(rate, spacing)
            if alike and members[0].stamp == part.stamp and _continues(part, members):
                members.append(part)
                break
        else:
            groups.append((spacing, [part]))
    return [members for _, members in groups]


def _continues(part: Records, members: list[Records]) -> bool:
    if part.values.keys() == members[0].values.keys():
        return True
    if "wind_speed" not in part.values or "wind_speed" not in members[0].values:
        return False
    return not any(np.isin(part.stamps, other.stamps).any() for other in members)


def _in_order(parts: list[Records], log: Log) -> tuple[Indices, dict[str, Floats]]:
    """The rows of all the parts in order of time, with each repeated row once."""
    stamps = np.concatenate([part.stamps for part in parts])
    names = dict.fromkeys(name for part in parts for name in part.values)
    values = {
        name: np.concatenate([part.values.get(name, np.full(len(part.stamps), np.nan)) for part in parts])
        for name in names
    }
    if (np.diff(stamps) > 0).all():
        return stamps, values
    repeated = pd.DataFrame(values | {"time": stamps}).duplicated().to_numpy()
    log.drop("rows of weather", repeated.sum(), "duplicates")
    order = np.flatnonzero(~repeated)[np.argsort(stamps[~repeated], kind="stable")]
    return stamps[order], {name: column[order] for name, column in values.items()}


def _join(parts: list[Records], fallback: float | None, log: Log) -> Records:
    """One record, with one row for each time, stamped at its start."""
    stamps, values = _in_order(parts, log)
    if len(shared := stamps[1:][np.diff(stamps) == 0]):
        log.warnings.append(
            f"Weather rows with different values share a time {len(shared)} times, first at "
            f"{show_time(shared[0])}. They were averaged."
        )
        stamps, first, index, counts = np.unique(
            stamps, return_index=True, return_inverse=True, return_counts=True
        )
        means = average_weather(values, index, len(stamps))[0]
        values = {name: np.where(counts > 1, mean, values[name][first]) for name, mean in means.items()}
    interval = parts[0].interval or median_spacing(stamps)
    if interval is None:
        interval = fallback or LONE_ROW_SECONDS
        log.assumed.append(f"The weather has a single time: assumed to last {interval:g} s.")
    return Records(to_starts(stamps, parts[0].stamp, interval), values, interval, "start", parts[0].origin)


def _from_sonic(
    parts: list[Records], chosen: float | None, readings: tuple[float, Indices] | None, log: Log
) -> Records:
    """Reduce straight to the case's intervals, so that the spread of the wind is measured over them."""
    stated = parts[0].interval if (parts[0].interval or 0) > SLOWEST_RAW else None
    interval = stated or chosen or max(readings[0] if readings else 0.0, DEFAULT_INTERVAL)
    phase = usual_phase(readings[1], interval) if readings and readings[0] == interval else 0
    starts, values = reduce_sonic(*_in_order(parts, log), interval, phase, log)
    log.assumed.append(f"Raw sonic records were reduced to intervals of {interval:g} s.")
    return Records(starts, values, interval, "start", parts[0].origin)


def _on_intervals(records: Records, weather: Weather) -> dict[str, Floats]:
    """Average faster records into the intervals, and hold slower ones over them."""
    if _length(records) < weather.interval:
        index = locate(_middles(records), weather.start.view(np.int64), weather.interval)
        return average_weather(records.values, index, len(weather))[0]
    index = locate(weather.middle.view(np.int64), records.stamps, _length(records))
    return {name: np.append(column, np.nan)[index] for name, column in records.values.items()}


def _fill(measured: dict[str, Floats], other: dict[str, Floats]) -> None:
    """Fill what is absent. Another mast's wind is at another place and height, so it is never mixed in."""
    for name, column in other.items():
        if not name.startswith("wind_"):
            measured[name] = (
                np.where(np.isnan(measured[name]), column, measured[name]) if name in measured else column
            )


def _count_gaps(weather: Weather, measured: dict[str, Floats], log: Log) -> None:
    steps = np.diff(weather.start).astype(float) / nanoseconds(weather.interval)
    log.drop("weather intervals", np.sum(np.round(steps[steps >= 1.5]) - 1), "absent from the record (gaps)")
    for name, column in measured.items():
        # The convective scales exist only by day, and a calm has no direction, so neither is a loss.
        expected = (
            measured["wind_speed"] != 0 if name == "wind_direction" else not name.startswith("convective_")
        )
        log.drop(f"values of {name}", (np.isnan(column) & expected).sum(), "missing")
