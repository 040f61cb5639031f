"""From a folder to a case: loading one, and telling which of its tables a file could be."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Case, Emission, Sensor, Source, Unit
from plume.errors import InputError
from plume.io.case_file import (
    TABLES,
    ObservationsSection,
    TimedSection,
    check_settings,
    read_settings_file,
    with_calibration,
)
from plume.io.cells import bare_name, header_key, spellings
from plume.io.columns import Column, Columns, report_unread, with_suffix_unit
from plume.io.coordinates import Plane, read_degrees
from plume.io.delimited import read_bytes
from plume.io.deposition import Samples, join_samples, take_samples
from plume.io.gis import folder_names
from plume.io.intervals import row_times
from plume.io.maps import with_image
from plume.io.observations import (
    coarsest_readings,
    convert_limits,
    join_readings,
    look_over,
    read_observations,
)
from plume.io.quality import (
    check_gauges,
    check_places,
    check_readings,
    check_units,
    check_weather,
    without_zeros,
)
from plume.io.readings import Readings, Roster, explain_emptied
from plume.io.site import fill_ground, read_emissions, read_sensors, read_sources, without_repeats
from plume.io.tables import CaseTables, as_text, from_frame, read_file, sheet_names
from plume.io.times import split_zone
from plume.io.units import find_concentration_unit, find_deposition_unit, find_formula, path_average_unit
from plume.io.validation import Log, list_names
from plume.io.weather import NO_WIND_HEIGHT, Records, join_weather, read_all_weather, read_quantity

# Build a case from a folder, or from tables in memory.


def load_case(path: str | PathLike[str]) -> Case:
    """Read a case from its files.

    Parameters
    ----------
    path
        A folder that holds case.toml, or a .toml file. The files that it names are relative to its folder.

    Returns
    -------
    Case
        In SI units and UTC. Its `notes` say what was assumed, dropped or ignored, and what looks wrong.

    Raises
    ------
    InputError
        One error that lists every mistake found, each with its file, row, value and fix.
    """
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
    """Build a case from tables in memory, with the same checks as `load_case`.

    Parameters
    ----------
    settings
        What case.toml would hold, as a mapping of its sections.
    weather, sources, sensors, observations, emissions
        Tables with the files' headers and units, such as `wind_speed [m/s]`.

    Returns
    -------
    Case
        In SI units and UTC.

    Raises
    ------
    InputError
        One error that lists every mistake found.
    """
    values = {} if settings is None else settings
    frames = dict(zip(TABLES, (weather, sources, sensors, observations, emissions), strict=True))
    log = Log(gathers=True)
    return _build(values, CaseTables(check_settings(values, "settings", log), Path(), frames, log))


def with_releases(case: Case, releases: str | PathLike[str] | pd.DataFrame) -> Case:
    """The case with known releases in place of its own schedule of emissions.

    Parameters
    ----------
    case
        Its sources are those that the releases name.
    releases
        A file or a table like `emissions`: source, start, end and rate.

    Returns
    -------
    Case
        With the file's checksum and the notes of reading it added to its own.

    Raises
    ------
    InputError
        If the case has no sources, or with every mistake in the table.
    """
    if not case.sources:
        raise InputError("Known releases need sources. List the places that they were made in sources.csv.")
    log, section = Log(gathers=True), TimedSection()
    with log.attempt("emissions"):
        if isinstance(releases, pd.DataFrame):
            raw = from_frame(releases, "releases")
        else:
            raw = read_file(Path(releases), section, log.inputs, "emissions")
        table = Columns(raw, "emissions", section, log, case.gas)
        emissions = read_emissions(table, case.sources, case.site.timezone)
        table.report_units()
        report_unread([table])
    if log.mistakes:
        raise log.failure()
    inputs = {**case.inputs, **log.inputs}
    return replace(case, emissions=tuple(emissions), inputs=inputs, notes=case.notes + log.notes())


def try_settings(values: Mapping[str, Any], folder: Path) -> Log:
    """Find what is wrong with each table in a folder, whether or not the tables agree.

    Parameters
    ----------
    values
        What case.toml would hold.
    folder
        What the files' names are relative to.

    Returns
    -------
    Log
        The mistakes and notes of reading the tables, which are not joined into a case.
    """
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
    if isinstance(section := values.get("inversion"), Mapping) and "calibration" in section:
        with log.attempt("calibration"):
            case = with_calibration(case, section["calibration"], tables.folder, log)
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


# Tell from a file's content which of a case's tables it could be, and what its section must still say.


_TELLING = (
    *("time", "date", "start", "end"),
    *("wind_speed", "wind_direction", "wind_height", "u", "v", "temperature", "pressure"),
    *("concentration", "rate", "name", "sensor", "source"),
    *("x", "latitude", "height", "polygon", "x2", "latitude2"),
)
"""The columns that tell what a file is."""


@dataclass(frozen=True)
class Finding:
    """The tables that a file could serve as, or else the `reason` that it serves as none.

    `needs` names the settings that it cannot be read without. `position` is its first latitude and
    longitude, and `pressure` [Pa] its median one. `sheet` is the part of a workbook or KML file that it is.
    """

    path: Path
    kinds: tuple[str, ...] = ()
    reason: str = "it is not one of a case's tables"
    format: str | None = None
    headers: tuple[str, ...] = ()
    gases: tuple[str, ...] = ()
    needs: frozenset[str] = frozenset()
    position: tuple[float, float] | None = None
    pressure: float | None = None
    sheet: str | None = None


def survey(path: Path) -> list[Finding]:
    """Tell from a file's content and name which of a case's tables it could be.

    Parameters
    ----------
    path
        Any file. A TIFF is taken for terrain without being opened.

    Returns
    -------
    list[Finding]
        One for the file, or for each of its sheets or KML folders if it has several. What cannot be read has
        a `reason` and no `kinds`.
    """
    if path.suffix.lower() in (".tif", ".tiff"):
        return [Finding(path, ("terrain",))]
    parts: list[str] = []
    with suppress(InputError):  # reading it says so again
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            parts = sheet_names(read_bytes(path))
        elif path.suffix.lower() in (".kml", ".kmz"):
            parts = folder_names(as_text(read_bytes(path), str(path), ObservationsSection())[0], str(path))
    return [_survey(path, part) for part in parts] if len(parts) > 1 else [_survey(path, None)]


def _survey(path: Path, sheet: str | None) -> Finding:
    section = ObservationsSection(sheet=sheet)
    try:
        table = Columns(read_file(path, section), "observations", section, Log())
    except InputError as error:
        return Finding(path, reason=str(error).replace(str(path), "it"), sheet=sheet)
    raw, columns = table.raw, [with_suffix_unit(column) for column in table.all]
    keys = _header_keys(table, columns)
    has = _names_among(keys, aliases=raw.format is None or raw.aliases)
    gases = tuple(raw.gases) or tuple(filter(None, (find_formula(bare_name(c.name)) for c in columns)))
    units = [column.unit for column in columns if column.unit]
    caught = not raw.format and any(map(find_deposition_unit, units))
    measured = caught or any(
        "%" not in unit and find_concentration_unit(path_average_unit(unit) or unit) for unit in units
    )
    kinds = _kinds((sheet or path.name).lower(), has, keys, bool(gases) or measured)
    clock_needs = _clock_needs(table) if {"weather", "observations"} & set(kinds) else set()
    position = _position(table)
    lacks = {
        "wind_height": "wind_height" not in has and "wind_height" not in raw.settings,
        "heading": {"u", "v"} <= has and "wind_direction" not in has,
        "interval": caught and "end" not in has,
        "unit": not measured and not raw.gases,
        "sensor": (gases or "concentration" in has) and "sensor" not in has,
        "deposition": caught,
        "height": "height" not in has and (position or has & {"x", "polygon"}),
    }
    return Finding(
        path,
        kinds,
        format=raw.format,
        headers=tuple(column.header for column in table.all),
        gases=gases,
        needs=frozenset(clock_needs | {key for key, lacking in lacks.items() if lacking}),
        position=position,
        pressure=_pressure(table),
        sheet=sheet,
    )


def _header_keys(table: Columns, columns: list[Column]) -> set[str]:
    """Of each header as it stands, and without a unit, a zone or words that only describe it."""
    keys = {header_key(column.name) for column in (*columns, *table.all)}
    if table.raw.format is None:
        zoned = (split_zone(column.header) for column in columns)
        keys |= {header_key(rest) or "time" for rest, zone in zoned if zone}
        keys |= {header_key(bare_name(column.name)) for column in columns if column.unit}
    return keys


def _names_among(keys: set[str], aliases: bool) -> set[str]:
    return {
        name for name in _TELLING if keys.intersection(spellings(name) if aliases else [header_key(name)])
    }


def _pressure(table: Columns) -> float | None:
    with suppress(InputError):
        if column := table.find("pressure", unit="Pa"):
            values = read_quantity(table, column, "pressure", None)
            return float(np.nanmedian(values)) if np.isfinite(values).any() else None
    return None


def _kinds(stem: str, has: set[str], keys: set[str], has_gas: bool) -> tuple[str, ...]:
    if stem.split(".")[0] in ("truth", "peer", "expected"):  # answers to compare with, never inputs
        return ()
    if {"source", "start", "end", "rate"} <= has:
        return ("emissions",) if stem.startswith("emissions") else ()
    listed = bool(
        has & {"x", "latitude"} and re.search("sensors|sources|devices|equip", stem) and not has_gas
    )
    if (
        (has & {"time", "date"} and not listed)
        or ("start" in has and has_gas)
        or keys & set(spellings("year"))
    ):
        windy = bool(has & {"wind_speed", "wind_direction"}) or {"u", "v"} <= has
        gas = (
            has_gas
            or bool(keys & {"concentration", "conc"})
            or bool(re.match("obs|readings|concentrations", stem))
        )
        weather = windy or (not gas and bool(has & {"temperature", "pressure"}))
        return ("weather",) * weather + ("observations",) * gas or ("track",) * ("latitude" in has)
    if not has & {"x", "latitude", "polygon"}:
        return ()
    if named := next((kind for kind in ("sources", "sensors") if kind[:-1] in stem), None):
        return (named,)
    if has & {"source", "rate", "polygon"} or re.search("equip|leak|emit|release", stem):
        return ("sources",)
    if has & {"sensor", "x2", "latitude2"} or re.search("monitor|receptor|mast|inlet|device", stem):
        return ("sensors",)
    return ("places",)


def _clock_needs(table: Columns) -> set[str]:
    """Which of day_first and timezone the times cannot be read without, found by trying."""
    needs = set()
    for _ in range(2):
        table.used.clear()
        try:
            row_times(table, None)
        except InputError as error:
            key = next((key for key in ("day_first", "timezone") if f"Set {key}" in str(error)), None)
            needs |= {key} if key else set()
            table.section = table.section.model_copy(update={"day_first": True})
    return needs


def _position(table: Columns) -> tuple[float, float] | None:
    on_globe = table.section.crs == "EPSG:4326"
    try:
        pair = [table.find(name) for name in (("y", "x") if on_globe else ("latitude", "longitude"))]
        latitudes, longitudes = (
            read_degrees(table, column, sides) if column else np.full(len(table), np.nan)
            for column, sides in zip(pair, ("NS", "EW"), strict=True)
        )
    except InputError:
        return None
    real = (abs(latitudes) <= 90) & (abs(longitudes) <= 180) & (latitudes != 0)
    return (float(latitudes[real][0]), float(longitudes[real][0])) if real.any() else None
