"""Signs of a wrong unit, a faulty sensor or a wrong clock in the observations."""

from collections.abc import Mapping, Sequence

import numpy as np

from plume.case import Case, Floats, Observations, Sensor, Weather
from plume.errors import InputError
from plume.io.gases import find_formula
from plume.io.log import Log
from plume.io.mistakes.stuck import stuck_readings
from plume.io.observations.values import Readings
from plume.io.times import show_time
from plume.io.timing.intervals import group_rows
from plume.io.validation import list_names

AMBIENT = {"CH4": (1.5e-6, 3e-6), "CO2": (350e-6, 550e-6), "N2O": (0.3e-6, 0.4e-6)}
"""Mole fractions that hold the background of outdoor air, with room for a poor calibration."""
FEWEST_TO_BE_SURE = 20


def check_units(parts: Sequence[Readings], names: Sequence[str], gas: str | None, log: Log) -> None:
    """A baseline a thousand times the air's own, or a thousandth of it, is a wrong label."""
    if (formula := find_formula(gas)) not in AMBIENT:
        return
    low, high = AMBIENT[formula]
    fractions = [part for part in parts if part.unit.kind == "mole_fraction"]
    baselines = [_baseline(part.values) for part in fractions]
    all_high = all(low < baseline / 1000 < high for baseline in baselines)
    refused: set[str] = set()
    for part, baseline in zip(fractions, baselines, strict=True):
        level = f"{baseline / part.unit.scale:.4g} {part.unit.text}"
        found = f"{formula} at {names[part.sensor]!r} is about {level}"
        if part.unit.scale == 1e-6 and low < baseline / 1000 < high:
            message = f"{found}, a thousand times outdoor air: the values look like ppb. {_relabel('ppb')}"
            if not all_high and len(part.values) < FEWEST_TO_BE_SURE:
                log.warnings.append(message)
            elif part.origin not in refused:
                refused.add(part.origin)
                log.refuse(InputError(f"{part.origin}: {message}"))
        elif part.unit.scale == 1e-9 and low < baseline * 1000 < high:
            log.warnings.append(
                f"{found}, a thousandth of outdoor air. Unless the background was already taken off, the "
                f"values look like ppm. {_relabel('ppm')}"
            )
        elif baseline < -10 * high:
            log.warnings.append(f"{found}, far below zero. Check its unit, and any code for a missing value.")


def _baseline(values: Floats) -> float:
    return float(np.quantile(values[:: 1 + len(values) // 10_000], 0.1))


def _relabel(unit: str) -> str:
    return (
        f'Correct the header, or use columns = {{ "its header" = "its name [{unit}]" }} under [observations].'
    )


def check_readings(case: Case, log: Log) -> None:
    if (observations := case.observations) is None:
        return
    _check_overlap(case.weather, observations, log)
    varying = {}
    for sensor, rows in zip(case.sensors, group_rows(observations.sensor, len(case.sensors)), strict=True):
        if not len(rows) and not sensor.is_gauge:
            log.ignored.append(f"sensor {sensor.name!r}, which has no readings")
        if len(rows) >= FEWEST_TO_BE_SURE and np.ptp(values := observations.value[rows]):
            varying[sensor] = values
    _check_stuck(case, observations, log)
    _check_twins(varying, log)
    if observations.unit.kind == "mole_fraction" and (formula := find_formula(case.gas.name)) in AMBIENT:
        _check_zeros(varying, AMBIENT[formula][0], log)


def _check_overlap(weather: Weather, observations: Observations, log: Log) -> None:
    share = float(np.mean(observations.interval >= 0))
    spans = describe_spans(weather, "observations", observations.time[0], observations.time[-1])
    if not share:
        log.refuse(InputError(f"The weather and the observations do not overlap: {spans}"))
    elif share < 0.5:
        log.warnings.append(
            f"The weather and the observations overlap for only {share:.0%} of the readings: {spans}"
        )


def describe_spans(weather: Weather, what: str, first: np.datetime64, last: np.datetime64) -> str:
    """For a message on records that should cover the same time."""
    return (
        f"the weather runs from {show_time(weather.start[0])} to {show_time(weather.end[-1])}, and the "
        f"{what} from {show_time(first)} to {show_time(last)}. Check the files, and each table's timezone "
        "and day_first."
    )


def _check_stuck(case: Case, observations: Observations, log: Log) -> None:
    unit = observations.unit
    for sensor, spans in stuck_readings(case).items():
        rows = max(spans, key=len)
        first, last = (show_time(observations.time[row]) for row in rows[[0, -1]])
        more = f", and in {len(spans) - 1} shorter runs" if len(spans) > 1 else ""
        log.warnings.append(
            f"Sensor {case.sensors[sensor].name!r} looks stuck: it reads "
            f"{observations.value[rows[0]] / unit.scale:.6g} {unit.text} {len(rows):,} times in a row, from "
            f"{first} to {last}{more}. Those readings are left out. Have the sensor checked."
        )


def _check_twins(series: Mapping[Sensor, Floats], log: Log) -> None:
    seen: dict[int, str] = {}
    for sensor, values in series.items():
        if (twin := seen.setdefault(hash(values.tobytes()), sensor.name)) != sensor.name:
            log.warnings.append(
                f"Sensors {twin!r} and {sensor.name!r} have the very same readings. Check their files."
            )


def _check_zeros(series: Mapping[Sensor, Floats], lowest_ambient: float, log: Log) -> None:
    names = [
        sensor.name
        for sensor, values in series.items()
        if not sensor.detection_limit
        and (values == 0).any()
        and np.quantile(values[values != 0], 0.05) > lowest_ambient
    ]
    if names:
        log.warnings.append(
            f"Some readings of {list_names(names)} are exactly zero, which outdoor air never is. If zero "
            "means no value, set missing = [0] under [observations]."
        )
