"""Each interval's air as the record that the kernels read."""

from math import log

import numpy as np

from plume.case import Floats, Gas, Indices
from plume.case.geometry import Measure
from plume.dispersion.lanes import WIDTH
from plume.dispersion.records import AIR, Record
from plume.dispersion.tabulation import fill_profiles
from plume.dispersion.transport import Transport
from plume.met.profiles import Air, as_air

MILLIMETRE_AN_HOUR = 1e-3 / 3600.0  # m/s
NEEDED = (*Air._fields, "wind_direction", "precipitation")


def pack_air(transport: Transport, intervals: Indices, tallest: float) -> Record:
    """Tabulate valid intervals as high as a plume can matter, for sources and receptors up to `tallest` m."""
    values = {name: transport.layer.values[name][intervals] for name in NEEDED}
    air, airs = as_air(values), np.zeros(len(intervals), AIR)
    for name in ("friction_velocity", "obukhov_length", "mixing_height", "convective_velocity"):
        airs[name] = getattr(air, name)
    airs["mechanical_mixing_height"] = air.mechanical_mixing_height
    airs["toward_east"] = -np.sin(values["wind_direction"])
    airs["toward_north"] = -np.cos(values["wind_direction"])
    _set_losses(airs, transport.gas, values["precipitation"])
    set_measure(airs, "concentration")

    columns = np.zeros((len(air), len(intervals) + WIDTH), np.float32)
    columns[:, : len(intervals)] = air
    fill_profiles(columns, tallest, transport.gradual_inversion, np.empty((5, WIDTH), np.float32), airs)
    return airs


def _set_losses(airs: Record, gas: Gas, precipitation: Floats) -> None:
    if gas.half_life:
        airs["decay"] = log(2.0) / gas.half_life
    if gas.deposition_velocity:
        airs["deposition_velocity"] = gas.deposition_velocity
    if gas.scavenging_coefficient:
        rain = np.fmax(precipitation, 0.0) / MILLIMETRE_AN_HOUR
        airs["washout"] = np.where(
            rain > 0.0, gas.scavenging_coefficient * rain**gas.scavenging_exponent, 0.0
        )


def set_measure(airs: Record, measure: Measure) -> None:
    """Have the kernels give the concentration, the dry flux vd·P, the wet flux Λ·∫P dz, or both fluxes."""
    dry, wet = (measure in (kind, "total_deposition") for kind in ("dry_deposition", "wet_deposition"))
    airs["air_weight"] = airs["deposition_velocity"] if dry else float(measure == "concentration")
    airs["column_weight"] = airs["washout"] if wet else 0.0
