"""What a site is: validated, immutable, in SI units and UTC."""

from plume.case.case import Case
from plume.case.geometry import Sensor, Source
from plume.case.notes import Dropped, Notes
from plume.case.series import (
    Deposits,
    Emission,
    Floats,
    Indices,
    Mask,
    Observations,
    Times,
    Track,
    Unit,
    Weather,
)
from plume.case.settings import Gas, Model, Site

__all__ = [
    "Case",
    "Deposits",
    "Dropped",
    "Emission",
    "Floats",
    "Gas",
    "Indices",
    "Mask",
    "Model",
    "Notes",
    "Observations",
    "Sensor",
    "Site",
    "Source",
    "Times",
    "Track",
    "Unit",
    "Weather",
]
