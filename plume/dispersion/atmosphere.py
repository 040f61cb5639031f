"""Each interval's air as the record that the kernels read."""

import numpy as np

from plume.case import Floats, Indices
from plume.dispersion.records import AIR, LEVELS, PROFILES, Record
from plume.dispersion.transport import Transport
from plume.met.profiles import tabulate


def pack_air(transport: Transport, intervals: Indices, tallest: float) -> Record:
    """Tabulate valid intervals as high as a plume can matter, for sources and receptors up to `tallest` m."""
    values = {name: column[intervals] for name, column in transport.layer.values.items()}
    convective = values["obukhov_length"] < 0.0
    highest = max(tallest, 5.0, np.max(values["mixing_height"], where=convective, initial=0.0))
    heights = LEVELS[: np.searchsorted(LEVELS, highest) + 2]
    profiles = tabulate(values, heights, transport.gradual_inversion)

    airs = np.zeros(len(intervals), AIR).view(np.recarray)
    for name in PROFILES:
        airs[name][:, : len(heights)] = profiles[name]
    for name in ("friction_velocity", "obukhov_length", "mixing_height"):
        airs[name] = values[name]
    airs["convective_velocity"] = np.nan_to_num(values["convective_velocity"])
    airs["toward_east"], airs["toward_north"] = (
        -np.sin(values["wind_direction"]),
        -np.cos(values["wind_direction"]),
    )
    airs["mixing_distance"] = _mixing_distance(profiles, heights, airs["mixing_height"])
    return airs


def _mixing_distance(profiles: dict[str, Floats], heights: Floats, mixing_height: Floats) -> Floats:
    """xm = zi·⟨U⟩/⟨σw⟩ [m], over which convection mixes a plume through the layer."""
    spacing = np.diff(heights)
    depth = np.clip(mixing_height[:, None] - heights[:-1], 0.0, spacing)
    upper = 0.5 * depth * depth / spacing

    def integral(profile: Floats) -> Floats:
        return np.sum((depth - upper) * profile[:, :-1] + upper * profile[:, 1:], axis=1)

    return mixing_height * integral(profiles["wind_speed"]) / np.maximum(integral(profiles["sigma_w"]), 1e-6)
