"""The site, the gas and the choice of model. None means that the user did not say."""

from dataclasses import dataclass
from typing import Literal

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
