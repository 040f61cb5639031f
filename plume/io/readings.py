"""One sensor's readings: whose they are, of which gas, their values, and where a moving sensor was."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plume.case import Floats, Indices, Mask, Sensor, Unit
from plume.errors import InputError
from plume.io.cells import bare_name, header_key, spellings
from plume.io.columns import Column, Columns, with_suffix_unit
from plume.io.coordinates import Plane, read_heights, read_positions
from plume.io.intervals import median_spacing, row_times, to_starts
from plume.io.times import nanoseconds
from plume.io.units import (
    AMBIENT,
    GAUGE_HINT,
    concentration_unit,
    find_concentration_unit,
    find_deposition_unit,
    find_formula,
    path_average_unit,
    reading_unit,
    split_header,
)
from plume.io.validation import Directory, Log, list_names, suggest

# Whose readings these are: match a table's columns or rows with the case's sensors.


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
    """The unused columns that are named after a sensor, as in a wide table.

    A header may add a unit, the gas or the word "sensor", as in `A_ppm`, `A_CH4 [ppm]` or `Sensor A [ppm]`.

    Parameters
    ----------
    table
        The columns of one file.
    roster
        The case's sensors.

    Returns
    -------
    list[tuple[Column, int]]
        Each column, with any unit that its name held, and its sensor's index. None is marked as used.
    """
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
    """Warn of names that are not in the sensors table, and count their readings as dropped."""
    if counts:
        subject = "Sensor {} matches nothing in the sensors table, so its"
        subject = subject if len(counts) == 1 else "Sensors {} match nothing in the sensors table, so their"
        hint = suggest(next(iter(counts)), roster.directory.names)
        table.log.warnings.append(
            f"{subject.format(list_names(counts))} readings were left out. {hint}".strip()
        )
    table.log.drop("observations", sum(counts.values()), "from a sensor that is not in the sensors table")


def explain_emptied(silent: Collection[str], log: Log) -> dict[str, str]:
    """Say why some sensors have no reading left.

    Parameters
    ----------
    silent
        The names of the sensors without readings.
    log
        Its `lost` holds the counts. It takes a sentence as a warning unless the readings were merely missing,
        or it already warns that every row is flagged.

    Returns
    -------
    dict[str, str]
        A sentence for each of those sensors that had rows, by name.
    """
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


# One sensor's readings from one file, and what long and wide tables share in making them.


UNKNOWN_UNIT = Unit("", "mole_fraction", 1.0)


@dataclass(frozen=True, eq=False)
class Readings:
    """One sensor's finite readings from one file, in the SI form of `unit`, at `starts` in nanoseconds.

    `track` has a moving sensor's x, y, height, elevation and hill height as its rows.
    `table` and `column` are where they were read.
    """

    sensor: int
    starts: Indices
    interval: float | None
    values: Floats
    unit: Unit
    table: Columns
    column: Column
    uncertainties: Floats | None = None
    track: Floats | None = None


def column_unit(table: Columns, column: Column, default: str | None = None) -> Unit:
    """The unit of a column of concentrations: its header's, or else the section's `unit`.

    Parameters
    ----------
    table
        The columns of one file.
    column
        The one that holds the values.
    default
        The unit if neither gives one. Without it, a header that differs from the section draws a warning.

    Returns
    -------
    Unit
        That of the path's average, for a path integral. `UNKNOWN_UNIT` follows a mistake, which is logged.
    """
    text = column.unit or table.section.unit or default
    if not text:
        table.lacks_unit(column, _likely_unit(table, column))
        return UNKNOWN_UNIT
    try:
        unit = concentration_unit(path_average_unit(text) or text)
    except InputError as error:
        table.log.refuse(InputError(f"{table.origin}, column {column.header!r}: {error}"), str(error))
        return UNKNOWN_UNIT
    stated = reading_unit(table.section.unit or text)
    if default is None and (stated.kind, stated.scale) != (unit.kind, unit.scale):
        table.log.warnings.append(
            f"[observations] unit is {stated.text}, but column {column.header!r} is in {unit.text}, which "
            "was used. To overrule a header, use columns."
        )
    return unit


def _likely_unit(table: Columns, column: Column) -> str:
    low, high = AMBIENT.get(find_formula(table.gas.name if table.gas else None) or "", (0.0, 0.0))
    return "ppb" if low < pd.Series(table.numbers(column)).quantile(0.1) * 1e-9 < high else "ppm"


def path_length(table: Columns, column: Column, roster: Roster, name: str) -> float:
    """What divides a sensor's values in a column, to turn path integrals such as ppm·m into averages.

    Parameters
    ----------
    table
        The columns of one file.
    column
        The one that holds the values.
    roster
        The case's sensors.
    name
        The sensor's.

    Returns
    -------
    float
        Its path's one-way length [m] for integrals; 1 for other units, or for a sensor that is not listed.

    Raises
    ------
    InputError
        If the values are integrals, and the sensor has no path.
    """
    unit, sensor = column.unit or table.section.unit, roster.directory.find(name)
    if not path_average_unit(unit) or sensor is None:
        return 1.0
    if sensor not in roster.lengths:
        raise InputError(
            f"{table.origin}: {column.header!r} is in {unit}, but sensor {name!r} has no path. Give its far "
            "end in the sensors table, as x2 and y2, or latitude2 and longitude2."
        )
    table.log.assumed.append(
        f"{name!r}: {unit} was divided by its path's one-way length, {roster.lengths[sensor]:.1f} m."
    )
    return roster.lengths[sensor]


def note_lost(table: Columns, name: str, timed: Mask, good: Mask) -> None:
    """Keep the reasons for which none of a sensor's rows in this table is a reading."""
    counts = table.log.lost.setdefault(name, Counter())
    counts["without a time"] += int((~timed).sum())
    counts[f"flagged by {list_names(dict.fromkeys(table.flagged_by))}"] += int((timed & ~good).sum())
    counts["missing"] += int((timed & good).sum())


