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
from inversion.least_squares.options import Options
from inversion.least_squares.solvers import minimise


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
        """The sum of the `members`' rates at which χ² has risen by `deviations`², on the side of its sign."""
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


def weigh_evidence(record: Record, fit: Fit, options: Options, wary: bool = False) -> Evidence:
    """In each direction, believe the largest of three variances: by the error model, by time and by sensor.

    `wary` evidence is for intervals. It allows for a background that follows the wind, and leaves the
    sensors' disagreement to be counted as bias.
    """
    influence = fit.weights[:, None] * fit.distinct
    covariance = influence.T @ (fit.variance[:, None] * influence + fit.smoother.covariance(influence))
    if wary and fit.smoother.wanders:
        covariance += np.diag(_false_pull(record, fit, influence) ** 2)
    for labels in [record.time_blocks] + ([] if wary else [record.sensors]):
        scores = sum_by(labels, influence * fit.residual[:, None])
        groups = np.count_nonzero(scores.any(axis=1))
        covariance = _larger(covariance, scores.T @ scores * groups / max(groups - 1, 1))
    whiten = inverse_root(covariance)
    linear = replace(options, solver="least-squares", log_rates=False)
    return Evidence(whiten @ fit.information, whiten @ fit.pull, linear)


def _false_pull(record: Record, fit: Fit, influence: np.ndarray) -> np.ndarray:
    """The pull on each rate if the background rose by its usual wander just when that plume arrived.

    Distant sources and still nights do that, and no length of record averages it away.
    """
    period = wander_time(record)
    # Means over a period also wander by the noise, which is counted already.
    by_noise = 2.0 * np.median(fit.noise.floor) ** 2 * record.step / period
    wander = np.sqrt(max(fit.wander.shared * period - by_noise, 0.0))
    matrix = record.matrix[record.inside]
    typical = np.sum(matrix**2, axis=0) / np.maximum(matrix.sum(axis=0), 1e-300)
    arrived = record.matrix / np.maximum(record.matrix + typical / 4.0, 1e-300)
    return wander * np.sum(influence * arrived, axis=0)


def _larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A covariance that is, along each of the pair's common axes, the larger of the two."""
    whiten = inverse_root(first)
    values, vectors = np.linalg.eigh(whiten @ second @ whiten.T)
    axes = first @ whiten.T @ vectors
    return first + (axes * np.maximum(values - 1.0, 0.0)) @ axes.T
