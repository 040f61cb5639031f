"""Tell from a file's content which of a case's tables it could be, and what its section must still say."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plume.errors import InputError
from plume.io.columns.finding import Column, with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.gases import find_formula
from plume.io.log import Log
from plume.io.places.positions import read_degrees
from plume.io.settings import ObservationsSection
from plume.io.tables.files import read_bytes
from plume.io.tables.formats.kml_gpx import folder_names
from plume.io.tables.formats.workbook import sheet_names
from plume.io.tables.headers import bare_name, header_key, spellings
from plume.io.tables.reading import as_text, read_file
from plume.io.timing.clocks import split_zone
from plume.io.timing.rows import row_times
from plume.io.units import find_concentration_unit, find_deposition_unit, path_average_unit
from plume.io.weather.quantities import read_quantity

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
    """One finding for the file, or for each of its sheets or folders if it has several."""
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
