"""Build a case from a folder, or from tables in memory."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Case, Emission, Sensor, Source, Unit
from plume.errors import InputError
from plume.io.case_tables import CaseTables
from plume.io.columns.finding import report_unread
from plume.io.columns.values import Columns
from plume.io.gauges.joining import join_samples
from plume.io.gauges.reading import Samples, take_samples
from plume.io.gis import with_image
from plume.io.log import Log
from plume.io.mistakes.gauges import check_gauges
from plume.io.mistakes.places import check_places
from plume.io.mistakes.readings import check_readings, check_units, without_zeros
from plume.io.mistakes.weather import check_weather
from plume.io.observations.joining import coarsest_readings, convert_limits, join_readings
from plume.io.observations.reading import look_over, read_observations
from plume.io.observations.roster import Roster, explain_emptied
from plume.io.observations.values import Readings
from plume.io.places.elevations import fill_ground
from plume.io.places.emissions import read_emissions
from plume.io.places.plane import Plane
from plume.io.places.rows import without_repeats
from plume.io.places.sensors import read_sensors
from plume.io.places.sources import read_sources
from plume.io.settings import TABLES, check_settings, read_settings_file
from plume.io.validation import list_names
from plume.io.weather.files import read_all_weather
from plume.io.weather.joining import NO_WIND_HEIGHT, join_weather
from plume.io.weather.reading import Records


def load_case(path: str | PathLike[str]) -> Case:
    """Read the case in a folder, or the one that a .toml file describes."""
    file, log = Path(path), Log(gathers=True)
    try:
        if file.is_dir():
            file = file / "case.toml"
            if not file.exists():
                raise InputError(f"{path} has no case.toml. Draft one with: plume init {path}")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    values = read_settings_file(file, log)
    return _build(values, CaseTables(check_settings(values, str(file), log), file.parent, None, log))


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
    log = Log(gathers=True)
    return _build(values, CaseTables(check_settings(values, "settings", log), Path(), frames, log))


def try_settings(values: Mapping[str, Any], folder: Path) -> Log:
    """What is wrong with each table in a folder under these settings, whether or not the tables agree."""
    log = Log(gathers=True)
    _read_tables(CaseTables(check_settings(values, "case.toml", log), folder, None, log))
    return log


@dataclass(frozen=True, eq=False)
class _Contents:
    """What the tables hold, before they are joined. `limit_units` are those of the detection limits."""

    plane: Plane
    sources: list[Source]
    sensors: list[Sensor]
    limit_units: dict[str, Unit | None]
    readings: list[Readings]
    samples: list[Samples]
    records: list[Records]
    emissions: list[Emission]


def _build(values: Mapping[str, Any], tables: CaseTables) -> Case:
    """The case, or else one error with every mistake that could be found."""
    log, contents = tables.log, _read_tables(tables)
    with log.attempt("origin"):
        contents.plane.check_origin()
    if not log.broken & {"weather", "times"}:
        with log.attempt("case"):
            case = _join(values, tables, contents)
    if log.mistakes:
        log.warnings.extend(_needed_later(contents, log))
        raise log.failure()
    return case


def _needed_later(read: _Contents, log: Log) -> Iterator[str]:
    """Settings whose lack would otherwise show only once the mistakes are corrected."""
    given = {name for part in read.records for name in part.values}
    if not given or log.broken - {"times", "observations"} or log.unsettled & {"latitude", "wind_height"}:
        return
    if "wind_height" not in given:
        yield NO_WIND_HEIGHT
    if read.plane.site.latitude is None and not given & {"obukhov_length", "heat_flux", "up"}:
        yield "The heat flux will come from the sun's position. Set [site] latitude and longitude."


def _read_tables(tables: CaseTables) -> _Contents:
    settings, log = tables.settings, tables.log
    plane = Plane(settings.site, settings.crs, log)
    sources = [each for found in tables.read("sources", lambda t: read_sources(t, plane)) for each in found]
    sources = without_repeats(sources, "sources", tables.origin("sources"), log)
    found = tables.read("sensors", lambda table: read_sensors(table, plane))
    listed = without_repeats([s for some, _ in found for s in some], "sensors", tables.origin("sensors"), log)
    limit_units = {name: unit for _, units in found for name, unit in units.items()}
    sensors, readings, samples = _readings(tables, listed, plane)
    readings = without_zeros(readings, sensors, settings.gas, log)
    check_units(readings, [sensor.name for sensor in sensors], settings.gas.name, log)
    records = read_all_weather(tables, plane)
    schedules = tables.read("emissions", lambda table: read_emissions(table, sources, plane.site.timezone))
    report_unread(tables.opened)
    log.origin = ""
    emissions = [row for rows in schedules for row in rows]
    return _Contents(plane, sources, sensors, limit_units, readings, samples, records, emissions)


def _join(values: Mapping[str, Any], tables: CaseTables, read: _Contents) -> Case:
    settings, log, site = tables.settings, tables.log, read.plane.site
    names = [sensor.name for sensor in read.sensors]
    weather = join_weather(read.records, settings.interval, coarsest_readings(read.readings), log)
    case = Case(
        weather=weather,
        sources=tuple(read.sources),
        sensors=tuple(read.sensors),
        observations=join_readings(read.readings, names, weather, site, settings.gas, log)
        if read.readings
        else None,
        deposits=join_samples(read.samples, read.sensors, read.limit_units, log) if read.samples else None,
        emissions=tuple(read.emissions),
        site=site,
        gas=settings.gas,
        model=settings.model,
        settings=copy.deepcopy(dict(values)),
        emptied=explain_emptied(set(names) - {names[part.sensor] for part in read.readings}, log),
    )
    if not read.readings and not read.samples and not (log.mistakes or case.emptied):
        read_any = any(table.kind == "observations" for table in tables.opened)
        log.warnings += ["The observations hold no usable reading."] if read_any else []
    terrain = tables.folder / settings.terrain if settings.terrain else None
    with log.attempt("terrain"):
        case = fill_ground(convert_limits(case, read.limit_units), terrain, log)
    if settings.image:
        with log.attempt("image"):
            case = with_image(case, tables.folder / settings.image, log)
    for check in (check_places, check_weather, check_readings, check_gauges):
        check(case, log)
    return replace(case, inputs=log.inputs, notes=log.notes())


def _readings(
    tables: CaseTables, listed: Sequence[Sensor], plane: Plane
) -> tuple[list[Sensor], list[Readings], list[Samples]]:
    """All the sensors, with the moving ones that only the observations name, and what they read or caught."""
    roster, log = Roster.of(listed, tables.settings.gas.name), tables.log
    readings: list[Readings] = []
    samples: list[Samples] = []

    def read(table: Columns) -> None:
        if "sensors" not in log.broken:
            try:
                caught, rest = take_samples(table, roster, plane.site.timezone)
                samples.extend(caught)
                if rest is not None:
                    readings.extend(read_observations(rest, roster, plane))
                    table.used |= rest.used
                return
            except InputError as error:
                log.refuse(error)
        log.broken.add("observations")
        look_over(table, plane)

    tables.read("observations", read)
    placed = roster.fixed | {part.sensor for part in readings if part.track is not None}
    unplaced = [sensor.name for index, sensor in enumerate(listed) if index not in placed]
    garbled = any(len(rows) for t in tables.opened if t.kind == "sensors" for rows in t.rejected.values())
    if unplaced and not garbled and not log.broken & {"sensors", "observations"}:
        problem = f"sensor {list_names(unplaced)} has no position"
        log.refuse(
            InputError(f"{tables.origin('sensors')}: {problem}. Give it x and y, or latitude and longitude.")
        )
    added = [Sensor(name, np.nan, np.nan, np.nan) for name in roster.directory.names[len(listed) :]]
    sensors = [
        sensor if index in roster.fixed else replace(sensor, moving=True, height=np.nan)
        for index, sensor in enumerate([*listed, *added])
    ]
    return sensors, readings, samples
