"""Wind directions that are not what they seem: codes, other scales, and means taken across north."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plume.case import Floats, Mask
from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.tables.headers import header_key
from plume.io.tables.numbers import as_numbers
from plume.io.units import conversion, split_header
from plume.io.weather.quantities import possible_values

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
class Directions:
    """A column's directions [rad], and those of its numbers that were taken as `degrees`, as written."""

    table: Columns
    column: Column
    radians: Floats
    degrees: Floats


def read_directions(table: Columns, column: Column) -> Directions:
    """From numbers or compass points. A calm or variable wind has no direction."""
    missing, unit = [*table.section.missing, *_NO_DIRECTION], column.unit or "deg"
    written, words = as_numbers(table.cells(column), table.raw.decimal, missing, unit=unit)
    radians, degrees = np.full((2, len(table)), np.nan)
    if found := conversion(unit, "rad"):
        radians = possible_values(table, column, "wind_direction", written, written * found[0] + found[1])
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
    return Directions(table, column, _without_wrapped_means(table, column, radians), degrees)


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


def without_direction_codes(found: Directions, values: Mapping[str, Floats]) -> dict[str, Floats]:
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


def check_scale(parts: Sequence[Directions]) -> None:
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
