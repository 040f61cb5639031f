"""The largest rate that could have gone unnoticed."""

import numpy as np
from scipy import special

from inversion.events.likelihood import Readings
from inversion.events.search import penalty


def sensitivities(readings: Readings, modelled: np.ndarray, confidence: float) -> np.ndarray:
    """Two measures that add up over time, as [moment, source, measure], for `detection_limit`.

    To be found, a source must stand out from the noise and also send enough whiffs, each by the penalty
    for a step with a margin for bad luck.
    """
    needed = (np.sqrt(2.0 * penalty(readings)) + special.ndtri(0.5 + confidence / 2.0)) ** 2 / readings.worth
    over_noise = readings.matrix**2 / readings.variance(modelled)[:, None]
    in_whiffs = 4.0 * readings.matrix / readings.growth
    return np.add.reduceat(np.stack([over_noise, in_whiffs], axis=-1), readings.firsts[:-1]) / needed


def detection_limit(sensitivity: np.ndarray) -> np.ndarray:
    """The constant rate that would have been found, from `sensitivities` summed over a time."""
    with np.errstate(divide="ignore"):
        return sensitivity[..., 0] ** -0.5 + 1.0 / sensitivity[..., 1]
