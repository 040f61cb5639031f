"""What the rows of sources and of sensors share: a name of their own, and a height."""

import re
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from plume.case import Floats, Mask, Sensor, Source
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.log import Log
from plume.io.places.positions import read_heights

Place = TypeVar("Place", Source, Sensor)


def place_names(table: Columns, noun: str) -> list[str]:
    if len(table) > limits.MAX_PLACES:
        raise InputError(f"{table.origin} has {len(table):,} {noun}s; the limit is {limits.MAX_PLACES:,}.")
    if not (column := table.find("name", noun)):
        table.log.refuse(table.lacks("name"))
        table.log.broken.add(table.kind)
        return [table.where(row) for row in range(len(table))]
    names = printable_texts(table, column)
    table.reject(np.array([not name for name in names], bool), column, f"needs the {noun}'s name.")
    if noun == "source":
        reserved = np.array([name.lower() == "total" or " + " in name for name in names], bool)
        fix = "If the row is a sum, remove it; if it is a source, rename it."
        table.reject(reserved, column, f"is how results name a sum of sources. {fix}")
    return names


def printable_texts(table: Columns, column: Column | None) -> list[str]:
    texts = table.texts(column)
    if column:
        printable = [
            re.sub("[\u200c\u200d]", "", text).isprintable() for text in texts
        ]  # joiners are spelling
        table.reject(~np.array(printable, bool), column, "holds a control character. Remove it.")
    return texts


def not_negative(table: Columns, name: str, unit: str = "m") -> Floats:
    column = table.find(name)
    values = table.quantity(column, unit)
    if column:
        table.reject(values < 0, column, "is negative. Correct it.")
    return values


def place_heights(table: Columns, fixed: Mask) -> Floats:
    """Heights [m] above the ground, which the `fixed` rows must have."""
    heights, column = read_heights(table, required=bool(fixed.any()))
    if column:
        bad = fixed & ~((heights >= 0) & (heights <= limits.MAX_HEIGHT))
        table.reject(
            bad, column, f"is not a height above the ground, from 0 to {limits.MAX_HEIGHT:g} m. Correct it."
        )
    return heights


def unless_nan(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def without_repeats(places: Sequence[Place], kind: str, origin: str, log: Log) -> list[Place]:
    """Drop rows that repeat another, and refuse two different places with one name."""
    kept: dict[str, Place] = {}
    for place in places:
        if repr(kept.setdefault(place.name, place)) != repr(place) and place.name:  # as text, NaN equals NaN
            log.refuse(InputError(f"{origin}: two different {kind} are named {place.name!r}. Rename one."))
    log.drop(f"rows of {kind}", len(places) - len(kept), "duplicates")
    return list(kept.values())
