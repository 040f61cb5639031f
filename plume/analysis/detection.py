"""What a sensor network can detect: thresholds, sensitivities, detection limits and waiting times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from inversion.background import learn_variances
from inversion.data import Data
from plume.analysis.operator import IN_PLUME, in_plume, source_radius, squared_reach
from plume.analysis.selection import block_length
from plume.case import Case, Floats, Indices, Mask, Notes, Sensor, Source, Unit
from plume.dispersion.atmosphere import Transport
from plume.dispersion.matrix import transfer
from plume.dispersion.receptors import at_readings, at_sensors
from plume.errors import InputError
from plume.io.units import concentration_unit, split_quantity
from plume.met.surface_layer import epoch_seconds
from plume.progress import track

# The smallest enhancement that each sensor can tell from its noise.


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


# How strongly sensors would register a leak, interval by interval.
#
# A sensitivity [s/kg] is the enhancement from 1 kg/s over the sensor's threshold, so its inverse is the least
# rate that is detected. It is zero in calms and, as for `invert`, outside the plume.


TRIAL_RATES = np.geomspace(0.1, 10_000.0, 11) / 3600.0  # kg/s
PASSING_SHARE = 0.5  # of a passive plume's enhancement


@dataclass(frozen=True, eq=False)
class Conditions:
    """`gain` turns kg/m³ into the SI form of the thresholds' unit, in each interval."""

    case: Case
    transport: Transport
    gain: Floats


def sensitivities(
    air: Conditions, sources: Sequence[Source], sensors: Sequence[Sensor], least: Floats, intervals: Indices
) -> Floats:
    """As [interval, sensor, source], for fixed sensors with the thresholds `least`."""
    places = np.array([(source.x, source.y) for source in sources])
    radii = np.array([source_radius(source) for source in sources])
    reach = np.array([squared_reach(sensor, places, radii) for sensor in sensors])
    matrix = transfer(air.transport, sources, at_sensors(sensors, intervals))
    speed = air.transport.layer.values["wind_speed"][intervals, None, None]
    return (
        np.where(matrix * reach * speed > IN_PLUME, matrix * air.gain[intervals, None, None], 0.0)
        / least[:, None]
    )


def best_fixed(
    air: Conditions, sources: Sequence[Source], sensors: Sequence[Sensor], least: Floats, intervals: Indices
) -> Floats:
    """The best sensor's sensitivity, as [interval, source]."""
    best = np.zeros((len(intervals), len(sources)))
    size = block_length(len(sources) * len(sensors))
    blocks = [slice(first, first + size) for first in range(0, len(intervals) if sensors else 0, size)]
    for block in track(blocks, "Following the plumes", len(blocks)):
        best[block] = sensitivities(air, sources, sensors, least, intervals[block]).max(axis=1)
    return best


def best_existing(
    air: Conditions, sources: Sequence[Source], chosen: Indices, least: Floats, intervals: Indices
) -> Floats:
    """The same for the case's `chosen` sensors. A moving one is wherever its observations put it."""
    case, observations = air.case, air.case.observations
    moving = np.array([case.sensors[index].moving for index in chosen], bool)
    fixed = chosen[~moving]
    best = best_fixed(air, sources, [case.sensors[index] for index in fixed], least[fixed], intervals)
    if observations is None or not moving.any():
        return best
    usable = intervals[air.transport.layer.valid[intervals]]
    rows = np.flatnonzero(
        np.isin(observations.sensor, chosen[moving]) & np.isin(observations.interval, usable)
    )
    size = block_length(len(sources))
    for block in (rows[first : first + size] for first in range(0, len(rows), size)):
        matrix = transfer(air.transport, sources, at_readings(case.sensors, observations, block))
        matrix *= in_plume(case, air.transport, sources, block, matrix)
        interval = observations.interval[block]
        matrix *= (air.gain[interval] / least[observations.sensor[block]])[:, None]
        np.maximum.at(best, np.searchsorted(intervals, interval), matrix)
    return best


def leaking(sources: Sequence[Source], rate: float) -> list[Source]:
    """The sources, rising as leaks of `rate` kg/s do."""
    return [replace(source, buoyant_rate=rate) for source in sources]


def passing_rates(sense: Callable[[Sequence[Source]], Floats], sources: Sequence[Source]) -> Floats:
    """The rate [kg/s] above which a source's plume passes over the sensors, as [layout, source].

    There, in half of the intervals in which a small leak's plume is on a sensor, the best one gets under half
    as much for each kg/s. It is NaN if none of TRIAL_RATES does that. `sense` gives the best sensitivities of
    some sources, as [layout, interval, source].
    """
    passive = sense(sources)
    unseen = passive <= 0.0
    found = np.full((len(passive), len(sources)), np.nan)
    before, step = np.ones_like(found), TRIAL_RATES[1] / TRIAL_RATES[0]
    for rate in TRIAL_RATES:
        ratios = np.ma.masked_array(sense(leaking(sources, rate)) / np.where(unseen, 1.0, passive), unseen)
        share = np.ma.median(ratios, axis=1).filled(1.0)
        passed = np.isnan(found) & (share < PASSING_SHARE)
        found[passed] = rate * step ** ((share - PASSING_SHARE)[passed] / (before - share)[passed])
        before = share
    return found


# Detection limits and waiting times, from sensitivities [interval, source].
#
# The intervals are laid end to end, and the record is taken to repeat, so a leak may start anywhere in it.


PROBABILITY = 0.9
# Noise alone passes the threshold in one reading of 740, so over a day one reading proves nothing. For the
# detection limit, a leak must show in this share of the intervals.
LEAST_SHARE = 0.05
MOST_STARTS = 500


@dataclass(frozen=True, eq=False)
class Detection:
    """By source: the `limit` [kg/s], the share of time `covered`, and the mean `wait` [s]. NaN is never."""

    limit: Floats
    covered: Floats
    wait: Floats


def assess(
    sensitivity: Floats, rate: float, within: float, interval: float, at_rate: Floats | None = None
) -> Detection:
    """The limit shows `within` so many seconds of nine starts in ten. The rest is for a leak of `rate`.

    `at_rate` is the sensitivity to that leak, if its rise makes it differ from a small one's.
    """
    span = int(np.clip(round(within / interval), 1, len(sensitivity)))
    starts = range(0, len(sensitivity), -(-len(sensitivity) // MOST_STARTS))
    chunks = (sensitivity.take(np.arange(start, start + span), axis=0, mode="wrap") for start in starts)
    best = [np.sort(chunk, axis=0)[-int(np.ceil(LEAST_SHARE * span))] for chunk in chunks]
    assured = np.quantile(best, 1.0 - PROBABILITY, axis=0, method="lower")
    detected = (sensitivity if at_rate is None else at_rate) * rate >= 1.0
    waits = np.array([mean_wait(column) for column in detected.T])
    return Detection(1.0 / np.where(assured > 0, assured, np.nan), detected.mean(axis=0), waits * interval)


def mean_wait(detected: Mask) -> float:
    """Intervals from the start of a random one to the end of the first that detects."""
    hits = np.flatnonzero(detected)
    if not len(hits):
        return np.nan
    gaps = np.diff(hits, append=hits[0] + len(detected)).astype(float)
    return float(np.sum(gaps * (gaps + 1.0)) / 2.0 / len(detected))
