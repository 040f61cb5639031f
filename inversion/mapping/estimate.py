"""A map with intervals. The lasso gives its shape, and the default estimator its total."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from inversion.estimator.estimate import Estimate, estimate
from inversion.estimator.evidence import weigh_evidence
from inversion.estimator.record import Record
from inversion.least_squares.intervals import Sum
from inversion.least_squares.options import Options
from inversion.mapping.drafting import Canvas, with_columns
from inversion.mapping.patches import lay_patches
from inversion.mapping.shape import Shape, find_shape

# A map always fits some noise. It counts as a detection if it predicts held-out data by this many standard
# errors, or if it fits by more than the best of all the cells would by chance, once in this many records.
LEAST_CERTAINTY = 2.5
RECORDS_PER_ALARM = 100.0


@dataclass(frozen=True, eq=False)
class Map:
    """`rates` by cell add up to the `total`. `replicates` [replicate, cell] show how they could differ.

    `whole` is the estimate for the map as one source.
    """

    rates: np.ndarray
    replicates: np.ndarray
    total: Sum
    whole: Estimate
    shape: Shape
    confidence: float

    def sums(self, replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rate, lower and upper end of each column of sums of the map's `replicates`."""
        rate, total = replicates.mean(axis=0), self.total
        low, high = np.quantile(replicates, [0.5 - self.confidence / 2, 0.5 + self.confidence / 2], axis=0)
        if not total.rate:
            return rate, rate, np.full_like(rate, total.upper)
        # Doubt about a share and doubt about the total are independent, so they add in quadrature.
        with np.errstate(divide="ignore", invalid="ignore"):
            down = np.hypot(np.log(rate / np.minimum(low, rate)), np.log(np.divide(total.rate, total.lower)))
        up = np.hypot(np.maximum(high - rate, 0.0), rate * (total.upper / total.rate - 1.0))
        return rate, rate * np.exp(-np.nan_to_num(down)), np.minimum(rate + up, total.upper)


def estimate_map(
    record: Record,
    places: np.ndarray,
    areas: np.ndarray,
    background: str | float,
    confidence: float,
    systematic_error: float,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Map:
    """Map the record's columns: cells with these whole rows and columns as `places`, and these `areas`."""
    shape = find_shape(Canvas(record, lay_patches(places, areas), areas, background), progress)
    # Each replicate is scaled to explain as much gas, so that their totals differ by their shapes alone.
    caught = shape.replicates @ record.matrix[record.inside].sum(axis=0)
    replicates = shape.replicates[caught > 0] / caught[caught > 0, None] if caught.any() else areas[None]
    mean, totals = replicates.mean(axis=0), replicates.sum(axis=1)
    biases = (systematic_error, float(np.log(totals).std()))

    alone = with_columns(record, mean)
    whole = estimate(alone, np.ones(1, bool), background, Options(), confidence, *biases)
    # The upper end also allows for a seep over the whole area, too faint for the lasso to keep.
    both = with_columns(record, mean, areas)
    upper = estimate(both, np.ones(2, bool), background, Options(), confidence, *biases).total.upper
    total = replace(whole.total, upper=float(np.fmax(whole.total.upper, upper)))
    if shape.certainty < LEAST_CERTAINTY and not _beyond_chance(alone, whole, shape.peak, len(areas)):
        total = replace(total, lower=0.0, status="not_detected")
    replicates = replicates * total.rate / mean.sum()
    return Map(replicates.mean(axis=0), replicates, total, whole, shape, confidence)


def _beyond_chance(alone: Record, whole: Estimate, peak: float, cells: int) -> bool:
    """The map's own fit allows for correlated errors, and the `peak` for its being made of many patches."""
    deviations = np.linalg.norm(weigh_evidence(alone, whole.fit, Options()).target)
    return bool(min(deviations, peak) > -special.ndtri(1.0 / (RECORDS_PER_ALARM * cells)))
