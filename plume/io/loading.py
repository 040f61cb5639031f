"""Build a case from a folder, or from tables in memory."""

import copy
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Case, Sensor, Unit
from plume.errors import InputError
from plume.io import limits
from plume.io.case_tables import Tables
from plume.io.columns.values import finish, with_suffix_unit
from plume.io.directory import Directory
from plume.io.gauges.joining import check_deposits, gather_samples
from plume.io.gauges.reading import Samples, take_samples
from plume.io.log import Log
from plume.io.mistakes.readings import check_case, check_units
from plume.io.mistakes.weather import check_oddities
from plume.io.observations.joining import coarsest_readings, gather, unit_factors
from plume.io.observations.reading import Readings, Roster, read_observations
from plume.io.places.elevations import fill_ground
from plume.io.places.positions import Plane
from plume.io.places.reading import read_emissions, read_sensors, read_sources, without_repeats
from plume.io.settings import TABLES, check_settings
from plume.io.tables.files import read_bytes, to_utf8
from plume.io.tables.headers import VAGUE_KEYS, header_key, spellings
from plume.io.weather.joining import build_weather
from plume.io.weather.reading import Records, read_weather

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


def load_case(path: str | PathLike[str]) -> Case:
    """Read the case in a folder, or the one that a .toml file describes."""
    file, log = Path(path), Log()
    try:
        if file.is_dir():
            file = file / "case.toml"
            if not file.exists():
                raise InputError(f"{path} has no case.toml. Draft one with: plume init {path}")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    text, guessed = to_utf8(read_bytes(file, log.inputs, limits.MAX_SETTINGS_BYTES), str(file))
    if guessed:
        log.assumed.append(f"{file.name}: the text is not UTF-8, and was read as {guessed}.")
    try:
        values = tomllib.loads(text.decode())
    except (ValueError, RecursionError) as error:
        hint = 'Text needs quotes, like name = "CH4", and a path needs / rather than \\.'
        if re.search("[\xa0“”‘’`]", text.decode()):
            hint += " Retype any curly quotes, no-break spaces or ``` that came with pasted text."
        raise InputError(f"{file} is not valid TOML: {error}. {hint}") from None
    return _build(values, Tables(check_settings(values, str(file)), file.parent, None, log))


def make_case(
    settings: Mapping[str, Any] | None = None,
    *,
    weather: pd.DataFrame,
    sources: pd.DataFrame | None = None,
    sensors: pd.DataFrame | None = None,
    observations: pd.DataFrame | None = None,
    emissions: pd.DataFrame | None = None,
) -> Case:
    """Build a case from what case.toml would hold, and from tables with the files' headers."""
    values = {} if settings is None else settings
    frames = dict(zip(TABLES, (weather, sources, sensors, observations, emissions), strict=True))
    return _build(values, Tables(check_settings(values, "settings"), Path(), frames, Log()))


def _build(values: Mapping[str, Any], tables: Tables) -> Case:
    """The case, or else one error with every mistake that could be found."""
    log = tables.log
    log.mistakes = []
    plane = Plane(tables.settings.site, tables.settings.crs, log)
    try:
        case = _assemble(values, tables, plane)
    except InputError as error:
        log.refuse(error)
        _look_at_weather(tables, plane)
    if log.mistakes:
        raise log.failure()
    return case


def _look_at_weather(tables: Tables, plane: Plane) -> None:
    """The weather's mistakes show whatever is wrong with the other tables."""
    if tables.reached_weather:
        return
    try:
        for table in tables.each("weather"):
            read_weather(table, plane.site, _grid_of(tables, plane))
    except InputError as error:
        tables.log.refuse(error)


def _assemble(values: Mapping[str, Any], tables: Tables, plane: Plane) -> Case:
    settings, log = tables.settings, tables.log
    sources = [source for table in tables.each("sources") for source in read_sources(table, plane)]
    sources = without_repeats(sources, "sources", tables.origin("sources"), log)
    sensors, limit_units = _sensors(tables, plane)
    sensors, readings, samples = _readings(tables, sensors, plane)
    plane.check_origin()
    check_units(readings, [sensor.name for sensor in sensors], settings.gas.name, log)
    weather = build_weather(_records(tables, plane), settings.interval, coarsest_readings(readings), log)
    site, names = plane.site, [sensor.name for sensor in sensors]
    emissions = [
        row for table in tables.each("emissions") for row in read_emissions(table, sources, site.timezone)
    ]
    finish(tables.opened)
    case = Case(
        weather,
        tuple(sources),
        tuple(sensors),
        gather(readings, names, weather, site, settings.gas, log) if readings else None,
        tuple(emissions),
        site,
        settings.gas,
        settings.model,
        copy.deepcopy(dict(values)),
        deposits=gather_samples(samples, sensors, limit_units, log) if samples else None,
    )
    terrain = tables.folder / settings.terrain if settings.terrain else None
    case = fill_ground(_convert_limits(case, limit_units), terrain, log)
    check_case(case, log)
    check_oddities(case, log)
    check_deposits(case, log)
    return replace(case, inputs=log.inputs, notes=log.notes())


