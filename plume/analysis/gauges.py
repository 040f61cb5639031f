"""Dust gauges and rain collectors, whose samples each span many intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy import sparse

from plume.analysis.selection import Selection, in_window, sensor_mask, window
from plume.case import (
    Case,
    Deposits,
    Dropped,
    Floats,
    Indices,
    Mask,
    Notes,
    Observations,
    Source,
    Times,
    Track,
    Unit,
)
from plume.dispersion.atmosphere import Transport
from plume.dispersion.receptors import over_samples
from plume.errors import InputError
from plume.met.boundary_layer import BoundaryLayer

# Which of the weather's intervals each of a gauge's samples spans, and how much of it has wind.
#
# Calms and gaps in the wind cannot be modelled, and are taken to deposit at the mean of the rest.


LEAST_COVER = 0.5
"""A sample is used if at least this share of it has wind, so that more is modelled than is filled in."""
GOOD_COVER = 0.75  # the usual rule of completeness for an average in air monitoring


@dataclass(frozen=True, eq=False)
class Cover:
    """`weights` [sample, interval] take each sample's mean over its intervals with wind.

    `windy` and `calm` are shares of each sample's time.
    """

    weights: sparse.csr_array
    windy: Floats
    calm: Floats

    @property
    def usable(self) -> Mask:
        return self.windy >= LEAST_COVER


def cover_samples(case: Case, deposits: Deposits, layer: BoundaryLayer) -> Cover:
    """Weigh the weather's intervals in each sample.

        weight = time that the interval overlaps the sample/sample's time with wind

    So calms and gaps are taken to deposit at the mean of the rest.

    Parameters
    ----------
    case
        Gives the intervals' times.
    deposits
        The samples.
    layer
        Says which intervals have wind, and which are calm.

    Returns
    -------
    Cover
        The weights as [sample, interval], and the share of each sample that was windy and that was calm.
    """
    start, end = case.weather.start, case.weather.end
    first = np.searchsorted(end, deposits.start, "right")
    counts = np.maximum(np.searchsorted(start, deposits.end) - first, 0)
    sample = np.repeat(np.arange(len(deposits)), counts)
    interval = np.arange(len(sample)) + (first - np.cumsum(counts) + counts)[sample]
    overlap = np.minimum(end[interval], deposits.end[sample]) - np.maximum(
        start[interval], deposits.start[sample]
    )
    share = overlap / (deposits.end - deposits.start)[sample]
    valid = layer.valid[interval]
    windy, calm = (
        np.bincount(sample, share * rows, len(deposits)).astype(float)
        for rows in (valid, layer.calm[interval])
    )
    entries = (share[valid] / windy[sample[valid]], (sample[valid], interval[valid]))
    return Cover(sparse.csr_array(entries, (len(deposits), len(start))), windy, calm)


def chosen_samples(case: Case, deposits: Deposits, selection: Selection) -> Mask:
    """The chosen gauges' samples that have their midpoint in the window."""
    return sensor_mask(case, selection)[deposits.sensor] & in_window(deposits.middle, selection)


