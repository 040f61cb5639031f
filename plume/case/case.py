"""Everything that is known of a site, in one value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from plume.case.geometry import Sensor, Source
from plume.case.notes import Notes
from plume.case.series import Deposits, Emission, Observations, Weather
from plume.case.settings import Gas, Model, Site


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A site, ready to compute on. `plume.load_case` and `plume.make_case` build one.

    It is for reading only. Lengths are in metres, angles in radians (but latitude and longitude in degrees),
    times in UTC, and all else in SI units.

    Attributes:
        weather: The measured weather on the case's intervals, such as `weather["wind_speed"]`.
        sources: In the order of their table.
        sensors: In the order of their table, and then the moving ones that only the observations name.
        observations: The gas sensors' readings; None if there are none.
        emissions: The schedule of rates for forward runs.
        site: The section [site] of the settings, with any origin or elevation that the files gave.
        gas: The section [gas], with the molar mass of a known gas.
        model: The section [model], with its defaults.
        settings: The settings as the user wrote them.
        inputs: The SHA-256 of each file that was read.
        notes: What reading the files assumed, ignored, dropped and warned of.
        deposits: The deposition gauges' samples; None if there are none.
        terrain: The GeoTIFF that [site] terrain names.
        emptied: For each sensor whose readings were all dropped, a sentence that says why.
        image: The georeferenced picture that [site] image names, for the site plan.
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

    def __repr__(self) -> str:
        readings = len(self.observations or ()) + len(self.deposits or ())
        return (
            f"<Case {self.site.name or 'unnamed'}: {len(self.sources)} sources, {len(self.sensors)} sensors, "
            f"{len(self.weather)} intervals of {self.weather.interval:g} s, {readings} observations>"
        )
