"""Join every sensor's readings as one set of observations, on the case's intervals and in one unit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Case, Floats, Gas, Indices, Observations, Site, Track, Unit, Weather
from plume.errors import InputError
from plume.io.log import Log
from plume.io.observations.values import Readings
from plume.io.times import nanoseconds, show_time
from plume.io.timing.intervals import floor_to, group_mean, locate, usual_phase
from plume.met.air import DEFAULT_TEMPERATURE, specific_volume, standard_pressure

_TRACK = ("x", "y", "height", "elevation", "hill_height")
Rows = dict[str, Any]
"""Columns of equal length, by name."""


def coarsest_readings(parts: Sequence[Readings]) -> tuple[float, Indices] | None:
    """The length and distinct starts of the fixed sensors' longest readings."""
    fixed = [part for part in parts if part.track is None and part.interval]
    if not fixed:
        return None
    longest = max(part.interval or 0.0 for part in fixed)
    starts = np.concatenate([part.starts for part in fixed if part.interval == longest])
    return longest, np.sort(pd.unique(starts))


def _unit_factors(given: Unit, wanted: Unit, weather: Weather, site: Site, gas: Gas) -> Floats:
    """From the SI form of one unit to another's: in each interval, and last for other times."""
    if given.kind == wanted.kind:
        return np.ones(len(weather) + 1)
    if gas.molar_mass is None:
        raise InputError(
            f"Turning {given.text} into {wanted.text} needs the gas. Set [gas] name or molar_mass."
        )
    air = []
    for name, default in (
        ("temperature", DEFAULT_TEMPERATURE),
        ("pressure", standard_pressure(site.elevation or 0)),
    ):
        known = np.flatnonzero(np.isfinite(weather[name]))
        rows = np.arange(len(weather))
        filled = np.interp(rows, known, weather[name][known]) if len(known) else np.full(len(rows), default)
        air.append(np.append(filled, filled.mean()))
    volume = specific_volume(air[0], air[1], gas.molar_mass)
    return volume if wanted.kind == "mole_fraction" else 1 / volume


def join_readings(
    parts: Sequence[Readings], names: Sequence[str], weather: Weather, site: Site, gas: Gas, log: Log
) -> Observations:
    unit, starts = parts[0].unit, weather.start.view(np.int64)
    phase = usual_phase(starts, weather.interval)
    by_sensor: dict[int, list[Readings]] = {}
    for part in parts:
        by_sensor.setdefault(part.sensor, []).append(part)
        if (part.unit.kind, part.unit.scale) != (unit.kind, unit.scale):
            log.assumed.append(f"Observations in {part.unit.text} were converted to {unit.text}.")
    blocks = []
    for sensor in sorted(by_sensor):
        rows = _joined([_rows(part, unit, weather, site, gas) for part in by_sensor[sensor]])
        rows = _without_duplicates(rows, names[sensor], log)
        middle = rows.pop("middle")
        if "x" not in rows:
            grid = floor_to(middle, weather.interval, phase)
            rows = _means(rows | {"time": np.where(rows["interval"] < 0, grid, starts[rows["interval"]])})
        blocks.append(rows | {"sensor": np.full(len(rows["time"]), sensor, np.int32)})
    rows = _joined(blocks)
    del blocks
    order = np.argsort(rows["time"], kind="stable")
    for name in rows:
        rows[name] = rows[name][order]
    log.drop("observations", (rows["interval"] < 0).sum(), "at times without weather")
    track = Track(*(rows[name] for name in _TRACK)) if "x" in rows else None
    times = rows["time"].view("datetime64[ns]")
    return Observations(
        times, rows["interval"], rows["sensor"], rows["value"], unit, rows.get("uncertainty"), track
    )


def _rows(part: Readings, unit: Unit, weather: Weather, site: Site, gas: Gas) -> Rows:
    # A moving sensor's reading belongs to its place and moment, however long until the next.
    length = min(part.interval or weather.interval, weather.interval)
    middle = part.starts + nanoseconds(length / 2)
    interval = locate(middle, weather.start.view(np.int64), weather.interval)
    if part.unit.kind != unit.kind:
        factor = _unit_factors(part.unit, unit, weather, site, gas)[interval]
        errors = None if part.uncertainties is None else part.uncertainties * factor
        part = replace(part, values=part.values * factor, uncertainties=errors)
    rows = {"time": part.starts, "middle": middle, "interval": interval, "value": part.values}
    if part.uncertainties is not None:
        rows["uncertainty"] = part.uncertainties
    return rows if part.track is None else rows | dict(zip(_TRACK, part.track, strict=True))


def _joined(blocks: list[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    names = dict.fromkeys(name for block in blocks for name in block)
    sizes = [len(block["time"]) for block in blocks]
    return {
        name: np.concatenate(
            [
                block.pop(name) if name in block else np.full(size, np.nan)
                for block, size in zip(blocks, sizes, strict=True)
            ]
        )
        for name in names
    }


def _without_duplicates(rows: Rows, name: str, log: Log) -> Rows:
    """In order of time, and with each repeated row once."""
    if (np.diff(rows["time"]) > 0).all():
        return rows
    repeated = pd.DataFrame(rows).drop(columns=["middle", "interval"]).duplicated().to_numpy()
    log.drop("observations", repeated.sum(), "duplicates")
    order = np.lexsort((rows["value"], rows["time"]))
    rows = {key: column[order[~repeated[order]]] for key, column in rows.items()}
    if "x" not in rows and len(shared := rows["time"][1:][np.diff(rows["time"]) == 0]):
        log.warnings.append(
            f"Sensor {name!r} has different readings at the same time, {len(shared)} times, first at "
            f"{show_time(shared[0])}. They were averaged."
        )
    return rows


def _means(rows: Rows) -> Rows:
    """One row for each distinct time. Errors are taken as independent."""
    if (np.diff(rows["time"]) > 0).all():
        return rows
    times, first, index, counts = np.unique(
        rows["time"], return_index=True, return_inverse=True, return_counts=True
    )
    means = {
        "time": times,
        "interval": rows["interval"][first],
        "value": group_mean(rows["value"], index, len(times)),
    }
    if "uncertainty" in rows:
        means["uncertainty"] = np.sqrt(group_mean(rows["uncertainty"] ** 2, index, len(times)) / counts)
    return means


def convert_limits(case: Case, units: Mapping[str, Unit | None]) -> Case:
    """Put detection limits in the observations' kind of unit, or as mole fractions if there are none."""
    wanted = case.observations.unit if case.observations else None
    sensors = []
    for sensor in case.sensors:
        if sensor.is_gauge:
            sensor = replace(sensor, detection_limit=None)
        elif sensor.detection_limit is not None and (unit := units[sensor.name]):
            target = wanted or Unit("ppm", "mole_fraction", 1e-6)
            factor = _unit_factors(unit, target, case.weather, case.site, case.gas)[-1]
            sensor = replace(sensor, detection_limit=float(sensor.detection_limit * factor))
        sensors.append(sensor)
    return replace(case, sensors=tuple(sensors))
