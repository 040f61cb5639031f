"""What a site is: validated, immutable, in SI units and UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

# The site, the gas and the choice of model. None means that the user did not say.


Scheme = Literal["field", "aermod", "simplified"]


@dataclass(frozen=True)
class Site:
    """`latitude` and `longitude` [degrees] are the origin of x and y, at `elevation` [m] above sea level.

    `roughness_length` is in metres, and `albedo` is the value at noon. `timezone` is a name or an offset.
    `terrain_unit` is that of the heights in the terrain's file, and overrules the file's own.
    """

    name: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    roughness_length: float | None = None
    albedo: float | None = None
    bowen_ratio: float | None = None
    timezone: str | None = None
    terrain_unit: str | None = None


@dataclass(frozen=True)
class Gas:
    """`molar_mass` is in kg/mol, `half_life` in s and `deposition_velocity` in m/s.

    Rain washes out `scavenging_coefficient` · (rain rate in mm/h) ** `scavenging_exponent` of it each second.
    """

    name: str | None = None
    molar_mass: float | None = None
    half_life: float | None = None
    deposition_velocity: float | None = None
    scavenging_coefficient: float | None = None
    scavenging_exponent: float = 0.8


@dataclass(frozen=True)
class Model:
    """An interval is calm if its wind is under `calm_below` m/s.

    With `align_wind`, the `field` scheme corrects the wind's direction to match the observed plumes.
    """

    scheme: Scheme = "field"
    calm_below: float = 0.28
    align_wind: bool = True


# Sources and sensors, in metres east (x) and true north (y) of the site's origin.


Ring = tuple[tuple[float, float], ...]
Measure = Literal["concentration", "dry_deposition", "wet_deposition", "total_deposition"]


@dataclass(frozen=True)
class Source:
    """A release: a point, a volume (with an initial size), an area (with `rings`) or a stack.

    `height` is above the ground, and `elevation` is the ground's, above sea level. An area's `rings` are
    its outlines and holes, unclosed and in either direction, and its `x`, `y` is its centroid. `rate` is
    the total in kg/s, for forward runs. `inventory_rate` [kg/s] is only ever set beside a result.

    A stack has a `diameter` [m] and an `exit_velocity` [m/s]. `exit_temperature` [K] is None for the air's.
    Any other source is a leak, whose own rise is that of `buoyant_rate` kg/s of the gas: none by default.
    """

    name: str
    x: float
    y: float
    height: float
    elevation: float = 0.0
    sigma_y0: float = 0.0
    sigma_z0: float = 0.0
    rings: tuple[Ring, ...] = ()
    rate: float | None = None
    diameter: float = 0.0
    exit_velocity: float = 0.0
    exit_temperature: float | None = None
    buoyant_rate: float = 0.0
    inventory_rate: float | None = None

    @property
    def is_stack(self) -> bool:
        return self.diameter > 0.0


@dataclass(frozen=True)
class Sensor:
    """A point, an open path (with a `far_end` of x, y and height) or a moving sensor.

    A moving sensor's positions are in the observations' `track`, and its own are NaN. `hill_height` is
    the elevation of the terrain that steers the flow; None means the sensor's own `elevation`.
    `detection_limit` is in the SI form of the observations' unit. A sensor that `measures` deposition
    is a gauge: it gets the flux onto the ground beneath it, whatever its height, and its limits are in the
    case's `deposits`.
    """

    name: str
    x: float
    y: float
    height: float
    far_end: tuple[float, float, float] | None = None
    moving: bool = False
    group: str | None = None
    elevation: float = 0.0
    hill_height: float | None = None
    detection_limit: float | None = None
    measures: Measure = "concentration"

    @property
    def is_gauge(self) -> bool:
        return self.measures != "concentration"


# What changes with time: weather, observations and scheduled emissions. NaN marks a missing value.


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
    their vector mean and `crosswind_sigma` [m/s] is the standard deviation of their crosswind components.
    A measured `sigma_v` or `sigma_theta` then includes it.
    """

    start: Times
    interval: float
    measured: Mapping[str, Floats]
    record_interval: float | None = None
    crosswind_sigma: Floats | None = None

    def __post_init__(self) -> None:
        _freeze(self.start, self.crosswind_sigma, *self.measured.values())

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


@dataclass(frozen=True, eq=False)
class Calibration:
    """What some known `releases` taught of a site, on the day that it was `made`.

    `bias` [rad] is added to the wind's direction. A sensor reads the `factor` times its gain times the model.
    `gains` holds each gain and its error by name. Errors are standard deviations, of the log for a factor.
    `scatter` is how much more the releases' factors differed than the model's errors allow.
    """

    bias: float
    bias_error: float
    factor: float
    factor_error: float
    scatter: float
    gains: Mapping[str, tuple[float, float]]
    made: date
    releases: int
    file: str = ""


# What a run must own up to.


@dataclass(frozen=True)
class Dropped:
    """A count of things that were passed over, such as 12 "weather intervals" for being "calm"."""

    what: str
    count: int
    why: str


@dataclass(frozen=True)
class Notes:
    """In words, what was assumed, what was ignored and what looks wrong; and counts of what was dropped."""

    assumed: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    dropped: tuple[Dropped, ...] = ()
    warnings: tuple[str, ...] = ()

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(
            tuple(dict.fromkeys(self.assumed + other.assumed)),
            tuple(dict.fromkeys(self.ignored + other.ignored)),
            self.dropped + other.dropped,
            tuple(dict.fromkeys(self.warnings + other.warnings)),
        )


# Everything that is known of a site, in one value.


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A site, ready to compute on. `plume.load_case` and `plume.make_case` build one.

    It is for reading only. Lengths are in metres, angles in radians (but latitude and longitude in degrees),
    times in UTC, and all else in SI units.

    Attributes
    ----------
    weather
        The measured weather on the case's intervals, such as `weather["wind_speed"]`.
    sources
        In the order of their table.
    sensors
        In the order of their table, and then the moving ones that only the observations name.
    observations
        The gas sensors' readings; None if there are none.
    emissions
        The schedule of rates for forward runs.
    site
        The section [site] of the settings, with any origin or elevation that the files gave.
    gas
        The section [gas], with the molar mass of a known gas.
    model
        The section [model], with its defaults.
    settings
        The settings as the user wrote them.
    inputs
        The SHA-256 of each file that was read.
    notes
        What reading the files assumed, ignored, dropped and warned of.
    deposits
        The deposition gauges' samples; None if there are none.
    terrain
        The GeoTIFF that [site] terrain names.
    emptied
        For each sensor whose readings were all dropped, a sentence that says why.
    image
        The georeferenced picture that [site] image names, for the site plan.
    calibration
        The one that [inversion] calibration names.
    """

    weather: Weather
    sources: tuple[Source, ...] = ()
    sensors: tuple[Sensor, ...] = ()
    observations: Observations | None = None
    emissions: tuple[Emission, ...] = ()
    site: Site = field(default_factory=Site)
    gas: Gas = field(default_factory=Gas)
    model: Model = field(default_factory=Model)
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[Path, str] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    deposits: Deposits | None = None
    terrain: Path | None = None
    emptied: Mapping[str, str] = field(default_factory=dict)
    image: Path | None = None
    calibration: Calibration | None = None

    def __repr__(self) -> str:
        readings = len(self.observations or ()) + len(self.deposits or ())
        return (
            f"<Case {self.site.name or 'unnamed'}: {len(self.sources)} sources, {len(self.sensors)} sensors, "
            f"{len(self.weather)} intervals of {self.weather.interval:g} s, {readings} observations>"
        )