def row_starts(table: Columns, stamps: Indices, spacing: float | None) -> tuple[Indices, float | None]:
    """When each row began.

    Parameters
    ----------
    table
        The columns of one file.
    stamps
        The rows' times [ns].
    spacing
        Their usual spacing [s], which stands in for the section's `interval`.

    Returns
    -------
    starts : Indices
        In ns.
    interval : float or None
        A row's length [s], if it is known.

    Raises
    ------
    InputError
        If the stamps mark ends or middles, and the length is not known.
    """
    interval = table.section.interval or spacing
    if interval is None and table.section.stamp in ("end", "middle"):
        raise InputError(
            f"{table.origin} has a single time, so its start is unknown. Set [observations] interval."
        )
    return to_starts(stamps, table.section.stamp, interval or 0.0), interval


def count_missing(table: Columns, usable: Mask, values: Floats) -> Mask:
    """The `usable` rows that have a value. The others among them are counted as dropped."""
    table.log.drop("observations", (usable & np.isnan(values)).sum(), "missing")
    return usable & ~np.isnan(values)


def read_uncertainties(table: Columns, column: Column) -> Floats:
    values = table.numbers(column)
    table.reject(values < 0, column, "is negative. An uncertainty is one standard deviation.")
    return values


# Pick the case's gas from a long table, which may hold several in its rows or in its columns.


def rows_of_gas(table: Columns, gas: str | None) -> Columns:
    """Keep the rows of the case's gas, where a column names each row's.

    Parameters
    ----------
    table
        The columns of one file.
    gas
        Its name or formula.

    Returns
    -------
    Columns
        Those rows, with the others counted as dropped. The whole table unless it names several gases.

    Raises
    ------
    InputError
        If it names several, and `gas` is not among them.
    """
    column = next((c for c in table.unused() if header_key(c.name) in spellings("gas")), None)
    if column is None or pd.api.types.is_numeric_dtype(table.cells(column)):
        return table
    codes, names = table.names(column)
    if len(names) < 2:
        return table
    own_names = np.array([bool(gas and _gas_key(name) == _gas_key(gas)) for name in names])
    if not own_names.any():
        raise _which_gas(table, names)
    table.used.add(column.position)
    own = own_names[codes]
    table.log.drop("rows of observations", (~own).sum(), f"not of {gas}")
    return table.part(own)


