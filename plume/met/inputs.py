"""The routine weather that every derivation needs, with whatever is absent filled in and owned up to."""

import numpy as np

from plume.case import Case, Floats, Mask, Notes
from plume.errors import InputError
from plume.met.air import DEFAULT_TEMPERATURE, standard_pressure
from plume.met.sun import epoch_seconds

DEFAULT_CLOUD_COVER = 0.5
DEFAULT_ALBEDO = 0.2
DEFAULT_BOWEN_RATIO = 1.0
DEFAULT_ROUGHNESS_LENGTH = 0.1  # m: low crops with occasional obstacles
DEFAULT_WIND_HEIGHT = 10.0  # m: the standard mast
LEAST_SCALES = {
    "friction_velocity": (1e-3, "m/s"),
    "mixing_height": (1.0, "m"),
    "convective_mixing_height": (1.0, "m"),
    "mechanical_mixing_height": (1.0, "m"),
}


def without_vanished_scales(given: dict[str, Floats], valid: Mask) -> tuple[dict[str, Floats], Notes]:
    """Set aside a u* or mixing height of about zero. No wind blows without them, so it stands for none."""
    kept, assumed = dict(given), []
    for name, (least, unit) in LEAST_SCALES.items():
        vanished = valid & (given[name] < least)
        if count := np.count_nonzero(vanished):
            kept[name] = np.where(vanished, np.nan, given[name])
            assumed.append(f"{name} is under {least:g} {unit} in {count} of the intervals: derived instead.")
    return kept, Notes(assumed=tuple(assumed))


def complete_inputs(case: Case, valid: Mask, uses_sun: bool) -> tuple[dict[str, Floats], Notes]:
    """Fill gaps from their neighbours in time, and an absent quantity from the site or a default."""
    site, weather = case.site, case.weather
    pressure = standard_pressure(site.elevation or 0.0)
    place = "at sea level" if site.elevation is None else "at the site's elevation"
    fallbacks = {
        "wind_height": (None, DEFAULT_WIND_HEIGHT, " m", True),
        "roughness_length": (site.roughness_length, DEFAULT_ROUGHNESS_LENGTH, " m", True),
        "temperature": (None, DEFAULT_TEMPERATURE, " K", True),
        "pressure": (None, pressure, f" Pa, the standard pressure {place}", True),
        "cloud_cover": (None, DEFAULT_CLOUD_COVER, "", uses_sun),
        "albedo": (site.albedo, DEFAULT_ALBEDO, " at noon", uses_sun),
        "bowen_ratio": (site.bowen_ratio, DEFAULT_BOWEN_RATIO, "", uses_sun),
    }
    seconds = epoch_seconds(weather.start)
    values, assumed = {}, []
    for name, (setting, default, unit, matters) in fallbacks.items():
        column = weather[name]
        known = np.isfinite(column)
        if setting is not None:
            column = np.where(known, column, setting)
        elif not known.any():
            column = np.full(len(weather), default)
            if matters:
                assumed.append(f"{name} was not given: assumed {default:.6g}{unit}.")
        elif not known.all():
            column = np.interp(seconds, seconds[known], column[known])
            if matters and (gaps := int(np.sum(valid & ~known))):
                assumed.append(f"{name} is missing in {gaps} of the intervals: interpolated in time.")
        values[name] = column
    if case.gas.scavenging_coefficient and (gaps := int(np.sum(valid & np.isnan(weather["precipitation"])))):
        assumed.append(f"precipitation is missing in {gaps} of the intervals: assumed dry.")
    _check_heights(values["wind_height"][valid], values["roughness_length"][valid])
    return values, Notes(assumed=tuple(assumed))


def _check_heights(wind_height: Floats, roughness_length: Floats) -> None:
    buried = np.flatnonzero(wind_height <= roughness_length)
    if len(buried):
        raise InputError(
            f"wind_height ({wind_height[buried[0]]:g} m) is not above roughness_length "
            f"({roughness_length[buried[0]]:g} m). The roughness length is about a tenth of the height of "
            "the grass, crops or buildings: correct one of the two."
        )
