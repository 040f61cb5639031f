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
    """The least enhancement that each sensor detects.

    It is three times `noise` if that is given, or else the sensor's detection limit, or else three times the
    noise of its readings in clean air. The median serves for any other sensor. With nothing to go by, the
    noise is 0.1 ppm.

    Parameters
    ----------
    case
        With or without observations.
    chosen
        The sensors whose median is taken.
    noise
        A standard deviation, such as "0.05 ppm". A bare number is in the observations' unit, or else in ppm.

    Returns
    -------
    Thresholds
        In mol/mol or kg/m³.

    Raises
    ------
    InputError
        If `noise` is not a concentration above zero.
    """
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
    conditions: Conditions,
    sources: Sequence[Source],
    sensors: Sequence[Sensor],
    least: Floats,
    intervals: Indices,
) -> Floats:
    """How strongly fixed sensors would register each source.

        S = P·gain/threshold

    1/S is the least rate that is detected. S is zero in calms and outside the plume.

    Parameters
    ----------
    conditions
        The weather, and the gain from kg/m³ to the thresholds' unit.
    sources, sensors
        The sensors may be points or open paths.
    least
        Each sensor's threshold [mol/mol or kg/m³].
    intervals
        Indices of the weather's intervals.

    Returns
    -------
    Floats
        S [s/kg], as [interval, sensor, source].
    """
    places = np.array([(source.x, source.y) for source in sources])
    radii = np.array([source_radius(source) for source in sources])
    reach = np.array([squared_reach(sensor, places, radii) for sensor in sensors])
    matrix = transfer(conditions.transport, sources, at_sensors(sensors, intervals))
    speed = conditions.transport.layer.values["wind_speed"][intervals, None, None]
    return (
        np.where(matrix * reach * speed > IN_PLUME, matrix * conditions.gain[intervals, None, None], 0.0)
        / least[:, None]
    )


def best_fixed(
    conditions: Conditions,
    sources: Sequence[Source],
    sensors: Sequence[Sensor],
    least: Floats,
    intervals: Indices,
) -> Floats:
    """The greatest of the fixed sensors' `sensitivities`, worked out a block of intervals at a time.

    Parameters
    ----------
    conditions, sources, sensors, least, intervals
        As for `sensitivities`.

    Returns
    -------
    Floats
        [s/kg], as [interval, source]. It is zero if there are no sensors.
    """
    best = np.zeros((len(intervals), len(sources)))
    size = block_length(len(sources) * len(sensors))
    blocks = [slice(first, first + size) for first in range(0, len(intervals) if sensors else 0, size)]
    for block in track(blocks, "Following the plumes", len(blocks)):
        best[block] = sensitivities(conditions, sources, sensors, least, intervals[block]).max(axis=1)
    return best


def best_existing(
    conditions: Conditions, sources: Sequence[Source], chosen: Indices, least: Floats, intervals: Indices
) -> Floats:
    """The greatest sensitivity of the case's own sensors. A moving one is wherever its observations put it.

    Parameters
    ----------
    conditions, sources
        As for `sensitivities`.
    chosen
        Indices of the sensors that count.
    least
        The threshold [mol/mol or kg/m³] of every sensor in the case.
    intervals
        Indices of the weather's intervals, in rising order.

    Returns
    -------
    Floats
        [s/kg], as [interval, source].
    """
    case, observations = conditions.case, conditions.case.observations
    moving = np.array([case.sensors[index].moving for index in chosen], bool)
    fixed = chosen[~moving]
    best = best_fixed(conditions, sources, [case.sensors[index] for index in fixed], least[fixed], intervals)
    if observations is None or not moving.any():
        return best
    usable = intervals[conditions.transport.layer.valid[intervals]]
    rows = np.flatnonzero(
        np.isin(observations.sensor, chosen[moving]) & np.isin(observations.interval, usable)
    )
    size = block_length(len(sources))
    for block in (rows[first : first + size] for first in range(0, len(rows), size)):
        matrix = transfer(conditions.transport, sources, at_readings(case.sensors, observations, block))
        matrix *= in_plume(case, conditions.transport, sources, block, matrix)
        interval = observations.interval[block]
        matrix *= (conditions.gain[interval] / least[observations.sensor[block]])[:, None]
        np.maximum.at(best, np.searchsorted(intervals, interval), matrix)
    return best


def leaking(sources: Sequence[Source], rate: float) -> list[Source]:
    """The sources, rising as leaks of `rate` kg/s do."""
    return [replace(source, buoyant_rate=rate) for source in sources]


def passing_rates(sense: Callable[[Sequence[Source]], Floats], sources: Sequence[Source]) -> Floats:
    """The rate above which a source's plume passes over the sensors.

    There, in half of the intervals in which a small leak's plume is on a sensor, the best one gets under half
    as much for each kg/s. It is interpolated in the logarithm between TRIAL_RATES, from 0.1 to 10,000 kg/h.

    Parameters
    ----------
    sense
        Gives the best sensitivities [s/kg] of some sources, as [layout, interval, source].
    sources
        Rising as small leaks do.

    Returns
    -------
    Floats
        [kg/s], as [layout, source]. NaN if no trial rate passes over.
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
    """Each source's detection limit, and how often and how soon a given leak is detected.

    The limit is the least rate that shows in 5% of the intervals `within` so many seconds, for nine starts in
    ten. The record is taken to repeat.

    Parameters
    ----------
    sensitivity
        The best sensor's to a small leak [s/kg], as [interval, source].
    rate
        Of the leak [kg/s] that the coverage and the wait are for.
    within, interval
        The time allowed [s], and the length of an interval [s].
    at_rate
        The sensitivity to that leak, if its rise makes it differ from a small one's.

    Returns
    -------
    Detection
        The limit [kg/s], the share of time covered and the mean wait [s].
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
    """The mean time from the start of a random interval to the end of the first that detects.

        w = Σ g·(g + 1)/(2·n)

    g are the gaps from each detection to the next, in a record of n intervals that repeats.

    Parameters
    ----------
    detected
        As [interval].

    Returns
    -------
    float
        w [intervals], at least 1. NaN if nothing is detected.
    """
    hits = np.flatnonzero(detected)
    if not len(hits):
        return np.nan
    gaps = np.diff(hits, append=hits[0] + len(detected)).astype(float)
    return float(np.sum(gaps * (gaps + 1.0)) / 2.0 / len(detected))