def concentration_column(table: Columns, roster: Roster) -> Column:
    """The column named concentration, or else the one that an analyser's format or the gas's name marks.

    Parameters
    ----------
    table
        A long table of observations.
    roster
        Gives the case's gas.

    Returns
    -------
    Column
        It now counts as used.

    Raises
    ------
    InputError
        If no column fits, or the analyser does not measure the case's gas.
    """
    if any(header_key(column.name) == "concentration" for column in table.all):
        return table.require("concentration")
    if table.raw.gases:
        return _analyser_column(table, find_formula(roster.gas))
    for column in map(with_suffix_unit, table.unused()):
        if roster.gas and _gas_key(column.name) == _gas_key(roster.gas):
            table.assign(column, "concentration", column.unit)
    if found := table.find("concentration") or _described_column(table, find_formula(roster.gas)):
        return found
    raise _no_concentration(table, roster)


def _gas_key(name: str) -> str:
    return find_formula(name) or header_key(name)


def _which_gas(table: Columns, gases: Iterable[str]) -> InputError:
    return InputError(f"{table.origin} measures {list_names(gases)}. Set [gas] name to one of them.")


def _analyser_column(table: Columns, formula: str | None) -> Column:
    if formula is None or formula not in table.raw.gases:
        raise _which_gas(table, table.raw.gases)
    header = table.raw.gases[formula]
    if column := table.by_header(header):
        table.assign(column, "concentration", split_header(header)[1])
        table.log.assumed.append(f"{table.raw.format} files: the concentration is column {column.header!r}.")
    return table.require("concentration")


def _described_column(table: Columns, formula: str | None) -> Column | None:
    """The one column, if only one, that is the gas with words around it, like `CH4_dry_conc_ppb`."""
    columns = map(with_suffix_unit, table.unused())
    found = [column for column in columns if formula and find_formula(bare_name(column.name)) == formula]
    if len(found) != 1:
        return None
    table.log.assumed.append(f"observations column {found[0].header!r} was taken as concentration.")
    table.assign(found[0], "concentration", found[0].unit)
    return table.require("concentration")


def _no_concentration(table: Columns, roster: Roster) -> InputError:
    """The table may be a gauge's, or a wide one whose sensors are not known."""
    if column := next((c for c in table.all if find_deposition_unit(c.unit or "")), None):
        return InputError(
            f"{table.origin} has {column.header!r}, but none of its sensors is a gauge. {GAUGE_HINT}"
        )
    measured = [
        c.name for c in table.all if c.unit and (find_concentration_unit(c.unit) or path_average_unit(c.unit))
    ]
    if measured and not any(header_key(c.name) in spellings("sensor") for c in table.all):
        return no_sensor_error(table, measured, roster)
    return table.lacks("concentration")


# Where a moving sensor was. A track's rows are x, y, height, elevation and hill height [m].


RECEIVER_DRIFT = 30.0  # m: more than a fixed satellite receiver wanders
LONGEST_BRIDGE = 5
"""In usual steps between positions: the longest gap that a reading's position is interpolated over."""


def read_track(table: Columns, plane: Plane, stamps: Indices) -> Floats | None:
    """Where each row was logged: by its own columns, or by the files that the section's `track` names.

    A track's positions are interpolated linearly, but not across gaps of over `LONGEST_BRIDGE` usual steps.

    Parameters
    ----------
    table
        The columns of one file.
    plane
        Turns the table's coordinates into the site's metres.
    stamps
        The rows' times [ns], less the section's `lag`.

    Returns
    -------
    Floats or None
        x, y, height, elevation and hill height [m], shape (5, rows), NaN where not known. None if there are
        no positions.

    Raises
    ------
    InputError
        If a track's file has no positions, or the track covers none of the rows.
    """
    if not table.fixes:
        return _own_track(table, plane)
    parts = []
    for fixes in table.fixes:
        fixes.used.clear()
        times, timed = row_times(fixes, plane.site.timezone)
        if (track := _own_track(fixes, plane)) is None:
            raise fixes.lacks("latitude")
        fixes.report_units()
        parts.append((times[placed := timed & np.isfinite(track[0])], track[:, placed]))
    times, track = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    path = _interpolated(times, track, stamps + nanoseconds(table.section.lag))
    path[2] = np.where(np.isnan(path[2]), read_heights(table, required=False)[0], path[2])
    if np.isnan(path[0]).all() and "times" not in table.log.broken:
        raise InputError(
            f"{table.origin} has no reading at a time that {table.fixes[0].origin} covers. Check track, and "
            "the readings' timezone."
        )
    return path


