"""The largest rate that could have gone unnoticed."""

import numpy as np
from scipy import special

from inversion.events.likelihood import Readings, fit_levels
from inversion.events.paths import Step
from inversion.events.search import penalty

# One plume can hide another if their squared correlation passes this.
LEAST_LIKENESS = 0.01


def sensitivities(readings: Readings, modelled: np.ndarray, confidence: float) -> np.ndarray:
    """Two measures that add up over time, as [moment, source, measure], for `detection_limit`.

    To be found, a source must stand out from the noise and also send enough whiffs, each by the penalty
    for a step with a margin for bad luck.
    """
    needed = (np.sqrt(2.0 * penalty(readings)) + special.ndtri(0.5 + confidence / 2.0)) ** 2 / readings.worth
    over_noise = readings.matrix**2 / readings.variance(modelled)[:, None]
    in_whiffs = 4.0 * readings.matrix / readings.growth
    return np.add.reduceat(np.stack([over_noise, in_whiffs], axis=-1), readings.firsts[:-1]) / needed


def masked_rates(readings: Readings, rates: np.ndarray, step: Step, confidence: float) -> dict[int, float]:
    """The most that each idle source could emit under cover of a step, whose own rate gives way to it."""
    (part, base), during = readings.without(rates, step), rates[step.start : step.end]
    idle, level = np.flatnonzero(~during[:, :-1].any(axis=0)), during[0, step.source]
    weights, own = part.worth / part.variance(part.modelled(during)), part.matrix[:, step.source]
    limits = {}
    for source in idle.tolist():
        column = part.matrix[:, source]
        shared = (weights * own) @ column
        if shared**2 > LEAST_LIKENESS * (weights @ own**2) * (weights @ column**2):
            distinct = weights @ (column - own * shared / (weights @ own**2)) ** 2
            best = fit_levels(part, base, np.column_stack([own, column]), np.array([level, 0.0]))[0][1]
            margin = special.ndtri(0.5 + confidence / 2.0) / np.sqrt(max(distinct, 1e-300))
            limits[source] = float(min(best + margin, level * own.sum() / column.sum()))
    return limits


def detection_limit(sensitivity: np.ndarray) -> np.ndarray:
    """The constant rate that would have been found, from `sensitivities` summed over a time."""
    with np.errstate(divide="ignore"):
        return sensitivity[..., 0] ** -0.5 + 1.0 / sensitivity[..., 1]
