"""The site plan: sources, sensors, their ground, scheduled emissions, and areas given as options."""

import codecs
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args

import numpy as np
import pandas as pd
import shapely

from plume.case import Case, Emission, Floats, Mask, Measure, Ring, Sensor, Site, Source, Unit
from plume.errors import InputError
from plume.io.case_file import PlacesSection, check_settings
from plume.io.cells import Table, header_key, is_blank, name_key
from plume.io.columns import Column, Columns, report_unread, with_suffix_unit
from plume.io.coordinates import Plane, grid_north, read_heights, read_outline, read_positions, to_site
from plume.io.delimited import read_bytes, record_checksum, to_utf8
from plume.io.gis import read_geojson, sample_terrain
from plume.io.intervals import column_times
from plume.io.tables import from_frame, parse_table, read_file
from plume.io.units import conversion, find_concentration_unit, find_deposition_unit, split_quantity
from plume.io.validation import (
    MAX_DISTANCE,
    MAX_DOCUMENT_BYTES,
    MAX_HEIGHT,
    MAX_PLACES,
    Directory,
    Log,
    list_names,
    suggest,
)

# What the rows of sources and of sensors share: a name of their own, and a height.


Place = TypeVar("Place", Source, Sensor)


def _place_names(table: Columns, noun: str) -> list[str]:
    if len(table) > MAX_PLACES:
        raise InputError(f"{table.origin} has {len(table):,} {noun}s; the limit is {MAX_PLACES:,}.")
    if not (column := table.find("name", noun)):
        table.log.refuse(table.lacks("name"))
        table.log.broken.add(table.kind)
        return [table.where(row) for row in range(len(table))]
    names = _printable_texts(table, column)
    table.reject(np.array([not name for name in names], bool), column, f"needs the {noun}'s name.")
    if noun == "source":
        reserved = np.array([name.lower() == "total" or " + " in name for name in names], bool)
        fix = "If the row is a sum, remove it; if it is a source, rename it."
        table.reject(reserved, column, f"is how results name a sum of sources. {fix}")
    return names


def _printable_texts(table: Columns, column: Column | None) -> list[str]:
    texts = table.texts(column)
    if column:
        printable = [
            re.sub("[\u200c\u200d]", "", text).isprintable() for text in texts
        ]  # joiners are spelling
        table.reject(~np.array(printable, bool), column, "holds a control character. Remove it.")
    return texts


def _not_negative(table: Columns, name: str, unit: str = "m") -> Floats:
    column = table.find(name)
    values = table.quantity(column, unit)
    if column:
        table.reject(values < 0, column, "is negative. Correct it.")
    return values


def _place_heights(table: Columns, fixed: Mask) -> Floats:
    """Heights [m] above the ground, which the `fixed` rows must have."""
    heights, column = read_heights(table, required=bool(fixed.any()))
    if column:
        bad = fixed & ~((heights >= 0) & (heights <= MAX_HEIGHT))
        table.reject(
            bad, column, f"is not a height above the ground, from 0 to {MAX_HEIGHT:g} m. Correct it."
        )
    return heights


