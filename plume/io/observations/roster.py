"""Whose readings these are: match a table's columns or rows with the case's sensors."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plume.case import Sensor
from plume.errors import InputError
from plume.io.columns.finding import Column, with_suffix_unit
from plume.io.columns.values import Columns
from plume.io.directory import Directory
from plume.io.gases import find_formula
from plume.io.log import Log
from plume.io.tables.headers import header_key
from plume.io.units import find_concentration_unit, find_deposition_unit, path_average_unit
from plume.io.validation import list_names, suggest


@dataclass(frozen=True)
class Roster:
    """The sensors by name. Those in `fixed` have a position in the sensors table; moving ones are added.

    `heights` are those in the table, which serve for a moving sensor whose rows have none. The `gauges`
    measure deposition, and the rest the case's `gas`. `lengths` are those of the open paths [m], by index.
    """

    directory: Directory
    fixed: frozenset[int]
    heights: Sequence[float]
    gauges: frozenset[int]
    gas: str | None
    lengths: Mapping[int, float]

    @classmethod
    def of(cls, sensors: Sequence[Sensor], gas: str | None) -> "Roster":
        return cls(
            directory=Directory([sensor.name for sensor in sensors]),
            fixed=frozenset(index for index, sensor in enumerate(sensors) if np.isfinite(sensor.x)),
            heights=[sensor.height for sensor in sensors],
            gauges=frozenset(index for index, sensor in enumerate(sensors) if sensor.is_gauge),
            gas=gas,
            lengths={
                at: math.dist((s.x, s.y, s.height), s.far_end) for at, s in enumerate(sensors) if s.far_end
            },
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
    counts = {}
    for column in table.unused():
        text = with_suffix_unit(column).unit or table.section.unit or "%"
        if "%" not in text and (
            find_concentration_unit(text) or find_deposition_unit(text) or path_average_unit(text)
        ):
            counts[column.name] = int(table.cells(column).count())
    warn_unmatched(table, counts, roster)


def warn_unmatched(table: Columns, counts: Mapping[str, int], roster: Roster) -> None:
    if counts:
        subject = "Sensor {} matches nothing in the sensors table, so its"
        subject = subject if len(counts) == 1 else "Sensors {} match nothing in the sensors table, so their"
        hint = suggest(next(iter(counts)), roster.directory.names)
        table.log.warnings.append(
            f"{subject.format(list_names(counts))} readings were left out. {hint}".strip()
        )
    table.log.drop("observations", sum(counts.values()), "from a sensor that is not in the sensors table")


def explain_emptied(silent: Collection[str], log: Log) -> dict[str, str]:
    """For each `silent` sensor that had rows, a sentence on why none is left. Flags draw a warning."""
    sentences = {}
    for name, counts in log.lost.items():
        if name in silent and +counts:
            causes = ", ".join(f"{count:,} {why}" for why, count in (+counts).most_common())
            sentences[name] = f"Every reading of sensor {name!r} was dropped: {causes}."
    if not any("every row is flagged" in warning for warning in log.warnings):
        log.warnings.extend(text for name, text in sentences.items() if set(+log.lost[name]) != {"missing"})
    return sentences


def no_sensor_error(table: Columns, names: list[str], roster: Roster) -> InputError:
    hint = suggest(names[0], roster.directory.names) or "Add a sensors table that gives their positions."
    return InputError(f"{table.origin}: no sensor here ({list_names(names)}) is in the sensors table. {hint}")
