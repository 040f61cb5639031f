"""How strongly sensors would register a leak, interval by interval.

A sensitivity [s/kg] is the enhancement from 1 kg/s over the sensor's threshold, so its inverse is the least
rate that is detected. It is zero in calms and, as for `invert`, outside the plume.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plume.analysis.blocks import block_length
from plume.analysis.exposure import IN_PLUME, in_plume, source_radius, squared_reach
from plume.case import Case, Floats, Indices, Sensor, Source
from plume.dispersion.atmosphere import Transport
from plume.dispersion.matrix import transfer, transfer_rows
from plume.progress import track

TRIAL_RATES = np.geomspace(0.1, 10_000.0, 11) / 3600.0  # kg/s
PASSING_SHARE = 0.5  # of a passive plume's enhancement


@dataclass(frozen=True, eq=False)
class Air:
    """`gain` turns kg/m³ into the SI form of the thresholds' unit, in each interval."""

    case: Case
    transport: Transport
    gain: Floats


def sensitivities(
    air: Air, sources: Sequence[Source], sensors: Sequence[Sensor], least: Floats, intervals: Indices
) -> Floats:
    """As [interval, sensor, source], for fixed sensors with the thresholds `least`."""
    places = np.array([(source.x, source.y) for source in sources])
    radii = np.array([source_radius(source) for source in sources])
    reach = np.array([squared_reach(sensor, places, radii) for sensor in sensors])
    matrix = transfer(air.transport, sources, sensors, intervals)
    speed = air.transport.layer.values["wind_speed"][intervals, None, None]
    return (
        np.where(matrix * reach * speed > IN_PLUME, matrix * air.gain[intervals, None, None], 0.0)
        / least[:, None]
    )


def best_fixed(
    air: Air, sources: Sequence[Source], sensors: Sequence[Sensor], least: Floats, intervals: Indices
) -> Floats:
    """The best sensor's sensitivity, as [interval, source]."""
    best = np.zeros((len(intervals), len(sources)))
    size = block_length(len(sources) * len(sensors))
    blocks = [slice(first, first + size) for first in range(0, len(intervals) if sensors else 0, size)]
    for block in track(blocks, "Following the plumes", len(blocks)):
        best[block] = sensitivities(air, sources, sensors, least, intervals[block]).max(axis=1)
    return best


def best_existing(
    air: Air, sources: Sequence[Source], chosen: Indices, least: Floats, intervals: Indices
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
        matrix = transfer_rows(air.transport, sources, case.sensors, observations, block)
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
