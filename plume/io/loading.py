"""Build a case from a folder, or from tables in memory."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Case, Sensor, Unit
from plume.errors import InputError
from plume.io.case_tables import CaseTables
from plume.io.columns.finding import report_unread
from plume.io.gauges.joining import join_samples
from plume.io.gauges.reading import Samples, take_samples
from plume.io.log import Log
from plume.io.mistakes.gauges import check_gauges
from plume.io.mistakes.places import check_places
from plume.io.mistakes.readings import check_readings, check_units
from plume.io.mistakes.weather import check_weather
from plume.io.observations.joining import coarsest_readings, convert_limits, join_readings
from plume.io.observations.reading import read_observations
from plume.io.observations.roster import Roster
from plume.io.observations.values import Readings
from plume.io.places.elevations import fill_ground
from plume.io.places.emissions import read_emissions
from plume.io.places.plane import Plane
from plume.io.places.rows import without_repeats
from plume.io.places.sensors import read_sensors
from plume.io.places.sources import read_sources
from plume.io.settings import TABLES, check_settings, read_settings_file
from plume.io.weather.files import read_all_weather, read_weather_tables
from plume.io.weather.joining import join_weather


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
    values = read_settings_file(file, log)
    return _build(values, CaseTables(check_settings(values, str(file)), file.parent, None, log))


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
    return _build(values, CaseTables(check_settings(values, "settings"), Path(), frames, Log()))


def _build(values: Mapping[str, Any], tables: CaseTables) -> Case:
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


def _look_at_weather(tables: CaseTables, plane: Plane) -> None:
    """The weather's mistakes show whatever is wrong with the other tables."""
    if tables.reached_weather:
        return
    try:
        read_weather_tables(tables, plane)
    except InputError as error:
        tables.log.refuse(error)


def _assemble(values: Mapping[str, Any], tables: CaseTables, plane: Plane) -> Case:
    settings, log = tables.settings, tables.log
    sources = [source for table in tables.each("sources") for source in read_sources(table, plane)]
    sources = without_repeats(sources, "sources", tables.origin("sources"), log)
    listed, limit_units = _sensors(tables, plane)
    sensors, readings, samples = _readings(tables, listed, plane)
    names = [sensor.name for sensor in sensors]
    plane.check_origin()
    check_units(readings, names, settings.gas.name, log)
    records = read_all_weather(tables, plane)
    weather, site = join_weather(records, settings.interval, coarsest_readings(readings), log), plane.site
    emissions = [
        row for table in tables.each("emissions") for row in read_emissions(table, sources, site.timezone)
    ]
    report_unread(tables.opened)
    case = Case(
        weather=weather,
        sources=tuple(sources),
        sensors=tuple(sensors),
        observations=join_readings(readings, names, weather, site, settings.gas, log) if readings else None,
        deposits=join_samples(samples, sensors, limit_units, log) if samples else None,
        emissions=tuple(emissions),
        site=site,
        gas=settings.gas,
        model=settings.model,
        settings=copy.deepcopy(dict(values)),
    )
    terrain = tables.folder / settings.terrain if settings.terrain else None
    case = fill_ground(convert_limits(case, limit_units), terrain, log)
    for check in (check_places, check_weather, check_readings, check_gauges):
        check(case, log)
    return replace(case, inputs=log.inputs, notes=log.notes())


def _sensors(tables: CaseTables, plane: Plane) -> tuple[list[Sensor], dict[str, Unit | None]]:
    sensors: list[Sensor] = []
    units: dict[str, Unit | None] = {}
    for table in tables.each("sensors"):
        found, their_units = read_sensors(table, plane)
        sensors += found
        units |= their_units
    return without_repeats(sensors, "sensors", tables.origin("sensors"), tables.log), units


def _readings(
    tables: CaseTables, listed: Sequence[Sensor], plane: Plane
) -> tuple[list[Sensor], list[Readings], list[Samples]]:
    """All the sensors, with the moving ones that only the observations name, and what they read or caught."""
    roster = Roster.of(listed, tables.settings.gas.name)
    readings: list[Readings] = []
    samples: list[Samples] = []
    for table in tables.each("observations"):
        caught, rest = take_samples(table, roster, plane.site.timezone)
        samples += caught
        if rest is not None:
            readings += read_observations(rest, roster, plane)
            table.used |= rest.used
    if not readings and not samples and any(table.kind == "observations" for table in tables.opened):
        tables.log.warnings.append("The observations hold no usable reading.")
    moving = {part.sensor for part in readings if part.track is not None}
    for index, sensor in enumerate(listed):
        if index not in roster.fixed and index not in moving:
            raise InputError(
                f"{tables.origin('sensors')}: sensor {sensor.name!r} has no position. Give it x and y, "
                "or latitude and longitude."
            )
    added = [Sensor(name, np.nan, np.nan, np.nan) for name in roster.directory.names[len(listed) :]]
    sensors = [
        sensor if index in roster.fixed else replace(sensor, moving=True, height=np.nan)
        for index, sensor in enumerate([*listed, *added])
    ]
    return sensors, readings, samples