def cover_notes(case: Case, deposits: Deposits, selection: Selection, cover: Cover) -> Notes:
    """Own up to the sampled time that could not be modelled.

    Parameters
    ----------
    case, deposits, selection
        The samples that count are the `chosen_samples` of these.
    cover
        From `cover_samples`.

    Returns
    -------
    Notes
        The shares of calms and gaps, and counts of the samples dropped for having wind under half of the
        time, of those used with under three quarters, and of those that outlast the window.
    """
    chosen = chosen_samples(case, deposits, selection)
    used, assumed, warnings = chosen & cover.usable, [], []
    lost = int(np.sum(chosen & ~used))
    why = f"calm or without wind for over {1 - LEAST_COVER:.0%} of their time"
    if used.any():
        windy, calm = (np.average(x[used], weights=deposits.seconds[used]) for x in (cover.windy, cover.calm))
        assumed.append(
            f"Of the gauges' sampled time, {calm:.1%} was calm and {max(1 - windy - calm, 0):.1%} had no "
            "wind data. That time was taken to deposit at the mean of the rest of its sample."
        )
    if thin := int(np.sum(used & (cover.windy < GOOD_COVER))):
        warnings.append(
            f"Calms and gaps in the wind fill over {1 - GOOD_COVER:.0%} of {thin:,} of the gauges' samples, "
            "so what they say of the rates is rough."
        )
    first, last = window(case, selection)
    early = (deposits.start < first) & (selection.start is not None)
    if beyond := int(np.sum(used & (early | ((deposits.end > last) & (selection.end is not None))))):
        assumed.append(
            f"The rates were taken to hold through the {beyond:,} samples that outlast the window."
        )
    return Notes(tuple(assumed), (), (Dropped("samples", lost, why),) if lost else (), tuple(warnings))


# A gauge's row of P: the mean, over the weather's intervals in its sample, of P in each.


def mean_transfer(
    case: Case,
    transport: Transport,
    sources: Sequence[Source],
    sensor: Indices,
    weights: sparse.csr_array,
    rates: Floats | None = None,
) -> Floats:
    """The transfer matrix of gauges: the mean of P over the intervals in each sample.

    Parameters
    ----------
    case, transport, sources
        The gauges, the weather that carries the gas, and where it comes from.
    sensor
        The index of each sample's gauge.
    weights
        Those samples' rows of a cover's weights, as [sample, interval].
    rates
        [kg/s], as [interval, source].

    Returns
    -------
    Floats
        P [1/m²] as [sample, source], or with `rates` the flux [kg/m²/s] that they cause.
    """
    from plume.dispersion.matrix import transfer  # here, so that `plume check` loads no kernel

    rain = transport.layer.values["precipitation"] > 0
    return transfer(transport, sources, over_samples(case.sensors, sensor, weights, rain), rates)


# Gauges' samples as further rows of the observations, on a scale that the gas sensors share.
#
# The estimator gives a row a variance in proportion to its enhancement, with one constant for all rows. So
# each kind of gauge is scaled by its own typical reading, which also makes the choice of units immaterial.


# A typical sample is scaled to this many typical enhancements of the gas. Its relative error is then a third
# of theirs, since a long sample averages out the misplaced plumes that dominate a short reading's error.
SAMPLE_WEIGHT = 9.0
# A sample with no stated uncertainty has this share of its pool's lower quartile as its error in clean air,
REPEATABILITY = 0.2
# and at least this share of a typical sample.
LEAST_ERROR = 0.01
# This many gauges, changed together, show the background of their own period.
GAUGES_FOR_A_LEVEL = 4
_NO_GAS = Unit("", "mass_concentration", 1.0)


@dataclass(frozen=True, eq=False)
class Gauges:
    """Row i of the joined `observations` is `sample[i]` of the `deposits`, or a gas reading if that is -1.

    For each sample: its flux times `factor` is its value among the observations, and it shares its
    background with the rest of its `pool`. Those `chosen` are in the window, from the chosen sensors.
    """

    observations: Observations
    deposits: Deposits
    sample: Indices
    factor: Floats
    pool: Indices
    chosen: Mask
    cover: Cover
    notes: Notes

    def spread(self, of_readings: np.ndarray, of_samples: np.ndarray) -> np.ndarray:
        """Values for the gas's readings and for the samples, in the order of the joined rows."""
        joined = of_samples[self.sample]
        joined[self.sample < 0] = of_readings
        return joined

    def pools(self, rows: Indices) -> Indices:
        """The pool of each of these rows, numbered from 0, or -1 for a gas reading."""
        samples, pools = self.sample[rows], np.full(len(rows), -1)
        pools[samples >= 0] = np.unique(self.pool[samples[samples >= 0]], return_inverse=True)[1]
        return pools

    def transfer(
        self, case: Case, transport: Transport, sources: Sequence[Source], samples: Indices
    ) -> Floats:
        """What 1 kg/s adds to the scaled value of each of these samples, as [sample, source]."""
        gauges, weights = self.deposits.sensor[samples], self.cover.weights[samples]
        return mean_transfer(case, transport, sources, gauges, weights) * self.factor[samples, None]

    def labels(self, rows: Indices) -> "RowUnits":
        """How to report these joined rows in the units in which they were given."""
        unit = self.observations.unit
        texts = np.array([self.deposits.units[at].text for at in self.deposits.sensor.tolist()], object)
        samples = self.sample[rows]
        scale = np.where(samples < 0, unit.scale, (self.deposits.scale * self.factor)[samples])
        assert self.observations.end is not None
        return RowUnits(np.where(samples < 0, unit.text, texts[samples]), scale, self.observations.end[rows])


