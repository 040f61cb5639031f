"""Read the tables of sources, sensors and scheduled emissions. An elevation that is not given is NaN here."""

import re
from collections.abc import Sequence
from typing import Any, TypeVar, get_args

import numpy as np

from plume.case import Emission, Floats, Mask, Sensor, Source, Unit
from plume.case.geometry import Measure, Ring
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.values import Columns
from plume.io.directory import Directory
from plume.io.log import Log
from plume.io.places.polygons import read_outline
from plume.io.places.positions import Plane, read_heights, read_positions
from plume.io.places.projection import grid_north
from plume.io.tables.cells import is_blank, name_key
from plume.io.units import find_concentration_unit, find_deposition_unit
from plume.io.validation import suggest

Place = TypeVar("Place", Source, Sensor)


def _names(table: Columns, noun: str) -> list[str]:
    if len(table) > limits.MAX_PLACES:
        raise InputError(
            f"{table.table.origin} has {len(table):,} {noun}s; the limit is {limits.MAX_PLACES:,}."
        )
    column = table.require("name", noun)
    names = table.texts(column)
    table.refuse(np.array([not name for name in names], bool), column, f"needs the {noun}'s name.")
    unprintable = np.array([not re.sub("[\u200c\u200d]", "", name).isprintable() for name in names], bool)
    table.refuse(unprintable, column, "holds a control character. Remove it.")
    if noun == "source":
        reserved = np.array([name.lower() == "total" or " + " in name for name in names], bool)
        table.refuse(reserved, column, "is how results name a sum of sources. Choose another name.")
    return names


def _not_negative(table: Columns, name: str, unit: str = "m") -> Floats:
    column = table.find(name)
    values = table.quantity(column, unit)
    if column:
        table.refuse(values < 0, column, "is negative. Correct it.")
    return values


def _heights(table: Columns, fixed: np.ndarray) -> Floats:
    heights, column = read_heights(table, required=bool(fixed.any()))
    if column:
        bad = fixed & ~((heights >= 0) & (heights <= limits.MAX_HEIGHT))
        table.refuse(
            bad, column, f"is not a height above the ground, from 0 to {limits.MAX_HEIGHT:g} m. Correct it."
        )
    return heights


