"""The keys of case.toml, and the calibration.toml that it may name.

[site], [gas] and [model] take their keys from the dataclasses in `plume.case`. A new field there is a new
key here; give it a line in `_RULES` only if it has a range, or is written in another form than it is held.
"""

import json
import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, create_model

import plume
from plume.case import Calibration, Case, Gas, Model, Sensor, Site
from plume.errors import InputError
from plume.io.coordinates import find_crs, to_geographic, to_local
from plume.io.delimited import read_bytes, to_utf8
from plume.io.times import find_zone, parse_duration
from plume.io.units import MOLAR_MASSES, conversion, find_formula, reading_unit, split_quantity
from plume.io.validation import (
    MAX_HEIGHT,
    MAX_SETTINGS_BYTES,
    Directory,
    Duration,
    Log,
    Positive,
    Section,
    list_names,
    nearest,
    suggest,
    validate,
)

FORMAT_VERSION = 1
TABLES = ("weather", "sources", "sensors", "observations", "emissions")
PASSED_THROUGH = ("inversion",)
"""Sections that the analysis which uses them validates."""


def _listed(value: Any) -> list[Any]:
    values = value if isinstance(value, list | tuple) else [value]
    return [fspath(item) if isinstance(item, PathLike) else item for item in values]


def _accepted_by(check: Any) -> AfterValidator:
    return AfterValidator(lambda value: (check(value), value)[1])


