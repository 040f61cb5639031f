"""Read the table of sensors. An elevation that is not given is NaN here."""

from typing import Any, get_args

import numpy as np

from plume.case import Floats, Mask, Sensor, Unit
from plume.case.geometry import Measure
from plume.errors import InputError
from plume.io.columns.values import Columns
from plume.io.places.plane import Plane
from plume.io.places.positions import read_positions
from plume.io.places.rows import not_negative, place_heights, place_names, printable_texts, unless_nan
from plume.io.tables.cells import name_key
from plume.io.units import find_concentration_unit, find_deposition_unit
from plume.io.validation import suggest


def read_sensors(table: Columns, plane: Plane) -> tuple[list[Sensor], dict[str, Unit | None]]:
    """The sensors, and the unit in which each detection limit is still held. A position may be NaN yet."""
    names = place_names(table, "sensor")
    x, y = read_positions(table, plane) or np.full((2, len(table)), np.nan)
    measures = _measures(table)
    _refuse_areas(table)
    heights = place_heights(table, np.isfinite(x))
    far_ends = _far_ends(table, plane, names, np.column_stack([x, y, heights]))
    groups = printable_texts(table, table.find("group"))
    elevations, hills = (table.quantity(table.find(name), "m") for name in ("elevation", "hill_height"))
    floors, units = _detection_limits(table, np.array([kind != "concentration" for kind in measures], bool))
    sensors = [
        Sensor(
            name,
            float(x[row]),
            float(y[row]),
            float(heights[row]),
            far_end=far_ends[row],
            group=groups[row] or None,
            elevation=float(elevations[row]),
            hill_height=unless_nan(hills[row]),
            detection_limit=unless_nan(floors[row]),
            measures=measures[row],
        )
        for row, name in enumerate(names)
    ]
    return sensors, dict(zip(names, units, strict=True))


def _refuse_areas(table: Columns) -> None:
    if polygon := table.find("polygon"):
        areas = [text.upper().startswith(("POLYGON", "MULTIPOLYGON")) for text in table.texts(polygon)]
        table.reject(np.array(areas, bool), polygon, "is an area, and a sensor is a point or a path.")


def _far_ends(
    table: Columns, plane: Plane, names: list[str], near: Floats
) -> list[tuple[float, float, float] | None]:
    """x, y and height at the end of each open path, given a row of those at each sensor's `near` end."""
    x2, y2 = read_positions(table, plane, "2") or np.full((2, len(table)), np.nan)
    heights = not_negative(table, "height2")
    far = np.column_stack([x2, y2, np.where(np.isnan(heights), near[:, 2], heights)])
    if (no_length := (far == near).all(axis=1)).any():
        row = no_length.argmax()
        raise InputError(
            f"{table.where(row)}: the path of {names[row]!r} has no length. Correct or clear its far end."
        )
    return [None if np.isnan(x) else (x, y, height) for x, y, height in far.tolist()]


def _measures(table: Columns) -> list[Any]:
    column, known = table.find("measures"), get_args(Measure)
    kinds = [name_key(text).replace(" ", "_") or known[0] for text in table.texts(column)]
    kinds = [f"{kind}_deposition" if kind in ("dry", "wet", "total") else kind for kind in kinds]
    for row, kind in enumerate(kinds):
        if column and kind not in known:
            problem = f"is not something that a sensor measures. {suggest(kind, known)}"
            table.log.refuse(table.error(row, column, problem))
            table.log.broken.add("sensors")
    return kinds


def _detection_limits(table: Columns, gauges: Mask) -> tuple[Floats, list[Unit | None]]:
    """Each sensor's limit and its unit. Gauges and gas sensors may each have a column, in their own unit."""
    floors = np.full(len(table), np.nan)
    units: list[Unit | None] = [None] * len(table)
    for column in table.find_all("detection_limit"):
        values = table.numbers(column)
        if not (given := ~np.isnan(values)).any():
            continue
        table.reject(values < 0, column, "is negative. Correct it.")
        deposit = find_deposition_unit(column.unit or "")
        if not (unit := deposit or find_concentration_unit(column.unit or "")):
            table.lacks_unit(column, "mg/m2" if gauges[given].all() else "ppm")
            continue
        fix = "Give gauges and gas sensors a detection_limit column each, in their own units."
        table.reject(
            given & (gauges != bool(deposit)), column, f"is not in this sensor's kind of unit. {fix}"
        )
        table.reject(given & ~np.isnan(floors), column, "is this sensor's second limit. Remove one.")
        floors[given] = values[given] * unit.scale
        units = [unit if here else other for here, other in zip(given, units, strict=True)]
    return floors, units