def _given(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def read_sources(table: Columns, plane: Plane) -> list[Source]:
    names, position, polygon = _names(table, "source"), read_positions(table, plane), table.find("polygon")
    if position is None and polygon is None:
        raise table.lacks("x")
    x, y = position or np.full((2, len(table)), np.nan)
    heights, elevations = (
        _heights(table, np.ones(len(table), bool)),
        table.quantity(table.find("elevation"), "m"),
    )
    sigma_y, sigma_z, size_x, size_y = (
        np.nan_to_num(_not_negative(table, name)) for name in ("sigma_y0", "sigma_z0", "size_x", "size_y")
    )
    if far_end := table.find("x2", "latitude2"):
        table.refuse(
            np.isfinite(table.numbers(far_end)), far_end, "makes a line. Draw a source as a narrow polygon."
        )
    rates, sources = _not_negative(table, "rate", "kg/s"), []
    for row, (name, outline) in enumerate(zip(names, table.texts(polygon), strict=True)):
        rings: tuple[Ring, ...] = ()
        centre = float(x[row]), float(y[row])
        if (size_x[row] > 0) != (size_y[row] > 0) or (size_x[row] > 0 and not is_blank(outline)):
            raise InputError(f"{table.where(row)}: an area needs both size_x and size_y, or else a polygon.")
        if polygon and not is_blank(outline):
            rings, centre = read_outline(table, polygon, row, plane)
        elif np.isnan(centre).any():
            raise InputError(f"{table.where(row)}: source {name!r} has no position. Fill it in.")
        elif size_x[row] > 0:
            crs = plane.crs_of(table)
            rings = (
                _rectangle(centre, size_x[row], size_y[row], grid_north(plane.site, crs) if crs else 0.0),
            )
        height, ground, wide, deep = (
            float(values[row]) for values in (heights, elevations, sigma_y, sigma_z)
        )
        sources.append(Source(name, *centre, height, ground, wide, deep, rings, _given(rates[row])))
    return sources


def _rectangle(centre: tuple[float, float], size_x: float, size_y: float, bearing: float) -> Ring:
    """Corners, with the y side along `bearing` [rad]."""
    corners = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
    turned = (corners.real * size_x + 1j * corners.imag * size_y) * np.exp(-1j * bearing) + complex(*centre)
    return tuple((float(corner.real), float(corner.imag)) for corner in turned)


def read_sensors(table: Columns, plane: Plane) -> tuple[list[Sensor], dict[str, Unit | None]]:
    """The sensors, and the unit in which each detection limit is still held. A position may be NaN yet."""
    names = _names(table, "sensor")
    x, y = read_positions(table, plane) or np.full((2, len(table)), np.nan)
    measures = _measures(table)
    if polygon := table.find("polygon"):
        areas = np.array(
            [text.upper().startswith(("POLYGON", "MULTIPOLYGON")) for text in table.texts(polygon)], bool
        )
        table.refuse(areas, polygon, "is an area, and a sensor is a point or a path.")
    heights = _heights(table, np.isfinite(x))
    x2, y2 = read_positions(table, plane, "2") or np.full((2, len(table)), np.nan)
    heights2 = _not_negative(table, "height2")
    heights2 = np.where(np.isnan(heights2), heights, heights2)
    groups = table.texts(table.find("group"))
    elevations, hills = (table.quantity(table.find(name), "m") for name in ("elevation", "hill_height"))
    floors, units = _detection_limits(table, np.array([kind != "concentration" for kind in measures], bool))
    sensors = []
    for row, name in enumerate(names):
        near, far = (x[row], y[row], heights[row]), (float(x2[row]), float(y2[row]), float(heights2[row]))
        if far == near:
            raise InputError(
                f"{table.where(row)}: the path of {name!r} has no length. Correct or clear its far end."
            )
        sensors.append(
            Sensor(
                name,
                float(x[row]),
                float(y[row]),
                float(heights[row]),
                far_end=None if np.isnan(far[0]) else far,
                group=groups[row] or None,
                elevation=float(elevations[row]),
                hill_height=_given(hills[row]),
                detection_limit=_given(floors[row]),
                measures=measures[row],
            )
        )
    return sensors, dict(zip(names, units, strict=True))


def _measures(table: Columns) -> list[Any]:
    column, known = table.find("measures"), get_args(Measure)
    kinds = [name_key(text).replace(" ", "_") or known[0] for text in table.texts(column)]
    kinds = [f"{kind}_deposition" if kind in ("dry", "wet", "total") else kind for kind in kinds]
    for row, kind in enumerate(kinds):
        if column and kind not in known:
            raise table.error(row, column, f"is not something that a sensor measures. {suggest(kind, known)}")
    return kinds


def _detection_limits(table: Columns, gauges: Mask) -> tuple[Floats, list[Unit | None]]:
    """Each sensor's limit and its unit. Gauges and gas sensors may each have a column, in their own unit."""
    floors = np.full(len(table), np.nan)
    units: list[Unit | None] = [None] * len(table)
    for column in table.find_all("detection_limit"):
        values = table.numbers(column)
        if not (given := ~np.isnan(values)).any():
            continue
        table.refuse(values < 0, column, "is negative. Correct it.")
        deposit = find_deposition_unit(column.unit or "")
        if not (unit := deposit or find_concentration_unit(column.unit or "")):
            raise table.needs_unit(column, "mg/m2" if gauges[given].all() else "ppm")
        fix = "Give gauges and gas sensors a detection_limit column each, in their own units."
        table.refuse(
            given & (gauges != bool(deposit)), column, f"is not in this sensor's kind of unit. {fix}"
        )
        table.refuse(given & ~np.isnan(floors), column, "is this sensor's second limit. Remove one.")
        floors[given] = values[given] * unit.scale
        units = [unit if here else other for here, other in zip(given, units, strict=True)]
    return floors, units


def without_repeats(places: Sequence[Place], kind: str, origin: str, log: Log) -> list[Place]:
    """Drop rows that repeat another, and refuse two different places with one name."""
    kept: dict[str, Place] = {}
    for place in places:
        if repr(kept.setdefault(place.name, place)) != repr(place):  # as text, NaN equals NaN
            raise InputError(f"{origin}: two different {kind} are named {place.name!r}. Rename one.")
    log.drop(f"rows of {kind}", len(places) - len(kept), "duplicates")
    return list(kept.values())


def read_emissions(table: Columns, sources: Sequence[Source], zone: str | None) -> list[Emission]:
    source, start, end, rate = (table.require(name) for name in ("source", "start", "end", "rate"))
    starts, ends, rates = table.times(start, zone), table.times(end, zone), table.quantity(rate, "kg/s")
    table.refuse(np.isnat(starts), start, "needs a time.")
    table.refuse(~(ends > starts), end, "is not after the start. Correct it.")
    table.refuse(~(rates >= 0), rate, "is not a rate of zero or more. Correct it.")
    directory, emissions = Directory([place.name for place in sources]), []
    for row, name in enumerate(table.texts(source)):
        if (index := directory.find(name)) is None:
            raise table.error(row, source, f"is not in the sources table. {suggest(name, directory.names)}")
        emissions.append(Emission(index, starts[row], ends[row], float(rates[row])))
    distinct = list(dict.fromkeys(emissions))
    table.log.drop("rows of emissions", len(emissions) - len(distinct), "duplicates")
    return distinct
