"""The smallest enhancement that each sensor can tell from its noise."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.background import learn_variances
from inversion.data import Data
from plume.case import Case, Floats, Indices, Notes, Unit
from plume.errors import InputError
from plume.io.units import concentration_unit, split_quantity
from plume.met.surface_layer import epoch_seconds

DEVIATIONS = 3.0  # of the noise: the usual limit of detection
USUAL_NOISE = 0.1e-6  # mol/mol: between a laser analyser's and a metal-oxide sensor's, for methane
LEAST_READINGS = 30
MOST_READINGS = 200_000


@dataclass(frozen=True, eq=False)
class Thresholds:
    """In the SI form of `unit`: one for each of the case's sensors, and that of a `new` one."""

    unit: Unit
    existing: Floats
    new: float
    notes: Notes


def thresholds(case: Case, chosen: Indices, noise: str | float | None) -> Thresholds:
    """From `noise` if given, or else a sensor's detection limit, or else its readings in clean air."""
    observations = case.observations
    measured = observations is not None and observations.unit.kind in ("mole_fraction", "mass_concentration")
    unit = observations.unit if observations is not None and measured else concentration_unit("ppm")
    if noise is not None:
        return _given(case, noise, unit)
    limits = np.array([sensor.detection_limit or np.nan for sensor in case.sensors])
    values = np.where(np.isnan(limits), DEVIATIONS * _clean_air_noise(case), limits) if measured else limits
    known = chosen[np.isfinite(values[chosen])]
    if not len(known):
        default = _given(case, USUAL_NOISE * 1e6, concentration_unit("ppm"))
        sentence = (
            f"The sensors' noise is not known: assumed {USUAL_NOISE * 1e6:g} ppm. Give yours with --noise."
        )
        return replace(default, notes=Notes(warnings=(sentence,)))
    usual = float(np.median(values[known]))
    origin = "detection_limit" if np.isfinite(limits[known]).all() else "readings in clean air"
    sentence = (
        f"Noise is taken from the sensors' {origin}. Its median, {usual / DEVIATIONS / unit.scale:.2g} "
        f"{unit.text}, serves for any other sensor. Change that with --noise."
    )
    return Thresholds(unit, np.where(np.isnan(values), usual, values), usual, Notes(assumed=(sentence,)))


def _given(case: Case, noise: str | float, unit: Unit) -> Thresholds:
    value, text = split_quantity(noise)
    if not 0 < value < np.inf:
        raise InputError(f"--noise is {noise!r}. Give a standard deviation above zero, such as '0.05 ppm'.")
    unit = concentration_unit(text) if text else unit
    notes = Notes(assumed=() if text else (f"--noise has no unit: read as {unit.text}.",))
    least = DEVIATIONS * value * unit.scale
    return Thresholds(unit, np.full(len(case.sensors), least), least, notes)


def _clean_air_noise(case: Case) -> Floats:
    """By sensor, and NaN for one that has few readings or never varies."""
    observations, noise = case.observations, np.full(len(case.sensors), np.nan)
    assert observations is not None
    sensor, values = observations.sensor[:MOST_READINGS], observations.value[:MOST_READINGS]
    for index in np.flatnonzero(np.bincount(sensor) >= LEAST_READINGS):
        rows = np.flatnonzero(sensor == index)
        if np.ptp(values[rows]) > 0 and not case.sensors[index].is_gauge:
            noise[index] = _series_noise(values[rows], epoch_seconds(observations.time[rows]))
    return noise


def _series_noise(values: Floats, seconds: Floats) -> float:
    """As the model finds it, from all but the highest of one sensor's readings."""
    zeros = np.zeros(len(values), int)
    data = Data(values, seconds, zeros, 0.0 * zeros, zeros - np.inf, zeros - 1)
    # The tails are trimmed alike, which takes out the plumes and little of the noise.
    middle = np.median(values)
    clean = values <= 2.0 * middle - np.quantile(values, 0.001)
    return float(learn_variances(data, values, clean, 1e-6 * float(np.ptp(values)), False).noise[0])
