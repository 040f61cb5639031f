"""Each interval's air as the record that the kernels read."""

from collections.abc import Mapping
from math import log

import numpy as np

from plume.case import Floats, Gas, Indices
from plume.case.geometry import Measure
from plume.dispersion.records import AIR, LEVELS, PROFILES, Record
from plume.dispersion.transport import Transport
from plume.met.profiles import tabulate

MILLIMETRE_AN_HOUR = 1e-3 / 3600.0  # m/s


def pack_air(transport: Transport, intervals: Indices, tallest: float) -> Record:
    """Tabulate valid intervals as high as a plume can matter, for sources and receptors up to `tallest` m."""
    values = {name: column[intervals] for name, column in transport.layer.values.items()}
    convective = values["obukhov_length"] < 0.0
    highest = max(tallest, 5.0, float(np.max(values["mixing_height"], where=convective, initial=0.0)))
    heights = LEVELS[: np.searchsorted(LEVELS, highest) + 2]
    profiles = tabulate(values, heights, transport.gradual_inversion)

    airs = np.zeros(len(intervals), AIR)
    for name in PROFILES:
        airs[name][:, : len(heights)] = profiles[name]
    for name in ("friction_velocity", "obukhov_length", "mixing_height"):
        airs[name] = values[name]
    airs["convective_velocity"] = np.fmax(values["convective_velocity"], 0.0)
    airs["toward_east"] = -np.sin(values["wind_direction"])
    airs["toward_north"] = -np.cos(values["wind_direction"])
    if convective.any():
        airs["mixing_distance"] = _mixing_distance(profiles, heights, airs["mixing_height"])
    _set_losses(airs, transport.gas, values["precipitation"])
    set_measure(airs, "concentration")
    return airs.view(np.recarray)


def _mixing_distance(profiles: Mapping[str, Floats], heights: Floats, mixing_height: Floats) -> Floats:
    """xm = zi·⟨U⟩/⟨σw⟩ [m], over which convection mixes a plume through the layer."""
    spacing = np.diff(heights)[:, None]
    depth = np.clip(mixing_height - heights[:-1, None], 0.0, spacing)
    upper = depth * depth * (0.5 / spacing)
    lower = depth - upper

    def integral(profile: Floats) -> Floats:
        return np.sum(lower * profile.T[:-1] + upper * profile.T[1:], axis=0)

    return mixing_height * integral(profiles["wind_speed"]) / np.maximum(integral(profiles["sigma_w"]), 1e-6)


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
