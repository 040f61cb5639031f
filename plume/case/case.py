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

    `settings` is the user's settings as given, `inputs` maps each file that was read to its SHA-256, and
    `notes` says what reading them assumed and dropped. `observations` are concentrations, and gauges'
    samples are in `deposits`.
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

    def __repr__(self) -> str:
        readings = len(self.observations or ()) + len(self.deposits or ())
        return (
            f"<Case {self.site.name or 'unnamed'}: {len(self.sources)} sources, {len(self.sensors)} sensors, "
            f"{len(self.weather)} intervals of {self.weather.interval:g} s, {readings} observations>"
        )
