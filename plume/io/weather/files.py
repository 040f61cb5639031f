"""Read all of a case's weather: from its own files, or else from those of the observations."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from plume.errors import InputError
from plume.io.case_tables import CaseTables
from plume.io.columns.finding import with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.places.plane import Plane
from plume.io.tables.headers import VAGUE_KEYS, header_key, spellings
from plume.io.weather.directions import check_scale
from plume.io.weather.reading import Records, read_weather

_WIND = ("wind_speed", "wind_direction")
_WIND_KEYS = {*spellings("wind_speed"), *spellings("u")} - VAGUE_KEYS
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


def read_all_weather(tables: CaseTables, plane: Plane) -> list[Records]:
    """One record for each file. A station's position becomes the site's, if that has none."""
    log, records = tables.log, _read_tables(tables, plane)
    if not records and "weather" not in log.broken and (shared := _sections_from_observations(tables)):
        records = _read_tables(tables, plane, shared)
        log.assumed.append("There is no weather table, so the wind was read from the observations' files.")
    check_scale([part.directions for part in records if part.directions])
    if "weather" in log.broken:
        return records
    opened = [table for table in tables.opened if table.kind == "weather"]
    if opened:
        lacking = [n for n in _WIND if not any(n in part.values or part.is_raw_sonic for part in records)]
        mistakes = [opened[0].lacks(name) for name in lacking]
    elif tables.frames is not None:
        mistakes = [
            InputError(
                "There is no weather. Give it as a DataFrame, with time, wind_speed and wind_direction."
            )
        ]
    else:
        mistakes = [
            InputError(
                f'There is no weather.csv in {tables.folder}. Add it, or set file = "..." under [weather].'
            )
        ]
    for mistake in mistakes:
        log.refuse(mistake)
        log.broken.add("weather")
    _take_station(opened, plane)
    return records


def _read_tables(tables: CaseTables, plane: Plane, sections: Sequence[Any] = ()) -> list[Records]:
    places = (*tables.settings.tables["sources"], *tables.settings.tables["sensors"])
    crs = plane.crs or next((section.crs for section in places if section.crs), None)
    return tables.read("weather", lambda table: read_weather(table, plane.site, crs), sections)


def _take_station(opened: Sequence[Columns], plane: Plane) -> None:
    station = next((table.raw.station for table in opened if table.raw.station), None)
    if station and plane.site.latitude is None:
        plane.site = replace(plane.site, latitude=station[0], longitude=station[1])
        plane.log.assumed.append(
            "[site] latitude and longitude were not given: "
            f"assumed the weather station's, {station[0]:g}, {station[1]:g}."
        )


def _sections_from_observations(tables: CaseTables) -> list[Any]:
    """Sections that read the weather from the observations' own files, with the same clock."""
    if tables.frames is not None and tables.frames["observations"] is not None:
        return []
    weather, sections = tables.settings.tables["weather"][0], []
    for table in tables.opened:
        keys = {header_key(with_suffix_unit(column).name) for column in table.all}
        if table.kind == "observations" and (keys & _WIND_KEYS or weather.columns):
            clock = {key: getattr(table.section, key) for key in _CLOCK_KEYS if getattr(weather, key) is None}
            file = [str(Path(table.origin).absolute())]
            sections.append(weather.model_copy(update=clock | {"file": file}))
    return sections