@dataclass(frozen=True, eq=False)
class RowUnits:
    """For each row: its unit's `text`, the value that one of it has among the observations, and its `end`."""

    text: np.ndarray
    scale: Floats
    end: Times


def join_gauges(case: Case, selection: Selection, transport: Transport, gas_rows: Indices) -> Gauges:
    """Add the gauges' samples to the gas's readings, as further rows of the observations.

        value = flux × 9 × typical enhancement of the gas/typical enhancement of that kind of gauge

    The gas's is 1 if there are no gas readings.

    Parameters
    ----------
    case
        With deposits.
    selection
        The window and the sensors.
    transport
        Says which intervals have wind.
    gas_rows
        Those of the case's observations that will be fitted.

    Returns
    -------
    Gauges
        The joined rows, and what is needed to turn them back into samples.

    Raises
    ------
    InputError
        If the case has only gauges, and sets its background as a concentration.
    """
    deposits, gas = case.deposits, case.observations
    assert deposits is not None
    _refuse_level(case)
    cover, chosen = cover_samples(case, deposits, transport.layer), chosen_samples(case, deposits, selection)
    used = chosen & cover.usable
    kind = np.unique([sensor.measures for sensor in case.sensors], return_inverse=True)[1][deposits.sensor]
    pool = _pools(deposits, kind, used)
    typical, error = _sizes(deposits, kind, pool, used)
    factor = SAMPLE_WEIGHT * (_typical_gas(gas, gas_rows) if gas is not None else 1.0) / typical
    error = np.where(np.isnan(deposits.uncertainty), error, deposits.uncertainty)
    samples = Observations(
        deposits.start,
        np.where(cover.usable, _usual_intervals(cover, transport), -1),
        deposits.sensor,
        deposits.flux * factor,
        _NO_GAS,
        error * factor,
        end=deposits.end,
    )
    joined, sample = (samples, np.arange(len(samples))) if gas is None else _interleave(case, gas, samples)
    notes = cover_notes(case, deposits, selection, cover) + _assumptions(deposits, used)
    return Gauges(joined, deposits, sample, factor, pool, chosen, cover, notes)


def _refuse_level(case: Case) -> None:
    section = case.settings.get("inversion")
    level = section.get("background") if isinstance(section, Mapping) else None
    if isinstance(level, int | float) and level and case.observations is None:
        raise InputError(
            f"[inversion] background = {level:g} is a concentration, and this case has only gauges. "
            'Remove it, or take the background off the samples and set background = "none".'
        )


def _assumptions(deposits: Deposits, used: Mask) -> Notes:
    sentences = [
        "Gauges of one kind share a background. Where it is fitted, it has a level for each period in "
        f"which {GAUGES_FOR_A_LEVEL} or more were changed together, and one for the rest."
    ]
    sentences.append("The intervals leave out any error in the gas's deposition_velocity or scavenging.")
    if np.isnan(deposits.uncertainty[used]).any():
        sentences.append(
            f"Gauges with no uncertainty were taken to repeat to {REPEATABILITY:.0%} in clean air."
        )
    return Notes(assumed=tuple(sentences) if used.any() else ())


