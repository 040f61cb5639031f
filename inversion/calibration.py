"""θ from known releases: the wind-direction bias, a factor for the site, a gain for each sensor.

In release r, the log of the gain of sensor j in one hour is

    ln g = f + a_j + u_r + w_rj + (the likelihood's hourly error),

where f and a last, and u and w belong to that release alone. Each has a normal prior about zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import CubicSpline

from inversion.data import renumber
from inversion.inference import BIASES, posterior_moments
from inversion.likelihood import GAIN_SECONDS, Columns, Likelihood, fit_rates

FACTOR_ERROR = 2.0  # the prior's standard deviation of f: wide, so that the releases decide it
MOST_PER_HOUR = 6.0  # independent readings of the bias, as an hour's errors are shared
FAINTEST = 1e-3  # A release that was not seen at all counts as this factor.
STEPS = 12


@dataclass(frozen=True)
class Gains:
    """f and each sensor's a, with their standard deviations. All are in the log.

    `scatter` is how much more the releases differed from each other than the model's errors allow.
    """

    factor: float
    factor_error: float
    scatter: float
    sensors: np.ndarray
    sensor_errors: np.ndarray


def bias_costs(likelihood: Likelihood, modelled: Sequence[np.ndarray]) -> np.ndarray:
    """Minus the log likelihood of each of BIASES, in one release.

        (n/2)·ln(deviance)

    The release's own factor is free, and so is the size of its errors. The effective sample size n is half of
    the clear readings, and at most 6 an hour.

    Parameters
    ----------
    likelihood
        Of the release's rows.
    modelled
        The enhancement that the known rates give at each bias, as [bias, row].
    """
    hours = max(np.ptp(likelihood.data.seconds) / GAIN_SECONDS, 1.0)
    effective_size = min(likelihood.clear.sum() / 2.0, MOST_PER_HOUR * hours)
    costs = [fit_rates(likelihood, Columns.of(each[:, None]), np.ones(1)).cost for each in modelled]
    return effective_size * np.log(np.array(costs) + 1e-9) / 2.0


def fit_bias(costs: np.ndarray, scale: float) -> tuple[float, float]:
    """The posterior of the wind-direction bias, from several releases.

    Parameters
    ----------
    costs
        From `bias_costs`, as [release, bias].
    scale
        Of the Laplace prior [rad].

    Returns
    -------
    bias, error : float
        The mean and the standard deviation [rad], which is no less than the releases' own scatter gives.
    """
    fine = np.linspace(BIASES[0], BIASES[-1], 241)
    costs, prior = CubicSpline(BIASES, costs, axis=1)(fine), np.abs(fine) / scale
    bias, error = posterior_moments(fine, costs.sum(axis=0) + prior)
    alone = [posterior_moments(fine, each + prior)[0] for each in costs]
    return bias, float(max(error, np.std(alone) / np.sqrt(max(len(alone) - 1, 1))))


def fit_lasting_gains(likelihood: Likelihood, modelled: np.ndarray, release: np.ndarray, count: int) -> Gains:
    """f, and a for `count` sensors, by Fisher scoring. `release` numbers the rows' releases.

    `modelled` is the enhancement that the known rates give. a, u and w have the `systematic_error` for their
    prior.
    """
    release, sensor = renumber(release), likelihood.data.sensor
    cell = renumber(likelihood.cell * (release.max() + 1) + release)
    first = np.unique(cell, return_index=True)[1]
    groups = [
        np.zeros_like(first),
        sensor[first],
        release[first],
        renumber((release * count + sensor)[first]),
    ]
    sizes = [1, count, groups[2].max() + 1, groups[3].max() + 1]
    design = sparse.hstack(
        [sparse.eye_array(size, format="csr")[group] for group, size in zip(groups, sizes, strict=True)]
    ).tocsr()
    precision = np.full(sum(sizes), likelihood.hyperparameters.systematic_error**-2.0)
    precision[0], log_gains = FACTOR_ERROR**-2.0, np.zeros(len(first))
    for _ in range(STEPS):
        fitted = np.exp(log_gains)[cell] * modelled
        likelihood = likelihood.relearned(fitted)
        weights, residual = likelihood.linearised(fitted)
        information = np.bincount(cell, weights * fitted**2) + 1e-12
        target = log_gains + np.clip(np.bincount(cell, weights * fitted * residual) / information, -1.0, 1.0)
        weights = 1.0 / (1.0 / information + likelihood.gain_error**2)
        normal = linalg.cho_factor((design.T * weights @ design).toarray() + np.diag(precision))
        effects = linalg.cho_solve(normal, design.T @ (weights * target))
        lasting = design @ effects
        log_gains = lasting + (target - lasting) * weights * likelihood.gain_error**2
    sensors = slice(1, 1 + count)
    errors = np.sqrt(linalg.cho_solve(normal, np.eye(len(precision))).diagonal()[sensors])
    factor, error, scatter = _site_factor(likelihood, modelled * np.exp(effects[sensors])[sensor], release)
    return Gains(factor, error, scatter, effects[sensors], errors)


def _site_factor(
    likelihood: Likelihood, modelled: np.ndarray, release: np.ndarray
) -> tuple[float, float, float]:
    """f, its standard deviation and the scatter, from each release's own factor.

    Those are fitted as a rate would be, so that f cancels the bias that rates have. The releases' scatter is
    measured, and pooled with the `systematic_error` as if that were one more release.
    """
    logs, variances = [], []
    for rows in (np.flatnonzero(release == each) for each in range(release.max() + 1)):
        part, column, rate = likelihood.take(rows), Columns.of(modelled[rows, None]), np.ones(1)
        for _ in range(2):
            fit = fit_rates(part, column, rate)
            part, rate = part.relearned(fit.modelled), fit.rates
        # The error is taken at no less than the known rate, or a release that went unseen would count for
        # nothing.
        variances.append(fit_rates(part, column, np.maximum(rate, 1.0), steps=0).covariance[0, 0])
        logs.append(np.log(max(rate[0], FAINTEST)))
    prior = likelihood.hyperparameters.systematic_error**2
    weights = 1.0 / (np.array(variances) + prior)
    squares = weights @ (logs - np.average(logs, weights=weights)) ** 2
    inflation = max((squares + 1.0) / len(logs), 1.0)
    precision = weights.sum() / inflation + FACTOR_ERROR**-2.0
    scatter = np.sqrt((inflation - 1.0) / weights.mean())
    return float(weights @ logs / inflation / precision), float(precision**-0.5), float(scatter)
