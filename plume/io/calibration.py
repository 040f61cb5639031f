"""calibration.toml: write it, read it, and check that it fits the case that names it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import plume
from plume.case import Calibration, Case, Sensor
from plume.errors import InputError
from plume.io.case_file import read_settings_file
from plume.io.coordinates import to_geographic, to_local
from plume.io.validation import Directory, Log, Section, list_names, validate

MOVED = 2.0  # m: more than a survey's error
STALE_DAYS = 365  # Vanes are serviced and sites change about yearly.
MOST_FACTOR = 10.0
"""No plume model is this far out: a larger factor comes from a wrong unit, time or source."""
AGAIN = "Run plume calibrate again, or remove calibration under [inversion]."

_Error = Annotated[float, Field(ge=0, le=90)]
_Factor = Annotated[float, Field(ge=1.0 / MOST_FACTOR, le=MOST_FACTOR)]


class _SensorEntry(Section):
    name: str
    gain: _Factor
    gain_error: _Error
    x: float | None = None
    y: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    height: float | None = None


class _File(Section):
    format_version: int
    version: str
    made: date
    last_release: date
    releases: int
    gas: str
    scheme: str
    wind_bias: Annotated[float, Field(ge=-90, le=90)]
    wind_bias_error: _Error
    factor: _Factor
    factor_error: _Error
    scatter: _Error
    sensors: list[_SensorEntry]


def calibration_text(case: Case, calibration: Calibration, last_release: np.datetime64) -> str:
    """The file for a calibration of this case's sensors."""

    def lines(values: Mapping[str, Any]) -> list[str]:
        def shown(value: Any) -> str:
            text = str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
            return text.replace("\x7f", "\\u007f")

        return [f"{key} = {shown(value)}" for key, value in values.items()]

    head = {
        "format_version": 1,
        "version": plume.__version__,
        "made": calibration.made,
        "last_release": last_release.astype("datetime64[D]").item(),
        "releases": calibration.releases,
        "gas": case.gas.name or "",
        "scheme": case.model.scheme,
        "wind_bias": round(float(np.degrees(calibration.bias)), 2),
        "wind_bias_error": round(float(np.degrees(calibration.bias_error)), 2),
        "factor": round(calibration.factor, 4),
        "factor_error": round(calibration.factor_error, 4),
        "scatter": round(calibration.scatter, 4),
    }
    text = [
        '# To apply this to a case, put calibration = "PATH" under [inversion] in its case.toml.',
        "# wind_bias [degrees] is added to the wind's direction. A sensor reads factor * gain * model.",
        "# Errors are standard deviations: in degrees for the wind, and of the logarithm for the rest.",
        *lines(head),
    ]
    for sensor in case.sensors:
        if sensor.name in calibration.gains:
            gain, error = (round(each, 4) for each in calibration.gains[sensor.name])
            entry = {"name": sensor.name, "gain": gain, "gain_error": error, **_place(case, sensor)}
            text += ["", "[[sensors]]", *lines(entry)]
    return "\n".join(text) + "\n"


def _place(case: Case, sensor: Sensor) -> dict[str, float]:
    if sensor.moving:
        return {}
    place = {"x": round(sensor.x, 2), "y": round(sensor.y, 2), "height": round(sensor.height, 2)}
    if case.site.latitude is not None:
        found = to_geographic(case.site, np.array([sensor.x]), np.array([sensor.y]))
        place |= {key: round(each[0], 8) for key, each in zip(("latitude", "longitude"), found, strict=True)}
    return {key: float(value) for key, value in place.items()}


def _moved(case: Case, sensor: Sensor, entry: _SensorEntry) -> float:
    """How far [m] a sensor is from where it was calibrated. Two cases may have different origins."""
    if sensor.moving or entry.x is None or entry.y is None or entry.height is None:
        return 0.0
    x, y = entry.x, entry.y
    if case.site.latitude is not None and entry.latitude is not None and entry.longitude is not None:
        (x,), (y,) = to_local(case.site, np.array([entry.latitude]), np.array([entry.longitude]))
    return float(np.linalg.norm([sensor.x - x, sensor.y - y, sensor.height - entry.height]))


def with_calibration(case: Case, name: Any, folder: Path, log: Log) -> Case:
    """The case with the calibration in the file that it names.

    Raises
    ------
    InputError
        If the file is missing or malformed, or is for another gas or scheme, or other sensors or places.
    """
    if not isinstance(name, str | Path) or not str(name).strip():
        raise InputError(f'[inversion] calibration is {name!r}. Give a path, like "calibration.toml".')
    path = folder / name
    path = path / "calibration.toml" if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"[inversion] calibration: {path} does not exist. Correct the path, or remove the line and make "
            "the file with: plume calibrate CASE --releases FILE"
        )
    file = validate(_File, read_settings_file(path, log), f"The calibration {path}")
    for what, theirs, ours in (("gas", file.gas, case.gas.name), ("scheme", file.scheme, case.model.scheme)):
        if theirs != (ours or ""):
            raise InputError(f"The calibration {path} is for the {what} {theirs!r}, not {ours!r}. {AGAIN}")
    directory, gains = Directory([entry.name for entry in file.sensors]), {}
    sensors = [sensor for sensor in case.sensors if not sensor.is_gauge]
    for sensor in sensors:
        if (at := directory.find(sensor.name)) is not None:
            if (moved := _moved(case, sensor, entry := file.sensors[at])) > MOVED:
                raise InputError(
                    f"The calibration {path} is stale: {sensor.name} has moved by {moved:.1f} m. {AGAIN}"
                )
            gains[sensor.name] = entry.gain, entry.gain_error
    if not gains:
        raise InputError(
            f"The calibration {path} is for the sensors {list_names(directory.names)}, and this case has "
            f"none of them. {AGAIN}"
        )
    if new := [sensor.name for sensor in sensors if sensor.name not in gains]:
        log.warnings.append(f"The calibration has no gain for {list_names(new)}: only its factor applies.")
    days = (case.weather.start[[0, -1]] - np.datetime64(file.last_release)) / np.timedelta64(1, "D")
    if (age := np.abs(days).max()) > STALE_DAYS:
        log.warnings.append(f"The calibration may be stale: its releases are {age:.0f} days from these data.")
    if file.version != plume.__version__:
        log.warnings.append(f"The calibration may be stale: it is for the model of plume {file.version}.")
    bias, error = np.radians([file.wind_bias, file.wind_bias_error]).tolist()
    found = Calibration(
        bias, error, file.factor, file.factor_error, file.scatter, gains, file.made, file.releases, str(name)
    )
    return replace(case, calibration=found)
