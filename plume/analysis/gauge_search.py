"""What a search for sources needs of gauges: a quicker P."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from plume.analysis.problem import Problem

SECTORS = 48
STABILITIES = (0.25, 0.5, 0.75, 0.9)
"""Quantiles of 1/L that part the classes. The most stable hours hold much of what a gauge catches."""
MOST_INTERVALS = 600
"""Up to here there are nearly as many kinds of weather as intervals, and grouping saves little."""


def with_grouped_weather(problem: Problem) -> Problem:
    """The problem with each kind of weather in the samples modelled once, however long the record.

    A kind is a sector of the wind, a class of stability, and wet or dry. Its interval of median speed
    stands for the rest, each scaled by its own speed, and by its own washout for a rain collector.
    """
    if (gauges := problem.gauges) is None:
        return problem
    entries, air = gauges.cover.weights.tocoo(), problem.transport.layer.values
    intervals, column = np.unique(entries.col, return_inverse=True)
    if len(intervals) <= MOST_INTERVALS:
        return problem
    measures = np.array([sensor.measures for sensor in problem.case.sensors])[gauges.deposits.sensor]
    rain = np.nan_to_num(air["precipitation"]) * (measures != "dry_deposition").any()
    sector = np.floor(air["wind_direction"][intervals] * SECTORS / (2 * np.pi)).astype(int) % SECTORS
    inverse = 1.0 / air["obukhov_length"][intervals]
    stability = np.searchsorted(np.quantile(inverse, STABILITIES), inverse)
    kind = (2 * stability + (rain[intervals] > 0)) * SECTORS + sector
    order = np.lexsort((air["wind_speed"][intervals], kind))
    counts = np.bincount(kind)
    proxy = intervals[order[(np.cumsum(counts) - counts + counts // 2)[kind]]][column]
    weights = entries.data * air["wind_speed"][proxy] / air["wind_speed"][entries.col]
    wet = (measures[entries.row] == "wet_deposition") & (rain[proxy] > 0)
    weights[wet] *= (rain[entries.col[wet]] / rain[proxy[wet]]) ** problem.case.gas.scavenging_exponent
    cover = replace(gauges.cover, weights=sparse.csr_array((weights, (entries.row, proxy)), entries.shape))
    return replace(problem, gauges=replace(gauges, cover=cover))
