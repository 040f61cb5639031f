"""Whose readings these are: match a table's columns or rows with the case's sensors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plume.case import Sensor
from plume.errors import InputError
from plume.io.columns.finding import Column, with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.directory import Directory
from plume.io.gases import find_formula
from plume.io.tables.headers import header_key
from plume.io.units import find_concentration_unit, find_deposition_unit
from plume.io.validation import list_names, suggest


@dataclass(frozen=True)
class Roster:
    """The sensors by name. Those in `fixed` have a position in the sensors table; moving ones are added.

    `heights` are those in the table, which serve for a moving sensor whose rows have none. The `gauges`
    measure deposition, and the rest the case's `gas`.
    """

    directory: Directory
    fixed: frozenset[int]
    heights: Sequence[float]
    gauges: frozenset[int]
    gas: str | None

    @classmethod
    def of(cls, sensors: Sequence[Sensor], gas: str | None) -> "Roster":
        return cls(
            directory=Directory([sensor.name for sensor in sensors]),
            fixed=frozenset(index for index, sensor in enumerate(sensors) if np.isfinite(sensor.x)),
            heights=[sensor.height for sensor in sensors],
            gauges=frozenset(index for index, sensor in enumerate(sensors) if sensor.is_gauge),
            gas=gas,
        )

    def height_of(self, sensor: int | None) -> float:
        """NaN unless the sensors table gives it."""
        return self.heights[sensor] if sensor is not None and sensor < len(self.heights) else np.nan


def is_long(table: Columns) -> bool:
    keys = {header_key(column.name) for column in table.all}
    return bool(keys & {"sensor", "concentration", "deposition"} or table.section.sensor or table.raw.gases)


def sensor_columns(table: Columns, roster: Roster) -> list[tuple[Column, int]]:
    """The unused columns that are named after a sensor, each with that sensor's index."""
    found = []
    for column in table.unused():
        whole = column if column.renamed else replace(column, name=column.header, unit=None)
        for spelling in (whole, column, short := with_suffix_unit(column), _without_gas(short, roster.gas)):
            if (sensor := roster.directory.find(spelling.name)) is not None:
                found.append((spelling, sensor))
                break
    return found


def _without_gas(column: Column, gas: str | None) -> Column:
    """`A [ppm]` for a header like `A_CH4 [ppm]` or `Sensor A [ppm]`."""
    fillers = {"sensor", find_formula(gas) or "sensor"}
    words = re.split(r"[\s_]+", column.name)
    kept = [word for word in words if (find_formula(word) or word.lower()) not in fillers]
    return replace(column, name=" ".join(kept)) if column.unit and kept else column


def file_stem(table: Columns) -> str:
    """The name of the sensor that a file would be named after."""
    return table.label.split(".")[0]


def warn_unmatched_columns(table: Columns, roster: Roster) -> None:
    for column in table.unused():
        unit_text = with_suffix_unit(column).unit or table.section.unit or "%"
        if "%" not in unit_text and (find_concentration_unit(unit_text) or find_deposition_unit(unit_text)):
            warn_unmatched(table, {column.name: int(table.cells(column).count())}, roster)


def warn_unmatched(table: Columns, counts: Mapping[str, int], roster: Roster) -> None:
    for name in list(counts)[:20]:
        table.log.warnings.append(
            f"Sensor {name!r} matches nothing in the sensors table, so its readings were left out. "
            f"{suggest(name, roster.directory.names)}".strip()
        )
    table.log.drop("observations", sum(counts.values()), "from a sensor that is not in the sensors table")


def no_sensor_error(table: Columns, names: list[str], roster: Roster) -> InputError:
    hint = suggest(names[0], roster.directory.names) or "Add a sensors table that gives their positions."
    return InputError(f"{table.origin}: no sensor here ({list_names(names)}) is in the sensors table. {hint}")
