"""Signs of a wrong unit, a faulty sensor or a wrong clock in the observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from plume.case import Case, Floats, Gas, Observations, Sensor, Weather
from plume.errors import InputError
from plume.io.gases import AMBIENT, find_formula
from plume.io.log import Log
from plume.io.mistakes.stuck import stuck_readings
from plume.io.observations.values import Readings
from plume.io.times import show_time
from plume.io.timing.intervals import group_rows
from plume.io.validation import list_names
from plume.met.air import DEFAULT_TEMPERATURE, GAS_CONSTANT, standard_pressure

FEWEST_TO_BE_SURE = 20


def check_units(parts: Sequence[Readings], names: Sequence[str], gas: str | None, log: Log) -> None:
    """A baseline a thousand times the air's own, or a thousandth of it, is a wrong label."""
    if (formula := find_formula(gas)) not in AMBIENT:
        return
    low, high = AMBIENT[formula]
    baselines = {part: _baseline(part.values) for part in parts if part.unit.kind == "mole_fraction"}
    all_high = all(low < baseline / 1000 < high for baseline in baselines.values())

    def found(part: Readings) -> str:
        level = baselines[part] / part.unit.scale
        return f"{formula} at {names[part.sensor]!r} is about {level:.4g} {part.unit.text}"

    mislabelled: dict[tuple[str, str], list[Readings]] = {}
    for part, baseline in baselines.items():
        if part.unit.scale == 1e-6 and low < baseline / 1000 < high:
            mislabelled.setdefault((part.table.origin, "ppb"), []).append(part)
        elif part.unit.scale == 1e-9 and low < baseline * 1000 < high:
            mislabelled.setdefault((part.table.origin, "ppm"), []).append(part)
        elif baseline < -10 * high:
            log.warnings.append(
                f"{found(part)}, far below zero. Check its unit, and any code for a missing value."
            )
    warnings: dict[str, str] = {}
    for (origin, unit), own in mislabelled.items():
        labels = {part.column.header: f"{part.column.name} [{unit}]" for part in own}
        fix = f"Correct the header, or set {own[0].table.renaming(labels)}."
        if unit == "ppm":
            message = "a thousandth of outdoor air. Unless the background was already taken off,"
        else:
            message = "a thousand times outdoor air:"
        message = f"{found(own[0])}, {message} the values look like {unit}. {fix}"
        if unit == "ppb" and (all_high or any(len(part.values) >= FEWEST_TO_BE_SURE for part in own)):
            log.origin = origin
            log.refuse(InputError(f"{origin}: {message}"), fix)
        else:
            warnings.setdefault(fix, message)
    log.warnings.extend(warnings.values())


def _baseline(values: Floats) -> float:
    return float(np.quantile(values[:: 1 + len(values) // 10_000], 0.1))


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


def without_zeros(parts: Sequence[Readings], sensors: Sequence[Sensor], gas: Gas, log: Log) -> list[Readings]:
    """Drop the zeros that an instrument writes when it has no value, before they are averaged with any."""
    low, high = AMBIENT.get(find_formula(gas.name) or "", (np.inf, np.inf))
    moles_of_air = standard_pressure(0.0) / (GAS_CONSTANT * DEFAULT_TEMPERATURE)  # in a cubic metre
    per_fraction = {"mass_concentration": moles_of_air * (gas.molar_mass or np.nan)}
    coded, doubtful = [], []
    for at in sorted({part.sensor for part in parts if not part.values.all()}):
        own = [part for part in parts if part.sensor == at]
        values = np.concatenate([part.values / per_fraction.get(part.unit.kind, 1.0) for part in own])
        if sensors[at].detection_limit or not values.any():
            continue
        lowest = np.quantile(values[values != 0], 0.05)
        analyser = all(part.table.raw.gases for part in own)  # which resolves too finely ever to read zero
        # Zeros that are many, or under plumes alone, may be what is left once a background is taken off.
        if analyser or (low < lowest < high and np.mean(values == 0) < 0.5):
            coded.append(at)
        elif lowest > low:
            doubtful.append(at)
    if coded:
        log.warnings.append(
            f"Some readings of {list_names(sensors[at].name for at in coded)} are exactly zero, as when an "
            "analyser restarts. They were left out."
        )
    if doubtful:
        log.warnings.append(
            f"Some readings of {list_names(sensors[at].name for at in doubtful)} are exactly zero, which "
            "outdoor air never is. If zero means no value, set missing = [0] under [observations]."
        )
    kept = (_nonzero(part, log) if part.sensor in coded else part for part in parts)
    return [part for part in kept if len(part.values)]


def _nonzero(part: Readings, log: Log) -> Readings:
    keep = part.values != 0
    log.drop("observations", (~keep).sum(), "exactly zero")
    arrays = {name: getattr(part, name) for name in ("starts", "values", "uncertainties", "track")}
    return replace(part, **{name: each[..., keep] for name, each in arrays.items() if each is not None})
