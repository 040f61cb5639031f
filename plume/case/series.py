"""What changes with time: weather, observations and scheduled emissions. NaN marks a missing value."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]
"""datetime64[ns], in UTC."""

WEATHER_UNITS = MappingProxyType(
    {
        "wind_speed": "m/s",
        "wind_direction": "rad",
        "wind_height": "m",
        "temperature": "K",
        "pressure": "Pa",
        "cloud_cover": "1",
        "precipitation": "m/s",
        "sigma_v": "m/s",
        "sigma_theta": "rad",
        "sigma_w": "m/s",
        "friction_velocity": "m/s",
        "obukhov_length": "m",
        "heat_flux": "W/m^2",
        "convective_velocity": "m/s",
        "mixing_height": "m",
        "convective_mixing_height": "m",
        "mechanical_mixing_height": "m",
        "roughness_length": "m",
        "albedo": "1",
        "bowen_ratio": "1",
    }
)
"""The quantities that a weather table may hold, and their units inside the package."""


def _freeze(*values: object) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


def _freeze_fields(instance: Any) -> None:
    _freeze(*(getattr(instance, field.name) for field in fields(instance)))


@dataclass(frozen=True, eq=False)
class Weather:
    """The measured weather on the case's intervals, which rise in time and may have gaps between them.

    Each lasts `interval` seconds from its `start`. `measured` holds those of `WEATHER_UNITS` that were
    given, always with `wind_speed`, `wind_direction` (from, clockwise from true north) and `wind_height`.

    Where faster records, `record_interval` seconds long, were averaged into these intervals, the wind is
    their vector mean and `swing` [m/s] is the standard deviation of their crosswind components. A measured
    `sigma_v` or `sigma_theta` then includes that swing.
    """

    start: Times
    interval: float
    measured: Mapping[str, Floats]
    record_interval: float | None = None
    swing: Floats | None = None

    def __post_init__(self) -> None:
        _freeze(self.start, self.swing, *self.measured.values())

    def __len__(self) -> int:
        return len(self.start)

    def __contains__(self, name: str) -> bool:
        """Whether a quantity was measured."""
        return name in self.measured

    def __getitem__(self, name: str) -> Floats:
        """One quantity, all NaN if it was not measured."""
        if name not in WEATHER_UNITS:
            raise KeyError(f"{name!r} is not one of the weather's quantities: {', '.join(WEATHER_UNITS)}.")
        return self.measured[name] if name in self.measured else np.full(len(self), np.nan)

    @property
    def middle(self) -> Times:
        return self.start + np.timedelta64(round(self.interval * 5e8), "ns")

    @property
    def end(self) -> Times:
        return self.start + np.timedelta64(round(self.interval * 1e9), "ns")


@dataclass(frozen=True)
class Unit:
    """The user's unit of a reading. One of it is `scale` mol/mol, kg/m³, kg/m² or kg/m²/s, by its `kind`."""

    text: str
    kind: Literal["mole_fraction", "mass_concentration", "deposit", "deposition_flux"]
    scale: float


@dataclass(frozen=True, eq=False)
class Track:
    """Where each observation was made [m], as for a `Sensor`. NaN on the rows of fixed sensors."""

    x: Floats
    y: Floats
    height: Floats
    elevation: Floats
    hill_height: Floats

    def __post_init__(self) -> None:
        _freeze_fields(self)


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite readings, one a row, in order of `time` (their start) and then of sensor.

    `interval` indexes the case's weather, and is -1 where there is none. `sensor` indexes its sensors.
    A fixed sensor has at most one row in an interval, the mean of its readings. A moving sensor keeps each
    reading. `value` and `uncertainty` (one standard deviation) are in the SI form of `unit`. `end` is given
    only where some rows are gauges' samples, which outlast their interval.
    """

    time: Times
    interval: Indices
    sensor: Indices
    value: Floats
    unit: Unit
    uncertainty: Floats | None = None
    track: Track | None = None
    end: Times | None = None

    def __post_init__(self) -> None:
        _freeze_fields(self)

    def __len__(self) -> int:
        return len(self.time)


@dataclass(frozen=True, eq=False)
class Deposits:
    """What gauges caught, one sample a row, in order of `start` and then of sensor.

    `flux` [kg/m²/s] is the mean from `start` to `end`. Its `uncertainty` (one standard deviation) and its
    `limit` of detection are NaN where not known. `units` has the unit in which each gauge reports.
    """

    start: Times
    end: Times
    sensor: Indices
    flux: Floats
    uncertainty: Floats
    limit: Floats
    units: Mapping[int, Unit]

    def __post_init__(self) -> None:
        _freeze_fields(self)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def seconds(self) -> Floats:
        """How long each sample lasted."""
        return (self.end - self.start) / np.timedelta64(1, "s")

    @property
    def middle(self) -> Times:
        return self.start + (self.end - self.start) // 2

    @property
    def scale(self) -> Floats:
        """The flux [kg/m²/s] that one of its gauge's unit stands for, in each sample."""
        units = [self.units[sensor] for sensor in self.sensor.tolist()]
        amounts = np.array([unit.kind == "deposit" for unit in units], bool)
        return np.array([unit.scale for unit in units]) / np.where(amounts, self.seconds, 1.0)


@dataclass(frozen=True)
class Emission:
    """A source, by its index, releasing `rate` kg/s from `start` to `end`."""

    source: int
    start: np.datetime64
    end: np.datetime64
    rate: float