def _own_track(table: Columns, plane: Plane) -> Floats | None:
    position = read_positions(table, plane)
    if position is None or np.isnan(position[0]).all():
        return None
    heights, _ = read_heights(table, required=False)
    ground = (table.quantity(table.find(name), "m") for name in ("elevation", "hill_height"))
    return np.array([*position, heights, *ground])


def follow_track(
    table: Columns, track: Floats, stamps: Indices, own: Indices, wanted: Indices, height: float
) -> tuple[Indices, Floats]:
    """Place a moving sensor's readings where its inlet was when the air entered it.

    Parameters
    ----------
    table
        The columns of one file, whose section gives the `lag`.
    track
        From `read_track` [m], shape (5, rows).
    stamps
        The rows' times [ns], less the lag.
    own, wanted
        All of the sensor's rows, and those of them to place.
    height
        [m] above the ground for rows that have none, or NaN.

    Returns
    -------
    rows : Indices
        The wanted rows that have a position, not below the ground. The others are counted as dropped.
    track : Floats
        Theirs, shape (5, len(rows)).

    Raises
    ------
    InputError
        If nothing gives the sensor's height.
    """
    path = track[:, wanted]
    if table.section.lag:
        # The air reached the analyser late, but the positions did not: it entered where the inlet was then.
        fixes = own[np.isfinite(track[0, own])]
        path = _interpolated(stamps[fixes] + nanoseconds(table.section.lag), track[:, fixes], stamps[wanted])
    if np.isnan(track[2, own]).all() and np.isnan(height):
        raise InputError(
            f"{table.origin}: a moving sensor needs its height above the ground. Add a height column, "
            "or set height = 2.0 (metres) or the like under [observations]."
        )
    path[2] = np.where(np.isnan(path[2]), height, path[2])
    placed = np.isfinite(path[:3]).all(axis=0)
    table.log.drop("observations", (~placed).sum(), "without a position")
    table.log.drop("observations", (placed & (path[2] < 0)).sum(), "below the ground")
    placed &= path[2] >= 0
    return wanted[placed], path[:, placed]


def _interpolated(times: Indices, track: Floats, wanted: Indices) -> Floats:
    """A track that was logged at `times`, at the `wanted` ones. NaN beyond its ends and in its gaps."""
    if len(times) < 2:
        return np.full((len(track), len(wanted)), np.nan)
    order = np.argsort(times, kind="stable")
    logged, entered = times[order] - times.min(), wanted - times.min()
    path = np.array([np.interp(entered, logged, row[order], np.nan, np.nan) for row in track])
    after = np.clip(np.searchsorted(logged, entered), 1, len(logged) - 1)
    longest = nanoseconds(LONGEST_BRIDGE * (median_spacing(logged) or 0.0))
    path[:, (logged[after] - logged[after - 1] > longest) & (logged[after] != entered)] = np.nan
    return path


def warn_if_moving(table: Columns, name: str, track: Floats) -> None:
    low, high = np.nanquantile(track[:2], [0.05, 0.95], axis=1)
    if (span := float(np.hypot(*(high - low)))) > RECEIVER_DRIFT:
        table.log.warnings.append(
            f"Sensor {name!r} was held at its place in the sensors table, though its readings' positions "
            f"range over {span:,.0f} m. If it moves, clear its position in that table."
        )