def _pools(deposits: Deposits, kind: Indices, used: Mask) -> Indices:
    """Number the sets of samples that share a background. A round of the gauges may take some hours."""
    pool = np.zeros(len(deposits), int)
    for number in np.unique(kind[used]):
        rows = np.flatnonzero(used & (kind == number))
        slack = np.median(deposits.end[rows] - deposits.start[rows]) / 10
        first, last = (_rounds(times[rows], slack) for times in (deposits.start, deposits.end))
        _, period, counts = np.unique(first * len(rows) + last, return_inverse=True, return_counts=True)
        pool[rows] = pool.max() + 1 + np.where(counts[period] >= GAUGES_FOR_A_LEVEL, period + 1, 0)
    return pool


def _rounds(times: np.ndarray, slack: np.timedelta64) -> Indices:
    distinct, index = np.unique(times, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > slack, dtype=np.int64)[index]


def _typical(enhancement: Floats) -> float:
    """The size of enhancement under which half of their sum lies."""
    enhancement = enhancement[enhancement > 0]
    return (
        float(np.quantile(enhancement, 0.5, weights=enhancement, method="inverted_cdf"))
        if len(enhancement)
        else 0.0
    )


def _sizes(deposits: Deposits, kind: Indices, pool: Indices, used: Mask) -> tuple[Floats, Floats]:
    """For each sample, the typical enhancement of its kind, and the error that it has in clean air."""
    flux = np.fmax(deposits.flux, deposits.limit / 2)
    low = np.maximum(pd.Series(flux).groupby(pool).transform("quantile", 0.25).to_numpy(), 0.0)
    typical = np.ones(len(deposits))
    for number in np.unique(kind):
        own = kind == number
        rows = own & used if (own & used).any() else own
        # Gauges that all read zero have no scale of their own, and take their unit's.
        typical[own] = _typical((flux - low)[rows]) or _typical(np.abs(flux[rows])) or deposits.scale[rows][0]
    return typical, np.maximum(REPEATABILITY * low, LEAST_ERROR * typical)


def _typical_gas(gas: Observations, rows: Indices) -> float:
    values = pd.Series(gas.value[rows])
    enhancement = values - values.groupby(gas.sensor[rows]).transform("quantile", 0.25)
    # The cap keeps a few spikes from setting the scale.
    return _typical(enhancement.clip(upper=enhancement.quantile(0.99)).to_numpy()) or gas.unit.scale


def _usual_intervals(cover: Cover, transport: Transport) -> Indices:
    """The interval of each sample that has its median wind speed, and stands for it where one must."""
    speed = transport.layer.values["wind_speed"]
    owned = np.split(cover.weights.indices, cover.weights.indptr[1:-1])
    return np.array([own[np.argsort(speed[own])[len(own) // 2]] if len(own) else -1 for own in owned])


def _interleave(case: Case, gas: Observations, samples: Observations) -> tuple[Observations, Indices]:
    order = np.lexsort((np.append(gas.sensor, samples.sensor), np.append(gas.time, samples.time)))

    def join(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray:
        first = np.full(len(gas), np.nan) if first is None else first
        second = np.full(len(samples), np.nan) if second is None else second
        return np.concatenate([first, second])[order]

    track = gas.track and Track(*(join(getattr(gas.track, field.name), None) for field in fields(Track)))
    length = case.weather.end[0] - case.weather.start[0]
    joined = Observations(
        join(gas.time, samples.time),
        join(gas.interval, samples.interval),
        join(gas.sensor, samples.sensor),
        join(gas.value, samples.value),
        gas.unit,
        join(gas.uncertainty, samples.uncertainty),
        track,
        join(gas.time + length, samples.end),
    )
    return joined, np.maximum(order - len(gas), -1)
