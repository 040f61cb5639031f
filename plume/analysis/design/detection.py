"""Detection limits and waiting times, from sensitivities [interval, source].

The intervals are laid end to end, and the record is taken to repeat, so a leak may start anywhere in it.
"""

from dataclasses import dataclass

import numpy as np

from plume.case import Floats, Mask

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
    stretches = (sensitivity.take(np.arange(start, start + span), axis=0, mode="wrap") for start in starts)
    best = [np.sort(stretch, axis=0)[-int(np.ceil(LEAST_SHARE * span))] for stretch in stretches]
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
