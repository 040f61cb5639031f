"""The period, time bins and range of the total, where the user gives none."""

from typing import Any

import numpy as np

from inversion.errors import ProblemError
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.sensitivities import Sensitivities
from inversion.reconstruction.times import SECOND, to_time

HOUR = 3600
DAY = 24 * HOUR
# The total may be this many times beyond what typical sensitivities imply, on either side.
TOTAL_MARGIN = 1e4
FEWEST_BINS = 4
# The work on a cell grows with the square of its bins.
MOST_DEFAULT_BINS = 40
MOST_BINS = 500


def period_edges(edges: np.ndarray, start: Any, end: Any) -> np.ndarray:
    """The edges of the bins between `start` and `end`, cut to fit."""
    first = edges[0] if start is None else max(to_time("start", start), edges[0])
    last = edges[-1] if end is None else min(to_time("end", end), edges[-1])
    if first >= last:
        raise ProblemError(
            f"No time is left between the start ({start or edges[0]}) and the end ({end or edges[-1]}): "
            f"the fields cover {edges[0]} to {edges[-1]} UTC."
        )
    return np.r_[first, edges[(edges > first) & (edges < last)], last]


def profile_edges(edges: np.ndarray, samples: int, step: float | None) -> np.ndarray:
    """The bins of a release profile: `step` seconds long, counted from midnight UTC.

    By default it is the shortest of 1, 3, 6 and 12 hours that leaves two samples for each bin, or else days.
    A release shorter than its bin fits badly even from the true cell, but too many bins fit from anywhere.
    """
    period, finest = (edges[-1] - edges[0]) / SECOND, np.diff(edges).max() / SECOND
    if step is None:
        allowed = np.clip(samples / 2, FEWEST_BINS, MOST_DEFAULT_BINS)
        days = DAY * np.ceil(period / DAY / MOST_DEFAULT_BINS)
        step = min(
            (hours * HOUR for hours in (12, 6, 3, 1) if period <= allowed * hours * HOUR), default=days
        )
        if step <= finest:
            return edges
    if not (1 <= step < np.inf and period / step <= MOST_BINS):
        raise ProblemError(f"A step of {step:g} s is not usable: the period may have 1 to {MOST_BINS} bins.")
    midnight = edges[0].astype("datetime64[D]")
    offsets = np.arange(0, (edges[-1] - midnight) / SECOND, step).round().astype(np.int64)
    inner = midnight + offsets * SECOND
    return np.r_[edges[0], inner[inner > edges[0]], edges[-1]]


def total_range(
    observations: Observations, typical: np.ndarray, least: float | None, most: float | None
) -> tuple[float, float]:
    """From far below what any sample could notice to far above what any detection needs."""
    seen = typical > 0
    if least is None:
        least = np.min(observations.detection_limits[seen] / typical[seen]) / TOTAL_MARGIN
        least = least if most is None else min(least, most / TOTAL_MARGIN)
    if most is None:
        needed = np.maximum(observations.values, observations.detection_limits)[seen] / typical[seen]
        most = max(needed[observations.detected[seen]].max(), least) * TOTAL_MARGIN
    if not 0 < least <= most < np.inf:
        raise ProblemError(f"The total may be {least:g} to {most:g}: give positive bounds, the lower first.")
    return float(least), float(most)


def typical_sensitivities(fields: Sensitivities) -> np.ndarray:
    """Each field's geometric mean, weighted by itself so that its fringes do not count. 0 if it is empty."""
    rows, values = fields.matrix.indices % len(fields), fields.matrix.data
    sums = np.bincount(rows, values, len(fields))
    logarithms = np.bincount(rows, values * np.log(values), len(fields))
    return np.exp(np.divide(logarithms, sums, out=np.full(len(fields), -np.inf), where=sums > 0))
