"""Tell from a file's content which of a case's tables it could be, and what its section must still say."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from plume.errors import InputError
from plume.io.columns.finding import Column, with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.gases import find_formula
from plume.io.log import Log
from plume.io.places.positions import read_degrees
from plume.io.settings import ObservationsSection
from plume.io.tables.headers import bare_name, header_key, spellings
from plume.io.tables.reading import read_file
from plume.io.timing.clocks import split_zone
from plume.io.timing.rows import row_times
from plume.io.units import find_concentration_unit, find_deposition_unit

_USUAL_UNITS = {
    "wind_speed": "m/s",
    "temperature": "degC",
    "pressure": "hPa",
    "x": "m",
    "y": "m",
    "height": "m",
}


_TELLING = (
    *("time", "date", "start", "end"),
    *("wind_direction", "wind_height", "u", "v"),
    *("concentration", "rate", "name", "sensor", "source"),
    *("latitude", "polygon", "x2", "latitude2"),
)
"""With those of `_USUAL_UNITS`, the columns that tell what a file is."""


@dataclass(frozen=True)
class Finding:
    """The tables that a file could serve as, or else the `reason` that it serves as none.

    `needs` names the settings that it cannot be read without, and `unitless` suggests a header for each
    column that lacks its unit. `position` is its first latitude and longitude.
    """

    path: Path
    kinds: tuple[str, ...] = ()
    reason: str = "it is not one of a case's tables"
    format: str | None = None
    headers: tuple[str, ...] = ()
    gases: tuple[str, ...] = ()
    needs: frozenset[str] = frozenset()
    unitless: dict[str, str] = field(default_factory=dict)
    position: tuple[float, float] | None = None


def survey(path: Path) -> Finding:
    if path.suffix.lower() in (".tif", ".tiff"):
        return Finding(path, ("terrain",))
    try:
        table = Columns(read_file(path, ObservationsSection()), "observations", ObservationsSection(), Log())
    except InputError as error:
        return Finding(path, reason=str(error).replace(str(path), "it"))
    raw, columns = table.raw, [with_suffix_unit(column) for column in table.all]
    keys = _header_keys(table, columns)
    has = _names_among(keys, aliases=raw.format is None or raw.aliases)
    gases = tuple(raw.gases) or tuple(filter(None, (find_formula(bare_name(c.name)) for c in columns)))
    units = [column.unit for column in columns if column.unit]
    caught = not raw.format and any(map(find_deposition_unit, units))
    measured = caught or any("%" not in unit and find_concentration_unit(unit) for unit in units)
    kinds = _kinds(path, has, keys, bool(gases) or measured)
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
        unitless={} if raw.format else _unitless(columns),
        position=position,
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
    names = (*_USUAL_UNITS, *_TELLING)
    return {name for name in names if keys.intersection(spellings(name) if aliases else [header_key(name)])}


def _unitless(columns: list[Column]) -> dict[str, str]:
    return {
        column.header: f"{name} [{unit}]"
        for name, unit in _USUAL_UNITS.items()
        for column in columns
        if column.unit is None and header_key(column.name) in spellings(name)
    }


def _kinds(path: Path, has: set[str], keys: set[str], has_gas: bool) -> tuple[str, ...]:
    stem = path.name.lower()
    if stem.split(".")[0] in ("truth", "peer", "expected"):  # answers to compare with, never inputs
        return ()
    if {"source", "start", "end", "rate"} <= has:
        return ("emissions",) if stem.startswith("emissions") else ()
    if has & {"time", "date"} or ("start" in has and has_gas) or keys & set(spellings("year")):
        windy = bool(has & {"wind_speed", "wind_direction"}) or {"u", "v"} <= has
        gas = has_gas or bool(keys & {"concentration", "conc"}) or stem.startswith("obs")
        weather = windy or (not gas and bool(has & {"temperature", "pressure"}))
        return ("weather",) * weather + ("observations",) * gas
    if not has & {"x", "latitude", "polygon"}:
        return ()
    if named := next((kind for kind in ("sources", "sensors") if kind[:-1] in stem), None):
        return (named,)
    if has & {"source", "rate", "polygon"} or re.search("equip|leak|emit|release", stem):
        return ("sources",)
    if has & {"sensor", "x2", "latitude2"} or re.search("monitor|receptor|mast|inlet", stem):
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
