"""What a fit says about the rates, once its errors are allowed to be correlated.

The normal equations are whitened by the covariance of their right-hand side. What is left is a small
system whose squared misfit is a χ², from which come both the tests of detection and the intervals.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from inversion.estimator.background import wander_time
from inversion.estimator.fitting import Fit, inverse_root
from inversion.estimator.record import Record, sum_by
from inversion.minimum import minimise
from inversion.options import Options

MOST_BLOCKS = 20
# The background differs with the wind's direction, as a plume does, by about this share of its wander.
DIRECTIONAL_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """χ² = |`matrix` @ rates − `target`|², plus the prior in `options`, within their bounds."""

    matrix: np.ndarray
    target: np.ndarray
    options: Options

    def best(self, active: np.ndarray) -> tuple[np.ndarray, float]:
        """The rates that fit best using only the `active` columns, and their χ²."""
        found = minimise(self.matrix * active, self.target, 1.0, self.options)
        return found.rates, 2.0 * found.cost

    def limit(self, members: np.ndarray, active: np.ndarray, deviations: float) -> float:
        """The sum of the `members`' rates at which χ² has risen by `deviations` squared, on the side of its sign."""
        rates, least = self.best(active)
        centre = float(rates[members].sum())
        bound = float(self.options.bounds(rates.size)[deviations > 0][members].sum())
        sharpness = np.linalg.norm(self.matrix[:, members & active], axis=0).max(initial=0.0)
        if not sharpness or bound == centre:
            return bound
        # One heavy row holds the sum, while the rest of the rates are free to make up for it.
        matrix = np.vstack([self.matrix * active, 1e3 * sharpness * (members & active)])
        held = centre - float(rates[members & active].sum())

        def excess(total: float) -> float:
            target = np.append(self.target, 1e3 * sharpness * (total - held))
            rise = 2.0 * minimise(matrix, target, 1.0, self.options).cost - least
            return float(np.sqrt(max(rise, 0.0)) - abs(deviations))

        step = deviations / sharpness
        for _ in range(20):
            end = bound if abs(step) >= abs(bound - centre) else centre + step
            if excess(end) >= 0.0:
                return float(optimize.brentq(excess, centre, end, xtol=1e-4 * abs(end - centre)))
            if end == bound:
                break
            step *= 4.0
        return bound


def time_blocks(record: Record) -> np.ndarray:
    """Number the rows by blocks of the window, as few as still give a usable variance."""
    times = np.unique(record.seconds[record.inside])
    count = min(max(int(np.sqrt(times.size)), min(times.size, 3)), MOST_BLOCKS)
    return np.minimum(np.searchsorted(times, record.seconds), times.size - 1) * count // times.size


def weigh_evidence(record: Record, fit: Fit, options: Options) -> Evidence:
    """In each direction, believe the largest of three variances: by the error model, by time, and by sensor."""
    influence = fit.weights[:, None] * fit.distinct
    covariance = influence.T @ (fit.variance[:, None] * influence + fit.smoother.covariance(influence))
    if fit.smoother.wanders:
        wander = np.sqrt((fit.wander.shared + fit.wander.own[record.sensors]) * wander_time(record))
        instrument = fit.noise.instrument(record)
        # Means over a period wander by the noise alone, and that part is counted already.
        wander = np.sqrt(np.maximum(wander**2 - 2.0 * instrument**2 * record.step / wander_time(record), 0.0))
        reach = record.matrix / (record.matrix + _typical_hit(record))
        mimics = np.sum(influence * reach * (2.0 * DIRECTIONAL_SHARE * wander)[:, None], axis=0)
        covariance += np.diag(mimics**2)
    for labels in (time_blocks(record), record.sensors):
        scores = sum_by(labels, influence * fit.residual[:, None])
        groups = np.count_nonzero(scores.any(axis=1))
        covariance = _larger(covariance, scores.T @ scores * groups / max(groups - 1, 1))
    whiten = inverse_root(covariance)
    linear = replace(options, solver="least-squares", log_rates=False)
    return Evidence(whiten @ fit.information, whiten @ fit.pull, linear)


def _typical_hit(record: Record) -> np.ndarray:
    matrix = record.matrix[record.inside]
    return np.maximum(np.sum(matrix**2, axis=0) / np.maximum(matrix.sum(axis=0), 1e-300), 1e-300) / 4.0


def _larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A covariance that is, along each of the pair's common axes, the larger of the two."""
    whiten = inverse_root(first)
    values, vectors = np.linalg.eigh(whiten @ second @ whiten.T)
    axes = first @ whiten.T @ vectors
    return first + (axes * np.maximum(values - 1.0, 0.0)) @ axes.T
