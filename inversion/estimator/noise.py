"""The error model, learned from the residuals.

Most of the error is in the matrix, so a row's variance is its sensor's noise squared plus a constant times
the modelled enhancement. Weighted that way, the fit matches the gas that the sensors caught in all, and a
plume that is slightly misplaced does not read as a weaker one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from inversion.estimator.record import Record

# Real plumes arrive in bursts that hold much of the gas, so only what lies beyond this many standard
# deviations loses weight.
# `python -m validation.rate_constants` shows what changing it does.
SPIKE = 5.0
MEDIAN_STEPS = (np.arange(4001) + 0.5) / 4001


@dataclass(frozen=True, eq=False)
class Noise:
    """Each sensor's `floor` is its standard deviation in clean air. `growth` is variance per unit signal."""

    floor: np.ndarray
    growth: float

    def instrument(self, record: Record) -> np.ndarray:
        """The deviation in clean air: what the row declares, or what its sensor shows if that is more."""
        return np.maximum(self.floor[record.sensors], record.uncertainty)

    def plume(self, enhancement: np.ndarray) -> np.ndarray:
        return self.growth * np.maximum(enhancement, 0.0)

    def variance(self, record: Record, enhancement: np.ndarray) -> np.ndarray:
        return self.instrument(record) ** 2 + self.plume(enhancement)


def spike_weights(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """One for an ordinary row. A spike's falls so fast that the larger it is, the less it pulls."""
    return SPIKE**2 / np.maximum(residual**2 / variance, SPIKE**2)


def learn_growth(residual: np.ndarray, signal: np.ndarray, instrument: np.ndarray) -> float:
    """The variance per unit of `signal`. It is approached from a median, so that spikes stay out of it."""
    rows = signal > 1e-6 * instrument
    if not rows.any():
        return 0.0
    residual, signal, floor = residual[rows], signal[rows], instrument[rows] ** 2
    ratios = (residual**2 / 0.455 - floor) / signal  # 0.455 is the median of χ² with one degree of freedom.
    growth = max(_weighted_median(ratios, signal), 0.0)
    clear, excess = signal / (signal + np.sqrt(floor)), residual**2 - floor
    for _ in range(4):
        kept = spike_weights(residual, floor + growth * signal) ** 2 * clear
        growth = max(float(kept @ excess / (kept @ signal)), 0.0)
    return growth


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """From the values at even steps through the weight, which spares sorting them all."""
    passed = np.cumsum(weights)
    return float(np.median(values[np.searchsorted(passed, MEDIAN_STEPS * passed[-1])]))


def working_readings(
    record: Record, modelled: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The observations, and the share of its usual weight that each has.

    A row under its detection limit becomes the value and weight with which least squares takes a Newton step
    on the probability of being under it (Tobin 1958). It says little where the model is well under the limit.
    """
    readings, share, hidden = record.observed.copy(), np.ones(modelled.size), record.censored
    limit, deviation = record.limit[hidden], np.sqrt(variance[hidden])
    mean = np.maximum(modelled[hidden], 0.0)
    room = (limit - mean) / deviation
    hazard = np.sqrt(2.0 / np.pi) / special.erfcx(np.clip(-room, -20.0, 1e3) / np.sqrt(2.0))
    # However far under the limit the model is, such rows together hold it to within about that limit.
    least = np.minimum((deviation / limit) ** 2 * 12.0 / max(hidden.sum(), 12), 1.0)
    share[hidden] = np.clip(hazard * (hazard + room), least, 1.0)
    readings[hidden] = np.minimum(mean - deviation * hazard / share[hidden], limit)
    return readings, share