def _sensors(tables: Tables, plane: Plane) -> tuple[list[Sensor], dict[str, Unit | None]]:
    sensors: list[Sensor] = []
    units: dict[str, Unit | None] = {}
    for table in tables.each("sensors"):
        found, their_units = read_sensors(table, plane)
        sensors += found
        units |= their_units
    return without_repeats(sensors, "sensors", tables.origin("sensors"), tables.log), units


def _readings(
    tables: Tables, listed: Sequence[Sensor], plane: Plane
) -> tuple[list[Sensor], list[Readings], list[Samples]]:
    """All the sensors, with the moving ones that only the observations name, and what they read or caught."""
    gas = tables.settings.gas.name
    gauges = frozenset(index for index, sensor in enumerate(listed) if sensor.is_gauge)
    fixed = frozenset(index for index, sensor in enumerate(listed) if np.isfinite(sensor.x))
    roster = Roster(
        Directory([sensor.name for sensor in listed]),
        fixed,
        [sensor.height for sensor in listed],
        gauges,
        gas,
    )
    readings: list[Readings] = []
    samples: list[Samples] = []
    for table in tables.each("observations"):
        caught, rest = take_samples(table, roster, plane.site.timezone)
        samples += caught
        if rest is not None:
            readings += read_observations(rest, roster, plane, gas)
            table.used |= rest.used
    if not readings and not samples and any(table.kind == "observations" for table in tables.opened):
        tables.log.warnings.append("The observations hold no usable reading.")
    moving = {part.sensor for part in readings if part.track is not None}
    added = [Sensor(name, np.nan, np.nan, np.nan) for name in roster.directory.names[len(listed) :]]
    sensors = []
    for index, sensor in enumerate([*listed, *added]):
        if index not in fixed and index not in moving and index < len(listed):
            raise InputError(
                f"{tables.origin('sensors')}: sensor {sensor.name!r} has no position. Give it x and y, "
                "or latitude and longitude."
            )
        sensors.append(sensor if index in fixed else replace(sensor, moving=True, height=np.nan))
    return sensors, readings, samples


def _grid_of(tables: Tables, plane: Plane) -> str | None:
    sections = tables.settings.tables
    return plane.crs or next(
        (part.crs for kind in ("sources", "sensors") for part in sections[kind] if part.crs), None
    )


def _records(tables: Tables, plane: Plane) -> list[Records]:
    crs = _grid_of(tables, plane)
    records = [read_weather(table, plane.site, crs) for table in tables.each("weather")]
    if not records and (shared := _sections_from_observations(tables)):
        records = [read_weather(table, plane.site, crs) for table in tables.each("weather", shared)]
        tables.log.assumed.append(
            "There is no weather table, so the wind was read from the observations' files."
        )
    opened = [table for table in tables.opened if table.kind == "weather"]
    if not opened:
        raise InputError(
            f'There is no weather.csv in {tables.folder}. Add it, or set file = "..." under [weather].'
        )
    for name in ("wind_speed", "wind_direction"):
        if not any(part.values.keys() & {name, "up"} for part in records):
            finish(opened)
            raise opened[0].lacks(name)
    station = next((table.table.station for table in opened if table.table.station), None)
    if station and plane.site.latitude is None:
        plane.site = replace(plane.site, latitude=station[0], longitude=station[1])
        tables.log.assumed.append(
            "[site] latitude and longitude were not given: "
            f"assumed the weather station's, {station[0]:g}, {station[1]:g}."
        )
    return records


def _sections_from_observations(tables: Tables) -> list[Any]:
    """Sections that read the weather from the observations' own files, with the same clock."""
    weather, sections = tables.settings.tables["weather"][0], []
    for table in tables.opened:
        keys = {header_key(with_suffix_unit(column).name) for column in table.all}
        if table.kind == "observations" and (
            keys & {*spellings("wind_speed"), "u", "ux"} - VAGUE_KEYS or weather.columns
        ):
            clock = {key: getattr(table.section, key) for key in _CLOCK_KEYS if getattr(weather, key) is None}
            file = [str(Path(table.table.origin).absolute())]
            sections.append(weather.model_copy(update=clock | {"file": file}))
    return sections


def _convert_limits(case: Case, units: Mapping[str, Unit | None]) -> Case:
    """Put detection limits in the observations' kind of unit, or as mole fractions if there are none."""
    wanted = case.observations.unit if case.observations else None
    sensors = []
    for sensor in case.sensors:
        if sensor.is_gauge:
            sensor = replace(sensor, detection_limit=None)
        elif sensor.detection_limit is not None and (unit := units[sensor.name]):
            target = wanted or Unit("ppm", "mole_fraction", 1e-6)
            factor = unit_factors(unit, target, case.weather, case.site, case.gas)[-1]
            sensor = replace(sensor, detection_limit=float(sensor.detection_limit * factor))
        sensors.append(sensor)
    return replace(case, sensors=tuple(sensors))
