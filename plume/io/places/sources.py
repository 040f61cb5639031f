"""Read the table of sources. An elevation that is not given is NaN here."""

import numpy as np

from plume.case import Floats, Source
from plume.case.geometry import Ring
from plume.errors import InputError
from plume.io import limits
from plume.io.columns.finding import with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.places.plane import Plane
from plume.io.places.polygons import read_outline
from plume.io.places.positions import read_positions
from plume.io.places.projection import grid_north
from plume.io.places.rows import not_negative, place_heights, place_names, unless_nan
from plume.io.tables.cells import is_blank
from plume.io.tables.headers import header_key
from plume.io.validation import list_names

STACK = {  # unit, least and most: from a sample line to a cooling tower, and from boil-off to a flare
    "diameter": ("m", 0.001, 200.0),
    "exit_velocity": ("m/s", 0.0, 1500.0),
    "exit_temperature": ("K", 100.0, 2500.0),
}
COLD_EXHAUST = 250.0  # K
BUILDING_DEPTHS = 2.15  # σz0 in a building's height: US EPA's rule for a volume source


def read_sources(table: Columns, plane: Plane) -> list[Source]:
    names = place_names(table, "source")
    position, polygon = read_positions(table, plane), table.find("polygon")
    if position is None and polygon is None:
        raise table.lacks("x")
    x, y = position or np.full((2, len(table)), np.nan)
    buildings = np.nan_to_num(_within(table, "building_height", "m", 0.0, limits.MAX_HEIGHT))
    heights = place_heights(table, buildings == 0)
    elevations = table.quantity(table.find("elevation"), "m")
    sigma_y, sigma_z, size_x, size_y = (
        np.nan_to_num(not_negative(table, name)) for name in ("sigma_y0", "sigma_z0", "size_x", "size_y")
    )
    _refuse_lines(table)
    heights, sigma_z = _in_buildings(table, names, buildings, heights, sigma_z)
    diameters, velocities, temperatures = _read_stacks(table, names)
    inventory = not_negative(table, "inventory_rate", "kg/s")
    rates, sources = not_negative(table, "rate", "kg/s"), []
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
            bearing = grid_north(plane.site, crs) if (crs := plane.crs_of(table)) else 0.0
            rings = (_rectangle(centre, size_x[row], size_y[row], bearing),)
        if diameters[row] and (rings or buildings[row]):
            raise InputError(
                f"{table.where(row)}: stack {name!r} also has {'an area' if rings else 'a building_height'}. "
                "A stack is a point, clear of any building's wake. Clear that, or else the stack's cells."
            )
        source = Source(
            name,
            *centre,
            height=float(heights[row]),
            elevation=float(elevations[row]),
            sigma_y0=float(sigma_y[row]),
            sigma_z0=float(sigma_z[row]),
            rings=rings,
            rate=unless_nan(rates[row]),
            diameter=float(diameters[row]),
            exit_velocity=float(velocities[row]),
            exit_temperature=unless_nan(temperatures[row]),
            inventory_rate=unless_nan(inventory[row]),
        )
        sources.append(source)
    return sources


def _within(table: Columns, name: str, unit: str, least: float, most: float) -> Floats:
    column = table.find(name)
    values = table.quantity(column, unit)
    if column:
        problem = f"is not from {least:g} to {most:g} {unit}. Correct it or its unit, or leave it empty."
        table.refuse((values < least) | (values > most), column, problem)
    return values


def _read_stacks(table: Columns, names: list[str]) -> tuple[Floats, Floats, Floats]:
    """Diameters [m] and exit velocities [m/s], zero where there is no stack, and temperatures [K] or NaN."""
    headers = {header_key(column.name) for column in map(with_suffix_unit, table.all)}
    if headers & set(map(header_key, STACK)) == {"diameter"}:  # It may well be a tank's.
        table.log.warnings.append(
            f"{table.label} has a diameter column but no exit_velocity, so no source is taken as a stack. "
            "For a stack's rise, add exit_velocity, and exit_temperature if it is hot."
        )
        return np.zeros(len(table)), np.zeros(len(table)), np.full(len(table), np.nan)
    diameter, velocity, temperature = values = [_within(table, name, *STACK[name]) for name in STACK]
    given = np.isfinite(values)
    for row in np.flatnonzero(given.any(axis=0) & ~given[:2].all(axis=0)):
        has, lacks = np.array([*STACK])[given[:, row]], np.array([*STACK][:2])[~given[:2, row]]
        raise InputError(
            f"{table.where(row)}: source {names[row]!r} has {' and '.join(has)} but no {' or '.join(lacks)}. "
            "A stack needs diameter and exit_velocity. Fill them in or, for a leak, clear the stack's cells."
        )
    if unheated := [name for name, bare in zip(names, given[0] & ~given[2], strict=True) if bare]:
        table.log.assumed.append(f"Stacks with no exit_temperature are at the air's: {list_names(unheated)}.")
    if cold := [name for name, value in zip(names, temperature, strict=True) if value < COLD_EXHAUST]:
        table.log.warnings.append(
            f"The exit_temperature of {list_names(cold)} is under {COLD_EXHAUST:g} K. Check its unit. "
            "Exhaust that is colder than the air may sink, and is modelled at the air's temperature."
        )
    return np.nan_to_num(diameter), np.nan_to_num(velocity), temperature


def _in_buildings(
    table: Columns, names: list[str], buildings: Floats, heights: Floats, sigma_z: Floats
) -> tuple[Floats, Floats]:
    """Heights and σz0 [m], once each building's wake has mixed the leaks in or on it."""
    for row in np.flatnonzero((heights < 0) | (heights > limits.MAX_HEIGHT)):
        raise InputError(
            f"{table.where(row)}: {heights[row]:g} m is not a height above the ground. Correct it."
        )
    inside = (buildings > 0) & ~(heights > buildings)
    if buildings.any():
        housed = list_names(names[at] for at in np.flatnonzero(buildings))
        table.log.assumed.append(
            "A source with a building_height H is at H/2, unless its height is above the roof, and has "
            f"sigma_z0 = H/{BUILDING_DEPTHS:g} unless that is given: {housed}."
        )
    return np.where(inside, 0.5 * buildings, heights), np.where(
        sigma_z > 0, sigma_z, buildings / BUILDING_DEPTHS
    )


def _refuse_lines(table: Columns) -> None:
    if far_end := table.find("x2", "latitude2"):
        given = np.isfinite(table.numbers(far_end))
        table.refuse(given, far_end, "makes a line. Draw a source as a narrow polygon.")


def _rectangle(centre: tuple[float, float], size_x: float, size_y: float, bearing: float) -> Ring:
    """Corners, with the y side along `bearing` [rad]."""
    corners = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
    turned = (corners.real * size_x + 1j * corners.imag * size_y) * np.exp(-1j * bearing) + complex(*centre)
    return tuple((float(corner.real), float(corner.imag)) for corner in turned)