def _unless_nan(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def without_repeats(places: Sequence[Place], kind: str, origin: str, log: Log) -> list[Place]:
    """Drop rows that repeat another, and refuse two different places with one name.

    Parameters
    ----------
    places
        Sources or sensors, from all of their files.
    kind, origin
        What messages call them, and their file.
    log
        Takes the mistakes, and the count of rows dropped.

    Returns
    -------
    list
        The first place of each name, in order.
    """
    kept: dict[str, Place] = {}
    for place in places:
        if repr(kept.setdefault(place.name, place)) != repr(place) and place.name:  # as text, NaN equals NaN
            log.refuse(InputError(f"{origin}: two different {kind} are named {place.name!r}. Rename one."))
    log.drop(f"rows of {kind}", len(places) - len(kept), "duplicates")
    return list(kept.values())


# Read the table of sources. An elevation that is not given is NaN here.


STACK = {  # unit, least and most: from a sample line to a cooling tower, and from boil-off to a flare
    "diameter": ("m", 0.001, 200.0),
    "exit_velocity": ("m/s", 0.0, 1500.0),
    "exit_temperature": ("K", 100.0, 2500.0),
}
COLD_EXHAUST = 250.0  # K
BUILDING_DEPTHS = 2.15  # σz0 in a building's height: US EPA's rule for a volume source


def read_sources(table: Columns, plane: Plane) -> list[Source]:
    """Read the table of sources, as points, areas and stacks.

    Parameters
    ----------
    table
        The columns of one file.
    plane
        Turns the table's coordinates into the site's metres.

    Returns
    -------
    list[Source]
        In the site's metres. An elevation that is not given is NaN, until `fill_ground`.

    Raises
    ------
    InputError
        If a source has no position, an area has only one side, or a stack also has an area or a building.
    """
    names = _place_names(table, "source")
    position, polygon = read_positions(table, plane), table.find("polygon")
    if position is None and polygon is None:
        raise table.lacks("x")
    x, y = position or np.full((2, len(table)), np.nan)
    buildings = np.nan_to_num(_within(table, "building_height", "m", 0.0, MAX_HEIGHT))
    heights = _place_heights(table, buildings == 0)
    elevations = table.quantity(table.find("elevation"), "m")
    sigma_y, sigma_z, size_x, size_y = (
        np.nan_to_num(_not_negative(table, name)) for name in ("sigma_y0", "sigma_z0", "size_x", "size_y")
    )
    _refuse_lines(table)
    heights, sigma_z = _in_buildings(table, names, buildings, heights, sigma_z)
    diameters, velocities, temperatures = _read_stacks(table, names)
    inventory = _not_negative(table, "inventory_rate", "kg/s")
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
            rate=_unless_nan(rates[row]),
            diameter=float(diameters[row]),
            exit_velocity=float(velocities[row]),
            exit_temperature=_unless_nan(temperatures[row]),
            inventory_rate=_unless_nan(inventory[row]),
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
    for row in np.flatnonzero((heights < 0) | (heights > MAX_HEIGHT)):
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


# Read the table of sensors. An elevation that is not given is NaN here.


def read_sensors(table: Columns, plane: Plane) -> tuple[list[Sensor], dict[str, Unit | None]]:
    """Read the table of sensors, as points, open paths and gauges.

    Parameters
    ----------
    table
        The columns of one file.
    plane
        Turns the table's coordinates into the site's metres.

    Returns
    -------
    sensors : list[Sensor]
        A position may be NaN yet, as a moving sensor's is. So may an elevation, until `fill_ground`.
    units : dict
        By name, the unit in whose SI form each detection limit is still held; None without a limit.

    Raises
    ------
    InputError
        If a path has no length, or there are over MAX_PLACES sensors.
    """
    names = _place_names(table, "sensor")
    x, y = read_positions(table, plane) or np.full((2, len(table)), np.nan)
    measures = _measures(table)
    _refuse_areas(table)
    heights = _place_heights(table, np.isfinite(x))
    far_ends = _far_ends(table, plane, names, np.column_stack([x, y, heights]))
    groups = _printable_texts(table, table.find("group"))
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
            hill_height=_unless_nan(hills[row]),
            detection_limit=_unless_nan(floors[row]),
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
    heights = _not_negative(table, "height2")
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


# Give every source and sensor the elevation of its ground, and every sensor its hill height.


DISAGREEMENT = 30.0  # m: more than the error of any usual elevation model


@dataclass
class _Ground:
    """Under the sources, then the sensors, then each reading of a track. NaN is what is not yet known."""

    names: list[str]
    x: Floats
    y: Floats
    elevation: Floats
    hill_height: Floats

    def who(self, chosen: Mask) -> str:
        listed = [name for name, is_chosen in zip(self.names, chosen, strict=False) if is_chosen]
        return list_names(listed) if listed else "a moving sensor"


def fill_ground(case: Case, terrain: Path | None, log: Log) -> Case:
    """Give every source, sensor and point of a track the elevation of its ground.

    Given values stand. The rest come from the terrain, or else from the nearest place that has one, or else
    are 0. The terrain also gives hill heights, and the site's elevation if that is not set.

    Parameters
    ----------
    case
        Its elevations [m] are NaN where they were not given.
    terrain
        A GeoTIFF of elevations, if there is one.
    log
        Takes its checksum, and the notes and warnings.

    Raises
    ------
    InputError
        If the terrain cannot be read, or does not cover a place that needs it.
    """
    ground = _given_ground(case)
    if terrain is not None:
        record_checksum(terrain, log.inputs)
        case = replace(case, terrain=terrain.resolve())
    if terrain is not None and np.isfinite(ground.x).any():
        _from_terrain(ground, case.site, terrain, log)
        if case.site.elevation is None:
            case = replace(case, site=replace(case.site, elevation=float(np.nanmedian(ground.elevation))))
    _from_neighbours(ground, log)
    return _with_ground(case, ground)


def _given_ground(case: Case) -> _Ground:
    rows = [(source.x, source.y, source.elevation, np.nan) for source in case.sources]
    for sensor in case.sensors:  # an open path stands at its middle
        far = sensor.far_end or (sensor.x, sensor.y)
        hill = np.nan if sensor.hill_height is None else sensor.hill_height
        rows.append(((sensor.x + far[0]) / 2, (sensor.y + far[1]) / 2, sensor.elevation, hill))
    columns = np.array(rows).reshape(-1, 4).T
    if case.observations and (track := case.observations.track):
        columns = np.hstack([columns, [track.x, track.y, track.elevation, track.hill_height]])
    names = [source.name for source in case.sources] + [sensor.name for sensor in case.sensors]
    return _Ground(names, *columns)


def _with_ground(case: Case, ground: _Ground) -> Case:
    listed, observations = len(ground.names), case.observations
    elevations = np.nan_to_num(ground.elevation[:listed]).tolist()
    sources = tuple(replace(source, elevation=elevations[at]) for at, source in enumerate(case.sources))
    sensors = tuple(
        replace(sensor, elevation=elevations[at], hill_height=_unless_nan(ground.hill_height[at]))
        for at, sensor in enumerate(case.sensors, len(sources))
    )
    if observations and observations.track:
        elevation, hills = ground.elevation[listed:].copy(), ground.hill_height[listed:]
        hills = np.where(np.isnan(hills), elevation, hills)
        track = replace(observations.track, elevation=elevation, hill_height=hills)
        observations = replace(observations, track=track)
    return replace(case, sources=sources, sensors=sensors, observations=observations)


def _from_terrain(ground: _Ground, site: Site, path: Path, log: Log) -> None:
    placed, given = np.isfinite(ground.x), ground.elevation
    mapped, hills = np.full((2, len(placed)), np.nan)
    mapped[placed], hills[placed] = sample_terrain(path, site, ground.x[placed], ground.y[placed], log)
    if (beyond := placed & np.isnan(mapped) & np.isnan(given)).any():
        raise InputError(
            f"{path} has no elevation at {ground.who(beyond)}. Check the positions, "
            "or use a file that covers them."
        )
    if (differ := np.abs(given - mapped) > DISAGREEMENT).any():
        log.warnings.append(
            f"The elevation given for {ground.who(differ)} is over {DISAGREEMENT:g} m from that in "
            f"{path.name}, and was used. Check that both are in metres above sea level."
        )
    ground.elevation = np.where(np.isnan(given), mapped, given)
    hills = np.maximum(hills, ground.elevation)
    ground.hill_height = np.where(np.isnan(ground.hill_height), hills, ground.hill_height)


def _from_neighbours(ground: _Ground, log: Log) -> None:
    placed, elevation = np.isfinite(ground.x), ground.elevation
    known, lacking = placed & np.isfinite(elevation), placed & np.isnan(elevation)
    if not (known.any() and lacking.any()):
        elevation[lacking] = 0.0  # a flat site
        return
    from scipy.spatial import KDTree

    points = np.column_stack([ground.x, ground.y])
    elevation[lacking] = elevation[known][KDTree(points[known]).query(points[lacking])[1]]
    log.assumed.append(
        f"No elevation was given for {ground.who(lacking)}: assumed that of the nearest place that has one."
    )


# Read the schedule of the sources' rates, for forward runs.


def read_emissions(table: Columns, sources: Sequence[Source], zone: str | None) -> list[Emission]:
    """Read the schedule of rates for a forward run.

    A row needs a listed source, an end after its start, and a rate of zero or more.

    Parameters
    ----------
    table
        The columns of one file.
    sources
        The case's.
    zone
        The site's time zone.

    Returns
    -------
    list[Emission]
        In kg/s and UTC. Repeated rows count once.

    Raises
    ------
    InputError
        If the source, start, end or rate column is absent. Mistakes in rows go to the table's log.
    """
    source, start, end, rate = (table.require(name) for name in ("source", "start", "end", "rate"))
    starts, ends = column_times(table, start, zone), column_times(table, end, zone)
    rates = table.quantity(rate, "kg/s")
    table.reject(np.isnat(starts), start, "needs a time.")
    if "times" not in table.log.broken:
        table.reject(~(ends > starts) & ~np.isnat(starts), end, "is not after the start. Correct it.")
    table.reject(~(rates >= 0), rate, "is not a rate of zero or more. Correct it.")
    directory, names = Directory([place.name for place in sources]), table.texts(source)
    indices = [directory.find(name) for name in names]
    if None in indices and "sources" not in table.log.broken:
        hint = suggest(names[indices.index(None)], directory.names)
        table.reject(np.array([at is None for at in indices]), source, f"is not in the sources table. {hint}")
    emissions = [
        Emission(at, starts[row], ends[row], float(rates[row]))
        for row, at in enumerate(indices)
        if at is not None
    ]
    distinct = list(dict.fromkeys(emissions))
    table.log.drop("rows of emissions", len(emissions) - len(distinct), "duplicates")
    return distinct


# Read an area or a line that the user gives as an option, into the site's metres.


Shape: TypeAlias = str | os.PathLike[str] | Sequence[float] | shapely.Geometry
FORMS = "Give a WKT polygon, a GeoJSON or WKT file, XMIN,XMAX,YMIN,YMAX in metres, or an area source's name."
_WKT = re.compile(r"\s*(multi)?(polygon|linestring|point)\s*(z\s*)?(\(|empty)", re.IGNORECASE)
_BARE_GEOMETRY = re.compile(rb'\s*\{(?!.*"Feature)(?=.*"coordinates")', re.DOTALL)


def read_area(case: Case, given: Shape, option: str, log: Log, *, lines: bool = False) -> shapely.Geometry:
    """Read an area or a line that the user gives as an option.

    Parameters
    ----------
    case
        Gives the site's coordinates and its sources.
    given
        A box, a geometry, WKT as in the sources' `polygon` column, an area source's name, or a file.
    option
        What messages call it.
    log
        Takes the notes and warnings.
    lines
        Accept open lines as well as polygons.

    Returns
    -------
    shapely.Geometry
        In the site's metres.

    Raises
    ------
    InputError
        If it is none of those.
    """
    if isinstance(given, shapely.Geometry):
        given = shapely.to_wkt(given, rounding_precision=-1)
    if isinstance(given, str):
        if _WKT.match(given):
            return _shapes(case, _wkt_table(given, option), log, lines)
        index = Directory([source.name for source in case.sources]).find(given)
        if index is not None and case.sources[index].rings:
            return outline(case.sources[index])
    if isinstance(given, str | os.PathLike) and os.path.isfile(given):  # noqa: PTH113 (never raises)
        data = read_bytes(Path(given), log.inputs, MAX_DOCUMENT_BYTES)
        return _shapes(case, _shape_table(data, str(given)), log, lines)
    return _box(given, option)


def outline(source: Source) -> shapely.Geometry:
    """A source's area, or its point."""
    return _region(source.rings) if source.rings else shapely.Point(source.x, source.y)


def read_places(
    case: Case, given: str | os.PathLike[str] | pd.DataFrame, height: float, log: Log
) -> list[Sensor]:
    """Read candidate places for sensors.

    Parameters
    ----------
    case
        Gives the site's origin and crs.
    given
        A file or a table like that of the sensors, in which names and heights may be left out.
    height
        [m] above the ground, for rows that have none.
    log
        Takes the notes and warnings.

    Returns
    -------
    list[Sensor]
        In the site's metres. Without a column of names they are "Candidate 1" and so on.

    Raises
    ------
    InputError
        If there are no rows, one has no position, or they are on the globe and the site is not.
    """
    section = PlacesSection(height=height)
    if isinstance(given, pd.DataFrame):
        table = from_frame(given, "candidates")
    else:
        table = read_file(Path(given), section, log.inputs, "sensors")
    if not Columns(table, "sensors", section, Log()).find("name", "sensor"):
        names = [f"Candidate {number}" for number in range(1, len(table.frame) + 1)]
        table = replace(table, frame=table.frame.assign(name=names))
    columns = Columns(table, "sensors", section, log)
    plane = _plane(case, log)
    places = read_sensors(columns, plane)[0]
    report_unread([columns])
    _require_origin(plane, table)
    if not places or not np.isfinite([place.x for place in places]).all():
        raise InputError(f"{table.origin} needs rows that each have x and y, or latitude and longitude.")
    return places


def read_length(given: str | float, option: str) -> float:
    """Read a length that the user gives as an option.

    Parameters
    ----------
    given
        A number of metres, or text such as "50 ft".
    option
        What messages call it.

    Returns
    -------
    float
        [m].

    Raises
    ------
    InputError
        If its unit is not one of length, or it is not above zero and under MAX_DISTANCE.
    """
    value, unit = split_quantity(given)
    found = conversion(unit or "m", "m")
    if not (found and 0 < value * found[0] < MAX_DISTANCE):
        raise InputError(
            f"{option} is {given!r}. Give a length above zero and under {MAX_DISTANCE / 1000:g} km, "
            "such as 20 or '50 ft'."
        )
    return value * found[0]


def _shape_table(data: bytes, origin: str) -> Table:
    """A file of WKT or GeoJSON, or any table with a `polygon` column."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if _WKT.match(data[:100].decode("utf-8", "replace")):
        return _wkt_table(to_utf8(data, origin)[0].decode(), origin)
    if _BARE_GEOMETRY.match(data):
        data = b'{"type": "Feature", "geometry": ' + data + b"}"
    if data.lstrip().startswith(b"{") and (
        table := read_geojson(to_utf8(data, origin)[0], origin, as_wkt=True)
    ):
        return table
    return parse_table(data, origin, PlacesSection())


def _wkt_table(text: str, origin: str) -> Table:
    return replace(from_frame(pd.DataFrame({"polygon": [text]}), origin), origin=origin)


def _plane(case: Case, log: Log) -> Plane:
    return Plane(case.site, check_settings(case.settings, "settings").crs, log)


def _require_origin(plane: Plane, table: Table) -> None:
    if plane.origin_assumed:
        raise InputError(
            f"{table.origin} is on the globe, and the site is not. Set [site] latitude and longitude."
        )


def _shapes(case: Case, table: Table, log: Log, lines: bool) -> shapely.Geometry:
    columns, plane = Columns(table, "sources", PlacesSection(), log), _plane(case, log)
    column = columns.find("polygon")
    if column is None or not len(columns):
        raise InputError(f"{table.origin} holds no polygon. {FORMS}")
    parts = [_shape(columns, column, row, plane, lines) for row in range(len(columns))]
    _require_origin(plane, table)
    if all(part.area for part in parts):
        return _bounded(shapely.union_all(parts), table.origin)
    joined = shapely.union_all([part.boundary if part.area else part for part in parts])
    return _bounded(shapely.line_merge(joined), table.origin)


def _shape(columns: Columns, column: Column, row: int, plane: Plane, lines: bool) -> shapely.Geometry:
    text = str(columns.cells(column).iloc[row]).strip()
    if not lines or "polygon" in text[:20].lower():
        return _region(read_outline(columns, column, row, plane)[0])
    with np.errstate(all="ignore"):
        line = shapely.from_wkt(text, on_invalid="ignore")
    if line is None or not line.geom_type.endswith("LineString") or not (line.is_valid and line.length):
        example = "LINESTRING (0 0, 50 0, 50 30)"
        raise columns.error(row, column, f"is not a line or a polygon. Write it as WKT, like {example}.")
    return to_site(columns, column, row, shapely.force_2d(line), plane)


def _region(rings: Any) -> shapely.Geometry:
    region = shapely.Polygon(rings[0])
    for ring in rings[1:]:
        region = region.symmetric_difference(shapely.Polygon(ring))
    return region


def _box(given: Any, option: str) -> shapely.Geometry:
    try:
        west, east, south, north = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"{option} {str(given)[:80]!r} is not a file or an area. {FORMS}") from None
    if not (-np.inf < west < east < np.inf and -np.inf < south < north < np.inf):
        raise InputError(f"{option} {given} ends before it starts. Give XMIN,XMAX,YMIN,YMAX in metres.")
    return _bounded(shapely.box(west, south, east, north), option)


def _bounded(shape: shapely.Geometry, origin: str) -> shapely.Geometry:
    west, south, east, north = shape.bounds
    if not 1.0 <= (span := max(east - west, north - south)) <= MAX_DISTANCE:
        raise InputError(f"{origin} is {span:.3g} m across. Check its coordinates and their unit.")
    return shape
