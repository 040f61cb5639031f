"""What was read from a case, and is it enough?"""

import math
from dataclasses import dataclass

import numpy as np

from plume.analysis.gauges import chosen_samples, cover_notes, cover_samples
from plume.analysis.selection import Selection, in_window, interval_mask, sensor_mask
from plume.case import Case, Floats, Mask, Notes, Sensor, Source
from plume.errors import InputError
from plume.io.intervals import group_rows
from plume.met.boundary_layer import BoundaryLayer


@dataclass(frozen=True)
class Coverage:
    """A sensor's `readings` in the window, and how many are `usable`, having a wind that is not calm.

    `levels` are their lowest, median and highest, in its own `unit`. A gauge's readings are its samples.
    """

    sensor: Sensor
    readings: int = 0
    usable: int = 0
    levels: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    unit: str | None = None


def sensor_coverage(case: Case, selection: Selection, layer: BoundaryLayer) -> list[Coverage]:
    """What each chosen sensor has to offer."""
    found = _gas_coverage(case, selection, layer) | _gauge_coverage(case, selection, layer)
    chosen = np.flatnonzero(sensor_mask(case, selection)).tolist()
    return [found.get(at, Coverage(case.sensors[at])) for at in chosen]


def _gas_coverage(case: Case, selection: Selection, layer: BoundaryLayer) -> dict[int, Coverage]:
    if (readings := case.observations) is None:
        return {}
    has_weather = readings.interval >= 0
    inside: Mask = np.where(
        has_weather, interval_mask(case, selection)[readings.interval], in_window(readings.time, selection)
    )
    usable, unit = has_weather & layer.valid[readings.interval], readings.unit
    return {
        at: _covered(case.sensors[at], readings.value[rows] / unit.scale, usable[rows], unit.text)
        for at, own in enumerate(group_rows(readings.sensor))
        if len(rows := own[inside[own]])
    }


def _gauge_coverage(case: Case, selection: Selection, layer: BoundaryLayer) -> dict[int, Coverage]:
    if (deposits := case.deposits) is None:
        return {}
    inside, usable = chosen_samples(case, deposits, selection), cover_samples(case, deposits, layer).usable
    values = deposits.flux / deposits.scale
    return {
        at: _covered(case.sensors[at], values[rows], usable[rows], unit.text)
        for at, unit in deposits.units.items()
        if (rows := inside & (deposits.sensor == at)).any()
    }


def _covered(sensor: Sensor, values: Floats, usable: Mask, unit: str) -> Coverage:
    low, middle, high = np.quantile(values, [0.0, 0.5, 1.0])
    return Coverage(sensor, len(values), int(usable.sum()), (low, middle, high), unit)


def shortfalls(case: Case, coverage: list[Coverage]) -> Notes:
    """Warnings for observations that could not give a rate, or would give a biased one."""
    warnings = [case.emptied[each.sensor.name] for each in coverage if each.sensor.name in case.emptied]
    if case.observations is None and case.deposits is None:
        return Notes(warnings=() if case.notes.warnings else tuple(warnings))
    coverage = [each for each in coverage if each.sensor.name not in case.emptied]
    if idle := ", ".join(each.sensor.name for each in coverage if not each.usable):
        warnings.append(
            f"These sensors have no observation with a usable wind: {idle}."
            if any(each.usable for each in coverage)
            else "No observation has a usable wind, so no rate can be estimated."
        )
    by_volume = case.observations is not None and case.observations.unit.kind == "mole_fraction"
    if by_volume and case.site.elevation is None and np.isnan(case.weather["pressure"]).all():
        warnings.append(
            "The weather has no pressure, so the site was taken to be at sea level. That raises every rate "
            "by about 12% for each 1,000 m that it is higher. Set [site] elevation."
        )
    return Notes(warnings=tuple(warnings))


def refuse_emptied(case: Case, selection: Selection) -> None:
    """Name the cause, if none of the chosen sensors has a reading because all their rows were dropped."""
    chosen = sensor_mask(case, selection)
    if any(chosen[rows.sensor].any() for rows in (case.observations, case.deposits) if rows is not None):
        return
    names = (sensor.name for sensor, wanted in zip(case.sensors, chosen, strict=True) if wanted)
    if causes := [case.emptied[name] for name in names if name in case.emptied]:
        fix = "Choose other sensors or, if those rows are good, correct [observations] status or missing."
        raise InputError(" ".join([*causes[:5], fix]))


def sampling_notes(case: Case, selection: Selection, layer: BoundaryLayer) -> Notes:
    if case.deposits is None:
        return Notes()
    return cover_notes(case, case.deposits, selection, cover_samples(case, case.deposits, layer))


def sensor_kind(sensor: Sensor) -> str:
    if sensor.is_gauge:
        return sensor.measures.replace("_deposition", " gauge")
    return "moving" if sensor.moving else "open path" if sensor.far_end else "point"


def path_length(sensor: Sensor) -> float:
    """An open path's length [m], and NaN for any other sensor."""
    return math.dist((sensor.x, sensor.y, sensor.height), sensor.far_end) if sensor.far_end else math.nan


def source_kind(source: Source) -> str:
    if source.is_stack:
        return "stack"
    return "area" if source.rings else "volume" if source.sigma_y0 or source.sigma_z0 else "point"
