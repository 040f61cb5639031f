"""Which of the weather's intervals each of a gauge's samples spans, and how much of it has wind.

Calms and gaps in the wind cannot be modelled, and are taken to deposit at the mean of the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plume.analysis.selection import Selection, in_window, sensor_mask, window
from plume.case import Case, Deposits, Dropped, Floats, Mask, Notes
from plume.met.boundary_layer import BoundaryLayer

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
