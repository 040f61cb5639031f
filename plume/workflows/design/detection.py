"""Detection limits and waiting times, from sensitivities [interval, source].

The intervals are laid end to end, and the record is taken to repeat, so a leak may start anywhere in it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from plume.case import Floats, Mask

PROBABILITY = 0.9


@dataclass(frozen=True, eq=False)
class Detection:
    """By source: the `limit` [kg/s], the share of time `covered`, and the mean `wait` [s]. NaN means never."""

    limit: Floats
    covered: Floats
    wait: Floats


def assess(sensitivity: Floats, rate: float, within: float, interval: float) -> Detection:
    """The limit is found `within` so many seconds from nine starts in ten. The rest is for a leak of `rate`."""
    span = int(np.clip(round(within / interval), 1, len(sensitivity)))
    best = ndimage.maximum_filter1d(sensitivity, span, axis=0, mode="wrap")
    assured = np.quantile(best, 1.0 - PROBABILITY, axis=0, method="lower")
    detected = sensitivity * rate >= 1.0
    waits = np.array([mean_wait(column) for column in detected.T])
    return Detection(1.0 / np.where(assured > 0, assured, np.nan), detected.mean(axis=0), waits * interval)


def mean_wait(detected: Mask) -> float:
    """Intervals from the start of a random one to the end of the first that detects."""
    hits = np.flatnonzero(detected)
    if not len(hits):
        return np.nan
    gaps = np.diff(hits, append=hits[0] + len(detected)).astype(float)
    return float(np.sum(gaps * (gaps + 1.0)) / 2.0 / len(detected))
