"""Sources and sensors, in metres east (x) and true north (y) of the site's origin."""

from dataclasses import dataclass
from typing import Literal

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