def _measured_in(unit: str) -> BeforeValidator:
    """A number in `unit`, or text with its own unit, like "8 ft"."""

    def convert(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        number, written = split_quantity(value)
        if math.isnan(number) or not (found := conversion(written or unit, unit)):
            raise ValueError(
                f"It should be a number in {unit}, or text with a number and a unit of that kind"
            )
        return number * found[0]

    return BeforeValidator(convert)


Length = Annotated[float, _measured_in("m"), Field(strict=True)]
Zone = Annotated[str, _accepted_by(find_zone)]
Crs = Annotated[str, BeforeValidator(str), _accepted_by(find_crs)]
Interval = Annotated[Duration, Field(ge=0.001, le=366 * 86400)]
Lag = Annotated[float, BeforeValidator(lambda value: parse_duration(value, True)), Field(ge=-1e7, le=1e7)]
File = Annotated[str, BeforeValidator(lambda value: fspath(value) if isinstance(value, PathLike) else value)]
Bearing = Annotated[float, Field(ge=-360, le=360)]

_RULES: dict[type, dict[str, Any]] = {
    Site: {
        "latitude": Annotated[float, Field(ge=-90, le=90)],
        "longitude": Annotated[float, Field(ge=-180, le=360)],
        "elevation": Annotated[Length, Field(ge=-500, le=9000)],
        "roughness_length": Annotated[Length, Field(gt=0, le=10)],
        "albedo": Annotated[float, Field(ge=0, le=1)],
        "bowen_ratio": Annotated[float, Field(gt=0, le=100)],
        "timezone": Zone,
        "crs": Crs,
        "terrain_unit": Literal["m", "ft", "usft"],
        "terrain": File,
        "image": File,
    },
    Gas: {
        "molar_mass": Annotated[float, Field(ge=1, le=2000), AfterValidator(lambda grams: grams / 1000)],
        "half_life": Duration,
        "deposition_velocity": Annotated[float, _measured_in("m/s"), Field(ge=0, le=1)],
        "scavenging_coefficient": Annotated[float, Field(ge=0, le=1)],
        "scavenging_exponent": Annotated[float, Field(ge=0, le=3)],
    },
    Model: {"calm_below": Positive, "interval": Interval},
}


class TableSection(Section):
    """How to find and read any table."""

    file: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    missing: Annotated[list[float | str], BeforeValidator(_listed)] = Field(default_factory=list)
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


class PlacesSection(TableSection):
    crs: Crs | None = None
    height: Annotated[Length, Field(ge=0, le=MAX_HEIGHT)] | None = None


class TimedSection(TableSection):
    timezone: Zone | None = None
    day_first: bool | None = None
    time_format: str | None = None
    repeated_hour: Literal["first", "second", "drop"] | None = None


class SeriesSection(TimedSection):
    stamp: Literal["start", "middle", "end"] | None = None
    interval: Interval | None = None
    lag: Lag = 0.0
    status: dict[str, Annotated[list[float | str], BeforeValidator(_listed)]] | None = None


class WeatherSection(SeriesSection):
    wind_height: Annotated[Length, Field(gt=0, le=1000)] | None = None
    wind_convention: Literal["from", "to"] = "from"
    north: Literal["true", "grid"] | Bearing = "true"
    heading: Bearing | None = None


class ObservationsSection(SeriesSection, PlacesSection):
    unit: Annotated[str, _accepted_by(reading_unit)] | None = None
    sensor: str | None = None
    track: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None


_TABLE_SECTIONS: dict[str, type[TableSection]] = {
    "weather": WeatherSection,
    "sources": PlacesSection,
    "sensors": PlacesSection,
    "observations": ObservationsSection,
    "emissions": TimedSection,
}


@dataclass(frozen=True)
class Settings:
    """Checked settings. A table has several sections where its files need settings of their own."""

    site: Site
    gas: Gas
    model: Model
    interval: float | None
    crs: str | None
    terrain: str | None
    image: str | None
    tables: Mapping[str, tuple[Any, ...]]


Held = TypeVar("Held", Site, Gas, Model)


@cache
def _section_for(kind: type) -> type[Section]:
    keys: dict[str, Any] = {name: (hint, None) for name, hint in get_type_hints(kind).items()}
    keys |= {name: (rule, None) for name, rule in _RULES[kind].items()}
    return create_model(kind.__name__, __base__=Section, **keys)


def _read(kind: type[Held], values: Any, where: str, log: Log) -> tuple[Held, Any]:
    if isinstance(values, Mapping):
        values = {key: value for key, value in values.items() if value is not None}
    held: type = kind  # mypy does not take a type variable for a cache's key
    section = validate(_section_for(held), values, where, log)
    given = section.model_fields_set & {field.name for field in fields(kind)}
    return kind(**{name: getattr(section, name) for name in given}), section


def read_settings_file(path: Path, log: Log) -> dict[str, Any]:
    """What a TOML file holds.

    Parameters
    ----------
    path
        The file.
    log
        Takes its checksum.

    Raises
    ------
    InputError
        If it cannot be read, is not TOML, or has a format_version that this plume does not know.
    """
    data, assumed = to_utf8(read_bytes(path, log.inputs, MAX_SETTINGS_BYTES), str(path))
    if assumed:
        log.assumed.append(f"{path.name}: {assumed}.")
    text = data.decode()
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = 'Text needs quotes, like name = "CH4", and a path needs / rather than \\.'
        if re.search("[\xa0“”‘’`]", text):
            hint += " Retype any curly quotes, no-break spaces or ``` that came with pasted text."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
    _check_version(values, str(path))
    return values


def check_settings(values: Mapping[str, Any], origin: str, log: Log | None = None) -> Settings:
    """Check the mapping that case.toml holds.

    Parameters
    ----------
    values
        Its sections.
    origin
        What messages call it.
    log
        If it gathers, a key that cannot be used is recorded in it and left out.

    Raises
    ------
    InputError
        If `values` is not a mapping, or has a mistake that no log gathers.
    """
    if not isinstance(values, Mapping):
        raise InputError(f"{origin} must be a mapping, like {{'gas': {{'name': 'CH4'}}}}.")
    log = log or Log()
    _check_version(values, origin)
    values = _known_sections(values, origin, log)
    site, site_section = _read(Site, _unswapped(values.get("site", {}), origin, log), f"{origin} [site]", log)
    gas, _ = _read(Gas, values.get("gas", {}), f"{origin} [gas]", log)
    model, model_section = _read(Model, values.get("model", {}), f"{origin} [model]", log)
    if (site.latitude is None) != (site.longitude is None):
        if not log.unsettled & {"latitude", "longitude"}:
            log.refuse(InputError(f"{origin} [site]: give both latitude and longitude, or neither."))
        log.unsettled.add("latitude")
        site = replace(site, latitude=None, longitude=None)
    if gas.molar_mass is None and (formula := find_formula(gas.name)):
        gas = replace(gas, molar_mass=MOLAR_MASSES[formula] / 1000)
    tables = {
        name: tuple(
            validate(kind, part, f"{origin} [{name}]", log) for part in _listed(values.get(name) or {})
        )
        for name, kind in _TABLE_SECTIONS.items()
    }
    files = site_section.terrain, site_section.image
    return Settings(site, gas, model, model_section.interval, site_section.crs, *files, tables)


def _check_version(values: Mapping[str, Any], origin: str) -> None:
    version = values.get("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(
            f"{origin}: format_version = {version!r} cannot be used. Set it to {FORMAT_VERSION}."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format_version = {version}, and this plume reads up to {FORMAT_VERSION}. "
            "Upgrade plume."
        )


def _known_sections(values: Mapping[str, Any], origin: str, log: Log) -> dict[str, Any]:
    """The sections, with a misspelt one under the name that was meant."""
    known = ("format_version", "site", "gas", "model", *TABLES, *PASSED_THROUGH)
    sections = dict(values)
    for key in [key for key in values if key not in known]:
        homes = {kind.__name__.lower(): _section_for(kind) for kind in _RULES} | _TABLE_SECTIONS
        home = next((name for name, section in homes.items() if key in section.model_fields), None)
        hint = f"It belongs under [{home}]." if home else suggest(str(key), known)
        log.refuse(InputError(f"{origin}: unknown key {key!r}. {hint}"))
        if home:
            log.unsettled.add(key)
        elif meant := nearest(str(key), known):
            sections.setdefault(meant, values[key])
    return sections


def _unswapped(site: Any, origin: str, log: Log) -> Any:
    """Before the range of latitude is checked, since this names the cause."""
    match site:
        case {"latitude": int() | float() as latitude, "longitude": int() | float() as longitude}:
            if abs(longitude) <= 90 < abs(latitude) <= 180:
                problem = f"latitude = {latitude} is beyond the pole. Latitude and longitude look swapped."
                log.refuse(InputError(f"{origin} [site]: {problem}"))
                return {**site, "latitude": longitude, "longitude": latitude}
    return site


# calibration.toml: write it, read it, and check that it fits the case that names it.


MOVED = 2.0  # m: more than a survey's error
STALE_DAYS = 365  # Vanes are serviced and sites change about yearly.
MOST_FACTOR = 10.0
"""No plume model is this far out: a larger factor comes from a wrong unit, time or source."""
AGAIN = "Run plume calibrate again, or remove calibration under [inversion]."

_Error = Annotated[float, Field(ge=0, le=90)]
_Factor = Annotated[float, Field(ge=1.0 / MOST_FACTOR, le=MOST_FACTOR)]


class _SensorEntry(Section):
    name: str
    gain: _Factor
    gain_error: _Error
    x: float | None = None
    y: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    height: float | None = None


class _File(Section):
    format_version: int
    version: str
    made: date
    last_release: date
    releases: int
    gas: str
    scheme: str
    wind_bias: Annotated[float, Field(ge=-90, le=90)]
    wind_bias_error: _Error
    factor: _Factor
    factor_error: _Error
    scatter: _Error
    sensors: list[_SensorEntry]


def calibration_text(case: Case, calibration: Calibration, last_release: np.datetime64) -> str:
    """Write out calibration.toml for a calibration of this case's sensors.

    Parameters
    ----------
    case
        Gives the gas, the scheme and the sensors' places, which `with_calibration` later checks.
    calibration
        What was fitted. Its angles [rad] are written in degrees.
    last_release
        The time of the last known release, by which the file's age is judged.

    Returns
    -------
    str
        TOML, with an entry for each sensor that has a gain.
    """

    def lines(values: Mapping[str, Any]) -> list[str]:
        def shown(value: Any) -> str:
            text = str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
            return text.replace("\x7f", "\\u007f")

        return [f"{key} = {shown(value)}" for key, value in values.items()]

    head = {
        "format_version": 1,
        "version": plume.__version__,
        "made": calibration.made,
        "last_release": last_release.astype("datetime64[D]").item(),
        "releases": calibration.releases,
        "gas": case.gas.name or "",
        "scheme": case.model.scheme,
        "wind_bias": round(float(np.degrees(calibration.bias)), 2),
        "wind_bias_error": round(float(np.degrees(calibration.bias_error)), 2),
        "factor": round(calibration.factor, 4),
        "factor_error": round(calibration.factor_error, 4),
        "scatter": round(calibration.scatter, 4),
    }
    text = [
        '# To apply this to a case, put calibration = "PATH" under [inversion] in its case.toml.',
        "# wind_bias [degrees] is added to the wind's direction. A sensor reads factor * gain * model.",
        "# Errors are standard deviations: in degrees for the wind, and of the logarithm for the rest.",
        *lines(head),
    ]
    for sensor in case.sensors:
        if sensor.name in calibration.gains:
            gain, error = (round(each, 4) for each in calibration.gains[sensor.name])
            entry = {"name": sensor.name, "gain": gain, "gain_error": error, **_place(case, sensor)}
            text += ["", "[[sensors]]", *lines(entry)]
    return "\n".join(text) + "\n"


def _place(case: Case, sensor: Sensor) -> dict[str, float]:
    if sensor.moving:
        return {}
    place = {"x": round(sensor.x, 2), "y": round(sensor.y, 2), "height": round(sensor.height, 2)}
    if case.site.latitude is not None:
        found = to_geographic(case.site, np.array([sensor.x]), np.array([sensor.y]))
        place |= {key: round(each[0], 8) for key, each in zip(("latitude", "longitude"), found, strict=True)}
    return {key: float(value) for key, value in place.items()}


def _moved(case: Case, sensor: Sensor, entry: _SensorEntry) -> float:
    """How far [m] a sensor is from where it was calibrated. Two cases may have different origins."""
    if sensor.moving or entry.x is None or entry.y is None or entry.height is None:
        return 0.0
    x, y = entry.x, entry.y
    if case.site.latitude is not None and entry.latitude is not None and entry.longitude is not None:
        (x,), (y,) = to_local(case.site, np.array([entry.latitude]), np.array([entry.longitude]))
    return float(np.linalg.norm([sensor.x - x, sensor.y - y, sensor.height - entry.height]))


def with_calibration(case: Case, name: Any, folder: Path, log: Log) -> Case:
    """The case with the calibration in the file that it names.

    Raises
    ------
    InputError
        If the file is missing or malformed, or is for another gas or scheme, or other sensors or places.
    """
    if not isinstance(name, str | Path) or not str(name).strip():
        raise InputError(f'[inversion] calibration is {name!r}. Give a path, like "calibration.toml".')
    path = folder / name
    path = path / "calibration.toml" if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"[inversion] calibration: {path} does not exist. Correct the path, or remove the line and make "
            "the file with: plume calibrate CASE --releases FILE"
        )
    file = validate(_File, read_settings_file(path, log), f"The calibration {path}")
    for what, theirs, ours in (("gas", file.gas, case.gas.name), ("scheme", file.scheme, case.model.scheme)):
        if theirs != (ours or ""):
            raise InputError(f"The calibration {path} is for the {what} {theirs!r}, not {ours!r}. {AGAIN}")
    directory, gains = Directory([entry.name for entry in file.sensors]), {}
    sensors = [sensor for sensor in case.sensors if not sensor.is_gauge]
    for sensor in sensors:
        if (at := directory.find(sensor.name)) is not None:
            if (moved := _moved(case, sensor, entry := file.sensors[at])) > MOVED:
                raise InputError(
                    f"The calibration {path} is stale: {sensor.name} has moved by {moved:.1f} m. {AGAIN}"
                )
            gains[sensor.name] = entry.gain, entry.gain_error
    if not gains:
        raise InputError(
            f"The calibration {path} is for the sensors {list_names(directory.names)}, and this case has "
            f"none of them. {AGAIN}"
        )
    if new := [sensor.name for sensor in sensors if sensor.name not in gains]:
        log.warnings.append(f"The calibration has no gain for {list_names(new)}: only its factor applies.")
    days = (case.weather.start[[0, -1]] - np.datetime64(file.last_release)) / np.timedelta64(1, "D")
    if (age := np.abs(days).max()) > STALE_DAYS:
        log.warnings.append(f"The calibration may be stale: its releases are {age:.0f} days from these data.")
    if file.version != plume.__version__:
        log.warnings.append(f"The calibration may be stale: it is for the model of plume {file.version}.")
    bias, error = np.radians([file.wind_bias, file.wind_bias_error]).tolist()
    found = Calibration(
        bias, error, file.factor, file.factor_error, file.scatter, gains, file.made, file.releases, str(name)
    )
    return replace(case, calibration=found)
